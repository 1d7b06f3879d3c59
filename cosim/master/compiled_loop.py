"""The stepping loop in C, over the function pointers of the FMUs that FMPy loaded. The types are those of `loop.h`."""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from ctypes import Structure, c_double, c_int32, c_int64, c_size_t, c_void_p
from typing import Any

import numpy as np

from evcosim.master import native
from evcosim.master.fmi2 import Fmi2CoSimulation
from evcosim.master.instance import Instance
from evcosim.master.program import CODE_NUMBERS, TYPES, BlockSchedule, Cause, Mode, Program, Task, Transfer
from evcosim.master.signal_buffer import SignalBuffer
from evcosim.master.stepping import Stepping
from evcosim.system.resolved import TICKS_PER_SECOND, Source
from evcosim.system.terms import Array

_NUMBERS = TYPES[:3]


def _fields(*groups: tuple[Any, str]) -> list[tuple[str, Any]]:
    return [(name, kind) for kind, names in groups for name in names.split()]


class _Task(Structure):
    _fields_ = _fields((c_int64, "period due"), (c_void_p, "first end"))


class _Transfer(Structure):
    _fields_ = _fields(
        (c_void_p, "set get input_references output_references input_slots"),
        (c_size_t, "input_count output_count first_output_slot connected checked"),
    )


class _Block(Structure):
    _fields_ = _fields(
        (c_void_p, "component do_step"),
        (c_double, "start sample_time"),
        (c_int64, "period python_tail has_discrete"),
        (_Transfer * len(_NUMBERS), "transfers"),
    )


class _Source(Structure):
    _fields_ = _fields((c_void_p, "time values areas"), (c_int64, "count offset width cursor end_cursor"))


class _Table(Structure):
    _fields_ = _fields((c_void_p, "slots"), (c_size_t, "count max_rows"), (c_void_p, "columns"))


class _Loop(Structure):
    _fields_ = _fields(
        (c_void_p, "state"),
        (c_double, "rate"),
        (c_int64, "subdivisions"),
        (c_void_p, "values tasks"),
        (c_size_t, "output_task_count task_count"),
        (c_void_p, "blocks sources streams scratch"),
        (_Table, "recorded monitored"),
        (c_void_p, "halted_task halted_at"),
        (c_int32, "cause which detail"),
    )


class CompiledLoop:
    def __init__(self, program: Program, buffer: SignalBuffer, stepping: Stepping) -> None:
        self._library, self._stepping = native.library(), stepping
        self._kept: list[object] = [buffer]  # whatever C points into
        self._tables: dict[int, tuple[int, int, int]] = {}
        tasks = [*program.output_tasks, *program.step_tasks]
        transfers = [transfer for block in program.blocks for transfer in block.transfers]
        largest = max(max(len(transfer.input_slots), len(transfer.output_references)) for transfer in transfers)
        self._state = _Loop(
            state=ctypes.addressof(buffer.state),
            rate=program.rate,
            subdivisions=program.rate // TICKS_PER_SECOND,
            values=buffer.array.ctypes.data,
            tasks=self._structures(_Task, [self._task(task) for task in tasks]),
            output_task_count=len(program.output_tasks),
            task_count=len(tasks),
            blocks=self._structures(_Block, list(map(self._block, program.blocks, stepping.instances))),
            sources=self._structures(_Source, [self._source(source) for source in program.sources]),
            streams=self._numbers(program.streams, np.uint64),
            scratch=self._numbers(np.zeros(largest + 1), np.float64),
            recorded=self._table(program.recorded, buffer.columns),
            monitored=self._table(program.monitored, buffer.samples),
        )
        self._address = ctypes.addressof(self._state)

    def initial_pass(self, mode: Mode) -> None:
        self._run(self._library.loop_initial_pass, mode, mode)

    def advance(self, until: int) -> int | None:
        return self._run(self._library.loop_advance, until, Mode.RUN)

    def observe(self, record: bool) -> None:
        self._library.loop_observe(self._address, record)

    def _run(self, function: Callable[[int, int, bool], int], argument: int, mode: Mode) -> int | None:
        """C returns for each step that needs Python. A callback would swallow Ctrl-C and any other exception."""
        state, resume = self._state, False
        while function(self._address, argument, resume):
            if state.cause == Cause.STOP:
                return state.which
            self._stepping.finish_step(Cause(state.cause), state.which, state.detail, mode)
            resume = True
        return None

    def _numbers(self, numbers: Any, kind: type) -> int:
        if not len(numbers):
            return 0
        array: Any = np.ascontiguousarray(numbers, dtype=kind)
        self._kept.append(array)
        return array.ctypes.data

    def _structures(self, kind: Any, entries: Sequence[Structure]) -> int:
        array = (kind * len(entries))(*entries)
        self._kept.append(array)
        return ctypes.addressof(array)

    def _table(self, slots: Mapping[str, int], columns: Array) -> _Table:
        return _Table(self._numbers(list(slots.values()), np.int32), *columns.shape, columns.ctypes.data)

    def _task(self, task: Task) -> _Task:
        words = [word for code, *operands in task.instructions for word in (CODE_NUMBERS[code], *operands)]
        first = self._numbers(words, np.int32)
        return _Task(task.period, 0, first, first + ctypes.sizeof(c_int32) * len(words))

    def _block(self, block: BlockSchedule, instance: Instance) -> _Block:
        if not isinstance(instance, Fmi2CoSimulation) or len(block.transfers) > len(_NUMBERS):
            return _Block(python_tail=2**63 - 1)
        timing = (
            block.start,
            block.sample_time,
            block.period if block.time_from_step_count else 0,
            block.period if block.truncates_last_step else 0,
        )
        entry = _Block(instance.fmu.component, instance.address_of("fmi2DoStep"), *timing)
        for index, (kind, transfer) in enumerate(zip(_NUMBERS, block.transfers, strict=True)):
            if transfer.input_slots or transfer.output_references:
                entry.transfers[index] = self._transfer(kind, transfer, instance)
                entry.has_discrete |= kind != "Real"
        return entry

    def _transfer(self, kind: str, transfer: Transfer, instance: Fmi2CoSimulation) -> _Transfer:
        return _Transfer(
            instance.address_of(f"fmi2Set{kind}"),
            instance.address_of(f"fmi2Get{kind}"),
            self._numbers(transfer.input_references, np.uint32),
            self._numbers(transfer.output_references, np.uint32),
            self._numbers(transfer.input_slots, np.int32),
            len(transfer.input_slots),
            len(transfer.output_references),
            transfer.first_output_slot,
            transfer.connected,
            transfer.checked,
        )

    def _source(self, source: Source) -> _Source:
        table = source.table
        if id(table) not in self._tables:  # the elements of a preview share one
            time, values, areas = (
                self._numbers(column, np.float64) for column in (table.time, table.values, table.areas)
            )
            self._tables[id(table)] = time, values, areas
        return _Source(*self._tables[id(table)], len(table.time), source.offset, source.width)
