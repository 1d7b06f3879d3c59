"""A log as driving, parking and charging."""

from collections.abc import Mapping
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from evcosim.plants.profiles import Array, Cycle
from evcosim.readers.interpretation.channels import FLOWS, Trace
from evcosim.readers.interpretation.pauses import find_gaps

Activity = Literal["driving", "parked", "charging", "load"]

_STANDING = 0.5  # m/s; a GPS speed wanders this much
_CHARGING = {"current": -1.0, "power": -400.0}  # A, W
_BRIEF = 60.0  # s; a charge or a gap that is shorter is part of what goes on around it
_RAMP = 15.0  # s
_PARKING = 600.0  # s
_CHARGE_GAP = 7200.0  # s without a row that a charge is taken to go on for
_RELAXED = 6 * 3600.0  # s after which a resting pack has no polarisation left
_SOC_RISE = 0.02


class Phase(NamedTuple):
    activity: Activity
    """A log without a speed has a `load` for all but its long pauses."""
    start: float
    end: float
    logged: bool = True
    """False where the log has no current or power."""


def flow_of(traces: Mapping[str, Trace]) -> str | None:
    """The channel that can drive the pack."""
    return next((name for name in FLOWS if name in traces and len(traces[name].time) > 1), None)


def pack_phases(traces: Mapping[str, Trace], rows: Array) -> list[Phase]:
    """`rows` are the times of all the file's rows, among which the flow may be blank."""
    if (name := flow_of(traces)) is None:
        return []
    time, flow = traces[name]
    resting = (flow[1:] == 0) & (flow[:-1] == 0) & (np.diff(time) >= (_PARKING if "soc" in traces else _RELAXED))
    blank = _gaps(time) & (np.diff(np.searchsorted(rows, time)) > 5)
    return _phases(time, np.where(resting & ~blank, "parked", "load"), ~(resting | blank))


def car_phases(cycle: Cycle, traces: Mapping[str, Trace]) -> list[Phase]:
    """The car is parked where it stands for long, or its logger is off; it charges where it stands and takes power."""
    speed, name = Trace(cycle.time + cycle.start, cycle.speed), flow_of(traces)
    rows = traces[name].time if name else speed.time
    time = np.union1d(speed.time, rows)
    first = speed.time[0] if speed.time[0] - time[0] < _BRIEF else time[0]
    last = speed.time[-1] if time[-1] - speed.time[-1] < _BRIEF else time[-1]
    time = time[(time >= first) & (time <= last)]
    middle = (time[1:] + time[:-1]) / 2
    outside = (middle < speed.time[0]) | (middle > speed.time[-1])
    standing = (np.interp(middle, *speed) < _STANDING) | outside
    charging, logged = np.zeros(len(middle), bool), np.ones(len(middle), bool)
    # For each interval, the one between the flow's own rows that it lies in; the first and the last are beyond them.
    own = np.searchsorted(rows, middle)
    spans = np.concatenate([[rows[0] - first], np.diff(rows), [last - rows[-1]]])
    if name:
        takes = traces[name].values < _CHARGING[name]
        goes_on = np.concatenate([[False], takes[1:] & takes[:-1] & (np.diff(rows) < _CHARGE_GAP), [False]])[own]
        silent = np.concatenate([[spans[0] >= _BRIEF], _gaps(rows), [spans[-1] >= _BRIEF]]) | (spans >= _PARKING)
        logged = ~silent[own] | (goes_on & standing)
        charging = standing & logged & (np.interp(middle, *traces[name]) < _CHARGING[name])
    else:
        logged = ~(standing & (spans[own] >= _PARKING))
    for start, end, kind in _runs(logged):
        # Where a logger stops or starts at speed, the cycle has a ramp that the car never drove.
        for edge, side in ((time[start], -1), (time[end], 1)) if kind == "False" else ():
            beyond = speed.time[np.clip(np.searchsorted(speed.time, edge) + side, 0, len(speed.time) - 1)]
            if np.interp(edge, *speed) > 2 * _STANDING and abs(beyond - edge) < _RAMP:
                logged[slice(*np.searchsorted(time, sorted([edge, beyond])))] = False
    activity = np.select(
        [charging, standing & (outside | ~logged), standing], ["charging", "parked", "stop"], "driving"
    )
    for start, end, kind in _runs(activity):
        if kind == "charging" and time[end] - time[start] < _BRIEF:
            activity[start:end] = "parked" if outside[start] else "stop"
    runs = _runs(activity)
    for number, (start, end, kind) in enumerate(runs):
        if kind == "stop":
            beside = [each[2] for each in runs[max(number - 1, 0) : number + 2]]
            brief = time[end] - time[start] < _PARKING and ("driving" in beside or len(runs) == 1)
            rise = np.diff(np.interp(time[[start, end]], *traces["soc"]))[0] if "soc" in traces and not name else 0
            activity[start:end] = "driving" if brief and rise < _SOC_RISE else "parked"
    return _phases(time, activity, logged)


def _gaps(time: Array) -> np.ndarray:
    """Which intervals are gaps that are too long to be bridged."""
    found = np.zeros(len(time) - 1, bool)
    found[find_gaps(time)] = True
    return found & (np.diff(time) >= _BRIEF)


def _runs(labels: np.ndarray) -> list[tuple[int, int, str]]:
    ends = [*(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [(start, end, str(labels[start])) for start, end in zip([0, *ends], ends, strict=False)]


def _phases(time: Array, activity: np.ndarray, logged: np.ndarray) -> list[Phase]:
    kinds: dict[str, Activity] = {"driving": "driving", "parked": "parked", "charging": "charging", "load": "load"}
    phases = [
        Phase(kinds[str(activity[start])], float(time[start]), float(time[end]), bool(logged[start]))
        for start, end, _ in _runs(np.char.add(activity, np.where(logged, "", "?")))
    ]
    # A car that stops as its logger does is braked within the gap, which makes no drive of its own.
    for number, phase in enumerate(phases):
        beside = phases[max(number - 1, 0) : number + 2]
        if phase.end - phase.start < _BRIEF and any(each.activity == "parked" and not each.logged for each in beside):
            sliver = not phase.logged or (phase.activity == "parked") or phase.end - phase.start < 1
            phases[number] = phase._replace(activity="parked", logged=False) if sliver else phase
    merged = [list(group) for _, group in groupby(phases, lambda phase: (phase.activity, phase.logged))]
    return [group[0]._replace(end=group[-1].end) for group in merged]
