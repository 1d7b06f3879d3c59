"""Finding a map among rows of text: a grid under a row of breakpoints, or three columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from evcosim.plants.maps import AXIS_UNITS
from evcosim.plants.profiles import Array
from evcosim.readers.formats.grid import Row, is_comment
from evcosim.readers.maps.axes import Label, corner_labels, named_axis, paired
from evcosim.readers.maps.source import Source
from evcosim.readers.tables.cells import decimal_mark, is_missing, looks_numeric, to_numbers
from evcosim.readers.tables.clocks import CellError, is_clock
from evcosim.readers.tables.table import shorten

MAX_POINTS = 201
_CELL = re.compile(r"([^\d=]{0,20}[=@]\s*)?([+\-−]?[\d.,]*\d\.?(?:[eE][+\-−]?\d+)?)\s?([^\d\s.,+\-][^\d]{0,7})?")
_CELL_UNITS = re.compile(r"%|[°º]?[CF]|℃|deg ?[CF]|K|k?rpm|rad/s|N[. ·]?m|[muµ]?(Ω|Ω|[Oo]hm)|m?A|k?W|m?V")
_HOLES = ("x", "×", "/", "#div/0!", "#num!")


@dataclass
class RawMap:
    """As the file has it: in its order and its units."""

    axes: tuple[str, str]
    labels: tuple[Label, Label]
    points: tuple[Array, Array]
    values: Array
    titles: list[Label] = field(default_factory=list)
    """What may state the values' unit, the nearest first."""


@dataclass
class Sheet:
    source: Source
    rows: Sequence[Row]
    name: str = ""
    row_word: str = "line"
    decimal: str | None = "point"
    """The mark to assume where no cell shows which it is."""

    def place(self, index: int) -> str:
        return f"{f'sheet {self.name!r}, ' if self.name else ''}{self.row_word} {self.rows[index][0]}"

    def cell(self, index: int, column: int) -> str:
        cells = self.rows[index][1]
        return cells[column] if 0 <= column < len(cells) else ""

    def numeric_columns(self, index: int) -> list[int]:
        cells = self.rows[index][1]
        return [] if is_comment(cells) else [column for column, cell in enumerate(cells) if _split(cell)]

    def numbers(self, places: Sequence[tuple[int, int]], mark: str | None) -> tuple[Array, str]:
        """The cells at these (index, column), with NaN for holes, and the unit that they carry."""
        cells = [self.cell(*place) for place in places]
        parts = [_split(cell) or ("", "") for cell in cells]
        try:
            values = to_numbers([number for number, _ in parts], mark)
        except CellError as error:
            cause = f"'{cells[error.row]}' in {self.place(places[error.row][0])} {error.cause}"
            raise self.source.ambiguous(cause, *error.options) from None
        for (index, _), cell, value in zip(places, cells, values, strict=True):
            if not abs(value) < 1e12 and not is_missing(cell) and cell.lower() not in _HOLES:
                raise self.source.error(f"'{shorten(cell)}' is not a number that a map can hold", self.place(index))
        if len(units := sorted({unit for _, unit in parts if unit})) > 1:
            raise self.source.error(f"its cells mix the units {units[0]} and {units[1]}", self.place(places[0][0]))
        return values, "".join(units)

    def decimal_mark(self, indices: Sequence[int]) -> str | None:
        numbers = [part[0] for index in indices for cell in self.rows[index][1] if (part := _split(cell))]
        if not any("," in number for number in numbers) and self.decimal:
            return self.source.option("decimal") or self.decimal
        return self.source.option("decimal") or decimal_mark(numbers)

    def titles(self, above: int) -> list[Label]:
        """The text above a row, up to the previous table."""
        found: list[Label] = []
        for index in range(above - 1, -1, -1):
            if len(self.numeric_columns(index)) > 1:
                break
            found += [Label(cell.lstrip("#% ")) for cell in self.rows[index][1] if cell and not _split(cell)]
        return found


def _split(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell such as `25`, `-10 °C` or `T=25`."""
    if looks_numeric(cell) and not is_clock(cell):
        return cell.rstrip("% "), "%" if cell.endswith("%") else ""
    found = _CELL.fullmatch(cell[:60])
    if found and looks_numeric(found[2]) and (not found[3] or _CELL_UNITS.fullmatch(found[3])):
        return found[2], found[3] or ""
    return None


@dataclass(frozen=True)
class Grid:
    """Where a grid lies in a sheet."""

    header: int
    axis_column: int
    width: int
    body: tuple[int, ...]


def find_grids(sheet: Sheet, *, numeric_corner: bool = False) -> list[Grid]:
    """A grid's header has numbers that begin one column further right than those of the next row with any."""
    numeric = {index: columns for index in range(len(sheet.rows)) if (columns := sheet.numeric_columns(index))}
    indices, at = list(numeric), 0
    grids: list[Grid] = []
    while at + 1 < len(indices):
        header, first = numeric[indices[at]], numeric[indices[at + 1]][0]
        if numeric_corner and not grids and header[0] == first:
            header = header[1:]
        at += 1
        if len(header) < 2 or header[0] != first + 1:
            continue
        start = at
        while at < len(indices) and numeric[indices[at]][0] == first:
            at += 1
        width = next((count for count, column in enumerate(header) if column != header[0] + count), len(header))
        grids.append(Grid(indices[start - 1], first, width, tuple(indices[start:at])))
        if at < len(indices) and not _begins_grid(sheet, indices[at : at + 2], grids[-1]):
            _refuse_broken_row(sheet, indices[at], grids[-1])
    return grids


def _begins_grid(sheet: Sheet, indices: list[int], previous: Grid) -> bool:
    """Whether a row with numbers below a grid is the header of another, and not a row that lacks its breakpoint."""
    corner = sheet.cell(indices[0], previous.axis_column)
    apart = sheet.rows[indices[0]][0] > sheet.rows[previous.body[-1]][0] + 1
    return len(indices) == 2 and (apart or corner_labels(corner) is not None)


def _refuse_broken_row(sheet: Sheet, index: int, grid: Grid) -> None:
    if len(sheet.numeric_columns(index)) > 1:
        text = shorten(sheet.cell(index, grid.axis_column))
        if not re.match(r"(min|max|mean|average|total|sum)", text, re.IGNORECASE):
            cause = f"'{text}' is not a number" if text else "its first cell is empty"
            raise sheet.source.error(f"{cause}, where the rows' axis has its breakpoints", sheet.place(index))


def refuse_broken_header(sheet: Sheet) -> None:
    """Name the cell that keeps a row with a corner cell from being a header."""
    for index, (_, cells) in enumerate(sheet.rows[:500]):
        for column, cell in enumerate(cells[:5]):
            if (both := corner_labels(cell)) and all(Label(text).axis for text in both):
                for text in (text for text in cells[column + 1 :] if not _split(text)):
                    cause = f"'{shorten(text)}' is not a number" if text else "a cell is empty"
                    raise sheet.source.error(
                        f"{cause}, where the columns' axis has its breakpoints", sheet.place(index)
                    )


def read_grid(sheet: Sheet, grid: Grid, wanted: tuple[str, str] | None) -> RawMap:
    source, left = sheet.source, grid.axis_column
    columns = range(left + 1, left + 1 + grid.width)
    if sheet.numeric_columns(grid.header)[-1] > columns[-1]:
        refuse_broken_header(sheet)
    check_size(source, len(grid.body), grid.width)
    for index in (grid.header, *grid.body):
        if sheet.numeric_columns(index)[-1] > columns[-1]:
            raise source.error(
                f"has numbers beyond the {grid.width} breakpoints of the columns' axis; keep one map to a table, "
                "with a number above each column",
                sheet.place(index),
            )
    mark = sheet.decimal_mark((grid.header, *grid.body))
    down, down_unit = sheet.numbers([(index, left) for index in grid.body], mark)
    across, across_unit = sheet.numbers([(grid.header, column) for column in columns], mark)
    values, unit = sheet.numbers([(index, column) for index in grid.body for column in columns], mark)
    texts = _grid_labels(sheet, grid)
    labels = Label(texts[0], down_unit), Label(texts[1], across_unit)
    told = named_axis(source, "rows"), named_axis(source, "columns")
    axes = paired(source, told if any(told) else [label.axis for label in labels], wanted)
    if axes is None:
        first, second = wanted or ("soc", "temperature")
        raise source.ambiguous(
            "it does not say which axis runs down the rows",
            *(f"rows={axis}" for axis in wanted or AXIS_UNITS),
            inline=f"name both in the corner cell, rows first, as `{first} [{AXIS_UNITS[first]}] \\ {second} "
            f"[{AXIS_UNITS[second]}]`",
        )
    titles = [Label(cell_unit=unit), Label(sheet.cell(grid.header, left)), *sheet.titles(grid.header)]
    titles = [each for each in titles if each.text not in texts or not each.text]
    titles = [each for each in titles if not corner_labels(each.text) or not each.axis] + [Label(sheet.name)]
    return RawMap(axes, labels, (down, across), values.reshape(len(down), -1), titles)


def _grid_labels(sheet: Sheet, grid: Grid) -> tuple[str, str]:
    """From the corner cell, or else from the cells above the columns' axis and beside the rows'."""
    left, corner = grid.axis_column, sheet.cell(grid.header, grid.axis_column)
    if (both := corner_labels(corner)) and any(Label(text).axis for text in both):
        return both

    def first_axis(cells: Sequence[str]) -> str:
        return next((cell for cell in cells if Label(cell).axis and len(Label(cell).words) <= 3), "")

    above = sheet.rows[grid.header - 1][1] if grid.header else []
    across = first_axis(above[left + 1 :]) or first_axis([sheet.cell(grid.header, left + 1).rpartition("=")[0]])
    between = [sheet.cell(index, left) for index in range(grid.header + 1, grid.body[0])]
    down = first_axis([*between, *(sheet.cell(index, left - 1) for index in grid.body)])
    # A lone name in the corner may head its column or its row, so it counts only beside the other axis' name.
    carried = _split(sheet.cell(grid.header, left + 1)) or ("", "")
    if across or carried[1]:
        return down or first_axis([corner, *above[left : left + 1]]), across
    return down, first_axis([corner]) if down else ""


def check_size(source: Source, rows: int, columns: int) -> None:
    if not (2 <= rows <= MAX_POINTS and 2 <= columns <= MAX_POINTS):
        raise source.error(f"it has {rows:,} by {columns:,} points; a map has 2 to {MAX_POINTS} on each axis")


def read_columns(sheet: Sheet, wanted: tuple[str, str] | None) -> RawMap | None:
    """Rows of x, y and value. None if no two columns are named as axes."""
    source = sheet.source
    counts = {index: len(sheet.numeric_columns(index)) for index in range(len(sheet.rows))}
    body = [index for index, count in counts.items() if count > 1]
    if not body:
        return None
    width = max(len(sheet.rows[index][1]) for index in body)
    text_rows = [index for index in range(body[0]) if sum(map(bool, sheet.rows[index][1])) > 1][-2:]
    named = [
        index for index in text_rows if any(Label(cell).words and Label(cell).axis for cell in sheet.rows[index][1])
    ]
    heading_rows = [index for index in text_rows if index >= (named or text_rows[-1:])[0]]
    labels = []
    for column in range(width):
        name, *unit = [sheet.cell(index, column).lstrip("# ") for index in heading_rows] or [""]
        labels.append(Label(f"{name} [{unit[0].strip('[]()')}]" if unit and unit[0] else name))
    filled = sorted({column for index in body for column in sheet.numeric_columns(index)})
    if (chosen := choose_columns(source, {column: labels[column] for column in filled}, wanted)) is None:
        return None
    axes, columns = chosen
    mark = sheet.decimal_mark(body)
    found = [sheet.numbers([(index, column) for index in body], mark) for column in columns]
    x, y, values = (numbers for numbers, _ in found)
    if len(blank := np.flatnonzero(np.isnan(x + y))):
        raise source.error("lacks a breakpoint", sheet.place(body[blank[0]]))
    first, second, value = (Label(labels[c].text, unit) for c, (_, unit) in zip(columns, found, strict=True))
    titles = [value, *sheet.titles((heading_rows or body)[0]), Label(sheet.name)]
    return gridded(source, axes, (first, second), x, y, values, titles)


def choose_columns(
    source: Source, labels: dict[int, Label], wanted: tuple[str, str] | None
) -> tuple[tuple[str, str], tuple[int, int, int]] | None:
    """The two axes, and the columns of both and of the values."""

    def told(option: str) -> int | None:
        if not (text := source.option(option)):
            return None
        for column, label in labels.items():
            if text.casefold() in (str(column + 1), label.text.casefold(), label.text.casefold().partition(" [")[0]):
                return column
        raise source.error(f"{option}={shorten(text)} names no column with numbers")

    value = told("value")
    found = {axis: column for axis in AXIS_UNITS if (column := told(axis)) is not None}
    for column, label in labels.items():
        if label.words and label.axis and column not in (value, *found.values()):
            found.setdefault(label.axis, column)
    if wanted and set(wanted) <= set(found):
        found = {axis: found[axis] for axis in wanted}
    if len(found) != 2 or len(labels) < 3 or (axes := paired(source, [*found], wanted)) is None:
        return None
    others = [column for column in labels if column not in found.values()]
    if value is None and len(others) > 1:
        names = [shorten(labels[column].text) or str(column + 1) for column in others[:8]]
        raise source.ambiguous("several columns could be its values", *(f"value={name}" for name in names))
    first, second = found.values()
    return axes, (first, second, others[0] if value is None else value)


def gridded(
    source: Source,
    axes: tuple[str, str],
    labels: tuple[Label, Label],
    x: Array,
    y: Array,
    z: Array,
    titles: list[Label],
) -> RawMap:
    (rows, i), (columns, j) = (np.unique(each, return_inverse=True) for each in (x, y))
    if 4 * len(z) < len(rows) * len(columns) or max(len(rows), len(columns)) == len(z):
        raise source.error(
            f"its {len(z):,} points do not lie on a grid, but at {len(rows):,} values of {axes[0]} and "
            f"{len(columns):,} of {axes[1]}; round them to their set points, or interpolate them onto a grid"
        )
    check_size(source, len(rows), len(columns))
    values = np.full((len(rows), len(columns)), np.nan)
    values[i, j] = z
    if len(twice := np.flatnonzero((values[i, j] != z) & ~np.isnan(z))):
        raise source.error(f"it has two values at {axes[0]} {x[twice[0]]:g} and {axes[1]} {y[twice[0]]:g}")
    return RawMap(axes, labels, (rows, columns), values, titles)
