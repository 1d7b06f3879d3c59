"""How large a problem's unknowns, constraints and cost are.

A scale should be how far its unknown moves in a solve. The linearised problem tells that, if each constraint is
replaced by a quadratic penalty, weighted by the inverse square of its range, and added to the cost. The minimum of
that model shows where targets and disturbances move the path, and the inverse of its Hessian is the path's covariance
around there. One Riccati recursion gives both, for unstable dynamics too. docs/solver.md has the rules.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from evcosim.controllers.solvers.evaluation import Evaluation
from evcosim.controllers.solvers.ocp import is_constant
from evcosim.controllers.solvers.terms import Terms, column
from evcosim.fmus.routine import Vector

_PASSES = 3
_MAX_GROWTH = 10.0
"""Of a disturbance over the horizon. Beyond it the dynamics count as unstable."""
_INFINITY = 1e18
"""A bound at this distance stands for none, and so does a standard deviation of this size."""
_NOMINAL_INFINITIES = 10.0 ** np.arange(6, 19)
"""Bounds that people write for none."""


def _rounded(sizes: Vector) -> Vector:
    """Powers of two add no rounding error, and a small change in the typical values rarely needs another build."""
    return np.exp2(np.round(np.log2(np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0))))


@dataclass(frozen=True)
class _Linearisation:
    """The problem linearised along a path. Each array's first index is the node."""

    defect: Vector
    transition: Vector
    gradient: Vector
    hessian: Vector
    """The cost's, made convex."""
    above: Vector
    below: Vector
    """How far each row's value is above its lower end, and below its upper; infinite where it has none."""
    jacobian: Vector


def _convex(hessian: Vector) -> Vector:
    root = np.sqrt(np.abs(np.einsum("kii->ki", hessian)))
    outer = root[:, :, None] * root[:, None, :]
    values, vectors = np.linalg.eigh(np.clip(np.where(outer > 0, hessian / outer, 0), -1, 1))
    return outer * (vectors * np.abs(values)[:, None, :] @ vectors.transpose(0, 2, 1))


class Autoscaling:
    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation = evaluation
        self.n, self.nx = evaluation.n, evaluation.nx
        unknowns, z = evaluation.unknowns, evaluation.z
        evaluation.data = np.nan_to_num(evaluation.data, nan=1.0, posinf=_INFINITY**2, neginf=-(_INFINITY**2))
        evaluation.initial = np.nan_to_num(evaluation.initial, nan=0.0, posinf=0.0, neginf=0.0)
        rows = [*evaluation.bounds, *evaluation.constraints]
        self.holds = np.zeros((self.n + 1, len(rows)), bool)
        for i, row in enumerate(rows):
            self.holds[row.stages, i] = True
        above = column([row.constraint.value - row.ends[0] for row in rows])
        below = column([row.ends[1] - row.constraint.value for row in rows])
        jacobian = ca.jacobian(
            column([-below[i] if b.constraint.lower is None else above[i] for i, b in enumerate(rows)]), z
        )
        self.involved = ca.DM(jacobian.sparsity(), 1).full() > 0
        """For each row, the unknowns in it."""
        self._ends = evaluation.function(*(column([row.ends[side] for row in rows]) for side in (0, 1)))
        dynamics = evaluation.dynamics
        self._path_model = evaluation.function(dynamics, ca.jacobian(dynamics, z), above, below, jacobian)
        self._costs = [
            evaluation.function(*self._cost(terms)) for terms in (evaluation.ocp.stage, evaluation.ocp.terminal)
        ]

        self.given = np.array([unknown.scale or 0.0 for unknown in unknowns])
        self.is_free = np.array([unknown.free for unknown in unknowns])
        self.is_constant = np.array([is_constant(evaluation.ocp, unknown) for unknown in unknowns])
        self.path = np.nan_to_num(evaluation.cold_start(at_rest=True), nan=0.0, posinf=0.0, neginf=0.0)
        self.model, _ = self._linearised(self.path)
        self._guess = self.path.copy()
        self._widths = self._row_ranges()
        self._violations = np.zeros_like(self._widths)
        deviations = np.zeros(len(unknowns))
        for _ in range(_PASSES):
            try:
                step, deviations = self._newton_step()
            except np.linalg.LinAlgError:
                break
            self._move(step)
        self.scales = self._unknown_scales(deviations)

    def _cost(self, terms: Terms) -> tuple[ca.SX, ca.SX]:
        z = self.evaluation.z
        general = sum(terms.costs, ca.SX(0))
        residuals, weights = (column([square[i] for square in terms.squares]) for i in (0, 1))
        jacobian = ca.jacobian(residuals, z)
        hessian, gradient = ca.hessian(general, z)
        return gradient + 2 * jacobian.T @ (weights * residuals), hessian + 2 * jacobian.T @ ca.diag(weights) @ jacobian

    def _linearised(self, path: Vector) -> tuple[_Linearisation, bool]:
        """With zeros for what is not finite, and whether all was."""
        following, transition, above, below, jacobian = self._path_model(path)
        costs = zip(self._costs[0](path[:-1]), self._costs[1](path[-1:], self.n), strict=True)
        gradient, hessian = map(np.concatenate, costs)
        parts = [following[:-1, :, 0] - path[1:, : self.nx], transition[:-1], gradient[..., 0], hessian, jacobian]
        parts[-1] = np.where(self.holds[..., None], jacobian, 0)
        defect, transition, gradient, hessian, jacobian = (np.where(np.isfinite(part), part, 0) for part in parts)
        above, below = (np.where(self.holds & np.isfinite(d[..., 0]), d[..., 0], np.inf) for d in (above, below))
        model = _Linearisation(defect, transition, gradient, _convex(hessian), above, below, jacobian)
        return model, all(np.isfinite(part).all() for part in parts)

    def _row_ranges(self) -> Vector:
        """How far each row lets its value move, or infinity if that says nothing of the value's size."""
        ends = (np.abs(end[..., 0]) for end in self._ends(self.path))
        distances = zip((self.model.above, self.model.below), ends, strict=True)
        above, below = (np.where(np.isin(end, _NOMINAL_INFINITIES), np.inf, distance) for distance, end in distances)
        half = (above + below) / 2
        widths = np.where((half > 0) & (half < _INFINITY), half, 0).max(axis=0)
        # A free unknown's bounds are mostly far apart, and its guess is of the right order.
        guessed = np.where(self.is_constant, np.abs(self.path[0]), 0)
        own = widths[: len(guessed)]
        own[:] = np.where((guessed > 0) & ((guessed < own) | (own == 0)), guessed, own)
        own[:] = np.where((self.given > 0) & (self.is_constant | (np.arange(len(own)) >= self.nx)), self.given, own)
        # A control with no range at least has the distance to a limit on one side.
        ranged = self.involved[(widths > 0) & (self.involved.sum(axis=1) == 1)].any(axis=0)
        helps = (self.involved & ~ranged)[:, self.nx :].any(axis=1) & (widths == 0)
        margin = np.minimum(above, below)
        widths[helps] = np.where((margin > 1e-9) & (margin < _INFINITY), margin, 0).max(axis=0)[helps]
        return np.where(widths > 0, widths, np.inf)

    def _penalties(self) -> tuple[Vector, Vector]:
        """The Hessian and gradient of a quadratic penalty on each value's distance from its range."""
        model = self.model
        violation = np.minimum(model.above, 0) - np.minimum(model.below, 0)
        self._violations = np.maximum(self._violations, np.abs(violation).max(axis=0))
        # A target at one stage must outweigh the controls of all.
        tolerated = self._violations * np.where(self.holds.sum(axis=0) > 1, 0.3, 0.03)
        binds = (violation != 0) | (model.above + model.below <= 0)
        weights = np.where(
            np.isfinite(self._widths), self._widths**-2.0, np.where(binds & (tolerated > 0), tolerated**-2.0, 0)
        )
        weighted = model.jacobian * weights[..., None]
        return weighted.transpose(0, 2, 1) @ model.jacobian, np.einsum("kri,kr->ki", weighted, violation)

    def _newton_step(self) -> tuple[Vector, Vector]:
        """The step to the model's minimum, and each unknown's standard deviation there."""
        model, (hessian, gradient) = self.model, self._penalties()
        unit = self._typical_cost(self._minimum(hessian, gradient)[1])
        hessian, gradient = hessian + model.hessian / unit, gradient + model.gradient / unit
        step, deviations = self._minimum(hessian, gradient)
        undetermined = ~(deviations < _INFINITY) & (self.is_free | (np.arange(len(deviations)) >= self.nx))
        if undetermined.any():
            hessian = hessian + np.diag(undetermined / np.maximum(np.abs(self.path).max(axis=0), 1) ** 2)
            step, deviations = self._minimum(hessian, gradient)
        return step, deviations

    def _typical_cost(self, deviations: Vector) -> float:
        """Of one stage: the cost of moving the controls within their limits, or of the distance from the targets."""
        model, nx = self.model, self.nx
        ranges = np.where(deviations < _INFINITY, deviations, 0)
        gradient, curvature = np.abs(model.gradient), np.einsum("kii->ki", model.hessian)
        linear = (np.where(curvature > 0, 0, gradient) @ ranges).sum() / self.n
        moved = np.abs(model.transition[:, :, nx:]) @ ranges[nx:]
        effort = (curvature[:-1, nx:] @ ranges[nx:] ** 2).mean() + (curvature[1:, :nx] * moved**2).sum() / self.n
        # A nearly straight cost has its minimum far beyond the limits.
        distance = np.minimum(
            np.where(curvature > 0, gradient / curvature, 0), np.where(ranges > 0, 30 * ranges, np.inf)
        )
        tracking = (gradient * distance).sum() / self.n
        if tracking > 0:
            effort = min(effort, 1e4 * tracking) or tracking
        return float(linear + effort + 1e-2 * tracking) or 1.0

    def _minimum(self, hessian: Vector, gradient: Vector) -> tuple[Vector, Vector]:
        """The step that minimises a quadratic cost under the linearised dynamics, and each unknown's deviation."""
        model, nx = self.model, self.nx

        def inverse(matrix: Vector) -> Vector:
            # The damping keeps two controls that can cancel each other from looking free.
            root = np.sqrt(np.maximum(1.01 * np.diag(matrix), 0) + _INFINITY**-4)
            normal = matrix / np.outer(root, root)
            np.fill_diagonal(normal, 1)
            return np.linalg.inv(normal) / np.outer(root, root)

        curvature, slope, laws = hessian[-1, :nx, :nx], gradient[-1, :nx], []
        for k in reversed(range(self.n)):
            transition = model.transition[k]
            whole = hessian[k] + transition.T @ curvature @ transition
            whole_gradient = gradient[k] + transition.T @ (slope + curvature @ model.defect[k])
            inverse_hessian = inverse(whole[nx:, nx:])
            gain, feedforward = -inverse_hessian @ whole[nx:, :nx], -inverse_hessian @ whole_gradient[nx:]
            curvature, slope = (
                whole[:nx, :nx] + whole[:nx, nx:] @ gain,
                whole_gradient[:nx] + whole[:nx, nx:] @ feedforward,
            )
            curvature = (curvature + curvature.T) / 2
            laws.append((gain, feedforward, inverse_hessian))

        free, covariance = np.ix_(self.is_free[:nx], self.is_free[:nx]), np.zeros((nx, nx))
        covariance[free] = inverse(curvature[free])
        step, variances = np.zeros_like(self.path), np.zeros_like(self.path)
        fall, rise = self._step_bounds()
        step[0, :nx] = np.clip(-covariance @ slope, -fall[0, :nx], rise[0, :nx])
        unbounded, farthest = step[0, :nx], np.zeros(nx)
        for k, (gain, feedforward, inverse_hessian) in enumerate(reversed(laws)):
            both = np.vstack([np.eye(nx), gain])
            joint = both @ covariance @ both.T
            joint[nx:, nx:] += inverse_hessian
            step[k, nx:] = np.clip(gain @ step[k, :nx] + feedforward, -fall[k, nx:], rise[k, nx:])
            # Bounded controls may fail to hold an unstable state, which should then go no farther than it would.
            unbounded = (
                model.transition[k] @ np.concatenate([unbounded, gain @ unbounded + feedforward]) + model.defect[k]
            )
            farthest = np.maximum(farthest, np.abs(unbounded))
            following = np.clip(model.transition[k] @ step[k] + model.defect[k], -3 * farthest, 3 * farthest)
            step[k + 1, :nx], variances[k] = np.clip(following, -fall[k + 1, :nx], rise[k + 1, :nx]), np.diag(joint)
            covariance = model.transition[k] @ joint @ model.transition[k].T
        step[-1, nx:], variances[-1] = step[-2, nx:], [*np.diag(covariance), *variances[-2, nx:]]
        held = np.abs(variances) < _INFINITY**2  # nothing may hold the last control
        mean = np.where(held, np.abs(variances), 0).sum(axis=0) / held.sum(axis=0)
        return step, np.sqrt(np.where(held.mean(axis=0) >= 0.5, mean, np.inf))

    def _step_bounds(self) -> tuple[Vector, Vector]:
        """How far each unknown may fall and rise at each node, by the rows that hold it alone."""
        model, simple = self.model, np.flatnonzero(self.involved.sum(axis=1) == 1)
        fall, rise = np.full_like(self.path, np.inf), np.full_like(self.path, np.inf)
        for row, i in zip(simple, self.involved[simple].argmax(axis=1), strict=True):
            slope = model.jacobian[:, row, i]
            ends = np.where(slope != 0, np.array([model.above[:, row], model.below[:, row]]) / np.abs(slope), np.inf)
            down, up = np.where(slope > 0, ends, ends[::-1])
            fall[:, i], rise[:, i] = np.minimum(fall[:, i], down), np.minimum(rise[:, i], up)
        # A free unknown, such as a duration, multiplies much else, so the linearisation holds for small changes only.
        size = np.where(self.is_constant & (self._guess[0] != 0), np.abs(self.path[0]), np.inf)
        fall[0], rise[0] = np.minimum(fall[0], size / 2), np.minimum(rise[0], size / 2)
        return fall, rise

    def _move(self, step: Vector) -> None:
        step = np.where(np.isfinite(step), step, 0)
        for share in (1, 0.5, 0.1):
            model, finite = self._linearised(self.path + share * step)
            if finite:
                self.path, self.model = self.path + share * step, model
                return

    def _unknown_scales(self, deviations: Vector) -> Vector:
        visited = np.vstack([self.path, self._guess])
        sizes = np.maximum(np.ptp(visited, axis=0) / 2, np.where(deviations < _INFINITY, deviations, 0))
        own = self._widths[: len(sizes)]
        sizes = np.where(self.is_constant & np.isfinite(own), own, sizes)
        half = np.add(*self._step_bounds()) / 2 * ~self.is_constant
        width = np.where(half < _INFINITY, half, 0).max(axis=0)
        level = np.abs(visited).max(axis=0)
        # What nothing moves here may move in another solve.
        sizes = np.where(sizes > 1e-9 * np.maximum(level, width), sizes, np.where(width > 0, width, level / 10))
        sizes = np.maximum(sizes, 1e-4 * level)
        return np.where(self.given > 0, self.given, _rounded(np.where(width > 0, np.minimum(sizes, width), sizes)))

    def guess_diverges(self) -> bool:
        """Whether the dynamics can carry the guess so far off that it had better stay at the first state."""
        scales, whole = self.scales[: self.nx], np.eye(self.nx)
        for transition in self.model.transition:
            whole = transition[:, : self.nx] * scales / scales[:, None] @ whole
        if not np.isfinite(whole).all() or np.abs(np.linalg.eigvals(whole)).max() > _MAX_GROWTH:
            return True
        return not (np.abs(self.evaluation.cold_start() - self.path) < 1e3 * self.scales).all()

    def offsets(self) -> Vector:
        middle = (self.path.min(axis=0) + self.path.max(axis=0)) / 2
        coarse = 4 * self.scales
        return np.round(middle / coarse) * coarse + 0.0

    def row_scales(self) -> list[float]:
        """How far each constraint's value moves when an unknown moves by its scale, within the constraint's range."""
        changes = (np.abs(self.model.jacobian) * self.scales).max(axis=(0, 2))
        ranged = np.isfinite(self._widths)
        sizes = np.where(ranged, np.clip(changes, self._widths / 100, self._widths), changes)
        return _rounded(np.where(sizes > 0, sizes, self._violations))[len(self.scales) :].tolist()

    def cost_scale(self) -> float:
        """The most that one stage's cost changes, in the mean, when one unknown moves by its scale."""
        model = self.model
        changes = np.abs(model.gradient) * self.scales + np.einsum("kii->ki", model.hessian) * self.scales**2 / 2
        return float(_rounded(changes.sum(axis=0).max() / self.n))
