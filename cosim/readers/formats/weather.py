"""EnergyPlus weather files (EPW): eight lines about the place, then a row of fixed fields for each hour."""

import re
from collections.abc import Iterator
from datetime import date
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.plants.profiles import Array
from evcosim.readers.formats.delimited import split_rows
from evcosim.readers.formats.grid import fill
from evcosim.readers.tables.cells import decimal_mark, to_numbers, unreadable
from evcosim.readers.tables.clocks import DAY
from evcosim.readers.tables.table import LazyColumns, Table, shorten

# By field number: name, unit, and the value that stands for a missing one. Wh/m² in an hour is a mean W/m².
_FIELDS = {
    7: ("air_temperature", "degC", 99.9),
    8: ("dew_point", "degC", 99.9),
    9: ("relative_humidity", "%", 999),
    10: ("pressure", "Pa", 999_999),
    13: ("infrared_radiation", "W/m2", 9999),
    14: ("global_horizontal_radiation", "W/m2", 9999),
    15: ("direct_normal_radiation", "W/m2", 9999),
    16: ("diffuse_horizontal_radiation", "W/m2", 9999),
    21: ("wind_direction", "deg", 999),
    22: ("wind_speed", "m/s", 999),
}
_MONTH, _DAY_OF_MONTH, _HOUR, _AIR = 2, 3, 4, 7
_SOLAR = (14, 15, 16)  # means over the interval that ends at their row
_PERIODS = re.compile(r'^\W*data periods"? *([,;\t|])', re.IGNORECASE | re.MULTILINE)


def is_weather(start: str) -> bool:
    return bool(re.search(r'^\W*location"? *[,;\t|]', start, re.IGNORECASE | re.MULTILINE) and _PERIODS.search(start))


def read_weather(path: Path, lines: Iterator[str]) -> Table:
    head = list(islice(lines, 100))
    last, periods = next(((i, found) for i, line in enumerate(head) if (found := _PERIODS.match(line))), (0, None))
    text = Table(path, "EPW", [], [], row_word="line")
    if periods:  # the comments above may hold any quotation marks
        fill(text, split_rows(path, chain([""] * (last + 1), head[last + 1 :], lines), periods[1]), [])
    if len(text.headings) < _AIR or not text.row_numbers:
        raise InputError(f"{path}: is an EPW file without rows of weather below DATA PERIODS")
    time = _time(text)
    fields = [_FIELDS.get(number, ("", "", 0)) for number in range(1, len(text.headings) + 1)]
    middles = np.concatenate([time[:1], (time[1:] + time[:-1]) / 2, time[-1:]])
    numbers = list(text.row_numbers)

    def column(number: int) -> Array:
        """The file's rows, and then those of the solar radiation, at the middle of each interval."""
        values = _field(text, number)
        if number not in _SOLAR:
            return np.append(values, np.full(len(middles), np.nan))
        return np.concatenate([np.full(len(time), np.nan), [values[:2].mean()], values[1:], values[-1:]])

    loaders = [partial(column, number) for number in range(1, len(fields) + 1)]
    return Table(
        path,
        "EPW",
        [*(name for name, _, _ in fields), "time"],
        LazyColumns([*loaders, lambda: np.append(time, middles)]),
        units=[*(unit for _, unit, _ in fields), "s"],
        row_numbers=[*numbers, *numbers, numbers[-1]],
        row_word="line",
        notes=text.notes,
        nature="signals",
        by_name=True,
        aliases={"dry_bulb": _AIR - 1, "dry bulb temperature": _AIR - 1, "temperature": _AIR - 1},
        main_signal=_AIR - 1,
    )


def _field(text: Table, number: int) -> Array:
    cells = [str(cell) for cell in text.columns[number - 1]]
    values = to_numbers(cells, decimal_mark(cells) or "point")
    if bad := unreadable(cells, values):
        raise InputError(f"{text.place(bad[0])}: '{shorten(cells[bad[0]])}' in field {number} is not a number")
    return np.where(values >= _FIELDS[number][2], np.nan, values) if number in _FIELDS else values


def _time(text: Table) -> Array:
    """A typical year takes each month from another year, so the years say nothing. Rows of one hour share it."""
    stamps = np.array([_field(text, number) for number in (_MONTH, _DAY_OF_MONTH, _HOUR)]).T.tolist()
    year = 2000 if any(stamp[:2] == [2, 29] for stamp in stamps) else 2001
    hours = np.empty(len(stamps))
    for row, (month, day, hour) in enumerate(stamps):
        try:
            hours[row] = 24 * date(year, int(month), int(day)).toordinal() + range(25).index(hour)
        except (ValueError, OverflowError):
            raise InputError(f"{text.place(row)}: has no valid month, day and hour in fields 2 to 4") from None
    year_hours = 24 * (366 if year == 2000 else 365)
    hours[1:] += year_hours * np.cumsum(np.diff(hours) < -year_hours / 2)  # over New Year
    _, first, group, counts = np.unique(hours, return_index=True, return_inverse=True, return_counts=True)
    within = (np.arange(len(hours)) - first[group]) / counts[group] if np.median(counts) > 1 else 0.0
    month, day, hour = stamps[0]
    text.notes.append(f"time 0 is hour {hour:g} of {date(year, int(month), int(day)):%d %B}")
    return (hours - hours[0] + within) * DAY / 24
