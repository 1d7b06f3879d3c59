"""The phases of a log, run one after another and joined into one result."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from evcosim.plants.cabin.lumped import Cabin
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles import VehicleData
from evcosim.readers.interpretation.channels import increasing
from evcosim.readers.logs import Trace
from evcosim.results.result import Result
from evcosim.studies.measured.comparison import measured, signals_of
from evcosim.studies.measured.drives import Drive, Kind
from evcosim.studies.measured.rig import Rig

Runs = list[tuple[Drive, Result]]
_CARRIED = ("battery.soc", "battery.temperature", "cabin.temperature")


def play(vehicle: VehicleData, drives: Sequence[Drive], rig_for: Callable[[Kind], Rig]) -> Runs:
    """Each phase starts from the log's first row in it, and from the phase before in what that does not show."""
    runs: Runs = []
    carried: dict[str, float] = {}
    whole_car = any(drive.kind == "car" for drive in drives)
    for drive in drives:
        record = [*signals_of(drive), "battery.current", *(["car.speed"] if drive.kind == "car" else [])]
        result = rig_for(drive.kind).run(vehicle, drive, record, carried=carried)
        if whole_car and drive.kind != "car" and len(result.time):
            result = _with_parked_car(vehicle, drive, result, carried.get("cabin.temperature"))
        runs.append((drive, result))
        if result.error:
            break
        carried = {name: float(result[name][-1]) for name in _CARRIED if name in result}
    return runs


def _with_parked_car(vehicle: VehicleData, drive: Drive, result: Result, temperature: float | None) -> Result:
    """The climate control is off, so the cabin tends to the ambient."""
    cabin, ambient = vehicle.part(Cabin), np.interp(result.time, *drive.inputs["ambient"])
    excess = (drive.first("cabin_temperature", ambient[0]) if temperature is None else temperature) - ambient[0]
    cooling = np.exp(-result.time * float(cabin.conductance) / float(cabin.heat_capacity))
    zero = np.zeros(len(result.time))
    added = {"car.speed": zero, "cabin.power": zero, "cabin.temperature": ambient + excess * cooling}
    units = {"car.speed": "m/s", "cabin.power": "W", "cabin.temperature": "K"}
    return replace(result, signals=result.signals | added, units=result.units | units)


def joined(runs: Runs) -> Result:
    """On the log's clock. A run that failed ends it."""
    whole = next((result for drive, result in runs if drive.kind == "car"), runs[0][1])
    parts = [(drive, result) for drive, result in runs if len(result.time)]
    if not parts:
        return runs[-1][1]
    names = [name for name in parts[0][1].signals if all(name in result.signals for _, result in parts)]
    signals = {name: np.concatenate([result[name] for _, result in parts]) for name in names}
    signals["time"] = increasing(np.concatenate([result.time + _offset(runs, drive) for drive, result in parts]))
    return replace(
        whole,
        signals=signals,
        units={name: parts[0][1].units[name] for name in names},
        error=runs[-1][1].error,
        stepping_seconds=sum(result.stepping_seconds for _, result in runs),
    )


def measurements(runs: Runs) -> dict[str, Array]:
    """Each measured channel and the speed, at the times of `joined`. They are NaN where the log has none."""
    traces = [measured(drive) | {"speed": drive.inputs["speed"]} for drive, _ in runs]
    nothing = Trace(np.zeros(1), np.full(1, np.nan))
    return {
        name: np.concatenate(
            [
                np.interp(result.time, *own.get(name, nothing), left=np.nan, right=np.nan)
                for (_, result), own in zip(runs, traces, strict=True)
            ]
        )
        for name in dict.fromkeys(name for own in traces for name in own)
    }


def _offset(runs: Runs, drive: Drive) -> float:
    return drive.origin - runs[0][0].origin
