"""The charging curve that the fast charges in logs show."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.plants.battery import pack as physics
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles import VehicleData
from evcosim.readers.interpretation.phases import Phase, flow_of
from evcosim.readers.logs import Log
from evcosim.studies.measured.drives import Drive, Kind, ocv_points, with_current

CURVE = "pack.charging_curve"

_log = logging.getLogger(__name__)
_SOCS = np.linspace(0, 1, 41)
_AC_LIMIT = 23e3  # W; an on-board charger gives at most 22 kW, which says nothing of the pack's limit
_MIN_DURATION = 300.0  # s of a charge in a log without a speed; braking does not last as long
_RAMP = 30.0  # s in which a charger starts or stops
_MIN_DERATING = 0.5


def with_charging_curve(vehicle: VehicleData, logs: Sequence[Log]) -> VehicleData:
    """The curve is the most power that any charge reached at each state of charge, as it would be at 25 °C."""
    curves = (_one(vehicle, log, phase) for log in map(with_current, logs) for phase in _charges(log))
    if not (found := [curve for curve in curves if curve is not None]):
        return vehicle
    if "pack.charge_current_map_a" in vehicle.maps:
        _log.info("the charging curve is not fitted, since pack.charge_current_map_a takes its place")
        return vehicle
    power = np.fmax.reduce(found)
    seen = np.flatnonzero(~np.isnan(power))
    # Beyond what was seen it stays level towards empty, and tapers as it did before towards full.
    before = np.array(physics.charge_acceptance(vehicle.part(physics.Pack), ZERO_CELSIUS + 25, _SOCS)).ravel()
    if table := vehicle.table(CURVE):
        before = np.interp(100 * _SOCS, *np.array(table).T)
    taper = np.minimum(before / max(before[seen[-1]], 1e-9), 1.0)
    power = np.interp(_SOCS, _SOCS[seen], power[seen]) * np.where(np.arange(len(_SOCS)) > seen[-1], taper, 1.0)
    _log.info(
        "the charging curve is as logged from %.0f to %.0f %%, and assumed beyond; a charger's own limit is part of it",
        *(100 * _SOCS[seen[[0, -1]]]),
    )
    kept = sorted({0, *seen.tolist(), *range(len(_SOCS) - 1, seen[-1], -2)})
    curve = tuple((float(f"{100 * _SOCS[n]:.4g}"), float(f"{power[n] / 1e3:.4g}")) for n in kept)
    return replace(vehicle, tables={**vehicle.tables, CURVE: (curve, "fitted")})


def _charges(log: Log) -> Iterator[Phase]:
    if log.cycle:
        yield from (phase for phase in log.phases if phase.activity == "charging")
    elif name := flow_of(log.traces):
        for phase in (each for each in log.phases if each.logged):
            time, flow = log.traces[name].between(phase.start, phase.end)
            for first, end in np.flatnonzero(np.diff(flow < 0, prepend=False, append=False)).reshape(-1, 2):
                if time[end - 1] - time[first] >= _MIN_DURATION:
                    yield Phase("charging", float(time[first]), float(time[end - 1]))


def _one(vehicle: VehicleData, log: Log, phase: Phase) -> Array | None:
    """[W] into the cells at each of `_SOCS`; NaN where this charge did not come."""
    kind: Kind = "current" if flow_of(log.traces) == "current" else "power"
    drive = Drive(log, kind, phase)
    time = np.linspace(0, drive.duration, 2000)
    flow, starts = drive.inputs[kind], drive.starts(vehicle)["battery"]
    drawn = flow.integral(time) / (vehicle["pack.voltage_v"] if kind == "power" else 1) / 3600
    soc = starts["soc_start"] - drawn / vehicle["pack.capacity_ah"]
    if "soc" in drive.traces and len(drive.traces["soc"].time) > 2:
        soc = np.interp(time, *drive.traces["soc"])
    power = -np.interp(time, *flow) * (np.interp(soc, *ocv_points(vehicle)) if kind == "current" else 1)
    if np.percentile(power, 95) <= _AC_LIMIT:
        _log.info("%s: a charge of %.3g kW is too slow to show the charging curve", log.path.name, power.max() / 1e3)
        return None
    if "battery_temperature" in drive.traces:
        pack, temperature = vehicle.part(physics.Pack), np.interp(time, *drive.traces["battery_temperature"])
        derating = np.array(physics.peak_acceptance(pack, temperature)).ravel()
        derating /= float(physics.peak_acceptance(pack, ZERO_CELSIUS + 25)) or 1.0
        if np.median(derating) < 0.8:
            _log.warning(
                "%s: the pack charged at %.0f °C, so its curve for 25 °C rests on the derating that the file assumes",
                *(log.path.name, np.median(temperature) - ZERO_CELSIUS),
            )
        power = power / np.clip(derating, _MIN_DERATING, None)
    steady, bins = (time >= _RAMP) & (time <= drive.duration - _RAMP / 3), np.round(soc / _SOCS[1])
    curve = np.array([np.median(own) if len(own := power[steady & (bins == n)]) else np.nan for n in range(len(_SOCS))])
    return np.maximum(curve, 0) if np.isfinite(curve).sum() > 1 else None
