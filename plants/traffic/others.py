"""The other cars in a street. Each is a point, its rear bumper, which moves at each sample."""

from dataclasses import dataclass

import casadi as ca

from evcosim.fmus.controller import Controller
from evcosim.fmus.variables import Assumed, Expr
from evcosim.plants.common import clip
from evcosim.plants.traffic.driving import CAR_SPACE, GREEN, NOTHING, Driver, braking_for, free_acceleration
from evcosim.plants.traffic.lights import Lights, uniform_hash

_EXIT_DISTANCE = 60.0  # m beyond the light, where a queue's last car leaves the street
_CLEARANCE = 20.0  # m; a queue forms only so far beyond where the car could stop in comfort
_CAR_LENGTH = 5.0
_QUEUE_STREAM = 9


@dataclass(frozen=True)
class Car:
    position: Expr
    speed: Expr

    @classmethod
    def declared(cls, block: Controller, name: str, what: str, position: Expr) -> "Car":
        return cls(
            block.state(f"{name}_position", "m", f"Position of {what}", position),
            block.state(f"{name}_speed", "m/s", f"Speed of {what}"),
        )

    def after(self, acceleration: Expr, step: Expr) -> "Car":
        speed = ca.fmax(self.speed + acceleration * step, 0)
        return Car(self.position + (self.speed + speed) / 2 * step, speed)


def queue_tail(block: Controller, lights: Lights, seed: Expr, own: Car, limit: Expr) -> Car:
    """The last car of the queue at the next light. The cars have come from side streets, and start one by one."""
    mean = block.parameter("queue_cars", "1", "Mean queue at a red light", 0.0, minimum=0.0, maximum=10.0)
    delay = block.parameter("queue_delay", "s", "From one car's start to the next's", Assumed(1.1), minimum=0.0)
    tail = Car.declared(block, "queue", "the queue's last car", NOTHING)
    start = block.state("queue_start", "s", "When that car starts")
    line = block.state("queue_line", "m", "The light that it waits at", NOTHING)

    at_light, phases, driver = lights.ahead(own.position), lights.phases(block.time), Driver()
    position, colour = ca.dot(at_light, lights.positions), ca.dot(at_light, lights.colours(block.time))
    green_at = block.time + ca.dot(at_light, lights.cycles - phases)
    occasion = ca.floor(position) + 10007 * ca.floor(green_at + 0.37)  # the same in all variants, and for a whole phase
    cars = ca.floor(2 * mean * uniform_hash(seed, occasion, _QUEUE_STREAM) + 0.5)
    end = position - CAR_SPACE * cars
    room = end - own.position > _CLEARANCE + own.speed**2 / (2 * driver.deceleration)
    forms = (tail.position >= NOTHING) * (colour != GREEN) * (cars > 0) * room

    moved = tail.after((block.time >= start) * free_acceleration(driver, tail.speed, limit), block.sample_time)
    gone = moved.position > line + _EXIT_DISTANCE
    block.update(tail.position, ca.if_else(forms, end, ca.if_else(gone, NOTHING, moved.position)))
    block.update(tail.speed, ca.if_else(ca.logic_or(forms, tail.position >= NOTHING), 0, moved.speed))
    block.update(start, ca.if_else(forms, green_at + delay * cars, start))
    block.update(line, ca.if_else(forms, position, line))
    return tail


def car_ahead(block: Controller, lights: Lights, start: float, limit: Expr, leaves_at: Expr) -> Car:
    """A driver who goes the same way, and knows nothing of the lights' timing."""
    gap = block.parameter("lead_gap", "m", "To a car ahead at the start; 0 for none", 0.0, minimum=0.0, tunable=False)
    car, driver = Car.declared(block, "lead", "the car ahead", ca.if_else(gap > 0, start + gap, NOTHING)), Driver()
    at_light = lights.ahead(car.position + _CAR_LENGTH)
    distance = ca.dot(at_light, lights.positions) - car.position - _CAR_LENGTH
    stops = ca.logic_and(ca.dot(at_light, lights.colours(block.time)) != GREEN, car.speed**2 < 8 * distance)
    acceleration = free_acceleration(driver, car.speed, limit) - stops * braking_for(driver, car.speed, distance, 0)
    moved = car.after(clip(acceleration, -6, 6), block.sample_time)
    block.update(car.position, ca.if_else(moved.position > leaves_at, NOTHING, moved.position))
    block.update(car.speed, moved.speed)
    return car
