"""CasADi's interpolants in a problem, rewritten as polynomials whose coefficients are looked up.

CasADi's own form costs a call for each derivative, is zero beyond a spline's grid, and has corners at which
Newton's method cycles. An optimum often lies on just such a corner.
"""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from evcosim.controllers.solvers.frozen import frozen
from evcosim.fmus.codegen.cache import digest
from evcosim.fmus.errors import InputError
from evcosim.fmus.routine import Vector
from evcosim.fmus.variables import Expr


@dataclass(frozen=True)
class _Spline:
    """A tensor product of B-splines. The coefficients have an axis for each argument, then one for the results."""

    knots: tuple[Vector, ...]
    degrees: tuple[int, ...]
    coefficients: Vector


def with_polynomials(expr: ca.SX, unknowns: Collection[int], rounding: float) -> ca.SX:
    """A linear table's corners are rounded over this share of the shorter interval, to either side.

    That is only along arguments that a solver varies; `unknowns` are the hashes of its symbols.
    """
    symbols = ca.vertcat(ca.SX(0, 1), *ca.symvar(expr))
    function = ca.Function("expression", [symbols], [expr])
    if not any(map(_is_table, function.find_functions(0))):
        return expr
    nodes, result = function.instructions_sx().nonzeros(), ca.SX(expr)
    work: dict[int, Expr] = {}
    for k, node in enumerate(nodes):
        op, reads, writes = function.instruction_id(k), function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_INPUT:
            work[writes[0]] = symbols[reads[1]]
        elif op == ca.OP_OUTPUT:
            result.nz[writes[1]] = work[reads[0]]
        elif op == ca.OP_CONST:
            work[writes[0]] = ca.SX(function.instruction_constant(k))
        elif op == ca.OP_CALL:
            results = _call(node.which_function(), [work[i] for i in reads], unknowns, rounding)
            work.update(zip(writes, results, strict=True))
        else:
            work[writes[0]] = (ca.SX.unary if len(reads) == 1 else ca.SX.binary)(op, *(work[i] for i in reads))
    return result


def _is_table(function: ca.Function) -> bool:
    """One whose grid and values are numbers."""
    return function.class_name() in ("LinearInterpolant", "BSplineInterpolant") and function.n_in() == 1


def _call(function: ca.Function, operands: list[Expr], unknowns: Collection[int], rounding: float) -> list[Expr]:
    if _is_table(function):
        is_decided = [any(s.element_hash() in unknowns for s in ca.symvar(x)) for x in operands]
        roundings = tuple(rounding if decided else 0.0 for decided in is_decided)
        return list(_table(function.serialize(), roundings)(ca.vertcat(*operands)).nonzeros())
    remaining = iter(operands)
    arguments = [
        ca.SX(function.sparsity_in(i), ca.vertcat(ca.SX(0, 1), *(next(remaining) for _ in range(function.nnz_in(i)))))
        for i in range(function.n_in())
    ]
    return [entry for result in function.call(arguments, False, True) for entry in result.nonzeros()]


@lru_cache(maxsize=64)
def _table(serialized: str, roundings: tuple[float, ...]) -> ca.Function:
    original = ca.Function.deserialize(serialized)
    spline = _spline_of(original)
    for axis, rounding in enumerate(roundings):
        spline = _rounded(spline, axis, rounding) if rounding and spline.degrees[axis] == 1 else spline
    x = ca.SX.sym("x", len(roundings))
    found = _lookup(f"cell_{digest(serialized, roundings)[:8]}", spline)(x)
    value = found[len(roundings) :]
    for axis, degree in enumerate(spline.degrees):
        *lower, value = ca.vertsplit(value, value.numel() // (degree + 1))
        for coefficient in reversed(lower):
            value = value * (x[axis] - found[axis]) + coefficient
    return ca.Function("table", [x], [value])


def _spline_of(table: ca.Function) -> _Spline:
    """An interpolant shows its numbers nowhere but in the C that it writes."""
    generator = ca.CodeGenerator("table")
    generator.add(table)
    code = generator.dump()
    arrays = dict(re.findall(r"static const \w+ (\w+)\[\d+\] =\s*\{([^}]*)\}", code))
    call = re.search(r"^ +(?:casadi_interpn|\S*nd_boor_eval\)?)\((.*)\);", code, re.MULTILINE)
    assert call, "CasADi has changed the form of its generated code"
    texts = [arrays[name] for name in re.findall(r"\w+", call[1]) if name in arrays]
    if any("casadi_" in text for text in texts):
        raise InputError(f"the table '{table.name()}' holds a value that is not finite")
    points, offsets, *rest = (np.array(text.split(","), float) for text in texts)
    knots = np.split(points, offsets[1:-1].astype(int))
    if table.class_name() == "LinearInterpolant":
        knots, degrees, values = [np.pad(grid, 1, "edge") for grid in knots], [1] * len(knots), rest[0]
    else:
        degrees, values = rest[0].astype(int).tolist(), rest[2]
    shape = [len(t) - degree - 1 for t, degree in zip(knots, degrees, strict=True)]
    return _Spline(tuple(knots), tuple(degrees), np.moveaxis(values.reshape([-1, *shape], order="F"), 0, -1))


def _rounded(spline: _Spline, axis: int, rounding: float) -> _Spline:
    """The quadratic spline that follows a linear one but for a short arc at each corner."""
    from scipy.interpolate import BSpline  # slow to import

    grid = np.unique(spline.knots[axis])
    reach = rounding * np.minimum(np.diff(grid)[:-1], np.diff(grid)[1:])
    knots = np.sort(np.concatenate([np.repeat(grid[[0, -1]], 3), grid[1:-1] - reach, grid[1:-1] + reach]))
    coefficients = BSpline(spline.knots[axis], spline.coefficients, 1, axis=axis)((knots[1:-2] + knots[2:-1]) / 2)
    return _Spline(
        (*spline.knots[:axis], knots, *spline.knots[axis + 1 :]),
        (*spline.degrees[:axis], 2, *spline.degrees[axis + 1 :]),
        coefficients,
    )


def _pieces(knots: Vector, degree: int) -> tuple[Vector, Vector, Vector]:
    """For each polynomial piece: its origin, its first B-spline, and its B-splines' coefficients by power.

    The first and the last piece are the tangents at the ends.
    """
    from scipy.interpolate import BSpline  # slow to import

    order, count = degree + 1, len(knots) - degree - 1
    spans = degree + np.flatnonzero(np.diff(knots[degree : count + 1]) > 0)
    origins = np.concatenate([knots[spans[:1]], knots[spans], [knots[count]]])
    firsts = np.pad(spans, 1, "edge") - degree
    # No two B-splines of one piece have the same number modulo the order, so these few splines hold them all.
    combs = BSpline(knots, np.eye(order)[np.arange(count) % order], degree)
    taylor = np.stack([combs(origins, power) / math.factorial(power) for power in range(order)], axis=1)
    taylor[[0, -1], 2:] = 0
    taylor = np.take_along_axis(taylor, (firsts[:, None, None] + np.arange(order)) % order, axis=2)
    return origins, firsts.astype(float), taylor


def _row(rows: Vector, index: ca.MX) -> ca.MX:
    return _entries(rows, index * rows[0].size, range(rows[0].size))


def _entries(array: Vector, first: ca.MX, offsets: Sequence[int]) -> ca.MX:
    return ca.MX(ca.DM(array.ravel().astype(float)))[first + ca.DM(list(offsets))]


def _lookup(name: str, spline: _Spline) -> Callable[[Expr], Expr]:
    """Arguments -> the origin of their cell, then the coefficients by power of each argument, and by result."""
    x, values = ca.MX.sym("x", len(spline.knots)), spline.coefficients
    axes = [_pieces(knots, degree) for knots, degree in zip(spline.knots, spline.degrees, strict=True)]
    # low() takes the first and last point for ends, so their values do not matter.
    grids = [np.concatenate([[origins[0] - 1], origins[1:], [origins[-1] + 1]]) for origins, _, _ in axes]
    cells = [ca.low(ca.MX(ca.DM(grid)), x[i], {"lookup_mode": "binary"}) for i, grid in enumerate(grids)]
    corner = [_row(origins, cell) for (origins, _, _), cell in zip(axes, cells, strict=True)]
    orders = [degree + 1 for degree in spline.degrees]
    if len(axes) == 1:
        _, firsts, taylor = axes[0]
        powers = taylor @ values[firsts[:, None].astype(int) + np.arange(orders[0])]
        return frozen(name, x, ca.vertcat(*corner, _row(powers, cells[0])))

    # Every cell's own polynomial would take up to 16 times the room, so it is made when it is asked for.
    places = np.arange(values.size).reshape(values.shape)
    strides = [math.prod(values.shape[i + 1 :]) for i in range(len(axes))]
    first = sum(_row(firsts * stride, cell) for (_, firsts, _), stride, cell in zip(axes, strides, cells, strict=True))
    patch = _entries(values, first, places[tuple(map(slice, orders))].ravel().tolist())
    for (_, _, taylor), cell, order in zip(axes, cells, orders, strict=True):
        # Converts the slowest index, and makes it the fastest.
        patch = ca.vec((ca.reshape(patch, -1, order) @ ca.reshape(_row(taylor, cell), order, order)).T)
    return frozen(name, x, ca.vertcat(*corner, ca.vec(ca.reshape(patch, -1, values.shape[-1]).T)))
