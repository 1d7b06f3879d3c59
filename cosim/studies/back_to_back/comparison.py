"""Stepping a block on a log's inputs, in time with the ECU, and finding where the outputs part."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from evcosim.fmus.errors import InputError
from evcosim.loading.resolver import check_step_count
from evcosim.readers.channels import LoggedSignal
from evcosim.results.result import Result
from evcosim.studies.back_to_back.channels import Ports
from evcosim.studies.testing.tube import Tube, half_height, tube_around
from evcosim.system.resolved import TICKS_PER_SECOND, Axis, Member, Panel, Source, System, Table
from evcosim.system.terms import TIME, Array, Signal, signals_in

_log = logging.getLogger(__name__)
_JITTER = 0.05  # of a period, by which a stamp may miss the sample that it belongs to
_SILENT_GAPS = 3  # an input has ended once it has been silent for so many of its longest gaps
_MAX_PANELS = 12


def _jitter(signal: LoggedSignal, period: float) -> float:
    """Never so much that a neighbouring stamp could be taken for this one."""
    gaps = np.diff(signal.time)
    return min(_JITTER * period, float(np.median(gaps[gaps > 0])) / 4 if gaps.any() else math.inf)


@dataclass(frozen=True)
class Span:
    """In the log's time."""

    starts: tuple[float, ...]
    """The instants at which the ECU may have started the block, the likeliest first."""
    compared_from: float
    end: float


def span_of(ports: Ports, member: Member, start: float | None) -> Span:
    """The ECU's samples are in step with the first change of an output."""
    period, inputs, outputs = member.sample_time, ports.inputs.values(), ports.outputs.values()
    first_output, end = min(each.time[0] for each in outputs), max(each.time[-1] for each in outputs)
    firsts = [each.time[0] for each in inputs] or [first_output]
    end = min(end, max((each.time[-1] for each in inputs), default=end))
    for each in (each for each in inputs if len(each.time) > 2):
        if (ended := each.time[-1] + max(_SILENT_GAPS * np.diff(each.time).max(), period)) < end:
            _log.warning("%s ends at %.10g s, and so does the comparison", each.name, each.time[-1])
            end = min(ended, each.time[-1] + period)
    changes = [each.time[1:][np.diff(each.values) != 0] for each in outputs]
    phase = min((times[0] for times in changes if len(times)), default=first_output)

    def sample_from(time: float) -> float:
        return round(float(phase + period * math.ceil((time - phase) / period - _JITTER)), 9)

    possible = (min(max(firsts), first_output), min(*firsts, first_output), first_output)
    starts = tuple(dict.fromkeys(map(sample_from, possible))) if start is None else (start,)
    compared_from = max(sample_from(max(firsts)), *starts)
    if not compared_from + period <= end + _JITTER * period:
        raise InputError(
            f"there is nothing to compare: it could begin at {compared_from:g} s, and must end at {end:g} s"
        )
    return Span(starts, compared_from, float(end))


def fed_from_log(system: System, member: Member, ports: Ports, start: float, end: float) -> System:
    """The block alone. Its time begins at 0, as the ECU's does, and the run's time is the log's."""
    period = member.sample_time
    steps = math.ceil((end - start) / period - _JITTER)
    check_step_count(steps * member.period, member.period)
    instants = start + period * np.arange(steps + 1)
    shift = round((system.start - start) * TICKS_PER_SECOND)  # the scenario's own sources begin with the block
    sources = {name: replace(source, offset=source.offset + shift) for name, source in system.sources.items()}
    wired = dict(member.inputs)
    panels: dict[str, Panel] = {}
    varying_first = sorted((ports.outputs | ports.inputs).items(), key=lambda pair: bool(np.ptp(pair[1].values) == 0))
    for port, signal in varying_first:
        latest = np.searchsorted(signal.time, instants + _jitter(signal, period), side="right") - 1
        # It steps between two samples, so that no rounding of the time can give the value before.
        held = Table(np.repeat(instants - period / 4, 2)[1:], np.repeat(signal.values[np.maximum(latest, 0)], 2)[:-1])
        variable, name = member.fmu.variables[port], f"log.{port}"
        unit = variable.unit and replace(variable.unit, factor=1.0, offset=0.0)
        sources[name] = Source(held, unit, variable.si_name)
        if port in ports.inputs:
            wired[port] = Signal(name)
        lines = {"log": Signal(name)} | ({} if port in ports.inputs else {"block": Signal(f"{member.name}.{port}")})
        if len(panels) < _MAX_PANELS:
            panels[port] = Panel(
                port, lines, Axis(variable.si_name), TIME, None, {"log": "dashed"} if port in ports.outputs else {}
            )
    used = {name for term in wired.values() for name in signals_in([term])}
    return replace(
        system,
        blocks={member.name: replace(member, inputs=wired, start=0.0)},
        sources={name: source for name, source in sources.items() if name in used or name not in system.sources},
        start=start,
        duration=steps * member.period,
        step=member.period,
        record=member.period,
        panels=panels,
        disturbances=(),
        stops={},
        kpis={},
        requirements={},
    )


@dataclass(frozen=True)
class Compared:
    """The samples of a logged output, and the tube around what the block gives at each."""

    time: Array
    logged: Array
    computed: Array
    tube: Tube
    tolerance: float

    @property
    def outside(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.tube.excess(self.logged))

    @property
    def parts_at(self) -> float:
        return float(self.time[self.outside[0]]) if len(self.outside) else math.inf


def compare_output(
    result: Result, member: Member, port: str, signal: LoggedSignal, span: Span, tolerance: tuple[float, float, float]
) -> Compared:
    """`tolerance` is absolute, relative to the logged range, and in time."""
    period, (absolute, relative, width) = member.sample_time, tolerance
    instants, computed, time = result.time, result[f"{member.name}.{port}"], signal.time
    if member.sampled:  # a stamp belongs to the latest sample, and the run's last row is none
        samples = np.floor((time - instants[0] + _jitter(signal, period)) / period).astype(int)
        kept = (samples >= 0) & (samples < len(instants) - 1)
        instants, computed = instants[:-1], computed[:-1]
        time = np.where(kept, instants[np.clip(samples, 0, len(instants) - 1)], np.inf)
    kept = (time >= span.compared_from - _JITTER * period) & (time <= instants[-1])
    height = half_height(signal.values[kept], absolute, relative)
    tube = tube_around(instants, computed, time[kept], height, width)
    return Compared(signal.time[kept], signal.values[kept], np.interp(time[kept], instants, computed), tube, height)
