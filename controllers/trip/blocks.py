"""The planner as a block."""

import casadi as ca

from evcosim.controllers import sensors
from evcosim.controllers.solvers.extensions import extended
from evcosim.controllers.trip.first_release import _Planning  # noqa: F401 - its FMUs look for it here
from evcosim.controllers.trip.ocp import trip_ocp
from evcosim.controllers.trip.recording import TripOptimiser
from evcosim.controllers.trip.routine import OUTPUTS, SITUATION, PlannerRoutine, Sizes, padded, road_ports
from evcosim.controllers.trip.stops import Phase, Progress
from evcosim.controllers.trip.trip import (
    KWH,
    NO_CAP,
    PlannerParameters,
    Terms,
    chargers_of,
    detour_duration,
    route_or_default,
)
from evcosim.fmus.controller import FIRST_OWN_STATUS, Controller, Status
from evcosim.fmus.errors import InputError
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr
from evcosim.plants.cabin.lumped import heat_demand
from evcosim.plants.common import clip
from evcosim.plants.profiles import Route
from evcosim.plants.vehicles import VehicleName

INTO_RESERVE = FIRST_OWN_STATUS

_WARM_UP_DEMAND = 1000.0  # W; a demand further above the usual one is a cold cabin, and will not last
_TEMPERATURES = (ZERO_CELSIUS - 50, ZERO_CELSIUS + 80)
_ROAD = {
    "route_distance": ("m", "The route's points; it ends where they stop rising"),
    "route_elevation": ("m", "Height at each point"),
    "route_limit": ("m/s", "Speed limit from each point on"),
    "halt_position": ("m", "Where the car must halt, as at a ferry; 0 is unused"),
    "halt_time": ("s", "How long it stands there"),
}
_MAX_KM, _MAX_CHARGERS = 10_000, 500


def trip_planner(
    route: Route | None = None, parameter_set: VehicleName = "car", max_km: float = 0.0, max_chargers: int = 0
) -> Controller:
    """It plans at its first sample, at each charger and after it, on new inputs, and when the car drifts.

    `route` gives the defaults of the route's parameters. They have room for it, and for `max_km` and `max_chargers`.
    """
    if not (0 <= max_km <= _MAX_KM and 0 <= max_chargers <= _MAX_CHARGERS):
        raise InputError(
            f"the planner takes a max_km of 0 to {_MAX_KM} and max_chargers of 0 to {_MAX_CHARGERS}, "
            f"not {max_km:g} and {max_chargers}"
        )
    route = route_or_default(route)
    sizes = Sizes.fitting(route, 1e3 * max_km, max_chargers)
    statuses = {INTO_RESERVE: "the plan cannot keep the reserve"}
    block = Controller(
        "trip_planner", "Plans charging stops, speed and pack heating", sample_time=2.0, statuses=statuses
    )
    known = PlannerParameters(
        **{name: block.parameters(each) for name, each in vars(PlannerParameters.of(parameter_set)).items()}
    )
    progress = Progress(block, sizes.chargers)
    now = _situation(block, known, progress, sizes)
    ports = {
        "model": ca.vertcat(*known.values.values()),
        "situation": ca.vertcat(*(now[name] for name in SITUATION)),
        "availability": clip(progress.availability, 0, 1),
        "queue": clip(progress.queue, 0, 86400),
        "work": block.parameter("work", "1", "Work in one sample, in simulated stages", 8000.0, minimum=1.0, since=1),
        **{name: block.parameter(name, *_ROAD[name], list(v), since=1) for name, v in road_ports(route, sizes).items()},
        **_chargers(block, route, sizes, known.terms),
    }
    kind = known.pack_kind
    routine = PlannerRoutine(sizes, extended(trip_ocp(sizes.stages, kind=kind)), kind)
    if added := [variable for name, variable in routine.ocp.settings.items() if name not in known.values]:
        ports["extension"] = ca.vertcat(*map(block.shared_parameter, added))
    advice = block.call(routine, ports)
    block.optimisers.append(TripOptimiser(routine))
    starts = {"speed_cap": NO_CAP, "planned_soc": progress.soc, "planned_temperature": now["temperature"]}
    for name, (unit, description) in OUTPUTS.items():
        block.output(name, unit, description, advice[name], start=starts.get(name))
    status = ca.if_else(advice["unsolved"], int(Status.ITERATION_LIMIT), INTO_RESERVE * advice["into_reserve"])
    block.report(status, advice["iterations"])
    return block


def _situation(block: Controller, known: PlannerParameters, progress: Progress, sizes: Sizes) -> dict[str, Expr]:
    temperature = sensors.temperature_input(block, "battery_temperature", "Temperature of the pack", -10)
    ambient = clip(sensors.ambient_input(block, ZERO_CELSIUS - 10), *_TEMPERATURES)
    demand = block.input("cabin_demand", "W", "Heat that the cabin asks for", 2600.0)
    strongest = 0.99 * known.heating.heater_max * known.heating.cabin_heater_efficiency
    visited = clip(ca.floor(progress.visited + 0.5), 0, sizes.chargers)
    return {
        "position": ca.fmax(progress.position, 0),
        "speed": clip(sensors.speed_input(block), 0, NO_CAP),
        "soc": clip(progress.soc, 0, 1),
        "temperature": clip(temperature, *_TEMPERATURES),
        "ambient": ambient,
        "cabin_demand": clip(
            demand, 0, ca.fmin(_WARM_UP_DEMAND + known.terms.cabin_share * heat_demand(ambient), strongest)
        ),
        "phase": clip(ca.floor(progress.phase + 0.5), 0, int(max(Phase))) * (visited > 0),
        "phase_time": ca.fmax(block.input("phase_time", "s", "Time in this phase"), 0),
        "visited": visited,
    }


def _chargers(block: Controller, route: Route, sizes: Sizes, terms: Terms) -> dict[str, Expr]:
    def listed(name: str, unit: str, description: str, unused: float, factor: float = 1.0) -> Expr:
        values = [unused if (value := getattr(each, name)) is None else factor * value for each in chargers_of(route)]
        start = list(padded(values, sizes.chargers, unused))
        return block.parameter(f"charger_{name}", unit, description, start, minimum=unused, since=1)

    def or_usual(name: str, unit: str, what: str, usual: str, factor: float = 1.0) -> Expr:
        own = listed(name, unit, f"{what}; -1 is {usual}", -1.0, factor)
        return ca.if_else(own < 0, getattr(terms, usual), own)

    ports = {
        "position": listed("position", "m", "Where each charger is, in order", 0.0),
        "power": listed("power", "W", "Its power; 0 is unused", 0.0),
        "price": or_usual("price", "SEK/kWh", "Its price", "energy_price", KWH),
        "detour_time": or_usual("detour_time", "s", "Its detour", "detour_time"),
        "detour_energy": or_usual("detour_energy", "J", "Traction on that detour", "detour_energy"),
    }
    ports["detour_time"] = detour_duration(ports["detour_time"], ports["detour_energy"])
    return {f"charger_{name}": value for name, value in ports.items()}
