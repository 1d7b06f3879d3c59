"""Turning a system into a program: who steps when, and which value of a signal each receiver sees."""

import dataclasses
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce

from evcosim.fmus.errors import InputError
from evcosim.master.program import TIME_SLOT, TYPES, BlockSchedule, Code, Instruction, Program, Task, Transfer
from evcosim.master.randomness import stream
from evcosim.system import limits
from evcosim.system.disturbances import (
    KINDS,
    Activity,
    Draw,
    activity_signal,
    coloured,
    delay_samples,
    draw_of,
    draw_period,
    noise_pole,
    oversampling_period,
    varying_delay_samples,
)
from evcosim.system.resolved import TICKS_PER_SECOND, Disturbance, Member, System, exact, seconds
from evcosim.system.terms import Known, Op, Signal, Term, op, signals_in

_MONITORED_VALUES = 1_000_000
_CHUNK_ROWS = 64, 16_384
_MAX_STEP_RATIO = 100


@dataclass
class _Context:
    """A task being written. Terms in it see the signals as `receiver` does; None is the recorder."""

    task: Task
    receiver: Member | None
    done: dict[Term, int] = field(default_factory=dict)
    faster: dict[int, "_Context"] = field(default_factory=dict)
    """Tasks that run ahead of this one, by period, to feed its delays and filters."""
    activities: dict[str, tuple[int, int]] = field(default_factory=dict)
    """For each disturbance, the slots of its `Activity` here: as it is, and as it would be if it changed a signal."""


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


def monitor_periods(system: System) -> list[int]:
    """Their multiples are the instants at which a block steps, and those of `simulation.step`.

    The latter are left out where they would only slow a run of much slower blocks, such as a year in steps of minutes.
    """
    periods = {member.period for member in system.blocks.values()}
    if min(*periods, system.record) <= _MAX_STEP_RATIO * system.step:
        periods.add(system.step)
    return sorted(each for each in periods if not any(exact(each) % exact(other) == 0 for other in periods - {each}))


def chunk_rows(monitored: Collection[str]) -> int:
    """How many samples the monitor is given at a time."""
    return min(max(_MONITORED_VALUES // len(monitored), _CHUNK_ROWS[0]), _CHUNK_ROWS[1])


def plan(
    system: System, seed: int, recorded: Iterable[str], driven: Collection[str] = (), monitored: Sequence[str] = ()
) -> Program:
    """`monitored` are some of the `recorded` signals, and the activities of disturbances."""
    return _Scheduler(system, seed, list(dict.fromkeys(["time", *recorded])), driven, monitored).program


class _Scheduler:
    def __init__(
        self, system: System, seed: int, recorded: list[str], driven: Collection[str], monitored: Sequence[str]
    ) -> None:
        self.system, self.seed, self.monitored = system, seed, monitored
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
        self.activities: dict[str, list[int]] = {activity_signal(each.name): [] for each in system.disturbances}
        """The slots of each disturbance's `Activity`, one for each task that it is part of."""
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
            for inner in _contexts_of(context):
                _append(steps, inner.task)
                for name, (slot, _) in inner.activities.items():
                    self.activities[name].append(slot)
        if system.stops:
            context = _Context(Task(min(member.period for member in system.blocks.values())), None)
            for index, stop in enumerate(system.stops.values()):
                test = self.slot_of(stop.when, context)
                context.task.instructions.append(Instruction(Code.STOP, a=test, b=index))
            _append(program.output_tasks, context.task)
        context = _Context(Task(system.record), None)
        program.recorded = {name: self.slot_of(Signal(name), context) for name in recorded}
        context.task.instructions.append(Instruction(Code.RECORD))
        program.step_tasks = [*self.noise_tasks.values(), *steps, *self._monitor_tasks(), context.task]

    def _monitor_tasks(self) -> list[Task]:
        """They share their instructions. Where several are due at once, the monitor drops the repeats."""
        if not self.monitored:
            return []
        context, periods = _Context(Task(0), None), monitor_periods(self.system)
        for name in self.monitored:
            term: Term = Signal(name)
            if name in self.activities:
                levels = map(_in_slot, self.activities[name])
                term = reduce(partial(op, "maximum"), levels) if self.activities[name] else float(Activity.UNSEEN)
            self.program.monitored[name] = self.slot_of(term, context)
        self.program.max_samples = 2 * chunk_rows(self.monitored) + len(periods)
        return [Task(period, [*context.task.instructions, Instruction(Code.MONITOR)]) for period in periods]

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
            if draw := draw_of(disturbance):
                keys["draw"] = _in_slot(self._draw(disturbance, draw, 0 if draw.shared else element))
            before, term = term, KINDS[disturbance.kind].effect(term, disturbance.active, keys)
            if self.monitored and isinstance(term, float):
                level = Activity.WITHOUT_EFFECT if term == before else Activity.ACTING
                self.activities[activity_signal(disturbance.name)].append(self.constant(float(level)))
            elif self.monitored:
                term = Op("watch", (term, before, disturbance.active, Known(activity_signal(disturbance.name))))
        return term

    def _watch(self, name: str, after: int, before: int, active: int, context: _Context) -> int:
        """Note whether a disturbance changes this signal."""
        if name not in context.activities:
            off, *on = (self.constant(float(each)) for each in (Activity.OFF, Activity.WITHOUT_EFFECT, Activity.ACTING))
            level, acting = (self.emit(context, "select", active, each, off) for each in on)
        else:
            level, acting = context.activities[name]
        unchanged = self.emit(context, "equal", after, before)
        context.activities[name] = self.emit(context, "select", unchanged, level, acting), acting
        return after

    def _draw(self, disturbance: Disturbance, draw: Draw, element: int) -> int:
        """The slot of a random number that every receiver shares."""
        key = (disturbance.name, element)
        if key in self.draws:
            return self.draws[key]
        if disturbance.name not in self.draw_periods:
            self.draw_periods[disturbance.name] = draw_period(self.system, disturbance)
        period = self.draw_periods[disturbance.name]
        self.program.streams.append(stream(self.seed, disturbance.name, element))
        self.program.stream_keys.append(key)
        context = _Context(self.noise_tasks.setdefault(period, Task(period)), None)
        slot = self.emit(context, Code(draw.distribution), len(self.program.streams) - 1)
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
            case Op("parameter", (Known(name),)):
                return self.program.parameters.setdefault(name, self.slots())
            case Op("driven", (Signal(name),)):
                return self.program.driven[name]
            case Op("watch", (after, before, active, Known(name))):
                slots = [self.slot_of(each, context) for each in (after, before, active)]
                return self._watch(name, slots[0], slots[1], slots[2], context)
            case Op("delay", (signal, float(longest), *varying)):
                return self._delay(signal, longest, varying, self._oversampling(signal, context))
            case Op("oversampled", (inner,)):
                return self.slot_of(inner, self._oversampling(inner, context))
            case Op("period"):
                return self.constant(seconds(context.task.period))
        operands = [self.slot_of(argument, context) for argument in term.arguments]
        # Nothing is remembered at time zero, which the search for initial values passes through many times.
        if term.name == "hold":
            holding = self.emit(context, "select", TIME_SLOT, operands[0], self.constant(0.0))
            return self.emit(context, "select", holding, len(self.program.values), operands[1])
        if term.name == "filter":
            state = self.slots()
            kept = self.emit(
                context, "multiply", self.emit(context, "select", TIME_SLOT, state, self.constant(0.0)), operands[0]
            )
            context.task.instructions.append(Instruction("add", state, kept, operands[1]))
            return state
        if term.name == "previous":
            memory = self.slots()
            before = self.emit(context, "select", TIME_SLOT, memory, self.constant(0.0))
            context.task.instructions.append(Instruction(Code.COPY, memory, operands[0], 1))
            return before
        return self.emit(context, term.name, *operands)

    def _oversampling(self, signal: Term, context: _Context) -> _Context:
        """A task that samples the signal as often as it changes, so that a delay can be shorter than a step."""
        period = oversampling_period(self.system, [signal], context.task.period)
        if period == context.task.period:
            return context
        return context.faster.setdefault(period, _Context(Task(period), context.receiver))

    def _delay(self, signal: Term, longest: float, varying: Sequence[Term], context: _Context) -> int:
        samples = delay_samples(self.system, longest, context.task.period)
        if len(self.program.values) + samples > limits.DELAY_SAMPLES:
            raise InputError(
                f"{self.system.scenario}: the delays hold over {limits.DELAY_SAMPLES:,} samples, the limit"
            )
        value, ring = self.slot_of(signal, context), self.slots(samples + 1)
        oldest = self.emit(context, Code.DELAY, value, ring, samples + 1)
        if not varying:
            return oldest
        age = self.slot_of(varying_delay_samples(varying[0], context.task.period, samples), context)
        return self.emit(context, Code.TAP, age, ring, samples + 1)


def _in_slot(slot: int) -> Term:
    return Op("slot", (float(slot),))


def _contexts_of(context: _Context) -> list[_Context]:
    return [*(inner for faster in context.faster.values() for inner in _contexts_of(faster)), context]


def _append(tasks: list[Task], task: Task) -> None:
    if tasks and tasks[-1].period == task.period:
        tasks[-1].instructions += task.instructions
    else:
        tasks.append(task)
