"""Products of dense matrices, cut into tiles that fit a processor's vector registers."""

from dataclasses import dataclass
from itertools import pairwise

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]

_ROWS, _QUADS = 3, 2
"""Columns come in fours, as AVX2 takes them. A tile's sums also fit the 16 registers of SSE2."""


@dataclass(frozen=True)
class Tile:
    """Rows and columns of a product, and the terms of their sums that can be other than zero."""

    rows: range
    columns: range
    terms: range


@dataclass(frozen=True)
class Product:
    """The C function name(result, [start,] left, right), for result = [start +] left' right."""

    name: str
    adds: bool
    tiles: list[Tile]


def mask_of(pattern: ca.Sparsity) -> Mask:
    return np.array(ca.DM(pattern, 1), bool)


def pattern_of(mask: Mask) -> ca.Sparsity:
    return ca.sparsify(ca.DM(mask.astype(float))).sparsity()


def even(count: int) -> int:
    return count + count % 2


def _pieces(first: int, end: int, most: int) -> list[range]:
    count = -((first - end) // most)
    return [range(a, b) for a, b in pairwise(first + (end - first) * i // count for i in range(count + 1))]


def product(name: str, left: Mask, right: Mask, *, adds: bool, lower: bool = False, first: int = 0) -> Product:
    """With `lower`, only the tiles that hold the lower triangle; none before the row and the even column `first`."""
    tiles = []
    for rows in _pieces(first, left.shape[1], _ROWS):
        start, end = first // 2 * 2, even(rows.stop if lower else right.shape[1])
        for quads in _pieces(0, -((start - end) // 4), _QUADS):
            columns = range(start + 4 * quads.start, min(start + 4 * quads.stop, end))
            used = left[:, rows.start : rows.stop].any(axis=1) & right[:, columns.start : columns.stop].any(axis=1)
            (terms,) = np.nonzero(used)
            tiles.append(Tile(rows, columns, range(terms[0], terms[-1] + 1) if len(terms) else range(0)))
    return Product(name, adds, tiles)
