"""A block's inputs and outputs on this machine, for another target to reproduce."""

import ctypes
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from evcosim.fmus.block import Model
from evcosim.fmus.codegen.buffers import groups_of
from evcosim.fmus.codegen.compiler import shared_library
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.codegen.templating import render
from evcosim.fmus.dspace import TEMPLATES
from evcosim.fmus.errors import RunError
from evcosim.fmus.fmi.fmu import BINARY_FLAGS
from evcosim.fmus.routine import Vector
from evcosim.fmus.variables import Variable

TOLERANCE = 1e-6
SINGLE_TOLERANCE = 0.01
"""On a root mean square, since rounding can move a switch by a sample, or a solver along a flat cost."""
_IGNORED = 1e30
_MAX_NUMBERS = 50_000
_MAX_STEPS = 1500
_MIN_STEPS = 20


@dataclass(frozen=True)
class Recording:
    """A run from time zero. Row k holds the inputs of step k, and the outputs after it."""

    origin: str
    """Completes the sentence "The inputs are ..."."""
    step: float
    parameters: Vector
    inputs: Vector
    outputs: Vector
    floors: Vector
    """For each output, the size below which its error is taken relative to that size rather than its value."""
    tolerance: float = TOLERANCE

    @property
    def steps(self) -> int:
        return len(self.inputs)

    def errors(self, outputs: Vector) -> Vector:
        """The relative error of each of another run's outputs."""
        errors = np.abs(outputs - self.outputs) / np.maximum(np.abs(self.outputs), self.floors)
        return np.nan_to_num(errors, nan=math.inf)


def max_recording_steps(model: Model) -> int:
    """How long a recording can be and still fit into a small target."""
    width = sum(variable.length for variable in (*model.inputs, *model.outputs))
    return min(_MAX_STEPS, max(_MIN_STEPS, _MAX_NUMBERS // max(width, 1)))


def waves(model: Model, steps: int, seed: int = 0) -> Vector:
    """Made-up inputs, which swing by up to 5 % around their start values (by 0.05 around zero), within range."""
    rng = np.random.default_rng(seed)
    columns = [np.zeros((steps, 0))]
    for variable in model.inputs:
        start = np.array(variable.start)
        wave = np.sin(2 * np.pi * rng.uniform(1, 4) * np.linspace(0, 1, steps))[:, None]
        values = start + 0.05 * wave * np.where(start == 0, 1, start)
        columns.append(np.clip(values, variable.minimum, variable.maximum))
    return np.hstack(columns)


def _floors(model: Model, outputs: Vector) -> Vector:
    """A signal that passes through zero keeps the rounding error of the terms that cancel in it."""
    placed = groups_of(model)["output"].placed()
    peaks = {variable: np.abs(outputs[:, index : index + variable.length]).max() for variable, index in placed}

    def in_double(variable: Variable) -> float:
        if variable.name == "iterations":  # the last bit of an exp() can prolong an attempt that is then given up
            return _IGNORED
        # A solver's residual is itself a relative error, and consists of rounding once it is small.
        return 1.0 if variable.name == "kkt_residual" else max(1e-3 * peaks[variable], 1e-6)

    def in_single(variable: Variable) -> float:
        """Rounding changes where a solver stops, and so how near to zero it brings an idle actuator."""
        if variable.diagnostic:
            return 1.0 if variable.name == "failures" else _IGNORED
        return max(
            1e-3, *(peak for each, peak in peaks.items() if each is variable or each.unit == variable.unit == "W")
        )

    floor = in_single if model.precision == "single" else in_double
    return np.array([floor(variable) for variable in peaks for _ in range(variable.length)])


def record(
    sources: Sources, inputs: Vector, origin: str, *, step: float | None = None, parameters: Mapping[str, float] = {}
) -> Recording:
    """Run the block on these inputs. `parameters` replaces start values, by the name of each element."""
    group = sources.groups["parameter"]
    values = np.array([parameters.get(*pair) for pair in zip(group.element_names(), group.starts(), strict=True)])
    step = step if step and sources.is_plant else float(values[0])
    library = shared_library(
        "recorder",
        sources.files | {"evcosim_recorder.c": render(TEMPLATES, "recorder.c", block=sources, name=sources.name)},
        flags=BINARY_FLAGS,  # those of the FMU, so that its objects serve again
        include_dirs=sources.include_dirs,
        libraries=sources.libraries,
    )
    inputs = np.ascontiguousarray(inputs, dtype=np.float64)
    outputs = np.zeros((len(inputs), sources.groups["output"].size))
    arrays = [array.ctypes.data_as(ctypes.c_void_p) for array in (values, inputs, outputs)]
    done = ctypes.CDLL(str(library)).evcosim_record(len(inputs), ctypes.c_double(step), *arrays)
    if done < len(inputs):
        raise RunError(f"block '{sources.name}' is not finite at {done * step:g} s, when its inputs are {origin}")
    tolerance = SINGLE_TOLERANCE if sources.is_single else TOLERANCE
    return Recording(origin, step, values, inputs, outputs, _floors(sources.model, outputs), tolerance)


def single_precision_error(sources: Sources, recording: Recording) -> str | None:
    """Where a block in single precision deviates from itself in double by more than its self-test allows."""
    reference = Sources(replace(sources.model, precision="double"))
    parameters = dict(zip(sources.groups["parameter"].element_names(), recording.parameters, strict=True))
    with np.errstate(over="ignore"):
        rounded = recording.inputs.astype(np.float32).astype(float)
    wanted = record(reference, rounded, recording.origin, parameters=parameters).outputs
    errors = replace(recording, outputs=wanted, floors=_floors(sources.model, wanted)).errors(recording.outputs)
    means = np.sqrt(np.mean(errors**2, axis=0))
    if means.max() <= recording.tolerance:
        return None
    output = 2 if means[2] > recording.tolerance else int(means.argmax())  # a failed solve explains the rest
    step = int(errors[:, output].argmax())
    return (
        f"its output {sources.groups['output'].element_names()[output]} is {recording.outputs[step, output]:.6g} at "
        f"{step * recording.step:g} s, and {wanted[step, output]:.6g} in double. The inputs are {recording.origin}"
    )
