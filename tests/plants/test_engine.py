"""The hybrid's engine and power split."""

import pytest

from evcosim.plants.engine import engine
from support.stepping import Stepper


def test_fuel_follows_the_willans_line():
    plant = Stepper(engine(), load=30e3)
    before = plant.step(20.0)["fuel"]
    assert (plant.step(100.0)["fuel"] - before) * 42.6e6 == pytest.approx(100 * (30e3 + 2500) / 0.4)


@pytest.mark.parametrize(("load", "soc", "power"), [(1e3, 0.6, 0), (1e3, 0.5, 21e3), (20e3, 0.7, 0), (2e5, 0.6, 70e3)])
def test_the_engine_runs_for_a_high_load_or_a_low_charge(load, soc, power):
    assert Stepper(engine(), load=load, soc=soc).run(2, 20.0)["power"][-1] == pytest.approx(power, abs=1)
