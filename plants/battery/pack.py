"""A battery pack: an open-circuit voltage behind a resistance, with one temperature.

Current and power are positive in discharge. Terminal power is chemical power less the Joule heat.
The equations are (4) to (8) of Montalto, Murgovski and Fredriksson (2024).
"""

from dataclasses import dataclass

import casadi as ca

from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr, quantity
from evcosim.plants.vehicles import vehicle_named

_CREEP_SPEED = 0.1  # m/s; below it the airflow term is rounded off, so that it has derivatives at rest


@dataclass(frozen=True, kw_only=True)
class Pack:
    capacity: Expr = quantity("A.s", "Charge of the full pack", minimum=1.0)
    heat_capacity: Expr = quantity("J/K", "Heat capacity of the pack", minimum=1e-3)
    voltage_empty: Expr = quantity("V", "Open-circuit voltage of the empty pack", minimum=0.5)
    voltage_linear: Expr = quantity("V", "Open-circuit voltage: coefficient of the state of charge")
    voltage_quadratic: Expr = quantity("V", "Open-circuit voltage: coefficient of the state of charge squared")
    warm_resistance: Expr = quantity("Ohm", "Resistance that a warm pack tends to", minimum=1e-6)
    cold_resistance: Expr = quantity("Ohm", "Added resistance at 0 degC", minimum=0.0)
    resistance_decay: Expr = quantity("K", "Warming that divides the added resistance by e", minimum=1.0)
    still_conductance: Expr = quantity("W/K", "Conductance to ambient at rest", minimum=0.0)
    airflow_conductance: Expr = quantity("W/K", "Added conductance to ambient at 1 m/s", minimum=0.0)
    airflow_exponent: Expr = quantity("1", "Exponent of speed in the added conductance", minimum=0.0, maximum=2.0)
    acceptance_peak: Expr = quantity("W", "Charge acceptance before derating", minimum=0.0)
    acceptance_cold: Expr = quantity("K", "Temperature at which cold halves the acceptance", minimum=0.0)
    acceptance_cold_width: Expr = quantity("K", "Width of the acceptance's cold derating", minimum=0.5)
    acceptance_hot: Expr = quantity("K", "Temperature at which heat halves the acceptance", minimum=0.0)
    acceptance_hot_width: Expr = quantity("K", "Width of the acceptance's hot derating", minimum=0.5)
    taper_soc: Expr = quantity("1", "State of charge halfway down the acceptance's taper")
    taper_width: Expr = quantity("1", "Width of the acceptance's taper", minimum=0.01)
    taper_floor: Expr = quantity("1", "Share of the acceptance that never tapers", minimum=0.0, maximum=1.0)
    discharge_peak: Expr = quantity("W", "Discharge limit before derating", minimum=0.0)
    discharge_cold: Expr = quantity("K", "Temperature at which cold halves the discharge limit", minimum=0.0)
    discharge_cold_width: Expr = quantity("K", "Width of the discharge limit's cold derating", minimum=0.5)
    discharge_sag: Expr = quantity("1", "Share of the discharge limit lost when empty", minimum=0.0, maximum=1.0)
    discharge_sag_width: Expr = quantity("1", "State of charge that divides that loss by e", minimum=0.01)


CAR = vehicle_named("car").part(Pack)


def celsius(temperature: Expr) -> Expr:
    return temperature - ZERO_CELSIUS


def logistic(x: Expr) -> Expr:
    """1 / (1 + exp(-x)), in a form that cannot overflow."""
    return 1 / (1 + ca.exp(ca.fmin(-x, 100)))


def open_circuit_voltage(pack: Pack, soc: Expr) -> Expr:
    """[V]"""
    return pack.voltage_empty + (pack.voltage_linear + pack.voltage_quadratic * soc) * soc


def internal_resistance(pack: Pack, temperature: Expr) -> Expr:
    """[ohm]; it rises exponentially as the cells cool."""
    return pack.warm_resistance + pack.cold_resistance * ca.exp(-celsius(temperature) / pack.resistance_decay)


def current_at_terminal_power(pack: Pack, temperature: Expr, soc: Expr, power: Expr) -> Expr:
    """[A], for a power below voltage^2 / (4 resistance), which is the most that the circuit can give."""
    voltage = open_circuit_voltage(pack, soc)
    return 2 * power / (voltage + ca.sqrt(voltage**2 - 4 * internal_resistance(pack, temperature) * power))


def current_at_chemical_power(pack: Pack, soc: Expr, power: Expr) -> Expr:
    """[A]"""
    return power / open_circuit_voltage(pack, soc)


def joule_heat(pack: Pack, temperature: Expr, current: Expr) -> Expr:
    """[W]"""
    return internal_resistance(pack, temperature) * current**2


def terminal_power(pack: Pack, temperature: Expr, soc: Expr, current: Expr) -> Expr:
    """[W]"""
    return open_circuit_voltage(pack, soc) * current - joule_heat(pack, temperature, current)


def stored_energy(pack: Pack, soc: Expr) -> Expr:
    """Chemical energy above empty [J]."""
    return (
        pack.capacity * soc * (pack.voltage_empty + soc * (pack.voltage_linear / 2 + soc * pack.voltage_quadratic / 3))
    )


def peak_acceptance(pack: Pack, temperature: Expr) -> Expr:
    """The charge acceptance before its taper [W]."""
    cold = logistic((temperature - pack.acceptance_cold) / pack.acceptance_cold_width)
    hot = logistic((pack.acceptance_hot - temperature) / pack.acceptance_hot_width)
    return pack.acceptance_peak * cold * hot


def charge_acceptance(pack: Pack, temperature: Expr, soc: Expr) -> Expr:
    """The most chemical power that the pack takes [W], as a positive number."""
    taper = pack.taper_floor + (1 - pack.taper_floor) * logistic((pack.taper_soc - soc) / pack.taper_width)
    return peak_acceptance(pack, temperature) * taper


def discharge_limit(pack: Pack, temperature: Expr, soc: Expr) -> Expr:
    """The most chemical power that the pack gives [W]."""
    cold = logistic((temperature - pack.discharge_cold) / pack.discharge_cold_width)
    return pack.discharge_peak * cold * (1 - pack.discharge_sag * ca.exp(-soc / pack.discharge_sag_width))


def ambient_conductance(pack: Pack, speed: Expr = 0.0) -> Expr:
    """[W/K], at the vehicle's speed [m/s]."""
    airflow = speed**2 * (speed**2 + _CREEP_SPEED**2) ** (pack.airflow_exponent / 2 - 1)
    return pack.still_conductance + pack.airflow_conductance * airflow


def ambient_loss(pack: Pack, temperature: Expr, ambient: Expr, speed: Expr = 0.0) -> Expr:
    """Heat that leaves for the surroundings [W]."""
    return ambient_conductance(pack, speed) * (temperature - ambient)


def temperature_rate(
    pack: Pack, temperature: Expr, current: Expr, heat: Expr, ambient: Expr, speed: Expr = 0.0
) -> Expr:
    """[K/s], where `heat` [W] is what heating and cooling put into the pack."""
    gained = joule_heat(pack, temperature, current) + heat - ambient_loss(pack, temperature, ambient, speed)
    return gained / pack.heat_capacity


def soc_rate(pack: Pack, current: Expr) -> Expr:
    """[1/s]"""
    return -current / pack.capacity
