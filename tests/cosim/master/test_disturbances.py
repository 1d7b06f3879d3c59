"""Each kind of disturbance against its definition, on both loops."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import evcosim
from evcosim.master import randomness
from support.systems import on_both_loops, write_scenario

PROBES = """
sources.ramp = { points = [[0, 0], [1e6, 1e6]], unit = "K" }
sources.other = { steps = [[0, 100], [5, 200]], unit = "K" }
blocks.a = { use = "echo", inputs = { u = "ramp" } }
blocks.b = { use = "echo", inputs = { u = "ramp" } }
[disturbances]
"""
T = np.arange(10.0)
WINDOW = (T >= 3) & (T < 7)


def disturbed(folder, table, duration=10, **options):
    return on_both_loops(write_scenario(folder, PROBES + table, duration=duration), **options)


def added(folder, table, duration, **options):
    """What a.u got beyond the ramp, on the compiled loop only."""
    result = evcosim.run(write_scenario(folder, PROBES + table, duration=duration), **options)
    return (result["a.y"] - result.time)[:-1]


@pytest.mark.parametrize(
    ("keys", "inside"),
    [
        ('kind = "bias", size = 2', T + 2),
        ('kind = "step", size = -2', T - 2),
        ('kind = "bias", size = "0.1 * other"', T + np.where(T < 5, 10, 20)),
        ('kind = "gain", size = 3', 3 * T),
        ('kind = "ramp", size = 10, rise_time = 2', T + np.minimum(5 * (T - 3), 10)),
        ('kind = "limit", minimum = 4, maximum = 5', np.clip(T, 4, 5)),
        ('kind = "delay", size = 2', T - 2),
        ('kind = "delay", size = 500', 0 * T),
        ('kind = "stuck"', 3 + 0 * T),
        ('kind = "stuck", value = -1', -1 + 0 * T),
        ('kind = "dropout", probability = 1', 2 + 0 * T),
        ('kind = "dropout", probability = 1, value = 0', 0 * T),
        ('kind = "quantisation", size = 2.5', np.round(T / 2.5) * 2.5),
        ('kind = "quantisation", size = 2, offset = 0.25', np.array([0, 0, 0, 2.25, 4.25, 4.25, 6.25, 0, 0, 0])),
        ('kind = "lag", time_constant = 2', T - 2 * (1 - np.exp(-T / 2))),
        ('kind = "lost_frame", probability = 1', 2 + 0 * T),
        ('kind = "bias", size = 2, when = "ramp == 1 or ramp == 4", latch = true', T + np.where(T < 4, 0, 2)),
        ('kind = "series", source = "other"', T + np.where(T < 5, 100, 200)),
        ('kind = "series", source = "other", replace = true', np.where(T < 5, 100, 200)),
    ],
)
def test_each_kind_acts_in_its_window_on_its_receiver_alone(tmp_path, keys, inside):
    result = disturbed(tmp_path, f'd = {{ signal = "a.u", start = 3, end = 7, {keys} }}')
    assert result["a.y"][:-1] == pytest.approx(np.where(WINDOW, inside, T))
    assert np.array_equal(result["a.u"], result["a.y"])
    assert result["b.y"][:-1] == pytest.approx(T)


def test_on_a_source_all_receivers_see_the_same_and_the_recording_the_truth(tmp_path):
    result = disturbed(tmp_path, 'd = { signal = "ramp", kind = "noise", size = 1, correlation_time = 3 }')
    assert np.array_equal(result["a.y"], result["b.y"])
    assert np.abs(result["a.y"] - result["ramp"])[:-1].min() > 0
    assert result["ramp"] == pytest.approx(result.time)


def test_on_an_output_an_unwired_input_and_a_vector(tmp_path):
    body = """
    blocks.a = { use = "echo" }
    blocks.b = { use = "echo", inputs = { u = "a.y", us = 0 } }
    disturbances.unwired = { signal = "a.u", kind = "step", size = 1, start = 2 }
    disturbances.output = { signal = "a.y", kind = "gain", size = 10 }
    disturbances.then = { signal = "a.y", kind = "bias", size = 0.5, when = "a.y > 7.5" }
    disturbances.vector = { signal = "b.us", kind = "noise", size = 1 }
    """
    result = on_both_loops(write_scenario(tmp_path, body, duration=4), record=["b.ys"])
    assert list(result["a.y"]) == [7, 7, 8, 8, 8]
    assert list(result["b.y"]) == [70, 70, 80.5, 80.5, 80.5]
    assert len(set(result["b.ys"][:-1].flat)) == 12


def test_a_delay_may_be_shorter_than_the_receiver_s_step(tmp_path):
    table = 'd = { signal = "a.u", kind = "delay", size = 2 }'
    result = disturbed(tmp_path, table, duration=20, settings={"a.sample_time": 5, "simulation.record": 5})
    assert result["a.y"][:-1] == pytest.approx([0, 3, 8, 13])


def test_a_lag_follows_the_signal_between_the_receiver_s_samples(tmp_path):
    body = """
    sources.wave = { formula = "sin(2 * time)", unit = "K" }
    blocks.a = { use = "echo", inputs = { u = "wave" } }
    disturbances.d = { signal = "a.u", kind = "lag", time_constant = 0.7 }
    """
    result = on_both_loops(write_scenario(tmp_path, body, step=0.02), settings={"simulation.record": 1})
    exact = (np.sin(2 * T) - 1.4 * np.cos(2 * T) + 1.4 * np.exp(-T / 0.7)) / (1 + 1.4**2)
    assert result["a.y"][:-1] == pytest.approx(exact, abs=2e-4)


def test_a_lag_recovers_from_a_lost_value(tmp_path):
    table = 'c = { signal = "a.u", kind = "stuck", value = nan, start = 3, end = 4 }\n'
    seen = disturbed(tmp_path, table + 'd = { signal = "a.u", kind = "lag", time_constant = 0.5 }')["a.u"]
    assert list(np.flatnonzero(np.isnan(seen))) == [3]
    assert seen[9] == pytest.approx(8.5, abs=1e-3)


def test_a_jittering_delay_is_spread_evenly_and_shared_by_its_signals(tmp_path):
    table = 'd = { signal = ["a.u", "b.u"], kind = "delay", size = 2, jitter = 4 }'
    result = disturbed(tmp_path, table, duration=200)
    assert np.array_equal(result["a.y"], result["b.y"])
    ages, counts = np.unique(-added(tmp_path, table, 20_000)[10:].round(6), return_counts=True)
    assert list(ages) == [2, 3, 4, 5, 6]
    assert counts / counts.sum() == pytest.approx(np.array([1, 2, 2, 2, 1]) / 8, abs=0.01)


@pytest.mark.parametrize(("kind", "together"), [("lost_frame", True), ("dropout", False)])
def test_a_lost_frame_takes_all_its_signals_at_once(tmp_path, kind, together):
    table = f'd = {{ signal = ["a.u", "b.u"], kind = "{kind}", probability = 0.3, value = -1 }}'
    result = disturbed(tmp_path, table, duration=400)
    lost = [result[name] == -1 for name in ("a.u", "b.u")]
    assert lost[0].mean() == pytest.approx(0.3, abs=0.07)
    assert np.array_equal(*lost) == together


def test_a_latch_catches_what_happens_between_the_receiver_s_samples(tmp_path):
    table = 'd = { signal = "a.u", kind = "stuck", value = -1, when = "ramp == 6", latch = true, end = 15 }'
    result = disturbed(tmp_path, table, duration=20, settings={"a.sample_time": 5, "simulation.record": 5})
    assert result["a.y"][:-1] == pytest.approx([0, 5, -1, 15])
    assert result.disturbances == {"d": [[10, 15]]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('kind = "stuck", latch = true', "latch: .* needs `when`"),
        ('kind = "delay", size = 1, period = 2', "takes 'period' only with 'jitter'"),
        ('kind = "delay", size = 1, jitter = "ramp"', "jitter: expected a finite number, not a signal"),
        ('kind = "lag", size = 1', "takes no 'size', only time_constant"),
        ('kind = "lag", time_constant = -1', "below the minimum"),
    ],
)
def test_keys_that_cannot_act_are_refused(tmp_path, keys, message):
    with pytest.raises(evcosim.InputError, match=message):
        disturbed(tmp_path, f'd = {{ signal = "a.u", {keys} }}')


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('signal = "other", kind = "noise", size = 1', "no block receives other"),
        ('signal = ["ramp", "other"], kind = "noise", size = 1', "on other, which no block receives"),
        ('signal = "a.u", kind = "bias", size = 1, start = 10', "starts at 10 s, and the run ended at 10 s"),
        ('signal = "a.u", kind = "bias", size = 1, start = 2.1, end = 3', "no sample of a (every 1 s) falls"),
        ('signal = "ramp", kind = "bias", size = 1, when = "other < 0"', "condition held at no sample of a"),
        ('signal = "a.u", kind = "limit", maximum = 50', "left a.u unchanged"),
        ('signal = "a.u", kind = "delay", size = 0.2', "left a.u unchanged"),
        ('signal = "a.u", kind = "dropout", probability = 1e-9', "left a.u unchanged"),
        ('signal = "a.kmh", kind = "gain", size = 2', "left a.kmh unchanged"),
        ('signal = "a.u", kind = "bias", size = 1 }\ne = { signal = "a.u", kind = "stuck", value = 0', "replaces a.u"),
    ],
)
def test_a_disturbance_that_never_acted_is_named_with_the_cause(tmp_path, keys, cause):
    result = disturbed(tmp_path, f"d = {{ {keys} }}", everything=False)
    assert list(result.idle) == ["disturbances.d"]
    assert cause in result.idle["disturbances.d"]


def test_one_that_acted_or_is_switched_off_is_not(tmp_path):
    table = """
    constant = { signal = "a.kmh", kind = "bias", size = 1 }
    twice = { signal = "ramp", kind = "bias", size = 1, when = "time == 2 or time > 7" }
    off = { signal = "a.u", kind = "delay", size = 0, jitter = 0 }
    """
    result = disturbed(tmp_path, table)
    assert (result.idle, result.disturbances) == ({}, {"constant": [[0, 10]], "twice": [[2, 3], [8, 10]]})


def test_a_controller_counts_a_dropout_to_nan_as_failures(tmp_path):
    table = 'd = { signal = "a.u", kind = "dropout", probability = 1, value = nan, start = 3, end = 7 }'
    result = disturbed(tmp_path, table)
    assert (result.error, result.kpis["solver_failures"]) == (None, 4)


def test_white_noise_is_gaussian_and_uncorrelated(tmp_path):
    noise = added(tmp_path, 'd = { signal = "a.u", kind = "noise", size = 0.3 }', 50_000)
    assert stats.kstest(noise, "norm", (0, 0.3)).pvalue > 0.01
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.015


def test_coloured_noise_has_its_size_and_correlation_time(tmp_path):
    noise = added(tmp_path, 'd = { signal = "a.u", kind = "noise", size = 2, correlation_time = 5 }', 100_000)
    assert noise.std() == pytest.approx(2, rel=0.02)
    assert np.corrcoef(noise[5:], noise[:-5])[0, 1] == pytest.approx(math.exp(-1), abs=0.02)


def test_dropouts_come_at_their_rate_and_last_their_period(tmp_path):
    table = 'd = { signal = "a.u", kind = "dropout", probability = 0.2, period = 4, value = -1 }'
    lost = (added(tmp_path, table, 40_000) < -0.5).reshape(-1, 4)
    assert lost.mean() == pytest.approx(0.2, abs=0.012)
    assert (lost.all(axis=1) == lost.any(axis=1)).all()


def test_noise_depends_on_the_seed_the_name_and_the_time_alone(tmp_path):
    table = 'd = { signal = "a.u", kind = "noise", size = 1 }\n'
    noise = added(tmp_path, table, 20, seed=5)
    others = 'c = { signal = "b.u", kind = "noise", size = 1 }\n'
    assert np.array_equal(noise, added(tmp_path, others + table, 20, seed=5))
    assert np.array_equal(noise[::2], added(tmp_path, table, 20, seed=5, settings={"a.sample_time": 2})[::2])
    assert not np.isin(noise, added(tmp_path, table, 20, seed=6)).any()
    assert not np.isin(noise, added(tmp_path, table.replace("d =", "e =", 1), 20, seed=5)).any()


def test_a_disturbance_can_be_off_until_it_is_set(tmp_path):
    table = 'd = { signal = "a.u", kind = "bias", size = 2, when = false }'
    assert not added(tmp_path, table, 3).any()
    assert added(tmp_path, table, 3, settings={"disturbances.d.when": True}) == pytest.approx(2)


@settings(derandomize=True, database=None)
@given(st.floats(1e-300, 1.0))
def test_the_portable_logarithm_is_as_good_as_the_library_s(value):
    assert randomness._log(value) == pytest.approx(math.log(value), rel=2e-15, abs=0)
