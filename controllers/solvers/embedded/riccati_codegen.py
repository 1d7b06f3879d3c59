"""The Newton step: a Riccati recursion that is written out on symbols, or that evocp_dense.h loops over."""

from collections.abc import Sequence
from functools import reduce

import casadi as ca
import numpy as np

from evcosim.controllers.solvers.embedded.model import QuadraticModel, Stage
from evcosim.controllers.solvers.embedded.products import Product, even, mask_of, product
from evcosim.controllers.solvers.embedded.program import Assignments, StageLoop, Store, assign, entries, mirror
from evcosim.controllers.solvers.embedded.riccati import minimise_over
from evcosim.controllers.solvers.embedded.rows import Row
from evcosim.controllers.solvers.problem import column
from evcosim.fmus.variables import Expr

MAX_UNROLLED = 500
"""The multiplications of one stage up to which the recursion is faster on symbols."""


def _row_steps(rows: Sequence[Row], changes: Expr) -> Assignments:
    return {row.place("dg"): row.sign * changes[i] for i, row in enumerate(rows)}


class RiccatiKernels:
    """Defines the model's kernels, sweep_backward and sweep_forward."""

    def __init__(self, model: QuadraticModel) -> None:
        self.model, self.program = model, model.program
        self.nx, self.nz = model.nx, model.nz
        self.products: list[Product] = []
        self.dense = self._multiplications() > MAX_UNROLLED
        if self.dense:
            self._define_dense()
        else:
            self._define_unrolled()
        # Old factors only stand for another Hessian, as long as nothing else in the model has changed.
        keeps_factors = self.dense and model.path.is_linear and model.last.is_linear
        self.program.define(
            "keep_derivatives",
            "Those of a looped integrator, from an earlier iterate",
            model.if_looped("correct_gradient(w);" + ("\nw->factored = w->had_factors;" if keeps_factors else "")),
        )

    def _multiplications(self) -> float:
        """About those of a stage on symbols, if the cost-to-go fills in."""
        transition = self.model.transition
        return transition.nnz() * (self.nx + self.nz / 2) + (self.nz - self.nx) * self.nz**2 / 2

    def _define_unrolled(self) -> None:
        model, program, nodes = self.model, self.program, self.model.problem.horizon + 1
        self._pattern = self._cost_to_go_pattern()
        reduced = minimise_over(range(self.nx, self.nz), *self._with_cost_to_go(*self._cost_to_go("k + 1")))
        gains = Store(program.graph, "w->gain[{}][k]")
        gain = gains.keep(reduced.gain)
        recursion = self._assign_cost_to_go(reduced.hessian, reduced.gradient) | gains.assignments
        model.define()
        program.define(
            "sweep_backward, double regularisation",
            "The Riccati recursion, and the step of the first state",
            model.if_looped("complete_model(w);"),
            (StageLoop.LAST, self._assign_cost_to_go(*model.condensed(model.last))),
            (StageLoop.BACKWARD, recursion | self._min_pivot(reduced.pivots)),
            (StageLoop.FIRST, self._first_step(*self._cost_to_go("k"))),
        )
        dx = program.vector("dz", self.nx)
        du = gain @ ca.vertcat(dx, 1)
        defect = program.vector("defect", self.nx)
        by_state, by_control = model.transition[:, : self.nx], model.transition[:, self.nx :]
        if self.nx <= 2:  # the closed loop costs a few more products, but the next state need not wait for the controls
            following = (by_state + by_control @ gain[:, :-1]) @ dx + (defect + by_control @ gain[:, -1])
        else:
            following = defect + by_state @ dx + by_control @ du
        hessian, gradient = self._cost_to_go("k")
        dcostate = assign("dcostate", gradient + hessian @ dx - program.vector("costate", self.nx))
        program.define(
            "sweep_forward",
            "The other steps; by_stage gets the cost's slope along them",
            (StageLoop.FORWARD, assign("dz", following, "k + 1") | assign("dz", du, start=self.nx)),
            (StageLoop.FORWARD, dcostate | self._other_steps(model.path)),
            (StageLoop.LAST, dcostate | self._other_steps(model.last)),
        )
        program.arrays |= {"cost_to_go": (self._pattern.nnz() + self.nx, nodes), "gain": (len(gains), nodes)}

    def _with_cost_to_go(self, hessian: Expr, gradient: Expr) -> tuple[Expr, Expr]:
        model = self.model
        own_hessian, own_gradient = model.condensed(model.path)
        if model.integrator:
            own_hessian += model.integrator.curvature
        transition, defect = model.transition, self.program.vector("defect", self.nx)
        return (
            own_hessian + transition.T @ (hessian @ transition),
            own_gradient + transition.T @ (gradient + hessian @ defect),
        )

    def _cost_to_go_pattern(self) -> ca.Sparsity:
        """The entries of its Hessian's lower triangle that can be other than zero at some stage."""
        pattern = ca.tril(self.model.condensed(self.model.last)[0]).sparsity()
        while True:
            stage = self._with_cost_to_go(mirror(ca.SX.sym("P", pattern)), ca.SX.sym("p", self.nx))
            reduced = minimise_over(range(self.nx, self.nz), *stage)
            pattern, previous = pattern + ca.tril(reduced.hessian).sparsity(), pattern
            if pattern == previous:
                return pattern

    def _cost_to_go(self, stage: str) -> tuple[Expr, Expr]:
        values = self.program.vector("cost_to_go", self._pattern.nnz() + self.nx, stage)
        return mirror(ca.SX(self._pattern, values[self.nx :])), values[: self.nx]

    def _assign_cost_to_go(self, hessian: Expr, gradient: Expr) -> Assignments:
        return assign("cost_to_go", column([gradient, *ca.project(hessian, self._pattern).nonzeros()]))

    def _define_dense(self) -> None:
        model, program, nx, nz = self.model, self.program, self.nx, self.nz
        horizon, width = model.problem.horizon, even(nz)
        model.define(
            (StageLoop.FORWARD, entries("w->transition[k]", model.path.transition)),
            (StageLoop.ONCE, "w->had_factors = w->factored;\nw->factored = 0;"),
        )
        (hessian, gradient), (last_hessian, last_gradient) = model.condensed(model.path), model.condensed(model.last)
        hessian = ca.tril(hessian)
        program.define(
            "add_own_hessian, int k, double regularisation",
            "A stage's own Hessian, with its rows eliminated",
            (StageLoop.ONCE, entries("w->square", hessian + program.matrix("w->square", hessian.sparsity()))),
        )
        program.define(
            "last_hessian, double regularisation",
            "The last one's",
            (StageLoop.LAST, entries("w->cost_to_go[k]", last_hessian)),
        )
        program.define(
            "own_gradients",
            "Their gradients, in dz",
            (StageLoop.FORWARD, assign("dz", gradient)),
            (StageLoop.LAST, assign("dz", last_gradient)),
        )
        first = program.matrix("w->cost_to_go[k]", ca.Sparsity.dense(nx, nx))
        slope = column([program.graph.read(f"w->gradient_to_go[k][{i}]") for i in range(nx)])
        program.define("first_step", "The step of the first state", (StageLoop.FIRST, self._first_step(first, slope)))
        program.define(
            "row_steps",
            "The rows' steps; by_stage gets the cost's slope along the step",
            (StageLoop.FORWARD, self._other_steps(model.path)),
            (StageLoop.LAST, self._other_steps(model.last)),
        )
        curved = model.integrator and model.integrator.curved
        start = "w->curvature[k], " if curved else ""
        program.define(
            "fill_square, int k",
            "What the dynamics and the cost-to-go add to the stage's Hessian",
            (StageLoop.ONCE, "times_transition(w->product, w->cost_to_go[k + 1], w->transition[k]);"),
            (StageLoop.ONCE, f"square_of(w->square, {start}w->transition[k], w->product);"),
        )
        program.parts.append("evocp_dense.h")
        transition, full, gains = (
            mask_of(model.transition.sparsity()),
            np.ones((nx, nz), bool),
            np.ones((nz - nx, nx), bool),
        )
        self.products = [
            product("times_transition", full[:, :nx], transition, adds=False),
            product("square_of", transition, full, adds=bool(curved), lower=True),
            product("eliminate", gains, gains, adds=True, lower=True),
        ]
        program.arrays |= {
            "transition": (horizon, nx, width),
            "cost_to_go": (horizon + 1, nx, width),
            "gradient_to_go": (horizon + 1, nx),
            "gain": (horizon, nz - nx, width),
            "per_pivot": (horizon, nz - nx),
            "product": (nx, width),
            "square": (nz, width),
            "factored_weight": (max((row.end for row in model.rows), default=1),),
        }

    def _min_pivot(self, pivots: Sequence[Expr]) -> Assignments:
        return {"w->min_pivot": ca.fmin(reduce(ca.fmin, pivots), self.program.graph.read("w->min_pivot"))}

    def _first_step(self, hessian: Expr, gradient: Expr) -> Assignments:
        """The step of the first state, which is zero but for its free entries."""
        model, program = self.model, self.program
        free, step = list(model.problem.free_bounds), ca.SX.zeros(self.nx)
        if not free:
            return assign("dz", step)
        jacobian, weights = model.first_jacobian, ca.diag(program.by_limit("weight", model.first_rows, signed=False))
        reduced = minimise_over(
            range(len(free)),
            (hessian + jacobian.T @ weights @ jacobian)[free, free],
            (gradient + jacobian.T @ program.by_limit("target", model.first_rows))[free],
        )
        step[free] = reduced.gain[:, -1]
        return assign("dz", step) | _row_steps(model.first_rows, jacobian @ step) | self._min_pivot(reduced.pivots)

    def _other_steps(self, stage: Stage) -> Assignments:
        step = self.program.vector("dz", stage.size)
        slope = ca.dot(self.program.vector("gradient", stage.size), step)
        return _row_steps(stage.rows, stage.jacobian @ step) | {"w->by_stage[k]": slope}
