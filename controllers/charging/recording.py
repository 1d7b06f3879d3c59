"""Recording the plans of the PMP solver."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

import numpy as np

from evcosim.controllers.charging.pmp import TRAJECTORIES, PmpRoutine
from evcosim.controllers.plan_history import PlanHistory
from evcosim.controllers.solvers.ocp import Ocp
from evcosim.controllers.solvers.recording import Optimiser
from evcosim.controllers.solvers.scaling import with_scales
from evcosim.fmus.routine import Vector


class PmpOptimiser(Optimiser):
    """`direct` makes the same problem as an `Ocp`, in which form a recorded solve is solved again."""

    routine: PmpRoutine
    ports = MappingProxyType(
        {
            "temperature": "battery_temperature",
            "soc": "soc",
            "heater": "heater_request",
            "heat_pump": "heat_pump_request",
            "grid_power": "power_request",
        }
    )

    def __init__(self, routine: PmpRoutine, direct: Callable[[], Ocp]) -> None:
        super().__init__(routine)
        self._direct = direct

    def problem(self) -> Ocp:
        return with_scales(self._direct(), {})

    @property
    def values_per_plan(self) -> int:
        return sum(self.members.values())

    def history(self, time: Vector, copies: Mapping[str, Vector], parameters: Mapping[str, float]) -> PlanHistory:
        solved = copies["status"] == 0  # a failed solve leaves zeros
        paths = {name: np.where(solved, copies[name], np.nan) for name in TRAJECTORIES if name != "time"}
        arguments = {each.name: copies["parameters"][:, i] for i, each in enumerate(self.routine.laws.parameters)}
        arguments |= {port: copies[port][:, 0] for port in ("start", "max_sweeps", "smoothing", "tolerance")}
        return PlanHistory(
            time=time,
            status=copies["status"][:, 0],
            iterations=copies["iterations"][:, 0],
            cost=copies["cost"][:, 0],
            stages=np.full(len(time), float(self.routine.intervals)),
            times=time[:, None] + copies["time"],
            trajectories=paths,
            arguments=arguments | {"temperature": arguments["battery_temperature"], "progress": np.zeros(len(time))},
            units={name: TRAJECTORIES[name][0] for name in paths},
        )
