"""The winter trip in closed loop."""

from pathlib import Path

import pytest

import evcosim
from evcosim.plants.motorways import motorway_csv
from evcosim.studies.trips import plan


def run(variant="planned", **settings):
    return evcosim.run("winter-trip", variant, settings)


@pytest.fixture(scope="module")
def nominal():
    return evcosim.compare("winter-trip")


def test_the_plan_costs_less_than_the_naive_driver_at_the_same_pace(nominal):
    planned, naive = nominal["planned"].kpis, nominal["naive"].kpis
    assert planned["driving_speed_kmh"] == pytest.approx(naive["driving_speed_kmh"], rel=0.01)
    assert planned["cost"] < naive["cost"] - 10
    assert planned["charge_time_min"] < naive["charge_time_min"]
    for result in nominal.values():
        assert all(verdict["passed"] for verdict in result.requirements.values())
        assert result.kpis["min_soc"] > 0.085


@pytest.mark.parametrize("ambient_c", [-20, -16, 0, 10])
def test_it_does_so_with_its_insurance_in_any_weather(ambient_c):
    assert run(ambient_c=ambient_c).kpis["cost"] < run("naive", ambient_c=ambient_c).kpis["cost"] - 5


@pytest.mark.slow
def test_on_275_km_it_slows_down_and_makes_no_stop(tmp_path):
    (tmp_path / "road.csv").write_text("\n".join(motorway_csv("winter-400km").splitlines()[: 2 + 551]))
    slowed, steady = (run(route=tmp_path / "road.csv", **{"planner.slow_down": flag}).kpis for flag in (1, 0))
    assert (slowed["stops"], steady["stops"]) == (0, 1)
    assert slowed["cost"] < 0.985 * steady["cost"]
    assert slowed["min_soc"] > 0.095


def test_only_the_plan_preheats(nominal):
    heated = "integral(heating.heater_power, where=stops.phase == 0) / 3.6e6"
    assert nominal["planned"].evaluate(heated) > 0.3
    assert nominal["naive"].evaluate(heated) == 0


def test_the_run_costs_what_the_plan_said(nominal):
    assert nominal["planned"].kpis["cost"] == pytest.approx(plan("winter-trip").kpis["cost"], rel=0.005)


def test_the_energy_adds_up(nominal):
    result = nominal["planned"]
    given = result.evaluate("final(charger.grid_energy) + final(battery.energy)")
    loads = "final(car.energy) + final(heating.energy) + integral(stops.detour_power + battery.joule_heat + 500)"
    assert result.evaluate(loads) == pytest.approx(given, rel=0.002)


def test_a_plan_replayed_on_the_plants_ends_as_predicted():
    predicted = plan("winter-trip").signals
    replay = evcosim.run(Path(__file__).with_name("winter_replay.toml"))
    assert (replay.kpis["plans"], replay.kpis["stops"]) == (1, 1)
    assert replay["battery.soc"][-1] == pytest.approx(predicted["soc"][-1], abs=0.01)
    assert replay["battery.temperature"][-1] == pytest.approx(predicted["battery_temperature"][-1], abs=1.0)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["planned", "naive"])
def test_from_a_broken_charger_the_car_crawls_to_the_next(variant):
    result = run(variant, broken_charger=3)
    assert result.kpis["arrived"] == 1
    assert result.kpis["min_soc"] > 0.03
    assert result.evaluate("duration(stops.plugged_in > 0 and stops.visited == 3)") <= 30
    assert result.evaluate("max(car.speed, where=stops.visited == 3)", unit="km/h") < 85


@pytest.mark.slow
def test_a_queue_that_is_known_in_time_is_avoided():
    result = run(occupied_charger=3, queue_min=60, notice_km=100)
    assert 3 not in result["stops.visited"]
    assert result.kpis["min_soc"] > 0.08


@pytest.mark.slow
def test_wind_cold_and_age_are_learnt_and_planned_for():
    result = run(headwind_kmh=25, cold_snap_k=10, ageing=1, weak_charger=3)
    assert (result.kpis["arrived"], result.kpis["solver_failures"]) == (1, 0)
    assert result.kpis["plans"] > 6
    assert result.kpis["min_soc"] > 0.06  # winds of 25 to 27 km/h leave 6.6 to 7.5 %, by which plan wins a near tie
    assert result["planner.resistance"][-1] > 300
