"""The problems that a case poses, as a solver's input ports."""

from contextlib import suppress

import numpy as np

from evcosim.controllers.solvers import Plan
from evcosim.controllers.solvers.direct import DirectSolver
from evcosim.controllers.solvers.planning import unpack_plan
from evcosim.fmus.routine import Vector
from evcosim.tools.benchmarks.case import OcpCase, Values


class _RecordingComplete(Exception):
    pass


def record(case: OcpCase, solver: DirectSolver, most: int | None = None) -> list[dict[str, Vector]]:
    """Drive the case with converged solves. The first problem restarts, so that every replay begins alike."""
    problems: list[dict[str, Vector]] = []

    def solve(values: Values, **switches: float) -> Plan:
        if len(problems) == most:
            raise _RecordingComplete
        switches |= {"tolerance": case.tolerance} | ({} if problems else {"restart": 1})
        problems.append(solver.request(values, **switches | {"converge": case.converge}))
        return unpack_plan(solver.problem, solver.runner(solver.request(values, **switches)))

    with suppress(_RecordingComplete):
        case.drive(solve, solver.ocp.horizon)
    return problems


def random_problems(case: OcpCase, solver: DirectSolver, pairs: int) -> list[dict[str, Vector]]:
    """Random problems in pairs: one from a cold start, then a jump, which starts warm from that unrelated one."""
    if case.instance is None:
        return []
    instances = [case.instance(np.random.default_rng(seed), case.horizon) for seed in range(2 * pairs)]
    switches = {"converge": case.converge, "tolerance": case.tolerance}
    return [solver.request(values, restart=i % 2 == 0, **switches) for i, values in enumerate(instances)]
