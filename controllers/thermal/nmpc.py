"""The battery's thermal NMPC as a block: estimator, steady-state target, terminal cost and tracking."""

import casadi as ca

from evcosim.controllers.sensors import ambient_input, current_input, soc_input, speed_input
from evcosim.controllers.solvers import Method, solve
from evcosim.controllers.thermal import rules
from evcosim.controllers.thermal.estimator import Noise, estimate, low_pass
from evcosim.controllers.thermal.problem import (
    Load,
    PredictionModel,
    linear_feedback,
    nominal_model,
    riccati,
    steady_target,
    tracking_problem,
    tracking_values,
)
from evcosim.controllers.thermal.rules import Command
from evcosim.fmus.controller import Controller
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.variables import Expr
from evcosim.plants.vehicles import VehicleName

_NOISE = Noise(sensor_noise=0.2, heat_wander=10.0, model_error=2000.0)
_CURRENT_MEMORY = 5.0  # s over which the forecast goes from the present current to its rms


def _forecast(block: Controller, current: Expr, rms_current: Expr, horizon: int) -> Expr:
    return rms_current + (ca.fabs(current) - rms_current) * ca.exp(
        -ca.DM(range(horizon)) * block.sample_time / _CURRENT_MEMORY
    )


def battery_nmpc(
    *,
    parameter_set: VehicleName = "car",
    horizon: int = 80,
    method: str = "rti",
    solver: str = "embedded",
    condensed_horizon: int | None = None,
) -> Controller:
    """`method` is "rti", one Gauss-Newton step a sample, or "sqp", which converges with exact Hessians."""
    if method not in ("rti", "sqp"):
        raise InputError(unknown("method", method, ("rti", "sqp")))
    block = Controller("battery_nmpc", "Offset-free NMPC of the pack's temperature", sample_time=1.0)
    model = PredictionModel(*(block.parameters(part) for part in vars(nominal_model(parameter_set)).values()))
    measured, reference = rules.tracking_inputs(block)
    current = current_input(block)
    soc = soc_input(block, 0.8)
    ambient = ambient_input(block)
    speed = speed_input(block)
    applied = Command(
        block.state("pump_request", "rad/s", "Pump speed asked for at the last sample", model.loop.pump_speed_min),
        block.state("heat_request", "W", "Heat asked for at the last sample"),
    )

    def rate(temperature: Expr, unknown_heat: Expr) -> Expr:
        return model.temperature_rate(temperature, applied, Load(current, ambient, speed, unknown_heat))

    temperature, unknown_heat = estimate(block, _NOISE, measured, model.pack.heat_capacity, rate)
    memory = block.parameter("load_memory", "s", "Time over which current and speed are averaged", 120.0, minimum=0.0)
    rms_current = ca.sqrt(low_pass(block, "square_current", "A2", "Mean square of the current", current**2, memory))
    load = Load(rms_current, ambient, low_pass(block, "mean_speed", "m/s", "Mean speed", speed, memory), unknown_heat)
    setpoint = rules.active_setpoint(model.loop, model.limits, temperature, reference)

    ocp = tracking_problem(parameter_set, horizon)
    currents = _forecast(block, current, rms_current, horizon)
    values = tracking_values(model, setpoint, load, temperature, soc, step=block.sample_time, currents=currents)
    how = Method(solver, "exact" if method == "sqp" else "gauss-newton", condensed_horizon)
    # Real-time iteration converges at its first sample, and Gauss-Newton takes long over the last digits.
    tolerance = 1e-6 if method == "sqp" else 1e-4
    plan = solve(block, ocp, values, how, converge=int(method == "sqp"), tolerance=tolerance)

    target = steady_target(model, setpoint, load)
    feedback = linear_feedback(model, setpoint, target, riccati(model, setpoint, target, load), temperature)
    fallback = rules.admissible(model.loop, model.limits, temperature, feedback)
    command = Command(
        ca.if_else(plan.ok, plan["pump_speed"][0], fallback.pump_speed),
        ca.if_else(plan.ok, plan["heat"][0], fallback.heat),
    )
    block.update(applied.pump_speed, command.pump_speed)
    block.update(applied.heat, command.heat)
    rules.command_outputs(block, model.loop, command, measured)
    block.output("target_heat", "W", "Heat that holds the reference in steady state", target.heat, start=0.0)
    block.output(
        "predicted_temperature", "K", "Temperature at the horizon's end", plan["temperature"][-1], start=measured
    )
    return block
