"""The trip's problem for other solvers than the planner's own: IPOPT, Bonmin, and the paper's relaxation."""

import contextlib
import io
import math
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from evcosim.controllers.solvers.direct import DirectSolver
from evcosim.controllers.solvers.ipopt import QUIET
from evcosim.controllers.solvers.nlp import Transcription
from evcosim.controllers.solvers.problem import Problem, standard_form
from evcosim.controllers.solvers.trajectory import Instance, Starter, padded
from evcosim.controllers.trip.ocp import CONTROLS, STAGE_NAMES, TOLERANCE, trip_ocp
from evcosim.controllers.trip.plan import TripPlan
from evcosim.controllers.trip.planner import Planner
from evcosim.fmus.routine import Vector

IPOPT_OPTIONS = {"print_level": 0, "sb": "yes", "tol": TOLERANCE, "max_iter": 1000, "mu_strategy": "adaptive"}
BONMIN_OPTIONS = IPOPT_OPTIONS | {"algorithm": "B-BB", "bb_log_level": 0, "nlp_log_level": 0}

Solution = dict[str, Vector]
"""Each control's value at each stage."""


def values_of(planner: Planner, plan: TripPlan) -> dict[str, Any]:
    """All that `trip_ocp` is given, with the plan's controls as the guess. A visit that is open begins whole."""
    first = {"duration": 0.0, "visit": 0.0, "fraction_price": 0.0}
    per_stage = {name: plan[name] for name in STAGE_NAMES} | {f"{name}_guess": plan[name] for name in CONTROLS}
    visits = {"visit_choice_guess": 1.0 * (plan["charger"] > 0), "spare": np.zeros(plan.stages + 1)}
    return planner.values | first | per_stage | visits | {"pack_kind": planner.trip.known.pack_kind}


@cache
def _problem(open_choice: bool, kind: type) -> Problem:
    return standard_form(trip_ocp(1, open_choice=open_choice, kind=kind))


@lru_cache(maxsize=8)
def _transcription(stages: int, open_choice: bool, kind: type) -> Transcription:
    return Transcription(_problem(open_choice, kind), stages)


class Program:
    """One layout as a sparse program with its numbers filled in, so that each stage keeps only its own terms."""

    def __init__(self, values: Mapping[str, Any], *, open_choice: bool = False) -> None:
        self._problem = problem = _problem(open_choice, values["pack_kind"])
        self._stages, self._arrivals = len(values["seconds"]) - 1, np.flatnonzero(values["duration_max"])
        scale, offset = problem.x_scaling
        instance = Instance(
            (np.array([values[state.name] for state in problem.states]) - offset) / scale,
            np.array([values[name] for name in problem.parameter_names]),
            np.column_stack([values[name] for name in problem.stage_names]),
        )
        self._transcription = transcription = _transcription(self._stages, open_choice, values["pack_kind"])
        data = transcription.data(instance)
        self._arguments: dict[str, Any] = transcription.bounds(p=data)
        self._arguments["x0"] = transcription.pack(Starter(problem).cold(instance), data)
        lower, upper = (self._arguments[side].full().ravel() for side in ("lbx", "ubx"))
        nlp = transcription.nlp
        unknowns = ca.SX(nlp["x"])
        fixed = np.flatnonzero(lower == upper).tolist()
        unknowns[fixed] = lower[fixed]
        cost, constraints = ca.Function("nlp", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]])(unknowns, data)
        self._nlp = {"x": nlp["x"], "f": cost, "g": constraints}

    def solver(self, name: str, options: Mapping[str, Any]) -> Callable[[], Solution | None]:
        """A solver that is set up; call it to solve. For Bonmin the visits are binary."""
        settings: dict[str, Any] = {**QUIET, name: dict(options)}
        names = [control.name for control in self._problem.controls]
        if name == "bonmin":
            visits = self._transcription.w_layout["u"][self._arrivals, names.index("visit_choice")]
            settings["discrete"] = np.isin(np.arange(self._nlp["x"].numel()), visits).tolist()
        solver = ca.nlpsol(name, name, self._nlp, settings)

        def solve() -> Solution | None:
            with contextlib.redirect_stdout(io.StringIO()):  # Bonmin prints whatever its log levels say
                solution = solver(**self._arguments)["x"].full().ravel()
            if not solver.stats()["success"]:
                return None
            scale, offset = self._problem.u_scaling
            controls = offset + scale * self._transcription.unpack(solution, self._stages).u
            return dict(zip(names, np.maximum(controls.T, 0.0), strict=True))

        return solve


def take_controls(plan: TripPlan, solution: Solution | None) -> bool:
    for name in CONTROLS if solution else ():
        plan[name][:-1] = solution[name]  # type: ignore[index]
    return solution is not None


def solve_ipopt(planner: Planner, plan: TripPlan) -> bool:
    return take_controls(plan, Program(values_of(planner, plan)).solver("ipopt", IPOPT_OPTIONS)())


@cache
def _relaxing(horizon: int, kind: type) -> DirectSolver:
    return DirectSolver(trip_ocp(horizon, open_choice=True, kind=kind))


def solve_relaxed(values: Mapping[str, Any]) -> Solution | None:
    """With visits that may be fractions, by the embedded solver."""
    stages = len(values["seconds"]) - 1
    solver = _relaxing(256 * math.ceil(stages / 256), values["pack_kind"])
    given = {name: value for name, value in values.items() if name in solver.ocp.symbols}
    given |= {name: padded(values[name][:, None], solver.ocp.horizon + 1) for name in solver.ocp.stage_names}
    plan = solver.solve(given, stages=stages, restart=1, tolerance=TOLERANCE, max_iterations=300)
    return {control.name: plan[control.name][:stages] for control in solver.ocp.controls} if plan.ok else None
