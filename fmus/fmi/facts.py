"""What `evcosim inspect` tells about an FMU, of any version and whether or not it runs here."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.archive import unpack_safely
from evcosim.fmus.fmi.fmu_file import open_fmu

_INTERFACES = {
    "CoSimulation": "co-simulation",
    "ModelExchange": "model exchange",
    "ScheduledExecution": "scheduled execution",
}
_EXPERIMENT = {"start_time_s": "startTime", "stop_time_s": "stopTime", "step_s": "stepSize", "tolerance": "tolerance"}


def fmu_facts(path: Path) -> dict[str, Any]:
    try:
        notes = _validation_notes(path)
        runs = True
    except InputError as error:
        notes, runs = [str(error)], False
    try:
        folder = unpack_safely(path)
        root = ElementTree.parse(folder / "modelDescription.xml").getroot()
    except (InputError, OSError, ElementTree.ParseError, ValueError, LookupError):
        raise InputError(notes[0]) from None
    experiment = {key: value for each in root.findall("DefaultExperiment") for key, value in each.items()}
    for interface in root.findall("CoSimulation[@fixedInternalStepSize]"):
        experiment.setdefault("stepSize", interface.attrib["fixedInternalStepSize"])
    interfaces = [name for tag, name in _INTERFACES.items() if root.find(tag) is not None]
    if root.get("fmiVersion") == "1.0":
        interfaces = ["model exchange" if root.find("Implementation") is None else "co-simulation"]
    return {
        "file": str(path),
        "kind": "fmu",
        "model": root.get("modelName"),
        "description": root.get("description"),
        "fmi_version": root.get("fmiVersion"),
        "tool": root.get("generationTool"),
        "interfaces": interfaces,
        **{key: _number(experiment.get(attribute)) for key, attribute in _EXPERIMENT.items()},
        "platforms": sorted({each.parent.name for each in folder.glob("binaries/*/*")}),
        "has_sources": (folder / "sources").is_dir(),
        "runs_here": runs,
        "variables": _variables(root),
        "notes": notes,
    }


def _validation_notes(path: Path) -> list[str]:
    fmu = open_fmu(path)
    ports = (each for each in fmu.variables.values() if each.misdefined and each.causality != "local")
    return list(dict.fromkeys(fmu.unit_note(each) for each in ports))


def _number(text: str | None) -> float | None:
    try:
        number = float(text or "")
    except ValueError:
        return None
    return number if abs(number) < float("inf") else None


def _variables(root: Element) -> list[dict[str, Any]]:
    entries = [each for each in root.findall("ModelVariables/*") if "name" in each.attrib]
    starts = {each.get("valueReference"): each.get("start") for each in entries}
    declared = {each.get("name"): [each, *each] for each in root.findall("TypeDefinitions/*")}
    rows = []
    for entry in entries:
        is_parameter = entry.get("variability") == "parameter"  # as FMI 1.0 has it
        if (causality := "parameter" if is_parameter else entry.get("causality", "local")) in ("local", "internal"):
            continue
        typed = next(iter(entry), entry) if entry.tag == "ScalarVariable" else entry
        units = (each.get("unit") for each in (typed, *declared.get(typed.get("declaredType"), ())))
        sizes = [each.get("start") or starts.get(each.get("valueReference")) for each in entry.findall("Dimension")]
        rows.append(
            {
                "name": entry.attrib["name"] + (f"[{','.join(f'1..{size}' for size in sizes)}]" if sizes else ""),
                "causality": causality,
                "type": typed.tag,
                "unit": next(filter(None, units), None),
                "start": typed.get("start", " ".join(each.get("value", "") for each in entry.findall("Start")) or None),
                "tunable": (entry.get("variability") == "tunable" and causality == "parameter") or None,
                "description": entry.get("description"),
            }
        )
    return rows
