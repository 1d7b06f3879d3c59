"""The public equations, against the plants that a user's controller will meet."""

import pytest

import evcosim
from evcosim import physics
from support.stepping import Stepper


def plant(name, vehicle, options=None, **values):
    return Stepper(evcosim.create_block(name, {"parameter_set": vehicle, **(options or {})}), **values)


def settled(stepper, seconds):
    for _ in range(seconds):
        stepper.step(1.0)
    return stepper


def test_the_pack_follows_the_plant():
    pack, temperature, soc = physics.pack("bmw-i3"), 298.0, 0.8
    given = {"temperature_start": temperature, "soc_start": soc, "ambient_temperature": 303.0, "auxiliary_power": 0}
    real = settled(plant("battery_pack", "bmw-i3", drive_power=30e3, heat=-200.0, **given), 600)
    for _ in range(600):
        current = physics.pack_current(pack, temperature, soc, 30e3)
        temperature += physics.pack_temperature_rate(pack, temperature, current, -200.0, 303.0)
        soc += physics.soc_rate(pack, current)
    assert soc == pytest.approx(real["soc"], abs=0.005)
    assert temperature - 298 == pytest.approx(real["temperature"] - 298, rel=0.25)
    assert current * physics.open_circuit_voltage(pack, soc) > 30e3
    assert physics.charge_limit(pack, 263.0, 0.5) < physics.charge_limit(pack, 298.0, 0.5) / 2
    assert physics.discharge_limit(pack, 298.0, 0.5) > 100e3


def test_the_compressor_is_the_plants():
    system, air = physics.thermal_system("car"), {"speed": 10.0, "fan": 0.5}
    cooling = settled(plant("thermal_system", "car", cabin_cooling=2e3, ambient_temperature=310.0, **air), 200)
    assert cooling["compressor_power"] == pytest.approx(physics.cooling_power(system, 2e3, 310.0, **air), rel=1e-3)
    heating = settled(plant("thermal_system", "car", from_air=1e3, ambient_temperature=270.0, **air), 200)
    assert heating["compressor_power"] == pytest.approx(physics.heat_pump_power(system, 1e3, 270.0, **air), rel=1e-3)
    most = settled(plant("thermal_system", "car", cabin_cooling=9e4, ambient_temperature=318.0), 100)
    assert most["cooling"] == pytest.approx(physics.cooling_limit(system, 318.0, fan=0.0), rel=1e-3)
    most = settled(plant("thermal_system", "car", from_air=9e4, ambient_temperature=260.0), 100)
    assert most["pumped_heat"] == pytest.approx(physics.heat_pump_limit(system, 260.0), rel=1e-3)


def test_body_and_cabin_balance():
    body, cabin = physics.body("zoe"), physics.cabin("zoe")
    climbing = physics.wheel_torque(body, 20.0, grade=0.05) - physics.wheel_torque(body, 20.0)
    assert climbing / body.wheel_radius == pytest.approx(0.05 * 9.81 * body.mass, rel=0.01)
    assert 1 < physics.drive_power(body, 20.0, 300.0) / (300 * 20 / body.wheel_radius) < 1.25
    assert physics.cabin_temperature_rate(cabin, 295.0, 20 * cabin.conductance - 100, 275.0, sun=100) == pytest.approx(
        0
    )


def test_a_set_becomes_parameters_and_a_pack_alone_has_no_body():
    ocp = evcosim.Ocp("toy", 2)
    assert str(physics.soc_rate(ocp.parameters(physics.pack(), "battery_"), 1)) == "(-1/battery_capacity)"
    with pytest.raises(evcosim.InputError, match="only a pack"):
        physics.body("panasonic-18650pf")
