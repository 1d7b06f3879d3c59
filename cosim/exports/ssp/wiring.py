"""The generated FMU that holds a scenario's sources, expressions and disturbances. It runs the master's own C."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property

from evcosim.exports.embedded_loop import ProgramSources, start_pattern
from evcosim.exports.ssp.routing import Routing, SlotBinding, variable_of
from evcosim.fmus.controller import ControllerModel
from evcosim.fmus.errors import InputError, RunError
from evcosim.fmus.units import parse_unit
from evcosim.fmus.variables import Variable, declare
from evcosim.master.simulation import Simulation
from evcosim.system.resolved import System, seconds


def _port_names(prefix: str, signals: Iterable[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    taken: set[str] = set()
    for signal in signals:
        name = prefix + re.sub(r"[^A-Za-z0-9]+", "_", signal).rstrip("_")
        while name in taken:
            name += "_"
        taken.add(name)
        names[signal] = name
    return names


def _first_values(system: System, seed: int, signals: Sequence[str]) -> dict[str, float]:
    """In each variable's own unit. An importer passes values on only a few times before it starts."""
    values: dict[str, float] = {}
    if signals:
        # An FMU may refuse to start here, for want of a licence, and still run where the package goes.
        with suppress(RunError), Simulation(system, seed=seed, record=signals, everything=False) as simulation:
            values = {signal: float(simulation[signal]) for signal in signals}
    units = {signal: variable_of(system, signal).unit or parse_unit("1") for signal in signals}
    return {
        key: (value - units[key].offset) / units[key].factor for key, value in values.items() if math.isfinite(value)
    }


class Wiring(ProgramSources):
    """The outputs after a step are the blocks' inputs for the next one."""

    def __init__(self, name: str, system: System, routing: Routing, seed: int) -> None:
        self._system, self._routing = system, routing
        self._starts = _first_values(system, seed, [tap.signal for tap in routing.read])
        self.inputs = _port_names("from_", (tap.signal for tap in routing.read))
        self.outputs = _port_names("to_", (tap.signal for tap in routing.computed))
        self.stops = _port_names("stop_", routing.stops)
        self.sources = _port_names("source_", routing.shown)
        step = seconds(routing.step)
        outputs = [self._port(self.outputs, tap, "For") for tap in routing.computed]
        outputs += [declare(port, "1", f"Not zero while the stop '{stop}' holds") for stop, port in self.stops.items()]
        outputs += [
            declare(port, system.unit_name(key) or "1", f"The source {key}") for key, port in self.sources.items()
        ]
        start = start_pattern(1, len(routing.read), [0.0] * len(outputs))
        super().__init__(
            ControllerModel(
                name=name,
                description=f"The sources, expressions and disturbances of the scenario {system.scenario}",
                parameters=(declare("sample_time", "s", "The step that it is made for", step, step, step),),
                inputs=tuple(self._port(self.inputs, tap, "From") for tap in routing.read),
                states=(),
                outputs=tuple(outputs),
                start=start,
                calls=(),
                propose=start,
            )
        )

    def _port(self, names: dict[str, str], tap: SlotBinding, verb: str) -> Variable:
        name, description, start = names[tap.signal], f"{verb} {tap.signal}", self._starts.get(tap.signal, 0.0)
        try:
            return declare(name, variable_of(self._system, tap.signal).unit_name or "1", description, start)
        except InputError:  # a unit of someone else's FMU; the SSP's connectors still state it
            return declare(name, "1", description, start)

    @cached_property
    def files(self) -> dict[str, str]:
        return self.program_files(
            "ssp/wiring",
            self._routing.program,
            sample_time=self.model.parameters[0].start[0],
            starts=self.groups["input"].starts(),
            reads=[(tap.slot, variable_of(self._system, tap.signal).unit) for tap in self._routing.read],
            writes=self._output_slots(),
        )

    def _output_slots(self) -> Sequence[int]:
        return [
            *(tap.slot for tap in self._routing.computed),
            *self._routing.stops.values(),
            *self._routing.shown.values(),
        ]
