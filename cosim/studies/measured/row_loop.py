"""One plant's FMU, stepped on a log's own clock. The master's fixed step would miss short pulses, or crawl in rests."""

import ctypes
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from fmpy.fmi1 import FMICallException

from evcosim.fmus.codegen.compiler import shared_library
from evcosim.master.fmi2 import Fmi2CoSimulation
from evcosim.master.instance import ERROR
from evcosim.plants.profiles import Array
from evcosim.system.resolved import Member


@cache
def _run_rows() -> Any:
    source = Path(__file__).with_suffix(".c")
    function = ctypes.CDLL(str(shared_library("evcosim_rows", {source.name: source.read_text("utf-8")}))).run_rows
    pointer, size = ctypes.c_void_p, ctypes.c_size_t
    function.argtypes = [*[pointer] * 5, size, pointer, size, pointer, pointer, size, pointer]
    function.restype = size
    return function


def run_rows(
    member: Member, time: Array, inputs: Mapping[str, Array], outputs: Sequence[str]
) -> tuple[dict[str, Array], str | None]:
    """The outputs at each time, which starts at 0; and the error, if that has cut them short."""
    instance, time = Fmi2CoSimulation(member), np.ascontiguousarray(time, float)
    given, taken = (
        np.array([member.fmu.variables[name].reference for name in names], np.uintc) for names in (inputs, outputs)
    )
    values, found = np.column_stack([*inputs.values()]).astype(float), np.empty((len(time), len(outputs)))
    rows, error = 0, None
    try:
        instance.open(float(time[-1]), dict(zip(inputs, values[0].tolist(), strict=True)))
        instance.finish_initialisation()
        rows = _run_rows()(
            instance.fmu.component,
            *map(instance.address_of, ("fmi2SetReal", "fmi2DoStep", "fmi2GetReal")),
            *(time.ctypes.data, len(time)),
            *(given.ctypes.data, len(given), values.ctypes.data),
            *(taken.ctypes.data, len(taken), found.ctypes.data),
        )
        if rows < len(time):
            error = instance.failure(float(time[max(rows - 1, 0)]), "fmi2DoStep", ERROR)
    except FMICallException as failure:
        error = instance.failure(0.0, failure.function, failure.status)
    finally:
        instance.close()
    return {name: found[:rows, column] for column, name in enumerate(outputs)}, error
