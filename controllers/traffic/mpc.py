"""The MPC for traffic lights and a car ahead, alone or together."""

from collections.abc import Sequence
from functools import reduce

import casadi as ca
import numpy as np

from evcosim.controllers.eco_driving.problem import pack_loss_of
from evcosim.controllers.solvers.interface import Method
from evcosim.controllers.solvers.planning import solve
from evcosim.controllers.traffic.previews import LeadPreview, Window, green_windows
from evcosim.controllers.traffic.problem import INACTIVE_BOUND, stage_lengths, traffic_problem
from evcosim.controllers.traffic.safety import SafetyLayer
from evcosim.fmus.controller import Controller
from evcosim.fmus.errors import InputError
from evcosim.fmus.variables import Expr
from evcosim.plants.common import clip
from evcosim.plants.longitudinal import UNLIMITED_POWER, reduced_body
from evcosim.plants.profiles import Array
from evcosim.plants.traffic.driving import CAR_SPACE, NOTHING, Driver
from evcosim.plants.vehicles import VehicleName

_PULLING_AWAY = 1.0  # m/s2, of a car ahead that nothing holds up
_QUEUE_DELAY = 1.2  # s from one car's start to the next's
_LONGEST_QUEUE = 150.0  # m


def traffic_mpc(horizon: int = 30, solver: str = "embedded", parameter_set: VehicleName = "car") -> Controller:
    """After a failed solve it drives as the intelligent driver model until the next one succeeds."""
    if horizon < 2:
        raise InputError(f"the traffic MPC needs a horizon of at least 2, not {horizon}")
    vehicle = reduced_body(parameter_set)
    block = Controller("traffic_mpc", "Eco-driving MPC for traffic lights and a car ahead", sample_time=0.2)
    layer = SafetyLayer(block, vehicle)
    sensed, steps = layer.sensed, stage_lengths(horizon)
    charge_limit = block.input("charge_limit", "W", "Most power that the pack takes from the drive", UNLIMITED_POWER)
    share = block.parameter(
        "cruise_share", "1", "Preferred speed over the limit; above 1 it hurries", 1.04, minimum=0.1
    )
    interval = block.parameter("replan_interval", "s", "Time between solves", 1.0, minimum=0.0)
    rising = block.parameter("rising", "m/s2", "Acceleration by which a green counts as reachable", 2.5, minimum=0.05)
    wait = block.parameter("unknown_wait", "s", "Expected wait at a red light without timing", 8.0, minimum=1.0)
    follows = block.parameter("keep_up", "1", "1 stays within the gap corridor's far edge", 0, minimum=0, maximum=1)
    keep_up = ca.logic_and(follows > 0, sensed.gap < NOTHING)

    windows = green_windows(block, layer, rising, wait)
    lead, lead_final_speed, confidence = _lead_prediction(block, layer, windows, keep_up, steps)
    age = block.state("age", "s", "Time since the latest solve", NOTHING)
    applied = block.state("applied", "m/s2", "Acceleration wanted at the previous sample")
    last_colour = block.state("last_colour", "1", "The light's colour at the previous sample")
    due = ca.logic_or(age > interval - block.sample_time / 2, sensed.light_colour != last_colour)
    values = {
        "position": 0.0,
        "speed": sensed.speed,
        "previous_acceleration": applied,
        "limit": sensed.limit,
        "cruise_speed": ca.fmin(share * sensed.limit, ca.if_else(keep_up, lead_final_speed, NOTHING)),
        "charge_limit": ca.fmax(charge_limit, 0),
        "keep_up": keep_up,
        "step": steps,
        "lead": lead,
        "confidence": confidence,
        **_corridor(block),
        **_light_bounds(block, layer, windows, steps),
    }
    problem = traffic_problem(horizon, vehicle, pack_loss_of(parameter_set))
    plan = solve(block, problem, values, Method(solver), when=due, shift=0, tolerance=1e-4)
    fallback = layer.driver_acceleration(Driver(), ca.fmin(share, 1) * sensed.limit)
    wanted = ca.if_else(plan.ok, plan["acceleration"][0], fallback)
    block.update(age, ca.if_else(due, 0, age) + block.sample_time)
    block.update(applied, clip(wanted, -layer.safety.max_deceleration, layer.safety.max_acceleration))
    block.update(last_colour, sensed.light_colour)
    layer.drive(wanted)
    return block


def _corridor(block: Controller) -> dict[str, Expr]:
    """The plan keeps a margin inside both edges, for what the car ahead does unforeseen."""
    margin = block.parameter("gap_margin", "m", "Margin inside the gap corridor", 0.5, minimum=0.0)
    return {
        "near_gap": block.parameter("near_gap", "m", "The corridor's near edge at rest", 2.0, minimum=0.0) + margin,
        "near_time": block.parameter("near_time", "s", "What that gains with speed", 1.0, minimum=0.0),
        "far_gap": block.parameter("far_gap", "m", "The corridor's far edge at rest", 10.0, minimum=0.0) - margin,
        "far_time": block.parameter("far_time", "s", "What that gains with speed", 3.0, minimum=0.0),
    }


def _light_bounds(block: Controller, layer: SafetyLayer, windows: Sequence[Window], steps: Array) -> dict[str, Expr]:
    """For each stage, the nearest light that is still closed, and the farthest whose green ends in it."""
    margin = block.parameter("green_margin", "s", "How long before its green ends to pass a light", 1.2, minimum=0.0)
    starts, lengths = ca.DM(np.cumsum(steps) - steps), ca.DM(steps)
    red_time, green_time, red_line, green_line = 0, 0, INACTIVE_BOUND, -INACTIVE_BOUND
    for window in windows:
        # A car that is held just short of its clearance has no reason to back away.
        line = ca.fmax(window.distance, layer.safety.clearance + 0.1)
        closed = ca.logic_and(starts < window.opens, line < red_line)
        red_time = ca.if_else(closed, ca.fmin(window.opens - starts, lengths), red_time)
        red_line = ca.if_else(closed, line, red_line)
        left = ca.fmax(window.closes - margin, 0.5) - starts
        ending = ca.logic_and(left > 0, left <= lengths)
        green_time, green_line = ca.if_else(ending, left, green_time), ca.if_else(ending, window.distance, green_line)
    return {"red_time": red_time, "red_line": red_line, "green_time": green_time, "green_line": green_line}


def _lead_prediction(
    block: Controller, layer: SafetyLayer, windows: Sequence[Window], keep_up: Expr, steps: Array
) -> tuple[Expr, Expr, Expr]:
    """(its position at each stage's end, its last speed, how far each stage can be trusted from 1 to 0).

    Where its preview ends, its acceleration fades. Unless it is being followed, it then pulls away to the limit: at
    once, or when its queue has begun to move.
    """
    sensed, ends = layer.sensed, ca.MX(ca.DM(np.cumsum(steps)))
    preview = LeadPreview.declared(block, sensed.lead_speed)
    fading = block.parameter("lead_persistence", "s", "How long its acceleration lasts", 2.0, minimum=0.01)
    trust_time = block.parameter("trust_time", "s", "How long a guess at its speed is trusted", 4.0, minimum=0.1)

    smoothed = block.state("smoothed_lead_speed", "m/s", "Speed of the car ahead, filtered", sensed.lead_speed)
    lag = ca.fmax(0.6, block.sample_time)
    measured = clip((sensed.lead_speed - smoothed) / lag, -4, 4)
    last_gap = block.state("last_gap", "m", "Gap at the previous sample", sensed.gap)
    same_car = ca.fabs(sensed.gap - last_gap) < 5 + 40 * block.sample_time
    block.update(last_gap, sensed.gap)
    block.update(smoothed, ca.if_else(same_car, smoothed + measured * block.sample_time, sensed.lead_speed))
    previewed = ca.diff(preview.change(ca.vertcat(preview.reach - 1, preview.reach)))
    acceleration = ca.if_else(preview.reach >= 1, previewed, same_car * measured)

    beyond = ca.fmax(ends - preview.reach, 0)
    speeds = ca.fmax(
        sensed.lead_speed + preview.change(ends) + acceleration * fading * (1 - ca.exp(-beyond / fading)), 0
    )
    waits = [
        (window.opens + _QUEUE_DELAY * (window.distance - sensed.gap) / CAR_SPACE)
        * (ca.fabs(window.distance - sensed.gap - _LONGEST_QUEUE / 2) < _LONGEST_QUEUE / 2)
        * (window.opens > 0)
        for window in windows
    ]
    waiting = reduce(ca.fmax, waits, fading)
    pulling = ca.fmin(speeds + _PULLING_AWAY * ca.fmax(beyond - waiting, 0), ca.fmax(speeds, sensed.limit))
    speeds = ca.if_else(keep_up, speeds, pulling)
    travelled = ca.cumsum(ca.DM(steps) * (ca.vertcat(sensed.lead_speed, speeds[:-1]) + speeds) / 2)
    lead = ca.fmin(sensed.gap + travelled, INACTIVE_BOUND + travelled)
    return lead, speeds[-1], ca.if_else(keep_up, ca.exp(-beyond / trust_time), 1)
