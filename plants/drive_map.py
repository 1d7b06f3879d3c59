"""A drive unit from its efficiency map.

The map's points give a loss each, and the loss is what is interpolated: unlike the efficiency, it is smooth down to
zero torque and speed.
"""

import math
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from evcosim.fmus.block import Block
from evcosim.fmus.variables import Expr
from evcosim.plants.common import clip
from evcosim.plants.lookup import hat_weights, interval_of, lookup, passed_shares
from evcosim.plants.maps import Map
from evcosim.plants.vehicles import VehicleData

EFFICIENCY_MAP = "drive.efficiency_map_percent"

_FAR = 20.0  # the last efficiency holds up to this many times the last torque


def loaded_points(table: Map) -> Map:
    """The part at which the motor turns forwards under load. An efficiency of zero says nothing, and is a hole."""
    rows, columns, values = np.array(table.rows), np.array(table.columns), np.array(table.values)
    values = np.where(values > 0, values, math.nan)[rows > 0][:, columns != 0]
    return replace(
        table,
        rows=tuple(rows[rows > 0].tolist()),
        columns=tuple(columns[columns != 0].tolist()),
        values=tuple(map(tuple, values.tolist())),
    )


@dataclass(frozen=True)
class DriveMap:
    """The drive unit at one speed: its loss [W] at rising wheel torques [N m], of which the one at `idle` is zero."""

    wheel_speed: Expr
    torques: Expr
    losses: Expr
    idle: int

    def loss(self, torque: Expr) -> Expr:
        """[W]"""
        return ca.dot(self.losses, hat_weights(self.torques, torque))

    def torque_at_power(self, power: Expr) -> Expr:
        """The torque nearest to zero that draws this electrical power. If none returns that much, the best."""
        powers, idle = self.torques * self.wheel_speed + self.losses, self.idle
        steps, back = self.torques[1:] - self.torques[:-1], list(range(idle, -1, -1))
        returned, gaining = -powers[back], [1.0]
        for gain in ca.vertsplit(returned[1:] - returned[:-1]):  # at low speed, more torque comes to return less
            gaining.append(gaining[-1] * (gain > 0))
        braking = ca.dot(steps[back[1:]] * ca.vertcat(*gaining[1:]), passed_shares(returned, -power))
        return ca.dot(steps[idle:], passed_shares(powers[idle:], power)) - braking


def drive_map(block: Block | None, vehicle: VehicleData, wheel_speed: Expr) -> DriveMap | None:
    """The vehicle's drive at this speed [rad/s], from the block's parameters or else from numbers."""
    if (given := vehicle.map(EFFICIENCY_MAP)) is None:
        return None
    table, gear = loaded_points(given).filled(), vehicle["drive.gear_ratio"]
    efficiency = lookup(block, "efficiency_map", "1", "Efficiency of the drive unit", table, 0.01)
    if block:
        gear = block.parameter("gear_ratio", "1", "Motor's speed over the wheels'", gear, minimum=0.1, since=2)
    braking_points, speeds, speed = sum(torque < 0 for torque in table.columns), efficiency.rows, gear * wheel_speed
    is_braking = ca.DM([torque < 0 for torque in table.columns])

    def row_losses(index: Expr) -> Expr:
        """At one of the map's speeds, for each of its torques."""
        ratio, own = efficiency.row(index), ca.DM(range(len(table.rows))) == ca.fmin(index, len(table.rows) - 1)
        lost = (1 - ratio) / (is_braking + (1 - is_braking) * ca.fmax(ratio, 0.01))
        return ca.dot(own, speeds) * ca.fabs(efficiency.columns) * lost

    first, share = interval_of(speeds, speed)
    turning = ((1 - share) * row_losses(first) + share * row_losses(first + 1)) * ca.fmax(speed / speeds[-1], 1)
    stalled = _at_zero(speeds, [row_losses(index) for index in range(min(len(table.rows), 3))])
    losses = stalled + clip(speed / speeds[0], 0, 1) * (turning - stalled)

    def quadrant(points: range) -> tuple[Expr, Expr]:
        """Rising sizes of wheel torque from zero on, and the loss at each."""
        sizes, own = gear * ca.fabs(efficiency.columns[list(points)]), losses[list(points)]
        idle = _at_zero(sizes, [own[index] for index in range(min(len(points), 3))])
        return ca.vertcat(0, sizes, _FAR * sizes[-1]), ca.vertcat(idle, own, _FAR * own[-1])

    driving = quadrant(range(braking_points, len(table.columns)))
    # Without that quadrant, a braking torque loses what the same driving torque does.
    braking = quadrant(range(braking_points - 1, -1, -1)) if braking_points else driving
    back = list(range(braking[0].numel() - 1, 0, -1))
    torques, losses = ca.vertcat(-braking[0][back], driving[0]), ca.vertcat(braking[1][back], driving[1])
    return DriveMap(wheel_speed, torques, losses, len(back))


def _at_zero(grid: Expr, losses: list[Expr]) -> Expr:
    """By the parabola through the losses at the grid's first points; from none up to the first of them."""
    if len(losses) == 1:
        return 0 * losses[0]
    near = range(len(losses))
    weights = [math.prod(grid[j] / (grid[j] - grid[i]) for j in near if j != i) for i in near]
    return clip(sum(weight * loss for weight, loss in zip(weights, losses, strict=True)), 0, losses[0])
