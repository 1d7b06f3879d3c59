"""Where to sample. A design has a row for each run and a column for each uncertainty, with shares from 0 to 1."""

import math
import warnings
import zlib
from collections.abc import Callable, Mapping

import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.loading.robustness import Array, Uncertainty, correlation_matrix

Design = Callable[[Mapping[str, Uncertainty], int, int], Array]


def latin_hypercube(uncertain: Mapping[str, Uncertainty], runs: int, seed: int) -> Array:
    """Each column has its own random stream, so that adding an uncertainty changes no other."""
    shares = np.empty((runs, len(uncertain)))
    for column, name in enumerate(uncertain):
        random = np.random.default_rng([seed, zlib.crc32(name.encode())])
        shares[:, column] = (random.permutation(runs) + random.random(runs)) / runs
    return _correlated(uncertain, shares)


def sobol(uncertain: Mapping[str, Uncertainty], runs: int, seed: int) -> Array:
    from scipy.stats import qmc

    with warnings.catch_warnings(action="ignore"):  # that a power of two is more even
        shares = qmc.Sobol(len(uncertain), rng=seed).random(runs)
    return _correlated(uncertain, shares)


def correlated_keys(uncertain: Mapping[str, Uncertainty]) -> list[str]:
    partners = np.count_nonzero(correlation_matrix(uncertain), axis=0) - 1
    return [key for key, count in zip(uncertain, partners, strict=True) if count]


def _correlated(uncertain: Mapping[str, Uncertainty], shares: Array) -> Array:
    """Iman and Conover's method. It reorders each correlated column, so each distribution stays as it was sampled."""
    if not (keys := correlated_keys(uncertain)):
        return shares
    from scipy.special import ndtri

    columns, runs = [list(uncertain).index(key) for key in keys], len(shares)
    scores = ndtri(np.clip(shares[:, columns], 1e-12, 1 - 1e-12))
    if runs > 2 * len(keys):  # take out what they correlate by chance
        scores = scores @ np.linalg.pinv(_square_root(np.cov(scores.T)), rcond=1e-6)
    ranks = correlation_matrix({key: uncertain[key] for key in keys})
    scores = scores @ _square_root(2 * np.sin(np.pi / 6 * ranks))  # what gives normal scores these rank correlations
    shares[:, columns] = np.take_along_axis(np.sort(shares[:, columns], 0), scores.argsort(0).argsort(0), axis=0)
    return shares


def _square_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.where(values > 1e-12, values, 0)) @ vectors.T


def grid(uncertain: Mapping[str, Uncertainty], runs: int, seed: int) -> Array:
    """Every combination of all choices and of as many levels of each range as `runs` allows, ends included."""
    combinations = math.prod(len(entry.choice) for entry in uncertain.values() if entry.choice)
    ranges = sum(entry.choice is None for entry in uncertain.values())
    if runs < (fewest := combinations * 2**ranges):
        raise InputError(
            f"a grid over these {len(uncertain)} uncertainties needs at least {fewest:,} runs; "
            "give more, fix some of them with --set, or choose another design"
        )
    levels = 2
    while ranges and combinations * (levels + 1) ** ranges <= runs:
        levels += 1
    axes = [choice_shares(entry) if entry.choice else np.linspace(0, 1, levels) for entry in uncertain.values()]
    return np.stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")], axis=1)


DESIGNS: dict[str, Design] = {"lhs": latin_hypercube, "sobol": sobol, "grid": grid}


def choice_shares(entry: Uncertainty) -> Array:
    """A share that gives each of the choices."""
    weights = np.array(entry.weights or [1.0] * len(entry.choice or ()))
    return (np.cumsum(weights) - weights / 2) / weights.sum()


def run_seed(seed: int, run: int) -> int:
    """The seed of a run's noise, which all variants share."""
    return int(np.random.SeedSequence([seed, run]).generate_state(1)[0] >> 1)
