"""A system as a block diagram: a subsystem for the sources, one for each block and one for the stop conditions.

Each of them sends all its signals, in SI units, as one bus.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, takewhile

from evcosim.exports.simulink.diagram import Names, Port, Sheet, Wire, identifier, numbers, seconds
from evcosim.exports.simulink.expressions import (
    BuiltinBlock,
    Expressions,
    Library,
    Terms,
    outer,
    part_of,
    stem,
)
from evcosim.exports.simulink.parts import Part
from evcosim.exports.simulink.sources import Workspace
from evcosim.fmus.errors import InputError
from evcosim.fmus.simulink.library import matlab_vector
from evcosim.system.disturbances import KINDS, draw_of
from evcosim.system.resolved import Disturbance, System
from evcosim.system.terms import Op, Signal, Term, op, signals_in

_SOURCES = ""
"""Stands for the sender of the time and the sources, since any other name could be a block's."""


@dataclass(eq=False)
class Node:
    """A subsystem of the top level."""

    name: str
    caption: str
    role: str
    """sources, controller, plant or stop."""
    sheet: Sheet = field(default_factory=Sheet)
    bus: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The scalar signals in each element of the bus that it sends."""
    senders: dict["Node", str] = field(default_factory=dict)
    """In the order of its ports, with the tag that each has inside it."""


def terms_in(system: System) -> list[Term]:
    """All that the course of a run depends on."""
    terms = [term for member in system.blocks.values() for term in member.inputs.values()]
    terms += [term for each in system.disturbances for term in (each.active, *each.values.values())]
    return terms + [stop.when for stop in system.stops.values()]


def _bus(vectors: Iterable[tuple[str, ...]], prefix: str = "") -> dict[str, tuple[str, ...]]:
    names = Names()
    labels = ((signals[0] if len(signals) == 1 else stem(signals[0]), signals) for signals in vectors)
    return {names.new(identifier(label.removeprefix(prefix))): signals for label, signals in labels}


class SystemDiagram:
    """`logged` gives, for each of the `recorded` signals that the model has, its log's name and its column there."""

    def __init__(
        self,
        system: System,
        parts: Mapping[str, Part],
        recorded: Sequence[str],
        start: Callable[[str], float],
        seed: int,
    ) -> None:
        self._system, self._parts, self._recorded, self._start = system, parts, set(recorded), start
        self._library = Library(system)
        self.workspace = Workspace(self._library, seed)
        self.logged: dict[str, tuple[str, int]] = {}
        self._set_earlier: set[str] = set()
        """The inputs of the block being drawn that the master sets before the one being drawn."""
        self._disturbances_on: dict[str, list[tuple[Disturbance, int, Callable[[Term], Term]]]] = {}
        for disturbance in system.disturbances:
            group = self._library.group(disturbance.name, disturbance.kind)
            for element, signal in enumerate(disturbance.signals):
                self._disturbances_on.setdefault(signal, []).append((disturbance, element, group))

        names, read = Names(), set(signals_in(terms_in(system)))
        self._nodes = {name: self._node(names.new(identifier(name)), part, read) for name, part in parts.items()}
        vectors = [("time",), *(tuple(elements) for _, elements in groupby(system.sources, stem))]
        sources = self._nodes[_SOURCES] = Node(names.new("sources"), "", "sources", bus=_bus(vectors))
        self._places = {
            signal: (node, label, index)
            for node in self._nodes.values()
            for label, signals in node.bus.items()
            for index, signal in enumerate(signals)
        }
        aliases = {alias: signal for part in parts.values() for alias, signal in part.aliases().items()}
        self._places |= {alias: self._places[signal] for alias, signal in aliases.items()}
        self._recorded |= {aliases[signal] for signal in recorded if signal in aliases}
        self.nodes = [self._nodes[name] for name in parts]
        for name, part in parts.items():
            self._draw_part(self._nodes[name], part)
        if system.stops:
            self.nodes.append(Node(names.new("stop"), ", ".join(system.stops), "stop"))
            self._draw_stops(self.nodes[-1])
        if system.sources or any(sources in node.senders for node in self.nodes):
            self.nodes.insert(0, sources)
            self._draw_sources(sources)
        self.logged = {
            signal: self.logged[own] for signal in recorded if (own := aliases.get(signal, signal)) in self.logged
        }

    def _node(self, name: str, part: Part, read: set[str]) -> Node:
        member = part.member
        shown = [self._signals(part, port) for port in part.inputs if not read.isdisjoint(self._signals(part, port))]
        bus = _bus([*(self._signals(part, port) for port in part.outputs), *shown], f"{member.name}.")
        what = part.parameters.get("FMUName", part.kind.rpartition("/")[2])
        caption = f"{what}, {'continuous' if part.max_step else seconds(member.period) + ' s'}"
        return Node(name, caption, "controller" if member.sampled else "plant", bus=bus)

    @staticmethod
    def _signals(part: Part, port: Port) -> tuple[str, ...]:
        return tuple(f"{part.member.name}.{name}" for name in port.elements)

    # What a subsystem receives

    def _receive(self, node: Node, order: int, terms: Terms, rate: int) -> Wire:
        """Each use of a signal has its own From block, so that no lines cross."""
        sheet, signals = node.sheet, [term.name for term in terms if isinstance(term, Signal)]
        for signal in signals:
            if signal not in self._places:
                raise InputError(
                    f"'{signal}' has no port of its own in Simulink: only inputs and outputs can be connected"
                )
        runs = [list(run) for _, run in groupby(signals, lambda signal: self._places[signal][:2])]
        if len(runs) > 1:  # an FMU block has a port for each element of a vector
            parts = [self._receive(node, order, tuple(map(Signal, run)), rate) for run in runs]
            return Wire(sheet.add("Mux", *parts, Inputs=str(len(parts)), DisplayOption="bar"), width=len(signals))
        sender, label, _ = self._places[signals[0]]
        if sender not in node.senders:
            node.senders[sender] = sender.name
            sheet.add("Goto", Wire(sheet.inport(sender.name)), outputs=0, GotoTag=sender.name)
        block = sheet.add("From", GotoTag=sender.name)
        if len(sender.bus) > 1:
            block = sheet.add("BusSelector", Wire(block), OutputSignals=label)
        wire = part_of(sheet, Wire(block, width=len(sender.bus[label])), [self._places[each][2] for each in signals])
        return self._one_step_late(sheet, wire, signals) if self._needs_memory(signals[0], order) else wire

    def _one_step_late(self, sheet: Sheet, wire: Wire, signals: Sequence[str]) -> Wire:
        """By one step of the solver. A Unit Delay may not join different rates, and a Memory block may."""
        starts = matlab_vector([self._start(signal) for signal in signals])
        return Wire(sheet.add("Memory", wire, InitialCondition=starts), width=wire.width)

    def _needs_memory(self, signal: str, order: int) -> bool:
        """Who steps before a controller sees that one's last sample. This also breaks every loop of controllers."""
        name = signal.partition(".")[0]
        if name not in self._parts or list(self._parts).index(name) < order or signal in self._set_earlier:
            return False
        return self._parts[name].feeds_through or self._is_input(signal)

    def _is_input(self, signal: str) -> bool:
        block, _, name = signal.partition(".")
        return block in self._parts and self._system.blocks[block].fmu.variables[name].causality == "input"

    def _as_received(self, term: Term, done: dict[Term, Term]) -> Term:
        """With the disturbances on the outputs and sources in it. They are drawn outside the expression's subsystem."""
        if isinstance(term, Op):
            if term not in done:
                done[term] = Op(term.name, tuple(self._as_received(each, done) for each in term.arguments))
            return done[term]
        if isinstance(term, Signal) and term.name in self._disturbances_on and not self._is_input(term.name):
            return outer(self._disturbed(term.name, term))
        return term

    def _disturbed(self, signal: str, term: Term) -> Term:
        for disturbance, element, group in self._disturbances_on.get(signal, ()):
            keys = dict(disturbance.values)
            if draw := draw_of(disturbance):
                keys["draw"] = self.workspace.draw(disturbance, draw, element)
            effect = KINDS[disturbance.kind].effect(outer(term), disturbance.active, keys)
            term = term if effect == outer(term) else group(effect)
        return term

    def _input(self, part: Part, name: str, group: Callable[[Term], Term]) -> Term:
        member = part.member
        variable = member.fmu.variables[name]
        start = member.parameters.get(name, variable.start)
        term = member.inputs[name] if name in member.inputs else variable.to_si(float(start or 0.0))
        received = self._as_received(term, {})
        simple = not isinstance(term, Op) or term.size == 1
        return self._disturbed(f"{member.name}.{name}", _without_ports(received) if simple else group(received))

    # The subsystems

    def _draw_part(self, node: Node, part: Part) -> None:
        member, sheet, rate = part.member, node.sheet, part.member.period
        expressions = Expressions(
            sheet, self._library, partial(self._receive, node, list(self._parts).index(member.name))
        )
        wires: dict[tuple[str, ...], Wire] = {}
        inputs = []
        for port in part.inputs:
            signals, group = self._signals(part, port), self._library.group(stem(port.elements[0]))
            earlier = takewhile(port.elements[0].__ne__, member.inputs)
            self._set_earlier = {f"{member.name}.{name}" for name in earlier}
            wire = expressions.vector(tuple(self._input(part, name, group) for name in port.elements), rate)
            if signals in node.bus.values() or not self._recorded.isdisjoint(signals):
                wire = wires[signals] = Wire(sheet.add("ZeroOrderHold", wire, SampleTime=seconds(rate)), 1, wire.width)
            if port.closes_loops:
                wire = self._one_step_late(sheet, wire, signals)
            inputs.append(self._from_si(sheet, part, port, wire))
        block = sheet.add(
            part.kind, *inputs, name=part.kind.rpartition("/")[2], outputs=len(part.outputs), given=part.parameters
        )
        block.labels = [max((port.label for port in side), key=len, default="") for side in (part.inputs, part.outputs)]
        for number, port in enumerate(part.outputs, 1):
            wires[self._signals(part, port)] = self._to_si(sheet, part, port, Wire(block, number, len(port.elements)))
        self._set_earlier = set()
        self._send(node, wires)

    @staticmethod
    def _from_si(sheet: Sheet, part: Part, port: Port, wire: Wire) -> Wire:
        variable = part.member.fmu.variables[port.elements[0]]
        if variable.unit and variable.unit.offset:
            wire = Wire(sheet.add("Bias", wire, Bias=numbers([-variable.unit.offset])))
        if variable.unit and variable.unit.factor != 1:
            factor = Wire(sheet.add("Constant", Value=numbers([variable.unit.factor])))
            wire = Wire(sheet.add("Product", wire, factor, name=f"to {variable.unit_name}", Inputs="*/"))
        if port.type != "double":
            rounding = {"RndMeth": "Nearest", "SaturateOnIntegerOverflow": "on"}
            wire = Wire(sheet.add("DataTypeConversion", wire, OutDataTypeStr=port.type, given=rounding))
        return wire

    @staticmethod
    def _to_si(sheet: Sheet, part: Part, port: Port, wire: Wire) -> Wire:
        variable = part.member.fmu.variables[port.elements[0]]
        if port.type != "double":
            wire = Wire(sheet.add("DataTypeConversion", wire, OutDataTypeStr="double"))
        if variable.unit and variable.unit.factor != 1:
            wire = Wire(sheet.add("Gain", wire, Gain=numbers([variable.unit.factor])))
        if variable.unit and variable.unit.offset:
            wire = Wire(sheet.add("Bias", wire, Bias=numbers([variable.unit.offset])))
        return wire

    def _send(self, node: Node, wires: Mapping[tuple[str, ...], Wire]) -> None:
        for signals, wire in wires.items():
            if wanted := [signal for signal in signals if signal in self._recorded and signal != "time"]:
                name = wire.block.logs[wire.port] = signals[0] if len(signals) == 1 else stem(signals[0])
                self.logged |= {signal: (name, signals.index(signal) + 1) for signal in wanted}
        elements = [wires[signals]._replace(label=label) for label, signals in node.bus.items()]
        if len(elements) > 1:
            creator = node.sheet.add("BusCreator", *elements, Inputs=str(len(elements)), DisplayOption="bar")
            elements = [Wire(creator)]
        for wire in elements:
            node.sheet.outport(wire, "out")

    def _draw_sources(self, node: Node) -> None:
        def nothing(terms: Terms, rate: int) -> Wire:
            raise AssertionError(terms)

        clock = self._library.block(BuiltinBlock("DigitalClock", "", {"SampleTime": seconds(self.workspace.base)}))()
        now = self._library.group("time", "without rounding errors")(self.workspace.rounded(clock))
        expressions, sources = Expressions(node.sheet, self._library, nothing), self._system.sources
        wires = {}
        for signals in node.bus.values():
            elements = [sources[signal] for signal in signals if signal in sources]
            terms = self.workspace.source(stem(signals[0]), elements, now) if elements else (now,)
            wires[signals] = expressions.vector(terms, self._system.step)
        self._send(node, wires)

    def _draw_stops(self, node: Node) -> None:
        """The master tests them before any block steps, as often as the fastest one does."""
        sheet, rate = node.sheet, min(member.period for member in self._system.blocks.values())
        expressions = Expressions(sheet, self._library, partial(self._receive, node, 0))
        for name, stop in self._system.stops.items():
            test = expressions.number((self._library.group(name)(stop.when),), rate)
            held = sheet.add("ZeroOrderHold", test, SampleTime=seconds(rate))
            sheet.add("Stop", Wire(held), outputs=0)
            if stop.fails:
                fine = sheet.add("Logic", Wire(held), Operator="NOT", AllPortsSameDT="off", OutDataTypeStr="boolean")
                # A warning, since an error would throw the logs away.
                sheet.add("Assertion", Wire(fine), name=f"fails if {name}", outputs=0, StopWhenAssertionFail="off")


def _without_ports(term: Term) -> Term:
    """For an expression that gets no subsystem of its own."""
    if isinstance(term, Op) and term.name == "outer":
        return term.arguments[0]
    return op(term.name, *map(_without_ports, term.arguments)) if isinstance(term, Op) else term
