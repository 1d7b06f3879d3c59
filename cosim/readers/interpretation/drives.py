"""Tables against time that hold a drive."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from evcosim.plants.profiles import Array, Cycle
from evcosim.readers.interpretation.columns import Columns
from evcosim.readers.interpretation.diagnostics import Rows
from evcosim.readers.interpretation.elevation import MAX_GRADE_PERCENT, RECORDED_SMOOTHING, note_level, road_profile
from evcosim.readers.interpretation.odometry import (
    Odometer,
    check_distance,
    from_positions,
    has_positions,
    odometer,
    without_stale,
)
from evcosim.readers.interpretation.ordering import Timeline, rising, timeline
from evcosim.readers.interpretation.pauses import (
    Pause,
    distance_driven,
    find_gaps,
    find_pauses,
    with_pauses,
    with_ramps,
)
from evcosim.readers.tables.positions import speed_along

MAX_SPEED_KMH = 500.0
_HARD_BRAKING = 12.0  # m/s²
_SPEED_NOISE_KMH = 2.0  # a sensor's offset at standstill


@dataclass(frozen=True)
class Drive:
    line: Timeline
    """The file's own samples."""
    distance: Array
    """At each of them."""
    time: Array
    speed: Array
    """With the pauses, and without jumps."""
    pauses: list[Pause]


def to_cycle(columns: Columns, name: str) -> Cycle:
    if not columns.has("time") and (columns.has("distance") or has_positions(columns)):
        raise columns.error("has distances but no times, so it is a route and not a cycle")
    stamps, (source, values), (grade, elevation) = columns.gather(
        partial(columns.read, "time"), partial(_motion, columns), partial(_road, columns)
    )
    drive = to_drive(columns, stamps, source, values, *[each for each in (grade,) if each is not None])
    line = drive.line
    if grade is not None:
        grade = line.beside(columns, "grade", grade)
    elif elevation is not None:
        heights = line.beside(columns, "elevation", elevation)
        jumps = np.zeros(len(heights))
        for pause in drive.pauses:  # what the height did while the car stood is no hill
            jumps[pause.index + 1] = 0 if pause.moving else heights[pause.index + 1] - heights[pause.index]
        _, grade = road_profile(columns, drive.distance, heights - np.cumsum(jumps), line.rows, RECORDED_SMOOTHING)
    else:
        note_level(columns, always=False)
        grade = np.zeros(len(line.time))
    return Cycle(drive.time, drive.speed, np.interp(drive.time, line.time, grade), name, line.start)


def _motion(columns: Columns) -> tuple[str, Array]:
    """The speed; or else the distance, from which it follows."""
    if columns.table.nature == "track" or not columns.has("speed"):
        if columns.has("distance") and not (has_positions(columns) and columns.options.distance is None):
            return "distance", columns.read("distance")
        if has_positions(columns):
            return "latitude", from_positions(columns)
    return "speed", columns.read("speed")


def _road(columns: Columns) -> tuple[Array | None, Array | None]:
    if (grade := columns.optional("grade")) is not None:
        columns.check_range("grade", grade, -MAX_GRADE_PERCENT, MAX_GRADE_PERCENT, "%")
        return grade, None
    return None, columns.optional("elevation")


def to_drive(columns: Columns, stamps: Array, source: str, values: Array, *others: Array) -> Drive:
    """`values` are speeds, or distances if `source` names another column."""
    if source == "speed":
        columns.check_range("speed", values, -_SPEED_NOISE_KMH, MAX_SPEED_KMH, "km/h")
    line = timeline(columns, stamps, source, values, *others)
    time = line.time
    gaps = find_gaps(time)
    if columns.options.pauses == "driven" or columns.table.nature == "exact":
        gaps = gaps[:0]
    if source == "speed":
        if below := np.count_nonzero(line.values < 0):
            columns.notes.append(f"took {below} speeds just below zero as standstill")
        speed = np.maximum(line.values, 0.0)
        meter = odometer(columns, line, float(np.delete(np.diff(distance_driven(time, speed)), gaps).sum()))
    else:
        speed, meter = _derived_speed(columns, line, source, gaps)
    if columns.assumed_seconds:
        _check_seconds(columns, time, speed)
    pauses = find_pauses(columns, time, speed, gaps, meter, derived=source != "speed")
    whole_time, whole_speed = with_pauses(time, speed, pauses)
    distance = np.interp(time, whole_time, distance_driven(whole_time, whole_speed))
    if meter and source == "speed":
        check_distance(columns, meter, distance, sum(pause.left_out for pause in pauses))
    if (np.diff(speed)[np.diff(time) == 0]).any():
        columns.notes.append("turned the jumps of the speed into ramps that cover the same distance")
    return Drive(line, distance, *with_ramps(whole_time, whole_speed), pauses)


def _derived_speed(columns: Columns, line: Timeline, source: str, gaps: Rows) -> tuple[Array, Odometer]:
    distance = line.values
    if source == "latitude":  # counted from the first row, which may be the newest
        distance = np.abs(distance - distance[0])
    in_order = np.isin(line.rows, rising(columns, "distance", _by_row(line, distance), line.rows))
    distance = without_stale(line.time, np.interp(line.time, line.time[in_order], distance[in_order]))
    what = "distance" if source == "distance" and columns.table.nature != "track" else "positions"
    strides = np.diff(distance) / np.diff(line.time)
    if (outliers := strides > MAX_SPEED_KMH / 3.6).any():
        cause = (
            f"the {what} and the time give {strides[outliers][0] * 3.6:.0f} km/h, and the limit is {MAX_SPEED_KMH:g}"
        )
        remedy = "check the units, or read the file as a route"
        columns.reject_rows(line.rows[1:][outliers], len(strides), cause, "that no car could make", remedy, "strides")
        strides[outliers] = np.interp(np.flatnonzero(outliers), np.flatnonzero(~outliers), strides[~outliers])
        distance = np.concatenate([[0.0], np.cumsum(strides * np.diff(line.time))])
    runs = [slice(*ends) for ends in pairwise([0, *(gaps + 1), len(distance)])]
    speed = np.concatenate([speed_along(line.time[run], distance[run]) for run in runs])
    columns.notes.append(f"took the speed from the {what} and the time")
    return speed, Odometer("", distance, 0.0, 0.0)


def _by_row(line: Timeline, values: Array) -> Array:
    full = np.full(len(line.stamps), np.nan)
    full[line.rows] = values
    return full


def _check_seconds(columns: Columns, time: Array, speed: Array) -> None:
    """A time without a unit is in seconds only if the car then moves as cars do."""
    steps = np.diff(time)
    rates = np.abs(np.diff(speed))[steps > 0] / steps[steps > 0]
    if (typical := np.percentile(rates, 90)) > _HARD_BRAKING:
        cause = f"the time does not say its unit, and in seconds the car would accelerate at {typical:.0f} m/s²"
        raise columns.error(cause, "time_unit=min", "time_unit=h", "time_unit=s")
    later = np.interp(time + 200, time, speed)
    gentle = np.abs(later - speed).max() / 0.2 < _HARD_BRAKING and 0 < 1000 * rates.mean() < _HARD_BRAKING
    if gentle and time[-1] >= 100 and np.median(steps) >= 1:
        cause = "the time does not say its unit, and the speed changes so slowly that it may be milliseconds"
        raise columns.error(cause, "time_unit=ms", "time_unit=s")
