"""What each key of a vehicle file means, which built-in blocks read it, and which of them a scenario leaves unread."""

import dataclasses
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from evcosim.fmus.errors import InputError
from evcosim.fmus.plant import Plant
from evcosim.loading import factories
from evcosim.loading.catalogue import built_in_blocks
from evcosim.loading.documents import entries_in
from evcosim.loading.influence import acting_parameters
from evcosim.loading.scenario import Scenario
from evcosim.loading.vehicles import OPTION
from evcosim.plants import chiller, longitudinal
from evcosim.plants.battery import ageing, circuit, coolant, heating, pack
from evcosim.plants.cabin.lumped import Cabin
from evcosim.plants.cabin.plant import Climate
from evcosim.plants.thermal_system.physics import CompressorRating, ThermalSystem
from evcosim.plants.vehicles import VehicleData, vehicle_named
from evcosim.plants.vehicles.keys import KEYS, MAPS, MEANINGS, SHORTHANDS, SWITCHED_OFF_BY_ZERO, TABLES
from evcosim.system.resolved import Member, System

_PARAMETER_SETS = (
    *(longitudinal.Vehicle, longitudinal.Road, pack.Pack, circuit.Polarisation, circuit.VoltageLimits, ageing.Ageing),
    *(heating.Heating, coolant.CoolantLoop, chiller.Chiller, ThermalSystem, CompressorRating, Cabin, Climate),
)
_DESCRIPTIONS = {
    f"{kind.__name__}.{field.name}": field.metadata["description"]
    for kind in _PARAMETER_SETS
    for field in dataclasses.fields(kind)
}
# The parameters that hold a key under another name than its target's, or in another form
_OTHER_PARAMETERS = {
    "heat_lag": "thermal.compressor_lag_s",
    "cabin_share": "cabin.conductance_w_per_k",
    "gear_ratio": "drive.gear_ratio",
    "ocv": "pack.ocv_table",
    "charging_curve": "pack.charging_curve",
    **{re.sub(r"\w+\.(\w+_map).*", r"\1", key): key for key in MAPS},
}
# The keys that are built into a block which reads one of these, or are folded into that value
_READ_WITH = {
    "body.air_expansion": ("body.rolling_rise_per_k",),
    "body.linear_load_n_per_kmh": ("body.rolling_coefficient",),
    "pack.voltage_max_v": ("pack.charge_peak_kw",),
    "pack.voltage_min_v": ("pack.discharge_peak_kw",),
    "thermal.evaporating_c": ("thermal.cooling_cop_map",),
    "thermal.supply_c": ("thermal.heating_cop_map",),
    **dict.fromkeys(("pack.rc1_ratio", "pack.rc2_ratio"), ("pack.warm_resistance_mohm",)),
}
# What the keys that the built-in car does not have stand for
_STANDS_FOR = {
    "body.drag_area_m2": ("body.drag_coefficient",),
    "body.road_load_wltp": ("body.drag_coefficient",),
    "body.road_load_epa": ("body.drag_coefficient",),
    "drive.motor_torque_nm": ("drive.wheel_torque_nm",),
    "drive.gear_ratio": ("drive.wheel_torque_nm",),
    "pack.resistance_mohm": ("pack.warm_resistance_mohm",),
    "pack.charging_curve": ("pack.charge_peak_kw",),
    **dict.fromkeys(("pack.voltage_v", "pack.ocv_table", "pack.series"), ("pack.ocv_empty_v",)),
    **dict.fromkeys(("pack.energy_kwh", "pack.parallel", "pack.cell"), ("pack.capacity_ah",)),
    **{key: spec.replaces for key, spec in MAPS.items()},
}
_ROAD_LOAD = ("body.mass", "body.drag", "body.frontal", "body.rolling_co", "body.linear", "body.air_d", "body.grav")
# What a figure in an expression is worked out from, by a word in its name
_FIGURES = {
    "energy": ("pack.capacity", "pack.voltage_v"),
    "charge": ("pack.capacity", "pack.ocv", "pack.charg", "pack.taper", "pack.voltage_max"),
    "cabin": ("cabin.conductance",),
    "pace|power": (*_ROAD_LOAD, "drive.loss", "drive.efficiency"),
    "range|consumption": (*_ROAD_LOAD, "drive.loss", "drive.efficiency", "thermal.auxiliary"),
}


@dataclass(frozen=True)
class KeyFacts:
    name: str
    unit: str
    meaning: str
    low: float
    high: float
    blocks: tuple[str, ...]
    """The built-in blocks that read it, with their default options."""


@cache
def describe_keys() -> tuple[KeyFacts, ...]:
    """Every key of a vehicle file, section by section. It makes each built-in block once, which takes some seconds."""
    car, readers = vehicle_named("car"), dict[str, set[str]]()
    for use in filter(factories.takes_vehicle, built_in_blocks()):
        try:
            variables = factories.create_block(use, {OPTION: car}).model().parameters
        except InputError:  # it needs a vehicle of its own kind
            continue
        readers[use] = _keys_held(car, [(each.name, each.start[0], each.description) for each in variables])
    readers["thermal_system"] |= {
        "thermal.cooling_input_kw",
        "thermal.heating_input_kw",
        *(key for key in MAPS if "cop" in key),
    }

    def facts(name: str, unit: str, meaning: str, low: float = -math.inf, high: float = math.inf) -> KeyFacts:
        starts = _STANDS_FOR.get(name, ())
        blocks = (use for use, keys in readers.items() if name in keys or any(key.startswith(starts) for key in keys))
        return KeyFacts(name, unit, meaning, low, high, tuple(blocks))

    found = [
        facts(name, key.unit, key.meaning or _DESCRIPTIONS[key.target or ""], key.low, key.high)
        for name, key in (KEYS | SHORTHANDS).items()
    ]
    found += [facts(name, TABLES.get(name, ""), meaning) for name, meaning in MEANINGS.items()]
    found += [
        facts(name, {"mOhm": "mΩ", "1": ""}.get(spec.unit, spec.unit), spec.meaning) for name, spec in MAPS.items()
    ]
    sections = [name.partition(".")[0] for name in KEYS]
    return tuple(sorted(found, key=lambda each: sections.index(each.name.partition(".")[0])))


def _keys_held(vehicle: VehicleData, parameters: Collection[tuple[str, Any, str | None]]) -> set[str]:
    """The keys behind parameters, each given as its name, its default and, if that is known, its description."""
    held = {_OTHER_PARAMETERS[name] for name, _, _ in parameters if name in _OTHER_PARAMETERS}
    for key in vehicle.entries:
        field = (target := KEYS[key].target or "").partition(".")[2]
        for name, default, text in parameters if field else ():
            if name == field or name.endswith(f"_{field}"):
                same = (
                    text.removesuffix(" (assumed)") == _DESCRIPTIONS[target] if text else default == vehicle.in_si(key)
                )
                held |= {key} if same else set()
    return held | {key for key, others in _READ_WITH.items() if held.intersection(others)}


def keys_read(scenario: Scenario, system: System, vehicle: VehicleData) -> Iterator[set[str]]:
    """The vehicle's numbers, tables and maps that reach an expression of this variant, and then each built-in block."""
    spec = scenario.spec(system.variant)
    texts = dict(entries_in(spec.model_dump())) | dict(entries_in(dict(system.settings)))
    names = set(re.findall(r"[A-Za-z_]\w*(?:\.\w+)+", " ".join(map(str, texts.values()))))
    asked = {name.removeprefix("vehicle.") for name in names if name.startswith("vehicle.")}
    starts = [start for word, own in _FIGURES.items() for start in own if any(_is_figure(n, word) for n in asked)]
    yield asked | {key for key in (*KEYS, *TABLES, *MAPS) if key.startswith(tuple(starts))}
    for member in sorted(system.blocks.values(), key=lambda each: not each.sampled):  # a plant takes long to probe
        if member.options.get(OPTION) is vehicle and member.use in built_in_blocks():
            yield _keys_held(vehicle, _acting_parameters(member, system, texts, names))


def _is_figure(name: str, word: str) -> bool:
    return "." not in name and re.search(word, name) is not None


def _acting_parameters(
    member: Member, system: System, texts: Mapping[str, Any], names: Collection[str]
) -> list[tuple[str, Any, str | None]]:
    """Without those that the scenario sets regardless of the vehicle, and those of a plant that lead nowhere."""
    variables, fixed = member.fmu.variables, {}
    for name, value in member.parameters.items():
        stem = name.partition("[")[0]
        places = (f"{member.name}.{stem}", f"blocks.{member.name}.parameters.{stem}", f"blocks.{member.name}.{stem}")
        text = next((texts[place] for place in places if place in texts), "default")
        if not re.search(r"\bdefault\b", str(text)):
            fixed[name] = float(value)
    free = [name for name in member.fmu.names("parameter") if member.fmu.elements(name)[0] not in fixed]
    if member.sampled:
        return [(name, variables[member.fmu.elements(name)[0]].start, None) for name in free]
    disturbed = {signal for each in system.disturbances for signal in each.signals}
    for name, variable in variables.items():
        term = member.inputs.get(name, variable.start)
        if variable.causality == "input" and isinstance(term, float) and f"{member.name}.{name}" not in disturbed:
            fixed[name] = term
    # What a cabin asks for is no result unless something supplies it.
    ignored = () if f"{member.name}.heat_demand" in names else ("heat_demand",)
    acting = _acting_in_plant(member.use, tuple(member.options.items()), tuple(fixed.items()), ignored)
    return [(name, None, description) for name, description in acting.items() if name in free]


@lru_cache(maxsize=64)
def _acting_in_plant(
    use: str, options: tuple[tuple[str, Any], ...], fixed: tuple[tuple[str, float], ...], ignored: tuple[str, ...]
) -> dict[str, str]:
    """With their descriptions."""
    plant = factories.create_block(use, dict(options))
    assert isinstance(plant, Plant)
    stiff, plant.implicit = plant.implicit, False  # its step is slow to derive, and not needed
    model = plant.model()
    # An electrochemical cell's states have ranges of their own, outside which its equations say nothing.
    acting = None if stiff else acting_parameters(model, dict(fixed), ignored)
    return {each.name: each.description for each in model.parameters if acting is None or each.name in acting}


def unread_warnings(scenario: Scenario, systems: Sequence[System], vehicle: VehicleData) -> Iterator[str]:
    """One for the keys that no variant among `systems` reads, and one for those that a map has replaced.

    `lint` memoizes the result, so it lists all that this reads of the scenario and the systems.
    """
    switched_off = {key for key in SWITCHED_OFF_BY_ZERO if key in vehicle.entries and not vehicle[key]}
    unread = [key for key in vehicle.stated if key not in switched_off]
    for keys in (keys for system in systems for keys in keys_read(scenario, system, vehicle)):
        read = {vehicle.map_in_place_of(key) or key for key in keys}
        reached = {source for key in read for source in vehicle.follows_from.get(key, ())}
        if not (unread := [key for key in unread if key not in reached]):
            return
    for table in vehicle.maps:
        if replaced := [key for key in unread if vehicle.map_in_place_of(key) == table]:
            yield f"vehicle {vehicle.name}: {table} takes the place of {', '.join(replaced)}"
    if others := [key for key in unread if not vehicle.map_in_place_of(key)]:
        members = (member for system in systems for member in system.blocks.values())
        own = {m.name: None for m in members if m.options.get(OPTION) is vehicle and m.use not in built_in_blocks()}
        unless = f", unless by your own block {' or '.join(own)}" if own else ""
        yield f"vehicle {vehicle.name}: unread in this scenario{unless}: {', '.join(others)}"
