"""What an expression becomes once its constants are folded: a number, or a tree over scalar signals."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from evcosim.fmus.errors import InputError
from evcosim.system.operators import COMPARISONS, OPERATORS
from evcosim.system.over_time import OVER_TIME
from evcosim.system.over_time import Array as Array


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


def op(name: str, *arguments: Term) -> Term:
    """The operation, or its value if that is known already."""
    if name == "select" and isinstance(arguments[0], float):
        return arguments[1] if arguments[0] else arguments[2]
    if name in OPERATORS and all(isinstance(argument, float) for argument in arguments):
        return OPERATORS[name].as_in_c(*arguments)
    return Op(name, arguments)


def free_parameter(name: str) -> Op:
    """A named parameter whose value is left open, for the importer of a scenario's FMU to give."""
    return Op("parameter", (Known(name),))


def is_parametric(value: Any) -> bool:
    """Whether a term, or a list or table of values, depends on a `free_parameter`."""
    if isinstance(value, Op):
        return value.name == "parameter" or any(map(is_parametric, value.arguments))
    entries = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return any(map(is_parametric, entries))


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


def subterms(terms: Iterable[Term]) -> Iterator[Term]:
    """The terms and all their parts, from left to right."""
    pending, seen = list(terms)[::-1], set()
    while pending:
        term = pending.pop()
        if not isinstance(term, Op):
            yield term
        elif id(term) not in seen:
            seen.add(id(term))
            pending += term.arguments[::-1]
            yield term


def signals_in(terms: Iterable[Term]) -> Iterator[str]:
    return (term.name for term in subterms(terms) if isinstance(term, Signal))


def is_reduction(term: Term) -> bool:
    """Whether it turns signals into one number for the run."""
    if not isinstance(term, Op) or term.name not in OVER_TIME:
        return False
    return OVER_TIME[term.name].reduction is not None and not (term.name == "at" and varies(term.arguments[1]))


def varies(term: Term) -> bool:
    """Whether it has a value for each instant, rather than one for the run."""
    if isinstance(term, Op):
        return not is_reduction(term) if term.name in OVER_TIME else any(map(varies, term.arguments))
    return isinstance(term, Signal)


Dimension: TypeAlias = tuple[int, ...]
_SECOND = 2
"""Its place among the base units."""


def dimension(term: Term, of_signal: Callable[[str], Dimension | None]) -> Dimension | None:
    """The exponents of its base units, or None if they cannot be told: a constant may carry any unit."""
    if isinstance(term, Signal):
        return of_signal(term.name)
    if not isinstance(term, Op) or term.name == "parameter":
        return None
    parts = [dimension(argument, of_signal) for argument in term.arguments]
    if term.name in OVER_TIME:
        if term.name == "at" and any(parts[1] or ()) and parts[1] != of_signal(TIME.name):
            raise InputError("the second argument of at() is a time in seconds")
        if OVER_TIME[term.name].unit == "per second" and parts[0] is not None:
            return tuple(power - 1 if place == _SECOND else power for place, power in enumerate(parts[0]))
        return parts[0] if OVER_TIME[term.name].unit == "same" else None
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
