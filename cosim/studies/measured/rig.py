"""Driving the real FMUs with a log. Of what was measured, only the first row is used."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.loading.resolver import Resolver
from evcosim.loading.scenario import Scenario, load_scenario
from evcosim.master.simulation import simulate
from evcosim.plants.battery import pack as physics
from evcosim.plants.battery.circuit import Polarisation
from evcosim.plants.battery.heating import Heating
from evcosim.plants.cabin.lumped import Cabin
from evcosim.plants.cabin.plant import Climate
from evcosim.plants.longitudinal import Road, Vehicle, reduced_body
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles import VehicleData
from evcosim.readers.logs import Log, Trace
from evcosim.results.result import Result
from evcosim.system.resolved import TICKS_PER_SECOND, System, Table

Kind: TypeAlias = Literal["car", "cabin", "current", "power"]

_log = logging.getLogger(__name__)
_USUAL_SETPOINT_C = 22.0
_NO_LIMIT = 1e12  # W. The log shows that the pack gave and took this, whatever limits are assumed for it.
_PARTS: Mapping[str, tuple[type, ...]] = {
    "car": (Vehicle, Road),
    "cabin": (Cabin, Climate, Heating),
    "battery": (physics.Pack, Polarisation, Heating),
}


@cache
def _scenario() -> Scenario:
    return load_scenario(Path(__file__).with_name("rigs.toml"))


def kind_for(vehicle: VehicleData, log: Log, pack_alone: bool = False) -> Kind:
    if log.cycle and vehicle.has_body and not pack_alone:
        return "car"
    if "current" in log.traces or "power" in log.traces:
        return "current" if "current" in log.traces else "power"
    if vehicle.has_body and not pack_alone:
        raise log.lacks("speed, current or power", "speed=COLUMN", "current=COLUMN", "power=COLUMN")
    raise log.lacks("current or power", "current=COLUMN", "power=COLUMN")


def ocv_points(vehicle: VehicleData) -> tuple[Array, Array]:
    """States of charge, and the open-circuit voltage at each."""
    if table := vehicle.table("pack.ocv_table"):
        percents, volts = np.array(table).T
        return percents / 100, volts
    socs = np.linspace(0, 1, 101)
    return socs, physics.open_circuit_voltage(vehicle.part(physics.Pack), socs)


class Rig:
    """One kind of replay, built for one vehicle. It runs any other whose tables have as many points."""

    def __init__(self, vehicle: VehicleData, kind: Kind) -> None:
        self.kind = kind
        resolver = Resolver(_scenario().spec(kind), {})
        resolver.vehicle = vehicle.without_limits()
        self._system = replace(resolver.system("replay", kind), notes=())

    def parameters(self, vehicle: VehicleData) -> dict[str, dict[str, float]]:
        """Each block's, for this vehicle."""
        found = {}
        for name, member in self._system.blocks.items():
            parts = [reduced_body(vehicle)] if name == "driver" else [vehicle.part(kind) for kind in _PARTS[name]]
            values = {key: value for part in parts for key, value in vars(part).items()}
            values |= {f"ocv[{n}]": volts for n, (_, volts) in enumerate(vehicle.table("pack.ocv_table") or (), 1)}
            values |= {"acceptance_peak": _NO_LIMIT, "discharge_peak": _NO_LIMIT}
            found[name] = {key: float(value) for key, value in values.items() if key in member.fmu.variables}
        return found

    def run(
        self,
        vehicle: VehicleData,
        drive: "Drive",
        record: Sequence[str],
        parameters: Mapping[str, Mapping[str, float]] | None = None,
    ) -> Result:
        """`parameters` are those of `vehicle`, if they are at hand."""
        parameters = parameters or self.parameters(vehicle)
        return simulate(self._for(vehicle, drive, parameters), record=record, everything=False, isolated=False)

    def _for(self, vehicle: VehicleData, drive: "Drive", parameters: Mapping[str, Mapping[str, float]]) -> System:
        system, starts = self._system, drive.starts(vehicle)
        step = system.step if self.kind == "car" else round(drive.step * TICKS_PER_SECOND)
        blocks = {}
        for name, member in system.blocks.items():
            values = {**parameters[name], **member.parameters, **starts[name]}
            if "mass" in values:
                values["mass"] = float(values["mass"]) + drive.log.settings.get("payload_kg", 0.0)
            if name == "battery":
                values["max_step"] = min(5.0, vehicle["pack.rc1_time_s"], vehicle["pack.rc2_time_s"])
            blocks[name] = replace(member, parameters=values, period=step)
        return replace(
            system,
            variant=drive.log.path.stem,
            duration=max(int(drive.duration * TICKS_PER_SECOND / step + 1e-6), 1) * step,
            step=step,
            record=step,
            blocks=blocks,
            sources={name: replace(source, table=drive.tables[name]) for name, source in system.sources.items()},
        )


class Drive:
    """What a log gives to one kind of rig. Its time starts with the signal that drives the rig."""

    def __init__(self, log: Log, kind: Kind) -> None:
        self.log, self.kind = log, kind
        traces, cycle = dict(log.traces), log.cycle
        if cycle:
            traces |= {name: Trace(cycle.time + cycle.start, getattr(cycle, name)) for name in ("speed", "grade")}
        leading = traces["speed" if kind in ("car", "cabin") else kind].time
        if len(leading) < 2:
            raise log.lacks(f"second sample of its {kind}", f"{kind}=COLUMN")
        self.origin, self.duration = float(leading[0]), float(leading[-1] - leading[0])
        spacing = float(np.median(np.diff(np.unique(leading))))
        self.step = (
            1.0
            if kind == "cabin"
            else max(step for step in (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0) if step <= max(1.01 * spacing, 0.1))
        )
        self._traces = traces
        # A row shows the end of a step, so the step that leads up to a sample is given that sample's value.
        self.tables = {name: self._table(name, self.step) for name in ("current", "power")}
        self.tables |= {name: self._table(name) for name in ("speed", "grade")}
        self.tables |= {"ambient": self._given("ambient"), "setpoint": self._given("setpoint")}
        self.tables["sun"] = _constant(log.settings.get("sun_w", 0.0))
        if kind != "cabin" and "soc_start" not in log.settings and not {"soc", "voltage"} & traces.keys():
            raise log.lacks("state of charge or voltage to start from", "soc_start=0.8", "soc=COLUMN", "voltage=COLUMN")

    def _table(self, name: str, ahead: float = 0.0) -> Table:
        trace = self._traces.get(name)
        return Table(trace.time - self.origin - ahead, trace.values) if trace else _constant(0.0)

    def _given(self, name: str) -> Table:
        if f"{name}_c" in self.log.settings:
            return _constant(ZERO_CELSIUS + self.log.settings[f"{name}_c"])
        if name in self._traces:
            return self._table(name)
        if name == "ambient":
            raise self.log.lacks("ambient temperature", "ambient_c=20", "ambient=COLUMN")
        if self.kind == "car":
            _log.warning("%s: has no setpoint_c, so the cabin is set to %g °C", self.log.path.name, _USUAL_SETPOINT_C)
        return _constant(ZERO_CELSIUS + _USUAL_SETPOINT_C)

    def _first(self, name: str, otherwise: float) -> float:
        return float(self._traces[name].values[0]) if name in self._traces else otherwise

    def starts(self, vehicle: VehicleData) -> dict[str, dict[str, float]]:
        """The blocks' start values. A temperature that was not measured is the ambient's."""
        ambient = float(self.tables["ambient"].values[0])
        temperature = self._first("battery_temperature", ambient)
        soc = self.log.settings.get("soc_start", self._first("soc", np.nan))
        if np.isnan(soc) and "voltage" in self._traces:
            voltage = self._first("voltage", 0.0)
            current = self._first("current", self._first("power", 0.0) / voltage)
            drop = current * float(physics.internal_resistance(vehicle.part(physics.Pack), temperature))
            socs, volts = ocv_points(vehicle)
            soc = float(np.interp(voltage + drop, np.maximum.accumulate(volts), socs))
        cabin = self._first("cabin_temperature", ambient)
        if vehicle.has_body and cabin < ZERO_CELSIUS + vehicle["cabin.sensor_lowest_c"] + 0.01:
            cabin = min(cabin, ambient)  # the sensor says only that it is no warmer
        return {
            "driver": {},
            "car": {"speed_start": self._first("speed", 0.0)},
            "cabin": {"temperature_start": cabin},
            "battery": {"temperature_start": temperature, "soc_start": min(max(soc, 0.0), 1.0)},
        }


def _constant(value: float) -> Table:
    return Table(np.zeros(1), np.array([value]))
