"""What a vehicle file gives reaches the scenarios, or is named."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import evcosim
from evcosim.loading.vehicle_keys import describe_keys, keys_read
from evcosim.plants.vehicles.files import as_toml
from evcosim.plants.vehicles.keys import KEYS, MAPS, ROAD_LOADS, SHORTHANDS, SWITCHED_OFF_BY_ZERO, TABLES
from support import ROOT, cli
from support.vehicle_maps import SAMPLED, sampled_car

CARS = Path(__file__).with_name("cars")
BASELINES = {
    "all-season": "rules",
    "cabin-cooling": "thermostat",
    "charging": "max-power",
    "city-signals": "driver",
    "eco-driving": "receding",
    "following": "driver",
    "hot-commute": "thermostat",
    "hot-fast-charge": "precooling-rule",
    "range": "rules",
    "thermal-tracking": "pid",
    "winter-trip": "naive",
}


def broken(result):
    return [key for key, verdict in result.requirements.items() if not verdict["passed"]]


def moved(vehicle, keys):
    """With each of these a little off, within its range."""
    entries = dict(vehicle.entries)
    for key in keys:
        value = entries[key].value
        lower = 0.97 * value if value > 0 else value + 0.01
        entries[key] = replace(entries[key], value=lower if lower >= KEYS[key].low else 1.03 * value)
    return replace(vehicle, entries=entries)


def test_every_scenario_has_a_baseline_here():
    assert set(BASELINES) == {path.stem for path in (ROOT / "scenarios").glob("*.toml")}


@pytest.mark.slow
@pytest.mark.parametrize("name", BASELINES)
def test_the_keys_that_are_called_unread_change_no_signal(name, tmp_path):
    car, variant, scenario = evcosim.load_vehicle("car"), BASELINES[name], evcosim.load_scenario(name)
    read = set().union(*keys_read(scenario, scenario.system(variant, {"simulation.vehicle": "car"}), car))
    unread = KEYS.keys() - read - {*SWITCHED_OFF_BY_ZERO, "pack.voltage_v"}
    (tmp_path / "mine.toml").write_text(as_toml(moved(car, unread)), encoding="utf-8")
    short = {"simulation.duration": 60}
    usual, mine = (evcosim.run(name, variant, short, vehicle=each) for each in ("car", tmp_path / "mine.toml"))
    for signal in usual.signals:
        assert signal == "cabin.heat_demand" or np.array_equal(usual[signal], mine[signal], equal_nan=True), signal
    warning = next(each for each in mine.warnings if "unread in this scenario" in each)
    named = set(warning.rpartition(": ")[2].split(", "))
    assert named == {key for key in unread if car.entries[key].origin != "assumed"}


@pytest.mark.slow
def test_each_key_has_a_meaning_and_is_read_by_some_block():
    facts = {each.name: each for each in describe_keys()}
    assert facts.keys() >= {*KEYS, *SHORTHANDS, *ROAD_LOADS, *TABLES, *MAPS, "pack.cell"}
    assert all(each.meaning for each in facts.values())
    assert [name for name, each in facts.items() if not each.blocks] == ["cabin.sensor_lowest_c"]  # replay reads it
    assert set(facts["thermal.coolant_kg"].blocks) >= {"battery", "thermal_system"}
    assert "charger" not in facts["pack.capacity_ah"].blocks


@pytest.mark.slow
def test_a_weak_compressor_stated_once_reaches_every_plant():
    def run(name, vehicle="weak-thermal", **settings):
        return evcosim.run(name, BASELINES[name], settings, vehicle=CARS / f"{vehicle}.toml")

    cold, hot, commute = run("all-season"), run("all-season", ambient_c=40), run("hot-commute")
    assert 150 < cold["thermal.compressor_power"].max() <= 200
    assert 400 < hot["thermal.compressor_power"].max() <= 500
    assert cold["thermal.cop"].max() < 1.6
    assert cold.warnings == ("vehicle weak-thermal: unread in this scenario: cabin.cooling_kw",)
    assert commute["battery.loop_heat"].min() > -300
    scenario, settings = evcosim.load_scenario("hot-commute"), {"simulation.vehicle": str(CARS / "weak-thermal.toml")}
    assert scenario.nominal("battery.coolant_mass", "thermostat", settings) == 20


def test_what_a_file_states_stays_and_the_rest_follows(tmp_path):
    def load(thermal):
        (tmp_path / "mine.toml").write_text(f'format = 1\nextends = "car"\nthermal = {{ {thermal} }}')
        return evcosim.load_vehicle(tmp_path / "mine.toml")

    car = load("compressor_cooling_kw = 18, loop_cooling_kw = 3, ac_cop = 2")
    assert [car[f"thermal.{key}"] for key in ("shared_cooling_kw", "loop_cooling_kw", "ac_kw")] == [18, 3, 9]
    assert (car["cabin.cooling_kw"], car["cabin.cooling_cop"]) == pytest.approx((10, 2))
    assert car["thermal.quality_grade"] * car["thermal.heating_grade_ratio"] == pytest.approx(0.45)
    assert load("").entries == evcosim.load_vehicle("car").entries


def test_a_key_that_a_map_replaces_is_named(tmp_path):
    rows = "[['SOC [%] \\ T [degC]', 0, 40], [0, 120, 60], [100, 100, 50]]"
    pack = f"pack = {{ resistance_map_mohm = {rows}, resistance_mohm = 70 }}"
    (tmp_path / "mine.toml").write_text(f'format = 1\nextends = "car"\n{pack}')
    result = evcosim.run("thermal-tracking", "pid", {"simulation.duration": 5}, vehicle=tmp_path / "mine.toml")
    assert "vehicle mine: pack.resistance_map_mohm takes the place of pack.resistance_mohm" in result.warnings


@pytest.mark.parametrize(
    ("name", "words"),
    [("motor-torque", "drive.motor_torque_nm"), ("area-ft2", "ft², write 2.3"), ("taper-fraction", "write 80")],
)
def test_a_likely_slip_is_named(name, words):
    status, _, err = cli.evcosim("vehicle", CARS / f"{name}.toml")
    assert status == 0
    assert err.count("warning:") == 1
    assert words in err


@pytest.mark.parametrize("name", ["crossover.toml", "truck.toml", "bmw-i3", "panasonic-18650pf", "bench", "hybrid"])
def test_a_sound_vehicle_has_no_slip(name, tmp_path):
    (tmp_path / "all.toml").write_text(as_toml(evcosim.load_vehicle(CARS / name if "." in name else name)), "utf-8")
    assert evcosim.load_vehicle(tmp_path / "all.toml").warnings == ()


@pytest.mark.slow
def test_a_charging_curve_leaves_the_pack_its_heat():
    car = evcosim.load_vehicle(CARS / "crossover.toml")
    assert "114 mΩ instead of 189" in car.notes[0]
    settings = {"battery_start_c": 25, "ambient_c": 25, "soc_start": 0.1, "soc_target": 0.8, "charger_kw": 350}
    assert (
        40 < evcosim.run("charging", "max-power", settings, vehicle=CARS / "crossover.toml").kpis["battery_peak_c"] < 50
    )


@pytest.mark.slow
def test_a_truck_climbs_and_a_car_that_cannot_breaks_a_requirement():
    truck, weak = (
        evcosim.run("following", "acc", {"cycle": CARS / "hill7.csv"}, vehicle=CARS / f"{name}.toml")
        for name in ("truck", "motor-torque")
    )
    assert (broken(truck), broken(weak)) == ([], ["left_behind_m"])
    assert truck["car.speed"][-1] == pytest.approx(40 / 3.6, rel=0.01)


@pytest.mark.slow
def test_a_single_cell_charges():
    result = evcosim.run("charging", vehicle="panasonic-18650pf")
    assert broken(result) == []
    assert result.kpis["battery_peak_c"] < 35
    assert result["battery.voltage"].max() <= 4.2 + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kpis"),
    [
        ("charging", ["cost", "charge_time_min", "grid_energy_kwh"]),
        ("all-season", ["cost", "energy_kwh", "thermal_energy_wh"]),
        ("winter-trip", ["cost", "grid_energy_kwh"]),
    ],
)
def test_maps_sampled_from_the_formulas_give_the_built_in_results(name, kpis, tmp_path):
    keys = [key for key in SAMPLED if name == "all-season" or not key.startswith("thermal")]
    usual, mapped = (evcosim.run(name, vehicle=each).kpis for each in (None, sampled_car(tmp_path, keys)))
    print({key: mapped[key] / usual[key] - 1 for key in kpis})
    assert [mapped[key] for key in kpis] == pytest.approx([usual[key] for key in kpis], rel=0.005)
    assert mapped["solver_failures"] == 0
