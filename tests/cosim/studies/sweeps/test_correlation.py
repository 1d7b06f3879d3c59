"""Correlated uncertainties."""

import numpy as np
import pytest
from scipy.stats import spearmanr

import evcosim
from evcosim.loading.robustness import Uncertainty
from evcosim.studies.sweeps.designs import DESIGNS
from support.systems import write_scenario

BODY = """
parameters = { a = 0.5, b = 0.5, c = 0.5 }
blocks.plant = { use = "lag", inputs = { u = "a + b + c" } }
[uncertain]
"""


def uniform(**correlation):
    return Uncertainty(uniform=(0, 1), correlation=correlation)


@pytest.mark.parametrize("design", ["lhs", "sobol"])
@pytest.mark.parametrize("seed", range(5))
def test_the_ranks_correlate_as_asked_and_each_column_keeps_its_samples(design, seed):
    uncertain = {"a": uniform(b=0.8, c=-0.5), "free": uniform(), "b": uniform(c=-0.2), "c": uniform()}
    shares = DESIGNS[design](uncertain, 1024, seed)
    wanted = [[1, 0, 0.8, -0.5], [0, 1, 0, 0], [0.8, 0, 1, -0.2], [-0.5, 0, -0.2, 1]]
    found = spearmanr(shares).statistic
    np.testing.assert_allclose(
        found[np.ix_([0, 2, 3], [0, 2, 3])], np.array(wanted)[np.ix_([0, 2, 3], [0, 2, 3])], atol=0.03
    )
    assert np.abs(found[1, [0, 2, 3]]).max() < 0.1
    independent = DESIGNS[design](dict.fromkeys(uncertain, uniform()), 1024, seed)
    np.testing.assert_array_equal(np.sort(shares, axis=0), np.sort(independent, axis=0))
    np.testing.assert_array_equal(shares[:, 1], independent[:, 1])


@pytest.mark.parametrize("runs", [1, 2, 3, 5, 50])
def test_a_correlation_of_minus_one_reverses_the_order(runs):
    for seed in range(20):
        a, b = DESIGNS["lhs"]({"a": uniform(b=-1), "b": uniform()}, runs, seed).T
        assert a.argsort().tolist() == b.argsort().tolist()[::-1]


@pytest.mark.slow
def test_a_sweep_samples_them_and_says_where_it_cannot(tmp_path):
    lines = "a = { uniform = [0, 1], correlation = { plant.tau = 1, b = 0 } }\nb = [0, 1]\nplant.tau.normal = [2, 0.1]"
    path = write_scenario(tmp_path, BODY + lines)
    result = evcosim.sweep(path, 12, jobs=1, out=tmp_path / "out")
    frame = result.to_pandas()
    assert frame["a"].corr(frame["plant.tau"], method="spearman") == pytest.approx(1)
    assert "rank correlation 1 with plant.tau" in result._repr_html_()
    grid = evcosim.sweep(path, 8, design="grid", jobs=1, out=tmp_path / "grid")
    assert grid.summary["warnings"] == ["a grid has every combination, so it ignores the correlation of a, plant.tau"]


@pytest.mark.parametrize(
    ("of_a", "of_b", "message"),
    [
        ("bb = 0.5", "", "a.correlation: unknown other uncertainty 'bb'"),
        ("a = 0.5", "", "unknown other uncertainty 'a'"),
        ("b = 70", "", "less than or equal to 1"),
        ("b = nan", "", "correlation.b"),
        ("b = 0.5", "a = 0.6", "given as 0.5 and as 0.6"),
        ("b = 0.9, c = 0.9", "", "no samples can have all the correlations of a, b, c"),
        ("d = 0.5", "", "d is correlated by rank, so list its choices in rising order"),
    ],
)
def test_impossible_correlations_are_refused(tmp_path, of_a, of_b, message):
    lines = [f"{key} = {{ uniform = [0, 1], correlation = {{ {own} }} }}" for key, own in (("a", of_a), ("b", of_b))]
    with pytest.raises(evcosim.InputError, match=message):
        evcosim.load_scenario(write_scenario(tmp_path, BODY + "\n".join(lines) + "\nc = [0, 1]\nd = [2, 1, 3]"))
