"""What a battery cycler's own columns say about its current: the state, the steps, and the counters of charge."""

import re

import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.fmus.units import parse_unit
from evcosim.plants.profiles import Array
from evcosim.readers.interpretation.channels import EDGE, Trace, converts, moment, name_and_unit
from evcosim.readers.interpretation.columns import CLOCK, Columns, UsedColumn
from evcosim.readers.tables.clocks import CellError, is_clock, to_seconds
from evcosim.readers.tables.headings import QUANTITIES, normalized, split_brackets, unit_named

_STATE = re.compile("(step|work|test)?(state|status|mode|md|command|type|name)")
_MODE = "(?:cc|cv|cp|cr|constantcurrent|constantvoltage)*"
_DISCHARGING = re.compile(f"{_MODE}(d|dch|dchg|dischg|dis|discharge|discharging|entladen){_MODE}")
_CHARGING = re.compile(f"{_MODE}(c|ch|cha|chg|charge|charging|laden){_MODE}")
_STEP = re.compile("step(index|number|no|id|count)?|ns")
_STEP_TIME = re.compile("(?:steptime|step(?=s|min)|tstep|relativetime|timeinstep|timestep)(?:per)?(.*)")
_COUNTER = re.compile(
    "(cumulative|accumulated|net)?(q|ah)?(charged?|charging|chg|discharged?|discharging|dchg)?"
    "(capacity|cap|amphr|ah|qqo)?"
)
_SLOWER = 3.0  # times the interval before
_TOLERANCE = 0.02


def directions(columns: Columns) -> Array | None:
    """For each row, 1 where a column of states says discharge, -1 where it says charge, and else 0."""
    column = columns.find("state") if columns.option("state") else None
    headed = [each for each in columns.free() if _STATE.fullmatch(normalized(columns.table.headings[each]))]
    for each in headed if columns.option("state") is None else [] if column is None else [column]:
        if isinstance(cells := columns.table.columns[each], np.ndarray):
            continue
        words = {cell: normalized(cell) for cell in set(cells)}
        signs = {
            cell: 1.0 if _DISCHARGING.fullmatch(word) else -1.0 if _CHARGING.fullmatch(word) else 0.0
            for cell, word in words.items()
        }
        if any(signs.values()) and not {"p", "n"} & set(words.values()):  # a gear lever has a D too
            columns.record("state", each, None)
            return np.array([signs[cell] for cell in cells])
    if column is not None:
        raise columns.error(f"{columns.table.label(column)} has no state such as C, D, Charge or Discharge")
    return None


def signed(flow: Array, states: Array) -> Array | None:
    """A flow whose sign does not follow the states, with their sign. None if it follows them, either way round."""
    sums = [np.nansum(flow[states == sign]) for sign in (1, -1)]
    one_sign = min(np.nanmax(flow), -np.nanmin(flow)) <= _TOLERANCE * np.nanmax(np.abs(flow))
    if not one_sign or sums[0] * sums[1] < 0:
        return None
    return np.where(states == 0, flow, states * np.abs(flow))


def step_starts(columns: Columns, stamps: Array, states: Array | None) -> Array | None:
    """When each step of the test began, as `stamps` count. None if the file does not show its steps."""
    rows = np.argsort(stamps, kind="stable")[: np.count_nonzero(~np.isnan(stamps))]
    time = stamps[rows]
    if (elapsed := _step_time(columns)) is not None:
        starts = time - elapsed[rows]
        slack = np.minimum(0.1 * np.diff(time), 1.0)
        begins = (np.diff(starts) > slack) & (starts[1:] >= time[:-1] - slack) & (np.diff(time) > 0)
        return np.clip(starts[1:], time[:-1], time[1:])[begins]
    marks = [] if states is None else [states]
    for column in columns.free():
        if _STEP.fullmatch(normalized(columns.table.headings[column])):
            columns.record("step", column, None)
            marks.append(np.unique(list(columns.table.columns[column]), return_inverse=True)[1].astype(float))
            break
    if not marks:
        return None
    # A cycler writes a row as each step ends. If the next one comes much later, it is the new step's slower rate.
    intervals = np.diff(time)
    changed = np.any([np.diff(mark[rows]) != 0 for mark in marks], axis=0)
    return time[1:-1][changed[1:] & (intervals[1:] > _SLOWER * intervals[:-1])]


def _step_time(columns: Columns) -> Array | None:
    """The time since the step began: by its heading, or else a second clock that starts again now and then."""
    named, headings = columns.option("step_time"), columns.table.headings
    found = [each for each in columns.free() if _STEP_TIME.fullmatch(normalized(headings[each]))]
    others = [] if found or named else [each for each in columns.candidates("time") if each in columns.free()]
    for column in [columns.find("step_time")] if named else found[:1] or others:
        if column is None:
            continue
        match = _STEP_TIME.fullmatch(normalized(headings[column]))
        text = columns.row_unit(column) or split_brackets(headings[column])[1] or (match[1] if match else "")
        units = QUANTITIES["time"].units
        unit = unit_named(text, units) or columns.used["time"].unit or "s"
        try:
            if any(map(is_clock, columns.filled(column)[:3])):
                elapsed, unit = to_seconds(list(columns.table.columns[column]), unit, wraps=False), CLOCK
            else:
                elapsed = columns.numbers(column) * units.get(unit, 1.0)
        except (CellError, InputError):
            if named:
                raise columns.error(f"{columns.table.label(column)} is not a time in each row") from None
            continue
        if not others or ((np.diff(elapsed) < 0).any() and np.nanmin(elapsed) >= 0):
            columns.record("step_time", column, unit)
            return elapsed
    return None


def with_steps(flow: Trace, starts: Array) -> Trace:
    """The flow jumps as a step begins, where a straight line would run from one step's last row to the next's first."""
    after = np.searchsorted(flow.time, starts + EDGE / 2)
    inside = (after > 0) & (after < len(flow.time))
    after, first = np.unique(after[inside], return_index=True)
    earliest, latest = flow.time[after - 1], flow.time[after]
    roomy = (latest - earliest > 10 * EDGE) & (flow.values[after] != flow.values[after - 1])
    after, jumps = after[roomy], np.clip(starts[inside][first], earliest + EDGE, latest - 2 * EDGE)[roomy]
    places = np.repeat(after, 2)
    time = np.insert(flow.time, places, np.column_stack([jumps, jumps + EDGE]).ravel())
    return Trace(time, np.insert(flow.values, places, flow.values[np.column_stack([after - 1, after]).ravel()]))


def check_late_rows(columns: Columns, flow: Trace, name: str) -> None:
    """Without its steps, a log does not say when a rest or a load began that has its first row late."""
    intervals, ends = np.diff(flow.time), np.array([flow.values[:-1], flow.values[1:]])
    late = np.append(False, intervals[1:] > _SLOWER * np.maximum(intervals[:-1], 1.0)) & (ends == 0).any(axis=0)
    areas = np.abs(flow.areas())
    if areas[late].sum() > _TOLERANCE * areas.sum():
        when = flow.time[np.argmax(areas * late)]
        columns.warn(
            f"{100 * areas[late].sum() / areas.sum():.0f} % of the charge flows where the {name} goes to or from 0 "
            f"between rows that are far apart, as {moment(when)}. It is taken as a ramp; "
            "the option step_time=COLUMN tells when each step began"
        )


def check_counters(columns: Columns, time: Array, current: Trace, logged: np.ndarray) -> None:
    """Hold the charge against the file's own counters, which may have either sign, and start again at any step.

    `time` is that of each row, and `logged` tells the rows that the log's current leads up to.
    """
    named, faults = columns.option("counter"), []
    for column in [columns.find("counter")] if named else columns.free():
        if column is None:
            continue
        bare, stated = name_and_unit(columns, column)
        unit = stated or "Ah"
        headed = _COUNTER.fullmatch(bare) and (stated or re.search("cap|amphr|ah", bare))
        if not converts(unit, "Ah") and named:
            raise columns.error(f"{columns.table.label(column)} is in {unit}, and a counter is in Ah or mAh")
        if not (named or (headed and converts(unit, "Ah"))):
            continue
        try:
            counts = columns.numbers(column) * parse_unit(unit).factor
        except InputError:
            if named:
                raise
            continue
        rows = np.flatnonzero(~np.isnan(counts + time))
        rows = rows[np.argsort(time[rows], kind="stable")]
        changes = np.abs(np.diff(counts[rows]))
        if not changes.any():
            continue
        heading = columns.table.headings[column]
        columns.used[f"counter {column}"] = UsedColumn("counter", column + 1, heading, stated or "Ah (assumed)")
        counted = np.minimum(changes, np.abs(counts[rows][1:]))[logged[rows][1:]].sum()
        passed = np.diff(current.integral(time[rows]))[logged[rows][1:]]
        out, into = passed[passed > 0].sum(), -passed[passed < 0].sum()
        one_way, other_way = out + into, out + into
        if re.search("char|chg", bare):
            one_way, other_way = (out, into) if re.search("dischar|dchg", bare) else (into, out)
        slack = _TOLERANCE * counted + 2 * changes[changes > 0].min()
        if min(abs(one_way - counted), abs(out + into - counted)) > slack:
            swapped = abs(other_way - counted) < abs(one_way - counted) / 2
            faults.append(
                f"{columns.table.label(column)} counts {counted / 3600:.4g} Ah, but the current passes "
                f"{abs(one_way) / 3600:.4g} Ah; check "
                + ("the option positive" if swapped else "both units, and whether rows are missing where it changes")
            )
    for fault in faults[:1]:
        columns.warn(fault)
