"""Copying what a block's optimiser was given and gave, after each of its calls.

The block is the very binary that runs without plans. Its memory is read between steps, and the copies go to a file,
which the parent of a child process can read too.
"""

import ctypes
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evcosim.master.fmi2 import Fmi2, Fmi2CoSimulation
from evcosim.master.instance import Instance
from evcosim.system.resolved import Member
from evcosim.system.terms import Array

_NOT_CALLED = -(2.0**100)
"""Put into an input of the routine before a step. The block writes all those inputs before each call."""


@dataclass(frozen=True)
class Probe:
    """A row of its file holds the time, the block's `ports` and the `members` of one routine, as doubles."""

    routine: str
    members: Mapping[str, int]
    watched: tuple[str, ...]
    ports: tuple[str, ...]
    file: Path
    max_rows: int
    first_input: str
    offsets: Mapping[str, int]
    """Of the members and of that input, in bytes from the FMU's instance. Empty for a block that needs Python."""
    is_single: bool


@dataclass(frozen=True)
class ProbedMember(Member):
    probes: tuple[Probe, ...] = ()


class Recorder:
    """Writes the files of one block. Each gets one row more than its `max_rows`, which tells when it became full."""

    def __init__(self, instance: Instance) -> None:
        member = instance.member
        assert isinstance(member, ProbedMember)
        self._instance, self.probes = instance, member.probes
        self._period = float(member.parameters.get("sample_time", member.sample_time))
        self._references = [member.fmu.variables[name].reference for name in self.probes[0].ports]
        self._rows = [0] * len(self.probes)
        self._watched = [np.zeros(0)] * len(self.probes)

    def step(self, time: float, size: float, take: Callable[[float, float], list[Mapping[str, Array] | None]]) -> None:
        """In parts that hold at most one sample. `take` steps, and gives the members of each routine that ran."""
        parts, start = max(1, math.ceil(size / self._period - 1e-6)), self._instance.member.start
        for part in range(parts):
            begins = time + part * size / parts
            sample = start + math.ceil((begins - start) / self._period - 1e-3) * self._period
            for index, members in enumerate(take(begins, size / parts)):
                if members is not None:
                    self._write(index, round(sample, 9), members)

    def _write(self, index: int, time: float, members: Mapping[str, Array]) -> None:
        probe = self.probes[index]
        if self._rows[index] > probe.max_rows:
            return
        if probe.watched:
            before, self._watched[index] = self._watched[index], np.concatenate([members[n] for n in probe.watched])
            if np.array_equal(before, self._watched[index], equal_nan=True):
                return
        copies = (members.get(name, np.full(size, np.nan)) for name, size in probe.members.items())
        row = np.concatenate([[time], self._instance.get("Real", self._references), *copies], dtype=np.float64)
        with probe.file.open("ab") as stream:
            stream.write(row.data)
        self._rows[index] += 1


class ProbedFmu(Fmi2):
    """It is no `Fmi2CoSimulation`, so that the compiled loop hands each of its steps to Python."""

    wrapper, essential = Fmi2CoSimulation.wrapper, Fmi2CoSimulation.essential
    interface_code = Fmi2CoSimulation.interface_code

    def finish_initialisation(self) -> None:
        super().finish_initialisation()
        self._recorder = Recorder(self)
        probes = self._recorder.probes
        self._members = [{name: self._view(p, name, size) for name, size in p.members.items()} for p in probes]
        self._marks = [self._view(probe, probe.first_input, 1) for probe in probes]

    def _view(self, probe: Probe, member: str, size: int) -> Array:
        kind = ctypes.c_float if probe.is_single else ctypes.c_double
        return np.ctypeslib.as_array((kind * size).from_address(self.fmu.component + probe.offsets[member]))

    def do_step(self, time: float, size: float) -> None:
        self._recorder.step(time, size, self._take)

    def _take(self, time: float, size: float) -> list[Mapping[str, Array] | None]:
        before = [mark[0] for mark in self._marks]
        for mark in self._marks:
            mark[0] = _NOT_CALLED
        self.fmu.doStep(time, size)
        ran = [mark[0] != _NOT_CALLED for mark in self._marks]
        for mark, value, has_run in zip(self._marks, before, ran, strict=True):
            if not has_run:
                mark[0] = value
        return [members if has_run else None for members, has_run in zip(self._members, ran, strict=True)]
