"""What follows from a vehicle's values: its consumption, range and charging time, and what scenarios derive from it."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import casadi as ca
import numpy as np

from evcosim.controllers.eco_driving.problem import nominal_power, pack_loss_of, priced_power, time_value
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.plants import longitudinal
from evcosim.plants.battery import pack as cells
from evcosim.plants.battery.circuit import reduced_pack
from evcosim.plants.cabin.lumped import cabin_share
from evcosim.plants.vehicles import VehicleData, curves, vehicle_named

_UNIT_PACE = 85 / 3.6  # m/s; near the built-in car's speed at a time weight of 0.5


def _energy_kwh(vehicle: VehicleData) -> float:
    return vehicle["pack.capacity_ah"] * vehicle["pack.voltage_v"] / 1e3


def _consumption(vehicle: VehicleData, kmh: float) -> float:
    """Out of the cells [Wh/km], steady and level at 20 °C, with the auxiliaries and no climate control."""
    car, speed = longitudinal.reduced_body(vehicle), kmh / 3.6
    power = priced_power(car, "battery", speed, longitudinal.wheel_torque(car, speed), pack_loss_of(vehicle))
    return float(power + vehicle["thermal.auxiliary_w"]) / kmh


def _charge_time_min(vehicle: VehicleData) -> float:
    """From 10 to 80 % at the pack's own limit, with the pack held at 25 °C."""
    pack, socs = reduced_pack(vehicle), np.linspace(0.1, 0.8, 71)
    power = np.array(cells.charge_acceptance(pack, ZERO_CELSIUS + 25, ca.DM(socs))).ravel()
    if curve := vehicle.table("pack.charging_curve"):
        power = 1e3 * curves.sampled(curve)[10:81]
    return float(np.trapezoid(pack.capacity * cells.open_circuit_voltage(pack, socs) / (power + 1e-12), socs)) / 60


def _relative_pace(vehicle: VehicleData) -> float:
    def value_at(of: VehicleData, speed: float) -> float:
        return float(time_value(longitudinal.reduced_body(of), "battery", speed, pack_loss_of(of)))

    wanted, speed = value_at(vehicle_named("car"), _UNIT_PACE), _UNIT_PACE
    for _ in range(30):  # the worth goes nearly with the cube of speed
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
