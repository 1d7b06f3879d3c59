"""The rule that the fast-charging MPC is measured against: it hears of the charge as early, and has the same budget."""

import casadi as ca

from evcosim.controllers import sensors
from evcosim.fmus.controller import Controller
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr
from evcosim.plants.battery import pack as cells
from evcosim.plants.battery.circuit import reduced_pack
from evcosim.plants.battery.heating import Heating
from evcosim.plants.chiller import Chiller, chiller_power
from evcosim.plants.common import TEMPERATURE_RANGE, clip
from evcosim.plants.vehicles import VehicleName, vehicle_named

_BAND = 0.5  # K over which a thermostat goes from nothing to all
_OVERSHOOT = 1e-3  # of charge; else the current would fade before the target


def fast_charge_rules(parameter_set: VehicleName = "van") -> Controller:
    """Thermostats with the cabin first, and the steady current that meets the budget, within the pack's limit."""
    block = Controller("fast_charge_rules", "Precools the pack, and charges within a time budget", sample_time=10.0)
    vehicle = vehicle_named(parameter_set)
    pack, chiller = (
        block.parameters(reduced_pack(vehicle), "battery_"),
        block.parameters(vehicle.part(Chiller), "chiller_"),
    )

    def limit(name: str, description: str, celsius: float) -> Expr:
        return block.parameter(name, "K", description, ZERO_CELSIUS + celsius, **TEMPERATURE_RANGE)

    def measured(name: str, what: str, celsius: float) -> Expr:
        return sensors.temperature_input(block, name, f"Temperature of the {what}", celsius)

    precool_to = limit("precool_to", "The pack is cooled to this once a charge is announced", 27.8)
    pack_max = limit("battery_max", "Highest temperature of the pack", 35)
    cabin_max = limit("cabin_max", "Highest temperature of the cabin", 25)
    budget = block.parameter("budget", "s", "Time that the charge may take", 1800.0, minimum=1.0)
    soc = clip(sensors.soc_input(block, 0.3), 0, 1)
    target = block.input("soc_target", "1", "State of charge to reach", 0.6, minimum=0.0, maximum=1.0)
    temperature, cabin = measured("battery_temperature", "pack", 35), measured("cabin_temperature", "cabin", 25)
    capacity = ca.fmax(block.input("available_cooling", "W", "Cooling capacity that works", 5e3), 0)
    available = ca.fmax(block.input("available_power", "W", "The charger's power", 80e3), 0)
    plugged_in = block.input("plugged_in", "1", "1 while connected to a charger") > 0.5
    announced = block.input("announced", "1", "1 once a charge is known to lie ahead", 1.0) > 0.5

    charging = ca.logic_and(plugged_in, soc < target)
    elapsed = block.state("elapsed", "s", "Time since the charge began")
    block.update(elapsed, charging * (elapsed + block.sample_time))
    branch = chiller.branch_share * capacity
    cabin_cooling = branch * clip(0.5 + (cabin - cabin_max) / _BAND, 0, 1)
    wanted = ca.if_else(ca.if_else(plugged_in, charging, announced), precool_to, pack_max - _BAND)
    pack_cooling = ca.fmin(branch * clip((temperature - wanted) / _BAND, 0, 1), capacity - cabin_cooling)

    current = (target + _OVERSHOOT - soc) * pack.capacity / ca.fmax(budget - elapsed, block.sample_time)
    loads = block.parameters(vehicle.part(Heating)).auxiliary_power + chiller_power(
        chiller, pack_cooling, cabin_cooling
    )
    steady = loads - cells.terminal_power(pack, temperature, soc, -current)
    allowed = available * clip(0.8 + (pack_max - temperature) / _BAND, 0, 1)
    block.output("battery_cooling", "W", "Heat to remove from the pack", pack_cooling)
    block.output("cabin_cooling", "W", "Heat to remove from the cabin", cabin_cooling)
    block.output("charger_power", "W", "Power to ask of the charger", charging * clip(steady, 0, allowed))
    return block
