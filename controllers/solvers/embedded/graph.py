"""Scalar expressions as C statements.

CasADi's own generator writes one function per stage. This one writes the body of a loop over the stages,
which a compiler can vectorise, and moves out of it whatever stays the same during a solve.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import casadi as ca

from evcosim.controllers.solvers.embedded.calls import Calls
from evcosim.controllers.solvers.frozen import is_frozen
from evcosim.fmus.codegen.templating import c_double
from evcosim.fmus.errors import InputError
from evcosim.fmus.variables import Expr


class Varies(IntEnum):
    NEVER = 0
    BY_SOLVE = 1
    BY_STAGE = 2
    BY_ITERATION = 3


_CHEAP = {
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "{0} + {0}",
    ca.OP_FABS: "fabs({0})",
    ca.OP_FMIN: "({0} < {1}) ? {0} : {1}",
    ca.OP_FMAX: "({0} > {1}) ? {0} : {1}",
    ca.OP_LT: "({0} < {1}) ? 1.0 : 0.0",
    ca.OP_LE: "({0} <= {1}) ? 1.0 : 0.0",
    ca.OP_EQ: "({0} == {1}) ? 1.0 : 0.0",
    ca.OP_NE: "({0} != {1}) ? 1.0 : 0.0",
    ca.OP_NOT: "({0} == 0.0) ? 1.0 : 0.0",
    ca.OP_AND: "(({0} != 0.0) && ({1} != 0.0)) ? 1.0 : 0.0",
    ca.OP_OR: "(({0} != 0.0) || ({1} != 0.0)) ? 1.0 : 0.0",
    ca.OP_IF_ELSE_ZERO: "({0} != 0.0) ? {1} : 0.0",
    ca.OP_SIGN: "({0} < 0.0) ? -1.0 : (({0} > 0.0) ? 1.0 : {0})",
    ca.OP_COPYSIGN: "({1} < 0.0) ? -fabs({0}) : fabs({0})",
}
_LIBRARY = ("sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "floor", "ceil")
_COSTLY = {getattr(ca, f"OP_{name.upper()}"): f"{name}({{0}})" for name in _LIBRARY} | {
    ca.OP_INV: "1.0 / {0}",
    ca.OP_POW: "pow({0}, {1})",
    ca.OP_CONSTPOW: "pow({0}, {1})",
    ca.OP_ATAN2: "atan2({0}, {1})",
    ca.OP_FMOD: "fmod({0}, {1})",
    # C89 lacks the rest.
    ca.OP_LOG1P: "log(1.0 + {0})",
    ca.OP_EXPM1: "exp({0}) - 1.0",
    ca.OP_HYPOT: "sqrt(({0} * {0}) + ({1} * {1}))",
    ca.OP_ASINH: "(({0} < 0.0) ? -1.0 : 1.0) * log(fabs({0}) + sqrt(({0} * {0}) + 1.0))",
    ca.OP_ACOSH: "log({0} + sqrt(({0} * {0}) - 1.0))",
    ca.OP_ATANH: "0.5 * log((1.0 + {0}) / (1.0 - {0}))",
}
_FORMATS = _CHEAP | _COSTLY
_WORTH_STORING = 6
"""The work, in additions, from which a stage's own value is stored rather than computed again."""


@dataclass(frozen=True)
class Node:
    """An operation on earlier nodes, or a leaf: a number, or a C expression that is read."""

    op: int
    operands: tuple[int, ...] = ()
    leaf: str | float = ""
    number: int = 0
    """For an OP_CALL, of its function among `Graph.calls`. For an OP_OUTPUT, of that result of its operand."""


@dataclass(frozen=True)
class Body:
    """Straight-line C. `constants` are declared before the loop that holds it, `temporaries` inside."""

    constants: list[str]
    temporaries: list[str]
    statements: list[str]


def c_number(value: float) -> str:
    text = c_double(abs(value))
    return f"(-{text})" if value < 0 else text


class Graph:
    """Every expression of one solver, with equal subexpressions merged."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.varies: list[Varies] = []
        self.hoisted: dict[Varies, dict[int, str]] = {Varies.BY_SOLVE: {}, Varies.BY_STAGE: {}}
        """Where each node that is computed once per solve is kept."""
        self.calls = Calls()
        self._work: list[int] = []
        self._index: dict[Node, int] = {}
        self._bound: dict[int, tuple[Expr, int]] = {}

    def bind(self, symbol: Expr, place: str, varies: Varies = Varies.BY_ITERATION) -> Expr:
        """Let `symbol` stand for the C expression `place`."""
        self._bound[symbol.element_hash()] = (symbol, self._intern(Node(ca.OP_INPUT, leaf=place), varies))
        return symbol

    def read(self, place: str, varies: Varies = Varies.BY_ITERATION) -> Expr:
        return self.bind(ca.SX.sym("read"), place, varies)

    def add(self, exprs: Sequence[Expr]) -> list[int]:
        """The node of each scalar expression."""
        values = ca.densify(ca.vertcat(ca.SX(0, 1), *exprs))
        symbols = ca.symvar(values)
        function = ca.Function("f", [ca.vertcat(ca.SX(0, 1), *symbols)], [values])
        registers: dict[int, int] = {}
        results = [0] * len(exprs)
        instructions = function.instructions_sx().nonzeros() if function.find_functions(0) else []
        for i in range(function.n_instructions()):
            op, sources, targets = (
                function.instruction_id(i),
                function.instruction_input(i),
                function.instruction_output(i),
            )
            if op == ca.OP_OUTPUT:
                results[targets[1]] = registers[sources[0]]
            elif op == ca.OP_INPUT:
                registers[targets[0]] = self._bound[symbols[sources[1]].element_hash()][1]
            elif op == ca.OP_CONST:
                registers[targets[0]] = self._number(function.instruction_constant(i))
            elif op == ca.OP_CALL:
                operands = tuple(registers[source] for source in sources)
                varies = max([Varies.BY_SOLVE, *(self.varies[operand] for operand in operands)])
                call = self._intern(
                    Node(op, operands, number=self.calls.number(instructions[i].which_function())), varies
                )
                for number, target in enumerate(targets):
                    if target >= 0:
                        registers[target] = self._intern(Node(ca.OP_OUTPUT, (call,), number=number), varies)
            else:
                registers[targets[0]] = self._apply(op, *(registers[source] for source in sources))
        return results

    def body(self, assignments: Mapping[str, Expr], kept: Mapping[int, str] | None = None) -> Body:
        """C that assigns to each place. Every expression sees the values from before the first assignment."""
        return self.body_of_nodes(dict(zip(assignments, self.add(list(assignments.values())), strict=True)), kept)

    def body_of_nodes(self, assignments: Mapping[str, int], kept: Mapping[int, str] | None = None) -> Body:
        """The same for nodes. Those in `kept` are read from their places, and not computed again."""
        return _Writer(self, Varies.BY_ITERATION, kept).write(assignments)

    def loop_body(self, assignments: Mapping[str, Expr], steady: tuple[str, ...]) -> Body:
        """Reads the arrays in `steady` before the loop, where a compiler cannot take its writes for theirs."""
        nodes = dict(zip(assignments, self.add(list(assignments.values())), strict=True))
        writer = _Writer(self, Varies.BY_ITERATION)
        for node in self.ancestors(nodes.values()):
            if isinstance(place := self.nodes[node].leaf, str) and place.startswith(steady):
                writer.declare(node, place)
        return writer.write(nodes)

    def ancestors(self, roots: Iterable[int]) -> list[int]:
        """These nodes and all that they are computed from."""
        found, pending = set(), list(roots)
        while pending:
            if (index := pending.pop()) not in found:
                found.add(index)
                pending += self.nodes[index].operands
        return sorted(found)

    def is_library_call(self, node: int) -> bool:
        return self.nodes[node].op in _COSTLY and self.nodes[node].op not in (ca.OP_INV, ca.OP_SQRT)

    def is_costly(self, node: int) -> bool:
        return self.nodes[node].op in _COSTLY or self.nodes[node].op == ca.OP_OUTPUT

    def is_worth_storing(self, root: int, kept: Container[int]) -> bool:
        """Whether a later loop should read it, and not compute it again from the nodes in `kept`."""
        work, seen, pending = 0, set(), [root]
        while pending and work < _WORTH_STORING:
            index = pending.pop()
            node = self.nodes[index]
            if index not in seen and index not in kept and node.operands and self.varies[index] == Varies.BY_ITERATION:
                seen.add(index)
                work += _WORTH_STORING if self.is_costly(index) else 1
                pending += node.operands
        return work >= _WORTH_STORING and self.nodes[root].op != ca.OP_CALL  # whose value is an array

    def preparation(self) -> tuple[Body, Body]:
        """C for what the bodies so far have hoisted: once, and then once for each stage."""
        by_stage, by_solve = (
            _Writer(self, varies).write({place: node for node, place in self.hoisted[varies].items()})
            for varies in (Varies.BY_STAGE, Varies.BY_SOLVE)
        )
        return by_solve, by_stage

    def hoist(self, node: int, level: Varies) -> str | None:
        """Where code that runs at `level` finds the node ready, if it does."""
        varies = self.varies[node]
        if varies in (Varies.NEVER, level) or (varies == Varies.BY_STAGE and self._work[node] < _WORTH_STORING):
            return None
        places = self.hoisted[varies]
        place = f"w->constant[{len(places)}]" if varies == Varies.BY_SOLVE else f"w->stage_constant[{len(places)}][k]"
        return places.setdefault(node, place)

    def _number(self, value: float) -> int:
        return self._intern(Node(ca.OP_CONST, leaf=value), Varies.NEVER)

    def _apply(self, op: int, *operands: int) -> int:
        first = self.nodes[operands[0]]
        if op == ca.OP_DIV:  # a reciprocal can be hoisted, or shared between quotients
            return self._apply(ca.OP_MUL, operands[0], self._apply(ca.OP_INV, operands[1]))
        if op == ca.OP_INV and isinstance(first.leaf, float) and first.leaf:
            return self._number(1 / first.leaf)
        called = self.calls.functions[self.nodes[first.operands[0]].number] if first.op == ca.OP_OUTPUT else None
        if op == ca.OP_FLOOR and called is not None and is_frozen(called):
            return operands[0]  # it is whole already
        if op not in _FORMATS:
            name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == op)
            raise InputError(f"the embedded solver cannot use {name[3:].lower()}(), which C89 lacks")
        if op == ca.OP_MUL and (folded := self._fold_factors(*operands)) is not None:
            return folded
        if op in (ca.OP_ADD, ca.OP_MUL):
            operands = tuple(sorted(operands))
        return self._intern(Node(op, operands), max(Varies.BY_SOLVE, *(self.varies[i] for i in operands)))

    def _fold_factors(self, *factors: int) -> int | None:
        """a * (b * x) as (a * b) * x, where a * b can be hoisted. Scaling leaves many of these."""
        outer, product = sorted(factors, key=self.varies.__getitem__)
        if self.nodes[outer].leaf == 1.0:
            return product
        if self.varies[outer] > Varies.BY_SOLVE or self.nodes[product].op != ca.OP_MUL:
            return None
        inner, rest = sorted(self.nodes[product].operands, key=self.varies.__getitem__)
        if not self.varies[inner] <= Varies.BY_SOLVE < self.varies[rest]:
            return None
        return self._apply(ca.OP_MUL, self._apply(ca.OP_MUL, outer, inner), rest)

    def _intern(self, node: Node, varies: Varies) -> int:
        if node not in self._index:
            self._index[node] = len(self.nodes)
            self.nodes.append(node)
            self.varies.append(varies)
            own = _WORTH_STORING if self.is_costly(self._index[node]) else int(node.op in _CHEAP)
            work = own + sum(self._work[i] for i in node.operands if self.varies[i] == varies)
            self._work.append(min(work, _WORTH_STORING))
        return self._index[node]


class _Writer:
    """Writes one body, computing each node just before its first use."""

    def __init__(self, graph: Graph, level: Varies, kept: Mapping[int, str] | None = None) -> None:
        self.graph = graph
        self.kept = kept or {}
        self.level = level
        self.names: dict[int, str] = {}
        self.body = Body([], [], [])

    def write(self, assignments: Mapping[str, int]) -> Body:
        read = {node.leaf for node in self.graph.nodes}
        last: list[str] = []
        for place, node in assignments.items():
            statement = f"{place} = {self._name(node)};"
            (last if place in read else self.body.statements).append(statement)
        self.body.statements.extend(last)
        return self.body

    def declare(self, index: int, place: str) -> None:
        self.names[index] = f"c{len(self.body.constants)}"
        self.body.constants.append(f"{self.names[index]} = {place}")

    def _name(self, root: int) -> str:
        pending = [root]  # not by recursion: an integrator's expressions can be thousands deep
        while pending:
            index = pending.pop()
            node = self.graph.nodes[index]
            if index in self.names:
                continue
            if isinstance(node.leaf, float):
                self.names[index] = c_number(node.leaf)
            elif index in self.kept:
                self._compute(index, self.kept[index])
            elif (place := self.graph.hoist(index, self.level)) and self.graph.varies[index] == Varies.BY_SOLVE:
                self.declare(index, place)
            elif place or node.leaf:
                self._compute(index, place or node.leaf)
            elif missing := [operand for operand in node.operands if operand not in self.names]:
                pending += [index, *missing]
            elif node.op == ca.OP_CALL:
                self._call(index, node)
            elif node.op == ca.OP_OUTPUT:
                self.names[index] = f"{self.names[node.operands[0]]}[{node.number}]"
            else:
                self._compute(index, _FORMATS[node.op].format(*(self.names[operand] for operand in node.operands)))
        return self.names[root]

    def _call(self, index: int, node: Node) -> None:
        arguments, results = (f"{kind}{len(self.body.temporaries)}" for kind in "ar")
        size = self.graph.calls.functions[node.number].nnz_out()
        self.body.temporaries.extend([f"{arguments}[{max(1, len(node.operands))}]", f"{results}[{size}]"])
        self.body.statements.extend(f"{arguments}[{i}] = {self.names[of]};" for i, of in enumerate(node.operands))
        self.body.statements.append(f"call_{node.number}(w, {arguments}, {results});")
        self.names[index] = results

    def _compute(self, index: int, value: str) -> None:
        self.names[index] = f"t{len(self.body.temporaries)}"
        self.body.temporaries.append(self.names[index])
        self.body.statements.append(f"{self.names[index]} = {value};")
