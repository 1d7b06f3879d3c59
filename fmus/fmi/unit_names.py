"""What the unit that an FMU declares means, and the name of the SI unit that its signal is carried in."""

import dataclasses
import math
from functools import cache

from evcosim.fmus.errors import InputError
from evcosim.fmus.units import BASE_UNITS, Unit, parse_unit

_FAMILIAR = ("1", "K", "m", "s", "kg", "A", "V", "W", "J", "N", "Pa", "Ohm", "m/s", "m/s2", "rad", "rad/s", "A.s")
_AMBIGUOUS = ("C", "g")
"""Degrees Celsius and the acceleration of gravity to some, so here a definition wins."""


@cache
def declared_unit(name: str, definition: Unit | None, relative: bool) -> tuple[Unit | None, str]:
    """By its name if that is known, else by the FMU's definition; and that definition in words, if the two disagree."""
    try:
        named = parse_unit(name) if name else None
    except InputError:
        named = None
    if relative:
        named, definition = (unit and dataclasses.replace(unit, offset=0.0) for unit in (named, definition))
    if named is None or definition is None:
        return named or definition, ""
    alike = named.exponents[:-1] == definition.exponents[:-1]  # the radian is a pure number
    rounded = (
        math.isclose(named.factor, definition.factor, rel_tol=1e-3) and abs(named.offset - definition.offset) < 0.01
    )
    if (alike and rounded) or (name in _AMBIGUOUS and not alike and any(definition.exponents)):
        return definition, ""
    offset = " with no offset" if named.offset else ""
    if definition.offset:
        offset = f" with an offset of {definition.offset:g}"
    return named, f"{definition.factor:g} {_coherent_name(definition)}".removesuffix(" 1") + offset


@cache
def si_name(unit: Unit | None, declared: str) -> str:
    """The declared name if that is an SI unit already, such as N.m; otherwise one made from the base units."""
    if unit is None or (unit.factor, unit.offset) == (1.0, 0.0):
        return declared
    return _coherent_name(unit)


def _coherent_name(unit: Unit) -> str:
    for name in _FAMILIAR:
        if parse_unit(name).exponents == unit.exponents:
            return name
    powers = zip(BASE_UNITS, unit.exponents, strict=True)
    return ".".join(base if power == 1 else f"{base}{power}" for base, power in powers if power)
