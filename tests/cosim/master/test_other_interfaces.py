"""Model Exchange, FMI 3.0 and FMUs with sources only, against closed forms."""

import logging

import numpy as np
import pytest

import evcosim
from support.foreign import FOREIGN
from support.systems import on_both_loops, write_scenario

INTERFACES = ["co-simulation", "model-exchange"]


def height(time):
    """From 1 m at 8 m/s2, it lands at 0.5 s with 4 m/s, and then at 1.3 s."""
    since, speed = np.select([time < 0.5, time < 1.3], [time + 0.5, time - 0.5], time - 1.3), 4.0
    speed *= 0.8 ** np.searchsorted([0.5, 1.3], time, "right")
    return speed * since - 4 * since**2


@pytest.fixture
def mixer(make_fmu):
    return make_fmu("mixer")


@pytest.mark.parametrize("step", [0.01, 0.07, 1.5])
def test_state_and_time_events_are_met_whatever_the_step(make_fmu, step):
    result = on_both_loops(make_fmu("ball"), settings={"simulation.step": step})
    assert result["fmu.h"] == pytest.approx(height(result.time), abs=1e-6)
    assert list(result["fmu.ticks"]) == list(np.floor(result.time / 0.3 + 1e-9))
    assert (result.time[-1], result["fmu.bounces"][-1]) == (1.5, 2)


@pytest.mark.parametrize("needed", [True, False])
def test_it_hears_of_each_integrator_step_unless_it_says_that_it_need_not(make_fmu, needed):
    flag = f'<ModelExchange completedIntegratorStepNotNeeded="{str(not needed).lower()}"'
    settings = {"simulation.step": 0.25, "simulation.duration": 0.25}
    result = evcosim.run(make_fmu("ball", ("<ModelExchange", flag)), settings=settings, record=["fmu.steps"])
    assert result["fmu.h"][-1] == pytest.approx(0.75, abs=1e-6)
    assert (
        result["fmu.steps"][-1] >= 50 if needed else result["fmu.steps"][-1] == 0
    )  # no step is over a 50th of the run


def test_the_tolerance_is_the_solvers(make_fmu):
    result = evcosim.run(make_fmu("ball"), settings={"simulation.tolerance": 1e-2})
    assert 1e-5 < np.abs(result["fmu.h"] - height(result.time)).max() < 0.1


def test_inputs_are_held_and_tunable_parameters_are_events(make_fmu, tmp_path):
    make_fmu("ball")
    body = (
        'blocks.b = { use = "ball.fmu", parameters.h = 99, inputs = { lift = "3 * time", g = "8 if time < 2 else 1" } }'
    )
    result = on_both_loops(write_scenario(tmp_path, body, duration=4))
    assert result["b.v"] == pytest.approx(np.cumsum([0, -8, -5, 5, 8]), abs=1e-6)


def test_an_event_may_end_the_run(make_fmu):
    result = evcosim.run(make_fmu("ball"), settings={"last_bounce": 2, "simulation.step": 0.25})
    assert result.stopped_by == "block fmu"
    assert (result.time[-1], result["fmu.v"][-1]) == pytest.approx((1.3, 2.56), abs=1e-6)


def test_a_failure_inside_the_solver_has_the_fmus_message(make_fmu):
    with pytest.raises(
        evcosim.RunError, match=r"'fmu' failed at 0\.\d+ s with fmi2Error from fmi2GetDerivatives: the ball"
    ):
        evcosim.run(make_fmu("ball"), settings={"fail_at": 0.4})


def test_without_outputs_the_states_are_recorded(make_fmu):
    assert list(evcosim.run(make_fmu("ball", ('causality="output"', ""))).signals) == ["time", "fmu.h", "fmu.v"]


@pytest.mark.parametrize("interface", INTERFACES)
def test_fmi3_arrays(mixer, interface):
    result = on_both_loops(mixer, settings={"interface": interface, "A": [[1, 2], [3, 4]], "u[2]": 10})
    assert result["fmu.x"] == pytest.approx(result.time[:, None] * [21, 43])
    assert np.array_equal(result["fmu.state"], result["fmu.x"])


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_structural_parameter_resizes_them_and_the_fmu_may_end_the_run(mixer, interface):
    settings = {"interface": interface, "n": 3, "A": np.diag([1, 2, 3]), "u": 2, "end_at": 1.2}
    result = evcosim.run(mixer, settings=settings)
    assert (result.stopped_by, result.time[-1]) == ("block fmu", 1.2)
    assert result["fmu.x"][-1] == pytest.approx([2.4, 4.8, 7.2])


def test_every_number_type_is_rounded_and_kept_in_its_range(mixer, tmp_path, caplog):
    levels = np.array([0.1, -3.6, 1e4, -1e30, 1e30])
    types = [f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)]
    inputs = ", ".join(f'{kind}_in = "s"' for kind in [*types, "Float32", "Float64", "Boolean"])
    body = f"""
    sources.s.steps = {[[time, float(level)] for time, level in enumerate(levels)]}
    blocks.m = {{ use = "mixer.fmu", inputs = {{ {inputs} }}, sample_time = 1 }}
    """
    with caplog.at_level(logging.WARNING):
        result = on_both_loops(write_scenario(tmp_path, body, duration=5))
    for kind in types:
        limits = np.iinfo(kind.lower())
        assert list(result[f"m.{kind}_out"][1:]) == list(np.clip(levels.round(), float(limits.min), float(limits.max)))
    assert list(result["m.Float32_out"][1:]) == list(levels.astype("f4"))
    assert list(result["m.Float64_out"][1:]) == list(levels)
    assert set(result["m.Boolean_out"]) == {1}
    assert "m: end_at is 100 % unchecked" in caplog.text


def test_a_64_bit_parameter_keeps_every_bit(mixer):
    assert evcosim.run(mixer, settings={"serial": 2**62 + 5})["fmu.serial_low_byte"][0] == 5
    with pytest.raises(evcosim.InputError, match="300 is above the maximum, 255"):
        evcosim.run(mixer, settings={"UInt8_in": 300})


def test_all_of_them_compare_and_sweep(mixer, make_fmu, tmp_path):
    make_fmu("ball", members={"sources/ball.c": (FOREIGN / "ball.c").read_text(), "binaries/win32/ball.dll": ""})
    body = """
    parameters.rate = 1
    blocks.b = { use = "ball.fmu", parameters.h = 99 }
    blocks.m = { use = "mixer.fmu", inputs.u = ["rate", 0] }
    kpis.gain = "final(m.x[1]) / rate - final(b.h)"
    uncertain.rate.uniform = [1, 2]
    variants = { stepped = {}, integrated.blocks.m.interface = "model-exchange" }
    """
    path = write_scenario(tmp_path, body, duration=2, step=0.5)
    assert [result.kpis["gain"] for result in evcosim.compare(path).values()] == pytest.approx([-81, -81])
    swept = evcosim.sweep(path, 2, jobs=1, out=tmp_path / "sweep")
    assert swept.runs["gain"].to_pylist() == pytest.approx([-81] * 4)


@pytest.mark.parametrize(
    ("listed", "content", "message"),
    [
        ("ball.c", "#error needs a licence", "its sources do not build: (?s:.*)needs a licence"),
        ("ball.cpp", "", "its source ball.cpp is not C"),
        ("other.c", None, "lacks its source other.c"),
        ("../../ball.c", None, "lies outside it"),
    ],
)
def test_sources_that_cannot_be_built_are_named(make_fmu, listed, content, message):
    members = {"sources/readme": ""} if content is None else {f"sources/{listed}": content}
    with pytest.raises(evcosim.InputError, match=message):
        evcosim.run(make_fmu("ball", ('name="ball.c"', f'name="{listed}"'), members=members))
