"""The FMI layer and the generated stepping code, on blocks whose behaviour is known in closed form."""

import math

import casadi as ca
import numpy as np
import pytest
from fmpy import read_model_description
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Model, FMU2Slave, fmi2LastSuccessfulTime
from hypothesis import given, settings
from hypothesis import strategies as st

from evcosim.fmus import Controller, Plant
from evcosim.fmus.fmi.fmu import unpack
from evcosim.loading.packaging import build_fmu
from support.sample_blocks import SAMPLES
from support.stepping import Stepper, callbacks_into

TIME_CONSTANT, TARGET, OFFSET, LEVEL, AREA, LEVEL_OUT, READING, AREA_OUT, RATE = 2, 4, 5, 6, 7, 8, 9, 10, 11


@pytest.fixture(scope="module")
def folders():
    return {name: unpack(build_fmu(factory())) for name, factory in SAMPLES.items()}


def instance(folder, messages, kind=FMU2Slave, guid=None):
    description = read_model_description(folder, validate=False)
    fmu = kind(guid=guid or description.guid, modelIdentifier=description.modelName, unzipDirectory=str(folder))
    fmu.instantiate(callbacks=callbacks_into(messages))
    return fmu


def started(fmu, **experiment):
    fmu.setupExperiment(**experiment)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    return fmu


def test_plant_converges_with_the_fourth_power_of_its_step(folders):
    errors = [abs(Stepper(folders["lag"], max_step=h).step(2.0)["level"] - (1 - math.exp(-1))) for h in (0.2, 0.1)]
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.1)


def test_plant_sees_time_from_its_start_time(folders):
    assert Stepper(folders["constant"], start_time=-3.0).step(0.25)["ramp"] == -2.75


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 350), min_size=1, max_size=30), st.sampled_from([0.0, -7.3, 1e6]))
def test_controller_takes_each_sample_once_whatever_the_steps(folders, milliseconds, start):
    counter = Stepper(folders["counter"], start_time=start)
    for size, elapsed in zip(milliseconds, np.cumsum(milliseconds), strict=True):
        outputs = counter.step(size / 1000)
        assert outputs["count"] == -(-elapsed // 100)
        assert outputs["instant"] == pytest.approx(start + 0.1 * (outputs["count"] - 1), abs=1e-9)


@pytest.mark.parametrize("clock", [np.float64, np.float32])
def test_rounding_in_the_importers_clock_moves_no_sample(folders, clock):
    counter, time = Stepper(folders["counter"]), 0.0
    for step in range(1, 3001):
        counter.fmu.doStep(float(clock(time)), float(clock(0.1)))
        time += 0.1
        assert counter["count"] == step


def test_routine_runs_only_when_due_and_holds_its_outputs(folders):
    totals = Stepper(folders["counter"], gain=[1, 10, 100]).run(4, values=2)["total"]
    assert totals.tolist() == [[2, 20, 200]] * 2 + [[4, 40, 400]] * 2


def test_controller_uses_the_last_finite_value_of_each_input(folders):
    counter = Stepper(folders["counter"], gain=1)
    counter.run(2, values=[1, 2, 3])
    outputs = counter.step(values=[10, math.nan, -math.inf])
    assert (outputs["status"], outputs["failures"], list(outputs["total"])) == (3, 1, [11, 4, 6])


def test_controller_starts_from_start_values_where_its_first_inputs_are_not_finite(folders):
    assert Stepper(folders["lookup"], position=math.nan, table=[math.inf] * 3 + [1] * 297)["element"] == 2


@pytest.mark.parametrize("position", [-1, 300, 1e300])
def test_step_with_a_non_finite_result_changes_nothing(folders, position):
    lookup = Stepper(folders["lookup"])
    assert lookup.step(position=7.5)["element"] == 7
    outputs = lookup.step(position=position, table=1)
    assert (outputs["status"], outputs["element"], outputs["doubled"][5]) == (3, 7, 10)


def test_initial_values_follow_what_is_set(folders):
    fmu = instance(folders["lag"], [])
    fmu.enterInitializationMode()
    for offset in (1.0, 2.0):
        fmu.setReal([OFFSET], [offset])
        assert fmu.getReal([READING, AREA_OUT]) == [offset, 3 * offset]
    assert fmu.getDirectionalDerivative([AREA, AREA_OUT, READING], [OFFSET], [1.0]) == [3, 3, 1]


def test_directional_derivative_is_finite_at_a_clipped_root_and_through_a_table():
    block = Plant("roots", "Has infinite slopes")
    x, y = block.input("x", "1", "Clipped", -1.0), block.input("y", "1", "Free", 4.0)
    block.output("sum", "1", "Sum", ca.sqrt(ca.fmax(x, 0)) + ca.if_else(x > 0, ca.log(x + 1), 0) + ca.sqrt(y))
    block.derivative(block.state("z", "1", "Integral"), ca.interpolant("table", "linear", [[0, 10]], [0, 30])(y))
    assert Stepper(block).fmu.getDirectionalDerivative([5, 6], [2, 3], [1, 1]) == [0.25, 3]


def test_model_structure_lists_exactly_the_true_dependencies(folders):
    def named(unknowns):
        return {u.variable.name: [v.name for v in u.dependencies] for u in unknowns}

    lag = read_model_description(folders["lag"])
    assert named(lag.outputs) == {
        "level": ["state.level"],
        "reading": ["offset", "state.level"],
        "area": ["state.area"],
    }
    assert named(lag.derivatives)["der(state.level)"] == ["target", "state.level"]
    assert named(lag.initialUnknowns)["der(state.level)"] == ["time_constant", "level_start", "target"]
    assert named(lag.initialUnknowns)["area"] == ["offset"]
    lookup = read_model_description(folders["lookup"])
    assert not any(named(lookup.outputs).values())
    assert named(lookup.initialUnknowns)["doubled[9]"] == ["table[9]"]
    assert "position" in named(lookup.initialUnknowns)["element"]


def test_units_ranges_and_text_reach_the_description():
    block = Plant("units", "20 °C & <more>")
    speed = block.input("speed", "km/h", "Speed", 3, minimum=0, maximum=250)
    warmth = block.state("warmth", "degC", "Warmth", 20)
    block.derivative(warmth, speed)
    description = read_model_description(unpack(build_fmu(block)))
    variables = {variable.name: variable for variable in description.modelVariables}
    units = {unit.name: unit.baseUnit for unit in description.unitDefinitions}
    assert description.description == "20 °C & <more>"
    assert [float(getattr(variables["speed"], key)) for key in ("start", "min", "max")] == [3, 0, 250]
    assert (units["km/h"].m, units["km/h"].s, units["km/h"].factor) == (1, -1, pytest.approx(1 / 3.6))
    assert (units["degC"].K, units["degC"].offset) == (1, 273.15)
    assert variables["der(state.warmth)"].unit == "K/s"


def test_controller_with_no_port_of_its_own_works():
    assert Stepper(Controller("idle", "Does nothing", sample_time=1.0)).step(2.5)["status"] == 0


WRONG_CALLS = {
    "not allowed before fmi2EnterInitializationMode": lambda fmu: fmu.doStep(0, 1),
    "time_constant = 500 is outside its range, 0.01 to 100": lambda fmu: fmu.setReal([TIME_CONSTANT], [500]),
    "level_start = inf is outside its range, -inf to inf": lambda fmu: fmu.setReal([3], [math.inf]),
    "level_start is fixed after initialization": lambda fmu: started(fmu).setReal([3], [3]),
    "target cannot be nan": lambda fmu: started(fmu).setReal([TARGET], [math.nan]),
    "state.level is computed": lambda fmu: started(fmu).setReal([LEVEL], [1]),
    "time is computed": lambda fmu: fmu.setReal([0], [1]),
    "no variable has the value reference 13": lambda fmu: started(fmu).getReal([13]),
    "no variable has the value reference 4294967295": lambda fmu: fmu.setReal([2**32 - 1], [0]),
    "every variable of this FMU is Real": lambda fmu: fmu.getInteger([1]),
    "the step starts at 1 s, but the FMU is at 0 s": lambda fmu: started(fmu).doStep(1, 1),
    "the step size is 0 s": lambda fmu: started(fmu).doStep(0, 0),
    "the step size is nan s": lambda fmu: started(fmu).doStep(0, math.nan),
    "the step size is 1e+30 s": lambda fmu: started(fmu).doStep(0, 1e30),
    "2 s is past the stop time, 1 s": lambda fmu: (started(fmu, stopTime=1).doStep(0, 2), fmu.doStep(2, 1)),
    "cannot run from 2 s to 1 s": lambda fmu: fmu.setupExperiment(startTime=2, stopTime=1),
    "not allowed after fmi2Terminate": lambda fmu: (started(fmu).terminate(), fmu.doStep(0, 1)),
    "not allowed in a co-simulation that has begun": lambda fmu: started(fmu).enterInitializationMode(),
    "fmi2ExitInitializationMode: state.area is inf": lambda fmu: (fmu.setReal([OFFSET], [1e308]), started(fmu)),
    "at 1000 s; check the parameters": lambda fmu: (fmu.setReal([1, 2], [1, 0.01]), started(fmu).doStep(0, 1000)),
    "not supported": lambda fmu: started(fmu).setRealInputDerivatives([TARGET], [1], [0.0]),
    "a known must be an input or a state": lambda fmu: started(fmu).getDirectionalDerivative([RATE], [READING], [1]),
    "the state is cut short": lambda fmu: fmu.deserializeFMUState(b"abc"),
}


@pytest.mark.parametrize("message", WRONG_CALLS)
def test_wrong_call_gives_an_error_and_a_message_until_a_reset(folders, message):
    messages = []
    fmu = instance(folders["lag"], messages)
    with pytest.raises(FMICallException) as refusal:
        WRONG_CALLS[message](fmu)
    assert refusal.value.status == 3
    assert len(messages) == 1
    assert message in messages[0]
    with pytest.raises(FMICallException):
        fmu.doStep(0, 1)
    assert "after an error" in messages[1]
    fmu.reset()
    started(fmu).doStep(0, 2)
    assert fmu.getReal([LEVEL_OUT]) == pytest.approx([1 - math.exp(-1)])
    assert fmu.getRealStatus(fmi2LastSuccessfulTime) == 2


def test_parameter_may_be_written_again_with_its_value(folders):
    fmu = started(instance(folders["lag"], []))
    fmu.setReal([TIME_CONSTANT], [2.0])
    fmu.doStep(0, 1)
    assert fmu.getReal([0]) == [1]


def test_wrong_guid_is_refused(folders):
    messages = []
    with pytest.raises(Exception, match="instantiate"):
        instance(folders["lag"], messages, guid="{other}")
    assert "GUID differs" in messages[0]


def test_saved_state_leads_out_of_an_error_but_not_into_another_fmu(folders):
    messages = []
    lag, counter = (started(instance(folders[name], messages)) for name in ("lag", "counter"))
    state = lag.getFMUState()
    with pytest.raises(FMICallException):
        lag.doStep(5, 1)
    lag.setFMUState(state)
    lag.doStep(0, 1)
    with pytest.raises(FMICallException):
        counter.setFMUState(state)
    assert "another FMU" in messages[-1]
    damaged = bytearray(lag.serializeFMUState(state))
    damaged[100] ^= 1
    with pytest.raises(FMICallException):
        lag.deserializeFMUState(bytes(damaged))
    assert "damaged" in messages[-1]


def test_model_exchange_outputs_follow_inputs_and_states_at_once(folders):
    fmu = started(instance(folders["lag"], [], FMU2Model))
    fmu.enterContinuousTimeMode()
    fmu.setReal([TARGET, OFFSET, LEVEL], [9, 0.5, 3])
    assert fmu.getReal([READING, RATE]) == [3.5, 3]


def test_a_block_may_be_named_like_a_type_of_the_c_library():
    block = Controller("pid", "Its struct would be a pid_t", sample_time=1.0)
    block.output("twice", "1", "Twice the input", 2 * block.input("error", "1", "Error"))
    assert Stepper(block).step(error=3)["twice"] == 6
