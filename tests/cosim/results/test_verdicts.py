"""KPIs and requirements see every step. The timed ones are held to rtamt, a monitor of signal temporal logic."""

import json
import math
import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest

import evcosim
import support
from evcosim.master import schedule
from evcosim.results.verdicts import MAX_INTERVALS
from support.systems import on_both_loops, write_scenario

INPUTS = Path(__file__).with_name("inputs")
CLOCK = 'blocks.a = { use = "echo", inputs = { clock = "time" } }\n'


@pytest.fixture
def short_chunks(monkeypatch):
    """So that a short run crosses many of their borders."""
    monkeypatch.setattr(schedule, "_CHUNK_ROWS", (7, 7))


def steps(name, values, step=1.0):
    return f"sources.{name} = {{ steps = {[[round(k * step, 9), float(v)] for k, v in enumerate(values)]} }}\n"


def verdict(folder, keys, **signals):
    body = CLOCK + "".join(steps(name, values) for name, values in signals.items())
    path = write_scenario(folder, body + f'requirements.r = {{ signal = "y", {keys} }}', duration=len(signals["y"]) - 1)
    result = on_both_loops(path, settings={"simulation.record": 1000})
    return result.requirements["r"] | {"warning": result.idle.get("requirements.r")}


def test_a_rate_limit_sees_the_time_move():
    result = evcosim.run(INPUTS / "moving-time.toml")
    assert result.kpis["fastest_drop_w"] == pytest.approx(np.diff(result["control.heat_request"]).min())
    assert result.kpis["fastest_drop_w"] == pytest.approx(-155, rel=0.1)
    assert result.evaluate("min(rate(control.heat_request))") == result.kpis["fastest_drop_w"]
    assert not result.requirements["fastest_drop_w"]["passed"]


def test_a_spike_between_recorded_samples_breaks_its_limit():
    coarse, fine = (
        evcosim.run(INPUTS / "spike.toml", settings={"simulation.record": record, "simulation.duration": 120})
        for record in (0.5, 0.1)
    )
    current = coarse.requirements["current"]
    assert coarse["battery.current"].max() < 300
    assert current["value"] == fine["battery.current"].max() == pytest.approx(551, rel=0.02)
    assert (current["passed"], current["broken"]) == (False, [[100.2, 100.5]])
    np.testing.assert_equal([coarse.kpis, coarse.requirements], [fine.kpis, fine.requirements])


def test_faults_that_never_acted_are_warned_of_and_stored(tmp_path, caplog):
    evcosim.run(INPUTS / "idle-faults.toml", out=tmp_path, plot=False)
    result = evcosim.load_run(tmp_path)
    assert list(result.idle) == [f"disturbances.{name}" for name in ("after_the_end", "never_true", "between_samples")]
    assert list(result.warnings) == list(result.idle.values()) == caplog.messages
    assert result.disturbances["never_true"] == []
    assert result.disturbances["sensor"] == [[0, 1369]]


KPIS = (
    "max(p.y);min(p.y, where=a.y > 0);mean(p.y * a.y);rms(p.y - wave);integral(p.y, where=wave > 0);"
    "time_of(p.y < 0);count(wave > 0.5);final(p.y, where=wave < 0);initial(wave + a.y);final(cumulative(p.y));"
    "at(p.y, -1) + at(p.y, 99);max(rate(a.y));min(rate(cumulative(wave), 2.05));max(p.y - at(p.y, time - 2.5));"
    "max(p.y - at(p.y, time + 0.7));mean(at(p.y, 10 + 9 * wave));max(abs(p.y - mean(p.y)));duration(p.y > k0 / 2);"
    "max(at(p.y, time - k5), where=time > 2 * k5);at(wave, time_of(p.y == max(p.y)));duration(a.y > 0.3);at(p.y, 3.33)"
)
WAVE = """
sources.wave = { formula = "sin(time) * cos(0.3 * time)", unit = "K" }
blocks.a = { use = "echo", sample_time = 0.3, inputs = { u = "wave" } }
blocks.p = { use = "lag", inputs = { u = "a.y" } }
"""


@pytest.mark.parametrize("options", [{}, {"loop": "python"}, {"isolated": True}])
@pytest.mark.usefixtures("short_chunks")
def test_kpis_are_those_of_a_full_recording_whatever_is_recorded(tmp_path, options):
    texts = KPIS.split(";")
    body = WAVE + "".join(f'kpis.k{index} = "{text}"\n' for index, text in enumerate(texts))
    scenario = evcosim.load_scenario(write_scenario(tmp_path, body, duration=20.05, step=0.1))
    full = evcosim.simulate(scenario.system())
    sparse = evcosim.simulate(scenario.system(settings={"simulation.record": 7}), **options)
    assert sparse.kpis == full.kpis
    for index, text in enumerate(texts):
        assert sparse.kpis[f"k{index}"] == pytest.approx(full.evaluate(text), rel=1e-12), text


def test_the_steps_of_a_block_that_is_out_of_step_with_the_others_count_too(tmp_path):
    body = 'blocks.a = { use = "echo", sample_time = 0.3, inputs = { clock = "time" } }\n'
    body += 'kpis.last = "time_of(a.seen > 2)"'
    result = on_both_loops(write_scenario(tmp_path, body, duration=3))
    assert result.kpis["last"] == 2.1


def test_watching_every_step_adds_no_instant_for_one_who_steps_by_hand(tmp_path):
    path = write_scenario(tmp_path, CLOCK + 'kpis.peak = "max(a.seen)"', duration=3, step=0.1)
    times = []
    system = evcosim.load_scenario(path).system(settings={"simulation.record": 1})
    evcosim.simulate(system, callback=lambda simulation: times.append(simulation.time))
    assert times == [0, 1, 2]


@pytest.mark.parametrize("kpi", ["max(rate(a.seen, 50))", "max(a.seen - mean(a.seen))"])
def test_memory_does_not_grow_with_the_steps(tmp_path, monkeypatch, kpi):
    monkeypatch.setattr(evcosim.system.evaluation, "_SPOOL_BYTES_IN_MEMORY", 1000)
    body = f'kpis.k = "{kpi}"\nrequirements.r = {{ signal = "a.seen % 7", max = 3, tolerated_s = 1 }}\n'
    scenario, peaks = evcosim.load_scenario(write_scenario(tmp_path, CLOCK + body)), []
    for duration in (1e5, 1e6):
        system = scenario.system(settings={"simulation.duration": duration, "simulation.record": duration})
        tracemalloc.start()
        broken = evcosim.simulate(system).requirements["r"]["broken"]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (len(broken), broken[0][0]) == (MAX_INTERVALS, 4)
        assert broken[-1][1] > duration - 7
    assert peaks[1] < 1.1 * peaks[0]


def test_a_signal_is_judged_in_its_window_and_fails_without_a_value(tmp_path):
    def judged(y, window=""):
        found = verdict(tmp_path, "min = 0, max = 10" + window, y=y)
        return found["value"], found["margin"], found["time"], found["passed"]

    assert judged([99, 8, 1, 5], ", start_s = 1") == (1, 1, 2, True)
    assert judged([99, 8, 1, 5]) == (99, -89, 0, False)
    assert judged([5, 5, 5, 5], ", start_s = 9")[2:] == (None, False)
    body = CLOCK + 'requirements.r = { signal = "sqrt(abs(time - 4) - 1)", min = 0 }'
    lost = evcosim.run(write_scenario(tmp_path, body)).requirements["r"]
    assert (lost["passed"], lost["broken"], math.isnan(lost["margin"])) == (False, [[4, 5]], True)


def test_the_time_to_comply_begins_anew_whenever_the_condition_does(tmp_path):
    x, y = [0, 1, 1, 1, 0, 1, 1, 1, 1, 0], [9, 9, 9, 0, 9, 9, 9, 3, 2, 9]
    late = verdict(tmp_path, 'max = 1, when = "x > 0.5", within_s = 2', x=x, y=y)
    assert (late["value"], late["time"], late["broken"]) == (3, 7, [[7, 9]])
    assert late["requirement"] == "y ≤ 1 when x > 0.5, within 2 s"


@pytest.mark.parametrize(("tolerated", "broken"), [(1.9, [[1, 3], [4, 7]]), (2, [[4, 7]]), (2.9, [[4, 7]]), (3, [])])
def test_a_breach_is_tolerated_for_its_time_and_no_longer(tmp_path, tolerated, broken):
    found = verdict(tmp_path, f"max = 1, tolerated_s = {tolerated}", y=[0, 5, 5, 0, 4, 3, 4, 0, 0])
    assert (found["broken"], found["passed"]) == (broken, not broken)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('when = "x > 5"', "x > 5, never held"),
        ('when = "x > 0", within_s = 2', "never held for 2 s"),
        ('when = "x > 0", start_s = 3', "never held between start_s and end_s"),
        ("tolerated_s = 60", "need 60 s"),
    ],
)
def test_a_requirement_that_was_never_judged_passes_with_a_warning(tmp_path, keys, cause):
    found = verdict(tmp_path, f"max = 1, {keys}", x=[0, 1, 1, 0, 0], y=[9] * 5)
    assert (found["passed"], found["idle"]) == (True, True)
    assert cause in found["warning"]


def test_a_kpi_s_verdict_has_the_time_of_its_extreme(tmp_path):
    body = CLOCK + steps("y", [0, 3, 1, -4, 0])
    body += 'kpis = { high = "2 * max(y)", worst = "max(high, -3 * min(y))", area = "integral(y)" }\n'
    body += "requirements = { high = { max = 1 }, worst = { max = 1 }, area = { max = 1 } }"
    evcosim.run(write_scenario(tmp_path, body), out=tmp_path, plot=False)
    stored = json.loads((tmp_path / "summary.json").read_text())["requirements"]
    assert {name: each["time"] for name, each in stored.items()} == {"high": 1, "worst": 3, "area": 10}


def test_a_formula_that_remembers_goes_on_after_its_source_s_last_point(tmp_path):
    body = CLOCK + 'sources.x = { points = [[0, 0], [2, 4]] }\nsources.slope = { formula = "rate(x)" }\n'
    body += 'sources.area = { formula = "cumulative(x)" }\nsources.late = { formula = "at(x, time - 2)" }'
    result = evcosim.run(write_scenario(tmp_path, body, duration=5))
    assert [list(result[name]) for name in ("slope", "area", "late")] == [
        [0, 2, 2, 0, 0, 0],
        [0, 1, 4, 8, 12, 16],
        [0, 0, 0, 2, 4, 4],
    ]


def robustness(formula, **signals):
    """At each sample, by rtamt's monitor in discrete time."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of the ANTLR 4.7 that it pins
        try:
            import rtamt
        except ImportError:
            support.missing("rtamt")
    spec = rtamt.StlDiscreteTimeSpecification()
    for name in signals:
        spec.declare_var(name, "float")
    spec.spec = formula
    spec.parse()
    columns = {name: values.tolist() for name, values in signals.items()}
    return np.array(spec.evaluate({"time": list(range(len(columns["y"]))), **columns}))[:, 1]


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="rtamt 0.4 needs Python 3.12 or earlier")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.usefixtures("short_chunks")
def test_timed_requirements_rates_and_counts_agree_with_rtamt(tmp_path, seed):
    rng, count = np.random.default_rng(seed), 150
    x, y = (np.convolve(rng.normal(size=count + 5), np.ones(6) / 2, "valid") for _ in "xy")
    cases = [(*rng.integers(0, 6, 2), rng.uniform(-1, 1), rng.uniform(0.5, 2.5)) for _ in range(8)]
    body = CLOCK + steps("x", x, 0.1) + steps("y", y, 0.1) + 'kpis.events = "count(y > 0.5)"\n[requirements]\n'
    for index, (within, tolerated, level, bound) in enumerate(cases):
        timing = f'when = "x > {level}", within_s = {within / 10}, tolerated_s = {tolerated / 10}'
        body += f'r{index} = {{ signal = "y", min = -2, max = {bound}, {timing} }}\n'
    body += 'slope = { signal = "rate(y)", max = 12 }'
    path = write_scenario(tmp_path, body, duration=(count - 1) / 10, step=0.1)
    result = evcosim.run(path, settings={"simulation.record": 4})

    for index, (within, tolerated, level, bound) in enumerate(cases):
        # Our condition is true or false, and false before the run; rtamt's has a robustness of its own.
        holds = np.append(-1e9, np.where(x > level, 1e9, -1e9))
        formula = f"once[0,{tolerated}]((historically[0,{within}](c > 0)) implies ((y + 2 >= 0) and (y <= {bound})))"
        margins = robustness(formula, c=holds, y=np.append(0, y))[1 + tolerated :]
        ours = result.requirements[f"r{index}"]
        assert min(ours["margin"], 1e9) == pytest.approx(margins.min(), abs=1e-12)
        breached = {first + k for first in np.flatnonzero(margins < 0) for k in range(tolerated + 1)}
        spans = [range(round(10 * start), round(10 * end)) for start, end in ours["broken"]]
        assert {k for span in spans for k in span} == breached - {count - 1}
    assert result.kpis["events"] == (robustness("rise(y > 0.5)", y=y) > 0).sum()
    steepest = robustness("10 * (y - z) <= 12", y=y[1:], z=y[:-1]).min()
    assert result.requirements["slope"]["margin"] == pytest.approx(steepest)
