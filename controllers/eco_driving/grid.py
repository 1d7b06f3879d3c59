"""A route cut into segments, each with one grade and one speed limit."""

from dataclasses import dataclass

import numpy as np

from evcosim.plants.profiles import Array, Route

CRAWL = 2.0
"""The lowest speed limit, and the speed at which a plan reaches a stop [m/s]."""
NO_LIMIT = 70.0
"""Stands for a missing speed limit [m/s]."""
MAX_GRADE = 0.3

_MIN_SEGMENT, _MAX_SEGMENT = 10.0, 150.0  # m, for a route's own grid


@dataclass(frozen=True)
class Grid:
    nodes: Array
    grades: Array
    limits: Array
    """Like `grades`, one for each segment between two nodes."""

    @property
    def segments(self) -> int:
        return len(self.grades)


def limit_changes(route: Route) -> tuple[Array, Array]:
    """(positions from the route's start on, the limit from each on)."""
    limits = np.clip(route.speed_limit[:-1], CRAWL, NO_LIMIT)
    changed = np.diff(limits, prepend=-1.0) != 0
    return route.distance[:-1][changed], limits[changed]


def even_grid(route: Route, spacing: float) -> Grid:
    """Nodes about `spacing` apart, with one at each change of the limit, so that no limit begins early."""
    anchors = _thinned(np.append(limit_changes(route)[0], route.distance[-1]), spacing / 2)
    return _grid(route, _divided(anchors, np.maximum(1, np.round(np.diff(anchors) / spacing))))


def own_grid(route: Route) -> Grid:
    """The route's own samples, thinned where they crowd and filled in where they are too far apart to plan on."""
    changes = _thinned(np.append(limit_changes(route)[0], route.distance[-1]), _MIN_SEGMENT)
    after = np.clip(np.searchsorted(changes, route.distance), 1, len(changes) - 1)
    clear = np.minimum(route.distance - changes[after - 1], changes[after] - route.distance) >= _MIN_SEGMENT
    anchors = _thinned(np.union1d(changes, route.distance[clear]), _MIN_SEGMENT)
    gaps = np.diff(anchors)
    return _grid(route, _divided(anchors, np.where(gaps > _MAX_SEGMENT, np.round(gaps / 50), 1)))


def _thinned(positions: Array, gap: float) -> Array:
    kept = [positions[0]]
    for position in positions[1:-1]:
        if min(position - kept[-1], positions[-1] - position) >= gap:
            kept.append(position)
    return np.array([*kept, positions[-1]])


def _divided(anchors: Array, parts: Array) -> Array:
    """Nodes that cut the stretch after each anchor into equal parts."""
    numbers = np.concatenate([[0], np.cumsum(parts)])
    return np.interp(np.arange(numbers[-1] + 1), numbers, anchors)


def _grid(route: Route, nodes: Array) -> Grid:
    sines = np.clip(np.diff(route.elevation_at(nodes)) / np.diff(nodes), -0.9, 0.9)
    positions, values = limit_changes(route)
    limits = values[np.searchsorted(positions, nodes[:-1], side="right") - 1]
    np.minimum.at(limits, np.searchsorted(nodes, positions, side="right") - 1, values)
    return Grid(nodes, sines / np.sqrt(1 - sines**2), limits)
