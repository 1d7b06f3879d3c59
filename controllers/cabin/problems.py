"""The optimal control problems of Amini et al. (2020), by their equation numbers. Costs are in watts a stage.

Temperature limits are soft, since a hot cabin starts outside them.
"""

from dataclasses import dataclass

import casadi as ca

from evcosim.controllers.solvers import Ocp, Soft
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Assumed, Expr, quantity
from evcosim.plants.battery import fan as fan_physics
from evcosim.plants.battery import pack as pack_physics
from evcosim.plants.battery.circuit import reduced_pack
from evcosim.plants.battery.fan import RPM, Fan
from evcosim.plants.cabin import cooling
from evcosim.plants.cabin.cooling import CabinAir
from evcosim.plants.common import TEMPERATURE_RANGE
from evcosim.plants.vehicles import VehicleName

SHORT_HORIZON = 6
LONG_HORIZON = 24
SAMPLE_TIME = 5.0  # s

_EVAPORATOR_RANGE = (ZERO_CELSIUS, ZERO_CELSIUS + 12)
_SOFT = Soft(linear=5000.0, quadratic=1000.0)
_SOFT_PACK = Soft(linear=100.0, quadratic=100.0)
_TIE_BREAK = 5.0  # W/K; at rest nothing else prices the tightening, which should then be zero

_NAMES = {
    "cabin": ("K", "Temperature of the cabin's air"),
    "evaporator": ("K", "Temperature of the evaporator's wall"),
    "pack": ("K", "Temperature of the pack"),
    "mean_error": ("K", "The cabin's error so far, over the number of nodes"),
    "flow": ("kg/s", "Flow of the blower"),
    "evaporator_setpoint": ("K", "Set-point of the evaporator"),
    "fan_speed": ("rad/s", "Speed of the pack's fan"),
    "tightening": ("K", "How far the comfort band's upper limit is lowered"),
    "step": ("s", "Length of a stage"),
    "interior": ("K", "Temperature of seats and panels"),
    "shell": ("K", "Temperature of the shell"),
    "unknown_heat": ("W", "Estimate of the heat that the cabin's model lacks"),
    "ambient": ("K", "Temperature of the outside air"),
    "setpoint": ("K", "Middle of the comfort band"),
    "current": ("A", "Recent root mean square of the pack's current"),
    "speed": ("m/s", "Mean speed in the stage"),
    "flow_limit": ("kg/s", "Most flow of the blower in the stage"),
    "scheduled": ("K", "Temperature to aim at in the stage"),
}


@dataclass(frozen=True, kw_only=True)
class Comfort:
    band: Expr = quantity("K", "Half the width of the comfort band around the set-point", Assumed(2.0), minimum=0.0)
    comfort_weight: Expr = quantity("W/K2", "Weight of the cabin's error, w_c", Assumed(2000.0), minimum=0.0)


@dataclass(frozen=True, kw_only=True)
class Schedule:
    tightening_weight: Expr = quantity("W.K", "Reward for cooling at speed, beta", Assumed(10e3), minimum=0.0)
    tightening_offset: Expr = quantity("K", "Softens that reward near no tightening, zeta", Assumed(1.0), minimum=0.01)
    tightening_max: Expr = quantity("K", "Most by which the upper limit is lowered", 3.0, minimum=0.0)
    mean_weight: Expr = quantity("W/K2", "Weight of the mean temperature's error, lambda", Assumed(150.0), minimum=0.0)


@dataclass(frozen=True, kw_only=True)
class PackAim:
    pack_setpoint: Expr = quantity("K", "Set-point of the pack", Assumed(ZERO_CELSIUS + 30), **TEMPERATURE_RANGE)
    pack_min: Expr = quantity("K", "Lowest temperature of the pack", ZERO_CELSIUS + 20, **TEMPERATURE_RANGE)
    pack_max: Expr = quantity("K", "Highest temperature of the pack", ZERO_CELSIUS + 40, **TEMPERATURE_RANGE)
    pack_weight: Expr = quantity("W/K2", "Weight of the pack's error, w_b", Assumed(50.0), minimum=0.0)


@dataclass(frozen=True)
class _Cabin:
    """The cabin's part of a problem."""

    air: CabinAir
    temperature: Expr
    next_temperature: Expr
    evaporator: Expr


def _add_cabin(ocp: Ocp, *, speed: Expr = 0.0, flow_max: Expr = None) -> _Cabin:
    """The dynamics (1) to (3) and the power (4) and (5)."""
    air = ocp.parameters(CabinAir())
    temperature = ocp.state("cabin", offset=ZERO_CELSIUS + 26, scale=1.0)
    evaporator = ocp.state("evaporator", scale=5.0, offset=ZERO_CELSIUS + 5)
    flow = ocp.control("flow", air.flow_min, air.flow_max if flow_max is None else flow_max, scale=0.05, offset=0.1)
    setpoint = ocp.control(
        "evaporator_setpoint", air.evaporator_min, air.evaporator_max, scale=5.0, offset=ZERO_CELSIUS + 5
    )
    step = ocp.symbols["step"]
    walls = ocp.given("interior"), ocp.given("shell")
    following = temperature + step * cooling.air_rate(
        air, temperature, evaporator, flow, *walls, ocp.given("unknown_heat")
    )
    settled = cooling.settled_evaporator(air, setpoint)
    ocp.advance(temperature, following)
    ocp.advance(evaporator, settled + (evaporator - settled) * ca.exp(-step / air.evaporator_lag))
    compressor = cooling.compressor_power(air, evaporator, flow, ocp.given("ambient"), speed)
    ocp.expression("compressor_power", compressor, "W", "Electrical power of the compressor")
    ocp.stage.cost(compressor + cooling.blower_power(flow), name="air_conditioner")
    # The last set-points act after the horizon, so nothing else would decide them.
    ocp.stage.least_squares(setpoint - air.evaporator_min, 0.01, name="regularisation")
    return _Cabin(air, temperature, following, evaporator)


def _add_pack(ocp: Ocp, air: Expr, vehicle: VehicleName) -> None:
    """The pack's dynamics (6), its set-point and limits, and the fan's power (7)."""
    pack, fan, aim = ocp.parameters(reduced_pack(vehicle)), ocp.parameters(Fan()), ocp.parameters(PackAim())
    temperature = ocp.state("pack", offset=ZERO_CELSIUS + 30, scale=1.0)
    speed = ocp.control("fan_speed", 0.0, fan.fan_speed_max, scale=100 * RPM, offset=100 * RPM)
    heat = fan_physics.forced_conductance(fan, speed) * (air - temperature)
    rate = pack_physics.temperature_rate(pack, temperature, ocp.given("current"), heat, air)
    ocp.advance(temperature, temperature + ocp.symbols["step"] * rate)
    ocp.stage.cost(ocp.expression("fan_power", fan_physics.fan_power(speed), "W", "Power of the fan"), name="fan")
    _track(ocp, "pack_error", temperature - aim.pack_setpoint, aim.pack_weight)
    ocp.stage.constrain(temperature, aim.pack_min, aim.pack_max, soft=_SOFT_PACK, scale=1.0, name="pack_limits")


def _track(ocp: Ocp, name: str, error: Expr, weight: Expr) -> None:
    ocp.stage.least_squares(error, weight, name=name)
    ocp.terminal.least_squares(error, weight, name=name)


def _problem(name: str, horizon: int) -> Ocp:
    ocp = Ocp(name, horizon, cost_scale=300.0)
    ocp.given("step")
    return ocp


def _described(ocp: Ocp) -> Ocp:
    ocp.describe({name: meaning for name, meaning in _NAMES.items() if name in ocp})
    ocp.expression("stage_duration", ocp["step"], "s", "Length of the stage")
    return ocp


def _hold_cabin(ocp: Ocp) -> _Cabin:
    cabin, comfort, setpoint = _add_cabin(ocp), ocp.parameters(Comfort()), ocp.given("setpoint")
    _track(ocp, "cabin_error", cabin.temperature - setpoint, comfort.comfort_weight)
    ocp.stage.constrain(
        cabin.temperature, setpoint - comfort.band, setpoint + comfort.band, soft=_SOFT, scale=1.0, name="comfort"
    )
    ocp.stage.constrain(cabin.evaporator, *_EVAPORATOR_RANGE, scale=5.0, soft=_SOFT_PACK, name="evaporator_limits")
    return cabin


def centralized_problem(horizon: int = SHORT_HORIZON, vehicle: VehicleName = "hybrid") -> Ocp:
    """(15): cabin and pack together, so that the cabin may be cooled for the pack's sake."""
    ocp = _problem("centralized", horizon)
    _add_pack(ocp, _hold_cabin(ocp).temperature, vehicle)
    return _described(ocp)


def fan_problem(horizon: int = SHORT_HORIZON, vehicle: VehicleName = "hybrid") -> Ocp:
    """(17): the pack alone."""
    ocp = _problem("fan", horizon)
    _add_pack(ocp, ocp.given("cabin"), vehicle)
    return _described(ocp)


def single_layer_problem(horizon: int = SHORT_HORIZON) -> Ocp:
    """(18): the cabin alone, with no regard for speed."""
    ocp = _problem("single_layer", horizon)
    _hold_cabin(ocp)
    return _described(ocp)


def scheduling_problem(horizon: int = LONG_HORIZON) -> Ocp:
    """(23): how far to lower the band's upper limit at the end of each stage, given the speed during it."""
    ocp = _problem("scheduling", horizon)
    speed, setpoint = ocp.given_per_stage("speed"), ocp.given("setpoint")
    cabin, band, schedule = _add_cabin(ocp, speed=speed), ocp.parameters(Comfort()).band, ocp.parameters(Schedule())
    tightening = ocp.control("tightening", 0.0, schedule.tightening_max, scale=1.0)
    reward = (cooling.speed_efficiency(cabin.air, speed) - 1) / (tightening + schedule.tightening_offset)
    ocp.stage.cost(schedule.tightening_weight * reward + _TIE_BREAK * tightening, name="tightening")
    ocp.stage.constrain(
        cabin.next_temperature + tightening,
        upper=setpoint + band,
        soft=_SOFT,
        scale=1.0,
        name="comfort_upper",
        unit="K",
    )
    ocp.stage.constrain(cabin.temperature, lower=setpoint - band, soft=_SOFT, scale=1.0, name="comfort_lower")
    ocp.stage.constrain(cabin.evaporator, *_EVAPORATOR_RANGE, scale=5.0, soft=_SOFT_PACK, name="evaporator_limits")

    # (20) prices the mean over the horizon, so a state gathers it.
    gathered = ocp.state("mean_error", scale=1.0)
    ocp.advance(gathered, gathered + (cabin.temperature - setpoint) / (horizon + 1))
    mean_error = gathered + (cabin.temperature - setpoint) / (horizon + 1)
    ocp.terminal.least_squares(mean_error, (horizon + 1) * schedule.mean_weight, name="mean_error")
    return _described(ocp)


def piloting_problem(horizon: int = SHORT_HORIZON) -> Ocp:
    """(24): follow the scheduled limit. `flow_limit` lets the shut-off logic hold the blower down."""
    ocp = _problem("piloting", horizon)
    cabin = _add_cabin(ocp, flow_max=ocp.given_per_stage("flow_limit"))
    _track(
        ocp,
        "cabin_error",
        cabin.temperature - ocp.given_per_stage("scheduled"),
        ocp.parameters(Comfort()).comfort_weight,
    )
    return _described(ocp)
