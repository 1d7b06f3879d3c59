"""The thermal system against its energy balance, closed forms and a real refrigerant."""

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from evcosim.plants.battery.coolant import CoolantLoop
from evcosim.plants.thermal_system import physics
from evcosim.plants.thermal_system.physics import PORTS, ThermalSystem
from evcosim.plants.vehicles import vehicle_named
from support.blocks import BLOCKS
from support.stepping import Stepper

SYSTEM, LOOP = (vehicle_named("car").part(kind) for kind in (ThermalSystem, CoolantLoop))


def settled(ambient_c, **values):
    start = 273.15 + ambient_c
    loops = {"drive_temperature_start": start, "coolant_temperature_start": start, "battery_temperature": start}
    plant = Stepper(BLOCKS["thermal_system"], ambient_temperature=start, **loops | values)
    return plant.step(100.0)


@pytest.mark.parametrize("seed", range(6))
def test_the_energy_adds_up_under_any_commands(seed):
    random = np.random.default_rng(seed)
    ambient, pack, loss = random.uniform(250, 318), random.uniform(260, 315), random.uniform(0, 4000)
    plant = Stepper(BLOCKS["thermal_system"], ambient_temperature=ambient, battery_temperature=pack, drive_loss=loss)
    first, left = plant.step(1e-6), 0.0
    for _ in range(10):
        commands = {name: random.uniform(0, 6000 if unit == "W" else 1) for name, (unit, _) in PORTS.items()}
        plant.set(speed=random.uniform(0, 35), **{name: x * random.integers(2) for name, x in commands.items()})
        before = plant["pack_heat"] + plant["cabin_heat"] + plant["ambient_heat"]
        run = plant.run(200, 0.1)
        left += np.trapezoid(np.append(before, run["pack_heat"] + run["cabin_heat"] + run["ambient_heat"]), dx=0.1)
    stored = SYSTEM.drive_heat_capacity * (plant["drive_temperature"] - first["drive_temperature"])
    stored += (
        SYSTEM.coolant_mass * LOOP.coolant_specific_heat * (plant["coolant_temperature"] - first["coolant_temperature"])
    )
    assert stored + left == pytest.approx(plant["energy"] + 200 * loss, rel=1e-3)


def r1234yf_cycle(evaporating, condensing):
    """Heat taken in and work [J/kg], with 5 K of superheat and of subcooling and a compressor of 65 %."""
    low, high = (PropsSI("P", "T", each, "Q", 1, "R1234yf") for each in (evaporating, condensing))
    suction, entropy = (PropsSI(name, "T", evaporating + 5, "P", low, "R1234yf") for name in "HS")
    work = (PropsSI("H", "P", high, "S", entropy, "R1234yf") - suction) / 0.65
    return suction - PropsSI("H", "T", condensing - 5, "P", high, "R1234yf"), work


@pytest.mark.parametrize(
    ("ambient_c", "cooling", "speed"), [(25, 2000, 20), (35, 3000, 10), (35, 6000, 30), (45, 4000, 25)]
)
def test_its_cooling_is_within_a_quarter_of_a_real_cycles(ambient_c, cooling, speed):
    plant = settled(ambient_c, cabin_cooling=cooling, speed=speed, fan=0.5)
    rejected = cooling + plant["compressor_power"]
    condensing = 273.15 + ambient_c + 5 + rejected / physics.air_conductance(SYSTEM, speed, 0.5)
    taken, work = r1234yf_cycle(SYSTEM.evaporating, condensing)
    assert plant["cop"] == pytest.approx(0.45 * SYSTEM.evaporating / (condensing - SYSTEM.evaporating), rel=0.01)
    assert plant["cop"] == pytest.approx(taken / work, rel=0.25)


@pytest.mark.parametrize(("ambient_c", "heat"), [(-15, 2000), (-5, 3000), (10, 1500)])
def test_its_heating_is_within_a_quarter_of_a_real_cycles(ambient_c, heat):
    plant = settled(ambient_c, from_air=heat, speed=20)
    air = physics.air_conductance(SYSTEM, 20, 0)
    taken, work = r1234yf_cycle(*physics.heating_cycle(SYSTEM, heat, 273.15 + ambient_c, air))
    assert plant["pumped_heat"] == pytest.approx(heat)
    assert plant["cop"] == pytest.approx(1 + taken / work, rel=0.25)


@pytest.mark.parametrize(("ambient_c", "fan"), [(45, 0.3), (50, 0.5), (40, 0.1)])
def test_in_hot_still_air_the_pressure_limit_caps_the_cooling(ambient_c, fan):
    plant = settled(ambient_c, cabin_cooling=9000, speed=0, fan=fan)
    rejected = plant["cooling"] + plant["compressor_power"]
    condensing = 273.15 + ambient_c + 5 + rejected / physics.air_conductance(SYSTEM, 0, fan)
    assert plant["cooling"] < 6000
    assert condensing == pytest.approx(SYSTEM.condensing_max, abs=0.5)


def test_the_heat_pump_loses_capacity_in_the_cold_about_as_the_vapour_thins():
    """A compressor moves a fixed volume, so its capacity goes with the density at its inlet."""
    cold, mild = (settled(ambient_c, from_air=30_000, speed=20)["pumped_heat"] for ambient_c in (-15, 5))
    thin, dense = (PropsSI("D", "T", 273.15 + ambient_c - 10, "Q", 1, "R1234yf") for ambient_c in (-15, 5))
    assert cold / mild == pytest.approx(thin / dense, rel=0.25)


def test_cabin_and_chiller_share_one_compressor_and_both_heaters_one_rating():
    cooled = settled(20, cabin_cooling=8000, chiller=4000, speed=30, fan=1, battery_temperature=315)
    assert (cooled["cooling"], cooled["cabin_heat"]) == pytest.approx((9000, -6000))
    assert settled(0, cabin_heater=9000, pack_heater=9000)["heater_power"] == pytest.approx(7000)


def test_a_car_without_a_heat_pump_pumps_nothing():
    assert settled(0, from_air=3000, heat_pump_max=0)["pumped_heat"] == 0


def test_behind_closed_valves_the_drive_unit_warms_as_a_first_order_lag():
    conductance = 8 + 0.5 * 20
    wanted = 0.8 * 2000 / conductance * (1 - np.exp(-100 * conductance / 70e3))
    assert settled(0, drive_loss=2000, speed=20)["drive_temperature"] - 273.15 == pytest.approx(wanted)
