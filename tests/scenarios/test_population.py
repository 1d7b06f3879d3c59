"""The optimising controllers on cars, weather and trips that they were not developed on."""

import numpy as np
import pytest

import evcosim
from evcosim.controllers.solvers.analysis import Analysis
from support.population import random_car, random_runs, scenario_named, system_of

pytestmark = pytest.mark.slow

CARS = 51  # six runs each
LEAD_S = 600.0


def prediction_errors(result):
    """The pack's temperature and charge as each plan put them LEAD_S ahead, less what then happened."""
    plans, errors = result.plans["control"], {}
    times = plans.time + LEAD_S
    reached = np.flatnonzero((times <= np.nanmax(plans.times, axis=1)) & (times <= result.time[-1]))
    for name, signal in (("battery", "battery.temperature"), ("soc", "battery.soc")):
        planned = [
            np.interp(times[i], plans.times[i, :nodes], plans.trajectories[name][i, :nodes])
            for i, nodes in zip(reached, plans.stages[reached].astype(int) + 1, strict=True)
        ]
        errors[name] = planned - np.interp(times[reached], result.time, result[signal])
    return errors


def check_thermal_plans(result):
    plans = result.plans["control"]
    assert plans.until is None
    celsius, soc = plans.trajectories["battery"] - 273.15, plans.trajectories["soc"]
    assert -40 <= np.nanmin(celsius) <= np.nanmax(celsius) <= 70
    assert 0 <= np.nanmin(soc) <= np.nanmax(soc) <= 1
    errors = prediction_errors(result)
    assert np.abs(errors["battery"]).max(initial=0) < 15
    assert np.abs(errors["soc"]).max(initial=0) < 0.2


@pytest.mark.parametrize("seed", range(CARS))
def test_no_solve_fails_no_light_is_run_and_no_gap_closes(seed, tmp_path, monkeypatch):
    # A recorded plan's multipliers take ten times as long as its solve, and nothing here reads them.
    monkeypatch.setattr(Analysis, "_multipliers", lambda self, z, data, n, beyond, prices: 0 * prices)
    car = random_car(seed, tmp_path)
    for scenario, settings in random_runs(seed, car):
        thermal = scenario in ("all-season", "range")
        result = evcosim.simulate(system_of(car, scenario, None, settings), seed=seed, plans=thermal)
        kpis, case = result.kpis, (scenario, settings)
        assert (result.error, kpis["solver_failures"], kpis.get("red_lights", 0)) == (None, 0, 0), case
        assert kpis.get("least_gap_m", 1) > 0.5, case
        assert kpis.get("arrived", 1) == kpis.get("emptied", 1) == 1, case
        if thermal:
            check_thermal_plans(result)
        if scenario == "range":
            rules = evcosim.simulate(system_of(car, scenario, "rules", settings), seed=seed, everything=False).kpis
            assert kpis["range_km"] >= 0.99 * rules["range_km"], case
            assert kpis["discomfort_k"] <= 1.05 * rules["discomfort_k"] + 0.02, case


def test_a_car_given_as_parameters_runs_as_the_compiled_one(tmp_path):
    car, settings = random_car(0, tmp_path), {"cycle": "us06", "resistance_factor": 1.2}
    given = evcosim.simulate(system_of(car, "range", "mpc", settings))
    compiled = evcosim.simulate(scenario_named("range").system("mpc", settings | {"simulation.vehicle": str(car)}))
    assert given.kpis == pytest.approx(compiled.kpis, rel=1e-6)
