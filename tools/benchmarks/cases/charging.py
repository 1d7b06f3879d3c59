"""Optimal charging: a free final time and state-dependent power limits."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evcosim.controllers.charging.model import INTERVALS, Charge, Session
from evcosim.controllers.charging.ocp import charging_ocp, first_state, total_cost
from evcosim.controllers.charging.pmp import PmpSolver
from evcosim.controllers.charging.sessions import random_session
from evcosim.controllers.solvers.direct import DirectSolver
from evcosim.plants.battery.heating import CAR_HEATING
from evcosim.plants.battery.pack import CAR
from evcosim.tools.benchmarks.case import Answer, Contender, CustomCase, OcpCase, Solve, Values

_REPLANS = 50
_SESSIONS = 40
_TOLERANCE = 1e-4  # as the PMP solver's
# The fastest that were found for a cold start of this problem.
_IPOPT_OPTIONS = {
    "mu_init": 1e-2,
    "mumps_pivot_order": 0,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "min_refinement_steps": 0,
}


def _values(session: Session) -> Values:
    return vars(session) | first_state(session)


def _charge(solve: Solve, horizon: int) -> None:
    """The scenario's default session, re-planned as it goes, with 0.1 K of noise on the temperature."""
    session = Session()
    for k, noise in enumerate(np.random.default_rng(0).normal(0, 0.1, _REPLANS)):
        plan = solve(_values(session), shift=0)
        ahead = horizon / (_REPLANS + 1 - k)
        temperature, progress = (np.interp(ahead, range(horizon + 1), plan[x]) for x in ("temperature", "progress"))
        soc = session.soc + progress * (session.soc_target - session.soc)
        session = replace(session, soc=soc, battery_temperature=temperature + noise)


_SQP = OcpCase(
    name="charging-sqp",
    ocp=charging_ocp,
    horizon=INTERVALS,
    drive=_charge,
    instance=lambda random, _: _values(random_session(random)),
    scales=True,
)


def _sessions() -> list[Session]:
    return [random_session(np.random.default_rng(seed)) for seed in range(_SESSIONS)]


def pmp_contender() -> Contender:
    solver = PmpSolver()

    def solve(session: Session) -> Answer:
        for port, value in solver.request(session).items():
            solver.runner.inputs[port][:] = value
        began = time.thread_time()
        solver.runner.run()
        seconds = time.thread_time() - began
        status, cost, iterations = (float(solver.runner.outputs[port][0]) for port in ("status", "cost", "iterations"))
        return Answer(status == 0, cost, iterations, seconds)

    return Contender(solve, solver.runner.size)


def _direct_contender(name: str, options: Mapping[str, Any]) -> Contender:
    """A back end that starts from its guess each time, with its cost in SEK."""
    from evcosim.tools.benchmarks.peers.solver_adapters import ADAPTERS

    requests = DirectSolver(charging_ocp())
    contender = ADAPTERS[name](_SQP, requests.problem).contender(options)

    def solve(session: Session) -> Answer:
        answer = contender.solve(requests.request(_values(session), restart=1, tolerance=_TOLERANCE))
        cost = total_cost(Charge(CAR, CAR_HEATING, session), answer.cost)
        return replace(answer, cost=float(cost))

    return Contender(solve, contender.memory_bytes)


def ipopt_contender() -> Contender:
    return _direct_contender("ipopt", _IPOPT_OPTIONS)


def _contenders() -> dict[str, Contender]:
    return {"pmp": pmp_contender(), "ipopt": ipopt_contender(), "embedded": _direct_contender("embedded", {})}


CASES = [
    CustomCase(name="charging-pmp", problems=_sessions, contenders=_contenders),
    _SQP,
    OcpCase(name="charging-rti", ocp=charging_ocp, horizon=INTERVALS, drive=_charge, converge=False),
]
