"""`--check-step`, and the warnings about settings that change a step or only look like a slip of a unit."""

import pytest

import evcosim
from evcosim.loading.lint import lint
from support import cli
from support.systems import write_scenario

BLOCKS = """
import evcosim

def integrator():
    plant = evcosim.Plant("integrator", "The integral of its input", max_step=1.0)
    total = plant.state("total", "1", "The integral")
    plant.derivative(total, plant.input("u", "1", "Integrated", 0.0))
    plant.output("y", "1", "The integral", total)
    return plant
"""

# The input is held over each step, so the growth is that of Euler's method: (1 + step) ** (4 / step).
GROWTH = """
parameters.step = 1.0
simulation = { duration = 4, step = "=step" }
blocks.plant = { use = "blocks.py:integrator", inputs = { u = "1 + plant.y" } }
kpis = { grown = "1 + final(plant.y)", lasted = "final(time)" }
requirements.grown.max = 20
"""


@pytest.fixture
def growth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "blocks.py").write_text(BLOCKS)
    return write_scenario(tmp_path, GROWTH)


def test_the_check_names_what_moves_and_keeps_it(growth):
    status, out, err = cli.evcosim("run", growth, "--check-step", "--no-plot", "--out", "run")
    assert status == 0
    assert "at 0.5 s, grown moves from 16 to 25.629; the requirement grown is broken\n" in err
    assert [line.split()[0] for line in out.splitlines() if "MOVED" in line] == ["grown"]
    stored = evcosim.load_run("run")
    assert stored.half_step["kpis"]["grown"] == pytest.approx(1.5**8)
    assert (stored.kpis["grown"], stored.half_step["moved"], len(stored.warnings)) == (16, ["grown"], 1)


def test_a_short_step_passes_the_check(growth):
    result = evcosim.run(growth, settings={"simulation.step": 0.002}, check_step=True)
    assert result.half_step["moved"] == []
    assert not any("depend" in text for text in result.warnings)


def test_a_plants_own_step_is_halved_too(growth):
    result = evcosim.run(growth, settings={"step": 0.1, "plant.sample_time": 1}, check_step=True)
    assert result.half_step["kpis"]["grown"] == pytest.approx(1.5**8)


def test_no_plot_leaves_no_earlier_plot_behind(growth, tmp_path):
    (tmp_path / "plot.png").write_bytes(b"of an earlier run")
    evcosim.run(growth, out=tmp_path, plot=False)
    assert not (tmp_path / "plot.png").exists()


def warnings(name, settings):
    scenario = evcosim.load_scenario(name)
    return lint(scenario, [scenario.system(settings=settings)])


@pytest.mark.parametrize("key", ["simulation.step", "step", "plant.sample_time"])
def test_a_setting_that_lengthens_a_step_is_named(growth, key):
    assert any("is 2 s, longer than the scenario's own 1 s" in text for text in warnings(growth, {key: 2}))
    for step in (1, 0.5):
        assert not any("longer" in text for text in warnings(growth, {key: step}))


def test_a_controllers_sample_time_is_no_step():
    assert warnings("hot-commute", {"control.sample_time": 4}) == []
    assert "own 0.1 s" in warnings("hot-commute", {"simulation.step": 1})[0]


def test_seeds_counts_and_sampled_values_have_no_unit_to_check(tmp_path):
    assert warnings("city-signals", {"corridor": 90210, "solver_iterations": 1}) == []
    body = """
    parameters = { noise_seed = 1, gain = 1.0, mass = 1800 }
    blocks.plant = { use = "lag", inputs = { u = "noise_seed + gain + mass" } }
    uncertain.gain = { loguniform = [1e-3, 1e3] }
    """
    found = warnings(write_scenario(tmp_path, body), {"noise_seed": 12345, "gain": 500, "mass": 2})
    assert found == ["mass = 2 is about a thousandth of the usual 1800; check its unit"]
