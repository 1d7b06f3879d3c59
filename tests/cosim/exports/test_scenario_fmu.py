"""A whole scenario as one FMU, in FMPy against `evcosim run`."""

import logging
import math

import numpy as np
import pytest
from fmpy import read_model_description, simulate_fmu, supported_platforms
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import fmi2LastSuccessfulTime, fmi2Terminated
from fmpy.validation import validate_fmu

import evcosim
from evcosim.fmus.codegen.compiler import HOST
from evcosim.fmus.fmi.fmu import unpack
from support import cli
from support.stepping import Stepper
from support.systems import write_scenario

LONG_NAME = "sensor" + " with a name that needs a second block of the hash, é" * 3
STUDY = f"""
[parameters]
level_k = {{ value = 20.0, minimum = 0, maximum = 1000 }}
later_k = "=level_k + 10"
tau_s = 1.5
noise_k = 0.0
delay_s = 0.4
limit_k = 1000.0
wave_k = 1.0
price = 2.0

[sources]
wanted = {{ points = [[0, "=level_k"], [2.1, "=later_k"], [2.1, 5]], unit = "degC" }}
ahead = {{ preview = "wanted", size = 3, spacing = 0.7, average = true }}
wave = {{ formula = "wave_k * sin(time)", unit = "K" }}

[blocks]
control = {{ use = "echo", sample_time = 0.3, inputs = {{ u = "2 * wanted + wave - pack.y", us = "ahead" }} }}
pack = {{ use = "lag", sample_time = 0.2, parameters = {{ tau = "=tau_s" }}, inputs = {{ u = "control.y" }} }}

[disturbances]
"{LONG_NAME}" = {{ kind = "noise", signal = "control.u", size = "=noise_k", correlation_time = 1.0 }}
late = {{ kind = "delay", signal = "pack.u", size = "=delay_s" }}

[stop]
high = {{ when = "pack.y > limit_k", fails = true, cause = "it is over 100 %s \\"hot\\" ??/" }}

[kpis]
cost = "price * final(control.ys[2])"
"""


def exported(what, folder, **options):
    return unpack(evcosim.export_fmu(what, folder, platforms=HOST, **options)[0])


def assert_same_signals(fmu, result, **start_values):
    step = result.time[1] - result.time[0]
    theirs = simulate_fmu(str(fmu), start_values=start_values, output_interval=step, validate=False)
    assert len(theirs) == len(result.time)
    for name, ours in result.signals.items():
        np.testing.assert_allclose(theirs[name], ours, rtol=0, atol=1e-9 * np.abs(ours).max(), err_msg=name)
    return theirs


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_scenario(tmp_path_factory.mktemp("study"), STUDY, duration=9.9, step=0.1)


@pytest.fixture(scope="module")
def fmu(study):
    return exported(study, study.parent)


def test_it_is_valid_and_says_which_parameters_it_has(study, fmu, caplog):
    assert validate_fmu(str(fmu)) == []
    variables = read_model_description(fmu).modelVariables
    parameters = [each.name for each in variables if each.causality == "parameter"]
    assert parameters == ["base_step", "seed", "level_k", "tau_s", "noise_k", "limit_k"]
    with caplog.at_level(logging.INFO):
        exported(study, study.parent)
    page = (fmu / "documentation/index.html").read_text(encoding="utf-8")
    for note in ("a new export: delay_s, wave_k", "a value for them: later_k", "left out: price"):
        assert note in caplog.text
        assert note in page


@pytest.mark.parametrize("seed", range(4))
def test_random_parameters_and_seeds_give_the_run_that_they_give_in_evcosim(study, fmu, seed):
    random = np.random.default_rng(seed)
    values = dict(zip(("level_k", "tau_s", "noise_k"), random.uniform(0.5, 30, 3).tolist(), strict=True))
    seed = int(random.integers(10 ** (4 * seed + 1)))
    assert_same_signals(fmu, evcosim.run(study, settings=values, seed=seed), seed=seed, **values)


def test_a_jacobi_run_with_a_later_start(study, tmp_path):
    settings = {"simulation.master": "jacobi", "simulation.start": 1.2, "noise_k": 1.0}
    assert_same_signals(
        exported(study, tmp_path, settings=settings, seed=5), evcosim.run(study, None, settings, seed=5)
    )


def test_any_communication_step_keeps_the_rates_inside(study, fmu):
    run, stepper = evcosim.run(study), Stepper(fmu, start_time=100.0)
    for size in np.random.default_rng(0).uniform(0.001, 0.6, 25):
        held = np.searchsorted(run.time, stepper.time + size - 100) - 1
        assert stepper.step(size)["pack.y"] == run["pack.y"][held]
        assert stepper["control.y"] == run["control.y"][held]


def test_a_stop_condition_ends_it_at_its_own_time(study, fmu, capfd):
    run = evcosim.simulate(evcosim.load_scenario(study).system(None, {"limit_k": 200}))
    stepper = Stepper(fmu, limit_k=200)
    with pytest.raises(FMICallException) as ending:
        stepper.step(9.0)
    assert (ending.value.status, stepper.fmu.getBooleanStatus(fmi2Terminated), stepper["stop.high"]) == (2, True, 1)
    assert (stepper.fmu.getRealStatus(fmi2LastSuccessfulTime), stepper["pack.y"]) == (run.time[-1], run["pack.y"][-1])
    assert 'as a failure: it is over 100 %s "hot" ??/' in capfd.readouterr().out


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"tau_s": -1}, "put pack.tau outside its range"),
        ({"seed": 0.5}, "whole number"),
        ({"level_k": -1}, "0 to 1000"),
    ],
)
def test_a_bad_parameter_is_named(fmu, values, message, capfd):
    with pytest.raises(FMICallException):
        Stepper(fmu, **values)
    assert message in capfd.readouterr().out


def test_instances_resets_and_saved_states_repeat_a_run_bit_for_bit(fmu):
    first, other = Stepper(fmu, noise_k=1), Stepper(fmu, level_k=3)
    early = first.run(7, 0.25)["pack.y"]
    state, midway = first.fmu.getFMUState(), first.time
    late = first.run(9, 0.25)["pack.y"]
    other.fmu.setFMUState(other.fmu.deserializeFMUState(first.fmu.serializeFMUState(state)))
    first.fmu.setFMUState(state)
    for stepper in (other, first):
        stepper.time = midway
        assert np.array_equal(stepper.run(9, 0.25)["pack.y"], late)
    first.fmu.reset()
    first.set(noise_k=1)
    first.fmu.enterInitializationMode()
    first.fmu.exitInitializationMode()
    first.time = 0.0
    assert np.array_equal(first.run(7, 0.25)["pack.y"], early)


def test_an_open_block_sees_and_acts_as_it_did_inside(study, tmp_path):
    settings = {"noise_k": 2.0}
    car, run = Stepper(exported(study, tmp_path, settings=settings, open="control")), evcosim.run(study, None, settings)
    assert [each.name for each in car.description.modelVariables if each.causality == "input"] == ["control.y"]
    assert car["control.us"].shape == (3,)
    for row in range(len(run.time) - 1):
        assert (car["control.u"], car["pack.y"]) == (run["control.u"][row], run["pack.y"][row])
        car.step(0.1, **{"control.y": run["control.y"][row]})


def test_an_open_block_keeps_the_units_of_its_ports(tmp_path):
    blocks = 'blocks.control = { use = "echo", inputs = { kmh = "=10.0" } }\n'
    blocks += 'blocks.other = { use = "echo", sample_time = 0.5, inputs = { kmh = "control.mph" } }'
    car = Stepper(exported(write_scenario(tmp_path, blocks), tmp_path, open="control"))
    units = {each.name: each.unit for each in car.description.modelVariables}
    assert (units["control.kmh"], units["control.mph"], units["other.mph"]) == ("km/h", "mph", "m/s")
    assert (car["control.kmh"], car["control.mph"]) == pytest.approx((36, 36 / 1.609344))
    assert car.step(1.0, **{"control.mph": 100.0})["other.mph"] == pytest.approx(44.704)


PYTHON_BLOCK = """
from evcosim import Output, python_controller

@python_controller(sample_time=1.0)
class Rule:
    '''Does nothing.'''

    y = Output("K", "Nothing")

    def step(self):
        pass
"""


def test_what_cannot_go_inside_is_refused_by_name_and_can_be_left_open(tmp_path, fmu):
    (tmp_path / "rule.py").write_text(PYTHON_BLOCK)
    (theirs,) = evcosim.export_fmu("driver", tmp_path, platforms=HOST)
    body = f'blocks.rule.use = "rule.py"\nblocks.theirs.use = "{theirs.name}"\n'
    path = write_scenario(tmp_path, body + 'blocks.pack = { use = "lag", inputs = { u = "rule.y" } }')
    command = ("export", "fmu", path, "--platform", HOST, "--out", tmp_path)
    for opened, cause in (("theirs", "block 'rule' needs Python"), ("rule", "block 'theirs' is an FMU file")):
        done = cli.evcosim(*command, "--open", opened)
        assert (done.status, cause in done.err, "evcosim export ssp" in done.err) == (2, True, True)
    assert "unknown block 'rul'" in cli.evcosim(*command, "--open", "rul").err
    assert "exported alone" in cli.evcosim(*command, "battery").err
    assert "whole scenario" in cli.evcosim("export", "fmu", "battery", "--open", "control").err
    assert cli.evcosim(*command, "--open", "rule", "--open", "theirs").out.strip().endswith("open-rule-theirs.fmu")


@pytest.mark.slow
def test_it_has_sources_and_all_three_binaries(study, tmp_path):
    (path,) = evcosim.export_fmu(study, tmp_path)
    assert {"c-code", "linux64", "win64", "darwin64"} <= set(supported_platforms(str(path)))


@pytest.mark.slow
@pytest.mark.parametrize("scenario", evcosim.list_scenarios())
def test_each_built_in_scenario(scenario, tmp_path):
    folder = exported(scenario, tmp_path)
    assert validate_fmu(str(folder)) == []
    usual = assert_same_signals(folder, evcosim.run(scenario))
    parameters = evcosim.load_scenario(scenario).parameters()
    name = "ambient_c" if "ambient_c" in parameters else "payload_kg"
    change = {name: parameters[name] + 3}
    changed = assert_same_signals(folder, evcosim.run(scenario, settings=change, seed=12), seed=12, **change)
    assert changed[-1] != usual[-1]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["hot-commute", "all-season", "charging", "city-signals"])
def test_the_controllers_own_fmu_closed_around_the_open_one(scenario, tmp_path):
    run = evcosim.run(scenario)
    car = Stepper(exported(scenario, tmp_path, open="control"))
    control = Stepper(exported("control", tmp_path, scenario=scenario))
    ports = {name: port for name in car.references if (port := name.removeprefix("control.")) != name}
    seen = [name for name in ports if name in car.output_names]
    control.fmu.reset()
    control.set(**{ports[name]: car[name] for name in seen})
    control.fmu.enterInitializationMode()
    control.fmu.exitInitializationMode()
    step = car["base_step"]
    for index in range(math.ceil(run.time[-1] / step - 1e-9)):
        control.set(**{ports[name]: car[name] for name in seen})
        control.fmu.doStep(index * step, step)
        car.set(**{name: control[port] for name, port in ports.items() if name not in seen})
        try:
            car.fmu.doStep(index * step, min(step, run.time[-1] - index * step))
        except FMICallException:
            assert car.fmu.getBooleanStatus(fmi2Terminated)
            break
    energies = [name for name, unit in run.units.items() if unit == "J" and name in car.output_names]
    assert energies
    assert [car[name] for name in energies] == pytest.approx([run[name][-1] for name in energies], rel=5e-3)
