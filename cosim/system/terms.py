"""What an expression becomes once its constants are folded: a number, or a tree over scalar signals."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from evcosim.fmus.errors import InputError
from evcosim.system.operators import COMPARISONS, OPERATORS

Array: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Signal:
    """`time`, a source, or a block's variable, in SI units."""

    name: str


@dataclass(frozen=True, slots=True)
class Known:
    """A number that is known after the run: an earlier KPI, or `stop.NAME`."""

    name: str


@dataclass(frozen=True, slots=True)
class Op:
    name: str
    arguments: tuple["Term", ...]
    size: int = field(init=False, repr=False, compare=False)
    """Its operations, with each that is shared counted as often as it is used."""
    _hash: int = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", 1 + sum(each.size for each in self.arguments if isinstance(each, Op)))
        object.__setattr__(self, "_hash", hash((self.name, self.arguments)))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return Op, (self.name, self.arguments)  # another process hashes text differently


Term: TypeAlias = float | Signal | Known | Op

TIME = Signal("time")

_NEVER_RAISING = ("add", "subtract", "multiply")


def op(name: str, *arguments: Term) -> Term:
    """The operation, or its value if that is known already."""
    if name == "select" and isinstance(arguments[0], float):
        return arguments[1] if arguments[0] else arguments[2]
    if name in OPERATORS and all(isinstance(argument, float) for argument in arguments):
        if name in _NEVER_RAISING:
            return OPERATORS[name].on_floats(*arguments)
        with np.errstate(all="ignore"):
            return float(OPERATORS[name].on_arrays(*arguments))
    return Op(name, arguments)


def negation(test: Term) -> Term:
    return op("equal", test, 0.0)


def truth(test: Term) -> Term:
    is_test = isinstance(test, Op) and test.name in COMPARISONS
    return test if is_test else op("select", test, 1.0, 0.0)


def both(first: Term, second: Term) -> Term:
    first, second = (second, first) if isinstance(second, float) else (first, second)
    return op("select", first, truth(second), 0.0)


def either(first: Term, second: Term) -> Term:
    first, second = (second, first) if isinstance(second, float) else (first, second)
    return op("select", first, 1.0, truth(second))


def signals_in(terms: Iterable[Term]) -> Iterator[str]:
    pending, seen = list(terms)[::-1], set()
    while pending:
        term = pending.pop()
        if isinstance(term, Signal):
            yield term.name
        elif isinstance(term, Op) and id(term) not in seen:
            seen.add(id(term))
            pending += term.arguments[::-1]


def _always(where: Array) -> bool:
    """A quick way past the masks for the usual case, a test that is one number spread over all samples."""
    return where.strides == (0,) and bool(where[:1].any())


def _integral(time: Array, values: Array, where: Array) -> float:
    """Trapezoids over the intervals that begin where the test holds. A sample where it fails never counts."""
    if _always(where):
        return float(np.sum(np.diff(time) * (values[1:] + values[:-1])) / 2)
    ends = np.where(where[1:] != 0, values[1:], values[:-1])
    return float(np.sum((np.diff(time) * (ends + values[:-1]))[where[:-1] != 0]) / 2)


def _duration(time: Array, where: Array) -> float:
    return float(time[-1] - time[0] if _always(where) else np.sum(np.diff(time)[where[:-1] != 0]))


def _of_samples(pick: Callable[[Array], Any]) -> Callable[[Array, Array, Array], float]:
    def reduce(_: Array, values: Array, where: Array) -> float:
        chosen = values if _always(where) else values[where != 0]
        return float(pick(chosen)) if len(chosen) else np.nan

    return reduce


_final = _of_samples(lambda values: values[-1])
_initial = _of_samples(lambda values: values[0])


def _mean(time: Array, values: Array, where: Array) -> float:
    span = _duration(time, where)
    return _integral(time, values, where) / span if span else _final(time, values, where)


def cumulative(time: Array, values: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(np.diff(time) * (values[1:] + values[:-1]) / 2)])


OVER_TIME: Mapping[str, Callable[..., Any]] = {
    "final": _final,
    "initial": _initial,
    "min": _of_samples(np.min),
    "max": _of_samples(np.max),
    "mean": _mean,
    "rms": lambda time, values, where: np.sqrt(_mean(time, values**2, where)),
    "integral": _integral,
    "duration": _duration,
    "time_of": lambda time, where: _initial(time, time, where),
    "at": lambda time, values, moment: np.interp(moment[0], time, values),
    "cumulative": cumulative,
}
"""The operations on a whole recording. All but `cumulative` give one number."""


def varies(term: Term) -> bool:
    """Whether it has a value for each instant, rather than one for the run."""
    if isinstance(term, Op):
        return term.name == "cumulative" or (term.name not in OVER_TIME and any(map(varies, term.arguments)))
    return isinstance(term, Signal)


def evaluate(term: Term, recording: Mapping[str, Array], known: Mapping[str, float] | None = None) -> Any:
    """A number or an array, from the signals (`time` among them) and the numbers that are known."""
    if isinstance(term, Signal):
        return recording[term.name]
    if isinstance(term, Known):
        return (known or {})[term.name]
    if not isinstance(term, Op):
        return term
    arguments = [evaluate(argument, recording, known) for argument in term.arguments]
    with np.errstate(all="ignore"):
        if term.name in OPERATORS:
            return np.asarray(OPERATORS[term.name].on_arrays(*arguments), dtype=float)[()]
        time = recording["time"]
        return OVER_TIME[term.name](time, *(np.broadcast_to(argument, time.shape) for argument in arguments))


Dimension: TypeAlias = tuple[int, ...]
_DIMENSION_PRESERVING = ("final", "initial", "min", "max", "mean", "rms", "at")


def dimension(term: Term, of_signal: Callable[[str], Dimension | None]) -> Dimension | None:
    """The exponents of its base units, or None if they cannot be told: a constant may carry any unit."""
    if isinstance(term, Signal):
        return of_signal(term.name)
    if not isinstance(term, Op):
        return None
    parts = [dimension(argument, of_signal) for argument in term.arguments]
    if term.name not in OPERATORS:
        return parts[0] if term.name in _DIMENSION_PRESERVING else None
    rule = OPERATORS[term.name].unit
    if rule in ("same", "compared", "chosen"):
        first = 1 if rule == "chosen" else 0  # a test has no unit
        known = {part for part in parts[first:] if part is not None}
        if len(known) > 1:
            names = " and ".join(dict.fromkeys(signals_in(term.arguments[first:])))
            raise InputError(f"it adds or compares things of different units ({names})")
        return None if rule == "compared" else next(iter(known), None)
    if rule in ("product", "quotient") and parts[0] is not None and parts[1] is not None:
        sign = 1 if rule == "product" else -1
        return tuple(a + sign * b for a, b in zip(parts[0], parts[1], strict=True))
    return parts[0] if rule == "first" else None
