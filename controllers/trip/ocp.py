"""The whole trip as one optimal control problem (Montalto et al. 2024, (17); Hanson and Zhao 2022, (3.17)).

Every stage has the same equations, and its numbers make it a piece of road, half a detour, or a step of
a charging session. The stage that leads to a station chooses how long to charge, and a state carries that choice
through the session. With `open_choice` it also chooses whether to visit.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import casadi as ca

from evcosim.controllers.solvers.ocp import Ocp, Soft
from evcosim.controllers.trip.trip import HOUR, KWH, PlannerParameters, Terms
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr
from evcosim.plants.battery import heating as thermal
from evcosim.plants.battery import pack as cells
from evcosim.plants.battery import prediction
from evcosim.plants.battery.ageing import ageing_rate

SESSION_STEPS = 16
TOLERANCE = 1e-4

# Prices of breaking a limit during one stage, in `money_unit`s. Each is well above what keeping it could cost.
SOC_PENALTY = 3000.0
_TEMPERATURE_PENALTY = 2.0  # per kelvin
_POWER_PENALTY = 5e-3  # per watt

_SMOOTHING_WIDTH = 2000.0  # W; rounds the corner between the charger's limit and the pack's
_SLOWING_COST_FACTOR = 1.25  # on time lost by slowing down, so that a plan leaves the pace only for a clear gain

_NAMES = {
    "soc": ("1", "State of charge"),
    "temperature": ("K", "Temperature of the pack"),
    "duration": ("s", "Length of the charging session that is under way"),
    "heater": ("W", "Power of the heater for the pack"),
    "heat_pump": ("W", "Power of the heat pump"),
    "ac": ("W", "Power of the air conditioner for the pack"),
    "easing": ("1", "Share by which it stays under the charging limit or, on the road, the stage's highest speed"),
    "duration_choice": ("s", "Length of the session, chosen in the stage that leads to it"),
    "ambient": ("K", "Temperature of the outside air"),
    "cabin_demand": ("W", "Heat that the cabin asks for"),
    "speed": ("m/s", "Mean speed in the stage"),
    "drive_power": ("W", "Mean power of the drive unit in the stage"),
    "plugged": ("1", "1 in a stage of a charging session"),
    "charger_power": ("W", "Most power of that session's charger"),
}


@dataclass(frozen=True)
class Stage:
    """The numbers of one stage. At the usual pace it lasts seconds + detour x visit + slice x duration."""

    seconds: Any
    detour: Any
    slice: Any
    speed: Any
    drive_power: Any
    drive_loss: Any
    fast_share: Any
    """Of its time, what is driven at its highest speed."""
    spared_power: Any
    spared_loss: Any
    """What those two would fall by, for the same distance, without all that grows with that speed's square."""
    plugged: Any
    charger_power: Any
    price: Any
    """[SEK/kWh]"""
    carries: Any
    """One while the choices made on the way to a station still hold."""
    easing_max: Any
    duration_max: Any
    soc_floor: Any
    """Like the next two, it holds at the stage's start."""
    soc_ceiling: Any
    floor_price: Any
    """Of leaving that range, in `money_unit`s."""


STAGE_NAMES = tuple(field.name for field in fields(Stage))


class Controls(NamedTuple):
    heater: Expr
    heat_pump: Expr
    ac: Expr
    easing: Expr
    """The share by which it stays under the charging limit or, on the road, under the stage's highest speed."""


CONTROLS = (*Controls._fields, "duration_choice")


@dataclass(frozen=True)
class Car:
    """What the equations need beside a stage's numbers."""

    known: PlannerParameters
    ambient: Expr
    cabin_demand: Expr
    slowing_price: Expr
    """Of time lost by slowing down [SEK/h]."""


CONDITIONS = tuple(field.name for field in fields(Car))[1:]


@dataclass(frozen=True)
class Flows:
    soc_rate: Expr
    temperature_rate: Expr
    grid_power: Expr
    cabin_heater: Expr
    discharge_margin: Expr
    ageing_rate: Expr


def base_load(car: Car) -> Expr:
    """The auxiliaries, and the cabin on the heater alone [W]."""
    return car.known.heating.auxiliary_power + car.cabin_demand / car.known.heating.cabin_heater_efficiency


def slowed(stage: Stage, easing: Expr) -> Stage:
    share = 1 - (1 - stage.plugged) * easing
    stretch, spared = 1 + stage.fast_share * (1 / share - 1), 1 - share**2
    return replace(
        stage,
        seconds=stage.seconds * stretch,
        drive_power=(stage.drive_power - spared * stage.spared_power) / stretch,
        drive_loss=(stage.drive_loss - spared * stage.spared_loss) / stretch,
    )


def flows(car: Car, stage: Stage, soc: Expr, temperature: Expr, u: Controls) -> Flows:
    """The balances of power and heat at one instant, in a stage that is `slowed` already."""
    pack, heating = prediction.local(car.known.pack, temperature, soc), car.known.heating
    cabin_heater = thermal.cabin_heater_power(heating, temperature, u.heat_pump, car.cabin_demand)
    load = stage.drive_power + u.heater + cabin_heater + u.heat_pump + u.ac + heating.auxiliary_power
    voltage = cells.open_circuit_voltage(pack, soc)
    # Beyond this power the current has no real value. The discharge limit is far below it.
    strongest = 0.24 * voltage**2 / cells.internal_resistance(pack, temperature)
    unlimited = cells.current_at_terminal_power(pack, temperature, soc, ca.fmin(load - stage.charger_power, strongest))
    chemical = _smooth_max(voltage * unlimited, -prediction.charge_acceptance(car.known.pack, temperature, soc))
    chemical *= 1 - stage.plugged * u.easing
    current = chemical / voltage
    heat = thermal.heat_into_pack(heating, temperature, u.heater, u.heat_pump, u.ac)
    heat += heating.drive_heat_share * stage.drive_loss
    throughput = _smooth_max(chemical, -chemical) / voltage
    return Flows(
        cells.soc_rate(pack, current),
        prediction.temperature_rate(car.known.pack, temperature, soc, current, heat, car.ambient, stage.speed),
        stage.plugged * (load - cells.terminal_power(pack, temperature, soc, current)),
        cabin_heater,
        prediction.discharge_limit(car.known.pack, temperature, soc) - chemical,
        ageing_rate(car.known.ageing, pack, temperature, soc, throughput, stage.plugged * current**2),
    )


def _smooth_max(a: Expr, b: Expr) -> Expr:
    """Never below either."""
    return (a + b + ca.sqrt((a - b) ** 2 + _SMOOTHING_WIDTH**2)) / 2


def midpoint(car: Car, stage: Stage, soc: Expr, temperature: Expr, u: Controls, time: Expr) -> tuple[Expr, Expr, Flows]:
    """The state of charge and temperature after `time`, and the flows halfway, by the midpoint rule."""
    first = flows(car, stage, soc, temperature, u)
    halfway = flows(car, stage, soc + time / 2 * first.soc_rate, temperature + time / 2 * first.temperature_rate, u)
    return soc + time * halfway.soc_rate, temperature + time * halfway.temperature_rate, halfway


def money_unit(terms: Terms) -> Expr:
    """What a kilowatt-hour and a minute cost together [SEK]. Costs in this unit are of one size at any prices."""
    return terms.pack_price + terms.time_price / 60


def trip_ocp(horizon: int, *, open_choice: bool = False, kind: type[cells.Pack] = cells.Pack) -> Ocp:
    ocp = Ocp("trip", horizon, cost_scale=0.1)
    known = PlannerParameters(
        **{name: ocp.parameters(each) for name, each in vars(PlannerParameters.shaped_for(kind)).items()}
    )
    terms, heating, car = known.terms, known.heating, Car(known, *map(ocp.given, CONDITIONS))
    stage = Stage(*map(ocp.given_per_stage, STAGE_NAMES))
    soc = ocp.state("soc", scale=0.1)
    temperature = ocp.state("temperature", scale=10.0, offset=ZERO_CELSIUS)
    held_duration = ocp.state("duration", scale=1000.0)
    u = Controls(
        ocp.control("heater", 0.0, heating.heater_max, scale=5e3),
        ocp.control("heat_pump", 0.0, ca.if_else(car.cabin_demand > 0, heating.heat_pump_max, 0), scale=1e3),
        ocp.control("ac", 0.0, heating.ac_max, scale=3e3),
        ocp.control("easing", 0.0, stage.easing_max, scale=1.0),
    )
    duration_choice = ocp.control("duration_choice", 0.0, stage.duration_max, scale=1000.0)
    for name in CONTROLS:
        ocp.guess(ocp.symbols[name], ocp.given_per_stage(f"{name}_guess"))
    driven, visit, spare = slowed(stage, u.easing), 1.0, 0.0
    if open_choice:
        held_visit, visit = _visit(ocp, stage, duration_choice)
        spare = ocp.given_per_stage("spare") * held_visit
        # A part visit gets that part of the power, as in (11c) and (11e), which drives a relaxed visit to 0 or 1.
        u = u._replace(easing=1 - (1 - u.easing) * held_visit)

    stopped = stage.detour * visit + stage.slice * held_duration
    time = driven.seconds + stopped
    next_soc, next_temperature, halfway = midpoint(car, driven, soc, temperature, u, time)
    ocp.advance(soc, next_soc)
    ocp.advance(temperature, next_temperature)
    ocp.advance(held_duration, stage.carries * held_duration + duration_choice)

    # The small margin keeps this from being 0 <= 0 where the cabin needs no heat.
    ocp.stage.constrain(halfway.cabin_heater, lower=-1.0, scale=1e3, name="cabin_demand", unit="W")
    ocp.stage.constrain(
        u.heater + halfway.cabin_heater, upper=heating.heater_max, scale=5e3, name="heater_limit", unit="W"
    )
    ocp.stage.constrain(
        halfway.discharge_margin, lower=0.0, scale=2e4, soft=Soft(_POWER_PENALTY), name="discharge_limit", unit="W"
    )
    ocp.stage.constrain(
        soc - spare, stage.soc_floor, stage.soc_ceiling, scale=0.1, soft=Soft(stage.floor_price), name="soc_limits"
    )
    ocp.stage.constrain(
        temperature, upper=terms.temperature_max, scale=10.0, soft=Soft(_TEMPERATURE_PENALTY), name="temperature_limit"
    )

    money = stopped * (terms.time_price / HOUR + stage.price / KWH * halfway.grid_power)
    money += (driven.seconds - stage.seconds) * _SLOWING_COST_FACTOR * car.slowing_price / HOUR
    money += terms.pack_cost * time * halfway.ageing_rate
    ocp.stage.cost(money / money_unit(terms), name="time_energy_and_ageing")
    ocp.terminal.cost(
        -terms.pack_price / KWH * cells.stored_energy(known.pack, soc) / money_unit(terms), name="energy_left"
    )

    ocp.describe(_NAMES)
    ocp.expression("stage_duration", time, "s", "Length of the stage")
    ocp.expression("grid_power", halfway.grid_power, "W", "Power from the charger, halfway through the stage")
    return ocp


def _visit(ocp: Ocp, stage: Stage, duration_choice: Expr) -> tuple[Expr, Expr]:
    """How much of a visit is under way at the stage's start, and during it."""
    held = ocp.state("visit", scale=1.0)
    choice = ocp.control("visit_choice", 0.0, stage.duration_max > 0, scale=1.0)
    ocp.guess(choice, ocp.given_per_stage("visit_choice_guess"))
    visit = stage.carries * held + choice
    ocp.advance(held, visit)
    ocp.stage.constrain(duration_choice - stage.duration_max * choice, upper=1e-2, scale=1000.0)
    ocp.stage.cost(ocp.given("fraction_price") * choice * (1 - choice))  # (28) and (29), without their slack
    return held, visit
