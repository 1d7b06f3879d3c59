"""Judging a requirement, on a KPI or on a signal that comes in chunks."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evcosim.fmus.units import parse_unit
from evcosim.system.resolved import TICKS_PER_SECOND, Requirement
from evcosim.system.terms import Array

MAX_INTERVALS = 100
_HALF_A_TICK = 0.5 / TICKS_PER_SECOND


class Intervals:
    """Spans of time. Where there would be more than MAX_INTERVALS, the shortest gaps between them are closed."""

    def __init__(self) -> None:
        self._starts, self._ends = np.empty(0), np.empty(0)

    def add(self, starts: Array, ends: Array) -> None:
        """Neither the starts nor the ends may decrease."""
        if len(starts):
            starts, ends = np.concatenate([self._starts, starts]), np.concatenate([self._ends, ends])
            gaps = (starts[1:] - ends[:-1]).round(9)
            kept = np.flatnonzero(gaps > 0)
            kept = np.sort(kept[np.argsort(-gaps[kept], kind="stable")[: MAX_INTERVALS - 1]])
            self._starts, self._ends = starts[np.append(0, kept + 1)], ends[np.append(kept, -1)]

    def as_list(self) -> list[list[float]]:
        return np.column_stack([self._starts, self._ends]).tolist()


def _margins(requirement: Requirement, values: Array) -> Array:
    """The distance inside the nearer bound."""
    above = values - (-math.inf if requirement.min is None else requirement.min)
    below = (math.inf if requirement.max is None else requirement.max) - values
    return np.minimum(above, below)


def _verdict(
    value: float, margin: float, time: float, broken: list[list[float]], *, idle: bool = False
) -> dict[str, Any]:
    when = None if math.isnan(time) else time
    return {"value": value, "margin": margin, "passed": margin >= 0, "time": when, "broken": broken, "idle": idle}


def kpi_verdict(requirement: Requirement, value: float, time: float) -> dict[str, Any]:
    if not math.isfinite(value):
        return _verdict(math.nan, math.nan, math.nan, [])
    return _verdict(value, float(_margins(requirement, np.array(value))), time, [])


def _window_maxima(values: Array, stops: NDArray[np.intp]) -> Array:
    """The largest of `values[i : stops[i]]` for each i, from two windows whose length is a power of two."""
    lengths, found = stops - np.arange(len(stops)), np.empty(len(stops))
    width, longest = 1, lengths.max()
    while width <= longest:
        fitting = np.flatnonzero((lengths >= width) & (lengths < 2 * width))
        found[fitting] = np.maximum(values[fitting], values[stops[fitting] - width])
        values, width = np.maximum(values[:-width], values[width:]), 2 * width
    return found


class SignalCheck:
    """It is given the signal and the condition. In signal temporal logic, its margin is the robustness of

    always eventually[0, tolerated_s] ((historically[0, within_s] when) implies bounds), with `when` true or false.
    """

    def __init__(self, requirement: Requirement) -> None:
        self._requirement, self._tolerated = requirement, requirement.tolerated_s or 0.0
        self._unit = parse_unit(requirement.unit or "1")
        self._held_since = math.nan
        self._window_reached = self._held = False
        self._pending = np.empty((3, 0))
        """Times, values and margins of the samples that a breach could still begin at."""
        self._worst = math.nan, math.inf, math.nan
        self._broken = Intervals()

    def add(self, time: Array, *arguments: Array) -> None:
        values = (arguments[0] - self._unit.offset) / self._unit.factor
        margins = _margins(self._requirement, values)
        margins[np.isnan(margins)] = -math.inf
        margins[~self._is_judged(time, arguments[1] != 0)] = math.inf
        self._pending = np.concatenate([self._pending[:, :-1], [time, values, margins]], axis=1)
        if time[-1] - self._pending[0, 0] > 2 * self._tolerated:
            self._judge(until=time[-1] - self._tolerated - 2 * _HALF_A_TICK)

    def _is_judged(self, time: Array, holds: NDArray[np.bool_]) -> NDArray[np.bool_]:
        start, end = self._requirement.start_s, self._requirement.end_s
        inside = (time >= (-math.inf if start is None else start)) & (time <= (math.inf if end is None else end))
        self._window_reached |= bool(inside.any())
        self._held |= bool((inside & holds).any())
        if not self._requirement.within_s:
            return inside & holds
        since = np.where(holds & ~np.append(True, holds[:-1]), time, -math.inf)
        since[0] = time[0] if math.isnan(self._held_since) else self._held_since
        since = np.maximum.accumulate(since)
        self._held_since = since[-1]
        return inside & holds & (time - since >= self._requirement.within_s - _HALF_A_TICK)

    def _judge(self, until: float) -> None:
        """A breach lasts longer than is tolerated if the bounds hold at no sample within that time of its first."""
        time, values, margins = self._pending
        if not (count := int(np.searchsorted(time, until, "right"))):
            return
        stops = np.searchsorted(time, time[:count] + self._tolerated + _HALF_A_TICK, "right")
        best = _window_maxima(margins, stops)
        first = int(np.argmin(best))
        if best[first] < self._worst[1]:
            index = first + int(np.argmax(margins[first : stops[first]]))
            self._worst = float(values[index]), float(best[first]), float(time[index])
        self._broken.add(time[:count][best < 0], time[np.minimum(stops[best < 0], len(time) - 1)])
        self._pending = self._pending[:, count:]

    def verdict(self) -> dict[str, Any]:
        if not self._window_reached:  # the run ended before the window began, so it has not shown that it complies
            return _verdict(math.nan, math.nan, math.nan, [])
        if self._pending.size:
            self._judge(until=self._pending[0, -1] - self._tolerated + _HALF_A_TICK)
        value, margin, time = self._worst
        if margin == math.inf:
            return _verdict(value, margin, time, [], idle=True)
        return _verdict(value, margin if math.isfinite(margin) else math.nan, time, self._broken.as_list())

    def why_idle(self) -> str:
        requirement = self._requirement
        needed = (requirement.within_s or 0.0) + self._tolerated
        window = "" if requirement.start_s is None and requirement.end_s is None else " between start_s and end_s"
        if requirement.when is None:
            return f"within_s and tolerated_s need {needed:g} s, which is more than the run had{window}"
        length = f" for {needed:g} s" if self._held else ""
        return f"its condition, {requirement.when}, never held{length}{window}"
