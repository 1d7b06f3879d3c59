"""Time against energy of eco-driving and of the cruise control, as `evcosim tradeoff` shows it."""

import csv
import io
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from evcosim.fmus.atomic import save_result
from evcosim.fmus.errors import InputError, RunError
from evcosim.loading.scenario import Scenario, load_scenario
from evcosim.master.simulation import simulate
from evcosim.results.files import check_output
from evcosim.results.panels import COLOURS
from evcosim.results.plots import save_figure
from evcosim.results.result import Result
from evcosim.studies.matching import matched_settings

_log = logging.getLogger(__name__)

WEIGHTS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)
_PLANNER, _BASELINE = "receding", "cruise"
_EQUAL_TIME = 1e-3  # relative


@dataclass(frozen=True)
class Point:
    """The planner at one time weight, and the cruise control at the set speed that takes as long."""

    time_weight: float
    trip_time_s: float
    energy_wh_per_km: float
    set_speed_kmh: float
    cruise_trip_time_s: float
    cruise_energy_wh_per_km: float
    saving_percent: float
    """NaN if no set speed gives the same trip time, or if the trip as a whole charges the pack."""


def tradeoff(
    scenario: str | PathLike[str] | Scenario = "eco-driving",
    settings: Mapping[str, object] | None = None,
    *,
    weights: Sequence[float] = (),
    seed: int = 0,
    out: str | PathLike[str] | None = None,
) -> list[Point]:
    """Run eco-driving, or a scenario that extends it, at each time weight. `out` gets tradeoff.csv and plot.png."""
    scenario, settings = load_scenario(scenario), dict(settings or {})
    if not {_PLANNER, _BASELINE} <= set(scenario.variants):
        raise InputError(f"tradeoff needs eco-driving or a scenario that extends it, not {scenario.name}")
    for varied in ("time_weight", "set_speed_kmh"):
        if varied in settings:
            raise InputError(f"tradeoff varies {varied} itself; choose its points with --weight")
    if out is not None:
        check_output(Path(out))
    weights = sorted(set(weights or WEIGHTS))
    for weight in weights:  # bad input is refused before anything runs
        scenario.systems((_PLANNER, _BASELINE), settings | {"time_weight": weight})
    points: list[Point] = []
    try:
        for weight in weights:
            points.append(_point(scenario, settings, weight, seed))
    finally:
        if out is not None and points:
            _save(points, Path(out))
    return points


def _point(scenario: Scenario, settings: dict[str, object], weight: float, seed: int) -> Point:
    def finished(result: Result) -> Result:
        if result.error:
            raise RunError(f"{result.variant} at a time weight of {weight:g}: {result.error}")
        return result

    _log.info("time weight %g", weight)
    systems = scenario.systems((_PLANNER, _BASELINE), settings | {"time_weight": weight})
    planned = finished(simulate(systems[_PLANNER], seed=seed, everything=False))
    matched = matched_settings(scenario, _BASELINE, systems[_BASELINE].settings, seed, planned)
    cruised = finished(simulate(scenario.system(_BASELINE, matched), seed=seed, everything=False))
    times, energies = ([r.kpis[name] for r in (planned, cruised)] for name in ("trip_time_s", "energy_wh_per_km"))
    comparable = math.isclose(times[0], times[1], rel_tol=_EQUAL_TIME, abs_tol=1.0) and energies[1] > 0
    saving = 100 * (1 - energies[0] / energies[1]) if comparable else math.nan
    return Point(weight, times[0], energies[0], cruised.parameters["set_speed_kmh"], times[1], energies[1], saving)


def _save(points: Sequence[Point], folder: Path) -> None:
    text = io.StringIO()
    table = csv.DictWriter(text, asdict(points[0]), lineterminator="\n")
    table.writeheader()
    table.writerows(map(asdict, points))
    save_result(folder / "tradeoff.csv", text.getvalue())

    figure = Figure(figsize=(6.5, 6), layout="constrained")
    energy, saving = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    minutes = [point.trip_time_s / 60 for point in points]
    energy.plot(minutes, [point.energy_wh_per_km for point in points], "o-", color=COLOURS[0], label="eco-driving")
    cruise = [(point.cruise_trip_time_s / 60, point.cruise_energy_wh_per_km) for point in points]
    energy.plot(*zip(*cruise, strict=True), "s--", color=COLOURS[1], label="cruise control")
    energy.set(title="Time against energy", ylabel="energy [Wh/km]")
    energy.legend(frameon=False)
    saving.plot(minutes, [point.saving_percent for point in points], "o-", color=COLOURS[0])
    saving.axhline(0, color="grey", linewidth=0.8)
    saving.set(xlabel="trip time [min]", ylabel="saving at equal time [%]")
    for axes in (energy, saving):
        axes.grid(alpha=0.3)
    save_figure(figure, folder / "plot.png")
