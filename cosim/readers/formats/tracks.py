"""A track as GPX, KML, TCX and GeoJSON have it, and its table."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.plants.profiles import Array
from evcosim.readers.tables.clocks import CellError, to_seconds
from evcosim.readers.tables.positions import along_track, speed_along
from evcosim.readers.tables.table import Table, shorten

BOUNDS = {"lat": 90.0, "lon": 360.0, "ele": 100_000.0, "distance": 1e9}
_FAR_JOIN = 1000.0  # m


@dataclass
class Track:
    name: str = ""
    planned: bool = False
    """A GPX route, which counts only in a file without tracks."""
    places: list[int] = field(default_factory=list)
    """The line, or else the number, of each point."""
    latitude: list[float] = field(default_factory=list)
    longitude: list[float] = field(default_factory=list)
    elevation: list[float] = field(default_factory=list)
    odometer: list[float] = field(default_factory=list)
    time: list[str] = field(default_factory=list)
    joins: list[int] = field(default_factory=list)
    """The points at which a segment begins."""

    def add(
        self, place: int, latitude: float = math.nan, longitude: float = math.nan, height: float = math.nan
    ) -> None:
        self.places.append(place)
        self.latitude.append(latitude)
        self.longitude.append(longitude)
        self.elevation.append(height)
        self.odometer.append(math.nan)
        self.time.append("")

    def continues(self, other: "Track") -> bool:
        """Whether it begins within some ten metres of where `other` ends, and is not the same line again."""
        apart = math.hypot(self.latitude[0] - other.latitude[-1], self.longitude[0] - other.longitude[-1])
        return apart < 1e-4 and self.latitude != other.latitude

    def extend(self, other: "Track") -> None:
        self.joins += [len(self.places) + join for join in other.joins]
        for name in ("places", "latitude", "longitude", "elevation", "odometer", "time"):
            getattr(self, name).extend(getattr(other, name))


def coordinate(name: str, text: str) -> float:
    """Raises a ValueError with the cause."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) <= BOUNDS[name]:
        raise ValueError(f"{name} is '{shorten(text)}', not a number from -{BOUNDS[name]:g} to {BOUNDS[name]:g}")
    return value


def track_tables(path: Path, format: str, found: list[Track]) -> dict[str, Table]:
    """A table for each track. Map programs cut one way into several lines; those are joined."""
    found = [track for track in found if len(track.places) > 1]
    tracks = [track for track in found if not track.planned] or found
    if not tracks:
        raise InputError(f"{path}: has no track or route with two or more points")
    drawn = format in ("KML", "GeoJSON")
    if drawn and len(tracks) > 1 and all(map(Track.continues, tracks[1:], tracks)):
        for track in tracks[1:]:
            tracks[0].extend(track)
        tracks = tracks[:1]
    names = [track.name for track in tracks]
    if not all(names) or len(set(names)) < len(names):
        names = [str(number + 1) for number in range(len(tracks))]
    tables = {name: _table(path, format, track, drawn) for name, track in zip(names, tracks, strict=True)}
    if not any(tables.values()):
        raise InputError(f"{path}: has no track with positions or distances")
    return {name: table for name, table in tables.items() if table}


def _table(path: Path, format: str, track: Track, drawn: bool) -> Table | None:
    notes = []
    distance, outliers = along_track(np.array(track.latitude), np.array(track.longitude))
    if np.count_nonzero(~np.isnan(distance)) < 2:
        distance = np.array(track.odometer)
    rows = np.flatnonzero(~np.isnan(distance))
    if len(rows) < 2:
        return None
    if len(rows) < len(distance):
        notes.append(
            f"left out {len(distance) - len(rows)} points with {'no or a wild' if outliers else 'no'} position"
        )
    jumps = np.diff(distance, prepend=0.0)[[join for join in track.joins if 0 < join < len(distance)]]
    if (far := jumps[jumps > _FAR_JOIN]).size:
        notes.append(f"joined segments that lie apart by straight lines, of {far.sum() / 1e3:.4g} km in all")
    time = _times(track, notes)[rows]
    steps = np.diff(time[~np.isnan(time)])
    distance = distance[rows]
    if (steps < 0).any() and (steps <= 0).all():
        rows, time, distance = rows[::-1], time[::-1], distance[-1] - distance[::-1]
        notes.append("read the points from the last to the first, since the newest comes first")
    columns = {"distance [m]": distance}
    elevation = np.array(track.elevation)[rows]
    if np.nan_to_num(elevation).any() or not (drawn or np.isnan(elevation).all()):  # a line on the ground has zeros
        columns["elevation [m]"] = elevation
    if steps.any():
        speed, timed = np.full(len(rows), np.nan), ~np.isnan(time)
        speed[timed] = np.abs(speed_along(time[timed], distance[timed]))
        columns |= {"time [s]": time, "speed [m/s]": speed}
    return Table(
        path,
        format,
        list(columns),
        list(columns.values()),
        row_numbers=np.array(track.places)[rows].tolist(),
        row_word="point" if format == "GeoJSON" else "line",
        notes=notes,
        nature="track",
    )


def _times(track: Track, notes: list[str]) -> Array:
    try:
        return to_seconds(track.time)
    except CellError as error:
        notes.append(f"left out the times, since '{shorten(track.time[error.row])}' {error.cause}")
        return np.full(len(track.time), np.nan)
