"""The runs of a sweep in memory: a few numbers for each, and signals for a bounded number of them."""

import math
from collections import Counter, defaultdict

import numpy as np
from numpy.typing import NDArray

from evcosim.loading.robustness import Array
from evcosim.studies.sweeps.records import Record


class Samples:
    """The sampled runs of one variant, by their number. A run that failed or is still to come has NaN."""

    def __init__(self, runs: int) -> None:
        def column() -> Array:
            return np.full(runs, math.nan)

        self.done = np.zeros(runs, dtype=bool)
        self.passed = np.zeros(runs, dtype=bool)
        self.seeds = np.zeros(runs, dtype=np.int64)
        self.errors: dict[int, str] = {}
        self.settings: dict[str, Array] = defaultdict(column)
        self.kpis: dict[str, Array] = defaultdict(column)
        self.values: dict[str, Array] = defaultdict(column)
        """What each requirement bounds."""
        self.margins: dict[str, Array] = defaultdict(column)
        self.times: dict[str, Array] = defaultdict(column)
        self._exercised: Counter[str] = Counter()
        self.traces: dict[str, dict[int, tuple[float, str]]] = defaultdict(dict)
        """The duration and the packed signal of each traced run."""
        self.stepping_seconds = 0.0

    def add(self, run: int, record: Record) -> None:
        self.done[run], self.seeds[run] = True, record.task.seed
        self.stepping_seconds += record.stepping_seconds
        for key, setting in record.task.values.items():
            if isinstance(setting, int | float):
                self.settings[key][run] = setting
        if record.error is not None:
            self.errors[run] = record.error
            return
        self.passed[run] = all(margin >= 0 for _, margin in record.checks.values())
        for name, kpi in record.kpis.items():
            self.kpis[name][run] = kpi
        for name, (value, margin) in record.checks.items():
            self.values[name][run], self.margins[name][run] = value, margin
        for name, time in record.times.items():
            self.times[name][run] = math.nan if time is None else time
        self._exercised.update({key: int(done) for key, done in record.exercised.items()})
        for name, trace in record.traces.items():
            self.traces[name][run] = (record.duration, trace)

    @property
    def finished(self) -> int:
        return int(self.done.sum()) - len(self.errors)

    @property
    def idle(self) -> dict[str, int]:
        """In how many runs a disturbance never acted, also if a sample switched it off, or a condition never held."""
        finished = self.finished
        return {key: finished - count for key, count in sorted(self._exercised.items()) if count < finished}

    @property
    def failed(self) -> NDArray[np.bool_]:
        failed = np.zeros(len(self.done), dtype=bool)
        failed[list(self.errors)] = True
        return failed

    def by_margin(self, requirement: str) -> list[int]:
        """The finished runs that have a margin, worst first. It is infinite where a condition never held."""
        margins = self.margins[requirement]
        return np.argsort(margins, kind="stable")[: np.count_nonzero(margins < math.inf)].tolist()
