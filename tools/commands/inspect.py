"""`evcosim inspect`."""

import json
from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum
from itertools import groupby
from typing import Annotated, Any

import typer

from evcosim.tools.options import JsonOption

_SHOWN_ROWS = 200


class Kind(StrEnum):
    cycle = "cycle"
    route = "route"
    series = "series"
    chargers = "chargers"
    map = "map"
    log = "log"


def register(app: typer.Typer) -> None:
    app.command()(inspect)


def inspect(
    file: Annotated[str, typer.Argument(help="A file, or a built-in cycle or route.", show_default=False)],
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="An option of the reader; repeatable.")
    ] = None,
    kind: Annotated[Kind | None, typer.Option("--as", help="Default: what the columns show it to be.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show a cycle, route, recorded signal, log or map as it is read, or what an FMU holds.

    Where the file does not say, name a column (by heading or number) with time, speed, grade, distance, elevation,
    latitude, longitude, speed_limit, stop or value, and its unit with time_unit, speed_unit and so on. Other options:
    sheet, variable, track, encoding, decimal, dates, blanks, pauses, bad_rows, smoothing_m, speed_limit_kmh, chargers.

    A log takes the options of replay, such as current, current_unit and positive.

    A map takes rows or columns for the axis that runs there, such as rows=soc; soc, temperature, speed, torque,
    source_temperature and sink_temperature for a column or variable, each with its _unit; and table.

    Options can also follow the file's name, here and wherever a file is asked for:
    "drive.mat::time=1,speed=2,speed_unit=mph".
    """
    from evcosim.fmus.errors import InputError
    from evcosim.readers.inspection import inspect_file
    from evcosim.readers.options import parse_settings

    if file.lower().endswith(".toml"):
        raise InputError(f"`evcosim list {file}` describes a scenario or a C block")
    given = parse_settings(settings or [], "--set")
    if given:  # those after the file's name come last, and so they win
        name, _, own = file.partition("::")
        file = f"{name}::{','.join(filter(None, [*(f'{key}={value}' for key, value in given.items()), own]))}"
    facts = inspect_file(file, kind=kind.value if kind else None)
    typer.echo(json.dumps(facts, indent=2) if as_json else "\n".join(_lines(facts)))


def _lines(facts: Mapping[str, Any]) -> Iterator[str]:
    tables = {
        key: value for key, value in facts.items() if value and isinstance(value, list) and isinstance(value[0], dict)
    }
    for key, value in facts.items():
        if key not in tables and key not in ("notes", "warnings") and value not in (None, []):
            yield f"{key:<19}{_text(value)}"
    for key, rows in tables.items():
        yield f"\n{key} ({len(rows)})"
        yield from _table(_fold_vectors(rows) if key == "variables" else rows)
    if facts["notes"]:
        yield ""
        yield from (f"{'warning' if note in facts.get('warnings', ()) else 'note'}: {note}" for note in facts["notes"])


def _fold_vectors(variables: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """One row for `preview[1]` to `preview[80]`."""
    rows: list[Mapping[str, Any]] = []
    for stem, group in groupby(
        variables, lambda row: row["name"].rpartition("[")[0] if row["name"][-1:] == "]" else ""
    ):
        elements = list(group)
        if stem and len(elements) > 3:
            first, last = (row["name"][len(stem) + 1 : -1] for row in (elements[0], elements[-1]))
            start = elements[0]["start"] if len({row["start"] for row in elements}) == 1 else "..."
            elements = [{**elements[0], "name": f"{stem}[{first}..{last}]", "start": start}]
        rows += elements
    return rows


def _table(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    cells = [list(rows[0]), *([_text(value) for value in row.values()] for row in rows[:_SHOWN_ROWS])]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
    if len(rows) > _SHOWN_ROWS:
        yield f"  and {len(rows) - _SHOWN_ROWS} more; --json has them all"


def _text(value: Any) -> str:
    if isinstance(value, list):
        more = f", and {len(value) - _SHOWN_ROWS} more; --json has them all" if len(value) > _SHOWN_ROWS else ""
        return ", ".join(map(_text, value[:_SHOWN_ROWS])) + more
    if isinstance(value, bool):
        return "yes" if value else "no"
    text = f"{value:.6g}" if isinstance(value, float) else "-" if value in (None, "") else str(value)
    return "".join(letter if letter.isprintable() else " " for letter in text)  # a file must not drive the terminal
