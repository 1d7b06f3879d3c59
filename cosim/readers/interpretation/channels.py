"""The channels of a battery's or a car's log: which column holds each, and in which unit."""

import re
from functools import cache
from typing import NamedTuple

import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.fmus.units import ZERO_CELSIUS, conversion, parse_unit
from evcosim.plants.profiles import Array
from evcosim.readers.interpretation.columns import Columns
from evcosim.readers.interpretation.diagnostics import format_duration
from evcosim.readers.interpretation.ordering import timeline
from evcosim.readers.interpretation.series import over_pauses
from evcosim.readers.tables.headings import is_unit, normalized, split_brackets

EDGE = 1e-5
"""[s] between the two samples of a jump."""


class Trace(NamedTuple):
    """In SI units, against the time since the log's first row. It is linear between its samples."""

    time: Array
    values: Array

    def between(self, start: float, end: float) -> "Trace":
        first, last = np.searchsorted(self.time, start), np.searchsorted(self.time, end, side="right")
        return Trace(self.time[first:last], self.values[first:last])

    def areas(self) -> Array:
        """The integral over each interval."""
        return np.diff(self.time) * (self.values[1:] + self.values[:-1]) / 2

    def integral(self, time: Array) -> Array:
        """From the first sample up to each of these times."""
        return np.interp(time, self.time, np.append(0.0, np.cumsum(self.areas())))


class Channel(NamedTuple):
    """Its heading is one of `names`, amid any `usual` words. `rare` words count only if no heading does without."""

    unit: str
    names: str
    usual: str
    rare: str
    low: float
    high: float
    max_jump: float = np.inf
    """A zero that is further than this from its neighbours stands for a value that the logger did not have."""


_PACK = "battery|batterie|batt|bat|pack|cell|hvb|ess|hv|traction|main|measured|meas|terminal|dc|bms|total"
_OF_PACK = r"ev|hybrid|highvoltage|actual|act|instant|avg|mean|average|display|displayed|can|^\d+"
_TEMPERATURE = "temperature|temperatur|temp|t"
_SENSOR = "air|avg|mean|average|sensor|measured|meas"
_COLDEST, _HOTTEST = ZERO_CELSIUS - 70, ZERO_CELSIUS + 120


def _air(places: str) -> Channel:
    return Channel("K", places, f"{_TEMPERATURE}|{_SENSOR}", r"ext|vmcu|aircon|hvac|can|^\d+", _COLDEST, _HOTTEST, 8)


CHANNELS = {
    "current": Channel("A", "current|curr|cur|amps|amperage|strom|i", _PACK, _OF_PACK, -1e4, 1e4),
    "voltage": Channel("V", "voltage|volts|volt|potential|spannung|ecell|ewe|u|v", _PACK, _OF_PACK, 0.3, 2000),
    "power": Channel("W", "power|leistung|p", _PACK, _OF_PACK, -5e6, 5e6),
    "soc": Channel("1", "soc|stateofcharge|ladezustand", _PACK, _OF_PACK, -0.02, 1.05, 0.05),
    "battery_temperature": Channel(
        "K", _TEMPERATURE, f"{_PACK}|{_SENSOR}|surface", rf"{_OF_PACK}|aux|probe|case|skin|\d", _COLDEST, _HOTTEST, 8
    ),
    "ambient": _air("ambient|amb|outside|outdoor|exterior|environment|env|chamber"),
    "cabin_temperature": _air("cabin|cab|interior|inside|indoor"),
    "setpoint": _air("(?:cabin|climate|hvac)?setpoint"),
    "heater_power": Channel("W", "(?:heater|heating)power", "cabin|ptc", _OF_PACK, -100, 1e5),
    "aircon_power": Channel("W", "(?:aircon|ac|compressor|hvac|climate)power", "cabin", _OF_PACK, -100, 1e5),
}
FLOWS = ("current", "power")
_UNITS = {
    word: unit
    for unit, words in {
        "A": "a amp amps ampere amperes",
        "mA": "ma milliamp milliamps milliampere milliamperes",
        "uA": "ua μa",
        "kA": "ka",
        "V": "v volt volts",
        "mV": "mv millivolt millivolts",
        "W": "w watt watts",
        "kW": "kw kilowatt kilowatts",
        "mW": "mw milliwatt milliwatts",
        "Ah": "ah ahr amphr amphour amphours amperehour amperehours",
        "mAh": "mah mahr milliamperehour",
        "degC": "c degc celsius degreec degreesc degreecelsius degreescelsius oc",
        "degF": "f degf fahrenheit degreesf degreefahrenheit",
        "K": "k kelvin",
        "%": "percent pct perc",
        "1": "fraction frac",
    }.items()
    for word in words.split()
}
_ASSUMED = {"current": "A", "voltage": "V"}
_NOT_THE_PACK = re.compile("evtemp|ev?t$")  # Maccor's EV Temp is the chamber's


def converts(unit: str, target: str) -> bool:
    try:
        return bool(unit) and conversion(parse_unit(unit), parse_unit(target)) is not None
    except InputError:
        return False


def _unit(text: str) -> str:
    return "1" if text.strip() == "-" else _UNITS.get(normalized(text), text)


def name_and_unit(columns: Columns, column: int) -> tuple[str, str]:
    """A heading in letters and digits, and the unit that the file gives: `I/mA`, `current_ampere`, `Current (A)`."""
    heading = columns.table.headings[column]
    name, unit = split_brackets(heading)
    if re.fullmatch(r"(?i)bms|hv|dc|display|\d+", unit) and unit != "1":
        name, unit = heading, ""
    elif not unit and (inner := re.fullmatch(r"(.+)[(\[](.+)[)\]](_\d+)", heading)):  # Arbin's Temperature (C)_1
        name, unit = inner[1] + inner[3], inner[2]
    words = re.split(r"[\s_,/]+", name.strip())
    for start in range(max(len(words) - 3, 1), 0 if unit else len(words)):
        if normalized(ending := "".join(words[start:])) in _UNITS:
            name, unit = "".join(words[:start]).removesuffix("in" if words[start - 1] == "in" else ""), ending
            break
    if not unit and normalized(name) in ("amps", "volts", "amphr"):
        unit = name
    stated = columns.row_unit(column)
    return normalized(name), _unit((stated if stated != "-" else unit or stated) or unit or columns.cell_unit(column))


@cache
def _pattern(name: str, loosely: bool) -> re.Pattern[str]:
    """The unit may follow the name without a mark, as in `CurrentmA`."""
    channel = CHANNELS[name]
    words = f"{channel.usual}|{channel.rare}" if loosely else channel.usual
    units = "|".join(word for word, unit in _UNITS.items() if converts(unit, channel.unit))
    return re.compile(f"(?:{words}){{0,4}}(?:{channel.names})(?:{words}){{0,3}}?({units})?")


def _heads(name: str, bare: str, unit: str, loosely: bool) -> bool:
    """A lone letter counts only with its unit. So does a `Cell` or a `Chamber`, which may well be a number."""
    if name == "battery_temperature" and converts(unit, "K") and re.fullmatch(f"(?:{_PACK}|surface){{1,3}}", bare):
        return True
    if not _pattern(name, loosely).fullmatch(bare) or (name == "battery_temperature" and _NOT_THE_PACK.match(bare)):
        return False
    needs_unit = len(bare) < 3 or bare in ("chamber", "env", "environment", "cab", "inside", "interior", "indoor")
    return converts(unit, CHANNELS[name].unit) if needs_unit else True


def is_headed(columns: Columns, name: str) -> bool:
    return any(_heads(name, *name_and_unit(columns, column), loosely=True) for column in columns.free())


def find_channel(columns: Columns, name: str) -> int | None:
    """The column that the options name, or else the only one whose heading fits."""
    if getattr(columns.options, name) is not None:
        return columns.find(name)
    headed = {column: name_and_unit(columns, column) for column in columns.free()}
    for loosely in (False, True):
        found = []
        for column, (bare, unit) in headed.items():
            if not _heads(name, bare, unit, loosely):
                continue
            if not unit or converts(unit, CHANNELS[name].unit) or getattr(columns.options, f"{name}_unit"):
                found.append(column)
            elif not is_unit(unit):  # the unit may be garbled, so reading it asks for the right one
                found += [column] if CHANNELS[name].unit == "K" else []
            else:
                columns.warn(f"{columns.table.label(column)} is in {unit}, and so is not used")
        if len(found := columns.distinct(found) if len(found) > 1 else found) > 1:
            labels = " and ".join(map(columns.table.label, found[:5]))
            cause = f"{labels} could each be the {name.replace('_', ' ')}"
            raise columns.error(cause, *(f"{name}={column + 1}" for column in found[:5]))
        if found:
            return found[0]
    return None


def read_values(columns: Columns, name: str, column: int) -> Array | None:
    """A channel in SI units, for each row. It is NaN where the logger had no value, and None if it never had one."""
    channel, label = CHANNELS[name], columns.table.label(column)
    numbers = columns.numbers(column)
    known = numbers[~np.isnan(numbers)]
    bare, unit = name_and_unit(columns, column)
    glued = _pattern(name, True).fullmatch(bare)
    unit = _unit(getattr(columns.options, f"{name}_unit") or unit or (glued and glued[1]) or "")
    unused_sensor = channel.unit == "K" and not unit and not known.any()
    if not len(known) or unused_sensor:
        columns.notes.append(f"{label} holds no values")
        return None
    assumed = not unit and _ASSUMED.get(name)
    if name == "soc" and not unit:
        assumed = "%" if np.median(known) > channel.high or np.percentile(known, 90) > channel.high else "1"
    if assumed:
        words = "a fraction" if assumed == "1" else assumed
        columns.warn(f"{label} does not say its unit, so {words} is assumed; the option {name}_unit settles that")
    if not converts(unit := unit or assumed or "", channel.unit):
        example = "degC" if channel.unit == "K" else channel.unit
        cause = f"{label} is in {unit}" if unit else f"{label} does not say its unit"
        raise columns.error(cause, f"{name}_unit={example}", f"{name}=none")
    columns.record(name, column, f"{unit} (assumed)" if assumed else unit)
    values = parse_unit(unit).factor * numbers + parse_unit(unit).offset
    impossible = np.flatnonzero((values < channel.low) | (values > channel.high))
    if len(impossible):
        cause = f"{label} is {numbers[impossible[0]]:g} {unit}"
        if 3 * len(impossible) > len(known):
            raise columns.error(
                f"{cause}, which cannot be; check the column and the option {name}_unit", row=impossible[0]
            )
        columns.warn(
            f"{cause}, which is beyond its working range; left out such values in {columns.name_rows(impossible)}"
        )
        values[impossible] = np.nan
    if len(zeros := _placeholders(values, numbers == 0, channel.max_jump)):
        columns.warn(f"{label} jumps to or from 0, which stands for no value; left out {columns.name_rows(zeros)}")
        values[zeros] = np.nan
    return values


def _placeholders(values: Array, is_zero: np.ndarray, max_jump: float) -> np.ndarray:
    """The rows of those runs of zeros that the signal neither reaches nor leaves gradually."""
    rows = np.flatnonzero(~np.isnan(values))
    edges = np.flatnonzero(np.diff(is_zero[rows], prepend=False, append=False)).reshape(-1, 2)
    found = [rows[:0]]
    for first, end in edges.tolist():
        beside = [values[rows[index]] for index in (first - 1, end) if 0 <= index < len(rows)]
        brief = 3 * (end - first) <= len(rows)
        if beside and brief and min(abs(value - values[rows[first]]) for value in beside) > max_jump:
            found.append(rows[first:end])
    return np.concatenate(found)


def to_trace(columns: Columns, stamps: Array, name: str, values: Array, *, pauses: bool = False) -> Trace:
    """A channel on the log's clock. With `pauses`, it is zero while the logger is off."""
    written = np.flatnonzero(~np.isnan(values))
    if len(written) < 2:  # it serves as a start value only
        return Trace(np.zeros(1), values[written])
    own = Columns(columns.table, columns.options, columns.given)
    if not own.options.blanks and np.mean(np.diff(written) == 1) > 0.9:  # holes in a full column are dropouts
        own.options = own.options.model_copy(update={"blanks": "interpolate"})
    own.used = {"time": columns.used["time"], "value": columns.used[name]}
    line = timeline(own, stamps, "value", values)
    time, values = over_pauses(own, line.time, line.values, "W") if pauses else (line.time, line.values)
    columns.notes += own.notes
    columns.warnings += own.warnings
    return Trace(increasing(time + line.start), values)


def increasing(time: Array) -> Array:
    """The samples of a jump, a moment apart."""
    ramp = EDGE * np.arange(len(time))
    earliest = np.maximum.accumulate(time - ramp) + ramp
    return np.where(earliest - time > EDGE / 4, earliest, time)


def moment(time: float) -> str:
    return f"after {format_duration(time)}" if time >= 1 else "at the start"
