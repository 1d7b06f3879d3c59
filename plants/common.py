"""Small pieces that several plants and controllers share."""

from typing import TypedDict

import casadi as ca

from evcosim.fmus.block import Block
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr


class Range(TypedDict):
    minimum: float
    maximum: float


TEMPERATURE_RANGE = Range(minimum=200.0, maximum=400.0)
"""In kelvin. It also catches a value given in degC."""


def clip(value: Expr, lowest: Expr, highest: Expr) -> Expr:
    return ca.fmin(ca.fmax(value, lowest), highest)


def ambient_input(block: Block, start: float = ZERO_CELSIUS + 20, since: int = 0) -> Expr:
    text = "Temperature of the outside air"
    return block.input("ambient_temperature", "K", text, start, since=since, **TEMPERATURE_RANGE)
