"""A block that needs Python, behind the calls of an FMU. Our master uses it directly, and pythonfmu wraps it."""

import json
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np
from packaging.version import Version

from evcosim.fmus.errors import InputError, RunError
from evcosim.fmus.fmi.description import first_references
from evcosim.fmus.pythonfmu.interpreter import Interpreter
from evcosim.fmus.pythonfmu.packager import environment
from evcosim.fmus.pythonfmu.transport import load_model

_PACKAGE = str(Path(__file__).parents[1])
_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


def cause_of(error: BaseException) -> str:
    """Its message, with the last line of the user's own code that it passed."""
    if isinstance(error, InputError | RunError):
        return str(error)
    # A stored function has lost the name of its file, but its module's globals have not.
    places = [(frame.f_globals.get("__file__", "?"), line) for frame, line in traceback.walk_tb(error.__traceback__)]
    own = [place for place in places if not place[0].startswith((_PACKAGE, sys.prefix, sys.base_prefix))]
    file, line = (own or places)[-1]
    return f"{file}, line {line}: {type(error).__name__}: {error}"


def _explained(
    method: Callable[Concatenate["Stepper", _Arguments], _Returned],
) -> Callable[Concatenate["Stepper", _Arguments], _Returned]:
    @wraps(method)
    def call(self: "Stepper", /, *arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Returned:
        try:
            return method(self, *arguments, **options)
        except (Exception, SystemExit) as error:
            raise RunError(cause_of(error)) from None

    return call


def _check_environment(needed: Mapping[str, str]) -> None:
    """A pickle holds Python's bytecode and CasADi's graphs, which change with their versions. Ours stay readable."""
    here = environment()
    if different := [f"{name} {needed[name]}" for name in ("Python", "CasADi") if needed[name] != here[name]]:
        raise RunError(f"this FMU needs {' and '.join(different)}; export it again in the Python that runs it")
    if Version(needed["evcosim"]) > Version(here["evcosim"]):
        raise RunError(f"this FMU needs evcosim {needed['evcosim']} or later, and this is {here['evcosim']}")


class Stepper:
    """Has the variables and the timing of a native FMU. Whatever fails is a `RunError` that gives the cause."""

    def __init__(self, resources: Path) -> None:
        self._block = self._load(resources)
        self._first = first_references(self._block.model)
        self._stepping = False
        self.latest_calls = self._block.latest_calls
        elements = [(name, v) for v in self._block.model.parameters for name in v.element_names()]
        self._parameters = dict(enumerate(elements, self._first["parameter"]))

    @_explained
    def _load(self, resources: Path) -> Interpreter:
        needed = json.loads((resources / "manifest.json").read_text(encoding="utf-8"))["environment"]
        _check_environment(needed)
        return Interpreter(load_model((resources / "model.pickle").read_bytes()))

    def setup_experiment(self, start_time: float) -> None:
        self._block.values[0] = start_time

    @_explained
    def exit_initialization_mode(self) -> None:
        for reference in self._parameters:
            self._check_parameter(reference, self._block.values[reference])
        self._block.initialise()
        if not np.isfinite(self._block.values[self._first["state"] :]).all():
            raise RunError("a state or an output is not finite at the start; check the parameters and inputs")
        self._stepping = True

    @_explained
    def do_step(self, time: float, size: float) -> None:
        if not self._stepping:
            raise RunError("fmi2DoStep is not allowed before fmi2ExitInitializationMode")
        if not abs(time - self._block.values[0]) <= 1e-6 * (1 + abs(time)):
            raise RunError(f"the step starts at {time:.9g} s, but the FMU is at {self._block.values[0]:.9g} s")
        self._block.step(time, size)

    @_explained
    def get_real(self, references: Sequence[int]) -> list[float]:
        check_references(references, 0, len(self._block.values), "read")
        if not self._stepping and max(references, default=0) >= self._first["state"]:
            self._block.initialise()
        return self._block.values[list(references)].tolist()

    @_explained
    def set_real(self, references: Sequence[int], values: Sequence[float]) -> None:
        check_references(references, self._first["parameter"], self._first["state"], "set")
        for reference, value in zip(references, values, strict=True):
            if self._stepping and reference in self._parameters:
                self._check_parameter(reference, value)
        self._block.values[list(references)] = values

    def _check_parameter(self, reference: int, value: float) -> None:
        name, variable = self._parameters[reference]
        # Some importers write every parameter again at each step.
        if self._stepping and not variable.tunable and value != self._block.values[reference]:
            raise RunError(f"the parameter '{name}' is fixed after initialization")
        if not (np.isfinite(value) and variable.minimum <= value <= variable.maximum):
            raise RunError(f"'{name}' = {value:g} is outside its range, {variable.minimum:g} to {variable.maximum:g}")


def check_references(references: Sequence[int], first: int, end: int, use: str) -> None:
    for reference in references:
        if not first <= reference < end:
            raise RunError(f"value reference {reference} cannot be {use} here")
