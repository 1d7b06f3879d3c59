"""The scenarios on the user's own car."""

import csv
import itertools

import fmpy
import numpy as np
import pytest

import evcosim
from evcosim.fmus.codegen.compiler import HOST
from support import cli, shared_file

SHORT = {"simulation.duration": 5, "road_heat_w": 0}
# Chargers in the reach of a small pack.
ROAD = "distance_km,elevation_m,speed_limit_kmh,charger_kw\n0,0,130,\n" + "".join(
    f"{km},{km % 110},130,{kw}\n" for km, kw in ((55, 50), (110, 150), (165, 100), (220, 150), (275, 50), (320, ""))
)


def write_car(path, mass, kwh, volts, more=""):
    body = f"mass_kg = {mass}, drag_coefficient = 0.28, frontal_area_m2 = {1.7 + mass / 2800}"
    pack = f"energy_kwh = {kwh}, voltage_v = {volts}{more}"
    path.write_text(f"format = 1\nbody = {{ {body} }}\ndrive.power_kw = {mass / 12}\npack = {{ {pack} }}")
    return path


def random_car(seed, folder):
    return write_car(
        folder / f"car{seed}.toml", *np.random.default_rng(seed).uniform((1200, 40, 350), (3000, 120, 800))
    )


def check_scenarios(vehicle, folder):
    (folder / "road.csv").write_text(ROAD)
    for name in ("hot-commute", "charging", "eco-driving", "winter-trip"):
        result = evcosim.run(
            name, settings={"route": folder / "road.csv"} if name == "winter-trip" else {}, vehicle=vehicle
        )
        assert [key for key, verdict in result.requirements.items() if not verdict["passed"]] == [], name
        assert [
            text for text in result.warnings if name != "charging" or "unread in this scenario: body." not in text
        ] == []
    check_pace(result)


def check_pace(result):
    """A plan keeps the pace, but where it slows down for a stop. It then has less to spare."""
    planned = np.minimum(result.parameters["pace_kmh"] / 3.6, result["planner.speed_cap"])
    cruising = result["car.speed"] > 0.8 * planned
    assert cruising.sum() > 0.9 * (result["car.speed"] > 1).sum()
    assert result["car.speed"][cruising].mean() == pytest.approx(planned[cruising].mean(), rel=0.02)
    assert result.kpis["min_soc"] > (0.075 if np.ptp(planned) else 0.08)


@pytest.mark.slow
@pytest.mark.parametrize("seed", ["bmw-i3", 0, 1])
def test_the_scenarios_run_on_other_cars(seed, tmp_path):
    check_scenarios(seed if isinstance(seed, str) else random_car(seed, tmp_path), tmp_path)


@pytest.mark.slow
def test_winter_trip_drives_its_pace_when_each_block_is_told_the_car(tmp_path):
    body = "mass = 1650, drag_coefficient = 0.27, frontal_area = 2.296"
    pack = "capacity = 596571, voltage_empty = 328, voltage_linear = -4.72, voltage_quadratic = 73.08"
    told = dict.fromkeys(("car", "tracker", "speed"), body) | {
        "battery": pack,
        "charging": pack,
        "planner": f"{body}, {pack}",
    }
    lines = [f"blocks.{name}.parameters = {{ {values} }}" for name, values in told.items()]
    (tmp_path / "mine.toml").write_text("\n".join(["format = 1", 'extends = "winter-trip"', *lines]))
    result = evcosim.run(tmp_path / "mine.toml")
    check_pace(result)
    assert result.kpis["min_soc"] > 0.09


def charging_curves():
    with shared_file("measured/dc-charging/curves.csv").open() as file:
        for car, rows in itertools.groupby(list(csv.reader(file))[1:], lambda row: row[:6]):
            yield float(car[4]), [[float(row[6]), float(row[7])] for row in rows]


def time_over_the_curves(kwh, curve, folder):
    socs = np.linspace(10, 80, 701)
    own = 60 * np.trapezoid(kwh / 100 / np.interp(socs, *np.transpose(curve)), socs)
    car = write_car(folder / "car.toml", 1800, kwh, 380, f", charging_curve = {curve}")
    settings = {"battery_start_c": 25, "ambient_c": 25, "soc_start": 0.1, "soc_target": 0.8, "charger_kw": 350}
    kpis = evcosim.run("charging", settings=settings, vehicle=car).kpis
    assert kpis["solver_failures"] == 0
    return kpis["charge_time_min"] / own


@pytest.mark.slow
def test_a_car_charges_in_the_time_of_its_curve(tmp_path):
    for kwh, curve in list(charging_curves())[1::7]:
        assert time_over_the_curves(kwh, curve, tmp_path) == pytest.approx(1, abs=0.05)


def test_the_vehicle_reaches_every_block_and_a_mismatch_stays_relative(tmp_path):
    (tmp_path / "cars").mkdir()
    (tmp_path / "cars/mine.toml").write_text('format = 1\nextends = "bmw-i3"')
    (tmp_path / "study.toml").write_text('format = 1\nextends = "hot-commute"\nvehicle = "cars/mine.toml"')
    i3, scenario = evcosim.load_vehicle("bmw-i3"), evcosim.load_scenario(tmp_path / "study.toml")
    for key in ("car.mass", "driver.mass"):
        assert scenario.nominal(key) == i3["body.mass_kg"]
    assert scenario.nominal("control.heat_capacity") == pytest.approx(1e3 * i3["pack.heat_capacity_kj_per_k"])
    assert scenario.nominal("battery.heat_capacity") == pytest.approx(1.05 * scenario.nominal("control.heat_capacity"))
    assert scenario.nominal("car.mass", settings={"simulation.vehicle": "car"}) == 2640


def test_a_block_that_is_given_another_vehicle_is_named():
    result = evcosim.run("hot-commute", "thermostat", SHORT | {"driver.parameter_set": "car"}, vehicle="bmw-i3")
    assert result.warnings == ("the vehicle bmw-i3 does not reach driver",)


def test_a_sweep_s_workers_and_its_replay_get_the_vehicle(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text('format = 1\nextends = "bmw-i3"')
    sweep = evcosim.sweep("hot-commute", 2, variants=["thermostat"], settings=SHORT, vehicle="mine.toml", jobs=1)
    assert sweep.summary["variants"]["thermostat"]["failed"] == 0
    assert max(sweep.runs["car.mass"].to_pylist()) < 1.16 * evcosim.load_vehicle("bmw-i3")["body.mass_kg"]
    assert f"simulation.vehicle={tmp_path / 'mine.toml'}" in str(sweep.summary)


def test_an_export_takes_the_vehicle(tmp_path):
    status, _, err = cli.evcosim(
        "export", "fmu", "driver", "--vehicle", "bmw-i3", "--platform", HOST, "--out", tmp_path
    )
    assert status == 0, err
    starts = {each.name: each.start for each in fmpy.read_model_description(tmp_path / "driver.fmu").modelVariables}
    assert float(starts["mass"]) == evcosim.load_vehicle("bmw-i3")["body.mass_kg"]


@pytest.mark.slow
def test_a_plan_takes_the_vehicle(tmp_path):
    (tmp_path / "road.csv").write_text(ROAD)
    small, large = (evcosim.plan(tmp_path / "road.csv", vehicle=name).kpis for name in ("bmw-i3", "car"))
    assert small["stops"] > large["stops"] + 1
