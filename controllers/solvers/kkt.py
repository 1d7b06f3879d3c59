"""A check of the first-order conditions that trusts no solver: it is given the states and controls alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from evcosim.controllers.solvers.nlp import Transcription
from evcosim.controllers.solvers.problem import Problem
from evcosim.controllers.solvers.trajectory import Instance, Trajectory
from evcosim.fmus.routine import Vector


@dataclass(frozen=True)
class KktResult:
    """In the scaled problem. Stationarity is relative to the cost's largest gradient, if that exceeds one."""

    accepted: bool
    violation: float
    stationarity: float
    cost: float


class KktCheck:
    """Accepts a plan that is feasible, and for which a linear program finds multipliers that make it stationary."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._by_stages: dict[int, tuple[Transcription, ca.Function]] = {}

    def __call__(self, request: Mapping[str, Vector], results: Mapping[str, Vector], tolerance: float) -> KktResult:
        """`request` and `results` are a solver's ports."""
        instance = Instance.from_ports(self._problem, request)
        transcription, derivatives = self._transcribed(instance.stages)
        trajectory = Trajectory.from_ports(self._problem, results, instance.stages)
        data = transcription.data(instance)
        w = transcription.pack(trajectory, data)
        *vectors, jacobian = derivatives(w, data)
        values, gradient, curvature = (vector.full().ravel() for vector in vectors)
        lbw, ubw, lbg, ubg = (bound.full().ravel() for bound in transcription.bounds(data))
        lower, upper = np.concatenate([lbw, lbg]), np.concatenate([ubw, ubg])
        distances = np.concatenate([values - lower, upper - values])
        cost = transcription.cost(trajectory, data)
        if np.isnan(distances).any() or not (np.isfinite(gradient).all() and jacobian.is_regular()):
            return KktResult(False, math.inf, math.inf, cost)

        is_slack = np.ones(len(w), bool)
        is_slack[transcription.w_layout["x"]] = is_slack[transcription.w_layout["u"]] = False
        size = max(1.0, np.abs(gradient[~is_slack | (w > tolerance)]).max())
        # The slacks here are the smallest possible. Complementarity allows larger ones, whose price is steeper.
        allowance = np.where(is_slack, curvature, 0.0) / size * tolerance
        allowance /= np.maximum(np.maximum(np.abs(gradient) / size, np.sqrt(allowance)), 1e-300)
        normals = sparse.hstack([-jacobian.sparse().T, jacobian.sparse().T], format="csc")
        gaps = np.where(np.tile(lower == upper, 2), 0.0, distances)
        stationarity = _least_residual(gradient / size, normals, gaps, allowance, tolerance)
        violation = max(0.0, -float(distances.min()))
        return KktResult(max(violation, stationarity) <= tolerance, violation, stationarity, cost)

    def _transcribed(self, stages: int) -> tuple[Transcription, ca.Function]:
        if stages not in self._by_stages:
            transcription = Transcription(self._problem, stages)
            w, data, cost, g = (transcription.nlp[key] for key in "xpfg")
            values, (hessian, gradient) = ca.vertcat(w, g), ca.hessian(cost, w)
            results = [values, gradient, ca.diag(hessian), ca.jacobian(values, w)]
            self._by_stages[stages] = transcription, ca.Function("derivatives", [w, data], results)
        return self._by_stages[stages]


def _least_residual(
    gradient: Vector, normals: sparse.csc_matrix, distances: Vector, allowance: Vector, tolerance: float
) -> float:
    """Minimise t with |gradient + normals y| <= t + allowance, y >= 0 and each y times its distance <= tolerance."""
    bounded = np.isfinite(distances)
    normals, distances = normals[:, bounded], distances[bounded]
    # A huge but finite bound would invite huge multipliers that cancel each other.
    with np.errstate(divide="ignore"):
        largest = np.where(distances > 1e-5 * tolerance, tolerance / distances, np.inf)
    ones = np.ones((len(gradient), 1))
    solution = linprog(
        np.append(np.zeros(len(largest)), 1.0),
        A_ub=sparse.block_array([[normals, -ones], [-normals, -ones]]),
        b_ub=np.concatenate([allowance - gradient, allowance + gradient]),
        bounds=np.column_stack([np.zeros(len(largest) + 1), np.append(largest, np.inf)]),
    )
    if solution.x is None:
        return math.inf
    # From the multipliers, not from the program's own figure.
    multipliers = np.clip(solution.x[:-1], 0.0, largest)
    return max(0.0, float((np.abs(gradient + normals @ multipliers) - allowance).max()))
