"""A block's modelDescription.xml and its documentation page."""

import math
import uuid
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from evcosim.fmus.block import Model
from evcosim.fmus.codegen.buffers import Group, groups_of
from evcosim.fmus.codegen.dependencies import dependencies
from evcosim.fmus.codegen.templating import render
from evcosim.fmus.controller import ControllerModel
from evcosim.fmus.fmi import TEMPLATES
from evcosim.fmus.fmi.scales import DISPLAY_UNITS, display_unit, nominal, with_first_values
from evcosim.fmus.fmi.system_model import SystemModel
from evcosim.fmus.plant import PlantModel
from evcosim.fmus.units import BASE_UNITS, conversion, parse_unit
from evcosim.fmus.variables import Variable


def first_references(model: Model) -> dict[str, int]:
    """The value reference at which each group begins. Time has 0, and only a plant has derivatives."""
    first, reference = {}, 1
    for name, group in groups_of(model).items():
        first[name] = reference
        reference += group.size
    return first | {"derivative": reference}


def guid_from(key: str) -> str:
    return f"{{{uuid.uuid5(uuid.NAMESPACE_OID, key)}}}"


def tool_name() -> str:
    return f"evcosim {version('evcosim')}"


def _rate_unit(unit: str) -> str:
    named = {"J": "W", "m": "m/s", "m/s": "m/s2", "s": "1", "degC": "K/s", "rad/s": "rad/s2", "A.s": "A", "C": "A"}
    if unit in named:
        return named[unit]
    above, _, below = unit.partition("/")
    return f"{above}/({below.strip('()')}.s)" if below else f"{unit}/s"


def _add_units(root: Element, names: Iterable[str]) -> None:
    definitions = SubElement(root, "UnitDefinitions")
    for name in sorted(set(names)):
        unit = parse_unit(name)
        attributes = {base: str(power) for base, power in zip(BASE_UNITS, unit.exponents, strict=True) if power}
        if unit.factor != 1:
            attributes["factor"] = repr(unit.factor)
        if unit.offset:
            attributes["offset"] = repr(unit.offset)
        definition = SubElement(definitions, "Unit", name=name)
        SubElement(definition, "BaseUnit", attributes)
        if (shown := DISPLAY_UNITS.get(name)) and (to_shown := conversion(unit, parse_unit(shown))):
            SubElement(definition, "DisplayUnit", name=shown, factor=repr(to_shown[0]), offset=repr(to_shown[1]))


def _add_variable(parent: Element, name: str, description: str, kind: Mapping[str, str], **real: str) -> None:
    attributes = {"name": name, "valueReference": str(len(parent)), "description": " ".join(description.split())}
    SubElement(SubElement(parent, "ScalarVariable", attributes | dict(kind)), "Real", real)


def _limits(variable: Variable) -> dict[str, str]:
    bounds = {"min": variable.minimum, "max": variable.maximum}
    return {key: repr(float(value)) for key, value in bounds.items() if math.isfinite(value)}


def _scales(variable: Variable, *, varies: bool = True) -> dict[str, str]:
    shown = display_unit(variable)
    units = {"unit": variable.unit} | ({"displayUnit": shown} if shown else {})
    return units | {"nominal": f"{nominal(variable, varies=varies):g}"}


def _variables(model: Model) -> Element:
    """In the order of their value references, so that a variable's index is its reference plus one."""
    parent = Element("ModelVariables")
    _add_variable(parent, "time", "Time", {"causality": "independent", "variability": "continuous"}, unit="s")
    for index, v in enumerate((*model.parameters, *model.inputs)):
        is_input = index >= len(model.parameters)
        kind = {"causality": "parameter", "variability": "tunable" if v.tunable else "fixed", "initial": "exact"}
        kind = {"causality": "input", "variability": "continuous"} if is_input else kind
        real = _scales(v, varies=is_input) | _limits(v)
        for name, start in zip(v.element_names(), v.start, strict=True):
            _add_variable(parent, name, v.description, kind, start=repr(start), **real)

    computed = {"variability": "continuous" if isinstance(model, PlantModel) else "discrete", "initial": "calculated"}
    for variables, prefix, causality in ((model.states, "state.", "local"), (model.outputs, "", "output")):
        for v in variables:
            for name in v.element_names():
                _add_variable(parent, prefix + name, v.description, {"causality": causality} | computed, **_scales(v))
    if isinstance(model, PlantModel):
        elements = [(name, v) for v in model.states for name in v.element_names()]
        for index, (name, v) in enumerate(elements, first_references(model)["state"] + 1):
            text, kind = f"Rate of change: {v.description}", {"causality": "local"} | computed
            _add_variable(parent, f"der(state.{name})", text, kind, unit=_rate_unit(v.unit), derivative=str(index))
    return parent


def _unknowns(model: Model) -> dict[str, dict[int, set[int]]]:
    """For each list of the model structure: the value references of its unknowns, and of what each depends on."""
    groups, first = groups_of(model), first_references(model)
    parameters, inputs, states, outputs = groups.values()
    if isinstance(model, ControllerModel):
        knowns = [parameters, Group("held", model.inputs)]
        starts = dependencies(model.start, "output", outputs, knowns, first | {"held": first["input"]})
        # Outputs change only in a step, so no input feeds through.
        held: dict[int, set[int]] = {first["output"] + i: set() for i in range(outputs.size)}
        return {"Outputs": held, "InitialUnknowns": dict(enumerate(starts, first["output"]))}

    assert isinstance(model, PlantModel)
    knowns = [parameters, inputs, states]
    starts_of = dict(enumerate(dependencies(model.start, "state", states, knowns, first), first["state"]))
    observed = dict(enumerate(dependencies(model.observe, "output", outputs, knowns, first), first["output"]))
    rates = dict(enumerate(dependencies(model.rates, "derivative", states, knowns, first), first["derivative"]))
    initial = {
        unknown: {known for reference in needs for known in starts_of.get(reference, [reference])}
        for unknown, needs in (observed | rates).items()
    }

    def while_running(unknowns: dict[int, set[int]]) -> dict[int, set[int]]:
        return {unknown: {r for r in needs if r >= first["input"]} for unknown, needs in unknowns.items()}

    return {
        "Outputs": while_running(observed),
        "Derivatives": while_running(rates),
        "InitialUnknowns": starts_of | initial,
    }


def _structure(model: Model) -> Element:
    structure = Element("ModelStructure")
    for title, unknowns in _unknowns(model).items():
        if unknowns:
            listing = SubElement(structure, title)
            for unknown, needs in unknowns.items():
                indices = " ".join(str(reference + 1) for reference in sorted(needs))
                SubElement(listing, "Unknown", index=str(unknown + 1), dependencies=indices)
    return structure


def _interface(root: Element, title: str, name: str, capabilities: Mapping[str, bool], sources: Sequence[str]) -> None:
    flags = {key: str(value).lower() for key, value in capabilities.items()}
    interface = SubElement(root, title, {"modelIdentifier": name} | flags)
    if sources:
        files = SubElement(interface, "SourceFiles")
        for source in sources:
            SubElement(files, "File", name=source)


def _experiment(model: Model) -> dict[str, str]:
    """Ten minutes, which a pack or a cabin needs to show anything; but from 100 to 10,000 whole steps."""
    step = model.parameters[0].start[0]  # a plant's max_step, or a controller's sample_time
    if isinstance(model, SystemModel):
        return {"startTime": repr(model.start_time), "stopTime": repr(model.stop_time), "stepSize": repr(step)}
    steps = min(max(round(600 / step), 100), 10_000)
    tolerance = {"tolerance": "1e-06"} if isinstance(model, PlantModel) else {}
    return {"startTime": "0", "stopTime": f"{steps * step:.12g}", **tolerance, "stepSize": repr(step)}


def model_description(
    model: Model, guid: str, *, source_files: Sequence[str] = (), co_simulation: Mapping[str, bool] | None = None
) -> str:
    """The XML text. `co_simulation` changes or adds capability flags, such as `canGetAndSetFMUstate`."""
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=model.name,
        guid=guid,
        description=" ".join(model.description.split()),
        generationTool=tool_name(),
        variableNamingConvention="structured",
        numberOfEventIndicators="0",
    )
    is_plant = isinstance(model, PlantModel)
    shared = {"canGetAndSetFMUstate": True, "canSerializeFMUstate": True, "providesDirectionalDerivative": is_plant}
    if is_plant:
        exchange = {"completedIntegratorStepNotNeeded": True} | shared
        _interface(root, "ModelExchange", model.name, exchange, source_files)
    stepping = {"canHandleVariableCommunicationStepSize": True} | shared | dict(co_simulation or {})
    _interface(root, "CoSimulation", model.name, stepping, source_files)

    variables = _variables(with_first_values(model))
    _add_units(root, (real.attrib["unit"] for real in variables.iter("Real")))
    categories = SubElement(root, "LogCategories")
    SubElement(categories, "Category", name="logStatusError", description="Errors, which are always logged")
    SubElement(categories, "Category", name="logAll", description="The same")
    SubElement(root, "DefaultExperiment", _experiment(model))
    root.extend([variables, _structure(model)])
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def documentation_page(model: Model) -> str:
    """The FMU's documentation/index.html."""
    is_plant = isinstance(model, PlantModel)
    return render(TEMPLATES, "index.html", model=model, groups=groups_of(model), is_plant=is_plant, tool=tool_name())
