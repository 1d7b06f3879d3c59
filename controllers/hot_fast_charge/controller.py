"""The fast-charging MPC as a block."""

import casadi as ca

from evcosim.controllers import sensors
from evcosim.controllers.hot_fast_charge.problem import CHARGING_STAGES, fast_charge_problem
from evcosim.controllers.hot_fast_charge.schedule import DRIVING_STEP, STRICT, Comfort, Schedule
from evcosim.controllers.solvers.interface import Method
from evcosim.controllers.solvers.ocp import Ocp
from evcosim.controllers.solvers.planning import solve
from evcosim.fmus.controller import Controller
from evcosim.fmus.errors import InputError
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr
from evcosim.plants.common import clip
from evcosim.plants.vehicles import VehicleName

_SHORTEST_HORIZON = CHARGING_STAGES + 10
_WEAKEST_CHARGER = 7e3  # W; less barely covers the cooling, and counts as waiting
_FALLBACK_BAND = 0.25  # K


def fast_charge_mpc(horizon: int = 70, solver: str = "embedded", parameter_set: VehicleName = "van") -> Controller:
    """Cools pack and cabin on the way to a charger, and charges within a time budget if the heat allows."""
    if horizon < _SHORTEST_HORIZON:
        raise InputError(f"the fast-charging MPC needs a horizon of at least {_SHORTEST_HORIZON}, not {horizon}")
    block = Controller("fast_charge_mpc", "MPC of fast charging and of the cooling of pack and cabin", sample_time=10.0)
    given = _measurements(block)
    target = block.input("soc_target", "1", "State of charge to reach", 0.6, minimum=0.0, maximum=1.0)
    plugged_in = block.input("plugged_in", "1", "1 while connected to a charger") > 0.5
    announced = block.input("announced", "1", "1 once a charge is known to lie ahead", 1.0) > 0.5
    to_arrival = block.input("time_to_arrival", "s", "Driving time to the station", 1200.0)
    wait = block.input("expected_wait", "s", "Waiting time that is still expected at the station")
    drive_power = block.input("drive_power", "W", "Mean power of the drive unit on the way", 5e3)
    occupants = block.input("occupants", "1", "Number of occupants", 2.0)
    staying = block.parameter(
        "staying_share", "1", "Share of them who sit through the charge", 1.0, minimum=0, maximum=1
    )

    soc = given["soc"]
    complete = block.state("complete", "1", "1 from reaching the target until unplugged")
    complete_now = ca.logic_and(plugged_in, ca.logic_or(complete, soc >= target))
    block.update(complete, complete_now)
    in_session = ca.logic_and(plugged_in, ca.logic_not(complete_now))
    charging = ca.logic_and(in_session, given["available_power"] >= _WEAKEST_CHARGER)
    # While a charger gives nothing, the plan assumes that it will soon give its least.
    given["available_power"] = ca.fmax(given["available_power"], _WEAKEST_CHARGER)

    elapsed = block.state("elapsed", "s", "Time since the charge began")
    first_soc = block.state("first_soc", "1", "State of charge when the charge began", soc)
    began_at = ca.if_else(ca.logic_and(in_session, elapsed > 0), first_soc, soc)
    block.update(elapsed, in_session * (elapsed + block.sample_time))
    block.update(first_soc, began_at)
    driving_time = ca.if_else(plugged_in, 0, ca.fmax(to_arrival, 0))
    schedule = Schedule(
        horizon=horizon,
        expected=ca.if_else(plugged_in, in_session, announced),
        driving_time=driving_time,
        waiting_time=ca.if_else(charging, 0, ca.fmax(ca.fmax(wait, 0), DRIVING_STEP - driving_time)),
        done=clip((soc - began_at) / ca.fmax(target - began_at, 1e-6), 0, 1),
    )
    ahead = schedule.values(
        battery_temperature=given["battery_temperature"],
        cabin_temperature=given["cabin_temperature"],
        soc_target=target,
        drive_power=ca.if_else(plugged_in, 0, drive_power),
        occupants=occupants,
        staying=ca.if_else(plugged_in, 1, staying) * occupants,
        comfort=_comfort(block),
    )

    last_stages = block.state("stages", "1", "Stages of the previous plan")
    was_expected = block.state("expected", "1", "Whether the previous plan held a charge")
    block.update(last_stages, schedule.stages)
    block.update(was_expected, schedule.expected)
    ocp = fast_charge_problem(horizon, parameter_set)
    plan = solve(
        block,
        ocp,
        given | ahead | {"elapsed": in_session * elapsed},
        Method(solver, condensed_horizon=10),
        stages=schedule.stages,
        shift=ca.fmax(last_stages - schedule.stages, 0),
        restart=ca.logic_or(schedule.expected != was_expected, schedule.stages > last_stages + 1),
    )

    fallback = _fallback(block, ocp, given)
    applied = {name: ca.if_else(plan.ok, plan[name][0], value) for name, value in fallback.items()}
    block.output("battery_cooling", "W", "Heat to remove from the pack", applied["battery_cooling"])
    block.output("cabin_cooling", "W", "Heat to remove from the cabin", applied["cabin_cooling"])
    block.output("charger_power", "W", "Power to ask of the charger", charging * applied["charger_power"])
    duration = in_session * elapsed + schedule.charging_stages * plan["charging_step"][0]
    last_duration = block.state("duration", "s", "The latest prediction of the charge's duration")
    duration = ca.if_else(ca.logic_and(plan.ok, ca.logic_not(complete_now)), duration, last_duration)
    block.update(last_duration, duration)
    block.output("predicted_time", "s", "Predicted duration of the whole charge; 0 if none is expected", duration)
    return block


def _measurements(block: Controller) -> dict[str, Expr]:
    def temperature(name: str, what: str, celsius: float) -> Expr:
        return sensors.temperature_input(block, name, f"Temperature of the {what}", celsius)

    return {
        "soc": clip(sensors.soc_input(block, 0.3), 0, 1),
        "battery_temperature": temperature("battery_temperature", "pack", 35),
        "cabin_temperature": temperature("cabin_temperature", "cabin", 25),
        "ambient_temperature": sensors.ambient_input(block, ZERO_CELSIUS + 38),
        "sun": block.input("sun", "W", "Sunshine absorbed in the cabin", 700.0),
        "available_cooling": ca.fmax(block.input("available_cooling", "W", "Cooling capacity that works", 5e3), 1.0),
        "available_power": block.input("available_power", "W", "The charger's power, as far as it is known", 80e3),
    }


def _comfort(block: Controller) -> Comfort:
    return Comfort(
        weight=block.parameter(
            "cabin_weight", "1", "beta_2: weight of a hot cabin in the charge, in K2", STRICT, minimum=1.0
        ),
        decades=block.parameter(
            "cabin_weight_decades",
            "1",
            "b: powers of ten by which it grows over the charge",
            0.0,
            minimum=0,
            maximum=12,
        ),
        ahead=block.parameter(
            "cabin_weight_ahead",
            "1",
            "1 lets it grow along the plan, 0 with the present charge",
            1.0,
            minimum=0,
            maximum=1,
        ),
    )


def _fallback(block: Controller, ocp: Ocp, given: dict[str, Expr]) -> dict[str, Expr]:
    """Without a plan: proportional cooling with the pack first, and a charge that fades out at the pack's limit."""
    share, pack_max, cabin_max = (
        block.shared_parameter(ocp.settings[name]) for name in ("chiller_branch_share", "battery_max", "cabin_max")
    )
    capacity = given["available_cooling"]
    pack_margin = (pack_max - given["battery_temperature"]) / _FALLBACK_BAND
    cabin_margin = (cabin_max - given["cabin_temperature"]) / _FALLBACK_BAND
    pack_cooling = share * capacity * clip(1 - pack_margin / 8, 0, 1)
    return {
        "battery_cooling": pack_cooling,
        "cabin_cooling": ca.fmin(share * capacity * clip(1 - cabin_margin / 4, 0, 1), capacity - pack_cooling),
        "charger_power": given["available_power"] * clip(pack_margin / 2, 0, 1),
    }
