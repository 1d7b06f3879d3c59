"""Distributions, designs, statistics and the search, against SciPy and closed forms."""

import math

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from evcosim.fmus.errors import InputError
from evcosim.loading.requirements import Requirement
from evcosim.loading.robustness import Uncertainty
from evcosim.studies.sweeps.designs import DESIGNS
from evcosim.studies.sweeps.search import search
from evcosim.studies.sweeps.statistics import breaking_condition, main_effects, paired_difference, pass_rate

UNIT = Uncertainty(uniform=(0, 1))
THREE = dict.fromkeys("abc", UNIT)


@pytest.mark.parametrize(
    ("entry", "same"),
    [
        ({"uniform": [2, 5]}, stats.uniform(2, 3)),
        ({"loguniform": [0.01, 10]}, stats.loguniform(0.01, 10)),
        ({"normal": [5, 2]}, stats.truncnorm(-3, 3, 5, 2)),
        ({"normal": [5, 2], "range": [4, 20]}, stats.truncnorm(-0.5, 7.5, 5, 2)),
        ({"triangular": [1, 2, 5]}, stats.triang(0.25, 1, 4)),
        ({"triangular": [0, 0, 9]}, stats.triang(0, 0, 9)),
        ({"choice": [1, 2, 3], "weights": [5, 2, 1]}, stats.rv_discrete(values=([1, 2, 3], [5 / 8, 2 / 8, 1 / 8]))),
    ],
)
def test_quantiles(entry, same):
    shares = [0.001, 0.2, 0.5, 0.8, 0.999, 1.0]
    assert [Uncertainty(**entry).quantile(share) for share in shares] == pytest.approx(same.ppf(shares))


@pytest.mark.parametrize(
    ("model", "entry", "cause"),
    [
        (Uncertainty, {"unifrom": [0, 1]}, "did you mean 'uniform'"),
        (Uncertainty, {"uniform": [0, 1], "normal": [0, 1]}, "exactly one"),
        (Uncertainty, {"uniform": [1, 1]}, "must be below"),
        (Uncertainty, {"loguniform": [0, 1]}, "positive"),
        (Uncertainty, {"normal": [0, 1], "range": [50, 60]}, "almost none"),
        (Uncertainty, {"choice": [1, "a"]}, "one kind"),
        (Uncertainty, {"choice": [1, 2], "weights": [1]}, "2 positive numbers"),
        (Requirement, {}, "give min, max or both"),
        (Requirement, {"max": 1, "start_s": 5}, "with signal only"),
    ],
)
def test_bad_declarations(model, entry, cause):
    with pytest.raises(ValidationError, match=cause):
        model(**entry)


@pytest.mark.parametrize("design", ["lhs", "sobol"])
def test_each_stratum_of_each_uncertainty_has_one_run(design):
    shares = DESIGNS[design](THREE, 64, 1)
    assert (np.sort((shares * 64).astype(int), axis=0) == np.arange(64)[:, None]).all()
    assert (shares == DESIGNS[design](THREE, 64, 1)).all()
    assert (shares != DESIGNS[design](THREE, 64, 2)).all()


def test_adding_an_uncertainty_to_a_latin_hypercube_changes_no_other():
    assert (DESIGNS["lhs"]({"z": UNIT} | THREE, 9, 0)[:, 1:] == DESIGNS["lhs"](THREE, 9, 0)).all()


def test_grid():
    uncertain = {"a": UNIT, "b": UNIT, "c": Uncertainty(choice=("x", "y"), weights=(9, 1))}
    points = [tuple(map(Uncertainty.quantile, uncertain.values(), row)) for row in DESIGNS["grid"](uncertain, 31, 0)]
    assert points == [(a, b, c) for a in (0, 0.5, 1) for b in (0, 0.5, 1) for c in "xy"]
    with pytest.raises(InputError, match="at least 8 runs"):
        DESIGNS["grid"](uncertain, 7, 0)


@pytest.mark.parametrize(("passed", "runs"), [(0, 10), (7, 10), (1000, 1000)])
def test_pass_rate_interval(passed, runs):
    rate = pass_rate(passed, runs)
    assert (rate.low, rate.high) == pytest.approx(tuple(stats.binomtest(passed, runs).proportion_ci(method="wilson")))


def test_paired_interval_leaves_out_pairs_with_a_failed_run():
    first, second = np.random.default_rng(0).normal(size=(2, 12))
    difference = paired_difference(np.append(first, math.nan), np.append(second, 1e9))
    assert (difference.low, difference.high) == pytest.approx(
        tuple(stats.ttest_rel(first, second).confidence_interval())
    )


def test_sobol_indices_of_the_ishigami_function():
    shares = DESIGNS["lhs"](THREE, 2000, 0)
    a, b, c = (2 * shares.T - 1) * np.pi
    effects = main_effects(THREE, shares, np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a))
    assert [effects[name].share for name in "abc"] == pytest.approx([0.314, 0.442, 0], abs=0.03)
    assert [effects[name].direction for name in "abc"] == [1, 0, 0]


def test_noise_is_rarely_blamed_on_an_uncertainty():
    random, blamed, conditions = np.random.default_rng(0), 0, 0
    for seed in range(100):
        shares, noise = DESIGNS["lhs"](THREE, 60, seed), random.normal(size=60)
        blamed += any(effect.share for effect in main_effects(THREE, shares, noise).values())
        conditions += breaking_condition(THREE, shares, noise > (0.5 if seed % 2 else 1.8)) is not None
    assert blamed <= 10
    assert conditions <= 5


def test_breaking_condition():
    shares = DESIGNS["lhs"](THREE, 200, 0)
    condition = breaking_condition(THREE, shares, shares[:, 1] > 0.8)
    assert (condition.name, condition.relation, condition.inside, condition.outside) == ("b", ">", (40, 40), (0, 160))


def test_the_search_leaves_a_local_minimum_avoids_failures_and_keeps_its_budget():
    def margin(x, y):
        return (
            math.nan if y == 1 else min((x - 0.1) ** 2 + (y - 0.1) ** 2, 9 * (x - 0.7) ** 2 + 9 * (y - 0.6) ** 2 - 0.1)
        )

    found, answer = {}, None
    steps = search([UNIT, UNIT], [(0, point, margin(*point)) for point in ((0.15, 0.15), (0.8, 0.5))], 150)
    with pytest.raises(StopIteration):  # noqa: PT012
        while True:
            points = steps.send(answer)[1]
            answer = [margin(*point) for point in points]
            found |= dict(zip(points, np.nan_to_num(answer, nan=9), strict=True))
    assert len(found) <= 150
    assert min(found, key=found.get) == pytest.approx((0.7, 0.6), abs=0.01)
