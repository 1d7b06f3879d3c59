"""The built-in controllers take no implausible value for a measurement."""

import numpy as np
import pytest

import evcosim
from evcosim.controllers.thermal import battery_nmpc, battery_pid, battery_thermostat
from evcosim.fmus.controller import Controller
from evcosim.loading.catalogue import built_in_blocks
from support.stepping import Stepper


@pytest.mark.slow
def test_every_controller_screens_its_temperatures_and_its_charge():
    checked = 0
    for name, factory in built_in_blocks().items():
        if isinstance(block := factory(), Controller):
            for variable in block.model().inputs:
                if variable.name == "soc" or (variable.unit == "K" and variable.start[0] > 100):
                    assert variable.plausible, (name, variable.name)
                    checked += 1
    assert checked > 50


@pytest.mark.parametrize("factory", [battery_nmpc, battery_pid, battery_thermostat])
def test_after_frames_of_zeros_it_acts_as_if_it_had_just_started(factory):
    good = {"temperature": 309.15, "reference": 303.15}
    late = Stepper(factory(), temperature=0, reference=0)
    waiting = late.run(5)
    assert set(waiting["status"]) == {3}
    assert set(waiting["heat_request"]) == {0}
    wanted = Stepper(factory(), **good).run(20)["heat_request"]
    assert wanted.max() < 0
    assert late.run(20, **good)["heat_request"] == pytest.approx(wanted, rel=1e-3)


def test_a_hot_pack_is_not_heated_after_a_first_sample_of_0_k(tmp_path):
    path = tmp_path / "zero-first-sample.toml"
    path.write_text(
        'format = 1\nextends = "hot-commute"\n'
        'disturbances.no_frame_yet = { kind = "stuck", signal = "control.temperature", value = 0, end = 0.5 }\n'
    )
    result = evcosim.run(path, settings={"simulation.duration": 60})
    assert np.max(result["control.heat_request"]) <= 0
    assert result.kpis["solver_failures"] == 1


def test_a_plan_made_before_the_first_measurement_is_no_warm_start():
    """From the plan for a pack at its reference, the pump would stay in a local minimum near its lowest speed."""
    good = {"temperature": 298.15, "reference": 300.65}
    late = Stepper(battery_nmpc(parameter_set="bench"), temperature=0, reference=0)
    late.run(2)
    wanted = Stepper(battery_nmpc(parameter_set="bench"), **good).run(5)
    found = late.run(5, **good)
    assert wanted["pump_request"].min() > 100
    assert found["pump_request"] == pytest.approx(wanted["pump_request"])
    assert found["iterations"][1:].max() < 5
