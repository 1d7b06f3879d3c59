"""Tables with a row for each stretch of time or road, as regulations give their cycles."""

import re
from dataclasses import replace

import numpy as np

from evcosim.plants.profiles import Array
from evcosim.readers.interpretation.columns import Columns
from evcosim.readers.tables.headings import QUANTITIES, normalized, read_heading, split_brackets, unit_named
from evcosim.readers.tables.table import Cells

_EDGES = ("start begin initial init from von anfang", "end final finish to bis ende")
_RANGE = re.compile(r"([\d.,]{1,12}) ?(?:[-–→]|to) ?([\d.,]{1,12})")  # as regulations write a ramp: 0-15
_EXTENTS = {"time": "duration|dur|dauer|dt|deltat|durationtime", "distance": "length|len|lange|laenge"}


def expand_segments(columns: Columns) -> Columns:
    """Two rows for each segment, its start and its end, in the columns of the file. Any other table is left alone."""
    pairs = {quantity: _pair(columns, quantity) for quantity in ("time", "distance", "speed", "elevation")}
    for axis in ("time", "distance"):
        extent = _extent(columns, axis)
        if pairs[axis] or (extent is not None and (pairs["speed"] or _only_axis(columns, axis, extent))):
            return _expanded(columns, axis, extent, {name: pair for name, pair in pairs.items() if pair})
        if columns.has("time"):
            break
    return columns


def _pair(columns: Columns, quantity: str) -> tuple[int, int] | None:
    """The columns like `start_speed` and `Speed at end [km/h]`."""
    found: tuple[list[int], list[int]] = ([], [])
    for column, heading in enumerate(columns.table.headings[:200]):
        for side, words in zip(found, _EDGES, strict=True):
            rest, count = re.subn(f"(?:at)?(?:{words.replace(' ', '|')})", "", normalized(heading), count=1)
            fits = read_heading(rest, quantity) is not None and rest != "s"
            if count and (fits or (quantity in _EXTENTS and unit_named(rest, QUANTITIES[quantity].units))):
                side.append(column)
    plain = quantity in _EXTENTS and columns.has(quantity, surely=True) and getattr(columns.options, quantity) is None
    return (found[0][0], found[1][0]) if len(found[0]) == len(found[1]) == 1 and not plain else None


def _extent(columns: Columns, axis: str) -> int | None:
    for column, heading in enumerate(columns.table.headings[:200]):
        found = re.fullmatch(f"(?:segment|section|phase|step|leg)?(?:{_EXTENTS[axis]})(?:in)?(.*)", normalized(heading))
        if found and (not found[1] or unit_named(found[1], QUANTITIES[axis].units)):
            return column
    return None


def _only_axis(columns: Columns, axis: str, extent: int) -> bool:
    """A duration that keeps growing is more likely the time since the start."""
    if columns.has("time") or columns.has("distance"):
        return False
    lengths = columns.numbers(extent)
    return len(lengths) < 4 or not (np.diff(lengths) > 0).all() or axis == "distance"


def _expanded(columns: Columns, axis: str, extent: int | None, pairs: dict[str, tuple[int, int]]) -> Columns:
    table = columns.table
    count = len(table.columns[0])
    cells: list[Cells] = [
        np.repeat(each, 2) if isinstance(each, np.ndarray) else [cell for cell in each for _ in range(2)]
        for each in table.columns
    ]
    headings, units = list(table.headings), list(table.units or [""] * len(cells))
    notes = [*table.notes, f"read each of the {count} rows as a segment"]
    update: dict[str, int] = {}
    for quantity, (first, last) in pairs.items():
        unit = columns.unit(quantity, first) or columns.unit(quantity, last)
        if len({unit, columns.unit(quantity, last)} - {None}) > 1:
            raise columns.error(f"{table.label(first)} and {table.label(last)} have different units")
        both = zip(table.columns[first], table.columns[last], strict=True)
        joined = [cell for row in both for cell in row]
        cells[first] = np.array(joined) if isinstance(table.columns[first], np.ndarray) else joined
        units[first], update[quantity] = unit or "", first + 1
    if extent is not None and axis not in pairs:
        ends = np.cumsum(_lengths(columns, extent))
        cells[extent], update[axis] = np.column_stack([np.append(0, ends[:-1]), ends]).ravel(), extent + 1
        glued = re.search(f"(?:{_EXTENTS[axis]})(?:in)?(.*)", normalized(split_brackets(headings[extent])[0]))
        units[extent] = columns.unit(axis, extent) or (glued[1] if glued else "")
        if axis == "time" and not units[extent]:
            units[extent] = "s"
            notes.append("took the durations, which have no unit, as seconds; the option time_unit changes that")
    ranges = [column for column in range(len(cells)) if any(map(_RANGE.fullmatch, columns.filled(column)))]
    for column in ranges:
        found = [(cell, _RANGE.fullmatch(str(cell))) for cell in table.columns[column]]
        cells[column] = [str(end) for cell, match in found for end in (match.groups() if match else (cell, cell))]
    if axis == "time" and "speed" not in pairs and not ranges:
        notes.append("each value holds for the whole of its segment")
    for quantity in ("stop", "charger_power"):  # these happen once, where the segment begins
        for column in columns.candidates(quantity):
            blank = np.nan if isinstance(cells[column], np.ndarray) else ""
            cells[column][1::2] = [blank] * count  # type: ignore[index]
    numbers = np.repeat(table.row_numbers or np.arange(1, count + 1), 2).tolist()
    hidden = (
        table.hidden
        | {last for _, last in pairs.values()}
        | ({extent} if axis in pairs and extent is not None else set())
    )
    expanded = replace(
        table, columns=cells, units=units, row_numbers=numbers, notes=notes, nature="exact", hidden=hidden
    )
    return Columns(expanded, columns.options.model_copy(update=update), columns.given)


def _lengths(columns: Columns, extent: int) -> Array:
    lengths = columns.numbers(extent)
    if not (lengths >= 0).all():
        cause = f"the segment needs a number from 0 up in {columns.table.label(extent)}"
        raise columns.error(cause, row=np.argmin(lengths >= 0))
    return lengths
