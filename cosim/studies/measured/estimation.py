"""Least squares with priors, on logs whose errors are correlated in time, and the uncertainty of what it finds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from evcosim.plants.profiles import Array

Residuals: TypeAlias = dict[tuple[str, int], Array]
"""Simulated less measured, for each channel and log."""

Mask: TypeAlias = NDArray[np.bool_]

_MAX_STEPS, _MAX_BACKTRACKS = 25, 6
_MAX_STEP_SIZE = 1.0
_MIN_SIGMA = 0.02  # of a prior's spread. A log's sampling shifts values in ways that leave no trace in the errors.
_COST_TOLERANCE = 0.1  # a decrease in the sum of squares; one standard deviation of one unknown is 1


@dataclass(frozen=True)
class Problem:
    """The unknowns are scaled so that their priors have a spread of about one."""

    residuals: Callable[[Array], Residuals]
    jacobian: Callable[[Array, Residuals], list[Residuals]]
    """The residuals' derivative by each unknown, given the residuals there."""
    prior: Array
    """Its product with the unknowns has independent, standard normal entries."""
    low: Array
    high: Array
    resolution: Mapping[str, float]
    """No log is trusted to be better than this, in each channel's unit."""


@dataclass(frozen=True)
class Estimate:
    point: Array
    covariance: Array
    shrinkage: Array
    """How much of each unknown's prior spread the logs have removed, from 0 to 1."""


def estimate(problem: Problem, start: Array, free: Mask) -> Estimate:
    """By Levenberg and Marquardt, within the bounds. Only the `free` unknowns move, but the uncertainty counts all."""
    point, damping = np.clip(start, problem.low, problem.high), 1.0
    residuals = problem.residuals(point)
    for _ in range(_MAX_STEPS):
        weights = _weights(residuals, problem.resolution)  # they depend on what is left, so each step renews them
        jacobian = np.column_stack([_weighted(column, weights) for column in problem.jacobian(point, residuals)])
        weighted = np.concatenate([_weighted(residuals, weights), problem.prior @ point])
        matrix, cost, decrease = np.vstack([jacobian, problem.prior])[:, free], float(weighted @ weighted), 0.0
        for _ in range(_MAX_BACKTRACKS if free.any() else 0):
            candidate = point.copy()
            candidate[free] += _step(
                matrix, weighted, damping, (problem.low - point)[free], (problem.high - point)[free]
            )
            candidate_residuals = problem.residuals(candidate)
            decrease = cost - float(
                np.sum(_weighted(candidate_residuals, weights) ** 2) + np.sum((problem.prior @ candidate) ** 2)
            )
            damping = damping / 5 if decrease > 0 else max(10 * damping, 1.0)
            if decrease > 0:
                point, residuals = candidate, candidate_residuals
                break
        if decrease < _COST_TOLERANCE:
            break
    return Estimate(point, *_uncertainty(jacobian, _weighted(residuals, weights), residuals, problem.prior))


def _step(matrix: Array, weighted: Array, damping: float, low: Array, high: Array) -> Array:
    factor = np.linalg.cholesky(matrix.T @ matrix + damping * np.eye(len(low)))
    bounds = (np.maximum(low, -_MAX_STEP_SIZE), np.minimum(high, _MAX_STEP_SIZE))
    return lsq_linear(factor.T, -np.linalg.solve(factor, matrix.T @ weighted), bounds, "bvls").x


def _weighted(residuals: Residuals, weights: Mapping[tuple[str, int], float]) -> Array:
    return np.concatenate([weights[key] * np.nan_to_num(values) for key, values in residuals.items()])


def _weights(residuals: Residuals, resolution: Mapping[str, float]) -> dict[tuple[str, int], float]:
    """A channel counts by its spread and by how many independent samples it has. A log that fits badly counts less."""
    weights = {}
    for channel in dict.fromkeys(name for name, _ in residuals):
        own = {key: values[np.isfinite(values)] for key, values in residuals.items() if key[0] == channel}
        spreads = {key: np.sqrt(np.mean(values**2) + resolution[channel] ** 2) for key, values in own.items()}
        usual = float(np.mean(list(spreads.values())))
        correlated = float(np.mean([_correlation_length(values) for values in own.values()]))
        for key, values in own.items():
            weights[key] = 1 / np.sqrt(usual * max(spreads[key], usual / 2) * min(correlated, len(values)))
    return weights


def _correlation_length(values: Array) -> float:
    """The number of samples that are worth one independent one: the summed autocorrelation, up to its first zero."""
    if len(values) < 3 or not values.any():
        return 1.0
    products = np.fft.irfft(np.abs(np.fft.rfft(values, 2 * len(values))) ** 2)[: len(values)]
    end = np.argmax(products <= 0) or len(values)
    return float(2 * products[:end].sum() / products[0] - 1)


def _uncertainty(jacobian: Array, weighted: Array, residuals: Residuals, prior: Array) -> tuple[Array, Array]:
    """The posterior's covariance, widened where leaving out single logs moves an unknown further than that."""
    information = jacobian.T @ jacobian + prior.T @ prior
    covariance = np.linalg.inv(information)
    before = np.sqrt(np.diag(np.linalg.inv(prior.T @ prior)))
    shrinkage = 1 - np.sqrt(np.diag(covariance)) / before
    logs = np.concatenate([np.full(len(values), log) for (_, log), values in residuals.items()])
    jackknife = [
        np.linalg.solve(information - jacobian[own].T @ jacobian[own], jacobian[own].T @ weighted[own])
        for own in (logs == log for log in np.unique(logs))
    ]
    if len(jackknife) > 2:
        scatter = np.minimum(np.sqrt((len(jackknife) - 1) * np.var(jackknife, axis=0)), before)
        widening = np.maximum(scatter / np.sqrt(np.diag(covariance)), 1.0)
        covariance = covariance * np.outer(widening, widening)
    return covariance + _MIN_SIGMA**2 * np.eye(len(prior)), shrinkage
