"""What every back end takes and gives, as the ports of a routine."""

from dataclasses import dataclass
from importlib import import_module
from typing import Literal, get_args

from evcosim.controllers.solvers.problem import Problem
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.routine import Routine

Hessian = Literal["exact", "gauss-newton"]

_BACK_ENDS = {"embedded": "EmbeddedSolver", "acados": "AcadosSolver", "ipopt": "IpoptSolver"}


@dataclass(frozen=True)
class Method:
    """How a problem is solved; a change needs a rebuild.

    Args:
        solver: The back end: `embedded`, `acados` or `ipopt`.
        hessian: `gauss-newton` leaves out the curvature of the dynamics, the constraints and least-squares residuals.
        condensed_horizon: For acados: the stages left after partial condensing, or 0 for full condensing.
    """

    solver: str = "embedded"
    hessian: Hessian = "exact"
    condensed_horizon: int | None = None


class Solver(Routine):
    """A back end. Its ports carry physical values; a trajectory is stored one variable after another.

    inputs
        initial            the first state; entries of free unknowns are ignored
        parameters         in the order of `Problem.parameter_names`
        stage_parameters   horizon + 1 values for each of `Problem.stage_names`
        stages             n, the stages in use, from 1 to the horizon
        shift              stages by which the previous solution moves forward to start this solve. One new
                           stage at the end repeats the last control; more are filled in by the guess
        restart            if not zero, start from the guess, as on the first call and after a failed one
        converge           if zero, solve one quadratic subproblem (real-time iteration); a start from
                           the guess first iterates to convergence
        tolerance          on the KKT residual of the scaled problem
        max_iterations
    outputs
        states, controls   horizon + 1 and horizon values each; the last one in use repeats beyond n
        cost               with the penalties of soft constraints
        status             a `Status`; in real-time iteration, that of the subproblem
        iterations
        residual           the KKT residual that `status` was judged by
    """

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem = problem
        self.method = method
        self.name = problem.name
        nodes = problem.horizon + 1
        sizes = {
            "initial": len(problem.states),
            "parameters": len(problem.parameter_names),
            "stage_parameters": nodes * len(problem.stage_names),
        }
        switches = ("stages", "shift", "restart", "converge", "tolerance", "max_iterations")
        self.inputs = {port: size for port, size in sizes.items() if size} | dict.fromkeys(switches, 1)
        self.outputs = {
            "states": nodes * len(problem.states),
            "controls": problem.horizon * len(problem.controls),
        } | dict.fromkeys(("cost", "status", "iterations", "residual"), 1)


def check_method(method: Method) -> None:
    if method.solver not in _BACK_ENDS:
        raise InputError(unknown("solver", method.solver, _BACK_ENDS))
    if method.hessian not in get_args(Hessian):
        raise InputError(unknown("Hessian", method.hessian, get_args(Hessian)))


def make_solver(problem: Problem, method: Method) -> Solver:
    check_method(method)
    module = import_module(f"evcosim.controllers.solvers.{method.solver}")
    return getattr(module, _BACK_ENDS[method.solver])(problem, method)
