"""Why a solve failed, in the terms in which the problem was written."""

import math
from collections.abc import Iterator, Mapping, Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from evcosim.controllers.solvers.evaluation import Evaluation, Row
from evcosim.controllers.solvers.frozen import IMPLICIT_STEP, is_frozen
from evcosim.controllers.solvers.interface import Method
from evcosim.controllers.solvers.ocp import Ocp
from evcosim.controllers.solvers.terms import brief, column
from evcosim.fmus.controller import Status
from evcosim.fmus.routine import Vector
from evcosim.fmus.variables import Expr

_HEADINGS = {
    Status.ITERATION_LIMIT: "reached the iteration limit",
    Status.INFEASIBLE: "found no plan that keeps all constraints",
    Status.NON_FINITE: "met a value that is not finite",
}
_MAX_NAMED = 3
_RK4_STABILITY_LIMIT = 2.5
"""RK4 is stable for every decaying mode whose rate, times the step, is no larger than this."""


def explain(
    ocp: Ocp,
    values: Mapping[str, ArrayLike],
    trajectories: Mapping[str, Vector],
    status: Status,
    stages: int,
    tolerance: float,
    method: Method,
    converge: bool,
) -> str:
    """`ocp` has its scales, and `trajectories` are what the solver returned for `values`."""
    with np.errstate(all="ignore"):
        evaluation = Evaluation(ocp, values, stages)
        columns = [trajectories[unknown.name] for unknown in evaluation.unknowns]
        returned = np.array([c[np.minimum(np.arange(stages + 1), len(c) - 1)] for c in columns]).T
        causes = _bad_values(evaluation) or _crossed_bounds(evaluation, returned)
        if not causes:
            guessed = evaluation.cold_start()
            paths = {"the guess": guessed, "the last iterate": returned}
            causes = _instabilities(evaluation, guessed) or _instabilities(evaluation, returned)
            if not causes:
                causes = [cause for where, path in paths.items() for cause in _non_finite(evaluation, path, where)][:1]
            is_unexplained = not causes
            if is_unexplained or status == Status.INFEASIBLE:
                causes += _violations(evaluation, returned, tolerance)
            if status == Status.ITERATION_LIMIT:
                causes += _nonsmooth_terms(evaluation)
            if is_unexplained:
                causes += _hessian_faults(method, converge, status)
    causes = causes or ["no single cause shows; try a guess nearer to the solution, or more iterations"]
    return f"problem '{ocp.name}' {_HEADINGS[status]}: " + "; ".join(causes)


def instabilities(ocp: Ocp, values: Mapping[str, ArrayLike]) -> list[str]:
    """Of the explicit integrator, at the first state."""
    with np.errstate(all="ignore"):
        evaluation = Evaluation(ocp, values, 1)
        return _instabilities(evaluation, evaluation.cold_start(at_rest=True))


def _hessian_faults(method: Method, converge: bool, status: Status) -> list[str]:
    if method.solver == "ipopt" or status == Status.INFEASIBLE:
        return []
    if method.hessian == "exact" and not converge:
        return [
            "real-time iteration with the exact Hessian can meet a subproblem that is not convex and has no minimum: "
            'try Method(hessian="gauss-newton"), or converge=1'
        ]
    if method.hessian == "gauss-newton" and converge and status == Status.ITERATION_LIMIT:
        return [
            "Gauss-Newton can stall where residuals are large, or the curvature of dynamics or constraints matters: "
            'try Method(hessian="exact")'
        ]
    return []


def _bad_values(evaluation: Evaluation) -> list[str]:
    """An infinite value may be meant as no bound, so it is a cause only if nothing uses it so."""
    states = evaluation.ocp.states
    causes = [
        f"the first value of '{state.name}' is {value}"
        for state, value in zip(states, evaluation.initial, strict=True)
        if not (state.free or math.isfinite(value))
    ]
    for name, numbers in zip(evaluation.names, evaluation.data.T, strict=True):
        if (bad := np.flatnonzero(~np.isfinite(numbers))).size:
            where = f" at stage {bad[0]}" if name in evaluation.ocp.stage_names else ""
            causes.append(f"'{name}' is {numbers[bad[0]]}{where}")
    return causes[:_MAX_NAMED]


def _row_values(evaluation: Evaluation, rows: Sequence[Row], path: Vector) -> list[Vector]:
    """The values, the lower ends and the upper ends, with a column for each row."""
    parts = [[row.constraint.value for row in rows], *([row.ends[side] for row in rows] for side in (0, 1))]
    return [result[..., 0] for result in evaluation.function(*map(column, parts))(path)]


def _crossed_bounds(evaluation: Evaluation, path: Vector) -> list[str]:
    rows = [row for row in (*evaluation.bounds, *evaluation.constraints) if row.constraint.soft is None]
    _, lower, upper = _row_values(evaluation, rows, path)
    causes = []
    for i, row in enumerate(rows):
        if ca.depends_on(column(row.ends), evaluation.z):
            continue
        for k in np.arange(len(path))[row.stages][(lower[:, i] > upper[:, i])[row.stages]][:1]:
            ends = f"the lower bound {lower[k, i]:.6g} is above the upper bound {upper[k, i]:.6g}"
            causes.append(f"in {row.constraint.label}, {ends} at stage {k}")
    return causes[:_MAX_NAMED]


def _instabilities(evaluation: Evaluation, path: Vector) -> list[str]:
    causes = []
    for flow in (flow for flow in evaluation.ocp.flows if not flow.scheme.is_implicit):
        jacobians, steps = evaluation.function(ca.jacobian(flow.increments, flow.states), flow.substep)(path[:-1])
        for k in np.flatnonzero(np.isfinite(jacobians).all(axis=(1, 2))):
            rates, shapes = np.linalg.eig(jacobians[k])
            growth = np.abs(1 + rates + rates**2 / 2 + rates**3 / 6 + rates**4 / 24)
            excess = np.where(rates.real < 0.1 * np.abs(rates), growth / np.maximum(1, np.abs(np.exp(rates))), 0)
            if not excess.max() > 1.001:
                continue
            mode, step = excess.argmax(), abs(steps[k, 0, 0])
            # Each state's part in the mode, which does not depend on the units.
            state = flow.states[int(np.abs(shapes[:, mode] * np.linalg.pinv(shapes)[mode]).argmax())]
            causes.append(
                f"the integrator is unstable at stage {k}: '{state}' has a time constant of "
                f"{step / abs(rates[mode]):.3g}, and RK4 takes steps of {step:.3g}. Integrate with implicit=True, "
                f"or with substeps={math.ceil(flow.substeps * abs(rates[mode]) / _RK4_STABILITY_LIMIT)}"
            )
            break
    return causes


def _expressions(evaluation: Evaluation) -> Iterator[tuple[str, Expr, slice]]:
    """Each with its name and its stages, those first that others are computed from."""
    ocp, n = evaluation.ocp, evaluation.n
    for row in evaluation.bounds:
        ends = [end for end in (row.constraint.lower, row.constraint.upper) if end is not None]
        yield from ((row.constraint.label, end, row.stages) for end in ends)
    for flow in ocp.flows:
        pairs = zip(flow.states.nonzeros(), flow.increments.nonzeros(), strict=True)
        yield from ((f"the rate of '{state}'", increment, slice(0, n)) for state, increment in pairs)
    for name, value in ocp.transitions.items():
        yield f"the next value of '{name}'", value, slice(0, n)
    for kind, terms, stages in (("stage", ocp.stage, slice(0, n)), ("terminal", ocp.terminal, slice(n, n + 1))):
        squares = [residual * weight for residual, weight in terms.squares]
        for what, values, names in (("cost", terms.costs, terms.cost_names), ("residual", squares, terms.square_names)):
            for i, value in enumerate(values):
                yield f"the {kind} cost '{names[i]}'" if i in names else f"{kind} {what} {i + 1}", value, stages
    for row in evaluation.constraints:
        parts = (row.constraint.value, row.constraint.lower, row.constraint.upper)
        yield from ((row.constraint.label, part, row.stages) for part in parts if part is not None)
    for name, value in ocp.guesses.items():
        yield f"the guess of '{name}'", value, slice(0, n)


def _non_finite(evaluation: Evaluation, path: Vector, where: str) -> list[str]:
    """The first expression along the path whose value is not finite, or else whose slope or curvature is not."""
    labels, exprs, spans = zip(*_expressions(evaluation), strict=True)
    holds = np.zeros((len(path), len(exprs)), bool)
    for i, span in enumerate(spans):
        holds[span, i] = True
    values = column(exprs)
    for what in ("", "the slope of ", "the curvature of "):
        bad = holds & ~np.isfinite(evaluation.function(values)(path)[0][..., 0])
        for k, i in np.argwhere(bad)[:1].tolist():
            numbers = np.concatenate([path[k], evaluation.data[k]])
            origin = _origin(evaluation, ca.SX(exprs[i]), numbers, slope=bool(what))
            return [f"{what}{labels[i]} is not finite at stage {k} of {where}{origin}"]
        values = ca.densify(ca.jtimes(values, evaluation.z, ca.SX.ones(evaluation.z.numel())))
    return []


def _origin(evaluation: Evaluation, expr: ca.SX, numbers: Vector, *, slope: bool) -> str:
    """The operation that first goes wrong, and the values that it depends on."""
    symbols = ca.vertcat(evaluation.z, evaluation.symbols)
    function = ca.Function("expression", [symbols], [expr])
    nodes = [node for node in function.instructions_sx().nonzeros() if not node.is_constant()]
    # A call has no value but in its results.
    nodes = [part for node in nodes for part in (_results(node) if node.is_call() else [node])]
    values, ones = column(nodes), ca.SX.ones(evaluation.z.numel())
    for _ in range(3 if slope else 1):
        results = ca.Function("nodes", [symbols], [values])(numbers).full().ravel()
        for i in np.flatnonzero(~np.isfinite(results))[:1].tolist():
            node = nodes[i]
            used = {symbol.element_hash() for symbol in ca.symvar(node)}
            pairs = [(s, v) for s, v in zip(symbols.nonzeros(), numbers, strict=True) if s.element_hash() in used]
            inputs = ", ".join(f"{symbol} = {value:.6g}" for symbol, value in pairs[:6])
            if len(pairs) > 6:
                inputs += ", ..."
            return f": {_operation(node, symbols, numbers)}" + (f", where {inputs}" if inputs else "")
        values = ca.densify(ca.jtimes(values, evaluation.z, ones))
    return ""


def _results(call: ca.SX) -> list[ca.SX]:
    return [call.get_output(i) for i in range(call.which_function().nnz_out())]


def _operation(node: ca.SX, symbols: ca.SX, numbers: Vector) -> str:
    if node.is_output():
        called = node.dep(0).which_function()
        if is_frozen(called) and IMPLICIT_STEP in called.name():
            return "the implicit integrator finds no solution, so check the rates there or take more substeps"
        return f"it comes from {called.name()}()"
    operands = ca.Function("operands", [symbols], [column([node.dep(i) for i in range(node.n_dep())])])(numbers)
    names = [ca.SX.sym(f"{value:.6g}") for value in operands.full().ravel()]
    numeric = (ca.SX.unary if len(names) == 1 else ca.SX.binary)(node.op(), *names) if names else node
    text = brief(node)
    return f"it takes {numeric}" if text == "an expression" else f"{text} is {numeric}"


def _violations(evaluation: Evaluation, path: Vector, tolerance: float) -> list[str]:
    """On the path that the returned controls give, since a solver may have stopped with gaps in its own."""
    simulated, advance = path.copy(), evaluation.function(evaluation.dynamics)
    for k in range(evaluation.n):
        simulated[k + 1, : evaluation.nx] = advance(simulated[k : k + 1], k)[0].ravel()
    scales = np.array([unknown.scale for unknown in evaluation.unknowns])
    path = simulated if (np.abs(simulated - path) < 1e3 * scales).all() else path
    rows = [row for row in evaluation.constraints if row.constraint.soft is None]
    value, lower, upper = _row_values(evaluation, rows, path)
    found = []
    for i, row in enumerate(rows):
        stages = np.arange(len(path))[row.stages]
        violations = np.fmax(lower[stages, i] - value[stages, i], value[stages, i] - upper[stages, i])
        violations = violations / (row.constraint.scale or 1.0)
        broken = stages[violations > 10 * tolerance]
        if broken.size:
            k = stages[np.nanargmax(violations)]
            side, end = ("under", lower[k, i]) if value[k, i] < lower[k, i] else ("over", upper[k, i])
            amount = f"{abs(value[k, i] - end):.3g} {side} {end:.6g}"
            text = f"{row.constraint.label} is {value[k, i]:.6g} at stage {k}, {amount}"
            others = f" (it is broken at {broken.size} stages from {broken[0]} to {broken[-1]})"
            found.append((np.nanmax(violations), text + others if broken.size > 1 else text))
    return [text for _, text in sorted(found, reverse=True)[:_MAX_NAMED]]


def _nonsmooth_terms(evaluation: Evaluation) -> list[str]:
    """Where the problem is not differentiable, which can keep Newton's method from settling."""
    corners = {ca.OP_FABS: "fabs", ca.OP_FMIN: "fmin", ca.OP_FMAX: "fmax", ca.OP_SIGN: "sign"}
    for label, expr, _ in _expressions(evaluation):
        if label.startswith("the guess"):
            continue
        function = ca.Function("expression", [evaluation.z, evaluation.symbols], [ca.SX(expr)])
        for k, node in enumerate(function.instructions_sx().nonzeros()):
            name = corners.get(function.instruction_id(k))
            if name and ca.depends_on(node, evaluation.z):
                return [f"{label} uses {name}(), whose corner may keep the solver from settling: round it"]
    return []
