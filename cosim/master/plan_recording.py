"""`--plans`: finding a system's optimisers, giving each a probe, and turning what those copied into plans."""

import ctypes
import dataclasses
import json
import logging
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from evcosim.controllers.plan_history import PlanHistory
from evcosim.controllers.solvers.recording import Optimiser
from evcosim.fmus.block import Block
from evcosim.fmus.codegen.cache import cached, digest
from evcosim.fmus.codegen.compiler import shared_library
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.controller import Controller
from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.contents import PYTHON
from evcosim.fmus.fmi.description import guid_from
from evcosim.fmus.fmi.fmu import BINARY_FLAGS, compiled_files
from evcosim.loading.factories import create_block
from evcosim.master.probes import Probe, ProbedMember
from evcosim.system.resolved import Member, System
from evcosim.system.terms import Array, Signal

_log = logging.getLogger(__name__)

MAX_BYTES = 200_000_000
"""Of one block's plans in memory."""


def optimisers_of(name: str, block: Block) -> dict[str, Optimiser]:
    """By the key of their plans: the block's name or, if it has several, `block.problem`."""
    found = block.optimisers if isinstance(block, Controller) else []
    return {name if len(found) == 1 else f"{name}.{each.routine.name}": each for each in found}


class PlanRecording:
    """`members` are the system's blocks to step, with probes on those that optimise."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._folder = Path(tempfile.mkdtemp(prefix="evcosim-"))
        self._remove_folder = weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self._probed: dict[str, tuple[Member, Optimiser, Probe]] = {}
        self.members = [self._with_probes(member) for member in system.blocks.values()]

    def _with_probes(self, member: Member) -> Member:
        if member.foreign or "iterations" not in {each.name for each in member.fmu.variables.values()}:
            return member
        block = create_block(member.use, member.options)
        ports = tuple(
            name
            for name, each in member.fmu.variables.items()
            if each.causality in ("input", "output") and not name.endswith("]")
        )
        probes = []
        for key, optimiser in optimisers_of(member.name, block).items():
            optimiser.sample_time = float(member.parameters.get("sample_time", member.sample_time))
            routine, members = optimiser.routine, dict(optimiser.members)
            first_input, is_native = next(iter(routine.inputs)), member.fmu.interface != PYTHON
            probe = Probe(
                routine=routine.name,
                members=members,
                watched=optimiser.watched,
                ports=ports,
                file=self._folder / str(len(self._probed)),
                max_rows=max(1, MAX_BYTES // (8 * optimiser.values_per_plan)),
                first_input=first_input,
                offsets=_offsets(member, block, routine.name, [first_input, *members]) if is_native else {},
                is_single=block.precision == "single",
            )
            probe.file.touch()
            probes.append(probe)
            self._probed[key] = member, optimiser, probe
        return ProbedMember(**vars(member), probes=tuple(probes)) if probes else member

    def collect(self, recorded: Mapping[str, Array]) -> dict[str, PlanHistory]:
        """Once, when the run has ended. `recorded` are its signals."""
        plans = {key: self._history(key, recorded) for key in self._probed}
        self._remove_folder()
        return plans

    def _history(self, key: str, recorded: Mapping[str, Array]) -> PlanHistory:
        member, optimiser, probe = self._probed[key]
        ends = np.cumsum([1, len(probe.ports), *probe.members.values()])
        numbers = np.fromfile(probe.file)
        rows = numbers[: len(numbers) - len(numbers) % ends[-1]].reshape(-1, ends[-1])  # a crash may cut the last
        rows[:, 0] += self._system.start - member.start  # from the block's own clock to the run's
        until = float(rows[probe.max_rows, 0]) if len(rows) > probe.max_rows else None
        if until is not None:
            _log.warning(
                "the plans of %s end at %g s: its first %s solves fill the limit of %g MB for a block",
                *(key, until, f"{probe.max_rows:,}", MAX_BYTES / 1e6),
            )
        time, ports, *copies = np.split(rows[: probe.max_rows], ends[:-1], axis=1)
        parameters = {
            each.name: float(member.parameters.get(name, each.start) or 0.0)
            for name, each in member.fmu.variables.items()
            if each.causality == "parameter"
        }
        history = optimiser.history(time[:, 0], dict(zip(probe.members, copies, strict=True)), parameters)
        at_solves = dict(zip(probe.ports, ports[np.searchsorted(time[:, 0], history.time)].T, strict=True))
        signals = {name: self._signal(member, optimiser, history, name, at_solves, recorded) for name in history.units}
        signals = {name: signal for name, signal in signals.items() if signal in recorded}
        units = {name: self._system.unit_name(signal) for name, signal in signals.items() if not history.units[name]}
        origin = {"scenario": self._system.source, "block": member.name, "problem": optimiser.analysis.fingerprint}
        return dataclasses.replace(
            history, signals=signals, units={**history.units, **units}, until=until, origin=origin
        )

    def _signal(
        self,
        member: Member,
        optimiser: Optimiser,
        history: PlanHistory,
        name: str,
        ports: Mapping[str, Array],
        recorded: Mapping[str, Array],
    ) -> str:
        """What a trajectory predicts: the source of an input, an output, or else another block's signal of its name."""
        values, unit, variables = history.trajectories[name], history.units[name], member.fmu.variables
        side, solved = "input" if values.shape == history.times.shape else "output", history.status == 0
        is_expression = name in optimiser.analysis.ocp.expressions
        alike = {
            port: at_solves[solved]
            for port, at_solves in ports.items()
            if variables[port].causality == side and unit in ("", variables[port].unit_name)
        }
        port = optimiser.ports.get(name) or _matching_port(name, values[solved], alike, by_words=not is_expression)
        if port in variables:
            source = member.inputs.get(port)
            return source.name if isinstance(source, Signal) else f"{member.name}.{port}"
        others = [f"{block}.{name}" for block in self._system.blocks if block != member.name and is_expression]
        others = [signal for signal in others if signal in recorded and self._system.unit_name(signal) == unit]
        return others[0] if len(others) == 1 else ""


def _matching_port(name: str, planned: Array, ports: Mapping[str, Array], by_words: bool) -> str:
    """The port that equals the plans' first values; or one of a like name that stays near them, as past a filter."""
    if not len(planned) or not np.isfinite(planned[:, 0]).all():
        return ""
    first, words = planned[:, 0], set(name.split("_"))
    if name in ports and np.ptp(first) > 0:  # one that always starts alike may count from where the car is
        return name
    distances = {port: float(np.mean(np.abs(first - values))) for port, values in ports.items()}
    near = [port for port, values in ports.items() if distances[port] <= max(np.nanstd(planned) / 2, np.std(values))]
    near.sort(key=distances.__getitem__)
    if np.ptp(first) == 0:  # many ports may equal a constant
        return next((port for port in (name, f"{name}_request") if port in near), "")
    is_equal = (port for port in near if distances[port] <= 1e-6 * np.std(first))
    is_alike = (port for port in near if by_words and words & set(port.split("_")))
    return next(is_equal, "") or next(is_alike, "")


def _offsets(member: Member, block: Block, routine: str, members: Sequence[str]) -> dict[str, int]:
    """Where the routine's members lie in an instance of the FMU, as the compiler says."""

    def build(target: Path) -> None:
        sources = Sources(block.model())
        if guid_from(sources.fingerprint) != member.fmu.guid:
            raise InputError(f"cannot record the plans of {member.name}: its factory builds another block each time")
        files = compiled_files(sources)
        places = "".join(f"    *at++ = offsetof(Instance, now.block.call_{routine}.{name});\n" for name in members)
        files[f"{sources.name}_fmu.c"] += f"#include <stddef.h>\nFMI2_Export void offsets(size_t *at)\n{{\n{places}}}\n"
        library = shared_library(
            sources.name, files, flags=BINARY_FLAGS, include_dirs=sources.include_dirs, libraries=sources.libraries
        )
        found = (ctypes.c_size_t * len(members))()
        ctypes.CDLL(str(library)).offsets(found)
        target.write_text(json.dumps(dict(zip(members, found, strict=True))), encoding="utf-8")

    offsets: dict[str, int] = json.loads(
        cached("offsets", digest(member.fmu.guid, routine, members), "offsets.json", build).read_bytes()
    )
    return offsets
