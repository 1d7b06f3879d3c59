"""A block's C89 sources, which every destination shares."""

import hashlib
from dataclasses import astuple
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import casadi as ca

from evcosim.fmus.block import Model
from evcosim.fmus.codegen import TEMPLATES, memo
from evcosim.fmus.codegen.buffers import buffers_of, groups_of
from evcosim.fmus.codegen.cache import digest
from evcosim.fmus.codegen.casadi_c import CFunctions, c_functions
from evcosim.fmus.codegen.equations import readable
from evcosim.fmus.codegen.precision import LARGEST, single_c, single_code
from evcosim.fmus.codegen.tangents import tangents
from evcosim.fmus.codegen.templating import render
from evcosim.fmus.controller import ControllerModel
from evcosim.fmus.errors import InputError
from evcosim.fmus.plant import PlantModel
from evcosim.fmus.routine import CCode, CRoutine


def functions_of(model: Model) -> list[ca.Function]:
    if isinstance(model, PlantModel):
        return [model.start, model.rates, model.observe, *([] if model.advance is None else [model.advance])]
    assert isinstance(model, ControllerModel)
    return [model.start, *(f for call in model.calls for f in (call.due, call.arguments)), model.propose]


@cache
def _generator_version() -> str:
    """Changes with any file that an FMU is made by, and with CasADi."""
    hashed = hashlib.sha256(ca.__version__.encode())
    package = Path(__file__).parents[1]
    patterns = ("*.py", "codegen/*.py", "codegen/templates/*", "fmi/*.py", "fmi/templates/*")
    for path in sorted(path for pattern in patterns for path in package.glob(pattern)):
        hashed.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return hashed.hexdigest()


class Sources:
    """`files` holds `<name>.h`, which is the whole interface, `<name>.c` and the files of the block's routines."""

    def __init__(self, model: Model) -> None:
        if not model.native:
            raise InputError(f"block '{model.name}' needs Python at run time, so it has no C sources")
        self.model = model
        self.name = model.name
        self.is_plant = isinstance(model, PlantModel)
        self.groups = groups_of(model)
        self.calls = model.calls if isinstance(model, ControllerModel) else ()
        self.routines: dict[str, CCode] = {
            call.routine.name: call.routine.c_code(self.prefix(call.routine.name))
            for call in self.calls
            if isinstance(call.routine, CRoutine)
        }
        if self.is_single:
            self._check_range()
            self.routines = {name: single_code(code, self.prefix(name)) for name, code in self.routines.items()}
        codes = self.routines.values()
        self.include_dirs = tuple(dict.fromkeys(path for code in codes for path in code.include_dirs))
        self.libraries = tuple(dict.fromkeys(path for code in codes for path in code.libraries))
        self.allocates = any(code.allocates for code in codes)

    def prefix(self, routine: str) -> str:
        return f"{self.name}_call_{routine}"

    @property
    def is_single(self) -> bool:
        return self.model.precision == "single"

    @property
    def real(self) -> str:
        return "float" if self.is_single else "double"

    def converted(self, text: str) -> str:
        """C that is written in double, in the block's precision."""
        return single_c(text) if self.is_single else text

    def _check_range(self) -> None:
        for variable in (*self.model.parameters, *self.model.inputs):
            if (largest := max(variable.start, key=abs, default=0.0)) and abs(largest) > LARGEST:
                raise InputError(
                    f"block '{self.name}': '{variable.name}' = {largest:g} is beyond single precision's {LARGEST:.2g}"
                )

    @property
    def portable(self) -> bool:
        """Whether it builds from `files` alone, on any platform."""
        return not (self.include_dirs or self.libraries)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that `files` is made from, which costs less than making them."""
        model = self.model
        functions = [function.serialize() for function in functions_of(model)]
        routines = [(name, sorted(code.files.items()), code.allocates) for name, code in self.routines.items()]
        labels = (model.name, model.description, model.precision)
        return digest(_generator_version(), *labels, self.groups, *functions, routines)

    def _equations(self) -> CFunctions:
        functions, buffers = functions_of(self.model), buffers_of(self.model)

        def generate() -> tuple[Any, ...]:
            derived = tangents(self.model) if isinstance(self.model, PlantModel) else []
            return astuple(
                c_functions(functions + derived, partial(readable, buffers=buffers, struct=f"{self.name}_t"))
            )

        inputs = "equations", self.name, [function.serialize() for function in functions], buffers
        try:
            return CFunctions(*memo.memoized(inputs, generate))
        except InputError as error:
            raise InputError(f"block '{self.name}': {error}") from None

    @cached_property
    def files(self) -> dict[str, str]:
        values = {"block": self, "name": self.name, "groups": self.groups, "equations": self._equations()}
        kind = "plant" if self.is_plant else "controller"
        files = {
            f"{self.name}.h": render(TEMPLATES, f"{kind}.h", **values),
            f"{self.name}.c": render(TEMPLATES, f"{kind}.c", **values),
        }
        files = {name: self.converted(text) for name, text in files.items()}
        for code in self.routines.values():
            files |= code.files
        return files
