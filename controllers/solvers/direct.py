"""Solving an OCP from Python, by names and on any back end, with no block around it."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from evcosim.controllers.solvers.explanation import explain
from evcosim.controllers.solvers.interface import Method, check_method, make_solver
from evcosim.controllers.solvers.ocp import Ocp
from evcosim.controllers.solvers.planning import Plan, check_names, pack_request, unpack_plan, warn_if_unstable
from evcosim.controllers.solvers.problem import Problem, check, standard_form
from evcosim.controllers.solvers.scaling import lacks_scales, with_scales
from evcosim.fmus.codegen.runner import load
from evcosim.fmus.controller import Status
from evcosim.fmus.errors import InputError
from evcosim.fmus.routine import Runner, Vector


class DirectSolver:
    """A live solver for one problem. Each solve starts from the previous one unless told to `restart`.

    If the problem lacks scales, they are found at the values of the first solve, and the solver is built then.

    Args:
        ocp: The problem. Later additions to it do not reach this solver.
        method: The back end and the kind of Hessian. By default it is the embedded solver, with the exact Hessian.
    """

    _is_new = False

    def __init__(self, ocp: Ocp, method: Method | None = None) -> None:
        self.method = method or Method()
        check_method(self.method)
        check(ocp)
        self.ocp = copy.copy(ocp)
        self._is_new = True
        if not lacks_scales(ocp):
            self.runner  # noqa: B018 - builds it

    @cached_property
    def problem(self) -> Problem:
        self.ocp = with_scales(self.ocp, {})
        return standard_form(self.ocp)

    @cached_property
    def runner(self) -> Runner:
        return load(make_solver(self.problem, self.method))

    def solve(self, values: Mapping[str, ArrayLike], **switches: float) -> Plan:
        """Solve once. The plan holds NumPy arrays. Unless `plan.ok`, `plan.reason` says why.

        Args:
            values: Each state's first value, whatever is `given`, and the parameters that differ from their default.
            **switches: The other arguments of `request`.
        """
        request = self.request(values, **switches)
        plan = unpack_plan(self.problem, self.runner(request))
        if plan.ok:
            return plan
        stages, tolerance = round(request["stages"][0]), request["tolerance"][0]
        status, converge = Status(int(plan.status)), bool(request["converge"][0])
        reason = explain(self.ocp, values, plan.trajectories, status, stages, tolerance, self.method, converge)
        return replace(plan, reason=reason)

    def request(
        self,
        values: Mapping[str, ArrayLike],
        *,
        stages: float | None = None,
        shift: float = 1,
        restart: float = 0,
        converge: float = 1,
        tolerance: float = 1e-6,
        max_iterations: float = 150,
    ) -> dict[str, Vector]:
        """The solver's input ports for one solve.

        Args:
            values: Each state's first value, whatever is `given`, and the parameters that differ from their default.
            stages: The stages in use, for a horizon that shrinks. By default all are.
            shift: By how many stages the previous solution moves forward to start this solve.
            restart: If it is not zero, the solve starts from the guess.
            converge: Zero asks for real-time iteration, which solves one quadratic subproblem.
            tolerance: The largest KKT residual of the scaled problem that counts as converged.
            max_iterations: The most Newton steps in one solve.
        """
        check_names(self.ocp, values)
        horizon = self.ocp.horizon
        stages = horizon if stages is None else stages
        if not 1 <= stages <= horizon:
            raise InputError(f"problem '{self.ocp.name}': stages must be 1 to {horizon}, not {stages}")
        if self._is_new:
            self.ocp = with_scales(self.ocp, values)
        defaults = {
            name: variable.start[0] if variable.size is None else variable.start
            for name, variable in self.ocp.settings.items()
        }
        vectors = pack_request(self.problem, defaults | dict(values))
        if self._is_new:
            self._is_new = False
            warn_if_unstable(self.ocp, values)
        switches = {
            "stages": stages,
            "shift": shift,
            "restart": restart,
            "converge": converge,
            "tolerance": tolerance,
            "max_iterations": max_iterations,
        }
        return {port: np.array(value, float).ravel() for port, value in (vectors | switches).items()}
