"""The stages of a fit: the pack from its logged current, the cabin, then the road load. Each runs the real FMUs."""

from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from evcosim.fmus.errors import RunError
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles import VehicleData
from evcosim.readers.interpretation.phases import flow_of
from evcosim.readers.logs import Trace
from evcosim.results.result import Result
from evcosim.studies.measured import unknowns as values
from evcosim.studies.measured.comparison import COMPARED, energy_residuals, measured, residuals
from evcosim.studies.measured.drives import Day, Drive, Kind, plan_drives, with_current
from evcosim.studies.measured.estimation import Problem, Residuals
from evcosim.studies.measured.rig import Rig
from evcosim.studies.measured.unknowns import Unknown, Unknowns

_WINDOWS = {"power": 20.0, "climate_power": 60.0}  # s
_MAX_SAMPLES = 3000
_FD_STEP = 2e-3


@dataclass(frozen=True)
class Stage:
    title: str
    kind: Kind
    channels: tuple[str, ...]
    scalars: tuple[Unknown, ...]
    drives: Sequence[Drive]
    """The phases of the logs that have something to say here."""

    @property
    def fits_ocv(self) -> bool:
        return "voltage" in self.channels


def plan_stages(vehicle: VehicleData, drives: Sequence[Drive]) -> list[Stage]:
    """The stages that these phases of logs can serve."""

    def having(kind: Kind, drives: Sequence[Drive], *channels: str) -> tuple[Kind, tuple[str, ...], list[Drive]]:
        own = {drive: measured(drive).keys() & set(channels) for drive in drives if drive.duration > 0}
        found = tuple(name for name in channels if any(name in names for names in own.values()))
        return kind, found, [drive for drive, names in own.items() if names]

    stages, logs = [], map(with_current, dict.fromkeys(drive.log for drive in drives))
    loaded = [each for log in logs if flow_of(log.traces) == "current" for each in plan_drives(vehicle, log, True)]
    # A parked car's values are often the last ones, repeated while its ECUs sleep.
    loaded = [drive for drive in loaded if drive.phase.activity != "parked"]
    for drive in loaded:
        if drive.phase.activity == "charging" and (trace := drive.traces.get("battery_temperature")):
            drive.traces["battery_temperature"] = Trace(trace.time[:1], trace.values[:1])  # the car heats or cools it
    kind, channels, own = having("current", loaded, "voltage", "battery_temperature", "soc")
    if channels:
        scalars = list(values.ELECTRIC) if "voltage" in channels else []
        if "soc" in channels:
            scalars.append(values.CAPACITY)
        if "battery_temperature" in channels:
            scalars += values.THERMAL
            if any(drive.log.cycle is not None for drive in own):
                scalars.append(values.AIRFLOW)
        stages.append(Stage("the pack", kind, channels, tuple(scalars), own))
    driven = [drive for drive in drives if drive.kind == "car"]
    cabins = [Drive(drive.log, "cabin", drive.phase) for drive in driven]
    kind, channels, own = having("cabin", cabins, "cabin_temperature", "climate_power")
    metered = "climate_power" in channels
    if channels:
        stages.append(Stage("the cabin", kind, channels, values.CABIN + (values.CLIMATE if metered else ()), own))
    kind, channels, own = having("car", driven, "power")
    if channels:
        stages.append(Stage("the road load", kind, channels, values.ROAD + (() if metered else values.CLIMATE), own))
    return stages


class Objective:
    """A stage on the logs of some days, with the vehicle as the stages before have left it."""

    def __init__(
        self,
        stage: Stage,
        rig: Rig,
        unknowns: Unknowns,
        vehicle: VehicleData,
        days: Collection[Day],
        pool: Executor,
        progress: Callable[[], None],
    ) -> None:
        self._stage, self._rig, self._unknowns, self._vehicle = stage, rig, unknowns, vehicle
        self._pool, self._progress = pool, progress
        self._drives = [drive for drive in stage.drives if drive.day in days]
        self._traces = [
            {
                name: trace if name in _WINDOWS else _decimated(trace)
                for name, trace in measured(drive).items()
                if name in stage.channels
            }
            for drive in self._drives
        ]
        self._record = [COMPARED[name].signal for name in stage.channels]
        if stage.fits_ocv:
            self._record.append("battery.soc")

    def problem(self) -> Problem | None:
        resolution = {"battery_temperature": 0.02, "cabin_temperature": 0.02, "soc": 2e-4, "climate_power": 2.0}
        resolution |= {"voltage": 1e-4 * self._vehicle["pack.voltage_v"], "power": 10.0, "trip": 5.0}
        unknowns = self._unknowns
        return (
            Problem(self.residuals, self.jacobian, unknowns.prior(), unknowns.low, unknowns.high, resolution)
            if self._drives
            else None
        )

    def _results(self, point: Array) -> list[Result]:
        vehicle = self._unknowns.vehicle(self._vehicle, point)
        parameters = self._rig.parameters(vehicle)
        results = list(
            self._pool.map(lambda drive: self._rig.run(vehicle, drive, self._record, parameters), self._drives)
        )
        for drive, result in zip(self._drives, results, strict=True):
            if result.error:
                raise RunError(f"{drive.log.path.name}: while fitting {self._stage.title}: {result.error}")
        self._progress()
        return results

    def residuals(self, point: Array) -> Residuals:
        found = {}
        self._latest = point, self._results(point)
        for number, (result, traces) in enumerate(zip(self._latest[1], self._traces, strict=True)):
            for name, trace in traces.items():
                residual = (
                    energy_residuals(result, trace, name, _WINDOWS[name])
                    if name in _WINDOWS
                    else residuals(result, name, trace)
                )
                if name == "power":  # wind and weather last for a whole trip, so its mean is an error of its own
                    found["trip", number], residual = np.array([residual.mean()]), residual - residual.mean()
                found[name, number] = residual
        return found

    def jacobian(self, point: Array, nominal: Residuals) -> list[Residuals]:
        results = self._latest[1] if np.array_equal(self._latest[0], point) else self._results(point)
        columns = []
        for index in range(len(self._unknowns.scalars)):
            moved, fd_step = (
                point.copy(),
                _FD_STEP if point[index] + _FD_STEP < self._unknowns.high[index] else -_FD_STEP,
            )
            moved[index] += fd_step
            columns.append(
                {key: (residual - nominal[key]) / fd_step for key, residual in self.residuals(moved).items()}
            )
        return columns + self._ocv_jacobian(point, nominal, results)

    def _ocv_jacobian(self, point: Array, nominal: Residuals, results: Sequence[Result]) -> list[Residuals]:
        """Under a given current the voltage is linear in the table's points, and nothing else depends on them."""
        table, first, columns = self._unknowns.table, len(self._unknowns.scalars), []
        for index, slope in enumerate(self._unknowns.derivatives(point)[first:]):
            column = {key: np.zeros(len(residual)) for key, residual in nominal.items()}
            for number, (result, traces) in enumerate(zip(results, self._traces, strict=True)):
                if "voltage" in traces:
                    percents = 100 * np.interp(traces["voltage"].time, result.time, result["battery.soc"])
                    column["voltage", number] = slope * np.interp(percents, table[:, 0], np.eye(len(table))[index])
            columns.append(column)
        return columns


def _decimated(trace: Trace) -> Trace:
    stride = -(-len(trace.time) // _MAX_SAMPLES)
    return Trace(trace.time[::stride], trace.values[::stride])


def min_capacity_ah(stage: Stage, vehicle: VehicleData) -> float:
    """What the deepest discharge shows the pack to hold. A little is left at its end."""
    least = 0.0
    for drive in stage.drives:
        current, soc = drive.inputs["current"], drive.starts(vehicle)["battery"]["soc_start"]
        least = max(least, current.integral(current.time).max() / 3600 / max(soc - 0.006, 0.2))
    return least


def sensor_floor_c(stage: Stage) -> float | None:
    """The lowest that the cabin's sensor shows, if a log has it stuck there."""
    pairs = [
        (drive.traces["cabin_temperature"].values.min(), traces["cabin_temperature"].values)
        for drive in stage.drives
        if "cabin_temperature" in (traces := measured(drive))
    ]
    floor = min((lowest for lowest, _ in pairs), default=np.inf)
    stuck = any(lowest == floor and np.nanmin(kept) > floor and np.isnan(kept[0]) for lowest, kept in pairs)
    return round(floor - ZERO_CELSIUS, 3) if stuck and floor < ZERO_CELSIUS + 30 else None
