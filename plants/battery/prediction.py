"""A pack with maps or voltage limits, as the controllers that charge it predict: smooth in charge and temperature.

Each of the pack's formulas is fitted to its map, and a sum of Gaussians corrects the logarithm of what is left. The
voltage limits are a rounded minimum. For a plain `Pack`, each function here is that of `pack`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, make_dataclass, replace
from functools import cache, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from evcosim.fmus.block import Block
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr, quantity
from evcosim.plants.battery import pack as physics
from evcosim.plants.battery import reduction
from evcosim.plants.battery.circuit import (
    Circuit,
    VoltageLimits,
    pack_maps,
    reduced_pack,
    settled_circuit,
    voltage_limits,
)
from evcosim.plants.battery.pack import Pack
from evcosim.plants.lookup import relative
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles import VehicleData, VehicleName, vehicle_named

# The Gaussians' centres
_SOCS = (0.0, 0.12, 0.26, 0.42, 0.58, 0.72, 0.86, 1.0)
_CELSIUS = (-24.0, -8.0, 8.0, 23.0, 36.0, 45.0, 52.0)
_OCV_SOCS = (0.0, 0.04, 0.1, 0.2, 0.34, 0.5, 0.65, 0.78, 0.88, 0.95, 1.0)
_SURFACES = {
    "resistance": ("pack.resistance_map_mohm", reduction.RESISTANCE, "resistance"),
    "acceptance": ("pack.charge_current_map_a", reduction.ACCEPTANCE, "acceptance"),
    "discharge": ("pack.discharge_current_map_a", reduction.DISCHARGE, "discharge_limit"),
}
_EXACT = 0.005  # a formula that is this near needs no correction
_RIDGE = 0.02
_MIN_WIDTH = 1.0  # K; a steeper derating makes the temperature too stiff for a plan's steps
_MIN_RATE = 0.02  # capacities an hour; a plan needs some current everywhere, or the solvers find no slope
_CORNER = 6  # the rounded minimum is a norm of this order
_NO_LIMIT = 1e4  # V


@dataclass(frozen=True, kw_only=True)
class LimitedPack(Pack):
    """Its subclasses add the Gaussians' weights as quantities, such as `resistance_weight_2_5`."""

    voltage_max: Expr = quantity("V", "Highest voltage at the terminals", _NO_LIMIT, minimum=0.0, since=2)
    voltage_min: Expr = quantity("V", "Lowest voltage at the terminals", 0.0, minimum=0.0, since=2)
    acceptance_scale: Expr = quantity(
        "1", "Factor on the acceptance, after the voltage limit", 1.0, minimum=0.0, since=2
    )
    heat_scale: Expr = quantity("1", "Factor on the heat of the resistance", 1.0, minimum=0.0, since=2)


@cache
def _with_weights(names: tuple[str, ...]) -> Any:
    weights = []
    for name in names:
        if name == "ocv":
            places = [(f"{i}", f"{100 * soc:g} %") for i, soc in enumerate(_OCV_SOCS, 1)]
        else:
            places = [
                (f"{i}_{j}", f"{100 * soc:g} % and {celsius:g} degC")
                for i, soc in enumerate(_SOCS, 1)
                for j, celsius in enumerate(_CELSIUS, 1)
            ]
        for index, place in places:
            field = quantity("1", f"Logarithm of the correction of the {name} near {place}", 0.0, since=2)
            weights.append((f"{name}_weight_{index}", Expr, field))
    return make_dataclass("LimitedPack", weights, bases=(LimitedPack,), frozen=True, kw_only=True)


def _gaussians(centres: Sequence[float], x: Expr) -> list[Expr]:
    widths = np.gradient(centres).tolist()
    return [ca.exp(-0.7 * ((x - centre) / width) ** 2) for centre, width in zip(centres, widths, strict=True)]


def _correction(pack: Pack, name: str, temperature: Expr, soc: Expr) -> Expr:
    weights = [value for key, value in vars(pack).items() if key.startswith(f"{name}_weight_")]
    if not weights:
        return 1.0
    if name != "ocv":
        across = _gaussians(_CELSIUS, physics.celsius(temperature))
        rows = (weights[start : start + len(across)] for start in range(0, len(weights), len(across)))
        weights = [sum(w * g for w, g in zip(row, across, strict=True)) for row in rows]
    along = _gaussians(_OCV_SOCS if name == "ocv" else _SOCS, soc)
    return ca.exp(sum(w * g for w, g in zip(weights, along, strict=True)))


def _within_voltage(power: Expr, voltage: Expr, headroom: Expr, resistance: Expr) -> Expr:
    """The factor on a chemical power that keeps its drop across the resistance within `headroom` [V]."""
    rounded = (headroom + ca.sqrt(headroom**2 + (0.002 * voltage) ** 2)) / 2
    return (1 + (power * resistance / (voltage * rounded)) ** _CORNER) ** (-1 / _CORNER)


def local(pack: Pack, temperature: Expr, soc: Expr) -> Pack:
    """The pack whose formula for the resistance holds at this state."""
    if not isinstance(pack, LimitedPack):
        return pack
    factor = _correction(pack, "resistance", temperature, soc)
    return replace(pack, warm_resistance=factor * pack.warm_resistance, cold_resistance=factor * pack.cold_resistance)


def temperature_rate(
    pack: Pack, temperature: Expr, soc: Expr, current: Expr, heat: Expr, ambient: Expr, speed: Expr = 0.0
) -> Expr:
    """[K/s], where `heat` [W] is what heating and cooling put into the pack."""
    here = local(pack, temperature, soc)
    if isinstance(pack, LimitedPack):
        heat = heat + (pack.heat_scale - 1) * physics.joule_heat(here, temperature, current)
    return physics.temperature_rate(here, temperature, current, heat, ambient, speed)


def _source(pack: Pack, temperature: Expr, soc: Expr) -> tuple[Expr, Expr]:
    """The open-circuit voltage and the resistance, both corrected."""
    voltage = _correction(pack, "ocv", temperature, soc) * physics.open_circuit_voltage(pack, soc)
    return voltage, physics.internal_resistance(local(pack, temperature, soc), temperature)


def charge_acceptance(pack: Pack, temperature: Expr, soc: Expr) -> Expr:
    """The most chemical power that the pack takes [W]."""
    power = physics.charge_acceptance(pack, temperature, soc)
    if not isinstance(pack, LimitedPack):
        return power
    voltage, resistance = _source(pack, temperature, soc)
    power *= _correction(pack, "acceptance", temperature, soc)
    power *= _within_voltage(power, voltage, pack.voltage_max - voltage, resistance)
    return pack.acceptance_scale * ca.sqrt(power**2 + (_MIN_RATE / 3600 * pack.capacity * voltage) ** 2)


def discharge_limit(pack: Pack, temperature: Expr, soc: Expr) -> Expr:
    """The most chemical power that the pack gives [W]."""
    power = physics.discharge_limit(pack, temperature, soc)
    if not isinstance(pack, LimitedPack):
        return power
    voltage, resistance = _source(pack, temperature, soc)
    power *= _correction(pack, "discharge", temperature, soc)
    return power * _within_voltage(power, voltage, voltage - pack.voltage_min, resistance)


def predicted_pack(vehicle: VehicleName) -> Pack:
    """A `LimitedPack` if the vehicle has a map of its pack or a voltage limit; else it is `reduced_pack`."""
    return _predicted(vehicle_named(vehicle))[0]


def given_circuit(block: Block, vehicle: VehicleData, pack: LimitedPack, temperature: Expr, soc: Expr) -> Circuit:
    """The plant's circuit for charging under a long load. Its maps become the block's parameters, beside `pack`."""
    circuit, nominal = settled_circuit(vehicle, temperature, soc), predicted_pack(vehicle)
    names = ("acceptance_peak", "warm_resistance", "cold_resistance")
    factors = {name: relative(getattr(pack, name), getattr(nominal, name)) for name in names}
    own = replace(circuit.pack, **{name: factor * getattr(circuit.pack, name) for name, factor in factors.items()})
    maps = {key: each for key, each in vehicle.maps.items() if key != "pack.discharge_current_map_a"}
    limits = VoltageLimits(voltage_max=pack.voltage_max, voltage_min=0.0)
    return replace(circuit, pack=own, maps=pack_maps(block, replace(vehicle, maps=maps)), limits=limits)


def prediction_errors(vehicle: VehicleData) -> dict[str, Array]:
    """The relative errors of `predicted_pack`, by the key of each map that it has a correction for."""
    return _predicted(vehicle)[1]


@lru_cache(maxsize=64)
def _predicted(vehicle: VehicleData) -> tuple[Pack, dict[str, Array]]:
    limits = voltage_limits(vehicle)
    if not (limits or any(key in vehicle.maps for key, *_ in _SURFACES.values())):
        return reduced_pack(vehicle), {}
    temperature, soc = ca.SX.sym("temperature"), ca.SX.sym("soc")
    circuit = settled_circuit(vehicle, temperature, soc).without_voltage_limits()

    def sampled(value: Expr, points: tuple[Array, Array]) -> Array:
        return np.ravel(ca.Function("plant", [temperature, soc], [value])(*(each[None, :] for each in points)).full())

    pack, weights, errors = circuit.pack, dict[str, Array](), dict[str, Array]()
    celsius, socs = np.meshgrid(np.arange(-27.5, 55, 2.5), np.arange(0.02, 1, 0.04))
    grid = celsius.ravel() + ZERO_CELSIUS, socs.ravel()
    for name, (key, formula, attribute) in _SURFACES.items():
        plant, own = getattr(circuit, attribute), reduction.fitting_points(formula, vehicle.map(key))
        if key in vehicle.maps:
            pack = reduction.fitted(formula, pack, own, sampled(plant, own))
        if np.abs(reduction.relative_errors(formula, pack, own, sampled(plant, own)).full()).max() < _EXACT:
            continue
        if name == "acceptance":
            pack = reduction.fitted(formula, pack, grid, sampled(plant, grid))
            widths = ("acceptance_cold_width", "acceptance_hot_width")
            pack = replace(pack, **{width: max(getattr(pack, width), _MIN_WIDTH) for width in widths})
        products = [a * b for a in _gaussians(_SOCS, soc) for b in _gaussians(_CELSIUS, physics.celsius(temperature))]
        bases = [np.column_stack([sampled(each, points) for each in products]) for points in (grid, own)]
        base = formula.function(pack, temperature, soc) + 0 * soc
        target = sampled(plant, grid)
        # A cut-off is left to the formula: the Gaussians are too wide, and would spread it over several kelvin.
        inside = target >= (1e-9 * target.max() if name == "acceptance" else 0)
        weights[name] = _fitted_weights(bases[0][inside], sampled(base, grid)[inside], target[inside], formula.floor)
        if key in vehicle.maps:
            target = sampled(plant, own)
            fit = sampled(base, own) * np.exp(bases[1] @ weights[name])
            errors[key] = (fit - target) / np.maximum(target, formula.floor * target.max() + 1e-12)
    if limits and circuit.ocv:
        line = np.zeros(100), np.linspace(0.01, 1, 100)
        basis = np.column_stack([sampled(each, line) for each in _gaussians(_OCV_SOCS, soc)])
        ratio = sampled(circuit.open_circuit_voltage / physics.open_circuit_voltage(pack, soc), line)
        weights["ocv"] = np.asarray(np.linalg.lstsq(basis, np.log(ratio))[0], float)
    kind = _with_weights(tuple(weights))
    names = [field.name for field in fields(kind) if "_weight_" in field.name]
    values = [round(value, 6) for each in weights.values() for value in each.tolist()]
    return kind(**vars(pack), **(vars(limits) if limits else {}), **dict(zip(names, values, strict=True))), errors


def _fitted_weights(basis: Array, formula: Array, target: Array, floor: float) -> Array:
    """By least squares on the error relative to the target, or to this share of its highest value."""
    from scipy.optimize import least_squares

    scale = np.maximum(target, floor * target.max() + 1e-12) * np.sqrt(len(target) / basis.shape[1])
    ridge = _RIDGE * np.eye(basis.shape[1])

    def fit(weights: Array) -> Array:
        return formula * np.exp(np.minimum(basis @ weights, 50)) / scale

    return least_squares(
        lambda weights: np.concatenate([fit(weights) - target / scale, ridge @ weights]),
        np.zeros(basis.shape[1]),
        lambda weights: np.vstack([fit(weights)[:, None] * basis, ridge]),
        max_nfev=50,
    ).x
