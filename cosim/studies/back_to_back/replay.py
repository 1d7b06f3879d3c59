"""`evcosim back-to-back`, as a function."""

import logging
import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike, fspath
from pathlib import Path

import numpy as np

from evcosim.fmus.errors import InputError, RunError, unknown
from evcosim.loading import schema
from evcosim.loading.calibration import with_calibration
from evcosim.loading.scenario import Scenario, Settings, load_scenario
from evcosim.loading.selection import select_blocks
from evcosim.loading.vehicles import with_vehicle
from evcosim.master.simulation import simulate
from evcosim.readers.channels import ChannelLog
from evcosim.results.files import check_output
from evcosim.results.result import Result
from evcosim.studies.back_to_back.channels import Ports, listed, match_ports
from evcosim.studies.back_to_back.comparison import Compared, compare_output, fed_from_log, span_of
from evcosim.studies.matching import matched_settings
from evcosim.studies.testing.baseline import DEFAULT_RELATIVE, ToleranceTable
from evcosim.studies.testing.checks import Check, ScenarioChecks, SuiteResult
from evcosim.studies.testing.junit import write_junit
from evcosim.studies.warnings import keeping_warnings
from evcosim.system.resolved import Member, System

_log = logging.getLogger(__name__)
_PLOT = "differences.png"
_STEP_OF_A_LONE_PLANT = 0.1


@dataclass(frozen=True)
class BackToBackResult(SuiteResult):
    """What `back_to_back` found. It has `passed`, `exit_code` and `checks`, as the result of `test` does.

    Args:
        scenarios: The checks and the warnings, under the block's name.
        run: The block's outputs and any plans, in the log's time. The logged channels are its signals `log.PORT`.
        parts_at: For each output that leaves its tolerance, the log's time at which it first does, earliest first.
    """

    run: Result = field(repr=False)
    parts_at: Mapping[str, float]


def back_to_back(
    block: str,
    log: str | PathLike[str],
    *,
    scenario: str | PathLike[str] | Scenario | None = None,
    variant: str | None = None,
    settings: Settings | None = None,
    vehicle: str | PathLike[str] | None = None,
    calibration: str | PathLike[str] | None = None,
    channels: Mapping[str, str] | None = None,
    tolerances: Mapping[str, float | str] | None = None,
    time_tolerance: float | None = None,
    start: float | None = None,
    plans: bool = False,
    junit: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    plot: bool = True,
) -> BackToBackResult:
    """Feed a log's inputs through a block, and hold the logged outputs to the block's.

    A difference or a failed run raises nothing: look at the result's `passed` or `exit_code`.

    Args:
        block: A built-in block, `file.py:factory` or an FMU; with a `scenario`, its name there.
        log: A recording with the block's inputs and outputs, such as an MDF or a CSV file.
        scenario: Gives the block its vehicle, options, parameters and constant inputs, and may hold `[tolerances]`.
        variant: The variant's name. By default it is the scenario's first that has the block.
        settings: What `--set` gives. An input that is set is not taken from the log.
        vehicle: A built-in vehicle's name or a vehicle file.
        calibration: A DCM file, whose values the block's parameters take. A setting wins over it.
        channels: For a port whose channel has another name, that name; `NAME::UNIT` also gives its unit.
        tolerances: For an output, or `*` for all: a number in its SI unit, or a share of its logged range as `"1%"`.
            The default is 0.2 %.
        time_tolerance: How many seconds earlier or later the log may show a value. The default is 0.
        start: The log's time of the block's first sample. By default it is found from where the channels begin.
        plans: Whether to record every solve of an optimising block, as the run's `plans`.
        junit: The JUnit XML file to write.
        out: The folder for the run and the plots. By default nothing is written.
        plot: Whether to draw the plots.
    """
    began, folder = time.monotonic(), None if out is None else Path(out)
    for place in filter(None, (folder, junit and Path(junit).parent)):
        check_output(Path(place))
    if not (0 <= (time_tolerance or 0) < math.inf and math.isfinite(start or 0)):
        raise InputError("the start must be a finite time, and the tolerance in time finite and not negative")
    try:
        with keeping_warnings() as warned:
            given = with_calibration(with_vehicle(settings, vehicle), calibration)
            loaded, system, member = _block_in(scenario, variant, block, given)
            recording = ChannelLog(fspath(log))
            ports = match_ports(recording, system, member, channels or {})
            table = ToleranceTable(loaded.spec(system.variant).tolerances)
            allowed = _tolerances(table, member, ports, tolerances or {}, time_tolerance)
            run, compared = _best_start(system, member, ports, allowed, start, plans)
    except (InputError, RunError) as error:
        if junit is not None:
            check = Check(block, "", "input", "invalid" if isinstance(error, InputError) else "failed", str(error))
            write_junit(SuiteResult((ScenarioChecks(block, (check,)),)), Path(junit))
        raise
    parted = sorted((port for port in compared if len(compared[port].outside)), key=lambda p: compared[p].parts_at)
    run, picture = replace(run, warnings=tuple(warned)), None
    if folder is not None:
        run.save(folder, plot=plot)
        (folder / _PLOT).unlink(missing_ok=True)
        if parted and plot:
            _draw(
                f"{recording.path.name} against {member.fmu.identifier}",
                parted,
                compared,
                ports,
                picture := folder / _PLOT,
            )
    checks = _checks(
        member.fmu.identifier, run, ports, {port: compared[port] for port in (*parted, *compared)}, picture
    )
    found = ScenarioChecks(member.fmu.identifier, tuple(checks), tuple(warned), time.monotonic() - began)
    result = BackToBackResult((found,), run, {port: compared[port].parts_at for port in parted})
    if junit is not None:
        write_junit(result, Path(junit))
    return result


def _block_in(
    scenario: str | PathLike[str] | Scenario | None, variant: str | None, block: str, settings: Settings
) -> tuple[Scenario, System, Member]:
    if scenario is None:
        if variant is not None:
            raise InputError("a variant goes with a scenario")
        name = re.sub(r"\W", "_", Path(block.rpartition(":")[2]).stem)
        simulation = {"duration": 1.0, "step": _STEP_OF_A_LONE_PLANT}
        spec = schema.check({"simulation": simulation, "blocks": {name: {"use": block}}})
        scenario, block = Scenario(name, Path(name), "", {"default": spec}), name
    loaded = load_scenario(scenario)
    variant, (name,), settings = select_blocks(loaded, variant, [block], settings)
    system = loaded.system(variant, matched_settings(loaded, variant, settings))
    for note in system.notes:
        _log.warning("%s", note)
    return loaded, system, system.blocks[name]


def _tolerances(
    table: ToleranceTable, member: Member, ports: Ports, given: Mapping[str, float | str], in_time: float | None
) -> dict[str, tuple[float, float, float]]:
    """Absolute, relative and in time, for each logged output that the scenario does not ignore."""
    stems = {port: port.partition("[")[0] for port in ports.outputs}
    for key in given:
        if key not in ("*", *stems, *stems.values()):
            raise InputError(f"--tolerance: {unknown('logged output', key, stems.values())}")
    allowed = {}
    for port, stem in stems.items():
        own = table.of(f"{member.name}.{port}")
        if sizes := [given[key] for key in (port, stem, "*") if key in given]:
            own = (*_parse_tolerance(sizes[0]), own[2] if own else 0.0)
        if own:
            allowed[port] = (*own[:2], own[2] if in_time is None else in_time)
    if not allowed:
        raise InputError(f"the scenario's [tolerances] ignore {listed(stems)}, so there is nothing to compare")
    return allowed


def _parse_tolerance(given: float | str) -> tuple[float, float]:
    text = str(given).strip()
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(
            f"--tolerance: '{text}' is neither a number from 0 up nor a share such as {DEFAULT_RELATIVE:.1%}"
        )
    return (0.0, value / 100) if text.endswith("%") else (value, 0.0)


def _best_start(
    system: System,
    member: Member,
    ports: Ports,
    allowed: Mapping[str, tuple[float, float, float]],
    start: float | None,
    plans: bool,
) -> tuple[Result, dict[str, Compared]]:
    """Where the channels leave open when the ECU started the block, the start that follows the log longest counts."""
    span, tried = span_of(ports, member, start), []
    for begin in span.starts:
        fed = fed_from_log(system, member, ports, begin, span.end)
        run = simulate(fed, record=[f"{member.name}.{port}" for port in allowed], plans=plans)
        compared = {
            port: compare_output(run, member, port, ports.outputs[port], span, tolerance)
            for port, tolerance in allowed.items()
            if not run.error
        }
        tried.append((min((each.parts_at for each in compared.values()), default=-math.inf), begin, run, compared))
        if tried[-1][0] == math.inf:
            break
    _, begin, run, compared = max(tried, key=lambda attempt: attempt[0])
    if compared and not any(len(each.time) for each in compared.values()):
        raise InputError(f"no output is logged from {span.compared_from:g} to {span.end:g} s, where the inputs are")
    others = (
        f", which follows the log longest of the starts {', '.join(f'{t:.10g}' for t in span.starts)}"
        if tried[1:]
        else ""
    )
    _log.info("started at %.10g s%s; compared from %.10g to %.10g s", begin, others, span.compared_from, span.end)
    return run, compared


def _checks(
    name: str, run: Result, ports: Ports, compared: Mapping[str, Compared], plot: Path | None
) -> Iterator[Check]:
    if run.error:
        yield Check(name, "", "run", "failed", run.error)
        return
    for port, each in compared.items():
        unit = "" if ports.outputs[port].unit in ("", "1") else f" {ports.outputs[port].unit}"
        if not len(each.time):
            yield Check(name, "", port, "untested", "it is not logged where the inputs are")
        elif not len(outside := each.outside):
            largest = np.abs(each.logged - each.computed).max()
            yield Check(name, "", port, "passed", f"{len(each.time)} samples differ by at most {largest:.3g}{unit}")
        else:
            first, worst = outside[0], each.tube.excess(each.logged).argmax()
            message = (
                f"first parts at {each.time[first]:.10g} s: the log has {each.logged[first]:.6g}{unit}, "
                f"and the block {each.computed[first]:.6g} ± {each.tolerance:.3g}"
            )
            details = (
                f"{len(outside)} of {len(each.time)} samples are outside; at {each.time[worst]:.10g} s the log has "
                f"{each.logged[worst]:.6g}{unit}, and the block {each.computed[worst]:.6g}"
            )
            yield Check(name, "", port, "broken", message, (details,), plot=plot)
    for stem in dict.fromkeys(
        port.partition("[")[0] for port in (*ports.unlogged, *ports.outputs) if port not in compared
    ):
        cause = "the scenario's [tolerances] ignore it" if stem in ports.outputs else "the log has no channel for it"
        yield Check(name, "", stem, "untested", cause)


def _draw(title: str, parted: Sequence[str], compared: Mapping[str, Compared], ports: Ports, path: Path) -> None:
    from evcosim.results.plots import save_figure  # Matplotlib is slow to import
    from evcosim.studies.testing.tube_plot import MAX_SIGNALS, Comparison, draw_comparisons

    shown = [
        Comparison(
            f"{port} [{ports.outputs[port].unit}]",
            (each.time, each.computed),
            (each.time, each.logged),
            each.tube,
            each.parts_at,
        )
        for port in parted[:MAX_SIGNALS]
        for each in [compared[port]]
    ]
    save_figure(draw_comparisons(title, ("block", "log"), shown, len(parted)), path)
