"""Recording the plans that the trip planner adopts. Each is the solution of `trip_ocp` for one set of stops."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from evcosim.controllers.plan_history import PlanHistory
from evcosim.controllers.solvers.ocp import Ocp
from evcosim.controllers.solvers.recording import Optimiser
from evcosim.controllers.solvers.scaling import with_scales
from evcosim.controllers.trip.laws import COLUMNS
from evcosim.controllers.trip.ocp import TOLERANCE
from evcosim.controllers.trip.routine import FIGURES, SITUATION, PlannerRoutine
from evcosim.fmus.controller import FIRST_OWN_STATUS, Status
from evcosim.fmus.routine import Vector

BY_RULES = FIRST_OWN_STATUS
"""The status of a plan that serves until the search ends."""


class TripOptimiser(Optimiser):
    routine: PlannerRoutine
    watched = ("given.situation", "plan.figure", "plans")
    ports = MappingProxyType(
        {
            "temperature": "battery_temperature",
            "soc": "soc",
            "position": "position",
            "heater": "heater_request",
            "heat_pump": "heat_pump_request",
            "ac": "ac_request",
            "grid_power": "power_request",
        }
    )

    @property
    def members(self) -> Mapping[str, int]:
        return {
            "given.situation": len(SITUATION),
            "plan_inputs.model": len(self.routine.model_names),
            "plan.figure": len(FIGURES),
            "plan.stage": (self.routine.sizes.stages + 1) * len(COLUMNS),
            "plans": 1,
            "unsolved": 1,
        } | {port: size for port, size in self.routine.inputs.items() if port == "extension"}

    def problem(self) -> Ocp:
        return with_scales(self.routine.ocp, {})

    def history(self, time: Vector, copies: Mapping[str, Vector], parameters: Mapping[str, float]) -> PlanHistory:
        def changes(member: str) -> NDArray[np.bool_]:
            return np.abs(np.diff(copies[member], axis=0, prepend=0)).sum(axis=1) != 0

        # A search takes several samples, and the plan begins with the situation at the first of them.
        searched_from = np.maximum.accumulate(np.where(changes("given.situation"), time, time[:1]))
        adopted = changes("plan.figure") | changes("plans")
        kept = {name: values[adopted] for name, values in copies.items()}
        count, ocp = int(adopted.sum()), self.analysis.ocp
        figures = dict(zip(FIGURES, kept["plan.figure"].T, strict=True))
        table = kept["plan.stage"].reshape(count, ocp.horizon + 1, len(COLUMNS))
        columns = dict(zip(COLUMNS, table.transpose(2, 0, 1), strict=True))
        choices = columns["duration_choice"]
        columns["duration"] = np.zeros_like(choices)
        for k in range(ocp.horizon):
            columns["duration"][:, k + 1] = columns["carries"][:, k] * columns["duration"][:, k] + choices[:, k]

        arguments = {state.name: columns[state.name][:, 0] for state in ocp.states}
        arguments |= {name: columns[name.removesuffix("_guess")] for name in ocp.stage_names}
        arguments |= dict(zip(self.routine.model_names, kept["plan_inputs.model"].T, strict=True))
        arguments |= {name: kept["extension"][:, i] for i, name in enumerate(self.routine.added_parameters)}
        arguments |= {"stages": figures["stages"], "tolerance": np.full(count, TOLERANCE), "restart": np.ones(count)}
        status = np.where(kept["unsolved"][:, 0], int(Status.ITERATION_LIMIT), BY_RULES) * (figures["optimised"] == 0)
        paths = np.stack([columns[unknown.name] for unknown in (*ocp.states, *ocp.controls)], axis=2)
        outcome = {"status": status.astype(float), "iterations": np.full(count, np.nan)}
        history = self.analysis.history(searched_from[adopted], outcome, paths, arguments)
        position = np.where(np.isnan(history.times), np.nan, columns["position"])
        return replace(
            history,
            time=time[adopted],
            trajectories={**history.trajectories, "position": position},
            units={**history.units, "position": "m"},
        )
