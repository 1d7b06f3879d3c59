"""What a label says of an axis or of the values, and their units."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evcosim.plants.maps import AXIS_UNITS
from evcosim.plants.profiles import Array
from evcosim.readers.maps.source import Source
from evcosim.readers.tables.headings import normalized
from evcosim.readers.tables.table import shorten

PAIRS = (("soc", "temperature"), ("speed", "torque"), ("source_temperature", "sink_temperature"))

# The first that matches a word of the label decides, so `source temperature` is no plain temperature.
_NAMES = {
    "source_temperature": r"t?(source|src|evap\w*|quelle\w*)(temp\w*)?",
    "sink_temperature": r"t?(sink|cond\w*|senke\w*)(temp\w*)?",
    "soc": r"soc|dod|stateofcharge|depthofdischarge|ladezustand",
    "torque": r"torque|trq|tq|tor|drehmoment|moment",
    "speed": r"speed|spd|omega|drehzahl",
    "temperature": r"(cell|batt?|pack)?temp\w*|t(cell|batt?|pack)",
}
_SYMBOLS = {"t": "temperature", "n": "speed", "w": "speed", "m": "torque"}

_Units = dict[str, tuple[str, float, float]]
"""By the unit's name: its spellings, and the factor and offset to the unit that maps are kept in."""
_SHARES: _Units = {"%": ("percent pct", 1, 0), "fraction": ("fraction frac 1 pu 01", 100, 0)}
_TEMPERATURES: _Units = {
    "degC": ("degc c celsius oc", 1, 0),
    "K": ("k kelvin", 1, -273.15),
    "degF": ("degf f fahrenheit", 5 / 9, -160 / 9),
}
_UNITS: dict[str, _Units] = {
    "%": _SHARES,
    "degC": _TEMPERATURES,
    "rpm": {
        "rpm": ("rpm 1permin permin min1 upermin rpermin revpermin", 1, 0),
        "rad/s": ("radpers rads radps radpersec", 30 / math.pi, 0),
        "krpm": ("krpm", 1e3, 0),
    },
    "N.m": {"N.m": ("nm", 1, 0), "lbf.ft": ("lbft lbfft ftlb ftlbf", 1.3558179483, 0)},
    "mOhm": {
        "mOhm": ("mohm mohms mω milliohm milliohms", 1, 0),
        "Ohm": ("ohm ohms ω", 1e3, 0),
        "uOhm": ("uohm μohm μω", 1e-3, 0),
    },
    "A": {"A": ("a amp amps ampere", 1, 0), "mA": ("ma", 1e-3, 0), "kA": ("ka", 1e3, 0)},
    "1": {"1": ("1 wperw kwperkw", 1, 0)},
}
_FOREIGN = {"kw": "kW", "w": "W", "v": "V", "mv": "mV", "crate": "C-rate"}
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")


@dataclass(frozen=True)
class Label:
    """A heading, a variable's name or half a corner cell, and the unit that its cells carry."""

    text: str = ""
    cell_unit: str = ""

    @property
    def words(self) -> list[str]:
        name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", _BRACKETS.sub(" ", self.text[:200]))
        return [word for part in re.split(r"[\s_.,:=\-]+", name) if (word := normalized(part))]

    def unit(self, kept_in: str) -> str | None:
        """Which of the units that convert to `kept_in` it states."""
        for text in (self.cell_unit, *_BRACKETS.findall(self.text[:200])[::-1]):
            if text and (unit := _unit_named(text, kept_in)):
                return unit
        return next((unit for word in self.words[-1:] if word != "1" and (unit := _unit_named(word, kept_in))), None)

    @property
    def bracketed(self) -> str:
        """What stands where a unit would."""
        return self.cell_unit or "".join(_BRACKETS.findall(self.text[:200])[-1:]).strip()

    @property
    def axis(self) -> str | None:
        words = [*self.words, "".join(self.words)]
        for axis, pattern in _NAMES.items():
            if any(re.fullmatch(pattern, word) for word in words):
                return axis
        if len(self.words) > 2:
            return None
        for axis in ("torque", "speed", "temperature"):  # `T [Nm]` is a torque
            if self.unit(AXIS_UNITS[axis]) and (not self.words or len(self.words[0]) == 1 or len(self.words) == 1):
                return axis
        if not self.words:
            return "soc" if self.unit("%") == "%" else None
        return _SYMBOLS.get(self.words[0])


def _unit_named(text: str, kept_in: str) -> str | None:
    spelling = "1" if text.strip() == "-" else normalized(text)
    return next((unit for unit, (spellings, *_) in _UNITS[kept_in].items() if spelling in spellings.split()), None)


def corner_labels(corner: str) -> tuple[str, str] | None:
    """The rows' label and the columns', from a cell such as `SOC [%] \\ T [degC]`."""
    for separator in (r"\\+", r"\||\bvs\b\.?|\s/\s|\n|\s{3,}", r"/(?![^\[\]()]*[\])])"):
        if len(parts := [part.strip() for part in re.split(separator, corner[:200]) if part.strip()]) == 2:
            return parts[0], parts[1]
    return None


def named_axis(source: Source, option: str) -> str | None:
    text = source.option(option)
    if text and text not in AXIS_UNITS and Label(text).axis is None:
        raise source.error(f"{option}={shorten(text)} names no axis; the axes are {', '.join(AXIS_UNITS)}")
    return text if text in AXIS_UNITS else Label(text).axis


def paired(source: Source, named: Sequence[str | None], wanted: tuple[str, str] | None) -> tuple[str, str] | None:
    """Both axes, if at least one of the rows' and the columns' is `named`."""
    rows, columns = named
    for pair in [wanted] if wanted else PAIRS:
        # Beside a speed, `T` is a torque. Beside a source, any other temperature is the sink's.
        first, second = (None if each == "temperature" and "soc" not in pair else each for each in (rows, columns))
        if first is None and second is None and (wanted or not (rows or columns)):
            return None
        for order in (pair, (pair[1], pair[0])):
            if (first or second) and first in (order[0], None) and second in (order[1], None):
                return order
    found = " and ".join(each for each in (rows, columns) if each)
    needed = " and ".join(wanted) if wanted else ", or ".join(" and ".join(pair) for pair in PAIRS)
    raise source.error(f"its axes are {found}, but a map here is by {needed}")


def converted_axis(source: Source, axis: str, label: Label, points: Array) -> Array:
    kept_in = AXIS_UNITS[axis]
    unit = _stated_unit(source, axis, label, kept_in) or _implied_unit(source, axis, points)
    _, factor, offset = _UNITS[kept_in][unit]
    points = np.round(factor * points + offset, 9)
    if axis == "soc" and unit == "%" and points.max() <= 1:
        raise source.ambiguous("the state of charge is in % but ends at 1 or less", "soc_unit=fraction")
    if {"dod", "depthofdischarge"} & {*label.words, "".join(label.words)}:
        points = 100 - points
        source.notes.append("turned the depth of discharge into the state of charge")
    low, high = {"%": (0, 100), "degC": (-100, 200), "rpm": (-2e5, 2e5), "N.m": (-1e5, 1e5)}[kept_in]
    if len(outside := points[(points < low) | (points > high)]):
        raise source.error(
            f"the axis {axis} has {outside[0]:g} {kept_in}, outside {low:g} to {high:g}; check its unit, and which "
            "axis is which"
        )
    return points


def _stated_unit(source: Source, name: str, label: Label, kept_in: str) -> str | None:
    text = source.option(f"{name}_unit")
    unit = _unit_named(text, kept_in) if text else label.unit(kept_in)
    if unit is None and (text := text or (label.bracketed if name != "value" else "")):
        cause = f"'{shorten(text)}' is no unit of the {name}"
        raise source.ambiguous(cause, *(f"{name}_unit={each}" for each in _UNITS[kept_in]))
    return unit


def _implied_unit(source: Source, axis: str, points: Array) -> str:
    kept_in, low, high = AXIS_UNITS[axis], points.min(), np.abs(points).max()
    implied = {
        "%": "fraction" if high <= 1 else "%" if high > 2 else None,
        "degC": "K" if low > 200 else "degC" if high <= 70 else None,
        "rpm": "rpm" if high > 2500 else None,
        "N.m": "N.m",
    }[kept_in]
    if implied is None:
        choices = [f"{axis}_unit={unit}" for unit in _UNITS[kept_in]]
        raise source.ambiguous(f"the axis {axis} has no unit", *choices, inline=f"write it as `{axis} [{kept_in}]`")
    source.notes.append(f"took the axis {axis} to be in {implied}")
    return implied


def stated_kind(labels: list[Label]) -> str | None:
    """The unit that a map with these titles would be kept in."""
    return next((kind for label in labels for kind in ("mOhm", "A", "%") if label.unit(kind)), None)


def converted_values(source: Source, labels: list[Label], values: Array, kept_in: str) -> Array:
    """`labels` may state the values' unit, the nearest first."""
    stated = next(
        (unit for label in [*labels, Label()] if (unit := _stated_unit(source, "value", label, kept_in))), None
    )
    if stated is None:
        _refuse_other_quantity(source, labels, kept_in)
    if kept_in == "%" and np.nanmax(values) <= 1 and stated != "fraction":
        source.notes.append("took the values to be fractions, since none is above 1")
        stated = "fraction"
    if kept_in == "A" and np.nanmax(values) <= 0:
        source.notes.append("dropped the sign of the currents, since none is positive")
        values = np.abs(values)
    return values * _UNITS[kept_in][stated or kept_in][1]


def _refuse_other_quantity(source: Source, labels: list[Label], kept_in: str) -> None:
    for label in labels:
        text = label.bracketed
        other = _FOREIGN.get(normalized(text)) or ("C-rate" if text == "C" else stated_kind([Label(cell_unit=text)]))
        if other and text != "-":
            raise source.error(f"its values are in {shorten(text)}, but this map is in {kept_in}; convert them")
