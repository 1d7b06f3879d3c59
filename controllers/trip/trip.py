"""A trip to plan: the route, the car, and what time and energy cost."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import casadi as ca

from evcosim.fmus.errors import InputError
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Assumed, Expr, quantity
from evcosim.plants import longitudinal
from evcosim.plants.battery import pack as cells
from evcosim.plants.battery.ageing import Ageing
from evcosim.plants.battery.heating import CAR_HEATING, Heating
from evcosim.plants.battery.prediction import predicted_pack
from evcosim.plants.cabin.lumped import cabin_share
from evcosim.plants.common import TEMPERATURE_RANGE
from evcosim.plants.motorways import built_in_motorway
from evcosim.plants.profiles import Charger, Route
from evcosim.plants.vehicles import VehicleName, vehicle_named

KWH = 3.6e6
HOUR = 3600.0
NO_CAP = 100.0  # m/s
CRAWL_SPEED = 50 / 3.6
"""The speed at which the car goes furthest in the cold, roughly [m/s]."""
MIN_TURN_OFF_DISTANCE = 500.0
"""A charger nearer than this can no longer be chosen [m]."""
MIN_CHARGER_POWER = 5e3
"""A charger that gives less would hardly cover the heating [W]."""

_STRONGEST_DETOUR = 30e3  # W; a detour takes at least the time that its energy needs at this power


@dataclass(frozen=True, kw_only=True)
class Terms:
    """Prices and limits, from Hanson and Zhao (2022), Table 4.1, and Montalto et al. (2024), Table II."""

    time_price: Expr = quantity("SEK/h", "Value of the travellers' time", 250.0, minimum=0.01, maximum=1e5)
    energy_price: Expr = quantity("SEK/kWh", "Price at a charger that names none", 8.7, minimum=0.0, maximum=1e4)
    pack_price: Expr = quantity(
        "SEK/kWh", "Price of the energy that the trip takes out of the pack", Assumed(8.7), minimum=0.01, maximum=1e4
    )
    detour_time: Expr = quantity("s", "Detour to a charger that names none", 300.0, minimum=0.0, maximum=2 * HOUR)
    detour_energy: Expr = quantity("J", "Traction on such a detour", 0.45 * KWH, minimum=0.0, maximum=20 * KWH)
    reserve: Expr = quantity("1", "State of charge to keep at all times", 0.1, minimum=0.01, maximum=0.8)
    soc_max: Expr = quantity("1", "Most state of charge to charge to", Assumed(0.98), minimum=0.3, maximum=0.995)
    temperature_max: Expr = quantity(
        "K", "Highest pack temperature to plan for", ZERO_CELSIUS + 40, minimum=ZERO_CELSIUS + 20, maximum=350.0
    )
    pace: Expr = quantity("1", "Expected speed as a share of the limit", Assumed(1.0), minimum=0.3, maximum=1.5)
    headwind: Expr = quantity("m/s", "Forecast wind against the car", 0.0, minimum=-30.0, maximum=30.0)
    fallback: Expr = quantity(
        "1", "1 arrives at a charger able to crawl on to the next, where that pays", 0.0, minimum=0.0, maximum=1.0
    )
    top_speed: Expr = quantity("m/s", "Highest expected speed", Assumed(130 / 3.6), minimum=5.0, maximum=70.0)
    cabin_share: Expr = quantity("1", "The cabin's need of heat, over the built-in car's", 1.0, minimum=0.0, since=1)
    slow_down: Expr = quantity("1", "1 may drive slower to skip a stop", 1.0, minimum=0.0, maximum=1.0, since=1)
    broken_chance: Expr = quantity(
        "1", "Chance that a charger is broken, for the fallback", Assumed(0.1), minimum=0.0, maximum=1.0, since=1
    )
    stranded_cost: Expr = quantity(
        "SEK", "Cost of running empty, for the fallback", Assumed(3000.0), minimum=0.0, maximum=1e9, since=1
    )
    pack_cost: Expr = quantity(
        "SEK", "Price of the pack's whole life; 0 ignores its ageing", 0.0, minimum=0.0, maximum=1e9, since=1
    )


@dataclass(frozen=True, kw_only=True)
class ReplanThresholds:
    soc_drift: Expr = quantity("1", "Error in charge that calls for a new plan", Assumed(0.01), minimum=0.002)
    temperature_drift: Expr = quantity(
        "K", "Error in pack or air temperature that calls for a new plan", Assumed(3.0), minimum=0.5
    )
    reserve_slack: Expr = quantity(
        "1", "Part of the reserve to use up rather than change the stops", Assumed(0.015), minimum=0.0, maximum=0.5
    )
    final_slack: Expr = quantity(
        "1", "The same after the last stop, where no charger can fail", Assumed(0.04), minimum=0.0, maximum=0.5
    )
    replan: Expr = quantity("1", "0 keeps the first plan whatever happens", 1.0, minimum=0.0, maximum=1.0)


@dataclass(frozen=True, kw_only=True)
class Start:
    soc_start: Expr = quantity("1", "State of charge at the start", 0.9, minimum=0.0, maximum=1.0)
    temperature_start: Expr = quantity("K", "Pack temperature at the start", ZERO_CELSIUS - 10, **TEMPERATURE_RANGE)
    ambient: Expr = quantity("K", "Forecast air temperature", ZERO_CELSIUS - 10, **TEMPERATURE_RANGE)


@dataclass(frozen=True, kw_only=True)
class PlannerParameters:
    """The parameter sets that the planner works from."""

    terms: Terms = Terms()
    pack: cells.Pack = cells.CAR
    heating: Heating = CAR_HEATING
    vehicle: longitudinal.Vehicle = longitudinal.CAR
    thresholds: ReplanThresholds = ReplanThresholds()
    ageing: Ageing = vehicle_named("car").part(Ageing)  # noqa: RUF009 - it is frozen

    @classmethod
    def of(cls, vehicle: VehicleName) -> "PlannerParameters":
        return cls(
            terms=Terms(cabin_share=cabin_share(vehicle)),
            pack=predicted_pack(vehicle),
            heating=vehicle_named(vehicle).part(Heating),
            vehicle=longitudinal.reduced_body(vehicle),
            ageing=vehicle_named(vehicle).part(Ageing),
        )

    @classmethod
    def shaped_for(cls, kind: type[cells.Pack]) -> "PlannerParameters":
        """The defaults, with a pack of this class. One with maps has more quantities, and so a build of its own."""
        return cls(pack=kind(**vars(cells.CAR)))

    @property
    def pack_kind(self) -> type:
        return type(self.pack)

    def updated(self, values: Mapping[str, Any]) -> "PlannerParameters":
        """With those of `values` that name a quantity of one of the sets."""
        sets = {field.name: getattr(self, field.name) for field in fields(self)}
        return PlannerParameters(
            **{name: replace(old, **{k: v for k, v in values.items() if k in vars(old)}) for name, old in sets.items()}
        )

    @property
    def values(self) -> dict[str, Expr]:
        return {name: value for each in vars(self).values() for name, value in vars(each).items()}


@dataclass(frozen=True)
class Station:
    """A charger with nothing left open. Half of its detour leads there, and half leads back."""

    number: int
    """Counted from one along the route."""
    position: float
    power: float
    price: float
    """[SEK/kWh]"""
    detour_time: float
    detour_energy: float


@dataclass(frozen=True, eq=False)
class Trip:
    route: Route
    known: PlannerParameters = PlannerParameters()
    start: Start = Start()

    @property
    def stations(self) -> tuple[Station, ...]:
        return stations_of(self.route, self.known.terms)


def route_or_default(route: Route | None) -> Route:
    if not isinstance(route, Route | None):
        raise InputError(f"the option 'route' takes a route source, such as \"=way\", not {route!r}")
    return route or built_in_motorway()


def chargers_of(route: Route) -> list[Charger]:
    return sorted(route.chargers, key=lambda charger: charger.position)


def detour_duration(time: Expr, energy: Expr) -> Expr:
    return ca.fmax(time, energy / _STRONGEST_DETOUR)


def stations_of(route: Route, terms: Terms) -> tuple[Station, ...]:
    """`terms` may hold symbols."""
    stations = []
    for number, charger in enumerate(chargers_of(route), 1):
        energy = terms.detour_energy if charger.detour_energy is None else charger.detour_energy
        time = terms.detour_time if charger.detour_time is None else charger.detour_time
        price = terms.energy_price if charger.price is None else charger.price * KWH
        stations.append(Station(number, charger.position, charger.power, price, detour_duration(time, energy), energy))
    return tuple(stations)


def soc_holding(pack: cells.Pack, energy: Expr) -> Expr:
    """The inverse of `stored_energy`, by Newton's method."""
    soc = 0.5
    for _ in range(3):
        soc -= (cells.stored_energy(pack, soc) - energy) / (pack.capacity * cells.open_circuit_voltage(pack, soc))
    return soc
