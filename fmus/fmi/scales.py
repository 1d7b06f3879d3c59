"""How large each variable is likely to be, and the unit that an importer should show it in."""

import math
from dataclasses import replace

import numpy as np

from evcosim.fmus.block import Model
from evcosim.fmus.codegen.buffers import groups_of
from evcosim.fmus.controller import ControllerModel
from evcosim.fmus.plant import PlantModel
from evcosim.fmus.variables import Variable

DISPLAY_UNITS = {"K": "degC", "m/s": "km/h", "W": "kW", "J": "kWh", "rad/s": "rpm"}
_TYPICAL = {
    "W": 1e3,
    "J": 1e4,
    "m": 100.0,
    "m/s": 10.0,
    "rad/s": 100.0,
    "N": 100.0,
    "N.m": 100.0,
    "A": 10.0,
    "kg/s": 0.1,
}
_MIN_ABSOLUTE_TEMPERATURE = 150.0  # K; a smaller value is a difference of temperatures


def with_first_values(model: Model) -> Model:
    """The model with what its states and outputs are at the start as their `start`."""
    assert isinstance(model, PlantModel | ControllerModel)
    groups = groups_of(model)
    inputs = groups["input"].starts()
    known = {"time": [0.0], "parameter": groups["parameter"].starts(), "input": inputs, "held": inputs}
    for function in (model.start, model.observe) if isinstance(model, PlantModel) else (model.start,):
        results = function.call({name: known[name] for name in function.name_in()})
        known |= {
            name: np.nan_to_num(value.full().ravel(), posinf=0, neginf=0).tolist() for name, value in results.items()
        }
    states, outputs = (
        tuple(replace(v, start=tuple(known[name][i : i + v.length])) for v, i in groups[name].placed())
        for name in ("state", "output")
    )
    return replace(model, states=states, outputs=outputs)


def nominal(variable: Variable, *, varies: bool = True) -> float:
    """To one digit. A signal may start near zero and grow, so it gets at least what is usual for its unit."""
    size, usual = max(map(abs, variable.start), default=0.0), _TYPICAL.get(variable.unit, 1.0)
    rounded = float(f"{max(size, usual) if varies else size or usual:.0e}")
    return rounded if math.isfinite(rounded) else size


def display_unit(variable: Variable) -> str | None:
    """None for kelvins that may be a difference, which degrees Celsius would show 273.15 too low."""
    if variable.unit == "K" and max(variable.minimum, min(variable.start, default=0.0)) < _MIN_ABSOLUTE_TEMPERATURE:
        return None
    return DISPLAY_UNITS.get(variable.unit)
