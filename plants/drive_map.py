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
from evcosim.plants.lookup import hat_weights, lookup, passed_shares
from evcosim.plants.maps import Map
from evcosim.plants.vehicles import VehicleData

EFFICIENCY_MAP = "drive.efficiency_map_percent"

_FAR = 20.0  # the last efficiency holds up to this many times the last speed and torque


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
    first = sum(torque < 0 for torque in table.columns)
    ratios = efficiency.transposed.T
    speeds = efficiency.rows

    def quadrant(torques: Expr, shares: Expr) -> tuple[Expr, Expr]:
        """Rising sizes of torque from zero on, and the loss at each, from the loss's share of the shaft's power."""
        losses = _extended(speeds, shares * (speeds @ torques.T))
        at_speed = losses.T @ hat_weights(_extended_grid(speeds), gear * wheel_speed)
        return gear * _extended_grid(torques), _extended(torques, at_speed)

    driving = braking = quadrant(efficiency.columns[first:], 1 / ca.fmax(ratios[:, first:], 0.01) - 1)
    if first:  # otherwise a braking torque loses what the same driving torque does
        order = list(range(first - 1, -1, -1))
        braking = quadrant(-efficiency.columns[order], 1 - ratios[:, order])
    back = list(range(braking[0].numel() - 1, 0, -1))
    torques, losses = ca.vertcat(-braking[0][back], driving[0]), ca.vertcat(braking[1][back], driving[1])
    return DriveMap(wheel_speed, torques, losses, len(back))


def _extended_grid(grid: Expr) -> Expr:
    return ca.vertcat(0, grid, _FAR * grid[-1])


def _extended(grid: Expr, losses: Expr) -> Expr:
    """With a row for zero, by the parabola through the first three, and one far beyond at the last efficiency."""
    near = range(min(grid.numel(), 3))
    weights = [math.prod(grid[j] / (grid[j] - grid[i]) for j in near if j != i) for i in near]
    at_zero = sum(weight * losses[i, :] for i, weight in enumerate(weights)) * int(len(near) > 1)
    return ca.vertcat(clip(at_zero, 0, losses[0, :]), losses, _FAR * losses[-1, :])
