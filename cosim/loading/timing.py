"""When a run starts and ends, and how often each block steps. What a scenario leaves open, its FMU files decide."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.contents import CO_SIMULATION, Fmu, FmuVariable
from evcosim.loading import schema, values
from evcosim.loading.documents import at
from evcosim.system import limits
from evcosim.system.expressions import Scope
from evcosim.system.resolved import TICKS_PER_SECOND, Member, exact, seconds

_DURATION_OF_A_LONE_FMU = 1.0  # as in FMPy
_MAX_DEFAULT_ROWS = 100_000


@dataclass(frozen=True)
class Timing:
    """`start` is in seconds, and the spans are in ticks."""

    start: float
    duration: int
    step: int
    record: int
    tolerance: float | None
    given: frozenset[str]
    """The keys of `simulation` that the scenario has."""

    def for_fmu_file(self, member: Member) -> Member:
        """With the start time and the tolerance of its default experiment, unless the scenario gives them."""
        own = member.fmu.experiment
        start = self.start if own.start is None or "start" in self.given else own.start
        return replace(member, foreign=True, start=start, tolerance=self.tolerance or own.tolerance)

    def value(self, key: str) -> Any:
        return seconds(found) if isinstance(found := getattr(self, key), int) else found


def resolve_timing(
    scenario: schema.ScenarioSpec, spec: schema.SimulationSpec, scope: Scope, fmus: Sequence[Fmu]
) -> Timing:
    """`spec` is the scenario's `simulation` with the settings in it, and `fmus` are its blocks that are FMU files."""
    alone = len(fmus) == len(scenario.blocks)
    given = {key: value for key, value in spec.given().items() if value is not None}
    experiments = [fmu.experiment for fmu in fmus]

    def span(key: str, otherwise: Any) -> int:
        with at(f"simulation.{key}"):
            if key not in given and otherwise is None:
                raise InputError("it is missing, and no FMU has a stop time")
            return values.ticks(given.get(key, otherwise), scope)

    with at("simulation.start"):
        starts = {each.start or 0.0 for each in experiments}
        start = starts.pop() if alone and len(starts) == 1 and not scenario.sources else 0.0  # a source counts from 0
        start = values.number(given.get("start", start), scope, -limits.DURATION_S, limits.DURATION_S)
        spans = ((start if "start" in given else each.start or 0.0, each.stop) for each in experiments)
        ends = [stop - first for first, stop in spans if stop is not None]
        if ends and max(ends) <= 0 and "duration" not in given:
            raise InputError("it is not before the FMU's stop time, so give simulation.duration too")
    duration = span("duration", max(ends, default=_DURATION_OF_A_LONE_FMU if alone else None))
    steps = [each.step for each in experiments if each.step and alone]
    usual = _fmpys_step(seconds(duration)) if alone and scenario.simulation.duration is None else spec.step
    step = span("step", min(steps, default=usual))
    sparser = 1 if "step" in given or not steps else _round_count(duration / step / _MAX_DEFAULT_ROWS)
    record = span("record", seconds(step) * sparser) if sparser > 1 or "record" in given else step
    with at("simulation.tolerance"):
        tolerance = values.number(given["tolerance"], scope, 1e-15, 1.0) if "tolerance" in given else None
    return Timing(start, duration, step, record, tolerance, frozenset(given))


def _round_count(least: float) -> int:
    """The first of 1, 2, 5, 10, 20 and so on that is not less."""
    return next(count for power in range(19) for digit in (1, 2, 5) if (count := digit * 10**power) >= least)


def _fmpys_step(duration: float) -> float:
    from fmpy.util import auto_interval

    return max(float(auto_interval(duration)), 1 / TICKS_PER_SECOND)


def own_sample_time(fmu: Fmu) -> FmuVariable | None:
    own = fmu.variables.get("sample_time")
    return own if own and own.causality == "parameter" and own.type == "Real" and own.start else None


def period_of(fmu: Fmu, foreign: bool, parameters: dict[str, float | str], chosen: int | None, timing: Timing) -> int:
    """A block's step, in ticks. It goes into the block's own `sample_time` parameter, if there is one."""
    if own := own_sample_time(fmu):
        given = parameters.get("sample_time", own.start)
        chosen = chosen or values.ticks(own.to_si(values.checked_number(given)), Scope())
        if own.unit is None or own.unit.factor == 1:
            parameters.setdefault("sample_time", seconds(chosen))
    if not foreign or fmu.experiment.step is None:
        return chosen or timing.step
    default = values.ticks(fmu.experiment.step, Scope())
    if not fmu.varies_step:
        if chosen and chosen > default and exact(chosen) % exact(default):
            raise InputError(f"the FMU has a fixed step of {seconds(default):g} s, so this must be a multiple of that")
        return max(chosen or 0, default)
    if chosen or "step" not in timing.given:
        return chosen or default
    return _divided(timing.step, default) if _takes_one_step_a_call(fmu) else timing.step


def _takes_one_step_a_call(fmu: Fmu) -> bool:
    """OpenModelica's FMUs claim to take any step, and then cover it with one step of Euler's method."""
    return fmu.interface == CO_SIMULATION and fmu.tool.startswith("OpenModelica")


def _divided(step: int, most: int) -> int:
    """The longest step that divides `step` and is not longer than `most`."""
    least = math.ceil(exact(step) / exact(most))
    for count in range(least, min(3 * least, least + 1000)):
        if exact(part := round(exact(step) / count)) * count == exact(step):
            return part
    return most


def step_warnings(member: Member, chosen: int | None) -> Iterator[str]:
    """`chosen` is the block's `sample_time`, if the scenario gives one."""
    fmu, default = member.fmu, member.fmu.experiment.step
    if chosen is not None and chosen < member.period:
        yield f"block '{member.name}' cannot take a shorter step than its fixed {member.sample_time:g} s"
    integrates = member.foreign and not (fmu.is_ours or member.sampled) and fmu.interface == CO_SIMULATION
    longer = default is not None and fmu.varies_step and member.sample_time > default * (1 + 1e-6)
    if integrates and longer and (chosen is None or _takes_one_step_a_call(fmu)):
        yield (
            f"block '{member.name}' steps by {member.sample_time:g} s, and its FMU proposes {default:g} s; if it has "
            f"no step control, it needs sample_time = {default:g}"
        )
