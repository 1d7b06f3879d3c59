"""`evcosim replay`, as a function."""

import csv
import io
import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from evcosim.fmus.atomic import save_result
from evcosim.fmus.errors import InputError
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.loading.vehicles import VehicleSource, load_vehicle
from evcosim.readers.logs import Trace, read_logs
from evcosim.results.files import check_output
from evcosim.results.result import Result
from evcosim.studies.measured.comparison import COMPARED, errors, measured, signals_of
from evcosim.studies.measured.rig import Drive, Rig, kind_for
from evcosim.studies.runs import RunFailed
from evcosim.studies.warnings import keeping_warnings
from evcosim.system.resolved import Axis, Panel
from evcosim.system.terms import TIME, Signal

_log = logging.getLogger(__name__)
_AXES = {"K": Axis("°C", 1.0, -ZERO_CELSIUS), "1": Axis("%", 100.0), "m/s": Axis("km/h", 3.6)}
_MAX_SPEED_ERROR = 1.0  # m/s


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
        drives = [Drive(log, kind_for(vehicle, log, pack)) for log in read_logs(as_sources(logs))]
    names = [drive.log.path.stem.lower() for drive in drives]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two logs are named {twice[0]}, and their results would share a folder; rename one")
    rigs = {kind: Rig(vehicle, kind) for kind in dict.fromkeys(drive.kind for drive in drives)}
    results = {}
    for done, drive in enumerate(drives):
        if progress is not None:
            progress("replaying", done, len(drives))
        extra = ["battery.current", *(["car.speed", "speed"] if drive.kind == "car" else [])]
        result = rigs[drive.kind].run(vehicle, drive, [*signals_of(drive), *extra])
        with keeping_warnings() as own:
            _log_warnings(result, drive)
        warnings = [text for text in (*warned, *own) if text.startswith(f"{drive.log.path.name}: ")]
        results[result.variant] = replace(
            _beside_the_log(result, drive), scenario=vehicle.name, warnings=tuple(warnings)
        )
        if folder is not None:
            results[result.variant].save(folder / result.variant)
    if folder is not None:
        _save_errors(results, folder)
    if failed := [f"{name}: {result.error}" for name, result in results.items() if result.error]:
        raise RunFailed("; ".join(failed), results)
    return results


def _log_warnings(result: Result, drive: Drive) -> None:
    name = drive.log.path.name
    if len(result.time) and (empty := result["battery.soc"] < 0.004).any() and not empty[0]:
        _log.warning("%s: the pack is empty after %.0f s; check its capacity", name, result.time[empty][0])
    if (
        len(result.time)
        and drive.kind == "car"
        and (error := result.evaluate("rms(car.speed - speed)")) > _MAX_SPEED_ERROR
    ):
        _log.warning("%s: the car cannot follow this drive, by %.1f km/h rms", name, 3.6 * error)


def _beside_the_log(result: Result, drive: Drive) -> Result:
    """With the measured signals, as `measured.voltage` and so on, the errors as KPIs, and a panel for each."""
    assert result.system is not None
    if not len(result.time):
        return result
    traces, signals, units, panels = measured(drive), dict(result.signals), dict(result.units), {}
    shown = [(name, each.signal, each.title, each.unit) for name, each in COMPARED.items() if each.signal in result]
    if drive.kind == "car":
        speed = drive.tables["speed"]
        shown.insert(0, ("speed", "car.speed", "Speed", "m/s"))
        del signals["speed"]
    for name, signal, title, unit in shown:
        lines = {"simulated": Signal(signal)}
        if trace := Trace(speed.time, speed.values) if name == "speed" else traces.get(name):
            signals[f"measured.{name}"] = np.interp(result.time, *trace, left=np.nan, right=np.nan)
            units[f"measured.{name}"], lines["measured"] = unit, Signal(f"measured.{name}")
        large = unit == "W" and np.abs(result[signal]).max() > 1e3
        panels[name] = Panel(title, lines, Axis("kW", 1e-3) if large else _AXES.get(unit, Axis(unit)), TIME, None)
    system = replace(result.system, panels=panels)
    kpis = errors(result, drive, traces)
    return replace(result, signals=signals, units=units, kpis=kpis, system=system, parameters=drive.log.settings)


def _save_errors(results: Mapping[str, Result], folder: Path) -> None:
    text = io.StringIO()
    table = csv.DictWriter(text, ["log", *dict.fromkeys(name for result in results.values() for name in result.kpis)])
    table.writeheader()
    table.writerows({"log": name, **result.kpis} for name, result in results.items())
    save_result(folder / "errors.csv", text.getvalue())
