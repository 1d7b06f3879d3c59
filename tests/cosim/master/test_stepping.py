"""When blocks step and what they see, against closed forms. Every run is made on both loops."""

import logging
import re

import numpy as np
import pytest

import evcosim
from evcosim.master import native, program, simulation
from support.systems import assert_identical, on_both_loops, write_scenario

FEEDBACK = """
[blocks.plant]
use = "lag"
parameters = { x_start = 1.0 }
inputs = { u = "control.y" }
[blocks.control]
use = "echo"
parameters = { gain = -0.5 }
inputs = { u = "plant.y", clock = "plant.clock" }
"""
DECAY = np.exp(-0.5)


def test_gauss_seidel_applies_a_command_from_the_instant_of_its_sample(tmp_path):
    result = on_both_loops(write_scenario(tmp_path, FEEDBACK))
    assert result["plant.y"] == pytest.approx((DECAY - 0.5 * (1 - DECAY)) ** np.arange(11), rel=1e-8)
    assert result["control.y"][:-1] == pytest.approx(-0.5 * result["plant.y"][:-1], rel=1e-15)


def test_jacobi_applies_it_one_step_later(tmp_path):
    result = on_both_loops(write_scenario(tmp_path, FEEDBACK), settings={"simulation.master": "jacobi"})
    expected, command = [1.0], -0.5
    for _ in range(10):
        expected.append(DECAY * expected[-1] + (1 - DECAY) * command)
        command = -0.5 * expected[-2]
    assert result["plant.y"] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("master", ["gauss-seidel", "jacobi"])
@pytest.mark.parametrize(("plant", "control"), [(1.0, 0.25), (0.1, 0.25), (0.3, 0.7), (0.7, 0.3)])
def test_a_controller_never_sees_the_future(tmp_path, master, plant, control):
    settings = {"plant.sample_time": plant, "control.sample_time": control, "simulation.record": control}
    path = write_scenario(tmp_path, FEEDBACK)
    result = on_both_loops(path, settings=settings | {"simulation.master": master}, record=["control.clock"])
    samples = result.time[:-1]
    assert result["control.clock"][:-1] == pytest.approx(np.floor(samples / plant + 1e-9) * plant)


def test_time_does_not_drift(tmp_path):
    result = evcosim.run(write_scenario(tmp_path, FEEDBACK, duration=3000, step=0.1))
    assert np.array_equal(result.time, np.arange(30001) / 10)


def test_a_duration_between_two_samples_is_recorded_last(tmp_path):
    assert list(on_both_loops(write_scenario(tmp_path, FEEDBACK, duration=2.5)).time) == [0, 1, 2, 2.5]


CHAIN = """
sources.ramp = { points = [[0, 1], [10, 11]], unit = "K" }
blocks.third = { use = "lag", inputs = { u = "second.twice" } }
blocks.second = { use = "lag", inputs = { u = "first.twice + 1" } }
blocks.first = { use = "lag", inputs = { u = "ramp" } }
"""


@pytest.mark.parametrize("master", ["gauss-seidel", "jacobi"])
def test_initial_values_agree_whatever_the_order(tmp_path, master):
    result = on_both_loops(write_scenario(tmp_path, CHAIN), settings={"simulation.master": master})
    assert [result[f"{name}.twice"][0] for name in ("first", "second", "third")] == [2, 6, 12]


def test_plants_pass_results_on_within_a_step_in_the_order_given(tmp_path):
    order = 'simulation = { duration = 5, step = 1, order = ["first", "second", "third"] }'
    result = on_both_loops(write_scenario(tmp_path, order + CHAIN))
    assert result["third.twice"][1:] == pytest.approx(8 * result["ramp"][:-1] + 4)


def test_controllers_step_after_those_that_feed_them(tmp_path):
    body = """
    blocks.plant = { use = "lag" }
    blocks.inner = { use = "echo", inputs = { u = "outer.y" } }
    blocks.outer = { use = "echo", inputs = { u = "middle.y", clock = "inner.seen" } }
    blocks.middle = { use = "echo" }
    """
    order = list(evcosim.load_scenario(write_scenario(tmp_path, body)).system().blocks)
    assert order[-1] == "plant"
    assert order.index("middle") < order.index("outer") > order.index("inner")  # in a loop, the file decides


def test_an_algebraic_loop_is_solved_or_named(tmp_path, caplog):
    body = 'parameters.k = 0.2\nblocks.a = { use = "lag", inputs = { u = "k * a.twice + 3" } }'
    path = write_scenario(tmp_path, body)
    assert evcosim.run(path)["a.twice"][0] == pytest.approx(10, rel=1e-10)
    assert not caplog.records
    with caplog.at_level(logging.WARNING):
        evcosim.run(path, settings={"k": -0.6})
    assert "a.twice do not settle" in caplog.text


def test_units_convert_on_the_way_in_and_out(tmp_path):
    body = """
    sources.outside = { steps = [[0, 68]], unit = "degF" }
    sources.pace = { steps = [[0, 10]], unit = "m/s" }
    blocks.a = { use = "echo", inputs = { u = "outside", kmh = "pace" } }
    blocks.b = { use = "echo", inputs = { kmh = 10 } }
    """
    result = on_both_loops(write_scenario(tmp_path, body))
    assert result["a.y"] == pytest.approx(293.15)
    assert result["a.mph"] == pytest.approx(10)
    assert result["b.mph"] == pytest.approx(10)
    assert result.units["a.mph"] == "m/s"
    assert result.evaluate("a.mph", "km/h") == pytest.approx(36)


def test_vectors_connect_whole_or_by_element(tmp_path):
    body = """
    sources.ramp = { points = [[0, 0], [100, 100]], unit = "K" }
    sources.ahead = { preview = "ramp", size = 3, spacing = 2, offset = 1 }
    blocks.a = { use = "echo", inputs = { us = "ahead" }, parameters = { weights = [1, 2, 3], "weights[3]" = 5 } }
    blocks.b = { use = "echo", inputs = { us = ["a.ys[2]", "max(a.ys)", 4], u = "a.ys[1] + 1" } }
    """
    result = on_both_loops(write_scenario(tmp_path, body), record=["b.ys"])
    now = result.time[:-1]
    assert "a.ys" not in result
    assert result["b.ys"][:-1] == pytest.approx(np.column_stack([2 * (now + 3), 5 * (now + 5), 4 + 0 * now]))
    assert result["b.y"][:-1] == pytest.approx(now + 2)


def test_each_operation_is_the_same_in_c_python_and_numpy(tmp_path):
    expressions = [
        *(f"{name}(x)" for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tanh", "floor", "ceil", "round")),
        *(f"x {symbol} z" for symbol in ("+", "-", "*", "/", "**", "%", "<", "<=", ">", ">=", "==", "!=", "and", "or")),
        *("-x", "not x", "min(x, log(z))", "max(sqrt(x), z)", "clip(x, -1, z)", "x if z > 0 else time", "exp(1e3 * x)"),
    ]
    values = np.random.default_rng(1).normal(0, 2, (2, 300))
    values[:, :60] = np.round(values[:, :60])
    tables = [[[time, float(value)] for time, value in enumerate(row)] for row in values]
    body = f"""
    sources = {{ x = {{ steps = {tables[0]} }}, z = {{ steps = {tables[1]} }} }}
    blocks.a = {{ use = "echo", options = {{ size = {len(expressions)} }}, inputs = {{ us = {expressions} }} }}
    """
    result = on_both_loops(write_scenario(tmp_path, body, duration=299), record=["a.us"])
    for column, text in zip(result["a.us"].T, expressions, strict=True):
        np.testing.assert_allclose(column[:-1], result.evaluate(text)[:-1], rtol=1e-14, err_msg=text)


def test_the_codes_in_c_are_those_in_python():
    header = native.sources()["loop.h"]
    for name, enum in (("mode", program.Mode), ("cause", program.Cause)):
        listed = re.findall(r"\w+", re.search(rf"enum {name} {{(.*?)}}", header, re.DOTALL)[1])
        assert [entry.removeprefix(f"{name.upper()}_") for entry in listed] == [member.name for member in enum]
        assert list(enum) == list(range(len(listed)))


STOPS = """
blocks.plant = { use = "lag", inputs = { u = 1 } }
parameters = { level = 0.5, danger = 2 }
stop = { warm = "plant.y >= level", hot = { when = "plant.y >= danger", fails = true } }
kpis = { end_s = "final(time)", warm = "stop.warm" }
"""


def test_a_stop_condition_ends_the_run_at_the_first_step_that_meets_it(tmp_path):
    path = write_scenario(tmp_path, STOPS, step=0.1)
    result = on_both_loops(path, settings={"simulation.record": 1})
    assert result.kpis == {"end_s": np.ceil(20 * np.log(2)) / 10, "warm": 1, "solver_failures": 0}
    assert (result.stopped_by, result.error) == ("warm", None)
    assert list(on_both_loops(path, settings={"level": 0}).time) == [0]
    assert on_both_loops(path, settings={"level": 3}).kpis["warm"] == 0
    assert (
        on_both_loops(path, settings={"danger": 0.1}).error
        == "the stop condition 'hot' ended the run at 0.3 s: plant.y >= danger"
    )


def test_a_block_that_fails_is_named_with_its_own_message(tmp_path):
    body = 'blocks.plant = { use = "lag", inputs = { u = "sqrt(3 - time)" } }'
    result = on_both_loops(write_scenario(tmp_path, body))
    assert re.match(r"block 'plant' failed at 4 s with fmi2Error from .*: .*\bu\b", result.error)
    assert list(result.time) == [0, 1, 2, 3, 4]


def test_what_is_recorded_does_not_change_a_run(tmp_path):
    path = write_scenario(tmp_path, 'kpis.y = "rms(plant.y)"' + FEEDBACK)
    system = evcosim.load_scenario(path).system()
    lean = evcosim.simulate(system, everything=False)
    assert set(lean.signals) == {"time", "plant.y", "control.failures"}
    assert lean.kpis == evcosim.simulate(system).kpis


@pytest.mark.parametrize("loop", ["compiled", "python"])
def test_a_callback_can_take_a_controller_s_place(tmp_path, loop):
    system = evcosim.load_scenario(write_scenario(tmp_path, FEEDBACK)).system(settings={"control.gain": 0})

    def control(run):
        run["plant.u"] = -0.5 * run["plant.y"]

    result = evcosim.simulate(system, inputs=["plant.u"], callback=control, loop=loop)
    assert np.array_equal(result["plant.y"], evcosim.run(tmp_path / "study.toml")["plant.y"])


def test_stepping_by_hand_gives_the_same_run(tmp_path):
    system = evcosim.load_scenario(write_scenario(tmp_path, FEEDBACK)).system()
    with evcosim.Simulation(system) as run:
        run.advance(3)
        assert (run.time, run["plant.clock"]) == (3, 3)
        with pytest.raises(evcosim.InputError, match="name it in `inputs`"):
            run["plant.u"] = 1
        run.advance(1e9)
        assert not run.running
        assert_identical(run.result(), evcosim.simulate(system))
    with pytest.raises(evcosim.InputError, match=r"did you mean 'plant\.u'"):
        evcosim.Simulation(system, inputs=["plant.v"])


def test_an_interrupted_run_keeps_what_it_had(tmp_path):
    def interrupt(variant, time, duration):
        raise KeyboardInterrupt

    with pytest.raises(simulation.Interrupted):
        evcosim.run(write_scenario(tmp_path, FEEDBACK), out=tmp_path / "out", progress=interrupt)
    kept = evcosim.load_run(tmp_path / "out")
    assert (kept.error, list(kept.time)) == ("interrupted at 1 s", [0, 1])
