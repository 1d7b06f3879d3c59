"""A held channel that begins late, in the exports."""

import numpy as np
import pytest

import evcosim
from support.simulink_models import assert_same_signals, both_runs

from .test_ssp import run_in_ecos

SCENARIO = """format = 1
simulation = { duration = 5, step = 0.1, master = "jacobi" }
sources.load = { series = "log.csv", column = "I", options = { interpolation = "hold" } }
blocks.battery = { use = "battery_pack", options = { driven_by = "current" }, inputs = { load_current = "load" } }
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "log.csv").write_text("t [s],U [V],I [A]\n0,1,\n0.7,1,10\n1.3,1,50\n2.9,1,-20\n4,1,-20\n")
    (tmp_path / "held.toml").write_text(SCENARIO)
    return tmp_path / "held.toml"


@pytest.mark.slow
def test_in_ssp(scenario, tmp_path):
    path = evcosim.export_ssp(scenario, tmp_path, platforms="linux64", importer="ecos")
    theirs = run_in_ecos(path, 0.1, 5, ["battery.current"])["battery.current"]
    assert set(theirs[1:]) == {10, 50, -20}
    np.testing.assert_array_equal(theirs[1:], evcosim.run(scenario)["battery.current"][1:])


@pytest.mark.slow
def test_in_simulink(scenario, tmp_path):
    assert_same_signals(*both_runs(scenario, tmp_path / "model"))
