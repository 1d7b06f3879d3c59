"""Vehicle files whose maps are sampled from the built-in car's formulas."""

import json

import numpy as np

from evcosim.plants import longitudinal
from evcosim.plants.battery import pack
from evcosim.plants.thermal_system import physics
from evcosim.plants.vehicles import vehicle_named

GEAR = 9.0
_SOCS, _CELSIUS = np.arange(0, 101, 2.5), np.arange(-30, 61, 2.0)
_SYSTEM = vehicle_named("car").part(physics.ThermalSystem)


def table(corner, rows, columns, value):
    lines = [[float(x), *(float(value(x, y)) for y in columns)] for x in rows]
    return json.dumps([[corner, *map(float, columns)], *lines])


def _of_cells(value):
    return table("SOC [%] \\ T [degC]", _SOCS, _CELSIUS, lambda soc, celsius: value(celsius + 273.15, soc / 100))


def _current(limit):
    return _of_cells(lambda kelvin, soc: limit(pack.CAR, kelvin, soc) / pack.open_circuit_voltage(pack.CAR, soc))


def _efficiency(rpm, torque):
    car = longitudinal.CAR
    drawn = longitudinal.electrical_power(car, rpm * np.pi / 30 / GEAR * car.wheel_radius, torque * GEAR)
    shaft = rpm * np.pi / 30 * torque
    return 0 if shaft == 0 else 100 * max(shaft / drawn if torque > 0 else drawn / shaft, 0)


def _cop(value, sources, sinks):
    return table("source [degC] \\ sink [degC]", sources, sinks, lambda a, b: value(a + 273.15, b + 273.15))


def _cooling(evaporating, condensing):
    return physics.cooling_cop(_SYSTEM, max(condensing - evaporating, 20))


SAMPLED = {
    "pack.resistance_map_mohm": lambda: _of_cells(lambda kelvin, _: 1e3 * pack.internal_resistance(pack.CAR, kelvin)),
    "pack.charge_current_map_a": lambda: _current(pack.charge_acceptance),
    "pack.discharge_current_map_a": lambda: _current(pack.discharge_limit),
    "drive.efficiency_map_percent": lambda: table(
        "speed [rpm] \\ torque [Nm]", np.arange(0, 12001, 500), np.arange(-280, 391, 10), _efficiency
    ),
    "thermal.cooling_cop_map": lambda: _cop(_cooling, [0, 3, 6], np.arange(20, 91, 2.5)),
    "thermal.heating_cop_map": lambda: _cop(
        lambda *cycle: physics.heating_cop(_SYSTEM, *cycle), np.arange(-45, 41, 2.5), np.arange(40, 71, 5)
    ),
}


def sampled_car(folder, keys):
    lines = ["format = 1", 'extends = "car"', *(f"{key} = {SAMPLED[key]()}" for key in keys)]
    if "drive.efficiency_map_percent" in keys:
        lines.append(f"drive.gear_ratio = {GEAR}")
    (folder / "sampled.toml").write_text("\n".join(lines))
    return folder / "sampled.toml"
