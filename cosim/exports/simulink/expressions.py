"""Terms as Simulink's own blocks. The elements of a vector are drawn together wherever they are alike.

Beside the operations of `system.terms` and `system.disturbances`, a term here may hold:

- `group(number, term)`, a subsystem that `Library.groups` names;
- `outer(term)`, which enters the present subsystem by a port;
- `block(number, *arguments)`, a block that `Library.blocks` describes;
- `element(index, term)`, a part of such a block's vector.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import NamedTuple, TypeAlias

from evcosim.exports.simulink.diagram import Block, Sheet, Wire, numbers, seconds
from evcosim.fmus.errors import InputError
from evcosim.fmus.simulink.library import matlab_vector
from evcosim.system.disturbances import delay_samples, oversampling_period, varying_delay_samples
from evcosim.system.operators import COMPARISONS, OPERATORS
from evcosim.system.resolved import TICKS_PER_SECOND, System, exact
from evcosim.system.terms import TIME, Op, Signal, Term, op

Terms: TypeAlias = tuple[Term, ...]
Leaf: TypeAlias = Callable[[Terms, int], Wire]
"""Brings these terms into a sheet, for a reader that samples every so many ticks."""

SAMPLE_BASED = "Elements as channels (sample based)"
_BLOCKS = {name: each.simulink for name, each in OPERATORS.items()} | {"round": ("Rounding", {"Operator": "round"})}
_NUMBERED = ("group", "block")


class BuiltinBlock(NamedTuple):
    """A block that the scenario's expressions have no word for, such as a table."""

    kind: str
    name: str
    parameters: Mapping[str, str]
    width: int = 1


@dataclass
class Library:
    """What the terms of one model refer to by number."""

    system: System
    groups: list[tuple[str, str]] = field(default_factory=list)
    blocks: list[BuiltinBlock] = field(default_factory=list)

    def group(self, name: str, caption: str = "") -> Callable[[Term], Term]:
        """Terms that this one function wraps share a subsystem."""
        self.groups.append((name, caption))
        number = float(len(self.groups) - 1)
        return lambda term: Op("group", (number, term))

    def block(self, block: BuiltinBlock) -> Callable[..., Term]:
        self.blocks.append(block)
        number = float(len(self.blocks) - 1)
        return lambda *arguments: Op("block", (number, *arguments))


def outer(term: Term) -> Term:
    return Op("outer", (term,))


def stem(signal: str) -> str:
    return signal.rpartition("[")[0] if signal.endswith("]") else signal


def _is_test(term: Term) -> bool:
    if isinstance(term, Op) and term.name == "select":
        return all(each in (0.0, 1.0) or _is_test(each) for each in term.arguments[1:])
    return isinstance(term, Op) and term.name in COMPARISONS


def _floats(terms: Terms) -> list[float]:
    """Empty unless all are constants."""
    found = [term for term in terms if isinstance(term, float)]
    return found if len(found) == len(terms) else []


def part_of(sheet: Sheet, vector: Wire, indices: Sequence[int]) -> Wire:
    """These elements, counted from 0."""
    if vector.width == 1 or list(indices) == list(range(vector.width)):
        return vector
    chosen = matlab_vector([index + 1 for index in indices])
    return Wire(sheet.add("Selector", vector, InputPortWidth=str(vector.width), Indices=chosen), width=len(indices))


class Expressions:
    """Draws into one sheet. A wire carries one element for each term, or one for all of them."""

    def __init__(self, sheet: Sheet, library: Library, leaf: Leaf) -> None:
        self.sheet, self._library, self._leaf = sheet, library, leaf
        self._drawn: dict[tuple[Terms, int], Wire] = {}

    def wire(self, terms: Terms, rate: int) -> Wire:
        """A test comes as a Boolean. `rate` is the ticks between the samples of whatever has a memory."""
        terms = terms[:1] if len(set(terms)) == 1 else terms
        runs = [tuple(run) for _, run in groupby(terms, partial(self._shape, rate=rate))]
        if len(runs) > 1:
            parts = [self.vector(run, rate) for run in runs]
            return Wire(self.sheet.add("Mux", *parts, Inputs=str(len(parts)), DisplayOption="bar"), width=len(terms))
        if values := _floats(terms):
            return Wire(self.sheet.add("Constant", Value=matlab_vector(values)), width=len(values))
        if not isinstance(first := terms[0], Op) or first.name == "outer":
            return self._leaf(terms, rate)
        if (terms, rate) not in self._drawn:
            columns = list(zip(*(term.arguments for term in terms if isinstance(term, Op)), strict=True))
            self._drawn[terms, rate] = self._operation(first.name, columns, rate)
        return self._drawn[terms, rate]

    def _shape(self, term: Term, rate: int) -> Hashable:
        """Equal for terms that one block can compute side by side."""
        if not isinstance(term, Op):
            return stem(term.name) if isinstance(term, Signal) else None
        if term.name in ("delay", "oversampled"):
            return term.name, oversampling_period(self._library.system, term.arguments[:1], rate), term.arguments[1:]
        return term.name, term.arguments[0] if term.name in _NUMBERED else None

    def number(self, terms: Terms, rate: int) -> Wire:
        wire = self.wire(terms, rate)
        return self._add("DataTypeConversion", wire, OutDataTypeStr="double") if wire.boolean else wire

    def vector(self, terms: Terms, rate: int) -> Wire:
        """With all its elements, for a port that does not spread a scalar."""
        if len(terms) > 1 and len(set(values := _floats(terms))) == 1:
            return Wire(
                self.sheet.add("Constant", Value=f"{numbers(values)} * ones(1, {len(terms)})"), width=len(terms)
            )
        wire = self.number(terms, rate)
        if wire.width == len(terms):
            return wire
        return Wire(self.sheet.add("Gain", wire, Gain=f"ones(1, {len(terms)})"), width=len(terms))

    def _add(self, kind: str, *inputs: Wire, **parameters: str) -> Wire:
        width = max(wire.width for wire in inputs)
        boolean = parameters.get("OutDataTypeStr") == "boolean"
        return Wire(self.sheet.add(kind, *inputs, given=parameters), width=width, boolean=boolean)

    def _operation(self, name: str, columns: list[Terms], rate: int) -> Wire:
        constants = [_floats(column) for column in columns]
        match name:
            case "group":
                return self._group(*self._library.groups[int(constants[0][0])], columns[1], rate)
            case "block":
                builtin = self._library.blocks[int(constants[0][0])]
                inputs = [self.number(column, rate) for column in columns[1:]]
                block = self.sheet.add(builtin.kind, *inputs, name=builtin.name, given=builtin.parameters)
                return Wire(block, width=max([builtin.width, *(wire.width for wire in inputs)]))
            case "element":
                return part_of(self.sheet, self.wire(columns[1], rate), [int(index) for index in constants[0]])
            case "select":
                return self._select(*columns, rate=rate)
            case "hold":
                return self._hold(*columns, rate=rate)
            case "previous":
                value = self._add("ZeroOrderHold", self.number(columns[0], rate), SampleTime=seconds(rate))
                return Wire(self._unit_delay(rate, value), width=value.width)
            case "filter":
                return self._filter(*columns, rate=rate)
            case "delay":
                return self._delay(columns[0], constants[1][0], [column[0] for column in columns[2:]], rate)
            case "oversampled":
                rate = oversampling_period(self._library.system, columns[0], rate)
                return self._add("ZeroOrderHold", self.number(columns[0], rate), SampleTime=seconds(rate))
            case "period":
                return self.wire((float(exact(rate) / TICKS_PER_SECOND),), rate)
            case "equal" if set(columns[1]) == {0.0} and all(map(_is_test, columns[0])):
                return self._logic("NOT", columns[0], rate=rate)
            case "multiply" | "add" if any(constants):
                side = 0 if constants[0] else 1
                kind = "Gain" if name == "multiply" else "Bias"
                wire = self._add(kind, self.number(columns[1 - side], rate), **{kind: numbers(constants[side])})
                return wire._replace(width=len(columns[0])) if len(set(constants[side])) > 1 else wire
        inputs = [self.number(column, rate) for column in columns]
        if name not in _BLOCKS:
            raise InputError(f"the operation '{name}' has no block in Simulink")
        return self._operator(name, *inputs)

    def _operator(self, name: str, *inputs: Wire) -> Wire:
        kind, parameters = _BLOCKS[name]
        return self._add(kind, *inputs, **parameters)

    def _logic(self, operator: str, *columns: Terms, rate: int) -> Wire:
        inputs = [self.wire(column, rate) for column in columns]
        return self._add("Logic", *inputs, Operator=operator, AllPortsSameDT="off", OutDataTypeStr="boolean")

    def _select(self, test: Terms, chosen: Terms, other: Terms, *, rate: int) -> Wire:
        if set(other) == {0.0} and set(chosen) == {1.0} and all(map(_is_test, test)):
            return self.wire(test, rate)
        if set(other) == {0.0} and all(map(_is_test, chosen)):
            return self._logic("AND", test, chosen, rate=rate)
        if set(chosen) == {1.0} and all(map(_is_test, other)):
            return self._logic("OR", test, other, rate=rate)
        inputs = self.number(chosen, rate), self.wire(test, rate), self.number(other, rate)
        return self._operator("select", *inputs)

    def _unit_delay(self, rate: int, *inputs: Wire) -> Block:
        """It may not join different rates, so a Zero-Order Hold of its own rate must feed it."""
        return self.sheet.add("UnitDelay", *inputs, SampleTime=seconds(rate), InputProcessing=SAMPLE_BASED)

    def _hold(self, test: Terms, value: Terms, *, rate: int) -> Wire:
        """Nothing is held at the first instant, since there is nothing to hold yet."""
        holding = self.wire(
            tuple(op("select", each, op("less", self._library.system.start, TIME), 0.0) for each in test), rate
        )
        following, memory = self.vector(value, rate), self._unit_delay(rate)
        chosen = self._operator("select", Wire(memory, width=len(value)), holding, following)
        memory.inputs.append(held := self._add("ZeroOrderHold", chosen, SampleTime=seconds(rate)))
        return held

    def _filter(self, pole: Terms, value: Terms, *, rate: int) -> Wire:
        entering, memory = self.number(value, rate), self._unit_delay(rate)
        kept = self._operator("multiply", Wire(memory, width=entering.width), self.number(pole, rate))
        total = self._add("ZeroOrderHold", self._operator("add", kept, entering), SampleTime=seconds(rate))
        memory.inputs.append(total)
        return total

    def _delay(self, signal: Terms, longest: float, varying: Sequence[Term], rate: int) -> Wire:
        """As in the master: sampled as often as the signal changes, and showing its first value until it is full."""
        system = self._library.system
        rate = oversampling_period(system, signal, rate)
        samples = delay_samples(system, longest, rate)
        if not samples:
            return self._add("ZeroOrderHold", self.number(signal, rate), SampleTime=seconds(rate))
        ages = [varying_delay_samples(each, rate, samples) for each in varying]
        if ages:
            length = {"DelayLengthSource": "Input port", "DelayLengthUpperLimit": str(samples)}
            filled = op("add", op("multiply", op("subtract", ages[0], 0.5), rate / TICKS_PER_SECOND), system.start)
        else:
            length, filled = {"DelayLength": str(samples)}, system.start + (samples - 0.5) * rate / TICKS_PER_SECOND
        timing = {"SampleTime": seconds(rate), "UseCircularBuffer": "on", "InputProcessing": SAMPLE_BASED}
        delay, filling = self._library.block(BuiltinBlock("Delay", "", length | timing)), op("less", TIME, filled)
        delayed = tuple(op("select", filling, Op("hold", (1.0, each)), delay(each, *ages)) for each in signal)
        return self.wire(delayed, rate)

    def _group(self, name: str, caption: str, terms: Terms, rate: int) -> Wire:
        inside, entering = Sheet(), dict[tuple[Terms, int], tuple[Wire, Wire]]()

        def enter(wanted: Terms, wanted_rate: int) -> Wire:
            # What has no memory is the same at any rate.
            plain = isinstance(first := wanted[0], Signal)
            outside = tuple(each.arguments[0] if isinstance(each, Op) else each for each in wanted)
            key = (outside, rate if plain else wanted_rate)
            if key not in entering:
                wire = self.number(*key)
                port = inside.inport(stem(first.name) if isinstance(first, Signal) else "u")
                entering[key] = wire, Wire(port, width=wire.width)
            return entering[key][1]

        result = Expressions(inside, self._library, enter).number(terms, rate)
        inside.outport(result, "y")
        inputs = [wire for wire, _ in entering.values()]
        return Wire(self.sheet.subsystem(inside, name, *inputs, caption=caption), width=result.width)
