"""The part of a run that calls the blocks: starting them, stepping them and cleaning up after them."""

import logging
import time as clock
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from fmpy.fmi1 import FMICallException

from evcosim.fmus.errors import RunError
from evcosim.fmus.fmi.contents import CO_SIMULATION, MODEL_EXCHANGE, PYTHON
from evcosim.master.compiled_loop import CompiledLoop
from evcosim.master.fmi2 import Fmi2CoSimulation
from evcosim.master.fmi3 import Fmi3CoSimulation
from evcosim.master.instance import Instance
from evcosim.master.model_exchange import Fmi2ModelExchange, Fmi3ModelExchange
from evcosim.master.probes import ProbedFmu, ProbedMember
from evcosim.master.program import Mode, Program, SteppingLoop
from evcosim.master.python_loop import PythonLoop
from evcosim.master.signal_buffer import SignalBuffer
from evcosim.master.stepping import Stepping
from evcosim.system.resolved import Member

_log = logging.getLogger(__name__)

LOOPS: Mapping[str, Callable[[Program, SignalBuffer, Stepping], SteppingLoop]] = {
    "compiled": CompiledLoop,
    "python": PythonLoop,
}
_INITIAL_PASSES = 100
_INSTANCES: Mapping[tuple[int, str], Callable[[Member], Instance]] = {
    (2, CO_SIMULATION): Fmi2CoSimulation,
    (3, CO_SIMULATION): Fmi3CoSimulation,
    (2, MODEL_EXCHANGE): Fmi2ModelExchange,
    (3, MODEL_EXCHANGE): Fmi3ModelExchange,
}


def _instance_for(member: Member) -> Instance:
    if member.fmu.interface == PYTHON:
        from evcosim.master.python_block import ProbedPythonBlock, PythonBlock  # which loads CasADi

        return ProbedPythonBlock(member) if isinstance(member, ProbedMember) else PythonBlock(member)
    if isinstance(member, ProbedMember):
        return ProbedFmu(member)
    return _INSTANCES[member.fmu.version, member.fmu.interface](member)


@dataclass(frozen=True)
class Advance:
    """What came of a call to `advance`."""

    cpu_seconds: float = 0.0
    stop: int | None = None
    """The stop condition that held."""
    ended_by: str | None = None
    """The block that ended the simulation."""
    error: str | None = None


class Engine:
    def __init__(
        self, program: Program, members: Sequence[Member], loop: str, buffer: SignalBuffer | None = None
    ) -> None:
        self._program, self._make_loop = program, LOOPS[loop]
        self.buffer = buffer or SignalBuffer(program)
        self._stepping = Stepping(program, self.buffer, [_instance_for(member) for member in members])

    def start(self) -> None:
        """Raises RunError if a block fails."""
        self.buffer.reset()
        self._for_each_block(self._open)
        self._loop = self._make_loop(self._program, self.buffer, self._stepping)
        self._loop.initial_pass(Mode.READ_CONNECTED)
        self._find_initial_values()
        self._for_each_block(lambda index: self._stepping.instances[index].finish_initialisation())
        self._loop.initial_pass(Mode.READ)

    def _for_each_block(self, call: Callable[[int], None]) -> None:
        for index in range(len(self._program.blocks)):
            self.buffer.state.block = index
            try:
                call(index)
            except (FMICallException, RunError) as error:
                raise self._stepping.failed(index, error) from None

    def _open(self, index: int) -> None:
        block, end = self._program.blocks[index], self._program.end
        last_step_ends = end if block.truncates_last_step else -(-end // block.period) * block.period
        stop_time = block.start + last_step_ends / self._program.rate
        # With a little to spare, for an FMU that adds its steps up and so ends a rounding error late.
        margin = 1e-9 * max(abs(stop_time), abs(block.start))
        self._stepping.instances[index].open(stop_time + margin, block.constants)

    def _find_initial_values(self) -> None:
        """Pass the signals round until each input agrees with what feeds it."""
        watched: dict[int, str] = {}
        for block in self._program.blocks:
            for transfer in block.transfers:
                connected = enumerate(transfer.output_names[: transfer.connected], transfer.first_output_slot)
                watched = dict.fromkeys(transfer.input_slots, "") | watched
                watched |= {slot: f"{block.name}.{name}" for slot, name in connected}
        slots, before = list(watched), None
        moving = np.ones(len(slots), dtype=bool)
        for _ in range(_INITIAL_PASSES):
            self._loop.initial_pass(Mode.EXCHANGE)
            after = self.buffer.array[slots]
            if before is not None:
                with np.errstate(all="ignore"):
                    moving = (np.abs(after - before) > 1e-12 * np.abs(after)) | (np.isnan(before) != np.isnan(after))
                if not moving.any():
                    return
            before = after
        names = [name for name, moves in zip(watched.values(), moving, strict=True) if moves and name]
        _log.warning("the initial values of %s do not settle: they form an algebraic loop", ", ".join(names[:4]))

    def advance(self, until: int) -> Advance:
        began = clock.thread_time()
        try:
            stop = self._loop.advance(until)
        except RunError as error:
            return Advance(clock.thread_time() - began, error=str(error))
        seconds, at_end = clock.thread_time() - began, self.buffer.state.now == self.buffer.state.end
        if at_end or stop is not None:
            self._stepping.publish_final_values()
        return Advance(seconds, stop, self._stepping.ended_by if at_end else None)

    def observe(self, record: bool) -> None:
        self._loop.observe(record)

    def close(self) -> None:
        for index, instance in enumerate(self._stepping.instances):
            self.buffer.state.block = index
            instance.close()
