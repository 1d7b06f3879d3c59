"""The shrinking horizon: stages for the drive, the charge and the drive onward, each with what the preview says."""

from dataclasses import dataclass

import casadi as ca

from evcosim.fmus.variables import Expr
from evcosim.plants import longitudinal
from evcosim.plants.common import clip

_MIN_STAGE = 40.0  # s of a driving stage, on average
_MIN_CHARGE = 0.1  # in all, from which on the charge has every stage
_GRADING = 1.4  # the near stages are shorter


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The most stages of each part. Unless they are `graded`, the drive's are the elements of the preview."""

    drive: int
    charge: int
    onward: int
    graded: bool

    @property
    def stages(self) -> int:
        return self.drive + self.charge + self.onward


COARSE = Grid(drive=7, charge=5, onward=4, graded=True)


@dataclass(frozen=True, kw_only=True)
class TripPreview:
    """The first four are means over each `spacing` ahead; the last of them holds beyond."""

    speed: Expr
    grade: Expr
    acceleration: Expr
    acceleration_squared: Expr
    spacing: Expr
    time_to_stop: Expr
    missing_charge: Expr
    """0 if no charge lies ahead."""
    onward_time: Expr
    onward_speed: Expr


def stages_ahead(car: longitudinal.Vehicle, trip: TripPreview, grid: Grid) -> tuple[Expr, dict[str, Expr]]:
    """The number of stages in use, and what `trip_problem` is given for each."""
    stage = ca.DM(range(grid.stages))
    charges = clip(ca.ceil(grid.charge * trip.missing_charge / _MIN_CHARGE), 0, grid.charge)
    onwards = clip(ca.ceil(trip.onward_time / _MIN_STAGE), 0, grid.onward)
    shortest = _MIN_STAGE if grid.graded else trip.spacing
    drives = clip(ca.floor(trip.time_to_stop / shortest + 0.999), charges + onwards < 1, grid.drive)

    def edges(first: Expr, count: Expr, duration: Expr) -> list[Expr]:
        shares = (clip((stage + end - first) / ca.fmax(count, 1), 0, 1) for end in (0, 1))
        return [(count > 0) * ca.fmax(duration, _MIN_STAGE) * share**_GRADING for share in shares]

    previewed = _demands(car, trip.speed, trip.grade, trip.acceleration, trip.acceleration_squared)
    if grid.graded:
        begins, ends = edges(0, drives, trip.time_to_stop)
        means = _means(previewed, begins[: grid.drive] / trip.spacing, ends[: grid.drive] / trip.spacing)
    else:
        whole = ca.fmax(trip.time_to_stop, drives * trip.spacing)
        begins, ends = (ca.if_else(stage + end < drives, (stage + end) * trip.spacing, whole) for end in (0, 1))
        means = previewed
    onward_begins, onward_ends = edges(drives + charges, onwards, trip.onward_time)
    driving, onward = stage < drives, stage >= drives + charges
    speed, traction, squared, loss = (
        driving * ca.vertcat(mean, ca.DM.zeros(grid.charge + grid.onward)) + onward * later
        for mean, later in zip(means, _demands(car, trip.onward_speed, 0.0, 0.0, 0.0), strict=True)
    )
    return drives + charges + onwards, {
        "fixed_step": ends - begins + onward_ends - onward_begins,
        "charge_share": (1 - driving - onward) / ca.fmax(drives + charges - stage, 1),
        "speed": speed,
        "traction": traction,
        "traction_std": ca.sqrt(ca.fmax(squared - traction**2, 0)),
        "loss": loss,
    }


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
