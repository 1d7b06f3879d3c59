"""From a data sheet's tables to the few coefficients that the controllers predict with."""

import numpy as np

from evcosim.plants.vehicles.data import Table

_SOCS = np.linspace(0.0, 1.0, 101)
# Cars are seldom near either end, where a table bends more than these forms can.
_WEIGHTS = np.where((_SOCS < 0.08) | (_SOCS > 0.92), 0.1, 1.0)


def sampled(table: Table) -> np.ndarray:
    """Its value at each percent."""
    percents, values = np.array(table).T
    return np.interp(100 * _SOCS, percents, values)


def mean_of(table: Table) -> float:
    return float(np.trapezoid(sampled(table), _SOCS))


def fit_parabola(table: Table) -> tuple[float, float, float]:
    """The coefficients of 1, the state of charge and its square."""
    first, second, third = np.polynomial.polynomial.polyfit(_SOCS, sampled(table), 2, w=_WEIGHTS)
    return float(first), float(second), float(third)


def fit_taper(table: Table) -> tuple[float, float, float, float]:
    """(peak, middle, width, floor) of the logistic taper. Errors are relative, as they are in a charge's time."""
    power = sampled(table)
    weights = _WEIGHTS / np.maximum(power, 0.1 * power.max())
    middle, width, floor = (
        grid.reshape(-1, 1)
        for grid in np.meshgrid(np.linspace(0.2, 1.1, 46), np.geomspace(0.03, 0.3, 13), np.linspace(0.04, 0.4, 7))
    )
    shapes = weights * (floor + (1 - floor) / (1 + np.exp((_SOCS - middle) / width)))
    peaks = shapes @ (weights * power) / (shapes**2).sum(axis=1)
    best = np.argmin(((peaks[:, None] * shapes - weights * power) ** 2).sum(axis=1))
    return float(peaks[best]), float(middle[best, 0]), float(width[best, 0]), float(floor[best, 0])
