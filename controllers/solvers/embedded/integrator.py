"""The kernels under evocp_integrator.h, which loops over a flow's stages, substeps and points.

Only the rates and their derivatives at one point are written out, so the code grows as the rates do.
"""

import casadi as ca
import numpy as np

from evcosim.controllers.solvers.embedded.graph import Varies
from evcosim.controllers.solvers.embedded.products import Mask, Product, even, mask_of, pattern_of, product
from evcosim.controllers.solvers.embedded.program import Assignments, Program, StageLoop, Store, assign, entries, mirror
from evcosim.controllers.solvers.flows import Flow
from evcosim.controllers.solvers.problem import Problem, column
from evcosim.fmus.variables import Expr

MAX_UNROLLED = 9000
"""The operations, as `_unrolled_size` counts them, up to which a scheme is faster unrolled."""

MAX_DRIFT = 0.25
"""How far the scaled iterate may move before a looped scheme is differentiated again."""


def _unrolled_size(flow: Flow, problem: Problem, exact_hessian: bool) -> int:
    """About the operations that the flow's derivatives would take, were it unrolled."""
    z = ca.vertcat(problem.x, problem.u)
    operations = ca.Function("rates", [z, problem.p, problem.q], [flow.increments]).n_instructions()
    directions = sum(ca.which_depends(flow.increments, z, 1, False))
    return operations * flow.substeps * len(flow.scheme.b) * (1 + directions) * (5 if exact_hessian else 1)


def flow_to_loop(problem: Problem, exact_hessian: bool) -> Flow | None:
    """The flow that gains most by it, if any does. An implicit one always does."""
    ranks = [(flow.scheme.is_implicit, _unrolled_size(flow, problem, exact_hessian)) for flow in problem.flows]
    if not ranks or max(ranks) <= (False, MAX_UNROLLED):
        return None
    return problem.flows[ranks.index(max(ranks))]


def _reach(step: Mask, hops: int) -> Mask:
    """Which unknown can change which, in so many evaluations of the rates."""
    reach = np.eye(len(step), dtype=bool)
    for _ in range(min(hops, len(step))):
        reach |= step @ reach
    return reach


class Integrator:
    """`transition` and `curvature` are the flow's Jacobian and its share of the Hessian, as other kernels read them."""

    def __init__(self, program: Program, problem: Problem, flow: Flow, exact_hessian: bool) -> None:
        self.program, self.flow, self.scheme, self.max_drift = program, flow, flow.scheme, MAX_DRIFT
        z = ca.vertcat(problem.x, problem.u)
        self.nz, self.size, self.points = z.numel(), flow.states.numel(), len(flow.scheme.b)
        position = {symbol.element_hash(): i for i, symbol in enumerate(z.nonzeros())}
        self.states = [position[symbol.element_hash()] for symbol in flow.states.nonzeros()]
        self.held = [i for i in range(self.nz) if i not in self.states]

        graph, point = program.graph, ca.SX(z)
        point[self.states] = program.vector("at", self.size, "p")
        increments = ca.cse(ca.substitute(flow.increments, flow.states, point[self.states]))
        jacobian = ca.sparsify(ca.jacobian(increments, point))
        weights = program.vector("stage_adjoint", self.size, "p")
        hessian = ca.hessian(ca.dot(weights, increments), point)[0] if exact_hessian else ca.SX(self.nz, self.nz)
        self._jacobian_store, self._hessian_store = (
            Store(graph, "w->rate_jacobian[{}][p]"),
            Store(graph, "w->rate_hessian[{}][p]"),
        )
        self._jacobian, self._hessian = (
            self._jacobian_store.keep(jacobian),
            mirror(self._hessian_store.keep(ca.tril(hessian))),
        )
        self.curved = sorted(set(self._hessian.sparsity().row()))
        """The unknowns in which the rates are not linear."""
        self._direct = int(flow.substeps == 1 and not flow.scheme.a[0][0])
        """1 if the first point is always the stage's own state: its Hessian is then added as it is."""
        self._find_patterns(problem.x.numel())
        self._define_points(increments, jacobian)
        self._define_adjoint()
        self._define_tangents()
        program.parts.append("evocp_integrator.h")
        program.arrays |= self._arrays(problem)

    def _find_patterns(self, nx: int) -> None:
        step = np.zeros((self.nz, self.nz), bool)
        step[self.states] = mask_of(self._jacobian.sparsity())
        reach = _reach(step, self.nz if self.scheme.is_implicit else self.points * self.flow.substeps)
        self._coupling = pattern_of(reach[np.ix_(self.states, self.states)])
        self.first_column = int(step.any(axis=0).argmax()) // 2 * 2
        rows = reach[:nx] & np.isin(np.arange(nx), self.states)[:, None]
        self.transition = self.program.matrix("w->transition[k]", pattern_of(rows))
        for i in self.states:
            if not step[:, i].any():
                self.transition[i, i] = 1
        hessian_tangent = mask_of(self._hessian.sparsity()) @ reach
        self.curvature = mirror(self.program.matrix("w->curvature[k]", pattern_of(np.tril(reach.T @ hessian_tangent))))
        left, right = (
            np.repeat(mask[self.curved], self.points - self._direct, axis=0) for mask in (reach, hessian_tangent)
        )
        self.products: list[Product] = [
            product("add_curvature", left, right, adds=True, lower=True, first=self.first_column)
        ]

    def _define_points(self, increments: Expr, jacobian: Expr) -> None:
        """Roots, quotients and library calls are kept with each point, so that the derivatives need none."""
        program, graph = self.program, self.program.graph
        values = {f"w->increment[p][{i}]": node for i, node in enumerate(graph.add(ca.vertsplit(increments)))}
        derivatives = graph.add([*self._jacobian_store.assignments.values(), *self._hessian_store.assignments.values()])
        costly = [
            n for n in graph.ancestors(derivatives) if graph.is_costly(n) and graph.varies[n] == Varies.BY_ITERATION
        ]
        weights = set(graph.add(ca.vertsplit(program.vector("stage_adjoint", self.size, "p"))))
        costly = [node for node in costly if weights.isdisjoint(graph.ancestors([node]))]
        self._kept = kept = {node: f"w->at[{self.size + i}][p]" for i, node in enumerate(costly)}
        values |= {place: node for node, place in kept.items()}
        program.define(
            "increments, int k, int p", "The rates at a point", (StageLoop.ONCE, graph.body_of_nodes(values))
        )
        program.define(
            "rate_jacobians, int k",
            "Their Jacobian at each point",
            (StageLoop.POINTS, graph.body(self._jacobian_store.assignments, kept)),
        )
        program.define(
            "rate_hessians, int k",
            "The Hessian of stage_adjoint' * increments at each point",
            (StageLoop.POINTS, graph.body(self._hessian_store.assignments, kept)),
        )
        own = entries("w->inverse[p]", jacobian[:, self.states]) if self.scheme.is_implicit else {}
        program.define(
            "state_jacobian, int k, int p",
            "For an implicit point: the Jacobian by the flow's own states",
            (StageLoop.ONCE, graph.body(own, kept)),
        )

    def _at(self, p: int) -> tuple[Expr, Expr, Expr]:
        """The Jacobian by the flow's states and by the rest, and the inverse of an implicit point's Newton matrix."""
        jacobian = self._jacobian_store.seen_at(self._jacobian, f"w->rate_jacobian[{{}}][{p}]")
        inverse = self.program.matrix(f"w->inverse[{p}]", self._coupling) if self.scheme.a[p][p] else None
        return jacobian[:, self.states], jacobian[:, self.held], inverse

    def _define_adjoint(self) -> None:
        a, b = self.scheme.a, self.scheme.b
        adjoint = column([self.program.graph.read(f"w->adjoint[{i}]") for i in range(self.nz)])
        after, before = adjoint[self.states], ca.SX(adjoint)
        by_point: dict[int, Expr] = {}
        stage_adjoints: Assignments = {}
        for p in reversed(range(self.points)):
            own, held, inverse = self._at(p)
            direct = b[p] * after + sum(a[later][p] * value for later, value in by_point.items())
            stage_adjoint = direct if inverse is None else inverse.T @ direct
            by_point[p] = own.T @ stage_adjoint if inverse is None else (stage_adjoint - direct) / a[p][p]
            before[self.states] += by_point[p]
            before[self.held] += held.T @ stage_adjoint
            stage_adjoints |= assign("stage_adjoint", stage_adjoint, str(p)) if self.curved else {}
        moved = {f"w->adjoint[{i}]": before[i] for i in range(self.nz)}
        self.program.define("step_adjoint, int k", "One substep back", (StageLoop.ONCE, stage_adjoints | moved))

    def _define_tangents(self) -> None:
        tangent = self.program.vector("tangent", self.nz, "j")
        start, others = tangent[self.states], tangent[self.held]
        increments: list[Expr] = []
        code: Assignments = {}
        for p, row in enumerate(self.scheme.a):
            own, held, inverse = self._at(p)
            base = start + sum(share * increment for share, increment in zip(row, increments, strict=False))
            point = ca.SX(tangent)
            point[self.states] = base if inverse is None else inverse @ (base + row[p] * (held @ others))
            increments.append(own @ base + held @ others if inverse is None else (point[self.states] - base) / row[p])
            if p < self._direct:
                continue
            hessian_tangent = self._hessian_store.seen_at(self._hessian, f"w->rate_hessian[{{}}][{p}]") @ point
            for term, i in enumerate(self.curved):
                line = term * (self.points - self._direct) + p - self._direct
                code |= {f"w->point_tangent[{line}][j]": point[i], f"w->hessian_tangent[{line}][j]": hessian_tangent[i]}
        end = start + sum(share * increment for share, increment in zip(self.scheme.b, increments, strict=True))
        code |= {f"w->tangent[{i}][j]": end[row] for row, i in enumerate(self.states)}
        first = entries(
            "w->curvature[k]", self._hessian_store.seen_at(ca.tril(self._hessian), "w->rate_hessian[{}][0]")
        )
        self.program.define(
            "step_tangents, int k",
            "One substep on, and the two factors of its curvature",
            (
                StageLoop.COLUMNS,
                self.program.graph.loop_body(code, steady=("w->rate_jacobian[", "w->rate_hessian[", "w->inverse[")),
            ),
            (StageLoop.ONCE, first if self._direct else {}),
        )

    def _arrays(self, problem: Problem) -> dict[str, tuple[int, ...]]:
        horizon, substeps, size, points, nz = problem.horizon, self.flow.substeps, self.size, self.points, self.nz
        width, kept, terms = even(nz), size + len(self._kept), max(1, (points - self._direct) * len(self.curved))
        return {
            "rate_jacobian": (len(self._jacobian_store), points),
            "rate_hessian": (len(self._hessian_store), points),
            "inverse": (points, size, size) if self.scheme.is_implicit else (1, 1, 1),
            "at": (kept, points),
            "increment": (points, size),
            "stage_adjoint": (size, points),
            "stage_adjoints": (substeps if self.curved else 1, size, points),
            "adjoint": (nz,),
            "tangent": (nz, width),
            "point_tangent": (terms, width),
            "hessian_tangent": (terms, width),
            "tape": (horizon, substeps, kept, points),
            "next": (size, horizon),
            "pulled_back": (nz, horizon),
            "transition": (horizon, problem.x.numel(), width),
            "curvature": (horizon if self.curved else 1, nz, width),
        }
