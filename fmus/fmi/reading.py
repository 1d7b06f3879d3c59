"""Reading a modelDescription.xml.

FMPy's reader is not used: it drops `relativeQuantity`, the ranges of unsigned integers and the start values of string
arrays, and refuses working FMUs for attributes that do no harm.
"""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.contents import (
    CO_SIMULATION,
    MODEL_EXCHANGE,
    Build,
    Experiment,
    Fmu,
    FmuVariable,
    Stored,
    element_name,
)
from evcosim.fmus.fmi.unit_names import declared_unit
from evcosim.fmus.units import BASE_UNITS, Unit

MAX_ELEMENTS = 2_000_000
INTERFACES = {CO_SIMULATION: "CoSimulation", MODEL_EXCHANGE: "ModelExchange"}

RANGES = {
    **{f"Int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
    "Integer": (-(2**31), 2**31 - 1),
}
_KINDS = {
    **dict.fromkeys(("Real", "Float32", "Float64"), "Real"),
    **dict.fromkeys((*RANGES, "Enumeration"), "Integer"),
    "Boolean": "Boolean",
    "String": "String",
}
_MAX_SECONDS = 1e9


def describe(archive: Path, folder: Path, interface: str | None = None, sizes: Mapping[str, int] = {}) -> Fmu:
    """By default as a co-simulation FMU if it is one. `sizes` are values for structural parameters.

    An error message lacks its subject, the archive's name.
    """
    if not (folder / "modelDescription.xml").is_file():
        raise InputError("is no FMU: it has no modelDescription.xml at its top")
    try:
        return _describe(
            archive, folder, ElementTree.parse(folder / "modelDescription.xml").getroot(), interface, sizes
        )
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, LookupError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"has a modelDescription.xml that cannot be read: {cause}") from None


def _describe(archive: Path, folder: Path, root: Element, wanted: str | None, sizes: Mapping[str, int]) -> Fmu:
    stated = root.get("fmiVersion", "?")
    if not re.fullmatch(r"[23]\.\d+(\.\d+)?", stated):
        raise InputError(f"is an FMI {stated} FMU; export it as FMI 2.0 or 3.0")
    interface, element = _interface(root, wanted)
    if clocks := [each.get("name", "") for each in root.findall("ModelVariables/Clock")]:
        raise InputError(f"has clocks ({', '.join(clocks[:3])}), which evcosim cannot run; export it without them")
    identifier = element.get("modelIdentifier", "")
    if not re.fullmatch(r"[\w.-]+", identifier):
        raise InputError(f"has the model identifier '{identifier}', which is no C name")
    reader = _Variables(root, sizes)
    return Fmu(
        archive=archive,
        folder=folder,
        version=int(stated[0]),
        tool=root.get("generationTool", ""),
        guid=root.get("guid") or root.get("instantiationToken", ""),
        interface=interface,
        identifier=identifier,
        once_per_process=_true(element.get("canBeInstantiatedOnlyOncePerProcess")),
        varies_step=interface == MODEL_EXCHANGE or _true(element.get("canHandleVariableCommunicationStepSize")),
        experiment=_experiment(root, element),
        build=_build(folder, element, identifier),
        variables=reader.variables,
        storage=tuple(reader.storage),
        states=tuple(reader.states()),
        completes_steps=_true(element.get("needsCompletedIntegratorStep"))
        or (stated[0] == "2" and not _true(element.get("completedIntegratorStepNotNeeded"))),
        state_count=len(root.findall("ModelStructure/Derivatives/Unknown")),
        indicator_count=int(root.get("numberOfEventIndicators", 0)),
    )


def _true(text: str | None) -> bool:
    return text in ("true", "1")


def _interface(root: Element, wanted: str | None) -> tuple[str, Element]:
    offered = {name: element for name, tag in INTERFACES.items() if (element := root.find(tag)) is not None}
    if not offered:
        has = "scheduled execution only" if root.find("ScheduledExecution") is not None else "no interface"
        raise InputError(f"offers {has}; export it for co-simulation or Model Exchange")
    if wanted is not None and wanted not in offered:
        raise InputError(f"does not offer {wanted}, only {next(iter(offered))}")
    chosen = wanted or next(iter(offered))
    return chosen, offered[chosen]


def _experiment(root: Element, interface: Element) -> Experiment:
    """Exporters write a step of 0 or a stop time of 1e300 to say that they have none."""
    given = next((element.attrib for element in root.findall("DefaultExperiment")), {})

    def within(text: str | None, low: float, high: float) -> float | None:
        return float(text) if text and low <= float(text) <= high else None

    start = within(given.get("startTime"), -_MAX_SECONDS, _MAX_SECONDS)
    steps = (
        within(text, 1e-9, _MAX_SECONDS) for text in (given.get("stepSize"), interface.get("fixedInternalStepSize"))
    )
    stop = within(given.get("stopTime"), (start or 0.0) + 1e-9, (start or 0.0) + _MAX_SECONDS)
    return Experiment(start, stop, next(filter(None, steps), None), within(given.get("tolerance"), 1e-300, 1.0))


def _build(folder: Path, interface: Element, identifier: str) -> Build:
    if files := [each.attrib["name"] for each in interface.findall("SourceFiles/File")]:
        return Build(tuple(files))
    try:
        configurations = ElementTree.parse(folder / "sources" / "buildDescription.xml").findall("BuildConfiguration")
    except (OSError, ElementTree.ParseError):
        return Build()
    own = [each for each in configurations if each.get("modelIdentifier") == identifier]
    for chosen in sorted(own, key=lambda each: "platform" in each.attrib)[:1]:
        definitions = (each for each in chosen.iter("PreprocessorDefinition") if not _true(each.get("optional")))
        return Build(
            tuple(each.attrib["name"] for each in chosen.iter("SourceFile")),
            tuple(each.attrib["name"] for each in chosen.iter("IncludeDirectory")),
            tuple(f"{each.attrib['name']}={each.get('value', '')}" for each in definitions),
        )
    return Build()


class _Variables:
    def __init__(self, root: Element, sizes: Mapping[str, int]) -> None:
        self._entries = [each for each in root.findall("ModelVariables/*") if "name" in each.attrib]
        self._by_reference = {each.attrib["valueReference"]: each for each in self._entries}
        self._sizes = sizes
        self._types = {
            each.get("name"): each[0] if each.tag == "SimpleType" else each
            for each in root.findall("TypeDefinitions/*")
        }
        self._units = {each.get("name"): _definition(each) for each in root.findall("UnitDefinitions/Unit")}
        self.variables: dict[str, FmuVariable] = {}
        self.storage: list[tuple[Stored, int]] = []
        self._derivatives: list[str] = []
        self._names: dict[Element, list[str]] = {}
        for entry in self._entries:
            if entry.tag == "ScalarVariable":
                self._add_scalar(entry)
            elif entry.tag in _KINDS:  # which leaves out Binary
                self._add_stored(entry)

    def states(self) -> Iterator[str]:
        """FMI 2.0 names the state of a derivative by its position, and FMI 3.0 by its value reference."""
        by_position = {str(position): entry for position, entry in enumerate(self._entries, 1)}
        for key in dict.fromkeys(self._derivatives):
            if (entry := (self._by_reference if self.storage else by_position).get(key)) is not None:
                yield from self._names.get(entry, ())

    def _add_scalar(self, entry: Element) -> None:
        name = entry.attrib["name"]
        if (typed := next((child for child in entry if child.tag in _KINDS), None)) is None:
            raise ValueError(f"{name} has no type")
        kind = "Integer" if typed.tag == "Enumeration" else typed.tag
        self.variables[name] = self._variable(entry, typed, kind, _value(kind, typed.get("start")))
        self._names[entry] = [name]

    def _add_stored(self, entry: Element) -> None:
        kind = "Int64" if entry.tag == "Enumeration" else entry.tag
        shape = [self._size(dimension) for dimension in entry.findall("Dimension")]
        if len(self.storage) + (count := math.prod(shape)) > MAX_ELEMENTS:
            raise InputError(f"has arrays of over {MAX_ELEMENTS:,} elements in all, which is the limit")
        texts = [each.get("value") for each in entry.findall("Start")] or entry.get("start", "").split()
        # One value fills an array. So does the first, if a structural parameter has changed the size.
        texts = texts if len(texts) == count else [texts[0] if texts else None] * count
        stored = Stored(kind, int(entry.attrib["valueReference"]), tuple(_value(kind, text) for text in texts))
        whole = self._variable(entry, entry, kind, stored.starts[0] if count else None)
        indices = list(itertools.product(*(range(1, size + 1) for size in shape)))
        self._names[entry] = [element_name(whole.name, each) for each in indices]
        for stem in (whole.name, *(alias.attrib["name"] for alias in entry.findall("Alias"))):
            for position, each in enumerate(indices):
                name, reference = element_name(stem, each), len(self.storage) + position
                start = stored.starts[position]
                self.variables[name] = dataclasses.replace(whole, name=name, reference=reference, start=start)
        self.storage += [(stored, position) for position in range(count)]

    def _size(self, dimension: Element) -> int:
        if "start" in dimension.attrib:
            return max(int(dimension.attrib["start"]), 0)
        size = self._by_reference[dimension.attrib["valueReference"]]
        return max(self._sizes.get(size.attrib["name"], int(size.attrib["start"])), 0)

    def _variable(self, entry: Element, typed: Element, kind: str, start: float | str | None) -> FmuVariable:
        declared = self._types.get(typed.get("declaredType"), Element("none"))
        given = declared.attrib | typed.attrib
        if "derivative" in typed.attrib:
            self._derivatives.append(typed.attrib["derivative"])
        unit_name, causality = given.get("unit", ""), entry.get("causality", "local")
        unit, misdefined = declared_unit(unit_name, self._units.get(unit_name), _true(given.get("relativeQuantity")))
        usual = "fixed" if "parameter" in causality.lower() else "continuous" if _KINDS[kind] == "Real" else "discrete"
        variability = entry.get("variability", usual)
        low, high = RANGES.get(kind, (-math.inf, math.inf))
        return FmuVariable(
            name=entry.attrib["name"],
            reference=int(entry.attrib["valueReference"]),
            type=_KINDS[kind],
            causality=causality,
            variability=variability,
            settable=start is not None and variability != "constant",
            unit=unit,
            unit_name=unit_name,
            start=start,
            minimum=max(float(given.get("min") or low), low),
            maximum=min(float(given.get("max") or high), high),
            items={item.attrib["name"]: int(item.attrib["value"]) for item in declared.findall("Item")},
            misdefined=misdefined,
        )


def _definition(unit: Element) -> Unit | None:
    if (base := unit.find("BaseUnit")) is None:
        return None
    exponents = tuple(int(base.get(name, 0)) for name in BASE_UNITS)
    return Unit(exponents, float(base.get("factor", 1)) or 1.0, float(base.get("offset", 0)))


def _value(kind: str, text: str | None) -> float | str | None:
    if text is None or kind == "String":
        return text
    if kind == "Boolean":
        return float(_true(text.strip()))
    number = float(text)
    return int(text) if kind in ("Int64", "UInt64") and abs(number) >= 2**53 else number
