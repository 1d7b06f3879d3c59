"""Maps and voltage limits in the plants, against the tables themselves and closed forms."""

import json
import re

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import evcosim
from evcosim.controllers.figures import fit_errors
from evcosim.plants import longitudinal
from evcosim.plants.battery import pack
from evcosim.plants.battery.circuit import reduced_pack, settled_circuit
from evcosim.plants.drive_map import drive_map
from support import cli
from support.stepping import Stepper
from support.vehicle_maps import SAMPLED, table

SHEET = """format = 1
body = { mass_kg = 2100, drag_coefficient = 0.288, frontal_area_m2 = 2.65 }
drive.power_kw = 168
pack.energy_kwh = 74
pack.voltage_v = 697
"""
SOCS, CELSIUS = [0, 10, 20, 50, 100], [-20, -10, 0, 10, 25, 40]
RESISTANCE = """SOC [%] \\ T [degC],-20,-10,0,10,25,40
0,1357,919,640,457,288,190
10,1035,701,488,349,220,145
20,917,621,432,309,195,128
50,852,576,402,287,181,119
100,848,574,400,286,180,118
"""
MOHM = RegularGridInterpolator((SOCS, CELSIUS), np.loadtxt(RESISTANCE.splitlines()[1:], delimiter=",")[:, 1:])
CHARGE = table("SOC [%] \\ T [degC]", SOCS, CELSIUS, lambda soc, celsius: (120 - soc) * (celsius + 20) / 20)
MAPPED = f"""pack.resistance_map_mohm = "resistance.csv"
pack.charge_current_map_a = {CHARGE}
pack.voltage_max_v = 780
pack.voltage_min_v = 560
"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "resistance.csv").write_text(RESISTANCE)

    def load(more, name="mine.toml", start=SHEET):
        (tmp_path / name).write_text(start + more)
        return evcosim.load_vehicle(tmp_path / name)

    return load


def pack_at(vehicle, soc, celsius, amperes, **values):
    block = evcosim.create_block("battery_pack", {"parameter_set": vehicle, "driven_by": "current"})
    return Stepper(block, soc_start=soc / 100, temperature_start=273.15 + celsius, load_current=amperes, **values)


def test_the_plant_has_the_maps_as_given_and_holds_them_beyond(load):
    car = load(MAPPED)
    for soc, celsius in [(20, 10), (35, 3), (7, 31), (50, 55)]:
        within = min(celsius, 40)
        assert pack_at(car, soc, celsius, 10)["joule_heat"] == pytest.approx(0.1 * MOHM([soc, within])[0])
        assert pack_at(car, soc, celsius, -1e4)["current"] == pytest.approx(-(120 - soc) * (within + 20) / 20)


def test_a_map_s_values_are_parameters_and_the_formula_s_scale_it(load):
    car = load(MAPPED)
    assert pack_at(car, 50, 25, 10, resistance_map=0.5)["joule_heat"] == pytest.approx(50)
    aged = {name: 1.5 * getattr(car.part(pack.Pack), name) for name in ("warm_resistance", "cold_resistance")}
    assert pack_at(car, 50, 25, 10, **aged)["joule_heat"] == pytest.approx(1.5 * 18.1)


def test_a_charge_ends_at_constant_voltage_and_a_cold_pack_gives_less(load):
    car = load(MAPPED)
    run = pack_at(car, 70, 25, -1e4).run(300, 20.0)
    assert run["voltage"].max() == pytest.approx(780)
    held = np.abs(run["voltage"] - 780) < 1e-6
    assert held[-200:].all()
    assert (np.diff(run["current"][held]) > 0).all()
    assert pack.open_circuit_voltage(car.part(pack.Pack), run["soc"][-1]) == pytest.approx(780, abs=0.5)
    unlimited = {"discharge_peak": 1e7}
    cold, warm = (pack_at(car, 20, celsius, 1e4, **unlimited) for celsius in (-20, 25))
    assert (cold["voltage"], warm["voltage"]) == pytest.approx((560, 560))
    assert cold["current"] / warm["current"] == pytest.approx(195 / 917)


def test_a_cell_s_maps_and_limits_are_scaled_to_its_pack(load):
    maps = f"resistance_map_mohm = 'resistance.csv', charge_current_map_a = {CHARGE}"
    cell = f"{{ capacity_ah = 100, voltage_v = 3.7, voltage_max_v = 4.2, {maps} }}"
    built = load(f"pack = {{ series = 96, parallel = 2, cell = {cell} }}", start="format = 1\n")
    assert built["pack.voltage_max_v"] == pytest.approx(96 * 4.2)
    assert built.map("pack.resistance_map_mohm").values[0][0] == pytest.approx(48 * 1357)
    assert built.map("pack.charge_current_map_a").values[0][-1] == pytest.approx(2 * 360)


def test_the_controllers_fit_finds_a_sampled_formula_from_another_start(load):
    maps = "".join(f"{key} = {SAMPLED[key]()}\n" for key in list(SAMPLED)[:3])
    ocv = "pack.capacity_ah = 195\npack.ocv_empty_v = 382.85\npack.ocv_linear_v = -5.51\npack.ocv_quadratic_v = 85.3\n"
    start = "format = 1\npack.resistance_decay_k = 25\npack.discharge_cold_c = -20\n"
    assert vars(reduced_pack(load(ocv + maps, start=start))) == pytest.approx(vars(pack.CAR), rel=1e-3)


def test_the_fit_knows_the_voltage_limit(load):
    free, limited = load("pack.resistance_mohm = 900"), load("pack.resistance_mohm = 900\npack.voltage_max_v = 775")
    true = float(settled_circuit(limited, 283.15, 0.7).acceptance)
    known, unaware = (float(pack.charge_acceptance(reduced_pack(car), 283.15, 0.7)) for car in (limited, free))
    assert abs(known - true) < 0.25 * abs(unaware - true)
    assert list(fit_errors(limited)) == ["pack.voltage_max_v"]


def test_the_command_shows_the_fit_s_error_and_writes_the_maps(load, tmp_path):
    car = load(MAPPED)
    shown = json.loads(cli.evcosim("vehicle", tmp_path / "mine.toml", "--json", "--out", tmp_path / "all.toml").out)
    assert 1 < shown["fit_errors"]["pack.resistance_map_mohm"]["rms_percent"] < 10
    assert "pack.warm_resistance_mohm" not in shown["values"]
    assert evcosim.load_vehicle(tmp_path / "all.toml").maps == car.maps
    assert "smooth fit" in cli.evcosim("vehicle", tmp_path / "mine.toml").out


@pytest.mark.parametrize(("speeds", "torques"), [([0, 16000], [0, 400]), ([2000, 6000, 9000], [-200, -50, 50, 100])])
def test_a_constant_efficiency_holds_everywhere(load, speeds, torques):
    flat = table("speed [rpm] \\ torque [Nm]", speeds, torques, lambda *_: 90)
    car = load(f"drive.gear_ratio = 9\ndrive.efficiency_map_percent = {flat}")
    for wheel_speed in (3.0, 40.0, 150.0):
        drive = drive_map(None, car, wheel_speed)
        for torque in (20.0, 700.0, 3000.0):
            drawn = torque * wheel_speed / 0.9
            assert float(drive.loss(torque)) == pytest.approx(0.1 * drawn)
            assert float(drive.loss(-torque)) == pytest.approx(0.1 * drawn * (0.9 if torques[0] < 0 else 1))
            assert float(drive.torque_at_power(drawn)) == pytest.approx(torque)


def test_a_mapped_drive_keeps_to_the_pack_s_limits(load):
    key = "drive.efficiency_map_percent"
    car = load(f"drive.gear_ratio = 9\n{key} = {SAMPLED[key]()}", start='format = 1\nextends = "car"\n')
    plant = Stepper(evcosim.create_block("longitudinal", {"parameter_set": car}), speed_start=25)
    plant.step(1.0, torque_demand=3000, drive_limit=40e3, charge_limit=15e3)
    assert plant.step(0.1)["power"] == pytest.approx(40e3)
    assert plant["loss"] == pytest.approx(
        longitudinal.drive_loss(longitudinal.CAR, plant["speed"], plant["motor_torque"]), rel=0.01
    )
    assert plant.run(3, 1.0, torque_demand=-3000)["power"][-1] == pytest.approx(-15e3)


def test_maps_of_the_cop_reach_every_plant(load):
    corner = "source [degC] \\ sink [degC]"
    cooling = table(corner, [-10, 10], [30, 70], lambda _, sink: 5 - sink / 20)
    heating = table(corner, [-30, 30], [30, 70], lambda *_: 2.25)
    car = {"parameter_set": load(f"thermal.cooling_cop_map = {cooling}\nthermal.heating_cop_map = {heating}")}
    cabin = Stepper(evcosim.create_block("cabin", car), ambient_temperature=298.15, sun=900).run(2, 900.0)
    assert -cabin["heat"][-1] / cabin["power"][-1] == pytest.approx(5 - (25 + 15) / 20, rel=1e-3)
    system = Stepper(evcosim.create_block("thermal_system", car), ambient_temperature=273.15, from_air=2000)
    assert system.step(60.0)["cop"] == pytest.approx(2.25)
    pump = Stepper(evcosim.create_block("heating", car), heat_pump_request=500, heat_pump_droop=0).step(1.0)
    assert pump["pack_heat"] == pytest.approx(-500 * 1.25)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pack.voltage_max_v = 4.2", "pack.voltage_max_v is 4.2, but the half-full pack rests at"),
        ("pack.resistance_map_mohm = 3", "expected a file's name, or a list of rows"),
        (f"pack.resistance_map_mohm = {CHARGE}", "each value must be above zero"),
        ("drive.efficiency_map_percent = [['rpm \\ Nm', 10, 200], [500, 80, 90], [9000, 85, 95]]", "needs drive.gear"),
    ],
)
def test_a_fault_in_a_map_or_a_limit_is_named(load, line, message):
    with pytest.raises(evcosim.InputError, match=rf"^mine\.toml: .*{re.escape(message)}"):
        load(line)
