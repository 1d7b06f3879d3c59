"""Turning a system into a program: who steps when, and which value of a signal each receiver sees."""

import dataclasses
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from evcosim.fmus.errors import InputError
from evcosim.master.program import TIME_SLOT, TYPES, BlockSchedule, Code, Instruction, Program, Task, Transfer
from evcosim.master.randomness import stream
from evcosim.system import limits
from evcosim.system.disturbances import KINDS, coloured, draw_period, noise_pole
from evcosim.system.resolved import TICKS_PER_SECOND, Disturbance, Member, System, exact
from evcosim.system.terms import Op, Signal, Term, signals_in


@dataclass
class _Context:
    """A task being written. Terms in it see the signals as `receiver` does; None is the recorder."""

    task: Task
    receiver: Member | None
    done: dict[Term, int] = field(default_factory=dict)
    faster: dict[int, "_Context"] = field(default_factory=dict)
    """Tasks that run ahead of this one, by period, to feed its delays."""


def connected_signals(system: System) -> dict[str, None]:
    """The signals that an input depends on."""
    terms = [term for member in system.blocks.values() for term in member.inputs.values()]
    terms += [term for each in system.disturbances for term in (each.active, *each.values.values())]
    return dict.fromkeys(signals_in(terms))


def used_signals(system: System) -> dict[str, None]:
    """The signals that the course and the KPIs of a run depend on. The connected ones come first."""
    terms = [*(stop.when for stop in system.stops.values()), *system.kpis.values()]
    return connected_signals(system) | dict.fromkeys(signals_in(terms))


def row_count(system: System) -> int:
    """The most that a run can record."""
    return max(system.duration // exact(system.record), system.duration // system.record) + 3


def _is_input(system: System, signal: str) -> bool:
    block, _, name = signal.partition(".")
    return block in system.blocks and system.blocks[block].fmu.variables[name].causality == "input"


def plan(system: System, seed: int, recorded: Iterable[str], driven: Collection[str] = ()) -> Program:
    return _Scheduler(system, seed, list(dict.fromkeys(["time", *recorded])), driven).program


class _Scheduler:
    def __init__(self, system: System, seed: int, recorded: list[str], driven: Collection[str]) -> None:
        self.system, self.seed = system, seed
        self.program = Program(system.duration, max_rows=row_count(system), start=system.start)
        if self.program.max_rows * len(recorded) > limits.RECORDED_VALUES:
            raise InputError(
                f"{system.scenario}: recording {len(recorded)} signals {self.program.max_rows:,} times is more than "
                f"the limit of {limits.RECORDED_VALUES:,} values; raise simulation.record"
            )
        self.constants: dict[str, int] = {}
        self.latest: dict[str, int] = {}
        """Where each variable is once its block has stepped."""
        self.published: dict[str, int] = {}
        """Where an output is from the moment that it belongs to."""
        self.received: dict[str, Term] = {}
        self.draws: dict[tuple[str, int], int] = {}
        self.draw_periods: dict[str, int] = {}
        self.noise_tasks: dict[int, Task] = {}
        self.disturbances_on: dict[str, list[tuple[Disturbance, int]]] = {}
        for disturbance in system.disturbances:
            for element, signal in enumerate(disturbance.signals):
                self.disturbances_on.setdefault(signal, []).append((disturbance, element))
        self.position = {name: index for index, name in enumerate(system.blocks)}
        self._lay_out(recorded, driven)
        self._write_tasks(recorded)

    # Slots

    def slots(self, count: int = 1, value: float = 0.0) -> int:
        self.program.values += [value] * count
        return len(self.program.values) - count

    def constant(self, value: float) -> int:
        if (key := value.hex()) not in self.constants:
            self.constants[key] = self.slots(1, value)
        return self.constants[key]

    def _lay_out(self, recorded: list[str], driven: Collection[str]) -> None:
        self.connected, self.used = connected_signals(self.system), used_signals(self.system)
        wanted: dict[str, list[str]] = {name: [] for name in self.system.blocks}
        for signal in self.used | dict.fromkeys([*recorded, *driven]):
            block, _, variable = signal.partition(".")
            if block in wanted:
                wanted[block].append(variable)
        self.conversions: dict[str, list[Instruction]] = {}
        spans = [self._lay_out_outputs(member, wanted[member.name]) for member in self.system.blocks.values()]
        # A second set with the same layout, so that one copy can serve several blocks.
        shift = self.slots(len(self.program.values))
        for member, span, exchange in zip(self.system.blocks.values(), spans, self.program.blocks, strict=True):
            late = self.system.jacobi or not member.sampled
            exchange.shift = shift if late else 0
            self._place_outputs(member, exchange)
            if late and span:
                self._publish(member.period, span, shift)
            for name in wanted[member.name]:
                if member.fmu.variables[name].causality == "input":
                    signal, start = f"{member.name}.{name}", self._undisturbed(member, name)
                    self.latest[signal] = self.slots(1, start if isinstance(start, float) else 0.0)
                    if signal in driven:
                        self.program.driven[signal] = self.slots(1, self.program.values[-1])

    def _lay_out_outputs(self, member: Member, wanted: list[str]) -> range:
        """Slots for all that is read from the block, with the signals that are used ahead of the others."""
        has_text = any(member.fmu.variables[name].type == "String" for name in (*wanted, *member.inputs))
        transfers = tuple(Transfer() for kind in TYPES if has_text or kind != "String")
        truncates_last_step = member.fmu.varies_step and not member.sampled
        time_from_step_count = member.fmu.varies_step and not member.fmu.is_ours
        timing = member.period, member.sample_time, member.start
        exchange = BlockSchedule(member.name, *timing, truncates_last_step, time_from_step_count, transfers)
        self.program.blocks.append(exchange)
        for name in wanted:
            if (variable := member.fmu.variables[name]).causality != "input":
                transfer = exchange.transfers[TYPES.index(variable.type)]
                transfer.output_names.append(name)
                transfer.output_references.append(variable.reference)
                if f"{member.name}.{name}" in self.connected:
                    transfer.connected += 1
                if f"{member.name}.{name}" in self.used:
                    transfer.checked += 1
        for transfer in exchange.transfers:
            transfer.first_output_slot = self.slots(len(transfer.output_names))
        return range(exchange.transfers[0].first_output_slot, len(self.program.values))

    def _place_outputs(self, member: Member, exchange: BlockSchedule) -> None:
        conversions = self.conversions[member.name] = []
        for transfer in exchange.transfers:
            for slot, name in enumerate(transfer.output_names, transfer.first_output_slot):
                signal, unit = f"{member.name}.{name}", member.fmu.variables[name].unit
                self.latest[signal], self.published[signal] = slot, slot + exchange.shift
                if unit is not None and unit.factor != 1:
                    conversions.append(Instruction("multiply", slot, slot, self.constant(unit.factor)))
                if unit is not None and unit.offset:
                    conversions.append(Instruction("add", slot, slot, self.constant(unit.offset)))

    def _publish(self, period: int, span: range, shift: int) -> None:
        tasks = self.program.output_tasks
        if tasks and tasks[-1].period == period and (last := tasks[-1].instructions[-1]).a + last.b == span.start:
            span = range(tasks[-1].instructions.pop().a, span.stop)
        _append(tasks, Task(period, [Instruction(Code.COPY, span.start + shift, span.start, len(span))]))

    # Tasks

    def _write_tasks(self, recorded: list[str]) -> None:
        system, program = self.system, self.program
        steps: list[Task] = []
        for index, member in enumerate(system.blocks.values()):
            context = _Context(Task(member.period), member)
            self._write_inputs(context, member, program.blocks[index])
            context.task.instructions += [Instruction(Code.STEP, a=index), *self.conversions[member.name]]
            for task in _tasks_of(context):
                _append(steps, task)
        if system.stops:
            context = _Context(Task(min(member.period for member in system.blocks.values())), None)
            for index, stop in enumerate(system.stops.values()):
                test = self.slot_of(stop.when, context)
                context.task.instructions.append(Instruction(Code.STOP, a=test, b=index))
            _append(program.output_tasks, context.task)
        context = _Context(Task(system.record), None)
        program.recorded = {name: self.slot_of(Signal(name), context) for name in recorded}
        context.task.instructions.append(Instruction(Code.RECORD))
        program.step_tasks = [*self.noise_tasks.values(), *steps, context.task]

    def _undisturbed(self, member: Member, name: str) -> Term:
        variable = member.fmu.variables[name]
        start = member.parameters.get(name, variable.start)
        return member.inputs[name] if name in member.inputs else variable.to_si(float(start or 0.0))

    def _write_inputs(self, context: _Context, member: Member, exchange: BlockSchedule) -> None:
        prefix = f"{member.name}."
        others = (signal for signal in (*self.disturbances_on, *self.program.driven) if signal.startswith(prefix))
        unwired = [signal.removeprefix(prefix) for signal in others if _is_input(self.system, signal)]
        for name in dict.fromkeys([*member.inputs, *unwired]):
            signal, variable = prefix + name, member.fmu.variables[name]
            if signal in self.program.driven:
                term: Term = Op("driven", (Signal(signal),))
            else:
                term = self._as_received(self._undisturbed(member, name))
            term = self._disturbed(signal, term)
            factor, offset = (variable.unit.factor, variable.unit.offset) if variable.unit else (1.0, 0.0)
            if isinstance(term, float):
                exchange.constants[name] = (term - offset) / factor
                if signal in self.latest:
                    self.program.values[self.latest[signal]] = term
                continue
            slot = self.slot_of(term, context)
            if signal in self.latest:
                context.task.instructions.append(Instruction(Code.COPY, self.latest[signal], slot, 1))
            if offset:
                slot = self.emit(context, "subtract", slot, self.constant(offset))
            if factor != 1:
                slot = self.emit(context, "divide", slot, self.constant(factor))
            transfer = exchange.transfers[TYPES.index(variable.type)]
            transfer.input_references.append(variable.reference)
            transfer.input_slots.append(slot)

    # Disturbances

    def _as_received(self, term: Term) -> Term:
        """The term with the disturbances on the outputs and sources in it."""
        if isinstance(term, Op):
            return Op(term.name, tuple(map(self._as_received, term.arguments)))
        if isinstance(term, Signal) and term.name in self.disturbances_on and not _is_input(self.system, term.name):
            if term.name not in self.received:
                self.received[term.name] = self._disturbed(term.name, term)
            return self.received[term.name]
        return term

    def _disturbed(self, signal: str, term: Term) -> Term:
        for disturbance, element in self.disturbances_on.get(signal, ()):
            keys = dict(disturbance.values)
            if disturbance.kind in ("noise", "dropout"):
                keys["draw"] = _in_slot(self._draw(disturbance, element))
            term = KINDS[disturbance.kind].effect(term, disturbance.active, keys)
        return term

    def _draw(self, disturbance: Disturbance, element: int) -> int:
        """The slot of a random number that every receiver shares."""
        key = (disturbance.name, element)
        if key in self.draws:
            return self.draws[key]
        if disturbance.name not in self.draw_periods:
            self.draw_periods[disturbance.name] = draw_period(self.system, disturbance)
        period = self.draw_periods[disturbance.name]
        self.program.streams.append(stream(self.seed, disturbance.name, element))
        context = _Context(self.noise_tasks.setdefault(period, Task(period)), None)
        code = Code.NORMAL if disturbance.kind == "noise" else Code.UNIFORM
        slot = self.emit(context, code, len(self.program.streams) - 1)
        if (pole := noise_pole(disturbance, period)) is not None:
            white, slot = slot, self.slots()
            following = self.slot_of(coloured(_in_slot(slot), _in_slot(white), pole), context)
            context.task.instructions.append(Instruction("select", slot, TIME_SLOT, following, white))
        self.draws[key] = slot
        return slot

    # Terms

    def emit(self, context: _Context, code: str, *operands: int) -> int:
        target = self.slots()
        context.task.instructions.append(Instruction(code, target, *operands))
        return target

    def slot_of(self, term: Term, context: _Context) -> int:
        if isinstance(term, float):
            return self.constant(term)
        if term not in context.done:
            assert isinstance(term, Signal | Op)
            context.done[term] = (
                self._signal(term.name, context) if isinstance(term, Signal) else self._op(term, context)
            )
        return context.done[term]

    def _signal(self, name: str, context: _Context) -> int:
        if name == "time":
            start = self.system.start
            return self.emit(context, "add", TIME_SLOT, self.constant(start)) if start else TIME_SLOT
        if source := self.system.sources.get(name):
            if ahead := round(self.system.start * TICKS_PER_SECOND):
                source = dataclasses.replace(source, offset=source.offset + ahead)
            self.program.sources.append(source)
            return self.emit(context, Code.LOOKUP, len(self.program.sources) - 1)
        sender, receiver = self.system.blocks[name.partition(".")[0]], context.receiver
        # Gauss-Seidel passes a result on at once, unless it lies beyond the end of the receiver's own step.
        at_once = (
            receiver is not None
            and not self.system.jacobi
            and self.position[sender.name] < self.position[receiver.name]
            and sender.period <= receiver.period
        )
        return self.latest[name] if at_once or name not in self.published else self.published[name]

    def _op(self, term: Op, context: _Context) -> int:
        match term:
            case Op("slot", (float(slot),)):
                return int(slot)
            case Op("driven", (Signal(name),)):
                return self.program.driven[name]
            case Op("delay", (signal, float(seconds))):
                return self._delay(signal, seconds, context)
        operands = [self.slot_of(argument, context) for argument in term.arguments]
        # Nothing is remembered at time zero, which the search for initial values passes through many times.
        if term.name == "hold":
            holding = self.emit(context, "select", TIME_SLOT, operands[0], self.constant(0.0))
            return self.emit(context, "select", holding, len(self.program.values), operands[1])
        if term.name == "previous":
            memory = self.slots()
            before = self.emit(context, "select", TIME_SLOT, memory, self.constant(0.0))
            context.task.instructions.append(Instruction(Code.COPY, memory, operands[0], 1))
            return before
        return self.emit(context, term.name, *operands)

    def _delay(self, signal: Term, seconds: float, context: _Context) -> int:
        """The signal is sampled as often as it changes, so that a delay can be shorter than the receiver's step."""
        senders = [self.system.blocks.get(name.partition(".")[0]) for name in signals_in([signal])]
        period = min([context.task.period, *(sender.period if sender else self.system.step for sender in senders)])
        samples = min(round(seconds * TICKS_PER_SECOND / period), self.system.duration // period + 1)
        if len(self.program.values) + samples > limits.DELAY_SAMPLES:
            raise InputError(
                f"{self.system.scenario}: the delays hold over {limits.DELAY_SAMPLES:,} samples, the limit"
            )
        if period != context.task.period:
            context = context.faster.setdefault(period, _Context(Task(period), context.receiver))
        return self.emit(context, Code.DELAY, self.slot_of(signal, context), self.slots(samples + 1), samples + 1)


def _in_slot(slot: int) -> Term:
    return Op("slot", (float(slot),))


def _tasks_of(context: _Context) -> list[Task]:
    return [*(task for faster in context.faster.values() for task in _tasks_of(faster)), context.task]


def _append(tasks: list[Task], task: Task) -> None:
    if tasks and tasks[-1].period == task.period:
        tasks[-1].instructions += task.instructions
    else:
        tasks.append(task)
