"""A street with traffic lights, as one car sees it: by its sensors, and by the timing that the lights broadcast."""

import casadi as ca
import numpy as np

from evcosim.fmus.controller import Controller
from evcosim.fmus.errors import InputError
from evcosim.fmus.variables import Assumed, Expr
from evcosim.plants.profiles import Route
from evcosim.plants.traffic.driving import AMBER, GREEN, LIGHTS_AHEAD, NOTHING, RED
from evcosim.plants.traffic.lights import Lights, declared_lights
from evcosim.plants.traffic.others import Car, car_ahead, queue_tail

_TOWN = Route(np.array([0.0, 6000.0]), np.full(2, 50 / 3.6), name="town")
_RUN_OUT = 200.0  # m from the last drawn light to the finish
_SLOWING = 0.6  # m/s2, ahead of a lower limit
_SHOWN_LIGHTS = 24
_STOPPED, _MOVING = 0.3, 2.0  # m/s


def street(route: Route | None = None, lights: int = 10) -> Controller:
    """The route's own lights; if it has none, so many `lights` are drawn from the parameter `seed`."""
    if not isinstance(route, Route | None):
        raise InputError(f"the option 'route' takes a route source, such as \"=road\", not {route!r}")
    if not 1 <= lights <= 1000:
        raise InputError(f"a street has from 1 to 1,000 drawn lights, not {lights}")
    route = route or _TOWN
    block = Controller(
        "street", "Traffic lights, their queues and their timing, as one car meets them", sample_time=0.2
    )
    own = Car(
        block.input("position", "m", "Of the car's front, along the route"), block.input("speed", "m/s", "Its speed")
    )
    seed = block.parameter("seed", "1", "Of drawn lights, and of queues", 1.0, minimum=0.0, maximum=6e7, tunable=False)
    signals = declared_lights(block, route, lights, seed)
    end = float(route.distance[-1])
    finish = end if route.lights else ca.fmin(signals.positions[-1] + _RUN_OUT, end)
    limit = _speed_ceiling(block, route, own.position)

    tail = queue_tail(block, signals, seed, own, limit)
    lead = car_ahead(block, signals, float(route.distance[0]), limit, finish + _RUN_OUT)
    gap = ca.fmin(tail.position, lead.position) - own.position
    seen = gap < block.parameter("radar_range", "m", "How far a car ahead is seen", Assumed(200.0), minimum=0.0)
    block.output("gap", "m", "To the car ahead; 1e6 if none is seen", ca.if_else(seen, gap, NOTHING))
    block.output(
        "lead_speed", "m/s", "Its speed", seen * ca.if_else(tail.position < lead.position, tail.speed, lead.speed)
    )
    block.output("speed_limit", "m/s", "The limit, falling gently ahead of a lower one", limit)
    _show_next_light(block, signals, own.position)
    _broadcast(block, signals, own.position)
    _count(block, signals, own)
    block.output("finish", "m", "The route's end, or 200 m beyond the last drawn light", finish)
    _show_phases(block, signals, own.position, finish)
    return block


def _show_phases(block: Controller, lights: Lights, position: Expr, finish: Expr) -> None:
    """For a plot. A long street shows the lights near the car only, which keeps its record small."""
    colours, shown = lights.colours(block.time), lights.positions * (lights.positions < finish)
    count = lights.positions.numel()
    if count > _SHOWN_LIGHTS:
        # Light i has element i modulo their number. One element is blank, which parts a light's line from the next's.
        first, elements = ca.sum1(lights.positions < position) - _SHOWN_LIGHTS // 2, ca.DM(range(_SHOWN_LIGHTS))
        places = ca.fmod(elements - first + _SHOWN_LIGHTS * count, _SHOWN_LIGHTS)
        numbers = ca.fmin(ca.fmax(first + places, 0), count - 1)
        colours, shown = colours.nz[numbers], shown.nz[numbers] * (numbers == first + places) * (places > 0)
    block.output("red_at", "m", "The position of each light nearby while it is red, else 0", shown * (colours == RED))
    block.output("amber_at", "m", "The same for amber", shown * (colours == AMBER))


def _speed_ceiling(block: Controller, route: Route, position: Expr) -> Expr:
    unposted = block.parameter("unposted_limit", "m/s", "The limit where the route has none", 50 / 3.6, minimum=1.0)
    limits = np.where(np.isfinite(route.speed_limit[:-1]), route.speed_limit[:-1], 0.0)
    changed = np.diff(limits, prepend=-1.0) != 0
    begins, posted = route.distance[:-1][changed], ca.DM(limits[changed])
    squares = (posted + (posted == 0) * unposted) ** 2 + 2 * _SLOWING * ca.fmax(ca.DM(begins) - position, 0)
    behind = ca.DM(np.append(begins[1:], 1e12)) <= position
    return ca.sqrt(ca.mmin(squares + NOTHING * behind))


def _show_next_light(block: Controller, lights: Lights, position: Expr) -> None:
    sight = block.parameter("sight", "m", "How far a light's colour is seen", Assumed(300.0), minimum=0.0)
    at_light = lights.ahead(position)
    distance = ca.dot(at_light, lights.positions) - position
    seen = ca.logic_and(ca.sum1(at_light) > 0, distance < sight)
    block.output("light_distance", "m", "To the next light; 1e6 if none is seen", ca.if_else(seen, distance, NOTHING))
    colour = ca.if_else(seen, ca.dot(at_light, lights.colours(block.time)), GREEN)
    block.output("light_colour", "1", "Its colour: 0 green, 1 amber, 2 red", colour)
    beyond = lights.positions - position
    closed = (beyond > distance) * (beyond < sight) * (lights.colours(block.time) != GREEN) * seen
    later = ca.mmin(ca.if_else(closed, beyond, NOTHING))
    block.output("later_red", "m", "To the first light beyond it that is not green; 1e6 if none is seen", later)


def _broadcast(block: Controller, lights: Lights, position: Expr) -> None:
    reach = block.parameter("timing_range", "m", "How far ahead the timing is known", Assumed(550.0), minimum=0.0)
    phases = lights.phases(block.time)
    green_in = (phases >= lights.greens) * lights.cycles - phases
    chosen = ca.horzcat(*(lights.ahead(position, skipped) for skipped in range(LIGHTS_AHEAD))).T
    known = ca.mtimes(chosen, lights.positions) - position < reach
    for name, unit, description, values in (
        ("light_positions", "m", "Of the next lights within range", lights.positions),
        ("green_in", "s", "Time until each turns green; while it is, minus the time since", green_in),
        ("green_times", "s", "How long each stays green", lights.greens),
        ("cycles", "s", "The cycle of each; 0 where there is no light in range", lights.cycles),
    ):
        block.output(name, unit, description, known * ca.mtimes(chosen, values))


def _count(block: Controller, lights: Lights, own: Car) -> None:
    """A light counts as run if it was red at either end of the sample in which the car crossed its line."""
    before = block.state("last_position", "m", "Position at the previous sample", own.position)
    crossed = ca.logic_and(lights.positions >= before, lights.positions < own.position)
    colours = ca.fmax(lights.colours(block.time), lights.colours(block.time - block.sample_time))
    moving = block.state("moving", "1", "1 if the car has got going since its last stop")
    stopped = ca.logic_and(moving, own.speed < _STOPPED)
    block.update(before, own.position)
    block.update(moving, ca.if_else(stopped, 0, ca.logic_or(moving, own.speed > _MOVING)))
    for name, description, now in (
        ("red_lights", "Lights crossed at red", ca.dot(crossed, colours == RED)),
        ("amber_lights", "Lights crossed at amber", ca.dot(crossed, colours == AMBER)),
        ("stops", "Times that the car has come to rest", stopped),
    ):
        count = block.state(name, "1", description)
        block.update(count, count + now)
        block.output(name, "1", description, count + now)
