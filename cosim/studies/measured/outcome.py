"""What a fit found, and how well that matches the logs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from evcosim.plants.vehicles import VehicleData
from evcosim.readers.logs import Trace
from evcosim.studies.measured.comparison import COMPARED, errors, mean_errors
from evcosim.studies.measured.drives import Drive
from evcosim.studies.measured.playback import joined, measurements, play
from evcosim.studies.measured.rig import Rig

_POINTS = 300


class FittedValue(NamedTuple):
    key: str
    start: float
    value: float
    uncertainty: float | None
    """Three standard deviations; None if the logs cannot determine the value, which is then left as it was."""
    at_bound: bool


class Evaluation(NamedTuple):
    """One log's replay."""

    log: str
    errors: dict[str, float]
    curves: dict[str, tuple[Trace, Trace]]
    """Measured and simulated, with few points."""
    failure: str | None = None


@dataclass(frozen=True)
class FitResult:
    vehicle: VehicleData
    values: list[FittedValue] = field(repr=False)
    alike: list[tuple[str, str, float]] = field(repr=False)
    """The pairs of values that the logs cannot tell apart, with their correlation."""
    before: list[Evaluation] = field(repr=False)
    after: list[Evaluation] = field(repr=False)
    held_out: list[Evaluation] = field(repr=False)
    """Each log's replay with a vehicle that was fitted without its day."""
    warnings: tuple[str, ...] = ()
    columns: dict[str, str] = field(default_factory=dict, repr=False)
    """For each log, the columns that were read and those that were left out."""

    @property
    def errors(self) -> dict[str, dict[str, float]]:
        """The mean errors `before` and `after` the fit, and with each log `held_out` of it."""
        sets = {"before": self.before, "after": self.after, "held_out": self.held_out}
        return {name: mean_errors([each.errors for each in evaluations]) for name, evaluations in sets.items()}


def evaluate(vehicle: VehicleData, drives: Sequence[Drive], built_for: VehicleData) -> list[Evaluation]:
    """For each day of each log. `built_for` has tables of the same size, and FMUs that are built already."""
    rig_for, evaluations = cache(partial(Rig, built_for)), []
    for (log, (_, day)), group in groupby(drives, lambda drive: (drive.log, drive.day)):
        own = list(group)
        while own and not own[-1].phase.logged:
            own.pop()
        if not own:
            continue
        several = int((log.phases[-1].start - log.phases[0].start) // 86_400) > 0
        name, runs = f"{log.path.stem}, day {day + 1}" if several else log.path.stem, play(vehicle, own, rig_for)
        if (result := joined(runs)).error:
            evaluations.append(Evaluation(name, {}, {}, result.error))
            continue
        curves = {
            key: (_means(Trace(result.time, values)), _means(Trace(result.time, result[COMPARED[key].signal])))
            for key, values in measurements(runs).items()
            if key in COMPARED
        }
        evaluations.append(Evaluation(name, errors(runs), curves))
    return evaluations


def _means(trace: Trace) -> Trace:
    edges = np.linspace(trace.time[0], trace.time[-1], min(_POINTS, len(trace.time) // 2 + 1), endpoint=False)
    starts = np.unique(np.searchsorted(trace.time, edges))
    counts = np.diff(starts, append=len(trace.time))
    return Trace(*(np.add.reduceat(column, starts) / counts for column in trace))
