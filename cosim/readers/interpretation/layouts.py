"""Tables that are laid out otherwise than with a row for each sample and a column for each signal."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from evcosim.readers.files import check_size
from evcosim.readers.interpretation.columns import Columns
from evcosim.readers.interpretation.segments import expand_segments
from evcosim.readers.options import ReadOptions
from evcosim.readers.tables.cells import looks_numeric
from evcosim.readers.tables.clocks import CellError, is_clock, is_date, to_seconds
from evcosim.readers.tables.headings import QUANTITIES, normalized, split_brackets
from evcosim.readers.tables.table import LazyColumns, Loader, Table, shorten

_VALUE = re.compile("(signal|physical|phys|sensor)?(value|val|reading|wert|messwert|valeur|valor|state)")
_NAME = re.compile(
    "(pid|signal|channel|parameter|variable|sensor|metric|field|entity|tag|key|kanal|quantity)(name|id)?|name"
)
_UNIT = re.compile("units?|einheit|uom|unitofmeasurement")


def arranged(table: Table, options: ReadOptions) -> Columns:
    """The columns of a table, after turning it into the usual layout."""
    columns = Columns(table, options)
    if table.nature != "plain" or not table.row_numbers:
        return expand_segments(columns) if table.nature == "plain" else columns
    return expand_segments(_by_signal(_with_dates(columns)))


def _with_dates(columns: Columns) -> Columns:
    """A column of dates joins the one with the times of day."""
    table = columns.table
    firsts = [next(iter(columns.filled(column)), "") for column in range(min(len(table.headings), 200))]
    dates = [column for column, cell in enumerate(firsts) if is_date(cell)]
    clocks = [column for column, cell in enumerate(firsts) if is_clock(cell) and re.match(r"\d\d?:", cell)]
    if len(dates) != 1 or len(clocks) != 1:
        return columns
    day, joined = "", []
    for date, clock in zip(table.columns[dates[0]], table.columns[clocks[0]], strict=True):
        day = date or day
        joined.append(f"{day} {clock}" if day and clock[:1].isdigit() else clock)
    options = columns.options
    if options.dates is None and (order := _order_of_dates(joined)):
        options = options.model_copy(update={"dates": order})
    cells = [joined if column == clocks[0] else each for column, each in enumerate(table.columns)]
    return Columns(replace(table, columns=cells, hidden=frozenset(dates)), options, columns.given)


def _order_of_dates(stamps: list[str]) -> str | None:
    """A log that runs over midnight shows which part of its date is the day."""
    faults = {}
    for order in ("day-first", "month-first"):
        with suppress(CellError):
            seconds = to_seconds(stamps, None, order)
            steps = np.diff(seconds[~np.isnan(seconds)])
            faults[order] = np.isnan(seconds).sum(), (np.abs(steps) > 86_400).any()
    best = min(faults, key=faults.__getitem__, default=None)
    return best if best and not faults[best][1] else None


def _by_signal(columns: Columns) -> Columns:
    """Rows of a time, a signal's name and its value: each signal gets a column, after those of the file."""
    table = columns.table
    words = [normalized(split_brackets(heading)[0]) for heading in table.headings]
    value = next((column for column, word in enumerate(words) if _VALUE.fullmatch(word)), None)
    unit = next((column for column, word in enumerate(words) if _UNIT.fullmatch(word)), None)
    if value is None or (name := _column_of_names(columns, words, (value, unit))) is None:
        return columns
    numbers: dict[tuple[str, str], int] = {}
    units = table.columns[unit] if unit is not None else [""] * len(table.columns[name])
    pairs = zip((" ".join(str(cell).split()) for cell in table.columns[name]), units, strict=True)
    owners = np.fromiter((numbers.setdefault(pair, len(numbers)) for pair in pairs), np.intp)
    check_size(table.origin, 1, len(numbers))
    width, shared = len(words), columns.row_unit(value) or split_brackets(table.headings[value])[1]
    hidden = table.hidden | {name, value, name if unit is None else unit}
    loaders: list[Loader] = [partial(table.columns.__getitem__, column) for column in range(width)]
    loaders += [partial(_cells_of, table, value, owners, number) for number in numbers.values()]
    turned = replace(
        table,
        headings=[
            *("" if i in hidden else each for i, each in enumerate(table.headings)),
            *(shorten(n) for n, _ in numbers),
        ],
        units=[*table.units, *(own or shared for _, own in numbers)],
        columns=LazyColumns(loaders),
        notes=[*table.notes, f"each row holds one of {len(numbers)} signals, named in {table.label(name)}"],
        nature="signals",
        by_name=True,
        hidden=hidden,
        main_signal=width if len(numbers) == 1 else None,
    )
    # The column of values mixes all signals. An option that names it means the one signal that fits.
    mixed = (str(value + 1), table.headings[value].casefold(), words[value])
    named = [each for each in (*QUANTITIES, "value") if str(getattr(columns.options, each)).casefold() in mixed]
    options = columns.options.model_copy(update=dict.fromkeys(named, width + 1 if len(numbers) == 1 else None))
    return Columns(turned, options, columns.given)


def _column_of_names(columns: Columns, words: list[str], others: tuple[int | None, ...]) -> int | None:
    """Text that is headed as a signal's name, or that takes turns as names do and the phases of a test do not."""
    if not columns.has("time"):
        return None
    alternating = []
    for column, word in enumerate(words[:50]):
        cells = [] if column in others or column in columns.table.hidden else columns.filled(column)
        if cells and not any(map(looks_numeric, cells[:20])):
            if _NAME.fullmatch(word):
                return column
            changes = sum(map(str.__ne__, cells, cells[1:]))
            if 2 * changes >= len(cells) >= 2 * len(set(cells)):
                alternating.append(column)
    return next(iter(alternating), None)


def _cells_of(table: Table, column: int, owners: NDArray[np.intp], number: int) -> list[str]:
    own = (owners == number).tolist()
    return [cell if is_own else "" for cell, is_own in zip(table.columns[column], own, strict=True)]
