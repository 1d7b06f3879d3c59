"""The route as blocks: the road under the car, and the map's preview of what lies ahead."""

import casadi as ca
import numpy as np

from evcosim.controllers.driver import STANDING
from evcosim.controllers.eco_driving.grid import even_grid, limit_changes, own_grid
from evcosim.controllers.eco_driving.window import FAR, pick
from evcosim.fmus.controller import Controller
from evcosim.fmus.errors import InputError
from evcosim.fmus.variables import Expr
from evcosim.plants.common import clip
from evcosim.plants.profiles import Array, Route
from evcosim.plants.routes import built_in_route

AT_STOP = 3.0
"""A car that stands less than this before a stop, or beyond it, is at the stop [m]."""

_MISSED_STOP_DISTANCE = 25.0  # m; a requested stop that is this far behind no longer counts


def route_or_default(route: Route | None) -> Route:
    if not isinstance(route, Route | None):
        raise InputError(f"the option 'route' takes a route source, such as \"=road\", not {route!r}")
    return route or built_in_route()


def _interpolated(name: str, positions: Array, values: Array, position: Expr) -> Expr:
    table = ca.interpolant(name, "linear", [positions], values, {"lookup_mode": ["binary"]})
    return table(clip(position, positions[0], positions[-1]))


def _held(positions: Array, values: Array, position: Expr) -> Expr:
    """The value that begins at the last of `positions` behind the car."""
    return pick(ca.DM(values), ca.sum1(ca.DM(positions[1:]) <= position) if len(positions) > 1 else ca.MX(0))


def road(route: Route | None = None) -> Controller:
    """Grade and limit at the car's position, and the next place where it must stand."""
    route = route_or_default(route)
    block = Controller("road", "The road at the car's position, and its next stop", sample_time=0.5)
    position = block.input("position", "m", "Position along the route")
    speed = block.input("speed", "m/s", "Vehicle speed")
    requested = block.input("requested_stop", "m", "A place to stand at for as long as it is requested", FAR)

    # The mean grade until the next sample, so that the car gains exactly the road's height.
    reach = ca.fmax(speed * block.sample_time, 1.0)
    here, there = ca.horzsplit(
        _interpolated("elevation", route.distance, route.elevation, ca.horzcat(position, position + reach))
    )
    sine = clip((there - here) / reach, -0.9, 0.9)
    limit = _held(*limit_changes(route), position)

    end = float(route.distance[-1])
    standing = speed < STANDING
    requested = ca.if_else(requested > position - _MISSED_STOP_DISTANCE, requested, FAR)
    stop = ca.fmin(_next_stop(block, route, position, standing), requested)

    def stands_at(place: Expr) -> Expr:
        return ca.logic_and(standing, position > place - AT_STOP)

    block.output("grade", "1", "Road grade, rise over run", sine / ca.sqrt(1 - sine**2))
    block.output("elevation", "m", "Height of the road", here)
    block.output("speed_limit", "m/s", "Speed limit", limit)
    block.output("speeding", "m/s", "Speed less the limit", speed - limit)
    block.output("stop_position", "m", "The next stop: the route's, the requested one, or the end", stop)
    block.output("at_requested_stop", "1", "1 while the car stands at the requested stop", stands_at(requested))
    block.output("finished", "1", "1 once the car stands at the route's end", stands_at(end))
    return block


def _next_stop(block: Controller, route: Route, position: Expr, standing: Expr) -> Expr:
    """The first of the route's stops at which the car has not yet stood long enough, or the route's end."""
    end = float(route.distance[-1])
    stops = sorted((stop.position, stop.duration) for stop in route.stops if stop.position < end - AT_STOP)
    if not stops:
        return end
    places, durations = (ca.DM(column) for column in zip(*stops, (end, FAR), strict=True))
    passed = ca.fmin(ca.sum1(places < position - AT_STOP), len(stops))
    served = block.state("stops_served", "1", "Stops left behind", passed)
    waited = block.state("waited", "s", "Time stood at the next stop")
    there = ca.logic_and(standing, position > pick(places, served) - AT_STOP)
    leave = ca.logic_and(there, waited >= pick(durations, served))
    block.update(served, served + leave)
    block.update(waited, ca.if_else(leave, 0, waited + there * block.sample_time))
    return pick(places, served + leave)


def route_preview(
    route: Route | None = None, horizon: int = 200, spacing: float = 50.0, whole: bool = False
) -> Controller:
    """`horizon` segments of about `spacing` from the car on or, if `whole`, all the route on its own grid."""
    if horizon < 2 or spacing < 10:
        raise InputError(
            f"a preview needs a horizon of 2 or more and a spacing of 10 m or more, not {horizon} and {spacing}"
        )
    route = route_or_default(route)
    block = Controller("route_preview", "Grades and speed limits of the road ahead", sample_time=2.0)
    position = block.input("position", "m", "Position along the route")
    grid = own_grid(route) if whole else even_grid(route, spacing)
    nodes, grades, limits = map(ca.DM, (grid.nodes, grid.grades, grid.limits))
    if not whole:
        first = ca.floor(_interpolated("node", grid.nodes, np.arange(len(grid.nodes), dtype=float), position))
        numbers = ca.fmin(first + ca.DM(range(horizon + 1)), grid.segments)
        segments = ca.fmin(numbers[:-1], grid.segments - 1)
        nodes, grades, limits = pick(nodes, numbers), pick(grades, segments), pick(limits, segments)
    block.output("nodes", "m", "Positions of the nodes; the route's end repeats", nodes)
    block.output("grades", "1", "Grade from each node to the next", grades)
    block.output("limits", "m/s", "Speed limit from each node to the next", limits)
    return block
