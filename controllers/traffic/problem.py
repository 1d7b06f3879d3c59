"""Speed over time as an optimal control problem: least energy for the way made, through greens and behind a car.

The kinetic energy gained over the horizon is not lost, so the cost holds only what is: road load, the losses of drive
unit and pack, and the friction brakes' work. That is nearly convex, which the electrical power itself is not.
"""

import casadi as ca
import numpy as np

from evcosim.controllers.solvers.ocp import Ocp, Soft
from evcosim.controllers.traffic.safety import Safety, stopping_distance
from evcosim.fmus.variables import Expr
from evcosim.plants import longitudinal
from evcosim.plants.longitudinal import Vehicle
from evcosim.plants.profiles import Array

INACTIVE_BOUND = 5e3
"""A bound on the position so far away [m] never binds."""

# Per metre or per m/s, in seconds of cruising. Each outweighs those below it, and the last what it could save.
_RED = Soft(linear=40.0, quadratic=1.0)
_TOO_FAST = Soft(linear=20.0, quadratic=1.0)
_LATE = Soft(linear=2.0, quadratic=0.02)
_TOO_CLOSE, _TOO_FAR = 2.0, 1.0  # for each second
_CRUISING = 12.5  # m/s, at which the cost's unit is taken
_DISTANCE = 20.0  # m, a typical change

_NAMES = {
    "position": ("m", "Distance from where the car is now"),
    "speed": ("m/s", "Speed"),
    "acceleration": ("m/s2", "Acceleration in the stage"),
    "previous_acceleration": ("m/s2", "Acceleration in the stage before"),
    "limit": ("m/s", "Speed limit"),
    "cruise_speed": ("m/s", "Speed on an empty road"),
    "charge_limit": ("W", "Most power that the pack takes"),
    "keep_up": ("1", "1 while it must stay within the gap corridor's far edge"),
    "near_gap": ("m", "The corridor's near edge at rest"),
    "near_time": ("s", "What that gains with speed"),
    "far_gap": ("m", "The corridor's far edge at rest"),
    "far_time": ("s", "What that gains with speed"),
    "step": ("s", "Length of the stage"),
    "lead": ("m", "Position of the car ahead at the stage's end"),
    "confidence": ("1", "Confidence in that position, from 0 to 1"),
    "red_time": ("s", "Time into the stage until which a light is red"),
    "red_line": ("m", "Position of that light"),
    "green_time": ("s", "Time into the stage at which a green ends"),
    "green_line": ("m", "Position of that light"),
}


def stage_lengths(horizon: int) -> Array:
    """Eight of a second for the car ahead, then ever longer up to 4 s for the lights: 30 of them cover 80 s."""
    return np.clip(1 + 0.25 * (np.arange(horizon) - 7), 1, 4)


def lost_power(car: Vehicle, speed: Expr, acceleration: Expr, pack_loss: Expr) -> tuple[Expr, Expr]:
    """(the power that is lost for good, the electrical power) on a level road [W]."""
    road_load = longitudinal.drag_factor(car) * speed**2 + longitudinal.rolling_force(car, 0.0)
    torque = car.wheel_radius * (road_load + longitudinal.inertia(car) * acceleration)
    power = longitudinal.electrical_power(car, speed, torque)
    return road_load * speed + longitudinal.drive_loss(car, speed, torque) + pack_loss * power**2, power


def traffic_problem(horizon: int, vehicle: Vehicle, pack_loss: float) -> Ocp:
    """Positions count from the car. `mpc.py` works out what the problem is given.

    A stage has one time in it by which a line must not have been approached (`red_time`, `red_line`), and one by which
    a line must be behind (`green_time`, `green_line`); so the lights' times need not fall on the grid.
    """
    ocp = Ocp("traffic", horizon, cost_scale=1.0)
    car, safety = ocp.parameters(vehicle), ocp.parameters(Safety())
    resistance = ocp.parameter("pack_loss", "1/W", "Pack resistance over voltage squared", pack_loss, minimum=0.0)
    smoothness = ocp.parameter("jerk_weight", "s6/m2", "Price of jerk, in seconds of cruising", 0.1, minimum=0.0)
    centring = ocp.parameter("gap_weight", "1", "Price of being off the gap corridor's middle", 0.02, minimum=0.0)
    limit, cruise_speed, charge_limit, keep_up = map(ocp.given, ("limit", "cruise_speed", "charge_limit", "keep_up"))
    near_gap, near_time, far_gap, far_time = map(ocp.given, ("near_gap", "near_time", "far_gap", "far_time"))
    step, lead, confidence = map(ocp.given_per_stage, ("step", "lead", "confidence"))
    red_time, red_line, green_time, green_line = map(
        ocp.given_per_stage, ("red_time", "red_line", "green_time", "green_line")
    )

    position, speed = ocp.state("position", scale=_DISTANCE), ocp.state("speed", scale=3.0)
    acceleration = ocp.control("acceleration", -safety.max_deceleration, safety.max_acceleration, scale=0.5)

    def after(time: Expr) -> tuple[Expr, Expr]:
        return position + (speed + acceleration * time / 2) * time, speed + acceleration * time

    end, end_speed = after(step)
    ocp.advance(position, end)
    ocp.advance(speed, end_speed)

    # A metre is worth what it costs at the margin at `cruise_speed`, which makes that the speed on an empty road.
    def cruising(at: Expr) -> Expr:
        return lost_power(car, at, 0.0, resistance)[0]

    unit, mean_speed = cruising(_CRUISING), (speed + end_speed) / 2
    lost, power = lost_power(car, mean_speed, acceleration, resistance)
    ocp.stage.cost(
        step * (lost - ca.gradient(cruising(cruise_speed), cruise_speed) * mean_speed) / unit, name="energy_and_time"
    )
    ocp.stage.cost(smoothness * step * ocp.rate(acceleration, step) ** 2, name="jerk")
    # What the pack cannot take goes into the friction brakes.
    regenerable = ca.fmin(charge_limit, car.regeneration_share * car.peak_power)
    ocp.stage.constrain((power + regenerable) / unit, lower=0.0, scale=1.0, soft=Soft(linear=step), name="regeneration")
    ocp.stage.constrain(end_speed, lower=0.0, scale=3.0, name="no_reversing")
    ocp.stage.constrain(end_speed, upper=limit, scale=3.0, soft=_TOO_FAST, name="speed_limit")

    # The safety layer believes in no green that it has not seen, so the plan stays able to stop until then.
    at_red, speed_at_red = after(red_time)
    reach = at_red + stopping_distance(safety, speed_at_red, safety.light_braking)
    ocp.stage.constrain(reach - red_line, upper=0.0, scale=_DISTANCE, soft=_RED, name="red_light", unit="m")
    ocp.stage.constrain(
        after(green_time)[0] - green_line, lower=0.0, scale=_DISTANCE, soft=_LATE, name="end_of_green", unit="m"
    )

    nearest, farthest, gap = near_gap + near_time * end_speed, far_gap + far_time * end_speed, lead - end
    ocp.stage.constrain(
        gap - nearest,
        lower=0.0,
        scale=_DISTANCE,
        soft=_soft_penalty(_TOO_CLOSE * step * (0.1 + confidence)),
        name="near_gap",
        unit="m",
    )
    spare = keep_up * (farthest - gap) + (1 - keep_up) * _DISTANCE
    ocp.stage.constrain(
        spare,
        lower=0.0,
        scale=_DISTANCE,
        soft=_soft_penalty(_TOO_FAR * step * (0.01 + confidence)),
        name="far_gap",
        unit="m",
    )
    ocp.stage.cost(
        keep_up * centring * step * confidence * ((gap - (nearest + farthest) / 2) / _DISTANCE) ** 2,
        name="gap_centring",
    )
    ocp.guess(acceleration, 0.0)

    ocp.describe(_NAMES)
    ocp.expression("stage_duration", step, "s", "Length of the stage")
    ocp.expression("end_speed", end_speed, "m/s", "Speed at the stage's end")
    ocp.expression("power", power, "W", "Electrical power of the drive unit")
    ocp.expression("end_gap", gap, "m", "Gap to the car ahead at the stage's end")
    return ocp


def _soft_penalty(linear: Expr) -> Soft:
    return Soft(linear=linear, quadratic=0.1 * linear)
