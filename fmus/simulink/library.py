"""The masked blocks in an S-function's library, and what their fields hold."""

import re
from collections.abc import Sequence
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

from evcosim.fmus.block import Model
from evcosim.fmus.plant import PlantModel
from evcosim.fmus.variables import Variable

LONGEST_NAME = 63  # MATLAB's namelengthmax
_PLAIN_UNITS = "kg g m km s min h A K degC rad deg rpm N J kJ W kW V Ohm Pa bar Hz mph % 1"
_UNITS = {unit: unit for unit in _PLAIN_UNITS.split()} | {"Nm": "(N*m)", "Wh": "(W*h)", "kWh": "(kW*h)", "Ah": "(A*h)"}


class Timing(IntEnum):
    """An S-function's first parameter."""

    DIRECT = 0
    AS_FMU = 1
    STORED = 2
    """For plants: continuous states, and outputs from the inputs stored at the last update."""


class Field(NamedTuple):
    """Of a mask."""

    type: str
    name: str
    prompt: str
    value: str
    tunable: str


def plain_block(name: str) -> str:
    """The S-function under a mask, with its own order of ports. Saved models link to this path."""
    return f"{name}_lib/{name}"


def mask_names(parameters: Sequence[Variable]) -> list[str]:
    """Simulink ignores case in a mask's names, and has block parameters of its own, such as Position."""
    names: list[str] = []
    for index, variable in enumerate(parameters):
        name = f"p_{variable.name}"
        clashes = len(name) > LONGEST_NAME or name.lower() in map(str.lower, names)
        names.append(f"p{index}_{variable.name}"[:LONGEST_NAME] if clashes else name)
    return names


def matlab_vector(values: Sequence[float]) -> str:
    numbers = [repr(float(value)).removesuffix(".0") for value in values]
    return numbers[0] if len(numbers) == 1 else f"[{' '.join(numbers)}]"


def matlab_value(variable: Variable) -> str:
    return matlab_vector(variable.start[:1] if len(set(variable.start)) == 1 else variable.start)


def parameter_fields(model: Model) -> list[Field]:
    return [
        Field("edit", name, f"{v.name} [{v.unit}]: {v.description}", matlab_value(v), "on" if v.tunable else "off")
        for name, v in zip(mask_names(model.parameters), model.parameters, strict=True)
    ]


def mask_fields(model: Model) -> list[Field]:
    """Those of the plain block. The boxes and `input_starts` make the S-function's first parameter."""
    is_plant = isinstance(model, PlantModel)
    as_fmu = "discrete, every max_step" if is_plant else "outputs one sample later"
    boxes = {"as_fmu": f"Step as the FMU does ({as_fmu}; breaks algebraic loops)"}
    if is_plant:
        boxes["stored_inputs"] = "Outputs use the inputs of the step before (continuous; breaks algebraic loops)"
    step, *others = parameter_fields(model)
    return [
        *(Field("checkbox", name, prompt, "off", "off") for name, prompt in boxes.items()),
        step._replace(prompt=f"{step.prompt} (-1 inherits; [-1 T] if triggered every T)"),
        *others,
        Field("edit", "input_starts", "Start values of the inputs, in port order ([] for the defaults)", "[]", "off"),
    ]


def _labels(inputs: Sequence[Variable], outputs: Sequence[Variable], bus: bool) -> list[str]:
    """The commands that draw a mask's port labels."""
    texts = {side: [f"{v.name} [{v.unit}]" for v in ports] for side, ports in (("input", inputs), ("output", outputs))}
    if bus:
        texts["output"].append("all (bus)")
    return [f"port_label('{side}', {i}, '{text}');" for side in texts for i, text in enumerate(texts[side], 1)]


def library_values(model: Model) -> dict[str, Any]:
    """What the scripts that draw a library are told."""
    shown = sorted(model.outputs, key=lambda variable: variable.diagnostic)
    longest = [max((len(v.name + v.unit) + 3 for v in ports), default=0) for ports in (model.inputs, model.outputs)]
    return {
        "shown": shown,
        "ports": [model.outputs.index(variable) + 1 for variable in shown],
        "has_bus": len(shown) > 1,
        "labels": partial(_labels, model.inputs),
        "width": 40 + 6 * sum(longest),
        "height": 20 + 25 * max(len(model.inputs), len(model.outputs) + 1),
    }


def mask_values(
    model: Model, timing: Timing, period: float | None = None, input_starts: Sequence[float] | None = None
) -> dict[str, str]:
    """The fields that set a block's timing. With a `period` it is stepped that often, as a master steps its FMU."""
    values = {"as_fmu": "on" if timing == Timing.AS_FMU else "off"}
    if isinstance(model, PlantModel):
        values["stored_inputs"] = "on" if timing == Timing.STORED else "off"
    if period is not None:
        values[mask_names(model.parameters)[0]] = matlab_vector([period, *model.parameters[0].start])
    if input_starts is not None:
        values["input_starts"] = matlab_vector(input_starts)
    return values


def simulink_unit(unit: str) -> str:
    """In Simulink's notation, such as `m/s^2`. It is empty for a unit that Simulink may not know, such as money."""
    products: list[str] = []
    for product in unit.split("/"):
        factors = []
        for factor in re.split(r"[.*]", product.strip("()")):
            match = re.fullmatch(r"(\D+?|1)\^?\+?(-?\d)?", factor)
            # Inside a product a degree is a difference, which Simulink calls by another name.
            if not match or match[1] not in _UNITS or (match[1] == "degC" and unit != "degC"):
                return ""
            factors.append(_UNITS[match[1]] + (f"^{match[2]}" if match[2] else ""))
        products.append(f"({'*'.join(factors)})" if products and len(factors) > 1 else "*".join(factors))
    return "/".join(products)
