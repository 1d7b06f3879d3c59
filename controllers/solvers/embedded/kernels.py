"""All the C functions that depend on the problem."""

import casadi as ca

from evcosim.controllers.solvers.embedded.graph import Varies
from evcosim.controllers.solvers.embedded.model import QuadraticModel
from evcosim.controllers.solvers.embedded.program import Assignments, Code, Program, StageLoop, assign
from evcosim.controllers.solvers.embedded.riccati_codegen import RiccatiKernels
from evcosim.controllers.solvers.embedded.rows import Kind, Span
from evcosim.controllers.solvers.problem import Limit, Problem, column
from evcosim.fmus.variables import Expr


def _clip(value: Expr, limit: Limit, margin: Expr) -> Expr:
    if limit.lower is not None and limit.upper is not None:
        margin = margin * ca.fmin(limit.upper - limit.lower, 1)
    value = value if limit.lower is None else ca.fmax(value, limit.lower + margin)
    return value if limit.upper is None else ca.fmin(value, limit.upper - margin)


class Kernels:
    """What solver.c.j2 and solver.h.j2 are filled with."""

    def __init__(self, problem: Problem, *, exact_hessian: bool) -> None:
        self.problem = problem
        self.program = program = Program()
        self.model = QuadraticModel(program, problem, exact_hessian=exact_hessian)
        self.integrator, self.riccati = self.model.integrator, RiccatiKernels(self.model)
        self.products = [*(self.integrator.products if self.integrator else ()), *self.riccati.products]
        self._define_trajectories()
        penalties = [(loop, program.graph.body(code)) for loop, code in self._penalties().items()]
        once, per_stage = program.graph.preparation()
        program.define(
            "prepare",
            "What stays the same during a solve",
            (StageLoop.FIRST, once),
            (StageLoop.ALL, per_stage),
            *penalties,
        )
        self.calls, reals, self.call_integers = program.graph.calls.code()
        program.arrays |= {
            "call_reals": (reals,),
            "constant": (len(program.graph.hoisted[Varies.BY_SOLVE]),),
            "stage_constant": (len(program.graph.hoisted[Varies.BY_STAGE]), problem.horizon + 1),
        }

    def _define_trajectories(self) -> None:
        problem, program, nx = self.problem, self.program, self.model.nx

        def controls(values: Expr, margin: Expr) -> Assignments:
            clipped = [_clip(values[i], limit, margin) for i, limit in enumerate(problem.control_bounds)]
            return assign("z", column(clipped), start=nx)

        def free(values: Expr, margin: Expr) -> Assignments:
            return {f"w->z[{i}][k]": _clip(values[i], limit, margin) for i, limit in problem.free_bounds.items()}

        def advance(values: Expr) -> list[tuple[StageLoop, Code]]:
            return [self.model.if_looped("integrate(w, k);"), (StageLoop.ONCE, assign("z", values, "k + 1"))]

        unguessed = [i for i in range(nx) if ca.is_equal(problem.state_guess[i], problem.dynamics[i])]
        self.simulates_guess = len(unguessed) == nx
        guess = column([self.model.dynamics[i] if i in unguessed else problem.state_guess[i] for i in range(nx)])
        program.define("guess_free", "The guess of the free unknowns", (StageLoop.FIRST, free(problem.start_guess, 0)))
        program.define("advance, int k", "The next state", *advance(self.model.dynamics))
        program.define(
            "guess_stage, int k",
            "The guess of a stage's controls and of the next state",
            (StageLoop.ONCE, controls(problem.control_guess, 0)),
            *([(StageLoop.ONCE, "advance(w, k);")] if self.simulates_guess else advance(guess)),
        )
        margin = program.graph.read("margin")
        program.define(
            "clip, double margin",
            "Move the controls and the free unknowns this far inside their bounds",
            (StageLoop.FIRST, free(problem.x, margin)),
            (StageLoop.FORWARD, controls(problem.u, margin)),
        )

    def _penalties(self) -> dict[StageLoop, Assignments]:
        loops = {Span.BEFORE_LAST: StageLoop.FORWARD, Span.AFTER_FIRST: StageLoop.ALL, Span.LAST: StageLoop.LAST}
        penalties: dict[StageLoop, Assignments] = {}
        for row in self.model.rows:
            if row.limit.soft is not None:
                # A penalty that the user sets to zero must still leave a barrier problem with a solution.
                own = penalties.setdefault(loops[row.span], {})
                own[row.place("sigma")] = ca.fmax(row.limit.soft.quadratic, 1e-12 if row.kind == Kind.QUADRATIC else 0)
                if row.kind != Kind.QUADRATIC:  # whose rho stays zero
                    own[row.place("rho")] = ca.fmax(row.limit.soft.linear, 1e-8)
        return penalties
