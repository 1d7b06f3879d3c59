"""The measurements that controllers share, each with the range in which it is plausible.

The ranges leave room for noise and offset. They catch a frame of zeros, a value in degC or percent, and an error code.
"""

from evcosim.fmus.controller import Controller
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr
from evcosim.plants.common import TEMPERATURE_RANGE

TEMPERATURE = (TEMPERATURE_RANGE["minimum"], TEMPERATURE_RANGE["maximum"])  # K
SOC = (-0.5, 1.5)
SPEED = (-50.0, 150.0)  # m/s
GRADE = (-2.5, 2.5)
CURRENT = (-1e4, 1e4)  # A


def temperature_input(block: Controller, name: str, description: str, start_c: float) -> Expr:
    return block.input(name, "K", description, ZERO_CELSIUS + start_c, plausible=TEMPERATURE)


def ambient_input(block: Controller, start: float = ZERO_CELSIUS + 20) -> Expr:
    return block.input("ambient_temperature", "K", "Temperature of the outside air", start, plausible=TEMPERATURE)


def soc_input(block: Controller, start: float) -> Expr:
    return block.input("soc", "1", "State of charge", start, plausible=SOC)


def speed_input(block: Controller) -> Expr:
    return block.input("speed", "m/s", "Speed of the vehicle", plausible=SPEED)


def grade_input(block: Controller) -> Expr:
    return block.input("grade", "1", "Road grade, rise over run", plausible=GRADE)


def current_input(block: Controller) -> Expr:
    return block.input("current", "A", "Current of the pack", plausible=CURRENT)
