"""GeoJSON (RFC 7946): lines, or else a run of points."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from evcosim.fmus.errors import InputError
from evcosim.readers.files import check_size
from evcosim.readers.formats.tracks import Track, coordinate, track_tables
from evcosim.readers.tables.table import Table, shorten

_MAX_DEPTH = 10


def read_geojson(path: Path, text: str) -> dict[str, Table]:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: is JSON with too long a number or too deep a nesting") from None
    if not isinstance(document, dict) or "type" not in document:
        raise InputError(f"{path}: is JSON, but not GeoJSON; save its columns as CSV")
    tracks, points = [], Track()
    try:
        for kind, coordinates, properties in _geometries(document, {}, 0):
            if kind == "Point":
                _add(points, coordinates, properties.get("time") or properties.get("timestamp"))
            elif kind in ("LineString", "MultiLineString"):
                tracks.append(_line([coordinates] if kind == "LineString" else _items(coordinates), properties))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    check_size(str(path), sum(len(track.places) for track in (*tracks, points)), 1)
    if not tracks and all(points.time):  # untimed points have no order
        tracks = [points]
    return track_tables(path, "GeoJSON", tracks)


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _geometries(node: Any, properties: dict[str, Any], depth: int) -> Iterator[tuple[Any, Any, dict[str, Any]]]:
    if not isinstance(node, dict) or depth > _MAX_DEPTH:
        return
    properties = node["properties"] if isinstance(node.get("properties"), dict) else properties
    if "coordinates" in node:
        yield node.get("type"), node["coordinates"], properties
    for child in (*_items(node.get("features")), *_items(node.get("geometries")), node.get("geometry")):
        yield from _geometries(child, properties, depth + 1)


def _line(parts: list[Any], properties: dict[str, Any]) -> Track:
    """Times are no part of the standard. Converters from GPX put them among the properties."""
    beside = properties.get("coordinateProperties")
    listed = (beside.get("times") if isinstance(beside, dict) else None) or properties.get("coordTimes")
    listed = _items(listed or properties.get("times"))
    times = iter(time for entry in listed for time in (entry if isinstance(entry, list) else [entry]))
    track = Track(shorten(str(properties.get("name") or "")))
    for part in parts:
        track.joins.append(len(track.places))
        for position in _items(part):
            _add(track, position, next(times, None))
    return track


def _add(track: Track, position: Any, time: Any) -> None:
    number = len(track.places) + 1
    if len(_items(position)) < 2:
        raise ValueError(f"point {number} is not a longitude, a latitude and perhaps a height")
    try:
        texts = [str(value) for value in (position[:2] if position[2:3] == [None] else position[:3])]
        longitude, latitude, *height = map(coordinate, ("lon", "lat", "ele"), texts)
    except ValueError as error:
        raise ValueError(f"point {number}: {error}; positions must be in degrees (WGS 84)") from None
    track.add(number, latitude, longitude, *height)
    if isinstance(time, int | float) and 0 <= time < 1e13:  # since 1970, in seconds or milliseconds
        time = datetime.fromtimestamp(time / 1000 if time > 1e10 else time, UTC).isoformat()
    track.time[-1] = time if isinstance(time, str) else ""
