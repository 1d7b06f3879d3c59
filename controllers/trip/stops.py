"""The chargers along a route, and what happens at one: turning off, queueing, charging, and driving back."""

from collections.abc import Sequence
from enum import IntEnum

import casadi as ca

from evcosim.controllers import sensors
from evcosim.controllers.driver import STANDING
from evcosim.controllers.eco_driving.road import AT_STOP
from evcosim.controllers.eco_driving.window import FAR, pick
from evcosim.controllers.trip.trip import Terms, route_or_default, stations_of
from evcosim.fmus.controller import Controller
from evcosim.fmus.variables import Expr, variables_of
from evcosim.plants.common import clip
from evcosim.plants.profiles import Route


class Phase(IntEnum):
    DRIVING = 0
    APPROACHING = 1
    QUEUEING = 2
    CHARGING = 3
    RETURNING = 4


_SHORTEST_SESSION = 20.0  # s, so that a planner can raise the target once the car has arrived

PHASE_MEANING = ", ".join(f"{int(phase)} {phase.name.lower()}" for phase in Phase)


def report_size(route: Route) -> int:
    """The length of the vectors that hold a value for each charger; padded, so that they stay vectors."""
    return max(len(route.chargers), 2)


def charging_stops(route: Route | None = None) -> Controller:
    """As in the planner, a detour takes time and energy while the car keeps its place on the main road."""
    route = route_or_default(route)
    block = Controller("charging_stops", "Chargers with their faults, and the course of a stop", sample_time=1.0)
    stations = stations_of(route, _charger_defaults(block))
    position = block.input("position", "m", "Position along the route")
    speed = block.input("speed", "m/s", "Vehicle speed")
    wanted = block.input("wanted_charger", "1", "The charger to use, counted from 1; 0 is none. Another ends a stop")
    done = block.input("done", "1", "1 once charging is complete") > 0.5
    phase = block.state("phase", "1", PHASE_MEANING)
    elapsed = block.state("elapsed", "s", "Time in this phase")
    visited = block.state("visited", "1", "The charger of the present or latest stop")
    count = block.state("stops", "1", "Stops so far")

    wanted = clip(ca.floor(wanted + 0.5), 0, len(stations))
    driving = phase == int(Phase.DRIVING)
    target = ca.if_else(driving, wanted * (wanted > visited), visited)

    def of_target(values: Sequence[Expr], none: float = 0.0) -> Expr:
        return pick(ca.vertcat(ca.MX(none), *values), target)

    place = of_target([s.position for s in stations], FAR)
    detour = of_target([s.detour_time for s in stations])
    shares, queues = _faults(block, report_size(route))
    queue = of_target(queues)
    over = (
        ca.logic_and(speed < STANDING, ca.fabs(position - place) < 10 * AT_STOP) * (position > place - AT_STOP),
        elapsed >= detour / 2,
        elapsed >= queue,
        ca.logic_and(done, elapsed >= _SHORTEST_SESSION),
        elapsed >= detour / 2,
    )
    following = ca.fmod(phase + pick(ca.vertcat(*over), phase), len(Phase))
    following += ca.logic_and(following == int(Phase.QUEUEING), queue <= 0)
    at_charger = ca.logic_or(phase == int(Phase.QUEUEING), phase == int(Phase.CHARGING))
    following = ca.if_else(ca.logic_and(at_charger, wanted != visited), int(Phase.RETURNING), following)
    turning_off = ca.logic_and(driving, following != phase)
    now_visited, now_elapsed = ca.if_else(turning_off, target, visited), elapsed * (following == phase)
    block.update(phase, following)
    block.update(elapsed, now_elapsed + block.sample_time)
    block.update(visited, now_visited)
    block.update(count, count + turning_off)

    on_detour = ca.logic_or(following == int(Phase.APPROACHING), following == int(Phase.RETURNING))
    detour_power = of_target([s.detour_energy for s in stations]) / ca.fmax(detour, block.sample_time)
    back = ca.logic_and(ca.logic_not(driving), following == int(Phase.DRIVING))
    block.output("requested_stop", "m", "Where the car must stand", ca.if_else(back, FAR, place))
    block.output("phase", "1", PHASE_MEANING, following)
    block.output("phase_time", "s", "Time in this phase", now_elapsed)
    block.output("visited", "1", "The charger of the present or latest stop; 0 before the first", now_visited)
    block.output("stops", "1", "Stops so far", count + turning_off)
    block.output("detour_power", "W", "Traction on the way to and from a charger", on_detour * detour_power)
    block.output("plugged_in", "1", "1 while connected", following == int(Phase.CHARGING))
    block.output("rated_power", "W", "Power of that charger", of_target([s.power for s in stations]))
    block.output("availability", "1", "Share of its power that it delivers", of_target(shares))
    block.output("price", "SEK/kWh", "Its price", of_target([s.price for s in stations]))

    notice = block.parameter("notice", "m", "Distance from which a fault is known; 0 is on arrival", 0.0, minimum=0.0)
    seen = now_visited - (following == int(Phase.APPROACHING))
    places = [s.position for s in stations] + [FAR] * (len(shares) - len(stations))
    known = ca.vertcat(*((notice > 0) * (position > at - notice) + (seen >= i) for i, at in enumerate(places, 1))) > 0
    reported = ca.if_else(known, ca.vertcat(*shares), 1)
    block.output("reported_availability", "1", "Each charger's availability, as far as it is known", reported)
    block.output("reported_queue", "s", "Each charger's queue, as far as it is known", known * ca.vertcat(*queues))
    return block


def _charger_defaults(block: Controller) -> Terms:
    """They are parameters even where every charger names its own, so that a scenario suits any route."""
    kept = [v for v in variables_of(Terms()) if v.name in ("energy_price", "detour_time", "detour_energy")]
    return Terms(
        **{
            v.name: block.parameter(v.name, v.unit, v.description, v.start[0], minimum=v.minimum, maximum=v.maximum)
            for v in kept
        }
    )


def _faults(block: Controller, size: int) -> tuple[list[Expr], list[Expr]]:
    """The share of its power that each charger delivers, and the wait for it."""
    broken, weak, occupied = (
        block.parameter(name, "1", f"The charger that is {name}, counted from 1; 0 is none", 0.0, minimum=0.0)
        for name in ("broken", "weak", "occupied")
    )
    share = block.parameter("weak_share", "1", "Share of its power that the weak one gives", 0.3, minimum=0, maximum=1)
    wait = block.parameter("queue_time", "s", "Wait at the occupied one", 1200.0, minimum=0.0)
    numbers = range(1, size + 1)
    return [(broken != i) * ca.if_else(weak == i, share, 1) for i in numbers], [(occupied == i) * wait for i in numbers]


class Progress:
    """The inputs from which a planner, or a driver, knows how the trip stands."""

    def __init__(self, block: Controller, size: int) -> None:
        self.position = block.input("position", "m", "Position along the route")
        self.soc = block.input("soc", "1", "State of charge", 0.9, minimum=0.0, maximum=1.0, plausible=sensors.SOC)
        self.phase = block.input("phase", "1", PHASE_MEANING)
        self.visited = block.input("visited", "1", "The charger of the present or latest stop; 0 before the first")
        self.availability = block.input("availability", "1", "Share of each charger's power on offer", 1.0, size=size)
        self.queue = block.input("queue", "s", "Wait at each charger", size=size)
