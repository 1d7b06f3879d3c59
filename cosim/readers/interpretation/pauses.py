"""Pauses in a log, as against the long steps of a sparse table; and jumps of the speed, which no car can follow."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evcosim.plants.profiles import Array
from evcosim.readers.interpretation.columns import CLOCK, Columns
from evcosim.readers.interpretation.diagnostics import Rows, format_duration
from evcosim.readers.interpretation.odometry import Odometer

_MIN_GAP = 20.0  # s
_DROPOUT = 120.0  # s; a tunnel or a lost connection
_LONG = 600.0  # s
_HOURS = 7200.0  # s
_CREEP_SPEED = 4.0  # m/s
_LATE_FIX = 500.0  # m that a car may have driven before its logger is back
_RAMP_ACCELERATION = 2.0  # m/s²


@dataclass(frozen=True)
class Pause:
    """After sample `index`, the car drives at `speed` for `moving` seconds, and then stands until the next sample."""

    index: int
    speed: float = 0.0
    moving: float = 0.0
    left_out: float = 0.0
    """[m] that the log moved on, but not the cycle."""


def find_gaps(time: Array) -> Rows:
    """The samples that are followed by ten usual steps or more, unless the table just takes longer steps there."""
    index = np.flatnonzero(np.diff(time) > 0)
    steps = np.diff(time)[index]
    if len(steps) < 2:
        return index[:0]
    long = steps > max(_MIN_GAP, 10 * np.percentile(steps, 50, method="lower"))
    alike = np.maximum(steps[1:], steps[:-1]) < 1.5 * np.minimum(steps[1:], steps[:-1])
    run = np.concatenate([[0], np.cumsum(~alike)])
    return index[long & (np.bincount(run)[run] < 3)]


def is_steady(time: Array, gaps: Rows) -> bool:
    """Whether the other samples come at a logger's rate, and not at the corners of a drawn profile."""
    steps = np.delete(np.diff(time), gaps)
    steps = steps[steps > 0]
    return len(steps) >= 6 and bool(
        np.mean(np.abs(np.log2(steps / np.median(steps))) < 0.5) >= 0.75
        or (len(steps) >= 100 and np.median(steps) <= 5)
    )


def find_pauses(
    columns: Columns, time: Array, speed: Array, gaps: Rows, meter: Odometer | None, *, derived: bool
) -> list[Pause]:
    """What the car did in each gap. The log's own distance decides; without one, the speeds at both ends do."""
    is_log = is_steady(time, gaps) or columns.used["time"].unit == CLOCK or columns.table.nature == "signals"
    usual = float(np.median(speed[speed > 0.5])) if (speed > 0.5).any() else _CREEP_SPEED
    deadband = _deadband(speed)
    pauses, uncertain, bridged = [], False, []
    for index in gaps.tolist():
        span, ends = time[index + 1] - time[index], speed[index : index + 2]
        moved = meter.distance[index + 1] - meter.distance[index] if meter else np.nan
        if columns.options.pauses == "parked":
            pause: Pause | None = Pause(index, left_out=np.nan_to_num(moved))
        elif meter and not np.isnan(moved) and (derived or span * ends.mean() > 2 * meter.resolution or not ends.any()):
            pause = _by_distance(index, span, ends, moved, meter.resolution, usual, derived=derived)
        elif _is_parking(speed, index, span, is_log=is_log, deadband=deadband):
            pause, uncertain = Pause(index), uncertain or ends.max() > _CREEP_SPEED
        else:
            pause = None
            if is_log and ends.any():
                bridged.append(span)
        if pause:
            pauses.append(pause)
            uncertain |= bool(span - pause.moving >= _LONG and ends.max() > 1.0 and not columns.options.pauses)
    _report_pauses(columns, time, pauses, uncertain=uncertain)
    if bridged:
        columns.notes.append(
            f"has no rows for {format_duration(sum(bridged))} in {_count(len(bridged), 'gap')}, "
            "which the car drives through; with the option pauses=parked it stands"
        )
    return pauses


def _by_distance(
    index: int, span: float, ends: Array, moved: float, resolution: float, usual: float, *, derived: bool
) -> Pause | None:
    straight = span * ends.mean()
    if not derived and abs(moved - straight) <= 0.15 * straight + resolution and ends.any():
        return None
    if moved <= resolution:
        return Pause(index, left_out=moved)
    if moved / span >= 0.3 * usual:
        return Pause(index, moved / span, span)
    if moved > _LATE_FIX:
        return Pause(index, left_out=moved)
    pace = max(
        ends[0], min(usual, np.sqrt(0.9 * _RAMP_ACCELERATION * moved)), moved / span
    )  # with room to start and to stop
    return Pause(index, pace, moved / pace)


def _is_parking(speed: Array, index: int, span: float, *, is_log: bool, deadband: float) -> bool:
    before, after = speed[index : index + 2]
    slow = min(before, after) <= _CREEP_SPEED
    if before == after == 0:
        return is_log and span >= _LONG
    if before == after:
        return _breaks_a_hold(speed, index, span, is_log=is_log)
    if not is_log:
        return 0 < index < len(speed) - 2 and span > _LONG and (slow or span > _HOURS)
    if span <= _DROPOUT:
        return max(before, after) <= _CREEP_SPEED
    return slow or span > _LONG or abs(after - before) > deadband


def _breaks_a_hold(speed: Array, index: int, span: float, *, is_log: bool) -> bool:
    """A drawn profile holds a speed with two rows, between straight ramps. A logger repeats it, or fluctuates."""
    sides = [np.diff(speed[max(index - 3, 0) : index + 1][::-1]), np.diff(speed[index + 1 : index + 5])]
    repeats = [len(side) > 0 and side[0] == 0 for side in sides]
    if not is_log:
        return span > _LONG and all(repeats)
    fluctuates = len(speed) > 20 and any(len(side) and not np.allclose(side, side[0], rtol=0.02) for side in sides)
    return span > _HOURS or (span > _DROPOUT and (any(repeats) or fluctuates))


def _deadband(speed: Array) -> float:
    """The change of speed at which a logger writes a row, if it writes at no other time; else 0."""
    changes = np.abs(np.diff(speed))
    return 1.5 * changes.min() if len(changes) > 20 and np.mean(changes < 1.5 * changes.min()) > 0.95 else 0.0


def _report_pauses(columns: Columns, time: Array, pauses: list[Pause], *, uncertain: bool) -> None:
    standing = {pause.index: time[pause.index + 1] - time[pause.index] - pause.moving for pause in pauses}
    if parked := {index: span for index, span in standing.items() if span > 0}:
        longest = max(parked, key=parked.__getitem__)
        (columns.warn if uncertain else columns.notes.append)(
            f"the car is parked for {format_duration(sum(parked.values()))} in {_count(len(parked), 'pause')} "
            f"of the log, {'the longest ' if len(parked) > 1 else ''}after {format_duration(time[longest])}; "
            "the option pauses=driven changes that"
        )
    if (driven := sum(pause.speed * pause.moving for pause in pauses)) >= 50:
        columns.notes.append(
            f"the log moves on by {driven / 1e3:.3g} km where it has no rows; that is driven at a steady speed"
        )
    if far := sum(pause.left_out for pause in pauses if pause.left_out > _LATE_FIX):
        columns.warn(f"the log moves on by {far / 1e3:.4g} km during its pauses, which the cycle leaves out")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}s" if number > 1 else f"a {noun}"


def with_pauses(time: Array, speed: Array, pauses: list[Pause]) -> tuple[Array, Array]:
    """The samples with those of the pauses between them, which makes jumps."""
    added = []
    for pause in pauses:
        begins, ends = time[pause.index : pause.index + 2]
        stops = min(begins + pause.moving, ends)
        points = [(begins, pause.speed), (stops, pause.speed)] if pause.moving else []
        if ends - stops > 1e-3:
            points += [(stops, 0.0), (ends, 0.0)]
        added += [(pause.index + 1, *point) for point in points]
    if not added:
        return time, speed
    places, times, speeds = zip(*added, strict=True)
    time, speed = np.insert(time, places, times), np.insert(speed, places, speeds)
    rises = np.diff(time) > 0
    kept = np.append(True, rises) | np.append(rises, True)  # the first and the last at each time
    time, speed = time[kept], speed[kept]
    differs = np.append(True, (np.diff(time) > 0) | (np.diff(speed) != 0))
    return time[differs], speed[differs]


def distance_driven(time: Array, speed: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(np.diff(time) * (speed[1:] + speed[:-1]) / 2)])


def with_ramps(time: Array, speed: Array) -> tuple[Array, Array]:
    """Each jump as a ramp around its time, with a middle sample that keeps the distance."""
    inside = slice(int(time[1] == time[0]), len(time) - int(time[-1] == time[-2]))
    time, speed = time[inside], speed[inside]
    jumps = np.flatnonzero(np.diff(time) == 0)
    if not len(jumps):
        return time, speed
    at = time[jumps]
    room = 0.45 * np.diff(np.concatenate([time[:1], at, time[-1:]]))
    half = np.maximum(np.abs(speed[jumps + 1] - speed[jumps]) / (2 * _RAMP_ACCELERATION), 1e-3)
    half = np.minimum(half, np.minimum(room[:-1], room[1:]))
    edges = np.array([at - half, at + half])
    speeds = np.interp(edges, time, speed)
    before = np.searchsorted(time, edges, side="right") - 1
    covered = distance_driven(time, speed)[before] + (edges - time[before]) * (speed[before] + speeds) / 2
    middle = np.clip((covered[1] - covered[0]) / half - speeds.mean(axis=0), 0, speed.max())
    outside: NDArray[np.bool_] = np.searchsorted(edges[0], time, side="right") == np.searchsorted(edges[1], time)
    time, order = np.unique(np.concatenate([time[outside], *edges, at]), return_index=True)
    return time, np.concatenate([speed[outside], *speeds, middle])[order]
