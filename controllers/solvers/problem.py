"""An OCP in standard form: checked, scaled, and with its symbols gathered into vectors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from evcosim.controllers.solvers.flows import Flow
from evcosim.controllers.solvers.ocp import Ocp, Unknown, is_constant
from evcosim.controllers.solvers.scaling import with_scales
from evcosim.controllers.solvers.terms import Constraint, Soft, Terms, brief
from evcosim.controllers.solvers.terms import column as column
from evcosim.fmus.errors import InputError
from evcosim.fmus.routine import Vector
from evcosim.fmus.variables import Expr


@dataclass(frozen=True)
class Limit:
    """lower <= value <= upper, scaled. None is no bound; bounds and penalties depend on parameters only."""

    value: Expr
    lower: Expr
    upper: Expr
    soft: Soft | None = None

    @property
    def is_equality(self) -> bool:
        both = self.lower is not None and self.upper is not None
        return both and self.soft is None and bool(ca.is_equal(self.lower, self.upper, 10))


@dataclass(frozen=True)
class Cost:
    """general + sum(weights * residuals^2), divided by the problem's cost scale."""

    general: Expr
    residuals: Expr
    weights: Expr

    @property
    def total(self) -> Expr:
        return self.general + ca.dot(self.weights, self.residuals**2)


@dataclass(frozen=True)
class Problem:
    """Expressions in the scaled state x and control u, the parameters p and the stage parameters q."""

    name: str
    horizon: int
    states: tuple[Unknown, ...]
    controls: tuple[Unknown, ...]
    parameter_names: tuple[str, ...]
    stage_names: tuple[str, ...]
    cost_scale: float
    x: Expr
    u: Expr
    p: Expr
    q: Expr
    dynamics: Expr
    flows: tuple[Flow, ...]
    """The rates and schemes that entries of `dynamics` were unrolled from."""
    stage_cost: Cost
    terminal_cost: Cost
    control_bounds: tuple[Limit, ...]
    """One for each control, at k = 0..n-1."""
    free_bounds: dict[int, Limit]
    """By index in x, for the states whose first value is free; at k = 0, with that stage's q."""
    path_limits: tuple[Limit, ...]
    """At k = 0..n-1."""
    state_limits: tuple[Limit, ...]
    """At k = 1..n."""
    terminal_limits: tuple[Limit, ...]
    """At k = n."""
    start_guess: Expr
    """x with its free entries guessed, at k = 0."""
    control_guess: Expr
    """Of (x, p, q), not yet within the bounds."""
    state_guess: Expr
    """The next x, of (x, u, p, q). Without a guess, it is the very entry of `dynamics`."""
    vectors: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The names of each vector's elements."""

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update({"flows": (), "vectors": {}, **state})  # the first release stored neither

    @property
    def x_scaling(self) -> tuple[Vector, Vector]:
        return _scaling(self.states)

    @property
    def u_scaling(self) -> tuple[Vector, Vector]:
        return _scaling(self.controls)


def _scaling(unknowns: Sequence[Unknown]) -> tuple[Vector, Vector]:
    """(scale, offset): physical = offset + scale * scaled."""
    return np.array([u.scale for u in unknowns], float), np.array([u.offset for u in unknowns], float)


def _bound(value: Expr) -> Expr:
    return None if value is None or (isinstance(value, float) and math.isinf(value)) else ca.SX(value)


class _Scaler:
    """Rewrites a problem's expressions in its scaled unknowns, and notes which parameters they use."""

    def __init__(self, ocp: Ocp) -> None:
        self.ocp = ocp
        self.x = ca.SX.sym("x", len(ocp.states))
        self.u = ca.SX.sym("u", len(ocp.controls))
        self.z = ca.vertcat(self.x, self.u)
        unknowns = [*ocp.states, *ocp.controls]
        self._physical = column([unknown.symbol for unknown in unknowns])
        self._scaled = column([v.offset + v.scale * self.z[i] for i, v in enumerate(unknowns)])
        self.used: set[str] = set()

    def __call__(self, expr: Expr) -> Expr:
        expr = ca.SX(expr)
        self.used.update(symbol.name() for symbol in ca.symvar(expr))
        return ca.substitute(expr, self._physical, self._scaled)

    def unknown(self, unknown: Unknown, value: Expr) -> Expr:
        return (self(value) - unknown.offset) / unknown.scale

    def flow(self, flow: Flow) -> Flow:
        names = [state.name for state in self.ocp.states]
        indices = [names.index(symbol.name()) for symbol in flow.states.nonzeros()]
        scales = ca.DM([self.ocp.states[i].scale for i in indices])
        increments = self(flow.increments) / scales
        return replace(flow, states=self.x[indices], increments=increments, substep=self(flow.substep))

    def constant(self, expr: Expr, what: str) -> Expr:
        scaled = self(expr)
        if ca.depends_on(scaled, self.z):
            raise InputError(
                f"problem '{self.ocp.name}': {what} may depend on parameters only, not on {brief(ca.SX(expr))}"
            )
        return scaled

    def bounds(self, unknown: Unknown, symbol: Expr) -> Limit:
        lower, upper = (
            None if b is None else (self.constant(b, f"a bound on '{unknown.name}'") - unknown.offset) / unknown.scale
            for b in map(_bound, (unknown.lower, unknown.upper))
        )
        return Limit(symbol, lower, upper)

    def limits(self, constraint: Constraint) -> list[Limit]:
        scale, soft = constraint.scale or 1.0, constraint.soft
        if soft is not None:
            linear, quadratic = (self.constant(w, "a penalty") for w in (soft.linear, soft.quadratic))
            soft = Soft(linear * scale / self.ocp.cost_scale, quadratic * scale**2 / self.ocp.cost_scale)
        value = self(constraint.value) / scale
        lower, upper = (
            None if b is None else self(b) / scale for b in map(_bound, (constraint.lower, constraint.upper))
        )
        if not any(b is not None and ca.depends_on(b, self.z) for b in (lower, upper)):
            return [Limit(value, lower, upper, soft)]
        # A bound that moves with the unknowns becomes part of the value.
        zero = ca.SX(0)
        if Limit(value, lower, upper, soft).is_equality:
            return [Limit(value - lower, zero, zero)]
        sides = [(lower, zero, None), (upper, None, zero)]
        return [Limit(value - bound, low, high, soft) for bound, low, high in sides if bound is not None]

    def cost(self, terms: Terms) -> Cost:
        weights = [self.constant(weight, "a least-squares weight") for _, weight in terms.squares]
        return Cost(
            self(sum(terms.costs, ca.SX(0))) / self.ocp.cost_scale,
            column([self(residual) for residual, _ in terms.squares]),
            column(weights) / self.ocp.cost_scale,
        )


def check(ocp: Ocp) -> None:
    """Refuse a problem that is incomplete, or that uses symbols from elsewhere."""
    if not ocp.states or not ocp.controls:
        raise InputError(f"problem '{ocp.name}' needs at least one state and one control")
    for state in ocp.states:
        if state.name not in ocp.transitions:
            raise InputError(f"problem '{ocp.name}': the state '{state.name}' has no dynamics")
    parts = [*ocp.transitions.values(), *ocp.guesses.values(), *map(ca.vec, ocp.expressions.values())]
    parts += [bound for unknown in (*ocp.states, *ocp.controls) for bound in (unknown.lower, unknown.upper)]
    for terms in (ocp.stage, ocp.terminal):
        parts += [*terms.costs, *(part for square in terms.squares for part in square)]
        for c in terms.constraints:
            parts += [c.value, c.lower, c.upper, *((c.soft.linear, c.soft.quadratic) if c.soft else ())]
    for symbol in ca.symvar(column([part for part in parts if part is not None])):
        known = ocp.symbols.get(symbol.name())
        if known is None or not ca.is_equal(known, symbol):
            raise InputError(f"problem '{ocp.name}': '{symbol}' was not declared in this problem")


def standard_form(ocp: Ocp, typical: Mapping[str, ArrayLike] | None = None) -> Problem:
    """Scales that the problem lacks are found at the `typical` values of its first state and its parameters."""
    check(ocp)
    ocp = with_scales(ocp, typical or {})
    scaled = _Scaler(ocp)
    x, u = scaled.x, scaled.u
    stage_limits = [limit for constraint in ocp.stage.constraints for limit in scaled.limits(constraint)]
    terminal_limits = [limit for constraint in ocp.terminal.constraints for limit in scaled.limits(constraint)]
    terminal_cost = scaled.cost(ocp.terminal)
    if ca.depends_on(column([terminal_cost.total, *(limit.value for limit in terminal_limits)]), u):
        raise InputError(f"problem '{ocp.name}': a terminal cost or constraint cannot depend on a control")
    dynamics = column(
        [x[i] if is_constant(ocp, s) else scaled.unknown(s, ocp.transitions[s.name]) for i, s in enumerate(ocp.states)]
    )
    guessed = {
        s.name: scaled.unknown(s, ocp.guesses[s.name]) for s in ocp.states if s.name in ocp.guesses and not s.free
    }
    parts = {
        "dynamics": dynamics,
        "flows": tuple(map(scaled.flow, ocp.flows)),
        "stage_cost": scaled.cost(ocp.stage),
        "terminal_cost": terminal_cost,
        "control_bounds": tuple(scaled.bounds(control, u[i]) for i, control in enumerate(ocp.controls)),
        "free_bounds": {i: scaled.bounds(state, x[i]) for i, state in enumerate(ocp.states) if state.free},
        "path_limits": tuple(limit for limit in stage_limits if ca.depends_on(limit.value, u)),
        "state_limits": tuple(limit for limit in stage_limits if not ca.depends_on(limit.value, u)),
        "terminal_limits": tuple(terminal_limits),
        "start_guess": column(
            [scaled.unknown(s, ocp.guesses[s.name]) if s.free else x[i] for i, s in enumerate(ocp.states)]
        ),
        "control_guess": column([scaled.unknown(c, ocp.control_guess(c)) for c in ocp.controls]),
        "state_guess": column([guessed.get(s.name, dynamics[i]) for i, s in enumerate(ocp.states)]),
    }
    unknowns = {unknown.name for unknown in (*ocp.states, *ocp.controls)}
    # A parameter set declares more than a problem uses; what is given at each solve always stays.
    unused = ocp.defaults().keys() - scaled.used
    names = [name for name in ocp.symbols if name not in unknowns and name not in unused]
    parameter_names = tuple(name for name in names if name not in ocp.stage_names)
    return Problem(
        name=ocp.name,
        horizon=ocp.horizon,
        states=tuple(ocp.states),
        controls=tuple(ocp.controls),
        parameter_names=parameter_names,
        stage_names=tuple(ocp.stage_names),
        cost_scale=ocp.cost_scale,
        x=x,
        u=u,
        p=column([ocp.symbols[name] for name in parameter_names]),
        q=column([ocp.symbols[name] for name in ocp.stage_names]),
        vectors=dict(ocp.vectors),
        **parts,
    )
