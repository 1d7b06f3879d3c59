"""A vehicle with every value known."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.variables import Assumed, ParameterSet
from evcosim.plants.maps import Map
from evcosim.plants.vehicles.electrochemistry import Cell
from evcosim.plants.vehicles.keys import KEYS, MAPS

Origin: TypeAlias = Literal["given", "published", "fitted", "assumed"]
Table: TypeAlias = tuple[tuple[float, float], ...]

_NEED_A_BODY = ("Vehicle", "Road", "Cabin", "Climate")


@dataclass(frozen=True)
class Entry:
    """A value in the unit of its key, and where it is from."""

    value: float
    origin: Origin
    uncertainty: float | None = None
    """The standard deviation of a fitted value."""


@dataclass(frozen=True, eq=False)
class VehicleData:
    """`vehicle["body.mass_kg"]` is a value in the unit that its key names. `load_vehicle` makes one.

    Args:
        name: That of the built-in vehicle, or of its file.
        description: One line from its file.
        source: Whose work the published or fitted values are from.
        entries: Each number by its key, with its origin.
        tables: Each table over the state of charge by its key, with its origin.
        maps: Each map by its key, with its origin.
        stated: The keys that the user's files give, other than as assumed.
        follows_from: For a number, a table or a map, those of `stated` that went into it.
        notes: On assumptions that depart from the usual scaling.
        warnings: Of stated values that are likely slips.
        electrochemistry: The parameters of one cell's SPMe, for a pack from `vehicle_from_cell`.
        rescaled: Those of `stated` that an extended file gave for a pack of another size.
    """

    name: str
    description: str
    source: str = field(repr=False)
    entries: Mapping[str, Entry] = field(repr=False)
    tables: Mapping[str, tuple[Table, Origin]] = field(repr=False)
    maps: Mapping[str, tuple[Map, Origin]] = field(repr=False, default_factory=dict)
    stated: tuple[str, ...] = field(repr=False, default=())
    follows_from: Mapping[str, tuple[str, ...]] = field(repr=False, default_factory=dict)
    notes: tuple[str, ...] = field(repr=False, default=())
    warnings: tuple[str, ...] = field(repr=False, default=())
    electrochemistry: Cell | None = field(repr=False, default=None)
    rescaled: tuple[str, ...] = field(repr=False, default=())

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update({"maps": {}, "follows_from": {}, **state})  # a Python FMU of an earlier release has neither

    def __getitem__(self, key: str) -> float:
        if key not in self.entries:
            raise InputError(f"vehicle {self.name}: {unknown('key', key, self.entries)}")
        return self.entries[key].value

    @property
    def has_body(self) -> bool:
        """False for a file that describes only a pack or a cell."""
        return "body.mass_kg" in self.entries

    def table(self, key: str) -> Table | None:
        """The pairs of a state of charge in percent and a value, if the vehicle has this table.

        Args:
            key: `pack.ocv_table` or `pack.charging_curve`.
        """
        return self.tables[key][0] if key in self.tables else None

    def map(self, key: str) -> Map | None:
        """The map that the file gives for this key, with its holes.

        Args:
            key: Such as `pack.resistance_map_mohm`.
        """
        return self.maps[key][0] if key in self.maps else None

    def map_in_place_of(self, key: str) -> str | None:
        """The key of the map that takes the place of this value, if the vehicle has one.

        Args:
            key: Such as `pack.warm_resistance_mohm`.
        """
        return next((name for name in self.maps if key.startswith(MAPS[name].replaces)), None)

    def part(self, kind: type[ParameterSet]) -> ParameterSet:
        """A parameter set such as `Pack`, in SI units.

        Args:
            kind: The class of the parameter set.
        """
        if kind.__name__ in _NEED_A_BODY and not self.has_body:
            raise InputError(f"vehicle {self.name} is only a pack; this needs a car, with [body] and [drive]")
        targets = {key: (KEYS[key].target or "").partition(".") for key in self.entries}
        return kind(**{name: self.in_si(key) for key, (owner, _, name) in targets.items() if owner == kind.__name__})

    def in_si(self, key: str) -> float:
        """A value in SI units, as a block's parameter takes it.

        Args:
            key: Such as `thermal.coolant_kg`.
        """
        value = KEYS[key].to_si(self[key])
        return Assumed(value) if self.entries[key].origin == "assumed" else value
