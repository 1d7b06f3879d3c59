"""Which of a plant's parameters can act, where a scenario holds some of its inputs constant.

The equations alone cannot tell: a limit on a request that is always zero stands in them too. So each parameter is
moved far, at many points that are spread over all that a vehicle can meet.
"""

from collections.abc import Collection, Mapping, Sequence

import casadi as ca
import numpy as np

from evcosim.fmus.plant import PlantModel
from evcosim.fmus.variables import Variable
from evcosim.plants.profiles import Array

_POINTS = 100
_RANGES = {"K": (245.0, 335.0), "1": (0.0, 1.0), "m/s": (0.0, 45.0), "rad/s": (0.0, 600.0)}


def _samples(variables: Sequence[Variable], random: np.random.Generator) -> Array:
    """A column for each point. Without a usual range, a value has either sign and spans six decades."""
    rows = [
        random.uniform(*_RANGES[each.unit], _POINTS)
        if each.unit in _RANGES
        else random.choice([-1.0, 1.0, 1.0], _POINTS) * 10 ** random.uniform(-0.5, 5.5, _POINTS)
        for each in variables
        for _ in range(each.length)
    ]
    return np.reshape(rows, (-1, _POINTS))


def _elements(variables: Sequence[Variable]) -> list[str]:
    return [name for each in variables for name in each.element_names()]


def acting_parameters(model: PlantModel, fixed: Mapping[str, float], ignored: Collection[str]) -> set[str]:
    """Those that reach an output other than the `ignored`. `fixed` holds the constant inputs and set parameters."""
    random = np.random.default_rng(0)
    defaults = (value for each in model.parameters for value in each.start)
    nominal = np.array(
        [fixed.get(name, value) for name, value in zip(_elements(model.parameters), defaults, strict=True)]
    )
    inputs, states = _samples(model.inputs, random), _samples(model.states, random)
    for row, name in enumerate(_elements(model.inputs)):
        inputs[row] = fixed.get(name, inputs[row])
    wanted = [name not in ignored for name in _elements(model.outputs)]

    def evaluate(function: ca.Function, parameters: Array, at: Array) -> Array:
        buffers = {"time": 0.0, "parameter": parameters, "input": inputs, "state": at}
        return np.nan_to_num(function.call([buffers[name] for name in function.name_in()])[0].full())

    # A state that starts at zero stays there unless something drives it.
    resting = np.count_nonzero(evaluate(model.start, nominal, states), axis=1) == 0
    for _ in model.states:
        resting &= ~evaluate(model.rates, nominal, states * ~resting[:, None]).any(axis=1)
    states[resting] = 0
    usual = [evaluate(function, nominal, states) for function in (model.observe, model.rates)]

    def changes(parameters: Array, at: Array) -> tuple[bool, Array]:
        """Whether a wanted output changes, and which states' rates do."""
        outputs, rates = (evaluate(function, parameters, at) for function in (model.observe, model.rates))
        return bool((outputs != usual[0])[wanted].any()), np.asarray((rates != usual[1]).any(axis=1))

    by_state = [changes(nominal, states + shift[:, None]) for shift in np.eye(len(states))]
    observable = np.array([shown for shown, _ in by_state])
    for _ in by_state:
        observable |= [rates[observable].any() for _, rates in by_state]

    def acts(name: str) -> bool:
        own = np.repeat([each.name == name for each in model.parameters], [each.length for each in model.parameters])
        for moved in (1e-3 * nominal, 0.9 * nominal, 1.1 * nominal + 0.1, 1e3 * nominal):
            shown, rates = changes(np.where(own, moved, nominal), states)
            if shown or rates[observable].any():
                return True
        return False

    return {each.name for each in model.parameters if acts(each.name)}
