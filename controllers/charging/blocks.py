"""The charging controllers. They have the same ports, and re-plan from measurements at every sample."""

from functools import partial
from pathlib import Path

import casadi as ca

from evcosim.controllers.charging import ocp
from evcosim.controllers.charging.model import INTERVALS, Controls
from evcosim.controllers.charging.network import BUILT_IN, load_network
from evcosim.controllers.charging.pmp import TRAJECTORIES, PmpRoutine, Shooting, Start
from evcosim.controllers.charging.recording import PmpOptimiser
from evcosim.controllers.charging.supervisor import Supervisor
from evcosim.controllers.solvers import Method, solve
from evcosim.fmus.controller import Controller
from evcosim.fmus.errors import InputError, unknown
from evcosim.plants.battery.prediction import LimitedPack
from evcosim.plants.vehicles import VehicleName


def charging_pmp(
    *, parameter_set: VehicleName = "car", horizon: int = INTERVALS, network: Path | None = None
) -> Controller:
    """`network` is a file from `evcosim train charging`; the default was trained on the car."""
    supervisor = Supervisor("charging_pmp", "Optimal charging by Pontryagin's minimum principle", parameter_set)
    block, charge = supervisor.block, supervisor.charge
    routine = PmpRoutine(
        supervisor.pack_values, supervisor.heating_values, load_network(Path(network or BUILT_IN)), horizon
    )
    values = vars(charge.pack) | vars(charge.heating) | vars(charge.session)
    arguments = vars(block.parameters(Shooting())) | {
        "parameters": ca.vertcat(*(values[variable.name] for variable in routine.laws.parameters)),
        "start": ca.if_else(supervisor.cold_start, int(Start.NETWORK), int(Start.PREVIOUS)),
    }
    plan = block.call(routine, arguments, when=supervisor.planning)
    direct = partial(ocp.charging_ocp, horizon, supervisor.pack_values, supervisor.heating_values)
    block.optimisers.append(PmpOptimiser(routine, direct))
    first = Controls(*(plan[name][0] for name in Controls._fields))
    supervisor.follow(first, plan["status"], plan["iterations"], plan["duration"], plan["cost"])
    block.output(
        "kkt_residual", "1", "Scaled residual of the latest solve's end conditions", plan["residual"], diagnostic=True
    )
    block.output("sweeps", "1", "Integrations of the plan in the latest solve", plan["sweeps"], diagnostic=True)
    for name, (unit, description) in TRAJECTORIES.items():
        block.output(
            f"plan_{name}", unit, f"{description}, at each point of the latest plan", plan[name], diagnostic=True
        )
    return block


def charging_mpc(
    *, parameter_set: VehicleName = "car", horizon: int = INTERVALS, method: str = "sqp", solver: str = "embedded"
) -> Controller:
    """`method` is "sqp", which converges at every sample, or "rti", which then solves one quadratic subproblem."""
    if method not in ("sqp", "rti"):
        raise InputError(unknown("method", method, ("sqp", "rti")))
    supervisor = Supervisor("charging_mpc", "Optimal charging by a direct method", parameter_set)
    charge = supervisor.charge
    scaled = ("acceptance_scale", "heat_scale") if isinstance(charge.pack, LimitedPack) else ("acceptance_peak",)
    values = (
        vars(charge.session) | ocp.first_state(charge.session) | {name: getattr(charge.pack, name) for name in scaled}
    )
    plan = solve(
        supervisor.block,
        ocp.charging_ocp(horizon, supervisor.pack_values, supervisor.heating_values),
        values,
        Method(solver),
        when=supervisor.planning,
        converge=int(method == "sqp"),
        shift=0,
        restart=supervisor.cold_start,
    )
    first = Controls(*(plan[name][0] for name in Controls._fields))
    supervisor.follow(
        first, plan.status, plan.iterations, ocp.duration(charge, plan), ocp.total_cost(charge, plan.cost)
    )
    return supervisor.block


def charging_max_power(*, parameter_set: VehicleName = "car") -> Controller:
    """The baseline."""
    description = "Charging at the limit, with a thermostat on the heater"
    supervisor = Supervisor("charging_max_power", description, parameter_set, priced=False)
    supervisor.apply(supervisor.at_the_limit())
    return supervisor.block
