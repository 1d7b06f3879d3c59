"""A smooth table whose values may be parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.fmus.variables import Expr


def smooth_table(grids: Sequence[Expr], values: Expr) -> Callable[..., Expr]:
    """A function of one or two arguments through `values`, with a continuous slope.

    Grids and values may be numbers or parameters, of a block or of an `Ocp`.
    Along a grid line the table is a piecewise cubic that never overshoots its values (Fritsch and Butland, 1984).
    Beyond a grid it continues along its tangent.

    Args:
        grids: Each argument's rising grid.
        values: With two grids, a row for each point of the first, or those rows one after another.
    """
    if not isinstance(grids, list | tuple) or len(grids) not in (1, 2) or any(np.isscalar(grid) for grid in grids):
        raise InputError("a smooth table takes a list of one or two grids, such as [[0, 0.5, 1]]")
    axes = [_checked_grid(grid) for grid in grids]
    table = _checked_values(values, [axis.numel() for axis in axes])
    # Every node's value and slopes: [[f, df/dy], [df/dx, d2f/dxdy]]
    nodes = [[table], [_slopes(axes[0], table)]]
    if len(axes) == 2:
        across = _slopes(axes[1], table.T).T
        nodes[0].append(across)
        nodes[1].append(_mean_slopes(axes[0], across))

    def look_up(*arguments: Expr) -> Expr:
        if len(arguments) != len(axes):
            raise InputError(f"this smooth table takes {len(axes)} arguments, not {len(arguments)}")
        points = [ca.vec(_matrix(argument)) for argument in arguments]
        count = max(point.numel() for point in points)
        if any(point.numel() not in (1, count) for point in points):
            raise InputError("the arguments of a smooth table differ in length")
        results = []
        for i in range(count):
            first, *second = (_Cell.around(axis, p[i % p.numel()]) for axis, p in zip(axes, points, strict=True))
            line = [first.blend(value, slope).T for value, slope in zip(*nodes, strict=True)]
            results.append(second[0].blend(*line) if second else line[0])
        result = ca.vertcat(*results)
        if not isinstance(result, ca.DM):
            return result
        return float(result) if count == 1 else result.full().ravel()

    return look_up


def _matrix(value: Expr) -> Expr:
    if isinstance(value, ca.SX | ca.MX | ca.DM):
        return value
    rows = list(value) if isinstance(value, list | tuple) else []
    if any(isinstance(row, ca.SX | ca.MX | list | tuple) for row in rows):
        return ca.vertcat(*(ca.vec(_matrix(row)).T for row in rows))
    return ca.DM(np.asarray(value, float))


def _checked_grid(grid: Expr) -> Expr:
    grid = ca.vec(_matrix(grid))
    if grid.numel() < 2:
        raise InputError("a smooth table's grid needs at least two points")
    if isinstance(grid, ca.DM) and not (grid.is_regular() and (np.diff(grid.full().ravel()) > 0).all()):
        raise InputError(f"a smooth table's grid must rise from point to point, but is {grid.full().ravel().tolist()}")
    return grid


def _checked_values(values: Expr, lengths: Sequence[int]) -> Expr:
    table, shape = _matrix(values), (lengths[0], lengths[1] if len(lengths) == 2 else 1)
    if table.is_vector() and table.numel() == shape[0] * shape[1]:
        table = ca.reshape(table, shape[1], shape[0]).T
    if table.shape != shape:
        wanted, given = (" by ".join(str(n) for n in sizes if n != 1) or "1" for sizes in (shape, table.shape))
        raise InputError(f"a smooth table on these grids takes {wanted} values, not {given}")
    if isinstance(table, ca.DM) and not table.is_regular():
        raise InputError("a smooth table's values must be finite")
    return table


def _secants(grid: Expr, table: Expr) -> tuple[Expr, Expr]:
    widths = ca.repmat(grid[1:] - grid[:-1], 1, table.size2())
    return widths, (table[1:, :] - table[:-1, :]) / widths


def _mean_slopes(grid: Expr, table: Expr) -> Expr:
    _, secants = _secants(grid, table)
    return (ca.vertcat(secants[0, :], secants) + ca.vertcat(secants, secants[-1, :])) / 2


def _slopes(grid: Expr, table: Expr) -> Expr:
    """Down each column: a weighted harmonic mean of the two secants, or zero where they differ in sign."""
    widths, secants = _secants(grid, table)
    if grid.numel() == 2:
        return ca.vertcat(secants, secants)
    before, after = secants[:-1, :], secants[1:, :]
    left, right = widths[:-1, :] + 2 * widths[1:, :], 2 * widths[:-1, :] + widths[1:, :]
    agree = before * after > 0
    inner = agree * (left + right) * before * after / (agree * (left * after + right * before) + (1 - agree))

    def end(near: int, far: int) -> Expr:
        secant, share = secants[near, :], widths[near, :] / (widths[near, :] + widths[far, :])
        slope = secant + share * (secant - secants[far, :])
        return ca.fmin(ca.fmax(slope, ca.fmin(3 * secant, 0)), ca.fmax(3 * secant, 0))

    return ca.vertcat(end(0, 1), inner, end(-1, -2))


@dataclass(frozen=True)
class _Cell:
    """The interval that holds an argument. Comparisons pick it, since a problem's expressions cannot index."""

    chosen: Expr
    """A row that is 1 for the interval and 0 for the others."""
    weights: tuple[Expr, Expr, Expr, Expr]
    """Of the values at its two ends, and of the slopes there."""

    @classmethod
    def around(cls, grid: Expr, x: Expr) -> "_Cell":
        passed = ca.vertcat(1, *([grid[1:-1] <= x] if grid.numel() > 2 else []), 0)
        chosen = (passed[:-1] - passed[1:]).T
        begin, end = chosen @ grid[:-1], chosen @ grid[1:]
        below, above = (x < begin) * (x - begin), (x > end) * (x - end)
        t = (x - below - above - begin) / (end - begin)
        rise, bulge = t * t * (3 - 2 * t), (end - begin) * t * (1 - t)
        return cls(chosen, (1 - rise, rise, bulge * (1 - t) + below, above - bulge * t))

    def blend(self, values: Expr, slopes: Expr) -> Expr:
        ends = (values[:-1, :], values[1:, :], slopes[:-1, :], slopes[1:, :])
        return sum(weight * (self.chosen @ end) for weight, end in zip(self.weights, ends, strict=True))
