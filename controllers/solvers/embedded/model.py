"""The quadratic model at the iterate: costs, rows and dynamics, in their sparsity."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca

from evcosim.controllers.solvers.embedded.graph import Varies
from evcosim.controllers.solvers.embedded.integrator import Integrator, flow_to_loop
from evcosim.controllers.solvers.embedded.program import Assignments, Code, Program, StageLoop, Store, assign, mirror
from evcosim.controllers.solvers.embedded.rows import Kind, Row, Span, rows_of, stage_index
from evcosim.controllers.solvers.problem import Cost, Problem, column
from evcosim.fmus.variables import Expr


@dataclass(frozen=True)
class Stage:
    """A stage's quadratic model in z, which is [x; u], or x at the last stage. A looped flow's share is not in it."""

    size: int
    rows: list[Row]
    linearise: Assignments
    hessian: Expr
    jacobian: Expr
    """Of the limit that each row belongs to, without the row's sign."""
    transition: Expr
    """The next state's Jacobian; it has no rows at the last stage."""
    is_linear: bool
    """Whether `jacobian` and `transition` are the same at every iterate."""


class QuadraticModel:
    def __init__(self, program: Program, problem: Problem, *, exact_hessian: bool) -> None:
        self.program, self.problem, self.exact_hessian = program, problem, exact_hessian
        self.nx, self.nz = problem.x.numel(), problem.x.numel() + problem.u.numel()
        self.rows = rows_of(problem)
        self.first_rows = [row for row in self.rows if row.span == Span.FIRST]
        graph = program.graph
        for i, symbol in enumerate(ca.vertcat(problem.x, problem.u).nonzeros()):
            graph.bind(symbol, f"w->z[{i}][k]")
        for i, symbol in enumerate(problem.p.nonzeros()):
            graph.bind(symbol, f"w->parameters[{i}]", Varies.BY_SOLVE)
        for i, symbol in enumerate(problem.q.nonzeros()):
            graph.bind(symbol, f"w->stage_parameters[{stage_index(i * (problem.horizon + 1))}]", Varies.BY_STAGE)

        flow = flow_to_loop(problem, exact_hessian)
        self.integrator = None if flow is None else Integrator(program, problem, flow, exact_hessian)
        self.max_drift = self.integrator.max_drift if self.integrator else 0.0
        self.dynamics = ca.SX(problem.dynamics)
        """The next state, with what the integrator has left for its states."""
        if self.integrator:
            self.dynamics[self.integrator.states] = program.vector("next", self.integrator.size)

        path_store, last_store = Store(graph, "w->model[{}][k]"), Store(graph, "w->last_model[{}]")
        self.path = self._stage(problem.stage_cost, Span.BEFORE_LAST, self.dynamics, path_store)
        self.last = self._stage(problem.terminal_cost, Span.LAST, ca.SX(0, 1), last_store)
        program.arrays |= {"model": (len(path_store), problem.horizon + 1), "last_model": (len(last_store),)}
        self.transition = self.path.transition + (
            self.integrator.transition if self.integrator else ca.SX(self.nx, self.nz)
        )
        """The whole of it, with a looped flow's share."""
        self.first_jacobian = ca.sparsify(ca.jacobian(column([row.limit.value for row in self.first_rows]), problem.x))

    def if_looped(self, call: str, loop: StageLoop = StageLoop.ONCE) -> tuple[StageLoop, Code]:
        """A section that calls evocp_integrator.h, if there is a looped flow."""
        return loop, call if self.integrator else ""

    def condensed(self, stage: Stage) -> tuple[Expr, Expr]:
        """The stage's Hessian and gradient, with its rows eliminated."""
        program = self.program
        weights = ca.diag(program.by_limit("weight", stage.rows, signed=False))
        shift = program.graph.read("regularisation") * ca.SX.eye(stage.size)
        return (
            stage.hessian + shift + stage.jacobian.T @ (weights @ stage.jacobian),
            program.vector("gradient", stage.size) + stage.jacobian.T @ program.by_limit("target", stage.rows),
        )

    def define(self, *afterwards: tuple[StageLoop, Code]) -> None:
        """`afterwards` are sections that follow each linearisation."""
        self.program.define(
            "linearise",
            "Values and derivatives at z",
            self.if_looped("integrate_stages(w);"),
            (StageLoop.FIRST, self._row_values(self.first_rows)),
            *self.program.staged(self.path.linearise, self.problem.horizon),
            (StageLoop.LAST, self.last.linearise),
            *afterwards,
        )
        self.program.define(
            "move_model, double alpha",
            "The same for the quadratic model, after a move of alpha * dz",
            (StageLoop.FORWARD, self._moved(self.path)),
            (StageLoop.LAST, self._moved(self.last)),
            self.if_looped("move_curvature(w, alpha);"),
        )
        self.program.define("complete_model", "The derivatives that were put off", self.if_looped("differentiate(w);"))
        self._define_stationarity()

    def _row_values(self, rows: Sequence[Row]) -> Assignments:
        relaxation = self.program.graph.read("w->bound_relaxation", Varies.BY_SOLVE)
        return {
            row.place("g"): row.sign
            * (row.limit.value - (row.bound + row.sign * relaxation * int(row.kind == Kind.BOUND)))
            for row in rows
        }

    def _stage(self, cost: Cost, span: Span, dynamics: Expr, store: Store) -> Stage:
        program = self.program
        z = self.problem.x if span == Span.LAST else ca.vertcat(self.problem.x, self.problem.u)
        rows = [row for row in self.rows if row.span in (span, Span.AFTER_FIRST)]
        values = column([row.limit.value for row in rows])
        # Each was scaled by itself. What they share would be differentiated several times, and differently.
        total, dynamics, values = ca.cse([cost.total, dynamics, values])
        if self.exact_hessian:
            costate = program.vector("costate", dynamics.numel(), "k + 1")
            lagrangian = total + ca.dot(costate, dynamics) + ca.dot(program.by_limit("lambda", rows), values)
            hessian = ca.hessian(lagrangian, z)[0]
        else:
            residual_jacobian = ca.jacobian(cost.residuals, z)
            hessian = ca.hessian(cost.general, z)[0] + residual_jacobian.T @ (
                ca.diag(2 * cost.weights) @ residual_jacobian
            )
        transition, jacobian = store.keep(ca.jacobian(dynamics, z)), store.keep(ca.jacobian(values, z))
        is_linear = not len(store)
        hessian = mirror(store.keep(ca.tril(hessian)))
        linearise = (
            assign("defect", dynamics - program.vector("z", dynamics.numel(), "k + 1"))
            | self._row_values(rows)
            | {"w->stage_cost[k]": total}
            | assign("gradient", ca.gradient(total, z))
            | store.assignments
        )
        return Stage(z.numel(), rows, linearise, hessian, jacobian, transition, is_linear)

    def _moved(self, stage: Stage) -> Assignments:
        program, alpha = self.program, self.program.graph.read("alpha")
        step, gradient = alpha * program.vector("dz", stage.size), program.vector("gradient", stage.size)
        change = stage.hessian @ step
        return (
            {"w->stage_cost[k]": program.graph.read("w->stage_cost[k]") + ca.dot(gradient + 0.5 * change, step)}
            | assign("gradient", gradient + change)
            | assign("defect", (1 - alpha) * program.vector("defect", stage.transition.size1()))
        )

    def _define_stationarity(self) -> None:
        program, free = self.program, self.problem.free_bounds

        def norm(stage: Stage, looped: Expr) -> Assignments:
            residual = (
                program.vector("gradient", stage.size)
                + stage.transition.T @ program.vector("costate", stage.transition.size1(), "k + 1")
                + stage.jacobian.T @ program.by_limit("lambda", stage.rows)
                - ca.vertcat(program.vector("costate", self.nx), ca.SX(stage.size - self.nx, 1))
            )
            return {"w->by_stage[k]": ca.norm_1(residual + looped)}

        first = program.vector("costate", self.nx) + self.first_jacobian.T @ program.by_limit("lambda", self.first_rows)
        total = sum((ca.fabs(first[i]) for i in free), program.graph.read("w->by_stage[k]"))
        program.define(
            "stationarity",
            "by_stage gets the norm of the Lagrangian's gradient",
            self.if_looped("pull_back(w);"),
            (StageLoop.FORWARD, norm(self.path, program.vector("pulled_back", self.nz) if self.integrator else 0)),
            (StageLoop.LAST, norm(self.last, 0)),
            (StageLoop.FIRST, {"w->by_stage[k]": total} if free else {}),
        )
