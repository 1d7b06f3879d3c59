"""Calibration values in DCM, the text format that INCA, CANape and ControlDesk exchange."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from evcosim.fmus.errors import InputError
from evcosim.readers.files import decode_text, file_stamp
from evcosim.readers.tables.table import shorten

_MAX_BYTES = 20_000_000
_AXIS = "STUETZSTELLENVERTEILUNG"
_AXES = {"FESTWERT": 0, "FESTWERTEBLOCK": 0, _AXIS: 1, "TEXTSTRING": 0}
_AXES |= {f"{kind}KENN{shape}": axes for kind in ("", "FEST", "GRUPPEN") for shape, axes in (("LINIE", 1), ("FELD", 2))}
_LISTS = ("FUNKTIONEN", "VARIANTENKODIERUNG")
_HEADERS = ("KONSERVIERUNG_FORMAT", "MODULKOPF")
_REMARKS = ("LANGNAME", "DISPLAYNAME", "FUNKTION")
_NUMBERS = {"WERT": "W", "ST/X": "X", "ST/Y": "Y"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Values:
    numbers: tuple[float, ...]
    unit: str
    """Empty if the file states none."""


@dataclass(frozen=True)
class Label:
    """A value, a block of values, an axis, a curve or a map, whose values go row after row."""

    name: str
    place: str
    values: Values
    axes: tuple[Values, ...] = ()
    """A curve's one, or those of a map's rows and of its columns."""


@dataclass
class _Record:
    """What stands between a keyword and END. W is the values, and X and Y are the axes."""

    kind: str
    name: str
    sizes: list[str]
    place: str
    numbers: dict[str, list[float]] = field(default_factory=lambda: {"W": [], "X": [], "Y": []})
    units: dict[str, str] = field(default_factory=dict)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {self.name} {cause}")

    def label(self) -> Label:
        axes = "XY"[: _AXES[self.kind]]
        given = len(self.sizes) in ((1, 2) if self.kind == "FESTWERTEBLOCK" else (len(axes),))
        if not (given and all(re.fullmatch(r"[0-9]{1,9}", size) for size in self.sizes)):
            raise self.error(f"is a {self.kind}, and '{shorten(' '.join(self.sizes))}' is not the size of one")
        wanted = {"X": 0, "Y": 0} | dict(zip(axes, map(int, self.sizes), strict=False))
        wanted["W"] = 0 if self.kind == _AXIS else math.prod(map(int, self.sizes))
        for keyword, part in _NUMBERS.items():
            if len(self.numbers[part]) != wanted[part]:
                raise self.error(f"has {len(self.numbers[part])} numbers after {keyword}, and needs {wanted[part]}")
        parts = {part: Values(tuple(numbers), self.units.get(part, "")) for part, numbers in self.numbers.items()}
        if self.kind == _AXIS:
            return Label(self.name, self.place, parts["X"])
        return Label(self.name, self.place, parts["W"], tuple(parts[axis] for axis in reversed(axes)))


def read_dcm(path: Path) -> tuple[Label, ...]:
    return _read(path, file_stamp(path))


@lru_cache(maxsize=4)  # a sweep asks for the same file in every run
def _read(path: Path, _stamp: tuple[int, int]) -> tuple[Label, ...]:
    lines = list(_lines(decode_text(path, _MAX_BYTES), path.name))
    with_comma = [word for _, key, rest in lines if key in _NUMBERS for word in rest.split() if "," in word]
    if with_comma and all(map(_THOUSANDS.fullmatch, with_comma)):
        raise InputError(
            f"{path.name}: the comma in {with_comma[0]} may mark decimals or thousands; use a decimal point"
        )
    labels, remaining = [], iter(lines)
    for place, keyword, rest in remaining:
        if keyword in _LISTS:
            next((line for line in remaining if line[1] == "END"), None)
        elif keyword in _AXES and rest:
            name, *sizes = rest.replace("@", " ").split()
            labels.append(_label(_Record(keyword, shorten(name) if len(name) > 200 else name, sizes, place), remaining))
        elif keyword not in _HEADERS:
            raise InputError(f"{place}: expected a DCM keyword such as FESTWERT and a name, not '{shorten(keyword)}'")
    if not labels:
        raise InputError(f"{path.name}: holds no calibration value")
    return tuple(labels)


def _lines(text: str, origin: str) -> Iterator[tuple[str, str, str]]:
    """The place, the keyword and the rest of each line that is no comment."""
    for number, line in enumerate(text.split("\n"), 1):
        if (words := line.split(maxsplit=1)) and not words[0].startswith(("*", "!", ".")):
            rest = "".join(words[1:]).strip()
            yield (
                f"{origin}, line {number}",
                words[0].upper(),
                rest if '"' in rest else re.split(r"(?:^|\s)[*!]", rest)[0],
            )


def _label(record: _Record, lines: Iterator[tuple[str, str, str]]) -> Label:
    for place, keyword, rest in lines:
        if keyword == "END":
            return record.label()
        if keyword in _NUMBERS:
            record.numbers[_NUMBERS[keyword]] += [_number(word, f"{place}: {record.name}") for word in rest.split()]
        elif keyword in ("EINHEIT_W", "EINHEIT_X", "EINHEIT_Y"):
            record.units[keyword[-1]] = rest.strip('" ')
        elif keyword in _AXES:
            break
        elif keyword == "VAR":
            raise record.error("is coded by variant; save the file for one variant")
        elif keyword in ("TEXT", "ST_TX/X", "ST_TX/Y"):
            raise record.error("is text, and a parameter takes numbers")
        elif keyword not in _REMARKS:
            raise InputError(f"{place}: {record.name}: unknown keyword '{shorten(keyword)}'")
    raise record.error("has no END")


def _number(word: str, place: str) -> float:
    if not (_NUMBER.fullmatch(word) and math.isfinite(value := float(word.replace(",", ".")))):
        raise InputError(f"{place}: '{shorten(word)}' is no finite number")
    return value
