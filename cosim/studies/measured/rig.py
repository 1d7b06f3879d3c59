"""Driving the real FMUs with a phase of a log. Of what was measured, only its first row is used."""

import time as clock
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from evcosim.loading.resolver import Resolver
from evcosim.loading.scenario import Scenario, load_scenario
from evcosim.master.simulation import simulate
from evcosim.plants.battery import pack as physics
from evcosim.plants.battery.circuit import Polarisation
from evcosim.plants.battery.heating import Heating
from evcosim.plants.cabin.lumped import Cabin
from evcosim.plants.cabin.plant import Climate
from evcosim.plants.longitudinal import Road, Vehicle, reduced_body
from evcosim.plants.vehicles import VehicleData
from evcosim.results.result import Result
from evcosim.studies.measured.drives import Drive, Kind
from evcosim.studies.measured.row_loop import run_rows
from evcosim.system.resolved import TICKS_PER_SECOND, System, Table

_PARTS: Mapping[str, tuple[type, ...]] = {
    "car": (Vehicle, Road),
    "cabin": (Cabin, Climate, Heating),
    "battery": (physics.Pack, Polarisation, Heating),
}
_PORTS = {"current": "load_current", "power": "drive_power", "speed": "speed", "ambient": "ambient_temperature"}
_MAX_STEP = 5.0  # s
_REST_SAMPLES = 60
_SETTLED = 20.0  # thermal time constants


@cache
def _scenario() -> Scenario:
    return load_scenario(Path(__file__).with_name("rigs.toml"))


class Rig:
    """One kind of replay, built for one vehicle. It runs any other whose tables have as many points."""

    def __init__(self, vehicle: VehicleData, kind: Kind) -> None:
        self.kind = kind
        resolver = Resolver(_scenario().spec(kind), {})
        resolver.vehicle = vehicle
        self._system = replace(resolver.system("replay", kind), notes=())

    def parameters(self, vehicle: VehicleData) -> dict[str, dict[str, float]]:
        """Each block's, for this vehicle."""
        found = {}
        for name, member in self._system.blocks.items():
            parts = [reduced_body(vehicle)] if name == "driver" else [vehicle.part(kind) for kind in _PARTS[name]]
            values = {key: value for part in parts for key, value in vars(part).items()}
            values |= {f"ocv[{n}]": volts for n, (_, volts) in enumerate(vehicle.table("pack.ocv_table") or (), 1)}
            found[name] = {key: float(value) for key, value in values.items() if key in member.fmu.variables}
        return found

    def run(
        self,
        vehicle: VehicleData,
        drive: Drive,
        record: Sequence[str],
        parameters: Mapping[str, Mapping[str, float]] | None = None,
        carried: Mapping[str, float] | None = None,
    ) -> Result:
        """`parameters` are those of `vehicle`, if they are at hand; `carried` is how the phase before ended."""
        system = self._for(vehicle, drive, parameters or self.parameters(vehicle), carried)
        if self.kind in ("current", "power"):
            return _run_pack(system, drive, record)
        step = system.step if self.kind == "car" else TICKS_PER_SECOND
        system = replace(
            system,
            duration=max(int(drive.duration * TICKS_PER_SECOND / step + 1e-6), 1) * step,
            step=step,
            record=step,
            blocks={name: replace(member, period=step) for name, member in system.blocks.items()},
            sources={name: replace(each, table=Table(*drive.inputs[name])) for name, each in system.sources.items()},
        )
        return simulate(system, record=record, everything=False, isolated=False)

    def _for(
        self,
        vehicle: VehicleData,
        drive: Drive,
        parameters: Mapping[str, Mapping[str, float]],
        carried: Mapping[str, float] | None,
    ) -> System:
        starts, blocks = drive.starts(vehicle, carried), {}
        for name, member in self._system.blocks.items():
            values = {**parameters[name], **member.parameters, **starts[name]}
            if "mass" in values:
                values["mass"] = float(values["mass"]) + drive.log.settings.get("payload_kg", 0.0)
            if name == "battery":
                values["max_step"] = min(_MAX_STEP, vehicle["pack.rc1_time_s"], vehicle["pack.rc2_time_s"])
            blocks[name] = replace(member, parameters=values)
        return replace(self._system, variant=drive.log.path.stem, blocks=blocks)


def _run_pack(system: System, drive: Drive, record: Sequence[str]) -> Result:
    """From row to row, so that it passes the very charge that the log shows."""
    member, began = system.blocks["battery"], clock.thread_time()
    time = stepped = drive.inputs[drive.kind].time
    if drive.rests:
        # Without a current only the temperature moves, so the steps can be long, and end once it has settled.
        heat_capacity, conductance = (float(member.parameters[key]) for key in ("heat_capacity", "still_conductance"))
        lag = min(heat_capacity / max(conductance, 1e-12), drive.duration)
        time = np.append(0.0, np.geomspace(min(1.0, drive.duration / 2), drive.duration, _REST_SAMPLES))
        stepped = np.append(0.0, np.cumsum(np.minimum(np.diff(time), _SETTLED * lag)))
        member = replace(member, parameters=member.parameters | {"max_step": lag / 2})
    elif (voltage := drive.traces.get("voltage")) is not None:  # which may have a clock of its own
        time = stepped = np.union1d(time, voltage.between(0.0, drive.duration).time)
    inputs = {_PORTS[name]: np.interp(time, *drive.inputs[name]) for name in (drive.kind, "speed", "ambient")}
    outputs, error = run_rows(member, stepped, inputs, [name.removeprefix("battery.") for name in record])
    signals = {f"battery.{name}": values for name, values in outputs.items()}
    signals = {"time": time[: len(signals[record[0]])], **signals}
    return Result(
        scenario=system.scenario,
        variant=system.variant,
        seed=0,
        kpis={},
        signals=signals,
        units={name: system.unit_name(name) for name in signals},
        parameters={},
        settings={},
        error=error,
        stepping_seconds=clock.thread_time() - began,
        system=system,
    )
