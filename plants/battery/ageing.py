"""How fast a pack uses up its life, as a share of it: 1 is the end of life.

The activation temperatures are those of NREL's BLAST-Lite for a 75 Ah NMC cell, and for cold charging that of Smith et
al. (2017). The form, which is linear in time and throughput, and the two lives are assumed.
"""

from dataclasses import dataclass

import casadi as ca

from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr, quantity
from evcosim.plants.battery.pack import Pack

PARKING_TIME = 8 * 3600.0

_GAUSS_POINTS = (0.5 - 12**-0.5, 0.5 + 12**-0.5)


@dataclass(frozen=True, kw_only=True)
class Ageing:
    calendar_life: Expr = quantity("s", "Life at rest, half full and at 25 degC", minimum=1e6, since=1)
    cycle_life: Expr = quantity("1", "Life in slow full cycles at 25 degC", minimum=1.0, since=1)
    calendar_activation: Expr = quantity("K", "Activation temperature of ageing at rest", minimum=0.0, since=1)
    cycle_activation: Expr = quantity("K", "Activation temperature of ageing by throughput", minimum=0.0, since=1)
    plating_share: Expr = quantity("1", "Added wear of charging at 1 C and 25 degC", minimum=0.0, since=1)
    plating_activation: Expr = quantity(
        "K", "Activation temperature of the added wear of charging in the cold", minimum=0.0, since=1
    )


def _arrhenius_term(temperature: Expr) -> Expr:
    return 1 / (ZERO_CELSIUS + 25) - 1 / ca.fmax(temperature, 150.0)


def calendar_rate(ageing: Ageing, temperature: Expr, soc: Expr) -> Expr:
    """[1/s]"""
    return ca.exp(ageing.calendar_activation * _arrhenius_term(temperature)) * (0.5 + soc) / ageing.calendar_life


def ageing_rate(
    ageing: Ageing, pack: Pack, temperature: Expr, soc: Expr, throughput: Expr, charging_squared: Expr
) -> Expr:
    """[1/s], from the current's magnitude [A] and the square of the current that charges [A2]."""
    arrhenius = _arrhenius_term(temperature)
    cycling = throughput * ca.exp(ageing.cycle_activation * arrhenius)
    plating = ageing.plating_share * 3600 / pack.capacity * ca.exp(-ageing.plating_activation * arrhenius)
    wear = (cycling + plating * charging_squared) / (2 * pack.capacity * ageing.cycle_life)
    return calendar_rate(ageing, temperature, soc) + wear


def parked_ageing(ageing: Ageing, pack: Pack, temperature: Expr, soc: Expr, ambient: Expr, duration: Expr) -> Expr:
    """The life that parking for `duration` [s] takes, while the pack drifts to the ambient temperature."""
    drift = duration * pack.still_conductance / pack.heat_capacity
    temperatures = (ambient + (temperature - ambient) * ca.exp(-point * drift) for point in _GAUSS_POINTS)
    return duration / 2 * sum(calendar_rate(ageing, each, soc) for each in temperatures)
