"""How well one candidate did on the samples, and which of two did better."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from evcosim.loading.requirements import Requirement
from evcosim.loading.robustness import Array
from evcosim.studies.sweeps.records import Record


@dataclass(frozen=True)
class Score:
    passed: int
    failed: int
    """Runs that did not finish, or gave the KPI no value."""
    mean: float
    """Of the KPI over the other runs."""
    violations: Array
    """How far each run is from passing, in rising order."""


@dataclass(frozen=True)
class Goal:
    kpi: str
    maximise: bool
    pass_rate: float
    requirements: Mapping[str, Requirement]

    def needed(self, runs: int) -> int:
        """How many must pass. A setting that just passes k of n samples passes k / (n + 1) of fresh ones."""
        return min(math.ceil(self.pass_rate * (runs + 1) - 1e-9), runs)

    def value(self, record: Record) -> float:
        value = record.kpis.get(self.kpi, math.nan)
        return value if record.error is None and math.isfinite(value) else math.nan

    def passes(self, record: Record) -> bool:
        return not math.isnan(self.value(record)) and all(margin >= 0 for _, margin in record.checks.values())

    def score(self, records: Sequence[Record]) -> Score:
        values = [value for value in map(self.value, records) if not math.isnan(value)]
        mean = math.fsum(value / len(values) for value in values) if values else math.nan
        violations = np.sort([self.violation(record) for record in records])
        return Score(sum(map(self.passes, records)), len(records) - len(values), mean, violations)

    def violation(self, record: Record) -> float:
        """Each requirement adds less than 1, so that none drowns the others, whatever their units."""
        if math.isnan(self.value(record)):
            return len(self.requirements) + 1.0
        total = 0.0
        for name, (_, margin) in record.checks.items():
            need = self.requirements[name]
            size = max(abs(need.min or 0), abs(need.max or 0)) or 1.0
            total += 0.0 if margin >= 0 else -margin / (size - margin) if math.isfinite(margin) else 1.0
        return total

    def rank(self, score: Score, reachable: int) -> tuple[float, ...]:
        """Lower is better: enough passes, then fewer failed runs, then the mean.

        Below `reachable` passes, nearness to passing comes before the mean, which leads the search across plateaus.
        A failed run never pays, although it takes its value out of the mean.
        """
        shortfall = max(self.needed(len(score.violations)) - score.passed, 0)
        distance = float(score.violations[:reachable].sum())
        mean = math.inf if math.isnan(score.mean) else -score.mean if self.maximise else score.mean
        return shortfall, score.failed, distance, mean
