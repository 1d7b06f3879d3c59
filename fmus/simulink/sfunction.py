"""Packaging a block as a Simulink S-function."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evcosim.fmus.atomic import write_atomically
from evcosim.fmus.codegen.buffers import Group
from evcosim.fmus.codegen.dependencies import dependencies
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.codegen.templating import render
from evcosim.fmus.fmi.description import documentation_page, first_references
from evcosim.fmus.plant import PlantModel
from evcosim.fmus.simulink import TEMPLATES
from evcosim.fmus.simulink.library import library_values, mask_fields, simulink_unit
from evcosim.fmus.variables import Variable


def _input_dependencies(sources: Sources, function: str, result: str) -> set[str]:
    """The inputs that a result of one of the model's functions depends on."""
    inputs, first = sources.groups["input"], first_references(sources.model)
    rows = dependencies(getattr(sources.model, function), result, sources.groups[result], [inputs], first)
    needed = {reference - first["input"] for row in rows for reference in row}
    return {v.name for v, index in inputs.placed() if not needed.isdisjoint(range(index, index + v.length))}


def _released(group: Group) -> list[Variable]:
    """The variables that the block has had since its first release. A saved model may know no others."""
    return [variable for variable in group.variables if variable.since == 0]


def _outside_files(sources: Sources) -> dict[str, bytes]:
    """The headers and libraries that the block needs beside its own sources."""
    files = {f"lib/{path.name}": path.read_bytes() for path in sources.libraries}
    for number, folder in enumerate(sources.include_dirs, 1):
        headers = sorted(folder.rglob("*.h"))
        files |= {f"include/{number}/{path.relative_to(folder).as_posix()}": path.read_bytes() for path in headers}
    return files


def template_values(sources: Sources) -> dict[str, Any]:
    """What the templates of an exported folder are told."""
    return {
        "block": sources,
        "name": sources.name,
        "groups": sources.groups,
        "c_files": [name for name in sources.files if name.endswith(".c")],
        "include_dirs": [f"include/{number + 1}" for number in range(len(sources.include_dirs))],
        "libraries": [f"lib/{path.name}" for path in sources.libraries],
    }


def sfunction_source(sources: Sources) -> str:
    if isinstance(sources.model, PlantModel):
        at_start = _input_dependencies(sources, "start", "state")
        feedthrough = at_start | _input_dependencies(sources, "observe", "output")
    else:
        at_start = feedthrough = {variable.name for variable in sources.model.inputs}
    values = template_values(sources) | {"simulink_unit": simulink_unit, "released": _released}
    return render(TEMPLATES, "sfun.c", **values, feedthrough=feedthrough, start_reads_inputs=bool(at_start))


def sfunction_files(sources: Sources) -> dict[str, str | bytes]:
    """The exported folder's files, by name."""
    name, model = sources.name, sources.model
    values = template_values(sources)
    script = render(TEMPLATES, "build.m", **values, **library_values(model), fields=mask_fields(model))
    return {
        **sources.files,
        **_outside_files(sources),
        f"{name}_sfun.c": sfunction_source(sources),
        f"build_{name}.m": script,
        "rtwmakecfg.m": render(TEMPLATES, "rtwmakecfg.m", **values),
        f"{name}.html": documentation_page(model),
        "README.md": render(TEMPLATES, "README.md", **values),
    }


def write_folder(folder: Path, files: Mapping[str, str | bytes]) -> Path:
    """Other files in the folder, such as what MATLAB built there, are left alone."""
    for name, content in files.items():
        write_atomically(folder / name, content)
    return folder
