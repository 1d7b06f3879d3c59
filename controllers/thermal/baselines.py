"""A thermostat and a PID for the pack. They keep the NMPC's limits, and run the pump no faster than those need."""

import casadi as ca

from evcosim.controllers.thermal import rules
from evcosim.controllers.thermal.estimator import low_pass
from evcosim.controllers.thermal.rules import Limits
from evcosim.fmus.controller import Controller
from evcosim.fmus.variables import Expr
from evcosim.plants.battery.coolant import CoolantLoop
from evcosim.plants.common import clip
from evcosim.plants.vehicles import VehicleName, vehicle_named


def _filtered(block: Controller, measured: Expr, time_constant: float) -> Expr:
    lag = block.parameter("filter_time", "s", "Time constant of the sensor's filter", time_constant, minimum=0.0)
    return low_pass(block, "filtered", "K", "Filtered temperature", measured, lag)


def battery_thermostat(*, parameter_set: VehicleName = "car") -> Controller:
    block = Controller("battery_thermostat", "On-off control of the pack's temperature", sample_time=1.0)
    loop, limits = block.parameters(vehicle_named(parameter_set).part(CoolantLoop)), block.parameters(Limits())
    measured, reference = rules.tracking_inputs(block)
    temperature = _filtered(block, measured, 5.0)
    band = block.parameter(
        "hysteresis", "K", "Error at which it switches on; it switches off at none", 0.5, minimum=0.0
    )
    mode = block.state("mode", "1", "1 heating, -1 cooling, 0 off")
    setpoint = rules.active_setpoint(loop, limits, temperature, reference)
    error = setpoint.temperature - temperature
    running = ca.if_else(ca.fabs(error) > band, ca.sign(error), mode * (mode * error > 0))
    block.update(mode, running)
    heat = (running > 0) * setpoint.highest_heat + (running < 0) * setpoint.lowest_heat
    rules.command_outputs(block, loop, rules.admissible(loop, limits, temperature, heat), measured)
    return block


def battery_pid(*, parameter_set: VehicleName = "car") -> Controller:
    block = Controller("battery_pid", "PID control of the pack's temperature, with anti-windup", sample_time=1.0)
    loop, limits = block.parameters(vehicle_named(parameter_set).part(CoolantLoop)), block.parameters(Limits())
    measured, reference = rules.tracking_inputs(block)
    temperature = _filtered(block, measured, 10.0)
    gain = block.parameter("gain", "W/K", "Proportional gain", 6000.0, minimum=0.0)
    integral_time = block.parameter("integral_time", "s", "Integral time", 1000.0, minimum=1.0)
    derivative_time = block.parameter("derivative_time", "s", "Derivative time", 30.0, minimum=0.0)
    integral = block.state("integral", "W", "Integral term")
    setpoint = rules.active_setpoint(loop, limits, temperature, reference)
    error = setpoint.temperature - temperature

    # The derivative acts on the measurement, through a filter of its own time.
    trailing = low_pass(block, "trailing", "K", "Temperature a derivative time ago", temperature, derivative_time)
    wanted = gain * (error - (temperature - trailing)) + integral
    command = rules.admissible(loop, limits, temperature, clip(wanted, setpoint.lowest_heat, setpoint.highest_heat))
    saturated = (wanted - command.heat) * ca.sign(error) > 1.0
    block.update(integral, integral + (1 - saturated) * gain * error * block.sample_time / integral_time)

    # While the heat is at its limit, a faster pump is the only way left to move more heat.
    pump_gain = block.parameter(
        "pump_gain", "rad/(s.K)", "Pump speed added per kelvin while saturated", 0.0, minimum=0.0
    )
    excess = saturated * ca.fabs(wanted - command.heat) / ca.fmax(gain, 1.0)
    pump_speed = ca.fmin(command.pump_speed + pump_gain * excess * (command.heat != 0), loop.pump_speed_max)
    rules.command_outputs(block, loop, rules.Command(pump_speed, command.heat), measured)
    return block
