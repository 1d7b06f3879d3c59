"""The memory of a run. Another process can share it, so that it outlives a crash of the one that steps."""

import ctypes
import mmap
from array import array

import numpy as np

from evcosim.master.program import TIME_SLOT, Program
from evcosim.system.terms import Array


class State(ctypes.Structure):
    """`state_t` in loop.h. `block` is the one that was called last, or -1."""

    _fields_ = [(name, ctypes.c_int64) for name in ("now", "end", "row_count", "sample_count", "block")]


def buffer_size(program: Program) -> int:
    tables = len(program.recorded) * program.max_rows + len(program.monitored) * program.max_samples
    return ctypes.sizeof(State) + 8 * (len(program.values) + tables)


class SignalBuffer:
    def __init__(self, program: Program, shared: mmap.mmap | None = None) -> None:
        self._program, self._is_shared = program, shared is not None
        memory = np.empty(buffer_size(program), np.uint8) if shared is None else np.frombuffer(shared, np.uint8)
        self.state = State.from_buffer(memory.data)
        numbers = memory[ctypes.sizeof(State) : buffer_size(program)].view(np.float64)
        self.array: Array = numbers[: len(program.values)]
        self.values = self.array.data.cast("B").cast("d")
        """The slots of `array`, as Python's floats."""
        recorded, monitored = np.split(numbers[len(program.values) :], [len(program.recorded) * program.max_rows])
        self.columns: Array = recorded.reshape(len(program.recorded), program.max_rows)
        self.samples: Array = monitored.reshape(len(program.monitored), program.max_samples)

    def reset(self) -> None:
        self.write(0, self._program.values)
        self.state.now, self.state.end, self.state.block = 0, self._program.end, -1
        self.state.row_count = self.state.sample_count = 0

    def write(self, first: int, values: list[float]) -> None:
        self.values[first : first + len(values)] = array("d", values)

    @property
    def time(self) -> float:
        return self._program.start + self.values[TIME_SLOT]

    def take_samples(self, count: int) -> Array:
        """Remove the oldest samples of the monitored signals."""
        taken, left = self.samples[:, :count].copy(), self.state.sample_count - count
        self.samples[:, :left], self.state.sample_count = self.samples[:, count : count + left], left
        return taken

    def recording(self) -> Array:
        """The samples so far of each recorded signal. If the run ended early, the rest of the memory is given back."""
        columns = self.columns[:, : self.state.row_count]
        return columns.copy() if self._is_shared or 2 * columns.shape[1] < self._program.max_rows else columns
