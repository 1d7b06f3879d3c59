"""The `[requirements]` table of a scenario."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from pydantic import FiniteFloat, model_validator

from evcosim.fmus.errors import InputError, unknown
from evcosim.loading.robustness import Array, Entry

SignalLookup: TypeAlias = Callable[[str, str | None], tuple[Array, Array]]
"""From a signal's name and the unit wanted (None for its own) to the times and the values."""


@dataclass(frozen=True)
class Verdict:
    """How a run met a requirement. `value` is the KPI, or the signal's sample that came nearest to a bound."""

    value: float
    margin: float
    """The distance inside the nearer bound, in the value's unit; negative if broken, NaN if there is no value."""

    @property
    def passed(self) -> bool:
        return self.margin >= 0


class Requirement(Entry):
    """Bounds on a KPI (by default the one with the requirement's name), or on every sample of a signal."""

    kpi: str | None = None
    signal: str | None = None
    unit: str | None = None
    min: FiniteFloat | None = None
    max: FiniteFloat | None = None
    start_s: FiniteFloat | None = None
    end_s: FiniteFloat | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min, {self.min:g}, is above max, {self.max:g}")
        if self.kpi and self.signal:
            raise ValueError("give kpi or signal, not both")
        if not self.signal and (self.unit, self.start_s, self.end_s) != (None, None, None):
            raise ValueError("unit, start_s and end_s go with signal only")
        if self.start_s is not None and self.end_s is not None and self.start_s > self.end_s:
            raise ValueError("start_s is after end_s")
        return self

    def check(self, name: str, kpis: Mapping[str, float], signal: SignalLookup) -> Verdict:
        values = self._values(name, kpis, signal)
        if not len(values):  # the run ended before the window began, so it has not shown that it complies
            return Verdict(math.nan, math.nan)
        above = values - (-math.inf if self.min is None else self.min)
        below = (math.inf if self.max is None else self.max) - values
        margins = np.minimum(above, below)
        worst = int(np.argmin(margins))  # a NaN comes first
        return Verdict(float(values[worst]), float(margins[worst]))

    def _values(self, name: str, kpis: Mapping[str, float], signal: SignalLookup) -> Array:
        if self.signal:
            time, values = signal(self.signal, self.unit)
            start = -math.inf if self.start_s is None else self.start_s
            end = math.inf if self.end_s is None else self.end_s
            return np.asarray(values, dtype=float)[(time >= start) & (time <= end)]
        if (kpi := self.kpi or name) not in kpis:
            raise InputError(f"requirements.{name}: {unknown('KPI', kpi, kpis)}")
        return np.array([kpis[kpi] if math.isfinite(kpis[kpi]) else math.nan], dtype=float)

    def describe(self, name: str) -> str:
        """Such as `20 ≤ cabin.temperature ≤ 28 degC from 600 s`."""
        text = self.signal or self.kpi or name
        if self.max is None:
            text += f" ≥ {self.min:g}"
        else:
            text = ("" if self.min is None else f"{self.min:g} ≤ ") + f"{text} ≤ {self.max:g}"
        text += f" {self.unit}" if self.unit else ""
        text += "" if self.start_s is None else f" from {self.start_s:g} s"
        return text + ("" if self.end_s is None else f" until {self.end_s:g} s")


Requirements: TypeAlias = dict[str, Requirement]
