"""From what a file gives to a whole vehicle: shorthands are spelt out, and the rest is scaled from another."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from evcosim.fmus.errors import InputError
from evcosim.plants.maps import Map
from evcosim.plants.vehicles import curves, thermal
from evcosim.plants.vehicles.data import Entry, Origin, Table, VehicleData
from evcosim.plants.vehicles.keys import KEYS, MAPS, ROAD_LOADS, SHORTHANDS

_OCV = ("pack.ocv_empty_v", "pack.ocv_linear_v", "pack.ocv_quadratic_v")
_TAPER = ("pack.charge_peak_kw", "pack.taper_percent", "pack.taper_width_percent", "pack.taper_floor")
_RESISTANCES = ("pack.warm_resistance_mohm", "pack.cold_resistance_mohm")
_ROAD = ("body.rolling_coefficient", "body.linear_load_n_per_kmh", "body.drag_coefficient")
_BODY_SECTIONS = ("body.", "drive.", "cabin.")
_EFFICIENCY = "drive.efficiency_map_percent"
_RATINGS = {"thermal.cooling_input_kw": "thermal.ac_kw", "thermal.heating_input_kw": "thermal.heat_pump_kw"}
_MAX_WARMING = 20.0  # K
_MIN_RESISTANCE_SHARE = 0.6
_MODULE_KWH, _CAR_KWH, _LARGE_PACK_KWH = 10.0, 80.0, 120.0
_HEAVY_KG = 3500.0
_PACK_SIZES = ("pack.capacity_ah", "pack.energy_kwh", "pack.voltage_v", "pack.cell")
# Where a base stated one of these shorthands, it holds: the key goes with this power of the other factor.
_PRODUCTS = {
    "body.drag_coefficient": (("body.drag_area_m2", *ROAD_LOADS), "body.frontal_area_m2", -1),
    "drive.wheel_torque_nm": (("drive.motor_torque_nm",), "drive.gear_ratio", 1),
    "pack.capacity_ah": (("pack.energy_kwh",), "pack.voltage_v", -1),
}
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
    maps: dict[str, tuple[Map, Origin]] = field(default_factory=dict)
    cell: VehicleData | None = None

    @property
    def keys(self) -> set[str]:
        return {*self.numbers, *self.road_loads, *self.tables, *self.maps, *(["pack.cell"] if self.cell else [])}

    @property
    def stated(self) -> list[str]:
        """Those that it does not call assumed."""
        origins = {key: entry.origin for key, entry in self.numbers.items()}
        origins |= {key: origin for key, (_, origin) in (self.road_loads | self.tables | self.maps).items()}
        return [key for key, origin in origins.items() if origin != "assumed"]


def complete(given: Given, base: VehicleData | None, extends: bool) -> VehicleData:
    """`base` is what the file extends, or else the typical car. Without one, the file must give everything."""
    has_body = any(key.startswith(_BODY_SECTIONS) for key in given.keys) or bool(extends and base and base.has_body)
    _check_required(given.keys, has_body, base if extends else None)
    work = _Completion(given, base, extends, has_body)
    work.pack_size()
    work.inherit_maps()
    if has_body:
        work.drive()
        work.road_load()
    work.fill()
    work.resistance()
    work.charging_curve()
    work.shared_thermal_values()
    rescaled = work.report_rescaled()
    for key, entry in work.entries.items():
        if not KEYS[key].low <= entry.value <= KEYS[key].high:
            raise InputError(f"{key} comes to {entry.value:g}, which is out of range; give it yourself")
    entries = {key: work.entries[key] for key in KEYS if key in work.entries}
    inherited = [key for each in (base, given.cell) if each for key in each.stated]
    return VehicleData(
        "",
        "",
        "",
        entries,
        work.tables,
        work.maps,
        stated=tuple(dict.fromkeys([*inherited, *given.stated])),
        follows_from={key: tuple(sorted(keys)) for key, keys in work.follows_from.items() if keys},
        notes=tuple(work.notes),
        rescaled=rescaled,
    )


def is_module(value: Callable[[str], float], has_body: bool) -> bool:
    """Whether it is a cell or a module, which has no cabin and no car's heater, rather than a vehicle's pack."""
    return not has_body and _energy_kwh(value) < _MODULE_KWH


def _check_required(keys: set[str], has_body: bool, extended: VehicleData | None) -> None:
    for key, alternatives in _ALTERNATIVES.items():
        if key in keys and (both := keys.intersection(alternatives)):
            raise InputError(f"{key} and {min(both)} say the same: give one of them")
    geared = keys & {"drive.motor_torque_nm", _EFFICIENCY}
    if (
        geared
        and "drive.gear_ratio" not in keys
        and not (extended and extended.has_body and extended["drive.gear_ratio"])
    ):
        raise InputError(f"{min(geared)} needs drive.gear_ratio, which is 1 if it is stated at the wheels")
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
    def __init__(self, given: Given, base: VehicleData | None, extends: bool, has_body: bool) -> None:
        self.given, self.base, self.extends, self.has_body = given, base, extends, has_body
        self.entries = {key: entry for key, entry in given.numbers.items() if key not in SHORTHANDS}
        self.tables, self.maps = dict(given.tables), dict(given.maps)
        self.follows_from = {key: {key} for key in given.stated}
        self.notes: list[str] = []
        self._rescaled: set[str] = set()

    def _base_of(self, key: str) -> VehicleData:
        """A pack of cells is scaled from its cell, but for what depends on its housing and its manager."""
        of_housing = key.startswith(("pack.air", "pack.still", "pack.discharge")) and key not in MAPS
        base = self.given.cell if self.given.cell and key.startswith("pack.") and not of_housing else self.base
        if base is None:
            raise InputError(f"it lacks {key}")
        return base

    def _sources(self, keys: Iterable[str]) -> set[str]:
        return {source for key in keys for source in self.follows_from.get(key, ())}

    def _derive(self, key: str, value: float, origin: Origin, *used: str) -> None:
        self.entries[key], self.follows_from[key] = Entry(value, origin), self._sources(used)
        self._rescaled.discard(key)

    def value(self, key: str) -> float:
        if key not in self.entries and not self._keep_product(key):
            base, spec = self._base_of(key), KEYS[key]
            origin = base.entries[key].origin
            if key == "body.frontal_area_m2" and origin == "assumed":  # a drag coefficient holds for its own area
                origin = base.entries["body.drag_coefficient"].origin
            factor = self._factor(key, spec.scaling, origin)
            entry = _scaled(base.entries[key], factor, self.extends or base is self.given.cell)
            if key.startswith("thermal."):
                entry = replace(entry, value=min(max(entry.value, spec.low), spec.high))
            self.entries[key] = entry
        return self.entries[key].value

    def _keep_product(self, key: str) -> bool:
        if key not in _PRODUCTS:
            return False
        base, (shorthands, other, power) = self._base_of(key), _PRODUCTS[key]
        sources, entry = set(base.follows_from.get(key, ())), base.entries[key]
        if key in sources or sources.isdisjoint(shorthands) or not base[other]:
            return False
        factor = (self.value(other) / base[other]) ** power
        self.entries[key] = entry if factor == 1 else Entry(factor * entry.value, entry.origin)
        self.follows_from[key] = sources | (set() if factor == 1 else self._sources([other]))
        return True

    def _is_another_pack(self, base: VehicleData) -> bool:
        """A better open-circuit voltage alone does not make one."""
        same_voltage = math.isclose(self.value("pack.voltage_v"), base["pack.voltage_v"], rel_tol=0.05)
        return not (same_voltage and self.given.keys.isdisjoint(_PACK_SIZES))

    def _factor(self, key: str, scaling: Mapping[str, float], origin: Origin) -> float:
        """This vehicle's value of the key over its base's. What an extended file states goes only with its pack."""
        base, used = self._base_of(key), []
        both_cars = self.has_body and base.has_body
        stated = self.extends and base is self.base and origin != "assumed"
        of_cells = key.startswith("pack.") and not ("discharge" in scaling and both_cars)
        if stated and scaling and not (of_cells and self._is_another_pack(base)):
            scaling = {}

        def own(name: str) -> float:
            used.append(name)
            return self.value(name)

        factor = 1.0
        for name, power in scaling.items():
            size = _SIZES["drive_power" if name == "discharge" and both_cars else name]
            if name not in ("heavy", "large_drive") or both_cars:
                factor *= (size(own, self.has_body) / size(base.__getitem__, base.has_body)) ** power
        scaled_by = set() if math.isclose(factor, 1) else self._sources(used)
        self.follows_from[key] = {*base.follows_from.get(key, ()), *scaled_by}
        if stated and not math.isclose(factor, 1):
            self._rescaled.add(key)
        return factor

    def report_rescaled(self) -> tuple[str, ...]:
        """The user's keys whose values were scaled to this pack. Those of a built-in vehicle get a note."""
        if self.base is None:
            return ()
        sources = {key: self.base.follows_from.get(key, ()) for key in sorted(self._rescaled)}
        if built_in := [key for key, own in sources.items() if not own]:
            self.notes.append(f"Scaled from {self.base.name} to this pack's size: {', '.join(built_in)}")
        keys = dict.fromkeys([*self.base.rescaled, *(key for own in sources.values() for key in own)])
        reached = self._sources(self.follows_from)
        return tuple(key for key in keys if key in reached and key not in self.given.keys)

    def pack_size(self) -> None:
        """The voltage is the mean open-circuit one, so that energy is voltage times capacity."""
        numbers, cell = self.given.numbers, self.given.cell
        for key, count in (("pack.voltage_v", "pack.series"), ("pack.capacity_ah", "pack.parallel")):
            if cell and key not in self.entries:
                size = cell[key] * (numbers[count].value if count in numbers else 1)
                self._derive(key, size, cell.entries[key].origin, count)
                self.follows_from[key].update(cell.follows_from.get(key, ()))
        energy, nominal = numbers.get("pack.energy_kwh"), self.entries.get("pack.voltage_v")
        if "pack.ocv_table" in self.tables:
            table, origin = self.tables["pack.ocv_table"]
            self._derive("pack.voltage_v", curves.mean_of(table), origin, "pack.ocv_table")
        elif stated := [self.entries[key] for key in _OCV if key in self.entries]:
            if len(stated) < len(_OCV):
                raise InputError(f"give all of {', '.join(_OCV)}, or none")
            mean = sum(e.value / (n + 1) for n, e in enumerate(stated))
            self._derive("pack.voltage_v", mean, stated[0].origin, *_OCV)
        else:
            self._scale_table("pack.ocv_table", {"voltage": 1.0})
        voltage = self.value("pack.voltage_v")
        if nominal and not 0.8 < voltage / nominal.value < 1.25:
            raise InputError(
                f"pack.voltage_v is {nominal.value:g}, but the open-circuit voltage's mean is {voltage:.4g}"
            )
        if energy and "pack.capacity_ah" not in numbers:
            capacity = 1e3 * energy.value / voltage
            self._derive("pack.capacity_ah", capacity, energy.origin, "pack.energy_kwh", "pack.voltage_v")
        elif energy and not 0.8 < (held := voltage * self.value("pack.capacity_ah") / 1e3) / energy.value < 1.25:
            raise InputError(f"pack.energy_kwh is {energy.value:g}, but capacity times voltage is {held:.4g} kWh")
        # A size that is stated twice holds where the two agree.
        for key, twice, own in (
            ("pack.voltage_v", nominal, voltage),
            ("pack.energy_kwh", energy, _energy_kwh(self.value)),
        ):
            if twice and key in self.given.stated and math.isclose(twice.value, own, rel_tol=0.01):
                self.follows_from["pack.capacity_ah"] = {key, *self.follows_from.get("pack.capacity_ah", ())}
        if "pack.ocv_table" in self.tables:
            table, origin = self.tables["pack.ocv_table"]
            for key, value in zip(_OCV, curves.fit_parabola(table), strict=True):
                self._derive(key, value, origin, "pack.ocv_table")
        if self.base and not self.given.keys & {"pack.charging_curve", *_TAPER}:
            self._scale_table("pack.charging_curve", {"charge": 1.0, "voltage": 1.0})

    def _scale_table(self, key: str, scaling: Mapping[str, float]) -> None:
        base = self._base_of(key)
        if key in base.tables:
            table, origin = base.tables[key]
            same = math.isclose(factor := self._factor(key, scaling, origin), 1)
            self.tables[key] = (
                (table if same else tuple((x, factor * y) for x, y in table)),
                origin if same else "assumed",
            )

    def inherit_maps(self) -> None:
        """A file that states a formula's value in place of its base's map gets the formula."""
        for key, spec in MAPS.items():
            if key in self.maps or any(name.startswith(spec.replaces) for name in self.given.keys):
                continue
            if self.base and key in (base := self._base_of(key)).maps:
                table, origin = base.maps[key]
                if not math.isclose(factor := self._factor(key, spec.scaling, origin), 1):
                    table = replace(table, values=tuple(tuple(factor * v for v in row) for row in table.values))
                    origin = origin if base is self.given.cell else "assumed"
                self.maps[key] = table, origin

    def drive(self) -> None:
        self.value("drive.power_kw")
        gear, torque = "drive.gear_ratio", self.given.numbers.get("drive.motor_torque_nm")
        if (torque or _EFFICIENCY in self.maps) and self.value(gear) < 0.1:
            raise InputError(f"{gear}: {self.value(gear):g} is out of range; it is from 0.1 to 100")
        if torque:
            wheel = torque.value * self.value(gear)
            self._derive("drive.wheel_torque_nm", wheel, torque.origin, "drive.motor_torque_nm", gear)
        if _EFFICIENCY not in self.maps:
            if not torque and self.value(gear) and gear in self.given.stated:
                raise InputError(f"{gear} needs drive.motor_torque_nm or {_EFFICIENCY}")
            self._derive(gear, 0.0, "assumed")

    def road_load(self) -> None:
        numbers = self.given.numbers
        if "body.air_density_kg_m3" in numbers and "body.air_expansion" not in numbers:
            self._derive("body.air_expansion", 0.0, "assumed")
        if area := numbers.get("body.drag_area_m2"):
            drag = area.value / self.value("body.frontal_area_m2")
            self._derive("body.drag_coefficient", drag, area.origin, "body.drag_area_m2")
        for key, ((constant, linear, square), origin) in self.given.road_loads.items():
            force, speed = ROAD_LOADS[key]
            weight = self.value("body.mass_kg") * self.value("body.gravity_m_s2")
            # Both procedures correct their coefficients to air of 20 °C, and so the drag area is that air's.
            air = 0.5 * 1.19 * self.value("body.frontal_area_m2")
            self.entries.setdefault("body.air_density_kg_m3", Entry(1.19, origin))
            values = (constant * force / weight, linear * force / speed / 3.6, square * force / speed**2 / air)
            for name, value in zip(_ROAD, values, strict=True):
                self._derive(name, value, origin, key)

    def fill(self) -> None:
        for key in KEYS:
            if self.has_body or not key.startswith(_BODY_SECTIONS):
                self.value(key)

    def _resistance_at_25(self) -> float:
        warm, cold = map(self.value, _RESISTANCES)
        return warm + cold * math.exp(-25 / self.value("pack.resistance_decay_k"))

    def _scale_resistance(self, factor: float, origin: Origin, *used: str) -> None:
        for key in _RESISTANCES:
            self._derive(key, factor * self.value(key), origin, *used)

    def resistance(self) -> None:
        if stated := self.given.numbers.get("pack.resistance_mohm"):
            self._scale_resistance(stated.value / self._resistance_at_25(), stated.origin, "pack.resistance_mohm")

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
            self._derive(key, value, origin, "pack.charging_curve")
        base, resistances = self._base_of(_RESISTANCES[0]), {*_RESISTANCES, "pack.resistance_mohm"}
        sources = self._sources(_RESISTANCES)
        known = resistances & (self.given.keys | sources) or "pack.resistance_map_mohm" in self.maps
        if known or any(base.entries[key].origin != "assumed" for key in _RESISTANCES):
            return
        if "pack.charging_curve" in sources:  # lowered once already
            self.notes.append(f"The resistance is assumed to be as low as suits the charging curve of {base.name}")
        elif "pack.charging_curve" in self.given.tables:
            self._suit_resistance_to(table)

    def _suit_resistance_to(self, curve: Table) -> None:
        """Cells that are made for a fast charge have less resistance, but their pack still needs its chiller."""
        usual, current = (
            self._resistance_at_25(),
            1e3 * curves.sampled(curve)[10:81].mean() / self.value("pack.voltage_v"),
        )
        heat = 1e-3 * usual * current * 0.7 * 3600 * self.value("pack.capacity_ah")
        warming = heat / (1e3 * self.value("pack.heat_capacity_kj_per_k"))
        if warming > _MAX_WARMING:
            share = max(_MAX_WARMING / warming, _MIN_RESISTANCE_SHARE)
            self._scale_resistance(share, "assumed", "pack.charging_curve")
            self.notes.append(
                f"pack.charging_curve is that of cells made for a fast charge, so the resistance at 25 °C is assumed "
                f"to be {share * usual:.3g} mΩ instead of {usual:.3g}; from 10 to 80 % the uncooled pack then warms by "
                f"{share * warming:.0f} K. Give pack.resistance_mohm if you know it"
            )

    def shared_thermal_values(self) -> None:
        """What this file, or one of the user's that it extends, says of a component reaches its other keys."""
        inherited = self.base.stated if self.base else ()
        known = {key: entry.value for key, entry in self.entries.items()}
        stated = {key for key in (*inherited, *self.given.stated) if key in known or key in self.maps}
        maps = {key: table.filled() for key, (table, _) in self.maps.items() if key.startswith("thermal.")}
        # A rating that is typed into a file from `evcosim vehicle --out` wins over the assumed zero there.
        unrated = {key for key, by in _RATINGS.items() if not known[key] and self.entries[by].origin == "given"}
        kept = stated | (self.given.numbers.keys() - unrated)
        replaced = {key for key in known for name in maps if key.startswith(MAPS[name].replaces)}
        for key, (value, used) in thermal.implied_values(known, maps, stated - replaced, kept - replaced).items():
            if self.given.keys & used:
                self._derive(key, value, "assumed", *used)


_Value: TypeAlias = Callable[[str], float]


def _energy_kwh(value: _Value) -> float:
    return value("pack.capacity_ah") * value("pack.voltage_v") / 1e3


def _module(value: _Value, has_body: bool) -> float:
    return _energy_kwh(value) / _CAR_KWH if is_module(value, has_body) else 1.0


def _large_pack(value: _Value, has_body: bool) -> float:
    return max(_energy_kwh(value) / _LARGE_PACK_KWH, 1.0)


def _heavy(value: _Value, has_body: bool) -> float:
    return max(value("body.mass_kg") / _HEAVY_KG, 1.0) ** (2 / 3)


def _traction(value: _Value, has_body: bool) -> float:
    """[N]. Constant power begins at 58 km/h, or sooner where the vehicle could not otherwise start on 20 %."""
    return max(61.9 * value("drive.power_kw"), 2.0 * value("body.mass_kg"))


def _copper(value: _Value, has_body: bool) -> float:
    """The efficiency map keeps its shape, but a drive that is stronger than the car needs loses no less on a cycle."""
    by_rating = (value("drive.wheel_torque_nm") / 3500) ** 2 / (value("drive.power_kw") / 150)
    return min(by_rating, value("body.mass_kg") / 2640 * (value("body.wheel_radius_m") / 0.377) ** 2)


def _of(key: str) -> Callable[[_Value, bool], float]:
    return lambda value, has_body: value(key)


_SIZES: Mapping[str, Callable[[_Value, bool], float]] = {
    "mass": _of("body.mass_kg"),
    "area": _of("body.frontal_area_m2"),
    "radius": _of("body.wheel_radius_m"),
    "charge": _of("pack.capacity_ah"),
    "voltage": _of("pack.voltage_v"),
    "drive_power": _of("drive.power_kw"),
    "discharge": lambda value, has_body: _energy_kwh(value),  # but a car's pack is made for its drive
    "traction": _traction,
    "copper": _copper,
    # Bearings, gears and iron are alike in cars of any power, but for the smallest drives.
    "spin": lambda value, has_body: min(value("drive.power_kw") / 100, 1.0) * _heavy(value, has_body),
    "heavy": _heavy,
    # Larger or more inverters and pumps draw more while they idle.
    "large_drive": lambda value, has_body: max(value("drive.power_kw") / 150, 1.0),
    "module": _module,
    "large_pack": _large_pack,
    "equipment": lambda value, has_body: _module(value, has_body) * _large_pack(value, has_body),
}


def _scaled(entry: Entry, factor: float, inherited: bool) -> Entry:
    """A value keeps its origin only if it is taken as it is, from a vehicle that the file names."""
    if math.isclose(factor, 1) or entry.value == 0:
        return entry if inherited else replace(entry, origin="assumed", uncertainty=None)
    return Entry(entry.value * factor, "assumed")
