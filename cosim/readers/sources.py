"""Reading a cycle, a route, a recorded signal or chargers, by built-in name or by path."""

import logging
import os
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Literal, TypeAlias, cast

from evcosim.fmus.errors import InputError, unknown
from evcosim.plants.profiles import Charger, Cycle, Route, Series
from evcosim.readers.files import file_stamp, locate
from evcosim.readers.formats.detection import read_table
from evcosim.readers.interpretation.chargers import to_chargers
from evcosim.readers.interpretation.columns import Columns, UsedColumn, no_column_for
from evcosim.readers.interpretation.drives import to_cycle
from evcosim.readers.interpretation.layouts import arranged
from evcosim.readers.interpretation.odometry import has_positions
from evcosim.readers.interpretation.roads import to_route
from evcosim.readers.interpretation.series import to_series
from evcosim.readers.options import ReadOptions, split_source
from evcosim.readers.tables.headings import SPELLINGS, is_unit, unit_in

Kind: TypeAlias = Literal["cycle", "route", "series", "chargers"]
Source: TypeAlias = str | Path

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reading:
    """What a file held, and how it was understood."""

    content: Cycle | Route | Series | tuple[Charger, ...]
    path: Path
    format: str
    used: tuple[UsedColumn, ...]
    unused: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    """Those of the notes that may mean a wrong result."""
    idle_options: tuple[str, ...]


def read_cycle(source: Source, options: ReadOptions | None = None, *, folder: Path | None = None) -> Cycle:
    """Read a drive cycle.

    Args:
        source: A built-in cycle's name, or a file.
        options: The `ReadOptions` that settle what the file leaves open. Those that follow its name, as in
            `log.csv::speed_unit=mph`, win.
        folder: The folder that a relative path starts from.
    """
    return cast(Cycle, _content(source, "cycle", options, folder))


def read_route(source: Source, options: ReadOptions | None = None, *, folder: Path | None = None) -> Route:
    """Read a route, with its stops and chargers.

    Args:
        source: A built-in route's name, or a file.
        options: The `ReadOptions` that settle what the file leaves open. Those that follow its name, as in
            `log.csv::speed_unit=mph`, win.
        folder: The folder that a relative path starts from.
    """
    return cast(Route, _content(source, "route", options, folder))


def read_series(source: Source, options: ReadOptions | None = None, *, folder: Path | None = None) -> Series:
    """One recorded signal, in the file's own unit. The option `value` chooses among several.

    Args:
        source: A file.
        options: The `ReadOptions` that settle what the file leaves open. Those that follow its name, as in
            `log.csv::speed_unit=mph`, win.
        folder: The folder that a relative path starts from.
    """
    return cast(Series, _content(source, "series", options, folder))


def read_chargers(
    source: Source, options: ReadOptions | None = None, *, folder: Path | None = None
) -> tuple[Charger, ...]:
    """A list of chargers with their positions along a route.

    Args:
        source: A file.
        options: The `ReadOptions` that settle what the file leaves open. Those that follow its name, as in
            `log.csv::speed_unit=mph`, win.
        folder: The folder that a relative path starts from.
    """
    return cast(tuple[Charger, ...], _content(source, "chargers", options, folder))


def built_in_cycles() -> list[str]:
    return list(_built_in("cycle"))


def built_in_routes() -> list[str]:
    return list(_built_in("route"))


def source_files(source: Source, *, folder: Path | None = None) -> list[Path]:
    """The files that reading `source` opens."""
    name, options = split_source(source, None)
    return [_find(name, None, folder), *([locate(options.chargers, folder)] if options.chargers else [])]


def read(
    source: Source, kind: Kind | None, options: ReadOptions | None = None, *, folder: Path | None = None
) -> Reading:
    """Read a file as `kind`, or as what its columns show it to be."""
    name, options = split_source(source, options)
    path = _find(name, kind, folder)
    reading = _read(path, file_stamp(path), kind, options)
    if options.chargers and isinstance(route := reading.content, Route):
        chargers = read_chargers(options.chargers, folder=folder)
        if chargers and chargers[-1].position > route.length:
            raise InputError(
                f"{options.chargers}: the charger at {chargers[-1].position / 1e3:g} km "
                f"is beyond the end of {name}, at {route.length / 1e3:g} km"
            )
        return replace(reading, content=replace(route, chargers=chargers))
    return reading


def _content(source: Source, kind: Kind, options: ReadOptions | None, folder: Path | None) -> object:
    reading = read(source, kind, options, folder=folder)
    for note in reading.notes:
        if note in reading.warnings:
            _log.warning("%s: %s", reading.path.name, note)
        else:
            _log_once(reading.path, note)
    return reading.content


@lru_cache(maxsize=256)
def _log_once(path: Path, note: str) -> None:
    _log.info("%s: %s", path.name, note)


@cache
def _built_in(kind: Kind | None) -> dict[str, Path]:
    folders = [
        Path(str(files("evcosim.scenarios"))) / f"{name}s" for name in ("cycle", "route") if kind in (name, None)
    ]
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.csv"))}


def _find(name: str, kind: Kind | None, folder: Path | None) -> Path:
    built_in = _built_in(kind)
    if path := built_in.get(name.lower().replace("_", "-")):
        return path
    path = locate(name, folder)
    if built_in and not os.path.exists(path) and not set(name) & set("./\\"):  # noqa: PTH110 (never raises)
        raise InputError(f"{unknown(kind or 'cycle or route', name, built_in)}; there is no such file either")
    return path


@lru_cache(maxsize=32)  # a sweep asks for the same files in every run
def _read(path: Path, _stamp: tuple[int, int], kind: Kind | None, options: ReadOptions) -> Reading:
    columns = arranged(read_table(path, options), options)
    table = columns.table
    content: Cycle | Route | Series | tuple[Charger, ...]
    match kind or _kind_of(columns):
        case "cycle":
            content = to_cycle(columns, path.stem)
        case "route":
            content = to_route(columns, path.stem)
        case "series":
            content = to_series(columns)
        case "chargers":
            content = to_chargers(columns)
    for option in (idle := columns.idle_options()):
        columns.warn(no_column_for(option))
    notes = dict.fromkeys([*columns.notes, *filter(None, [table.left_out])])
    used, unused = (*columns.used.values(),), (*columns.unused(),)
    return Reading(content, path, table.format, used, unused, (*notes,), (*columns.warnings,), (*idle,))


def _kind_of(columns: Columns) -> Kind:
    timed, table = columns.has("time"), columns.table
    if columns.options.value is not None or table.format == "EPW":
        return "series"
    if table.nature != "track" and timed and columns.has("speed"):
        return "cycle"
    if columns.has("distance") or has_positions(columns):
        return "route"
    others = sorted(set(columns.signals()) - set(columns.candidates("time")))
    one_signal = len(others) == 1 and any(
        is_unit(text) and text != "-"
        for text in (
            columns.row_unit(others[0]),
            unit_in(table.headings[others[0]], tuple(SPELLINGS)),
            columns.cell_unit(others[0]),
        )
    )
    return "series" if timed and (one_signal or table.main_signal is not None) else "cycle"
