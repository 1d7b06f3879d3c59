"""One compressor and one heater, which the plants describe in different terms.

The papers' plants have a fixed coefficient of performance and a limit each, and the whole thermal system has a
refrigerant cycle. The two agree at a rating point: cooling on a day of 35 °C, and heating from a source at 0 °C.
"""

from collections.abc import Collection, Mapping
from statistics import fmean

import numpy as np

from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.plants.maps import Map
from evcosim.plants.vehicles.keys import KEYS

CONDENSER_EXCESS = 15.0
"""How far a condenser is above the outside air [K], for a plant that has no refrigerant cycle."""
RATED_AMBIENT_C = 35.0

_HEATING_LIFT = 50.0  # K, from a source at 0 °C
_HEATING_CARNOT = (ZERO_CELSIUS + 45) / _HEATING_LIFT
_CAPACITY_AT_0_C = 0.583  # share of the heat pump's capacity from a warm source
_PACK_SHARE = 4 / 9  # of the cooling, where pack and cabin are separate plants; as in the built-in car
_PACK_HEATING_SHARE = 4 / 7
_COOLING_MAP, _HEATING_MAP = "thermal.cooling_cop_map", "thermal.heating_cop_map"
_COPS = ("thermal.ac_cop", "thermal.shared_cop", "cabin.cooling_cop")
_CAPACITIES = ("thermal.compressor_cooling_kw", "thermal.shared_cooling_kw")
_BRANCHES = {"thermal.loop_cooling_kw": _PACK_SHARE, "cabin.cooling_kw": 1 - _PACK_SHARE}
_GRADE = "thermal.quality_grade"


def implied_values(
    known: Mapping[str, float], maps: Mapping[str, Map], stated: Collection[str], kept: Collection[str]
) -> dict[str, tuple[float, set[str]]]:
    """What the `stated` keys imply for those that are not `kept`, each with the stated keys that went into it."""
    components = _Components(known, maps, stated, kept)
    components.cooling_efficiency()
    components.heating_efficiency()
    components.cooling_capacity()
    components.heating_capacity()
    for one, other in (("compressor", "shared"), ("shared", "compressor")):
        components.imply(f"thermal.{other}_lag_s", known[f"thermal.{one}_lag_s"], f"thermal.{one}_lag_s")
    components.imply("thermal.loop_heating_kw", _PACK_HEATING_SHARE * known["thermal.heater_kw"], "thermal.heater_kw")
    return components.implied


class _Components:
    def __init__(
        self, known: Mapping[str, float], maps: Mapping[str, Map], stated: Collection[str], kept: Collection[str]
    ) -> None:
        self.values, self.maps, self.stated, self.kept = dict(known), maps, stated, kept
        self.implied: dict[str, tuple[float, set[str]]] = {}

    def _sources(self, *keys: str) -> set[str]:
        own = {key for key in keys if key in self.stated}
        return own.union(*(self.implied[key][1] for key in keys if key in self.implied))

    def imply(self, key: str, value: float, *used: str) -> None:
        if key in self.values and key not in self.kept and (sources := self._sources(*used)):
            self.values[key] = min(max(value, KEYS[key].low), KEYS[key].high)
            self.implied[key] = self.values[key], sources

    def _stated_of(self, keys: Collection[str]) -> list[str]:
        return [key for key in keys if key in self.stated]

    def cooling_efficiency(self) -> None:
        evaporating, condensing = self.values["thermal.evaporating_c"], RATED_AMBIENT_C + CONDENSER_EXCESS
        carnot = (ZERO_CELSIUS + evaporating) / (condensing - evaporating)
        if _COOLING_MAP in self.maps:
            cop, used = _at(self.maps[_COOLING_MAP], evaporating, condensing), [_COOLING_MAP]
        elif used := self._stated_of(_COPS):
            cop = fmean(self.values[key] for key in used)
        else:
            cop, used = self.values[_GRADE] * carnot, [_GRADE]
        self._heating_grade = self.values[_GRADE] * self.values["thermal.heating_grade_ratio"]
        for key in _COPS:
            self.imply(key, cop, *used)
        self.imply(_GRADE, cop / carnot, *used)

    def heating_efficiency(self) -> None:
        cop, rise, ratio = "thermal.heat_pump_cop", "thermal.heat_pump_cop_rise_per_k", "thermal.heating_grade_ratio"
        if table := self.maps.get(_HEATING_MAP):
            sources = np.linspace(-10.0, 25.0, 8)
            slope, at_zero = np.polyfit(sources, [_at(table, x, self.values["thermal.supply_c"]) for x in sources], 1)
            self.imply(cop, float(at_zero), _HEATING_MAP)
            self.imply(rise, float(slope), _HEATING_MAP)
            self.imply(ratio, _at(table, -5.0, 45.0) / _HEATING_CARNOT / self.values[_GRADE], _HEATING_MAP)
        elif cop in self.stated:
            self.imply(ratio, self.values[cop] / _HEATING_CARNOT / self.values[_GRADE], cop)
        elif used := self._stated_of((_GRADE, ratio)):
            self.imply(cop, self._rated_heating_cop(), *used)
        else:  # a stated efficiency in cooling says nothing of heating
            self.imply(ratio, self._heating_grade / self.values[_GRADE], _GRADE)

    def _rated_heating_cop(self) -> float:
        return self.values[_GRADE] * self.values["thermal.heating_grade_ratio"] * _HEATING_CARNOT

    def cooling_capacity(self) -> None:
        rating, cop = "thermal.ac_kw", self.values["thermal.ac_cop"]
        self.imply("thermal.cooling_input_kw", self.values[rating], rating)
        if used := self._stated_of(_CAPACITIES):
            total = fmean(self.values[key] for key in used)
        elif rating in self.stated:
            total, used = self.values[rating] * cop, [rating, "thermal.ac_cop"]
        elif len(used := self._stated_of(_BRANCHES)) == len(_BRANCHES):
            total = sum(self.values[key] for key in used)
        else:
            return
        for key, share in (dict.fromkeys(_CAPACITIES, 1.0) | _BRANCHES | {rating: 1 / cop}).items():
            self.imply(key, share * total, *used)

    def heating_capacity(self) -> None:
        rating, capacity = "thermal.heat_pump_kw", "thermal.compressor_heating_kw"
        per_input = self._rated_heating_cop() / _CAPACITY_AT_0_C
        if rating not in self.stated:
            self.imply(rating, self.values[capacity] / per_input, capacity)
            return
        self.imply("thermal.heating_input_kw", self.values[rating], rating)
        if self.values[rating] > 0:
            self.imply(capacity, self.values[rating] * per_input, rating, "thermal.heat_pump_cop")


def _at(table: Map, source: float, sink: float) -> float:
    return float(np.interp(source, table.rows, [np.interp(sink, table.columns, row) for row in table.values]))
