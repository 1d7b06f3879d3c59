"""The values that logs can determine, with their priors and bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evcosim.plants.profiles import Array
from evcosim.plants.vehicles import VehicleData
from evcosim.plants.vehicles.data import Entry
from evcosim.plants.vehicles.keys import KEYS
from evcosim.studies.measured.drives import ocv_points

OCV = "pack.ocv_table"
_OCV_PERCENTS = (0, 2, 5, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 100)
_MAX_SIGMAS = 5.0


@dataclass(frozen=True)
class Unknown:
    """Its prior is normal in the logarithm of the value plus `shift`, so that one that starts at zero can grow."""

    key: str
    assumed: float
    stated: float
    """The prior's spread where the start is assumed, and where the file states it."""
    shift: float = 0.0
    low: float = -math.inf
    high: float = math.inf


ELECTRIC = (
    Unknown("pack.warm_resistance_mohm", 1.0, 0.5),
    Unknown("pack.cold_resistance_mohm", 1.0, 0.5, shift=1e-3),
    Unknown("pack.resistance_decay_k", 0.4, 0.2, low=5),
    Unknown("pack.rc1_ratio", 1.0, 1.0, shift=0.5),
    Unknown("pack.rc1_time_s", 0.8, 0.5, low=5, high=150),
    Unknown("pack.rc2_ratio", 1.0, 1.0, shift=0.5),
    Unknown("pack.rc2_time_s", 0.8, 0.5, low=150, high=5000),
    Unknown("pack.low_charge_rise", 2.0, 2.0, shift=1.0),
    Unknown("pack.low_charge_width_percent", 0.5, 0.3, low=2, high=40),
    Unknown("pack.low_charge_widening_per_k", 0.5, 0.5, shift=0.02),
)
CAPACITY = Unknown("pack.capacity_ah", 0.2, 0.1)
THERMAL = (
    Unknown("pack.heat_capacity_kj_per_k", 0.7, 0.2),
    Unknown("pack.still_conductance_w_per_k", 2.0, 0.5, shift=1e-4),
)
AIRFLOW = Unknown("pack.airflow_conductance_w_per_k", 1.0, 0.5, shift=1e-4)
CABIN = (
    Unknown("cabin.heat_capacity_kj_per_k", 0.7, 0.3),
    Unknown("cabin.response_time_s", 0.8, 0.5),
    Unknown("cabin.heating_offset_k", 0.03, 0.03, shift=100),
    Unknown("cabin.cooling_offset_k", 0.03, 0.03, shift=100),
    Unknown("cabin.sensor_lag_s", 1.0, 1.0, shift=60, low=0.5),
)
CLIMATE = (
    Unknown("cabin.conductance_w_per_k", 0.5, 0.2, shift=1),
    Unknown("cabin.cooling_cop", 0.5, 0.2, low=0.5, high=6),
)
ROAD = (
    Unknown("body.mass_kg", 0.2, 0.08),
    Unknown("body.drag_coefficient", 0.25, 0.1),
    Unknown("body.rolling_coefficient", 0.3, 0.15, shift=1e-4),
    Unknown("body.rolling_rise_per_k", 0.5, 0.5, shift=0.02),
    Unknown("thermal.auxiliary_w", 0.4, 0.2, shift=10),
)


def with_ocv_table(vehicle: VehicleData) -> VehicleData:
    if OCV in vehicle.tables:
        return vehicle
    volts = np.interp(np.array(_OCV_PERCENTS) / 100, *ocv_points(vehicle))
    table = tuple(zip(map(float, _OCV_PERCENTS), volts.tolist(), strict=True))
    return replace(vehicle, tables={**vehicle.tables, OCV: (table, "assumed")})


class Unknowns:
    """From a point, whose origin is the vehicle at the start, to values. The OCV table's points come last."""

    def __init__(self, vehicle: VehicleData, scalars: Sequence[Unknown], ocv: bool = False) -> None:
        self.scalars = tuple(scalars)
        self.table = np.array(vehicle.table(OCV) if ocv else np.zeros((0, 2)))
        self.names = [*(each.key for each in scalars), *(f"{OCV} at {percent:g} %" for percent in self.table[:, 0])]
        entries = [vehicle.entries[each.key] for each in scalars]
        table_spread = 0.1 if ocv and vehicle.tables[OCV][1] == "assumed" else 0.02
        spreads = [
            each.assumed if entry.origin == "assumed" else each.stated
            for each, entry in zip(scalars, entries, strict=True)
        ]
        self._spreads = np.array([*spreads, *[table_spread] * len(self.table)])
        self._shifts = np.array([*(each.shift for each in scalars), *[0.0] * len(self.table)])
        self._starts = np.array([*(entry.value for entry in entries), *self.table[:, 1]])
        lows = [max(each.low, KEYS[each.key].low) for each in scalars]
        highs = [min(each.high, KEYS[each.key].high) for each in scalars]
        ends = (np.array([*own, *[end] * len(self.table)]) for own, end in ((lows, 0.5), (highs, math.inf)))
        self.low, self.high = (np.clip(self._point(end), -_MAX_SIGMAS, _MAX_SIGMAS) for end in ends)
        self.high = np.maximum(self.high, self.low + 1e-3)

    def _point(self, values: Array) -> Array:
        return np.log(np.maximum(values + self._shifts, 1e-300) / (self._starts + self._shifts)) / self._spreads

    def values(self, point: Array) -> Array:
        return self._starts + (self._starts + self._shifts) * np.expm1(self._spreads * point)

    def derivatives(self, point: Array) -> Array:
        """Of the values, by the point."""
        return self._spreads * (self.values(point) + self._shifts)

    def prior(self) -> Array:
        """A table's error is smooth: a point that no log reaches follows its neighbours. Near empty it may bend."""
        first, rows = len(self.scalars), np.eye(len(self.names))
        for index in range(1, len(self.table)):
            below, above = self.table[index - 1 : index + 1, 0]
            sigma = 0.3 * math.sqrt((above - below) / 10) * (6 if below < 10 else 1)
            rows[first + index - 1] = (rows[first + index - 1] - rows[first + index]) / sigma
        return rows

    def vehicle(self, vehicle: VehicleData, point: Array) -> VehicleData:
        """With these values, whose origins stay as they were."""
        values, entries, tables = self.values(point).tolist(), dict(vehicle.entries), dict(vehicle.tables)
        for each, value in zip(self.scalars, values, strict=False):
            key = KEYS[each.key]
            entries[each.key] = Entry(min(max(value, key.low), key.high), entries[each.key].origin)
        if len(self.table):
            tables[OCV] = (
                tuple(zip(self.table[:, 0].tolist(), values[len(self.scalars) :], strict=True)),
                tables[OCV][1],
            )
        return replace(vehicle, entries=entries, tables=tables)
