"""What the cabin's controllers share: measurements, commands, and the rule that they fall back on."""

from dataclasses import dataclass

import casadi as ca

from evcosim.controllers import sensors
from evcosim.controllers.cabin.problems import Comfort, PackAim
from evcosim.controllers.solvers import Plan
from evcosim.controllers.thermal.estimator import Noise, estimate, low_pass
from evcosim.fmus.controller import Controller
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr
from evcosim.plants.battery.fan import Fan
from evcosim.plants.cabin import cooling
from evcosim.plants.cabin.cooling import CabinAir
from evcosim.plants.common import clip

_FADE_SPAN = 0.9  # K above the band's bottom; the two layers never schedule that low
_IDLE_SHARE = 0.35  # of the compressor's capacity: about what the lowest flow and the warmest evaporator need
_NOISE = Noise(sensor_noise=0.1, heat_wander=15.0, model_error=150.0)


@dataclass(frozen=True)
class AirCommand:
    flow: Expr
    evaporator_setpoint: Expr


def cabin_input(block: Controller) -> Expr:
    return sensors.temperature_input(block, "cabin_temperature", "Measured temperature of the cabin's air", 26)


def setpoint_input(block: Controller) -> Expr:
    return sensors.temperature_input(block, "setpoint", "Temperature asked for in the cabin", 26)


def pack_input(block: Controller) -> Expr:
    return sensors.temperature_input(block, "pack_temperature", "Measured temperature of the pack", 32)


def measure_cabin(block: Controller) -> dict[str, Expr]:
    """The cabin's values for a solve. An estimate of the heat that the model lacks, as at an open door, is one."""
    air = block.parameters(CabinAir())
    measured = cabin_input(block)
    evaporator = sensors.temperature_input(block, "evaporator_temperature", "Temperature of the evaporator's wall", 3)
    interior = sensors.temperature_input(block, "interior_temperature", "Temperature of seats and panels", 30)
    shell = sensors.temperature_input(block, "shell_temperature", "Temperature of the shell", 35)
    flow = block.input("flow", "kg/s", "Flow of the blower since the last sample", 0.075)

    def rate(cabin: Expr, heat: Expr) -> Expr:
        """By the midpoint rule: Euler's error over a sample would pass for a heat flow."""
        first = cooling.air_rate(air, cabin, evaporator, flow, interior, shell, heat)
        return cooling.air_rate(air, cabin + first * block.sample_time / 2, evaporator, flow, interior, shell, heat)

    cabin, unknown_heat = estimate(block, _NOISE, measured, air.air_heat_capacity, rate)
    return {
        "step": block.sample_time,
        "cabin": cabin,
        "evaporator": evaporator,
        "interior": interior,
        "shell": shell,
        "unknown_heat": unknown_heat,
        "ambient": sensors.ambient_input(block, ZERO_CELSIUS + 35),
    }


def measure_pack(block: Controller) -> dict[str, Expr]:
    """The pack's values for a solve; the current is forecast by its recent root mean square."""
    temperature, current = pack_input(block), sensors.current_input(block)
    memory = block.parameter("load_memory", "s", "Time over which the current is averaged", 120.0, minimum=0.0)
    square = low_pass(block, "square_current", "A2", "Mean square of the current", current**2, memory)
    return {"step": block.sample_time, "pack": temperature, "current": ca.sqrt(square)}


def air_rule(block: Controller, error: Expr) -> AirCommand:
    """Across a proportional band the evaporator first goes to its coldest, which is cheap, then the blower rises."""
    air = block.parameters(CabinAir())
    band = block.parameter("proportional_band", "K", "Span from least to most cooling of the rule", 3.0, minimum=0.1)
    effort = 0.5 + error / band
    return AirCommand(
        air.flow_min + (air.flow_max - air.flow_min) * clip((effort - 0.2) / 0.8, 0, 1),
        air.evaporator_max - (air.evaporator_max - air.evaporator_min) * clip(effort / 0.2, 0, 1),
    )


def fan_rule(block: Controller, pack: Expr, cabin: Expr) -> Expr:
    """The fan's speed: full at 5 K above the pack's set-point, and none while the cabin is the warmer."""
    excess = pack - block.parameters(PackAim()).pack_setpoint
    return block.parameters(Fan()).fan_speed_max * clip(excess / 5, 0, 1) * (pack > cabin)


def first_step(plan: Plan, fallback: AirCommand) -> AirCommand:
    return AirCommand(
        ca.if_else(plan.ok, plan["flow"][0], fallback.flow),
        ca.if_else(plan.ok, plan["evaporator_setpoint"][0], fallback.evaporator_setpoint),
    )


def air_outputs(block: Controller, command: AirCommand, error: Expr, compressor_limit: Expr = 1.0) -> None:
    """`error` is the cabin's temperature less its set-point.

    The paper's air conditioner cannot cool less than about 700 W, which on a mild day is too much.
    So at the bottom of the comfort band the compressor is faded out, with the blower at its lowest.
    """
    air = block.parameters(CabinAir())
    room = (error + block.parameters(Comfort()).band) / _FADE_SPAN
    limit = ca.fmin(compressor_limit, ca.if_else(room < 1, _IDLE_SHARE * ca.fmax(room, 0), 1))
    block.output("compressor_limit", "1", "Share of its capacity left to the compressor", limit, start=1.0)
    flow = ca.if_else(room < 1, air.flow_min, command.flow)
    block.output("flow_request", "kg/s", "Flow asked of the blower", flow, start=air.flow_min)
    block.output(
        "evaporator_setpoint", "K", "Set-point of the evaporator", command.evaporator_setpoint, start=air.evaporator_max
    )


def fan_output(block: Controller, speed: Expr) -> None:
    block.output("fan_request", "rad/s", "Speed asked of the pack's fan", speed, start=0.0)
