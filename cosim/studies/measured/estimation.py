"""Least squares with priors, on logs whose errors are correlated in time, and the uncertainty of what it finds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from evcosim.plants.profiles import Array

Misses: TypeAlias = dict[tuple[str, int], Array]
"""Simulated less measured, for each channel and log."""

Mask: TypeAlias = NDArray[np.bool_]

_MAX_STEPS, _MAX_RETREATS = 25, 6
_LONGEST_STEP = 1.0
_UNSEEN = 0.02  # of a prior's spread. A log's sampling shifts values in ways that leave no trace in the errors.
_WORTHLESS = 0.1  # a gain in the sum of squares; one standard deviation of one unknown is 1


@dataclass(frozen=True)
class Problem:
    """The unknowns are scaled so that their priors have a spread of about one."""

    misses: Callable[[Array], Misses]
    slopes: Callable[[Array, Misses], list[Misses]]
    """The misses' derivative by each unknown, given the misses there."""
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
    informed: Array
    """How much of each unknown's prior spread the logs have removed, from 0 to 1."""


def estimate(problem: Problem, start: Array, free: Mask) -> Estimate:
    """By Levenberg and Marquardt, within the bounds. Only the `free` unknowns move, but the uncertainty counts all."""
    point, damping = np.clip(start, problem.low, problem.high), 1.0
    misses = problem.misses(point)
    for _ in range(_MAX_STEPS):
        weights = _weights(misses, problem.resolution)  # they depend on what is left, so each step renews them
        slopes = np.column_stack([_weighted(column, weights) for column in problem.slopes(point, misses)])
        residuals = np.concatenate([_weighted(misses, weights), problem.prior @ point])
        matrix, cost, gain = np.vstack([slopes, problem.prior])[:, free], float(residuals @ residuals), 0.0
        for _ in range(_MAX_RETREATS if free.any() else 0):
            tried = point.copy()
            tried[free] += _step(matrix, residuals, damping, (problem.low - point)[free], (problem.high - point)[free])
            there = problem.misses(tried)
            gain = cost - float(np.sum(_weighted(there, weights) ** 2) + np.sum((problem.prior @ tried) ** 2))
            damping = damping / 5 if gain > 0 else max(10 * damping, 1.0)
            if gain > 0:
                point, misses = tried, there
                break
        if gain < _WORTHLESS:
            break
    return Estimate(point, *_uncertainty(slopes, _weighted(misses, weights), misses, problem.prior))


def _step(matrix: Array, residuals: Array, damping: float, low: Array, high: Array) -> Array:
    factor = np.linalg.cholesky(matrix.T @ matrix + damping * np.eye(len(low)))
    bounds = (np.maximum(low, -_LONGEST_STEP), np.minimum(high, _LONGEST_STEP))
    return lsq_linear(factor.T, -np.linalg.solve(factor, matrix.T @ residuals), bounds, "bvls").x


def _weighted(misses: Misses, weights: Mapping[tuple[str, int], float]) -> Array:
    return np.concatenate([weights[key] * np.nan_to_num(values) for key, values in misses.items()])


def _weights(misses: Misses, resolution: Mapping[str, float]) -> dict[tuple[str, int], float]:
    """A channel counts by its spread and by how many independent samples it has. A log that fits badly counts less."""
    weights = {}
    for channel in dict.fromkeys(name for name, _ in misses):
        own = {key: values[np.isfinite(values)] for key, values in misses.items() if key[0] == channel}
        spreads = {key: np.sqrt(np.mean(values**2) + resolution[channel] ** 2) for key, values in own.items()}
        usual = float(np.mean(list(spreads.values())))
        memory = float(np.mean([_memory(values) for values in own.values()]))
        for key, values in own.items():
            weights[key] = 1 / np.sqrt(usual * max(spreads[key], usual / 2) * min(memory, len(values)))
    return weights


def _memory(values: Array) -> float:
    """The number of samples that are worth one independent one: the summed autocorrelation, up to its first zero."""
    if len(values) < 3 or not values.any():
        return 1.0
    products = np.fft.irfft(np.abs(np.fft.rfft(values, 2 * len(values))) ** 2)[: len(values)]
    end = np.argmax(products <= 0) or len(values)
    return float(2 * products[:end].sum() / products[0] - 1)


def _uncertainty(slopes: Array, residuals: Array, misses: Misses, prior: Array) -> tuple[Array, Array]:
    """The posterior's covariance, widened where leaving out single logs moves an unknown further than that."""
    information = slopes.T @ slopes + prior.T @ prior
    covariance = np.linalg.inv(information)
    before = np.sqrt(np.diag(np.linalg.inv(prior.T @ prior)))
    informed = 1 - np.sqrt(np.diag(covariance)) / before
    logs = np.concatenate([np.full(len(values), log) for (_, log), values in misses.items()])
    moves = [
        np.linalg.solve(information - slopes[own].T @ slopes[own], slopes[own].T @ residuals[own])
        for own in (logs == log for log in np.unique(logs))
    ]
    if len(moves) > 2:
        scatter = np.minimum(np.sqrt((len(moves) - 1) * np.var(moves, axis=0)), before)
        widening = np.maximum(scatter / np.sqrt(np.diag(covariance)), 1.0)
        covariance = covariance * np.outer(widening, widening)
    return covariance + _UNSEEN**2 * np.eye(len(prior)), informed
