"""Tables against time that hold a recorded signal."""

from functools import partial

import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.fmus.units import conversion, parse_unit
from evcosim.plants.profiles import Array, Series
from evcosim.readers.interpretation.columns import CLOCK, Columns
from evcosim.readers.interpretation.diagnostics import format_duration
from evcosim.readers.interpretation.ordering import timeline
from evcosim.readers.interpretation.pauses import Pause, find_gaps, is_steady, with_pauses
from evcosim.readers.tables.headings import signal_unit, split_brackets

_FLOWS = ("W", "A", "N.m", "m/s", "rpm")  # what is zero in a parked car
_LONG = 600.0  # s


def to_series(columns: Columns) -> Series:
    stamps, (column, unit, values) = columns.gather(partial(columns.read, "time"), partial(_signal, columns))
    heading = columns.table.headings[column]
    name = (heading if columns.table.by_name else split_brackets(heading)[0]) or "series"
    hold = columns.options.interpolation == "hold"
    if hold:
        columns.options = columns.options.model_copy(
            update={"blanks": "hold", "pauses": columns.options.pauses or "driven"}
        )
    line = timeline(columns, stamps, "value", values)
    time, values = line.time, line.values
    if columns.table.nature != "exact" and columns.options.pauses != "driven":
        time, values = over_pauses(columns, time, values, unit)
    if hold:
        time, values = zero_order_hold(time, values)
    return Series(time, values, unit, name, line.start)


def zero_order_hold(time: Array, values: Array) -> tuple[Array, Array]:
    """Each value lasts up to the next sample, as in an ECU. Only the changes and the two ends stay."""
    last = np.append(np.diff(time) > 0, True)
    time, values = time[last], values[last]
    changes = np.flatnonzero(np.diff(values)) + 1
    corners, levels = np.append(time[0], np.repeat(time[changes], 2)), np.repeat(values[[0, *changes]], 2)
    return (np.append(corners, time[-1]), levels) if corners[-1] < time[-1] else (corners, levels[:-1])


def _signal(columns: Columns) -> tuple[int, str | None, Array]:
    column = columns.require("value") if columns.options.value is not None else _only_signal(columns)
    try:
        stated, heading = columns.stated_unit("value", column), columns.heading_for_unit(column)
        if stated == "-" and not columns.options.value_unit:  # a units row may mean by it that it has nothing to add
            stated = signal_unit(heading, "") or stated
        unit = signal_unit(heading, stated) or signal_unit("", columns.cell_unit(column))
    except InputError as error:
        raise columns.error(f"{columns.table.label(column)}: {error}", "value_unit=UNIT") from None
    columns.record("value", column, unit)
    return column, unit, columns.numbers(column)


def _only_signal(columns: Columns) -> int:
    if columns.table.main_signal is not None:
        return columns.table.main_signal
    times = [columns.used["time"].number - 1] if "time" in columns.used else columns.candidates("time")
    others = [column for column in columns.signals() if column not in times]
    if len(others) != 1:
        raise columns.missing("value", f"has {len(others)} signals")
    return others[0]


def over_pauses(columns: Columns, time: Array, values: Array, unit: str | None) -> tuple[Array, Array]:
    """Power and the like are zero while a logger is off. A temperature goes on, along a straight line."""
    gaps = find_gaps(time)
    told = columns.options.pauses == "parked"
    if not told:
        steady = is_steady(time, gaps)
        gaps = gaps[np.diff(time)[gaps] > _LONG] if steady or columns.used["time"].unit == CLOCK else gaps[:0]
    if not len(gaps):
        return time, values
    spans, before, after = np.diff(time)[gaps], values[gaps], values[gaps + 1]
    flows = unit is not None and any(conversion(parse_unit(unit), parse_unit(flow)) for flow in _FLOWS)
    holding = np.isclose(before, after, rtol=0.02) & (spans < 12 * _LONG)  # testers write seldom at a constant load
    off = ((spans > 100 * np.median(np.diff(time))) & ~holding & flows) | told
    idle = (before == 0) & (after == 0)  # nothing is assumed of these
    gaps, spans, off = gaps[~idle], spans[~idle], off[~idle]
    if off.any():
        (columns.notes.append if told else columns.warn)(
            f"the log pauses for {format_duration(spans[off].sum())}, in which the signal is taken as 0; "
            "with the option pauses=driven it follows a straight line"
        )
    if not off.all():
        columns.notes.append(
            f"has no rows for {format_duration(spans[~off].sum())}, in which the signal follows a straight line; "
            "with the option pauses=parked it is 0"
        )
    return with_pauses(time, values, [Pause(index) for index in gaps[off].tolist()])
