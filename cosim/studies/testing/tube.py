"""The tube around a stored signal: all that lies within a tolerance in value of it, at a time within one in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evcosim.system.terms import Array

_ROUNDING = 1e-10  # the narrowest tube, so that a signal of zero may differ in its rounding errors


@dataclass(frozen=True)
class Tube:
    """The bounds at each sample of the signal under test. They are NaN where the reference has no value."""

    lower: Array
    upper: Array
    has_nan: NDArray[np.bool_]
    """Where the reference is NaN within the tolerance in time, so that the signal may be too."""

    def excess(self, values: Array) -> Array:
        """How far each sample lies outside: 0 within the tube, and infinite where only one of the two is a number."""
        with np.errstate(invalid="ignore"):
            inside = ((values >= self.lower) & (values <= self.upper)) | (np.isnan(values) & self.has_nan)
            distance = np.maximum(self.lower - values, values - self.upper)
        return np.where(inside, 0.0, np.where(np.isnan(distance), np.inf, distance))


def half_height(reference: Array, absolute: float, relative: float) -> float:
    """`relative` is a share of the reference's range; of its size if it is constant, as a KPI is."""
    finite = reference[np.isfinite(reference)]
    size = float(np.abs(finite).max(initial=0.0))
    span = float(np.ptp(finite)) if len(finite) else 0.0
    rounding = _ROUNDING * max(size, 1.0)
    return max(absolute, relative * (span if span > rounding else size), rounding)


def tube_around(reference_time: Array, reference: Array, time: Array, height: float, width: float) -> Tube:
    """The reference is linear between its samples. `height` and `width` reach to each side of it."""
    start, end = time - width, time + width
    first, last = np.searchsorted(reference_time, start), np.searchsorted(reference_time, end, side="right")
    ends = np.interp([start, end], reference_time, reference)
    lowest = np.fmin(np.fmin(*ends), _over_windows(np.fmin, reference, first, last))
    highest = np.fmax(np.fmax(*ends), _over_windows(np.fmax, reference, first, last))
    nans_before = np.concatenate([[0], np.cumsum(np.isnan(reference))])
    return Tube(lowest - height, highest + height, np.isnan(ends).any(0) | (nans_before[last] > nans_before[first]))


def _over_windows(extreme: np.ufunc, values: Array, first: NDArray[Any], last: NDArray[Any]) -> Array:
    """The extreme of each `values[first:last]`, from two overlapping spans whose length is a power of two."""
    found, lengths = np.full(len(first), np.nan), last - first
    span = 1
    while span <= lengths.max(initial=0):
        fits = (span <= lengths) & (lengths < 2 * span)
        found[fits] = extreme(values[first[fits]], values[last[fits] - span])
        values, span = extreme(values[:-span], values[span:]), 2 * span
    return found
