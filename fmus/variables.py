"""A block's variables, and the named parameter sets that they are declared from."""

import dataclasses
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from evcosim.fmus.errors import InputError
from evcosim.fmus.units import parse_unit

Expr: TypeAlias = Any
"""A number or a CasADi expression: physics is written once and evaluated on either."""

ParameterSet = TypeVar("ParameterSet")


class Assumed(float):
    """A value that the published work withholds and that we chose; its description says so."""


@dataclass(frozen=True)
class Variable:
    """A port, parameter or state: a scalar, or a vector of `size` elements named `name[1]` and so on."""

    name: str
    unit: str
    description: str
    start: tuple[float, ...] = (0.0,)
    minimum: float = -math.inf
    maximum: float = math.inf
    size: int | None = None
    tunable: bool = False
    """A parameter that may change while the block runs."""
    diagnostic: bool = False
    """An output that tells how a controller is doing, and commands nothing."""
    since: int = 0
    """Above 0 for one that a released block has gained. It goes last, since Simulink knows the others by position."""
    plausible: tuple[float, float] | None = None
    """Of a controller's input: the range outside which a value counts as no measurement."""
    axes: tuple[str, ...] = ()
    """Of a table's values: the parameters that hold its one or two grids. The values go row after row."""

    def __post_init__(self) -> None:
        if not (self.name.isascii() and self.name.isidentifier()):
            raise InputError(f"'{self.name}' is no variable name: use letters, digits and underscores")
        if not self.description:
            raise InputError(f"'{self.name}' needs a description")
        try:
            parse_unit(self.unit)
        except InputError as error:
            raise InputError(f"'{self.name}': {error}") from None
        if len(self.start) != self.length:
            raise InputError(f"'{self.name}' takes {self.length} values, not {len(self.start)}")

    @property
    def length(self) -> int:
        return 1 if self.size is None else self.size

    @property
    def accepted_range(self) -> tuple[float, float]:
        """The values that a controller takes from this input."""
        return self.plausible or (-sys.float_info.max, sys.float_info.max)

    def element_names(self) -> list[str]:
        return [self.name] if self.size is None else [f"{self.name}[{i + 1}]" for i in range(self.size)]

    def start_text(self) -> str:
        """The start value for a table, where a long vector is cut short."""
        values = self.start[:1] if len(set(self.start)) == 1 else self.start
        return ", ".join(f"{value:.8g}" for value in values[:6]) + (", ..." if len(values) > 6 else "")

    def range_text(self) -> str:
        if math.isfinite(self.minimum):
            return f"{self.minimum:g} to {self.maximum:g}" if math.isfinite(self.maximum) else f"from {self.minimum:g}"
        return f"up to {self.maximum:g}" if math.isfinite(self.maximum) else ""

    def starting_at(self, value: float | Sequence[float]) -> "Variable":
        """This variable with another start value; one number fills a vector."""
        values = (float(value),) * self.length if isinstance(value, int | float) else tuple(map(float, value))
        for element in values:
            if not (math.isfinite(element) and self.minimum <= element <= self.maximum):
                limits = f"{self.minimum:g} to {self.maximum:g} {self.unit}".removesuffix(" 1")
                raise InputError(f"'{self.name}' = {element:g} is outside its range, {limits}")
        return dataclasses.replace(self, start=values)


def declare(
    name: str,
    unit: str,
    description: str,
    start: float | Sequence[float] = 0.0,
    minimum: float = -math.inf,
    maximum: float = math.inf,
    size: int | None = None,
    since: int = 0,
) -> Variable:
    """A variable whose start value lies in its range. A sequence of start values makes it a vector."""
    if size is None and not isinstance(start, int | float):
        size = len(start)
    if isinstance(start, Assumed):
        description += " (assumed)"
    blank = Variable(name, unit, description, (0.0,) * (1 if size is None else size), minimum, maximum, size)
    return dataclasses.replace(blank, since=since).starting_at(start)


def quantity(
    unit: str,
    description: str,
    default: float | None = None,
    *,
    minimum: float = -math.inf,
    maximum: float = math.inf,
    since: int = 0,
) -> Any:
    """A field of a parameter set, which is a frozen, keyword-only dataclass.

    Args:
        unit: Its SI unit, such as `K` or `rad/s`, or `1` for a plain number.
        description: One line that importers and `evcosim list` show.
        default: Its value, if the set has one of its own.
        minimum: The lowest value that it may be given.
        maximum: The highest value that it may be given.
        since: Above 0 if a released block gains it. It then goes last, so that saved Simulink models keep their order.
    """
    metadata = {"unit": unit, "description": description, "minimum": minimum, "maximum": maximum, "since": since}
    if default is None:
        return dataclasses.field(metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def variables_of(parameter_set: Any, prefix: str = "") -> Iterator[Variable]:
    """The quantities of a parameter set, each starting at the set's value."""
    for field in dataclasses.fields(parameter_set):
        if "unit" in field.metadata:
            yield declare(prefix + field.name, start=getattr(parameter_set, field.name), **field.metadata)


def with_symbols(parameter_set: ParameterSet, prefix: str, symbol_for: Callable[[Variable], Expr]) -> ParameterSet:
    """A copy of a parameter set in which each quantity is a symbol."""
    symbols = {v.name.removeprefix(prefix): symbol_for(v) for v in variables_of(parameter_set, prefix)}
    return dataclasses.replace(parameter_set, **symbols)  # type: ignore[type-var]
