"""The equations that the planner's C calls. Each takes the model first; a stage is a row of `COLUMNS`."""

from functools import cache

import casadi as ca

from evcosim.controllers.trip.ocp import (
    CONDITIONS,
    CONTROLS,
    STAGE_NAMES,
    Car,
    Controls,
    Stage,
    base_load,
    midpoint,
    money_unit,
    slowed,
)
from evcosim.controllers.trip.trip import HOUR, KWH, PlannerParameters, soc_holding
from evcosim.fmus.variables import Expr
from evcosim.plants import longitudinal
from evcosim.plants.battery import heating as thermal
from evcosim.plants.battery import pack as cells
from evcosim.plants.battery import prediction
from evcosim.plants.battery.ageing import ageing_rate
from evcosim.plants.common import clip

COLUMNS = (
    *STAGE_NAMES,
    *CONTROLS,
    *("top_speed", "charger", "spare"),  # the last two on the way to a stop: its number, and its fallback's charge
    *("position", "time", "soc", "temperature"),  # at the stage's start
    *("length", "grid_power", "discharge_margin", "ageing"),  # its time [s], two flows halfway, and life used
)

_COOLING_BAND = 3.0  # K below the limit, over which the rules bring in heat pump and A/C
_HEATING_BAND = 2.0  # K
_LOWEST = (-0.2, 220.0)  # a simulation may run empty, or backwards into the cold; it stops at these
_USUAL_CHARGER = 100.0  # kW


def _driving(car: Car, speed: Expr, acceleration: Expr, sine: Expr) -> list[Expr]:
    """The drive unit's power and its loss."""
    body, grade = car.known.vehicle, sine / ca.sqrt(1 - sine**2)
    torque = longitudinal.wheel_torque(body, speed, acceleration, grade, car.known.terms.headwind)
    torque = ca.fmax(torque, longitudinal.min_torque(body, speed))
    return [longitudinal.electrical_power(body, speed, torque), longitudinal.drive_loss(body, speed, torque)]


def _derived(car: Car, speed: Expr) -> list[Expr]:
    """The money unit, the base load, the inertia, and the price of time at which this speed is the cheapest."""
    terms = car.known.terms
    power = _driving(car, speed, 0.0, 0.0)[0]
    saved = speed * ca.jacobian(power, speed) - power - base_load(car)  # [W], for each second more on the way
    worth = saved / 1e3 * (terms.pack_price + terms.time_price / _USUAL_CHARGER)
    return [money_unit(terms), base_load(car), longitudinal.inertia(car.known.vehicle), worth]


def _rules(car: Car, row: dict[str, Expr], command: Expr) -> list[Expr]:
    """Heater, heat pump and A/C. They use these shares of what they can give, and cool a hot pack.

    A negative share runs the heat pump where it beats the heater.
    """
    heater_share, pump_share, heater_cutoff = ca.vertsplit(command)
    heating, temperature = car.known.heating, row["temperature"]
    gain = heating.heat_pump_efficiency * thermal.heat_pump_cop(heating, temperature) / heating.cabin_heater_efficiency
    pump_share = ca.if_else(pump_share < 0, clip(4 * (gain - 1), 0, 1), pump_share)
    too_hot = clip((temperature - car.known.terms.temperature_max) / _COOLING_BAND + 1, 0, 1)
    wanted = heating.heat_pump_max * ca.fmax(pump_share, ca.fmin(3 * too_hot, 1))
    heat_pump = ca.fmin(wanted, thermal.heat_pump_limit(heating, temperature, car.cabin_demand))
    free = heating.heater_max - thermal.cabin_heater_power(heating, temperature, heat_pump, car.cabin_demand)
    # A weak charger must still charge.
    free = ca.if_else(row["plugged"], ca.fmin(free, (row["charger_power"] - base_load(car)) / 2), free)
    heater = ca.fmax(free, 0) * heater_share * clip((heater_cutoff - temperature) / _HEATING_BAND, 0, 1)
    return [heater, heat_pump, too_hot * heating.ac_max]


def _step(car: Car, row: dict[str, Expr], duration: Expr, share: Expr) -> list[Expr]:
    """Both states after this share of a stage, and the last four columns; `duration` is the session's."""
    stage = slowed(Stage(*(row[name] for name in STAGE_NAMES)), row["easing"])
    time = share * (stage.seconds + stage.detour + stage.slice * duration)
    u = Controls(*(row[name] for name in Controls._fields))
    *states, halfway = midpoint(car, stage, row["soc"], row["temperature"], u, time)
    shown = [time, halfway.grid_power, halfway.discharge_margin, time * halfway.ageing_rate]
    return [*map(ca.fmax, states, _LOWEST), *shown]


def _charging_price(car: Car, soc: Expr, temperature: Expr, rated: Expr, price: Expr) -> list[Expr]:
    """Roughly what one more joule in the pack costs [SEK]."""
    pack, terms, hotel = car.known.pack, car.known.terms, 0.7 * base_load(car)
    power = ca.fmax(ca.fmin(0.96 * (rated - hotel), prediction.charge_acceptance(pack, temperature, soc)), 100.0)
    current = cells.current_at_chemical_power(pack, soc, power)
    grid = power + hotel + cells.joule_heat(prediction.local(pack, temperature, soc), temperature, current)
    wear = terms.pack_cost * ageing_rate(car.known.ageing, pack, temperature, soc, current, current**2)
    return [(price / KWH * grid + terms.time_price / HOUR + wear) / power]


def model_names(kind: type[cells.Pack]) -> tuple[str, ...]:
    return (*PlannerParameters.shaped_for(kind).values, *CONDITIONS)


@cache
def laws(kind: type[cells.Pack]) -> dict[str, ca.Function]:
    """By the name that c/planner.c.j2 gives each a wrapper under."""
    known = model_names(kind)
    model, columns, x = (ca.SX.sym("v", size) for size in (len(known), len(COLUMNS), 4))
    values, row = (dict(zip(names, ca.vertsplit(v), strict=True)) for names, v in ((known, model), (COLUMNS, columns)))
    car = Car(PlannerParameters.shaped_for(kind).updated(values), *(values[name] for name in CONDITIONS))
    a, b, c, d = ca.vertsplit(x)
    equations = {
        "driving": ([x[:3]], _driving(car, a, b, c)),
        "derived": ([a], _derived(car, a)),
        "rules": ([columns, x[:3]], _rules(car, row, x[:3])),
        "step": ([columns, x[:2]], _step(car, row, a, b)),
        "charging_price": ([x], _charging_price(car, a, b, c, d)),
        "energy": ([a], [cells.stored_energy(car.known.pack, a)]),
        "soc": ([a], [soc_holding(car.known.pack, a)]),
    }
    return {
        name: ca.Function(f"{name}_equations", [model, *given], [ca.densify(ca.vertcat(*results))], {"cse": True})
        for name, (given, results) in equations.items()
    }
