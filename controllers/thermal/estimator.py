"""A Kalman filter for a temperature and the heat flow that its model lacks, which removes offset."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca

from evcosim.fmus.controller import Controller
from evcosim.fmus.variables import Expr, quantity

_FIRST_HEAT_DEVIATION = 200.0  # W


@dataclass(frozen=True, kw_only=True)
class Noise:
    sensor_noise: Expr = quantity("K", "Standard deviation expected of the sensor", minimum=1e-4)
    heat_wander: Expr = quantity("W", "Change expected of the unknown heat flow in 1 s", minimum=0.0)
    model_error: Expr = quantity("W", "Error expected of the heat balance over 1 s", minimum=0.0)


def estimate(
    block: Controller, expected: Noise, measured: Expr, heat_capacity: Expr, rate: Callable[[Expr, Expr], Expr]
) -> tuple[Expr, Expr]:
    """(temperature, unknown heat) now. `rate` gives the warming since the last sample from their values then."""
    noise = block.parameters(expected)
    started = block.state("started", "1", "Whether there has been a sample")
    previous = block.state("previous_measurement", "K", "Temperature measured at the last sample")
    temperature = block.state("estimate", "K", "Estimate of the temperature")
    heat = block.state("unknown_heat", "W", "Estimate of the unknown heat flow")
    variance = block.state("variance", "K2", "Variance of the temperature's estimate")
    covariance = block.state("covariance", "K.W", "Covariance of the two estimates")
    heat_variance = block.state("heat_variance", "W2", "Variance of the heat flow's estimate", _FIRST_HEAT_DEVIATION**2)

    step = block.sample_time
    coupling = step / heat_capacity
    predicted = ca.if_else(started, temperature + step * rate(temperature, heat), measured)
    prior_variance = variance + coupling * (
        2 * covariance + coupling * heat_variance + noise.model_error**2 / heat_capacity
    )
    prior_variance = ca.if_else(started, prior_variance, 1e3)
    prior_covariance = covariance + coupling * heat_variance

    # A sensor that gives no number shows as its last value, which is no new measurement.
    has_measurement = ca.logic_or(block.inputs_valid, ca.logic_and(started, measured != previous))
    inverse_innovation_variance = has_measurement / (prior_variance + noise.sensor_noise**2)
    innovation = measured - predicted
    estimates = (
        predicted + inverse_innovation_variance * prior_variance * innovation,
        heat + inverse_innovation_variance * prior_covariance * innovation,
    )
    block.update(started, ca.logic_or(started, has_measurement))
    block.update(previous, measured)
    block.update(temperature, estimates[0])
    block.update(heat, estimates[1])
    block.update(variance, prior_variance * (1 - inverse_innovation_variance * prior_variance))
    block.update(covariance, prior_covariance * (1 - inverse_innovation_variance * prior_variance))
    block.update(
        heat_variance, heat_variance + noise.heat_wander**2 * step - inverse_innovation_variance * prior_covariance**2
    )
    block.output("estimate", "K", "Estimate of the temperature", estimates[0], start=measured, diagnostic=True)
    block.output(
        "unknown_heat", "W", "Estimate of the heat flow that the model lacks", estimates[1], start=0.0, diagnostic=True
    )
    return estimates


def low_pass(block: Controller, name: str, unit: str, description: str, value: Expr, time_constant: Expr) -> Expr:
    """`value` through a first-order filter that starts at its first sample."""
    memory = block.state(name, unit, description)
    started = block.state(f"{name}_started", "1", "Whether that filter has had a sample")
    filtered = value + started * (memory - value) * time_constant / (time_constant + block.sample_time)
    block.update(memory, filtered)
    block.update(started, ca.logic_or(started, block.inputs_valid))
    return filtered
