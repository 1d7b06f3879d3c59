"""Parameter bindings: sets of values, inline or in .ssv files, and their mappings."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from evcosim.fmus.units import Unit
from evcosim.loading.ssp.files import (
    Folder,
    Linear,
    converting,
    fault,
    is_true,
    number,
    read_xml,
    required,
    transformation,
    unit_of,
)


@dataclass(frozen=True)
class Bound:
    """A value for the variable `name`, as the element that binds it calls that."""

    name: str
    value: float | bool | str
    unit: Unit | None
    change: Linear
    element: Element

    def value_in(self, unit: Unit | None) -> float | bool | str:
        if isinstance(self.value, bool | str):
            return self.value
        change = converting(self.unit, unit, self.element).then(self.change)
        return change.factor * self.value + change.offset


def bound_by(owner: Element, folder: Folder, description: Element, component: Path | None = None) -> Iterator[Bound]:
    """In order, so that a later one wins. `component` is the folder of the owner's unpacked FMU."""

    def content(element: Element, tag: str, kind: str) -> Element:
        if element.get("type", expected := f"application/x-ssp-parameter-{kind}") != expected:
            raise fault(element, f"parameters of the type {element.get('type')} are not supported")
        if element.get("source"):
            base = component if element.get("sourceBase") == "component" else None
            return read_xml(folder.source_of(element, base), tag)
        if (inline := element.find(f".//{tag}")) is None:
            raise fault(element, f"it has neither a source nor a {tag}")
        return inline

    for binding in owner.iterfind("ParameterBindings/ParameterBinding"):
        values, mapping = content(binding, "ParameterSet", "set"), binding.find("ParameterMapping")
        entries = [] if mapping is None else content(mapping, "ParameterMapping", "mapping").findall("MappingEntry")
        for parameter in values.iterfind("Parameters/Parameter"):
            name, (value, typed) = binding.get("prefix", "") + required(parameter, "name"), _value(parameter)
            unit = unit_of(typed, values, description)
            mapped = [entry for entry in entries if required(entry, "source") == name]
            for entry in mapped:
                kept = None if is_true(entry, "suppressUnitConversion") else unit
                yield Bound(required(entry, "target"), value, kept, transformation(entry), parameter)
            if not mapped:
                yield Bound(name, value, unit, Linear(), parameter)


def _value(parameter: Element) -> tuple[float | bool | str, Element]:
    for typed in parameter:
        if typed.tag in ("Real", "Integer"):
            return number(typed, "value"), typed
        if typed.tag in ("Boolean", "String", "Enumeration"):
            text = required(typed, "value")
            return is_true(typed, "value") if typed.tag == "Boolean" else text, typed
    raise fault(parameter, "only Real, Integer, Boolean, String and Enumeration parameters are supported")
