"""A CSV file that lists logs in its column `file`, with their settings in further columns."""

import csv
import io
import logging
from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path

from evcosim.fmus.errors import InputError
from evcosim.readers.files import decode_text, file_stamp

_log = logging.getLogger(__name__)
_MAX_BYTES = 1_000_000
_HEAD_ROWS = 20


def listed_logs(path: Path, options: Collection[str]) -> list[tuple[str, dict[str, str]]] | None:
    """Each file with those of its cells that are `options`; None if this is no such list."""
    if path.suffix.lower() not in (".csv", ".txt", ".tsv") or file_stamp(path)[0] > _MAX_BYTES:
        return None
    try:
        text = decode_text(path)
        tables = [list(csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True)) for mark in ",;\t|"]
    except (InputError, csv.Error):
        return None
    heads = [
        (len(row), rows, number)
        for rows in tables
        for number, row in enumerate(rows[:_HEAD_ROWS])
        if "file" in map(_key, row)
    ]
    if not heads:
        return None
    _, rows, number = max(heads, key=lambda head: head[0])
    keys = ["day" if _key(cell) == "date" else _key(cell) for cell in rows[number]]
    for key in keys:
        if key not in (*options, "file") and (close := get_close_matches(key, options, 1, 0.8)):
            _log.warning("%s: the column '%s' is not used; did you mean '%s'?", path.name, key, close[0])
    found = []
    for line, row in enumerate(rows[number + 1 :], number + 2):
        cells = {key: cell.strip() for key, cell in zip(keys, row, strict=False) if cell.strip()}
        if (
            not cells
            or "".join(row).lstrip().startswith("#")
            or [_key(cell) for cell in row] == [*map(_key, rows[number])]
        ):
            continue
        if "file" not in cells or any(cell.strip() for cell in row[len(keys) :]):
            raise InputError(f"{path.name}, line {line}: expected a file and up to {len(keys) - 1} settings")
        found.append((cells["file"], {key: cell for key, cell in cells.items() if key in options}))
    if not found:
        raise InputError(f"{path.name}: lists no logs")
    return found


def _key(heading: str) -> str:
    return "_".join(heading.lower().replace("-", " ").split())
