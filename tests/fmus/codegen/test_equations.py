"""A block's readable C, against CasADi's own evaluation of its equations."""

import re

import casadi as ca
import numpy as np
import pytest

from evcosim import Controller, create_block
from evcosim.fmus.codegen.compiler import compile_objects, host_compiler
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.dspace.emulation import STRICT_C89
from evcosim.fmus.dspace.recording import record

OPERATIONS = [
    *(lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: a / (b * b + 0.3)),
    *(lambda a, b: a < b, lambda a, b: a <= b, lambda a, b: a == b, lambda a, b: a != b),
    *(lambda a, b: -a - -2.5, lambda a, b: ca.logic_not(a) / 2, lambda a, b: ca.fabs(a) - ca.sign(b)),
    *(lambda a, b: ca.if_else(a > 0.1, b, -a), lambda a, b: ca.if_else(a, b, 0), lambda a, b: ca.floor(a) + 2 * b),
    *(ca.logic_and, ca.logic_or, ca.fmin, ca.fmax),
]


def random_block(seed, width):
    """Over 200 values in a vector keep CasADi from unrolling it."""
    rng = np.random.default_rng(seed)
    block = Controller("random", "Random formulas", sample_time=1.0)
    # Its names are those of C, of its library and of the generated code.
    scalars = [block.input(name, "1", "Ends a comment */ w iw") for name in ("double", "exp", "t")]
    scalars += [block.parameter("self", "1", "A parameter", 0.7), block.time]
    vectors = [block.input("w", "1", "A vector", size=width), ca.MX(ca.DM(rng.normal(size=width)))]
    for _ in range(150):
        pick = [pool[rng.integers(len(pool))] for pool in (scalars[-8:], scalars, vectors, vectors)]
        operation, kind = OPERATIONS[rng.integers(len(OPERATIONS))], rng.integers(12)
        if kind < 8:
            scalars.append(operation(*pick[:2]))
        elif kind == 8:
            vectors.append(operation(pick[2], pick[rng.integers(4)]))
        elif kind == 9:
            vectors.append(ca.vertcat(pick[0], pick[2][1:-1], pick[1]))
        elif kind == 10:
            scalars.append(pick[2][ca.fmin(ca.floor(ca.fabs(pick[0])), width - 1)])
        else:
            scalars += [ca.mmax(pick[2]), pick[3][int(rng.integers(width))]]
    for number, value in enumerate([*scalars[::5], *vectors[-2:]]):
        block.output(f"y{number}", "1", "A result", value, start=0)
    return block


@pytest.mark.parametrize(("seed", "width"), [(0, 3), (1, 210), (2, 210), (3, 210)])
def test_random_equations_give_casadis_bits(seed, width):
    model = random_block(seed, width).model()
    sources = Sources(model)
    compile_objects(host_compiler(), sources.files, STRICT_C89)
    inputs = np.random.default_rng(seed).normal(size=(20, 3 + width)).round(1)
    outputs = record(sources, inputs, "random").outputs
    for time, (row, ours) in enumerate(zip(inputs, outputs, strict=True)):
        known = {"time": time, "parameter": [1.0, 0.7], "held": row}
        theirs = model.propose.call({name: known[name] for name in model.propose.name_in()})["next_output"]
        assert ours.tobytes() == theirs.full().tobytes()


@pytest.mark.parametrize("name", ["battery_pid", "battery_nmpc", "thermal_system"])
def test_variables_are_reached_by_name_and_each_result_is_titled(name):
    sources = Sources(create_block(name).model())
    text = sources.files[f"{name}.c"]
    assert not re.search(r"\b(arg|res)\[|->(parameter|input|held|state|output|next_\w+)\[\d", text)
    for variable in sources.model.parameters:
        assert f"self->parameter[{name}_parameter_{variable.name}]" in text
    for variable in sources.model.outputs:
        assert f"/* Output {variable.name} [{variable.unit}]: " in text
