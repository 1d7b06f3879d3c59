"""What a plan means in its problem's own terms: its time axis, named values, cost by term and active constraints."""

from collections.abc import Callable, Mapping
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from evcosim.controllers.plan_history import ConstraintPath, PlanHistory
from evcosim.controllers.solvers.evaluation import Evaluation
from evcosim.controllers.solvers.multipliers import estimate_multipliers
from evcosim.controllers.solvers.ocp import STAGE_DURATION, Ocp
from evcosim.controllers.solvers.terms import Soft, Terms, column
from evcosim.fmus.codegen.cache import digest
from evcosim.fmus.routine import Vector
from evcosim.fmus.variables import Expr

_AT_BOUND = 1e-3
"""The scaled distance within which a constraint counts as at its bound. A barrier keeps a solution just inside."""


def _terms(terms: Terms, kind: str) -> dict[str, Expr]:
    named = [(terms.cost_names.get(i, f"{kind} cost {i + 1}"), cost) for i, cost in enumerate(terms.costs)]
    for i, (residual, weight) in enumerate(terms.squares):
        named.append((terms.square_names.get(i, f"{kind} residual {i + 1}"), weight * residual**2))
    return {name: sum(cost for other, cost in named if other == name) for name, _ in named}


def _by_element(name: str, value: ca.SX) -> dict[str, Expr]:
    return {name: value} if value.numel() == 1 else {f"{name}[{i + 1}]": x for i, x in enumerate(value.nonzeros())}


class Analysis:
    """Of a problem that has its scales. `step` is a stage's length where the problem does not give one."""

    def __init__(self, ocp: Ocp, step: float) -> None:
        self.ocp, self.evaluation = ocp, Evaluation(ocp, {})
        evaluation, z = self.evaluation, self.evaluation.z
        written = {key: x for name, value in ocp.expressions.items() for key, x in _by_element(name, value).items()}
        integrated = ocp.flows[0].substep * ocp.flows[0].substeps if ocp.flows else step
        self._duration = ca.SX(written.pop(STAGE_DURATION, integrated))
        written = {unknown.name: unknown.symbol for unknown in evaluation.unknowns} | written
        self._shown = {name: ocp.stage.prepare(value) for name, value in written.items()}
        self._costs = [_terms(ocp.stage, "stage"), _terms(ocp.terminal, "terminal")]
        self.units = {name: self._unit(name) for name in written}

        names = {value.element_hash(): name for name, value in reversed(written.items())}
        bounds = zip(evaluation.unknowns, evaluation.bounds, strict=True)
        rows = [(f"{u.name}_bounds", u.name, row) for u, row in bounds if u.lower is not None or u.upper is not None]
        for row in evaluation.constraints:
            source = row.constraint.source
            rows.append((row.constraint.name or row.constraint.label, names.get(source.element_hash(), ""), row))
        self._rows = [row for *_, row in rows]
        self._bounded: dict[str, str] = {}
        """For each row by its name, the trajectory that it bounds."""
        for name, of, _ in rows:
            candidates = (name, *(f"{name} ({count})" for count in range(2, len(rows) + 1)))
            self._bounded[next(each for each in candidates if each not in self._bounded)] = of
        self._scales = np.array([unknown.scale for unknown in evaluation.unknowns])
        self._row_scales = np.array([row.constraint.scale for row in self._rows], float)
        self._is_soft = np.array([row.constraint.soft is not None for row in self._rows], bool)
        self._is_per_stage = [ca.depends_on(value, z[evaluation.nx :]) for value in self._shown.values()]

    def _unit(self, name: str) -> str:
        return (self.ocp.descriptions.get(name) or self.ocp.descriptions.get(name.rpartition("[")[0], ("", "")))[0]

    @property
    def values_per_plan(self) -> int:
        per_node = 1 + len(self._shown) + len(self.ocp.stage_names) + 4 * len(self._rows)
        return (self.ocp.horizon + 1) * per_node + len(self.evaluation.names)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the problem's equations, and not with the values of its parameters."""
        parts = [self.evaluation.dynamics, *self._cost_values(), *self._row_values()]
        return digest(self.ocp.horizon, self._function(parts).serialize())

    def _function(self, exprs: list[Expr]) -> ca.Function:
        dense = [ca.densify(ca.vec(ca.SX(expr).T)) for expr in exprs]
        return ca.Function("values", [self.evaluation.z, self.evaluation.symbols], dense)

    def _along(self, exprs: list[Expr]) -> Callable[[Vector, Vector], list[Vector]]:
        """(z, data) at every node -> each expression's entries at every node. A call reuses the arrays of the last."""
        function, nodes = self._function(exprs), self.ocp.horizon + 1
        arguments = [np.zeros((nodes, function.nnz_in(i))) for i in range(2)]
        results = [np.zeros((nodes, function.nnz_out(i))) for i in range(len(exprs))]
        binding, run = function.map(nodes).buffer()
        for bind, arrays in ((binding.set_arg, arguments), (binding.set_res, results)):
            for i, array in enumerate(arrays):
                if array.size:
                    bind(i, array.ravel().data)

        def evaluate(z: Vector, data: Vector, binding: object = binding) -> list[Vector]:  # `run` needs it alive
            arguments[0][:], arguments[1][:] = z, data
            run()
            return results

        return evaluate

    def _cost_values(self) -> list[Expr]:
        return [column(list(costs.values())) for costs in self._costs]

    def _row_values(self) -> list[Expr]:
        """The values, the lower and the upper bounds, and the linear and quadratic prices of a violation."""
        prices = [row.constraint.soft or Soft() for row in self._rows]
        return [
            column([row.constraint.value for row in self._rows]),
            *(column([row.ends[side] for row in self._rows]) for side in (0, 1)),
            column([price.linear for price in prices]),
            column([price.quadratic for price in prices]),
        ]

    @cached_property
    def _values(self) -> Callable[[Vector, Vector], list[Vector]]:
        shown = [self.ocp.stage.prepare(self._duration), column(list(self._shown.values()))]
        return self._along([*shown, self.evaluation.dynamics, *self._cost_values(), *self._row_values()])

    @cached_property
    def _derivatives(self) -> Callable[[Vector, Vector], list[Vector]]:
        value, lower, upper, *_ = self._row_values()
        parts = [self.evaluation.dynamics, *map(ca.sum1, self._cost_values()), lower - value, value - upper]
        return self._along([ca.jacobian(part, self.evaluation.z) for part in parts])

    def data(self, arguments: Mapping[str, Vector], index: int) -> Vector:
        """A row for each node, with the values that are no unknowns."""
        data = self.evaluation.data.copy()
        for i, name in enumerate(self.evaluation.names):
            if name in arguments:
                data[:, i] = arguments[name][index]
        return data

    def _applies(self, n: int) -> NDArray[np.bool_]:
        """For each node and row, in a plan of n stages."""
        applies, horizon = np.zeros((self.ocp.horizon + 1, len(self._rows)), bool), self.ocp.horizon
        for i, row in enumerate(self._rows):
            start, stop = row.stages.start, row.stages.stop
            if start == horizon:
                start = n
            applies[start : stop if stop < horizon else stop - horizon + n, i] = True
        return applies

    def cost_and_violation(self, z: Vector, data: Vector, n: int) -> tuple[float, float]:
        """Of an iterate: its cost, and its largest scaled violation of the dynamics or of a hard constraint."""
        _, _, following, stage, terminal, value, lower, upper, linear, quadratic = self._values(z, data)
        excess = np.where(self._applies(n), np.maximum(np.maximum(lower - value, value - upper), 0), 0)
        cost = (
            stage[:n].sum() + terminal[n].sum() + (excess * (linear + quadratic * excess / 2))[:, self._is_soft].sum()
        )
        defects = np.abs(following[:n] - z[1 : n + 1, : self.evaluation.nx]) / self._scales[: self.evaluation.nx]
        return float(cost), float((excess / self._row_scales)[:, ~self._is_soft].max(initial=defects.max()))

    def history(
        self, time: Vector, outcome: Mapping[str, Vector], paths: Vector, arguments: Mapping[str, Vector]
    ) -> PlanHistory:
        """`paths` has z at every node of every solve, and `outcome` each one's status, iterations and cost.

        `arguments` holds at least `stages` and `tolerance`.
        """
        count, nodes = paths.shape[:2]
        stages = np.clip(np.nan_to_num(np.rint(arguments["stages"])), 1, nodes - 1)
        times, shown = np.full((count, nodes), np.nan), np.full((len(self._shown), count, nodes), np.nan)
        rows = np.full((4, len(self._rows), count, nodes), np.nan)
        active = np.zeros(rows.shape[1:], bool)
        penalties = [f"{name}_penalty" for name, soft in zip(self._bounded, self._is_soft, strict=True) if soft]
        terms = [*self._costs[0], *self._costs[1], *penalties]
        costs = np.zeros((count, len(terms)))
        with np.errstate(all="ignore"):
            for i, n in enumerate(stages.astype(int).tolist()):
                data, applies = self.data(arguments, i), self._applies(n)
                duration, named, _, stage, terminal, value, lower, upper, linear, quadratic = self._values(
                    paths[i], data
                )
                times[i, : n + 1] = time[i] + np.concatenate([[0], np.cumsum(duration[:n])])
                shown[:, i, : n + 1] = named[: n + 1].T
                shown[self._is_per_stage, i, n] = np.nan
                beyond = np.where(applies, [lower - value, value - upper], -np.inf)
                excess = np.maximum(beyond.max(axis=0), 0)
                paid = (excess * (linear + quadratic * excess / 2)).sum(axis=0, where=applies)
                costs[i] = np.concatenate([stage[:n].sum(axis=0), terminal[n], paid[self._is_soft]])

                beyond /= self._row_scales
                multipliers = np.full(value.shape, np.nan)
                binds = beyond.max(axis=0) > -_AT_BOUND
                if outcome["status"][i] == 0:
                    multipliers = self._multipliers(paths[i], data, n, beyond, linear + quadratic * excess)
                    binds &= ~(multipliers * self._row_scales / self.ocp.cost_scale <= arguments["tolerance"][i])
                active[:, i] = (binds | (beyond.max(axis=0) > _AT_BOUND)).T
                rows[:, :, i] = np.where(applies, [value, lower, upper, multipliers], np.nan).transpose(0, 2, 1)
        return PlanHistory(
            time=time,
            status=outcome["status"],
            iterations=outcome["iterations"],
            cost=outcome.get("cost", costs.sum(axis=1)),
            stages=stages,
            times=times,
            trajectories={
                name: values[:, :-1] if is_per_stage else values
                for name, values, is_per_stage in zip(self._shown, shown, self._is_per_stage, strict=True)
            },
            costs={name: costs[:, np.equal(terms, name)].sum(axis=1) for name in terms},
            constraints={
                name: ConstraintPath(
                    value=rows[0, i],
                    lower=rows[1, i],
                    upper=rows[2, i],
                    multiplier=rows[3, i],
                    active=active[i],
                    unit=self._rows[i].constraint.unit or self.units.get(of, ""),
                    soft=bool(self._is_soft[i]),
                    of=of,
                )
                for i, (name, of) in enumerate(self._bounded.items())
            },
            arguments=dict(arguments),
            units=self.units,
        )

    def _multipliers(self, z: Vector, data: Vector, n: int, beyond: Vector, prices: Vector) -> Vector:
        """By node and row. `beyond` is how far each is past its lower and its upper bound, scaled."""
        # A soft constraint that is clearly violated pulls with the marginal price of its violation.
        violated = (beyond > _AT_BOUND) & self._is_soft
        multipliers = np.where(violated.any(axis=0), prices, 0.0)
        sides, nodes, rows = np.nonzero((beyond > -_AT_BOUND) & ~violated)
        if not len(rows):
            return multipliers
        nx, scales = self.evaluation.nx, self._scales
        transitions, stage, terminal, *outward = self._derivatives(z, data)
        normals = np.reshape(outward, (*beyond.shape, len(scales))) * scales
        pulls = (normals * prices[..., None]).sum(axis=(0, 2), where=violated[..., None])
        gradient = (np.vstack([stage[:n], terminal[n]]) * scales + pulls[: n + 1]) / self.ocp.cost_scale
        decided = np.ones(gradient.shape, bool)
        decided[0, :nx], decided[n, nx:] = [state.free for state in self.ocp.states], False
        parts = (
            np.where(decided, gradient, 0),
            transitions[:n].reshape(n, nx, -1) * scales / scales[:nx, None],
            normals[sides, nodes, rows],
        )
        if not all(np.isfinite(part).all() for part in parts):
            return np.full_like(multipliers, np.nan)
        found = estimate_multipliers(parts[0], parts[1], decided, nodes, parts[2]) * self.ocp.cost_scale
        # Where both bounds coincide, what one side pulls more than the other counts.
        net = np.zeros_like(multipliers)
        np.add.at(net, (nodes, rows), np.where(sides, found, -found))
        return multipliers + np.abs(net)
