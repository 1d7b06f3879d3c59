"""A scenario's blocks: their FMUs, options, parameters and sample times."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.fmi.contents import PARAMETERS, Fmu, driven, renamed
from evcosim.loading import c_blocks, factories, replacement, values
from evcosim.loading.documents import at, texts_in
from evcosim.loading.parameters import resolve_parameters, whole_value
from evcosim.loading.schema import BlockSpec, ScenarioSpec, flattened
from evcosim.loading.timing import Timing, own_sample_time, period_of
from evcosim.system.expressions import Scope
from evcosim.system.resolved import Member, seconds
from evcosim.system.terms import is_parametric


def split_settings(use: str, spec: BlockSpec, settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The block's options with the settings that are options, and the other settings."""
    offered, own = factories.options_of(use), replacement.own_options(spec, use)
    known = {*offered.defaults, *own}
    if not factories.is_fmu(use):
        known |= {key for key, value in settings.items() if offered.is_common(key, value)}
    options = own | {key: value for key, value in settings.items() if key in known}
    return options, {key: value for key, value in settings.items() if key not in known}


def foreign_fmu(
    spec: BlockSpec, settings: Mapping[str, Any], scope: Scope, sizes: tuple[tuple[str, int], ...] = ()
) -> Fmu | None:
    """The block's FMU if it is given as a file, or as C."""
    with at("use"):
        use = values.text(spec.use, scope)
    interface = settings.get("interface", spec.interface)
    if c_blocks.is_c_block(use) or not factories.is_fmu(use):
        if spec.interface is not None:
            raise InputError("interface: only an FMU file has a choice of them")
        return c_blocks.c_block_fmu(use) if c_blocks.is_c_block(use) else None
    with at("interface"):
        interface = None if interface is None else str(values.text(interface, scope))
    return factories.fmu_file(use, interface, sizes)


def resolve_block(
    name: str, scenario: ScenarioSpec, settings: Mapping[str, Any], scope: Scope, timing: Timing
) -> tuple[Member, dict[str, Any]]:
    """The block, still unwired, and what the scenario says about its inputs."""
    spec, all_settings = scenario.blocks[name], settings
    with at("use"):
        use = values.text(spec.use, scope)
        options, settings = split_settings(use, spec, settings)
    with at("options"):
        options = values.resolve(options, scope)
        if is_parametric(options):
            raise InputError("an option is fixed when its block is built")
    if theirs := foreign_fmu(spec, settings, scope):
        if options:
            kind = "a C block" if c_blocks.is_c_block(use) else "an FMU"
            raise InputError(f"options: {kind} has none; its values go under parameters")
        if not c_blocks.is_c_block(use):
            settings.pop("interface", None)
    fmu, foreign = _as_named(theirs or factories.fmu_for(use, options), spec), theirs is not None
    sample_time = settings.pop("sample_time", spec.sample_time)
    ours = {theirs: name for name, theirs in spec.names.items() if not fmu.elements(theirs)}
    parameters, inputs, settings = (
        {ours.get(key, key): value for key, value in table.items()}
        for table in (replacement.own_parameters(spec, fmu), flattened(spec.inputs), settings)
    )
    if foreign and (sizes := _sizes(fmu, parameters | settings, scope)):
        fmu = _as_named(foreign_fmu(spec, all_settings, scope, sizes) or fmu, spec)
    for key, value in settings.items():
        if not (elements := fmu.elements(key)):
            offered = [*fmu.names(*PARAMETERS, "input"), *options]
            raise UnknownSetting(f"{name}.{key}", [f"{name}.{other}" for other in offered])
        table = inputs if fmu.variables[elements[0]].causality == "input" or key in inputs else parameters
        table.pop(key, None)  # so that it comes last, and wins over single elements
        table[key] = value
    inputs |= _take_varying(fmu, parameters, {"time", *scenario.sources, *scenario.blocks}, scope)
    resolved = resolve_parameters(fmu, parameters, scope)
    with at("sample_time"):
        chosen = None if sample_time is None else values.ticks(sample_time, scope)
        period = period_of(fmu, foreign, resolved, chosen, timing)
        if c_blocks.is_c_block(use):
            c_blocks.fit_period(fmu, seconds(period), resolved)
    sampled = own_sample_time(fmu) is not None if spec.sampled is None else spec.sampled
    texts = texts_in({key: each.signal for key, each in scenario.disturbances.items()})
    signals = (text.lstrip("= ").strip() for _, text in texts)
    disturbed = [signal.removeprefix(f"{name}.") for signal in signals if signal.startswith(f"{name}.")]
    tuned = (each for key in (*inputs, *disturbed) for each in fmu.elements(key)[:1] if fmu.variables[each].tunable)
    if tunables := tuple(tuned):
        fmu = driven(fmu, tunables)
    member = Member(name, use, options, fmu, period, sampled, spec.debug, resolved, start=timing.start)
    return timing.for_fmu_file(member) if foreign else member, inputs


def _as_named(fmu: Fmu, spec: BlockSpec) -> Fmu:
    return renamed(fmu, tuple(spec.names.items()), tuple(spec.units.items())) if spec.names or spec.units else fmu


def _sizes(fmu: Fmu, given: Mapping[str, Any], scope: Scope) -> tuple[tuple[str, int], ...]:
    """The structural parameters among the given values, by the FMU's names."""
    scalars = (key for key in given if key in fmu.variables and fmu.variables[key].type == "Integer")
    sizes = {key: given[key] for key in scalars if fmu.variables[key].causality == "structuralParameter"}
    return tuple((fmu.variables[key].name, int(size)) for key, size in resolve_parameters(fmu, sizes, scope).items())


def _take_varying(fmu: Fmu, parameters: dict[str, Any], owners: Collection[str], scope: Scope) -> dict[str, Any]:
    """Take out the tunable parameters that are given a signal, which begins with the name of one of the `owners`."""
    varying = {}
    for key, value in list(parameters.items()):
        if not (isinstance(value, str | list) and (elements := fmu.elements(key))):
            continue
        variable = fmu.variables[elements[0]]
        texts = (text for _, text in texts_in(value) if text.startswith("=") or not variable.items)
        names = (name for text in texts for name in re.findall(r"(?<![\w.'\"])[A-Za-z_][\w.]*", text))
        signals = [name for name in names if name.partition(".")[0] in owners and scope.find(name) is None]
        if not signals or variable.causality != "parameter" or variable.type == "String":
            continue
        with at(f"parameters.{key}"):
            if not variable.tunable:
                raise InputError(f"it is not tunable, so it takes a constant, and {signals[0]} is none")
            if variable.to_si(1.0) != 1.0:
                raise InputError(f"to drive it by a signal, put it under inputs, in {variable.si_name}")
        varying[key] = parameters.pop(key)
    return varying


def unbuilt_values(
    name: str, spec: BlockSpec, settings: Mapping[str, Any], scope: Scope
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The block's options and the parameters that are given, checked against its declaration instead of its FMU."""
    use = values.text(spec.use, scope)
    options, settings = split_settings(use, spec, settings)
    with at("options"):
        options = values.resolve(options, scope)
    declared = {variable.name: variable for variable in factories.create_block(use, options).model().parameters}
    resolved: dict[str, Any] = {}
    for key, value in (flattened(spec.parameters) | settings).items():
        variable = declared.get(key.partition("[")[0])
        if variable is None or key not in (variable.name, *variable.element_names()):
            if key not in settings and spec.replaced and key in spec.replaced.kept_parameters:
                continue
            if key in settings:
                raise UnknownSetting(f"{name}.{key}", [f"{name}.{other}" for other in (*declared, *options)])
            raise InputError(f"parameters: {unknown('parameter', key, declared)}")
        with at(f"parameters.{key}"):
            chosen = [
                index for index, element in enumerate(variable.element_names()) if key in (variable.name, element)
            ]
            starts = [variable.start[index] for index in chosen]
            own = Scope({"default": starts if variable.size and key == variable.name else starts[0]}, *scope.tables)
            elements = list(resolved.get(variable.name, variable.start)) if variable.size else [0.0]
            for index, entry in zip(chosen, values.spread(values.expression(value, own), len(chosen)), strict=True):
                elements[index] = values.checked_number(entry, variable.minimum, variable.maximum, variable.unit)
            resolved[variable.name] = elements if variable.size else elements[0]
    return factories.checked_options(use, options), resolved


def present_value(member: Member, name: str, inputs: Mapping[str, Any], scope: Scope) -> Any:
    """Of a parameter, an option or a constant input."""
    options = {**factories.options_of(member.use).defaults, **member.options, "sample_time": member.sample_time}
    if name in options:
        return options[name]
    if name in inputs:
        return values.constant_or_none(inputs[name], scope)
    if not (elements := member.fmu.elements(name)):
        if name == factories.PRECISION and not member.foreign:
            return "double"
        if name == factories.EXTEND and not member.foreign:
            return ""
        offered = [*member.fmu.names(*PARAMETERS, "input"), *options]
        raise UnknownSetting(f"{member.name}.{name}", [f"{member.name}.{other}" for other in offered])
    if (variable := member.fmu.variables[elements[0]]).causality != "input" or variable.tunable:
        return whole_value(member.fmu, name, member.parameters)
    starts = [member.fmu.variables[element].start for element in elements]
    found = [start if isinstance(start, str) else variable.to_si(float(start or 0)) for start in starts]
    return found[0] if name in member.fmu.variables else found


class UnknownSetting(Exception):
    """Passes the places of the file by, since the fault is not in the file."""

    def __init__(self, key: str, valid: list[str], cause: str = "") -> None:
        super().__init__(key, valid, cause)
        self.key, self.valid, self.cause = key, valid, cause
