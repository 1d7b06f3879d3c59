"""A problem's expressions as numbers, in its own units, along a path of states and controls."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from evcosim.controllers.solvers.ocp import IS_FIRST_STAGE, Ocp
from evcosim.controllers.solvers.terms import Constraint, column
from evcosim.controllers.solvers.values import by_element
from evcosim.fmus.routine import Vector
from evcosim.fmus.variables import Expr


@dataclass(frozen=True)
class Row:
    """A constraint, or the bounds of an unknown, with the stages at which it holds."""

    constraint: Constraint
    stages: slice

    @property
    def ends(self) -> tuple[ca.SX, ca.SX]:
        lower, upper = self.constraint.lower, self.constraint.upper
        return ca.SX(-math.inf if lower is None else lower), ca.SX(math.inf if upper is None else upper)


class Evaluation:
    """A path has a row [states, controls] for each of n + 1 nodes; the controls of the last count for nothing.

    Where `values` has no number, a parameter takes its default, a state its offset, and what is given 1.
    """

    def __init__(self, ocp: Ocp, values: Mapping[str, ArrayLike], stages: int | None = None) -> None:
        self.ocp = ocp
        self.n = n = stages or ocp.horizon
        self.nx = len(ocp.states)
        self.unknowns = [*ocp.states, *ocp.controls]
        self.z = column([unknown.symbol for unknown in self.unknowns])
        known = ocp.defaults() | by_element(ocp.name, ocp.vectors, ocp.stage_names, values)
        known[IS_FIRST_STAGE] = [1.0, 0.0]
        numbers = {name: np.array(value, float).ravel() for name, value in known.items() if np.size(np.array(value))}
        decided = {unknown.name for unknown in self.unknowns}
        self.names = [name for name in ocp.symbols if name not in decided]
        series = [numbers.get(name, np.ones(1)) for name in self.names]
        self.data = np.reshape([s[np.minimum(np.arange(n + 1), len(s) - 1)] for s in series], (-1, n + 1)).T
        """A row for each node, with a value for each of `names`."""
        self.symbols = column([ocp.symbols[name] for name in self.names])
        self.initial = np.array([numbers.get(state.name, [state.offset or 0.0])[0] for state in ocp.states])
        self.dynamics = column([ocp.transitions[state.name] for state in ocp.states])

        def bounds(first: int, last: int, stages: slice) -> list[Row]:
            return [
                Row(Constraint(u.symbol, u.lower, u.upper, u.scale, None, f"the bounds of '{u.name}'"), stages)
                for u in self.unknowns[first:last]
            ]

        self.bounds = bounds(0, self.nx, slice(0, 1)) + bounds(self.nx, len(self.unknowns), slice(0, n))
        """One for each unknown."""
        self.constraints = [
            Row(c, slice(0, n) if self.involves_control(c) else slice(1, n + 1)) for c in ocp.stage.constraints
        ] + [Row(c, slice(n, n + 1)) for c in ocp.terminal.constraints]
        self.ends = self.function(*(column([row.ends[side] for row in self.bounds]) for side in (0, 1)))
        self._first = self.function(column([ocp.guesses[s.name] if s.free else s.symbol for s in ocp.states]))
        self._controls = self.function(column([ocp.control_guess(control) for control in ocp.controls]))

    def involves_control(self, constraint: Constraint) -> bool:
        parts = [part for part in (constraint.value, constraint.lower, constraint.upper) if part is not None]
        return bool(ca.depends_on(column(parts), self.z[self.nx :]))

    def function(self, *exprs: Expr) -> Callable[..., list[Vector]]:
        """(path, first node) -> each matrix at each node."""
        function = ca.Function("values", [self.z, self.symbols], [ca.SX(expr) for expr in exprs])

        def evaluate(path: Vector, first: int = 0) -> list[Vector]:
            data = self.data[first : first + len(path)].T if self.names else ca.DM(0, 1)
            results = function.map(len(path)).call([path.T, data])
            return [
                result.full().reshape(function.size1_out(i), len(path), function.size2_out(i)).transpose(1, 0, 2)
                for i, result in enumerate(results)
            ]

        return evaluate

    def cold_start(self, *, at_rest: bool = False) -> Vector:
        """The guessed path. A state without a guess follows its dynamics or, `at_rest`, stays where it starts."""
        ocp = self.ocp
        unguessed = {state.name: state.symbol for state in ocp.states} if at_rest else ocp.transitions
        following = [unguessed[s.name] if s.free else ocp.guesses.get(s.name, unguessed[s.name]) for s in ocp.states]
        advance = self.function(column(following))
        nx, path = self.nx, np.zeros((self.n + 1, len(self.unknowns)))
        lower, upper = (end[..., 0] for end in self.ends(path))
        path[0, :nx] = self.initial
        path[0, :nx] = np.clip(self._first(path[:1])[0][0, :, 0], lower[0, :nx], upper[0, :nx])
        for k in range(self.n):
            here = path[k : k + 1]
            here[0, nx:] = np.clip(self._controls(here, k)[0][0, :, 0], lower[k, nx:], upper[k, nx:])
            path[k + 1] = [*advance(here, k)[0].ravel(), *here[0, nx:]]
        return path
