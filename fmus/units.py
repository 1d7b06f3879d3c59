"""Units in Modelica's notation, such as `J/(kg.K)`, reduced to SI base units as FMI does."""

import math
import re
from dataclasses import dataclass
from functools import cache

from evcosim.fmus.errors import InputError

BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
ZERO_CELSIUS = 273.15


@dataclass(frozen=True)
class Unit:
    """SI value = factor * value + offset; `exponents` follow BASE_UNITS."""

    exponents: tuple[int, ...] = (0,) * len(BASE_UNITS)
    factor: float = 1.0
    offset: float = 0.0

    def times(self, other: "Unit", power: int) -> "Unit":
        exponents = tuple(a + power * b for a, b in zip(self.exponents, other.exponents, strict=True))
        return Unit(exponents, self.factor * other.factor**power)


_DERIVED = {
    "g": (1e-3, "kg"),
    "N": (1.0, "kg.m/s2"),
    "Nm": (1.0, "N.m"),
    "Pa": (1.0, "N/m2"),
    "bar": (1e5, "Pa"),
    "J": (1.0, "N.m"),
    "W": (1.0, "J/s"),
    "Wh": (3600.0, "J"),
    "C": (1.0, "A.s"),
    "Ah": (3600.0, "A.s"),
    "V": (1.0, "W/A"),
    "Ohm": (1.0, "V/A"),
    "Hz": (1.0, "1/s"),
    "min": (60.0, "s"),
    "h": (3600.0, "s"),
    "l": (1e-3, "m3"),
    "mi": (1609.344, "m"),
    "ft": (0.3048, "m"),
    "mph": (1.0, "mi/h"),
    "deg": (math.pi / 180, "rad"),
    "rev": (2 * math.pi, "rad"),
    "rpm": (1.0, "rev/min"),
    "degC": (1.0, "K"),
    "degF": (5 / 9, "K"),
    "%": (0.01, "1"),
    "SEK": (1.0, "1"),  # FMI has no base unit for money
}
_OFFSETS = {"degC": ZERO_CELSIUS, "degF": ZERO_CELSIUS - 32 * 5 / 9}
_SPELLINGS = {"°C": "degC", "°F": "degF", "ohm": "Ohm", "L": "l", "-": "1"}
_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6}
_POWER = re.compile(r"\^?[+-]?\d")
_TOKEN = re.compile(rf"[A-Za-z%°]+|{_POWER.pattern}|\S")
_SUPERSCRIPTS = str.maketrans("²³", "23")
_MAX_TOKENS = 100


def _symbol(name: str) -> Unit | None:
    name = _SPELLINGS.get(name, name)
    if name in BASE_UNITS:
        return Unit(tuple(int(name == base) for base in BASE_UNITS))
    if name in _DERIVED:
        factor, definition = _DERIVED[name]
        unit = parse_unit(definition)
        return Unit(unit.exponents, factor * unit.factor)
    return None


def _prefixed(name: str) -> Unit | None:
    if unit := _symbol(name):
        return unit
    if name[0] in _PREFIXES and (unit := _symbol(name[1:])):
        return Unit(unit.exponents, _PREFIXES[name[0]] * unit.factor)
    return None


@cache
def parse_unit(text: str) -> Unit:
    """The meaning of a unit's name. A lone degC or degF is a temperature; in a product it is a difference."""
    name = _SPELLINGS.get(text.strip(), text.strip())
    tokens = _TOKEN.findall(name.replace("**", "^").translate(_SUPERSCRIPTS))[::-1]
    unit = _quotient(tokens) if len(tokens) <= _MAX_TOKENS else None
    if unit is None or tokens or not 0 < unit.factor < math.inf:
        raise InputError(f"unknown unit '{text}'; write units like W, km/h, degC or J/(kg.K), and 1 for none")
    return Unit(unit.exponents, unit.factor, _OFFSETS.get(name, 0.0))


def _quotient(tokens: list[str]) -> Unit | None:
    """Takes its tokens off the end. All that follows a slash divides, so that J/kg.K is J/(kg.K)."""
    unit, sign = Unit(), 1
    while tokens:
        token = tokens.pop()
        if token == "(":
            factor = _quotient(tokens)
            if not tokens or tokens.pop() != ")":
                return None
        else:
            factor = Unit() if token == "1" else _prefixed(token)
        power = int(tokens.pop().lstrip("^")) if tokens and token != "1" and _POWER.fullmatch(tokens[-1]) else 1
        if factor is None or not 1e-30 < factor.factor < 1e30:
            return None
        unit = unit.times(factor, sign * power)
        if not tokens or tokens[-1] not in "./*·":
            return unit
        sign = -1 if tokens.pop() == "/" else sign
    return None


def conversion(source: Unit, target: Unit) -> tuple[float, float] | None:
    """(gain, offset) that turn a value in `source` into `target`, or None if they measure different things."""
    if source.exponents[:-1] != target.exponents[:-1]:  # the radian is a pure number
        return None
    return source.factor / target.factor, (source.offset - target.offset) / target.factor
