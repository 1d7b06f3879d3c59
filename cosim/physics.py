"""The equations that the built-in plants and controllers share, for your own blocks.

`pack`, `cabin`, `body` and `thermal_system` give a vehicle's parameter sets, whose fields are named as the parameters
of the built-in blocks. `block.parameters(...)` or `ocp.parameters(...)` turns a set into FMU parameters. The other
functions take a set first, and work on numbers and on symbols alike. All is in SI units, with temperatures in kelvin.
The pack's current and power are positive in discharge.
"""

from dataclasses import dataclass

import casadi as ca

from evcosim.fmus.variables import Expr
from evcosim.loading.vehicles import VehicleSource, load_vehicle
from evcosim.plants import longitudinal
from evcosim.plants.battery import pack as cells
from evcosim.plants.battery.circuit import reduced_pack
from evcosim.plants.battery.coolant import CoolantLoop
from evcosim.plants.battery.heating import Heating
from evcosim.plants.battery.pack import Pack
from evcosim.plants.cabin import lumped
from evcosim.plants.cabin.lumped import Cabin
from evcosim.plants.longitudinal import Vehicle
from evcosim.plants.thermal_system import physics as thermal

__all__ = [
    "body",
    "cabin",
    "cabin_temperature_rate",
    "charge_limit",
    "cooling_limit",
    "cooling_power",
    "discharge_limit",
    "drive_power",
    "heat_pump_limit",
    "heat_pump_power",
    "open_circuit_voltage",
    "pack",
    "pack_current",
    "pack_temperature_rate",
    "soc_rate",
    "thermal_system",
    "wheel_torque",
]


@dataclass(frozen=True, kw_only=True)
class ThermalSystem(thermal.ThermalSystem, Heating, CoolantLoop):
    """All that heats and cools."""


def pack(vehicle: VehicleSource = "car") -> Pack:
    """The pack as the controllers know it: an open-circuit voltage behind one resistance, with one temperature.

    Its formulas are fitted to the vehicle's maps and voltage limits, if it has any.

    Args:
        vehicle: A built-in vehicle's name, a vehicle file, or what a factory gets as `parameter_set`.
    """
    return reduced_pack(load_vehicle(vehicle))


def cabin(vehicle: VehicleSource = "car") -> Cabin:
    """The cabin, with one temperature.

    Args:
        vehicle: A built-in vehicle's name, a vehicle file, or what a factory gets as `parameter_set`.
    """
    return load_vehicle(vehicle).part(Cabin)


def body(vehicle: VehicleSource = "car") -> Vehicle:
    """The body and the drive unit as the controllers know them, with the road load at 20 °C.

    Args:
        vehicle: A built-in vehicle's name, a vehicle file, or what a factory gets as `parameter_set`.
    """
    return longitudinal.reduced_body(load_vehicle(vehicle))


def thermal_system(vehicle: VehicleSource = "car") -> ThermalSystem:
    """The compressor, the heater and the coolant loops.

    Args:
        vehicle: A built-in vehicle's name, a vehicle file, or what a factory gets as `parameter_set`.
    """
    loaded = load_vehicle(vehicle)
    return ThermalSystem(**{k: v for part in ThermalSystem.__bases__ for k, v in vars(loaded.part(part)).items()})


def open_circuit_voltage(pack: Pack, soc: Expr) -> Expr:
    """The pack's voltage at rest, in V.

    Args:
        pack: From `pack`.
        soc: The state of charge, from 0 to 1.
    """
    return cells.open_circuit_voltage(pack, soc)


def pack_current(pack: Pack, temperature: Expr, soc: Expr, power: Expr) -> Expr:
    """The current in A that gives a power at the terminals. It is NaN beyond the most that the circuit can give.

    Args:
        pack: From `pack`.
        temperature: The pack's.
        soc: The state of charge.
        power: At the terminals.
    """
    return cells.current_at_terminal_power(pack, temperature, soc, power)


def soc_rate(pack: Pack, current: Expr) -> Expr:
    """The rate of the state of charge, in 1/s.

    Args:
        pack: From `pack`.
        current: The pack's.
    """
    return cells.soc_rate(pack, current)


def pack_temperature_rate(
    pack: Pack, temperature: Expr, current: Expr, heat: Expr, ambient: Expr, speed: Expr = 0.0
) -> Expr:
    """The rate of the pack's temperature, in K/s.

    Args:
        pack: From `pack`.
        temperature: The pack's.
        current: The pack's, which heats it through its resistance.
        heat: What heating puts into it; cooling is negative.
        ambient: The temperature of the outside air.
        speed: The vehicle's, which raises the loss to that air.
    """
    return cells.temperature_rate(pack, temperature, current, heat, ambient, speed)


def charge_limit(pack: Pack, temperature: Expr, soc: Expr) -> Expr:
    """The most that the pack takes, in W, as current times open-circuit voltage. It is positive.

    Args:
        pack: From `pack`.
        temperature: The pack's.
        soc: The state of charge.
    """
    return cells.charge_acceptance(pack, temperature, soc)


def discharge_limit(pack: Pack, temperature: Expr, soc: Expr) -> Expr:
    """The most that the pack gives, in W, as current times open-circuit voltage.

    Args:
        pack: From `pack`.
        temperature: The pack's.
        soc: The state of charge.
    """
    return cells.discharge_limit(pack, temperature, soc)


def cabin_temperature_rate(
    cabin: Cabin, temperature: Expr, heat: Expr, ambient: Expr, sun: Expr = 0.0, occupants: Expr = 0.0
) -> Expr:
    """The rate of the cabin's temperature, in K/s.

    Args:
        cabin: From `cabin`.
        temperature: The cabin's.
        heat: What heating puts into it; cooling is negative.
        ambient: The temperature of the outside air.
        sun: The sunshine that it absorbs, in W.
        occupants: Their number.
    """
    return lumped.temperature_rate(cabin, temperature, heat, ambient, sun, occupants)


def wheel_torque(body: Vehicle, speed: Expr, acceleration: Expr = 0.0, grade: Expr = 0.0) -> Expr:
    """The torque at the wheels that a motion takes, in N m.

    Args:
        body: From `body`.
        speed: The vehicle's.
        acceleration: The vehicle's.
        grade: The road's, as rise over run.
    """
    return longitudinal.wheel_torque(body, speed, acceleration, grade)


def drive_power(body: Vehicle, speed: Expr, torque: Expr) -> Expr:
    """The electrical power of the drive unit, in W, with its loss. It is negative while it regenerates.

    Args:
        body: From `body`.
        speed: The vehicle's.
        torque: What the drive unit gives at the wheels.
    """
    return longitudinal.electrical_power(body, speed, torque)


def cooling_power(system: ThermalSystem, cooling: Expr, ambient: Expr, speed: Expr = 0.0, fan: Expr = 1.0) -> Expr:
    """The electrical power of the compressor while it cools, in W.

    Args:
        system: From `thermal_system`.
        cooling: The heat that it removes from cabin and pack together.
        ambient: The temperature of the outside air.
        speed: The vehicle's.
        fan: The speed of the fan, from 0 to 1.
    """
    air = thermal.air_conductance(system, speed, fan)
    return cooling / thermal.cooling_cop(system, thermal.cooling_lift(system, cooling, ambient, air))


def cooling_limit(system: ThermalSystem, ambient: Expr, speed: Expr = 0.0, fan: Expr = 1.0) -> Expr:
    """The most heat that the compressor removes, in W, within its capacity and the condenser's pressure limit.

    Args:
        system: From `thermal_system`.
        ambient: The temperature of the outside air.
        speed: The vehicle's.
        fan: The speed of the fan, from 0 to 1.
    """
    air = thermal.air_conductance(system, speed, fan)
    return ca.fmin(system.compressor_cooling, thermal.pressure_limit(system, ambient, air))


def heat_pump_power(system: ThermalSystem, heat: Expr, ambient: Expr, speed: Expr = 0.0, fan: Expr = 1.0) -> Expr:
    """The electrical power of the compressor while it pumps heat from the outside air, in W.

    Args:
        system: From `thermal_system`.
        heat: What it gives to the cabin.
        ambient: The temperature of the outside air.
        speed: The vehicle's.
        fan: The speed of the fan, from 0 to 1.
    """
    air = thermal.air_conductance(system, speed, fan)
    return heat / thermal.source_cops(system, heat, (ambient,) * 3, air)[0]


def heat_pump_limit(system: ThermalSystem, ambient: Expr) -> Expr:
    """The most heat that it pumps from the outside air, in W. It is zero for a car without a heat pump.

    Args:
        system: From `thermal_system`.
        ambient: The temperature of the outside air.
    """
    return thermal.has_heat_pump(system) * thermal.heating_capacity(system, ambient)
