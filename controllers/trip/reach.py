"""Planning a trip for a user: either the plan keeps the reserve, or the error names the stretch that is too long."""

import logging

import numpy as np

from evcosim.controllers.trip.methods import METHODS
from evcosim.controllers.trip.ocp import SESSION_STEPS
from evcosim.controllers.trip.plan import TripPlan
from evcosim.controllers.trip.trip import CRAWL_SPEED, Station, Trip
from evcosim.fmus.errors import InputError, RunError, unknown
from evcosim.fmus.units import ZERO_CELSIUS

_log = logging.getLogger(__name__)


def plan_trip(trip: Trip, method: str = "fast") -> TripPlan:
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    reserve = trip.known.terms.reserve
    if trip.start.soc_start < reserve:
        raise InputError(
            f"the trip starts with {trip.start.soc_start:.1%} of charge, less than the reserve of "
            f"{reserve:.1%}: lower the reserve"
        )
    # The slow methods would take long to find out that a trip cannot be made.
    plan = METHODS["guess" if method == "guess" else "fast"](trip)
    if plan.keeps_reserve and method not in ("guess", "fast"):
        plan = METHODS[method](trip)
    if not plan.keeps_reserve:
        best = plan if method == "fast" else METHODS["fast"](trip)
        if best.keeps_reserve:
            raise RunError(f"the method '{method}' found no plan that keeps the reserve; 'fast' does")
        raise RunError(_too_long(best))
    if not plan.figures["optimised"] and method != "guess":
        _log.warning("the solver failed, so this plan comes from rules alone and is not the cheapest")
    _warn_of_limits(plan)
    return plan


def _too_long(plan: TripPlan) -> str:
    """Describe the first leg that falls clearly short."""
    trip, terms = plan.trip, plan.trip.known.terms
    arrivals, stations = [k + 1 for k in plan.arrivals], [stop.station for stop in plan.stops]
    short = np.maximum(np.minimum(plan["soc_floor"], terms.reserve) - plan["soc"], plan["soc"] - plan["soc_ceiling"])
    leg = int(np.searchsorted(arrivals, np.argmax(short >= min(short.max(), 0.005))))
    first = arrivals[leg - 1] + SESSION_STEPS if leg else 0
    last = arrivals[leg] if leg < len(arrivals) else plan.stages
    begin = _place(stations[leg - 1]) if leg else "the start"
    end = _place(stations[leg]) if leg < len(stations) else f"the destination at {trip.route.length / 1e3:.1f} km"
    position, soc = plan["position"][first : last + 1], plan["soc"][first : last + 1]
    reach = np.interp(-terms.reserve, -np.minimum.accumulate(soc), position) - position[0]
    return (
        f"the trip cannot be made: the {(position[-1] - position[0]) / 1e3:.1f} km from {begin} to {end} are too "
        f"long. From {soc[0]:.0%} of charge the car is down to its reserve of {terms.reserve:.0%} after "
        f"{reach / 1e3:.1f} km{f', even at {3.6 * CRAWL_SPEED:.0f} km/h' if terms.slow_down > 0.5 else ''}"
        f"{'' if trip.route.chargers else ', and the route has no charger that could help'}"
    )


def _place(station: Station) -> str:
    return f"charger {station.number} at {station.position / 1e3:.1f} km"


def _warn_of_limits(plan: TripPlan) -> None:
    margin, temperature = plan["discharge_margin"], plan["temperature"]
    if margin.min() < -500:
        where = plan["position"][np.argmin(margin)] / 1e3
        _log.warning(
            "near %.0f km the pack is too cold or too empty for the expected speed; the car will be slower", where
        )
    if temperature.max() > max(plan.trip.known.terms.temperature_max, temperature[0]) + 0.5:
        _log.warning("the pack reaches %.1f °C, beyond its limit", temperature.max() - ZERO_CELSIUS)
