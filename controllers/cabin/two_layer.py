"""The two layers: a scheduler lowers the comfort band's upper limit where cooling is cheap, and a pilot follows it."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca

from evcosim.controllers.cabin import parts, problems
from evcosim.controllers.cabin.problems import LONG_HORIZON, SAMPLE_TIME, SHORT_HORIZON, Comfort
from evcosim.controllers.solvers import Method, solve
from evcosim.fmus.controller import Controller
from evcosim.fmus.errors import InputError
from evcosim.fmus.variables import Assumed, Expr
from evcosim.plants.cabin import cooling
from evcosim.plants.cabin.cooling import CabinAir
from evcosim.plants.common import clip

_MARGIN_SHARE = 0.8  # of the shut-off margin; the rest is room for tracking errors
_TIGHTENING = "How far the comfort band's upper limit is lowered, at each of the next samples"


def _forecast(block: Controller, horizon: int) -> Expr:
    """The speed in each stage: the preview at first, and beyond `preview_time` that of the traffic."""
    preview = block.input("speed_preview", "m/s", "Mean speed in each of the next samples", size=horizon)
    traffic = block.input("traffic_speed", "m/s", "Mean speed of the traffic ahead")
    reach = block.parameter("preview_time", "s", "How far ahead the preview is used", 1e6, minimum=0.0)
    known = ca.DM(range(horizon)) * block.sample_time < reach
    return ca.fmax(0, known * preview + (1 - known) * traffic)


def cabin_scheduler(*, horizon: int = LONG_HORIZON, solver: str = "embedded") -> Controller:
    if horizon < SHORT_HORIZON:
        raise InputError(f"the scheduler's horizon must be at least the pilot's, {SHORT_HORIZON}, not {horizon}")
    block = Controller("cabin_scheduler", "Scheduling layer of the two-layer cabin MPC", sample_time=SAMPLE_TIME)
    values = parts.measure_cabin(block) | {"setpoint": parts.setpoint_input(block), "mean_error": 0.0}
    plan = solve(
        block, problems.scheduling_problem(horizon), values | {"speed": _forecast(block, horizon)}, Method(solver)
    )
    quantum = block.parameter("quantum", "K", "Step to which the tightening is rounded", 0.5, minimum=1e-6)
    rounded = quantum * ca.floor(plan["tightening"][:SHORT_HORIZON] / quantum + 0.5)
    to_setpoint = ca.repmat(block.parameters(Comfort()).band, SHORT_HORIZON)
    block.output("tightening", "K", _TIGHTENING, ca.if_else(plan.ok, rounded, to_setpoint), start=to_setpoint)
    return block


@dataclass(frozen=True)
class _ShutOff:
    compressor_limit: Expr
    flow_limit: Expr
    allowance: Expr
    """Added to the pilot's aim [K], so that it does not fight the shut-off."""


def _shut_off(block: Controller, values: Mapping[str, Expr], upper: Expr, tightening: Expr) -> _ShutOff:
    """Turn the compressor down while a stop of two samples lies ahead and the cabin is within the margin.

    It must be within it at the next sample too, since it can warm by that much in one.
    """
    air = block.parameters(CabinAir())
    enabled = block.parameter("shutoff", "1", "1 turns the compressor down at stops", 0.0, minimum=0.0, maximum=1.0)
    share = block.parameter("shutoff_share", "1", "Capacity left in shut-off", Assumed(0.4), minimum=0.0, maximum=1.0)
    margin = block.parameter("shutoff_margin", "K", "How far above its band the cabin may then go", 0.5, minimum=0.0)
    ambient, coldest = values["ambient"], cooling.settled_evaporator(air, air.evaporator_min)
    capacity = share * cooling.full_capacity(air, ambient)
    # A faster blower than the compressor can serve would only warm the evaporator.
    served = capacity / ca.fmax(1.0, cooling.evaporator_load(air, coldest, air.flow_min, ambient)) * air.flow_min
    flow = clip(served, air.flow_min, air.flow_max)
    evaporator = ca.fmax(values["evaporator"], cooling.evaporator_at_load(air, capacity, flow, ambient))
    walls = values["interior"], values["shell"]
    rate = cooling.air_rate(air, values["cabin"], evaporator, flow, *walls, values["unknown_heat"])
    warmest = values["cabin"] + block.sample_time * ca.fmax(0, rate)
    active = (enabled > 0) * (tightening[0] + tightening[1] <= 0) * (warmest < upper + margin)
    return _ShutOff(
        ca.if_else(active, share, 1.0), ca.if_else(active, flow, air.flow_max), active * _MARGIN_SHARE * margin
    )


def cabin_pilot(*, solver: str = "embedded") -> Controller:
    block = Controller("cabin_pilot", "Piloting layer of the two-layer cabin MPC", sample_time=SAMPLE_TIME)
    values = parts.measure_cabin(block)
    comfort, air = block.parameters(Comfort()), block.parameters(CabinAir())
    setpoint = parts.setpoint_input(block)
    upper = setpoint + comfort.band
    tightening = block.input("tightening", "K", _TIGHTENING, 2.0, size=SHORT_HORIZON)
    shutoff = _shut_off(block, values, upper, tightening)
    scheduled = upper - tightening + shutoff.allowance * (tightening <= 0)
    ahead = {
        "scheduled": ca.vertcat(scheduled[0], scheduled),
        "flow_limit": ca.vertcat(ca.repmat(shutoff.flow_limit, 2), ca.repmat(air.flow_max, SHORT_HORIZON - 2)),
    }
    plan = solve(block, problems.piloting_problem(), values | ahead, Method(solver))
    rule = parts.air_rule(block, values["cabin"] - scheduled[0])
    fallback = parts.AirCommand(ca.fmin(rule.flow, shutoff.flow_limit), rule.evaporator_setpoint)
    parts.air_outputs(block, parts.first_step(plan, fallback), values["cabin"] - setpoint, shutoff.compressor_limit)
    block.output("scheduled_temperature", "K", "Temperature aimed at for the next sample", scheduled[0])
    return block
