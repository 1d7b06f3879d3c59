"""The driver who follows a cycle, and the torque law that the speed tracker shares."""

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
_MAX_OFFSET = 1.0  # m/s2; bounds the wind-up while the pack limits the power


def speed_gain(block: Controller, default: float) -> Expr:
    """Acceleration per speed error [1/s], low enough for the loop to be stable at any sample time."""
    response = block.parameter("response_time", "s", "Time constant of closing a speed error", default, minimum=0.1)
    return 1 / ca.fmax(response, 2 * block.sample_time)


def demand_torque(block: Controller, car: Vehicle, speed: Expr, grade: Expr, acceleration: Expr, hold: Expr) -> None:
    """Add the output `torque_demand`, which gives `acceleration`, or keeps the car standing where `hold` is true.

    It inverts the car's model, and learns what the model misses (wind, load) from the acceleration that resulted.
    """
    learning = block.parameter("learning_time", "s", "Time constant of learning an unknown load", 4.0, minimum=0.1)
    offset = block.state("offset", "m/s2", "Acceleration that the model misses")
    last_speed = block.state("last_speed", "m/s", "Speed at the previous sample", speed)
    expected = block.state("expected", "m/s2", "Acceleration expected of the previous demand")

    shortfall = expected - (speed - last_speed) / block.sample_time
    moving = ca.logic_or(ca.fmin(speed, last_speed) > 5 * STANDING, expected > 0)
    rate = ca.fmin(block.sample_time / learning, 0.25)
    learnt = clip(offset + moving * rate * shortfall, -_MAX_OFFSET, _MAX_OFFSET)

    per_acceleration = inertia(car) * car.wheel_radius
    steady = wheel_torque(car, speed, learnt, grade)
    torque = clip(
        steady + per_acceleration * acceleration, -per_acceleration * car.braking_limit, max_torque(car, speed)
    )
    # The brakes are pressed harder for as long as the car rolls, since a load makes a descent pull more.
    pressed = block.state("pressed", "m/s2", "Braking added to bring the car to rest")
    pressing = hold * ca.fmin(pressed + _BRAKE_RAMP * block.sample_time * (speed > 0.1 * STANDING), car.braking_limit)
    holding = ca.fmin(steady, 0) + per_acceleration * (ca.fmin(acceleration, -_HOLD_DECELERATION) - pressed)
    torque = ca.if_else(hold, holding, torque)
    block.update(pressed, pressing)
    block.update(offset, learnt)
    block.update(last_speed, speed)
    block.update(expected, (torque - steady) / per_acceleration)
    block.output("torque_demand", "N.m", "Wheel torque; negative brakes", torque)


def driver(parameter_set: VehicleName = "car") -> Controller:
    block = Controller("driver", "Driver who follows a speed trace", sample_time=0.1)
    car = block.parameters(reduced_body(parameter_set))
    reference = ca.fmax(block.input("speed_reference", "m/s", "Speed to follow"), 0)
    speed = sensors.speed_input(block)
    grade = sensors.grade_input(block)

    last_reference = block.state("last_reference", "m/s", "Reference at the previous sample", reference)
    block.update(last_reference, reference)
    slope = (reference - last_reference) / block.sample_time
    acceleration = slope + speed_gain(block, 0.5) * (reference - speed)
    hold = ca.logic_and(reference < 0.1 * STANDING, speed < 5 * STANDING)
    demand_torque(block, car, speed, grade, acceleration, hold)
    block.output("speed_error", "m/s", "Reference less speed", reference - speed)
    return block


BLOCKS = {"driver": driver}
