"""The baseline: a sensible driver with a range meter and a list of chargers, and no plan."""

import casadi as ca

from evcosim.controllers import sensors
from evcosim.controllers.eco_driving.window import pick
from evcosim.controllers.figures import figure
from evcosim.controllers.trip.routine import OUTPUTS
from evcosim.controllers.trip.stops import Phase, Progress, report_size
from evcosim.controllers.trip.trip import (
    CRAWL_SPEED,
    MIN_CHARGER_POWER,
    MIN_TURN_OFF_DISTANCE,
    NO_CAP,
    ReplanThresholds,
    Terms,
    route_or_default,
    soc_holding,
    stations_of,
)
from evcosim.fmus.controller import Controller
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Assumed, Expr
from evcosim.plants.battery import pack as cells
from evcosim.plants.battery.circuit import reduced_pack
from evcosim.plants.battery.heating import Heating
from evcosim.plants.common import TEMPERATURE_RANGE, clip
from evcosim.plants.profiles import Route
from evcosim.plants.vehicles import VehicleName, vehicle_named


def trip_driver(route: Route | None = None, parameter_set: VehicleName = "car") -> Controller:
    """Stops at the last charger in reach, takes what the next leg needs, and never preheats the pack.

    Once a charger is chosen it stays so until the reserve's slack is used up, as with the planner. The driver
    waits in a queue, and slows down when even the nearest charger would take half the reserve.
    """
    route = route_or_default(route)
    block = Controller("trip_driver", "Charges at the last charger in reach, with no preheating", sample_time=5.0)
    vehicle = vehicle_named(parameter_set)
    terms, pack = block.parameters(Terms()), block.parameters(reduced_pack(vehicle))
    thresholds = block.parameters(ReplanThresholds())
    now = Progress(block, report_size(route))
    stations = stations_of(route, terms)
    energy = cells.stored_energy(pack, clip(now.soc, 0, 1))
    driving = now.phase == int(Phase.DRIVING)
    per_metre = _range_meter(block, now.position, energy, driving, 900.0 * figure(vehicle, "relative_consumption"))

    # The destination is the last place.
    numbers = ca.DM(range(1, len(stations) + 2))
    places = ca.DM([*(s.position for s in stations), route.length])
    detours = ca.vertcat(*(s.detour_energy for s in stations), 0)
    works = ca.vertcat(*(now.availability[i] * s.power >= MIN_CHARGER_POWER for i, s in enumerate(stations)), 1)
    chosen = block.state("chosen", "1", "The place chosen at the previous sample")
    in_time = (places > now.position + MIN_TURN_OFF_DISTANCE) + (numbers == chosen) + (numbers > len(stations))
    ahead = works * (numbers > now.visited) * (in_time + (chosen == 0) * (places >= now.position) > 0)
    needs = per_metre * (places - now.position) + detours
    nearest = ca.mmin(ca.if_else(ahead, numbers, len(stations) + 1))

    def last_in_reach(held: Expr, reserve: Expr) -> Expr:
        return ca.fmax(nearest, ca.mmax(numbers * ahead * (held - needs >= cells.stored_energy(pack, reserve))))

    def at(values: Expr, number: Expr) -> Expr:
        return pick(ca.MX(values), clip(number - 1, 0, len(stations)))

    slack = ca.if_else(
        chosen > len(stations), ca.fmin(thresholds.final_slack, terms.reserve / 2), thresholds.reserve_slack
    )
    keeps = at(ahead * (energy - needs >= cells.stored_energy(pack, terms.reserve - slack)), chosen) * (chosen > 0)
    on_road = ca.fmax(last_in_reach(energy, terms.reserve), keeps * chosen)
    most = block.parameter(
        "soc_usual", "1", "Most charge that the driver waits for", Assumed(0.9), minimum=0.3, maximum=1
    )
    following = last_in_reach(cells.stored_energy(pack, most), terms.reserve)
    wanted_energy = at(needs, following) + at(detours, now.visited) + cells.stored_energy(pack, terms.reserve)
    block.update(chosen, ca.if_else(driving, on_road, following))

    stays = (1 - driving) * at(works, now.visited)
    wanted = ca.if_else(stays, now.visited, ca.if_else(driving, on_road, following))
    outputs = {
        "wanted_charger": wanted * (wanted <= len(stations)),
        "soc_target": clip(soc_holding(pack, wanted_energy), 0, terms.soc_max),
        "speed_cap": _speed_cap(
            block, energy - at(needs, nearest), cells.stored_energy(pack, terms.reserve / 2), driving
        ),
        "heat_pump_request": _heat_pump(block, vehicle.part(Heating)),
    }
    for name, value in outputs.items():
        block.output(name, *OUTPUTS[name], value)
    block.output("consumption", "J/m", "What the range meter counts on", per_metre)
    return block


def _range_meter(block: Controller, position: Expr, energy: Expr, driving: Expr, usual: float) -> Expr:
    """The energy per metre, averaged over the latest driving."""
    rated = block.parameter("consumption_start", "J/m", "The range meter's first value", Assumed(usual), minimum=1.0)
    span = block.parameter("meter_span", "m", "Distance that the range meter averages", Assumed(100e3), minimum=1e3)
    mean = block.state("consumption", "J/m", "Energy per distance", rated)
    last_position = block.state("position", "m", "Position at the previous sample", position)
    last_energy = block.state("energy", "J", "Energy in the pack at the previous sample", energy)
    driven = block.state("driven", "m", "Distance in the average", span / 10)
    step = clip(position - last_position, 0, span / 10)
    weight = ca.fmin(driven + step, span)
    block.update(mean, ca.fmax(mean + driving * (last_energy - energy - mean * step) / weight, 1.0))
    block.update(driven, weight)
    block.update(last_position, position)
    block.update(last_energy, energy)
    return mean


def _speed_cap(block: Controller, left: Expr, enough: Expr, driving: Expr) -> Expr:
    """Slower the less would be left at the nearest charger, and no faster again before it."""
    held = block.state("speed_cap", "m/s", "The cap so far on this leg", NO_CAP)
    cap = ca.if_else(left < enough, CRAWL_SPEED * (1 + 0.8 * clip(left / enough, 0, 1)), NO_CAP)
    cap = ca.if_else(driving, ca.fmin(cap, held), NO_CAP)
    block.update(held, cap)
    return cap


def _heat_pump(block: Controller, heating: Heating) -> Expr:
    """It serves the cabin while the pack is warm enough to give heat."""
    temperature = sensors.temperature_input(block, "battery_temperature", "Temperature of the pack", -10)
    lowest = block.parameter(
        "heat_pump_above", "K", "Pack temperature from which the heat pump runs", ZERO_CELSIUS + 5, **TEMPERATURE_RANGE
    )
    return block.parameters(heating).heat_pump_max * clip(temperature - lowest, 0, 1)
