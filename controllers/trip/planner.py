"""The planner's C, called from Python for one trip from its start."""

from collections.abc import Callable, Collection
from dataclasses import replace
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import TypeAlias

import numpy as np

from evcosim.controllers.trip.laws import COLUMNS
from evcosim.controllers.trip.ocp import SESSION_STEPS
from evcosim.controllers.trip.plan import TripPlan
from evcosim.controllers.trip.routine import (
    FIGURES,
    SITUATION,
    PlannerRoutine,
    Sizes,
    charger_ports,
    road_ports,
)
from evcosim.controllers.trip.trip import Trip
from evcosim.fmus.codegen.runner import CRunner, routine_library
from evcosim.fmus.routine import Vector
from evcosim.plants.cabin.lumped import heat_demand

Solve: TypeAlias = Callable[["Planner", TripPlan], bool]
"""Another solver: it overwrites the plan's controls with the optimal ones, and returns whether it found them."""


class Task(IntEnum):
    """c/evtrip_tasks.h carries them out."""

    OUTLINE = 0
    SEARCH = 1
    RESUME = 2
    BY_RULE = 3
    GUESS = 4
    SOLVE = 5
    EVALUATE = 6


class _Steps(PlannerRoutine):
    last_part = "tasks"
    codes = (*PlannerRoutine.codes, Task)

    def __init__(self, sizes: Sizes, kind: type) -> None:
        super().__init__(sizes, kind=kind)
        self.inputs = {**self.inputs, "task": 1, "option": 1, "asked": sizes.chargers}
        plan = {"figure": len(FIGURES), "stage": (sizes.stages + 1) * len(COLUMNS)}
        plans = {f"{name}.{part}": size for name in ("trial", "best") for part, size in plan.items()}
        self.outputs = {**self.outputs, **plans, "slowing_price": 1}


@cache
def _built(sizes: Sizes, kind: type) -> tuple[_Steps, Path]:
    routine = _Steps(sizes, kind)
    return routine, routine_library(routine)


def _size_class(sizes: Sizes) -> Sizes:
    """With a stop at every charger, and in few classes, so that most trips share a build."""

    def doubled(least: int, wanted: int) -> int:
        return least if wanted <= least else doubled(2 * least, wanted)

    chargers = doubled(16, sizes.chargers)
    stages = sizes.stages + (chargers - sizes.stops) * (SESSION_STEPS + 2) + chargers - sizes.chargers
    return replace(
        sizes,
        points=4096,
        halts=doubled(64, sizes.halts),
        chargers=chargers,
        stops=chargers,
        stages=doubled(768, stages),
    )


class Planner:
    def __init__(self, trip: Trip) -> None:
        self.trip, sizes, start = trip, _size_class(Sizes.fitting(trip.route)), trip.start
        self._runner = CRunner(*_built(sizes, trip.known.pack_kind))
        demand = trip.known.terms.cabin_share * float(heat_demand(start.ambient))
        now = {"soc": start.soc_start, "temperature": start.temperature_start, "ambient": start.ambient}
        now["cabin_demand"] = demand
        ports = road_ports(trip.route, sizes) | charger_ports(trip.route, trip.known.terms, sizes)
        ports["model"] = np.array(list(trip.known.values.values()))
        ports["situation"] = np.array([now.get(name, 0.0) for name in SITUATION])
        for port, value in (ports | {"availability": np.ones(1)}).items():
            self._runner.inputs[port][:] = value
        self._do(Task.OUTLINE)
        self.values = trip.known.values | now | {"slowing_price": float(self._runner.outputs["slowing_price"][0])}
        """The first state and the parameters of `trip_ocp`."""

    def search(self, solve: Solve | None = None) -> TripPlan:
        """The plan that the block would make. It can be called once."""
        self._do(Task.SEARCH, solve is not None)
        while solve and self._runner.outputs["planning"][0]:
            trial = self._plan("trial")
            if solved := solve(self, trial):
                self._rows("trial")[: trial.stages + 1] = trial.rows
            self._do(Task.RESUME, solved)
            self._do(Task.SEARCH, True)
        return self._plan("best")

    def by_rules(self, margin: float) -> TripPlan:
        """Algorithm 1. In choosing its stops it keeps `margin` of charge above the reserve, for the detours."""
        return self._trial(Task.BY_RULE, margin)

    def guess(self, chargers: Collection[int], *, insured: bool = False) -> TripPlan:
        """A start for a solver, with stops at those of these numbers that are of any use."""
        asked = self._runner.inputs["asked"]
        asked[:] = np.isin(np.arange(1, len(asked) + 1), list(chargers))
        return self._trial(Task.GUESS, insured)

    def solved(self) -> TripPlan:
        """The optimum with the stops of the latest guess, or that guess if the solver fails."""
        return self._trial(Task.SOLVE)

    def evaluated(self, rows: Vector) -> TripPlan:
        """The latest guess with these rows in place of its own, simulated."""
        self._rows("trial")[: len(rows)] = rows
        return self._trial(Task.EVALUATE)

    def _do(self, task: Task, option: float = 0.0) -> None:
        self._runner.inputs["task"][0], self._runner.inputs["option"][0] = task, option
        self._runner.run()

    def _trial(self, task: Task, option: float = 0.0) -> TripPlan:
        self._do(task, option)
        return self._plan("trial")

    def _rows(self, name: str) -> Vector:
        return self._runner.outputs[f"{name}.stage"].reshape(-1, len(COLUMNS))

    def _plan(self, name: str) -> TripPlan:
        return TripPlan(self.trip, self._runner.outputs[f"{name}.figure"], self._rows(name))
