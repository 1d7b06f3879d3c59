"""The values that a scenario gives to the variables of an FMU."""

from collections.abc import Mapping, Sequence
from typing import Any

from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.fmi.contents import PARAMETERS, Fmu, FmuVariable, split_element
from evcosim.loading import values
from evcosim.loading.documents import at
from evcosim.system.arrays_and_text import Elements
from evcosim.system.expressions import Scope, describe
from evcosim.system.terms import Op


def whole_value(fmu: Fmu, name: str, given: Mapping[str, float | str]) -> Any:
    """Of a scalar or an array, as it is given or else as it starts."""
    elements = fmu.elements(name)
    found = [given.get(element, fmu.variables[element].start) for element in elements]
    return Elements(found, elements) if is_array(name, elements) else found[0]


def is_array(name: str, elements: Sequence[str]) -> bool:
    return elements[0].replace(" ", "") != name.replace(" ", "")


def spread_over(value: Any, elements: Sequence[str]) -> list[Any]:
    """One value fills an array. A matrix takes a list of its rows, or of its elements row by row."""
    if isinstance(value, list) and any(isinstance(row, list) for row in value):
        shape = [len(set(axis)) for axis in zip(*(split_element(name)[1] for name in elements), strict=False)]
        value = [value]
        for size in shape if len(shape) > 1 else ():
            if not all(isinstance(row, list) and len(row) == size for row in value):
                raise InputError(f"it takes {' × '.join(map(str, shape))} values, as a list of rows")
            value = [entry for row in value for entry in row]
        value = value if len(shape) > 1 else value[0]
    return values.spread(value, len(elements))


def resolve_parameters(fmu: Fmu, given: Mapping[str, Any], scope: Scope) -> dict[str, float | str]:
    resolved = {}
    for key, value in given.items():
        elements = fmu.elements(key)
        if not elements:
            raise InputError(f"parameters: {unknown('parameter', key, fmu.names(*PARAMETERS))}")
        with at(f"parameters.{key}"):
            variables = [fmu.variables[element] for element in elements]
            if variables[0].causality == "input":
                raise InputError("it is an input, so it belongs under inputs")
            if not variables[0].settable:
                raise InputError("it cannot be set: the block computes it")
            if isinstance(value, str | list):
                own = Scope({"default": whole_value(fmu, key, {})}, *scope.tables)
                literal = variables[0].type == "String" or variables[0].items
                value = values.resolve(value, own) if literal else values.expression(value, own)
            for element, variable, entry in zip(elements, variables, spread_over(value, elements), strict=True):
                resolved[element] = _for_variable(variable, entry)
    return resolved


def _for_variable(variable: FmuVariable, value: Any) -> Any:
    """A number or a text; or a term, if it depends on a free parameter."""
    if isinstance(value, Op) and variable.type == "Real":
        return value
    if variable.type == "String":
        if not isinstance(value, str):
            raise InputError(f"expected text, not {describe(value)}")
        return str(value)
    if variable.items and isinstance(value, str):
        if value not in variable.items:
            raise InputError(unknown("value", value, variable.items))
        return float(variable.items[value])
    low, high = (0, 1) if variable.type == "Boolean" else (variable.minimum, variable.maximum)
    number = values.checked_number(value, float(low), float(high), variable.unit_name)
    if variable.type != "Real" and not number.is_integer():
        raise InputError(f"expected a whole number, not {number:g}")
    if variable.items and number not in variable.items.values():
        raise InputError(f"expected one of {', '.join(variable.items)}, not {number:g}")
    return value if variable.type == "Integer" and number != value else number  # 64 bits do not fit into a float
