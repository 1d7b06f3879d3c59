"""The costs and constraints of an optimal control problem."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.fmus.units import parse_unit
from evcosim.fmus.variables import Expr


def column(exprs: Sequence[Expr]) -> ca.SX:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *exprs))


def expression(value: Expr) -> ca.SX:
    """A number, an array, an expression or a list of these, as one matrix."""
    if isinstance(value, ca.MX):
        raise InputError(f"{brief(value)} is no expression of the problem: pass a block's value in through `given`")
    if isinstance(value, list | tuple):
        return column([ca.vec(expression(entry)).T for entry in value]) if value else ca.SX(0, 1)
    return ca.densify(ca.SX(value))


def brief(value: Expr) -> str:
    text = str(value) if ca.n_nodes(value) < 30 else "an expression"
    return text if len(text) <= 70 else "an expression"


def entries(value: Expr, count: int, what: str) -> list[Expr]:
    """One for each of `count` elements; a single one serves all. A None stays."""
    if value is None or isinstance(value, int | float):
        return [value] * count
    if isinstance(value, list | tuple) and any(entry is None for entry in value):
        found = [None if entry is None else expression(entry) for entry in value]
    else:
        found = list(expression(value).nonzeros())
    if len(found) not in (1, count):
        raise InputError(f"{what} takes {'one value' if count == 1 else f'1 or {count} values'}, not {len(found)}")
    found = [float(entry) if entry is not None and entry.is_constant() else entry for entry in found]
    return found * (count // len(found))


def ends(value: Expr, count: int, what: str) -> list[Expr]:
    """Bounds, with None for an infinite one."""
    return [None if isinstance(end, float) and math.isinf(end) else end for end in entries(value, count, what)]


def scales(value: Expr, count: int, what: str) -> list[float | None]:
    found = entries(value, count, what)
    for scale in found:
        if not (scale is None or (isinstance(scale, int | float) and 0 < abs(scale) < math.inf)):
            raise InputError(f"{what} must be a finite number other than zero, not {scale}")
    return [None if scale is None else abs(scale) for scale in found]


@dataclass(frozen=True)
class Soft:
    """The penalty on a violation e >= 0, in the constraint's own unit: linear * e + quadratic * e^2 / 2.

    Args:
        linear: If it exceeds the constraint's multiplier, the constraint holds exactly wherever it can.
        quadratic: Alone, it lets the constraint give a little whenever it is active.
    """

    linear: Expr = 0.0
    quadratic: Expr = 0.0


@dataclass(frozen=True)
class Constraint:
    """lower <= value <= upper, where None is no bound."""

    value: Expr
    lower: Expr
    upper: Expr
    scale: float | None
    soft: Soft | None
    label: str = "a constraint"
    """What messages call it."""
    name: str = ""
    unit: str = ""
    source: Expr = None
    """The value as it was written."""


@dataclass
class Terms:
    """The cost and constraints of each stage before the last, or of the last."""

    costs: list[Expr] = field(default_factory=list)
    squares: list[tuple[Expr, Expr]] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    prepare: Callable[[Expr], ca.SX] = ca.SX
    """Gives an expression in the form that the problem keeps."""
    cost_names: dict[int, str] = field(default_factory=dict)
    square_names: dict[int, str] = field(default_factory=dict)
    """By the index in `costs` and in `squares`."""

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update({"cost_names": {}, "square_names": {}, **state})  # earlier releases stored neither

    def cost(self, value: Expr, *, name: str | None = None) -> None:
        """Add a term to the cost.

        Args:
            value: One number, in terms of the problem's symbols.
            name: What a recorded plan calls it. Terms of one name are added up there.
        """
        value = self.prepare(value)
        if value.numel() != 1:
            raise InputError(f"a cost is one value, not {value.numel()}: add them up, or use least_squares")
        if name:
            self.cost_names[len(self.costs)] = name
        self.costs.append(value)

    def least_squares(self, residual: Expr, weight: Expr = 1.0, *, name: str | None = None) -> None:
        """Add weight * residual^2, whose Gauss-Newton Hessian ignores the residual's curvature.

        Args:
            residual: A number or a vector r.
            weight: One number, one for each element, or a matrix W, which adds r'Wr. It depends on parameters only.
            name: What a recorded plan calls the term. Terms of one name are added up there.
        """
        residual, weight = ca.vec(self.prepare(residual)), self.prepare(weight)
        count = residual.numel()
        if count > 1 and weight.shape == (count, count):
            residual, weight = _diagonalised(residual, (weight + weight.T) / 2)
        weights = entries(weight, count, f"the weight of {count} residuals" if count > 1 else "a residual's weight")
        if name:
            self.square_names |= dict.fromkeys(range(len(self.squares), len(self.squares) + count), name)
        self.squares += zip(residual.nonzeros(), map(ca.SX, weights), strict=True)

    def constrain(
        self,
        value: Expr,
        lower: Expr = None,
        upper: Expr = None,
        *,
        scale: float | Sequence[float] | None = None,
        soft: Soft | None = None,
        name: str | None = None,
        unit: str = "",
    ) -> None:
        """Require lower <= value <= upper, for each element of a vector. Equal bounds make an equality.

        Args:
            value: A number or a vector, in terms of the problem's symbols.
            lower: The lower bound, or None. It may be an expression too.
            upper: The upper bound, or None.
            scale: The value's typical change. It is found if it is left out.
            soft: The price of a violation. Without one the constraint is hard.
            name: What recorded plans and the explanation of a failed solve call it.
            unit: The value's unit, for plots. That of a described name is known already.
        """
        parse_unit(unit or "1")
        whole = expression(value)
        frame = inspect.currentframe()
        caller = frame.f_back if frame else None
        place = f" ({Path(caller.f_code.co_filename).name}, line {caller.f_lineno})" if caller else ""
        what = f"the constraint '{name}'" if name else f"the constraint on {brief(whole)}"
        if lower is None and upper is None:
            raise InputError(f"{what} has neither a lower nor an upper bound")
        values = self.prepare(whole).nonzeros()
        count = len(values)
        lowers, uppers = (ends(bound, count, f"a bound of {what}") for bound in (lower, upper))
        prices = [entries(w, count, f"a penalty of {what}") for w in ((soft.linear, soft.quadratic) if soft else ())]
        for i, size in enumerate(scales(scale, count, f"the scale of {what}")):
            price = Soft(prices[0][i], prices[1][i]) if soft else None
            if price is not None and ca.SX(price.linear).is_zero() and ca.SX(price.quadratic).is_zero():
                raise InputError(f"{what} is soft, but has no penalty")
            low, high = (self.prepare(end) if isinstance(end, ca.SX) else end for end in (lowers[i], uppers[i]))
            label = what if count == 1 else f"element {i + 1} of {what}"
            if low is not None or high is not None:
                own = f"{name}[{i + 1}]" if name and count > 1 else name or ""
                self.constraints.append(
                    Constraint(values[i], low, high, size, price, label + place, own, unit, whole.nz[i])
                )


def _diagonalised(residual: ca.SX, weight: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Other residuals, and a weight for each, with the same sum."""
    weight = ca.sparsify(weight)
    if weight.sparsity().is_subset(ca.Sparsity.diag(weight.size1())):
        return residual, ca.densify(ca.diag(weight))
    if weight.is_constant():
        numbers = ca.DM(weight).full()
        root = np.sqrt(np.abs(np.diag(numbers)))
        root[root == 0] = 1  # so that weights in very different units keep their digits
        values, vectors = np.linalg.eigh(numbers / np.outer(root, root))
        return ca.densify(ca.DM(vectors.T * root) @ residual), ca.SX(values)
    pivots, factor, order = ca.ldl(weight + ca.SX(ca.Sparsity.diag(weight.size1()), 0), False)
    return ca.densify(residual[order] + factor @ residual[order]), pivots
