"""The user's vehicle files, and what a scenario's expressions can ask of its vehicle."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from os import PathLike, fspath
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

from evcosim.fmus.codegen import memo
from evcosim.fmus.codegen.cache import digest
from evcosim.fmus.errors import InputError, unknown
from evcosim.loading.documents import at, folder_of, parse_toml
from evcosim.plants.maps import Map
from evcosim.plants.vehicles import VehicleData, built_in_vehicles, vehicle_named
from evcosim.plants.vehicles.files import vehicle_from
from evcosim.plants.vehicles.keys import KEYS, MAPS, TABLES
from evcosim.readers import locate
from evcosim.readers.maps import read_map
from evcosim.system import limits

VehicleSource: TypeAlias = str | PathLike[str] | VehicleData

OPTION = "parameter_set"
"""The option by which a built-in block takes its vehicle."""
SETTING = "simulation.vehicle"

_log = logging.getLogger(__name__)
_KEPT = 64
_loaded: dict[tuple[Any, ...], VehicleData] = {}
_maps: dict[tuple[Any, ...], Map] = {}


def load_vehicle(vehicle: VehicleSource) -> VehicleData:
    """Read a vehicle. What its file leaves out is scaled, and marked as assumed.

    Args:
        vehicle: A built-in vehicle's name, or a TOML file.
    """
    return vehicle if isinstance(vehicle, VehicleData) else _load(vehicle, 0)


def _load(source: object, depth: int) -> VehicleData:
    if not isinstance(source, str | PathLike):
        raise InputError(f"expected a vehicle's name or file, not {source!r}")
    if (name := fspath(source)) in built_in_vehicles():
        return vehicle_named(name)
    if not set(name) & set("./\\"):
        raise InputError(f"{unknown('vehicle', name, built_in_vehicles())}; your own is a file such as my-car.toml")
    path = locate(name, folder_of(source))
    with at(path.name):
        if depth > limits.EXTENDS_DEPTH:
            raise InputError("the files extend each other in a circle")
        document = parse_toml(path)
        for section, table in document.items():
            _read_maps(section, table, path.parent)
    pack = document.get("pack")
    named = [document.get("extends"), pack.get("cell") if isinstance(pack, dict) else None]
    others = {str(other): _load(other, depth + 1) for other in named if isinstance(other, str)}
    key = (path.stem, repr(document), *others.values())  # a sweep asks for the same vehicle in every run
    if key not in _loaded:
        if len(_loaded) >= _KEPT:
            _loaded.clear()
        with at(path.name):
            _loaded[key] = vehicle_from(path.stem, document, others.__getitem__)
        for warning in vehicle_warnings(_loaded[key]) if depth == 0 else ():
            _log.warning("%s", warning)
    return _loaded[key]


def _read_maps(section: str, table: Any, folder: Path) -> None:
    """Put each map of a section in the place of its file's name or of its rows."""
    if not isinstance(table, dict):
        return
    _read_maps(section, table.get("cell"), folder)
    for name, stated in table.items():
        if (key := f"{section}.{name}") in MAPS:
            holder, places = (stated, stated.keys() - {"uncertainty"}) if isinstance(stated, dict) else (table, {name})
            for place in places:
                if len(places) == 1 and isinstance(holder[place], str | list):
                    holder[place] = _map(key, holder[place], folder)


def _map(key: str, source: str | list[Any], folder: Path) -> Map:
    """A large one takes longer to read than a run of a sweep, so it is kept."""
    content = None
    if isinstance(source, str):
        with suppress(InputError, OSError):  # the reader says what is wrong
            content = digest(locate(source.partition("::")[0], folder).read_bytes())
    if (known := (key, repr(source), content)) not in _maps or (isinstance(source, str) and content is None):
        if len(_maps) >= _KEPT:
            _maps.clear()
        _maps[known] = read_map(source, MAPS[key].axes, MAPS[key].unit, folder=folder, origin=key)
    return _maps[known]


def vehicle_warnings(vehicle: VehicleData) -> list[str]:
    return [f"vehicle {vehicle.name}: {warning}" for warning in vehicle.warnings]


def describe_vehicle(vehicle: VehicleData) -> dict[str, Any]:
    """Every value with its unit and origin, the figures that follow, and how well the controllers know each map."""
    from evcosim.controllers.figures import OF_A_CAR, OF_A_PACK, figure, fit_errors

    values: dict[str, dict[str, Any]] = {}
    for key, entry in vehicle.entries.items():
        if vehicle.map_in_place_of(key):
            continue
        values[key] = {"value": entry.value, "unit": KEYS[key].unit, "origin": entry.origin}
        values[key] |= {} if entry.uncertainty is None else {"uncertainty": entry.uncertainty}
    values |= {
        key: {"value": table, "unit": TABLES[key], "origin": origin} for key, (table, origin) in vehicle.tables.items()
    }
    for key, (grid, origin) in vehicle.maps.items():
        values[key] = {"value": grid.as_table(), "unit": MAPS[key].unit, "origin": origin}
    figures = {name: figure(vehicle, name) for name in (*OF_A_PACK, *(OF_A_CAR if vehicle.has_body else ()))}
    return {
        "name": vehicle.name,
        "description": vehicle.description,
        "source": vehicle.source,
        "values": values,
        "figures": figures,
        "fit_errors": fit_errors(vehicle),
        "notes": list(vehicle.notes),
        "warnings": vehicle_warnings(vehicle),
    }


def with_vehicle(settings: Mapping[str, Any] | None, vehicle: str | PathLike[str] | None) -> dict[str, Any]:
    """`--vehicle` travels as a setting, so that a summary or a replay's command holds it like any other."""
    return dict(settings or {}) | ({} if vehicle is None else {SETTING: fspath(vehicle)})


def _figures() -> ModuleType:
    from evcosim.controllers import figures  # slow to import, since it needs CasADi

    return figures


@cache
def _figure_names() -> list[str]:
    return memo.memoized("figures", lambda: list(_figures().FIGURES))


@lru_cache(maxsize=512)
def _figure(vehicle: VehicleData, name: str) -> float:
    return memo.memoized(("figure", name, vehicle), lambda: _figures().figure(vehicle, name))


class VehicleNames(Mapping[str, Any]):
    """`vehicle.body.mass_kg` or `vehicle.range_km` in an expression. The vehicle is loaded when one is first used."""

    def __init__(self, given: Callable[[], VehicleData | None]) -> None:
        self._given = given

    def _vehicle(self) -> VehicleData:
        return self._given() or vehicle_named("car")

    def get(self, key: str, default: Any = None) -> Any:
        owner, _, name = key.partition(".")
        if owner != "vehicle":
            return default
        if name in KEYS:
            return self._vehicle()[name]
        return _figure(self._vehicle(), name) if name in _figure_names() else default

    def __getitem__(self, key: str) -> Any:
        if (value := self.get(key)) is None:
            raise KeyError(key)
        return value

    def __iter__(self) -> Iterator[str]:
        return iter(())  # they would crowd out the scenario's own names in a message

    def __len__(self) -> int:
        return 0
