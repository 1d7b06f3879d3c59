"""Cars from their data sheets against published tests. With `-s` it prints the figures of docs/vehicles.md."""

import numpy as np
import pytest

import evcosim
from evcosim.plants.battery.heating import Heating
from evcosim.plants.battery.pack import Pack
from evcosim.plants.longitudinal import Road, Vehicle, reduced_body

# Of the US EPA's 2022 test car list and fueleconomy.gov: hp, test weight [lb], road load, and Wh/km at the wall on
# the UDDS and the HWFET. The usable kWh and the voltage are the makers', rounded.
CARS = {
    "Bolt EV": (200, 3875, [30.51, 0.0152, 0.02151], 112.2, 134.5, 65, 350),
    "Model 3 RWD": (257, 4250, [37.17, 0.047, 0.0144], 113.0, 123.1, 58, 350),
    "Mini Cooper SE": (181, 3500, [27.4, 0.431, 0.01495], 123.5, 145.9, 29, 350),
    "Ioniq 5 RWD": (225, 4500, [25.158, 0.10857, 0.022881], 109.4, 148.2, 74, 700),
    "ID.4 Pro": (201, 4750, [23.987, 0.29124, 0.016006], 123.5, 146.7, 77, 350),
    "XC40 twin": (402, 5000, [30.9, 0.4793, 0.02025], 163.1, 190.6, 75, 400),
    "Lucid Air GT": (819, 5500, [32.398, 0.151, 0.012], 120.7, 118.8, 112, 800),
    "R1T": (872, 7000, [44.81, 0.9309, 0.01765], 203.3, 230.1, 129, 400),
    "EQS 450+": (329, 6000, [41.81, 0.4521, 0.0117], 151.8, 151.7, 108, 400),
    "Taycan": (321, 5000, [38.51, 0.43415, 0.01304], 185.7, 168.4, 71, 600),
}
CHARGING_EFFICIENCY = 0.88  # assumed

SCENARIO = """format = 1
vehicle = "car.toml"
parameters = { cycle = "udds", ambient_c = 23.9, climate = 0, cabin_start_c = 22, sun_w = 0 }
simulation = { duration = "=drive.duration", step = 0.1, record = 10 }
sources.drive.cycle = "=cycle"
kpis.wh_per_km = "final(battery.energy) / 3.6 / final(car.distance)"
[blocks.driver]
use = "driver"
inputs = { speed_reference = "drive.speed", speed = "car.speed" }
[blocks.car]
use = "longitudinal"
inputs.torque_demand = "driver.torque_demand"
inputs.ambient_temperature = "=kelvin(ambient_c)"
inputs.drive_limit = "battery.drive_limit"
inputs.charge_limit = "battery.charge_limit"
[blocks.cabin]
use = "cabin"
parameters.temperature_start = "=kelvin(cabin_start_c)"
inputs = { ambient_temperature = "=kelvin(ambient_c)", setpoint = "=kelvin(22)", sun = "=sun_w" }
[blocks.battery]
use = "battery_pack"
parameters = { soc_start = 0.55, temperature_start = "=kelvin(ambient_c)" }
inputs.drive_power = "car.power"
inputs.climate_power = "climate * cabin.power"
inputs.speed = "car.speed"
inputs.ambient_temperature = "=kelvin(ambient_c)"
"""


def data_sheet(name):
    hp, pounds, road_load, _, _, kwh, volts = CARS[name]
    body = f"body = {{ mass_kg = {0.45359 * pounds}, road_load_epa = {road_load} }}"
    return f"format = 1\n{body}\ndrive.power_kw = {0.7457 * hp}\npack = {{ energy_kwh = {kwh}, voltage_v = {volts} }}"


@pytest.fixture(scope="module")
def consumption(tmp_path_factory):
    """One set of FMUs takes each car's values, which saves building ten."""
    folder = tmp_path_factory.mktemp("cars")
    (folder / "test.toml").write_text(SCENARIO)
    (folder / "car.toml").write_text(data_sheet("Bolt EV"))
    blocks = evcosim.load_scenario(folder / "test.toml").system().blocks

    def run(name, **settings):
        (folder / "other.toml").write_text(data_sheet(name))
        car = evcosim.load_vehicle(folder / "other.toml")
        parts = {"driver": [reduced_body(car)], "car": map(car.part, (Vehicle, Road))}
        for block, own in (parts | {"battery": map(car.part, (Pack, Heating))}).items():
            values = {key: float(value) for part in own for key, value in vars(part).items()}
            settings |= {f"{block}.{key}": value for key, value in values.items() if key in blocks[block].fmu.variables}
        return evcosim.run(folder / "test.toml", settings=settings).kpis["wh_per_km"]

    return run


@pytest.mark.slow
def test_ten_cars_against_their_epa_tests(consumption):
    errors = []
    for name, (_, _, _, *at_the_wall, _, _) in CARS.items():
        ours = [consumption(name, cycle=cycle) / CHARGING_EFFICIENCY for cycle in ("udds", "hwfet")]
        errors.append(100 * (np.divide(ours, at_the_wall) - 1))
        print(name, errors[-1].round(1))
    city, highway = np.abs(errors).T
    print("mean", city.mean(), highway.mean())
    assert city.mean() < 8
    assert highway.mean() < 5.5
    assert highway.max() < 10


@pytest.mark.slow
def test_the_weather_costs_about_what_was_measured(consumption):
    def range_change(**weather):
        mild, now = (
            0.55 * consumption("Bolt EV", cycle="udds", **each) + 0.45 * consumption("Bolt EV", cycle="hwfet", **each)
            for each in ({}, weather)
        )
        return 100 * (mild / now - 1)

    heated, unheated = range_change(ambient_c=-7, climate=1), range_change(ambient_c=-7)
    cooled = range_change(ambient_c=35, climate=1)
    cold, mild = (
        consumption("Model 3 RWD", cycle="wltc-3b", ambient_c=c, cabin_start_c=c, climate=1) for c in (-7, 23)
    )
    print(heated, unheated, cooled, range_change(ambient_c=35, climate=1, sun_w=700), 100 * (cold / mild - 1))
    assert heated == pytest.approx(-41, abs=6)  # AAA (2019)
    assert heated < unheated < cooled < 0
    assert cold / mild == pytest.approx(1.77, abs=0.1)  # Green NCAP: 1.72 to 1.82
