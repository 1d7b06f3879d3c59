"""The Lagrange multipliers of a plan, estimated from its states and controls alone, and so alike on every back end."""

import numpy as np
from numpy.typing import NDArray

from evcosim.fmus.routine import Vector

_REGULARISATION = 1e-12  # shares a multiplier among constraints that repeat each other
_MAX_PIVOTS = 12


def estimate_multipliers(
    gradient: Vector, transitions: Vector, decided: NDArray[np.bool_], nodes: NDArray[np.intp], normals: Vector
) -> Vector:
    """The y >= 0 that, with free multipliers for the dynamics, brings the Lagrangian's gradient nearest to zero.

    All is scaled, and z is a node's states and controls. `gradient` is the cost's by z at each of n + 1 nodes, and
    `transitions` the Jacobian of the next state at each of n stages. `decided` marks the entries of z that are
    unknowns. Constraint i has the outward normal `normals[i]` in the z of `nodes[i]`.
    """
    from scipy import sparse  # slow to import, and needed only for recorded plans
    from scipy.sparse.linalg import splu

    n, nx, nz = transitions.shape
    stage, state, entry = np.nonzero(transitions)
    row, place = np.nonzero(normals)
    defects = np.arange(n * nx)
    values = np.concatenate([transitions[stage, state, entry], -np.ones(n * nx), normals[row, place]])
    rows = np.concatenate([stage * nx + state, defects, n * nx + row])
    columns = np.concatenate([stage * nz + entry, (defects // nx + 1) * nz + defects % nx, nodes[row] * nz + place])
    values = values * decided.ravel()[columns]
    size = n * nx + len(nodes)
    norms = np.sqrt(np.bincount(rows, values**2, size))
    norms[norms == 0] = 1
    jacobian = sparse.csr_matrix((values / norms[rows], (rows, columns)), (size, gradient.size))
    matrix = (jacobian @ jacobian.T + _REGULARISATION * sparse.identity(size)).tocsc()
    target = -(jacobian @ gradient.ravel())

    # Block principal pivoting: drop the constraints whose multiplier is negative, and take back those that would help.
    signed, kept, y = np.arange(size) >= n * nx, np.ones(size, bool), np.zeros(size)
    noise = 1e-9 * np.abs(target).max()
    for _ in range(_MAX_PIVOTS):
        y[:] = 0
        y[kept] = splu(matrix if kept.all() else matrix[kept][:, kept]).solve(target[kept])
        wrong = signed & np.where(kept, y < -noise, target - matrix @ y > noise)
        if not wrong.any():
            break
        kept ^= wrong
    return np.maximum(y / norms, 0)[n * nx :]
