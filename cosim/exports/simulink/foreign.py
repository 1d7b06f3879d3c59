"""Someone else's FMU, as an FMU block can take it.

From a script, such a block offers only inputs, outputs and parameters. Where the scenario needs more of an FMI 2.0
co-simulation FMU, or R2017b would not take it, the copy gets a description that lists the same value references as
plain variables.
"""

import io
import zipfile
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from evcosim.exports.simulink.diagram import Names, Port, identifier, literal, numbers
from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.contents import CO_SIMULATION, MODEL_EXCHANGE, PARAMETERS, split_element
from evcosim.fmus.fmi.reading import INTERFACES
from evcosim.fmus.simulink.library import matlab_vector
from evcosim.system.resolved import Member

_DESCRIPTION = "modelDescription.xml"
# An FMU's parameters become its block's own, whose names ignore case.
_BLOCK_PARAMETERS = ("Name", "Parent", "Position", "Orientation", "Priority", "Description", "Type", "Tag", "Mask")
_TYPES = {"Real": "double", "Float64": "double", "Float32": "single", "Integer": "int32", "Boolean": "boolean"} | {
    f"{sign}Int{bits}": f"{sign}int{bits}".lower() for sign in ("", "U") for bits in (8, 16, 32, 64)
}


@dataclass(frozen=True)
class Interface:
    inputs: list[Port]
    outputs: list[Port]
    fields: dict[str, str]
    """Of the block's dialog."""
    archive: bytes
    rewritten: bool


class _NotAccessible(Exception):
    """The FMU as it is does not offer what the scenario needs."""


def interface_of(member: Member, read: Collection[str]) -> Interface:
    """`read` are the variables that the scenario connects or records."""
    variables = member.fmu.variables
    if texts := [name for name in (*member.inputs, *read) if variables[name].type == "String"]:
        raise InputError(f"block '{member.name}': '{texts[0]}' is a text signal, which the model cannot carry")
    root = ElementTree.parse(member.fmu.folder / _DESCRIPTION).getroot()
    can_rewrite = (member.fmu.version, member.fmu.interface) == (2, CO_SIMULATION)
    try:
        interface = _as_it_is(member, root)
    except _NotAccessible as error:
        if can_rewrite:
            return _rewritten(member, root, read)
        raise InputError(f"block '{member.name}': {error}; export the FMU as FMI 2.0 for co-simulation") from None
    ports = {name for port in (*interface.inputs, *interface.outputs) for name in port.elements}
    needs_a_later_release = not interface.fields.keys().isdisjoint(["FMUMode", "FMUInputMapping"])
    return _rewritten(member, root, read) if can_rewrite and (needs_a_later_release or set(read) - ports) else interface


def _field(member: Member, elements: list[str]) -> str:
    """A parameter's value, as the block's dialog takes it."""
    variables = [member.fmu.variables[name] for name in elements]
    values = [member.parameters.get(name, variable.start) for name, variable in zip(elements, variables, strict=True)]
    if isinstance(values[0], str):
        return literal(values[0])
    if variables[0].type == "Boolean" and len(values) == 1:
        return "on" if values[0] else "off"
    return numbers([float(values[0] or 0)]) if len(values) == 1 else matlab_vector([float(x or 0) for x in values])


def _as_it_is(member: Member, root: Element) -> Interface:
    fmu, entries = member.fmu, root.findall("ModelVariables/*")
    ours = {variable.name: name for name, variable in reversed(list(fmu.variables.items()))}
    arrays: dict[str, list[str]] = {}
    for theirs in sorted(ours, key=split_element) if fmu.version == 3 else ():
        arrays.setdefault(split_element(theirs)[0], []).append(ours[theirs])
    closing = _feeding_through(root, entries) if fmu.interface == MODEL_EXCHANGE else set()
    ports: dict[str, list[Port]] = {"input": [], "output": []}
    fields, reached = {}, set()
    for entry in entries:
        name, causality = entry.attrib["name"], entry.get("causality", "local")
        kind = entry[0].tag if fmu.version == 2 else entry.tag
        elements = [ours[name]] if name in ours else arrays.get(name, [])
        is_set = causality in PARAMETERS and not member.parameters.keys().isdisjoint(elements)
        if not (is_set or causality in ports):
            continue
        if len(entry.findall("Dimension")) > 1 or not (kind in _TYPES or (kind == "String" and is_set)):
            raise _NotAccessible(f"the model cannot pass a value of the type of '{name}' to an FMU block")
        if is_set and (name != identifier(name) or name.title() in _BLOCK_PARAMETERS):
            raise _NotAccessible(f"a script cannot set '{name}' in an FMU block, because of its name")
        if is_set:
            fields[name] = _field(member, elements)
            reached |= {element for element in elements if fmu.variables[element].causality != "input"}
        else:
            ports[causality].append(Port(name, tuple(elements), _TYPES[kind], entry in closing))
            reached |= set(elements) if causality == "input" else set()
    for name, variable in fmu.variables.items():
        if name not in reached and (name in member.parameters or variable.causality == "input"):
            raise _NotAccessible(f"an FMU block has no way to set '{variable.name}' as the scenario does")
    layout = {}
    if all(root.find(tag) is not None for tag in INTERFACES.values()):
        layout["FMUMode"] = INTERFACES[fmu.interface]
    if any(port.label != identifier(port.label) for side in ports.values() for port in side):
        layout |= {"FMUInputMapping": "Flat", "FMUOutputMapping": "Flat"}  # or structured names would form buses
    return Interface(ports["input"], ports["output"], layout | fields, fmu.archive.read_bytes(), rewritten=False)


def _feeding_through(root: Element, entries: list[Element]) -> set[Element]:
    """FMI 2.0 names a dependency by its position, and FMI 3.0 by its value reference. No list stands for all."""
    by_number = {
        str(place) if entry.tag == "ScalarVariable" else entry.attrib["valueReference"]: entry
        for place, entry in enumerate(entries, 1)
        if entry.get("causality") == "input"
    }
    outputs = root.findall("ModelStructure/Outputs/Unknown") + root.findall("ModelStructure/Output")
    listed = {number for output in outputs for number in output.get("dependencies", " ".join(by_number)).split()}
    return {entry for number, entry in by_number.items() if number in listed}


def _rewritten(member: Member, root: Element, read: Collection[str]) -> Interface:
    variables, names = member.fmu.variables, Names(_BLOCK_PARAMETERS)
    signals = [name for name, variable in variables.items() if variable.type != "String"]
    inputs = [name for name in signals if variables[name].causality == "input"]
    chosen = {
        "input": inputs,
        "output": [name for name in signals if variables[name].causality == "output" or name in set(read) - {*inputs}],
        "parameter": [
            name
            for name, variable in variables.items()
            if name not in inputs and (name in member.parameters or variable.causality == "parameter")
        ],
    }
    labels = {side: {name: names.new(identifier(name)) for name in listed} for side, listed in chosen.items()}
    description, packed = _description(member, root, labels), io.BytesIO()
    with zipfile.ZipFile(member.fmu.archive) as original, zipfile.ZipFile(packed, "w") as copy:
        for entry in original.infolist():
            copy.writestr(entry, description if entry.filename == _DESCRIPTION else original.read(entry))
    ports = [
        [Port(label, (name,), _TYPES[variables[name].type]) for name, label in labels[side].items()]
        for side in ("input", "output")
    ]
    fields = {label: _field(member, [name]) for name, label in labels["parameter"].items() if name in member.parameters}
    return Interface(ports[0], ports[1], fields, packed.getvalue(), rewritten=True)


def _description(member: Member, original: Element, labels: Mapping[str, Mapping[str, str]]) -> bytes:
    root = Element(original.tag, original.attrib | {"variableNamingConvention": "flat"})
    root.extend(each for each in original if each.tag not in ("ModelExchange", "ModelVariables", "ModelStructure"))
    declared = {entry.attrib["name"]: entry for entry in original.iter("ScalarVariable")}
    listed = ElementTree.SubElement(root, "ModelVariables")
    for causality, names in labels.items():
        for name, label in names.items():
            listed.append(_variable(member, name, declared[member.fmu.variables[name].name], label, causality))
    defined = {unit.get("name") for unit in root.iter("Unit")}
    for typed in listed.iterfind("*/*[@unit]"):
        if typed.attrib["unit"] not in defined:  # which a strict reader refuses
            typed.attrib = {key: value for key, value in typed.attrib.items() if key not in ("unit", "displayUnit")}
    structure = ElementTree.SubElement(root, "ModelStructure")
    for tag in ("Outputs", "InitialUnknowns") if labels["output"] else ():
        unknowns = ElementTree.SubElement(structure, tag)
        for index, _ in enumerate(labels["output"], len(labels["input"]) + 1):
            ElementTree.SubElement(unknowns, "Unknown", index=str(index))
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True)


def _variable(member: Member, name: str, original: Element, label: str, causality: str) -> Element:
    variable = member.fmu.variables[name]
    if causality == "parameter":  # it may be a start value
        variability = "tunable" if variable.tunable else "fixed"
    else:
        variability = "continuous" if (variable.type, variable.variability) == ("Real", "continuous") else "discrete"
    attributes = {"name": label, "valueReference": str(variable.reference), "causality": causality}
    attributes |= {"variability": variability, "description": original.get("description", variable.name)}
    dropped = {"derivative", "reinit"} | ({"start"} if causality == "output" else set())
    dropped |= {"declaredType"} if variable.items else set()  # an enumeration travels as its number
    element = Element("ScalarVariable", attributes)
    kept = {key: value for key, value in original[0].attrib.items() if key not in dropped}
    ElementTree.SubElement(element, variable.type, kept)
    return element
