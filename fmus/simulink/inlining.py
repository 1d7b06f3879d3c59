"""An inlined block for Embedded Coder: a C wrapper, and a script that has the Legacy Code Tool write its TLC."""

import ctypes
import math
from dataclasses import dataclass

from evcosim.fmus.codegen.cache import digest
from evcosim.fmus.codegen.compiler import shared_library
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.codegen.templating import render
from evcosim.fmus.simulink import TEMPLATES
from evcosim.fmus.simulink.library import (
    LONGEST_NAME,
    Field,
    library_values,
    mask_names,
    matlab_vector,
    parameter_fields,
)
from evcosim.fmus.simulink.sfunction import template_values
from evcosim.fmus.variables import Variable


@dataclass(frozen=True)
class _Argument:
    """The tool knows an argument by its name: u1 is the first input, y1 the first output and p1 the first parameter."""

    group: str
    number: int
    variable: Variable

    @property
    def name(self) -> str:
        return {"input": "u", "output": "y", "parameter": "p"}[self.group] + str(self.number)

    @property
    def by_value(self) -> bool:
        return self.variable.length == 1 and self.group != "output"

    def spec(self, precision: str = "double") -> str:
        return f"{precision} {self.name}" + ("" if self.by_value else f"[{self.variable.length}]")

    @property
    def declaration(self) -> str:
        return self.spec() if self.by_value or self.group == "output" else f"const {self.spec()}"

    @property
    def address(self) -> str:
        return f"&{self.name}" if self.by_value else self.name


def _work_width(sources: Sources) -> int:
    """In the block's own numbers: the block's struct on this machine, and one for the wrapper's flag."""
    headers = {name: text for name, text in sources.files.items() if name.endswith(".h")}
    probe = shared_library("size", headers | {"evcosim_size.c": render(TEMPLATES, "size.c", name=sources.name)})
    return math.ceil(ctypes.CDLL(str(probe)).evcosim_size() / (4 if sources.is_single else 8)) + 1


def _range_check(field: str, variable: Variable) -> str:
    """For the mask, since the tool's S-function checks only types and sizes."""
    limits = {">=": variable.minimum, "<=": variable.maximum}
    tests = [f"isfinite({field})", *(f"{field} {sign} {x!r}" for sign, x in limits.items() if math.isfinite(x))]
    error_message = ", ".join(filter(None, [f"{variable.name} must be finite", variable.range_text()]))
    return f"assert(all({' & '.join(tests)}), '{error_message}');"


def inlining_files(sources: Sources) -> dict[str, str]:
    """By name, for the S-function's folder. A block that links to this machine's libraries has none."""
    if not sources.portable:
        return {}
    name, model = sources.name, sources.model
    values = template_values(sources) | library_values(model)
    groups = {"input": model.inputs, "output": values["shown"], "parameter": model.parameters}
    arguments = [_Argument(group, *each) for group, variables in groups.items() for each in enumerate(variables, 1)]
    work, script = _work_width(sources), f"inline_{name}"[:LONGEST_NAME]
    prefix = f"{name}_{digest(work, [(each.spec(model.precision), each.variable.name) for each in arguments])[:6]}"
    inherited = Field(
        "checkbox", "inherited", "Inherit the sample time (calls must come at the step below)", "off", "off"
    )
    # The tool wants a vector written out, even if all its elements are the same.
    pairs = zip(parameter_fields(model), model.parameters, strict=True)
    values |= {
        "arguments": arguments,
        "work": work,
        "script": script,
        "prefix": prefix,
        "library": f"{name}_inlined"[:LONGEST_NAME],
        "fields": [inherited, *(field._replace(value=matlab_vector(variable.start)) for field, variable in pairs)],
        "checks": list(map(_range_check, mask_names(model.parameters), model.parameters)),
    }
    files = {f"{name}_inlined.{end}": sources.converted(render(TEMPLATES, f"inlined.{end}", **values)) for end in "hc"}
    return files | {f"{script}.m": render(TEMPLATES, "inline.m", **values)}
