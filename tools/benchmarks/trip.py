"""The trip planner against Bonmin and against trying every set of stops, and its growth with the trip's length."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import fmean, median
from typing import TypeVar

from evcosim.controllers.trip import methods
from evcosim.controllers.trip.plan import TripPlan
from evcosim.controllers.trip.planner import Planner
from evcosim.controllers.trip.programs import IPOPT_OPTIONS, Program, take_controls, values_of
from evcosim.controllers.trip.trip import KWH, PlannerParameters, Start, Terms, Trip
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.plants.motorways import built_in_motorway
from evcosim.plants.profiles import Charger
from evcosim.tools.benchmarks import Row, Selection

ON_REQUEST = True

_log = logging.getLogger(__name__)
Result = TypeVar("Result")

AMBIENTS = (-20, -10, 0, 10)
CHARGERS = {
    # The first is as in Hanson and Zhao (2022), and the last is the built-in road's own.
    3: tuple(Charger(km * 1e3, 200e3) for km in (100, 220, 320)),
    4: tuple(
        Charger(km * 1e3, kw * 1e3, price / KWH, detour)
        for km, kw, price, detour in (
            (80, 350, 9.5, 240),
            (150, 50, 6.9, 300),
            (205, 150, 8.7, 420),
            (300, 200, 8.9, 300),
        )
    ),
    5: built_in_motorway().chargers,
}
_ROUNDS = 3
_LONG = "winter-trip-1200km"


def winter_trip(road: str = "winter-400km", ambient_c: float = -10, chargers: int | None = None) -> Trip:
    """At a given pace of up to 100 km/h, with the papers' prices and the pack as cold as the air."""
    route = built_in_motorway(road)
    route = route if chargers is None else replace(route, chargers=CHARGERS[chargers])
    ambient = ZERO_CELSIUS + ambient_c
    knowledge = PlannerParameters(terms=Terms(top_speed=100 / 3.6, slow_down=0.0))
    return Trip(route, knowledge, Start(temperature_start=ambient, ambient=ambient))


def combinations() -> dict[str, Trip]:
    return {
        f"winter-trip {count} chargers {ambient} degC": winter_trip(ambient_c=ambient, chargers=count)
        for count in CHARGERS
        for ambient in AMBIENTS
    }


def timed(work: Callable[[], Result], rounds: int = 1) -> tuple[Result, float]:
    """The result, and the median CPU time [s]."""
    times = []
    for _ in range(rounds):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return result, median(times)


def excess_percent(plan: TripPlan, best: TripPlan) -> float:
    """Relative to the cost at the stops alone, which is the papers' objective and a quarter of the whole."""
    return 100 * (plan.cost - best.cost) / best.stop_cost


def _fast_on_ipopt(trip: Trip) -> float:
    """The CPU time of the fast method with IPOPT as its solver, less that of setting IPOPT up."""
    setup = 0.0

    def solve(planner: Planner, plan: TripPlan) -> bool:
        nonlocal setup
        solver, seconds = timed(lambda: Program(values_of(planner, plan)).solver("ipopt", IPOPT_OPTIONS))
        setup += seconds
        return take_controls(plan, solver())

    return timed(lambda: Planner(trip).search(solve))[1] - setup


@dataclass(frozen=True)
class Comparison:
    """For "bonmin", "fast", "relaxed" and "guess", the plan and its CPU time. Setting a solver up is not timed."""

    plans: dict[str, TripPlan]
    seconds: dict[str, float]


def compare_methods(trip: Trip, rounds: int = _ROUNDS) -> Comparison:
    ours = {"fast": methods.plan_fast, "relaxed": methods.plan_relaxed, "guess": methods.plan_by_guess}
    methods.plan_fast(trip), methods.plan_relaxed(trip)  # builds their solvers
    results = {"bonmin": timed(methods.bonmin_solver(trip))}
    for name, method in ours.items():
        results[name] = timed(lambda method=method: method(trip), rounds)  # type: ignore[misc]
    return Comparison(
        {name: plan for name, (plan, _) in results.items()}, {name: t for name, (_, t) in results.items()}
    )


def _combination(name: str, trip: Trip, on_ipopt: bool) -> Row:
    _log.info("%s", name)
    outcome = compare_methods(trip)
    plans, seconds = outcome.plans, outcome.seconds
    best = methods.plan_exhaustively(trip)
    row: Row = {"case": name, "peer": "bonmin", "speedup": seconds["bonmin"] / seconds["fast"]}
    row |= {"mean_ms": 1e3 * seconds["fast"], "peer_ms": 1e3 * seconds["bonmin"], "guess_ms": 1e3 * seconds["guess"]}
    row |= {"on_ipopt_ms": 1e3 * _fast_on_ipopt(trip) if on_ipopt else None, "best_stop_cost": best.stop_cost}
    for prefix, method in (("", "fast"), ("peer_", "bonmin"), ("relaxed_", "relaxed"), ("guess_", "guess")):
        row[f"{prefix}excess_percent"] = excess_percent(plans[method], best)
    return row


def _mean(rows: list[Row]) -> Row:
    figures = [key for key in rows[0] if all(isinstance(row[key], float) for row in rows)]
    row: Row = {"case": "winter-trip mean", "peer": "bonmin"} | {key: fmean(r[key] for r in rows) for key in figures}
    return row | {"speedup": row["peer_ms"] / row["mean_ms"]}


def _growth() -> Row:
    trips = [winter_trip(road) for road in ("winter-400km", "winter-1200km")]
    timings = [[timed(lambda trip=trip: methods.plan_fast(trip))[1] for trip in trips] for _ in range(3 * _ROUNDS)]  # type: ignore[misc]
    short, long = (1e3 * median(times) for times in zip(*timings, strict=True))
    return {"case": _LONG, "peer": "400 km", "speedup": None, "mean_ms": long, "peer_ms": short, "growth": long / short}


def run(selection: Selection) -> list[Row]:
    trips = combinations()
    names = selection.among([*trips, _LONG])
    chosen = [name for name in names if name in trips][: 1 if selection.quick else None]
    rows = [_combination(name, trips[name], not selection.quick and name.endswith("-10 degC")) for name in chosen]
    return rows + ([_mean(rows)] if len(rows) > 1 else []) + ([_growth()] if _LONG in names else [])
