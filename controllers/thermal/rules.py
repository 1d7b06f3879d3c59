"""What the NMPC and its baselines share: their ports, the coolant's limits and when to heat."""

from dataclasses import dataclass

import casadi as ca

from evcosim.controllers.sensors import temperature_input
from evcosim.fmus.controller import Controller
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr, quantity
from evcosim.plants.battery.coolant import CoolantLoop, loop_conductance
from evcosim.plants.common import TEMPERATURE_RANGE, clip

_NEWTON_STEPS = 8
_SMALLEST_MARGIN = 1e-3  # K


@dataclass(frozen=True, kw_only=True)
class Limits:
    coolant_min: Expr = quantity("K", "Lowest temperature of the coolant", ZERO_CELSIUS - 20, **TEMPERATURE_RANGE)
    coolant_max: Expr = quantity("K", "Highest temperature of the coolant", ZERO_CELSIUS + 50, **TEMPERATURE_RANGE)
    heating_margin: Expr = quantity("K", "How far under the reference the pack may be unheated", 0.0, minimum=0.0)


@dataclass(frozen=True)
class Setpoint:
    """The temperature to steer for, and the range of heat to do it with."""

    temperature: Expr
    lowest_heat: Expr
    highest_heat: Expr


@dataclass(frozen=True)
class Command:
    pump_speed: Expr
    heat: Expr


def tracking_inputs(block: Controller) -> tuple[Expr, Expr]:
    """The measured temperature and its reference."""
    return (
        temperature_input(block, "temperature", "Measured temperature of the pack", 25),
        temperature_input(block, "reference", "Temperature to hold the pack at", 25),
    )


def command_outputs(block: Controller, loop: CoolantLoop, command: Command, measured: Expr) -> None:
    """It neither heats nor cools until the input `measured` has had a valid value."""
    had_measurement = block.state("had_measurement", "1", "1 once the temperature has been measured")
    active = ca.logic_or(had_measurement, block.is_valid(measured))
    block.update(had_measurement, active)
    command = Command(ca.if_else(active, command.pump_speed, loop.pump_speed_min), ca.if_else(active, command.heat, 0))
    block.output("heat_request", "W", "Heat to put into the coolant, negative to cool", command.heat, start=0.0)
    block.output("pump_request", "rad/s", "Speed asked of the pump", command.pump_speed, start=loop.pump_speed_min)


def active_setpoint(loop: CoolantLoop, limits: Limits, temperature: Expr, reference: Expr) -> Setpoint:
    """With a margin, a pack in its upper half is only cooled, and one in its lower half only heated."""
    banded = limits.heating_margin > 0
    cold = temperature < reference - limits.heating_margin / 2
    return Setpoint(
        reference - cold * limits.heating_margin,
        -loop.cooling_max * (1 - banded * cold),
        loop.heating_max * (1 - banded * (1 - cold)),
    )


def slowest_pump(loop: CoolantLoop, conductance: Expr) -> Expr:
    """The lowest pump speed at which the loop has this conductance [W/K], within the pump's range."""
    speed: Expr = loop.pump_speed_min
    for _ in range(_NEWTON_STEPS):  # the conductance is concave in the speed, so the steps rise to the root
        reached = loop_conductance(loop, speed)
        slope = (loop_conductance(loop, 1.0001 * speed) - reached) / (0.0001 * speed)
        speed = clip(speed + (conductance - reached) / slope, loop.pump_speed_min, loop.pump_speed_max)
    return speed


def admissible(loop: CoolantLoop, limits: Limits, temperature: Expr, heat: Expr) -> Command:
    """As much of `heat` as keeps the coolant within its limits, with the pump no faster than that needs.

    Only the inlet matters: the outlet lies between it and the pack.
    """
    above, below = limits.coolant_max - temperature, temperature - limits.coolant_min
    margin = ca.fmax((heat > 0) * above + (heat <= 0) * below, _SMALLEST_MARGIN)
    pump_speed = slowest_pump(loop, loop.inlet_fit * ca.fabs(heat) / margin)
    most = margin * loop_conductance(loop, pump_speed) / loop.inlet_fit
    return Command(pump_speed, clip(heat, -most, most))
