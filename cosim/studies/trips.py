"""Planning the trip of a scenario, without running it."""

import csv
import io
import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evcosim.controllers.trip.plan import ChargingStop, TripPlan
from evcosim.controllers.trip.planner import Planner
from evcosim.controllers.trip.reach import plan_trip
from evcosim.controllers.trip.trip import KWH, PlannerParameters, Start, Trip, chargers_of, route_or_default
from evcosim.fmus.atomic import save_result
from evcosim.fmus.errors import InputError
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.loading.scenario import Scenario, load_scenario
from evcosim.loading.vehicles import OPTION, SETTING, with_vehicle
from evcosim.plants.profiles import Array, Route
from evcosim.readers import built_in_routes
from evcosim.results.files import check_output, write_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)

_TEMPLATE = "winter-trip"
_BLOCK = "trip_planner"
_START = ("soc_start", "battery_start_c", "ambient_c")
_UNITS = {
    "time": "s",
    "distance": "m",
    "soc": "1",
    "battery_temperature": "K",
    "heater_power": "W",
    "heat_pump_power": "W",
    "ac_power": "W",
    "grid_power": "W",
    "speed": "m/s",
}


@dataclass(frozen=True)
class Itinerary:
    """A planned trip, as `plan` gives it.

    Args:
        scenario: The scenario's name.
        method: How it was planned.
        kpis: The trip's time, energy and cost.
        stops: A row for each stop, with the unit in each name.
        signals: In SI units. A power or speed holds from its sample to the next.
        parameters: The scenario's named parameters.
        settings: What was set.
        route: The road, with its chargers.
    """

    scenario: str
    method: str
    kpis: dict[str, float]
    stops: list[dict[str, Any]]
    signals: dict[str, Array] = field(repr=False)
    parameters: Mapping[str, Any] = field(repr=False)
    settings: Mapping[str, Any] = field(repr=False)
    route: Route = field(repr=False)

    def plot(self) -> "Figure":
        """The road against distance, and each stop against time."""
        from evcosim.studies.trip_plot import draw_trip

        return draw_trip(self.route, self.kpis, self.stops, self.signals)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write summary.json, stops.csv, signals.csv and plot.png.

        Args:
            folder: The folder to write into.
        """
        from evcosim.results.plots import save_figure

        folder = Path(folder)
        check_output(folder)
        rows = [[_as_text(value) for value in stop.values()] for stop in self.stops]
        save_result(folder / "stops.csv", _csv(list(_STOP_COLUMNS), rows))
        headings = [f"{name} [{_UNITS[name]}]" for name in self.signals]
        saved = save_result(
            folder / "signals.csv", _csv(headings, np.column_stack(list(self.signals.values())).tolist())
        )
        details = {"status": "done", "method": self.method, "stops": self.stops, "settings": self.settings}
        write_summary(folder, self.scenario, "plan", 0, self.kpis, self.parameters, details | {"signals": saved.name})
        save_figure(self.plot(), folder / "plot.png")


def plan(
    trip: str | PathLike[str] | Scenario,
    settings: Mapping[str, Any] | None = None,
    *,
    vehicle: str | PathLike[str] | None = None,
    method: str = "fast",
    out: str | PathLike[str] | None = None,
) -> Itinerary:
    """Plan the charging stops of a trip, without running it. A trip that cannot be made raises RunError.

    Args:
        trip: A scenario such as winter-trip, or a route with chargers.
        settings: What `--set` gives, by key, such as `{"ambient_c": 40}`.
        vehicle: A built-in vehicle's name or a vehicle file, in place of the scenario's own.
        method: `fast`, `guess` (rules alone), `exhaustive`, `bonmin` or `fast-ipopt`.
        out: The folder for the results. By default none are written.
    """
    scenario, settings = _scenario_for(trip, with_vehicle(settings, vehicle))
    if out is not None:
        check_output(Path(out))
    problem = trip_of(scenario, settings)
    Planner(problem)  # builds its C, which is no part of the time
    began = time.process_time()
    found = plan_trip(problem, method)
    itinerary = Itinerary(
        scenario.name,
        method,
        _kpis(found) | {"planning_time_s": time.process_time() - began},
        [_row(stop, problem.route) for stop in found.stops],
        _signals(found),
        scenario.parameters(None, settings),
        settings,
        problem.route,
    )
    if out is not None:
        itinerary.save(out)
    return itinerary


def _scenario_for(trip: str | PathLike[str] | Scenario, settings: dict[str, Any]) -> tuple[Scenario, dict[str, Any]]:
    """A route stands for winter-trip along it."""
    if not isinstance(trip, Scenario):
        name = fspath(trip)
        if name in built_in_routes() or Path(name.partition("::")[0]).suffix.lower() not in ("", ".toml"):
            return load_scenario(_TEMPLATE), {"route": name} | settings
    return load_scenario(trip), settings


def trip_of(scenario: Scenario, settings: Mapping[str, Any]) -> Trip:
    """The trip that the scenario's planner sees at the start."""
    route, known, values = _planner_values(scenario, settings)
    for key in settings:
        # A plan is made before the drive, so it knows of no disturbance and of no plant.
        others = {other: value for other, value in settings.items() if other != key}
        if key not in ("route", SETTING) and _changes_nothing(scenario, key, settings, others, (known, values)):
            _log.warning("'%s' does not reach the planner, so the plan ignores it; `evcosim run` uses it", key)
    start = Start(
        soc_start=values["soc_start"],
        temperature_start=ZERO_CELSIUS + values["battery_start_c"],
        ambient=ZERO_CELSIUS + values["ambient_c"],
    )
    return Trip(route, known.updated(values), start)


def _changes_nothing(
    scenario: Scenario, key: str, settings: Mapping[str, Any], others: Mapping[str, Any], values: tuple[Any, ...]
) -> bool:
    if "." in key:
        return key.partition(".")[0] != _planner_name(scenario)
    is_changed = scenario.parameters(None, settings)[key] != scenario.parameters(None, others)[key]
    return bool(is_changed and _planner_values(scenario, others)[1:] == values)


def _planner_name(scenario: Scenario) -> str:
    for name, block in scenario.spec().blocks.items():
        if block.use == _BLOCK:
            return name
    raise InputError(f"{scenario.path.name} is no trip: it has no {_BLOCK} block. Give a route, or extend {_TEMPLATE}")


def _planner_values(scenario: Scenario, settings: Mapping[str, Any]) -> tuple[Route, PlannerParameters, dict[str, Any]]:
    options, values = scenario.block_values(_planner_name(scenario), None, settings)
    named = scenario.parameters(None, settings)
    if missing := [name for name in _START if name not in named]:
        raise InputError(f"{scenario.path.name}: parameters: a trip needs {', '.join(missing)}")
    return (
        route_or_default(options.get("route")),
        PlannerParameters.of(options.get(OPTION, "car")),
        values | {name: named[name] for name in _START},
    )


def _kpis(found: TripPlan) -> dict[str, float]:
    return {
        "trip_time_s": float(found["time"][-1]),
        "grid_energy_kwh": found.grid_energy / KWH,
        "pack_energy_kwh": found.pack_energy / KWH,
        "cost": found.cost,
        "stop_cost": found.stop_cost,
        "min_soc": float(found["soc"].min()),
        "final_soc": float(found["soc"][-1]),
        "stops": float(len(found.stops)),
        "charge_time_min": sum(stop.duration for stop in found.stops) / 60,
        "distance_km": found.trip.route.length / 1e3,
        "battery_peak_c": float(found["temperature"].max()) - ZERO_CELSIUS,
        "solver_failures": found.figures["failures"],
        "slowed_min": found.slowed_time / 60,
        "ageing_cost": found.figures["ageing_cost"],
        "insurance_cost": found.figures["insurance"],
        "risk_cost": found.figures["risk"],
    }


_STOP_COLUMNS = (
    "charger",
    "name",
    "position_km",
    "power_kw",
    "arrival_min",
    "charge_time_min",
    "arrival_soc",
    "departure_soc",
    "arrival_c",
    "departure_c",
    "preheating_kwh",
    "grid_energy_kwh",
    "energy_cost",
)


def _row(stop: ChargingStop, route: Route) -> dict[str, Any]:
    station = stop.station
    name = chargers_of(route)[station.number - 1].name
    where = (station.number, name, station.position / 1e3, station.power / 1e3)
    celsius = (temperature - ZERO_CELSIUS for temperature in stop.temperature)
    energies = (stop.preheating / KWH, stop.grid_energy / KWH, stop.energy_cost)
    values = (*where, stop.arrival_time / 60, stop.duration / 60, *stop.soc, *celsius, *energies)
    return dict(zip(_STOP_COLUMNS, values, strict=True))


def _signals(found: TripPlan) -> dict[str, Array]:
    columns = ("time", "position", "soc", "temperature", "heater", "heat_pump", "ac", "grid_power")
    speed = np.diff(found["position"], append=found["position"][-1]) / np.maximum(found["length"], 1e-9)
    return dict(zip(_UNITS, (*(found[name] for name in columns), speed), strict=True))


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a charger's name that looks like a formula."""
    return f"'{value}" if isinstance(value, str) and value[:1] in ("=", "+", "-", "@", "\t", "\r") else value


def _csv(headings: list[str], rows: list[list[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([headings, *rows])
    return text.getvalue()
