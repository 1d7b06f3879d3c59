"""Tubes in value and time, against pyfunnel and against their definition."""

import numpy as np
import pytest

from evcosim.studies.testing.tube import half_height, tube_around
from support import missing


def random_signals(seed):
    """A random walk with jumps on uneven times, and a late, noisy copy with outliers on other times."""
    random = np.random.default_rng(seed)
    reference_time = np.concatenate([[0], np.sort(random.uniform(0, 100, 200)), [100]])
    reference = np.cumsum(random.normal(size=202) * np.where(random.random(202) < 0.05, 8, 1))
    time = np.linspace(0, 100, 333)
    values = np.interp(time - random.uniform(0, 1), reference_time, reference) + random.normal(0, 0.5, len(time))
    values[random.integers(len(time), size=3)] += random.choice([-30, 30], 3)
    return reference_time, reference, time, values, random


@pytest.mark.parametrize("seed", range(40))
def test_the_tube_is_pyfunnels(seed, tmp_path):
    try:
        import pyfunnel
    except ImportError:
        missing("pyfunnel")
    reference_time, reference, time, values, random = random_signals(seed)
    absolute, relative, width = random.uniform(0, 0.6), random.uniform(0, 0.02), random.choice([0, 0.05, 0.4, 2.0])
    pyfunnel.compareAndReport(
        reference_time, reference, time, values, str(tmp_path), atolx=width, atoly=absolute, rtoly=relative
    )
    theirs = np.loadtxt(tmp_path / "errors.csv", delimiter=",", skiprows=1)[:, 1]
    ours = tube_around(reference_time, reference, time, half_height(reference, absolute, relative), width).excess(
        values
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-5)
    assert 0 < np.count_nonzero(ours) < len(time)


@pytest.mark.parametrize("width", [0, 0.3, 7, 1e3])
def test_the_bounds_are_the_extremes_within_the_tolerance_in_time(width):
    reference_time, reference, time, _, _ = random_signals(1)
    tube = tube_around(reference_time, reference, time, 0.25, width)
    for moment, lower, upper in zip(time, tube.lower, tube.upper, strict=True):
        times = [moment - width, *reference_time[abs(reference_time - moment) <= width], moment + width]
        nearby = np.interp(times, reference_time, reference)
        assert (lower, upper) == pytest.approx((nearby.min() - 0.25, nearby.max() + 0.25))


def test_what_is_not_a_number_matches_only_its_like():
    time, reference = np.arange(5.0), np.array([1, np.nan, 1, np.inf, 1])
    tube = tube_around(time, reference, time, half_height(reference, 0.1, 0), 0)
    assert tube.excess(reference).tolist() == [0] * 5
    assert tube.excess(np.array([np.nan, 1, np.inf, 1, 1.05])).tolist() == [np.inf] * 4 + [0]
