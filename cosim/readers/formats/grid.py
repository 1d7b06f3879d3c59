"""Finding a table among rows of text with titles, units and notes around it."""

import re
from array import array
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import TypeAlias

from evcosim.readers.files import MAX_CELLS, MAX_ROWS, check_size
from evcosim.readers.options import ReadOptions
from evcosim.readers.tables.cells import looks_numeric, unit_behind
from evcosim.readers.tables.clocks import is_date
from evcosim.readers.tables.headings import is_known, is_unit, read_heading
from evcosim.readers.tables.table import BLANKS, Table, TextRows, shorten

Row: TypeAlias = tuple[int, Sequence[str]]
"""The number of a line, and its cells."""

HEAD_ROWS = 500  # how far down the headings may be
COMMENT_MARKS = ("#", "%", "//")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|summa|average|mean|max(imum)?|min(imum)?|count)\b", re.IGNORECASE)


def is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith(COMMENT_MARKS) and not cells[0].startswith(("#N/A", "#DIV", "#VALUE", "#REF", "#NUM"))


def is_data(cells: Sequence[str]) -> bool:
    if is_comment(cells):
        return False
    numbers = sum(map(looks_numeric, cells)) + is_date(cells[0])
    return numbers >= 2 or (numbers == 1 and looks_numeric(cells[0]) and any(map(unit_behind, cells[1:50])))


def stripped(cells: Iterable[str]) -> list[str]:
    return [cell.strip(BLANKS) for cell in cells]


def find_table(path: Path, rows: Iterable[Row], options: ReadOptions, *, format: str, part: str = "") -> Table | None:
    """The table among rows that are not empty, or None if no row has two numbers."""
    rows = iter(rows)
    top = [(number, stripped(cells)) for number, cells in islice(rows, HEAD_ROWS)]
    if len(top) < HEAD_ROWS and (transposed := _transposed(path, top)):
        table = find_table(path, transposed, options, format=format, part=part)
        if table:
            table.row_word = "column"
        return table
    head = [list(cells) for _, cells in top]
    first = next((index for index, cells in enumerate(head) if is_data(cells)), None)
    if first is None:
        return None
    width = max(sum(map(bool, cells)) for cells in head[first : first + 20] if is_data(cells))
    heading_row, headings = _find_headings(head, first, width, options)
    start, units = (first, []) if heading_row is None else _skip_units(head, heading_row + 1)
    table = Table(path, format, headings, [], part, units)
    fill(table, chain(top[start:], rows), [] if heading_row is None else head[heading_row:start])
    return table if table.row_numbers else None


def _transposed(path: Path, rows: list[tuple[int, list[str]]]) -> list[Row]:
    """The columns as rows, if each signal runs along a row that begins with its name."""
    data = [cells for _, cells in rows if is_data(cells)]
    names = [cells[0] for cells in data]
    if len(data) < 2 or len(set(names)) < len(names) or any(looks_numeric(name) or not name for name in names):
        return []
    if all(read_heading(name, axis) is None for name in names for axis in ("time", "distance")):
        return []
    check_size(str(path), max(map(len, data)), len(data))
    columns = ([cells[index] if index < len(cells) else "" for cells in data] for index in range(max(map(len, data))))
    return [(number, cells) for number, cells in enumerate(columns, 1) if any(cells)]


def _find_headings(head: list[list[str]], first: int, width: int, options: ReadOptions) -> tuple[int | None, list[str]]:
    """The row with the most headings that we know or were told; else the last full row of text above the numbers."""
    told = {value.casefold() for value in options.model_dump().values() if isinstance(value, str)}
    best: tuple[int, bool, bool, int] = (-1, False, False, 0)
    found: tuple[int | None, list[str]] = (None, [])
    for index, cells in enumerate(head):
        if any(map(looks_numeric, cells)):
            continue
        headings = _split_headings(cells, width)
        known = sum(heading.casefold() in told or is_known(heading) for heading in headings[:200] if heading)
        full = sum(map(bool, headings)) >= 2
        if not full or (index > first and known < 2):  # notes above the headings may hold numbers
            continue
        units = 2 * sum(map(is_unit, headings[:200])) > sum(map(bool, headings[:200]))
        if units and found[0] == index - 1 and (best[0] > 0 or "s" in headings):  # a units row, not `seconds, mph`
            continue
        rank = (known, not units, not is_comment(cells), index)
        if rank > best and headings != found[1] and not (index > first and best[0] >= 2):
            best, found = rank, (index, headings)
    return found


def _split_headings(cells: list[str], width: int) -> list[str]:
    """Headings that are not parted as the numbers are, like `Time, secs Speed, mph`, end at their units."""
    if is_comment(cells):
        first = cells[0].lstrip("#%/ ")
        cells = [first, *cells[1:]] if first or len(cells) == width else cells[1:]
    filled = [cell for cell in cells if cell]
    if not filled or len(filled) == width or sum(map(is_known, filled[:200])) == len(filled):
        return cells
    if len(first_parts := _split_after_units(filled[0])) + len(filled) - 1 == width:
        return first_parts + filled[1:]
    parts = _split_after_units(" ".join(filled))
    return parts if len(parts) == width and any(map(is_unit, filled[1:])) else cells


def _split_after_units(text: str) -> list[str]:
    parts = [""]
    for word in text.split()[:200]:
        parts[-1] = f"{parts[-1]} {word}".strip()
        if is_unit(word) and " " in parts[-1]:
            parts.append("")
    return parts if parts[-1] else parts[:-1]


def _skip_units(head: list[list[str]], start: int) -> tuple[int, list[str]]:
    """Where the data begin below the headings, and the units row if one is in between."""
    units: list[str] = []
    while start < len(head):
        cells = head[start]
        has_units = any(is_unit(cell) for cell in cells if cell != "1" and cell != "-")
        numeric = any(looks_numeric(cell) and not (cell == "1" and has_units) for cell in cells)
        if not is_comment(cells) and (numeric or is_date(cells[0])):
            break
        if has_units and not units and len(cells) > 1:
            units = [cell.lstrip("# ") for cell in cells]
            units = [unit[1:-1].strip() if unit[:1] + unit[-1:] in ("[]", "()") else unit for unit in units]
        start += 1
    return start, units


def fill(table: Table, rows: Iterable[Row], header: list[list[str]]) -> None:
    """Give a table its rows of data, without comments, repeated headings, and the totals or notes below them."""
    beginnings = {cells[0] for cells in header}
    body, numbers, width = TextRows(), array("L"), len(table.headings)
    for number, cells in rows:
        first = cells[0].strip(BLANKS)
        if is_comment([first]) or (first in beginnings and stripped(cells) in header):
            continue
        body.append(cells)
        numbers.append(number)
        if len(cells) > width or len(numbers) > MAX_ROWS or len(numbers) * width > MAX_CELLS:
            width = max(width, len(cells))
            check_size(table.origin, len(numbers), width)
    while numbers and _is_footer(body.last()):
        table.notes.append(f"left out '{shorten(' '.join(body.pop()).strip())}' below the data")
        numbers.pop()
        del table.notes[3:]
    table.headings += [""] * (width - len(table.headings))
    table.units += [""] * (width - len(table.units))
    table.columns, table.row_numbers = body.columns(width), numbers


def _is_footer(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if _SUMMARY.match(filled[0]):
        return True
    if not any(map(looks_numeric, filled)):
        return not filled[0][0].isdigit()  # a row of data that was cut short or damaged is an error
    return not is_data(cells) and not any(map(str.isdigit, filled[0]))
