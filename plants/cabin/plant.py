"""The cabin as a plant, with the climate control that holds its set-point."""

from dataclasses import dataclass

import casadi as ca

from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.plant import Plant
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Assumed, Expr, quantity
from evcosim.plants import refrigerant
from evcosim.plants.battery.heating import Heating
from evcosim.plants.cabin import lumped
from evcosim.plants.common import TEMPERATURE_RANGE, ambient_input, clip
from evcosim.plants.vehicles import VehicleData, VehicleName, vehicle_named

_STEP = 0.5
_FULLY_HEATING = 10.0  # K of set-point above the ambient


@dataclass(frozen=True, kw_only=True)
class Climate:
    response_time: Expr = quantity("s", "Time constant of the climate control", minimum=5.0)
    heating_offset: Expr = quantity("K", "How far above its set-point the cabin settles in the cold", since=1)
    cooling_offset: Expr = quantity("K", "How far above its set-point the cabin settles in the heat", since=1)
    sensor_lag: Expr = quantity("s", "Time constant of the cabin's sensor; 0 is none", minimum=0.0, since=1)


def _target(climate: Climate, setpoint: Expr, ambient: Expr) -> Expr:
    """Where the climate control settles [K]."""
    heating = clip((setpoint - ambient) / _FULLY_HEATING, 0, 1)
    return setpoint + heating * climate.heating_offset + (1 - heating) * climate.cooling_offset


def _sensor_reading(block: Plant, climate: Climate, temperature: Expr) -> Expr:
    """The temperature as the car's own sensor shows it [K]."""
    sensed = block.state("sensed", "K", "Temperature of the sensor", block.start_of(temperature))
    block.derivative(sensed, (temperature - sensed) / ca.fmax(climate.sensor_lag, _STEP))
    return ca.if_else(climate.sensor_lag > 0, sensed, temperature)


def cabin(*, parameter_set: VehicleName = "car", supply: str = "own") -> Plant:
    """With `supply="own"` its heater and air conditioner meet the demand; with "external", the input `heat` does."""
    if supply not in ("own", "external"):
        raise InputError(unknown("value of supply", supply, ("own", "external")))
    block = Plant("cabin", "Cabin with one temperature, and its climate control", max_step=_STEP)
    vehicle = vehicle_named(parameter_set)
    cabin = block.parameters(vehicle.part(lumped.Cabin))
    temperature = block.state("temperature", "K", "Temperature of the cabin", ZERO_CELSIUS + 21, **TEMPERATURE_RANGE)
    ambient = ambient_input(block)
    sun = block.input("sun", "W", "Sunshine absorbed in the cabin")
    occupants = block.input("occupants", "1", "Number of occupants", 1.0)
    heating, climate = block.parameters(vehicle.part(Heating)), block.parameters(vehicle.part(Climate))
    setpoint = block.input("setpoint", "K", "Temperature asked for", ZERO_CELSIUS + 21, **TEMPERATURE_RANGE)

    # The climate control cancels the load, and removes the error in its response time.
    wanted = cabin.heat_capacity * (_target(climate, setpoint, ambient) - temperature) / climate.response_time
    wanted -= lumped.heat_load(cabin, temperature, ambient, sun, occupants)
    demand = clip(wanted, -cabin.cooling_max, heating.heater_max * heating.cabin_heater_efficiency)
    block.output(
        "temperature",
        "K",
        "Temperature of the cabin, as its sensor shows it",
        _sensor_reading(block, climate, temperature),
    )
    block.output("heat_demand", "W", "Heat that the climate control asks for, negative for cooling", demand)
    heat = (
        _own_supply(block, cabin, heating, vehicle, demand, ambient)
        if supply == "own"
        else block.input("heat", "W", "Heat into the cabin")
    )
    block.derivative(temperature, lumped.temperature_rate(cabin, temperature, heat, ambient, sun, occupants))
    return block


def _own_supply(
    block: Plant, cabin: lumped.Cabin, heating: Heating, vehicle: VehicleData, demand: Expr, ambient: Expr
) -> Expr:
    lag = block.parameter("supply_lag", "s", "Time constant of heater and air conditioner", Assumed(8.0), minimum=0.5)
    heat = block.state("heat", "W", "Heat into the cabin, negative when cooling")
    energy = block.state("energy", "J", "Energy of heater and air conditioner")
    cop = refrigerant.cooling_cop(block, vehicle, "cabin.cooling_cop", cabin.cooling_cop, ambient)
    power = ca.fmax(heat / heating.cabin_heater_efficiency, -heat / cop)
    block.derivative(heat, (demand - heat) / lag)
    block.derivative(energy, power)
    block.output("heat", "W", "Heat into the cabin, negative when cooling", heat)
    block.output("power", "W", "Power of heater and air conditioner", power)
    block.output("energy", "J", "Energy of heater and air conditioner", energy)
    block.average("power", energy)
    return heat
