"""The master's loop and a program for it, as the C of an FMU."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import casadi as ca

from evcosim.fmus.codegen.cache import digest
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.codegen.templating import render
from evcosim.fmus.fmi import TEMPLATES as FMI_LAYER
from evcosim.master import native
from evcosim.master.program import Program
from evcosim.system.resolved import Table


def tables_of(program: Program) -> list[Table]:
    return list(dict.fromkeys(source.table for source in program.sources))


def start_pattern(parameters: int, inputs: int, outputs: Iterable[float]) -> ca.Function:
    """For an FMU's description: these are the first outputs, and each may depend on anything that is set."""
    given = ca.SX.sym("parameter", parameters), ca.SX.sym("held", inputs)
    nothing = ca.fmin(0, ca.sumsqr(ca.vertcat(*given)))
    return ca.Function(
        "start", given, [ca.SX(0, 1), ca.DM(list(outputs)) + nothing], ["parameter", "held"], ["state", "output"]
    )


class ProgramSources(Sources):
    """Has a controller's FMI layer around the master's own loop."""

    def program_files(self, template: str, program: Program, **values: object) -> dict[str, str]:
        """`template` is the path of a .h.j2 and a .c.j2 from this folder, without those endings."""
        values |= {
            "name": self.name,
            "program": program,
            "tasks": [*program.output_tasks, *program.step_tasks],
            "tables": tables_of(program),
            "averaged": {source.table for source in program.sources if source.width},
        }
        own = {self.name + end: render(Path(__file__).parent, template + end, **values) for end in (".h", ".c")}
        loop = native.sources()
        loop["loop_body.h"] = loop.pop("loop.c")
        return own | loop

    @cached_property
    def fingerprint(self) -> str:
        layer = [path.read_bytes() for path in sorted(FMI_LAYER.iterdir())]
        return digest(repr(self.model), sorted(self.files.items()), *layer)
