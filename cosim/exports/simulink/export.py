"""Exporting a scenario: the scripts, the data that they load, and the blocks' own folders."""

import dataclasses
import io
import logging
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from evcosim.exports.provenance import provenance_in
from evcosim.exports.simulink.diagram import Names, identifier, literal, numbers, seconds
from evcosim.exports.simulink.layout import top_level
from evcosim.exports.simulink.model import SystemDiagram, terms_in
from evcosim.exports.simulink.parts import FMU_BLOCK, Part, Parts, refuse_python
from evcosim.exports.simulink.sources import common_step
from evcosim.fmus.codegen.templating import render
from evcosim.fmus.errors import InputError, RunError
from evcosim.fmus.simulink.sfunction import write_folder
from evcosim.loading.calibration import with_calibration
from evcosim.loading.scenario import Scenario, load_scenario
from evcosim.loading.vehicles import with_vehicle
from evcosim.master.simulation import Simulation, simulate
from evcosim.results.result import Result
from evcosim.studies.matching import matched_settings
from evcosim.system.resolved import TICKS_PER_SECOND, System, exact
from evcosim.system.terms import signals_in

_log = logging.getLogger(__name__)
_TEMPLATES = Path(__file__).parent


def export_simulink(
    scenario: str | PathLike[str] | Scenario,
    out: str | PathLike[str] | None = None,
    *,
    variant: str | None = None,
    settings: Mapping[str, Any] | None = None,
    vehicle: str | PathLike[str] | None = None,
    calibration: str | PathLike[str] | None = None,
    seed: int = 0,
) -> Path:
    """Write a folder whose `build_<name>.m` draws the scenario in Simulink, and whose `check_<name>.m` tests it.

    `<name>` is the scenario's, with the variant's if one is named. A block that needs Python raises InputError.

    Args:
        scenario: A built-in scenario's name, a scenario file, or a loaded `Scenario`.
        out: The folder itself, which is returned. By default it is `exports/simulink/<name>`.
        variant: The variant's name. By default it is the scenario's first.
        settings: What `--set` gives, by key, such as `{"ambient_c": 40}`.
        vehicle: A built-in vehicle's name or a vehicle file, in place of the scenario's own.
        calibration: A DCM file, whose values the blocks' parameters take. A setting wins over it.
        seed: Chooses the random numbers of the disturbances.
    """
    scenario, settings = load_scenario(scenario), with_calibration(with_vehicle(settings, vehicle), calibration)
    system = scenario.system(variant, settings)
    refuse_python(system)  # a refusal should not wait for the runs that match a parameter
    system = scenario.system(variant, matched_settings(scenario, system.variant, settings, seed))
    name = identifier(f"{system.scenario}_{variant}" if variant else system.scenario)
    folder = Path("exports/simulink", name) if out is None else Path(out)
    folder.mkdir(parents=True, exist_ok=True)  # nor should a bad folder

    result = simulate(system, seed=seed)
    if not len(result.time):
        raise RunError(result.error)
    read = list(signals_in(terms_in(system)))
    start = _starts(system, read, seed)
    parts = Parts(system, [*read, *result.signals], start)
    model = SystemDiagram(system, parts.by_name, list(result.signals), start, seed)
    _check_start(system, model.workspace.periods)
    if name.lower() in (f"{block}{end}".lower() for block in parts.compiled for end in ("", "_lib", "_sfun")):
        name += "_model"

    notes = [*system.notes, *parts.notes]
    if result.error:
        notes.append(f"evcosim's own run failed, and check_{name} compares up to there: {result.error}")
    if unlogged := [signal for signal in result.signals if signal not in model.logged and signal != "time"]:
        notes.append(f"not logged, since they are no inputs or outputs: {', '.join(unlogged)}")
    title = _title(system, result, provenance_in(scenario, system))
    write_folder(folder, parts.files | _own_files(name, title, system, parts, model, result, notes))
    for note in notes:
        _log.warning("%s", note)
    return folder


def _starts(system: System, read: Iterable[str], seed: int) -> Callable[[str], float]:
    """The values that the master finds before its first step, for all that is read and for every input."""
    names = list(read)
    for member in system.blocks.values():
        inputs = (name for name, variable in member.fmu.variables.items() if variable.causality == "input")
        names += [f"{member.name}.{name}" for name in inputs if member.fmu.variables[name].type != "String"]
    brief = dataclasses.replace(system, record=system.duration)
    with Simulation(brief, seed=seed, record=names, everything=False) as simulation:
        return {name: float(values[0]) for name, values in simulation.result().signals.items()}.__getitem__


def _check_start(system: System, periods: Iterable[int]) -> None:
    for period in periods:
        if round(system.start * TICKS_PER_SECOND) % exact(period):
            raise InputError(
                f"simulation.start: Simulink samples at multiples of each sample time, and {system.start:g} s is no "
                f"multiple of {seconds(period)} s"
            )


def _solver_step(periods: Iterable[int], parts: Iterable[Part]) -> float:
    """The longest that divides every sample time, is a short decimal, and suits each continuous plant."""
    step = float(common_step(periods) / TICKS_PER_SECOND)
    least = step / min((part.max_step or math.inf for part in parts), default=math.inf) * (1 - 1e-9)
    return step / min(count for a in range(64) for b in range(28) if (count := 2**a * 5**b) >= least)


def _title(system: System, result: Result, provenance: str) -> list[str]:
    master = "Jacobi" if system.jacobi else "Gauss-Seidel"
    values = ", ".join(
        f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in {**system.parameters, **system.settings}.items()
    )
    first = f"{system.scenario}, variant {system.variant}, seed {result.seed}, from evcosim's {master} master"
    return [first, provenance, *textwrap.wrap(values, 120, max_lines=6, break_on_hyphens=False)]


def _own_files(
    name: str, title: list[str], system: System, parts: Parts, model: SystemDiagram, result: Result, notes: list[str]
) -> dict[str, str | bytes]:
    sheets = list(top_level(model.nodes, len(title)).sheets())
    functions = Names()
    values = {
        "name": name,
        "title": title,
        "literal": literal,
        "system": system,
        "notes": notes,
        "compiled": parts.compiled,
        "has_fmus": any(part.kind == FMU_BLOCK for part in parts.by_name.values()),
        "sheets": sheets,
        "functions": {sheet: functions.new(identifier(f"draw{path or '_model'}")) for path, sheet in sheets},
        "step": numbers([_solver_step(model.workspace.periods, parts.by_name.values())]),
        "start_time": numbers([system.start]),
        "stop_time": numbers([system.start + system.duration / TICKS_PER_SECOND]),
        "record": seconds(system.record),
    }
    signals = list(model.logged)
    reference = {
        "time": result.time,
        "values": np.array([result[signal] for signal in signals]).reshape(len(signals), len(result.time)).T,
        "names": np.array(signals, dtype=object),
        "units": np.array([result.units[signal] for signal in signals], dtype=object),
        "logs": np.array([log for log, _ in model.logged.values()], dtype=object),
        "columns": np.array([column for _, column in model.logged.values()], dtype=float),
    }
    return {
        f"{name}_data.mat": _mat({"data": model.workspace.data}),
        f"{name}_reference.mat": _mat(reference),
        "README.md": render(_TEMPLATES, "README.md", **values),
        f"check_{name}.m": render(_TEMPLATES, "check.m", **values),
        f"build_{name}.m": render(_TEMPLATES, "build.m", **values),
    }


def _mat(variables: Mapping[str, Any]) -> bytes:
    from scipy.io import savemat

    stream = io.BytesIO()
    savemat(stream, variables, long_field_names=True, do_compression=True, oned_as="column")
    return stream.getvalue()
