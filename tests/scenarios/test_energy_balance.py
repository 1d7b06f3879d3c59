"""What the car and the loads have metered is what the pack has delivered, also at a long step."""

import numpy as np
import pytest

import evcosim
from evcosim.fmus import Plant
from support.stepping import Stepper

# For each scenario its variant, its settings, and the meters of what draws on the pack beside the auxiliaries
CASES = {
    "hot-commute": ("thermostat", {}, {"car.energy": 1, "cabin.energy": 1, "battery.thermal_energy": 1}),
    "all-season": ("rules", {}, {"car.energy": 1, "thermal.energy": 1}),
    "eco-driving": ("cruise", {"set_speed_kmh": 90}, {"car.energy": 1}),
    "following": ("driver", {}, {"car.energy": 1}),
    "city-signals": ("driver", {}, {"car.energy": 1}),
    "winter-trip": ("naive", {}, {"car.energy": 1, "heating.energy": 1, "battery.charger_energy": -1}),
    "charging": ("max-power", {}, {"heating.energy": 1, "battery.charger_energy": -1}),
    "hot-fast-charge": ("precooling-rule", {}, {"chiller.energy": 1, "battery.charger_energy": -1}),
    "cabin-cooling": (
        "thermostat",
        {"simulation.record": 0.035},  # the pack steps faster than the others
        {"car.energy": 1, "cabin.energy": 1, "battery.fan_energy": 1, "engine.energy": -1},
    ),
}


@pytest.mark.parametrize(
    "name", [name if name == "hot-commute" else pytest.param(name, marks=pytest.mark.slow) for name in CASES]
)
def test_the_pack_delivers_what_the_others_have_metered(name):
    variant, settings, meters = CASES[name]
    result = evcosim.run(name, variant, {"simulation.step": 1, "simulation.record": 1} | settings)
    auxiliaries = evcosim.load_scenario(name).nominal("battery.auxiliary_power", variant) * result.time[-1]
    drawn = [sign * result[meter][-1] for meter, sign in meters.items()] + [auxiliaries]
    if unmetered := {"hot-fast-charge": "drive_power", "winter-trip": "stops.detour_power"}.get(name):
        drawn.append(result[unmetered][:-1].sum())
    # The pack's inputs are held over a step, so its power at the step's end is nearly that of the whole step.
    heat = result["battery.joule_heat"][1:] @ np.diff(result.time)
    assert result["battery.energy"][-1] - heat == pytest.approx(sum(drawn), abs=1e-3 * max(map(abs, drawn)))


def test_a_step_of_a_second_changes_the_commute_little_and_is_named():
    fine, coarse = (evcosim.run("hot-commute", "thermostat", {"simulation.step": step}) for step in (0.1, 1))
    assert coarse.kpis["energy_wh_per_km"] == pytest.approx(fine.kpis["energy_wh_per_km"], rel=0.03)
    assert any("simulation.step" in warning for warning in coarse.warnings)


def test_fmus_that_are_wired_by_hand_conserve_energy():
    car, pack = (Stepper(evcosim.create_block(name)) for name in ("longitudinal", "battery_pack"))
    pack.set(auxiliary_power=0)
    delivered = 0.0
    for torque in np.random.default_rng(0).uniform(-600, 1500, 60):
        delivered += 2 * pack.step(2.0, drive_power=car.step(2.0, torque_demand=torque)["power"])["power"]
    assert delivered == pytest.approx(car["energy"], rel=1e-9)
    assert car["power"] == pytest.approx(car["wheel_power"] + car["loss"])


def test_an_output_is_averaged_only_by_its_own_integral():
    plant = Plant("ramp", "A ramp and its integral")
    area = plant.state("area", "s2", "Integral of time")
    plant.derivative(area, plant.time)
    plant.output("ramp", "s", "The time", plant.time)
    plant.output("double", "s", "Twice the time", 2 * plant.time)
    with pytest.raises(evcosim.InputError, match="the derivative of 'area' is not the output 'double'"):
        plant.average("double", area)
    plant.average("ramp", area)
    assert Stepper(plant).run(2, 3.0)["ramp"] == pytest.approx([1.5, 4.5])
