"""Compiling a drawing as Simulink does: flattening it, sizing and typing its signals, and sorting its blocks."""

from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

import numpy as np

from support.octave import Drawn

VIRTUAL = ("SubSystem", "Inport", "Outport", "From", "Goto", "BusCreator", "BusSelector", "Terminator")
NO_BLOCKS = ("line", "port", "Note")
ARITHMETIC = (
    "Sum",
    "Product",
    "Gain",
    "Bias",
    "Math",
    "UnaryMinus",
    "Abs",
    "Sqrt",
    "Trigonometry",
    "Rounding",
    "MinMax",
)


class DrawingError(Exception):
    """Simulink would refuse the model."""


@dataclass(eq=False)
class Node:
    """A block that computes. A signal is a node and the index of its output."""

    path: str
    drawn: Drawn
    inputs: list = field(default_factory=list)
    widths: list = field(default_factory=list)
    types: list = field(default_factory=list)
    takes: list | None = None
    """The width and type of each input, if the block fixes them."""
    feedthrough: list | None = None
    period: float = -1.0
    """0 is continuous, and -1 inherited."""

    @property
    def type(self):
        return self.drawn.type

    def text(self, name):
        return self.drawn.parameters[name]

    def value(self, name):
        return np.ravel(self.drawn.values[name]).astype(float)


class Flat:
    """`nodes`, and in `logs` each logged signal with its sample time."""

    def __init__(self, model):
        self._parents = {child: block for block in model.walk() for child in block.children}
        self._lines = {(block, *line.more["to"]): line for block in model.walk() for line in block.of_type("line")}
        blocks = [block for block in list(model.walk())[1:] if block.type not in NO_BLOCKS]
        self._nodes = {block: Node(self._path(block), block) for block in blocks if block.type not in VIRTUAL}
        self.nodes, self.logs = list(self._nodes.values()), {}
        for block in blocks:
            received = [self._received(block, port + 1) for port in range(block.ports[0])]
            if block in self._nodes:
                self._nodes[block].inputs = [self._plain(signal, block) for signal in received]
            for port in block.of_type("port"):
                if port.parameters["DataLogging"] == "on":
                    name = port.parameters["DataLoggingName"]
                    assert port.parameters["DataLoggingNameMode"] == "Custom"
                    assert name not in self.logs
                    signal = self._plain(self._sent(block, port.more["number"]), block)
                    self.logs[name] = signal, float(port.parameters["DataLoggingSampleTime"])

    def _path(self, block):
        return f"{self._path(self._parents[block])}/{block.name}" if block in self._parents else block.name

    def _plain(self, signal, block):
        if isinstance(signal, dict):
            raise DrawingError(f"{self._path(block)} gets a bus")
        return signal

    def _line(self, block, port):
        if (key := (self._parents[block], block.name, port)) not in self._lines:
            raise DrawingError(f"input {port} of {self._path(block)} is not connected")
        return self._lines[key]

    def _received(self, block, port):
        name, number = self._line(block, port).more["from"]
        return self._sent(self._parents[block][name], number)

    def _sent(self, block, port):
        """A signal, or a bus as a dict of them."""
        match block.type:
            case "SubSystem":
                (outport,) = (each for each in block.of_type("Outport") if each.parameters["Port"] == str(port))
                return self._received(outport, 1)
            case "Inport":
                return self._received(self._parents[block], int(block.parameters["Port"]))
            case "From":
                tag = block.parameters["GotoTag"]
                found = [each for each in self._parents[block].of_type("Goto") if each.parameters["GotoTag"] == tag]
                if len(found) != 1:
                    raise DrawingError(f"{self._path(block)} has {len(found)} Goto blocks")
                return self._received(found[0], 1)
            case "BusCreator":
                ports = range(1, block.ports[0] + 1)
                names = [self._line(block, each).parameters["Name"] or f"signal{each}" for each in ports]
                assert len(set(names)) == len(names)
                return {name: self._received(block, each) for name, each in zip(names, ports, strict=True)}
            case "BusSelector":
                signal = self._received(block, 1)
                for name in block.parameters["OutputSignals"].split(",")[port - 1].split("."):
                    if not isinstance(signal, dict) or name not in signal:
                        raise DrawingError(f"{self._path(block)} finds no '{name}' in its bus")
                    signal = signal[name]
                return signal
        return self._nodes[block], port - 1


def _only_stores(node):
    """A delay whose length is an input passes its signal straight on when that is 0."""
    return node.type in ("UnitDelay", "Delay", "Memory") and len(node.inputs) == 1


def sorted_by_feedthrough(nodes):
    def needs(node):
        flags = node.feedthrough or [not _only_stores(node)] * len(node.inputs)
        return [sender for (sender, _), flag in zip(node.inputs, flags, strict=True) if flag]

    try:
        return list(TopologicalSorter({node: needs(node) for node in nodes}).static_order())
    except CycleError as error:
        raise DrawingError("an algebraic loop: " + ", ".join(node.path for node in error.args[1])) from None


def _width(node, given):
    match node.type:
        case "Mux":
            return sum(given)
        case "Selector":
            return len(node.value("Indices"))
        case "FromWorkspace":
            return node.drawn.values["VariableName"]["signals"]["values"].shape[1]
    spread = [
        len(node.value(name)) for name in ("Value", "Gain", "Bias", "InitialCondition") if name in node.drawn.values
    ]
    return max([1, *given, *spread])


def _type(node, given):
    if node.type in ("Logic", "RelationalOperator", "DataTypeConversion"):
        return node.text("OutDataTypeStr")
    return given[0] if given else "double"


def propagate(nodes):
    """Widths and types flow forward, round loops too. Blocks that have theirs already keep them."""
    open_nodes = [node for node in nodes if node.takes is None]
    for node in open_nodes:
        node.widths, node.types = [1], ["double"]
    changed = True
    while changed:
        changed = False
        for node in open_nodes:
            widths, types = _given(node)
            found = [_width(node, widths)], [_type(node, types)]
            changed |= found != (node.widths, node.types)
            node.widths, node.types = found
    for node in nodes:
        if not _fits(node, *_given(node)):
            raise DrawingError(f"{node.path} cannot take signals of {list(zip(*_given(node), strict=True))}")


def _given(node):
    return [sender.widths[port] for sender, port in node.inputs], [sender.types[port] for sender, port in node.inputs]


def _fits(node, widths, types):
    if node.takes is not None:
        return list(zip(widths, types, strict=True)) == node.takes
    if node.type == "Delay" and widths[1:] not in ([], [1]):
        return False
    if node.type == "Selector":
        return widths == list(node.value("InputPortWidth")) and max(node.value("Indices")) <= widths[0]
    if node.type in ("Mux", "RelationalOperator") and len(set(types)) > 1:
        return False
    if node.type in (*ARITHMETIC, "Lookup_n-D") and set(types) != {"double"}:
        return False
    if node.type == "Logic" and node.text("AllPortsSameDT") == "on" and set(types) != {"boolean"}:
        return False
    if node.type == "Switch" and types[0] != types[2]:
        return False
    return node.type == "Mux" or set(widths) <= {1, node.widths[0]}
