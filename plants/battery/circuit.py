"""The pack as the plants have it: tables, a resistance that rises at low charge, and two RC pairs behind it.

A vehicle's maps take the place of the formulas, and its voltage limits bound the current.
The controllers predict with the equations of `pack` alone, on the values that `reduced_pack` gives.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from evcosim.fmus.block import Block
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Assumed, Expr, quantity
from evcosim.plants.battery import pack as physics
from evcosim.plants.battery import reduction
from evcosim.plants.battery.pack import Pack
from evcosim.plants.lookup import Lookup, as_call, lookup, passed_shares, relative
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles import VehicleData, VehicleName, vehicle_named

_PLANNED_LOAD = 600.0  # s; about how long the loads last that a controller plans
_NO_VOLTAGE_LIMIT = 1e4  # V
_FORMULAS = {
    "pack.resistance_map_mohm": reduction.RESISTANCE,
    "pack.charge_current_map_a": reduction.ACCEPTANCE,
    "pack.discharge_current_map_a": reduction.DISCHARGE,
}


@dataclass(frozen=True, kw_only=True)
class Polarisation:
    low_charge_rise: Expr = quantity("1", "Added share of resistance when empty; 0 is none", minimum=0.0, since=1)
    low_charge_width: Expr = quantity(
        "1", "Charge that divides the low-charge rise by e, at 25 degC", minimum=0.005, since=1
    )
    low_charge_widening: Expr = quantity(
        "1/K", "Growth of the low-charge width as the pack cools", minimum=0.0, since=1
    )
    rc1_ratio: Expr = quantity("1", "First RC pair's resistance over the ohmic one; 0 is none", minimum=0.0, since=1)
    rc1_time: Expr = quantity("s", "Time constant of the first RC pair", minimum=1.0, since=1)
    rc2_ratio: Expr = quantity("1", "Second RC pair's resistance over the ohmic one; 0 is none", minimum=0.0, since=1)
    rc2_time: Expr = quantity("s", "Time constant of the second RC pair", minimum=1.0, since=1)

    @property
    def pairs(self) -> tuple[tuple[Expr, Expr], ...]:
        return (self.rc1_ratio, self.rc1_time), (self.rc2_ratio, self.rc2_time)


@dataclass(frozen=True, kw_only=True)
class VoltageLimits:
    voltage_max: Expr = quantity("V", "Highest voltage at the terminals", minimum=0.0, since=2)
    voltage_min: Expr = quantity("V", "Lowest voltage at the terminals", minimum=0.0, since=2)


def voltage_limits(vehicle: VehicleName) -> VoltageLimits | None:
    """None for a pack that has neither."""
    limits = vehicle_named(vehicle).part(VoltageLimits)
    if not (limits.voltage_max or limits.voltage_min):
        return None
    return replace(limits, voltage_max=limits.voltage_max or _NO_VOLTAGE_LIMIT)


class PackMaps(NamedTuple):
    """By state of charge and temperature. Each is scaled as its formula's parameters are from `nominal`."""

    nominal: Pack = physics.CAR
    resistance: Lookup | None = None
    charge_current: Lookup | None = None
    discharge_current: Lookup | None = None


def pack_maps(block: Block | None, vehicle: VehicleData, *, resistance: bool = True) -> PackMaps:
    """As the block's parameters, or else as numbers. A hole in a map of the most current allows none."""
    found = {}
    if resistance and (table := vehicle.map("pack.resistance_map_mohm")):
        found["resistance"] = lookup(block, "resistance_map", "Ohm", "Resistance of the pack", table.filled(), 1e-3)
    for name, text in (("charge_current", "Most charging current"), ("discharge_current", "Most discharging current")):
        if table := vehicle.map(f"pack.{name}_map_a"):
            found[name] = lookup(block, f"{name}_map", "A", text, table.filled(0.0))
    return PackMaps(vehicle.part(Pack), **found)


class Curve(NamedTuple):
    """A function of the state of charge: linear between its points, and constant beyond them."""

    socs: Expr
    values: Expr

    def __call__(self, soc: Expr) -> Expr:
        return as_call(_linear, self.socs, self.values, soc)


def _linear(socs: Expr, values: Expr, soc: Expr) -> Expr:
    return values[0] + ca.dot(values[1:] - values[:-1], passed_shares(socs, soc))


def pack_curves(block: Block | None, vehicle: VehicleData) -> tuple[Curve | None, Curve | None]:
    """The open-circuit voltage, and the charging curve as a share of the acceptance at 25 degC."""

    def curve(key: str, name: str, unit: str, description: str, factor: float) -> Curve | None:
        if (table := vehicle.table(key)) is None:
            return None
        socs, values = [x / 100 for x, _ in table], [factor * y for _, y in table]
        if block is None:
            return Curve(ca.DM(socs), ca.DM(values))
        return Curve(
            block.parameter(f"{name}_soc", "1", f"States of charge of {name}", socs, since=1),
            block.parameter(name, unit, description, values, minimum=0.0, since=1, axes=[f"{name}_soc"]),
        )

    per_kw = 1e3 / (float(physics.peak_acceptance(vehicle.part(Pack), ZERO_CELSIUS + 25)) or 1.0)
    return (
        curve("pack.ocv_table", "ocv", "V", "Open-circuit voltage", 1.0),
        curve("pack.charging_curve", "charging_curve", "1", "Share of the acceptance", per_kw),
    )


@dataclass(frozen=True)
class Circuit:
    """A pack at one instant. `lagging` is the current through each RC pair's resistor [A]."""

    pack: Pack
    polarisation: Polarisation
    ocv: Curve | None
    taper: Curve | None
    temperature: Expr
    soc: Expr
    lagging: tuple[Expr, ...]
    maps: PackMaps = PackMaps()  # noqa: RUF009 - it is immutable
    limits: VoltageLimits | None = None

    @property
    def open_circuit_voltage(self) -> Expr:
        """[V]"""
        return self.ocv(self.soc) if self.ocv else physics.open_circuit_voltage(self.pack, self.soc)

    @property
    def resistance(self) -> Expr:
        """The ohmic one [ohm]. A cold cell runs short of charge at its electrodes' surface sooner."""
        formula = physics.internal_resistance(self.pack, self.temperature)
        if self.maps.resistance:
            nominal = physics.internal_resistance(self.maps.nominal, self.temperature)
            return ca.fmax(self.maps.resistance(self.soc, self.temperature), 1e-9) * formula / nominal
        rise = self.polarisation
        width = rise.low_charge_width * ca.exp(rise.low_charge_widening * (25 - physics.celsius(self.temperature)))
        factor = 1 + rise.low_charge_rise * ca.exp(-ca.fmax(self.soc, 0) / width)
        return formula * factor

    @property
    def source_voltage(self) -> Expr:
        """What is left behind the ohmic resistance [V]."""
        pairs = zip(self.polarisation.pairs, self.lagging, strict=True)
        return self.open_circuit_voltage - self.resistance * sum(ratio * current for (ratio, _), current in pairs)

    def state_rates(self, current: Expr) -> list[tuple[Expr, Expr]]:
        """Each of `lagging` with its derivative [A/s]."""
        pairs = zip(self.polarisation.pairs, self.lagging, strict=True)
        return [(lagging, (current - lagging) / time) for (_, time), lagging in pairs]

    def voltage(self, current: Expr) -> Expr:
        """At the terminals [V]."""
        return self.source_voltage - self.resistance * current

    def chemical_power(self, current: Expr) -> Expr:
        """[W]"""
        return self.open_circuit_voltage * current

    def heat(self, current: Expr) -> Expr:
        """The chemical power that does not reach the terminals [W]. It counts the little that the RC pairs store."""
        return (self.open_circuit_voltage - self.source_voltage + self.resistance * current) * current

    def current_for(self, power: Expr) -> Expr:
        """[A], for a power that the circuit can give."""
        source = ca.fmax(self.source_voltage, 1e-3)
        return 2 * power / (source + ca.sqrt(ca.fmax(source**2 - 4 * self.resistance * power, 0)))

    @property
    def acceptance(self) -> Expr:
        """The most chemical power that the pack takes [W]."""
        pack, voltage = self.pack, self.open_circuit_voltage
        if self.maps.charge_current:
            factor = relative(pack.acceptance_peak, self.maps.nominal.acceptance_peak)
            most = factor * voltage * self.maps.charge_current(self.soc, self.temperature)
            if self.taper:  # the map says how the pack derates
                most = ca.fmin(most, physics.peak_acceptance(pack, ZERO_CELSIUS + 25) * self.taper(self.soc))
        elif self.taper:
            most = physics.peak_acceptance(pack, self.temperature) * self.taper(self.soc)
        else:
            most = physics.charge_acceptance(pack, self.temperature, self.soc)
        return self._within(most, self.limits.voltage_max - self.source_voltage) if self.limits else most

    @property
    def discharge_limit(self) -> Expr:
        """The most chemical power that the pack gives [W]."""
        if self.maps.discharge_current:
            factor = relative(self.pack.discharge_peak, self.maps.nominal.discharge_peak)
            most = factor * self.open_circuit_voltage * self.maps.discharge_current(self.soc, self.temperature)
        else:
            most = physics.discharge_limit(self.pack, self.temperature, self.soc)
        return self._within(most, self.source_voltage - self.limits.voltage_min) if self.limits else most

    @property
    def most_currents(self) -> tuple[Expr, Expr]:
        """In charge and in discharge [A]."""
        voltage = self.open_circuit_voltage
        # Beyond 0.5 of the short-circuit current, more current gives less power.
        peak_power_current = 0.45 * ca.fmax(self.source_voltage, 0) / self.resistance
        return self.acceptance / voltage, ca.fmin(self.discharge_limit / voltage, peak_power_current)

    def without_voltage_limits(self) -> "Circuit":
        return replace(self, limits=None)

    def _within(self, power: Expr, headroom: Expr) -> Expr:
        """The chemical power, or less if its current would drop more than `headroom` [V] across the resistance."""
        return ca.fmin(power, self.open_circuit_voltage * ca.fmax(headroom, 0) / self.resistance)


def reduced_pack(vehicle: VehicleName) -> Pack:
    """One resistance stands for the ohmic one and the RC pairs. The formulas are fitted to maps and voltage limits."""
    return _reduced(vehicle_named(vehicle))[0]


def pack_fit_errors(vehicle: VehicleData) -> dict[str, Array]:
    """The relative errors of each formula that `reduced_pack` has fitted, by the key of the map that it stands for."""
    return _reduced(vehicle)[1]


def _settled_pack(vehicle: VehicleData) -> Pack:
    pack, pairs = vehicle.part(Pack), vehicle.part(Polarisation).pairs
    factor = 1 + sum(ratio * (1 - math.exp(-_PLANNED_LOAD / time)) for ratio, time in pairs)
    if factor == 1:
        return pack
    warm, cold = (Assumed(factor * each) for each in (pack.warm_resistance, pack.cold_resistance))
    return replace(pack, warm_resistance=warm, cold_resistance=cold)


def settled_circuit(vehicle: VehicleData, temperature: Expr, soc: Expr) -> Circuit:
    """The plant's circuit under a long load, with the RC pairs counted in its resistance."""
    return replace(_settled_circuit(vehicle), temperature=temperature, soc=soc)


@lru_cache(maxsize=64)
def _settled_circuit(vehicle: VehicleData) -> Circuit:
    pack, curves, maps = _settled_pack(vehicle), pack_curves(None, vehicle), pack_maps(None, vehicle)
    return Circuit(pack, vehicle.part(Polarisation), *curves, None, None, (0, 0), maps, voltage_limits(vehicle))


@lru_cache(maxsize=64)
def _reduced(vehicle: VehicleData) -> tuple[Pack, dict[str, Array]]:
    pack, errors = _settled_pack(vehicle), dict[str, Array]()
    if not (voltage_limits(vehicle) or _FORMULAS.keys() & vehicle.maps.keys()):
        return pack, errors
    temperature, soc = ca.SX.sym("temperature"), ca.SX.sym("soc")
    limited = settled_circuit(vehicle, temperature, soc)
    for (key, formula), name in zip(_FORMULAS.items(), ("resistance", "acceptance", "discharge_limit"), strict=True):
        points = reduction.fitting_points(formula, vehicle.map(key))
        both = [getattr(circuit, name) for circuit in (limited, limited.without_voltage_limits())]
        values = ca.Function("plant", [temperature, soc], both)(*(each[None, :] for each in points))
        target, unlimited = (each.full().ravel() for each in values)
        if key in vehicle.maps or (target < unlimited).any():
            pack = reduction.fitted(formula, pack, points, target)
            errors[key] = np.ravel(reduction.relative_errors(formula, pack, points, target).full())
    return pack, errors
