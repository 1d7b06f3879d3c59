"""The pack and its coolant loop, against the published equations, SciPy and energy balances."""

import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp, trapezoid

from evcosim.fmus.errors import InputError
from evcosim.plants.battery import battery, battery_air_cooled, battery_pack, coolant, fan
from evcosim.plants.battery import pack as physics
from evcosim.plants.battery.pack import CAR, Pack
from evcosim.plants.vehicles import vehicle_named
from support.stepping import Stepper

BENCH, VAN, HYBRID = (vehicle_named(name).part(Pack) for name in ("bench", "van", "hybrid"))

K = 273.15


def voltage(soc):
    return 85.3 * soc**2 - 5.51 * soc + 382.85


def resistance(temperature):
    return 0.05 + 0.055 * math.exp(-(temperature - K) / 15)


def drive_power(time):
    return 20e3 + 50e3 * math.sin(math.floor(time) / 7)


def chiller(time):
    return -4000.0 if time < 200 else 2500.0


def pump(time):
    return 20.0 if time < 100 else 300.0


@pytest.fixture(scope="module")
def car():
    return battery()


@pytest.fixture(scope="module")
def bare():
    return battery_pack()


@pytest.fixture(scope="module")
def drive(car):
    plant = Stepper(car, soc_start=0.5, ambient_temperature=K + 35, speed=20.0, climate_power=1500.0)
    first = plant.outputs | {"time": 0.0}
    run = plant.run(1600, 0.25, drive_power=drive_power, heat_request=chiller, pump_request=pump)
    return {name: np.insert(values, 0, first[name]) for name, values in run.items()}


def test_a_drive_agrees_with_scipy(drive):
    def rates(_, state, second):
        temperature, soc, heat, speed, inlet = state
        w = speed / 100
        own = max(heat / 0.87, -heat / 3) - 0.216 + 10.05 * w**2 + 6.85 * w**3
        power, u, r = drive_power(second) + 2000 + own, voltage(soc), resistance(temperature)
        current = (u - math.sqrt(u**2 - 4 * r * power)) / (2 * r)
        flow = 1050 * 6.37e-6 * speed * 3500
        exchanged = flow * (1 - math.exp(-1.47275 * 2500 / flow)) * (inlet - temperature)
        lost = (9.2 + 8.54 * 20**0.45) * (temperature - K - 35)
        warming = (r * current**2 + exchanged - lost) / (371.79 * 1015)
        return (
            warming,
            -current / 7.02e5,
            (chiller(second) - heat) / 5,
            pump(second) - speed,
            (heat - exchanged) / 17500,
        )

    states = [[K + 25, 0.5, 0.0, 15.7, K + 25]]
    for second in range(400):
        states.append(solve_ivp(rates, (0, 1), states[-1], args=(second,), rtol=1e-10, atol=1e-10).y[:, -1])
    expected = np.array(states).T
    assert drive["temperature"][::4] == pytest.approx(expected[0], abs=1e-4)
    assert drive["soc"][::4] == pytest.approx(expected[1], abs=1e-7)
    assert drive["inlet_temperature"][::4] == pytest.approx(expected[4], abs=1e-3)


def test_the_electrical_balance_closes(drive):
    released = quad(voltage, drive["soc"][-1], 0.5)[0] * 7.02e5
    loads = sum(map(drive_power, range(400))) + 2000 * 400 + drive["thermal_energy"][-1]
    assert loads + 0.25 * drive["joule_heat"][1:].sum() == pytest.approx(released, rel=1e-4)
    assert drive["energy"][-1] == pytest.approx(released, rel=1e-8)
    assert physics.stored_energy(CAR, 0.5) - physics.stored_energy(CAR, drive["soc"][-1]) == pytest.approx(released)


def test_the_heat_balance_closes(drive):
    lost = (9.2 + 8.54 * 20**0.45) * (drive["temperature"] - K - 35)
    gained = trapezoid(drive["loop_heat"] - lost, drive["time"]) + 0.25 * drive["joule_heat"][1:].sum()
    stored = 371.79 * 1015 * (drive["temperature"] - K - 25) + 17500 * (drive["inlet_temperature"] - K - 25)
    assert abs(gained - stored[-1]) < 1e-3 * abs(stored[-1])


@pytest.mark.parametrize("speed", [15.7, 100.0, 418.9])
def test_the_settled_loop_is_the_thesis_model(speed):
    flow = 1050 * 6.37e-6 * speed * 3500
    left = math.exp(-1.47275 * 2500 / flow)
    inlet = 0.915692 / (1 - left) * 3000 / flow
    outlet = inlet * 0.919681 * left
    assert coolant.steady_heat(vehicle_named("bench").part(coolant.CoolantLoop), speed, 3000.0) == pytest.approx(
        flow * (inlet - outlet)
    )
    assert coolant.steady_heat(vehicle_named("car").part(coolant.CoolantLoop), speed, 3000.0) == pytest.approx(3000.0)

    plant = Stepper(battery(parameter_set="bench", driven_by="current"), heat_capacity=1e13)
    out = plant.step(1000.0, heat_request=3000.0, pump_request=speed)
    assert out["inlet_temperature"] - out["temperature"] == pytest.approx(inlet, rel=1e-5)
    assert out["outlet_temperature"] - out["temperature"] == pytest.approx(outlet, rel=1e-5)


def test_actuators_lag_and_saturate(car):
    out = Stepper(car).step(5.0, heat_request=1e6, pump_request=1e6)
    assert out["loop_heat"] == pytest.approx(4000 * (1 - math.exp(-1)), rel=1e-6)
    assert out["pump_speed"] == pytest.approx(418.9 - (418.9 - 15.7) * math.exp(-5), rel=1e-5)


def test_the_pack_refuses_more_than_it_accepts(bare):
    plant = Stepper(bare, soc_start=0.7, temperature_start=K + 5, charger_power=350e3)
    s = lambda x: 1 / (1 + math.exp(-x))  # noqa: E731
    assert -plant["chemical_power"] == pytest.approx(215e3 * s(-3 / 8) * s(43 / 3) * (0.06 + 0.94 * s(-0.08 / 0.11)))
    assert plant["charger_taken"] == pytest.approx(plant["charge_limit"]) == pytest.approx(500 - plant["power"])
    assert plant["unserved_power"] == pytest.approx(0, abs=1e-6)


def test_charging_from_10_to_80_percent_takes_as_long_as_in_real_cars(bare):
    run = Stepper(bare, soc_start=0.1, charger_power=150e3).run(300, 10.0)
    assert 26 < np.interp(0.8, run["soc"], run["time"]) / 60 < 40


def test_a_full_pack_takes_nothing_and_an_empty_one_gives_nothing(car):
    full = Stepper(car, soc_start=0.98, charger_power=150e3).run(100, 60.0)
    assert 0.9999 < full["soc"][-1] <= 1
    assert full["charger_taken"][-1] == pytest.approx(500, abs=2)
    empty = Stepper(car, soc_start=0.02, drive_power=100e3, heat_request=4000.0).run(100, 10.0)
    assert 0 <= empty["soc"].min() < 1e-6
    assert empty["drive_limit"][-1] == 0
    assert empty["unserved_power"][-1] == pytest.approx(100.5e3, abs=2)
    assert empty["loop_heat"][-1] == pytest.approx(0, abs=1)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(-40, 70), st.floats(0, 1), st.floats(-1e6, 1e6), st.floats(0, 1e6))
def test_no_demand_takes_the_pack_past_its_limits(bare, celsius, soc, drive, charger):
    plant = Stepper(bare, temperature_start=K + celsius, soc_start=soc, drive_power=drive, charger_power=charger)
    out = plant.step(20.0)
    temperature, soc = out["temperature"], out["soc"]
    assert 0 <= soc <= 1
    assert -out["acceptance"] - 1e-6 <= out["chemical_power"] <= physics.discharge_limit(CAR, temperature, soc) + 1e-6
    assert out["power"] + out["unserved_power"] + out["charger_taken"] == pytest.approx(drive + 500, abs=1e-3)


@pytest.mark.parametrize("pack", [CAR, BENCH, VAN, HYBRID])
def test_current_and_terminal_power_are_inverses(pack):
    for power in (-20e3, 0.0, 20e3):
        current = physics.current_at_terminal_power(pack, K + 10, 0.4, power)
        assert physics.terminal_power(pack, K + 10, 0.4, current) == pytest.approx(power)


def test_loss_to_ambient_is_smooth_at_rest():
    speed = ca.SX.sym("speed")
    conductance = physics.ambient_conductance(CAR, speed)
    curvature, slope = ca.hessian(conductance, speed)
    values = np.array(ca.Function("f", [speed], [ca.vertcat(conductance, slope, curvature)])(0)).ravel()
    assert values[:2] == pytest.approx([9.2, 0])
    assert np.isfinite(values[2])
    assert physics.ambient_conductance(CAR, 2.0) == pytest.approx(9.2 + 8.54 * 2**0.45, rel=2e-3)


def test_the_fan_cools_at_the_published_rate():
    plant = Stepper(battery_air_cooled(), temperature_start=K + 36, still_conductance=0.0, warm_resistance=1e-6)
    out = plant.step(300.0, fan_request=150 * fan.RPM, cabin_temperature=K + 26)
    rate = 2.6711e-5 * 150**0.8 * (1 - math.exp(-2.6763e3 / 150))
    assert out["temperature"] - K - 26 == pytest.approx(10 * math.exp(-300 * rate), rel=1e-4)
    assert out["fan_power"] == pytest.approx(1.191e-5 * 150**3 - 0.00144 * 150**2 + 0.09399 * 150)


@pytest.mark.parametrize(("option", "hint"), [({"parameter_set": "cra"}, "car"), ({"driven_by": "curent"}, "current")])
def test_a_misspelt_option_is_named(option, hint):
    with pytest.raises(InputError, match=f"did you mean '{hint}'"):
        battery(**option)
