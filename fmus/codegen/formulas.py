"""Scalar operations as C formulas: a value that is used once stands in its place, and any other gets a variable."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

_MAX_WIDTH = 80
_ADDITIVE, _MULTIPLICATIVE = ("+", "-"), ("*", "/")
_LOGICAL = ("&&", "||")
_COMPARISONS = ("<", "<=", "==", "!=")


@dataclass(frozen=True, eq=False)
class Node:
    """An operator or a function on other nodes. Without operands, `op` is a number or a name.

    "read" gives its operand a variable, "neg" is the sign, and "?" gives its second operand or zero.
    """

    op: str
    operands: tuple["Node", ...] = ()


def added(left: Node, right: Node) -> Node:
    """CasADi writes a choice as (c ? a : 0) + (!c ? b : 0)."""
    for one, other in ((left, right), (right, left)):
        if one.op == other.op == "?" and other.operands[0].op == "!" and other.operands[0].operands == one.operands[:1]:
            return Node("casadi_if_else", (*one.operands, other.operands[1]))
    return Node("+", (left, right))


def count_uses(roots: Iterable[Node]) -> Counter[Node]:
    uses: Counter[Node] = Counter()
    pending = list(roots)
    while pending:
        uses[node := pending.pop()] += 1
        if uses[node] == 1:
            pending += node.operands
    return uses


class _Text(NamedTuple):
    code: str
    op: str = ""
    """The outermost operator, or none if it needs no parentheses."""

    flag: str = ""
    """The int that holds it, if it is a condition that was stored."""

    @property
    def enclosed(self) -> str:
        return f"({self.code})" if self.op else self.code

    @property
    def is_condition(self) -> bool:
        return self.op in (*_LOGICAL, *_COMPARISONS, "!")

    def as_number(self) -> "_Text":
        if self.flag:
            return _Text(f"(double){self.flag}")
        return _Text(f"({self.code}) ? 1.0 : 0.0", "?") if self.is_condition else self

    def as_condition(self) -> "_Text":
        return self if self.is_condition else _Text(f"{self.enclosed} != 0.0", "!=")


def _formula(op: str, operands: list[_Text]) -> _Text:
    """Only a chain of equal precedence goes without parentheses. Nothing is reordered, so all rounds as it did."""
    first, last = operands[0], operands[-1]
    if op == "read":
        return first
    if op == "!" and first.flag:
        return _Text(f"{first.flag} == 0", "==")
    if op == "!":
        return _Text(f"!{first.enclosed}", op) if first.is_condition else _Text(f"{first.enclosed} == 0.0", "==")
    if op == "?":
        return _Text(f"{first.as_condition().enclosed} ? {last.as_number().enclosed} : 0.0", op)
    if op == "neg":
        return _Text(f"-{first.as_number().enclosed}", op)
    if op in _LOGICAL:
        return _Text(f"{first.as_condition().enclosed} {op} {last.as_condition().enclosed}", op)
    if op in (*_ADDITIVE, *_MULTIPLICATIVE, *_COMPARISONS):
        chains = any(op in kind and first.op in kind for kind in (_ADDITIVE, _MULTIPLICATIVE))
        return _Text(f"{first.code if chains else first.as_number().enclosed} {op} {last.as_number().enclosed}", op)
    arguments = [operand.as_number().code for operand in operands]
    if op == "casadi_if_else":
        arguments[0] = first.as_condition().code
    return _Text(f"{op}({', '.join(arguments)})")


class FormulaWriter:
    """Appends to `lines` the assignments that a formula needs, just before its first use."""

    def __init__(self, uses: Counter[Node], names: Mapping[Node, str], lines: list[str]) -> None:
        self.temporaries = self.flags = 0
        """The lengths of the arrays `t` and `b`."""
        self._uses, self._names, self._lines = uses, names, lines
        self._texts: dict[Node, _Text] = {}

    def value(self, node: Node) -> str:
        return self._text(node).as_number().code

    def variable(self, node: Node) -> str:
        """A name or a number that stands for it."""
        if not (text := self._text(node)).flag and (text.op or "(" in text.code):
            self.assign(node)
        return self._texts[node].as_number().code

    def assign(self, node: Node) -> None:
        """Compute it now."""
        if (text := self._text(node)).is_condition:
            self._lines.append(f"b[{self.flags}] = ({text.code}) ? 1 : 0;")
            self._texts[node] = _Text(f"b[{self.flags}] != 0", "!=", f"b[{self.flags}]")
            self.flags += 1
            return
        if (name := self._names.get(node)) is None:
            name = f"t[{self.temporaries}]"
            self.temporaries += 1
        self._lines.append(f"{name} = {self.value(node)};")
        self._texts[node] = _Text(name)

    def _text(self, root: Node) -> _Text:
        pending = [root]  # not by recursion: a formula can be thousands deep
        while pending:
            if (node := pending.pop()) in self._texts:
                continue
            if missing := [operand for operand in node.operands if operand not in self._texts]:
                pending += [node, *reversed(missing)]
            elif node.operands:
                self._combine(node)
            else:
                self._texts[node] = _Text(node.op, "neg" if node.op.startswith("-") else "")
        return self._texts[root]

    def _combine(self, node: Node) -> None:
        inline = [each for each in node.operands if " " in self._texts[each].code and not self._texts[each].flag]
        inline = [each for each in inline if each.operands]
        inline.sort(key=lambda each: len(self._texts[each].code))
        while len((text := _formula(node.op, [self._texts[each] for each in node.operands])).code) > _MAX_WIDTH:
            if not inline:
                break
            self.assign(inline.pop())
        self._texts[node] = text
        if self._uses[node] > 1 or node.op == "read":
            self.assign(node)
