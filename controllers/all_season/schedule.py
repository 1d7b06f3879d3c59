"""The shrinking horizon: stages for the wait at home, the drive, the charge and the drive onward.

Each has what the preview says of it. A drive is planned only about as far as the pack lasts.
"""

from dataclasses import dataclass

import casadi as ca

from evcosim.controllers.eco_driving.window import pick
from evcosim.fmus.variables import Expr
from evcosim.plants import longitudinal
from evcosim.plants.common import clip

_MIN_STAGE = 40.0  # s of a driving stage, on average
_MIN_CHARGE = 0.1  # in all, from which on the charge has every stage
_GRADING = 1.4  # the least exponent by which the near stages are shorter
_FIRST_STAGE = 120.0  # s at most: the cabin reaches its band with this time constant
_LAST_WAIT = 240.0  # s at most, of the stage before a departure
_LONGEST_DRIVE = 6 * 3600.0  # s that are planned; what follows changes nothing now
_COMFORT_TIME = 300.0  # s; after a longer stage, comfort weighs more in proportion


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The most stages of each part. Unless they are `graded`, the drive's are the elements of the preview."""

    wait: int
    drive: int
    charge: int
    onward: int
    graded: bool

    @property
    def stages(self) -> int:
        return self.wait + self.drive + self.charge + self.onward


COARSE = Grid(wait=4, drive=7, charge=5, onward=4, graded=True)


@dataclass(frozen=True, kw_only=True)
class TripPreview:
    """The first four are means over each `spacing` from now on; the last of them holds beyond."""

    speed: Expr
    grade: Expr
    acceleration: Expr
    acceleration_squared: Expr
    spacing: Expr
    time_to_departure: Expr
    time_to_stop: Expr
    missing_charge: Expr
    """0 if no charge lies ahead."""
    onward_time: Expr
    onward_speed: Expr


@dataclass(frozen=True, kw_only=True)
class EnergyBudget:
    """The pack's energy [J] for the drive and for the drive onward, and an estimate of the other loads [W]."""

    drive: Expr
    onward: Expr
    loads: Expr


def stages_ahead(
    car: longitudinal.Vehicle, trip: TripPreview, budget: EnergyBudget, grid: Grid
) -> tuple[Expr, dict[str, Expr]]:
    """The number of stages in use, and what `trip_problem` is given for each."""
    previewed = _demands(car, trip.speed, trip.grade, trip.acceleration, trip.acceleration_squared)
    steady = _demands(car, trip.onward_speed, 0.0, 0.0, 0.0)
    wait_time = trip.time_to_departure
    planned = ca.fmin(trip.time_to_stop, _LONGEST_DRIVE)
    (mean_power,) = _means(previewed[1:2], wait_time / trip.spacing, (wait_time + planned) / trip.spacing)
    lasts = budget.drive / ca.fmax(mean_power + budget.loads, 1)
    lasts_onward = budget.onward / ca.fmax(steady[1] + budget.loads, 1)
    drive_time = ca.fmin(planned, lasts)
    onward_time = ca.fmin(ca.fmin(trip.onward_time, _LONGEST_DRIVE), lasts_onward)

    waits = clip(ca.ceil(wait_time / _MIN_STAGE), 0, grid.wait)
    charges = clip(ca.ceil(grid.charge * trip.missing_charge / _MIN_CHARGE), 0, grid.charge)
    onwards = clip(ca.ceil(onward_time / _MIN_STAGE), 0, grid.onward)
    shortest = _MIN_STAGE if grid.graded else trip.spacing
    drives = clip(ca.floor(drive_time / shortest + 0.999), ca.logic_or(waits, charges + onwards < 1), grid.drive)

    stage = ca.DM(range(grid.stages))
    waiting, onward = stage < waits, stage >= waits + drives + charges
    driving = (stage >= waits) * (stage < waits + drives)
    # The wait's stages are counted back from the departure, near which they are shortest.
    before, after = _edges(waits - 1 - stage, waits, wait_time, _LAST_WAIT)
    onward_begins, onward_ends = _edges(stage - waits - drives - charges, onwards, ca.fmax(onward_time, _MIN_STAGE))
    number = ca.DM(range(grid.drive))
    if grid.graded:
        begins, ends = _edges(number, drives, ca.fmax(drive_time, _MIN_STAGE), _FIRST_STAGE)
        means = _means(previewed, (wait_time + begins) / trip.spacing, (wait_time + ends) / trip.spacing)
    else:
        whole = ca.fmax(drive_time, drives * trip.spacing)
        begins, ends = (ca.if_else(number + end < drives, (number + end) * trip.spacing, whole) for end in (0, 1))
        means = [pick(mean, ca.fmin(number + ca.floor(wait_time / trip.spacing), grid.drive - 1)) for mean in previewed]

    def placed(values: Expr) -> Expr:
        return driving * pick(values, clip(stage - waits, 0, grid.drive - 1))

    speed, traction, squared, loss = (placed(mean) + onward * later for mean, later in zip(means, steady, strict=True))
    fixed_step = after - before + placed(ends - begins) + onward_ends - onward_begins
    stages = waits + drives + charges + onwards
    # Comfort is judged at the nodes, from the departure's on.
    comfort = ca.vertcat(0, (stage >= waits - 1) * ca.fmax((1 - waiting) * fixed_step / _COMFORT_TIME, 1))
    return stages, {
        "fixed_step": fixed_step,
        "waiting": waiting,
        "charge_share": (1 - waiting - driving - onward) / ca.fmax(waits + drives + charges - stage, 1),
        "arriving": driving * (stage == waits + drives - 1) + onward * (stage == stages - 1),
        "out_of_range": driving * (lasts < trip.time_to_stop) + onward * (lasts_onward < trip.onward_time),
        "comfort_weight": comfort,
        "speed": speed,
        "traction": traction,
        "traction_std": ca.sqrt(ca.fmax(squared - traction**2, 0)),
        "loss": loss,
    }


def _edges(number: Expr, count: Expr, duration: Expr, first: float | None = None) -> list[Expr]:
    """Where each of `count` ever longer stages begins and ends [s]. Stage number 0 lasts no longer than `first`."""
    grading = _GRADING
    if first is not None:
        grading = ca.fmax(grading, ca.log(ca.fmax(duration / first, 1)) / ca.log(ca.fmax(count, 2)))
    return [(count > 0) * duration * clip((number + end) / ca.fmax(count, 1), 0, 1) ** grading for end in (0, 1)]


def _means(previews: list[Expr], begins: Expr, ends: Expr) -> list[Expr]:
    """Of each preview between these edges, which are counted in its elements."""
    size, count = previews[0].numel(), begins.numel()
    first, reach = (ca.repmat(ca.DM(row).T, count, 1) for row in (range(size), [1.0] * (size - 1) + [1e9]))
    before, after = (clip(ca.repmat(edge, 1, size) - first, 0, reach) for edge in (begins, ends))
    return [(after - before) @ values / ca.fmax(ends - begins, 1e-6) for values in previews]


def _demands(car: longitudinal.Vehicle, speed: Expr, grade: Expr, acceleration: Expr, squared: Expr) -> list[Expr]:
    """The means of the speed [m/s], the drive unit's power [W], its square, and the drive unit's loss [W]."""
    torque = longitudinal.wheel_torque(car, speed, acceleration, grade)
    variance = longitudinal.inertia(car) ** 2 * ca.fmax(squared - acceleration**2, 0)  # of the force
    loss = longitudinal.drive_loss(car, speed, ca.sqrt(torque**2 + car.wheel_radius**2 * variance))
    power = torque * speed / car.wheel_radius + loss
    return [speed, power, power**2 + speed**2 * variance, loss]
