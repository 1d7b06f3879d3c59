"""The first release exported the planner as a Python FMU. Such a file holds this class by name, and runs on the C."""

from collections.abc import Mapping

import numpy as np

from evcosim.controllers.trip.routine import SITUATION, PlannerRoutine, Sizes, charger_ports, road_ports
from evcosim.controllers.trip.trip import PlannerParameters
from evcosim.fmus.codegen.runner import CRunner
from evcosim.fmus.routine import PythonRoutine, Runner, Vector
from evcosim.plants.profiles import Route


class _Planning(PythonRoutine):
    name = "planner"
    _route: Route
    _parameter_names: list[str]

    def instantiate(self) -> Runner:
        sizes = Sizes.fitting(self._route)
        runner, road = CRunner(PlannerRoutine(sizes)), road_ports(self._route, sizes)

        def run(ports: Mapping[str, Vector]) -> Mapping[str, Vector]:
            known = PlannerParameters().updated(
                dict(zip(self._parameter_names, map(float, ports["parameters"]), strict=True))
            )
            given = road | charger_ports(self._route, known.terms, sizes)
            given |= {name: ports[name] for name in ("availability", "queue")}
            given["model"] = np.array(list(known.values.values()))
            given["situation"] = np.concatenate([ports[name] for name in SITUATION])
            return runner(given | {"work": np.full(1, np.inf)})  # it planned within one sample

        return run
