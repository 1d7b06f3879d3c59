"""The eco-driving controller: it plans up to the next stop, and gives the plan's speed at the car's position."""

from dataclasses import dataclass

import casadi as ca

from evcosim.controllers import sensors
from evcosim.controllers.eco_driving.grid import CRAWL, own_grid
from evcosim.controllers.eco_driving.latch import latched
from evcosim.controllers.eco_driving.problem import Objective, eco_problem, economical_speed, time_value
from evcosim.controllers.eco_driving.road import AT_STOP, route_or_default
from evcosim.controllers.eco_driving.window import BISECTION, FAR, SHORTEST_STAGE, Window, pick, preview_inputs
from evcosim.controllers.solvers.interface import Method
from evcosim.controllers.solvers.ocp import Ocp
from evcosim.controllers.solvers.planning import solve
from evcosim.fmus.controller import FIRST_OWN_STATUS, Controller
from evcosim.fmus.errors import InputError
from evcosim.fmus.variables import Expr
from evcosim.plants.common import clip
from evcosim.plants.longitudinal import UNLIMITED_POWER, reduced_body
from evcosim.plants.profiles import Route
from evcosim.plants.vehicles import VehicleName

NO_PREVIEW = FIRST_OWN_STATUS
"""The status while a plan is due and the preview shows nothing ahead."""


@dataclass(frozen=True)
class Profile:
    """A plan: the speed squared at nodes, linear between them."""

    nodes: Expr
    squares: Expr

    def stage_at(self, position: Expr) -> Expr:
        return ca.low(self.nodes, position, BISECTION)

    def speed_at(self, position: Expr) -> Expr:
        stage = self.stage_at(position)
        start, end = pick(self.nodes, stage), pick(self.nodes, stage + 1)
        share = clip((position - start) / ca.fmax(end - start, 1e-3), 0, 1)
        square = (1 - share) * pick(self.squares, stage) + share * pick(self.squares, stage + 1)
        return ca.sqrt(ca.fmax(square, CRAWL**2))


@dataclass(frozen=True)
class _Progress:
    """The block's states: how things stood with the plan at the previous sample."""

    start: Expr
    end: Expr
    stop: Expr
    passed: Expr
    error: Expr
    age: Expr
    solves: Expr

    @classmethod
    def declared(cls, block: Controller) -> "_Progress":
        return cls(
            block.state("start", "m", "Where the plan starts", -FAR),
            block.state("end", "m", "Where the plan ends", -FAR),
            block.state("stop", "m", "The stop that was next at the latest solve", -FAR),
            block.state("passed", "1", "Stages of the plan that lie behind the car"),
            block.state("error", "m/s", "How far the speed was off the plan"),
            block.state("age", "s", "Time since the latest solve", FAR),
            block.state("solves", "1", "Solves so far"),
        )


def eco_driving(
    horizon: int = 200, solver: str = "embedded", objective: Objective = "battery", parameter_set: VehicleName = "car"
) -> Controller:
    """Receding horizon: with the default preview it looks 10 km ahead, and plans again every 2 km."""
    if horizon < 2:
        raise InputError(f"eco-driving needs a horizon of at least 2, not {horizon}")
    block = Controller("eco_driving", "Receding-horizon planner of speed over distance", sample_time=0.5)
    return _planner(block, horizon, 2000.0, solver, objective, parameter_set)


def eco_one_shot(
    route: Route | None = None,
    solver: str = "embedded",
    objective: Objective = "battery",
    parameter_set: VehicleName = "car",
) -> Controller:
    """One plan from stop to stop. `route` only sizes it for the whole preview of that route."""
    block = Controller("eco_one_shot", "Planner of speed over a whole route", sample_time=0.5)
    return _planner(block, own_grid(route_or_default(route)).segments, FAR, solver, objective, parameter_set)


def _planner(
    block: Controller, horizon: int, interval: float, solver: str, objective: Objective, parameter_set: VehicleName
) -> Controller:
    position = block.input("position", "m", "Position along the route")
    speed = sensors.speed_input(block)
    stop = block.input("stop_position", "m", "The next place where the car must stand", FAR)
    charge_limit = block.input("charge_limit", "W", "Most power that the pack takes from the drive", UNLIMITED_POWER)
    window = Window(preview_inputs(block, horizon), position, stop)
    converge = block.parameter(
        "converge", "1", "1 solves to convergence, 0 is real-time iteration", 1, minimum=0, maximum=1
    )

    last = _Progress.declared(block)
    new_leg = ca.fabs(stop - last.stop) > 1
    wanted = _replan_wanted(block, window, last, new_leg, interval)
    due = ca.logic_and(wanted, window.has_stages)
    nodes, stages, _ = window.nodes()
    problem = eco_problem(horizon, objective, parameter_set)
    for name, variable in problem.settings.items():  # in the order in which the S-function has always had them
        if name != "charge_limit":
            block.shared_parameter(variable)
    nominal, usual_speed = _pace(block, problem, objective, parameter_set)
    plan = solve(
        block,
        problem,
        window.stage_values(speed) | {"charge_limit": ca.fmax(charge_limit, 0), "nominal_power": nominal},
        Method(solver, condensed_horizon=max(1, horizon // 8)),
        when=due,
        stages=ca.fmax(stages, 1),
        shift=last.passed,
        restart=ca.logic_or(new_leg, position >= last.end),
        converge=converge,
    )
    block.report(ca.if_else(wanted > due, NO_PREVIEW, plan.status), plan.iterations, when=due)

    # A failed solve leaves the old plan in force; where that ends, the tracker's limits are all there is.
    adopt = ca.logic_and(due, plan.ok)
    profile = Profile(
        latched(block, "plan_nodes", nodes, when=adopt),
        latched(block, "plan_squares", plan["speed_squared"], when=adopt),
    )
    end = ca.if_else(adopt, profile.nodes[-1], last.end)
    covered = ca.logic_or(position < end, ca.fabs(stop - end) <= 1)
    now = profile.speed_at(position)
    slope = (profile.speed_at(position + now * block.sample_time) - now) / block.sample_time
    reference = ca.if_else(covered, now, usual_speed)

    block.update(last.start, ca.if_else(adopt, position, last.start))
    block.update(last.end, end)
    block.update(last.stop, ca.if_else(due, stop, last.stop))
    block.update(last.passed, profile.stage_at(position + speed * block.sample_time + SHORTEST_STAGE))
    block.update(last.error, ca.fabs(speed - reference))
    block.update(last.age, ca.if_else(due, 0, last.age) + block.sample_time)
    block.update(last.solves, last.solves + due)
    block.output("speed_reference", "m/s", "Planned speed at the car's position", reference)
    block.output("acceleration_reference", "m/s2", "Planned acceleration until the next sample", covered * slope)
    block.output("planned_cost", "m", "Cost of the latest plan, in metres of nominal driving", plan.cost)
    block.output("solves", "1", "Solves so far", last.solves + due, start=0.0)
    return block


def _pace(block: Controller, problem: Ocp, objective: Objective, vehicle: VehicleName) -> tuple[Expr, Expr]:
    """The power against which time is weighed, and about the speed that results on the level."""
    weight, loss, nominal = (
        block.shared_parameter(problem.settings[name]) for name in ("time_weight", "pack_loss", "nominal_power")
    )
    text = "Speed on the level at a time weight of 0.5; at 0, nominal_power sets it"
    unit_pace = block.parameter("unit_pace", "m/s", text, 0.0, minimum=0.0, maximum=100.0, since=1)
    odds = weight / (1 - weight)
    pace = unit_pace * odds ** (1 / 3)
    paced = ca.fmax(time_value(block.parameters(reduced_body(vehicle)), objective, pace, loss) / odds, 1.0)
    return ca.if_else(unit_pace > 0, paced, nominal), ca.if_else(unit_pace > 0, pace, economical_speed(weight))


def _replan_wanted(block: Controller, window: Window, last: _Progress, new_leg: Expr, interval: float) -> Expr:
    distance = block.parameter("replan_distance", "m", "Distance between plans", interval, minimum=1.0)
    deviation = block.parameter("replan_deviation", "m/s", "Speed error that calls for a new plan", 2.5, minimum=0.1)
    pause = block.parameter("replan_pause", "s", "Least time between plans towards one stop", 5.0, minimum=0.0)

    driven = window.position - last.start
    running_out = ca.logic_and(last.end < window.stop - 1, driven >= (last.end - last.start) / 2)
    overshoots = last.end > window.stop + 1
    reasons = (driven >= distance) + (driven < -SHORTEST_STAGE) + running_out + overshoots + (last.error > deviation)
    wanted = ca.logic_or(new_leg, ca.logic_and(reasons > 0, last.age >= pause))
    return ca.logic_and(wanted, window.stop - window.position > 2 * AT_STOP)
