"""What a heat pump saves on a 400 km trip, in energy and in time."""

from dataclasses import replace
from functools import cache

import numpy as np

from evcosim.controllers.trip.methods import plan_fast
from evcosim.controllers.trip.plan import TripPlan
from evcosim.controllers.trip.trip import KWH, PlannerParameters, Start, Terms, Trip
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.plants.battery.heating import CAR_HEATING
from evcosim.plants.longitudinal import CAR, drag_factor
from evcosim.plants.profiles import Charger, Route
from evcosim.tools.papers import Row, Table

CITATION = (
    "Hanson, Zhao: Optimal Thermal Management and Charging for Battery Electric Vehicles. MSc thesis, Chalmers, 2022"
)

ASSUMED = (
    "the drive: 402 km at 28 m/s with 84 kWh of traction, and 200 kW chargers at 25, 55 and 80 % of the way",
    "the pack's resistance and power limits",
    "the cabin's heat demand, except at -10 °C",
)
HEAT_PUMPS_KW = (0, 1, 3)
_COLUMNS = ("No heat pump", "1 kW", "3 kW")
_TRADE_OFF, _HURRY = 40.0, 10000.0  # SEK/h
_TIME_PRICES = (0.1, _TRADE_OFF, 250.0, 1000.0, _HURRY)
# By ambient temperature: the table, its common time [min], the energies then [kWh], and the shortest times [min]
_PRINTED = {
    -10: ("4.2", 28.0, (38.40, 34.13, 32.69), (25.85, 24.18, 23.47)),
    0: ("4.3", 22.4, (31.25, 25.19, 25.19), (22.34, 15.50, 15.50)),
    10: ("4.4", 16.5, (28.08, 22.92, 22.92), (15.81, 14.21, 14.21)),
}


def stand_in(ambient_c: float, heat_pump_kw: float = 1.0, time_price: float = 250.0) -> Trip:
    """In place of the thesis' unpublished drive. A tenth of the traction is lost, as in its (2.1)."""
    length, speed, ambient = 402e3, 28.0, ZERO_CELSIUS + ambient_c
    force, chargers = 84 * KWH / length, tuple(Charger(share * length, 200e3) for share in (0.25, 0.55, 0.8))
    # A body without mass, whose drag and loss take just that force.
    losses = {"loss_v": 0.1 * force, "loss_v2": 0.0, "loss_t2": 0.0, "loss_vt2": 0.0, "loss_v2t2": 0.0}
    drag = CAR.drag_coefficient * 0.9 * force / (drag_factor(CAR) * speed**2)
    known = PlannerParameters(
        terms=Terms(time_price=time_price, slow_down=0.0),
        heating=replace(CAR_HEATING, heat_pump_max=1e3 * heat_pump_kw),
        vehicle=replace(CAR, mass=0.0, rotating_mass=0.0, drag_coefficient=drag, **losses),
    )
    route = Route(np.array([0.0, length]), np.full(2, speed), chargers=chargers)
    return Trip(route, known, Start(temperature_start=ambient, ambient=ambient))


@cache
def _plans(ambient_c: float, time_price: float) -> tuple[TripPlan, ...]:
    return tuple(plan_fast(stand_in(ambient_c, kw, time_price)) for kw in HEAT_PUMPS_KW)


def charged_kwh(ambient_c: float, time_price: float = _TRADE_OFF) -> list[float]:
    """For each of the heat pumps."""
    return [plan.grid_energy / KWH for plan in _plans(ambient_c, time_price)]


def _minutes(ambient_c: float, time_price: float) -> list[float]:
    return [plan.stop_time / 60 for plan in _plans(ambient_c, time_price)]


def _reductions(values: tuple[float, ...] | list[float]) -> list[float | None]:
    return [None, *(100 * (1 - value / values[0]) for value in values[1:])]


def _comparison(ambient_c: int) -> Table:
    number, minutes, energies, shortest = _PRINTED[ambient_c]
    ours, our_shortest = charged_kwh(ambient_c), _minutes(ambient_c, _HURRY)
    return Table(
        title=f"Table {number}: the heat pump at {ambient_c} °C",
        columns=_COLUMNS,
        rows=[
            Row("Charged energy [kWh]", energies, ours, decimals=2),
            Row("  reduction [%]", _reductions(energies), _reductions(ours)),
            Row("  with charging and detours of [min]", (minutes,) * 3, _minutes(ambient_c, _TRADE_OFF)),
            Row("Shortest charging and detours [min]", shortest, our_shortest, decimals=2),
            Row("  reduction [%]", _reductions(shortest), _reductions(our_shortest)),
        ],
        assumed=ASSUMED,
        note="The thesis compares energies at equal time; ours are at 40 SEK/h. The traction energy and the cabin's "
        "demand were chosen with these tables in view, so the agreement is a calibration and no validation.",
    )


def _trade_off(ambient_c: int) -> Table:
    def cells(price: float) -> list[str]:
        pairs = zip(_minutes(ambient_c, price), charged_kwh(ambient_c, price), strict=True)
        return [f"{minutes:.1f} / {energy:.1f}" for minutes, energy in pairs]

    return Table(
        title=f"Figure {_PRINTED[ambient_c][0]}: minutes at stops / kWh charged, at {ambient_c} °C",
        columns=_COLUMNS,
        rows=[Row(f"{price:g} SEK/h", None, cells(price)) for price in _TIME_PRICES],
        assumed=ASSUMED,
    )


def _against_ambient() -> Table:
    def cells(ambient_c: int) -> list[str]:
        return [
            f"{plan.grid_energy / KWH:.1f} kWh at {'+'.join(str(stop.station.number) for stop in plan.stops)}"
            for plan in _plans(ambient_c, _TRADE_OFF)
        ]

    return Table(
        title="Figure 4.9: charged energy, and the chargers used, against ambient temperature at 40 SEK/h",
        columns=_COLUMNS,
        rows=[Row(f"{ambient} °C", None, cells(ambient)) for ambient in range(-20, 21, 5)],
        assumed=ASSUMED,
        note="The thesis' car reaches the third charger in mild weather, and stops twice in the cold. Whether a "
        "charger is in reach turns on the unpublished drive; in the stand-in the third never is.",
    )


def tables() -> list[Table]:
    return [*map(_comparison, _PRINTED), *map(_trade_off, _PRINTED), _against_ambient()]
