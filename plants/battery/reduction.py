"""Fitting the pack's smooth formulas to what a plant has from maps and voltage limits."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Assumed, Expr
from evcosim.plants.battery import pack as physics
from evcosim.plants.battery.pack import Pack
from evcosim.plants.maps import Map
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles.keys import KEYS

_SOCS, _CELSIUS = np.arange(5.0, 96.0, 5.0), np.arange(-20.0, 51.0, 5.0)
_FINE = 7  # points on an axis that leave a formula no room to wander between them
_PRIOR_WEIGHT = 0.01  # over the error that is left, so that a formula which fits exactly is found exactly


class Formula(NamedTuple):
    """A function of the pack, its temperature and its state of charge."""

    function: Callable[[Pack, Expr, Expr], Expr]
    fields: tuple[str, ...]
    floor: float
    """Errors are relative, but to no less than this share of the highest value."""
    hottest: float = 60.0
    """It is fitted up to this temperature [degC]."""


RESISTANCE = Formula(
    lambda pack, temperature, soc: physics.internal_resistance(pack, temperature),
    ("warm_resistance", "cold_resistance", "resistance_decay"),
    0.0,
)
ACCEPTANCE = Formula(
    physics.charge_acceptance,
    tuple(name for name in vars(physics.CAR) if name.startswith(("acceptance", "taper"))),
    0.1,
)
# It does not derate in the heat, so a map's hot cut-off would pull it down at every temperature.
DISCHARGE = Formula(physics.discharge_limit, tuple(name for name in vars(physics.CAR) if "discharge" in name), 0.1, 45)


def fitting_points(formula: Formula, table: Map | None) -> tuple[Array, Array]:
    """Temperatures [K] and states of charge, from 5 to 95 %: a fine map's own, or else a grid within the map's."""

    def axis(own: tuple[float, ...], usual: Array, lowest: float, highest: float) -> Array:
        points = np.array([x for x in own if lowest <= x <= highest])
        within = usual[(usual >= min(own, default=lowest)) & (usual <= min(max(own, default=highest), highest))]
        points = points if len(points) >= _FINE else np.union1d(points, within)
        return points if len(points) else usual

    socs, celsius = np.meshgrid(
        axis(table.rows if table else (), _SOCS, 5, 95),
        axis(table.columns if table else (), _CELSIUS, -30, formula.hottest),
    )
    return celsius.ravel() + ZERO_CELSIUS, socs.ravel() / 100


def relative_errors(formula: Formula, pack: Pack, points: tuple[Array, Array], target: Array) -> Expr:
    scale = np.maximum(target, formula.floor * target.max() + 1e-12)
    return (formula.function(pack, *map(ca.DM, points)) - ca.DM(target)) / ca.DM(scale)


def fitted(formula: Formula, start: Pack, points: tuple[Array, Array], target: Array) -> Pack:
    """By least squares, within the ranges of a vehicle file. What the points leave open stays near `start`."""
    from scipy.optimize import least_squares

    keys = [next(key for key in KEYS.values() if key.target == f"Pack.{name}") for name in formula.fields]
    low, high = (np.array([key.to_si(getattr(key, end)) for key in keys]) for end in ("low", "high"))
    first = np.array([float(getattr(start, name)) for name in formula.fields])
    size = target.max() if formula.floor else np.median(target)
    scale = np.array([{"°C": 10.0, "K": 10.0, "%": 0.1, "": 0.3}.get(key.unit, size + 1e-12) for key in keys])
    if formula.floor:
        first[0] = target.max()
    step = ca.SX.sym("step", len(first))
    trial = replace(start, **dict(zip(formula.fields, ca.vertsplit(first + scale * step), strict=True)))
    weights = np.where((points[1] < 0.08) | (points[1] > 0.92), 0.1, 1.0)  # as for a table: cars are seldom there
    errors = relative_errors(formula, trial, points, target) * ca.DM(weights) / np.linalg.norm(weights)
    residuals = ca.vertcat(errors, _PRIOR_WEIGHT * ca.sqrt(ca.sumsqr(errors) + 1e-12) * step)
    value, slope = (ca.Function("f", [step], [each]) for each in (residuals, ca.jacobian(residuals, step)))
    bounds = (low - first) / scale, (high - first) / scale
    found = least_squares(
        lambda x: value(x).full().ravel(), np.clip(0.0, *bounds), lambda x: slope(x).full(), bounds, max_nfev=200
    )
    values = np.clip(first + scale * found.x, low, high)
    return replace(start, **{name: Assumed(f"{x:.7g}") for name, x in zip(formula.fields, values, strict=True)})
