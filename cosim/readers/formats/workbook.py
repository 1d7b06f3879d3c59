"""Excel workbooks (xlsx)."""

import io
import warnings
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from evcosim.fmus.errors import InputError
from evcosim.readers.files import check_size, check_unpacked
from evcosim.readers.formats.grid import Row, find_table
from evcosim.readers.options import ReadOptions
from evcosim.readers.tables.table import BLANKS, Table, shorten


def read_workbook(path: Path, data: bytes, options: ReadOptions) -> dict[str, Table]:
    """The table of each sheet that has one. Hidden sheets are read only when asked for."""
    sheets = sheet_rows(path, data, options.sheet)
    tables = {name: find_table(path, rows, options, format="xlsx", part=f"sheet '{name}'") for name, rows in sheets}
    if not any(tables.values()):
        raise InputError(f"{path}: no sheet has rows of numbers; formulas need to have been calculated and saved")
    return {name: table for name, table in tables.items() if table}


def sheet_rows(path: Path, data: bytes, wanted: str | None) -> list[tuple[str, list[Row]]]:
    """The name and the rows of the wanted sheet, or else of each visible one."""
    try:
        return _sheets(path, data, wanted)
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl raise all kinds for a damaged file
        raise InputError(f"{path}: is a damaged workbook ({shorten(str(error)) or type(error).__name__})") from None


def _sheets(path: Path, data: bytes, wanted: str | None) -> list[tuple[str, list[Row]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:  # zipfile never unpacks more than an entry declares
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise InputError(f"{path}: is an archive, but not an xlsx workbook; unpack it, or save it as xlsx or CSV")
        check_unpacked(path, sum(entry.file_size for entry in archive.infolist()))
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        named = [sheet for sheet in book.worksheets if sheet.title.casefold() == (wanted or "").casefold()]
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        return [(sheet.title, _rows(f"{path}, sheet '{sheet.title}'", sheet)) for sheet in named or visible]


def _rows(origin: str, sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size
    rows: list[Row] = []
    width = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        width = max(width, len(row))
        check_size(origin, number if row else 1, width)
        check_size(origin, number, 1)
        cells = tuple(map(_text, row))
        if any(cells):
            rows.append((number, cells))
    return rows


def _text(cell: Any) -> str:
    """A cell as a clean CSV file would have it."""
    value = cell.value
    if isinstance(value, float | int) and not isinstance(value, bool):
        percent = "%" in cell.number_format and '"%"' not in cell.number_format and "\\%" not in cell.number_format
        # The exponent keeps 1.234 from being taken for a number with a thousands mark.
        return f"{value * 100:.15e}%" if percent else f"{value:.17e}" if value % 1 else f"{value:.0f}"
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    return "" if value is None else str(value).strip(BLANKS + "\r\n")
