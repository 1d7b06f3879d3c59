"""Stated values that are within their range, and yet so far from the rest of the vehicle that a slip is likely."""

import math
from collections.abc import Iterator

import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.plants.vehicles.data import VehicleData

_CAR_KG = 3500.0
_MAX_WARMING_RATE = 2.0  # K/s


def _ocv(vehicle: VehicleData, soc: float) -> float:
    if table := vehicle.table("pack.ocv_table"):
        return float(np.interp(100 * soc, *np.array(table).T))
    return vehicle["pack.ocv_empty_v"] + (vehicle["pack.ocv_linear_v"] + vehicle["pack.ocv_quadratic_v"] * soc) * soc


def check_voltage_limits(vehicle: VehicleData) -> None:
    middle, highest, lowest = _ocv(vehicle, 0.5), vehicle["pack.voltage_max_v"], vehicle["pack.voltage_min_v"]
    if 0 < highest <= middle:
        raise InputError(f"pack.voltage_max_v is {highest:g}, but the half-full pack rests at {middle:.4g} V")
    if lowest >= middle:
        raise InputError(f"pack.voltage_min_v is {lowest:g}, but the half-full pack rests at {middle:.4g} V")


def likely_slips(vehicle: VehicleData) -> Iterator[str]:
    """Each names the user's key, what is odd about it, and the slip."""
    for key, oddity, slip in (*_of_pack(vehicle), *(_of_car(vehicle) if vehicle.has_body else ())):
        sources = vehicle.follows_from.get(key, ())
        origin = vehicle.entries[key].origin if key in vehicle.entries else vehicle.maps[key][1]
        if sources and origin != "assumed":
            yield f"{key if key in sources else ' with '.join(sources)} {oddity}; {slip}"
    # Also an assumed one, since earlier releases wrote a car's heater into the file of a cell.
    if (warming := vehicle["thermal.heater_kw"] / vehicle["pack.heat_capacity_kj_per_k"]) > _MAX_WARMING_RATE:
        yield (
            f"thermal.heater_kw warms this pack by {warming:.3g} K/s; leave out [thermal] to have one that suits it, "
            "or check pack.heat_capacity_kj_per_k"
        )
    if vehicle.rescaled:
        yield (
            f"scaled from the file that it extends to this pack's size: {', '.join(vehicle.rescaled)}; "
            "state this pack's own values"
        )


def _of_car(vehicle: VehicleData) -> Iterator[tuple[str, str, str]]:
    mass, area, drag = (vehicle[f"body.{key}"] for key in ("mass_kg", "frontal_area_m2", "drag_coefficient"))
    radius, rolling = vehicle["body.wheel_radius_m"], vehicle["body.rolling_coefficient"]
    power, kwh = vehicle["drive.power_kw"], vehicle["pack.capacity_ah"] * vehicle["pack.voltage_v"] / 1e3
    force = vehicle["drive.wheel_torque_nm"] / radius
    if area > 0.6 * mass ** (1 / 3):
        yield "body.frontal_area_m2", f"is {area:g} m², for {mass:g} kg", f"if it is in ft², write {0.0929 * area:.3g}"
    elif drag > 0.6 and area > 1.5 and 700 < mass < _CAR_KG:
        slip = "is it the drag area, body.drag_area_m2, or in other units?"
        yield "body.drag_coefficient", f"gives a drag coefficient of {drag:.3g}, where a car has 0.2 to 0.5", slip
    if rolling > 0.04 or 0 < rolling < 0.0025:
        oddity = f"gives a rolling coefficient of {rolling:.2g}, where tyres have 0.005 to 0.015"
        yield "body.rolling_coefficient", oddity, "check its unit, and that of the mass"
    if radius > 0.55 and mass < _CAR_KG:
        yield "body.wheel_radius_m", f"is {radius:g} m", "is it the diameter?"
    if 1e3 * power / force > 50 and force < 2 * mass:
        oddity = f"climbs a grade of only {100 * force / (9.81 * mass):.1f} % at full torque"
        yield "drive.wheel_torque_nm", oddity, "a motor's torque is drive.motor_torque_nm, with drive.gear_ratio"
    elif force > 25 * mass:
        oddity = f"accelerates at {force / (9.81 * mass):.1f} g"
        yield "drive.wheel_torque_nm", oddity, "is the gear counted twice?"
    if not 0.002 < power / mass < 1:
        yield "drive.power_kw", f"is {power:g} kW, for {mass:g} kg", "check the units of both"
    if kwh / mass > 0.09:
        yield "pack.capacity_ah", f"gives {kwh:.4g} kWh, in {mass:g} kg", "are Ah and kWh mixed up?"
    if power / vehicle["pack.voltage_v"] > 5:
        oddity = f"is {vehicle['pack.voltage_v']:.3g} V, for {power:g} kW"
        yield "pack.voltage_v", oddity, "is it one cell's? Then use pack.cell and pack.series"
    if 0 < vehicle["thermal.auxiliary_w"] < 5:
        yield "thermal.auxiliary_w", f"is {vehicle['thermal.auxiliary_w']:g} W", "is it in kW?"
    if table := vehicle.map("drive.efficiency_map_percent"):
        kmh = 3.6 * table.rows[-1] * math.pi / 30 * radius / vehicle["drive.gear_ratio"]
        if not 30 < kmh < 600:
            oddity = f"ends at {table.rows[-1]:g} rpm, which is {kmh:.0f} km/h"
            yield "drive.efficiency_map_percent", oddity, "check its unit of speed, and drive.gear_ratio"


def _of_pack(vehicle: VehicleData) -> Iterator[tuple[str, str, str]]:
    capacity, voltage = vehicle["pack.capacity_ah"], vehicle["pack.voltage_v"]
    kwh, of_a_cell = capacity * voltage / 1e3, "check its unit, and whether it is one cell's or the pack's"
    if 0 < (taper := vehicle["pack.taper_percent"]) <= 1.5:
        yield "pack.taper_percent", f"is {taper:g} %", f"if it is a fraction, write {100 * taper:g}"
    decay = math.exp(-25 / vehicle["pack.resistance_decay_k"])
    key, mohm = "pack.warm_resistance_mohm", vehicle["pack.warm_resistance_mohm"]
    mohm += decay * vehicle["pack.cold_resistance_mohm"]
    if table := vehicle.map("pack.resistance_map_mohm"):
        key, mohm = "pack.resistance_map_mohm", float(np.nanmin(table.values))
    if not 0.002 < (drop := 1e-3 * mohm * capacity / voltage) < 0.4:
        yield key, f"gives {mohm:.3g} mΩ, which drops {100 * drop:.2g} % of the voltage at 1 C", of_a_cell
    if not 0.5 < (heat := vehicle["pack.heat_capacity_kj_per_k"] / kwh) < 60:
        yield "pack.heat_capacity_kj_per_k", f"is {heat:.3g} kJ/K for each kWh, where 4 to 8 is usual", of_a_cell
    rates = {key: vehicle[key] / kwh for key in ("pack.charge_peak_kw", "pack.discharge_peak_kw")}
    for key in ("pack.charge_current_map_a", "pack.discharge_current_map_a"):
        if table := vehicle.map(key):
            rates[key] = float(np.nanmax(table.values)) / capacity
    for key, rate in rates.items():
        if rate > 60 or 0 < rate < 0.15:
            yield key, f"peaks at {rate:.2g} C", of_a_cell
    highest, lowest = vehicle["pack.voltage_max_v"], vehicle["pack.voltage_min_v"]
    if 0 < highest < _ocv(vehicle, 0.9):
        oddity = f"is {highest:g} V, which the pack at rest reaches before 90 %"
        yield "pack.voltage_max_v", oddity, "give pack.ocv_table if the assumed one is not this pack's"
    elif highest > 1.5 * _ocv(vehicle, 1):
        yield "pack.voltage_max_v", f"is {highest:g} V, for a pack of {voltage:.4g} V", of_a_cell
    if lowest > _ocv(vehicle, 0.1):
        oddity = f"is {lowest:g} V, which the pack at rest reaches above 10 %"
        yield "pack.voltage_min_v", oddity, "give pack.ocv_table if the assumed one is not this pack's"
    elif 0 < lowest < 0.3 * _ocv(vehicle, 0):
        yield "pack.voltage_min_v", f"is {lowest:g} V, for a pack of {voltage:.4g} V", of_a_cell
