"""What a user says about their C, and the files that it consists of."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

FLAGS = (
    "-w",  # so that a message begins with the error
    *("-fcommon", "-fno-strict-aliasing", "-fwrapv", "-Wno-date-time"),  # what code for other compilers relies on
    "-fno-delete-null-pointer-checks",  # a write through NULL must crash, and not be optimised away
)


@dataclass(frozen=True)
class Port:
    """An input, output or parameter. Its value in `unit` is `scale` times the variable's, plus `offset`."""

    table: str
    """inputs, outputs or parameters."""
    name: str
    variable: str
    unit: str
    description: str
    scale: float = 1.0
    offset: float = 0.0
    start: tuple[float, ...] | None = None
    """None leaves it to the code. One value fills an array."""
    minimum: float = -math.inf
    maximum: float = math.inf
    tunable: bool = False

    @property
    def key(self) -> str:
        return f"{self.table}.{self.name}"

    @property
    def is_written(self) -> bool:
        return self.table != "outputs"

    @property
    def is_behind_pointer(self) -> bool:
        """The pointer may not be valid until the code is initialised."""
        return "->" in self.variable or self.variable.startswith("*")

    def stored(self, value: float) -> float:
        return (value - self.offset) / self.scale


@dataclass(frozen=True)
class SourceFile:
    label: str
    """Its path as the compiler's messages are to show it."""
    text: str
    includes: Mapping[str, int]
    """For each of the user's files that it includes, its position among the code's `files`."""


@dataclass(frozen=True)
class Code:
    """`initialize`, `step` and `terminate` are C statements, and `error_status` is an expression."""

    name: str
    description: str
    origin: str
    """The name of the file that describes it."""
    files: tuple[SourceFile, ...]
    sources: tuple[int, ...]
    """The positions of the files that are compiled."""
    headers: tuple[int, ...]
    defines: Mapping[str, str]
    declarations: str
    initialize: str
    step: str
    terminate: str
    error_status: str
    restartable: bool
    sample_time: float
    ports: tuple[Port, ...]
    """The parameters, then the inputs, then the outputs."""
