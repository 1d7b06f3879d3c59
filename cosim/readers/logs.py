"""Logs of a car or a pack: what drove it, and what was measured."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.fmus.units import ZERO_CELSIUS, conversion, parse_unit
from evcosim.plants.profiles import Array, Cycle
from evcosim.readers.files import locate
from evcosim.readers.formats.detection import read_table
from evcosim.readers.interpretation.columns import Columns
from evcosim.readers.interpretation.drives import to_cycle
from evcosim.readers.interpretation.layouts import arranged
from evcosim.readers.interpretation.series import to_series
from evcosim.readers.log_lists import listed_logs
from evcosim.readers.options import ReadOptions, parse_settings
from evcosim.readers.tables.headings import SPELLINGS, normalized, signal_unit, split_brackets, unit_in, unit_named
from evcosim.readers.tables.table import Table

_log = logging.getLogger(__name__)


class _Channel(NamedTuple):
    unit: str
    names: str
    """A pattern for its normalized heading, without the unit."""
    low: float
    high: float


_PACK = "(?:hv|traction|main|measured|meas|terminal|dc|bms|total)?(?:battery|batt|bat|pack|cell|hvb|ess)?(?:pack)?"
_TEMPERATURE = "(?:temperature|temp|t)"


def _temperature_of(what: str) -> _Channel:
    names = f"(?:{what})(?:air|avg|mean|average)?{_TEMPERATURE}?(?:sensor|avg|mean)?|{_TEMPERATURE}(?:{what})"
    return _Channel("K", names, ZERO_CELSIUS - 70, ZERO_CELSIUS + 120)


CHANNELS = {
    "current": _Channel("A", f"{_PACK}(?:current|curr|amps|i)(?:measured|batt|bat|pack)?", -1e4, 1e4),
    "voltage": _Channel("V", f"{_PACK}(?:voltage|volts|volt|u|v)(?:measured|batt|bat|pack)?", 0.3, 2000),
    "power": _Channel("W", f"{_PACK}(?:power|p)(?:measured|batt|bat|pack)?", -5e6, 5e6),
    "soc": _Channel("1", f"{_PACK}(?:soc|stateofcharge)", -0.02, 1.05),
    "battery_temperature": _temperature_of("(?:hv)?(?:battery|batt|bat|pack|cell|hvb)|surface|temperature|temp"),
    "ambient": _temperature_of("ambient|amb|outside|outdoor|exterior|chamber"),
    "cabin_temperature": _temperature_of("cabin|cab|interior|inside"),
    "setpoint": _temperature_of("(?:cabin|climate|hvac)?setpoint"),
    "heater_power": _Channel("W", "(?:cabin|ptc)?(?:heater|heating)power", -100, 1e5),
    "aircon_power": _Channel("W", "(?:aircon|ac|compressor|hvac|climate)power", -100, 1e5),
}
SETTINGS = {
    "setpoint_c": (5, 40),
    "payload_kg": (-1e3, 5e4),
    "sun_w": (0, 5e3),
    "ambient_c": (-70, 70),
    "soc_start": (0, 1),
}
_OWN_OPTIONS = {*SETTINGS, *CHANNELS, *(f"{name}_unit" for name in CHANNELS), "positive", "day"}


class Trace(NamedTuple):
    """In SI units, against the time since the log's first row."""

    time: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Log:
    path: Path
    settings: Mapping[str, float]
    traces: Mapping[str, Trace]
    """Current and power are positive in discharge."""
    cycle: Cycle | None
    day: str
    """Logs of one day are alike, so they are held out of a fit together."""

    def lacks(self, what: str, *options: str) -> InputError:
        where = "add the option" if self.day == str(self.path) else "add a column to its list, or the option"
        return InputError(
            f'{self.path.name}: has no {what}; {where} {" or ".join(options)}, as in "{self.path.name}::{options[0]}"'
        )


def read_logs(sources: Iterable[str | PathLike[str]]) -> list[Log]:
    """Each is a recorded file with its `::` options, or a CSV that lists such files with their settings."""
    logs = []
    for source in sources:
        name, options = _split(fspath(source))
        path = locate(name)
        rows = listed_logs(path, _OWN_OPTIONS | set(ReadOptions.model_fields))
        for file, listed in rows or [(name, {})]:
            own_name, own = _split(file)
            logs.append(_read(locate(own_name, path.parent) if rows else path, listed | own | options))
    if not logs:
        raise InputError("name at least one log")
    return logs


def _split(source: str) -> tuple[str, dict[str, str]]:
    name, _, text = source.partition("::")
    return name, parse_settings(re.split(r",(?=\s*[\w-]+\s*=)", text) if text else [], name)


def _read(path: Path, given: Mapping[str, str]) -> Log:
    options = ReadOptions().updated({key: value for key, value in given.items() if key not in _OWN_OPTIONS}, path.name)
    table = read_table(path, options)
    columns, cycle, warnings = arranged(table, options), None, []
    found = {name: _column(columns, name, given.get(name)) for name in CHANNELS}
    if columns.has("speed") and columns.find("speed") not in found.values():
        cycle = to_cycle(columns, path.stem)
        warnings += columns.warnings
    traces = {
        name: _trace(table, options, name, column, given.get(f"{name}_unit"), warnings)
        for name, column in found.items()
        if column is not None
    }
    for warning in dict.fromkeys(warnings):
        _log.warning("%s: %s", path.name, warning)
    if given.get("positive", "discharge") not in ("charge", "discharge"):
        raise InputError(f"{path.name}: positive={given['positive']}: it is charge or discharge")
    sign = -1.0 if given.get("positive") == "charge" else 1.0
    kept = {
        name: trace._replace(values=sign * trace.values) if name in ("current", "power") else trace
        for name, trace in traces.items()
        if trace is not None
    }
    log = Log(path, _settings(path, given), kept, cycle, given.get("day", str(path)))
    _check_sign(log, "discharge" if sign < 0 else "charge")
    return log


def _settings(path: Path, given: Mapping[str, str]) -> dict[str, float]:
    settings = {}
    for key in SETTINGS.keys() & given.keys():
        low, high = SETTINGS[key]
        if high > 1000 and re.fullmatch(r"[1-9]\d?[.,]\d{3}", given[key]):
            raise InputError(f"{path.name}: {key} is '{given[key]}', which may have a thousands mark; write it without")
        try:
            settings[key] = float(given[key].replace(",", "."))
        except ValueError:
            raise InputError(f"{path.name}: {key} is '{given[key]}', which is no number") from None
        if not low <= settings[key] <= high:
            raise InputError(f"{path.name}: {key} is {given[key]}, outside {low:g} to {high:g}")
    return settings


def _column(columns: Columns, name: str, named: str | None) -> int | None:
    if named is not None:
        try:
            return Columns(columns.table, columns.options.model_copy(update={"value": named})).find("value")
        except InputError as error:
            raise _reworded(error, name) from None
    spellings = [
        word for unit, words in SPELLINGS.items() if _converts(unit, CHANNELS[name].unit) for word in words.split()
    ]
    pattern = re.compile(f"(?:{CHANNELS[name].names})(?:{'|'.join(spellings)})?")
    found = []
    for column, heading in enumerate(columns.table.headings):
        text = columns.row_unit(column) or unit_in(heading, tuple(SPELLINGS))
        unit = unit_named(text, tuple(SPELLINGS)) or (text if _converts(text, CHANNELS[name].unit) else None)
        bare = normalized(split_brackets(heading)[0])
        # A lone letter, such as v or t, counts only with a unit that fits.
        if pattern.fullmatch(bare) and (_converts(unit, CHANNELS[name].unit) if unit else len(bare) > 1):
            found.append(column)
        elif pattern.fullmatch(bare) and len(bare) > 2:
            _log.warning(
                "%s: %s is in %s, and so is not used", columns.table.path.name, columns.table.label(column), unit
            )
    if len(found) > 1:
        labels = " and ".join(map(columns.table.label, found[:5]))
        raise columns.error(
            f"{labels} could each be the {name.replace('_', ' ')}", *(f"{name}={n + 1}" for n in found[:5])
        )
    return found[0] if found else None


def _reworded(error: InputError, name: str) -> InputError:
    """The readers call any signal `value`."""
    return InputError(re.sub(r"\bvalue(_unit)?=", rf"{name}\1=", str(error)))


def _converts(unit: str, target: str) -> bool:
    try:
        return bool(unit) and conversion(parse_unit(unit.replace("fraction", "1")), parse_unit(target)) is not None
    except InputError:
        return False


def _trace(
    table: Table, options: ReadOptions, name: str, column: int, unit: str | None, warnings: list[str]
) -> Trace | None:
    channel = CHANNELS[name]
    columns = arranged(table, options.model_copy(update={"value": column + 1, "value_unit": unit}))
    label = columns.table.label(column)
    try:
        if not np.isfinite(cells := columns.numbers(column)).any():
            return None
        if np.isfinite(cells).sum() > 1:
            series = to_series(columns)
            time, numbers, stated = series.time + series.start, series.values, series.unit
        else:  # it serves as a start value only
            stated = signal_unit(columns.heading_for_unit(column), columns.stated_unit("value", column))
            time, numbers = np.zeros(1), cells[np.isfinite(cells)]
    except InputError as error:
        raise _reworded(error, name) from None
    warnings += columns.warnings
    stated = stated or {"soc": "%" if numbers.max() > channel.high else "1", "current": "A", "voltage": "V"}.get(name)
    if stated is None or not _converts(stated, channel.unit):
        says = "does not say its unit" if stated is None else f"is in {stated}"
        example = "degC" if channel.unit == "K" else channel.unit
        raise InputError(
            f"{table.origin}: {label} {says}; add the option {name}_unit=UNIT, "
            f'as in "{table.path.name}::{name}_unit={example}"'
        )
    values = parse_unit(stated).factor * numbers + parse_unit(stated).offset
    if (outside := (values < channel.low) | (values > channel.high)).any():
        value, when = numbers[outside][0], time[outside][0]
        raise InputError(
            f"{table.origin}: {label} is {value:g} {stated} at {when:g} s, which cannot be; check it and {name}_unit"
        )
    return Trace(time, values)


def _check_sign(log: Log, other: str) -> None:
    """In discharge the voltage falls with the current, and the charge falls. A car draws power to speed up."""
    for name in ("current", "power"):
        if name not in log.traces:
            continue
        time, flow = log.traces[name]
        evidence = []
        if "voltage" in log.traces:
            evidence.append(
                (
                    -_correlation(np.diff(flow), np.diff(np.interp(time, *log.traces["voltage"]))),
                    "the voltage rises with it",
                )
            )
        if log.cycle:
            speed = np.interp(time, log.cycle.time + log.cycle.start, log.cycle.speed)
            evidence.append(
                (_correlation(flow[1:], speed[1:] * np.diff(speed)), "it is negative when the car speeds up")
            )
        drawn = np.concatenate([[0.0], np.cumsum(flow[1:] * np.diff(time))])
        for level in ("soc", "voltage"):
            if level in log.traces and not any(abs(strength) > 0.5 for strength, _ in evidence):
                evidence.append(
                    (-_correlation(drawn, np.interp(time, *log.traces[level])), f"the {level} rises as it is drawn")
                )
        strength, sign = next(((value, words) for value, words in evidence if abs(value) > 0.5), (0.0, ""))
        if strength < 0:
            raise InputError(
                f"{log.path.name}: its {name} has the other sign: {sign}. Discharge counts as positive; "
                f'add the option positive={other}, as in "{log.path.name}::positive={other}"'
            )


def _correlation(x: Array, y: Array) -> float:
    if len(x) < 10 or not (x.std() > 1e-9 * np.abs(x).max() and y.std() > 1e-9 * np.abs(y).max()):
        return 0.0
    return float(np.corrcoef(x, y)[0, 1])
