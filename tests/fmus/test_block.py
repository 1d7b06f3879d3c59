"""Declaring blocks, and units."""

import math
import re
from dataclasses import dataclass

import pytest

from evcosim.fmus import Controller, Expr, Plant, quantity
from evcosim.fmus.errors import InputError
from evcosim.fmus.units import conversion, parse_unit
from support import ROOT
from support.routines import Summer
from support.sample_blocks import lag
from support.stepping import Stepper


@pytest.mark.parametrize(
    ("source", "target", "value", "wanted"),
    [
        ("km/h", "m/s", 36, 10),
        ("degF", "degC", 212, 100),
        ("°C", "K", 0, 273.15),
        ("kW.h", "MJ", 1, 3.6),
        ("J/(kg.degC)", "kJ/kg/K", 1000, 1),
        ("rpm", "rad/s", 30, math.pi),
        ("mOhm", "V/A", 50, 0.05),
    ],
)
def test_units_convert(source, target, value, wanted):
    gain, offset = conversion(parse_unit(source), parse_unit(target))
    assert gain * value + offset == pytest.approx(wanted)


def test_watts_are_not_kelvin():
    assert conversion(parse_unit("W"), parse_unit("K")) is None


def test_only_the_used_part_of_a_parameter_set_becomes_parameters():
    @dataclass(frozen=True, kw_only=True)
    class Body:
        mass: Expr = quantity("kg", "Mass", 2.0)
        length: Expr = quantity("m", "Length", 1.0)

    block = Plant("body", "A body")
    block.output("weight", "N", "Weight", 9.81 * block.parameters(Body(mass=3.0)).mass)
    assert [(v.name, v.start) for v in block.model().parameters[1:]] == [("mass", (3.0,))]


def test_copy_has_start_values_of_its_own():
    block = lag()
    block.copy().set_defaults({"time_constant": 5})
    assert block.model().parameters[1].start == (2.0,)


def controller():
    return Controller("c", "A controller", sample_time=1.0)


MISTAKES = {
    "no block name": lambda: Plant("my-plant", "Text"),
    "hide the C header math.h": lambda: Plant("Math", "Text"),
    "no variable name": lambda: lag().input("a b", "K", "Text"),
    "needs a description": lambda: lag().input("a", "K", ""),
    "unknown unit 'furlong'": lambda: lag().input("a", "furlong", "Text"),
    "'target' is taken": lambda: lag().output("target", "K", "Text", 0),
    "'state' is taken": lambda: lag().output("state", "K", "Text", 0),
    "outside its range, 0 to 1$": lambda: lag().parameter("a", "1", "Text", 2, minimum=0, maximum=1),
    "did you mean 'time_constant'": lambda: lag().set_defaults({"timeconstant": 1}),
    "'x' has no derivative": lambda: ((block := lag()).state("x", "K", "Text"), block.model()),
    "not one of its states": lambda: (block := lag()).derivative(block.time, 1),
    "cannot depend on": lambda: ((block := lag()).output("y", "s", "Text", lag().time), block.model()),
    "takes 3 values, not 2": lambda: controller().input("u", "1", "Text", [1, 2], size=3),
    "'summer' takes": lambda: controller().call(Summer(), {"values": 1}),
    "begin at 10": lambda: Controller("c", "Text", sample_time=1.0, statuses={4: "mine"}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake_in_a_declaration_is_named(message):
    with pytest.raises(InputError, match=message):
        MISTAKES[message]()


def test_example_in_the_manual_holds_its_reference():
    text = (ROOT / "docs" / "blocks.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    pack, chiller = Stepper(names["pack"]()), Stepper(names["chiller"]())
    for _ in range(1000):
        pack.step(5.0, current=100, cooling=chiller.step(temperature=pack["temperature"])["cooling"])
    assert (pack["temperature"], chiller["cooling"]) == pytest.approx((298.15, 0.08 * 100**2), rel=1e-4)


def test_a_list_makes_a_plants_state_a_vector():
    block = Plant("decay", "Three decays")
    x = block.state("x", "1", "Amounts", [1, 2.0, 4])
    y = block.state("y", "1", "Copies", [x_start := block.parameter("first", "1", "First", 3.0), 2 * x_start])
    block.derivative(x, -x)
    block.derivative(y, 0)
    block.output("x", "1", "Amounts", x)
    block.output("y", "1", "Copies", y)
    plant = Stepper(block, x_start=[1, 2, 8])
    plant.step(1.0)
    assert list(plant["x"]) == pytest.approx([0.367879, 0.735759, 2.943036], rel=1e-5)
    assert list(plant["y"]) == [3, 6]
