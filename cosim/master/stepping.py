"""Stepping the blocks from Python: all of them for the reference loop, and those that the compiled one cannot."""

from collections.abc import Sequence

from fmpy.fmi1 import FMICallException

from evcosim.fmus.errors import RunError
from evcosim.master.fmi2 import Fmi2CoSimulation
from evcosim.master.instance import Instance
from evcosim.master.program import TIME_SLOT, TYPES, Cause, Mode, Program
from evcosim.master.signal_buffer import SignalBuffer
from evcosim.system.arrays_and_text import text_code

_CALLS = {Cause.SET: "setting its inputs", Cause.GET: "getting its outputs"}


class Stepping:
    """Any failure is a RunError that names the block."""

    def __init__(self, program: Program, buffer: SignalBuffer, instances: Sequence[Instance]) -> None:
        self._program, self._buffer, self.instances = program, buffer, instances
        self._texts = {text_code(text): text for instance in instances for text in instance.member.texts}
        self._truncated_at: dict[int, int] = {}
        """The tick that a block has reached, if its last step was not a whole one."""
        self._last_step_start = -1
        self.ended_by: str | None = None
        """The block that ended the simulation."""

    def failed(self, index: int, error: Exception, call: Cause = Cause.NONE) -> RunError:
        instance, time = self.instances[index], self._buffer.time
        if isinstance(error, FMICallException):
            return RunError(instance.failure(time, _CALLS.get(call, error.function), error.status))
        return RunError(instance.run_error(time, str(error)))

    def step(self, index: int, mode: Mode) -> None:
        """Set the block's inputs, step it and get its outputs, as far as the mode asks for that."""
        block, instance, values = self._program.blocks[index], self.instances[index], self._buffer.values
        self._buffer.state.block, call = index, Cause.SET
        try:
            for kind, transfer in zip(TYPES, block.transfers, strict=False):
                if transfer.input_slots and mode <= Mode.EXCHANGE:
                    inputs = [values[slot] for slot in transfer.input_slots]
                    texts = [self._texts.get(code, "") for code in inputs] if kind == "String" else None
                    instance.set(kind, transfer.input_references, texts or inputs)
            call = Cause.DO_STEP
            if mode == Mode.RUN:
                self._do_step(index)
        except (FMICallException, RunError) as error:
            raise self.failed(index, error, call) from None
        self._read(index, mode)

    def finish_step(self, cause: Cause, index: int, detail: int, mode: Mode) -> None:
        """Finish a step that the compiled loop could not."""
        instance = self.instances[index]
        if cause == Cause.PYTHON:
            self.step(index, mode)
        elif cause == Cause.NOT_A_NUMBER:
            raise self._not_a_number(index, detail)
        elif cause == Cause.DO_STEP:
            assert isinstance(instance, Fmi2CoSimulation)
            try:
                self._end_at(index, instance.after_bad_step(self._span(index)[0], detail))
            except FMICallException as error:
                raise self.failed(index, error) from None
            self._read(index, mode)
        else:
            raise self.failed(index, FMICallException("", detail), cause)

    def _span(self, index: int) -> tuple[float, float]:
        """The start of a whole step on the block's own clock, and its size."""
        block = self._program.blocks[index]
        if not block.time_from_step_count:
            return block.start + self._buffer.values[TIME_SLOT], block.sample_time
        steps = self._buffer.state.now // block.period
        time = block.start + steps * block.sample_time
        return time, block.start + (steps + 1) * block.sample_time - time

    def _do_step(self, index: int) -> None:
        block, state = self._program.blocks[index], self._buffer.state
        time, size = self._span(index)
        if block.truncates_last_step and state.now + block.period > state.end:
            size, self._truncated_at[index] = (state.end - state.now) / self._program.rate, state.end
        if size and (ended := self.instances[index].do_step(time, size)) is not None:
            self._end_at(index, ended)

    def _end_at(self, index: int, time: float) -> None:
        block, state = self._program.blocks[index], self._buffer.state
        gone = (time - self._span(index)[0]) * self._program.rate
        reached = state.now + (round(min(gone, block.period)) if gone > 0 else 0)
        self._truncated_at[index] = reached = min(reached, self._truncated_at.get(index, reached))
        if reached < state.end or (reached == state.end and self.ended_by is None):
            state.end, self.ended_by, self._last_step_start = reached, block.name, state.now

    def _read(self, index: int, mode: Mode) -> None:
        block, instance = self._program.blocks[index], self.instances[index]
        for kind, transfer in zip(TYPES, block.transfers, strict=False):
            references = transfer.output_references
            if mode in (Mode.EXCHANGE, Mode.READ_CONNECTED):
                references = references[: transfer.connected]
            if references:
                try:
                    outputs = list(instance.get(kind, references))
                except (FMICallException, RunError) as error:
                    raise self.failed(index, error, Cause.GET) from None
                if kind == "String":
                    texts, outputs = outputs, [text_code(text) for text in outputs]
                    self._texts.update(zip(outputs, texts, strict=True))
                self._buffer.write(transfer.first_output_slot, outputs)
        reals = block.transfers[0]
        for position in range(reals.checked if mode == Mode.RUN else 0):
            if (value := self._buffer.values[reals.first_output_slot + position]) != value:
                raise self._not_a_number(index, position)

    def _not_a_number(self, index: int, position: int) -> RunError:
        block = self._program.blocks[index]
        output = block.transfers[0].output_names[position]
        return RunError(f"block '{block.name}' gave NaN for {output} in its step from {self._buffer.time:g} s")

    def publish_final_values(self) -> None:
        """Where the run ends within a block's step, show its outputs at that time instead of at the step's start.

        A block that could not cut the step short has gone past the end, so its continuous outputs are interpolated.
        """
        now, values = self._buffer.state.now, self._buffer.values
        for index, block in enumerate(self._program.blocks):
            began = max(now - 1, self._last_step_start) // block.period * block.period
            reached = self._truncated_at.get(index, began + block.period)
            for kind, transfer in zip(TYPES, block.transfers if block.shift else (), strict=False):
                for slot, name in enumerate(transfer.output_names, transfer.first_output_slot):
                    if reached == now:
                        values[slot + block.shift] = values[slot]
                    elif began < now < reached and kind == "Real" and self._is_continuous(index, name):
                        change = values[slot] - values[slot + block.shift]
                        values[slot + block.shift] += (now - began) / (reached - began) * change

    def _is_continuous(self, index: int, name: str) -> bool:
        member = self.instances[index].member
        return not member.sampled and member.fmu.variables[name].variability == "continuous"
