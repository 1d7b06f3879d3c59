"""The search: a Latin hypercube over the ranges, then CMA-ES from the best of it.

It depends on nothing but its seed and the scores. So it finds the same on any number of workers, and resumes by going
through its steps again with the saved runs. A larger budget continues where a smaller one stopped.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from evcosim.loading.robustness import Array
from evcosim.studies.tuning.scores import Goal, Score
from evcosim.studies.tuning.variables import DesignVariable

Candidate: TypeAlias = tuple[float, ...]

_EXPLORED_PER_VARIABLE = 8
_FIRST_STEP = 0.2
_RESOLUTION = 2e-3
_MIN_IMPROVEMENT = 1e-3
_BOUND_MARGIN = 0.02


class _BudgetExhausted(Exception):
    """The budget allows no further candidate."""


class Search:
    def __init__(self, variables: Sequence[DesignVariable], goal: Goal, runs: int, seed: int, budget: int) -> None:
        self.variables, self.goal, self.budget = variables, goal, budget
        self.needed = goal.needed(runs)
        self.scores: dict[Candidate, Score] = {}
        """In the order in which they were tried."""
        self._converged = False
        self._random = np.random.default_rng(seed)

    @property
    def reached(self) -> int:
        """The passes to hold candidates to: those needed, or the most that any has had."""
        return min(self.needed, max([1, *(score.passed for score in self.scores.values())]))

    @property
    def best(self) -> Candidate:
        return self._best(self.reached)

    @property
    def settled(self) -> bool:
        """It ended by itself, or the last third of its candidates, and at least twenty, gained next to nothing."""
        ranks = [self.goal.rank(score, self.reached) for score in self.scores.values()]
        earlier = ranks[: -max(len(ranks) // 3, 20)]
        return self._converged or bool(earlier and np.allclose(min(earlier), min(ranks), rtol=_MIN_IMPROVEMENT, atol=0))

    def _best(self, reachable: int) -> Candidate:
        return min(self.scores, key=lambda candidate: self.goal.rank(self.scores[candidate], reachable))

    def run(self, evaluate: Callable[[list[Candidate]], list[Score]]) -> None:
        self._evaluate = evaluate
        try:
            self._explore()
            if all(math.isnan(score.mean) for score in self.scores.values()):
                return
            self._descend(self.needed)
            if self.reached < self.needed:  # no setting passes often enough, so find the cheapest that comes nearest
                self._descend(self.reached)
            self._converged = True
        except _BudgetExhausted:
            pass

    def _try(self, candidates: Sequence[Candidate]) -> None:
        new = [candidate for candidate in dict.fromkeys(candidates) if candidate not in self.scores]
        within_budget = new[: self.budget - len(self.scores)]
        self.scores.update(zip(within_budget, self._evaluate(within_budget), strict=True))
        if within_budget != new:
            raise _BudgetExhausted

    def _candidate(self, shares: Array) -> Candidate:
        return tuple(variable.value(float(share)) for variable, share in zip(self.variables, shares, strict=True))

    def _explore(self) -> None:
        """The scenario's own values compete too, as far as they lie in the ranges."""
        count = _EXPLORED_PER_VARIABLE * len(self.variables)
        shares = np.array(
            [(self._random.permutation(count) + self._random.random(count)) / count for _ in self.variables]
        )
        own = [
            variable.value(0.5) if variable.start is None else min(max(variable.start, variable.low), variable.high)
            for variable in self.variables
        ]
        start = tuple(
            round(value) if variable.whole else value for variable, value in zip(self.variables, own, strict=True)
        )
        self._try([start, *map(self._candidate, shares.T)])

    def _descend(self, reachable: int) -> None:
        from cmaes import CMA

        best, size = self._best(reachable), len(self.variables)
        optimiser = CMA(
            np.array([variable.share(value) for variable, value in zip(self.variables, best, strict=True)]),
            _FIRST_STEP,
            seed=int(self._random.integers(2**31)),
            population_size=6 + int(3 * math.log(size)),
        )
        stalled, passes = 0, self.reached
        while stalled < 10 + 2 * size:
            points = [optimiser.ask() for _ in range(optimiser.population_size)]
            shares = _reflected(np.array(points))
            candidates = [self._candidate(row) for row in shares]
            self._try(candidates)
            ranks = [self.goal.rank(self.scores[candidate], reachable) for candidate in candidates]
            optimiser.tell(
                [(point, float(sorted(ranks).index(rank))) for point, rank in zip(points, ranks, strict=True)]
            )
            if np.ptp(shares, axis=0).max() < _RESOLUTION or optimiser.should_stop():
                return
            # Coming ever nearer to a pass that cannot be had is no progress, unless nothing has passed yet.
            unreachable = passes == self.reached < reachable and self.scores[best].passed > 0
            stalled = stalled + 1 if unreachable or self._best(reachable) == best else 0
            best, passes = self._best(reachable), self.reached


def _reflected(points: Array) -> Array:
    """Mirrored into the ranges. A narrow margin counts as the end itself, so that a best value there is met exactly."""
    width = 1 + 2 * _BOUND_MARGIN
    return np.clip(width - np.abs((points + _BOUND_MARGIN) % (2 * width) - width) - _BOUND_MARGIN, 0, 1)
