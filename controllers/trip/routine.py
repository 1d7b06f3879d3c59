"""The planner as a C routine. c/planner.h.j2 describes its ports, and c/planner.c.j2 lists its parts."""

import math
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np

from evcosim.controllers.solvers.embedded import EmbeddedSolver
from evcosim.controllers.solvers.interface import Method
from evcosim.controllers.solvers.ocp import Ocp
from evcosim.controllers.solvers.problem import standard_form
from evcosim.controllers.trip import ocp, trip
from evcosim.controllers.trip.laws import COLUMNS, laws, model_names
from evcosim.controllers.trip.stops import Phase, report_size
from evcosim.fmus.codegen.casadi_c import c_functions
from evcosim.fmus.codegen.templating import render, verbatim
from evcosim.fmus.errors import InputError
from evcosim.fmus.routine import CCode, CRoutine, Vector
from evcosim.plants.battery.pack import Pack
from evcosim.plants.profiles import Route

SITUATION = (
    *("position", "speed", "soc", "temperature", "ambient", "cabin_demand"),
    *("phase", "phase_time", "visited"),
)
_CHARGER = ("position", "power", "price", "detour_time", "detour_energy")
OUTPUTS = {
    "wanted_charger": ("1", "The charger to use next, counted from 1; 0 is none"),
    "soc_target": ("1", "State of charge to reach there"),
    "speed_cap": ("m/s", "Speed to stay below, where the plan slows down"),
    "heater_request": ("W", "Power asked of the heater for the pack"),
    "heat_pump_request": ("W", "Power asked of the heat pump"),
    "ac_request": ("W", "Power asked of the air conditioner for the pack"),
    "power_request": ("W", "Power of the charger as planned"),
    "session_over": ("1", "1 once the planned time at the charger has passed"),
    "planned_soc": ("1", "State of charge that the plan expects now"),
    "planned_temperature": ("K", "Pack temperature that the plan expects now"),
    "resistance": ("N", "Estimated driving resistance beyond the model's"),
    "plans": ("1", "Plans so far"),
    "planning": ("1", "1 while a new plan is being made"),
    "insurance_cost": ("SEK", "What the plan pays for its fallback"),
}
FIGURES = ("stages", "cost", "ageing_cost", "merit", "risk", "shortfall", "optimised", "insurance", "failures")
"""Of a plan. Plans are compared by their `merit`, which is the cost with the `risk` of running empty."""
SOC_TOLERANCE = 1e-4
ROAD_STEP = 4020.0  # m, as in Montalto et al.

_SOURCES = Path(__file__).with_name("c")
_PARTS = ("road", "stages", "guess", "legs", "ranking", "search")
_MAX_POINTS = 4096


def _rounded_up(count: float, multiple: int) -> int:
    return multiple * max(math.ceil(count / multiple), 1)


@dataclass(frozen=True)
class Sizes:
    """The most of each that a build has room for. A longer road than it was sized for gets longer stages."""

    points: int
    halts: int
    chargers: int
    stops: int
    stages: int

    @classmethod
    def fitting(cls, route: Route, length: float = 0.0, chargers: int = 0) -> "Sizes":
        """With room for the route, and for others of this length [m] and this many chargers."""
        length, chargers = max(route.length, length), max(report_size(route), chargers)
        stops = min(chargers, 4 + int(length / 50e3))
        return cls(
            points=min(_rounded_up(max(len(route.distance), length / 500), 1024), _MAX_POINTS),
            halts=_rounded_up(len(route.stops), 16),
            chargers=chargers,
            stops=stops,
            stages=_rounded_up(1.2 * length / ROAD_STEP + chargers + 1 + stops * (ocp.SESSION_STEPS + 2), 64),
        )


def padded(values: list[float] | Vector, size: int, filler: float = 0.0) -> Vector:
    return np.concatenate([values, np.full(size - len(values), filler)])


def charger_ports(route: Route, terms: trip.Terms, sizes: Sizes) -> dict[str, Vector]:
    stations = trip.stations_of(route, terms)
    return {f"charger_{name}": padded([getattr(each, name) for each in stations], sizes.chargers) for name in _CHARGER}


def road_ports(route: Route, sizes: Sizes) -> dict[str, Vector]:
    """A route with more points than there is room for is sampled evenly."""
    at = route.distance
    at = at if len(at) <= sizes.points else np.linspace(at[0], at[-1], sizes.points)
    return {
        "route_distance": padded(at, sizes.points),
        "route_elevation": padded(route.elevation_at(at), sizes.points),
        "route_limit": padded(np.minimum(route.speed_limit_at(at), trip.NO_CAP), sizes.points),
        "halt_position": padded([stop.position for stop in route.stops], sizes.halts),
        "halt_time": padded([stop.duration for stop in route.stops], sizes.halts),
    }


class PlannerRoutine(CRoutine):
    """Each call is one sample: it works on a plan if one is due, and advises from the plan in force."""

    name = "planner"
    last_part = "follow"
    codes: tuple[type[IntEnum], ...] = (Phase,)

    def __init__(self, sizes: Sizes, problem: Ocp | None = None, kind: type = Pack) -> None:
        """`problem` is `trip_ocp`, with what an extension has added. `kind` is the class of the pack."""
        self.sizes, self.kind, self.model_names = sizes, kind, model_names(kind)
        self.ocp = problem or ocp.trip_ocp(sizes.stages, kind=kind)
        self.added_parameters = [name for name in self.ocp.defaults() if name not in self.model_names]
        if added := [u.name for u in (*self.ocp.states, *self.ocp.controls) if u.name not in (*COLUMNS, "duration")]:
            raise InputError(
                f"the trip planner takes more costs, constraints and parameters, but no unknown '{added[0]}'"
            )
        self.inputs = {
            "model": len(trip.PlannerParameters.shaped_for(kind).values),
            **dict.fromkeys(("route_distance", "route_elevation", "route_limit"), sizes.points),
            **dict.fromkeys(("halt_position", "halt_time"), sizes.halts),
            **{f"charger_{name}": sizes.chargers for name in _CHARGER},
            **({"extension": len(self.added_parameters)} if self.added_parameters else {}),
            **dict.fromkeys(("availability", "queue"), sizes.chargers),
            "situation": len(SITUATION),
            "work": 1,
        }
        self.outputs = dict.fromkeys((*OUTPUTS, "into_reserve", "unsolved", "iterations"), 1)

    def c_code(self, prefix: str) -> CCode:
        solver = EmbeddedSolver(standard_form(self.ocp), Method())
        solver.sliced = True
        parts = [f"evtrip_{name}.h" for name in (*_PARTS, self.last_part)]
        values = {
            "prefix": prefix,
            "routine": self,
            "sizes": self.sizes,
            "problem": solver.problem,
            "laws": laws(self.kind),
            "functions": c_functions(list(laws(self.kind).values())),
            "names": {"": COLUMNS, "MODEL_": self.model_names, "NOW_": SITUATION, "FIGURE_": FIGURES},
            "codes": {code.name: int(code) for codes in self.codes for code in codes},
            "constants": {
                name: getattr(trip, name)
                for name in ("HOUR", "KWH", "NO_CAP", "CRAWL_SPEED", "MIN_TURN_OFF_DISTANCE", "MIN_CHARGER_POWER")
            }
            | {"ROAD_STEP": ROAD_STEP, "SOC_TOLERANCE": SOC_TOLERANCE}
            | {"SOC_PENALTY": ocp.SOC_PENALTY, "TOLERANCE": ocp.TOLERANCE},
            "session_steps": ocp.SESSION_STEPS,
            "parts": parts,
        }
        files = {f"{prefix}.{end}": render(_SOURCES, f"planner.{end}", **values) for end in "hc"}
        files |= {name: verbatim(_SOURCES, name) for name in parts}
        return CCode(files | dict(solver.c_code(f"{prefix}_solver").files))
