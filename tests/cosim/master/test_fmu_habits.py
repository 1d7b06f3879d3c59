"""What FMUs from other tools do, and used to give a wrong or a missing result for."""

import json
import logging
import re

import numpy as np
import pytest

import evcosim
from evcosim.fmus.fmi.unit_names import declared_unit
from evcosim.fmus.units import parse_unit
from evcosim.system import limits
from support import cli
from support.systems import on_both_loops, write_scenario

LAG = 'blocks.a = { use = "lag.fmu", parameters = { tau = 9 }, sample_time = 0.1 }\n'
FIXED_STEP = ('StepSize="true"', 'StepSize="false"'), ('stepSize="0.002"', 'stepSize="0.1"')
TERMINATE = 8


@pytest.fixture
def scenario(tmp_path, make_fmu):
    def write(body, *changes, duration=1, step=0.1):
        make_fmu("lag", *changes)
        return write_scenario(tmp_path, body, duration=duration, step=step)

    return write


def test_a_units_name_wins_over_its_definition(scenario, caplog):
    result = evcosim.run(scenario(LAG + 'requirements.cool = { signal = "a.T", unit = "degC", max = 35 }'))
    assert (result["a.T"][0], result["a.dT"][0]) == (309.15, 36)
    assert not result.requirements["cool"]["passed"]
    assert "lag.fmu defines degC as 1 K with no offset" in caplog.text


@pytest.mark.parametrize(
    ("name", "defined_as", "means", "warns"),
    [
        ("kW", "W", "kW", True),
        ("km/h", "1", "km/h", True),
        ("K", "degC", "K", True),
        ("rpm", "rad/s", "rpm", True),
        ("kW", "kW", "kW", False),
        ("rad/s", "1/s", "1/s", False),
        ("C", "degC", "degC", False),
        ("furlong", "km", "km", False),
    ],
)
def test_any_other_unit_likewise(name, defined_as, means, warns):
    unit, misdefined = declared_unit(name, parse_unit(defined_as), False)
    assert (unit, bool(misdefined)) == (parse_unit(means), warns)


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("V/(rad/s)", "V.s/rad"),
        ("N.m/(rad/s)", "N.m.s/rad"),
        ("W/(m2.K)", "W/m2/K"),
        ("J/kg.K", "J/(kg.K)"),
        ("(km/h)/s", "km/(h.s)"),
        ("N/(m/s)2", "N.s2/m2"),
        ("1/(kW/(m.(K/s)))", "m.K/(kW.s)"),
        ("m/s²", "m.s-2"),
    ],
)
def test_brackets_in_a_unit_nest(text, plain):
    assert parse_unit(text).exponents == parse_unit(plain).exponents
    assert parse_unit(text).factor == pytest.approx(parse_unit(plain).factor)


@pytest.mark.parametrize(
    "text", ["", "V/(rad/s", "V/rad)", "m//s", "m.", "()", "m22", "2", "(" * 500 + "m" + ")" * 500]
)
def test_a_broken_unit_is_refused(text):
    with pytest.raises(evcosim.InputError, match="unknown unit"):
        parse_unit(text)


def test_such_a_unit_connects(scenario):
    body = 'sources.k = { steps = [[0, 3]], unit = "V.s/rad" }\nblocks.a = { use = "lag.fmu", inputs.k_e = "k" }'
    assert evcosim.run(scenario(body), record=["a.k_e"])["a.k_e"][-1] == 3


def test_the_default_experiment_gives_what_the_scenario_leaves_open(scenario):
    path = scenario(
        'simulation = {}\nblocks.a.use = "lag.fmu"', ('startTime="0" stopTime="1"', 'startTime="5" stopTime="7"')
    )
    result = on_both_loops(path)
    assert result.time == pytest.approx(np.linspace(5, 7, 1001), abs=1e-14)
    assert result["a.clock"] == pytest.approx(result.time, abs=1e-14)
    assert (result["a.x"][-1], result["a.tolerance"][0]) == (pytest.approx(2), 1e-7)
    given = {"start": -1, "duration": 0.5, "step": 0.001, "tolerance": 1e-3}
    result = on_both_loops(path, settings={f"simulation.{key}": value for key, value in given.items()})
    assert (result.time[0], result["a.clock"][-1], result["a.step"][-1]) == pytest.approx((-1, -0.5, 0.001))
    assert result["a.tolerance"][0] == 1e-3


def test_sources_follow_the_start_time(scenario):
    body = """
    simulation = { start = -2, duration = 4, step = 1 }
    sources = { ramp = { points = [[-9, -9], [9, 9]] }, square = { formula = "time * time" } }
    blocks.a = { use = "lag", inputs.u = "1 * time" }
    """
    result = on_both_loops(scenario(body))
    assert result["ramp"] == pytest.approx(result.time)
    assert list(result["a.clock"]) == list(result.time) == [-2, -1, 0, 1, 2]
    assert list(result["square"]) == [4, 1, 0, 1, 4]


def test_among_our_blocks_an_fmu_keeps_its_own_step(scenario):
    result = evcosim.run(scenario('simulation.duration = 1\nblocks = { a.use = "lag.fmu", b = { use = "lag" } }'))
    assert (len(result.time), result["a.step"][-1], result["a.x"][-1]) == pytest.approx((11, 0.002, 2))


def test_a_longer_step_than_the_fmu_proposes_is_pointed_out(scenario, caplog):
    assert evcosim.run(scenario('blocks.a.use = "lag.fmu"'))["a.x"][-1] == pytest.approx(-2_097_150)
    assert "its FMU proposes 0.002 s" in caplog.text


def test_an_openmodelica_fmu_is_never_given_one(scenario):
    changes = ("Some tool", "OpenModelica Compiler 1.26"), ('stepSize="0.002"', 'stepSize="0.003"')
    result = evcosim.run(scenario('blocks.a.use = "lag.fmu"', *changes))
    assert (result["a.x"][-1], result["a.step"][-1]) == pytest.approx((2, 0.1 / 34))
    assert result["a.clock"] == pytest.approx(result.time)


def test_a_fixed_step_wins_over_a_shorter_sample_time(scenario, caplog):
    result = evcosim.run(scenario(LAG, *FIXED_STEP), settings={"a.sample_time": 0.03})
    assert result["a.step"][-1] == 0.1
    assert "cannot take a shorter step than its fixed 0.1 s" in caplog.text


def test_the_instants_are_fmpys_to_the_last_bit(make_fmu):
    """Some FMUs take one more step of their own if time + step passes an instant by a rounding error."""
    assert list(on_both_loops(make_fmu("lag"))["fmu.step"][1:]) == list(np.diff(np.arange(501) * 0.002))


def test_inspect_shows_the_default_experiment(make_fmu):
    facts = json.loads(cli.evcosim("inspect", make_fmu("lag"), "--json").out)
    assert [facts[key] for key in ("start_time_s", "stop_time_s", "step_s", "tolerance")] == [0, 1, 0.002, 1e-7]
    assert "defines degC as 1 K" in facts["notes"][0]
    assert [each["name"] for each in facts["variables"] if each["tunable"]][:2] == ["gain", "T_set"]
    assert "A[1..2,1..2]" in cli.evcosim("inspect", make_fmu("mixer")).out


def test_arrays_are_recorded_up_to_a_limit(scenario, monkeypatch, caplog):
    path = scenario(LAG)
    result = evcosim.run(path)
    assert result["a.y"] == pytest.approx(result.time[:, None] + [0, 10, 20])
    assert "a.Au" in result
    assert [len(axes.lines) for axes in result.plot().axes if axes.get_title("left") == "a.y"] == [3]
    monkeypatch.setattr(limits, "RECORDED_ELEMENTS", 5)
    assert "a.Au" not in evcosim.run(path)
    assert "room for 5 array elements of a block: a.Au" in caplog.text
    assert "a.Au" in evcosim.run(path, record=["a.Au"])


@pytest.mark.parametrize("master", ["gauss-seidel", "jacobi"])
@pytest.mark.parametrize("changes", [(), FIXED_STEP])
def test_the_last_row_is_not_stale(scenario, master, changes):
    body = LAG + 'blocks.b = { use = "lag", sample_time = 0.4, inputs.u = 1 }'
    result = on_both_loops(scenario(body, *changes, duration=1.03), settings={"simulation.master": master})
    assert [result[name][-1] for name in ("time", "a.clock", "b.clock")] == pytest.approx([1.03] * 3)
    assert result["a.step"][-1] == pytest.approx(0.1 if changes else 0.03)
    assert result["b.y"][-1] == pytest.approx(1 - np.exp(-1.03 / 2))


@pytest.mark.parametrize("end", [0.53, 0.5, 0.0])
def test_nor_is_it_missing_when_the_fmu_ends_the_run(scenario, end):
    others = ("before", "after", "slow")
    body = f"""
    blocks.before = {{ use = "lag" }}
    {LAG}
    blocks.after = {{ use = "lag" }}
    blocks.slow = {{ use = "lag", sample_time = 0.4 }}
    """
    result = on_both_loops(scenario(body), settings={"a.fault": TERMINATE, "a.fault_at": end})
    assert (result.stopped_by, result.error) == ("block a", None)
    assert result.time == pytest.approx([*np.arange(0, end - 1e-9, 0.1), end])
    assert [result[f"{name}.clock"][-1] for name in ("a", *others)] == pytest.approx([end] * 4)


def test_only_connected_outputs_are_read_during_initialisation(scenario):
    assert on_both_loops(scenario(LAG + 'kpis.x = "max(a.x)"'))["a.early_reads"][0] == 0
    connected = LAG + 'blocks.b = { use = "lag", inputs.u = "a.T" }'
    result = on_both_loops(scenario(connected))
    assert (result["b.twice"][0], result["a.early_reads"][0]) == (2 * 309.15, 3)  # one output, in three passes


def test_names_that_python_could_not_have(scenario):
    kpis = 'kpis = { keyword = "max(2 * a.in.y)", rate = "final(a.der(z) + 1)", zero = "final(a.y[0] + a.y[1 + 1])" }'
    found = evcosim.run(scenario(LAG + kpis)).kpis
    assert (found["keyword"], found["rate"], found["zero"]) == pytest.approx((2, 2, 22))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('inputs.u = "a.y[3]"', r"y count from \[0\] to \[2\], not \[3\]"),
        ('inputs.u = "a.Au[3]"', r"count from \[1,1\] to \[2,2\], not \[3\]"),
        ("parameters.A = [[1, 2, 3], [4]]", "2 × 2 values"),
        ('parameters.tau = "1 + time"', "not tunable, so it takes a constant"),
        ('inputs.tau = "time"', "not tunable"),
        ('parameters.T_set = "time"', "put it under inputs, in K"),
        ("inputs.mode = 3", "expected text"),
        ('inputs.mode = "a.x"', "expected text, not a signal"),
        ('inputs.mode = "a.mode_sen"', "did you mean 'a.mode_seen'"),
        ('inputs.u = "a.mode_seen"', "not a signal of text"),
        ('interface = "model-exchange"', "does not offer model-exchange"),
    ],
)
def test_wrong_use_is_refused(scenario, keys, message):
    with pytest.raises(evcosim.InputError, match=message):
        evcosim.run(scenario(f'blocks.a = {{ use = "lag.fmu", {keys} }}'))


@pytest.mark.parametrize("changes", [(), (FIXED_STEP[0], ('stepSize="0.002"', f'stepSize="{1 / 30}"'))])
def test_a_thirtieth_of_a_second_divides_a_second(scenario, changes):
    body = """
    sources.ramp = { points = [[0, 0], [99, 99]] }
    blocks.a = { use = "lag.fmu", parameters.tau = 9, sample_time = "=1 / 30" }
    blocks.b = { use = "echo", sample_time = 0.1, inputs.clock = "a.clock" }
    disturbances.n = { kind = "noise", signal = "b.u", size = 1 }
    """
    path = scenario(body, *changes, duration=60, step='"=1 / 30"')
    result = on_both_loops(path)
    assert np.array_equal(result.time, np.arange(1801) / 30)
    assert result["a.step"][1:] == pytest.approx(1 / 30, abs=0 if changes else 1e-13)
    assert result["b.seen"][:-1:3] == pytest.approx(result["ramp"][:-1:3], abs=1e-12)
    if not changes:  # the noise is a function of the time, whatever the ticks
        decimal = evcosim.run(path, settings={"simulation.step": 0.1, "a.sample_time": 0.1})
        assert np.array_equal(decimal["b.y"], result["b.y"][::3])


def test_text_inputs_are_given_chosen_and_connected(scenario):
    body = """
    blocks.a = { use = "lag.fmu", inputs.mode = "Öko, v1.2" }
    blocks.b = { use = "lag.fmu", inputs.mode = "='eco' if time < 0.5 else 'sport'" }
    blocks.c = { use = "lag.fmu", inputs.mode = "b.mode_seen" }
    kpis.sporty = "time_of(c.mode_seen == 'sport')"
    """
    path = scenario(body, step=0.25)
    result = on_both_loops(path)
    assert set(result["a.length"]) == {10}
    assert list(result["b.length"]) == list(result["c.length"]) == [3, 3, 3, 5, 5]
    assert result.kpis["sporty"] == 0.75
    assert set(evcosim.run(path, settings={"b.mode": "x"})["c.length"]) == {1}


def test_matrices_are_given_by_rows_and_read_by_element(scenario):
    body = """
    blocks.a = { use = "lag.fmu", parameters = { A = [[1, 2], [3, 4]], "A[2,2]" = 5 }, inputs.u = 10 }
    blocks.b = { use = "lag.fmu", inputs.A = "a.Au" }
    kpis.corner = "final(b.Au[2, 1] + a.A[1,2])"
    """
    result = on_both_loops(scenario(body))
    assert (list(result["b.Au"][-1]), result.kpis["corner"]) == ([10, 20, 30, 50], 32)


@pytest.mark.parametrize(
    "how",
    [
        'blocks.a.inputs.gain = "2 if time < 0.5 else 5"',
        'blocks.a.parameters.gain = "=2 if time < 0.5 else 5"',
        'disturbances.d = { kind = "step", signal = "a.gain", start = 0.5, size = 3 }',
    ],
)
def test_a_tunable_parameter_can_be_driven(scenario, how):
    path = scenario(f'simulation = {{}}\nblocks.a.use = "lag.fmu"\nkpis.gain = "max(a.gain)"\n{how}')
    result = on_both_loops(path)
    assert (result["a.x"][250], result["a.x"][-1], result.kpis["gain"]) == pytest.approx((2, 5, 5))


def test_it_is_driven_in_si_units(scenario):
    result = on_both_loops(scenario('blocks.a = { use = "lag.fmu", inputs.T_set = "300 + 1 * time" }'))
    assert result["a.T"][1:] == pytest.approx(300 + result.time[:-1])


def test_so_can_one_of_our_blocks_also_by_hand(scenario):
    path = scenario('blocks.a = { use = "echo", inputs.gain = "1 * time" }', duration=3, step=1)
    assert list(on_both_loops(path)["a.y"][:3]) == [0, 7, 14]
    system = evcosim.load_scenario(scenario('blocks.a = { use = "echo" }', duration=3, step=1)).system()
    result = evcosim.simulate(system, inputs=["a.gain"], callback=lambda run: run.__setitem__("a.gain", -run.time))
    assert list(result["a.y"][:3]) == [0, -7, -14]


def test_an_fmu_runs_alone(make_fmu, tmp_path, caplog):
    out, path = tmp_path / "out", make_fmu("lag")
    with caplog.at_level(logging.INFO):
        outcome = cli.evcosim("run", path, "--set", "gain=3", "--set", "fmu.u=2", "--set", "mode=eco", "--out", out)
    kept = evcosim.load_run(out)
    assert (outcome.status, kept.time[-1], kept["fmu.x"][-1], kept["fmu.length"][0]) == (0, 1, pytest.approx(6), 3)
    assert (out / "plot.png").exists()
    assert re.search(r"final\(fmu.x\) +6", outcome.out)
    assert "fmu.Au[2,1]" in kept.signals
    assert "did you mean 'fmu.gain'" in cli.evcosim("run", path, "--set", "gian=3").err


def test_alone_and_without_a_default_experiment_it_runs_for_a_second(make_fmu):
    path = make_fmu("lag", ("<DefaultExperiment", "<Nothing"))
    assert evcosim.run(path).time == pytest.approx(np.linspace(0, 1, 501))
    assert len(evcosim.run(path, settings={"simulation.duration": 0.1}).time) == 501


def test_an_ssp_file_is_no_block(tmp_path):
    outcome = cli.evcosim("run", write_scenario(tmp_path, 'blocks.a.use = "system.ssp"'))
    assert (outcome.status, 'extends = "system.ssp"' in outcome.err) == (2, True)
