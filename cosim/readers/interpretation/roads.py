"""Tables against distance: routes."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import NDArray

from evcosim.plants.profiles import Array, Route, Stop
from evcosim.readers.interpretation.blanks import filled, held, holds
from evcosim.readers.interpretation.chargers import to_chargers
from evcosim.readers.interpretation.columns import Columns
from evcosim.readers.interpretation.diagnostics import AmbiguousInputError, Rows
from evcosim.readers.interpretation.drives import MAX_SPEED_KMH, to_drive
from evcosim.readers.interpretation.elevation import (
    MAX_GRADE_PERCENT,
    RECORDED_SMOOTHING,
    SAME_PLACE,
    check_length,
    note_level,
    road_profile,
)
from evcosim.readers.interpretation.lights import to_lights
from evcosim.readers.interpretation.odometry import from_positions, has_positions
from evcosim.readers.interpretation.ordering import forwards, rising, timeline, with_axis

_STEP = 0.01  # m over which a grade jumps


def to_route(columns: Columns, name: str) -> Route:
    recorded = columns.table.nature == "track" or columns.has("time")
    by_positions = has_positions(columns) and not columns.has("distance", surely=True)
    (distance, order), grade, elevation, limit = columns.gather(
        partial(_distance, columns),
        partial(columns.optional, "grade"),
        partial(columns.optional, "elevation"),
        partial(_speed_limit, columns, recorded),
    )
    if grade is not None:
        columns.check_range("grade", grade, -MAX_GRADE_PERCENT, MAX_GRADE_PERCENT, "%")
    if limit is not None:
        columns.check_range("speed_limit", limit, 0, MAX_SPEED_KMH, "km/h")
    used = np.any([~np.isnan(each[order]) for each in (distance, grade, elevation, limit) if each is not None], axis=0)
    rows = rising(columns, "distance", distance, with_axis(columns, "distance", distance, order[used]))
    check_length(columns, distance[rows])
    position = distance - distance[rows[0]]
    slopes = None if grade is None else _complete(columns, "grade", position, grade, rows)
    if slopes is not None and not recorded:
        position[rows[_before_steps(position[rows], slopes)]] -= _STEP
    kept = np.diff(position[rows], append=np.inf) > SAME_PLACE  # of the rows at one place, the last counts
    if kept.sum() < 2:
        raise columns.error("has fewer than two different distances")
    if not kept.all() and columns.table.nature in ("plain", "track"):
        columns.notes.append(f"merged {np.count_nonzero(~kept)} rows whose distance does not increase")
    position -= position[rows[kept][0]]
    heights = np.zeros(0)
    if elevation is not None:
        smoothing = RECORDED_SMOOTHING if recorded or by_positions else 0.0
        heights = _complete(columns, "elevation", position, elevation, rows)
        heights, derived = road_profile(columns, position[rows], heights, rows, smoothing)
        heights, slopes = heights[kept], derived if slopes is None else slopes
    elif slopes is None:
        note_level(columns, always=True)
    stops = tuple(_stops(columns, position, limit, rows))
    chargers = to_chargers(columns, position) if columns.has("charger_power") else ()
    limits = _limits(columns, None if limit is None else _complete(columns, "speed_limit", position, limit, rows), kept)
    grades = np.zeros(0) if slopes is None else slopes[kept]
    return Route(position[rows[kept]], limits, heights, grades, stops, chargers, name, to_lights(columns, position))


def _distance(columns: Columns) -> tuple[Array, Rows]:
    """The distance of each row, and the rows in the order of the way. Positions serve if nothing else will."""
    driven = columns.has("time") and columns.has("speed")
    if not has_positions(columns) or columns.options.distance is not None:
        return _by_speed(columns) if driven and not columns.has("distance", surely=True) else _by_column(columns)
    if columns.options.latitude is None:
        with suppress(AmbiguousInputError):
            if columns.has("distance", surely=True):
                distance, order = _by_column(columns)
                if np.count_nonzero(np.diff(distance[order]) < 0) <= len(order) // 10:  # not each point's stride
                    return distance, order
            elif driven:
                return _by_speed(columns)
    return _by_positions(columns)


def _by_column(columns: Columns) -> tuple[Array, Rows]:
    if columns.table.nature != "signals" or not columns.has("time"):
        distance = columns.read("distance")
        return distance, forwards(columns, distance, np.arange(len(distance)), "the distance falls all the way")
    stamps, distance = columns.gather(partial(columns.read, "time"), partial(columns.read, "distance"))
    line = timeline(columns, stamps, "distance", distance)
    return _by_time(stamps, line.rows, line.values)


def _by_speed(columns: Columns) -> tuple[Array, Rows]:
    stamps, speed = columns.gather(partial(columns.read, "time"), partial(columns.read, "speed"))
    drive = to_drive(columns, stamps, "speed", speed)
    columns.notes.append("took the distance from the time and the speed")
    rows = drive.line.rows
    if np.isnan(speed).any() and (np.diff(stamps[rows]) > 0).all():
        return _by_time(stamps, rows, drive.distance)
    distance = np.full(len(stamps), np.nan)
    distance[rows] = drive.distance
    return distance, rows


def _by_time(stamps: Array, rows: Rows, distance: Array) -> tuple[Array, Rows]:
    """Other signals have rows of their own, between those that have a distance."""
    order = np.flatnonzero((stamps >= stamps[rows[0]]) & (stamps <= stamps[rows[-1]]))
    return np.interp(stamps, stamps[rows], distance), order[np.argsort(stamps[order], kind="stable")]


def _by_positions(columns: Columns) -> tuple[Array, Rows]:
    distance = from_positions(columns)
    rows = np.flatnonzero(~np.isnan(distance))
    if len(rows) < len(distance) and columns.table.nature != "signals":
        columns.notes.append(f"left out {len(distance) - len(rows):,} rows without a position")
    try:
        stamps = Columns(columns.table, columns.options).read("time")
    except AmbiguousInputError:  # the way is the same without times
        return distance, rows
    if len(rows) > 1 and columns.table.nature == "signals" and (np.diff(stamps[rows]) >= 0).all():
        return _by_time(stamps, rows, distance[rows])
    rows = forwards(columns, stamps, rows, "the newest comes first")
    return np.abs(distance - distance[rows[:1]].sum()), rows


def _speed_limit(columns: Columns, recorded: bool) -> Array | None:
    """A speed by distance, as VECTO has it, is the limit; the speed of a recorded drive is not."""
    if recorded or columns.has("speed_limit") or columns.options.speed_limit is not None or not columns.has("speed"):
        return columns.optional("speed_limit")
    return columns.optional("speed")


def _complete(columns: Columns, quantity: str, position: Array, values: Array, rows: Rows) -> Array:
    """A column at each of `rows`. Before its first value it has that one."""
    own = values[rows]
    if np.isnan(own).all():
        raise columns.error(f"no row has both a distance and the {quantity.replace('_', ' ')}", f"{quantity}=none")
    if holds(columns, quantity, own):
        own = held(own)
    return np.where(np.isnan(own), filled(position[rows], own, position[rows], False), own)


def _before_steps(position: Array, grade: Array) -> Rows:
    """The first of two rows at one place with different grades."""
    apart = np.diff(position, prepend=position[0])
    return np.flatnonzero((apart[:-1] > 2 * _STEP) & (apart[1:] <= SAME_PLACE) & (np.diff(grade) != 0))


def _limits(columns: Columns, limit: Array | None, kept: NDArray[np.bool_]) -> Array:
    cap = (columns.options.speed_limit_kmh or math.inf) / 3.6
    if limit is None:
        if math.isinf(cap):
            columns.notes.append("found no speed limits; the option speed_limit_kmh sets one")
        return np.full(kept.sum(), cap)
    moving = np.flatnonzero(limit[kept] > 0)
    if not len(moving):
        raise columns.error("every speed limit is zero")
    # A limit of zero marks a stop. The car drives off under the next limit.
    following = moving[np.minimum(np.searchsorted(moving, np.arange(kept.sum())), len(moving) - 1)]
    return np.minimum(limit[kept][following], cap)


def _stops(columns: Columns, position: Array, limit: Array | None, rows: Rows) -> Iterator[Stop]:
    duration = columns.optional("stop")
    duration = np.zeros(len(position)) if duration is None else np.nan_to_num(duration)
    columns.check_range("stop", duration, 0, 1000, "h")
    halts = duration > 0 if limit is None else (duration > 0) | (limit == 0)
    places: dict[float, float] = {}
    for row in rows[halts[rows]]:
        place = max(float(position[row]), 0.0)
        places[place] = places.get(place, 0.0) + float(duration[row])
    return (Stop(place, seconds) for place, seconds in places.items())
