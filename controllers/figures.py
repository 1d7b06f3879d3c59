"""What follows from a vehicle's values: its consumption, range and charging time, and what scenarios derive from it."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from evcosim.controllers.eco_driving.problem import nominal_power, pack_loss_of, priced_power, time_value
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.plants import longitudinal
from evcosim.plants.battery import pack as cells
from evcosim.plants.battery.circuit import pack_fit_errors, reduced_pack, settled_circuit
from evcosim.plants.battery.prediction import prediction_errors
from evcosim.plants.cabin.lumped import cabin_share
from evcosim.plants.drive_map import EFFICIENCY_MAP, drive_map
from evcosim.plants.refrigerant import cop_map
from evcosim.plants.thermal_system import physics as cycle
from evcosim.plants.vehicles import VehicleData, vehicle_named

_UNIT_PACE = 85 / 3.6  # m/s; near the built-in car's speed at a time weight of 0.5


def _energy_kwh(vehicle: VehicleData) -> float:
    return vehicle["pack.capacity_ah"] * vehicle["pack.voltage_v"] / 1e3


def _consumption(vehicle: VehicleData, kmh: float) -> float:
    """Out of the cells [Wh/km], steady and level at 20 °C, with the auxiliaries and no climate control."""
    car, speed = longitudinal.reduced_body(vehicle), kmh / 3.6
    torque, pack_loss = longitudinal.wheel_torque(car, speed), pack_loss_of(vehicle)
    power = priced_power(car, "battery", speed, torque, pack_loss)
    if mapped := drive_map(None, vehicle, speed / car.wheel_radius):
        power = torque * speed / car.wheel_radius + mapped.loss(torque)
        power += pack_loss * power**2
    return float(power + vehicle["thermal.auxiliary_w"]) / kmh


def _charge_time_min(vehicle: VehicleData) -> float:
    """From 10 to 80 % at the pack's own limit, with the pack held at 25 °C."""
    pack, socs = reduced_pack(vehicle), np.linspace(0.1, 0.8, 71)
    power = np.array([float(settled_circuit(vehicle, ZERO_CELSIUS + 25, soc).acceptance) for soc in socs])
    return float(np.trapezoid(pack.capacity * cells.open_circuit_voltage(pack, socs) / (power + 1e-12), socs)) / 60


def _relative_pace(vehicle: VehicleData) -> float:
    def value_at(of: VehicleData, speed: float) -> float:
        return float(time_value(longitudinal.reduced_body(of), "battery", speed, pack_loss_of(of)))

    wanted, speed = value_at(vehicle_named("car"), _UNIT_PACE), _UNIT_PACE
    for _ in range(30):  # the value of time goes nearly with the cube of speed
        speed *= (wanted / value_at(vehicle, speed)) ** (1 / 3.5)
    return speed / _UNIT_PACE


def _relative(name: str) -> Callable[[VehicleData], float]:
    return lambda vehicle: figure(vehicle, name) / figure(vehicle_named("car"), name)


_Figures: TypeAlias = dict[str, Callable[[VehicleData], float]]

OF_A_PACK: _Figures = {
    "energy_kwh": _energy_kwh,
    "charge_10_80_min": _charge_time_min,
    "charge_10_80_kw": lambda vehicle: 0.7 * 60 * _energy_kwh(vehicle) / _charge_time_min(vehicle),
}
OF_A_CAR: _Figures = {
    "consumption_90_wh_per_km": lambda vehicle: _consumption(vehicle, 90),
    "consumption_130_wh_per_km": lambda vehicle: _consumption(vehicle, 130),
    "range_90_km": lambda vehicle: 1e3 * _energy_kwh(vehicle) / _consumption(vehicle, 90),
    "range_130_km": lambda vehicle: 1e3 * _energy_kwh(vehicle) / _consumption(vehicle, 130),
}
FIGURES: _Figures = {
    **OF_A_PACK,
    **OF_A_CAR,
    "nominal_power_w": lambda vehicle: round(
        nominal_power(longitudinal.reduced_body(vehicle), "battery", pack_loss_of(vehicle))
    ),
    "relative_pace": _relative_pace,
    "relative_range": _relative("range_90_km"),
    "relative_consumption": _relative("consumption_90_wh_per_km"),
    "relative_cabin": cabin_share,
}
"""A relative one is over the built-in car's; the pace is the speed at which a minute saved costs the same energy."""


@lru_cache(maxsize=512)
def figure(vehicle: VehicleData, name: str) -> float:
    return float(FIGURES[name](vehicle))


def fit_errors(vehicle: VehicleData) -> dict[str, dict[str, float]]:
    """How far the formulas that the controllers predict with are from each map, or from a pack's voltage limits."""
    errors = dict(pack_fit_errors(vehicle))
    for key, limit in (("pack.charge_current_map_a", "max"), ("pack.discharge_current_map_a", "min")):
        if key in errors and key not in vehicle.maps:
            errors[f"pack.voltage_{limit}_v"] = errors.pop(key)
    errors |= {f"{key}, in charging and trips": each for key, each in prediction_errors(vehicle).items()}
    if EFFICIENCY_MAP in vehicle.maps:
        errors[EFFICIENCY_MAP] = longitudinal.fit_to_efficiency_map(vehicle)[1]
    system = vehicle.part(cycle.ThermalSystem)
    if cop := cop_map(None, vehicle, "cooling"):
        lifts, source = np.arange(25.0, 61.0, 5.0), system.evaporating
        ratios = [cycle.cooling_cop(system, lift) / cop(source, source + lift) for lift in lifts]
        errors["thermal.cooling_cop_map"] = np.array([float(ratio) - 1 for ratio in ratios])
    if cop := cop_map(None, vehicle, "heating"):
        cycles = [(ZERO_CELSIUS + source, system.supply + above) for source in range(-20, 16, 5) for above in (0, 10)]
        ratios = [cycle.heating_cop(system, *each) / cop(*each) for each in cycles]
        errors["thermal.heating_cop_map"] = np.array([float(ratio) - 1 for ratio in ratios])
    return {
        key: {"rms_percent": 100 * float(np.sqrt(np.mean(each**2))), "worst_percent": 100 * float(np.abs(each).max())}
        for key, each in errors.items()
    }
