"""The driver who follows a cycle, and the torque law that the speed tracker shares."""

from typing import NamedTuple

import casadi as ca

from evcosim.controllers import sensors
from evcosim.fmus.controller import Controller
from evcosim.fmus.variables import Expr
from evcosim.plants.common import clip
from evcosim.plants.longitudinal import Vehicle, inertia, max_torque, reduced_body, wheel_torque
from evcosim.plants.vehicles import VehicleName

STANDING = 0.1
"""Below this speed [m/s] a car counts as standing."""

_HOLD_DECELERATION = 0.5  # m/s2 of braking that keeps a standing car in place
_BRAKE_RAMP = 1.0  # m/s3
_MAX_WAIT = 5.0  # s
_MAX_OFFSET = 1.0  # m/s2; bounds the wind-up while the pack limits the power


class Sampling(NamedTuple):
    """The time since a controller last acted [s], and whether it acts now."""

    period: Expr
    acts: Expr


def _on_new_speeds(block: Controller, speed: Expr, reference: Expr) -> Sampling:
    """A car that steps more slowly than its driver repeats its speed. Acting on that would make the loop oscillate."""
    seen = block.state("seen_speed", "m/s", "Speed at the previous sample", -1.0)
    waited = block.state("waited", "s", "Time for which the speed has been repeated")
    error = block.state("acted_on_error", "m/s", "Speed error at the latest action")
    repeated = (speed == seen) * (speed > 0) * (ca.fabs(error) > 1e-6)
    period = waited + block.sample_time
    acts = ca.logic_or(1 - repeated, period > _MAX_WAIT)
    block.update(seen, speed)
    block.update(waited, ca.if_else(acts, 0, period))
    block.update(error, ca.if_else(acts, reference - speed, error))
    return Sampling(period, acts)


def speed_gain(block: Controller, default: float, period: Expr = None) -> Expr:
    """Acceleration per speed error [1/s], low enough for the loop to be stable at any sample time."""
    response = block.parameter("response_time", "s", "Time constant of closing a speed error", default, minimum=0.1)
    return 1 / ca.fmax(response, 2 * (block.sample_time if period is None else period))


def demand_torque(
    block: Controller,
    car: Vehicle,
    speed: Expr,
    grade: Expr,
    acceleration: Expr,
    hold: Expr,
    sampling: Sampling | None = None,
) -> None:
    """Add the output `torque_demand`, which gives `acceleration`, or keeps the car standing where `hold` is true.

    It inverts the car's model, and learns what the model misses (wind, load) from the acceleration that resulted.
    """
    period, acts = sampling or Sampling(block.sample_time, None)
    learning = block.parameter("learning_time", "s", "Time constant of learning an unknown load", 4.0, minimum=0.1)
    offset = block.state("offset", "m/s2", "Acceleration that the model misses")
    last_speed = block.state("last_speed", "m/s", "Speed at the previous sample", speed)
    expected = block.state("expected", "m/s2", "Acceleration expected of the previous demand")

    shortfall = expected - (speed - last_speed) / period
    moving = ca.logic_or(ca.fmin(speed, last_speed) > 5 * STANDING, expected > 0)
    rate = ca.fmin(period / learning, 0.25)
    learnt = clip(offset + moving * rate * shortfall, -_MAX_OFFSET, _MAX_OFFSET)

    per_acceleration = inertia(car) * car.wheel_radius
    steady = wheel_torque(car, speed, learnt, grade)
    torque = clip(
        steady + per_acceleration * acceleration, -per_acceleration * car.braking_limit, max_torque(car, speed)
    )
    # The brakes are pressed harder for as long as the car rolls, since a load makes a descent pull more.
    pressed = block.state("pressed", "m/s2", "Braking added to bring the car to rest")
    pressing = hold * ca.fmin(pressed + _BRAKE_RAMP * period * (speed > 0.1 * STANDING), car.braking_limit)
    holding = ca.fmin(steady, 0) + per_acceleration * (ca.fmin(acceleration, -_HOLD_DECELERATION) - pressed)
    torque = ca.if_else(hold, holding, torque)
    updates = [
        (pressed, pressing),
        (offset, learnt),
        (last_speed, speed),
        (expected, (torque - steady) / per_acceleration),
    ]
    if acts is not None:
        last_torque = block.state("last_torque", "N.m", "The previous demand")
        torque = ca.if_else(acts, torque, last_torque)
        updates = [(last_torque, torque), *((state, ca.if_else(acts, new, state)) for state, new in updates)]
    for state, new in updates:
        block.update(state, new)
    block.output("torque_demand", "N.m", "Wheel torque; negative brakes", torque)


def driver(parameter_set: VehicleName = "car") -> Controller:
    block = Controller("driver", "Driver who follows a speed trace", sample_time=0.1)
    car = block.parameters(reduced_body(parameter_set))
    reference = ca.fmax(block.input("speed_reference", "m/s", "Speed to follow"), 0)
    speed = sensors.speed_input(block)
    grade = sensors.grade_input(block)

    last_reference = block.state("last_reference", "m/s", "Reference at the previous sample", reference)
    sampling = _on_new_speeds(block, speed, reference)
    block.update(last_reference, ca.if_else(sampling.acts, reference, last_reference))
    slope = (reference - last_reference) / sampling.period
    acceleration = slope + speed_gain(block, 0.5, sampling.period) * (reference - speed)
    hold = ca.logic_and(reference < 0.1 * STANDING, speed < 5 * STANDING)
    demand_torque(block, car, speed, grade, acceleration, hold, sampling)
    block.output("speed_error", "m/s", "Reference less speed", reference - speed)
    return block


BLOCKS = {"driver": driver}
