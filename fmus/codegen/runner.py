"""Running a routine from Python."""

import ctypes
import weakref
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from evcosim.fmus.codegen import TEMPLATES
from evcosim.fmus.codegen.avx2 import for_this_processor
from evcosim.fmus.codegen.compiler import shared_library
from evcosim.fmus.codegen.templating import render
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.routine import CRoutine, PythonRoutine, Routine, Runner, Vector

_PREFIX = "routine"


def routine_library(routine: CRoutine, flags: Sequence[str] = ()) -> Path:
    """The shared library that a `CRunner` loads."""
    code = routine.c_code(_PREFIX)
    layout = render(TEMPLATES, "runner.c", prefix=_PREFIX, ports=[*routine.inputs, *routine.outputs])
    files = for_this_processor(code.files) | {"evcosim_layout.c": layout}
    return shared_library(_PREFIX, files, flags=flags, include_dirs=code.include_dirs, libraries=code.libraries)


class CRunner:
    """One instance of a C routine. Call it as a `Runner`; an input that is left out keeps its value.

    To avoid the copies, write to `inputs`, call `run()` and read `outputs`: they are views of the struct,
    whose bytes are `memory`.
    """

    def __init__(self, routine: CRoutine, library: Path | None = None) -> None:
        self.path = library or routine_library(routine)
        self.library = ctypes.CDLL(str(self.path))
        sizes = [*routine.inputs.items(), *routine.outputs.items()]
        layout = (ctypes.c_size_t * (1 + len(sizes)))()
        self.library[f"{_PREFIX}_layout"](layout)
        self.size: int = layout[0]
        """Of the struct, in bytes"""
        self.memory = np.zeros(-(-self.size // 8)).view(np.uint8)  # allocated as doubles, to be aligned for them
        views = [
            (port, self.memory[offset : offset + 8 * size].view(np.float64))
            for (port, size), offset in zip(sizes, layout[1:], strict=True)
        ]
        self.inputs: dict[str, Vector] = dict(views[: len(routine.inputs)])
        self.outputs: dict[str, Vector] = dict(views[len(routine.inputs) :])
        self.run = self._bound("run")
        self._free = self._bound("free") if hasattr(self.library, f"{_PREFIX}_free") else None
        if self._free:
            weakref.finalize(self, self._free)

    def _bound(self, name: str) -> partial[None]:
        function = self.library[f"{_PREFIX}_{name}"]
        function.restype = None
        return partial(function, self.memory.ctypes.data_as(ctypes.c_void_p))  # the pointer keeps the memory alive

    def __call__(self, inputs: Mapping[str, Vector]) -> dict[str, Vector]:
        for port, value in inputs.items():
            if port not in self.inputs:
                raise InputError(unknown("input", port, self.inputs))
            self.inputs[port][:] = value
        self.run()
        return {port: view.copy() for port, view in self.outputs.items()}

    def reset(self) -> None:
        """Forget everything, inputs included."""
        if self._free:
            self._free()
        self.memory[:] = 0


def load(routine: Routine) -> Runner:
    """A fresh instance of any routine."""
    if isinstance(routine, CRoutine):
        return CRunner(routine)
    if isinstance(routine, PythonRoutine):
        return routine.instantiate()
    raise InputError(f"the routine '{routine.name}' is neither a CRoutine nor a PythonRoutine")
