"""What may run, and yet is probably not what the user meant: settings that do nothing, and values far from usual."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from evcosim.fmus.codegen import memo
from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.fmu_file import FmuVariable
from evcosim.loading.documents import entries_in
from evcosim.loading.replacement import replacement_warnings
from evcosim.loading.scenario import Scenario
from evcosim.loading.vehicles import OPTION, vehicle_warnings
from evcosim.plants.vehicles import VehicleData
from evcosim.system.resolved import System, seconds

_UNUSUAL_RATIO = 100.0
_COLDEST_K = 150.0
_PROSE = re.compile(r"(.*\.)?(description|title|cause|use)|(uncertain|optional|drop|layers)(\..*)?")
_SEED = re.compile(r"(?i)(?<![a-z])seed(?![a-z])")
_NAME = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])([A-Za-z_]\w*)""")


def lint(scenario: Scenario, systems: Sequence[System], *, sweeping: bool = False) -> list[str]:
    """The warnings for a study of these variants, with the notes that resolving them left."""
    found = [note for system in systems for note in system.notes]
    found += _unused_parameters(scenario, systems, sweeping)
    found += _about_the_vehicle(scenario, systems)
    for system in systems:
        found += _unusual_values(scenario, system)
        found += _lengthened_steps(scenario, system)
        spec, layers = scenario.spec(system.variant), scenario.layers.get(system.variant, [])
        found += replacement_warnings(spec.blocks, layers, system, names_vehicle=spec.vehicle is not None)
    if not sweeping:  # a sweep refuses these
        found += _unknown_uncertainties(scenario, systems[0])
    return list(dict.fromkeys(found))


def _about_the_vehicle(scenario: Scenario, systems: Sequence[System]) -> Iterator[str]:
    given = (member.options.get(OPTION) for system in systems for member in system.blocks.values())
    for vehicle in dict.fromkeys(each for each in given if isinstance(each, VehicleData) and each.stated):
        yield from vehicle_warnings(vehicle)
        yield from _unread_keys(scenario, systems, vehicle)


def _unread_keys(scenario: Scenario, systems: Sequence[System], vehicle: VehicleData) -> list[str]:
    def find() -> list[str]:
        from evcosim.loading.vehicle_keys import unread_warnings  # slow to import, since it needs CasADi

        return list(unread_warnings(scenario, systems, vehicle))

    inputs: list[Any] = ["unread keys", vehicle]
    for system in systems:
        disturbed = [each.signals for each in system.disturbances]
        inputs.append((scenario.spec(system.variant).model_dump(), dict(system.settings), disturbed))
        for member in system.blocks.values():
            constants = {name: term if isinstance(term, float) else None for name, term in member.inputs.items()}
            inputs.append((member.name, member.use, member.sampled, member.options.get(OPTION) is vehicle))
            inputs.append((member.options, member.parameters, member.fmu.variables, constants))
    return memo.memoized(inputs, find)


def _names_in(value: Any) -> set[str]:
    return set(_NAME.findall(value)) if isinstance(value, str) else set()


def _places_of(key: str) -> set[str]:
    """Where in a file the value stands that a setting replaces."""
    block, _, name = key.partition(".")
    tables = (f"blocks.{block}.{table}{name}" for table in ("", "parameters.", "inputs.", "options."))
    return {key, f"parameters.{key}.value", *tables}


def _live(scenario: Scenario, variant: str, settings: Mapping[str, Any]) -> set[str]:
    """The named parameters that reach anything, directly or through others."""
    replaced = {place for key in settings for place in _places_of(key)}
    entries = [each for each in entries_in(scenario.spec(variant).model_dump()) if each[0] not in replaced]
    entries += [(key if "." in key else f"parameters.{key}.value", value) for key, value in entries_in(dict(settings))]
    uses: dict[str, set[str]] = {}
    for place, value in entries:
        section, _, rest = place.partition(".")
        if not _PROSE.fullmatch(place):
            uses.setdefault(rest.partition(".")[0] if section == "parameters" else "", set()).update(_names_in(value))
    live: set[str] = set()
    pending = [""]
    while pending:
        new = uses.get(pending.pop(), set()) - live
        live |= new
        pending += new
    return live


def _unused_parameters(scenario: Scenario, systems: Sequence[System], sweeping: bool) -> Iterator[str]:
    # A sample replaces a value as a setting does, unless it is a factor on it.
    sampled = {key: 0 for key, entry in scenario.uncertain.items() if sweeping and not entry.relative}
    settings = sampled | {key: value for system in systems for key, value in system.settings.items()}
    live = {variant: _live(scenario, variant, settings) for variant in scenario.variants}
    unset = {name for variant in scenario.variants for name in _live(scenario, variant, {})}
    for system in systems:
        for name in (name for name in system.parameters if name not in live[system.variant]):
            cause, plant = _why_unused(scenario, system, name, settings)
            unused_here = not any(name in live[other.variant] for other in systems)
            unused_everywhere = not any(name in names for names in live.values())
            wanted = name in scenario.uncertain or name not in unset
            if (name in system.settings and unused_here) or (unused_everywhere and wanted):
                where = "" if unused_everywhere else f" in variant {system.variant}"
                yield f"{name} does nothing{where}: {cause}"
            elif plant:  # another controller may well ignore a parameter, but a plant is the same world
                yield f"{name} does nothing in variant {system.variant}: {cause}"


def _why_unused(scenario: Scenario, system: System, name: str, settings: Mapping[str, Any]) -> tuple[str, bool]:
    """In words, and whether it went with a plant that was replaced."""
    history = [entry for layer in scenario.layers.get(system.variant, ()) for entry in entries_in(layer.entries)]
    places = [place for place, value in history if name in _names_in(value) and not _PROSE.fullmatch(place)]
    for place in reversed(places):
        for key in settings:
            if key != name and _places_of(key) & {place, f"{place}.value"}:
                return f"{key} is {'set' if key in system.settings else 'sampled'} in its place", False
        section, _, rest = place.partition(".")
        member = system.blocks.get(rest.partition(".")[0]) if section == "blocks" else None
        if member and len({value for other, value in history if other == f"blocks.{member.name}.use"}) > 1:
            return f"{place} went when the block was replaced by {member.use}", not member.sampled
        if name not in _names_in(dict(history)[place]):
            return f"{place} is given another value", False
    return "nothing uses it", False


def _unusual_values(scenario: Scenario, system: System) -> Iterator[str]:
    """Only the user's own values are judged, since a built-in scenario moves its weights by decades."""
    given = {place for key in system.settings for place in _places_of(key)}
    first: dict[str, Any] = {}
    for layer in scenario.layers.get(system.variant, ()):
        entries = dict(entries_in(layer.entries))
        first = entries | first
        given |= layer.users_places()
    for name, value in system.parameters.items():
        places = (f"parameters.{name}.value", f"parameters.{name}")
        usual = next((entry for place, entry in reversed(first.items()) if place in places), None)
        how = _how_far(value, usual)
        if how and given.intersection(places) and _may_be_in_another_unit(scenario, system, name, usual):
            yield f"{name} = {value:g} is {how} the usual {usual:g}; check its unit"
    for member in system.blocks.values():
        for element, value in member.parameters.items():
            name = element.partition("[")[0]
            mine = any(f"blocks.{member.name}.parameters.{key}" in given for key in (name, element))
            warning = mine and not _SEED.search(name) and _unit_warning(member.fmu.variables[element], value)
            if warning and not _is_sampled(scenario, f"{member.name}.{element}", value):
                yield f"{member.name}.{element} = {warning}"


def _may_be_in_another_unit(scenario: Scenario, system: System, name: str, usual: Any) -> bool:
    """A Celsius scale has no ratios, a seed or a count has no unit, and a value that the scenario offers is meant."""
    value, spec = system.parameters[name], scenario.spec(system.variant).parameters[name]
    is_count = type(usual) is type(value) is int and spec.minimum is not None and spec.maximum is not None
    if name.endswith("_c") or _SEED.search(f"{name} {spec.description}") or is_count or spec.choices:
        return False
    return not _is_sampled(scenario, name, value)


def _is_sampled(scenario: Scenario, key: str, value: Any) -> bool:
    entry = scenario.uncertain.get(key)
    if entry is None or entry.relative:
        return False
    return value in entry.choice if entry.choice else entry.bounds[0] <= value <= entry.bounds[1]


def _lengthened_steps(scenario: Scenario, system: System) -> Iterator[str]:
    """A controller's sample time is a choice of design, but a plant's step is one of accuracy."""
    steps = {
        f"{name}.sample_time": member.sample_time
        for name, member in system.blocks.items()
        if f"{name}.sample_time" in system.settings and not member.sampled
    }
    is_expression = isinstance(scenario.spec(system.variant).simulation.step, str)
    is_set = "simulation.step" in system.settings or (is_expression and system.settings)
    if is_set and scenario.path.suffix.lower() != ".fmu":  # an FMU alone has a warning about its own default step
        steps["simulation.step"] = seconds(system.step)
    for key, step in steps.items():
        with suppress(InputError):  # the scenario may not run without its settings
            others = {other: value for other, value in system.settings.items() if other != key}
            own = scenario.nominal(key, system.variant, {} if key == "simulation.step" and is_expression else others)
            if step > own * (1 + 1e-9):
                yield (
                    f"{key} is {step:g} s, longer than the scenario's own {own:g} s, so the results may be off; "
                    "`evcosim run --check-step` names the KPIs that depend on it"
                )


def _unit_warning(variable: FmuVariable, value: Any) -> str | None:
    usual, unit = variable.start, "" if variable.unit_name in ("", "1") else f" {variable.unit_name}"
    if variable.type != "Real" or not isinstance(usual, float) or (variable.unit and variable.unit.offset):
        return None
    if variable.unit_name == "K" and value < _COLDEST_K < usual:
        return f"{value:g} K, where {usual:g} K is usual; for °C write =kelvin({value:g})"
    how = _how_far(value, usual)
    return how and f"{value:g}{unit} is {how} the usual {usual:g}{unit}; check its unit"


def _how_far(value: Any, usual: Any) -> str | None:
    """Zero is no slip of a unit: it switches something off."""
    if not all(type(number) in (int, float) and number != 0 for number in (value, usual)):
        return None
    ratio = abs(value / usual)
    if ratio >= _UNUSUAL_RATIO * (1 - 1e-9):
        return f"{ratio:,.0f} times"
    if 0 < ratio <= (1 + 1e-9) / _UNUSUAL_RATIO:
        return "about a thousandth of" if 500 < 1 / ratio < 2000 else f"1/{1 / ratio:,.0f} of"
    return None


def _unknown_uncertainties(scenario: Scenario, system: System) -> Iterator[str]:
    """Each must be a setting of some variant. Others are resolved only if this one lacks it."""
    for key in scenario.uncertain:
        refusals = []
        for variant in dict.fromkeys([system.variant, *scenario.variants]):
            try:
                scenario.nominal(key, variant, system.settings if variant == system.variant else None)
            except InputError as error:
                refusals.append(error)
            else:
                break
        else:
            yield f"uncertain.{key} cannot be swept: {refusals[0]}"
