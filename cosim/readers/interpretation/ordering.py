"""Putting a table's rows in order of time or distance."""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evcosim.plants.profiles import Array
from evcosim.readers.interpretation.blanks import filled, held, holds
from evcosim.readers.interpretation.columns import CLOCK, Columns
from evcosim.readers.interpretation.diagnostics import Rows, format_duration

MAX_DURATION = 366 * 86_400.0


@dataclass(frozen=True)
class Timeline:
    """The samples of one signal. Two at one time are a step."""

    rows: Rows
    time: Array
    """From 0."""
    values: Array
    stamps: Array
    """The time of every row of the table, as written."""
    start: float

    def beside(self, columns: Columns, quantity: str, values: Array) -> Array:
        """Another column at these samples."""
        own = values[self.rows]
        if not np.isnan(own).any():
            return own
        hold = holds(columns, quantity, values[np.argsort(self.stamps, kind="stable")])
        return np.where(np.isnan(own), filled(self.stamps, values, self.stamps[self.rows], hold), own)


def forwards(columns: Columns, axis: Array, rows: Rows, reason: str) -> Rows:
    """The rows, reversed if the axis runs backwards."""
    steps = np.diff(axis[rows][~np.isnan(axis[rows])])
    if np.count_nonzero(steps < 0) > 10 * np.count_nonzero(steps > 0):
        columns.notes.append(f"read the rows from the last to the first, since {reason}")
        return rows[::-1]
    return rows


def with_axis(columns: Columns, quantity: str, axis: Array, rows: Rows) -> Rows:
    """Of rows that hold values, those that have their time or distance too."""
    known = np.flatnonzero(~np.isnan(axis[rows]))
    if len(known) < 2:
        raise columns.error("has fewer than two rows of data")
    inner = rows[known[0] : known[-1] + 1]
    lacking = inner[np.isnan(axis[inner])]
    ends = len(rows) - len(inner)
    logged = quantity == "time" or columns.has("time")  # a logger's columns begin and end as their sensors do
    if columns.table.nature == "track" or (logged and ends and not len(lacking) and 2 * ends <= len(rows)):
        if len(known) < len(rows):
            columns.notes.append(f"left out {len(rows) - len(known):,} of {len(rows):,} rows, which have no {quantity}")
    elif len(known) < len(rows):
        remedy = f"fill them in, or name another column with the option {quantity}"
        lacking = rows[np.isnan(axis[rows])]
        columns.reject_rows(lacking, len(rows), f"the {quantity} is missing", f"without a {quantity}", remedy)
    return rows[known]


def rising(columns: Columns, quantity: str, axis: Array, rows: Rows) -> Rows:
    """The rows without those that are out of order: as few as can be, since one outlier may lie far ahead."""
    values = axis[rows]
    kept = values >= np.maximum.accumulate(values)
    if kept.all():
        return rows
    at = int(np.argmin(kept))
    if (longest := _longest_rise(values)).sum() > kept.sum():
        kept = longest
    before, after = values[at - 1 : at + 1] - (values[0] if quantity == "time" else 0)
    if quantity == "time":
        cause = f"the time does not increase: {after:g} s follows {before:g} s, counted from the start"
        remedy = "split the file if it holds several recordings, give the times in UTC if summer time ends, or sort it"
    else:
        cause = f"the distance falls from {before:g} m to {after:g} m; it must count from the start"
        remedy = "sort the rows, or head the column 'length' if it holds the length of each segment"
    columns.reject_rows(rows[~kept], len(rows), cause, "that are out of order", remedy)
    return rows[kept]


def _longest_rise(values: Array) -> NDArray[np.bool_]:
    """A mask of the longest subsequence that never falls, by patience sorting."""
    tails: list[float] = []
    lengths = []
    for value in values.tolist():
        lengths.append(length := bisect_right(tails, value))
        tails[length : length + 1] = [value]
    mask, wanted = np.zeros(len(values), bool), len(tails) - 1
    for index in reversed(range(len(values))):
        if lengths[index] == wanted:
            mask[index], wanted = True, wanted - 1
    return mask


def timeline(columns: Columns, stamps: Array, quantity: str, values: Array, *others: Array) -> Timeline:
    """The samples of `values`. Rows at one time count as the same row only if `others` agree too."""
    is_own = ~np.isnan(values) if columns.table.nature == "signals" else ~(np.isnan(values) & np.isnan(stamps))
    rows = forwards(columns, stamps, np.flatnonzero(is_own), "the newest comes first")
    values, timed = values.copy(), rows[~np.isnan(stamps[rows])]
    if holds(columns, quantity, values[rows]):
        values[rows] = held(values[rows])
    rows = rising(columns, "time", stamps, with_axis(columns, "time", stamps, rows[~np.isnan(values[rows])]))
    first = np.nanmin(stamps) if columns.table.nature == "signals" else stamps[timed[0]]
    start = (
        max(float(stamps[rows[0]] - first), 0.0) if timed[0] != rows[0] or columns.table.nature == "signals" else 0.0
    )
    label = columns.label(quantity)
    if start >= 1:
        effect = "its first value stands until then" if quantity == "value" else "the time counts from there"
        columns.notes.append(f"{label} begins {format_duration(start)} after the first row; {effect}")
    if np.isnan(values[timed[-1]]):
        columns.notes.append(
            f"{label} ends before the last row, at {columns.table.row_word} {_number(columns, rows[-1])}"
        )
    time = stamps[rows]
    time = np.round(time - time[0], 6 if abs(time[0]) > 1e6 else 9)  # without the start's rounding
    if time[-1] > MAX_DURATION:
        options = [] if columns.used["time"].unit == CLOCK or columns.table.nature == "track" else ["time_unit=UNIT"]
        raise columns.error(f"lasts {time[-1] / 86_400:.4g} days, and the limit is a year", *options)
    rows, time = _without_repeats(columns, quantity, rows, time, [each[rows] for each in (values, *others)])
    return Timeline(rows, time, values[rows], stamps, start)


def _number(columns: Columns, row: int) -> int:
    return columns.table.row_numbers[row] if columns.table.row_numbers else row + 1


def _without_repeats(
    columns: Columns, quantity: str, rows: Rows, time: Array, signals: list[Array]
) -> tuple[Rows, Array]:
    """Rows at one time are copies, samples within one tick of a coarse clock, or the two sides of a step."""
    if time[-1] == 0:
        raise columns.error("has fewer than two rows of data at different times")
    first = np.flatnonzero(np.diff(time, prepend=-1.0) > 0)
    if len(first) == len(time):
        return rows, time
    last = np.append(first[1:], len(time)) - 1
    if tick := _tick(columns, quantity, time, signals, first, last):
        columns.notes.append(
            f"spread {len(time) - len(first):,} rows with a repeated time over their {format_duration(tick)}"
        )
        return rows, _spread(time, first, last, tick)
    steps = np.any([_differ(each, first, last) for each in signals], axis=0)
    if columns.table.nature == "track" or quantity in ("distance", "latitude"):
        steps[:] = False
    kept = np.union1d(first[steps], last)
    if len(kept) < len(time) and columns.table.nature != "exact":
        columns.notes.append(f"skipped {len(time) - len(kept):,} rows whose time does not increase")
    if steps.any() and columns.table.nature != "exact":
        columns.notes.append(f"read two rows at one time as a step, at {np.count_nonzero(steps):,} of the times")
    return rows[kept], time[kept]


def _differ(values: Array, some: Rows, others: Rows) -> NDArray[np.bool_]:
    """By more than a simulator's two rows at an event, where nothing jumps."""
    values = np.nan_to_num(values)
    return np.abs(values[some] - values[others]) > 1e-7 * np.ptp(values)


def _tick(columns: Columns, quantity: str, time: Array, signals: list[Array], first: Rows, last: Rows) -> float:
    """The resolution of a clock that is coarser than the samples; 0 if it is not."""
    intervals, counts, values = np.diff(time[first]), last - first + 1, signals[0]
    tick = float(np.median(intervals))
    only_copies = not any(_differ(each, np.arange(len(time)), np.repeat(first, counts)).any() for each in signals)
    staircase = counts.max() == 2 and (values[last[:-1]] == values[first[1:]]).all()
    if columns.table.nature == "exact" or only_copies or staircase:
        return 0.0
    if tick == 60 and columns.used["time"].unit == CLOCK and counts.mean() > 1.5:  # spreadsheets drop the seconds
        return tick
    never_steps = quantity in ("distance", "latitude") or (quantity == "speed" and columns.used["time"].unit == CLOCK)
    return tick if tick <= 1.001 and (never_steps or np.mean(counts > 1) > 0.2) else 0.0


def _spread(time: Array, first: Rows, last: Rows, tick: float) -> Array:
    """Evenly. The log begins and ends within a tick, so those two keep the usual rate."""
    counts = last - first + 1
    places = counts.astype(float)
    usual = np.median(counts[1:-1]) if len(counts) > 2 else counts.max()
    places[[0, -1]] = np.maximum(places[[0, -1]], usual)
    spacing = np.minimum(np.diff(time[first], append=np.inf), tick) / places
    spread = time + (np.arange(len(time)) - np.repeat(first, counts)) * np.repeat(spacing, counts)
    spread[: counts[0]] += (places[0] - counts[0]) * spacing[0]
    return spread - spread[0]
