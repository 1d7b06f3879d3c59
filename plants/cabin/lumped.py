"""A cabin with one temperature, as in (5) of Hu et al., and the heat that a cabin needs in the cold."""

from dataclasses import dataclass
from itertools import pairwise

from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr, quantity
from evcosim.plants.common import clip
from evcosim.plants.vehicles import VehicleName, vehicle_named
from evcosim.plants.vehicles.completion import is_module

# (ambient [degC], heat [W]): 2.6 kW is from Montalto et al. (2024), the others are assumed.
_HEAT_DEMAND = ((-20, 3100), (-10, 2600), (0, 2100), (10, 1600), (21, 500), (25, 0))


@dataclass(frozen=True, kw_only=True)
class Cabin:
    heat_capacity: Expr = quantity("J/K", "Heat capacity of the cabin's air and trim", minimum=5e3)
    conductance: Expr = quantity("W/K", "Conductance to ambient, through body and ventilation", minimum=0.0)
    occupant_heat: Expr = quantity("W", "Heat given off by each occupant", minimum=0.0)
    cooling_max: Expr = quantity("W", "Most heat that the air conditioner removes", minimum=0.0)
    cooling_cop: Expr = quantity("1", "Air conditioner's coefficient of performance", minimum=0.1)


def heat_load(cabin: Cabin, temperature: Expr, ambient: Expr, sun: Expr, occupants: Expr) -> Expr:
    """Heat that enters without heating or cooling [W]; `sun` is the absorbed sunshine [W]."""
    return sun + occupants * cabin.occupant_heat + cabin.conductance * (ambient - temperature)


def temperature_rate(cabin: Cabin, temperature: Expr, heat: Expr, ambient: Expr, sun: Expr, occupants: Expr) -> Expr:
    """[K/s], where `heat` [W] is negative in cooling."""
    return (heat_load(cabin, temperature, ambient, sun, occupants) + heat) / cabin.heat_capacity


def cabin_share(vehicle: VehicleName) -> float:
    """The factor on `heat_demand` for this vehicle's cabin. A pack alone is taken to be in the built-in car."""
    vehicle, key = vehicle_named(vehicle), "cabin.conductance_w_per_k"
    if not vehicle.has_body:
        return 0.0 if is_module(vehicle.__getitem__, has_body=False) else 1.0
    return vehicle[key] / vehicle_named("car")[key]


def heat_demand(ambient: Expr) -> Expr:
    """Heat that keeps the built-in car's cabin warm [W]: linear between the table's points, and beyond its coldest."""
    celsius = ambient - ZERO_CELSIUS
    demand: Expr = 0.0
    for (cold, more), (warm, less) in pairwise(_HEAT_DEMAND):
        span = ZERO_CELSIUS if cold == _HEAT_DEMAND[0][0] else warm - cold
        demand += (more - less) / (warm - cold) * clip(warm - celsius, 0.0, span)
    return demand
