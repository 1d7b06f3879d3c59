"""The heater, heat pump and air conditioner that the pack and the cabin share. Powers are electrical.

The equations are from Montalto, Murgovski and Fredriksson (2024), (5), (8) and (9).
The small quadratic losses of heater and heat pump are those of Patel and Kaimal (2026), (4.21) and (4.23).
"""

from dataclasses import dataclass

import casadi as ca

from evcosim.fmus.variables import Expr, quantity
from evcosim.plants.battery.pack import celsius
from evcosim.plants.vehicles import vehicle_named

_LOWEST_COP = 0.1  # the linear fit would turn negative, in the car under -27 degC


@dataclass(frozen=True, kw_only=True)
class Heating:
    heater_max: Expr = quantity("W", "Most power of the heater, for pack and cabin together", minimum=0.0)
    pack_heater_efficiency: Expr = quantity("1", "Heater's efficiency to the pack", minimum=0.01, maximum=1.0)
    heater_droop: Expr = quantity(
        "1", "Share of the pack heater's heat that is lost at full power", minimum=0.0, maximum=0.2
    )
    cabin_heater_efficiency: Expr = quantity("1", "Heater's efficiency to the cabin", minimum=0.01, maximum=1.0)
    heat_pump_max: Expr = quantity("W", "Most power of the heat pump", minimum=0.0)
    heat_pump_cop: Expr = quantity("1", "Heat pump's coefficient of performance with the pack at 0 degC")
    heat_pump_cop_slope: Expr = quantity("1/K", "Rise of the heat pump's coefficient with the pack's temperature")
    heat_pump_efficiency: Expr = quantity("1", "Heat pump's efficiency to the cabin", minimum=0.01, maximum=1.0)
    heat_pump_droop: Expr = quantity(
        "1", "Share of the heat pump's heat that is lost at full power", minimum=0.0, maximum=0.2
    )
    ac_max: Expr = quantity("W", "Most power of the air conditioner that cools the pack", minimum=0.0)
    ac_cop: Expr = quantity("1", "Coefficient of performance of the pack's cooling", minimum=0.1)
    drive_heat_share: Expr = quantity("1", "Share of the drive unit's loss that warms the pack", minimum=0.0)
    auxiliary_power: Expr = quantity("W", "Power of lights, controllers and other auxiliaries", minimum=0.0)


CAR_HEATING = vehicle_named("car").part(Heating)


def heat_pump_cop(heating: Heating, pack_temperature: Expr) -> Expr:
    """Heat delivered per unit of power. In the car it falls below one under -13 degC."""
    return ca.fmax(_LOWEST_COP, heating.heat_pump_cop + heating.heat_pump_cop_slope * celsius(pack_temperature))


def _drooped(power: Expr, droop: Expr, most: Expr) -> Expr:
    return power * (1 - droop / ca.fmax(most, 1.0) * power)


def _condenser_heat(heating: Heating, pack_temperature: Expr, heat_pump: Expr) -> Expr:
    useful = _drooped(heat_pump, heating.heat_pump_droop, heating.heat_pump_max)
    return heat_pump_cop(heating, pack_temperature) * useful


def heat_pump_cabin_heat(heating: Heating, pack_temperature: Expr, heat_pump: Expr) -> Expr:
    """Heat that the heat pump gives the cabin [W]."""
    return heating.heat_pump_efficiency * _condenser_heat(heating, pack_temperature, heat_pump)


def heat_pump_limit(heating: Heating, pack_temperature: Expr, demand: Expr) -> Expr:
    """The most power of the heat pump [W]: its rating, or less if that already meets the cabin's demand."""
    ideal = demand / (heating.heat_pump_efficiency * heat_pump_cop(heating, pack_temperature))
    discriminant = 1 - 4 * heating.heat_pump_droop * ideal / ca.fmax(heating.heat_pump_max, 1.0)
    return ca.fmin(heating.heat_pump_max, 2 * ideal / (1 + ca.sqrt(ca.fmax(discriminant, 0.0))))


def cabin_heater_power(heating: Heating, pack_temperature: Expr, heat_pump: Expr, demand: Expr) -> Expr:
    """Heater power [W] for the part of the cabin's demand that the heat pump leaves; keep it from going negative."""
    return (demand - heat_pump_cabin_heat(heating, pack_temperature, heat_pump)) / heating.cabin_heater_efficiency


def heat_into_pack(heating: Heating, pack_temperature: Expr, heater: Expr, heat_pump: Expr, ac: Expr = 0.0) -> Expr:
    """[W]: the heater adds heat, the heat pump and the air conditioner take it."""
    heated = heating.pack_heater_efficiency * _drooped(heater, heating.heater_droop, heating.heater_max)
    pumped = _condenser_heat(heating, pack_temperature, heat_pump) - heat_pump
    return heated - pumped - heating.ac_cop * ac
