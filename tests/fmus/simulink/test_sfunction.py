"""S-functions under a mock of Simulink."""

import math

import numpy as np
import pytest

from evcosim import Plant
from evcosim.fmus.codegen.compiler import Compiler, compile_objects
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.dspace.emulation import STRICT_C89
from evcosim.fmus.dspace.recording import TOLERANCE
from evcosim.fmus.simulink.sfunction import sfunction_source
from support import MICROTEC, require
from support.blocks import BLOCKS, NATIVE, recorded, sources_of
from support.simulink import MOCK, Call, SFunction, SimulinkError, ViolationError, dialog, mex, mocked
from support.stepping import Stepper


def sample(name, as_fmu=False, **options):
    return SFunction(mex(sources_of(name)), dialog(sources_of(name), as_fmu), **options)


def replay(block, recording, as_fmu, sources):
    """Yields the outputs that the FMU shows after each step of the recording."""
    places = {variable.name: index for variable, index in sources.groups["output"].placed()}
    means = [places[output] for output, _ in getattr(sources.model, "averaged", ())]
    substeps = math.ceil(recording.step / recording.parameters[0] - 1e-6)
    size = recording.step / substeps
    for step, inputs in enumerate(recording.inputs):
        total = np.zeros(len(means))
        for substep in range(substeps):
            shown = block.major_step(step * recording.step + substep * size, inputs)
            if as_fmu:  # what it will show in its next time step
                block.call(Call.OUTPUTS)
                shown = block.outputs.copy()
            elif sources.is_plant:
                shown = block.integrate(size)
            total += shown[means]
        # A continuous block shows a power of the instant. Its integral is an output too, and is compared.
        shown[means] = total / substeps if as_fmu else recording.outputs[step, means]
        yield shown


@pytest.mark.slow
@pytest.mark.parametrize("name", NATIVE)
def test_two_instances_in_one_model_reproduce_the_recording(name):
    _, sources, recording = recorded(name)
    values = recording.parameters.copy()
    values[0] = recording.step / math.ceil(recording.step / values[0] - 1e-6)  # a plant's steps, as the FMU took them
    library = mex(sources)
    values_of = {v.name: values[i : i + v.length] for v, i in sources.groups["parameter"].placed()}
    blocks = {as_fmu: SFunction(library, dialog(sources, as_fmu, **values_of)) for as_fmu in (False, True)}
    assert blocks[False].S.sample_time == (0 if sources.is_plant else recording.step)
    assert blocks[True].S.sample_time == values[0]
    assert not any(port.feeds_through for port in blocks[True].S.inputs)
    in_turn = zip(*(replay(block, recording, as_fmu, sources) for as_fmu, block in blocks.items()), strict=True)
    for outputs in np.array(list(in_turn)).swapaxes(0, 1):
        assert recording.errors(outputs).max() <= TOLERANCE
    for block in blocks.values():
        block.terminate()


@pytest.mark.slow
@pytest.mark.parametrize("name", NATIVE)
def test_wrapper_is_strict_c89_as_a_mex_file_and_in_generated_code(name):
    require("gcc")
    headers = {file: text for file, text in sources_of(name).files.items() if file.endswith(".h")}
    files = headers | MOCK | {"sfun.c": mocked(sfunction_source(sources_of(name)))}
    for defines in ([], ["-DMATLAB_MEX_FILE"]):
        assert len(compile_objects(Compiler(("gcc",)), files, [*STRICT_C89, *MICROTEC, *defines])) == 1


def test_controller_answers_at_once_or_one_sample_later_like_its_fmu():
    fmu, prompt, delayed = Stepper(BLOCKS["counter"]), sample("counter"), sample("counter", as_fmu=True)
    for step in range(5):
        inputs = [step, 1, 2]
        assert np.array_equal(delayed.major_step(fmu.time, inputs), np.hstack(list(fmu.outputs.values())))
        assert np.array_equal(prompt.major_step(fmu.time, inputs), np.hstack(list(fmu.step(values=inputs).values())))


def test_reset_of_an_enabled_subsystem_starts_afresh():
    block = sample("counter")
    first = [block.major_step(0.1 * step, 1) for step in range(3)]
    block.S.time = 5.0
    block.call(Call.CONDITIONS)
    again = [block.major_step(5 + 0.1 * step, 1) for step in range(3)]
    assert np.array(again) == pytest.approx(np.array(first) + np.eye(8)[4] * 5)  # but for the output `instant`


def test_plant_declares_only_true_feedthrough_and_starts_from_its_inputs():
    block = sample("lag")
    assert [port.feeds_through for port in block.S.inputs[:2]] == [0, 1]
    assert list(block.major_step(0, [1, 2])) == [0, 2, 6]


@pytest.mark.parametrize("as_fmu", [False, True])
def test_unconnected_input_keeps_its_start_value(as_fmu):
    block = sample("lag", as_fmu, unconnected=[0])
    for step in range(41):
        level = block.major_step(0.05 * step, 0)[0]
        if not as_fmu:
            block.integrate(0.05)
    assert level == pytest.approx(1 - math.exp(-1))


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("lag", [0.0, 0.05, 500.0, 0.0], "time_constant must be a finite number, 0.01 to 100"),
        ("lag", [0.0, 0.05, 2.0, math.nan], "level_start must be a finite number"),
        ("lag", [0.0, 0.05, np.int32(2), 0.0], "time_constant must be"),
        ("lag", [np.zeros(0), 0.05, 2.0, 0.0], "as_fmu must be"),
        ("lag", [[0.0, 1.0], 0.05, 2.0, 0.0], "input_starts must be"),
        ("lag", [0.0, [0.1, -1.0], 2.0, 0.0], r"max_step must be .* or \[period max_step]"),
        ("lag", [0.0, 0.05, 2.0, 0.0, 1.0], "it takes 4 parameters, not 5"),
        ("lag", [0.0], "it takes 4 parameters, not 1"),
        ("counter", [0.0, 0.1, [1.0, 2.0]], "gain must be one finite number or 3"),
    ],
)
def test_bad_parameter_is_named(name, parameters, message):
    with pytest.raises(SimulinkError, match=message):
        SFunction(mex(sources_of(name)), parameters)


def test_one_number_fills_a_vector_parameter():
    assert list(SFunction(mex(sources_of("counter")), [0.0, 0.1, 5.0]).major_step(0, 1)[5:]) == [5, 5, 5]


def test_plant_that_steps_itself_stops_on_nan():
    block = sample("lag", as_fmu=True)
    with pytest.raises(SimulinkError, match="not finite"):
        block.major_step(0, [math.nan, 0])


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("read_inputs(S, 1);", "read_inputs(S, 0);", "OUTPUTS: an input without feedthrough"),
        ("    initialize(S);\n", "    read_inputs(S, 0);\n", "CONDITIONS: no such port"),
        ("ssSetNumDiscStates(S, 0);", "memory_of(S);", "SIZES: no such DWork"),
    ],
)
def test_mock_catches_a_faulty_sfunction(right, wrong, message):
    library = mex(sources_of("lag"), lambda source: source.replace(right, wrong))
    with pytest.raises(ViolationError, match=message):
        SFunction(library, [0.0, 0.05, 2.0, 0.0]).major_step(0, 0)


def test_mock_enforces_the_calling_order():
    with pytest.raises(ViolationError, match="UPDATE: out of order"):
        sample("lag").call(Call.UPDATE)


def test_a_controller_without_a_discrete_state_would_restart_at_each_sample():
    def counts(edit):
        block = SFunction(mex(sources_of("counter"), edit), [0.0, 0.1, 5.0])
        return [block.major_step(0.1 * step, 1)[3] for step in range(3)]

    assert counts(lambda source: source) == [1, 2, 3]
    assert counts(lambda source: source.replace("DiscStates(S, timing(S) == DIRECT)", "DiscStates(S, 0)")) == [1, 1, 1]


def test_a_plant_that_starts_at_rest_on_its_input_does_not_start_again():
    plant = Plant("follower", "Starts at its input")
    wanted = plant.input("wanted", "1", "Where it goes")
    level = plant.state("level", "1", "Level", wanted)
    plant.derivative(level, wanted - level)
    plant.output("level", "1", "Level", level)
    block = SFunction(mex(Sources(plant.model())), [0.0, 0.1])
    assert block.major_step(0, 3) == block.integrate(0.1) == 3
    assert block.major_step(0.1, 7) == 3
