"""The content of a vehicle file, checked; and writing one."""

import json
import math
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias, cast, get_args

from evcosim.fmus.errors import InputError, unknown
from evcosim.plants.maps import Map
from evcosim.plants.vehicles import slips
from evcosim.plants.vehicles.completion import Given, complete
from evcosim.plants.vehicles.data import Entry, Origin, Table, VehicleData
from evcosim.plants.vehicles.electrochemistry import SECTION, cell_from
from evcosim.plants.vehicles.keys import KEYS, MAPS, ROAD_LOADS, SHORTHANDS, TABLES, Key

FORMAT = 1
VehicleName: TypeAlias = str | VehicleData
"""What a block's option `parameter_set` takes: a built-in vehicle's name, or one that is loaded."""

_FOLDER = Path(__file__).parent
_TYPICAL = "_typical"
_HEAD = ("format", "description", "source", "origin", "extends", SECTION)
_SECTIONS = tuple(dict.fromkeys(key.partition(".")[0] for key in KEYS))
_MAX_POINTS = 201


@cache
def built_in_vehicles() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in _FOLDER.glob("*.toml") if path.stem != _TYPICAL))


def vehicle_named(vehicle: VehicleName) -> VehicleData:
    if isinstance(vehicle, VehicleData):
        return vehicle
    if vehicle not in built_in_vehicles():
        raise InputError(unknown("vehicle", str(vehicle), built_in_vehicles()))
    return _built_in(vehicle)


@cache
def _built_in(name: str) -> VehicleData:
    document = tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    vehicle = vehicle_from(name, document, _built_in, name == "car")
    return replace(vehicle, stated=(), follows_from={}, warnings=())


def vehicle_from(
    name: str, document: Mapping[str, Any], load: Callable[[str], VehicleData], first: bool = False
) -> VehicleData:
    """`load` finds the vehicles that the document names, whose maps are read already.

    The `first` of all has none to be scaled from.
    """
    version = document.get("format")
    if type(version) is int and version > FORMAT:
        raise InputError(f"it has format {version}, and this evcosim reads format {FORMAT}: update evcosim")
    if "blocks" in document or "simulation" in document:
        raise InputError("it is a scenario, not a vehicle")
    for key in document:
        if key not in (*_HEAD, *_SECTIONS):
            sections = [other for other in (*KEYS, *SHORTHANDS, *MAPS) if other.endswith(f".{key}")]
            raise InputError(
                f"{key} belongs under [{sections[0].partition('.')[0]}]"
                if sections
                else unknown("key", key, (*_HEAD, *_SECTIONS))
            )
    if version != FORMAT:
        raise InputError(f"a vehicle file begins with the line: format = {FORMAT}")
    if not isinstance(document.get("extends", ""), str):
        raise InputError("extends: expected a vehicle's name or file, in quotes")
    extended = load(document["extends"]) if "extends" in document else None
    given = _given(document, _origin("origin", document.get("origin", "given")), load)
    typical = None if first else _built_in("car" if name == _TYPICAL else _TYPICAL)
    if (
        extended
        and typical
        and not extended.has_body
        and any(key.startswith(("body.", "drive.")) for key in given.keys)
    ):
        raise InputError(
            f'{extended.name} is only a pack: in place of `extends`, write under [pack]: cell = "{document["extends"]}"'
        )
    vehicle = complete(given, extended or typical, extended is not None)
    source = str(document.get("source", extended.source if extended else ""))
    slips.check_voltage_limits(vehicle)
    description, warnings = str(document.get("description", "")), tuple(slips.likely_slips(vehicle))
    made_of = given.cell or extended
    cell = cell_from(document[SECTION]) if SECTION in document else made_of.electrochemistry if made_of else None
    return replace(vehicle, name=name, description=description, source=source, warnings=warnings, electrochemistry=cell)


def _given(document: Mapping[str, Any], usual: Origin, load: Callable[[str], VehicleData]) -> Given:
    given = Given()
    for section in _SECTIONS:
        if not isinstance(table := document.get(section, {}), dict):
            raise InputError(f"{section}: expected a table, [{section}]")
        for name, stated in table.items():
            key = f"{section}.{name}"
            if key == "pack.cell":
                if not isinstance(stated, str | dict) or (isinstance(stated, dict) and "cell" in stated):
                    raise InputError("pack.cell: expected a vehicle file, or a table with one cell's values")
                inline = {"format": FORMAT, "origin": usual, "pack": stated}
                given.cell = load(stated) if isinstance(stated, str) else vehicle_from("cell", inline, load)
                continue
            value, origin, uncertainty = _unwrapped(key, stated, usual)
            if key in TABLES:
                given.tables[key] = _table(key, value), origin
            elif key in MAPS:
                given.maps[key] = _checked_map(key, value), origin
            elif key in ROAD_LOADS:
                given.road_loads[key] = _coefficients(key, value), origin
            elif key in KEYS or key in SHORTHANDS:
                given.numbers[key] = Entry(_in_range((KEYS | SHORTHANDS)[key], value), origin, uncertainty)
            else:
                raise InputError(unknown("key", key, [*KEYS, *SHORTHANDS, *ROAD_LOADS, *TABLES, *MAPS, "pack.cell"]))
    return given


def _origin(key: str, origin: Any) -> Origin:
    if origin not in get_args(Origin):
        raise InputError(f"{key}: {unknown('origin', str(origin), get_args(Origin))}")
    return cast(Origin, str(origin))


def _unwrapped(key: str, stated: Any, usual: Origin) -> tuple[Any, Origin, float | None]:
    """A value may stand bare, or as `{ fitted = 1300, uncertainty = 20 }`."""
    if not isinstance(stated, dict):
        return stated, usual, None
    origins = [name for name in stated if name != "uncertainty"]
    if len(origins) != 1:
        raise InputError(f"{key}: expected a value, or one with its origin, as in {{ assumed = 0.01 }}")
    spread = stated.get("uncertainty")
    return stated[origins[0]], _origin(key, origins[0]), None if spread is None else _number(key, spread)


def _number(key: str, value: Any) -> float:
    if type(value) not in (int, float) or not abs(value) < 1e300:
        hint = "; leave out the quotes and the unit" if isinstance(value, str) else ""
        raise InputError(f"{key}: expected a number, not {value!r}{hint}")
    return float(value)


def _in_range(key: Key, value: Any) -> float:
    number = _number(key.name, value)
    if not key.low <= number <= key.high:
        limits = f"at least {key.low:g}" if math.isinf(key.high) else f"from {key.low:g} to {key.high:g}"
        raise InputError(f"{key.name}: {number:g} is out of range; it is {limits} {key.unit}".rstrip())
    return number


def _coefficients(key: str, value: Any) -> tuple[float, ...]:
    if not (isinstance(value, list) and len(value) == 3):
        raise InputError(f"{key}: expected three coefficients: the constant, the linear and the quadratic one")
    return tuple(_number(key, each) for each in value)


def _table(key: str, value: Any) -> Table:
    shape = f"{key}: expected 2 to {_MAX_POINTS} pairs, as in [[percent, {TABLES[key]}], ...]"
    if not (isinstance(value, list) and 2 <= len(value) <= _MAX_POINTS):
        raise InputError(shape)
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in value):
        raise InputError(shape)
    table = tuple((_number(key, x), _number(key, y)) for x, y in value)
    table = table[::-1] if table[0][0] > table[-1][0] else table
    if (
        any(after <= before for (before, _), (after, _) in pairwise(table))
        or not 0 <= table[0][0] < table[-1][0] <= 100
    ):
        raise InputError(f"{key}: the states of charge must rise from pair to pair, within 0 to 100 %")
    if table[-1][0] <= 1:
        raise InputError(f"{key}: give the state of charge in percent, from 0 to 100")
    values = [y for _, y in table]
    if key == "pack.ocv_table" and (min(values) < 0.5 or values[-1] < values[0]):
        raise InputError(f"{key}: the voltage must be at least 0.5 V, and higher when full than when empty")
    if min(values) < 0 or not 0 < max(values) < 5000 or min(values[:-1]) == 0:
        raise InputError(f"{key}: the values are in {TABLES[key]}, and only the last may be zero")
    return table


def _checked_map(key: str, table: Any) -> Map:
    if not isinstance(table, Map):
        raise InputError(f"{key}: expected a file's name, or a list of rows")
    values = [value for row in table.values for value in row if not math.isnan(value)]
    lowest, highest, unit = min(values), max(values), MAPS[key].unit
    if unit == "A" and highest <= 0:  # some count a charge as negative, and others a discharge
        table = replace(table, values=tuple(tuple(abs(value) for value in row) for row in table.values))
        lowest, highest = -highest, -lowest
    if unit == "%":
        if not 1 < highest <= 100:
            raise InputError(f"{key}: its highest value is {highest:g}; give the efficiency in percent, up to 100")
        if not any(
            speed > 0 and torque > 0 and value > 0
            for speed, row in zip(table.rows, table.values, strict=True)
            for torque, value in zip(table.columns, row, strict=True)
        ):
            raise InputError(f"{key}: it has no efficiency at a positive speed and torque")
    elif unit == "A" and (lowest < 0 or highest == 0):
        raise InputError(f"{key}: its values are from {lowest:g} to {highest:g} A; give the size of the current")
    elif unit != "A" and lowest <= 0:
        raise InputError(f"{key}: it holds {lowest:g}, and each value must be above zero; leave a hole blank")
    elif unit == "1" and highest > 50:
        raise InputError(f"{key}: it holds {highest:g}, which is no coefficient of performance")
    return table


def as_toml(vehicle: VehicleData, keys: Iterable[str] | None = None) -> str:
    """A file that gives these keys, by default all that no table gives, each with its origin."""
    derived = {
        "pack.ocv_table": ("pack.ocv_", "pack.voltage_v"),
        "pack.charging_curve": ("pack.charge_peak", "pack.taper_"),
    }
    skipped = tuple(start for table in vehicle.tables for start in derived[table])
    wanted = {key for key in (vehicle.entries if keys is None else keys) if not vehicle.map_in_place_of(key)}
    lines = [f"format = {FORMAT}"]
    lines += [
        f"{key} = {json.dumps(text, ensure_ascii=False)}"
        for key in ("description", "source")
        if (text := getattr(vehicle, key))
    ]
    for section in _SECTIONS:
        own = []
        for key, entry in vehicle.entries.items():
            if key.startswith(f"{section}.") and key in wanted and not key.startswith(skipped):
                spread = "" if entry.uncertainty is None else f", uncertainty = {entry.uncertainty:.2g}"
                own.append(_line(key, f"{entry.value:.12g}", entry.origin, spread))
        for key, (table, origin) in vehicle.tables.items():
            if key.startswith(f"{section}."):
                own.append(_line(key, "[" + ", ".join(f"[{x:.12g}, {y:.12g}]" for x, y in table) + "]", origin, ""))
        for key, (grid, origin) in vehicle.maps.items():
            if key.startswith(f"{section}."):
                rows = "".join(f"    {json.dumps(row)},\n" for row in grid.as_table())
                own.append(_line(key, f"[\n{rows}]", origin, ""))
        lines += ["", f"[{section}]", *own] if own else []
    lines += vehicle.electrochemistry.as_toml() if vehicle.electrochemistry else []
    return "\n".join(lines) + "\n"


def _line(key: str, value: str, origin: Origin, spread: str) -> str:
    return f"{key.partition('.')[2]} = " + (value if origin == "given" else f"{{ {origin} = {value}{spread} }}")


def reread(vehicle: VehicleData) -> VehicleData:
    """As its file would give it, with all that follows from its tables worked out again."""
    document = tomllib.loads(as_toml(vehicle))
    for key, (table, origin) in vehicle.maps.items():
        section, _, name = key.partition(".")
        document[section][name] = {origin: table}
    return vehicle_from(vehicle.name, document, _built_in)
