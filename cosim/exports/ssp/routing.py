"""How each input gets its value in an SSP: by a plain connection, or from the generated FMU that does the rest."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from evcosim.fmus.fmi.fmu_file import FmuVariable
from evcosim.loading.factories import is_fmu
from evcosim.master.program import Code, Instruction, Program, Task
from evcosim.master.schedule import plan
from evcosim.master.subdividing import subdivide
from evcosim.system.operators import OPERATORS
from evcosim.system.resolved import System, exact
from evcosim.system.terms import Signal

_OF_THE_MASTER = (Code.STEP, Code.STOP, Code.RECORD)


@dataclass(frozen=True)
class SlotBinding:
    """A block's variable, and the slot of the master's program that holds it."""

    signal: str
    slot: int


@dataclass
class Routing:
    """`program` is the master's own, without the steps of the blocks."""

    program: Program
    step: int
    """The longest step, in ticks, that divides every block's."""
    direct: dict[str, str] = field(default_factory=dict)
    """The output that each of these inputs is connected to."""
    computed: list[SlotBinding] = field(default_factory=list)
    read: list[SlotBinding] = field(default_factory=list)
    """The outputs that `computed` and `stops` depend on."""
    stops: dict[str, int] = field(default_factory=dict)
    shown: dict[str, int] = field(default_factory=dict)
    """The slots of the sources that KPIs need."""
    starts: dict[str, dict[str, float]] = field(default_factory=dict)
    """The constant inputs of our own blocks, which are left unconnected."""
    late: list[str] = field(default_factory=list)
    """The computed inputs that see an output one step later than in a Jacobi run."""
    bound: dict[str, float] = field(default_factory=dict)
    """Constant Integer and Boolean inputs."""
    lost: list[str] = field(default_factory=list)
    """Inputs that cannot be computed, since the generated FMU has Real ports only."""


def variable_of(system: System, signal: str) -> FmuVariable:
    block, _, name = signal.partition(".")
    return system.blocks[block].fmu.variables[name]


def conversion(system: System, sender: str, receiver: str) -> tuple[float, float]:
    """(factor, offset) from one signal's unit to the other's."""
    units = (variable_of(system, signal).unit for signal in (sender, receiver))
    (factor, offset), (into, base) = ((unit.factor, unit.offset) if unit else (1.0, 0.0) for unit in units)
    return factor / into, (offset - base) / into


def route(system: System, seed: int, connections_convert: bool, sources: Collection[str]) -> Routing:
    """`sources` are those that the generated FMU is to show."""
    periods = [exact(member.period) for member in system.blocks.values()]
    step = math.gcd(*(period.numerator for period in periods)) / math.lcm(*(period.denominator for period in periods))
    program = plan(system, seed, sources)
    program.step_tasks[-1].period = round(step)  # the one that looks them up
    subdivide(program)
    routing = Routing(program, round(step), shown={name: program.recorded[name] for name in sources})
    outputs = {
        slot: f"{block.name}.{name}"
        for block in program.blocks
        for transfer in block.transfers
        for slot, name in enumerate(transfer.output_names, transfer.first_output_slot)
    }
    stops = {list(system.stops)[i.b]: i.a for i in _instructions(program) if i.code == Code.STOP}
    for task in (*program.output_tasks, *program.step_tasks):
        task.instructions = [i for i in task.instructions if i.code not in _OF_THE_MASTER and i.target not in outputs]
    needs = _dependencies(program, outputs)

    def all_real(signals: Iterable[str]) -> bool:
        return all(variable_of(system, signal).type == "Real" for signal in signals)

    for tap in _inputs(system, routing):
        sender = _plain_sender(system, routing.step, tap.signal)
        if sender and (connections_convert or conversion(system, sender, tap.signal) == (1, 0)):
            routing.direct[tap.signal] = sender
        elif all_real([tap.signal, *needs.get(tap.slot, ())]):
            routing.computed.append(tap)
            if not all(_is_held(system, routing.step, signal) for signal in needs.get(tap.slot, ())):
                routing.late.append(tap.signal)
        else:
            routing.lost.append(tap.signal)
    routing.stops = {name: slot for name, slot in stops.items() if all_real(needs.get(slot, ()))}
    slots = [*(tap.slot for tap in routing.computed), *routing.stops.values()]
    wanted = {signal for slot in slots for signal in needs.get(slot, ())}
    routing.read = [SlotBinding(signal, slot) for slot, signal in outputs.items() if signal in wanted]
    return routing


def tasks_of(program: Program) -> list[Task]:
    return [*program.output_tasks, *program.step_tasks]


def _instructions(program: Program) -> list[Instruction]:
    return [instruction for task in tasks_of(program) for instruction in task.instructions]


def _inputs(system: System, routing: Routing) -> Iterator[SlotBinding]:
    """Each input that the scenario sets.

    A constant becomes the start value of one of our own FMUs, since FMPy's first step gives 0 to all that is connected.
    For anyone else's it gets a slot, since not every importer applies bindings.
    """
    values = routing.program.values
    for block in routing.program.blocks:
        variables = system.blocks[block.name].fmu.variables
        names = {(v.type, v.reference): name for name, v in variables.items() if v.causality == "input"}
        for kind, transfer in zip(("Real", "Integer", "Boolean"), block.transfers, strict=True):
            for reference, slot in zip(transfer.input_references, transfer.input_slots, strict=True):
                yield SlotBinding(f"{block.name}.{names[kind, reference]}", slot)
        for name, value in block.constants.items():
            variable = variables[name]
            ours = not is_fmu(system.blocks[block.name].use)
            if ours and variable.causality == "input" and variable.minimum <= value <= variable.maximum:
                routing.starts.setdefault(block.name, {})[variable.name] = value
            elif variable.type == "Real":
                values.append(value)
                yield SlotBinding(f"{block.name}.{name}", len(values) - 1)
            else:
                routing.bound[f"{block.name}.{name}"] = value


def _is_held(system: System, step: int, output: str) -> bool:
    """A Jacobi run shows a slower controller's output at the end of its step; an importer, at once."""
    sender = system.blocks[output.partition(".")[0]]
    return system.jacobi and sender.sampled and sender.period > step


def _plain_sender(system: System, step: int, signal: str) -> str | None:
    block, _, name = signal.partition(".")
    term = system.blocks[block].inputs.get(name)
    if not isinstance(term, Signal) or term.name == "time" or term.name in system.sources:
        return None
    if any({signal, term.name} & set(disturbance.signals) for disturbance in system.disturbances):
        return None
    sender, receiver = variable_of(system, term.name), variable_of(system, signal)
    held = _is_held(system, step, term.name) and sender.type == "Real"
    return term.name if sender.causality != "input" and sender.type == receiver.type and not held else None


def _dependencies(program: Program, outputs: dict[int, str]) -> dict[int, frozenset[str]]:
    """For each slot, the outputs that reach it."""
    flows = []
    for i in _instructions(program):
        if i.code == Code.COPY:
            flows += [(i.a + k, i.target + k) for k in range(i.b)]
        elif i.code in OPERATORS:
            flows += [(slot, i.target) for slot in (i.a, i.b, i.c)]
        elif i.code in (Code.DELAY, Code.TAP):
            flows += [(i.a, i.b), (i.b, i.target)]  # through the ring
    needs = {slot: frozenset([signal]) for slot, signal in outputs.items()}
    nothing: frozenset[str] = frozenset()
    while pending := [(a, b) for a, b in flows if not needs.get(a, nothing) <= needs.get(b, nothing)]:
        for source, target in pending:
            needs[target] = needs.get(target, nothing) | needs[source]
    return needs
