"""The speed tracker, which turns a reference into torque, and the cruise control that is the baseline."""

import casadi as ca

from evcosim.controllers import sensors
from evcosim.controllers.driver import STANDING, demand_torque, speed_gain
from evcosim.controllers.eco_driving.grid import CRAWL, NO_LIMIT
from evcosim.controllers.eco_driving.latch import latched
from evcosim.controllers.eco_driving.problem import OVERSPEED
from evcosim.controllers.eco_driving.window import FAR, SHORTEST_STAGE, Preview, preview_inputs
from evcosim.fmus.controller import Controller
from evcosim.fmus.variables import Assumed, Expr
from evcosim.plants.common import clip
from evcosim.plants.longitudinal import reduced_body
from evcosim.plants.vehicles import VehicleName

_STOP_TOLERANCE = 1.0  # m before a stop


def speed_tracker(parameter_set: VehicleName = "car") -> Controller:
    """Follows the reference, unless the limit, traffic or a stop asks for less; so a wrong plan stays safe."""
    block = Controller("speed_tracker", "Follows a planned speed within limits, traffic and stops", sample_time=0.5)
    car = block.parameters(reduced_body(parameter_set))
    reference = block.input("speed_reference", "m/s", "Speed to follow")
    feedforward = block.input("acceleration_reference", "m/s2", "Its rate of change until the next sample")
    position = block.input("position", "m", "Position along the route")
    speed = sensors.speed_input(block)
    grade = sensors.grade_input(block)
    limit = block.input("speed_limit", "m/s", "Speed limit at the car's position", NO_LIMIT)
    cap = block.input("speed_cap", "m/s", "Speed of the traffic ahead; 0 holds the car", NO_LIMIT)
    stop = block.input("stop_position", "m", "The next place where the car must stand", FAR)
    most = block.parameter("max_acceleration", "m/s2", "Most acceleration", Assumed(2.0), minimum=0.1)
    least = block.parameter("max_deceleration", "m/s2", "Most deceleration, but for a stop", Assumed(2.0), minimum=0.1)

    gain = speed_gain(block, 1.0)
    allowed = ca.fmin((1 + block.shared_parameter(OVERSPEED)) * limit, cap)
    wanted = clip(ca.fmin(feedforward + gain * (reference - speed), gain * (allowed - speed)), -least, most)
    gap = stop - position
    acceleration = ca.fmin(wanted, _stopping(speed, gap, least, 1 / gain))
    halted = ca.logic_and(ca.fmin(allowed, reference) < STANDING, speed < 5 * STANDING)
    demand_torque(block, car, speed, grade, acceleration, ca.logic_or(gap < _STOP_TOLERANCE, halted))
    return block


def _stopping(speed: Expr, gap: Expr, braking: Expr, response: Expr) -> Expr:
    """The most acceleration from which `braking`, begun after `response`, still ends at the stop (Gipps 1981)."""
    reserve = braking * response / 2
    safe = ca.sqrt(ca.fmax(reserve**2 + braking * (2 * gap - response * speed), 0)) - reserve
    needed = speed**2 / (2 * ca.fmax(gap, _STOP_TOLERANCE / 2))
    return ca.fmax((ca.fmax(safe, 0) - speed) / response, -ca.fmax(braking, needed))


def _latched_preview(block: Controller, preview: Preview, position: Expr) -> Preview:
    """The latest preview that showed the limits at least as far as any before it, so that a gap loses none."""
    since = block.state("known_from", "m", "Where the remembered limits begin", FAR)
    until = block.state("known_until", "m", "Where they end", -FAR)
    reach = ca.mmax(ca.if_else(preview.limits > 0, preview.nodes[1:], -FAR))
    better = ca.logic_or(reach >= until, position < since - SHORTEST_STAGE)
    block.update(since, ca.if_else(better, position, since))
    block.update(until, ca.if_else(better, reach, until))
    nodes = latched(block, "known_nodes", preview.nodes, when=better)
    return Preview(nodes, None, latched(block, "known_limits", preview.limits, when=better))


def cruise_control(horizon: int = 200) -> Controller:
    """Holds a set speed, and slows down in time for lower limits and for stops. It ignores the grade."""
    block = Controller("cruise_control", "Cruise control that anticipates limits and stops", sample_time=0.5)
    position = block.input("position", "m", "Position along the route")
    speed = sensors.speed_input(block)
    stop = block.input("stop_position", "m", "The next place where the car must stand", FAR)
    preview = _latched_preview(block, preview_inputs(block, horizon, grades=False), position)
    set_speed = block.parameter("set_speed", "m/s", "Speed on the open road", 23.0, minimum=1.0, maximum=NO_LIMIT)
    rising = block.parameter("acceleration", "m/s2", "Rate of speeding up", Assumed(1.1), minimum=0.05)
    falling = block.parameter("deceleration", "m/s2", "Rate of slowing down", Assumed(1.1), minimum=0.05)
    ceilings = (1 + block.shared_parameter(OVERSPEED)) * ca.if_else(preview.limits > 0, preview.limits, NO_LIMIT)

    def target(place: Expr, since: Expr) -> Expr:
        """The speed at `place` from which every limit that ends beyond `since`, and the stop, can be met."""
        squares = ceilings**2 + 2 * falling * ca.fmax(preview.nodes[:-1] - place, 0)
        for_limits = ca.mmin(ca.if_else(preview.nodes[1:] > since, squares, NO_LIMIT**2))
        for_stop = CRAWL**2 + 2 * falling * ca.fmax(stop - place, 0)
        return ca.fmin(set_speed, ca.sqrt(ca.fmin(for_limits, for_stop)))

    ramp = block.state("ramp", "m/s", "Reference that the previous sample aimed at", speed)
    # A car that was held back speeds up from where it is.
    reference = ca.fmin(ca.if_else(ramp > speed + 1, speed, ramp), target(position, position))
    ahead = target(position + speed * block.sample_time, position)
    following = ca.fmin(reference + rising * block.sample_time, ahead)
    block.update(ramp, following)
    block.output("speed_reference", "m/s", "Speed to follow", ca.fmax(reference, 2 * STANDING))
    block.output(
        "acceleration_reference",
        "m/s2",
        "Its rate of change until the next sample",
        (following - reference) / block.sample_time,
    )
    return block
