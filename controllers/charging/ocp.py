"""The charging problem for the direct solvers, on the PMP solver's grid.

Time, charge and cost are relative to the session, so the problem keeps its scale as the target comes near.
"""

from typing import Any

import casadi as ca

from evcosim.controllers.charging.model import INTERVALS, Charge, Controls, Session
from evcosim.controllers.solvers import Ocp, Plan
from evcosim.fmus.variables import Expr
from evcosim.plants.battery.heating import CAR_HEATING, Heating, heat_pump_limit
from evcosim.plants.battery.pack import CAR, Pack

_POWER_SCALES = Controls(charging=50e3, heater=5e3, heat_pump=1e3)
_MEANINGS = ("Chemical power into the cells", "Power of the heater for the pack", "Power of the heat pump")
_PACE_RANGE = (0.02, 200.0)


def time_unit(charge: Charge) -> Expr:
    """How long the session takes at a modest power [s]; the unknown `pace` is the duration in this unit."""
    session, pack = charge.session, charge.pack
    power = ca.fmin(_POWER_SCALES.charging, session.available_power - charge.base_load)
    return (session.soc_target - session.soc) * pack.capacity * pack.voltage_empty / power


def first_state(session: Session) -> dict[str, Expr]:
    return {"temperature": session.battery_temperature, "progress": 0.0}


def duration(charge: Charge, plan: Plan) -> Expr:
    """[s]"""
    return plan["pace"][0] * time_unit(charge)


def total_cost(charge: Charge, cost: Expr) -> Expr:
    """A plan's `cost` in SEK: time and energy, less the worth of the warmth gained."""
    return charge.stored_cost + cost * charge.typical_cost_rate * time_unit(charge)


def _controls(ocp: Ocp, charge: Charge, suffix: str, temperature: Expr, soc: Expr) -> Controls:
    """The controls at one end of an interval, within the limits that hold there."""
    heating = charge.heating
    # A limit that repeats another makes the multipliers ambiguous. With a cabin to heat, the constraints below hold
    # the heater; without one the bounds say it all. Whichever is not needed steps aside.
    demanded = charge.cabin_demand > 1
    most = Controls(None, (1 + 0.1 * demanded) * heating.heater_max, demanded * heating.heat_pump_max)
    u = Controls(
        *(
            ocp.control(name + suffix, 0, upper, scale=scale)
            for name, upper, scale in zip(Controls._fields, most, _POWER_SCALES, strict=True)
        )
    )
    limits = charge.limits(temperature, soc, u)
    ocp.stage.constrain(limits.acceptance, upper=0, scale=_POWER_SCALES.charging, name=f"acceptance{suffix}", unit="W")
    ocp.stage.constrain(limits.charger, upper=0, scale=_POWER_SCALES.charging, name=f"charger_limit{suffix}", unit="W")
    ocp.stage.constrain(
        limits.heater,
        upper=ca.if_else(demanded, 0, 1e3),
        scale=_POWER_SCALES.heater,
        name=f"heater_limit{suffix}",
        unit="W",
    )
    ocp.stage.constrain(
        limits.cabin,
        upper=ca.if_else(demanded, 0, 1e3),
        scale=_POWER_SCALES.heater,
        name=f"cabin_demand{suffix}",
        unit="W",
    )
    when = "at the stage's end" if suffix else "at the stage's start"
    ocp.describe({name + suffix: ("W", f"{text}, {when}") for name, text in zip(u._fields, _MEANINGS, strict=True)})
    ocp.expression(
        f"grid_power{suffix}", charge.grid_power(temperature, soc, u), "W", f"Power from the charger, {when}"
    )
    return u


def _guess(charge: Charge, temperature: Expr, soc: Expr) -> Controls:
    """Just inside the limits, heating a pack that is cold."""
    heat_pump = 0.5 * heat_pump_limit(charge.heating, temperature, charge.cabin_demand)
    room = charge.heating.heater_max - charge.cabin_heater(temperature, heat_pump)
    room = ca.fmin(room, 0.5 * (charge.session.available_power - charge.base_load))
    u = Controls(0.0, room * ca.if_else(temperature < charge.warm_temperature, 0.9, 0.1), heat_pump)
    return u._replace(charging=0.95 * charge.most_charging(temperature, soc, charge.load(temperature, u)))


def charging_ocp(horizon: int = INTERVALS, pack: Pack = CAR, heating: Heating = CAR_HEATING) -> Ocp:
    """Give it `first_state` and the `Session`, whose target lies above its start. Solve with `shift=0`."""
    ocp = Ocp("charging", horizon, cost_scale=1 / horizon)
    charge = Charge(ocp.parameters(pack), ocp.parameters(heating), ocp.parameters(Session()))
    session, unit = charge.session, time_unit(charge)
    span = session.soc_target - session.soc
    temperature = ocp.state("temperature", scale=10.0, offset=295.0)
    progress = ocp.state("progress", scale=1.0)
    pace = ocp.free("pace", *_PACE_RANGE, guess=1.05 * charge.rough_duration / unit, scale=1.0)
    step = pace * unit / horizon

    # Heun's method: an Euler step, then the mean of the rates at its two ends.
    x = ca.vertcat(temperature, session.soc + span * progress)
    point: Any = x
    guessed_point: Any = x
    change = ca.SX(2, 1)
    for suffix in ("", "_end"):
        u = _controls(ocp, charge, suffix, point[0], point[1])
        guess = _guess(charge, guessed_point[0], guessed_point[1])
        for control, value in zip(u, guess, strict=True):
            ocp.guess(control, value)
        rates = ca.vertcat(*charge.rates(point[0], point[1], u))
        ocp.stage.cost(
            pace / (2 * horizon) * charge.cost_rate(point[0], point[1], u) / charge.typical_cost_rate,
            name="time_and_energy",
        )
        change += step / 2 * rates
        point = x + step * rates
        guessed_point = x + step * ca.vertcat(*charge.rates(x[0], x[1], guess))
    ocp.advance(temperature, temperature + change[0])
    ocp.advance(progress, progress + change[1] / span)

    ocp.terminal.constrain(progress, lower=1, scale=1.0, name="charge_target")
    warmth = session.warmth_price * (temperature - session.battery_temperature)
    ocp.terminal.cost(-warmth / (charge.typical_cost_rate * unit), name="warmth")

    ocp.describe(
        {
            "temperature": ("K", "Temperature of the pack"),
            "progress": ("1", "Share of the missing charge that has been added"),
            "pace": ("1", "Duration of the session, over that at a modest power"),
        }
    )
    ocp.expression("stage_duration", step, "s", "Length of the stage")
    ocp.expression("state_of_charge", x[1], "1", "State of charge at the stage's start")
    return ocp
