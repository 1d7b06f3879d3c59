"""Range against the ambient temperature, as `evcosim range` shows it."""

import csv
import io
import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from evcosim.fmus.atomic import save_result
from evcosim.fmus.errors import InputError, RunError
from evcosim.loading.scenario import Scenario, Settings, load_scenario
from evcosim.loading.vehicles import with_vehicle
from evcosim.results.files import check_output
from evcosim.results.result import Result
from evcosim.studies.runs import RunFailed, compare

_log = logging.getLogger(__name__)

AMBIENTS_C = (-20.0, -7.0, 0.0, 10.0, 23.0, 35.0, 45.0)
_USES = {
    "road_kwh": "air and tyres",
    "drive_loss_kwh": "drive unit",
    "brakes_kwh": "friction brakes",
    "pack_loss_kwh": "pack",
    "auxiliary_kwh": "auxiliaries",
    "thermal_kwh": "heating and cooling",
}


def range_curve(
    scenario: str | PathLike[str] | Scenario = "range",
    settings: Settings | None = None,
    *,
    ambients_c: Sequence[float] = AMBIENTS_C,
    variants: Sequence[str] = (),
    vehicle: str | PathLike[str] | None = None,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
) -> list[dict[str, Any]]:
    """Drive the pack empty at each ambient temperature.

    Returns a row for each temperature and variant: `ambient_c`, `variant`, the KPIs, and in `broken` the names of the
    requirements that it broke. A run that fails, or that ends before the pack is empty, has no row. The others go on,
    and RunError is raised after they have been saved.

    Args:
        scenario: `range`, or a scenario that extends it.
        settings: What `--set` gives, by key, such as `{"cycle": "udds"}`.
        ambients_c: The temperatures, in degrees Celsius.
        variants: Their names. By default all run.
        vehicle: A built-in vehicle's name or a vehicle file, in place of the scenario's own.
        seed: Chooses the random numbers of the disturbances.
        out: The folder for range.csv and plot.png. By default nothing is written.
    """
    scenario, settings = load_scenario(scenario), with_vehicle(settings, vehicle)
    names = tuple(dict.fromkeys(map(scenario.variant_name, variants))) or scenario.variants
    for spec in map(scenario.spec, names):
        if "ambient_c" not in spec.parameters or "range_km" not in spec.kpis:
            raise InputError(f"{scenario.name} lacks the parameter ambient_c or the KPI range_km; extend 'range'")
    if "ambient_c" in settings:
        raise InputError("ambient_c is varied here; choose its values with --ambient")
    if out is not None:
        check_output(Path(out))
    ambients_c = sorted(set(ambients_c or AMBIENTS_C))
    for ambient in ambients_c:  # bad input is refused before anything runs
        scenario.systems(names, settings | {"ambient_c": ambient})
    rows: list[dict[str, Any]] = []
    errors = []
    try:
        for ambient in ambients_c:
            _log.info("at %g °C", ambient)
            try:
                results = compare(scenario, settings | {"ambient_c": ambient}, variants=names, seed=seed)
            except RunFailed as failure:
                results = failure.results
                errors.append(f"at {ambient:g} °C, {failure}")
            for name, result in results.items():
                if result.error:
                    continue
                if result.kpis.get("emptied") == 0:
                    errors.append(f"at {ambient:g} °C, variant {name}: the run ended before the pack was empty")
                else:
                    rows.append(_row(ambient, result))
    finally:
        if out is not None and rows:
            _save(rows, Path(out))
    if errors:
        raise RunError("; ".join(errors) + (f"; the other runs are in {out}" if out is not None and rows else ""))
    return rows


def _row(ambient: float, result: Result) -> dict[str, Any]:
    broken = " ".join(name for name, verdict in result.requirements.items() if not verdict["passed"])
    return {"ambient_c": ambient, "variant": result.variant, **result.kpis, "broken": broken}


def _save(rows: Sequence[Mapping[str, Any]], folder: Path) -> None:
    from matplotlib.figure import Figure

    from evcosim.results.panels import COLOURS
    from evcosim.results.plots import save_figure

    text = io.StringIO()
    table = csv.DictWriter(text, dict.fromkeys(name for row in rows for name in row), lineterminator="\n")
    table.writeheader()
    table.writerows(rows)
    save_result(folder / "range.csv", text.getvalue())

    figure = Figure(figsize=(7, 8), layout="constrained")
    distance, comfort, uses = figure.subplots(3, sharex=True, height_ratios=(3, 1.5, 3))
    variants = {row["variant"]: [each for each in rows if each["variant"] == row["variant"]] for row in rows}
    for number, (name, own) in enumerate(variants.items()):
        for axes, kpi in ((distance, "range_km"), (comfort, "time_to_comfort_min")):
            points = [row["ambient_c"] for row in own], [row.get(kpi, float("nan")) for row in own]
            axes.plot(*points, "o--" if number else "o-", color=COLOURS[number % len(COLOURS)], label=name)
    distance.set(title="Range against the ambient temperature", ylabel="range [km]")
    distance.legend(frameon=False)
    comfort.set(ylabel="time to comfort [min]")
    name, own = next(iter(variants.items()))
    parts = {
        label: [1e3 * row[kpi] / max(row["range_km"], 0.01) for row in own]
        for kpi, label in _USES.items()
        if kpi in own[0]
    }
    if parts:
        uses.stackplot([row["ambient_c"] for row in own], *parts.values(), labels=parts, alpha=0.8)
        uses.legend(ncols=3, loc="lower center", fontsize="small")
    uses.set(title=f"Where the energy went: {name}", xlabel="ambient [°C]", ylabel="energy [Wh/km]")
    for axes in (distance, comfort, uses):
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
    save_figure(figure, folder / "plot.png")
