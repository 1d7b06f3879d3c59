"""Speed over distance as an optimal control problem (Patel and Kaimal 2026, section 5.1).

The state is the speed squared, and the control is its value at the end of the stage. Acceleration is then constant
within a stage, torque is linear in both, and the wheels' work is exact: the thesis' Euler step in speed makes kinetic
energy from nothing, which an optimiser that prices battery power exploits by chattering.
"""

from typing import Literal, get_args

import casadi as ca

from evcosim.controllers.solvers.ocp import Ocp, Soft
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Assumed, Expr, declare
from evcosim.plants import longitudinal
from evcosim.plants.battery import pack
from evcosim.plants.battery.circuit import reduced_pack
from evcosim.plants.longitudinal import CAR, Vehicle
from evcosim.plants.vehicles import VehicleName

Objective = Literal["battery", "loss"]
"""The energy that is priced: what leaves the cells, or the drive unit's loss alone, as (5.8) prints it."""

NOMINAL_SPEED = 25.0
"""v_nom of (5.8) [m/s]."""
MIN_SPEED = 1.0
"""No plan is slower [m/s], because time per distance has no bound at rest. The tracker does the stopping."""

TIME_WEIGHT = declare("time_weight", "1", "Weight of time; that of energy is one less this", 0.5, 0.01, 0.99)
OVERSPEED = declare("overspeed_tolerance", "1", "Share by which the speed may exceed the limit", 0.05, 0.0, 1.0)

_SQUARED_SCALE = 100.0  # m2/s2
# Per m2/s2 outside the band, in metres of nominal driving. The linear terms exceed what a violation could gain.
_OVERSPEED_PENALTY = Soft(linear=100.0, quadratic=1.0)
_UNDERSPEED_PENALTY = Soft(linear=5.0, quadratic=0.05)

_NAMES = {
    "speed_squared": ("m2/s2", "Square of the speed at the stage's start"),
    "next_speed_squared": ("m2/s2", "Square of the speed at the stage's end"),
    "length": ("m", "Length of the stage"),
    "grade": ("1", "Grade of the stage, rise over run"),
    "limit": ("m/s", "Speed limit at the stage's end"),
    "usual": ("m/s", "Speed from which the lowest speed at the stage's end is measured"),
}


def pack_loss_of(vehicle: VehicleName) -> float:
    """The pack's loss per power squared [1/W], when it is warm and rather full."""
    cells = reduced_pack(vehicle)
    return float(pack.internal_resistance(cells, ZERO_CELSIUS + 25) / pack.open_circuit_voltage(cells, 0.6) ** 2)


_PACK_LOSS = pack_loss_of("car")


def priced_power(car: Vehicle, objective: Objective, speed: Expr, torque: Expr, pack_loss: Expr = _PACK_LOSS) -> Expr:
    if objective == "loss":
        return longitudinal.drive_loss(car, speed, torque)
    power = longitudinal.electrical_power(car, speed, torque)
    return power + pack_loss * power**2


def nominal_power(car: Vehicle = CAR, objective: Objective = "battery", pack_loss: float = _PACK_LOSS) -> float:
    """P_nom of (5.8) [W]: the priced power at the nominal speed on a level road."""
    return float(priced_power(car, objective, NOMINAL_SPEED, longitudinal.wheel_torque(car, NOMINAL_SPEED), pack_loss))


def time_value(car: Vehicle, objective: Objective, speed: Expr, pack_loss: Expr) -> Expr:
    """The power [W] that time must be worth for this to be the best steady speed: v dP/dv - P."""
    slower, now, faster = (
        priced_power(car, objective, v, longitudinal.wheel_torque(car, v), pack_loss)
        for v in (0.999 * speed, speed, 1.001 * speed)
    )
    return (faster - slower) / 0.002 - now


def economical_speed(time_weight: Expr) -> Expr:
    """About the best steady speed on a level road [m/s]: power beyond the rolling resistance's grows with its cube."""
    return 0.93 * NOMINAL_SPEED * (time_weight / (1 - time_weight)) ** (1 / 3)


def eco_problem(horizon: int = 200, objective: Objective = "battery", vehicle: VehicleName = "car") -> Ocp:
    """The cost is (5.13) in metres: at the nominal speed on a level road, a metre costs one.

    It is given `speed_squared` and, for each stage, `length`, `grade`, and for the stage's end the `limit` and
    the speed `usual` from which the band's lower edge is measured. `window.stage_values` computes them.
    """
    if objective not in get_args(Objective):
        raise InputError(unknown("objective", objective, get_args(Objective)))
    ocp = Ocp("eco", horizon, cost_scale=50.0)
    body, usual_loss = longitudinal.reduced_body(vehicle), pack_loss_of(vehicle)
    car = ocp.parameters(body)
    time_weight, overspeed = (
        ocp.parameter(v.name, v.unit, v.description, v.start[0], minimum=v.minimum, maximum=v.maximum)
        for v in (TIME_WEIGHT, OVERSPEED)
    )
    underspeed = ocp.parameter(
        "underspeed_tolerance", "1", "Share by which it may fall below the usual speed", 0.5, minimum=0.0, maximum=1.0
    )
    most = ocp.parameter("max_acceleration", "m/s2", "Most planned acceleration", Assumed(1.5), minimum=0.1)
    least = ocp.parameter("max_deceleration", "m/s2", "Most planned deceleration", Assumed(1.5), minimum=0.1)
    pack_loss = ocp.parameter("pack_loss", "1/W", "Pack resistance over voltage squared", usual_loss, minimum=0.0)
    nominal = ocp.parameter(
        "nominal_power", "W", "Priced power at 90 km/h", nominal_power(body, objective, usual_loss), minimum=1.0
    )
    charge_limit = ocp.parameter("charge_limit", "W", "Most power that the pack takes", longitudinal.UNLIMITED_POWER)
    length, grade, limit, usual = map(ocp.given_per_stage, ("length", "grade", "limit", "usual"))

    start = ocp.state("speed_squared", scale=_SQUARED_SCALE)
    end = ocp.control("next_speed_squared", MIN_SPEED**2, scale=_SQUARED_SCALE)
    ocp.advance(start, end)

    start_speed, end_speed = ca.sqrt(start), ca.sqrt(end)
    speed = (start_speed + end_speed) / 2
    acceleration = (end - start) / (2 * length)
    torque = stage_torque(car, start, end, length, grade)
    per_joule = (1 - time_weight) * NOMINAL_SPEED / nominal
    per_second = time_weight * NOMINAL_SPEED + per_joule * priced_power(car, objective, speed, torque, pack_loss)
    ocp.stage.cost(per_second * length / speed, name="time_and_energy")
    if objective == "battery":  # the kinetic energy left at the horizon's end is not lost
        ocp.terminal.cost(-per_joule * longitudinal.inertia(car) * start / 2, name="kinetic_energy")

    # The envelope (5.9), exactly: constant torque and constant power, each where the stage is fastest.
    force, share = torque / car.wheel_radius, car.regeneration_share
    ocp.stage.constrain(torque, -share * car.peak_torque, car.peak_torque, scale=1e3, name="torque_limits")
    ocp.stage.constrain(force * end_speed, upper=car.peak_power, scale=5e4, name="power_limit", unit="W")
    # Braking beyond what can be regenerated is left to the friction brakes, and costs the energy that they burn.
    regenerated = ca.fmin(share * car.peak_power, charge_limit) / start_speed
    ocp.stage.constrain(
        force + regenerated, lower=0.0, scale=3e3, soft=Soft(linear=per_joule * length), name="regeneration", unit="N"
    )
    ocp.stage.constrain(acceleration, -least, most, scale=1.0, name="acceleration_limits")

    ceiling = ((1 + overspeed) * limit) ** 2
    ocp.stage.constrain(end, upper=ceiling, scale=_SQUARED_SCALE, soft=_OVERSPEED_PENALTY, name="speed_limit")
    ocp.stage.constrain(
        end, lower=((1 - underspeed) * usual) ** 2, scale=_SQUARED_SCALE, soft=_UNDERSPEED_PENALTY, name="lowest_speed"
    )
    ocp.guess(end, ca.fmin(ca.fmin(economical_speed(time_weight) ** 2, ceiling), start + most * length))

    ocp.describe(_NAMES)
    ocp.expression("stage_duration", length / speed, "s", "Time that the stage takes")
    ocp.expression("speed", start_speed, "m/s", "Speed at the stage's start")
    ocp.expression("acceleration", acceleration, "m/s2", "Acceleration in the stage")
    ocp.expression("torque", torque, "N.m", "Mean torque at the wheels")
    ocp.expression(
        "power", longitudinal.electrical_power(car, speed, torque), "W", "Electrical power of the drive unit"
    )
    return ocp


def stage_torque(car: Vehicle, start: Expr, end: Expr, length: Expr, grade: Expr) -> Expr:
    """The mean torque [N m] that takes the speed squared from `start` to `end`."""
    drag = longitudinal.drag_factor(car) * (start + end) / 2
    return longitudinal.wheel_torque(car, 0.0, (end - start) / (2 * length), grade) + car.wheel_radius * drag
