"""A scenario with its variant chosen and every value resolved: what a master runs and an exporter reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np

from evcosim.fmus.fmi.fmu_file import Fmu
from evcosim.fmus.units import Unit
from evcosim.system.evaluation import NO_BLOCK
from evcosim.system.over_time import cumulative
from evcosim.system.terms import Array, Term

TICKS_PER_SECOND = 1_000_000_000
"""The masters count time in whole nanoseconds, so that sample times never drift apart."""
_MAX_DENOMINATOR = 10_000


@lru_cache(maxsize=1024)
def exact(ticks: int) -> Fraction:
    """What a span was before it was rounded to whole ticks, if it was a simple fraction of a second such as 1/30."""
    meant = Fraction(ticks, TICKS_PER_SECOND).limit_denominator(_MAX_DENOMINATOR) * TICKS_PER_SECOND
    return meant if ticks % 1000 and round(meant) == ticks else Fraction(ticks)


def seconds(ticks: int) -> float:
    return float(exact(ticks) / TICKS_PER_SECOND) if ticks % 1000 else ticks / TICKS_PER_SECOND


@dataclass(frozen=True, eq=False)
class Table:
    """A signal that is linear between its samples and constant beyond them. At a jump, a time stands twice."""

    time: Array
    values: Array
    levels: tuple[Term, ...] = ()
    """The values, if they depend on free parameters. `values` is then NaN."""

    @cached_property
    def areas(self) -> Array:
        """The integral up to each sample."""
        return cumulative(self.time, self.values)

    def at(self, time: Array, *, just_before: bool = False) -> Array:
        after = np.searchsorted(self.time, time, side="left" if just_before else "right")
        low, high = np.maximum(after - 1, 0), np.minimum(after, len(self.time) - 1)
        span = self.time[high] - self.time[low]
        share = np.divide(time - self.time[low], span, out=np.zeros(len(time)), where=span > 0)
        return np.where(
            share == 1, self.values[high], self.values[low] + share * (self.values[high] - self.values[low])
        )


@dataclass(frozen=True, slots=True)
class Source:
    """A scalar signal in SI units: a table's value `offset` ticks ahead, or its mean over `width` ticks from there."""

    table: Table
    unit: Unit | None
    unit_name: str
    offset: int = 0
    width: int = 0


@dataclass(frozen=True)
class Member:
    """A block in a system. Its variables go by the names that `fmu.variables` gives them."""

    name: str
    use: str
    options: Mapping[str, Any]
    fmu: Fmu
    period: int
    """Ticks in a communication step."""
    sampled: bool
    """Its outputs after a step belong to the step's start, as a controller's do."""
    debug: bool
    parameters: dict[str, float | str]
    """Those that the scenario sets, in the FMU's units; and the String inputs that it gives a constant."""
    inputs: dict[str, Term] = field(default_factory=dict)
    """What each wired input receives before disturbances, in SI units."""
    texts: set[str] = field(default_factory=set)
    """Those whose codes stand in the terms of its String inputs."""
    foreign: bool = False
    """It came as an FMU file."""
    start: float = 0.0
    """The time on its own clock when the run starts."""
    tolerance: float | None = None

    @property
    def sample_time(self) -> float:
        return seconds(self.period)


@dataclass(frozen=True)
class Disturbance:
    name: str
    kind: str
    signals: tuple[str, ...]
    """The scalar signals that it acts on."""
    active: Term
    values: Mapping[str, Term]
    """The keys that belong to its kind, and `start`."""
    when: Term
    end: Term | None


class Requirement(Protocol):
    """What judging needs of an entry in `[requirements]`."""

    kpi: str | None
    signal: str | None
    unit: str | None
    min: float | None
    max: float | None
    start_s: float | None
    end_s: float | None
    when: str | None
    within_s: float | None
    tolerated_s: float | None


@dataclass(frozen=True)
class Stop:
    when: Term
    fails: bool
    cause: str
    """In words, or else the condition as it was written."""


@dataclass(frozen=True)
class Axis:
    """Values are shown as `gain * SI + offset`."""

    label: str
    gain: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Panel:
    title: str
    lines: Mapping[str, Term]
    y_axis: Axis
    x: Term
    x_axis: Axis | None
    """None for time, in a unit that suits the run's length."""
    looks: Mapping[str, str] = field(default_factory=dict)
    """The lines that are "faint" or "dashed"."""


@dataclass(frozen=True)
class System:
    """`Scenario.system` makes one, and `simulate` runs it."""

    scenario: str
    variant: str
    settings: Mapping[str, Any]
    parameters: Mapping[str, Any]
    """The named parameters."""
    duration: int
    step: int
    record: int
    """Ticks between recorded samples."""
    jacobi: bool
    blocks: Mapping[str, Member]
    """In the order in which they step."""
    sources: Mapping[str, Source]
    disturbances: tuple[Disturbance, ...]
    stops: Mapping[str, Stop]
    kpis: Mapping[str, Term]
    panels: Mapping[str, Panel]
    requirements: Mapping[str, Any]
    names: tuple[Mapping[str, Any], ...]
    """What an expression about this system may use."""
    notes: tuple[str, ...]
    """What the user should know, such as a unit that had to be assumed."""
    start: float = 0.0
    """The value of `time` at the first tick."""
    source: str = ""
    """What `load_scenario` takes to load its scenario again."""

    @property
    def sample_times(self) -> dict[str, float]:
        """Of each block, and of the signals that come from none."""
        return {name: member.sample_time for name, member in self.blocks.items()} | {NO_BLOCK: seconds(self.step)}

    def unit_name(self, signal: str) -> str:
        if signal in self.sources:
            return self.sources[signal].unit_name
        block, _, variable = signal.partition(".")
        return self.blocks[block].fmu.variables[variable].si_name if variable else "s"
