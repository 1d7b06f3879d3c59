"""GPX, TCX, KML and KMZ."""

import io
import re
import zipfile
from pathlib import Path
from xml.parsers import expat

from evcosim.fmus.errors import InputError
from evcosim.readers.files import check_size, check_unpacked, decode
from evcosim.readers.formats.tracks import Track, coordinate, track_tables
from evcosim.readers.tables.table import Table, shorten


def read_xml_tracks(path: Path, data: bytes, encoding: str | None) -> dict[str, Table]:
    """A table for each track. A track's segments and laps are joined."""
    dialect = _Parser(path).parse(decode(data, str(path), encoding) if encoding else data)
    return track_tables(path, dialect.format, dialect.tracks)


def kml_inside(path: Path, data: bytes) -> bytes | None:
    """The document of a KMZ archive; None if the archive is something else."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entry = next((entry for entry in archive.infolist() if entry.filename.lower().endswith(".kml")), None)
            check_unpacked(path, entry.file_size if entry else 0)
            return archive.read(entry) if entry else None
    except InputError:
        raise
    except Exception as error:  # zipfile and zlib raise all kinds
        raise InputError(f"{path}: is a damaged archive ({shorten(str(error)) or type(error).__name__})") from None


class _Dialect:
    """Hears of each element with the tags that lead to it. A ValueError is reported with its line."""

    format = ""

    def __init__(self) -> None:
        self.tracks: list[Track] = []

    def start(self, tags: list[str], attributes: dict[str, str], line: int) -> None:
        raise NotImplementedError

    def end(self, tags: list[str], text: str, line: int) -> None:
        raise NotImplementedError


class _Gpx(_Dialect):
    format = "GPX"
    _POINTS = (["trk", "trkseg", "trkpt"], ["trk", "trkpt"], ["rte", "rtept"])

    def start(self, tags: list[str], attributes: dict[str, str], line: int) -> None:
        if tags[1:] in (["trk"], ["rte"]):
            self.tracks.append(Track(planned=tags[1] == "rte"))
        elif tags[1:] == ["trk", "trkseg"]:
            self.tracks[-1].joins.append(len(self.tracks[-1].places))
        elif tags[1:] in self._POINTS:
            attributes = {key.lower(): value for key, value in attributes.items()}
            self.tracks[-1].add(line, *(coordinate(name, attributes.get(name, "")) for name in ("lat", "lon")))

    def end(self, tags: list[str], text: str, line: int) -> None:
        if tags[1:] in (["trk", "name"], ["rte", "name"]):
            self.tracks[-1].name = text
        elif tags[-1] == "ele" and text and tags[1:-1] in self._POINTS:
            self.tracks[-1].elevation[-1] = coordinate("ele", text)
        elif tags[-1] == "time" and tags[1:-1] in self._POINTS:
            self.tracks[-1].time[-1] = text


class _Tcx(_Dialect):
    format = "TCX"

    def start(self, tags: list[str], attributes: dict[str, str], line: int) -> None:
        if tags[-1] in ("activity", "course", "run") and "trackpoint" not in tags:
            self.tracks.append(Track())
        elif tags[-1] == "trackpoint":
            self.tracks = self.tracks or [Track()]
            self.tracks[-1].add(line)

    def end(self, tags: list[str], text: str, line: int) -> None:
        if not (self.tracks and text):
            return
        track = self.tracks[-1]
        match tags[-3:]:
            case [_, "activity", "id"] | [_, "course", "name"]:
                track.name = text
            case [_, "trackpoint", "time"]:
                track.time[-1] = text
            case [_, "trackpoint", "altitudemeters"]:
                track.elevation[-1] = coordinate("ele", text)
            case [_, "trackpoint", "distancemeters"]:
                track.odometer[-1] = coordinate("distance", text)
            case ["trackpoint", "position", "latitudedegrees"]:
                track.latitude[-1] = coordinate("lat", text)
            case ["trackpoint", "position", "longitudedegrees"]:
                track.longitude[-1] = coordinate("lon", text)


class _Kml(_Dialect):
    """The lines and timed tracks of a placemark are one track. Points and polygons are no way to drive."""

    format = "KML"

    def __init__(self) -> None:
        super().__init__()
        self.times: list[str] = []
        self.points: list[int | None] = []  # where each coord went; an empty one keeps its turn

    def start(self, tags: list[str], attributes: dict[str, str], line: int) -> None:
        if tags[-1] == "placemark" or not self.tracks:
            self.tracks.append(Track())
            self.points = []
        if tags[-1] in ("linestring", "track"):
            self.tracks[-1].joins.append(len(self.tracks[-1].places))
            self.times, self.points = [], []

    def end(self, tags: list[str], text: str, line: int) -> None:
        track = self.tracks[-1]
        match tags[-2:]:
            case ["placemark", "name"]:
                track.name = text
            case ["linestring", "coordinates"]:
                for point in re.sub(r"\s*,\s*", ",", " ".join(text.split())).split():
                    self._add(point.rstrip(",").split(","), line)
            case ["track", "when"]:
                self.times.append(text)
            case ["track", "coord"]:
                self.points.append(len(track.places) if text else None)
                if text:
                    self._add(text.split() if " " in text else text.split(","), line)
            case [_, "track"]:
                for index, time in zip(self.points, self.times, strict=False):
                    if index is not None:
                        track.time[index] = time

    def _add(self, numbers: list[str], line: int) -> None:
        if len(numbers) not in (2, 3):
            raise ValueError(f"'{shorten(','.join(numbers))}' is not a longitude, a latitude and perhaps a height")
        longitude, latitude, *height = map(coordinate, ("lon", "lat", "ele"), numbers)
        self.tracks[-1].add(line, latitude, longitude, *height)


_SECOND_DOCUMENT = expat.errors.codes[expat.errors.XML_ERROR_JUNK_AFTER_DOC_ELEMENT]
_DIALECTS = {"gpx": _Gpx, "trainingcenterdatabase": _Tcx, "kml": _Kml}


class _Parser:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.dialect = _Dialect()
        self.open: list[str] = []
        self.text: list[str] = []
        self.expat = expat.ParserCreate()
        self.expat.StartElementHandler = self._start
        self.expat.EndElementHandler = self._end
        self.expat.CharacterDataHandler = self.text.append
        self.expat.EntityDeclHandler = self._entity

    def parse(self, document: bytes | str) -> _Dialect:
        try:
            self.expat.Parse(document.lstrip(), True)
        except expat.ExpatError as error:
            if self.dialect.format and not self.open and error.code != _SECOND_DOCUMENT:
                return self.dialect  # loggers pad the file after its last tag
            cause = f"is not valid XML: {expat.ErrorString(error.code)}"
            if isinstance(document, bytes) and not document.isascii():
                cause += "; if it was not saved in the encoding that it declares, add an option such as encoding=cp1252"
            raise InputError(f"{self.path}, line {error.lineno}: {cause}") from None
        except InputError:
            raise
        except (ValueError, LookupError) as error:
            raise InputError(f"{self.path}, line {self.expat.CurrentLineNumber}: {error}") from None
        return self.dialect

    def _entity(self, *_: object) -> None:
        raise ValueError("declares an XML entity, which tracks do not use")  # entities can expand without bound

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2].lower()
        if not self.open:
            if tag not in _DIALECTS:
                raise ValueError(f"is XML with <{shorten(tag)}> at its root, not GPX, KML or TCX")
            self.dialect = _DIALECTS[tag]()
        if len(self.open) > 100:
            raise ValueError("is nested too deeply for a track")
        self.open.append(tag)
        self.text.clear()
        self.dialect.start(self.open, attributes, self.expat.CurrentLineNumber)

    def _end(self, _: str) -> None:
        self.dialect.end(self.open, "".join(self.text).strip(), self.expat.CurrentLineNumber)
        self.open.pop()
        self.text.clear()
        if self.dialect.tracks:
            check_size(str(self.path), len(self.dialect.tracks[-1].places), 1)
