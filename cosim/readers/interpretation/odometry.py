"""What a log itself says about the distance: its odometer and its positions."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from evcosim.plants.profiles import Array
from evcosim.readers.interpretation.blanks import filled
from evcosim.readers.interpretation.columns import Columns
from evcosim.readers.interpretation.diagnostics import AmbiguousInputError
from evcosim.readers.interpretation.ordering import Timeline
from evcosim.readers.tables.headings import QUANTITIES
from evcosim.readers.tables.positions import along_track

_POSITION_ERROR = 30.0  # m
_STALE = 2.5  # s; a receiver gives a fix at least this often


@dataclass(frozen=True)
class Odometer:
    name: str
    distance: Array
    """[m] at each sample; NaN before its first reading and after its last."""
    resolution: float
    tolerance: float
    """The share by which it may differ from the integrated speed."""


def has_positions(columns: Columns) -> bool:
    return columns.has("latitude") and columns.has("longitude")


def from_positions(columns: Columns) -> Array:
    """The distance [m] to each row's latitude and longitude; NaN where it has none."""
    degrees = []
    for quantity, bound in (("latitude", 90), ("longitude", 360)):
        named = getattr(columns.options, quantity) is not None
        column = columns.require(quantity) if named else columns.candidates(quantity)[0]
        degrees.append(columns.numbers(column))
        if (outside := np.abs(degrees[-1]) > bound).any():
            row = np.argmax(outside)
            raise columns.error(f"the {quantity} is {degrees[-1][row]:g}, but must be in decimal degrees", row=row)
        columns.record(quantity, column, "deg")
    distance, outliers = along_track(*degrees)
    if outliers:
        columns.notes.append(f"left out {outliers} positions that lie far off the track")
    return distance


def without_stale(time: Array, distance: Array) -> Array:
    """A log that is faster than its receiver or odometer repeats each reading until the next."""
    fresh = np.flatnonzero(np.diff(distance, prepend=-np.inf) > 0)
    since = np.diff(time[fresh], append=np.inf)
    moving = np.repeat(since <= _STALE, np.diff(fresh, append=len(time)))
    moving[fresh] = False
    return np.interp(time, time[~moving], distance[~moving])


def odometer(columns: Columns, line: Timeline, driven: float) -> Odometer | None:
    """The finest that the log has. The cycle does not need these columns, so none is refused."""
    trial = Columns(columns.table, columns.options)
    found = []
    with suppress(AmbiguousInputError):
        named = columns.options.distance is not None
        for column in [trial.find("distance")] if named else trial.candidates("distance")[:4]:
            with suppress(AmbiguousInputError):
                found.append(None if column is None else _counter(trial, line, column, driven))
    if has_positions(trial):
        with suppress(AmbiguousInputError):
            distance = _at_samples(line, from_positions(trial))
            distance = np.abs(distance - np.nanmin(distance[:1], initial=np.inf)) if _falls(distance) else distance
            found.append(Odometer("its positions give", distance, _POSITION_ERROR, 0.1))
    moving = [each for each in found if each and np.nansum(np.diff(each.distance)) > 0]
    return min(moving, key=lambda each: each.resolution, default=None)


def _falls(distance: Array) -> bool:
    return bool(np.nansum(np.diff(distance)) < 0)


def _at_samples(line: Timeline, values: Array) -> Array:
    known, wanted = line.stamps[~np.isnan(values + line.stamps)], line.stamps[line.rows]
    if len(known) < 2:
        return np.full(len(wanted), np.nan)
    own = np.where(np.isnan(values[line.rows]), filled(line.stamps, values, wanted, False), values[line.rows])
    return np.where((wanted >= known.min()) & (wanted <= known.max()), own, np.nan)


def _counter(columns: Columns, line: Timeline, column: int, driven: float) -> Odometer | None:
    """A trip meter may be reset, but a distance that often falls is to something else, such as the car ahead."""
    values = columns.numbers(column)
    rows = np.flatnonzero(~np.isnan(values + line.stamps))
    rows = rows[np.argsort(line.stamps[rows], kind="stable")]
    steps = np.diff(values[rows])
    if not (steps > 0).any() or np.count_nonzero(steps < 0) > 0.1 * np.count_nonzero(steps > 0) + 1:
        return None
    steps[np.append(False, (steps[:-1] < 0) & (steps[1:] > -0.5 * steps[:-1]))] = 0  # back from a false reading
    counted = np.full(len(values), np.nan)
    counted[rows] = np.concatenate([[0.0], np.cumsum(np.maximum(steps, 0))])
    units = QUANTITIES["distance"].units
    unit = columns.unit("distance", column)
    if not (total := counted[rows[-1]]) or (unit is None and not driven):
        return None
    unit = unit or min(units, key=lambda each: abs(np.log(units[each] * total / driven)))
    resolution = next(
        (size for size in (1.0, 0.1, 0.01) if np.allclose(steps / size, np.round(steps / size), 0, 1e-3)), 0
    )
    distance = _at_samples(line, counted * units[unit])
    return Odometer(f"{columns.table.label(column)} gives", distance, resolution * units[unit], 0.05)


def check_distance(columns: Columns, meter: Odometer, integrated: Array, left_out: float) -> None:
    """Speak up if the speed does not add up to the log's own distance, of which `left_out` is already accounted for."""
    first, last = np.flatnonzero(~np.isnan(meter.distance))[[0, -1]]
    own, counted = integrated[last] - integrated[first], meter.distance[last] - meter.distance[first]
    if abs(own + left_out - counted) <= meter.tolerance * max(own, counted) + 1.5 * meter.resolution + 20:
        return
    text = f"the speed adds up to {own / 1e3:.4g} km, but {meter.name} {counted / 1e3:.4g} km"
    units, used = QUANTITIES["speed"].units, columns.used["speed"].unit or "m/s"
    fitting = [unit for unit, size in units.items() if abs(own * size / units[used] - counted) < 0.04 * counted]
    hint = (
        f"with speed_unit={fitting[0]} they agree"
        if fitting
        else "check the columns of the speed and the time, and their units"
    )
    columns.warn(f"{text}; {hint}")
