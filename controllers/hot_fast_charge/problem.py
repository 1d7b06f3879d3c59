"""Problem (6) of Hu et al.: the way to a charger and the charge itself, with one cooling capacity for pack and cabin.

Stages of a known length (driving, then waiting) come first. The charging stages share one length, which is free.
"""

import casadi as ca

from evcosim.controllers.solvers.ocp import Ocp, Soft
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Assumed, Expr
from evcosim.plants.battery import pack as battery
from evcosim.plants.battery import prediction
from evcosim.plants.battery.heating import Heating
from evcosim.plants.cabin import lumped
from evcosim.plants.chiller import Chiller, chiller_power
from evcosim.plants.common import TEMPERATURE_RANGE
from evcosim.plants.vehicles import VehicleName, vehicle_named

CHARGING_STAGES = 30
"""N_2, for a whole charge."""

_SHORTEST_STEP, _LONGEST_STEP = 0.1, 1500.0
_PACK_RECOVERY, _CABIN_RECOVERY, _CABIN_MOST = 0.25, 0.3, 0.8  # shares of the cooling capacity
_TOO_COLD = Soft(quadratic=2e7)  # a hot-weather controller cannot heat, so this bound must be able to give way

_NAMES = {
    "soc": ("1", "State of charge"),
    "battery_temperature": ("K", "Temperature of the pack"),
    "cabin_temperature": ("K", "Temperature of the cabin"),
    "charging_step": ("s", "Length of each charging stage"),
    "battery_cooling": ("W", "Heat to remove from the pack"),
    "cabin_cooling": ("W", "Heat to remove from the cabin"),
    "charger_power": ("W", "Power from the charger"),
    "ambient_temperature": ("K", "Temperature of the outside air"),
    "sun": ("W", "Sunshine absorbed in the cabin"),
    "available_cooling": ("W", "Cooling capacity"),
    "available_power": ("W", "Most power of the charger"),
    "fixed_step": ("s", "Length of a driving or waiting stage; 0 while charging"),
    "charging": ("1", "1 in a charging stage"),
    "drive_power": ("W", "Mean power of the drive unit in the stage"),
    "occupants": ("1", "Number of occupants in the stage"),
    "step_guess": ("s", "First guess at the length of a charging stage"),
    "battery_now": ("K", "Temperature of the pack at the start"),
    "cabin_now": ("K", "Temperature of the cabin at the start"),
    "time_ahead": ("s", "Rough time from now to the stage"),
    "cabin_strict": ("1", "1 where the cabin's upper limit is strict"),
    "cabin_weight": ("1", "Weight of a hot cabin in the stage"),
    "soc_goal": ("1", "State of charge to reach; -1 without a charge"),
    "elapsed": ("s", "Time since the charge began"),
    "charging_stages": ("1", "Number of charging stages"),
}


def fast_charge_problem(horizon: int = 70, parameter_set: VehicleName = "van") -> Ocp:
    """`schedule.Schedule.values` computes what it is given for each stage."""
    ocp = Ocp("fast_charge", horizon, cost_scale=1e5)
    vehicle = vehicle_named(parameter_set)
    pack = ocp.parameters(prediction.predicted_pack(vehicle), "battery_")
    cabin = ocp.parameters(vehicle.part(lumped.Cabin), "cabin_")
    chiller = ocp.parameters(vehicle.part(Chiller), "chiller_")
    auxiliaries = ocp.parameters(vehicle.part(Heating)).auxiliary_power
    ambient, sun, capacity = map(ocp.given, ("ambient_temperature", "sun", "available_cooling"))
    fixed_step, charging, drive_power, occupants = map(
        ocp.given_per_stage, ("fixed_step", "charging", "drive_power", "occupants")
    )

    soc = ocp.state("soc", scale=0.1, offset=0.4)
    pack_temperature = ocp.state("battery_temperature", scale=2.0, offset=ZERO_CELSIUS + 35)
    cabin_temperature = ocp.state("cabin_temperature", scale=2.0, offset=ZERO_CELSIUS + 25)
    charging_step = ocp.free("charging_step", _SHORTEST_STEP, _LONGEST_STEP, guess=ocp.given("step_guess"), scale=20.0)
    pack_cooling = ocp.control("battery_cooling", 0.0, chiller.branch_share * capacity, scale=1e3)
    cabin_cooling = ocp.control("cabin_cooling", 0.0, chiller.branch_share * capacity, scale=1e3)
    charger_power = ocp.control("charger_power", 0.0, charging * ocp.given("available_power"), scale=2e4)
    ocp.stage.constrain(pack_cooling + cabin_cooling, upper=capacity, scale=1e3, name="cooling_capacity", unit="W")

    cooling_power = chiller_power(chiller, pack_cooling, cabin_cooling)
    power = drive_power + auxiliaries + cooling_power - charger_power
    local = prediction.local(pack, pack_temperature, soc)
    current = battery.current_at_terminal_power(local, pack_temperature, soc, power)
    if isinstance(pack, prediction.LimitedPack):  # the paper's pack takes whatever the charger gives
        taken = -current * battery.open_circuit_voltage(pack, soc)
        excess = charging * (taken - prediction.charge_acceptance(pack, pack_temperature, soc)) - (1 - charging) * 2e4
        ocp.stage.constrain(excess, upper=0.0, scale=2e4, name="acceptance", unit="W")
    pack_rate = prediction.temperature_rate(pack, pack_temperature, soc, current, -pack_cooling, ambient)
    cabin_rate = lumped.temperature_rate(cabin, cabin_temperature, -cabin_cooling, ambient, sun, occupants)
    step = fixed_step + charging * charging_step
    ocp.advance(soc, soc + step * battery.soc_rate(pack, current))
    ocp.advance(pack_temperature, pack_temperature + step * pack_rate)
    ocp.advance(cabin_temperature, cabin_temperature + step * cabin_rate)

    weight = ocp.parameter("cooling_weight", "1", "Weight of cooling squared, in W2 s", Assumed(1e-3), minimum=1e-9)
    ocp.stage.cost(weight * (pack_cooling**2 + cabin_cooling**2) / chiller.cop * step, name="cooling")
    pack_weight = ocp.parameter("battery_weight", "1", "beta_1: weight of a hot pack, in K2", 1e11, minimum=1.0)
    # What starts too hot gets a bound that closes in at a rate that the cooling can follow. Against a fixed bound it
    # would pay to stretch the charging step until the first node is already cool. The cabin's bound even recedes if
    # holding it would leave the pack too little ever to charge.
    pack_now, cabin_now, ahead = ocp.given("battery_now"), ocp.given("cabin_now"), ocp.given_per_stage("time_ahead")
    spare = _CABIN_MOST * capacity - lumped.heat_load(cabin, cabin_now, ambient, sun, occupants)
    pack_closing = pack_now - _PACK_RECOVERY * capacity * ahead / pack.heat_capacity
    cabin_closing = cabin_now - ca.fmin(_CABIN_RECOVERY * capacity, spare) * ahead / cabin.heat_capacity
    cabin_closing *= ocp.given_per_stage("cabin_strict")
    _keep_within(ocp, "battery", pack_temperature, (15, 35), pack_closing, pack_weight)
    _keep_within(ocp, "cabin", cabin_temperature, (23, 25), cabin_closing, ocp.given_per_stage("cabin_weight"))
    ocp.terminal.constrain(soc, lower=ocp.given("soc_goal"), scale=0.1, name="charge_target")
    _price_overrun(ocp, ocp.given("elapsed") + ocp.given("charging_stages") * charging_step)

    load = lumped.heat_load(cabin, cabin_temperature, ambient, sun, occupants)
    ocp.guess(cabin_cooling, ca.fmin(load, 0.45 * capacity))
    ocp.guess(pack_cooling, (0.1 + 0.4 * charging) * capacity)
    ocp.guess(charger_power, charging * 45e3)

    ocp.describe(_NAMES)
    ocp.expression("stage_duration", step, "s", "Length of the stage")
    ocp.expression("current", current, "A", "Current of the pack; negative charges")
    ocp.expression("chiller_power", cooling_power, "W", "Electrical power of the chiller")
    return ocp


def _keep_within(
    ocp: Ocp, name: str, temperature: Expr, band_c: tuple[float, float], closing: Expr, weight: Expr
) -> None:
    lowest, highest = (
        ocp.parameter(
            f"{name}_{end}", "K", f"{word} temperature of the {name}", ZERO_CELSIUS + value, **TEMPERATURE_RANGE
        )
        for end, word, value in (("min", "Lowest", band_c[0]), ("max", "Highest", band_c[1]))
    )
    ocp.stage.constrain(
        temperature, upper=ca.fmax(highest, closing), scale=2.0, soft=Soft(quadratic=2 * weight), name=f"{name}_max"
    )
    ocp.stage.constrain(temperature, lower=lowest, scale=2.0, soft=_TOO_COLD, name=f"{name}_min")


def _price_overrun(ocp: Ocp, duration: Expr) -> None:
    """The paper's alpha (duration^2) / N_2, less its value at the budget, and nothing within the budget.

    `duration` includes the time that has passed: priced on what remains, the charge slows down as it nears its end.
    """
    budget = ocp.parameter("budget", "s", "Time that the charge may take", 1800.0, minimum=1.0)
    alpha = ocp.parameter("time_weight", "1", "alpha: weight of time over the budget", Assumed(1e3), minimum=1.0)
    price = 2 * alpha / CHARGING_STAGES
    ocp.terminal.constrain(
        duration,
        upper=budget,
        scale=100.0,
        soft=Soft(linear=price * budget, quadratic=price),
        name="time_budget",
        unit="s",
    )
