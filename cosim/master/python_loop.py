"""The stepping loop in Python, through FMPy's calls: the reference for the compiled one."""

from evcosim.master import randomness
from evcosim.master.program import TIME_SLOT, Code, Instruction, Mode, Program, Task
from evcosim.master.signal_buffer import SignalBuffer
from evcosim.master.stepping import Stepping
from evcosim.system.operators import OPERATORS
from evcosim.system.resolved import TICKS_PER_SECOND, Source, Table


def _sample(table: Table, time: float) -> tuple[int, float]:
    """The last sample that is not after `time`, or else the first; and the value at `time`."""
    low = max(int(table.time.searchsorted(time, "right")) - 1, 0)
    start, value = table.time.item(low), table.values.item(low)
    if time <= start or low + 1 == len(table.time):
        return low, value
    return low, value + (time - start) / (table.time.item(low + 1) - start) * (table.values.item(low + 1) - value)


def _area(table: Table, time: float) -> float:
    low, value = _sample(table, time)
    return table.areas.item(low) + (time - table.time.item(low)) * (table.values.item(low) + value) / 2


def _look_up(source: Source, now: int, rate: float) -> float:
    start = float(now + source.offset) / rate
    if not source.width:
        return _sample(source.table, start)[1]
    end = float(now + source.offset + source.width) / rate
    return (_area(source.table, end) - _area(source.table, start)) / (float(source.width) / rate)


class PythonLoop:
    def __init__(self, program: Program, buffer: SignalBuffer, stepping: Stepping) -> None:
        self._program, self._buffer, self._stepping = program, buffer, stepping
        self._outputs_due = [0] * len(program.output_tasks)
        self._steps_due = [0] * len(program.step_tasks)

    def initial_pass(self, mode: Mode) -> None:
        for task in (*self._program.step_tasks, *self._program.output_tasks):
            self._execute(task, mode)

    def advance(self, until: int) -> int | None:
        state = self._buffer.state
        while True:
            stop = self._run_due(self._program.output_tasks, self._outputs_due)
            if stop is not None or state.now >= min(until, state.end):
                return stop
            self._run_due(self._program.step_tasks, self._steps_due)
            state.now = min(state.end, *self._outputs_due, *self._steps_due)
            self._buffer.values[TIME_SLOT] = float(state.now) / self._program.rate

    def observe(self, record: bool) -> None:
        self._execute(self._program.step_tasks[-1], Mode.RUN if record else Mode.READ)

    def _run_due(self, tasks: list[Task], due: list[int]) -> int | None:
        for index, task in enumerate(tasks):
            if due[index] == self._buffer.state.now:
                due[index] += task.period
                if (stop := self._execute(task, Mode.RUN)) is not None:
                    return stop
        return None

    def _execute(self, task: Task, mode: Mode) -> int | None:
        values, state = self._buffer.values, self._buffer.state
        for instruction in task.instructions:
            code, target, a, b, c = instruction
            if code in OPERATORS:
                values[target] = OPERATORS[code].as_in_c(values[a], values[b], values[c])
            elif code == Code.STEP:
                self._stepping.step(a, mode)
            elif code == Code.STOP:
                if mode == Mode.RUN and values[a]:
                    return b
            elif code == Code.RECORD:
                if mode == Mode.RUN:
                    self._buffer.columns[:, state.row_count] = [
                        values[slot] for slot in self._program.recorded.values()
                    ]
                    state.row_count += 1
            elif code == Code.MONITOR:
                if mode == Mode.RUN:
                    self._buffer.samples[:, state.sample_count] = [
                        values[slot] for slot in self._program.monitored.values()
                    ]
                    state.sample_count += 1
            elif code == Code.COPY:
                values[target : target + b] = values[a : a + b]
            else:
                values[target] = self._produce(instruction, task.period)
        return None

    def _produce(self, instruction: Instruction, period: int) -> float:
        code, _, a, b, c = instruction
        now, values, rate = self._buffer.state.now, self._buffer.values, self._program.rate
        if code == Code.LOOKUP:
            return _look_up(self._program.sources[a], now, rate)
        if code == Code.DELAY:
            sample = now // period
            values[b + sample % c] = values[a]
            return values[b + max(sample - (c - 1), 0) % c]
        if code == Code.TAP:
            return values[b + max(now // period - int(values[a]), 0) % c]
        draw = randomness.normal if code == Code.NORMAL else randomness.uniform
        return draw(self._program.streams[a], now * TICKS_PER_SECOND // rate)
