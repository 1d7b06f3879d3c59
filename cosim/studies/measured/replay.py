"""`evcosim replay`, as a function."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from os import PathLike
from pathlib import Path

import numpy as np

from evcosim.fmus.atomic import save_result
from evcosim.fmus.errors import InputError
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.loading.vehicles import VehicleSource, load_vehicle
from evcosim.readers.logs import read_logs
from evcosim.results.files import check_output
from evcosim.results.result import Result
from evcosim.studies.measured.checks import check_charge, check_replay
from evcosim.studies.measured.comparison import COMPARED, errors
from evcosim.studies.measured.drives import plan_drives
from evcosim.studies.measured.playback import Runs, joined, measurements, play
from evcosim.studies.measured.rig import Rig
from evcosim.studies.runs import RunFailed
from evcosim.studies.sweeps.tables import as_text
from evcosim.studies.warnings import keeping_warnings
from evcosim.system.resolved import Axis, Panel
from evcosim.system.terms import TIME, Signal

_AXES = {"K": Axis("°C", 1.0, -ZERO_CELSIUS), "1": Axis("%", 100.0), "m/s": Axis("km/h", 3.6)}


def as_sources(logs: str | PathLike[str] | Iterable[str | PathLike[str]]) -> list[str | PathLike[str]]:
    return [logs] if isinstance(logs, str | PathLike) else list(logs)


def replay(
    vehicle: VehicleSource,
    logs: str | PathLike[str] | Iterable[str | PathLike[str]],
    *,
    pack: bool = False,
    out: str | PathLike[str] | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> dict[str, Result]:
    """Drive the vehicle's FMUs with each log, and give a run for each, whose KPIs are its errors.

    Args:
        vehicle: A built-in vehicle's name, or a vehicle file.
        logs: Log files, or a CSV file that lists them with their settings.
        pack: Drive the pack alone, by its logged current or power, even where the log has a speed.
        out: Gets a run's folder for each log, and errors.csv.
        progress: Is called with the name of the stage, the logs done and the logs in all.
    """
    vehicle, folder = load_vehicle(vehicle), None if out is None else Path(out)
    if folder is not None:
        check_output(folder)
    with keeping_warnings() as warned:
        read = read_logs(as_sources(logs))
        plans = [plan_drives(vehicle, log, pack) for log in read]
    names = [log.path.stem.lower() for log in read]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two logs are named {twice[0]}, and their results would share a folder; rename one")
    rig_for, results = cache(partial(Rig, vehicle)), {}
    for done, (log, drives) in enumerate(zip(read, plans, strict=True)):
        if progress is not None:
            progress("replaying", done, len(read))
        runs = play(vehicle, drives, rig_for)
        with keeping_warnings() as own:
            check_charge(vehicle, log)
            check_replay(runs)
        warnings = [text for text in (*warned, *own) if text.startswith(f"{log.path.name}: ")]
        result = results[log.path.stem] = replace(
            _beside_the_log(runs), scenario=vehicle.name, parameters=log.settings, warnings=tuple(warnings)
        )
        if folder is not None:
            result.save(folder / result.variant)
    if folder is not None:
        _save_errors(results, folder)
    if failed := [f"{name}: {result.error}" for name, result in results.items() if result.error]:
        raise RunFailed("; ".join(failed), results)
    return results


def _beside_the_log(runs: Runs) -> Result:
    """With the measured signals, as `measured.voltage` and so on, the errors as KPIs, and a panel for each."""
    result = joined(runs)
    assert result.system is not None
    if not len(result.time):
        return result
    logged, signals, units, panels = measurements(runs), dict(result.signals), dict(result.units), {}
    shown = [("speed", "car.speed", "Speed", "m/s")]
    shown += [(name, each.signal, each.title, each.unit) for name, each in COMPARED.items()]
    for name, signal, title, unit in (each for each in shown if each[1] in result):
        lines = {"simulated": Signal(signal)}
        if name in logged:
            signals[f"measured.{name}"], units[f"measured.{name}"] = logged[name], unit
            lines["measured"] = Signal(f"measured.{name}")
        large = unit == "W" and np.abs(result[signal]).max() > 1e3
        panels[name] = Panel(title, lines, Axis("kW", 1e-3) if large else _AXES.get(unit, Axis(unit)), TIME, None)
    return replace(
        result, signals=signals, units=units, kpis=errors(runs), system=replace(result.system, panels=panels)
    )


def _save_errors(results: Mapping[str, Result], folder: Path) -> None:
    text = io.StringIO()
    table = csv.DictWriter(text, ["log", *dict.fromkeys(name for result in results.values() for name in result.kpis)])
    table.writeheader()
    table.writerows({"log": as_text(name), **result.kpis} for name, result in results.items())
    save_result(folder / "errors.csv", text.getvalue())
