"""A replay beside its log."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from evcosim.plants.profiles import Array
from evcosim.readers.logs import Trace
from evcosim.results.outcome import Outcome
from evcosim.studies.measured.drives import Drive
from evcosim.system.over_time import cumulative


class Compared(NamedTuple):
    signal: str
    title: str
    unit: str
    error: str
    """The name of its root-mean-square error."""


COMPARED = {
    "power": Compared("battery.power", "Pack power", "W", "power_rms_w"),
    "voltage": Compared("battery.voltage", "Pack voltage", "V", "voltage_rms_v"),
    "soc": Compared("battery.soc", "State of charge", "1", "soc_rms"),
    "battery_temperature": Compared("battery.temperature", "Pack temperature", "K", "battery_rms_k"),
    "cabin_temperature": Compared("cabin.temperature", "Cabin", "K", "cabin_rms_k"),
    "climate_power": Compared("cabin.power", "Climate control", "W", "climate_rms_w"),
}
_BLOCKS = {"car": ("battery", "cabin"), "cabin": ("cabin",), "current": ("battery",), "power": ("battery",)}
_STUCK_S, _JUMP_S, _JUMP_K = 10.0, 60.0, 0.5


def signals_of(drive: Drive) -> list[str]:
    return [each.signal for each in COMPARED.values() if each.signal.partition(".")[0] in _BLOCKS[drive.kind]]


def measured(drive: Drive) -> dict[str, Trace]:
    """What a replay can be held against, on its clock. A sample that says nothing is NaN."""
    traces = {name: trace for name, trace in drive.traces.items() if len(trace.time) > 1 and drive.phase.logged}
    if "power" not in traces and {"current", "voltage"} <= traces.keys():
        time, current = traces["current"]
        traces["power"] = Trace(time, current * np.interp(time, *traces["voltage"]))
    if loads := [traces[name] for name in ("heater_power", "aircon_power") if name in traces]:
        traces["climate_power"] = Trace(
            loads[0].time, np.sum([np.interp(loads[0].time, *load) for load in loads], axis=0)
        )
    if "cabin_temperature" in traces:
        traces["cabin_temperature"] = _unclamped(traces["cabin_temperature"])
    found = {}
    for name, each in COMPARED.items():
        if name in traces and each.signal in signals_of(drive):
            time = traces[name].time
            inside = time >= 0
            if np.isfinite(traces[name].values[inside]).sum() > 1:
                found[name] = Trace(time[inside], traces[name].values[inside])
    return found


def _unclamped(trace: Trace) -> Trace:
    """A sensor at the end of its range stands quite still at its extreme, and leaves it in a jump."""
    time, values = trace.time, trace.values.copy()
    for extreme in (values.min(), values.max()):
        there = np.flatnonzero(trace.values == extreme)
        if len(there) < len(time) and time[there[-1]] - time[there[0]] >= _STUCK_S and len(there) > 0.8 * np.ptp(there):
            around = np.interp([time[there[0]] - _JUMP_S, time[there[-1]] + _JUMP_S], time, trace.values)
            steps = np.abs(np.diff(np.unique(trace.values)))
            if np.abs(around - extreme).max() > max(_JUMP_K, 1.5 * steps.min()):
                values[there] = np.nan
    return Trace(time, values)


def residuals(result: Outcome, name: str, trace: Trace) -> Array:
    """Simulated less measured, at the log's samples."""
    return np.interp(trace.time, result.time, result[COMPARED[name].signal]) - trace.values


def energy_residuals(result: Outcome, trace: Trace, name: str, window: float) -> Array:
    """The same for a power, as its mean over each window. Second by second it hangs on the driver's foot."""
    span = trace.time[-1] - trace.time[0]
    edges = np.linspace(trace.time[0], trace.time[-1], max(round(span / window), 1) + 1)
    simulated = np.interp(edges, result.time, cumulative(result.time, result[COMPARED[name].signal]))
    return np.diff(simulated - np.interp(edges, trace.time, cumulative(*trace))) / np.diff(edges)


def errors(runs: Sequence[tuple[Drive, Outcome]]) -> dict[str, float]:
    """Over the phases of a log. The energy and the power are those of the drives."""
    energy = excess = 0.0
    found: dict[str, list[Array]] = {name: [] for name in COMPARED}
    whole_car = any(drive.kind == "car" for drive, _ in runs)
    for drive, result in runs:
        for name, trace in measured(drive).items() if len(result.time) else ():
            if name != drive.kind and not (name == "power" and whole_car and drive.kind != "car"):
                found[name].append(residuals(result, name, trace))
            if name == "power" and drive.kind == "car":
                span = float(np.ptp(trace.time))
                energy += float(trace.areas().sum())
                excess += span * float(energy_residuals(result, trace, "power", span)[0])
    kpis = {COMPARED[name].error: math.sqrt(np.nanmean(np.concatenate(own) ** 2)) for name, own in found.items() if own}
    if whole_car and found["power"]:
        percent = 100 * excess / abs(energy) if energy else math.nan
        return {"measured_energy_wh": energy / 3600, "energy_error_percent": percent, **kpis}
    return kpis


def mean_errors(rows: list[Mapping[str, float]]) -> dict[str, float]:
    """The mean size of each error, over the logs that have it."""
    names = dict.fromkeys(name for row in rows for name in row if "_rms" in name or "_error_" in name)
    sizes = {name: [abs(row[name]) for row in rows if math.isfinite(row.get(name, math.nan))] for name in names}
    return {name: float(np.mean(values)) for name, values in sizes.items() if values}
