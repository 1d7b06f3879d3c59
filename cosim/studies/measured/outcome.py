"""What a fit found, and how well that matches the logs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from evcosim.plants.vehicles import VehicleData
from evcosim.readers.logs import Trace
from evcosim.studies.measured.comparison import COMPARED, errors, mean_errors, measured, signals_of
from evcosim.studies.measured.rig import Drive, Rig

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

    @property
    def errors(self) -> dict[str, dict[str, float]]:
        """The mean errors `before` and `after` the fit, and with each log `held_out` of it."""
        sets = {"before": self.before, "after": self.after, "held_out": self.held_out}
        return {name: mean_errors([each.errors for each in evaluations]) for name, evaluations in sets.items()}


def evaluate(vehicle: VehicleData, drives: Sequence[Drive], built_for: VehicleData) -> list[Evaluation]:
    """`built_for` has tables of the same size, and FMUs that are built already."""
    rigs = {kind: Rig(built_for, kind) for kind in dict.fromkeys(drive.kind for drive in drives)}
    evaluations = []
    for drive in drives:
        result, traces = rigs[drive.kind].run(vehicle, drive, signals_of(drive)), measured(drive)
        if result.error:
            evaluations.append(Evaluation(drive.log.path.stem, {}, {}))
            continue
        curves = {
            name: (_means(trace), _means(Trace(result.time, result[COMPARED[name].signal])))
            for name, trace in traces.items()
        }
        evaluations.append(Evaluation(drive.log.path.stem, errors(result, drive, traces), curves))
    return evaluations


def _means(trace: Trace) -> Trace:
    edges = np.linspace(trace.time[0], trace.time[-1], min(_POINTS, len(trace.time) // 2 + 1), endpoint=False)
    starts = np.unique(np.searchsorted(trace.time, edges))
    counts = np.diff(starts, append=len(trace.time))
    return Trace(*(np.add.reduceat(column, starts) / counts for column in trace))
