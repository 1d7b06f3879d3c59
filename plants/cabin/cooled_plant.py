"""The air conditioner and its cabin as a plant."""

import casadi as ca

from evcosim.fmus.plant import Plant
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Assumed, Expr
from evcosim.plants.cabin import cooling
from evcosim.plants.cabin.cooling import CabinAir, CabinBody
from evcosim.plants.common import TEMPERATURE_RANGE, ambient_input, clip


def _temperature(block: Plant, name: str, description: str, start_c: float) -> Expr:
    state = block.state(name, "K", description, ZERO_CELSIUS + start_c, **TEMPERATURE_RANGE)
    block.output(name, "K", description, state)
    return state


def _air_conditioner(block: Plant, air: CabinAir, ambient: Expr, speed: Expr) -> tuple[Expr, Expr]:
    """(evaporator's temperature, blower's flow)"""
    flow_request = block.input("flow_request", "kg/s", "Flow asked of the blower", 0.1)
    setpoint = block.input("evaporator_setpoint", "K", "Set-point of the evaporator", ZERO_CELSIUS + 5)
    share = block.input("compressor_limit", "1", "Share of its full capacity that the compressor may use", 1.0)
    lag = block.parameter("blower_lag", "s", "Time constant of the blower", Assumed(0.5), minimum=0.25)
    evaporator = _temperature(block, "evaporator_temperature", "Temperature of the evaporator's wall", 12)
    flow = block.state("flow", "kg/s", "Flow of the blower", air.flow_min)
    energy = block.state("energy", "J", "Energy of compressor and blower")

    wanted = cooling.settled_evaporator(air, clip(setpoint, air.evaporator_min, air.evaporator_max))
    capacity = clip(share, 0, 1) * ca.fmax(0, cooling.full_capacity(air, ambient))
    reachable = cooling.evaporator_at_load(air, capacity, flow, ambient)
    compressor = ca.fmax(0, cooling.compressor_power(air, evaporator, flow, ambient, ca.fabs(speed)))
    power = compressor + cooling.blower_power(flow)
    block.derivative(evaporator, (ca.fmax(wanted, reachable) - evaporator) / air.evaporator_lag)
    block.derivative(flow, (clip(flow_request, air.flow_min, air.flow_max) - flow) / lag)
    block.derivative(energy, power)
    block.output("flow", "kg/s", "Flow of the blower", flow)
    block.output("supply_temperature", "K", "Air leaving the vents", cooling.supply_temperature(air, evaporator, flow))
    block.output("compressor_power", "W", "Power of the compressor", compressor)
    block.output("power", "W", "Power of compressor and blower", power)
    block.output("energy", "J", "Energy of compressor and blower", energy)
    block.average("power", energy)
    return evaporator, flow


def cooled_cabin() -> Plant:
    block = Plant("cooled_cabin", "Air conditioner, and a cabin of air, interior and shell", max_step=0.25)
    air, body = block.parameters(CabinAir()), block.parameters(CabinBody())
    cabin = _temperature(block, "temperature", "Temperature of the cabin's air", 30)
    interior = _temperature(block, "interior_temperature", "Temperature of seats and panels", 32)
    shell = _temperature(block, "shell_temperature", "Temperature of the shell", 35)
    ambient = ambient_input(block, ZERO_CELSIUS + 35)
    speed = block.input("speed", "m/s", "Speed of the vehicle")
    sun = ca.fmax(0, block.input("sun", "1", "Sunshine, as a share of full sunshine", 1.0))
    occupants = block.input("occupants", "1", "Number of occupants", 1.0)
    door = clip(block.input("door", "1", "How far a door is open, from 0 to 1"), 0, 1)
    evaporator, flow = _air_conditioner(block, air, ambient, speed)

    draught = door * body.door_conductance * (ambient - cabin)
    indoors = sun * body.interior_sun + occupants * body.occupant_heat
    outdoors = sun * body.shell_sun + (body.outer_conductance + body.outer_by_speed * ca.fabs(speed)) * (
        ambient - shell
    )
    block.derivative(cabin, cooling.air_rate(air, cabin, evaporator, flow, interior, shell, draught))
    block.derivative(interior, (indoors + air.interior_conductance * (cabin - interior)) / body.interior_heat_capacity)
    block.derivative(shell, (outdoors + air.shell_conductance * (cabin - shell)) / body.shell_heat_capacity)
    return block
