"""An input outside its plausible range is no measurement."""

import numpy as np
import pytest

from evcosim.fmus.controller import Controller, Status
from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.fmu import unpack
from evcosim.fmus.pythonfmu import Input, Output, build_python_fmu, python_controller
from support.stepping import Stepper


def smoother(**limits):
    block = Controller("smoother", "A filter that starts at its input", sample_time=1.0)
    value = block.input("value", "K", "Measured", 300.0, **limits)
    mean = block.state("mean", "K", "Mean", start=value)
    block.update(mean, (mean + value) / 2)
    block.output("mean", "K", "Mean", (mean + value) / 2)
    block.output("valid", "1", "Whether it was measured", block.is_valid(value))
    return block


def outputs(block, values):
    stepper = Stepper(block, value=values[0])
    return stepper.run(len(values), value=lambda time: values[round(time)])


@pytest.mark.parametrize("packaged", [lambda block: block, lambda block: unpack(build_python_fmu(block))])
@pytest.mark.parametrize("bad", [0.0, 400.5, np.nan, -np.inf])
def test_it_is_held_and_reported_and_a_filter_starts_at_the_first_good_sample(packaged, bad):
    run = outputs(packaged(smoother(plausible=(200, 400))), [bad, bad, 320, 400, bad, 200])
    assert list(run["mean"]) == [300, 300, 320, 360, 380, 290]
    assert list(run["valid"]) == [0, 0, 1, 1, 0, 1]
    assert list(run["status"]) == [3, 3, 0, 0, 3, 0]
    assert list(run["failures"]) == [1, 2, 2, 2, 3, 3]


def test_a_block_without_one_takes_any_number_and_does_not_start_again():
    run = outputs(smoother(minimum=200, maximum=400), [np.nan, 320, 0])
    assert list(run["mean"]) == [300, 310, 155]
    assert list(run["status"]) == [3, 0, 0]


def test_a_python_class_declares_it_too():
    @python_controller(sample_time=1.0)
    class Echo:
        value = Input("K", "Measured", 300.0, plausible=(200, 400))
        seen = Output("K", "What it was given")

        def step(self):
            self.seen = self.value

    run = outputs(Echo(), [310, 0])
    assert (list(run["seen"]), run["status"][1]) == ([310, 310], Status.NON_FINITE)


@pytest.mark.parametrize(("plausible", "cause"), [((400, 200), "rising"), ((0, np.inf), "finite"), ((0, 1), "outside")])
def test_a_range_that_cannot_work_is_refused(plausible, cause):
    with pytest.raises(InputError, match=cause):
        smoother(plausible=plausible)
