"""The drive unit's loop, the air side, and one compressor that cools or pumps heat.

A coefficient of performance is a quality grade times Carnot's, as in oemof.thermal. All else is assumed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca

from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr, quantity
from evcosim.plants.battery.heating import Heating
from evcosim.plants.battery.pack import logistic

EVAPORATED_SHARE = 0.6
"""About how much of a heat pump's heat comes through its evaporator."""

_CONDENSER_APPROACH, _EVAPORATOR_APPROACH = 5.0, 3.0  # K
_MIN_LIFT = 20.0  # K; the expansion valve needs a difference in pressure
_RAM_SHARE, _FAN_AIR_SPEED, _AIR_EXPONENT = 0.12, 3.5, 0.7  # of the car's speed; m/s; of the air's speed
_HALF_CAPACITY, _CAPACITY_WIDTH = ZERO_CELSIUS - 4, 12.0  # K; cold vapour is thin


@dataclass(frozen=True, kw_only=True)
class ThermalSystem:
    drive_heat_capacity: Expr = quantity("J/K", "Heat capacity of the drive unit and its coolant", minimum=5e3)
    drive_conductance: Expr = quantity("W/K", "Drive unit's conductance to ambient at rest", minimum=0.0)
    drive_airflow_conductance: Expr = quantity("W/K", "What each m/s adds to the drive unit's conductance", minimum=0.0)
    valve_conductance: Expr = quantity("W/K", "Conductance between the two loops, with the valve open", minimum=0.0)
    coolant_mass: Expr = quantity("kg", "Mass of coolant in the pack's loop", minimum=1.0)
    air_still_conductance: Expr = quantity("W/K", "Front heat exchanger's conductance in still air", minimum=1.0)
    air_flow_conductance: Expr = quantity("W/K", "What air at 1 m/s adds to the front heat exchanger", minimum=0.0)
    radiator_share: Expr = quantity("1", "Radiator's conductance over the front heat exchanger's", minimum=0.0)
    fan_max: Expr = quantity("W", "Power of the fan at full speed", minimum=0.0)
    standby_power: Expr = quantity("W", "Power of the valves and the drive unit's pump", minimum=0.0)
    compressor_cooling: Expr = quantity("W", "Most heat removed from cabin and pack together", minimum=1.0)
    compressor_heating: Expr = quantity("W", "Most heat of the heat pump, from a warm source", minimum=1.0)
    compressor_lag: Expr = quantity("s", "Time constant of compressor and heater", minimum=1.0)
    quality_grade: Expr = quantity("1", "Coefficient of performance over Carnot's", minimum=0.005, maximum=1.5)
    evaporating: Expr = quantity("K", "Temperature of the evaporator in cooling", minimum=250.0, maximum=295.0)
    condensing_max: Expr = quantity("K", "Condenser's temperature at the pressure limit", minimum=320.0, maximum=370.0)
    supply: Expr = quantity("K", "Temperature of the heat pump's condenser at no load", minimum=295.0, maximum=350.0)
    supply_conductance: Expr = quantity("W/K", "Conductance of the heat pump's condenser", minimum=10.0)
    source_conductance: Expr = quantity("W/K", "Conductance of the evaporator in either loop", minimum=10.0)
    heating_grade_ratio: Expr = quantity("1", "Quality grade in heating over that in cooling", minimum=0.01, since=2)


@dataclass(frozen=True, kw_only=True)
class CompressorRating:
    """The plant has each only if it is above zero. The controllers know the capacities that follow from them."""

    cooling_input: Expr = quantity("W", "Most electrical power of the compressor in cooling", minimum=0.0, since=2)
    heating_input: Expr = quantity("W", "Most electrical power of the compressor in heating", minimum=0.0, since=2)


class CopMaps(NamedTuple):
    """A plant's coefficients of performance by evaporating and condensing temperature, in place of Carnot's."""

    cooling: Callable[[Expr, Expr], Expr] | None = None
    heating: Callable[[Expr, Expr], Expr] | None = None


_NO_MAPS = CopMaps()


class Commands(NamedTuple):
    """What a manager sets. The first seven are heat flows [W], and the others shares from 0 to 1."""

    cabin_cooling: Expr
    chiller: Expr
    from_air: Expr
    from_drive: Expr
    from_pack: Expr
    cabin_heater: Expr
    pack_heater: Expr
    valve: Expr
    radiator: Expr
    fan: Expr

    @property
    def cooling(self) -> Expr:
        return self.cabin_cooling + self.chiller

    @property
    def pumped(self) -> tuple[Expr, Expr, Expr]:
        return self.from_air, self.from_drive, self.from_pack

    @property
    def cabin_heat(self) -> Expr:
        return sum(self.pumped) + self.cabin_heater - self.cabin_cooling


PORTS = Commands(
    ("W", "Heat to remove from the cabin"),
    ("W", "Heat to remove from the pack's coolant"),
    ("W", "Heat for the cabin, pumped from the outside air"),
    ("W", "Heat for the cabin, pumped from the drive unit"),
    ("W", "Heat for the cabin, pumped from the pack's coolant"),
    ("W", "Heat for the cabin from the heater"),
    ("W", "Heat for the pack's coolant from the heater"),
    ("1", "Share of the time that the valve joins the two loops"),
    ("1", "Share of the time that the drive unit's coolant passes the radiator"),
    ("1", "Speed of the fan, as a share of its highest"),
)._asdict()
"""The unit and description of each command."""


def smooth_max(a: Expr, b: Expr, width: Expr) -> Expr:
    return (a + b + ca.sqrt((a - b) ** 2 + width**2)) / 2


def air_conductance(system: ThermalSystem, speed: Expr, fan: Expr) -> Expr:
    """Of the front heat exchanger [W/K]. A draught of 0.1 m/s keeps it differentiable at rest."""
    squared = (_RAM_SHARE * speed) ** 2 + (_FAN_AIR_SPEED * fan) ** 2 + 0.01
    return system.air_still_conductance + system.air_flow_conductance * squared ** (_AIR_EXPONENT / 2)


def drive_to_ambient(system: ThermalSystem, speed: Expr, air: Expr, radiator: Expr) -> Expr:
    """[W/K], where `air` is the `air_conductance`."""
    return system.radiator_share * air * radiator + system.drive_conductance + system.drive_airflow_conductance * speed


def cooling_lift(system: ThermalSystem, cooling: Expr, ambient: Expr, air: Expr) -> Expr:
    """From evaporator to condenser [K]. The condenser rejects the compressor's work too, which grows with the lift."""
    feedback = cooling / air / (system.quality_grade * system.evaporating)
    # 1 / (1 - feedback), without the pole, which lies far beyond the pressure limit.
    growth = 1 + feedback * (1 + feedback * (1 + feedback * (1 + 1.5 * feedback)))
    return smooth_max((ambient + _CONDENSER_APPROACH - system.evaporating + cooling / air) * growth, _MIN_LIFT, 2.0)


def cooling_cop(system: ThermalSystem, lift: Expr) -> Expr:
    return system.quality_grade * system.evaporating / lift


def pressure_limit(system: ThermalSystem, ambient: Expr, air: Expr) -> Expr:
    """The cooling [W] at which the condenser reaches its highest temperature."""
    rejected = air * ca.fmax(system.condensing_max - _CONDENSER_APPROACH - ambient, 1.0)
    return rejected / (1 + 1 / cooling_cop(system, system.condensing_max - system.evaporating))


def heating_cycle(system: ThermalSystem, heat: Expr, source: Expr, conductance: Expr) -> tuple[Expr, Expr]:
    """The evaporator's and the condenser's temperature [K] while the heat pump gives `heat` [W]."""
    evaporating = source - _EVAPORATOR_APPROACH - EVAPORATED_SHARE * heat / conductance
    return evaporating, system.supply + heat / system.supply_conductance


def heating_cop(system: ThermalSystem, evaporating: Expr, condensing: Expr) -> Expr:
    return (
        system.quality_grade
        * system.heating_grade_ratio
        * condensing
        / smooth_max(condensing - evaporating, _MIN_LIFT, 2.0)
    )


def source_cops(
    system: ThermalSystem, heat: Expr, sources: tuple[Expr, ...], air: Expr, maps: CopMaps = _NO_MAPS
) -> list[Expr]:
    """With the air, the drive unit and the pack as `sources` [K]. It draws on one at a time, at the whole `heat`."""
    conductances = (air, system.source_conductance, system.source_conductance)
    cycles = (heating_cycle(system, heat, *each) for each in zip(sources, conductances, strict=True))
    return [maps.heating(*cycle) if maps.heating else heating_cop(system, *cycle) for cycle in cycles]


def heating_capacity(system: ThermalSystem, source: Expr) -> Expr:
    """[W]"""
    return system.compressor_heating * logistic((source - _HALF_CAPACITY) / _CAPACITY_WIDTH)


def has_heat_pump(heating: Heating) -> Expr:
    return heating.heat_pump_max > 0


def compressor_load(system: ThermalSystem, commands: Commands, sources: tuple[Expr, ...]) -> Expr:
    """The share of the compressor's time that the commands take."""
    pumping = (heat / heating_capacity(system, source) for heat, source in zip(commands.pumped, sources, strict=True))
    return commands.cooling / system.compressor_cooling + sum(pumping)


def heater_power(heating: Heating, commands: Commands) -> Expr:
    """[W]"""
    cabin = commands.cabin_heater / heating.cabin_heater_efficiency
    return cabin + commands.pack_heater / heating.pack_heater_efficiency


def fan_power(system: ThermalSystem, fan: Expr) -> Expr:
    """[W]"""
    return system.fan_max * fan**3


class Compressor(NamedTuple):
    """Its work [W] in cooling and in heating, and the heat [W] that it takes from air, drive unit and pack."""

    cooling_work: Expr
    heating_work: Expr
    taken: list[Expr]


def compressor(
    system: ThermalSystem, commands: Commands, sources: tuple[Expr, ...], air: Expr, maps: CopMaps = _NO_MAPS
) -> Compressor:
    lift = cooling_lift(system, commands.cooling, sources[0], air)
    cop = maps.cooling(system.evaporating, system.evaporating + lift) if maps.cooling else cooling_cop(system, lift)
    cooling_work = commands.cooling / cop
    cops = source_cops(system, sum(commands.pumped), sources, air, maps)
    works = [heat / cop for heat, cop in zip(commands.pumped, cops, strict=True)]
    return Compressor(cooling_work, sum(works), [q - w for q, w in zip(commands.pumped, works, strict=True)])
