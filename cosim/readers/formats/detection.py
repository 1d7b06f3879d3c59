"""Telling a file's format from its content, and choosing among the tables that it holds."""

import re
from pathlib import Path

from evcosim.fmus.errors import InputError, unknown
from evcosim.readers.files import decode, read_bytes, split_lines
from evcosim.readers.formats.delimited import read_delimited
from evcosim.readers.formats.geojson import read_geojson
from evcosim.readers.formats.matlab import read_matlab
from evcosim.readers.formats.mdf import MAX_MDF_BYTES, read_mdf
from evcosim.readers.formats.modelica import DECLARATION, read_modelica_text
from evcosim.readers.formats.refusals import refuse_by_signature, refuse_by_text
from evcosim.readers.formats.weather import is_weather, read_weather
from evcosim.readers.formats.workbook import read_workbook
from evcosim.readers.formats.xml_tracks import kml_inside, read_xml_tracks
from evcosim.readers.options import ReadOptions, advice
from evcosim.readers.tables.headings import is_known
from evcosim.readers.tables.table import Table, shorten

_START_LENGTH = 40_000


def read_table(path: Path, options: ReadOptions) -> Table:
    start = read_bytes(path, 2**63, 128)
    refuse_by_signature(path, start)
    if start.startswith((b"MDF     ", b"UnFinMF ")):
        read_bytes(path, MAX_MDF_BYTES, 0)
        return read_mdf(path)
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        if (document := kml_inside(path, data)) is None:
            return _choose(path, read_workbook(path, data, options), "sheet", options)
        return _choose(path, read_xml_tracks(path, document, options.encoding), "track", options)
    if data.startswith((b"MATLAB 5.0", b"MATLAB 7.3")) or (path.suffix.lower() == ".mat" and 0 in start):
        return _choose(path, read_matlab(path, data, options), "variable", options)
    text = decode(data, str(path), options.encoding)
    del data  # a large file is held once
    return _read_text(path, text, options)


def _read_text(path: Path, text: str, options: ReadOptions) -> Table:
    start = text[:_START_LENGTH].lstrip(" \t\r\n").replace("\r", "\n")
    marked = re.match(r"<(\?xml|!|(\w+:)?(gpx|kml|trainingcenterdatabase)\b)", start, re.IGNORECASE)
    if marked or (text and path.suffix.lower() in (".gpx", ".kml", ".tcx")):
        return _choose(path, read_xml_tracks(path, read_bytes(path), options.encoding), "track", options)
    if re.match(r'\{\s*"|\[\s*[{\[]', start) or (text and path.suffix.lower() == ".geojson"):
        return _choose(path, read_geojson(path, text), "track", options)
    refuse_by_text(path, start)
    lines = split_lines(text, str(path))
    if is_weather(start):
        return read_weather(path, lines)
    if DECLARATION.search(start):
        return _choose(path, read_modelica_text(path, lines), "variable", options)
    return read_delimited(path, lines, options)


def _choose(path: Path, tables: dict[str, Table], kind: str, options: ReadOptions) -> Table:
    if (wanted := getattr(options, kind)) is not None:
        for name, table in tables.items():
            names = {name, name.partition(".")[0], *((*table.headings, *table.aliases) if kind == "variable" else ())}
            if wanted.casefold() in {name.casefold() for name in names}:
                return table
        if kind == "track" and wanted in map(str, range(1, len(tables) + 1)):
            return list(tables.values())[int(wanted) - 1]
        raise InputError(f"{path}: {unknown(kind, shorten(wanted), map(shorten, list(tables)[:200]))}")
    told = {str(column).casefold() for column in (options.speed, options.value, options.distance) if column}
    likely = (
        [
            name
            for name, table in tables.items()
            if told & {each.casefold() for each in (*table.headings, *table.aliases)}
        ]
        or [name for name, table in tables.items() if sum(map(is_known, table.headings)) >= 2]
        or list(tables)
    )
    if len(likely) > 1:
        listing = ", ".join(f"'{shorten(name)}'" for name in likely[:20])
        example = likely[0] if likely[0] == shorten(likely[0]) or kind != "track" else list(tables).index(likely[0]) + 1
        choice = [f"{kind}={shorten(str(example))}"]
        raise InputError(f"{path}: has several {kind}s with data ({listing}); {advice(path, options, choice)}")
    return tables[likely[0]]
