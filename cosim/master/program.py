"""What a loop carries out: tasks of instructions over one array of numbers. `loop.c` mirrors these types."""

from dataclasses import dataclass, field
from enum import IntEnum, StrEnum, auto
from typing import NamedTuple, Protocol

from evcosim.system.operators import OPERATORS
from evcosim.system.resolved import TICKS_PER_SECOND, Source

TIME_SLOT = 0
"""Seconds since the start."""
TYPES = ("Real", "Integer", "Boolean", "String")
"""A slot holds a text as its `text_code`."""


class Code(StrEnum):
    """The instructions beside the OPERATORS, which set `target` to their result on the slots `a`, `b` and `c`."""

    COPY = auto()
    """`b` slots from `a` on."""
    LOOKUP = auto()
    """Source `a`."""
    NORMAL = auto()
    """From stream `a`."""
    UNIFORM = auto()
    DELAY = auto()
    """Slot `a`, through a ring of `c` slots that begins at `b`."""
    TAP = auto()
    """What went into that ring as many samples ago as slot `a` says."""
    STEP = auto()
    """Set the inputs of block `a`, step it and get its outputs."""
    STOP = auto()
    """If slot `a` is true, end the run by stop condition `b`."""
    RECORD = auto()
    MONITOR = auto()
    """Add the monitored slots to the buffer's `samples`."""


CODE_NUMBERS = {code: number for number, code in enumerate([*OPERATORS, *Code])}
"""As `enum code` has them in C."""


class Instruction(NamedTuple):
    code: str
    """A `Code`, or the name of an operator."""
    target: int = 0
    a: int = 0
    b: int = 0
    c: int = 0


@dataclass
class Task:
    """Runs at each multiple of `period` ticks."""

    period: int
    instructions: list[Instruction] = field(default_factory=list)

    @property
    def monitors(self) -> bool:
        return bool(self.instructions) and self.instructions[-1].code == Code.MONITOR


@dataclass
class Transfer:
    """What a block exchanges at each step, of one of the TYPES."""

    input_references: list[int] = field(default_factory=list)
    input_slots: list[int] = field(default_factory=list)
    output_references: list[int] = field(default_factory=list)
    output_names: list[str] = field(default_factory=list)
    first_output_slot: int = 0
    connected: int = 0
    """The first so many outputs feed an input. No others are read during initialisation."""
    checked: int = 0
    """The run fails if one of the first so many outputs is NaN."""


@dataclass
class BlockSchedule:
    name: str
    period: int
    sample_time: float
    start: float
    """The time on the block's own clock when the run starts."""
    truncates_last_step: bool
    """Its last step ends with the run, instead of after it."""
    time_from_step_count: bool
    """Its instants are multiples of `sample_time` in floating point, and its steps their differences, as in FMPy.

    Some FMUs take one more step of their own when time + step is a rounding error off.
    """
    transfers: tuple[Transfer, ...]
    """One for each of the TYPES; for String only if it exchanges text."""
    shift: int = 0
    """An output is shown so many slots after the one that it is read into."""
    constants: dict[str, float] = field(default_factory=dict)
    """Inputs that are set once, in the FMU's units."""


@dataclass
class Program:
    end: int
    values: list[float] = field(default_factory=lambda: [0.0])
    output_tasks: list[Task] = field(default_factory=list)
    """Run when time reaches a tick: they show finished steps' outputs and test the stop conditions."""
    step_tasks: list[Task] = field(default_factory=list)
    """Run before time leaves it: they draw noise, step the blocks, monitor and, last of all, record."""
    blocks: list[BlockSchedule] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    streams: list[int] = field(default_factory=list)
    stream_keys: list[tuple[str, int]] = field(default_factory=list)
    """The disturbance and the element that each stream belongs to."""
    parameters: dict[str, int] = field(default_factory=dict)
    """The slots of the free parameters."""
    recorded: dict[str, int] = field(default_factory=dict)
    driven: dict[str, int] = field(default_factory=dict)
    """The slots of the inputs that the caller sets by hand."""
    max_rows: int = 0
    monitored: dict[str, int] = field(default_factory=dict)
    """The slots that are sampled at every step, for KPIs and verdicts."""
    max_samples: int = 0
    """The caller takes them out of the buffer before there are more."""
    start: float = 0.0
    rate: int = TICKS_PER_SECOND
    """Ticks in a second."""


class Mode(IntEnum):
    RUN = 0
    EXCHANGE = 1
    """Set the inputs and get the connected outputs, without stepping."""
    READ_CONNECTED = 2
    """Only get the connected outputs."""
    READ = 3
    """Only get the outputs."""


class Cause(IntEnum):
    """Why the compiled loop returned early."""

    NONE = 0
    STOP = 1
    SET = 2
    DO_STEP = 3
    GET = 4
    NOT_A_NUMBER = 5
    PYTHON = 6
    """Python has to make this step."""


class SteppingLoop(Protocol):
    """It works on a `SignalBuffer`. A block that fails raises RunError."""

    def initial_pass(self, mode: Mode) -> None:
        """One pass over all tasks at the present time, without stopping or recording."""

    def advance(self, until: int) -> int | None:
        """Go on to the first tick that is not before `until`, or to the end. Gives the stop condition that held."""

    def observe(self, record: bool) -> None:
        """Bring the recorded slots up to date, and add them as a row if asked."""
