"""A plant's FMU, changed for the Modelica model that OpenModelica's importFMU writes around it."""

import logging
import re
import zipfile
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring, tostring

from evcosim.fmus.atomic import atomic_path
from evcosim.fmus.block import Model
from evcosim.fmus.codegen.cache import digest
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.fmi.fmu import package, write_archive

_log = logging.getLogger(__name__)

_KEYWORDS = (
    "algorithm and annotation block break class connect connector constant constrainedby der discrete each else elseif "
    "elsewhen encapsulated end enumeration equation expandable extends external false final flow for function if "
    "import impure in initial inner input loop model not operator or outer output package parameter partial protected "
    "public pure record redeclare replaceable return stream then true type when while within"
)
_IN_THE_WRAPPER = (
    "Boolean Integer Modelica Real String callEventUpdate debugLogging fmi2Functions fmi2me fmi_x fmi_x_new fmi_z "
    "fmi_z_positive fmuWorkingDir logLevel newStatesAvailable nextEventTime noEvent pre reinit size terminal time"
)


class _DeferredInitSources(Sources):
    """The FMI layer then takes parameters and inputs for the start values until the first event."""

    defers_init = True

    @cached_property
    def fingerprint(self) -> str:
        return digest(Sources(self.model).fingerprint, "starts late")


def _flat(name: str) -> str:
    """As the wrapper spells it."""
    return re.sub(r"\W", "_", name)


def _rename(variables: Element, block: str) -> None:
    """Ports and parameters come first, and so keep their names."""
    taken = {*_KEYWORDS.split(), *_IN_THE_WRAPPER.split()}
    for variable in sorted(variables, key=lambda variable: variable.get("causality") == "local"):
        name = first = variable.attrib["name"]
        while _flat(name) in taken:
            name = f"{_flat(name)}_"
        taken.add(_flat(name))
        variable.set("name", name)
        if name != first and variable.get("causality") != "local":
            _log.warning("%s: '%s' is named '%s', since OpenModelica has a use for that name", block, first, name)


def _changed(description: bytes) -> str:
    """Without the variable `time`, which the wrapper would declare a second time, and with names that it can use."""
    root = fromstring(description)
    variables = next(root.iter("ModelVariables"))
    variables.remove(variables[0])
    for element in root.iter():
        for key in element.attrib.keys() & {"index", "derivative", "dependencies"}:
            element.set(key, " ".join(str(int(index) - 1) for index in element.attrib[key].split()))
    for variable in variables.iterfind("*[@variability='tunable']"):
        variable.set("variability", "fixed")  # the wrapper would leave a tunable one to its solver to choose
    _rename(variables, root.attrib["modelName"])
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def write_for_openmodelica(model: Model, platforms: Sequence[str], target: Path) -> None:
    with zipfile.ZipFile(package(_DeferredInitSources(model), platforms)) as archive:
        members: dict[str, str | bytes] = {name: archive.read(name) for name in archive.namelist()}
        members["modelDescription.xml"] = _changed(archive.read("modelDescription.xml"))
    with atomic_path(target) as scratch:
        write_archive(scratch, members)
