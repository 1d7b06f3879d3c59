"""`evcosim run` and `evcosim compare`, as functions."""

import csv
import io
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal, TypeAlias

from evcosim.fmus.atomic import save_result
from evcosim.fmus.errors import RunError
from evcosim.loading.calibration import with_calibration
from evcosim.loading.lint import lint
from evcosim.loading.scenario import Scenario, Settings, load_scenario
from evcosim.loading.vehicles import with_vehicle
from evcosim.master.simulation import Interrupted, simulate
from evcosim.results.files import check_output, save_plot
from evcosim.results.result import Result
from evcosim.studies.convergence import at_half_step
from evcosim.studies.matching import matched_settings
from evcosim.studies.warnings import keeping_warnings
from evcosim.system.resolved import TICKS_PER_SECOND, System

_log = logging.getLogger(__name__)

Progress: TypeAlias = Callable[[str, float, float], None]
"""Is told the variant, the simulated time and the duration, both in seconds."""


class RunFailed(RunError):
    """One or more runs failed. `results` has what each variant produced."""

    def __init__(self, message: str, results: Mapping[str, Result] | None = None) -> None:
        super().__init__(message)
        self.results = dict(results or {})


def run(
    scenario: str | PathLike[str] | Scenario,
    variant: str | None = None,
    settings: Settings | None = None,
    *,
    vehicle: str | PathLike[str] | None = None,
    calibration: str | PathLike[str] | None = None,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    formats: Sequence[str] = (),
    record: Sequence[str] = (),
    loop: Literal["compiled", "python"] = "compiled",
    progress: Progress | None = None,
    timeout: float | None = None,
    plot: bool = True,
    check_step: bool = False,
    plans: bool = False,
) -> Result:
    """Run one variant of a scenario, or an FMU alone.

    Raises InputError for bad input, and RunError if the run fails, after saving what it had produced.

    Args:
        scenario: A built-in scenario's name, a scenario file, or a loaded `Scenario`.
        variant: The variant's name. By default it is the scenario's first.
        settings: What `--set` gives, by key, such as `{"ambient_c": 40}`.
        vehicle: A built-in vehicle's name or a vehicle file, in place of the scenario's own.
        calibration: A DCM file, whose values the blocks' parameters take. A setting wins over it.
        seed: Chooses the random numbers of the disturbances.
        out: The folder for the results. By default none are written.
        formats: Further formats for the signals, as `--format` names them.
        record: Signals to record that are not recorded by default, such as vectors.
        loop: The stepping loop: the compiled one, or its slow reference in Python.
        progress: Is called with the variant, the seconds simulated and the seconds at most.
        timeout: The run fails if a block takes more than this many seconds over one step.
        plot: Whether `out` gets plot.png.
        check_step: Repeat the run at half the step, and warn of each KPI that moves by more than 1 %.
        plans: Whether to record every solve of every optimising block, as the result's `plans` and in plans.npz.
    """
    scenario, settings = load_scenario(scenario), with_calibration(with_vehicle(settings, vehicle), calibration)
    folder = None if out is None else Path(out)
    if folder is not None:
        check_output(folder, formats)
    with keeping_warnings() as warned:
        system = scenario.system(variant, settings)
        _log_warnings(scenario, [system])
        matched = matched_settings(scenario, system.variant, settings, seed, None, _reporter(progress, system), timeout)
        if matched.keys() != system.settings.keys():
            system = scenario.system(variant, matched)
    result = _run_and_save(system, seed, folder, formats, record, loop, progress, timeout, warned, plot, plans)
    if plans:
        _warn_if_no_plans([result])
    if check_step and not result.error:
        with keeping_warnings() as warned:
            found = at_half_step(scenario, result, _reporter(progress, system), timeout)
        result = replace(result, half_step=found, warnings=tuple(dict.fromkeys([*result.warnings, *warned])))
        if folder is not None:
            result.save(folder, formats, plot=plot)
    if result.error:
        kept = f"; what it produced is in {folder}" if folder is not None and len(result.time) else ""
        raise RunFailed(result.error + kept, {result.variant: result})
    return result


def compare(
    scenario: str | PathLike[str] | Scenario,
    settings: Settings | None = None,
    *,
    variants: Sequence[str] = (),
    vehicle: str | PathLike[str] | None = None,
    calibration: str | PathLike[str] | None = None,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    formats: Sequence[str] = (),
    record: Sequence[str] = (),
    progress: Progress | None = None,
    timeout: float | None = None,
    plot: bool = True,
    plans: bool = False,
) -> dict[str, Result]:
    """Run several variants under the same disturbances.

    A variant that fails does not stop the others; RunError is raised at the end.

    Args:
        scenario: A built-in scenario's name, a scenario file, or a loaded `Scenario`.
        settings: What `--set` gives, by key. Each goes to the variants that have it.
        variants: Their names. By default all run.
        vehicle: A built-in vehicle's name or a vehicle file, in place of the scenario's own.
        calibration: A DCM file, whose values the blocks' parameters take. A setting wins over it.
        seed: Chooses the random numbers of the disturbances.
        out: Gets a folder for each variant, with plot.png and kpis.csv of them all.
        formats: Further formats for the signals, as `--format` names them.
        record: Signals to record that are not recorded by default, such as vectors.
        progress: Is called with the variant, the seconds simulated and the seconds at most.
        timeout: The run fails if a block takes more than this many seconds over one step.
        plot: Whether `out` gets the plots.
        plans: Whether to record every solve of every optimising block, as the result's `plans` and in plans.npz.
    """
    scenario, settings = load_scenario(scenario), with_calibration(with_vehicle(settings, vehicle), calibration)
    folder = None if out is None else Path(out)
    names = tuple(dict.fromkeys(map(scenario.variant_name, variants))) or scenario.variants
    for name in names if folder is not None else ():
        check_output(Path(folder or "") / name, formats)
    with keeping_warnings() as warned:
        systems = scenario.systems(names, settings)
        _log_warnings(scenario, list(systems.values()))
    results: dict[str, Result] = {}
    errors = {}
    for name in sorted(names, key=lambda name: scenario.spec(name).match is not None):
        system, match = systems[name], scenario.spec(name).match
        own: list[str] = []
        if match is not None:
            try:
                with keeping_warnings() as own:
                    other, report = results.get(match.variant), _reporter(progress, system)
                    matched = matched_settings(scenario, name, system.settings, seed, other, report, timeout)
            except RunError as error:
                errors[name] = str(error)
                continue
            system = scenario.system(name, matched)
        own_folder = folder and folder / name
        results[name] = _run_and_save(
            system, seed, own_folder, formats, record, "compiled", progress, timeout, warned + own, plot, plans
        )
    if plans:
        _warn_if_no_plans(list(results.values()))
    results = {name: results[name] for name in names if name in results}
    if folder is not None and results:
        _save_comparison(results, folder, plot)
    errors = {name: result.error for name, result in results.items() if result.error} | errors
    if errors:
        raise RunFailed("; ".join(f"variant {name}: {error}" for name, error in errors.items()), results)
    return results


def _log_warnings(scenario: Scenario, systems: Sequence[System]) -> None:
    for warning in lint(scenario, systems):
        _log.warning("%s", warning)


def _warn_if_no_plans(results: Sequence[Result]) -> None:
    if not any(result.plans for result in results):
        _log.warning("no plans were recorded: no block here optimises, unless it is inside an FMU file")


def _run_and_save(
    system: System,
    seed: int,
    folder: Path | None,
    formats: Sequence[str],
    record: Sequence[str],
    loop: Literal["compiled", "python"],
    progress: Progress | None,
    timeout: float | None,
    warned: Sequence[str],
    plot: bool,
    plans: bool,
) -> Result:
    """The result is saved before the blocks clean up, and again if their clean-up gave a warning."""
    kept: list[Result] = []

    def keep(result: Result) -> None:
        for warning in () if kept else result.warnings:
            _log.warning("%s", warning)
        warnings = tuple(dict.fromkeys([*warned, *messages, *result.warnings]))
        kept.append(replace(result, warnings=warnings))
        if folder is not None:
            kept[-1].save(folder, formats, plot=plot)
        saved_warnings[:] = messages

    saved_warnings: list[str] = []
    try:
        with keeping_warnings() as messages:
            report = _reporter(progress, system)
            result = simulate(
                system, seed=seed, record=record, loop=loop, progress=report, timeout=timeout, keep=keep, plans=plans
            )
    except Interrupted as interruption:
        if folder is not None:
            _log.warning("%s; what it produced is in %s", interruption.result.error, folder)
        raise
    if messages != saved_warnings:
        keep(result)
    return kept[-1]


def _reporter(progress: Progress | None, system: System) -> Callable[[float], None] | None:
    return progress and (lambda time: progress(system.variant, time, system.duration / TICKS_PER_SECOND))


def _save_comparison(results: Mapping[str, Result], folder: Path, plot: bool) -> None:
    text = io.StringIO()
    names = dict.fromkeys(name for result in results.values() for name in result.kpis)
    table = csv.DictWriter(text, ["variant", "status", *(name for name in names if name not in ("variant", "status"))])
    table.writeheader()
    for variant, result in results.items():
        table.writerow(result.kpis | {"variant": variant, "status": "failed" if result.error else "done"})
    save_result(folder / "kpis.csv", text.getvalue())
    save_plot(list(results.values()) if plot else [], folder)
