"""The functions and arrays of one solver's C, as they are being defined."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

import casadi as ca

from evcosim.controllers.solvers.embedded.graph import Body, Graph, Varies
from evcosim.controllers.solvers.embedded.rows import Row
from evcosim.controllers.solvers.problem import column
from evcosim.fmus.variables import Expr

Assignments = dict[str, Expr]


class StageLoop(Enum):
    """An index, and the C that sets it."""

    ONCE = ("", "")
    FIRST = ("k", "k = 0;")
    LAST = ("k", "k = n;")
    FORWARD = ("k", "for (k = 0; k < n; ++k)")
    ALL = ("k", "for (k = 0; k <= n; ++k)")
    BACKWARD = ("k", "for (k = n - 1; k >= 0; --k)")
    POINTS = ("p", "for (p = 0; p < POINTS; ++p)")
    COLUMNS = ("j", "for (j = FIRST_COLUMN; j < WIDTH; ++j)")


Code = Mapping[str, Expr] | Body | str
"""Assignments, a body that is written already, or C."""


@dataclass(frozen=True)
class Kernel:
    """A C function of the solver's struct `w` and of `arguments`."""

    name: str
    comment: str
    arguments: Sequence[str]
    sections: Sequence[tuple[StageLoop, Body]]


class Program:
    """`parts` are kernels and the names of headers, in the order in which C needs them."""

    def __init__(self) -> None:
        self.graph = Graph()
        self.parts: list[Kernel | str] = []
        self.arrays: dict[str, tuple[int, ...]] = {}
        """The struct's members that depend on how the problem is compiled, and their shapes."""

    def define(self, signature: str, comment: str, *sections: tuple[StageLoop, Code]) -> None:
        """`signature` is the name, then each argument after a comma."""
        name, *arguments = signature.split(", ")
        bodies = [(loop, self._body(code)) for loop, code in sections if code]
        self.parts.append(Kernel(name, comment, arguments, [(loop, body) for loop, body in bodies if body.statements]))

    def staged(self, assignments: Assignments, stages: int) -> list[tuple[StageLoop, Code]]:
        """A loop over the stages, with its library calls taken out into short loops before it.

        A processor overlaps the rounds of a short loop, but waits for each call of a chain in a long one.
        """
        graph = self.graph
        nodes = dict(zip(assignments, graph.add(list(assignments.values())), strict=True))
        depth: dict[int, int] = {}
        calls: dict[int, list[int]] = {}
        for node in graph.ancestors(nodes.values()):
            is_call = graph.is_library_call(node) and graph.varies[node] == Varies.BY_ITERATION
            depth[node] = is_call + max((depth[operand] for operand in graph.nodes[node].operands), default=0)
            if is_call:
                calls.setdefault(depth[node], []).append(node)
        kept: dict[int, str] = {}
        sections: list[tuple[StageLoop, Code]] = []
        for level in sorted(calls):
            # The arguments first, in a loop with no call: it vectorises, and keeps its constants in registers.
            arguments = {node: graph.nodes[node].operands[0] for node in calls[level]}
            done = set(graph.ancestors(arguments.values()))
            reused = {each for node in depth.keys() - done - set(arguments) for each in graph.nodes[node].operands}
            stored = {node: node for node in sorted(reused & done) if graph.is_worth_storing(node, kept)} | arguments
            places = {node: f"w->called[{len(kept) + i}][k]" for i, node in enumerate(stored)}
            bodies = [graph.body_of_nodes({places[node]: value for node, value in stored.items()}, kept)]
            for argument in dict.fromkeys(arguments.values()):  # a sine and its cosine become one call
                results = {places[node]: node for node in arguments if arguments[node] == argument}
                bodies.append(graph.body_of_nodes(results, kept | {argument: next(iter(results))}))
            sections += [(StageLoop.FORWARD, body) for body in bodies]
            kept = kept | places
        self.arrays["called"] = (len(kept), stages)
        return [*sections, (StageLoop.FORWARD, graph.body_of_nodes(nodes, kept))]

    def _body(self, code: Code) -> Body:
        if isinstance(code, str):
            return Body([], [], code.splitlines())
        return code if isinstance(code, Body) else self.graph.body(code)

    def vector(self, array: str, size: int, stage: str = "k") -> Expr:
        return column([self.graph.read(f"w->{array}[{i}][{stage}]") for i in range(size)])

    def matrix(self, place: str, pattern: ca.Sparsity) -> Expr:
        """Its entries in `pattern`, from a C array of rows."""
        entries = [self.graph.read(f"{place}[{i}][{j}]") for i, j in zip(*pattern.get_triplet(), strict=True)]
        return ca.SX(pattern, column(entries))

    def by_limit(self, array: str, rows: Sequence[Row], *, signed: bool = True) -> Expr:
        """The rows' entries, with those of a limit's two sides summed into the first."""
        total = ca.SX(len(rows), 1)
        for row in rows:
            first = next(i for i, other in enumerate(rows) if other.limit is row.limit)
            total[first] += (row.sign if signed else 1) * self.graph.read(row.place(array))
        return total


class Store:
    """An array that one loop fills and others read. Constants and repeated values take no room in it."""

    def __init__(self, graph: Graph, place: str) -> None:
        self.graph = graph
        self.place = place
        self.assignments: Assignments = {}
        self._symbols: dict[int, Expr] = {}

    def __len__(self) -> int:
        return len(self.assignments)

    def keep(self, matrix: Expr) -> Expr:
        """The matrix as the other loops see it."""
        matrix = ca.sparsify(ca.SX(matrix))
        entries = matrix.nonzeros()
        for i, node in enumerate(self.graph.add(entries)):
            if self.graph.varies[node] == Varies.BY_ITERATION:
                if node not in self._symbols:
                    place = self.place.format(len(self._symbols))
                    self._symbols[node] = self.graph.read(place)
                    self.assignments[place] = entries[i]
                entries[i] = self._symbols[node]
        return ca.SX(matrix.sparsity(), column(entries))

    def seen_at(self, matrix: Expr, place: str) -> Expr:
        """A matrix that was kept, as read at another index."""
        others = [self.graph.read(place.format(i)) for i in range(len(self))]
        return ca.substitute(matrix, column(list(self._symbols.values())), column(others))


def assign(array: str, values: Expr, stage: str = "k", start: int = 0) -> Assignments:
    return {f"w->{array}[{start + i}][{stage}]": values[i] for i in range(values.numel())}


def entries(place: str, matrix: Expr) -> Assignments:
    """The nonzeros, into a C array of rows."""
    rows, columns = matrix.sparsity().get_triplet()
    return {f"{place}[{i}][{j}]": value for i, j, value in zip(rows, columns, matrix.nonzeros(), strict=True)}


def mirror(lower: Expr) -> Expr:
    return ca.tril2symm(ca.tril(lower))
