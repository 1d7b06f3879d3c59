"""C blocks for export: with other start values, under another name, and for other platforms."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from evcosim.exports.provenance import provenance, with_provenance
from evcosim.fmus.codegen.compiler import SUFFIXES
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.fmi.c_block.code import Code
from evcosim.fmus.fmi.fmu_file import open_fmu
from evcosim.loading.c_blocks import build_code, read_code
from evcosim.loading.documents import at
from evcosim.loading.parameters import resolve_parameters
from evcosim.system.expressions import Scope
from evcosim.system.resolved import Member

_log = logging.getLogger(__name__)


def _starting_at(code: Code, values: Mapping[str, float | str]) -> Code:
    """`values` are by the names of the FMU's scalars, and in their units."""
    fmu, ports = open_fmu(build_code(code)), []
    for port in code.ports:
        elements = fmu.elements(port.name)
        if any(name in values for name in elements):
            starts = (values.get(name, fmu.variables[name].start) for name in elements)
            port = replace(port, start=tuple(float(start or 0) for start in starts))
        ports.append(port)
    return replace(code, ports=tuple(ports))


def configured_code(member: Member, constants: Mapping[str, float] | None = None) -> Code:
    """Its start values are the scenario's. `constants` are those of its inputs, in SI units."""
    variables = member.fmu.variables
    values = {variables[name].name: value for name, value in member.parameters.items()}
    for name, value in (constants or {}).items():
        unit = variables[name].unit
        values[variables[name].name] = (value - unit.offset) / unit.factor if unit else value
    return _starting_at(read_code(member.use), values)


def with_own_fmu(member: Member, name: str) -> Member:
    """With an FMU of this name for every platform, which no other block shares, as its globals demand."""
    _log.info("building %s for %s", member.name, ", ".join(SUFFIXES))
    built = open_fmu(build_code(replace(configured_code(member), name=name), list(SUFFIXES)))
    return replace(member, fmu=replace(built, variables=member.fmu.variables))


def codes_with(files: Sequence[str], settings: Mapping[str, Any]) -> list[Code]:
    """A setting goes to each block that has the parameter, or as `block.key` to one."""
    codes = []
    accepted: dict[str, None] = {}
    for file in files:
        code = read_code(file)
        fmu, prefix = open_fmu(build_code(code)), f"{Path(file).stem}."
        own = {key: name for key in settings if fmu.elements(name := key.removeprefix(prefix))}
        with at(code.origin):
            values = resolve_parameters(fmu, {name: settings[key] for key, name in own.items()}, Scope())
        accepted |= dict.fromkeys([*fmu.names("parameter"), *own])
        description = with_provenance(code.description, provenance(None, None, {key: settings[key] for key in own}))
        codes.append(replace(_starting_at(code, values), description=description))
    for key in settings:
        if key not in accepted:
            raise InputError(unknown("parameter", key, accepted))
    return codes
