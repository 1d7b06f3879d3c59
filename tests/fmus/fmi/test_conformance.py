"""What every block must do as an FMU. A new built-in block is tested here with no code of its own."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from fmpy import read_model_description, simulate_fmu
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Model
from fmpy.validation import validate_fmu

from evcosim.fmus.codegen.buffers import groups_of
from evcosim.fmus.controller import Status
from evcosim.fmus.dspace.recording import waves
from evcosim.fmus.fmi.description import first_references
from evcosim.fmus.fmi.fmu import unpack
from evcosim.loading.catalogue import built_in_blocks
from evcosim.loading.packaging import build_fmu
from support.blocks import BLOCKS, CONTROLLERS, MODELS, NATIVE, PLANTS
from support.stepping import Stepper

NATIVE_CONTROLLERS = [name for name in CONTROLLERS if name in NATIVE]


@cache
def folder(name):
    return unpack(build_fmu(BLOCKS[name]))


def references(name, group):
    first = first_references(MODELS[name])[group]
    return list(range(first, first + groups_of(MODELS[name])["state" if group == "derivative" else group].size))


def period(name):
    return MODELS[name].parameters[0].start[0]


def drive(name, stepper, inputs, size=None):
    """The outputs after a step with each row of inputs."""
    outputs = []
    for row in inputs:
        stepper.fmu.setReal(references(name, "input"), list(row))
        stepper.fmu.doStep(stepper.time, size or period(name))
        stepper.time += size or period(name)
        outputs.append(stepper.fmu.getReal(references(name, "output")))
    return np.array(outputs)


def slow_if_wide(name):
    """FMPy takes some milliseconds to check each variable's name."""
    wide = sum(group.size for group in groups_of(MODELS[name]).values()) > 250
    return pytest.param(name, marks=[pytest.mark.slow] if wide else [])


@pytest.mark.parametrize("name", [slow_if_wide(name) for name in BLOCKS])
def test_description_is_valid_and_complete(name):
    assert validate_fmu(str(folder(name))) == []
    description = read_model_description(folder(name), validate=False)
    assert description.coSimulation.modelIdentifier == name
    assert (description.modelExchange is not None) == (name in PLANTS)
    assert all(variable.unit and variable.description for variable in description.modelVariables)
    unknowns = [*description.outputs, *description.derivatives, *description.initialUnknowns]
    assert all(unknown.dependencies is not None for unknown in unknowns)
    page = (folder(name) / "documentation" / "index.html").read_text(encoding="utf-8")
    model = MODELS[name]
    assert all(f"<code>{v.name}" in page for v in (*model.parameters, *model.inputs, *model.outputs))


@pytest.mark.parametrize("name", BLOCKS)
def test_runs_alone_in_fmpy(name):
    result = simulate_fmu(str(folder(name)), validate=False, fmi_type="CoSimulation")
    assert result["time"][-1] == pytest.approx(np.clip(600, 100 * period(name), 10_000 * period(name)), rel=0.01)
    assert all(np.isfinite(result[column]).all() for column in result.dtype.names)
    if name in CONTROLLERS:
        assert result["failures"][-1] == 0


@pytest.mark.parametrize("name", NATIVE)
def test_instances_resets_and_saved_states_repeat_a_run_bit_for_bit(name):
    inputs = waves(MODELS[name], 12)
    first, other = Stepper(folder(name)), Stepper(folder(name))
    early = drive(name, first, inputs[:6])
    state, midway = first.fmu.getFMUState(), first.time
    drive(name, other, waves(MODELS[name], 3, seed=1))
    late = drive(name, first, inputs[6:])

    other.fmu.setFMUState(other.fmu.deserializeFMUState(first.fmu.serializeFMUState(state)))
    first.fmu.setFMUState(state)
    for stepper in (first, other):
        stepper.time = midway
        assert np.array_equal(drive(name, stepper, inputs[6:]), late)

    first.fmu.reset()
    first.fmu.enterInitializationMode()
    first.fmu.exitInitializationMode()
    first.time = 0.0
    assert np.array_equal(drive(name, first, inputs), np.vstack([early, late]))


@pytest.mark.parametrize("name", NATIVE)
def test_outputs_change_only_in_a_step(name):
    stepper = Stepper(folder(name))
    (shown,) = drive(name, stepper, waves(MODELS[name], 1))
    stepper.fmu.setReal(references(name, "input"), list(waves(MODELS[name], 7)[1]))
    assert np.array_equal(stepper.fmu.getReal(references(name, "output")), shown)


@pytest.mark.parametrize("name", NATIVE)
def test_stays_finite_on_random_inputs(name):
    rng, model = np.random.default_rng(0), MODELS[name]
    start = np.array(groups_of(model)["input"].starts())
    low, high = ([getattr(v, bound) for v in model.inputs for _ in v.start] for bound in ("minimum", "maximum"))
    spread = np.where(start == 0, 10.0, 0.1 * np.abs(start))
    inputs = np.clip(start + spread * rng.uniform(-1, 1, (15, len(start))), low, high)
    assert np.isfinite(drive(name, Stepper(folder(name)), inputs)).all()


@pytest.mark.parametrize("name", NATIVE_CONTROLLERS)
def test_controller_keeps_its_own_sample_time(name):
    inputs = waves(MODELS[name], 3)
    wanted = drive(name, Stepper(folder(name)), np.repeat(inputs, 2, axis=0))
    finer = drive(name, Stepper(folder(name)), np.repeat(inputs, 14, axis=0), period(name) / 7)
    coarser = drive(name, Stepper(folder(name)), inputs, 2 * period(name))
    assert np.array_equal(finer, np.repeat(wanted, 7, axis=0))
    assert np.array_equal(coarser, wanted[1::2])


@pytest.mark.parametrize("name", [name for name in CONTROLLERS if MODELS[name].inputs])
def test_controller_reports_a_broken_sensor_and_recovers(name):
    sound = np.array(groups_of(MODELS[name])["input"].starts())
    outputs = drive(name, Stepper(folder(name)), [sound, sound * np.nan, sound + np.inf, sound, sound])
    status, _, failures = outputs[:, :3].T
    assert np.isfinite(outputs).all()
    assert list(status[1:3]) == [Status.NON_FINITE] * 2
    assert list(failures) == [0, 1, 2, 2, 2]
    assert status[-1] != Status.NON_FINITE


@pytest.mark.parametrize("name", [name for name in PLANTS if MODELS[name].inputs])
def test_plant_refuses_nan(name):
    with pytest.raises(FMICallException, match="fmi2SetReal"):
        Stepper(folder(name)).fmu.setReal(references(name, "input")[:1], [np.nan])


@pytest.mark.parametrize("name", PLANTS)
def test_model_exchange_agrees_with_co_simulation(name):
    # CVode's own steps against RK4's, from inputs that differ from the start values.
    model = MODELS[name]
    values = dict(zip(groups_of(model)["input"].element_names(), waves(model, 9)[1], strict=True))
    settings = {"start_values": values, "validate": False, "output_interval": 10 * period(name)}
    stepped = simulate_fmu(str(folder(name)), fmi_type="CoSimulation", **settings)
    integrated = simulate_fmu(str(folder(name)), fmi_type="ModelExchange", relative_tolerance=1e-10, **settings)
    assert integrated["time"] == pytest.approx(stepped["time"])
    for output, integral in model.averaged:
        integrated[output][1:] = np.diff(integrated[integral]) / np.diff(integrated["time"])
    for column in stepped.dtype.names:
        scale = float(np.abs(stepped[column]).max())
        assert integrated[column] == pytest.approx(stepped[column], abs=1e-4 * scale + 1e-8), column


class Equations:
    """A plant in model exchange, as a function of its inputs and states."""

    def __init__(self, name):
        self.description = read_model_description(folder(name), validate=False)
        self.fmu = FMU2Model(guid=self.description.guid, modelIdentifier=name, unzipDirectory=str(folder(name)))
        self.fmu.instantiate()
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        self.fmu.enterContinuousTimeMode()
        self.knowns = references(name, "input") + references(name, "state")
        self.unknowns = references(name, "output") + references(name, "derivative")
        start = np.array(self.fmu.getReal(self.knowns))
        self.scale = np.where(start == 0, 10.0, 0.02 * np.abs(start))
        self.point = start + self.scale * np.random.default_rng(1).uniform(0.1, 1, len(start))  # off any kink

    def __call__(self, point):
        self.fmu.setReal(self.knowns, list(point))
        return np.array(self.fmu.getReal(self.unknowns))


@pytest.mark.parametrize("name", PLANTS)
def test_generated_code_agrees_with_casadi(name):
    plant, model = Equations(name), MODELS[name]
    inputs, states = np.split(plant.point, [len(references(name, "input"))])
    buffers = {"time": 0, "parameter": groups_of(model)["parameter"].starts(), "input": inputs, "state": states}
    parts = [f.call([buffers[key] for key in f.name_in()])[0] for f in (model.observe, model.rates)]
    assert plant(plant.point) == pytest.approx(ca.vertcat(*parts).full().ravel(), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("name", PLANTS)
def test_directional_derivatives_and_dependencies_agree_with_differences(name):
    plant = Equations(name)
    assert np.isfinite(plant.fmu.getDirectionalDerivative(plant.unknowns, plant.knowns, list(plant.scale))).all()
    listed = [*plant.description.outputs, *plant.description.derivatives]
    declared = [{known.valueReference for known in unknown.dependencies} for unknown in listed]
    assert [unknown.variable.valueReference for unknown in listed] == plant.unknowns
    for known, step in zip(plant.knowns, np.diag(1e-4 * plant.scale), strict=True):
        change = (plant(plant.point + step) - plant(plant.point - step)) / 2
        rounding = 1e-13 * (1 + np.abs(plant(plant.point)))
        derivative = np.array(plant.fmu.getDirectionalDerivative(plant.unknowns, [known], [step.sum()]))
        assert (np.abs(derivative - change) <= 1e-5 * np.abs(change) + 1e3 * rounding).all(), known
        assert all(known in needs for needs, moved in zip(declared, change, strict=True) if moved)


def test_the_catalogue_is_covered():
    assert {"battery", "cabin", "longitudinal", "battery_nmpc"} <= built_in_blocks().keys() <= BLOCKS.keys()
