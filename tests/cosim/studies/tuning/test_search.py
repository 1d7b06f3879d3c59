"""The search alone, on functions whose best point is known."""

import math

import numpy as np
import pytest

from evcosim.loading.requirements import Requirement
from evcosim.studies.sweeps.records import Record, Task
from evcosim.studies.tuning.scores import Goal
from evcosim.studies.tuning.search import Search
from evcosim.studies.tuning.variables import DesignVariable

SAMPLES = (np.arange(20) + 0.5) / 20
UNIT = [DesignVariable("x", 0, 1, 0.5), DesignVariable("y", 0, 1, 0.5)]


def searched(model, variables, seed, pass_rate=0.95, budget=None):
    """`model` takes a sample and the settings, and gives the cost and the margin, or None for a run that fails."""
    goal = Goal("cost", False, pass_rate, {"need": Requirement(min=0)})

    def record(outcome):
        task = Task("only", None, 0, (), {})
        if outcome is None:
            return Record(task, "failed")
        return Record(task, kpis={"cost": outcome[0]}, checks={"need": (outcome[1], outcome[1])})

    search = Search(variables, goal, len(SAMPLES), seed, budget or 120 * len(variables))
    search.run(lambda candidates: [goal.score([record(model(u, *each)) for u in SAMPLES]) for each in candidates])
    return search


@pytest.mark.parametrize("seed", range(4))
class TestItFinds:
    def test_the_least_mean(self, seed):
        search = searched(lambda u, x, y: ((x - u / 2) ** 2 + 10 * (y - 3 * x) ** 2, 1), UNIT, seed)
        assert search.best == pytest.approx((0.25, 0.75), abs=0.02)

    def test_the_edge_of_a_requirement(self, seed):
        search = searched(lambda u, x, y: (x**2 + y**2, x + y - u), UNIT, seed)
        assert search.scores[search.best].mean == pytest.approx(0.975**2 / 2, rel=0.02)

    def test_the_quantile_that_is_asked_for(self, seed):
        assert searched(lambda u, x: (x, x - u), UNIT[:1], seed, pass_rate=0.5).best[0] == pytest.approx(
            0.525, abs=0.01
        )

    def test_a_small_island_that_passes(self, seed):
        search = searched(lambda u, x, y: (x, 0.02 - math.hypot(x - 0.9, y - 0.1)), UNIT, seed)
        assert search.best == pytest.approx((0.88, 0.1), abs=0.015)

    def test_the_cheapest_that_passes_as_often_as_any(self, seed):
        search = searched(lambda u, x: (x, x - u if u < 0.6 else x - 2), UNIT[:1], seed, budget=300)
        assert search.best[0] == pytest.approx(0.575, abs=0.01)

    def test_the_deeper_of_two_wells(self, seed):
        search = searched(lambda u, x: (min((x - 0.5) ** 2, 4 * (x - 0.9) ** 2 - 0.05), 1), UNIT[:1], seed)
        assert search.best[0] == pytest.approx(0.9, abs=0.01)

    def test_a_decade_a_whole_number_and_an_end(self, seed):
        variables = [
            DesignVariable("w", 1e-6, 1e3, None),
            DesignVariable("n", 1, 9, 1, whole=True),
            DesignVariable("x", -1, 1, 5),
        ]
        w, n, x = searched(
            lambda u, w, n, x: (math.log10(w / 1e-4) ** 2 + (n - 6.8) ** 2 + 5 * x, 1), variables, seed
        ).best
        assert (w, n, x) == (pytest.approx(1e-4, rel=0.2), 7, -1)

    def test_no_gain_in_losing_the_dear_runs(self, seed):
        search = searched(lambda u, x: None if u > 0.9 and x < 0.4 else (x + 100 * u, 1), UNIT[:1], seed, pass_rate=0.5)
        assert search.best[0] == pytest.approx(0.4, abs=0.01)


def test_a_larger_budget_continues_a_smaller():
    short, long = (searched(lambda u, x, y: (x**2 + y**2, x + y - u), UNIT, 0, budget=budget) for budget in (33, 80))
    assert list(long.scores)[:33] == list(short.scores)
    assert not short.settled
