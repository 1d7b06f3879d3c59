"""Solving one recorded solve again, to see its iterations and why it failed."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from evcosim.controllers.plan_history import PlanHistory, RecordedPlan
from evcosim.controllers.solvers.explanation import explain
from evcosim.controllers.solvers.interface import Method, Solver
from evcosim.controllers.solvers.problem import Problem, standard_form
from evcosim.controllers.solvers.recording import SWITCHES, Optimiser, arguments_of, paths_of
from evcosim.controllers.solvers.tracing import Iteration, traced_solve
from evcosim.fmus.controller import Status
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.routine import Vector
from evcosim.loading.factories import create_block
from evcosim.loading.scenario import Scenario, load_scenario
from evcosim.master.plan_recording import optimisers_of
from evcosim.results.result import Result, load_run

_log = logging.getLogger(__name__)

_EARLIER_SOLVES = 10
"""That are repeated for a warm start on a back end that is too slow to repeat the whole run."""


@dataclass(frozen=True, repr=False)
class SolveReport:
    """What `solve_again` found. Print it for the table of iterations."""

    plan: RecordedPlan
    iterations: list[Iteration]
    """Each has `number`, `method`, `cost`, `violation` and `residual`."""
    reason: str
    """Why the solve failed; empty if it succeeded."""

    def __repr__(self) -> str:
        lines = [f"{'iteration':>9}  {'method':<26}{'cost':>14}{'violation':>11}{'KKT residual':>14}"]
        for row in self.iterations:
            numbers = f"{row.cost:14.7g}{row.violation:11.2e}{row.residual:14.2e}".replace("nan", "  -")
            lines.append(f"{row.number:9d}  {row.method:<26}{numbers}")
        solved = f"Solved in {self.plan.iterations:g} iterations, at a cost of {self.plan.cost:.7g}."
        return "\n".join([*lines, self.reason or solved])


def solve_again(
    run: Result | str | PathLike[str],
    block: str,
    time: float,
    solver: str | Method | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    warm: bool = True,
    scenario: str | PathLike[str] | Scenario | None = None,
) -> SolveReport:
    """Solve the problem of a recorded plan again, with a table of its iterations and the reason if it fails.

    A plan of the PMP is solved as the equivalent `Ocp`, and one of the trip planner with its stops fixed.

    Args:
        run: A run with plans, or its folder.
        block: The block's name in `run.plans`.
        time: The solve is that of the plan in force at this time, in seconds.
        solver: "embedded", "acados", "ipopt" or a `Method`. By default it is the block's own.
        values: Arguments to change, by their names in `plan.arguments`, such as `{"max_iterations": 500}`.
        warm: Whether to start as in the run, from the solves before it. Otherwise it starts from the guess.
        scenario: Where the run's scenario is now, if it has moved. The block is built from it again.
    """
    result = run if isinstance(run, Result) else load_run(run)
    if block not in result.plans:
        raise InputError(unknown("block", block, result.plans) if result.plans else "the run was made without --plans")
    history = result.plans[block]
    index = history.index_at(time)
    optimiser = _rebuilt(result, block, scenario)
    analysis, own = optimiser.analysis, optimiser.routine.method if isinstance(optimiser.routine, Solver) else None
    if analysis.fingerprint != history.origin["problem"]:
        _log.warning("the problem of %s, or CasADi, has changed since the run, so the result may differ", block)
    method = own or Method()
    if solver is not None:
        method = solver if isinstance(solver, Method) else replace(method, solver=solver)
    problem = standard_form(analysis.ocp)

    first = index
    if warm and own:
        first = 0 if method.solver == own.solver == "embedded" else max(0, index - _EARLIER_SOLVES)
    defaults = analysis.ocp.defaults() | dict(zip(SWITCHES, (problem.horizon, 0, 1, 1, 1e-6, 150), strict=True))
    requests = [_request(problem, defaults | _arguments(history, each)) for each in range(first, index)]
    arguments = defaults | _arguments(history, index)
    arguments |= _changes(values or {}, arguments, problem)
    requests.append(_request(problem, arguments))

    as_rows = {name: np.array([value], float) for name, value in arguments.items()}
    as_rows |= arguments_of(problem, {port: numbers[None] for port, numbers in requests[-1].items()})
    ports, iterations = traced_solve(problem, method, requests, analysis, analysis.data(as_rows, 0))
    outcome = {port: ports[port] for port in ("status", "iterations", "cost")}
    paths = paths_of(problem, {port: numbers[None] for port, numbers in ports.items()})
    plan: RecordedPlan = analysis.history(history.times[index, :1], outcome, paths, as_rows)[0]
    if plan.ok:
        return SolveReport(plan, iterations, "")
    given = {name: value for name, value in plan.arguments.items() if name in analysis.ocp.symbols}
    stages, tolerance = len(plan.times) - 1, arguments["tolerance"]
    status, converge = Status(plan.status), bool(arguments["converge"])
    reason = explain(analysis.ocp, given, plan.trajectories, status, stages, tolerance, method, converge)
    return SolveReport(plan, iterations, reason)


def _rebuilt(result: Result, key: str, scenario: str | PathLike[str] | Scenario | None) -> Optimiser:
    origin = result.plans[key].origin
    name, system = origin["block"], result.system
    if system is None or scenario is not None:
        try:
            system = load_scenario(scenario or origin["scenario"]).system(result.variant, result.settings)
        except InputError as error:
            raise InputError(f"cannot build the block '{name}' of this run again: {error}") from None
    member = system.blocks.get(name)
    found = optimisers_of(name, create_block(member.use, member.options)) if member and not member.foreign else {}
    if member is None or key not in found:
        raise InputError(f"the block '{name}' no longer solves the problem of these plans")
    found[key].sample_time = float(member.parameters.get("sample_time", member.sample_time))
    return found[key]


def _arguments(history: PlanHistory, index: int) -> dict[str, Any]:
    return {name: rows[index] for name, rows in history.arguments.items()}


def _changes(values: Mapping[str, Any], arguments: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """Values for some stages are continued by their last."""
    changes = {}
    for name, value in values.items():
        if name not in arguments:
            raise InputError(f"values: {unknown('argument', name, arguments)}")
        try:
            numbers = np.array(value, float, ndmin=1)
        except (TypeError, ValueError):
            raise InputError(f"values: '{name}' takes numbers, not {value!r}") from None
        most = problem.horizon + 1 if name in problem.stage_names else 1
        if numbers.ndim > 1 or not 1 <= len(numbers) <= most:
            raise InputError(f"values: '{name}' takes {'one number' if most == 1 else f'1 to {most} numbers'}")
        changes[name] = np.pad(numbers, (0, most - len(numbers)), "edge") if most > 1 else numbers[0]
    return changes


def _request(problem: Problem, arguments: Mapping[str, Any]) -> dict[str, Vector]:
    first = [state.name for state in problem.states if not state.free]
    if missing := [name for name in (*first, *problem.parameter_names, *problem.stage_names) if name not in arguments]:
        raise InputError(f"problem '{problem.name}' has changed since the run, which has no value for '{missing[0]}'")
    if any(np.size(arguments[name]) != problem.horizon + 1 for name in problem.stage_names):
        raise InputError(f"problem '{problem.name}' has another horizon than in the run")
    ports = {
        "initial": [0.0 if state.free else arguments[state.name] for state in problem.states],
        "parameters": [arguments[name] for name in problem.parameter_names],
        "stage_parameters": [arguments[name] for name in problem.stage_names],
    } | {switch: [arguments[switch]] for switch in SWITCHES}
    return {port: np.array(numbers, float).ravel() for port, numbers in ports.items() if numbers}
