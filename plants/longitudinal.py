"""Longitudinal motion of a car with an electric drive unit (Patel and Kaimal 2026, section 5.1).

Torques are at the wheels, and grade is rise over run.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import casadi as ca
import numpy as np

from evcosim.fmus.plant import Plant
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Assumed, Expr, quantity
from evcosim.plants.common import clip
from evcosim.plants.drive_map import EFFICIENCY_MAP, DriveMap, drive_map, loaded_points
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles import VehicleData, VehicleName, vehicle_named

UNLIMITED_POWER = 1e7

_LOSSES = ("loss_v", "loss_v2", "loss_t2", "loss_vt2", "loss_v2t2")


@dataclass(frozen=True, kw_only=True)
class Vehicle:
    mass: Expr = quantity("kg", "Vehicle mass", minimum=1.0)
    rotating_mass: Expr = quantity("kg", "Mass equivalent to the driveline's inertia", minimum=0.0)
    wheel_radius: Expr = quantity("m", "Rolling radius", minimum=0.01)
    drag_coefficient: Expr = quantity("1", "Aerodynamic drag coefficient", minimum=0.01)
    frontal_area: Expr = quantity("m2", "Frontal area", minimum=0.01)
    rolling_coefficient: Expr = quantity("1", "Rolling resistance coefficient", minimum=0.0)
    air_density: Expr = quantity("kg/m3", "Air density", minimum=0.01)
    gravity: Expr = quantity("m/s2", "Gravitational acceleration", minimum=0.1)

    peak_torque: Expr = quantity("N.m", "Most wheel torque from the drive unit", minimum=1.0)
    peak_power: Expr = quantity("W", "Most mechanical power from the drive unit", minimum=1.0)
    regeneration_share: Expr = quantity(
        "1", "Regenerative envelope as a share of the driving one", minimum=0.0, maximum=1.0
    )
    loss_v: Expr = quantity("N", "Drive unit loss per speed", minimum=0.0)
    loss_v2: Expr = quantity("N.s/m", "Drive unit loss per speed squared", minimum=0.0)
    loss_t2: Expr = quantity("W/(N2.m2)", "Drive unit loss per torque squared", minimum=1e-9)
    loss_vt2: Expr = quantity("1/(N.m2)", "Drive unit loss per speed and torque squared", minimum=0.0)
    loss_v2t2: Expr = quantity("s/(N.m3)", "Drive unit loss per speed squared and torque squared", minimum=0.0)

    torque_lag: Expr = quantity("s", "Time constant of the drive unit and the brakes", minimum=0.05)
    braking_limit: Expr = quantity("m/s2", "Most deceleration from all brakes", minimum=0.1)
    standstill_time: Expr = quantity("s", "Time constant of coming to rest", minimum=0.05)


@dataclass(frozen=True, kw_only=True)
class Road:
    """What the plant adds to the road load. `reduced_body` folds it into the controllers' two terms."""

    linear_load: Expr = quantity("N.s/m", "Road load per speed", since=1)
    rolling_rise: Expr = quantity(
        "1/K", "Rise of the rolling resistance for each kelvin below 20 degC", minimum=0.0, since=1
    )


CAR = vehicle_named("car").part(Vehicle)


def reduced_body(vehicle: VehicleName) -> Vehicle:
    """The body that the controllers know. Its road load is the plant's at 20 degC, at 54 and at 108 km/h.

    Its drive unit's loss is fitted to the efficiency map, if there is one.
    """
    vehicle = vehicle_named(vehicle)
    car = fit_to_efficiency_map(vehicle)[0] if EFFICIENCY_MAP in vehicle.maps else vehicle.part(Vehicle)
    linear, (slow, fast) = vehicle.part(Road).linear_load, (15.0, 30.0)
    if linear == 0:
        return car
    return replace(
        car,
        rolling_coefficient=max(
            car.rolling_coefficient + linear * slow * fast / (slow + fast) / (car.mass * car.gravity), 0.0
        ),
        drag_coefficient=car.drag_coefficient * (1 + linear / (slow + fast) / drag_factor(car)),
    )


@lru_cache(maxsize=64)
def fit_to_efficiency_map(vehicle: VehicleData) -> tuple[Vehicle, Array]:
    """The body with its loss fitted to the map's points, and each point's error as a share of its electrical power.

    Light loads weigh the most, since that is where a car spends its time.
    """
    from scipy.optimize import nnls

    car, gear, table = (
        vehicle.part(Vehicle),
        vehicle["drive.gear_ratio"],
        loaded_points(vehicle.maps[EFFICIENCY_MAP][0]),
    )
    shares = np.array(table.values) / 100
    rpm, motor_torque = (grid[shares > 0] for grid in np.meshgrid(table.rows, table.columns, indexing="ij"))
    speed, torque, shares = rpm * np.pi / 30 / gear * car.wheel_radius, gear * motor_torque, shares[shares > 0]
    shaft = np.abs(torque) * speed / car.wheel_radius
    loss = shaft * np.where(torque > 0, 1 / shares - 1, 1 - shares)
    scale = shaft + loss + 0.01 * car.peak_power
    units = (replace(car, **{other: float(other == name) for other in _LOSSES}) for name in _LOSSES)
    terms = np.column_stack([drive_loss(unit, speed, torque) / scale for unit in units])
    norms = np.linalg.norm(terms, axis=0)
    found = dict(zip(_LOSSES, nnls(terms / norms, loss / scale)[0] / norms, strict=True))
    found["loss_t2"] = max(found["loss_t2"], 1e-9)
    car = replace(car, **{name: Assumed(f"{value:.7g}") for name, value in found.items()})
    return car, (drive_loss(car, speed, torque) - loss) / (shaft + loss)


def _colder(ambient: Expr) -> Expr:
    """Than 20 degC [K]. Simulink gives an open port 0 K."""
    return (ambient > 0) * (ZERO_CELSIUS + 20 - ambient)


def _in_ambient_air(car: Vehicle, vehicle: VehicleData, ambient: Expr) -> Vehicle:
    """The vehicle's own density is for 20 degC. One that is set in its place is meant as it is."""
    if not (expansion := vehicle["body.air_expansion"]):
        return car
    own = ca.fabs(car.air_density - vehicle["body.air_density_kg_m3"]) < 1e-9
    denser = 1 / (1 - own * expansion * clip(_colder(ambient), -100.0, 100.0) / (ZERO_CELSIUS + 20))
    return replace(car, air_density=denser * car.air_density)


def added_rolling_force(car: Vehicle, road: Road, speed: Expr, grade: Expr, ambient: Expr) -> Expr:
    """[N], beyond `rolling_force`: cold tyres and oil, and the linear term of a coast-down test."""
    colder = clip(_colder(ambient), -20.0, 50.0)
    return road.rolling_rise * colder * rolling_force(car, grade) + road.linear_load * speed


def inertia(car: Vehicle) -> Expr:
    """The mass that resists acceleration [kg]."""
    return car.mass + car.rotating_mass


def drag_factor(car: Vehicle) -> Expr:
    """Drag per air speed squared [kg/m]."""
    return 0.5 * car.air_density * car.drag_coefficient * car.frontal_area


def drag_force(car: Vehicle, air_speed: Expr) -> Expr:
    return drag_factor(car) * air_speed * ca.fabs(air_speed)


def rolling_force(car: Vehicle, grade: Expr) -> Expr:
    return car.rolling_coefficient * car.mass * car.gravity / ca.sqrt(1 + grade**2)


def grade_force(car: Vehicle, grade: Expr) -> Expr:
    return car.mass * car.gravity * grade / ca.sqrt(1 + grade**2)


def wheel_torque(car: Vehicle, speed: Expr, acceleration: Expr = 0.0, grade: Expr = 0.0, headwind: Expr = 0.0) -> Expr:
    """The torque that this motion takes [N m], equation (5.1)."""
    road_load = drag_force(car, speed + headwind) + rolling_force(car, grade) + grade_force(car, grade)
    return car.wheel_radius * (road_load + inertia(car) * acceleration)


def _spin_loss(car: Vehicle, speed: Expr) -> Expr:
    return (car.loss_v + car.loss_v2 * speed) * speed


def _loss_per_torque_squared(car: Vehicle, speed: Expr) -> Expr:
    return car.loss_t2 + (car.loss_vt2 + car.loss_v2t2 * speed) * speed


def drive_loss(car: Vehicle, speed: Expr, torque: Expr) -> Expr:
    """The drive unit's loss [W], equation (5.4)."""
    return _spin_loss(car, speed) + _loss_per_torque_squared(car, speed) * torque**2


def electrical_power(car: Vehicle, speed: Expr, torque: Expr) -> Expr:
    """What the drive unit draws [W]; negative while it regenerates."""
    return torque * speed / car.wheel_radius + drive_loss(car, speed, torque)


def max_torque(car: Vehicle, speed: Expr) -> Expr:
    """The driving envelope [N m]: constant torque, then constant power."""
    corner_speed = car.peak_power * car.wheel_radius / car.peak_torque
    return car.peak_torque * corner_speed / ca.fmax(speed, corner_speed)


def min_torque(car: Vehicle, speed: Expr) -> Expr:
    """The regenerative envelope [N m]."""
    return -car.regeneration_share * max_torque(car, speed)


def torque_at_power(car: Vehicle, speed: Expr, power: Expr) -> Expr:
    """The inverse of `electrical_power`. If no torque returns that much, the one that returns the most."""
    wheel_speed, curvature = speed / car.wheel_radius, _loss_per_torque_squared(car, speed)
    discriminant = wheel_speed**2 + 4 * curvature * (power - _spin_loss(car, speed))
    return (ca.sqrt(ca.fmax(discriminant, 0)) - wheel_speed) / (2 * curvature)


def split_torque(
    car: Vehicle,
    speed: Expr,
    demand: Expr,
    drive_limit: Expr = UNLIMITED_POWER,
    charge_limit: Expr = UNLIMITED_POWER,
    mapped: DriveMap | None = None,
) -> tuple[Expr, Expr]:
    """(drive unit's torque, friction brakes' torque >= 0). The brakes take what cannot be regenerated."""
    most, least = (
        mapped.torque_at_power(power) if mapped else torque_at_power(car, speed, power)
        for power in (drive_limit, -charge_limit)
    )
    highest, lowest = ca.fmin(max_torque(car, speed), most), ca.fmax(min_torque(car, speed), least)
    motor = clip(demand, lowest, highest)
    return motor, ca.fmax(motor - demand, 0)


def longitudinal(parameter_set: VehicleName = "car") -> Plant:
    """The car as a point mass that drives forwards; at rest its brakes hold it on a hill."""
    plant = Plant("longitudinal", "Longitudinal motion with drive unit, regeneration and friction brakes")
    vehicle = vehicle_named(parameter_set)
    car, road = plant.parameters(vehicle.part(Vehicle)), plant.parameters(vehicle.part(Road))
    demand = plant.input("torque_demand", "N.m", "Wheel torque asked for; negative brakes")
    grade = plant.input("grade", "1", "Road grade, rise over run")
    headwind = plant.input("headwind", "m/s", "Wind against the direction of travel")
    drive_limit = plant.input("drive_limit", "W", "Most power that the drive may draw", UNLIMITED_POWER)
    charge_limit = plant.input("charge_limit", "W", "Most power that the drive may return", UNLIMITED_POWER)
    ambient = plant.input("ambient_temperature", "K", "Temperature of the outside air", ZERO_CELSIUS + 20, since=1)

    speed_state = plant.state("speed", "m/s", "Vehicle speed", 0.0, minimum=0.0, maximum=100.0)
    distance = plant.state("distance", "m", "Position along the road", 0.0, minimum=0.0)
    lagged = plant.state("torque", "N.m", "Torque demand after the actuators' lag")
    speed = ca.fmax(speed_state, 0)
    car, mapped = _in_ambient_air(car, vehicle, ambient), drive_map(plant, vehicle, speed / car.wheel_radius)

    hardest_braking = car.braking_limit * inertia(car) * car.wheel_radius
    motor, brake = split_torque(car, speed, lagged, ca.fmax(drive_limit, 0), ca.fmax(charge_limit, 0), mapped)
    added = added_rolling_force(car, road, speed, grade, ambient)
    resisting = wheel_torque(car, speed, 0.0, grade, headwind) + car.wheel_radius * added
    free = (motor - brake - resisting) / (car.wheel_radius * inertia(car))
    # Friction stops the car but never reverses it. What it then holds back is no braking work.
    acceleration = ca.fmax(free, -speed_state / car.standstill_time)
    brake_force = brake / car.wheel_radius - inertia(car) * (acceleration - free)
    loss = mapped.loss(motor) if mapped else drive_loss(car, speed, motor)
    wheel_power = motor * speed / car.wheel_radius
    power = wheel_power + loss

    plant.derivative(speed_state, acceleration)
    plant.derivative(distance, speed)
    plant.derivative(lagged, (clip(demand, -hardest_braking, car.peak_torque) - lagged) / car.torque_lag)

    plant.output("speed", "m/s", "Vehicle speed", speed)
    plant.output("distance", "m", "Position along the road", distance)
    plant.output("acceleration", "m/s2", "Vehicle acceleration", acceleration)
    plant.output("motor_torque", "N.m", "Wheel torque from the drive unit", motor)
    plant.output("brake_torque", "N.m", "Wheel torque against the motion from the friction brakes", brake)
    plant.output("wheel_power", "W", "Mechanical power of the drive unit", wheel_power)
    plant.output("power", "W", "Electrical power of the drive unit; negative while it regenerates", power)
    plant.output("loss", "W", "Heat in the drive unit", loss)
    plant.output("kinetic_energy", "J", "Kinetic energy, with the driveline's", inertia(car) * speed**2 / 2)
    meters = {
        "energy": ("Electrical energy drawn, less what was returned", power),
        "regenerated_energy": ("Electrical energy returned", ca.fmax(-power, 0)),
        "drag_energy": ("Work against the air", drag_force(car, speed + headwind) * speed),
        "rolling_energy": ("Work against rolling resistance", (rolling_force(car, grade) + added) * speed),
        "climbing_energy": ("Potential energy gained", grade_force(car, grade) * speed),
        "brake_energy": ("Heat in the friction brakes", brake_force * speed),
        "loss_energy": ("Heat in the drive unit so far", loss),
        "wheel_energy": ("Work of the drive unit at the wheels", wheel_power),
    }
    averaged = {"energy": "power", "loss_energy": "loss", "wheel_energy": "wheel_power"}
    for name, (description, rate) in meters.items():
        meter = plant.state(name, "J", description)
        plant.derivative(meter, rate)
        plant.output(name, "J", description, meter)
        if name in averaged:
            plant.average(averaged[name], meter)
    return plant


BLOCKS = {"longitudinal": longitudinal}
