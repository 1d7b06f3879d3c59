"""The variables and the C of the FMU around a user's code."""

import math
import sys
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import casadi as ca
import numpy as np

from evcosim.fmus.block import checked_name
from evcosim.fmus.codegen.cache import digest
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.codegen.templating import render
from evcosim.fmus.controller import ControllerModel
from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.c_block import TEMPLATES
from evcosim.fmus.fmi.c_block.code import FLAGS, Code, Port
from evcosim.fmus.fmi.c_block.probe import Storage, probe, reporting_errors
from evcosim.fmus.fmi.c_block.units import translation_units
from evcosim.fmus.fmi.fmu import package
from evcosim.fmus.variables import Variable, declare

_TABLES = ("parameters", "inputs", "outputs")


def _start_in_code(port: Port, storage: Storage) -> list[float]:
    starts = []
    for value in storage.values:
        if math.isnan(value) and port.table == "parameters":
            raise InputError(f"{port.variable} is NaN in the code; give it a start")
        shortest = float(str(np.float32(value))) if storage.is_single else value  # 0.1f is 0.1
        start = 0.0 if math.isnan(value) else port.scale * shortest + port.offset
        starts.append(min(max(start, -sys.float_info.max), sys.float_info.max))
    return starts


def _variable(port: Port, storage: Storage) -> Variable:
    minimum, maximum = port.minimum, port.maximum
    if storage.whole_range and port.table == "parameters":
        low, high = sorted(port.scale * end + port.offset for end in storage.whole_range)
        minimum, maximum = max(minimum, low), min(maximum, high)
    try:
        start = list(port.start or _start_in_code(port, storage))
        if len(start) not in (1, count := len(storage.values)):
            raise InputError(f"start has {len(start)} values, and {port.variable} has {count}")
        size = count if storage.rows else None
        variable = declare(
            port.name, port.unit, port.description, start if len(start) > 1 else start[0], minimum, maximum, size
        )
    except InputError as error:
        raise InputError(f"{port.key}: {error}") from None
    return replace(variable, tunable=port.tunable)


class CodeModel(ControllerModel):
    has_globals = True


class CodeSources(Sources):
    """`recipe` stands for evcosim's own part in the FMU."""

    has_globals = True
    c_prefix = "c_block"

    def __init__(self, code: Code, recipe: str) -> None:
        self._code, self._recipe = code, recipe
        checked_name(code.name)
        # The probe's build is then shared by all exports, whatever their names.
        self._ports = list(zip(code.ports, probe(replace(code, name="probe")), strict=True))
        parameters, inputs, outputs = (
            tuple(_variable(port, storage) for port, storage in self._ports if port.table == table) for table in _TABLES
        )
        if not any(each.name == "sample_time" for each in parameters):
            period = code.sample_time
            fixed = declare("sample_time", "s", "The period that the code is written for", period, period, period)
            parameters = (fixed, *parameters)
        first_outputs = ca.DM([value for each in outputs for value in each.start])
        start = ca.Function("start", [ca.SX.sym("time")], [ca.SX(0, 1), first_outputs], ["time"], ["state", "output"])
        super().__init__(
            CodeModel(
                name=code.name,
                description=code.description,
                parameters=parameters,
                inputs=inputs,
                states=(),
                outputs=outputs,
                start=start,
                calls=(),
                propose=start,
            )
        )
        self.allocates = True  # it must be terminated, and its state cannot be copied

    @cached_property
    def fingerprint(self) -> str:
        return digest(self._code, self._recipe)

    @cached_property
    def files(self) -> dict[str, str]:
        parameters, inputs = (sum(port.table == table for port in self._code.ports) for table in _TABLES[:2])
        values = {
            "code": self._code,
            "ports": self._ports,
            "groups": self.groups,
            "first": {each.name: index for group in self.groups.values() for each, index in group.placed()},
            "first_port": {"inputs": parameters, "outputs": parameters + inputs},
        }
        units = translation_units(self._code, render(TEMPLATES, "access.c", **values))
        return {f"{self.name}.h": render(TEMPLATES, "block.h", **values)} | units


def package_code(code: Code, recipe: str, platforms: list[str] | None) -> Path:
    sources = CodeSources(code, recipe)
    with reporting_errors(code):
        return package(sources, platforms, FLAGS, {"canBeInstantiatedOnlyOncePerProcess": True})
