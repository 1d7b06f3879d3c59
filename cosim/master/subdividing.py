"""Ticks of less than a nanosecond, for a program with a period such as 1/30 s."""

import dataclasses
import math

from evcosim.master.program import Program
from evcosim.system.resolved import exact

_MAX_SUBDIVISIONS = 1_000_000


def subdivide(program: Program) -> None:
    """Make each period a whole number of ticks, unless the longest time would then overflow."""
    tasks = [*program.output_tasks, *program.step_tasks]
    parts = math.lcm(*(exact(task.period).denominator for task in tasks))
    if parts == 1:
        return
    reach = (abs(source.offset) + source.width for source in program.sources)
    if parts > _MAX_SUBDIVISIONS or parts * (program.end + max(*reach, *(task.period for task in tasks))) > 2**62:
        return

    def finer(ticks: int) -> int:
        meant = exact(ticks) * parts
        return int(meant) if meant.denominator == 1 else ticks * parts

    program.rate, program.end = program.rate * parts, finer(program.end)
    for task in tasks:
        task.period = finer(task.period)
    for block in program.blocks:
        block.period = finer(block.period)
    program.sources = [
        dataclasses.replace(source, offset=finer(source.offset), width=finer(source.width))
        for source in program.sources
    ]
