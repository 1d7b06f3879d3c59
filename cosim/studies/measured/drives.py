"""What a log gives to the plants in each of its phases: their inputs, and the values that they start from."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.plants.battery import pack as physics
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles import VehicleData
from evcosim.readers.interpretation.phases import Phase, flow_of
from evcosim.readers.logs import Log, Trace

Kind: TypeAlias = Literal["car", "cabin", "current", "power"]
Day: TypeAlias = tuple[str, int]
"""A log's own date or else its path, and the whole days since its start."""

_log = logging.getLogger(__name__)
_USUAL_SETPOINT_C = 22.0
_DAY = 86_400.0


def ocv_points(vehicle: VehicleData) -> tuple[Array, Array]:
    """States of charge, and the open-circuit voltage at each."""
    if table := vehicle.table("pack.ocv_table"):
        percents, volts = np.array(table).T
        return percents / 100, volts
    socs = np.linspace(0, 1, 101)
    return socs, physics.open_circuit_voltage(vehicle.part(physics.Pack), socs)


def with_current(log: Log) -> Log:
    """A power and a voltage give the current."""
    if flow_of(log.traces) != "power" or "voltage" not in log.traces:
        return log
    time, power = log.traces["power"]
    return replace(log, traces={**log.traces, "current": Trace(time, power / np.interp(time, *log.traces["voltage"]))})


def plan_drives(vehicle: VehicleData, log: Log, pack_alone: bool = False) -> list["Drive"]:
    """A drive for each phase. The speed drives the whole car; else the logged current or power drives the pack."""
    whole, flow = bool(log.cycle) and vehicle.has_body and not pack_alone, flow_of(log.traces)
    if not whole and flow is None:
        if vehicle.has_body and not pack_alone:
            raise log.lacks("speed, current or power", "speed=COLUMN", "current=COLUMN", "power=COLUMN")
        raise log.lacks("current or power", "current=COLUMN", "power=COLUMN")
    if "ambient_c" not in log.settings and "ambient" not in log.traces:
        raise log.lacks("ambient temperature", "ambient_c=20", "ambient=COLUMN")
    if "soc_start" not in log.settings and not {"soc", "voltage"} & log.traces.keys():
        raise log.lacks("state of charge or voltage to start from", "soc_start=0.8", "soc=COLUMN", "voltage=COLUMN")
    kind: Kind = "power" if flow == "power" else "current"
    if not whole:
        return [Drive(log, kind, phase) for phase in log.phases]
    drives = any(phase.activity == "driving" for phase in log.phases)
    if drives and "setpoint_c" not in log.settings and "setpoint" not in log.traces:
        _log.warning("%s: has no setpoint_c, so the cabin is set to %g °C", log.path.name, _USUAL_SETPOINT_C)
    return [Drive(log, "car" if phase.activity == "driving" else kind, phase) for phase in log.phases]


class Drive:
    """One phase of a log, for one kind of rig. Its time starts with the phase."""

    def __init__(self, log: Log, kind: Kind, phase: Phase) -> None:
        self.log, self.kind, self.phase = log, kind, phase
        self.origin, self.duration = phase.start, phase.end - phase.start
        self.is_first = phase.start == log.phases[0].start
        self.day: Day = (log.day, int((phase.start - log.phases[0].start) // _DAY))
        self.rests = kind not in ("car", "cabin") and phase.activity == "parked"
        self.rests &= not (phase.logged and flow_of(log.traces))
        own = log.measured_in(phase) if phase.logged or self.is_first else {}
        self.traces = {name: Trace(trace.time - self.origin, trace.values) for name, trace in own.items()}
        """What was measured in it."""
        self.inputs = self._inputs()

    def _inputs(self) -> dict[str, Trace]:
        log, zero = self.log, _constant(0.0)
        whole = {"current": zero, "power": zero, "speed": zero, "grade": zero}
        whole["setpoint"] = _constant(ZERO_CELSIUS + _USUAL_SETPOINT_C)
        names = ("ambient", "setpoint") if self.rests else ("ambient", "setpoint", "current", "power")
        whole |= {name: log.traces[name] for name in names if name in log.traces}
        if log.cycle and not self.rests:
            whole |= {
                name: Trace(log.cycle.time + log.cycle.start, getattr(log.cycle, name)) for name in ("speed", "grade")
            }
        for name in ("ambient", "setpoint"):
            if f"{name}_c" in log.settings:
                whole[name] = _constant(ZERO_CELSIUS + log.settings[f"{name}_c"])
        whole["sun"] = _constant(log.settings.get("sun_w", 0.0))
        return {name: self._cut(trace) for name, trace in whole.items()}

    def _cut(self, trace: Trace) -> Trace:
        """From the phase's start to its end, with a sample at both."""
        inner = trace.between(self.phase.start, self.phase.end).time
        time = np.union1d(inner, [self.phase.start, self.phase.end])
        return Trace(time - self.origin, np.interp(time, *trace))

    def first(self, name: str, otherwise: float) -> float:
        return float(self.traces[name].values[0]) if name in self.traces else otherwise

    def starts(self, vehicle: VehicleData, carried: Mapping[str, float] | None = None) -> dict[str, dict[str, float]]:
        """The blocks' start values: as measured, else as `carried` from the phase before, else the ambient's."""
        carried, ambient = carried or {}, float(self.inputs["ambient"].values[0])
        temperature = self.first("battery_temperature", carried.get("battery.temperature", ambient))
        cabin = self.first("cabin_temperature", carried.get("cabin.temperature", ambient))
        if vehicle.has_body and cabin < ZERO_CELSIUS + vehicle["cabin.sensor_lowest_c"] + 0.01:
            cabin = min(cabin, ambient)  # the sensor says only that it is no warmer
        soc = self._soc(vehicle, temperature, carried.get("battery.soc"))
        return {
            "driver": {},
            "car": {"speed_start": float(self.inputs["speed"].values[0])},
            "cabin": {"temperature_start": cabin},
            "battery": {"temperature_start": temperature, "soc_start": min(max(soc, 0.0), 1.0)},
        }

    def _soc(self, vehicle: VehicleData, temperature: float, carried: float | None) -> float:
        log = self.log
        if self.is_first:
            return _first_soc(vehicle, log.traces, temperature, log.settings.get("soc_start"))
        if "soc" in self.traces:
            return self.first("soc", 0.0)
        # A cell on a cycler rests in a gap. A car may have been charged or driven in it, which only its voltage shows.
        unknown = [each for each in log.phases if not each.logged and (log.cycle or each.activity != "parked")]
        if carried is not None and not ("voltage" in self.traces and any(each.end == self.origin for each in unknown)):
            return carried
        if "voltage" in self.traces and (
            "current" not in log.traces or any(each.start < self.origin for each in unknown)
        ):
            return _first_soc(vehicle, self.traces, temperature, None)
        drawn = log.traces["current"].integral(np.array([self.origin]))[0] if "current" in log.traces else 0.0
        start = _first_soc(vehicle, log.traces, temperature, log.settings.get("soc_start"))
        return start - float(drawn) / 3600 / vehicle["pack.capacity_ah"]


def _first_soc(vehicle: VehicleData, traces: Mapping[str, Trace], temperature: float, given: float | None) -> float:
    first = {name: float(trace.values[0]) for name, trace in traces.items()}
    if given is not None or "soc" in first:
        return first["soc"] if given is None else given
    current = first.get("current", first.get("power", 0.0) / first["voltage"])
    drop = current * float(physics.internal_resistance(vehicle.part(physics.Pack), temperature))
    socs, volts = ocv_points(vehicle)
    return float(np.interp(first["voltage"] + drop, np.maximum.accumulate(volts), socs))


def _constant(value: float) -> Trace:
    return Trace(np.zeros(1), np.array([value]))
