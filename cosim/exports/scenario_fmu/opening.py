"""The master's program for an FMU: without recording, and without the blocks that are left to the importer."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from evcosim.fmus.errors import InputError
from evcosim.master.program import Code, Program, Task
from evcosim.master.recorded import signals_to_record
from evcosim.master.schedule import connected_signals, plan
from evcosim.master.subdividing import subdivide
from evcosim.system.resolved import System
from evcosim.system.terms import signals_in

_PLAIN_NAME = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*|\[\d+(,\d+)*\])*", re.ASCII)


@dataclass
class Opened:
    program: Program
    inputs: dict[str, tuple[int, int]]
    """The outputs of the open blocks, each with its slot and the slot that it is published in."""
    outputs: dict[str, int]
    early_tasks: int
    """So many step tasks run before the outputs are shown. The rest wait for the importer's answer."""


def open_program(system: System, blocks: Sequence[str]) -> Opened:
    """The outputs are what the open blocks would have seen, and then the signals that a run records."""
    disturbed = [signal for each in system.disturbances for signal in each.signals]
    seen = [f"{name}.{port}" for name in blocks for port in system.blocks[name].inputs]
    seen += [signal for signal in disturbed if signal.partition(".")[0] in blocks and _is_input(system, signal)]
    recorded = signals_to_record(system, (), everything=True)
    shown = [signal for signal in recorded if signal.partition(".")[0] not in blocks and signal != "time"]
    program = plan(system, 0, [*shown, *seen])
    subdivide(program)

    needed = connected_signals(system) | dict.fromkeys(signals_in(stop.when for stop in system.stops.values()))
    inputs, answers = {}, set()
    for block in (block for block in program.blocks if block.name in blocks):
        for transfer in block.transfers:
            for slot, port in enumerate(transfer.output_names, transfer.first_output_slot):
                answers.add(slot)
                if f"{block.name}.{port}" in needed:
                    inputs[f"{block.name}.{port}"] = slot, slot + block.shift
    for signal in (*inputs, *seen):
        if not _PLAIN_NAME.fullmatch(signal):
            raise InputError(f"'{signal}' cannot be the name of a port; give it another with the block's `names`")
    outputs = {signal: program.recorded[signal] for signal in (*seen, *shown)}
    return Opened(program, inputs, outputs, _leave_out(program, blocks, answers))


def _is_input(system: System, signal: str) -> bool:
    block, _, name = signal.partition(".")
    return system.blocks[block].fmu.variables[name].causality == "input"


def _leave_out(program: Program, blocks: Sequence[str], answers: set[int]) -> int:
    """Cut the tasks where an open block would step. Gives the number of step tasks before the last cut."""
    tasks: list[Task] = []
    early = None
    for task in program.step_tasks:
        tasks.append(Task(task.period))
        for each in task.instructions:
            if each.code == Code.STEP and program.blocks[each.a].name in blocks:
                early = len(tasks)
                tasks.append(Task(task.period))
            elif each.code != Code.RECORD and each.target not in answers:  # the importer's answers come converted
                tasks[-1].instructions.append(each)
    program.step_tasks = tasks
    return len(tasks) if early is None else early
