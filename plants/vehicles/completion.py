"""From what a file gives to a whole vehicle: shorthands are spelt out, and the rest is scaled from another."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from evcosim.fmus.errors import InputError
from evcosim.plants.vehicles import curves
from evcosim.plants.vehicles.data import Entry, Origin, Table, VehicleData
from evcosim.plants.vehicles.keys import KEYS, ROAD_LOADS, SHORTHANDS

_OCV = ("pack.ocv_empty_v", "pack.ocv_linear_v", "pack.ocv_quadratic_v")
_TAPER = ("pack.charge_peak_kw", "pack.taper_percent", "pack.taper_width_percent", "pack.taper_floor")
_RESISTANCES = ("pack.warm_resistance_mohm", "pack.cold_resistance_mohm")
_ROAD = ("body.rolling_coefficient", "body.linear_load_n_per_kmh", "body.drag_coefficient")
_BODY_SECTIONS = ("body.", "drive.", "cabin.")
_MAX_WARMING = 15.0  # K
# Each of these says the same as what stands beside it.
_ALTERNATIVES = {
    "body.drag_area_m2": ("body.drag_coefficient",),
    "body.road_load_wltp": (*_ROAD, "body.drag_area_m2", "body.road_load_epa"),
    "body.road_load_epa": (*_ROAD, "body.drag_area_m2"),
    "drive.motor_torque_nm": ("drive.wheel_torque_nm",),
    "pack.resistance_mohm": _RESISTANCES,
    "pack.ocv_table": _OCV,
    "pack.charging_curve": _TAPER,
}


@dataclass
class Given:
    """What one file says, checked but not yet complete."""

    numbers: dict[str, Entry] = field(default_factory=dict)
    road_loads: dict[str, tuple[tuple[float, ...], Origin]] = field(default_factory=dict)
    tables: dict[str, tuple[Table, Origin]] = field(default_factory=dict)
    cell: VehicleData | None = None

    @property
    def keys(self) -> set[str]:
        return {*self.numbers, *self.road_loads, *self.tables, *(["pack.cell"] if self.cell else [])}


def complete(given: Given, base: VehicleData | None, extends: bool) -> VehicleData:
    """`base` is what the file extends, or else the typical car. Without one, the file must give everything."""
    has_body = any(key.startswith(_BODY_SECTIONS) for key in given.keys) or bool(extends and base and base.has_body)
    _check_required(given.keys, has_body, base if extends else None)
    work = _Completion(given, base, extends)
    work.pack_size()
    if has_body:
        work.road_load()
    work.fill(has_body)
    work.resistance()
    work.charging_curve()
    for key, entry in work.entries.items():
        if not KEYS[key].low <= entry.value <= KEYS[key].high:
            raise InputError(f"{key} comes to {entry.value:g}, which is out of range; give it yourself")
    return VehicleData("", "", "", {key: work.entries[key] for key in KEYS if key in work.entries}, work.tables)


def _check_required(keys: set[str], has_body: bool, extended: VehicleData | None) -> None:
    for key, alternatives in _ALTERNATIVES.items():
        if key in keys and (both := keys.intersection(alternatives)):
            raise InputError(f"{key} and {min(both)} say the same: give one of them")
    for one, other in (("drive.motor_torque_nm", "drive.gear_ratio"), ("drive.gear_ratio", "drive.motor_torque_nm")):
        if one in keys and other not in keys:
            raise InputError(f"{one} needs {other}")
    if keys & {"pack.series", "pack.parallel"} and "pack.cell" not in keys:
        raise InputError('pack.series and pack.parallel need pack.cell: a vehicle file such as "cell.toml", or a table')
    drag = ("body.drag_area_m2", *ROAD_LOADS)
    needs = [
        ("pack.capacity_ah", "pack.energy_kwh", "pack.cell"),
        ("pack.voltage_v", "pack.ocv_table", "pack.ocv_empty_v", "pack.cell"),
    ]
    if has_body:
        needs[:0] = [
            ("body.mass_kg",),
            ("body.drag_coefficient", *drag),
            ("body.frontal_area_m2", *drag),
            ("drive.power_kw",),
        ]
    known = keys | set(extended.entries if extended else ())
    if missing := [options[0] for options in needs if not known.intersection(options)]:
        raise InputError(f"it lacks {', '.join(missing)}")


class _Completion:
    def __init__(self, given: Given, base: VehicleData | None, extends: bool) -> None:
        self.given, self.base, self.extends = given, base, extends
        self.entries = {key: entry for key, entry in given.numbers.items() if key not in SHORTHANDS}
        self.tables = dict(given.tables)

    def _base_of(self, key: str) -> VehicleData:
        """A pack of cells is scaled from its cell, but for what depends on its housing and its manager."""
        of_cell = key.startswith("pack.") and not key.startswith(("pack.air", "pack.still", "pack.discharge"))
        base = self.given.cell if self.given.cell and of_cell else self.base
        if base is None:
            raise InputError(f"it lacks {key}")
        return base

    def _derive(self, key: str, value: float, origin: Origin) -> None:
        self.entries[key] = Entry(value, origin)

    def value(self, key: str) -> float:
        if key not in self.entries:
            base = self._base_of(key)
            factor = math.prod(self._ratio(size, base) ** power for size, power in KEYS[key].scaling.items())
            self.entries[key] = _scaled(base.entries[key], factor, self.extends or base is self.given.cell)
        return self.entries[key].value

    def _ratio(self, size: str, base: VehicleData) -> float:
        if size == "discharge":  # a car's pack is made for its drive
            sizes = ["power"] if "drive.power_kw" in self.entries and base.has_body else ["charge", "voltage"]
            return math.prod(self._ratio(each, base) for each in sizes)
        key = _SIZES[size]
        return self.value(key) / base[key]

    def pack_size(self) -> None:
        """The voltage is the mean open-circuit one, so that energy is voltage times capacity."""
        numbers, cell = self.given.numbers, self.given.cell
        for key, count in (("pack.voltage_v", "pack.series"), ("pack.capacity_ah", "pack.parallel")):
            if cell and key not in self.entries:
                self._derive(
                    key, cell[key] * (numbers[count].value if count in numbers else 1), cell.entries[key].origin
                )
        energy, nominal = numbers.get("pack.energy_kwh"), self.entries.get("pack.voltage_v")
        if "pack.ocv_table" in self.tables:
            table, origin = self.tables["pack.ocv_table"]
            self._derive("pack.voltage_v", curves.mean_of(table), origin)
        elif stated := [self.entries[key] for key in _OCV if key in self.entries]:
            if len(stated) < len(_OCV):
                raise InputError(f"give all of {', '.join(_OCV)}, or none")
            self._derive("pack.voltage_v", sum(e.value / (n + 1) for n, e in enumerate(stated)), stated[0].origin)
        else:
            self._scale_table("pack.ocv_table", ["voltage"])
        voltage = self.value("pack.voltage_v")
        if nominal and not 0.8 < voltage / nominal.value < 1.25:
            raise InputError(
                f"pack.voltage_v is {nominal.value:g}, but the open-circuit voltage's mean is {voltage:.4g}"
            )
        if energy and "pack.capacity_ah" not in numbers:
            self._derive("pack.capacity_ah", 1e3 * energy.value / voltage, energy.origin)
        elif energy and not 0.8 < (held := voltage * self.value("pack.capacity_ah") / 1e3) / energy.value < 1.25:
            raise InputError(f"pack.energy_kwh is {energy.value:g}, but capacity times voltage is {held:.4g} kWh")
        if "pack.ocv_table" in self.tables:
            table, origin = self.tables["pack.ocv_table"]
            for key, value in zip(_OCV, curves.fit_parabola(table), strict=True):
                self._derive(key, value, origin)
        if self.base and not self.given.keys & {"pack.charging_curve", *_TAPER}:
            self._scale_table("pack.charging_curve", ["charge", "voltage"])

    def _scale_table(self, key: str, sizes: list[str]) -> None:
        base = self._base_of(key)
        if key in base.tables:
            (table, origin), factor = base.tables[key], math.prod(self._ratio(size, base) for size in sizes)
            same = math.isclose(factor, 1)
            self.tables[key] = (
                (table if same else tuple((x, factor * y) for x, y in table)),
                origin if same else "assumed",
            )

    def road_load(self) -> None:
        numbers = self.given.numbers
        self.value("drive.power_kw")
        if torque := numbers.get("drive.motor_torque_nm"):
            self._derive("drive.wheel_torque_nm", torque.value * numbers["drive.gear_ratio"].value, torque.origin)
        if area := numbers.get("body.drag_area_m2"):
            self._derive("body.drag_coefficient", area.value / self.value("body.frontal_area_m2"), area.origin)
        for key, ((constant, linear, square), origin) in self.given.road_loads.items():
            force, speed = ROAD_LOADS[key]
            weight = self.value("body.mass_kg") * self.value("body.gravity_m_s2")
            # Both procedures correct their coefficients to air of 20 °C, and so the drag area is that air's.
            air = 0.5 * 1.19 * self.value("body.frontal_area_m2")
            self.entries.setdefault("body.air_density_kg_m3", Entry(1.19, origin))
            values = (constant * force / weight, linear * force / speed / 3.6, square * force / speed**2 / air)
            for name, value in zip(_ROAD, values, strict=True):
                self._derive(name, value, origin)

    def fill(self, has_body: bool) -> None:
        for key in KEYS:
            if has_body or not key.startswith(_BODY_SECTIONS):
                self.value(key)

    def _resistance_at_25(self) -> float:
        warm, cold = map(self.value, _RESISTANCES)
        return warm + cold * math.exp(-25 / self.value("pack.resistance_decay_k"))

    def _scale_resistance(self, factor: float, origin: Origin) -> None:
        for key in _RESISTANCES:
            self._derive(key, factor * self.value(key), origin)

    def resistance(self) -> None:
        if stated := self.given.numbers.get("pack.resistance_mohm"):
            self._scale_resistance(stated.value / self._resistance_at_25(), stated.origin)

    def charging_curve(self) -> None:
        if "pack.charging_curve" not in self.tables:
            return
        table, origin = self.tables["pack.charging_curve"]
        peak, middle, width, floor = curves.fit_taper(table)
        at_25 = 1.0  # the curve is the car's at 25 °C, where the derating has already taken this much
        for end, sign in (("cold", 1), ("hot", -1)):
            margin = sign * (25 - self.value(f"pack.charge_{end}_c")) / self.value(f"pack.charge_{end}_width_k")
            at_25 /= 1 + math.exp(min(-margin, 30))
        for key, value in zip(_TAPER, (peak / at_25, 100 * middle, 100 * width, floor), strict=True):
            self._derive(key, value, origin)
        # A pack that is made for this curve does not overheat on it, so an assumed resistance is no higher than that.
        if all(self.entries[key].origin == "assumed" and key not in self.given.keys for key in _RESISTANCES):
            current = 1e3 * curves.sampled(table)[10:81].mean() / self.value("pack.voltage_v")
            heat = 1e-3 * self._resistance_at_25() * current * 0.7 * 3600 * self.value("pack.capacity_ah")
            warming = heat / (1e3 * self.value("pack.heat_capacity_kj_per_k"))
            self._scale_resistance(min(1.0, _MAX_WARMING / warming), "assumed")


_SIZES: Mapping[str, str] = {
    "mass": "body.mass_kg",
    "area": "body.frontal_area_m2",
    "radius": "body.wheel_radius_m",
    "power": "drive.power_kw",
    "torque": "drive.wheel_torque_nm",
    "charge": "pack.capacity_ah",
    "voltage": "pack.voltage_v",
}


def _scaled(entry: Entry, factor: float, inherited: bool) -> Entry:
    """A value keeps its origin only if it is taken as it is, from a vehicle that the file names."""
    if math.isclose(factor, 1) or entry.value == 0:
        return entry if inherited else replace(entry, origin="assumed", uncertainty=None)
    return Entry(entry.value * factor, "assumed")
