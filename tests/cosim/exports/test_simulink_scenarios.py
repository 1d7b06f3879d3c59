"""Every built-in variant, drawn under Octave and run in the mock engine from that drawing alone."""

import re

import numpy as np
import pytest

import evcosim
from support.octave import lint
from support.simulink_models import as_result, assert_same_signals, both_runs, checked

pytestmark = pytest.mark.slow

VARIANTS = [(name, variant) for name in evcosim.list_scenarios() for variant in evcosim.load_scenario(name).variants]
FIRST = dict(reversed(VARIANTS))


def settings_for(scenario, variant):
    """Its steps of 5 ms make cabin-cooling slow, so all but its first variant end with the UDDS's first phase."""
    if scenario == "range":
        return {"soc_start": 0.15}  # a full pack lasts for hours
    return {"simulation.duration": 505} if scenario == "cabin-cooling" and variant != FIRST[scenario] else {}


@pytest.mark.parametrize(("scenario", "variant"), VARIANTS)
def test_with_continuous_plants_it_gives_the_default_run(tmp_path, scenario, variant):
    outcome, result = both_runs(scenario, tmp_path, variant, settings_for(scenario, variant))
    mocked = as_result(outcome, result)
    assert outcome.end == pytest.approx(result.time[-1], rel=0.005)
    shared = min(len(mocked.time), len(result.time)) - 1
    for name, unit in result.units.items():
        if unit == "K":
            # A thermostat may switch one sample apart, in which its chiller moves the coolant by 0.3 K.
            atol = 0.4 if variant == "thermostat" and name.endswith("let_temperature") else 0.1
            np.testing.assert_allclose(mocked[name][:shared], result[name][:shared], rtol=0, atol=atol, err_msg=name)
        elif unit == "J" and (scenario, name) != ("range", "car.kinetic_energy"):  # that run ends at speed
            # A car that has stopped keeps some microjoules.
            assert mocked[name][-1] == pytest.approx(result[name][-1], rel=0.005, abs=1e-3), name
    for name, term in result.system.kpis.items():
        # The pack's loss is the integral of a fast power, of which the mock logs only a sample every 10 s.
        if re.search(r"_(wh|kwh|wh_per_km|g|time_s|time_min)$", name) and name != "pack_loss_kwh":
            assert mocked.evaluate(term) == pytest.approx(result.kpis[name], rel=0.005), name
    if variant == FIRST[scenario]:
        lint(tmp_path)
        assert "The model agrees with evcosim." in checked(tmp_path, outcome)


@pytest.mark.parametrize(("scenario", "variant"), VARIANTS)
def test_with_blocks_that_step_as_fmus_it_gives_the_jacobi_run(tmp_path, scenario, variant):
    settings = settings_for(scenario, variant) | {"simulation.master": "jacobi"}
    assert_same_signals(*both_runs(scenario, tmp_path, variant, settings))


def test_a_block_that_needs_python_is_refused(tmp_path):
    with pytest.raises(evcosim.InputError, match=r"block 'control' \(battery_nmpc\) needs Python"):
        evcosim.export_simulink("hot-commute", tmp_path / "out", settings={"solver": "ipopt"})
    assert not (tmp_path / "out").exists()
