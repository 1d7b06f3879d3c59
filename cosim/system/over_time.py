"""The functions that look at a signal over time. Each takes the samples in chunks, so that none keeps a whole run.

A chunk begins with the last sample of the one before. A test keeps its value up to the next sample.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


def cumulative(time: Array, values: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(np.diff(time) * (values[1:] + values[:-1]) / 2)])


def _always(where: Array) -> bool:
    """A quick way past the masks for the usual case, a test that is one number spread over all samples."""
    return where.strides == (0,) and bool(where[:1].any())


class Reduction(ABC):
    """One number from the chunks so far."""

    value = math.nan
    time = math.nan
    """The instant that the value belongs to, if there is one."""

    @abstractmethod
    def add(self, time: Array, *arguments: Array) -> None: ...


class _Pick(Reduction):
    """One of the samples where the test holds. `index` finds it among any that it is given, in order of time."""

    def __init__(self, index: Callable[[Array], Any]) -> None:
        self._index = index

    def add(self, time: Array, *arguments: Array) -> None:
        values, where = arguments
        if not _always(where):
            time, values = time[where != 0], values[where != 0]
        if len(values):
            best = self._index(values)
            if math.isnan(self.time) or self._index(np.array([self.value, values[best]])) != 0:
                self.value, self.time = float(values[best]), float(time[best])


_initial, _final = partial(_Pick, lambda _: 0), partial(_Pick, lambda _: -1)


class _TimeOf(_Pick):
    def __init__(self) -> None:
        super().__init__(lambda _: 0)

    def add(self, time: Array, *arguments: Array) -> None:
        super().add(time, time, *arguments)


class _Integral(Reduction):
    """Trapezoids over the intervals that begin where the test holds. A sample where it fails never counts."""

    value = 0.0

    def add(self, time: Array, *arguments: Array) -> None:
        values, where = arguments
        if _always(where):
            self.value += float(np.sum(np.diff(time) * (values[1:] + values[:-1])) / 2)
        else:
            ends = np.where(where[1:] != 0, values[1:], values[:-1])
            self.value += float(np.sum((np.diff(time) * (ends + values[:-1]))[where[:-1] != 0]) / 2)


class _Duration(Reduction):
    value = 0.0

    def add(self, time: Array, *arguments: Array) -> None:
        (where,) = arguments
        self.value += float(time[-1] - time[0] if _always(where) else np.sum(np.diff(time)[where[:-1] != 0]))


class _Mean(Reduction):
    def __init__(self) -> None:
        self._integral, self._span, self._last = _Integral(), _Duration(), _final()

    def add(self, time: Array, *arguments: Array) -> None:
        self._integral.add(time, *arguments)
        self._span.add(time, arguments[1])
        if self._span.value:
            self.value = self._integral.value / self._span.value
        else:
            self._last.add(time, *arguments)
            self.value = self._last.value


class _Rms(_Mean):
    def add(self, time: Array, *arguments: Array) -> None:
        super().add(time, arguments[0] ** 2, arguments[1])
        self.value = math.sqrt(self.value)


class _Count(Reduction):
    """How often the test became true. One that is true at the first sample became true there."""

    value = 0.0
    _held = False

    def add(self, time: Array, *arguments: Array) -> None:
        holds, where = (argument != 0 for argument in arguments)
        self.value += float(np.count_nonzero(holds & ~np.append(self._held, holds[:-1]) & where))
        self._held = bool(holds[-1])


class _At(Reduction):
    def add(self, time: Array, *arguments: Array) -> None:
        values, moment = arguments[0], float(arguments[1][0])
        if math.isnan(self.time) or moment >= time[0]:
            self.value, self.time = float(np.interp(moment, time, values)), float(np.clip(moment, time[0], time[-1]))


class Function(NamedTuple):
    reduction: Callable[[], Reduction] | None
    """None for one that gives a signal, as `at` does too if its moment varies; `evaluation.py` has those."""
    arguments: tuple[int, ...] = (1,)
    """How many it may be given."""
    takes_where: bool = True
    unit: Literal["same", "per second", "unknown"] = "same"


OVER_TIME: Mapping[str, Function] = {
    "final": Function(_final),
    "initial": Function(_initial),
    "min": Function(partial(_Pick, np.argmin)),
    "max": Function(partial(_Pick, np.argmax)),
    "mean": Function(_Mean),
    "rms": Function(_Rms),
    "integral": Function(_Integral, unit="unknown"),
    "count": Function(_Count, unit="unknown"),
    "duration": Function(_Duration, takes_where=False, unit="unknown"),
    "time_of": Function(_TimeOf, takes_where=False, unit="unknown"),
    "at": Function(_At, (2,), takes_where=False),
    "cumulative": Function(None, takes_where=False, unit="unknown"),
    "rate": Function(None, (1, 2), takes_where=False, unit="per second"),
}
