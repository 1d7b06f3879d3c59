"""From a file or an inline table to a checked map."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from evcosim.fmus.errors import InputError, unknown
from evcosim.plants.maps import AXIS_UNITS, Map
from evcosim.plants.profiles import Array
from evcosim.readers.files import decode, file_stamp, locate, read_bytes, split_lines
from evcosim.readers.formats.delimited import find_separator, split_rows
from evcosim.readers.formats.grid import Row, stripped
from evcosim.readers.formats.mat_levels import read_variables
from evcosim.readers.formats.refusals import refuse_by_signature
from evcosim.readers.formats.workbook import sheet_rows
from evcosim.readers.maps.axes import PAIRS, Label, converted_axis, converted_values, corner_labels, stated_kind
from evcosim.readers.maps.layouts import (
    MAX_POINTS,
    Grid,
    RawMap,
    Sheet,
    find_grids,
    read_columns,
    read_grid,
    refuse_broken_header,
)
from evcosim.readers.maps.matlab import named_array, numeric_arrays, read_arrays
from evcosim.readers.maps.source import OPTIONS, NotAMapError, Source
from evcosim.readers.options import split_options
from evcosim.readers.tables.cells import looks_numeric
from evcosim.readers.tables.headings import read_heading

_MAX_BYTES = 5_000_000
_MAX_ROWS = MAX_POINTS**2 + 100
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MapReading:
    map: Map
    unit: str | None
    """Of its values; None if it was neither asked for nor stated."""
    format: str
    notes: tuple[str, ...]


def read_map(
    source: str | Path | Sequence[Sequence[Any]],
    axes: tuple[str, str],
    unit: str,
    *,
    folder: Path | None = None,
    origin: str = "",
) -> Map:
    """Read a map, with its axes rising and in the order asked for.

    Args:
        source: A file, which `::` options may follow, or the rows of an inline table.
        axes: What its rows and columns are to stand for: two keys of `AXIS_UNITS`.
        unit: The unit to give the values in: `mOhm`, `A`, `%` or `1`. Values that state none are taken to be in it.
        folder: Where a relative path begins.
        origin: What messages begin with, such as the key of a vehicle file.
    """
    if isinstance(source, str | Path):
        name, options = split_options(str(source))
        try:
            path = locate(name, folder)
            reading = _read_file(path, file_stamp(path), tuple(options.items()), axes, unit)
        except InputError as error:
            raise InputError(f"{origin}: {error}" if origin else str(error)) from None
        origin = path.name
    else:
        inline = Source(origin or "the map")
        raw = _from_sheets(inline, [Sheet(inline, _inline_rows(inline, source), row_word="row")], axes)
        reading = _checked(inline, raw, axes, unit, "inline")
    for note in reading.notes:
        _tell_once(origin, note)
    return reading.map


def find_map(source: str, *, required: bool) -> MapReading | None:
    """The map in a file, whatever its axes. Unless it is `required`, None for a file that holds something else."""
    name, options = split_options(source)
    path = locate(name)
    required = required or bool({"rows", "columns", "table"} & set(options)) or len(set(AXIS_UNITS) & set(options)) > 1
    if not (required or (path.is_file() and set(options) <= set(OPTIONS) and _looks_like_map(path, options))):
        return None
    try:
        return _read_file(path, file_stamp(path), tuple(options.items()), None, None)
    except NotAMapError:
        if required:
            raise
        return None


@lru_cache(maxsize=256)
def _tell_once(origin: str, note: str) -> None:
    _log.info("%s: %s", origin, note)


def _looks_like_map(path: Path, options: dict[str, str]) -> bool:
    """A log has a time. A map has a grid that begins with breakpoints, or names two axes."""
    source = Source(str(path), path.name, options)
    try:
        content = _content(source, path, read_bytes(path, _MAX_BYTES))[1]
    except InputError:
        return False
    if isinstance(content, dict):
        return _names_two_axes([name.rpartition(".")[2] for name in content])
    for sheet in content:
        sheet.rows = sheet.rows[:30]
        if any(_names_two_axes(corner_labels(cells[0]) or cells) for _, cells in sheet.rows):
            return True
        try:
            grids = [grid for grid in find_grids(sheet) if _has_breakpoints(sheet, grid)]
        except InputError:
            continue
        if grids and not any(_is_abscissa(cell) for _, cells in sheet.rows for cell in cells):
            return True
    return False


def _has_breakpoints(sheet: Sheet, grid: Grid) -> bool:
    corner = sheet.cell(grid.header, grid.axis_column)
    return len(grid.body) > 1 and bool(not corner or Label(corner).axis or stated_kind([Label(corner)]))


def _is_abscissa(heading: str) -> bool:
    return Label(heading).axis is None and any(read_heading(heading, q) is not None for q in ("time", "distance"))


def _names_two_axes(headings: Sequence[str]) -> bool:
    axes = {Label(heading).axis for heading in headings[:50] if Label(heading).words}
    return any(axes - {None} == set(pair) for pair in PAIRS) and not any(map(_is_abscissa, headings[:50]))


@lru_cache(maxsize=32)  # a sweep asks for the same files in every run
def _read_file(
    path: Path,
    _stamp: tuple[int, int],
    options: tuple[tuple[str, str], ...],
    axes: tuple[str, str] | None,
    unit: str | None,
) -> MapReading:
    source = Source(str(path), path.name, dict(options))
    source.check_options()
    format, content = _content(source, path, read_bytes(path, _MAX_BYTES))
    raw = _from_arrays(source, content, axes) if isinstance(content, dict) else _from_sheets(source, content, axes)
    reading = _checked(source, raw, axes, unit, format)
    source.option("decimal")  # it changes nothing in a file of numbers
    source.refuse_unused_options()
    return reading


def _content(source: Source, path: Path, data: bytes) -> tuple[str, list[Sheet] | dict[str, Array]]:
    refuse_by_signature(path, data[:128])
    if data.startswith(b"PK\x03\x04"):
        sheets = dict(sheet_rows(path, data, wanted := source.option("sheet")))
        if wanted and wanted.casefold() not in map(str.casefold, sheets):
            raise source.error(unknown("sheet", wanted, sheets))
        return "xlsx", [Sheet(source, _limited(source, iter(rows)), name, "row") for name, rows in sheets.items()]
    if data.startswith((b"MATLAB 5.0", b"MATLAB 7.3")) or (path.suffix.lower() == ".mat" and 0 in data[:128]):
        return "MAT", dict(numeric_arrays(read_variables(path, data)))
    lines = list(split_lines(decode(data, str(path), source.option("encoding") or None), str(path))) or [""]
    separator = find_separator(lines[:500])
    rows = _limited(source, split_rows(path, lines, separator))
    if separator == " ":
        rows = [(number, _with_text_joined(cells)) for number, cells in rows]
    return "text", [Sheet(source, _with_corner(rows), decimal=None if separator == ";" else "point")]


def _limited(source: Source, rows: Iterator[Row]) -> list[Row]:
    kept: list[Row] = [(number, stripped(cells)) for number, cells in islice(rows, _MAX_ROWS + 1)]
    if len(kept) > _MAX_ROWS:
        raise source.error(f"it has more than {_MAX_ROWS:,} rows; a map has at most {MAX_POINTS} points on each axis")
    return kept


def _with_text_joined(cells: Sequence[str]) -> list[str]:
    """Where spaces part the cells, they also split the corner cell, and part a heading from its unit."""
    count = next((index for index, cell in enumerate(cells) if looks_numeric(cell)), 0)
    if count:
        return [" ".join(cells[:count]), *cells[count:]]
    return re.split(r" (?![\[(])", " ".join(cells))


def _with_corner(rows: list[Row]) -> list[Row]:
    """Some programs write no cell at all in the corner."""
    numeric = [index for index, (_, cells) in enumerate(rows[:500]) if len(cells) > 1 and looks_numeric(cells[0])]
    if len(numeric) > 2 and all(len(rows[index][1]) == len(rows[numeric[0]][1]) + 1 for index in numeric[1:]):
        number, cells = rows[numeric[0]]
        return [*rows[: numeric[0]], (number, ["", *cells]), *rows[numeric[0] + 1 :]]
    return rows


def _inline_rows(source: Source, rows: Any) -> list[Row]:
    def text(cell: Any) -> str:
        if isinstance(cell, bool) or not isinstance(cell, int | float | str):
            raise source.error(f"expected numbers, with text only as headings, not {cell!r}")
        return cell.strip() if isinstance(cell, str) else "" if math.isnan(cell) else f"{cell:.17e}"

    if not (isinstance(rows, list | tuple) and rows and all(isinstance(row, list | tuple) and row for row in rows)):
        raise source.error("expected a file's name in quotes, or a table as a list of rows")
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise source.error(
                f'has {len(row)} cells where the first has {len(rows[0])}; a hole is "-"', f"row {number}"
            )
    return _limited(source, ((number, [text(cell) for cell in row]) for number, row in enumerate(rows, 1)))


def _from_arrays(source: Source, arrays: dict[str, Array], wanted: tuple[str, str] | None) -> RawMap:
    """A matrix that stands alone holds its axes too, as a sheet does."""
    name = next(iter(arrays)) if len(arrays) == 1 else named_array(source, arrays, "variable")
    in_columns = any(source.options.get(axis, "").isdigit() for axis in AXIS_UNITS)
    told = all(array.ndim == 2 for array in arrays.values()) and {"rows", "columns"} & set(source.options)
    if name and arrays[name].ndim == 2 and (len(arrays) == 1 or in_columns or told):
        source.option("variable")
        rows = _inline_rows(source, arrays[name][: _MAX_ROWS + 1].tolist())
        return _from_sheets(source, [Sheet(source, rows, row_word="row")], wanted)
    return read_arrays(source, arrays, wanted)


def _from_sheets(source: Source, sheets: list[Sheet], wanted: tuple[str, str] | None) -> RawMap:
    told = bool({"rows", "columns"} & set(source.options))
    sheets = [sheet for sheet in sheets if sum(len(sheet.numeric_columns(i)) > 1 for i in range(len(sheet.rows))) > 1]
    if len(sheets) > 1:
        sheets = [
            s for s in sheets if any(_names_two_axes(cells) for _, cells in s.rows[:30]) or find_grids(s)
        ] or sheets
    if len(sheets) > 1:
        raise source.ambiguous("several sheets could hold the map", *(f"sheet={sheet.name}" for sheet in sheets[:8]))
    for sheet in sheets:
        grids = find_grids(sheet) or (find_grids(sheet, numeric_corner=True) if told else [])
        if grids:
            numbers = [str(number) for number in range(1, len(grids) + 1)]
            if (chosen := source.option("table") or ("1" if len(grids) == 1 else "")) not in numbers:
                places = ", ".join(sheet.place(grid.header) for grid in grids[:8])
                raise source.ambiguous(f"its maps begin at {places}", *(f"table={number}" for number in numbers[:8]))
            return read_grid(sheet, grids[int(chosen) - 1], wanted)
        refuse_broken_header(sheet)
        if raw := read_columns(sheet, wanted):
            return raw
    first, second = wanted or PAIRS[0]
    error = source.ambiguous(
        "it has neither a grid with the axes named in its corner, nor three columns with headings that name them",
        f"rows={first}",
        f"{first}=1,{second}=2,value=3",
        inline=f"begin a grid with the cell `{first} [{AXIS_UNITS[first]}] \\ {second} [{AXIS_UNITS[second]}]`",
    )
    raise NotAMapError(str(error))


def _checked(source: Source, raw: RawMap, wanted: tuple[str, str] | None, unit: str | None, format: str) -> MapReading:
    if np.isnan(raw.values).all():
        raise source.error("it has no values")
    unit = unit or stated_kind([Label(cell_unit=source.options.get("value_unit", "")), *raw.titles])
    values = converted_values(source, raw.titles, raw.values, unit) if unit else raw.values
    axes, points = raw.axes, []
    for dimension, (axis, label, stated) in enumerate(zip(axes, raw.labels, raw.points, strict=True)):
        each = converted_axis(source, axis, label, stated)
        steps = np.diff(each) * np.sign(each[-1] - each[0])
        if (steps <= 0).any():
            before, after = stated[int(np.argmax(steps <= 0)) :][:2]
            raise source.error(f"the axis {axis} must rise or fall throughout, but has {after:g} after {before:g}")
        points.append(np.sort(each))
        values = np.take(values, np.argsort(each), axis=dimension)
    if axes != (wanted or next(pair for pair in PAIRS if axes[0] in pair)):
        axes, points, values = (axes[1], axes[0]), points[::-1], values.T
    _interpolate_gaps(source, values, *points)
    table = tuple(tuple(math.nan if math.isnan(v) else float(f"{v:.14g}") for v in line) for line in values)
    return MapReading(
        Map(axes, tuple(points[0].tolist()), tuple(points[1].tolist()), table), unit, format, (*source.notes,)
    )


def _interpolate_gaps(source: Source, values: Array, rows: Array, columns: Array) -> None:
    """A blank between two values is inside the envelope, as at zero torque in a map of efficiency."""
    before = np.isnan(values).sum()
    for lines, points in ((values, columns), (values.T, rows)):
        for line in lines:
            if (known := ~np.isnan(line)).any():
                line[:] = np.interp(points, points[known], line[known], left=np.nan, right=np.nan)
    if count := before - np.isnan(values).sum():
        source.notes.append(f"interpolated {count} blank {'cell' if count == 1 else 'cells'} between values")
