"""A calibrator's values, matched to the parameters of blocks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.fmi.contents import PARAMETERS
from evcosim.fmus.units import conversion, parse_unit
from evcosim.loading.documents import at
from evcosim.loading.factories import create_block
from evcosim.readers.dcm import Label, Values, read_dcm
from evcosim.system.resolved import Member

if TYPE_CHECKING:
    from evcosim.fmus.block import Block

SETTING = "simulation.calibration"
_MIN_ABSOLUTE_TEMPERATURE = 150.0  # K; a smaller value is a difference of temperatures

Calibration = dict[str, dict[str, float | list[float]]]
"""The values that differ from the present ones, by block and parameter."""


def with_calibration(settings: Mapping[str, Any] | None, calibration: str | PathLike[str] | None) -> dict[str, Any]:
    """`--calibration` travels as a setting, as `--vehicle` does."""
    return dict(settings or {}) | ({} if calibration is None else {SETTING: fspath(calibration)})


class NoLabelMatches(InputError):
    """The file is for other blocks, which another variant may have."""


@dataclass(frozen=True)
class Parameter:
    values: tuple[float, ...]
    is_vector: bool
    unit: str
    minimum: float
    maximum: float


@dataclass(frozen=True)
class Target:
    """A block that can be calibrated."""

    names: tuple[str, ...]
    """What its labels may begin with. The calibration goes by the first."""
    is_controller: bool
    parameters: Mapping[str, Parameter]
    axes: Callable[[str], tuple[str, ...]]
    """The parameters that hold a table's grids, rows first."""


def target_of_block(block: "Block", *aliases: str) -> Target:
    from evcosim.fmus.controller import Controller

    variables = {variable.name: variable for variable in block.model().parameters}
    parameters = {
        name: Parameter(v.start, v.size is not None, v.unit, v.minimum, v.maximum) for name, v in variables.items()
    }
    return Target((block.name, *aliases), isinstance(block, Controller), parameters, lambda name: variables[name].axes)


def target_of_member(member: Member) -> Target:
    fmu, parameters = member.fmu, {}
    tunables = [name for name in fmu.names("input") if fmu.variables[fmu.elements(name)[0]].tunable]
    for name in (*fmu.names(*PARAMETERS), *tunables):
        elements = fmu.elements(name)
        if (first := fmu.variables[elements[0]]).type != "String" and first.settable:
            values = tuple(float(member.parameters.get(each, fmu.variables[each].start) or 0) for each in elements)
            parameters[name] = Parameter(values, elements[0] != name, first.unit_name, first.minimum, first.maximum)
    return Target((member.name, fmu.identifier), member.sampled, parameters, partial(_axes_in, member))


_axes: dict[str, dict[str, tuple[str, ...]]] = {}


def _axes_in(member: Member, name: str) -> tuple[str, ...]:
    """An FMU does not say which they are, so the block is declared once more."""
    if member.fmu.guid not in _axes:
        variables = () if member.foreign else create_block(member.use, member.options).model().parameters
        _axes[member.fmu.guid] = {variable.name: variable.axes for variable in variables}
    return _axes[member.fmu.guid].get(name, ())


def calibrate(path: Path, targets: Sequence[Target]) -> Calibration:
    """Every label must name one parameter, and hold values that it takes."""
    labels = read_dcm(path)
    owners = [_owners(label.name, targets) for label in labels]
    given: dict[tuple[str, str], tuple[float, ...]] = {}
    changed: Calibration = {}
    for label, found in zip(labels, owners, strict=True):
        if not found:
            raise (InputError if any(owners) else NoLabelMatches)(f"{label.place}: {_unknown(label.name, targets)}")
        if len(found) > 1:
            choices = " or ".join(f"{target.names[0]}.{name}" for target, name in found)
            raise InputError(f"{label.place}: several blocks have {label.name}; name it {choices}")
        ((target, own),) = found
        with at(f"{label.place}: {label.name}"):
            for name, values in _parts(label, target, own):
                present = target.parameters[name]
                if given.setdefault((target.names[0], name), values) != values:
                    raise InputError(f"the file gives {name} twice, with different values")
                if values != present.values:
                    changed.setdefault(target.names[0], {})[name] = list(values) if present.is_vector else values[0]
    for target in targets:
        _check_grids(path, target, changed.get(target.names[0], {}))
    return changed


def _owners(label: str, targets: Sequence[Target]) -> list[tuple[Target, str]]:
    """`block.name`, `block_name`, or the bare name, which goes to a controller before a plant."""
    for rank in range(max((len(target.names) for target in targets), default=0)):
        prefixed = [
            (target, name)
            for target in targets
            for prefix in target.names[rank : rank + 1]
            if label.startswith((f"{prefix}.", f"{prefix}_"))
            and (name := label[len(prefix) + 1 :]) in target.parameters
        ]
        if prefixed and not (label[len(prefixed[0][0].names[rank])] == "_" and _bare(label, targets)):
            return prefixed
    return _bare(label, targets)


def _bare(label: str, targets: Sequence[Target]) -> list[tuple[Target, str]]:
    found = [(target, label) for target in targets if label in target.parameters]
    return [each for each in found if each[0].is_controller] or found


def _unknown(label: str, targets: Sequence[Target]) -> str:
    prefix, dot, _ = label.partition(".")
    if not dot:
        return unknown("parameter", label, (name for target in targets for name in target.parameters))
    if owners := [target for target in targets if prefix in target.names]:
        return unknown("parameter", label, (f"{prefix}.{name}" for target in owners for name in target.parameters))
    return f"{label}: {unknown('block', prefix, (name for target in targets for name in target.names))}"


def _parts(label: Label, target: Target, name: str) -> Iterator[tuple[str, tuple[float, ...]]]:
    """The values of the parameter, and those of its axes."""
    axes = target.axes(name) if label.axes else ()
    if len(axes) != len(label.axes):
        shapes = ("has no axis, so give it as FESTWERT or FESTWERTEBLOCK", "is a curve", "is a map")
        raise InputError(f"the parameter {shapes[len(axes)]}, and not a {('curve', 'map')[len(label.axes) - 1]}")
    for axis, values in zip(axes, label.axes, strict=True):
        with at(f"its axis {axis}"):
            yield axis, _checked(values, target.parameters[axis])
    yield name, _checked(label.values, target.parameters[name])


def _checked(given: Values, parameter: Parameter) -> tuple[float, ...]:
    if len(given.numbers) != len(parameter.values):
        raise InputError(f"it takes {len(parameter.values)} values, not {len(given.numbers)}")
    gain, offset = _conversion(given.unit, parameter)
    values = []
    for number in given.numbers:
        value = gain * number + offset
        inside = min(max(value, parameter.minimum), parameter.maximum)
        if abs(value - inside) > np.finfo(np.float32).eps * abs(inside):  # an ECU in single precision rounds a limit
            limits = f"{parameter.minimum:g} to {parameter.maximum:g} {parameter.unit}".removesuffix(" 1")
            raise InputError(f"{value:.9g} is outside its range, {limits}")
        values.append(inside)
    return tuple(values)


def _conversion(unit: str, parameter: Parameter) -> tuple[float, float]:
    if unit in ("", parameter.unit) or (unit == "-" and parameter.unit in ("", "1")):
        return 1.0, 0.0
    found = conversion(parse_unit(unit), parse_unit(parameter.unit or "1"))
    if found is None:
        raise InputError(f"it is in {parameter.unit}, which {unit} cannot be converted to")
    if found[1] and parameter.unit == "K" and max(parameter.minimum, *parameter.values) < _MIN_ABSOLUTE_TEMPERATURE:
        raise InputError(f"it may be a difference of temperatures, so give it in K, not in {unit}")
    return found


def _check_grids(path: Path, target: Target, changed: Mapping[str, float | list[float]]) -> None:
    unsorted = [name for name, v in changed.items() if isinstance(v, list) and any(a >= b for a, b in pairwise(v))]
    for name in unsorted:
        if any(name in target.axes(table) for table in target.parameters):
            raise InputError(f"{path.name}: {target.names[0]}.{name} is an axis, so it must rise from point to point")


def calibrate_members(
    path: Path, members: Mapping[str, Member], nominal: Mapping[str, Member]
) -> tuple[Calibration, list[str]]:
    """With notes. `nominal` holds the same blocks as they are if no named parameter is set or drawn.

    A value that the calibrator left at its nominal one still follows the named parameters, as in a sweep.
    """
    targets = {name: target_of_member(member) for name, member in members.items()}
    changed, notes = calibrate(path, list(targets.values())), []
    for block, values in changed.items():
        before = target_of_member(nominal[block]).parameters
        for name, value in list(values.items()):
            if members[block].fmu.variables[members[block].fmu.elements(name)[0]].causality == "input":
                del values[name]
                notes.append(f"{path.name}: {block}.{name} is not used, since the scenario changes it during the run")
            elif name in before and before[name].values == tuple(np.ravel(value)):
                del values[name]
            elif name in before and before[name].values != targets[block].parameters[name].values:
                notes.append(f"{path.name} fixes {block}.{name}, so it does not follow what was set or drawn")
    return changed, notes
