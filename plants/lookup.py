"""A vehicle's map in a plant: bilinear between its points, and constant beyond them."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from evcosim.fmus.block import Block
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr
from evcosim.plants.common import clip
from evcosim.plants.maps import AXIS_UNITS, Map

_MAX_SCANNED = 200  # values; up to here the whole plant is scalar code, which cannot index

# From the unit of an axis: (SI unit, factor, offset)
_TO_SI = {
    "%": ("1", 0.01, 0.0),
    "degC": ("K", 1.0, ZERO_CELSIUS),
    "rpm": ("rad/s", math.pi / 30, 0.0),
    "N.m": ("N.m", 1.0, 0.0),
}


def passed_shares(grid: Expr, x: Expr) -> Expr:
    """How much of each interval of a rising grid lies below x."""
    return clip((x - grid[:-1]) / ca.fmax(grid[1:] - grid[:-1], 1e-9), 0, 1)


def hat_weights(grid: Expr, x: Expr) -> Expr:
    """The weight of each point of the grid in a linear interpolation at x."""
    if grid.numel() == 1:
        return ca.DM(1)
    passed = passed_shares(grid, x)
    return ca.vertcat(1, passed) - ca.vertcat(passed, 0)


def interval_of(grid: Expr, x: Expr) -> tuple[Expr, Expr]:
    """The index of the last point of a rising grid that x has passed, or 0, and its share of the way to the next."""
    position = ca.sum1(passed_shares(grid, x)) if grid.numel() > 1 else 0.0
    first = ca.floor(position)
    return first, position - first


class Lookup(NamedTuple):
    """In SI units. `transposed` has a column for each row of the map, as the flat parameter stores them."""

    rows: Expr
    columns: Expr
    transposed: Expr

    def __call__(self, row: Expr, column: Expr) -> Expr:
        return as_call(_bilinear, *self, row, column)

    def interpolated(self, row: Expr, column: Expr) -> Expr:
        first, share = interval_of(self.rows, row)
        return ca.dot((1 - share) * self.row(first) + share * self.row(first + 1), hat_weights(self.columns, column))

    def row(self, index: Expr) -> Expr:
        """By an index that may be an expression. A large map's is fetched, so that a step need not go through all."""
        length, count = self.transposed.shape
        if isinstance(index, int):
            return self.transposed[:, index]
        if isinstance(self.transposed, ca.MX) and self.transposed.numel() > _MAX_SCANNED:
            return ca.vec(self.transposed).nz[ca.MX(ca.fmin(index, count - 1) * length + ca.DM(range(length)))]
        return self.transposed @ (ca.DM(range(count)) == ca.fmin(index, count - 1))


def _bilinear(rows: Expr, columns: Expr, transposed: Expr, row: Expr, column: Expr) -> Expr:
    return Lookup(rows, columns, transposed).interpolated(row, column)


def as_call(formula: Callable[..., Expr], *arguments: Expr) -> Expr:
    """In a block, the formula becomes a function of its own. Hundreds of loops in one take minutes to compile."""
    if not isinstance(arguments[0], ca.MX):
        return formula(*arguments)
    return _function(formula, tuple(ca.MX(each).shape for each in arguments))(*arguments)


@cache
def _function(formula: Callable[..., Expr], shapes: tuple[tuple[int, int], ...]) -> ca.Function:
    symbols = [ca.MX.sym("argument", *shape) for shape in shapes]
    return ca.Function(formula.__name__.strip("_"), symbols, [formula(*symbols)])


def lookup(block: Block | None, name: str, unit: str, description: str, table: Map, factor: float = 1.0) -> Lookup:
    """A map without holes, as the block's parameters or else as numbers. `factor` takes its values to `unit`."""
    axes, grids = tuple(f"{name}_{axis}" for axis in table.axes), []
    for axis, parameter, points in zip(table.axes, axes, (table.rows, table.columns), strict=True):
        si_unit, scale, offset = _TO_SI[AXIS_UNITS[axis]]
        grid, text = [scale * x + offset for x in points], f"Rising {axis.replace('_', ' ')} axis of {name}"
        grids.append(block.parameter(parameter, si_unit, text, grid, since=2) if block else ca.DM(grid))
    flat = (factor * np.ravel(table.values)).tolist()
    text = f"{description}, row after row"
    values = block.parameter(name, unit, text, flat, minimum=0.0, since=2, axes=axes) if block else ca.DM(flat)
    return Lookup(grids[0], grids[1], ca.reshape(values, len(table.columns), len(table.rows)))


def relative(value: Expr, nominal: float) -> Expr:
    """A formula's parameter as a factor on the map that stands in its place, so that a scenario's mismatch acts."""
    return value / nominal if nominal else 1.0
