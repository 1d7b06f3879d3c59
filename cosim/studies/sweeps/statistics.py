"""What a sweep's numbers say: pass rates, paired differences, and what matters most."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evcosim.loading.robustness import Array, Uncertainty
from evcosim.studies.sweeps.designs import choice_shares

_Z_95 = 1.959963984540054
_MAX_DEGREE = 6
_SPARE_RUNS = 4
_MAX_FITTED_RUNS = 2048


@dataclass(frozen=True)
class Rate:
    """A share of runs, with its 95 % confidence interval."""

    passed: int
    runs: int
    low: float
    high: float

    @property
    def rate(self) -> float:
        return self.passed / self.runs if self.runs else math.nan


def pass_rate(passed: int, runs: int) -> Rate:
    """Wilson's score interval, which stays honest when every run passes."""
    if not runs:
        return Rate(0, 0, 0.0, 1.0)
    centre = (passed + _Z_95**2 / 2) / (runs + _Z_95**2)
    half_width = _Z_95 * math.sqrt(passed * (runs - passed) / runs + _Z_95**2 / 4) / (runs + _Z_95**2)
    return Rate(
        passed, runs, 0.0 if passed == 0 else centre - half_width, 1.0 if passed == runs else centre + half_width
    )


@dataclass(frozen=True)
class Difference:
    """One variant less another, over the runs that both finished; `low` to `high` is the mean's 95 % interval."""

    pairs: int
    mean: float
    low: float
    high: float
    baseline_mean: float
    lower: int
    """In how many pairs the first is lower."""
    higher: int


def paired_difference(first: Array, second: Array) -> Difference | None:
    from scipy.special import stdtrit

    both = np.isfinite(first) & np.isfinite(second)
    differences = first[both] - second[both]
    if (pairs := len(differences)) < 2:
        return None
    mean = float(differences.mean())
    half_width = float(stdtrit(pairs - 1, 0.975) * differences.std(ddof=1) / math.sqrt(pairs))
    lower, higher = int((differences < 0).sum()), int((differences > 0).sum())
    return Difference(pairs, mean, mean - half_width, mean + half_width, float(second[both].mean()), lower, higher)


@dataclass(frozen=True)
class Effect:
    share: float
    """Of the variance, which this uncertainty explains alone."""
    direction: int
    """1 if the result mostly rises with it, -1 if it falls, 0 for neither or for a choice."""


def varies(values: Array) -> bool:
    """Whether the values differ by more than a solver's tolerance would make them."""
    values = values[np.isfinite(values)]
    return len(values) > 1 and bool(np.ptp(values / 2) > 5e-6 * np.abs(values).max())


def main_effects(uncertain: Mapping[str, Uncertainty], shares: Array, values: Array) -> dict[str, Effect]:
    """First-order Sobol indices from the runs at hand, largest first; none if the runs are too few or all alike.

    The result is fitted by a sum of one function of each uncertainty: a polynomial of its share, or a level for each
    choice. An uncertainty's index is its function's part of the variance.
    """
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) > _MAX_FITTED_RUNS:
        rows = np.random.default_rng(0).choice(rows, _MAX_FITTED_RUNS, replace=False)
    if not uncertain or len(rows) < len(uncertain) + _SPARE_RUNS or not varies(values[rows]):
        return {}
    shares, values = shares[rows], values[rows] / np.abs(values[rows]).max()
    values = values - values.mean()
    terms = [
        (column, term) for column, entry in enumerate(uncertain.values()) for term in _terms(entry, shares[:, column])
    ]
    functions = np.zeros_like(shares)
    for index, fitted in _sparse_fit([term for _, term in terms], values).items():
        functions[:, terms[index][0]] += fitted
    variances = np.sum(functions**2, axis=0)
    total = variances.sum() + np.sum((values - functions.sum(axis=1)) ** 2)
    effects = {}
    for column, (name, entry) in enumerate(uncertain.items()):
        sloped = variances[column] > 1e-12 * total and entry.choice is None
        trend = np.corrcoef(shares[:, column], functions[:, column])[0, 1] if sloped else 0.0
        effects[name] = Effect(float(variances[column] / total), int(np.sign(trend)) if abs(trend) > 0.6 else 0)
    return dict(sorted(effects.items(), key=lambda item: -item[1].share))


def _terms(entry: Uncertainty, shares: Array) -> list[Array]:
    """Orthonormal functions of one uncertainty with a mean of zero: one term for each degree, or one for a choice."""
    levels = np.unique(index := choice_index(entry, shares) if entry.choice else shares)
    if entry.choice:
        functions = np.column_stack([np.ones(len(shares)), index[:, None] == levels[1:]])
        return [np.linalg.qr(functions)[0][:, 1:]] if len(levels) > 1 else []
    basis = np.linalg.qr(np.polynomial.legendre.legvander(2 * shares - 1, min(len(levels) - 1, _MAX_DEGREE)))[0]
    return [basis[:, [degree]] for degree in range(1, basis.shape[1])]


def _sparse_fit(terms: list[Array], values: Array) -> dict[int, Array]:
    """The fitted part of each term that explains more than the best of so many would by chance.

    Terms are taken greedily (orthogonal matching pursuit), under Schwarz's criterion with a penalty for the choice.
    """
    runs = len(values)
    fitted: dict[int, Array] = {}
    rest = values
    while len(fitted) < len(terms) and rest @ rest > 1e-6 * (values @ values):
        gains = {i: np.sum((rest @ term) ** 2) / len(term.T) for i, term in enumerate(terms) if i not in fitted}
        chosen = [*fitted, max(gains, key=gains.__getitem__)]
        matrix = np.hstack([terms[index] for index in chosen])
        weights = np.linalg.lstsq(matrix.T @ matrix, matrix.T @ values)[0]
        left = values - matrix @ weights
        penalty = math.log(runs) * len(terms[chosen[-1]].T) + 2 * math.log(len(terms))
        degrees_of_freedom = runs - 1 - len(weights)
        if degrees_of_freedom < 2 or (left @ left) * math.exp(min(penalty / degrees_of_freedom, 100)) >= rest @ rest:
            break
        parts = np.split(weights, np.cumsum([len(terms[index].T) for index in chosen])[:-1])
        fitted, rest = {index: terms[index] @ part for index, part in zip(chosen, parts, strict=True)}, left
    return fitted


def choice_index(entry: Uncertainty, shares: Array) -> NDArray[np.intp]:
    weights = np.array(entry.weights or [1.0] * len(choice_shares(entry)))
    edges = np.cumsum(weights)
    return np.minimum(np.searchsorted(edges, shares * edges[-1], side="right"), len(edges) - 1)


@dataclass(frozen=True)
class Condition:
    """The one test on one uncertainty that best parts the runs that break a requirement from the others."""

    name: str
    relation: str
    share: float
    """Where the test lies in the uncertainty's distribution."""
    inside: tuple[int, int]
    """The broken runs and all runs where the test holds."""
    outside: tuple[int, int]


def breaking_condition(
    uncertain: Mapping[str, Uncertainty], shares: Array, broken: NDArray[np.bool_]
) -> Condition | None:
    """None unless it parts them far better than chance would."""
    runs, total = len(broken), int(broken.sum())
    if not 0 < total < runs:
        return None
    # The likelihood-ratio statistic, G, that the best of so many chance splits rarely reaches.
    best, found = 11 + 2 * math.log(max(len(uncertain), 1)), None
    for (name, entry), column in zip(uncertain.items(), shares.T, strict=True):
        if entry.choice:
            index = choice_index(entry, column)
            places = choice_shares(entry)
            counts = np.bincount(index, minlength=len(places))
            hits = np.bincount(index, broken, minlength=len(places))
            splits = [("=", places, counts, hits)]
        else:
            order = np.argsort(column)
            ends = np.flatnonzero(np.diff(column[order]) > 0)
            places = (column[order][ends] + column[order][ends + 1]) / 2
            counts, hits = ends + 1, np.cumsum(broken[order], dtype=float)[ends]
            splits = [("<", places, counts, hits), (">", places, runs - counts, total - hits)]
        for relation, places, counts, hits in splits:
            gain = _log_likelihood(hits, counts) + _log_likelihood(total - hits, runs - counts)
            score = np.where(hits * runs > counts * total, 2 * (gain - _log_likelihood(total, runs)), 0)
            if len(score) and score[at := int(np.argmax(score))] > best:
                inside = (int(hits[at]), int(counts[at]))
                best = score[at]
                found = Condition(name, relation, float(places[at]), inside, (total - inside[0], runs - inside[1]))
    return found


def _log_likelihood(hits: ArrayLike, counts: ArrayLike) -> Array:
    """Of so many hits in so many trials, at their own rate."""
    hits, counts = np.asarray(hits), np.asarray(counts)
    parts = np.array([hits, counts - hits], dtype=float)
    return np.sum(parts * np.log(np.maximum(parts, 0.5) / np.maximum(counts, 1)), axis=0)
