"""The plants around a pack that charges: the charger, and the heater and heat pump."""

from dataclasses import replace

import casadi as ca

from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.plant import Plant
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr
from evcosim.plants import refrigerant
from evcosim.plants.battery import heating as physics
from evcosim.plants.cabin.lumped import cabin_share, heat_demand
from evcosim.plants.common import TEMPERATURE_RANGE, ambient_input, clip
from evcosim.plants.lookup import relative
from evcosim.plants.vehicles import VehicleName, vehicle_named

JOULES_PER_KWH = 3.6e6
_STEP = 0.5


def _response_time(block: Plant, what: str) -> Expr:
    return block.parameter("response_time", "s", f"Time constant of {what}; 0 is instant", 0.0, minimum=0.0)


def _lagged(block: Plant, name: str, description: str, power: Expr, response_time: Expr) -> Expr:
    """`power` behind a first-order lag. One shorter than the integration step is lengthened, to be stable."""
    state = block.state(name, "W", description)
    block.derivative(state, (power - state) / ca.fmax(response_time, _STEP))
    return ca.if_else(response_time > 0, state, power)


def _meter(block: Plant, name: str, unit: str, description: str, rate: Expr) -> Expr:
    total = block.state(name, unit, description)
    block.derivative(total, rate)
    block.output(name, unit, description, total)
    return total


def charger() -> Plant:
    """It offers what is asked, up to its limit, and bills what the car takes. The meters add up over sessions."""
    block = Plant("charger", "DC charger with grid derating and meters for energy, time and cost", max_step=_STEP)
    efficiency = block.parameter("efficiency", "1", "From the grid to the car", 1.0, minimum=0.5, maximum=1.0)
    response_time = _response_time(block, "the power electronics")
    plugged_in = block.input("plugged_in", "1", "1 while a car is connected", 1.0) > 0.5
    rated = block.input("rated_power", "W", "Power of the charger", 150e3, minimum=0.0)
    availability = block.input("availability", "1", "Share of that power that the grid allows", 1.0)
    request = block.input("power_request", "W", "Power that the car asks for")
    taken = ca.fmax(0, block.input("power_taken", "W", "Power that the car takes of what is offered"))
    price = block.input("energy_price", "SEK/kWh", "Price of energy from the grid", 8.7)

    available = plugged_in * ca.fmax(0, rated) * clip(availability, 0, 1)
    converted = _lagged(block, "converted_power", "Output of the converter", clip(request, 0, available), response_time)
    block.output("power", "W", "Power offered to the car", clip(converted, 0, available))
    block.output("available_power", "W", "Most power on offer", available)
    block.output("grid_power", "W", "Power from the grid", taken / efficiency)
    _meter(block, "grid_energy", "J", "Energy from the grid", taken / efficiency)
    _meter(block, "energy_cost", "SEK", "Cost of that energy", price / JOULES_PER_KWH * taken / efficiency)
    _meter(block, "connected_time", "s", "Time with a car connected", plugged_in)
    return block


def heating(*, cabin: str = "table", parameter_set: VehicleName = "car") -> Plant:
    """The cabin's demand comes first: the heater supplies what the heat pump leaves, and the pack gets the rest.

    With `cabin="table"` the demand follows from the ambient temperature; with "external" it is an input.
    """
    block = Plant("heating", "Heater, heat pump and air conditioner that pack and cabin share", max_step=_STEP)
    vehicle = vehicle_named(parameter_set)
    system = block.parameters(vehicle.part(physics.Heating))
    response_time = _response_time(block, "heater, heat pump and air conditioner")
    temperature = block.input(
        "battery_temperature", "K", "Temperature of the pack", ZERO_CELSIUS + 25, **TEMPERATURE_RANGE
    )
    if cop := refrigerant.cop_map(block, vehicle, "heating"):
        mapped = cop(temperature, ZERO_CELSIUS + vehicle["thermal.supply_c"])
        factor = relative(system.heat_pump_cop, vehicle["thermal.heat_pump_cop"])
        system = replace(system, heat_pump_cop=factor * mapped, heat_pump_cop_slope=0.0)
    if cabin == "table":
        share = block.parameter(
            "cabin_share",
            "1",
            "Factor on the cabin's demand; 0 is an empty car",
            cabin_share(parameter_set),
            minimum=0.0,
        )
        demand = share * heat_demand(ambient_input(block, ZERO_CELSIUS))
    elif cabin == "external":
        demand = ca.fmax(0, block.input("cabin_request", "W", "Heat that the cabin asks for"))
    else:
        raise InputError(unknown("value of cabin", cabin, ("table", "external")))

    def follow(name: str, what: str, most: Expr) -> Expr:
        request = clip(block.input(f"{name}_request", "W", f"Power asked of {what}"), 0, most)
        power = clip(_lagged(block, f"{name}_power", f"Power of {what}", request, response_time), 0, most)
        block.output(f"{name}_power", "W", f"Power of {what}", power)
        return power

    heat_pump = follow("heat_pump", "the heat pump", physics.heat_pump_limit(system, temperature, demand))
    cabin_heater = clip(physics.cabin_heater_power(system, temperature, heat_pump, demand), 0, system.heater_max)
    heater = follow("heater", "the heater for the pack", system.heater_max - cabin_heater)
    ac = follow("ac", "the air conditioner for the pack", system.ac_max)
    power = heater + cabin_heater + heat_pump + ac
    pumped = physics.heat_pump_cabin_heat(system, temperature, heat_pump)
    block.output("cabin_heater_power", "W", "Power of the heater for the cabin", cabin_heater)
    block.output("power", "W", "Electrical power of them all", power)
    block.output(
        "pack_heat", "W", "Net heat into the pack", physics.heat_into_pack(system, temperature, heater, heat_pump, ac)
    )
    block.output("cabin_demand", "W", "Heat that the cabin asks for", demand)
    block.output("cabin_heat", "W", "Heat into the cabin", pumped + system.cabin_heater_efficiency * cabin_heater)
    block.average("power", _meter(block, "energy", "J", "Electrical energy of them all", power))
    return block


BLOCKS = {"charger": charger, "heating": heating}
