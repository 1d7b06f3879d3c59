"""FMI 3.0."""

import ctypes
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fmpy import fmi3
from fmpy.fmi1 import FMICallException

from evcosim.fmus.fmi.contents import CO_SIMULATION, Stored
from evcosim.fmus.fmi.reading import RANGES
from evcosim.master.binary import BinaryInstance, to_integer
from evcosim.master.instance import DISCARD
from evcosim.system.resolved import Member

COMMON = ("fmi3EnterInitializationMode", "fmi3ExitInitializationMode", "fmi3Terminate", "fmi3FreeInstance")


def _for_c(kind: str, value: Any) -> Any:
    if kind == "String":
        return (value or "").encode()
    return to_integer(value or 0, *RANGES[kind]) if kind in RANGES else value or 0


class _Batch:
    """The variables of one type that a call takes, with a buffer for all their elements."""

    def __init__(self, kind: str, chosen: Sequence[tuple[int, Stored, int]]) -> None:
        self.kind = kind
        self.offsets: dict[Stored, int] = {}
        size = 0
        for stored in dict.fromkeys(stored for _, stored, _ in chosen):
            self.offsets[stored], size = size, size + len(stored.starts)
        self.references = (fmi3.fmi3ValueReference * len(self.offsets))(*(each.reference for each in self.offsets))
        self.buffer = (getattr(fmi3, f"fmi3{kind}") * size)()
        self.places = [(index, self.offsets[stored] + position) for index, stored, position in chosen]
        """Where each value is in the caller's list, and in the buffer."""


class Fmi3(BinaryInstance):
    """What both interfaces have. The master deals in scalars, and here they are gathered into arrays."""

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self._batches: dict[tuple[int, ...], list[_Batch]] = {}
        self._given: dict[Stored, list[Any]] = {}
        """The last values of what has been set, since an element can only be set along with the others."""
        self.log = fmi3.fmi3LogMessageCallback(lambda _, status, __, message: self.messages(status, message))

    def first_arguments(self, folder: Path) -> tuple[bytes, bytes, bytes, bool, bool]:
        """Those that each instantiating function begins with."""
        resources = f"{folder / 'resources'}{os.sep}"
        return self.member.name.encode(), self.member.fmu.guid.encode(), resources.encode(), False, self.member.debug

    def begin_initialisation(self, stop_time: float, parameters: Mapping[str, float | str]) -> None:
        variables = self.member.fmu.variables
        sizes = {key: value for key, value in parameters.items() if variables[key].causality == "structuralParameter"}
        if sizes:
            self.fmu.fmi3EnterConfigurationMode(self.fmu.component)
            self.set_by_name(sizes)
            self.fmu.fmi3ExitConfigurationMode(self.fmu.component)
        self.configured()
        self.set_by_name({key: value for key, value in parameters.items() if key not in sizes})
        tolerance = self.member.tolerance if self.member.fmu.interface == CO_SIMULATION else None  # else the solver's
        self.fmu.enterInitializationMode(tolerance, self.member.start, stop_time)

    def configured(self) -> None:
        """Its sizes are settled, and it is still in the state Instantiated, where one may ask for them."""

    def _batches_for(self, references: Sequence[int]) -> list[_Batch]:
        if (key := tuple(references)) not in self._batches:
            by_type: dict[str, list[tuple[int, Stored, int]]] = {}
            for index, reference in enumerate(references):
                stored, position = self.member.fmu.storage[reference]
                by_type.setdefault(stored.type, []).append((index, stored, position))
            self._batches[key] = [_Batch(kind, chosen) for kind, chosen in by_type.items()]
        return self._batches[key]

    def _call(self, verb: str, batch: _Batch) -> None:
        function = getattr(self.fmu, f"fmi3{verb}{batch.kind}")
        function(self.fmu.component, batch.references, len(batch.references), batch.buffer, len(batch.buffer))

    def set(self, kind: str, references: Sequence[int], values: Sequence[Any]) -> None:
        for reference, value in zip(references, values, strict=True):
            stored, position = self.member.fmu.storage[reference]
            if stored not in self._given:
                self._given[stored] = [_for_c(stored.type, start) for start in stored.starts]
            self._given[stored][position] = _for_c(stored.type, value)
        for batch in self._batches_for(references):
            batch.buffer[:] = [value for stored in batch.offsets for value in self._given[stored]]
            self._call("Set", batch)

    def get(self, kind: str, references: Sequence[int]) -> Sequence[Any]:
        values: list[Any] = [None] * len(references)
        for batch in self._batches_for(references):
            self._call("Get", batch)
            for index, place in batch.places:
                value = batch.buffer[place]
                values[index] = (value or b"").decode(errors="replace") if kind == "String" else float(value)
        return values


class Fmi3CoSimulation(Fmi3):
    """Without event mode or early return, so that it handles its events by itself."""

    wrapper, essential = fmi3.FMU3Slave, (*COMMON, "fmi3InstantiateCoSimulation", "fmi3DoStep")

    def create_component(self, folder: Path) -> int | None:
        no_updates = fmi3.fmi3IntermediateUpdateCallback()
        return self.fmu.fmi3InstantiateCoSimulation(
            *self.first_arguments(folder), False, False, None, 0, None, self.log, no_updates
        )

    def do_step(self, time: float, size: float) -> float | None:
        event, ends, early = (fmi3.fmi3Boolean() for _ in range(3))
        reached = fmi3.fmi3Float64(time + size)
        try:
            self.fmu.fmi3DoStep(self.fmu.component, time, size, True, *map(ctypes.byref, (event, ends, early, reached)))
        except FMICallException as error:
            if not (error.status == DISCARD and ends.value):
                raise
        if early.value and not ends.value and reached.value < time + size * (1 - 1e-6):
            raise FMICallException("fmi3DoStep", DISCARD)
        return reached.value if ends.value else None
