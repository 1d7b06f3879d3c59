"""The plain layer below every traffic controller. It reads the car's own sensors only: no preview, and no plan."""

from dataclasses import dataclass, replace

import casadi as ca

from evcosim.controllers.driver import demand_torque
from evcosim.controllers.eco_driving.grid import NO_LIMIT
from evcosim.controllers.eco_driving.window import FAR
from evcosim.controllers.sensors import grade_input, speed_input
from evcosim.fmus.controller import Controller
from evcosim.fmus.variables import Assumed, Expr, quantity
from evcosim.plants.common import clip
from evcosim.plants.longitudinal import Vehicle, inertia
from evcosim.plants.traffic.driving import AMBER, GREEN, NOTHING, Driver, braking_for, free_acceleration

_RESPONSE = 0.4  # s in which the speed is brought to the safe one
_BRAKES_IN_RESERVE = 0.2  # the share of the braking limit that is left in any case, as for late sensors
_MIN_RESERVE = 0.05  # the share that is left with the most payload, on the present slope
_FULL_PEDAL = 3.0  # times the torque of the braking limit; a laden car needs more for the same deceleration
_AT_REST = 0.3  # m/s


@dataclass(frozen=True, kw_only=True)
class Safety:
    clearance: Expr = quantity("m", "Room left at rest to a car or a stop line", Assumed(1.5), minimum=0.1)
    reaction_time: Expr = quantity("s", "Delay of sensors, sampling and brakes", Assumed(0.4), minimum=0.0)
    lead_braking: Expr = quantity("m/s2", "Hardest braking of the car ahead", Assumed(8.0), minimum=0.1)
    light_braking: Expr = quantity("m/s2", "Braking with which it stops for amber", Assumed(3.5), minimum=0.1)
    stop_braking: Expr = quantity("m/s2", "Braking for a stop that is known ahead", Assumed(1.2), minimum=0.1)
    shortest_amber: Expr = quantity("s", "Amber phase that can be counted on", Assumed(3.0), minimum=0.0)
    max_acceleration: Expr = quantity("m/s2", "Most acceleration", Assumed(3.0), minimum=0.1)
    max_deceleration: Expr = quantity("m/s2", "Most deceleration, but for safety", Assumed(3.0), minimum=0.1)
    max_payload: Expr = quantity("kg", "Most load beyond the known mass", Assumed(500.0), minimum=0.0, since=2)


@dataclass(frozen=True)
class Sensed:
    speed: Expr
    grade: Expr
    limit: Expr
    gap: Expr
    lead_speed: Expr
    light_distance: Expr
    light_colour: Expr
    later_red: Expr
    position: Expr
    stop_position: Expr

    @classmethod
    def declared(cls, block: Controller) -> "Sensed":
        return cls(
            ca.fmax(speed_input(block), 0),
            grade_input(block),
            clip(block.input("speed_limit", "m/s", "Speed limit", NO_LIMIT), 1, NO_LIMIT),
            block.input("gap", "m", "To the car ahead; 1e6 if there is none", NOTHING),
            ca.fmax(block.input("lead_speed", "m/s", "Its speed"), 0),
            block.input("light_distance", "m", "To the next traffic light; 1e6 if none is seen", NOTHING),
            block.input("light_colour", "1", "Its colour: 0 green, 1 amber, 2 red"),
            block.input("later_red", "m", "To the first light beyond it that is not green; 1e6 if none", NOTHING),
            block.input("position", "m", "Position along the route"),
            block.input("stop_position", "m", "The next place where the car must stand", FAR),
        )


def stopping_distance(safety: Safety, speed: Expr, braking: Expr) -> Expr:
    """With less room than this [m], the safety layer lets the car neither hold its speed nor gain any."""
    return safety.clearance + speed * (safety.reaction_time + _RESPONSE) + speed**2 / (2 * braking)


class SafetyLayer:
    """Lets through an acceleration only if the car could still stop behind the car ahead, and for a red light."""

    def __init__(self, block: Controller, vehicle: Vehicle) -> None:
        self.block, self.car = block, block.parameters(vehicle)
        self.sensed, self.safety = Sensed.declared(block), block.parameters(Safety())
        self.stops_for_light = self._decide()

    def _decide(self) -> Expr:
        """At amber it stops if it can do so firmly, or could not cross in time. It never goes back on a stop."""
        block, safety, sensed = self.block, self.safety, self.sensed
        speed, distance = sensed.speed, sensed.light_distance
        amber_for = block.state("amber_for", "s", "Time since the light ahead was green")
        stopping = block.state("stopping", "1", "1 while it is stopping for that light")
        can_stop = speed * safety.reaction_time + speed**2 / (2 * safety.light_braking) < distance - safety.clearance
        left = safety.shortest_amber - amber_for - safety.reaction_time - block.sample_time
        goes = (sensed.light_colour == AMBER) * (1 - stopping) * (1 - can_stop) * (distance < speed * left)
        closed = sensed.light_colour != GREEN
        # A car that has chosen to go and can no longer stop must clear the line, even with the amber running out.
        committed = (amber_for > 0) * (1 - stopping) * (speed**2 > 2 * self.car.braking_limit * distance)
        stops = closed * (1 - ca.fmax(goes, committed))
        block.update(amber_for, closed * ca.fmin(amber_for + block.sample_time, 1e3))
        block.update(stopping, stops)
        return stops

    def _assured_braking(self) -> Expr:
        """The deceleration that it counts on [m/s2]. The same torque slows a laden car less."""
        car = self.car
        laden = car.braking_limit * inertia(car) / (inertia(car) + self.safety.max_payload)
        on_slope = (1 - _MIN_RESERVE) * laden + car.gravity * ca.fmin(self.sensed.grade, 0)
        return clip(on_slope, 0.1 * car.braking_limit, (1 - _BRAKES_IN_RESERVE) * car.braking_limit)

    def driver_acceleration(self, driver: Driver, wanted_speed: Expr) -> Expr:
        """The intelligent driver model, for which a light to stop at is a standing car."""
        sensed = self.sensed
        for_light = self.stops_for_light * braking_for(driver, sensed.speed, sensed.light_distance, 0)
        for_lead = braking_for(driver, sensed.speed, sensed.gap, sensed.lead_speed)
        return free_acceleration(driver, sensed.speed, wanted_speed) - ca.fmax(for_light, for_lead)

    def drive(self, wanted: Expr) -> None:
        """Add the outputs, which give the acceleration `wanted` as far as that is safe."""
        block, safety, sensed, speed = self.block, self.safety, self.sensed, self.sensed.speed
        response = ca.fmax(_RESPONSE, 2 * block.sample_time)

        def stopping_within(room: Expr, braking: Expr) -> Expr:
            """The most acceleration after which `braking` still ends in time (Gipps 1981)."""
            lost = braking * (safety.reaction_time + response / 2)
            free = 2 * (room - safety.clearance) - speed * response
            safe = ca.sqrt(ca.fmax(lost**2 + braking * free, 0)) - lost
            return (safe - speed) / response

        crossing = ca.logic_and(sensed.light_colour != GREEN, 1 - self.stops_for_light)
        wanted = clip(wanted, ca.if_else(crossing, 0, -safety.max_deceleration), safety.max_acceleration)
        for_limit = ca.fmax((sensed.limit - speed) / (2 * response), -safety.max_deceleration)
        for_stop = stopping_within(sensed.stop_position - sensed.position, safety.stop_braking)
        wanted = ca.fmin(wanted, ca.fmin(for_limit, for_stop))

        own_braking = ca.fmin(self._assured_braking(), safety.lead_braking)
        for_lead = stopping_within(sensed.gap + sensed.lead_speed**2 / (2 * safety.lead_braking), own_braking)
        for_light = stopping_within(
            ca.if_else(self.stops_for_light, sensed.light_distance, NOTHING), safety.light_braking
        )
        # A light close behind another would be too near to stop for once it is the next.
        in_time = speed * safety.reaction_time + speed**2 / (2 * own_braking) < sensed.later_red
        for_later = stopping_within(ca.if_else(in_time, sensed.later_red, NOTHING), safety.light_braking)
        acceleration = ca.mmin(ca.vertcat(wanted, for_lead, for_light, for_later))

        hold = ca.logic_and(speed < _AT_REST, acceleration < 0.1 * (_AT_REST - speed))
        pedal = replace(self.car, braking_limit=_FULL_PEDAL * self.car.braking_limit)
        demand_torque(block, pedal, speed, sensed.grade, ca.fmax(acceleration, -pedal.braking_limit), hold)
        acceleration = ca.fmax(acceleration, -self.car.braking_limit)
        block.output("acceleration", "m/s2", "Acceleration asked for", ca.if_else(hold, 0, acceleration))
        overruled = ca.logic_and(speed > _AT_REST, acceleration < ca.fmin(wanted, 0) - 0.1)
        block.output("overruled", "1", "1 while the safety layer brakes harder than wanted", overruled, diagnostic=True)
