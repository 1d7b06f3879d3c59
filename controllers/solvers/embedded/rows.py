"""A problem's constraints as rows g <= 0, and their places in the solver's arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum, auto

import casadi as ca

from evcosim.controllers.solvers.problem import Limit, Problem
from evcosim.fmus.variables import Expr


def stage_index(first: int) -> str:
    """In C, for stage k of a row that begins here."""
    return f"{first} + k" if first else "k"


class Kind(IntEnum):
    """In storage order; evocp_rows.h says what each means."""

    QUADRATIC = auto()
    SOFT = auto()
    EQUALITY = auto()
    HARD = auto()
    BOUND = auto()


class Span(IntEnum):
    """The stages at which a row holds."""

    FIRST = auto()
    BEFORE_LAST = auto()
    AFTER_FIRST = auto()
    LAST = auto()


@dataclass(frozen=True)
class Row:
    """sign * (limit.value - bound) <= 0. The two sides of a limit are two rows."""

    limit: Limit
    sign: int
    kind: Kind
    span: Span
    begin: int
    end: int

    @property
    def bound(self) -> Expr:
        return self.limit.upper if self.sign > 0 else self.limit.lower

    def place(self, array: str) -> str:
        return f"w->{array}[{self.begin if self.span in (Span.FIRST, Span.LAST) else stage_index(self.begin)}]"


def _kind(limit: Limit) -> Kind:
    if limit.soft is None:
        return Kind.EQUALITY if limit.is_equality else Kind.HARD
    return Kind.QUADRATIC if ca.SX(limit.soft.linear).is_zero() else Kind.SOFT


def _limits(problem: Problem) -> Iterator[tuple[Kind, Span, Limit]]:
    yield from ((Kind.BOUND, Span.BEFORE_LAST, limit) for limit in problem.control_bounds)
    yield from ((Kind.BOUND, Span.FIRST, limit) for limit in problem.free_bounds.values())
    yield from ((_kind(limit), Span.BEFORE_LAST, limit) for limit in problem.path_limits)
    yield from ((_kind(limit), Span.AFTER_FIRST, limit) for limit in problem.state_limits)
    yield from ((_kind(limit), Span.LAST, limit) for limit in problem.terminal_limits)


def rows_of(problem: Problem) -> list[Row]:
    # A row on states keeps a slot for stage 0, whose multiplier stays zero, so that all stages share their code.
    slots = {Span.FIRST: 1, Span.LAST: 1, Span.BEFORE_LAST: problem.horizon, Span.AFTER_FIRST: problem.horizon + 1}
    rows: list[Row] = []
    for kind, span, limit in sorted(_limits(problem), key=lambda entry: entry[0]):
        for sign, bound in ((-1, limit.lower), (1, limit.upper)):
            if bound is not None:
                begin = rows[-1].end if rows else 0
                rows.append(Row(limit, sign, kind, span, begin, begin + slots[span]))
    return rows
