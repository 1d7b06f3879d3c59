"""What to copy from a running block to record its plans, and how to read that copy."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType

import numpy as np

from evcosim.controllers.plan_history import PlanHistory
from evcosim.controllers.solvers.analysis import Analysis
from evcosim.controllers.solvers.interface import Solver
from evcosim.controllers.solvers.ocp import Ocp
from evcosim.controllers.solvers.problem import Problem
from evcosim.controllers.solvers.scaling import with_scales
from evcosim.fmus.routine import Routine, Vector

SWITCHES = ("stages", "shift", "restart", "converge", "tolerance", "max_iterations")


class Optimiser(ABC):
    """A routine that plans. A controller lists its own in `optimisers`; they add nothing to its C."""

    watched: tuple[str, ...] = ()
    """If there are any, a call counts only when one of these members has changed."""
    ports: Mapping[str, str] = MappingProxyType({})
    """The block's port that a trajectory predicts, where their names and values do not show it."""
    sample_time = 1.0
    """The block's, in the run."""

    def __init__(self, routine: Routine) -> None:
        self.routine = routine

    @property
    def members(self) -> Mapping[str, int]:
        """The arrays in the routine's struct to copy after a call, with their sizes."""
        return {**self.routine.inputs, **self.routine.outputs}

    @abstractmethod
    def problem(self) -> Ocp:
        """The problem that it solves, with its scales, to which the recorded arguments fit."""

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.problem(), self.sample_time)

    @property
    def values_per_plan(self) -> int:
        return max(self.analysis.values_per_plan, sum(self.members.values()))

    @abstractmethod
    def history(self, time: Vector, copies: Mapping[str, Vector], parameters: Mapping[str, float]) -> PlanHistory:
        """`copies` has a row of each member for each of the times. `parameters` are the block's, by element."""


class OcpOptimiser(Optimiser):
    routine: Solver

    def __init__(self, solver: Solver, ocp: Ocp) -> None:
        super().__init__(solver)
        self._ocp = ocp

    @property
    def members(self) -> Mapping[str, int]:
        # Our solver raises the port `tolerance` to what rounding allows.
        own = {"requested_tolerance": 1} if self.routine.method.solver == "embedded" else {}
        return {**super().members, **own}

    def problem(self) -> Ocp:
        return with_scales(self._ocp, {})

    def history(self, time: Vector, copies: Mapping[str, Vector], parameters: Mapping[str, float]) -> PlanHistory:
        problem = self.routine.problem
        # A named expression may use a parameter that the solver has no need of.
        others = (name for name in self._ocp.defaults() if name in parameters and name not in problem.parameter_names)
        arguments = {name: np.full(len(time), parameters[name]) for name in others} | arguments_of(problem, copies)
        if "requested_tolerance" in copies:
            arguments["tolerance"] = np.fmin(arguments["tolerance"], copies["requested_tolerance"][:, 0])
        outcome = {port: copies[port][:, 0] for port in ("status", "iterations", "cost")}
        return self.analysis.history(time, outcome, paths_of(problem, copies), arguments)


def arguments_of(problem: Problem, ports: Mapping[str, Vector]) -> dict[str, Vector]:
    """By name, from a solver's input ports with a row for each solve."""
    first = {state.name: ports["initial"][:, i] for i, state in enumerate(problem.states) if not state.free}
    fixed = {name: ports["parameters"][:, i] for i, name in enumerate(problem.parameter_names)}
    nodes = problem.horizon + 1
    staged = {name: ports["stage_parameters"][:, i * nodes :][:, :nodes] for i, name in enumerate(problem.stage_names)}
    return first | staged | fixed | {switch: ports[switch][:, 0] for switch in SWITCHES}


def paths_of(problem: Problem, ports: Mapping[str, Vector]) -> Vector:
    """The states and controls at every node of each solve. The last node repeats the last controls."""
    count = len(ports["states"])
    states = ports["states"].reshape(count, len(problem.states), problem.horizon + 1)
    controls = ports["controls"].reshape(count, len(problem.controls), problem.horizon)
    return np.concatenate([states, np.concatenate([controls, controls[..., -1:]], axis=2)], axis=1).transpose(0, 2, 1)
