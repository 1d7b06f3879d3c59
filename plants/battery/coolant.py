"""The coolant loop: a pump, a heater and chiller, and a heat exchanger at the pack.

The equations are (6.3) of Patel and Kaimal (2026).
`heat` is what the heater or chiller puts into the coolant: negative when it cools.
"""

from dataclasses import dataclass

import casadi as ca

from evcosim.fmus.variables import Expr, quantity


@dataclass(frozen=True, kw_only=True)
class CoolantLoop:
    coolant_specific_heat: Expr = quantity("J/(kg.K)", "Specific heat of the coolant", minimum=100.0)
    coolant_density: Expr = quantity("kg/m3", "Density of the coolant", minimum=1.0)
    pump_displacement: Expr = quantity("m3/rad", "Volume that the pump moves per radian", minimum=1e-9)
    pump_speed_min: Expr = quantity("rad/s", "Lowest speed of the pump", minimum=0.1)
    pump_speed_max: Expr = quantity("rad/s", "Highest speed of the pump", minimum=0.1)
    heating_max: Expr = quantity("W", "Most heat that the loop's heater adds", minimum=0.0)
    cooling_max: Expr = quantity("W", "Most heat that the loop's chiller removes", minimum=0.0)
    exchanger_conductance: Expr = quantity("W/K", "Conductance from coolant to pack", minimum=1.0)
    inlet_fit: Expr = quantity("1", "Fitted factor on the inlet's temperature; 1 conserves energy", minimum=0.1)
    outlet_fit: Expr = quantity(
        "1", "Fitted factor on the outlet's temperature; 1 conserves energy", minimum=0.1, maximum=1.0
    )


def capacity_rate(loop: CoolantLoop, pump_speed: Expr) -> Expr:
    """Mass flow times specific heat [W/K]."""
    return loop.coolant_density * loop.pump_displacement * pump_speed * loop.coolant_specific_heat


def _ineffectiveness(loop: CoolantLoop, pump_speed: Expr) -> Expr:
    """exp(-NTU): the share of the inlet's difference from the pack that is left at the outlet."""
    return ca.exp(-loop.exchanger_conductance / capacity_rate(loop, pump_speed))


def loop_conductance(loop: CoolantLoop, pump_speed: Expr) -> Expr:
    """Heat that the coolant gives up per kelvin by which the inlet is warmer than the pack [W/K]."""
    return capacity_rate(loop, pump_speed) * (1 - _ineffectiveness(loop, pump_speed))


def steady_inlet(loop: CoolantLoop, temperature: Expr, pump_speed: Expr, heat: Expr) -> Expr:
    """Temperature at the pack's inlet [K] once the coolant has settled."""
    return temperature + loop.inlet_fit * heat / loop_conductance(loop, pump_speed)


def outlet_temperature(loop: CoolantLoop, temperature: Expr, pump_speed: Expr, inlet: Expr) -> Expr:
    """[K]"""
    return temperature + loop.outlet_fit * _ineffectiveness(loop, pump_speed) * (inlet - temperature)


def exchanged_heat(loop: CoolantLoop, temperature: Expr, pump_speed: Expr, inlet: Expr) -> Expr:
    """Heat from the coolant into the pack [W]."""
    return capacity_rate(loop, pump_speed) * (inlet - outlet_temperature(loop, temperature, pump_speed, inlet))


def steady_heat(loop: CoolantLoop, pump_speed: Expr, heat: Expr) -> Expr:
    """`exchanged_heat` once the coolant has settled [W]; the pack's temperature cancels."""
    ineffectiveness = _ineffectiveness(loop, pump_speed)
    return loop.inlet_fit * heat * (1 - loop.outlet_fit * ineffectiveness) / (1 - ineffectiveness)


def pump_power(pump_speed: Expr) -> Expr:
    """[W]: the fit of Kula and McCauley (2026), which dips below zero under the pump's lowest speed."""
    w = pump_speed / 100
    return ca.fmax(0.0, -0.216 + (10.05 + 6.85 * w) * w**2)
