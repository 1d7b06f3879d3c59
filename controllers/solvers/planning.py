"""Solving an OCP inside a controller's step."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from evcosim.controllers.solvers.evaluation import Evaluation
from evcosim.controllers.solvers.explanation import instabilities
from evcosim.controllers.solvers.extensions import extended
from evcosim.controllers.solvers.interface import Method, make_solver
from evcosim.controllers.solvers.ocp import IS_FIRST_STAGE, Ocp
from evcosim.controllers.solvers.problem import Problem, check, standard_form
from evcosim.controllers.solvers.recording import OcpOptimiser
from evcosim.controllers.solvers.scaling import with_scales
from evcosim.controllers.solvers.values import as_matrix, by_element
from evcosim.fmus.controller import Controller, Status
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.variables import Expr, declare


@dataclass(frozen=True)
class Plan:
    """The latest solution. `plan["name"]` is a state's or control's value at each stage.

    For a vector it is a matrix with a row for each stage. From `solve` the values are expressions of the block, and
    from a `DirectSolver` they are numbers.

    Args:
        trajectories: The states and controls, by name.
        cost: With the prices of violated soft constraints.
        status: A `Status`.
        iterations: The solver's iterations.
        residual: The KKT residual of the scaled problem.
        reason: From a `DirectSolver`: why the solve failed.
    """

    trajectories: Mapping[str, Expr]
    cost: Expr
    status: Expr
    iterations: Expr
    residual: Expr
    reason: str = ""

    def __getitem__(self, name: str) -> Expr:
        if name not in self.trajectories:
            raise InputError(unknown("state or control", name, self.trajectories))
        return self.trajectories[name]

    @property
    def ok(self) -> Expr:
        """Whether the solve succeeded."""
        return self.status == int(Status.OK)


def pack_request(problem: Problem, values: Mapping[str, Expr]) -> dict[str, Expr]:
    """A solver's vector ports, from the value of each first state and parameter by name."""
    values = by_element(problem.name, problem.vectors, problem.stage_names, values)
    values[IS_FIRST_STAGE] = np.eye(1, problem.horizon + 1)
    wanted = [*(s.name for s in problem.states if not s.free), *problem.parameter_names, *problem.stage_names]
    if missing := [name for name in wanted if name not in values]:
        whole = dict.fromkeys(name.partition("[")[0] if name.endswith("]") else name for name in missing)
        raise InputError(f"problem '{problem.name}' needs a value for {', '.join(whole)}")
    for name in wanted:
        if name not in problem.stage_names and (count := _count(values[name])) != 1:
            raise InputError(f"problem '{problem.name}': '{name}' takes one value, not {count}")
    ports = {
        "initial": [0.0 if state.free else values[state.name] for state in problem.states],
        "parameters": [values[name] for name in problem.parameter_names],
        "stage_parameters": [_per_node(problem, name, values[name]) for name in problem.stage_names],
    }
    return {port: ca.vertcat(*parts) for port, parts in ports.items() if parts}


def _count(value: Expr) -> int:
    return 1 if isinstance(value, int | float) else as_matrix(value).numel()


def _per_node(problem: Problem, name: str, value: Expr) -> Expr:
    value = ca.vec(as_matrix(value))
    nodes = problem.horizon + 1
    if value.numel() == 1:
        return ca.repmat(value, nodes)
    if value.numel() not in (nodes - 1, nodes):
        raise InputError(
            f"problem '{problem.name}': '{name}' takes 1, {nodes - 1} or {nodes} values, not {value.numel()}"
        )
    return value if value.numel() == nodes else ca.vertcat(value, value[-1])


def unpack_plan(problem: Problem, results: Mapping[str, Expr]) -> Plan:
    trajectories = {}
    for port, unknowns, length in (
        ("states", problem.states, problem.horizon + 1),
        ("controls", problem.controls, problem.horizon),
    ):
        for i, variable in enumerate(unknowns):
            trajectories[variable.name] = results[port][i * length : (i + 1) * length]
    for name, elements in problem.vectors.items():
        if all(element in trajectories for element in elements):
            columns = [trajectories[element] for element in elements]
            trajectories[name] = ca.horzcat(*columns) if isinstance(columns[0], ca.MX) else np.column_stack(columns)
    return Plan(trajectories, *(results[port][0] for port in ("cost", "status", "iterations", "residual")))


def check_names(ocp: Ocp, values: Mapping[str, Expr]) -> None:
    decided = {variable.name for variable in ocp.controls} | {state.name for state in ocp.states if state.free}
    decided.add(IS_FIRST_STAGE)
    valid = [name for name in (*ocp.vectors, *ocp.symbols) if ocp.elements(name)[0] not in decided]
    for name in values:
        if name not in valid:
            raise InputError(f"problem '{ocp.name}': {unknown('state or parameter', name, valid)}")


def warn_if_unstable(ocp: Ocp, values: Mapping[str, Expr]) -> None:
    """Over a short horizon the solver can succeed on dynamics that diverge."""
    for cause in instabilities(ocp, values) if ocp.flows else ():
        logging.getLogger(__name__).warning("problem '%s': %s", ocp.name, cause)


def _previous_controls(block: Controller, ocp: Ocp, added: list[str], typical: Mapping[str, Expr]) -> dict[str, Expr]:
    """A state of the block for each control whose `rate` an extension has taken. It starts at the control's guess."""
    controls = {i: each.name for i, each in enumerate(ocp.controls) if f"previous_{each.name}" in added}
    if not controls:
        return {}
    check(ocp)
    guess = np.nan_to_num(Evaluation(ocp, typical, 1).cold_start()[0, len(ocp.states) :])
    return {
        name: block.state(f"{ocp.name}_previous_{i + 1}", "1", f"First {name} of the previous plan", float(guess[i]))
        for i, name in controls.items()
    }


def _is_first_valid_solve(block: Controller, ocp: Ocp, when: Expr) -> Expr:
    """Earlier plans were made for stand-ins of the inputs, and a warm start from one can stay in its local minimum."""
    done = block.state(f"{ocp.name}_had_valid_solve", "1", "1 once it has solved with all inputs valid")
    block.update(done, ca.logic_or(done, ca.logic_and(when, block.inputs_valid)))
    return ca.logic_and(block.inputs_valid, ca.logic_not(done))


def solve(
    block: Controller,
    ocp: Ocp,
    values: Mapping[str, Expr],
    method: Method | None = None,
    *,
    when: Expr = 1,
    converge: Expr = 1,
    shift: Expr = 1,
    stages: Expr = None,
    restart: Expr = 0,
    tolerance: float = 1e-6,
    max_iterations: int = 150,
) -> Plan:
    """Solve a problem at a controller's samples, and report the outcome in its status.

    Scales that the problem lacks are found at the block's start values. The caller chooses what to apply when
    `plan.ok` is false. The arguments from `when` to `restart` may be expressions.

    Args:
        block: The controller. It gets the problem's parameters that `values` leaves out.
        ocp: The problem.
        values: Each state's first value, and whatever the problem is `given`.
        method: The back end and the kind of Hessian. By default it is the embedded solver, with the exact Hessian.
        when: It solves at the samples where this holds, and keeps the last plan in between.
        converge: Zero asks for real-time iteration, which solves one quadratic subproblem.
        shift: By how many stages the previous solution moves forward to start this solve.
        stages: The stages in use, for a horizon that shrinks. By default all are.
        restart: If it is not zero, the solve starts from the guess. So does the first one with all inputs valid.
        tolerance: The largest KKT residual of the scaled problem that counts as converged.
        max_iterations: The most Newton steps in one solve.
    """
    check_names(ocp, values)
    typical = dict(zip(values, block.start_values([as_matrix(value) for value in values.values()]), strict=True))
    original, ocp = ocp, extended(ocp)
    added = [state.name for state in ocp.states if state.name not in original.symbols and not state.free]
    remembered = _previous_controls(block, ocp, added, typical)
    values = {**values, **dict.fromkeys(added, 0.0), **{f"previous_{name}": x for name, x in remembered.items()}}
    typical |= zip(added, block.start_values([values[name] for name in added]), strict=True)
    check(ocp)
    ocp = with_scales(ocp, typical)
    problem = standard_form(ocp)
    settings = {
        name: block.shared_parameter(variable)
        for name, variable in ocp.settings.items()
        if name not in values and not set(ocp.elements(name)).isdisjoint(problem.parameter_names)
    }
    limits = (
        declare("tolerance", "1", "Largest KKT residual of the scaled problem", tolerance, 1e-12, 1.0),
        declare("max_iterations", "1", "Most solver iterations in one solve", max_iterations, 1, 10000),
    )
    arguments = pack_request(problem, {**settings, **values}) | {
        "stages": problem.horizon if stages is None else stages,
        "shift": shift,
        "restart": ca.logic_or(restart, _is_first_valid_solve(block, ocp, when)),
        "converge": converge,
        **{limit.name: block.shared_parameter(limit) for limit in limits},
    }
    warn_if_unstable(ocp, typical)
    solver = make_solver(problem, method or Method())
    results = block.call(solver, arguments, when=when)
    block.optimisers.append(OcpOptimiser(solver, ocp))
    plan = unpack_plan(problem, results)
    for name, memory in remembered.items():
        block.update(memory, plan[name][0])
    block.report(plan.status, plan.iterations, when=when)
    block.output("kkt_residual", "1", "KKT residual of the latest solve", plan.residual, diagnostic=True)
    return plan
