"""CSV and other text with columns."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from evcosim.fmus.errors import InputError
from evcosim.readers.files import MAX_CELLS, check_size
from evcosim.readers.formats.grid import HEAD_ROWS, Row, find_table, is_comment, is_data, stripped
from evcosim.readers.options import ReadOptions
from evcosim.readers.tables.cells import is_missing, looks_numeric
from evcosim.readers.tables.clocks import is_clock
from evcosim.readers.tables.table import BLANKS, Table

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


def read_delimited(path: Path, lines: Iterator[str], options: ReadOptions) -> Table:
    head = list(islice(lines, HEAD_ROWS + 100))
    if len(head) < HEAD_ROWS and not any(line.strip() for line in head):
        raise InputError(f"{path}: is empty")
    separator = find_separator(head)
    rows = split_rows(path, chain(head, lines), separator)
    table = find_table(path, rows, options, format=f"text with {SEPARATORS[separator]}")
    if table is None:
        raise InputError(f"{path}: has no rows with two or more numbers, such as a time and a speed")
    table.separator = separator
    if table.row_word == "row":
        table.row_word = "line"
    _refuse_surplus_cells(table)
    return table


def split_rows(path: Path, text: Iterable[str], separator: str) -> Iterator[Row]:
    """The rows that are not empty."""
    lines = _Lines(text, separator)
    cells_so_far = 0
    try:
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            cells_so_far += len(cells) or 1
            if cells_so_far > MAX_CELLS:
                check_size(str(path), MAX_CELLS // 100 + 1, 100)
            if cells and (cells[0].strip(BLANKS) or "".join(cells).strip(BLANKS)):
                yield lines.number, cells
    except csv.Error as error:
        cause = "a quotation mark is not closed" if lines.open_since else "cannot be split into cells"
        raise InputError(f"{path}, line {lines.open_since or lines.number}: {cause} ({error})") from None
    if lines.open_since:
        raise InputError(f"{path}, line {lines.open_since}: a quotation mark is not closed")


class _Lines:
    """The lines of a text. It notes a quoted cell that never ends, which would swallow the rest of the file."""

    def __init__(self, lines: Iterable[str], separator: str) -> None:
        self.lines, self.separator = lines, separator
        self.number = 0
        self.open_since = 0
        self.opens = re.compile(rf'(?:^|{re.escape(separator)}) ?"(?:[^"]|"")*+$')

    def __iter__(self) -> Iterator[str]:
        for line in self.lines:
            self.number += 1
            if '"' in line and line.count('"') % 2:
                self.open_since = 0 if self.open_since or not self.opens.search(line) else self.number
            yield line.replace("\t", " ").strip() if self.separator == " " else line + "\n"


def find_separator(head: list[str]) -> str:
    """The one that yields the most rows of numbers, and then the fewest cells in them that are not numbers."""
    if declared := re.match(r'"?sep=([\t;|,])', head[0], re.IGNORECASE):
        return declared[1]
    head = [line[:2000].strip(" ") for line in head]

    def score(separator: str) -> tuple[int, int]:
        rows = [
            stripped(next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])[:50]) for line in head
        ]
        data = [cells for cells in rows if cells and not is_comment(cells) and is_data(cells)]
        return len(data), -sum(not (looks_numeric(cell) or is_missing(cell)) for cells in data for cell in cells)

    scores = {mark: score(mark) for mark in SEPARATORS if any(mark in line for line in head)}
    cells = (cell.strip(' "') for line in head[-20:] for cell in re.split("[\t;|,]", line)[:50])
    if any(
        " " in cell and is_clock(cell) for cell in cells
    ):  # the day and the year of `3 Mar 2025 8:00` are no columns
        scores.pop(" ", None)
    return max(scores, key=scores.__getitem__, default=" ")


def _refuse_surplus_cells(table: Table) -> None:
    """A decimal comma in a file with commas, or a thousands space in one with spaces, would shift the columns."""
    named = max((column + 1 for column, heading in enumerate(table.headings) if heading), default=len(table.headings))
    if table.separator not in ", ":
        return
    for column in range(named, len(table.headings)):
        for row, cell in enumerate(table.columns[column]):
            if cell and looks_numeric(str(cell)):
                raise InputError(
                    f"{table.place(row)}: has more numbers than the {named} headings; if a number holds one of the "
                    f"{SEPARATORS[table.separator]} that part the columns, save the file with semicolons instead"
                )
