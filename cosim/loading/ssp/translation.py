"""From an SSP package or description to a scenario's tables."""

import keyword
import logging
import math
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.archive import unpack_safely
from evcosim.fmus.fmi.contents import FmuVariable
from evcosim.loading.schema import FORMAT, RESERVED_NAMES
from evcosim.loading.ssp.files import Folder, Linear, fault, number, place, read_xml
from evcosim.loading.ssp.structure import End, Structure

OUTCOME_FILE = "extra/org.evcosim/outcome.toml"
"""In a package that evcosim wrote: the scenario's KPIs, stop conditions, requirements and order of stepping."""

_DESCRIPTION = "SystemStructure.ssd"
_KNOWN_ANNOTATIONS = ("com.opensimulationplatform", "org.openmodelica")
_PLAIN_NAME = re.compile(r"[A-Za-z_]\w*(\.\w+|\[\d+(,\d+)*\])*", re.ASCII)
_log = logging.getLogger(__name__)


def scenario_document(path: Path) -> dict[str, Any]:
    """The blocks step side by side, as in other SSP masters, unless evcosim wrote the package."""
    try:
        return _document(path)
    except InputError as error:  # the caller names the file
        raise InputError(str(error).removeprefix(f"{path.name}, ")) from None


def _document(path: Path) -> dict[str, Any]:
    folder, file = Folder(path.parent, False), path
    if path.suffix.lower() == ".ssp":
        try:
            folder = Folder(unpack_safely(path), True)
        except InputError as error:
            raise InputError(f"it {error}".replace("no FMU", "no SSP package")) from None
        if not (file := folder.path / _DESCRIPTION).is_file():
            raise InputError(f"it holds no {_DESCRIPTION}")
        for other in sorted(set(folder.path.glob("*.ssd")) - {file}):
            _log.warning("%s: its variant %s is not used; unpack the package to run that", path.name, other.name)
    description = read_xml(file, "SystemStructureDescription")
    structure = Structure(description, folder)
    if not structure.components:
        raise fault(description, "the system has no component")
    for bound in structure.unmatched:
        _log.warning("%s: no variable is named %s, so that parameter is not used", place(bound.element), bound.name)
    for annotation in description.iter("Annotation"):
        if annotation.get("type") not in _KNOWN_ANNOTATIONS:
            _log.warning("%s: the annotation %s is not used", place(annotation), annotation.get("type"))

    simulation = _simulation(description)
    title = description.findall("System")[0].get("description") or description.get("name", "")
    blocks = _Blocks(structure, description, simulation.get("step")).tables
    return _with_outcome({"format": FORMAT, "description": title, "simulation": simulation, "blocks": blocks}, folder)


def _simulation(description: Element) -> dict[str, Any]:
    experiment = next(description.iter("DefaultExperiment"), Element(""))
    table: dict[str, Any] = {"master": "jacobi", "start": number(experiment, "startTime", 0.0)}
    if "stopTime" in experiment.attrib:
        table["duration"] = number(experiment, "stopTime") - table["start"]
    elif table["start"]:
        table["duration"] = 1.0  # the FMUs' own stop times count from another start
    for tag, key in (("FixedStepMaster", "stepSize"), ("FixedStepAlgorithm", "baseStepSize")):
        for master in description.iterfind(f".//{tag}[@{key}]"):
            table["step"] = number(master, key)
    return table


def _with_outcome(document: dict[str, Any], folder: Folder) -> dict[str, Any]:
    """Another tool may have changed the system, so each entry is optional, and the order must name its blocks."""
    if not (path := folder.path / OUTCOME_FILE).is_file():
        return document
    try:
        stored = tomllib.loads(path.read_text(encoding="utf-8"))
        tables = {key: dict(stored.get(key, {})) for key in ("stop", "kpis", "requirements")}
        stepping = {name: dict(table) for name, table in dict(stored.get("stepping", {})).items()}
    except (ValueError, TypeError) as error:
        raise InputError(f"{OUTCOME_FILE} is damaged: {error}") from None
    blocks = document["blocks"]
    if stepping and stepping.keys() <= blocks.keys():
        order = list(dict.fromkeys([*stepping, *blocks]))
        document["simulation"] |= {"master": "gauss-seidel", "order": order}
        for name, table in stepping.items():
            blocks[name] |= {key: table[key] for key in ("sampled", "sample_time") if key in table}
    optional = [f"{section}.{name}" for section, table in tables.items() for name in table]
    return document | tables | {"optional": optional}


def _identifier(name: str) -> str:
    plain = re.sub(r"^(?=\d)|^$", "_", re.sub(r"\W", "_", name, flags=re.ASCII))
    return f"{plain}_" if keyword.iskeyword(plain) or plain in RESERVED_NAMES else plain


class _Blocks:
    def __init__(self, structure: Structure, description: Element, step: float | None) -> None:
        self._structure = structure
        counts = Counter(_identifier(path[-1]) for path in structure.components)
        self._names: dict[tuple[str, ...], str] = {}
        self.tables: dict[str, dict[str, Any]] = {}
        hints = {each.get("component"): each for each in description.iterfind(".//StepSizeHint[@component]")}
        for path, component in structure.components.items():
            name = _identifier(path[-1] if counts[_identifier(path[-1])] == 1 else "_".join(path))
            while name in self.tables:
                name += "_"
            self._names[path] = name
            block: dict[str, Any] = {
                "use": str(component.fmu.archive),
                "sampled": False,
                "parameters": {},
                "inputs": {},
            }
            self.tables[name] = block | ({"interface": component.interface} if component.interface else {})
            hint = next(component.element.iter("StepSizeHint"), hints.get(path[-1]))
            if hint is not None:
                self.tables[name]["sample_time"] = number(hint, "value")
            if (own := component.fmu.variables.get("sample_time")) and own.causality == "parameter" and step:
                # An SSP master steps it as any other, and leaves that parameter alone.
                self.tables[name]["parameters"]["sample_time"] = own.start
                self.tables[name].setdefault("sample_time", step)
        for end, bound in structure.bound.items():
            if variable := structure.variable(end):
                self._set(end, variable, bound.value_in(structure.own_unit(end)))
        for end in structure.feeds:
            if variable := structure.variable(end):
                self._wire(end, variable)

    def _set(self, end: End, variable: FmuVariable, value: float | bool | str) -> None:
        given: Any = f"={value!r}" if isinstance(value, str) and not variable.items else value
        block = self.tables[self._names[end.path]]
        if variable.causality == "input":
            block["inputs"][end.name] = variable.to_si(given) if isinstance(given, float) else given
        else:
            block["parameters"][end.name] = given

    def _wire(self, end: End, variable: FmuVariable) -> None:
        origin, change = self._structure.origin(end)
        if sender := self._structure.variable(origin):
            if sender.unit:
                change = Linear(1 / sender.unit.factor, -sender.unit.offset / sender.unit.factor).then(change)
            if variable.unit:
                change = change.then(Linear(variable.unit.factor, variable.unit.offset))
            alike = (sender.unit and sender.unit.exponents) == (variable.unit and variable.unit.exponents)
            self.tables[self._names[end.path]]["inputs"][end.name] = self._signal(origin, change, alike)
        elif bound := self._structure.bound.get(origin):
            value = bound.value_in(self._structure.own_unit(origin))
            self._set(end, variable, change.factor * value + change.offset if isinstance(value, float) else value)
        else:
            _log.warning("nothing gives %s a value, so %s keeps its own", origin, end)

    def _signal(self, origin: End, change: Linear, alike: bool) -> str:
        """With a factor in it, an expression may join any units, as the description has asked for."""
        block, name = self._names[origin.path], origin.name
        if alike and math.isclose(change.factor, 1, rel_tol=1e-14) and abs(change.offset) < 1e-12:
            return f"{block}.{name}"
        if not _PLAIN_NAME.fullmatch(name):
            self.tables[block].setdefault("names", {})[name := _identifier(origin.name)] = origin.name
        return f"{change.factor!r} * {block}.{name} + {change.offset!r}"
