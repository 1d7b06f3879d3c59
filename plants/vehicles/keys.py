"""The keys of a vehicle file: each one's unit, its range, the quantity that it sets, and how it goes with size."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from evcosim.fmus.units import ZERO_CELSIUS

# A key ends in its unit: (as shown, factor to SI). The first that fits counts.
_UNITS = {
    "_j_per_kg_k": ("J/(kg K)", 1.0),
    "_kj_per_k": ("kJ/K", 1e3),
    "_w_per_k": ("W/K", 1.0),
    "_per_k": ("1/K", 1.0),
    "_n_per_kmh": ("N/(km/h)", 3.6),
    "_n_s_per_m": ("N s/m", 1.0),
    "_m3_per_rad": ("m³/rad", 1.0),
    "_kg_m3": ("kg/m³", 1.0),
    "_m_s2": ("m/s²", 1.0),
    "_rad_s": ("rad/s", 1.0),
    "_mohm": ("mΩ", 1e-3),
    "_years": ("years", 365.25 * 86400),
    "_percent": ("%", 1e-2),
    "_kwh": ("kWh", 3.6e6),
    "_kw": ("kW", 1e3),
    "_ah": ("Ah", 3600.0),
    "_kg": ("kg", 1.0),
    "_nm": ("Nm", 1.0),
    "_m2": ("m²", 1.0),
    "_si": ("SI", 1.0),
    "_c": ("°C", 1.0),
} | {f"_{unit.lower()}": (unit, 1.0) for unit in "mKsVWN"}


@dataclass(frozen=True)
class Key:
    name: str
    """With its section, such as `body.mass_kg`."""
    target: str | None
    """The quantity of a parameter set that it gives, such as `Vehicle.mass`."""
    low: float
    high: float
    scaling: Mapping[str, float]
    """If it is not given, it is scaled by these powers of the vehicle's sizes."""
    meaning: str = ""
    """For a key without a target, whose description says it otherwise."""

    @property
    def _unit(self) -> tuple[str, float]:
        return next((unit for end, unit in _UNITS.items() if self.name.endswith(end)), ("", 1.0))

    @property
    def unit(self) -> str:
        return self._unit[0]

    def to_si(self, value: float) -> float:
        # Rounded, so that 55 mΩ is 0.055 Ω to the last bit.
        return value + ZERO_CELSIUS if self.unit == "°C" else float(f"{value * self._unit[1]:.15g}")


def _key(target: str, low: float, high: float = math.inf, **scaling: float) -> Key:
    return Key("", target, low, high, scaling)


def _plain(meaning: str, low: float, high: float) -> Key:
    return Key("", None, low, high, {}, meaning)


_ENERGY = {"charge": 1.0, "voltage": 1.0}
_SURFACE = {"charge": 2 / 3, "voltage": 2 / 3}
_RESISTANCE = {"charge": -1.0, "voltage": 1.0}
_COPPER = {"copper": -1.0}

_SECTIONS = {
    "body": {
        "mass_kg": _key("Vehicle.mass", 20, 1e5),
        "drag_coefficient": _key("Vehicle.drag_coefficient", 0.01, 3),
        "frontal_area_m2": _key("Vehicle.frontal_area", 0.1, 30, mass=1 / 3),
        "rolling_coefficient": _key("Vehicle.rolling_coefficient", 0, 0.1),
        "linear_load_n_per_kmh": _key("Road.linear_load", -20, 100, mass=1),
        "rolling_rise_per_k": _key("Road.rolling_rise", 0, 0.05),
        "rotating_mass_kg": _key("Vehicle.rotating_mass", 0, 1e4, mass=1),
        "wheel_radius_m": _key("Vehicle.wheel_radius", 0.05, 1.5, mass=0.2),
        "air_density_kg_m3": _key("Vehicle.air_density", 0.3, 3),
        "air_expansion": _plain("1 if the air's density is for 20 °C and follows the ambient; 0 if it is fixed", 0, 1),
        "gravity_m_s2": _key("Vehicle.gravity", 9, 11),
    },
    "drive": {
        "power_kw": _key("Vehicle.peak_power", 0.1, 5000),
        "wheel_torque_nm": _key("Vehicle.peak_torque", 1, 1e6, traction=1, radius=1),
        "gear_ratio": _plain(
            "Motor's speed over the wheels', for its torque and its efficiency map; 0 is none", 0, 100
        ),
        "regeneration_share": _key("Vehicle.regeneration_share", 0, 1),
        "loss_v_n": _key("Vehicle.loss_v", 0, spin=1),
        "loss_v2_n_s_per_m": _key("Vehicle.loss_v2", 0, spin=1),
        "loss_t2_si": _key("Vehicle.loss_t2", 1e-9, **_COPPER),
        "loss_vt2_si": _key("Vehicle.loss_vt2", 0, **_COPPER),
        "loss_v2t2_si": _key("Vehicle.loss_v2t2", 0, **_COPPER),
        "torque_lag_s": _key("Vehicle.torque_lag", 0.05, 10),
        "braking_limit_m_s2": _key("Vehicle.braking_limit", 0.1, 20),
        "standstill_time_s": _key("Vehicle.standstill_time", 0.05, 10),
    },
    "pack": {
        "capacity_ah": _key("Pack.capacity", 1e-4, 1e4),
        "voltage_v": _plain("Mean open-circuit voltage from empty to full", 1, 2000),
        "voltage_max_v": _key("VoltageLimits.voltage_max", 0, 5000, voltage=1),
        "voltage_min_v": _key("VoltageLimits.voltage_min", 0, 5000, voltage=1),
        "ocv_empty_v": _key("Pack.voltage_empty", 0.5, voltage=1),
        "ocv_linear_v": _key("Pack.voltage_linear", -math.inf, voltage=1),
        "ocv_quadratic_v": _key("Pack.voltage_quadratic", -math.inf, voltage=1),
        "warm_resistance_mohm": _key("Pack.warm_resistance", 1e-3, **_RESISTANCE),
        "cold_resistance_mohm": _key("Pack.cold_resistance", 0, **_RESISTANCE),
        "resistance_decay_k": _key("Pack.resistance_decay", 1, 1000),
        "low_charge_rise": _key("Polarisation.low_charge_rise", 0, 1000),
        "low_charge_width_percent": _key("Polarisation.low_charge_width", 0.5, 100),
        "low_charge_widening_per_k": _key("Polarisation.low_charge_widening", 0, 0.1),
        "rc1_ratio": _key("Polarisation.rc1_ratio", 0, 100),
        "rc1_time_s": _key("Polarisation.rc1_time", 1, 1e5),
        "rc2_ratio": _key("Polarisation.rc2_ratio", 0, 100),
        "rc2_time_s": _key("Polarisation.rc2_time", 1, 1e5),
        "heat_capacity_kj_per_k": _key("Pack.heat_capacity", 1e-6, 1e5, **_ENERGY),
        "still_conductance_w_per_k": _key("Pack.still_conductance", 0, **_SURFACE),
        "airflow_conductance_w_per_k": _key("Pack.airflow_conductance", 0, **_SURFACE),
        "airflow_exponent": _key("Pack.airflow_exponent", 0, 2),
        "charge_peak_kw": _key("Pack.acceptance_peak", 0, 1e4, **_ENERGY),
        "charge_cold_c": _key("Pack.acceptance_cold", -100, 100),
        "charge_cold_width_k": _key("Pack.acceptance_cold_width", 0.5, 100),
        "charge_hot_c": _key("Pack.acceptance_hot", 0, 120),
        "charge_hot_width_k": _key("Pack.acceptance_hot_width", 0.5, 100),
        "taper_percent": _key("Pack.taper_soc", -100, 300),
        "taper_width_percent": _key("Pack.taper_width", 1, 200),
        "taper_floor": _key("Pack.taper_floor", 0, 1),
        "discharge_peak_kw": _key("Pack.discharge_peak", 0, 2e4, discharge=1),
        "discharge_cold_c": _key("Pack.discharge_cold", -100, 100),
        "discharge_cold_width_k": _key("Pack.discharge_cold_width", 0.5, 100),
        "discharge_sag": _key("Pack.discharge_sag", 0, 1),
        "discharge_sag_width_percent": _key("Pack.discharge_sag_width", 1, 100),
        "calendar_life_years": _key("Ageing.calendar_life", 0.1, 1000),
        "cycle_life": _key("Ageing.cycle_life", 1, 1e6),
        "calendar_activation_k": _key("Ageing.calendar_activation", 0, 2e4),
        "cycle_activation_k": _key("Ageing.cycle_activation", 0, 2e4),
        "plating_share": _key("Ageing.plating_share", 0, 100),
        "plating_activation_k": _key("Ageing.plating_activation", 0, 2e4),
    },
    "thermal": {
        "auxiliary_w": _key("Heating.auxiliary_power", 0, 2e4, module=1, large_drive=0.3),
        "heater_kw": _key("Heating.heater_max", 0, 100, equipment=1),
        "pack_heater_efficiency": _key("Heating.pack_heater_efficiency", 0.01, 1),
        "cabin_heater_efficiency": _key("Heating.cabin_heater_efficiency", 0.01, 1),
        "heater_droop": _key("Heating.heater_droop", 0, 0.2),
        "heat_pump_kw": _key("Heating.heat_pump_max", 0, 10, module=1),
        "heat_pump_cop": _key("Heating.heat_pump_cop", 0, 10),
        "heat_pump_cop_rise_per_k": _key("Heating.heat_pump_cop_slope", 0, 1),
        "heat_pump_efficiency": _key("Heating.heat_pump_efficiency", 0.01, 1),
        "heat_pump_droop": _key("Heating.heat_pump_droop", 0, 0.2),
        "ac_kw": _key("Heating.ac_max", 0, 100, equipment=1),
        "ac_cop": _key("Heating.ac_cop", 0.1, 10),
        "drive_heat_share": _key("Heating.drive_heat_share", 0, 1),
        "loop_heating_kw": _key("CoolantLoop.heating_max", 0, 100, equipment=1),
        "loop_cooling_kw": _key("CoolantLoop.cooling_max", 0, 100, equipment=1),
        "exchanger_w_per_k": _key("CoolantLoop.exchanger_conductance", 1, large_pack=1),
        "coolant_heat_j_per_kg_k": _key("CoolantLoop.coolant_specific_heat", 100, 1e4),
        "coolant_density_kg_m3": _key("CoolantLoop.coolant_density", 1, 2e4),
        "pump_displacement_m3_per_rad": _key("CoolantLoop.pump_displacement", 1e-9, 1e-2, large_pack=1),
        "pump_min_rad_s": _key("CoolantLoop.pump_speed_min", 0.1, 1e4),
        "pump_max_rad_s": _key("CoolantLoop.pump_speed_max", 0.1, 1e4),
        "inlet_fit": _key("CoolantLoop.inlet_fit", 0.1, 2),
        "outlet_fit": _key("CoolantLoop.outlet_fit", 0.1, 1),
        "shared_cooling_kw": _key("Chiller.capacity", 0, 100, equipment=1),
        "shared_branch_share": _key("Chiller.branch_share", 0, 1),
        "shared_cop": _key("Chiller.cop", 0.1, 10),
        "shared_lag_s": _key("Chiller.lag", 0.5, 1000),
        "drive_heat_capacity_kj_per_k": _key("ThermalSystem.drive_heat_capacity", 5, 1e4, heavy=1),
        "drive_conductance_w_per_k": _key("ThermalSystem.drive_conductance", 0, 1000, heavy=1),
        "drive_airflow_w_per_k": _key("ThermalSystem.drive_airflow_conductance", 0, 20, heavy=1),
        "valve_w_per_k": _key("ThermalSystem.valve_conductance", 0, 5000, large_pack=1),
        "coolant_kg": _key("ThermalSystem.coolant_mass", 1, 500, large_pack=1),
        "air_still_w_per_k": _key("ThermalSystem.air_still_conductance", 1, 1e4, large_pack=1),
        "air_flow_w_per_k": _key("ThermalSystem.air_flow_conductance", 0, 1e4, large_pack=1),
        "radiator_share": _key("ThermalSystem.radiator_share", 0, 10),
        "fan_w": _key("ThermalSystem.fan_max", 0, 2e4, large_pack=1),
        "standby_w": _key("ThermalSystem.standby_power", 0, 2000),
        "compressor_cooling_kw": _key("ThermalSystem.compressor_cooling", 0.001, 100, large_pack=1),
        "compressor_heating_kw": _key("ThermalSystem.compressor_heating", 0.001, 100),
        "compressor_lag_s": _key("ThermalSystem.compressor_lag", 1, 1000),
        "quality_grade": _key("ThermalSystem.quality_grade", 0.02, 0.9),
        "heating_grade_ratio": _key("ThermalSystem.heating_grade_ratio", 0.02, 50),
        "cooling_input_kw": _key("CompressorRating.cooling_input", 0, 100, equipment=1),
        "heating_input_kw": _key("CompressorRating.heating_input", 0, 100),
        "evaporating_c": _key("ThermalSystem.evaporating", -20, 20),
        "condensing_max_c": _key("ThermalSystem.condensing_max", 50, 95),
        "supply_c": _key("ThermalSystem.supply", 25, 75),
        "supply_w_per_k": _key("ThermalSystem.supply_conductance", 10, 1e4),
        "source_w_per_k": _key("ThermalSystem.source_conductance", 10, 1e4),
    },
    "cabin": {
        "heat_capacity_kj_per_k": _key("Cabin.heat_capacity", 5, 1e4, area=1.5),
        "conductance_w_per_k": _key("Cabin.conductance", 0, 1e4, area=1),
        "occupant_heat_w": _key("Cabin.occupant_heat", 0, 1000),
        "cooling_kw": _key("Cabin.cooling_max", 0, 100),
        "cooling_cop": _key("Cabin.cooling_cop", 0.1, 10),
        "response_time_s": _key("Climate.response_time", 5, 1e4),
        "heating_offset_k": _key("Climate.heating_offset", -15, 15),
        "cooling_offset_k": _key("Climate.cooling_offset", -15, 15),
        "sensor_lag_s": _key("Climate.sensor_lag", 0, 3600),
        "sensor_lowest_c": _plain("Lowest temperature that the cabin's sensor shows in a log", -100, 30),
    },
}

KEYS = {
    f"{section}.{name}": replace(key, name=f"{section}.{name}")
    for section, keys in _SECTIONS.items()
    for name, key in keys.items()
}
"""Every number that a vehicle has."""

SWITCHED_OFF_BY_ZERO = (
    "drive.gear_ratio",
    "pack.voltage_max_v",
    "pack.voltage_min_v",
    "thermal.cooling_input_kw",
    "thermal.heating_input_kw",
)

SHORTHANDS = {
    name: Key(name, None, low, high, {}, meaning)
    for name, (low, high, meaning) in {
        "body.drag_area_m2": (0.02, 30, "Drag coefficient times frontal area"),
        "drive.motor_torque_nm": (0.1, 1e5, "Most torque of the motor, ahead of the gear"),
        "pack.energy_kwh": (1e-6, 5000, "Usable energy"),
        "pack.resistance_mohm": (1e-3, math.inf, "Resistance at 25 °C"),
        "pack.series": (1, 1000, "Cells in series"),
        "pack.parallel": (1, 1e4, "Cells in parallel"),
    }.items()
}
"""Numbers that a file may give in place of those."""

ROAD_LOADS = {"body.road_load_wltp": (1.0, 1 / 3.6), "body.road_load_epa": (4.4482216152605, 0.44704)}
"""Three coefficients each, with their units of force [N] and of speed [m/s]."""

TABLES = {"pack.ocv_table": "V", "pack.charging_curve": "kW"}
"""Pairs of a state of charge in percent and a value in this unit."""


class MapKey(NamedTuple):
    axes: tuple[str, str]
    unit: str
    meaning: str
    scaling: Mapping[str, float]
    replaces: tuple[str, ...] = ()
    """The beginnings of the keys whose formula it takes the place of."""


_OF_CELLS, _OF_A_CYCLE = ("soc", "temperature"), ("source_temperature", "sink_temperature")

MAPS = {
    "drive.efficiency_map_percent": MapKey(
        ("speed", "torque"), "%", "Efficiency of the drive unit by the motor's speed and torque", {}, ("drive.loss_",)
    ),
    "pack.resistance_map_mohm": MapKey(
        _OF_CELLS,
        "mOhm",
        "Resistance by state of charge and temperature",
        _RESISTANCE,
        ("pack.warm_resistance", "pack.cold_resistance", "pack.resistance_mohm", "pack.resistance_decay", "pack.low_"),
    ),
    "pack.charge_current_map_a": MapKey(
        _OF_CELLS,
        "A",
        "Most charging current by state of charge and temperature",
        {"charge": 1.0},
        ("pack.charge_peak", "pack.charge_cold", "pack.charge_hot", "pack.taper_"),
    ),
    "pack.discharge_current_map_a": MapKey(
        _OF_CELLS,
        "A",
        "Most discharging current by state of charge and temperature",
        {"charge": 1.0},
        ("pack.discharge_peak", "pack.discharge_cold", "pack.discharge_sag"),
    ),
    "thermal.cooling_cop_map": MapKey(
        _OF_A_CYCLE,
        "1",
        "Coefficient of performance in cooling, by evaporating and condensing temperature",
        {},
        ("thermal.ac_cop", "thermal.shared_cop", "cabin.cooling_cop"),
    ),
    "thermal.heating_cop_map": MapKey(
        _OF_A_CYCLE,
        "1",
        "Coefficient of performance in heating, by evaporating and condensing temperature",
        {},
        ("thermal.heat_pump_cop",),
    ),
}
"""Tables of two arguments, each a file or an inline table."""

MEANINGS = {
    "body.road_load_wltp": "Road load f0, f1 and f2 of a coast-down test, in N and km/h",
    "body.road_load_epa": "Road load A, B and C of a coast-down test, in lbf and mph",
    "pack.cell": "A vehicle file, or a table, that describes one cell",
    "pack.ocv_table": "Open-circuit voltage, as pairs of a state of charge in percent and a voltage",
    "pack.charging_curve": "Most power into the cells at 25 °C, as pairs of a state of charge in percent and a power",
}
"""Of the keys that are neither a number nor a map."""
