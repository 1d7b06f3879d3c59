"""Changing a parameter in mid-run: in FMPy, in a Python FMU, under the mock of Simulink and in its generated code."""

import math

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException

from evcosim.fmus import Controller, Plant
from evcosim.fmus.fmi.description import first_references
from evcosim.fmus.pythonfmu import Output, Parameter, python_controller
from evcosim.fmus.simulink.library import Timing
from support.blocks import BLOCKS, CONTROLLERS, MODELS, NATIVE, recorded, sources_of
from support.simulink import SFunction, SimulinkError, dialog, mex
from support.stepping import Stepper

HOT = {"temperature": 318.15, "reference": 298.15}
DISCARD = 2


def fixed_in(model):
    return {variable.name for variable in model.parameters if not variable.tunable}


def test_all_is_tunable_but_steps_and_start_values():
    plant = Plant("tank", "A tank")
    area, leak = (plant.parameter(name, "1", name, 1.0) for name in ("area", "leak"))
    filling = plant.parameter("filling", "1", "Only the start reads it", 1.0)
    latched = plant.parameter("latched", "1", "Declared fixed", 1.0, tunable=False)
    level, volume = plant.state("level", "1", "Level", 1.0), plant.state("volume", "1", "Volume", filling * area)
    plant.derivative(level, -leak * latched * level)
    plant.derivative(volume, area)
    assert fixed_in(plant.model()) == {"max_step", "filling", "latched", "level_start"}

    control = Controller("integrator", "Integrates", sample_time=1.0)
    control.output(
        "step", "s", "Reads the sample time", control.sample_time * control.parameter("gain", "1", "Gain", 1)
    )
    assert fixed_in(control.model()) == {"sample_time"}


@pytest.mark.parametrize("name", NATIVE)
def test_built_in_block_fixes_only_steps_and_start_values(name):
    read_once_or_never = {
        "charging_stops": ("energy_price", "detour_time"),
        "lead_car": ("start_gap",),
        "street": ("seed", "spacing_", "cycle_", "green_share_", "unposted_limit", "lead_gap"),
    }.get(name, ())
    fixed = {each for each in fixed_in(MODELS[name]) if not each.startswith(read_once_or_never)}
    assert {each for each in fixed if not each.endswith("_start")} <= {"max_step", "sample_time"}


@pytest.mark.parametrize("name", ["battery_nmpc", "battery_pid", "battery_thermostat"])
def test_lower_cooling_max_holds_from_the_next_sample_in_fmpy(name):
    fmu = Stepper(BLOCKS[name], **HOT)
    variables = {variable.name: variable.variability for variable in fmu.description.modelVariables}
    assert (variables["cooling_max"], variables["sample_time"]) == ("tunable", "fixed")
    assert fmu.run(5)["heat_request"][-1] < -2000
    assert fmu.step(cooling_max=500)["heat_request"] == pytest.approx(-500, rel=1e-3)
    assert fmu["status"] == 0
    for value in (-1, math.nan):
        with pytest.raises(FMICallException) as refusal:
            fmu.set(cooling_max=value)
        assert (refusal.value.status, fmu["cooling_max"]) == (DISCARD, 500)
    assert fmu.step()["heat_request"] == pytest.approx(-500, rel=1e-3)


@pytest.mark.parametrize("generated", [False, True])
@pytest.mark.parametrize("timing", [Timing.DIRECT, Timing.AS_FMU])
def test_lower_cooling_max_holds_from_the_next_sample_in_the_mock(timing, generated):
    sources = sources_of("battery_nmpc")
    model, fields = sources.model, dialog(sources, timing)
    block = SFunction(mex(sources), fields)
    if generated:
        block = SFunction(mex(sources, generated=True), fields, host=block)
    field = 1 + [variable.name for variable in model.parameters].index("cooling_max")
    port = sources.groups["output"].element_names().index("heat_request")
    inputs, times = [HOT.get(variable.name, variable.start[0]) for variable in model.inputs], iter(range(99))

    def next_answer():
        shown = [block.major_step(next(times), inputs)[port] for _ in range(1 + timing)]
        return shown[-1]

    assert [next_answer() for _ in range(5)][-1] < -2000
    block.tune(field, 500)
    assert next_answer() == pytest.approx(-500, rel=1e-3)
    if generated:
        block.tune(field, -1)
    else:
        with pytest.raises(SimulinkError, match="cooling_max must be"):
            block.tune(field, -1)
        with pytest.raises(SimulinkError, match="not tunable"):
            block.tune(1, 2.0)
    assert next_answer() == pytest.approx(-500, rel=1e-3)


@pytest.mark.parametrize("timing", Timing)
def test_plant_follows_its_new_time_constant(timing):
    block, fmu = SFunction(mex(sources_of("lag")), dialog(sources_of("lag"), timing)), Stepper(BLOCKS["lag"])
    for step in range(41):
        if step == 20:
            block.tune(2, 0.5)
            fmu.set(time_constant=0.5)
        levels = [block.major_step(0.05 * step, [1, 0])[0], fmu["level"]]
        fmu.step()
        if timing != Timing.AS_FMU:
            block.integrate(0.05)
    assert levels == pytest.approx([1 - math.exp(-1 / 2 - 1 / 0.5)] * 2)


@python_controller(sample_time=1.0)
class Limiter:
    """Shows its limit."""

    limit = Parameter("W", "Limit", 10.0, minimum=0)
    size = Parameter("1", "Read once", 3.0, tunable=False)
    power = Output("W", "Power")

    def step(self):
        self.power = self.limit


def test_python_fmu_is_tuned_and_keeps_the_old_value_of_a_refused_one():
    fmu = Stepper(Limiter())
    assert [fmu.step(**change)["power"] for change in ({}, {"limit": 4}, {"size": 3})] == [10, 4, 4]
    for change in ({"limit": -1}, {"size": 4}, {"sample_time": 2}):
        with pytest.raises(FMICallException):
            fmu.set(**change)
    assert (fmu.step()["power"], fmu["size"], fmu["sample_time"]) == (4, 3, 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in NATIVE if name in CONTROLLERS and MODELS[name].calls])
def test_no_routine_keeps_what_it_read_at_its_first_sample(name):
    """A change after the first sample must matter about as much as one before it. Equations alone can keep nothing."""
    block, sources, recording = recorded(name)
    first, groups, steps = first_references(sources.model), sources.groups, min(30, recording.steps)
    parameters, inputs, outputs = (
        list(range(first[group], first[group] + groups[group].size)) for group in ("parameter", "input", "output")
    )
    commands = [not (each.diagnostic or each.name == "plans") for each in sources.model.outputs for _ in each.start]
    # A planner uses its parameters only when it plans, and shows them only when it has finished.
    often = {"replan_distance": 1.0, "replan_pause": 0.0, "work": 1e6}
    values = np.array(
        [often.get(*each) for each in zip(groups["parameter"].element_names(), recording.parameters, strict=True)]
    )
    fmu = Stepper(block).fmu

    def late_commands(change_at=None, references=(), changed=()):
        fmu.reset()
        fmu.setReal(parameters + inputs, [*values, *recording.inputs[0]])
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        rows = []
        for step, row in enumerate(recording.inputs[:steps]):
            if step == change_at:
                fmu.setReal(references, changed)
            fmu.setReal(inputs, list(row))
            fmu.doStep(step * recording.step, recording.step)
            rows.append(fmu.getReal(outputs))
        return (np.array(rows) / recording.floors)[steps // 2 :, commands]  # in thousandths of each one's peak

    least = 0.15 if name == "traffic_mpc" else 0.3  # its first sample alone makes up to 80 % of an effect
    usual, effects = late_commands(), {}
    for variable, index in groups["parameter"].placed():
        span = slice(index, index + variable.length)
        for factor in (0.9, 1.1):  # one of them may send the first solve to another local minimum
            changed = np.clip(values[span] * factor + 0.1 * (values[span] == 0), variable.minimum, variable.maximum)
            if not variable.tunable or (changed == values[span]).all():
                continue
            change = parameters[span], list(changed)
            early = np.abs(late_commands(0, *change) - usual).max()
            if early > (0.01 if variable.name in effects else 0.1):
                effects[variable.name] = np.abs(late_commands(1, *change) - usual).max() / early
            if effects.get(variable.name, 1) >= least:
                break
    assert effects
    assert {key: share for key, share in effects.items() if share < least} == {}
