"""`evcosim fit`, as a function."""

import logging
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations
from os import PathLike
from pathlib import Path

import numpy as np

from evcosim.fmus.atomic import save_result
from evcosim.fmus.errors import InputError
from evcosim.loading.vehicles import VehicleSource, load_vehicle
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles import VehicleData
from evcosim.plants.vehicles.data import Entry
from evcosim.plants.vehicles.files import as_toml, reread
from evcosim.readers.logs import Log, read_logs
from evcosim.results.files import check_output
from evcosim.studies.measured import report
from evcosim.studies.measured.charging import CURVE, with_charging_curve
from evcosim.studies.measured.checks import check_charge, check_errors
from evcosim.studies.measured.drives import Day, plan_drives
from evcosim.studies.measured.estimation import Estimate, Mask, estimate
from evcosim.studies.measured.outcome import FitResult, FittedValue, evaluate
from evcosim.studies.measured.replay import as_sources
from evcosim.studies.measured.rig import Rig
from evcosim.studies.measured.stages import Objective, Stage, min_capacity_ah, plan_stages, sensor_floor_c
from evcosim.studies.measured.unknowns import CAPACITY, OCV, Unknowns, with_ocv_table
from evcosim.studies.sweeps.sweep import available_cores
from evcosim.studies.warnings import keeping_warnings

_log = logging.getLogger(__name__)
_SIGMAS = 3.0  # standard deviations in a stated uncertainty
_MIN_SHRINKAGE = 0.25  # of the prior's spread removed
_MAX_CORRELATION = 0.9
_FOLDS = 3
_WELL_KNOWN = ("pack.capacity_ah", "body.mass_kg", "body.drag_coefficient", "pack.heat_capacity_kj_per_k")
_NEEDS = {
    "current": "it needs a current that changes, and a voltage that follows it",
    "cabin": "it needs a cabin that warms up or cools down, with its set-point",
    "car": "it needs minutes of driving at changing speeds, with the pack's power",
}
_FLOOR = "cabin.sensor_lowest_c"


def fit(
    vehicle: VehicleSource,
    logs: str | PathLike[str] | Iterable[str | PathLike[str]],
    out: str | PathLike[str] | None = None,
    *,
    keep: Sequence[str] = (),
    progress: Callable[[str], None] | None = None,
) -> FitResult:
    """Find the vehicle's values that the logs can determine, and leave the rest, with its maps.

    Args:
        vehicle: The vehicle to start from: a built-in one's name, or a file.
        logs: Log files, or a CSV file that lists them with their settings.
        out: The vehicle file to write. The report goes beside it, as an HTML file of the same name.
        keep: The keys whose values are to stay as they are.
        progress: Is told what is being fitted.
    """
    start, target = load_vehicle(vehicle), None if out is None else Path(out)
    if target is not None:
        if target.is_dir() or target.suffix.lower() != ".toml":
            raise InputError(f"{target}: name the vehicle file to write, such as my-car.toml")
        check_output(target.parent)
    for key in set(keep) - {OCV, CURVE, *start.maps}:
        start[key]
    keep = [*keep, *filter(start.map_in_place_of, start.entries)]
    with keeping_warnings() as warned:
        read = read_logs(as_sources(logs))
        drives = [drive for log in read for drive in plan_drives(start, log)]
        stages = plan_stages(start, drives)
        _check_use(stages, read)
        _check_voltage(start, read)
        with ThreadPoolExecutor(min(available_cores(), 4)) as pool:
            fitter = _Fitter(start, stages, keep, pool, progress or (lambda _: None))
            days = list(dict.fromkeys(drive.day for drive in drives if drive.phase.logged))
            built_for, folds, held_out = fitter.vehicle, _folds(days), []
            for number, fold in enumerate(folds, 1):
                trial = fitter.fit(set(days) - fold, f"without part {number} of {len(folds)}")
                held_out += evaluate(trial, [drive for drive in drives if drive.day in fold], built_for)
            found = fitter.finish(days, len(read))
        fitted = replace(fitter.vehicle, name=target.stem if target else start.name)
        if fitted.has_body and CURVE not in keep:
            fitted = with_charging_curve(fitted, read)
        fitted = reread(fitted)
        before, after = evaluate(start, drives, start), evaluate(fitted, drives, built_for)
        for log in read:
            check_charge(fitted, log)
        check_errors(fitted, after)
    columns = {log.path.name: log.describe_columns() for log in read}
    result = FitResult(fitted, found, fitter.alike, before, after, held_out, tuple(warned), columns)
    if target is not None:
        save_result(target, as_toml(fitted))
        save_result(target.with_suffix(".html"), report.render(result))
    return result


def _check_use(stages: Sequence[Stage], logs: Sequence[Log]) -> None:
    for log in logs:
        if not any(drive.log.path == log.path for stage in stages for drive in stage.drives):
            if log.cycle:
                raise log.lacks(
                    "measurement to fit to", "power=COLUMN", "current=COLUMN,voltage=COLUMN", "cabin_temperature=COLUMN"
                )
            raise log.lacks("voltage to fit to", "voltage=COLUMN")


def _check_voltage(vehicle: VehicleData, logs: Sequence[Log]) -> None:
    for log in logs:
        if (
            "voltage" in log.traces
            and not 0.6 < (volts := np.median(log.traces["voltage"].values)) / vehicle["pack.voltage_v"] < 1.5
        ):
            raise InputError(
                f"{log.path.name}: its voltage is about {volts:.3g} V, and that of {vehicle.name} is "
                f"{vehicle['pack.voltage_v']:.3g} V; is this another pack's log, or another column?"
            )


def _folds(days: Sequence[Day]) -> list[set[Day]]:
    """The parts that are held out in turn: each has every third day."""
    if len(days) < _FOLDS:
        _log.warning("with logs of fewer than three days none is held out, so the errors flatter the fit")
        return []
    return [set(days[first::_FOLDS]) for first in range(_FOLDS)]


class _Fitter:
    """Each pass begins where the one before has ended. The priors stay those of the start."""

    def __init__(
        self,
        start: VehicleData,
        stages: Sequence[Stage],
        keep: Sequence[str],
        pool: ThreadPoolExecutor,
        progress: Callable[[str], None],
    ) -> None:
        self._stages, self._pool, self._progress = stages, pool, progress
        self.vehicle = self._start = self._prepared(start, keep)
        self._rigs = {stage.kind: Rig(self.vehicle, stage.kind) for stage in stages}
        self._unknowns = [
            Unknowns(
                self.vehicle,
                [each for each in stage.scalars if each.key not in keep],
                stage.fits_ocv and OCV not in keep,
            )
            for stage in stages
        ]
        self._points = [np.zeros(len(each.names)) for each in self._unknowns]
        self._free = [np.ones(len(each.names), dtype=bool) for each in self._unknowns]
        self._estimates: dict[int, Estimate] = {}
        self.alike: list[tuple[str, str, float]] = []

    def _prepared(self, vehicle: VehicleData, keep: Sequence[str]) -> VehicleData:
        for stage in self._stages:
            if stage.fits_ocv and OCV not in keep:
                vehicle = with_ocv_table(vehicle)
            # Without a logged state of charge, the capacity is only the OCV table's scale. It must hold every log.
            if stage.kind == "current" and CAPACITY not in stage.scalars and CAPACITY.key not in keep:
                least = min_capacity_ah(stage, vehicle)
                if least > vehicle[CAPACITY.key]:
                    vehicle = replace(
                        vehicle, entries={**vehicle.entries, CAPACITY.key: Entry(float(f"{least:.4g}"), "fitted")}
                    )
            if stage.kind == "cabin" and _FLOOR not in keep and (floor := sensor_floor_c(stage)) is not None:
                vehicle = replace(vehicle, entries={**vehicle.entries, _FLOOR: Entry(float(floor), "fitted")})
        return vehicle

    def _objective(self, index: int, days: Collection[Day], which: str) -> Objective:
        stage, tries = self._stages[index], iter(range(1, 10**9))

        def progress() -> None:
            self._progress(f"fitting {stage.title}, {which}: try {next(tries)}")

        return Objective(stage, self._rigs[stage.kind], self._unknowns[index], self.vehicle, days, self._pool, progress)

    def fit(self, days: Collection[Day], which: str) -> VehicleData:
        for index, unknowns in enumerate(self._unknowns):
            if unknowns.names and (problem := self._objective(index, days, which).problem()):
                found = estimate(problem, self._points[index], np.ones(len(unknowns.names), dtype=bool))
                # What the logs cannot determine goes back to where it was, and the rest makes up for that.
                free = (found.shrinkage > _MIN_SHRINKAGE) | (np.abs(found.point) > 1)
                free[len(unknowns.scalars) :] = True
                if not free.all():
                    found = estimate(problem, found.point * free, free)
                self._points[index], self._free[index], self._estimates[index] = found.point, free, found
                self.vehicle = unknowns.vehicle(self.vehicle, found.point * free)
            else:  # what an earlier pass found is from logs that are now held out
                self.vehicle = unknowns.vehicle(self.vehicle, 0 * self._points[index])
        return self.vehicle

    def finish(self, days: Collection[Day], logs: int) -> list[FittedValue]:
        """Fit to all the logs, and mark what was fitted."""
        self.fit(days, "with all logs")
        entries, tables, rows = dict(self.vehicle.entries), dict(self.vehicle.tables), []
        for index, found in self._estimates.items():
            unknowns, free = self._unknowns[index], self._free[index]
            spreads = _SIGMAS * np.sqrt(np.diag(found.covariance))
            values, starts = unknowns.values(found.point * free), unknowns.values(0 * found.point)
            ranges = np.maximum(
                unknowns.values(found.point + spreads) - values, values - unknowns.values(found.point - spreads)
            )
            at_bound = np.minimum(found.point - unknowns.low, unknowns.high - found.point) < 1e-2
            for number, name in enumerate(unknowns.names):
                value, spread = float(f"{values[number]:.5g}"), _rounded_up(ranges[number])
                rows.append(
                    FittedValue(
                        name,
                        starts[number],
                        value,
                        spread if free[number] else None,
                        bool(at_bound[number] and free[number] and abs(found.point[number]) > 0.1),
                    )
                )
                if name in entries:
                    entries[name] = (
                        Entry(value if abs(value) > 1e-3 * spread else 0.0, "fitted", spread)
                        if free[number]
                        else self._start.entries[name]
                    )
            if len(unknowns.table):
                volts = np.maximum.accumulate([row.value for row in rows[-len(unknowns.table) :]])
                tables[OCV] = tuple(zip(unknowns.table[:, 0].tolist(), volts.tolist(), strict=True)), "fitted"
            if unknowns.scalars and (found.shrinkage[: len(unknowns.scalars)] <= _MIN_SHRINKAGE).all():
                stage = self._stages[index]
                _log.warning("the fit of %s found nothing; %s", stage.title, _NEEDS[stage.kind])
            self.alike += _correlated_pairs(unknowns, found.covariance, free)
        description = f"{self._start.description or self._start.name}; fitted to {logs} log{'s' if logs > 1 else ''}"
        if bounded := [row.key for row in rows if row.at_bound and row.key in _WELL_KNOWN]:
            _log.warning(
                "%s ended at a bound; check the logs' units, and that they are of this vehicle", ", ".join(bounded)
            )
        self.vehicle = replace(self.vehicle, entries=entries, tables=tables, description=description)
        return rows


def _rounded_up(spread: float) -> float:
    unit = 10.0 ** (np.floor(np.log10(spread)) - 1)
    return float(f"{np.ceil(spread / unit) * unit:.2g}")


def _correlated_pairs(unknowns: Unknowns, covariance: Array, free: Mask) -> list[tuple[str, str, float]]:
    """The pairs of values that the logs cannot tell apart, with their correlation."""
    spreads = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(spreads, spreads)
    pairs = combinations(np.flatnonzero(free[: len(unknowns.scalars)]), 2)
    return [
        (unknowns.names[i], unknowns.names[j], float(correlation[i, j]))
        for i, j in pairs
        if abs(correlation[i, j]) > _MAX_CORRELATION
    ]
