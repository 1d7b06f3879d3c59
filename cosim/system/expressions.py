"""The expressions in scenario files. They borrow Python's syntax, and are never handed to `eval`."""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.system import limits
from evcosim.system.arrays_and_text import Elements, Text, chosen_text
from evcosim.system.operators import OPERATORS
from evcosim.system.over_time import OVER_TIME
from evcosim.system.terms import Known, Op, Signal, Term, both, either, negation, op

CONSTANTS = {"pi": math.pi, "inf": math.inf, "nan": math.nan, "true": True, "false": False}

_QUOTED_OR_DOTTED = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])[^\W\d]\w*(?:\.\w+|\[[\d, -]+\])+""")
_ESCAPE = "_evcosim_"

_BY_SYNTAX = {each.syntax: name for name, each in OPERATORS.items() if each.syntax}
_COMPARISONS: Mapping[type, Callable[[Term, Term], Term]] = {
    ast.Lt: lambda a, b: op("less", a, b),
    ast.LtE: lambda a, b: op("at_most", a, b),
    ast.Gt: lambda a, b: op("less", b, a),
    ast.GtE: lambda a, b: op("at_most", b, a),
    ast.Eq: lambda a, b: op("equal", a, b),
    ast.NotEq: lambda a, b: negation(op("equal", a, b)),
}


def _operation(name: str) -> Callable[..., Term]:
    return lambda *arguments: op(name, *arguments)


_FUNCTIONS: Mapping[str, tuple[int, Callable[..., Term]]] = {
    **{word: (OPERATORS[name].arity, _operation(name)) for word, name in _BY_SYNTAX.items() if isinstance(word, str)},
    "round": (1, lambda value: op("floor", op("add", value, 0.5))),
    "kelvin": (1, lambda value: op("add", value, ZERO_CELSIUS)),
    "celsius": (1, lambda value: op("subtract", value, ZERO_CELSIUS)),
    "clip": (3, lambda value, low, high: op("minimum", op("maximum", value, low), high)),
}


class Scope:
    """The names that an expression may use. A vector is a list, of numbers or of terms."""

    def __init__(self, *tables: Mapping[str, Any], over_time: bool = False) -> None:
        self.tables = tables
        self.over_time = over_time

    def find(self, name: str) -> Any:
        for table in (*self.tables, CONSTANTS):
            if (value := table.get(name)) is not None:
                return value
        return None

    def names(self) -> Iterable[str]:
        return (name for table in self.tables for name in table if not name.endswith("]"))


def interpret(text: str, scope: Scope) -> Any:
    """The value of an expression: a constant, a term, or a list of those."""
    text = text.strip().removeprefix("=").strip()
    if (value := scope.find(text)) is not None:  # also an FMU's name that is no identifier, such as der(x)
        return value
    return bounded(_Interpreter(scope).value(_parse(text)))


def _escaped(match: re.Match[str]) -> str:
    """A part of an FMU's name may be one that Python cannot have, as in `u.in.y` or `bus.1.speed`."""
    if match[0][0] in "'\"":
        return match[0]
    return re.sub(r"(?<=\.)\w+", _escaped_part, match[0])


def _escaped_part(match: re.Match[str]) -> str:
    part = match[0]
    return _ESCAPE + part if keyword.iskeyword(part) or part[0].isdigit() else part


@lru_cache(maxsize=4096)
def _parse(text: str) -> ast.expr:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"the expression is longer than {limits.EXPRESSION_LENGTH} characters")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(_QUOTED_OR_DOTTED.sub(_escaped, " ".join(text.splitlines())), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"cannot read the expression '{text}': {getattr(error, 'msg', error)}") from None
    level: list[ast.AST] = [tree]
    for _ in range(limits.EXPRESSION_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise InputError(f"the expression is nested more than {limits.EXPRESSION_DEPTH} deep")
    return tree


def describe(value: Any) -> str:
    """A value, as a message shows it."""
    if isinstance(value, Signal | Op | Known):
        return "a signal"
    if isinstance(value, Text):
        return "a signal of text"
    if isinstance(value, list):
        return f"a list of {len(value)}"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return f"the text '{value[:80]}'"
    if isinstance(value, int | float):
        return f"{as_term(value):g}"
    return "a table" if isinstance(value, dict) else f"a {type(value).__name__.lower()}"


def as_term(value: Any) -> Term:
    if type(value) in (float, Signal, Op, Known):
        return value
    if isinstance(value, int | float):
        try:
            return float(value)
        except OverflowError:
            raise InputError("a number is too large") from None
    raise InputError(f"expected a number or a scalar signal, not {describe(value)}")


def elementwise(function: Callable[..., Term], arguments: Sequence[Any]) -> Any:
    """Apply a function to scalars, or to each element of the vectors among its arguments."""
    sizes = {len(argument) for argument in arguments if isinstance(argument, list)}
    if not sizes:
        return function(*map(as_term, arguments))
    if len(sizes) > 1:
        raise InputError(f"it combines vectors of different sizes: {', '.join(map(str, sorted(sizes)))}")
    size = sizes.pop()
    columns = [argument if isinstance(argument, list) else [argument] * size for argument in arguments]
    return [function(*map(as_term, row)) for row in zip(*columns, strict=True)]


def _dotted(node: ast.expr) -> str | None:
    """The name that a chain such as `a.b[2].c` or `a.der(b)` spells."""
    match node:
        case ast.Name(name):
            return name
        case ast.Attribute(base, attribute) if stem := _dotted(base):
            return f"{stem}.{attribute.removeprefix(_ESCAPE)}"
        case ast.Subscript(base, ast.Constant(int(index))) if stem := _dotted(base):
            return f"{stem}[{index}]"
        case ast.Subscript(base, ast.Tuple(indices)) if stem := _dotted(base):
            return f"{stem}[{','.join(map(ast.unparse, indices))}]"
        case ast.Call(ast.Attribute(attr="der") as base, [state], []) if (stem := _dotted(base)) and _dotted(state):
            return f"{stem}({_dotted(state)})"
    return None


class _Interpreter:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def value(self, node: ast.expr) -> Any:
        if name := _dotted(node):
            if (value := self.scope.find(name)) is not None:
                return value
            if not isinstance(node, ast.Subscript):
                raise InputError(self._unknown(name))
        match node:
            case ast.Constant(int() | float() | str() as constant):
                return constant
            case ast.List(elements):
                return [self.value(element) for element in elements]
            case ast.Subscript(base, index):
                indices = index.elts if isinstance(index, ast.Tuple) else [index]
                return self._element(self.value(base), [self.value(each) for each in indices])
            case ast.BinOp(left, operator, right) if type(operator) in _BY_SYNTAX:
                return elementwise(_operation(_BY_SYNTAX[type(operator)]), [self.value(left), self.value(right)])
            case ast.BinOp(op=ast.BitXor()):
                raise InputError("write a power as **, not ^")
            case ast.UnaryOp(ast.USub() | ast.UAdd() | ast.Not() as operator, operand):
                function = {ast.USub: _operation(_BY_SYNTAX[ast.USub]), ast.UAdd: as_term, ast.Not: negation}[
                    type(operator)
                ]
                return elementwise(function, [self.value(operand)])
            case ast.BoolOp(operator, operands):
                join = both if isinstance(operator, ast.And) else either
                return elementwise(
                    lambda *tests: _balanced_tree(join, tests), [self.value(operand) for operand in operands]
                )
            case ast.Compare():
                return self._comparison(node)
            case ast.IfExp(test, chosen, otherwise):
                return self._choice(self.value(test), self.value(chosen), self.value(otherwise))
            case ast.Call(ast.Name(name), arguments, keywords):
                return self._call(name, [self.value(argument) for argument in arguments], keywords)
        raise InputError(f"'{ast.unparse(node).replace(_ESCAPE, '')}' is not allowed in an expression")

    def _unknown(self, name: str) -> str:
        names = list(self.scope.names())
        owners = {other.partition(".")[0] for other in names if "." in other}
        owner, dot, _ = name.partition(".")
        if not dot or not owners:
            return unknown("name", name, names)
        if owner not in owners:
            return unknown("block or source", owner, sorted(owners))
        return unknown("signal", name, (other for other in names if other.startswith(f"{owner}.")))

    @staticmethod
    def _element(vector: Any, indices: list[Any]) -> Any:
        if isinstance(vector, Elements):
            return vector.at(indices)
        if not isinstance(vector, list):
            raise InputError(f"only a vector has elements, not {describe(vector)}")
        if len(indices) > 1:
            raise InputError("a vector takes one index")
        index = indices[0]
        if not (isinstance(index, int | float) and 1 <= index <= len(vector) and index == int(index)):
            raise InputError(f"the elements of this vector count from 1 to {len(vector)}, not {describe(index)}")
        return vector[int(index) - 1]

    def _comparison(self, node: ast.Compare) -> Any:
        operands = [self.value(operand) for operand in (node.left, *node.comparators)]
        tests: list[Any] = []
        for operator, left, right in zip(node.ops, operands, operands[1:], strict=False):
            if type(operator) not in _COMPARISONS:
                raise InputError("compare with <, <=, >, >=, == or !=")
            if isinstance(left, str) and isinstance(right, str) and isinstance(operator, ast.Eq | ast.NotEq):
                tests.append(float((left == right) == isinstance(operator, ast.Eq)))
            elif all(isinstance(each, str | Text) for each in (left, right)) and type(operator) in (ast.Eq, ast.NotEq):
                tests.append(_COMPARISONS[type(operator)](Text.of(left).code, Text.of(right).code))
            else:
                tests.append(elementwise(_COMPARISONS[type(operator)], [left, right]))
        return elementwise(lambda *parts: _balanced_tree(both, parts), tests)

    @staticmethod
    def _choice(test: Any, chosen: Any, otherwise: Any) -> Any:
        if isinstance(test, int | float):
            return chosen if test else otherwise
        if isinstance(chosen, str | Text) and isinstance(otherwise, str | Text):
            return chosen_text(as_term(test), chosen, otherwise)
        return elementwise(_operation("select"), [test, chosen, otherwise])

    def _call(self, name: str, arguments: list[Any], keywords: Sequence[ast.keyword]) -> Any:
        if name in ("min", "max") and len(arguments) == 1 and isinstance(arguments[0], list) and arguments[0]:
            arguments = arguments[0] if len(arguments[0]) > 1 else arguments[0] * 2
        if name in ("min", "max") and len(arguments) > 1 and not keywords:
            return elementwise(lambda *terms: _balanced_tree(_operation(f"{name}imum"), terms), arguments)
        if name not in _FUNCTIONS and name not in OVER_TIME:
            raise InputError(unknown("function", name, [*_FUNCTIONS, *OVER_TIME]))
        counts = (_FUNCTIONS[name][0],) if name in _FUNCTIONS else OVER_TIME[name].arguments
        if len(arguments) not in counts:
            wanted = " or ".join(map(str, counts))
            raise InputError(f"{name}() takes {wanted} argument{'s' if counts[-1] > 1 else ''}, not {len(arguments)}")
        takes_where = name in OVER_TIME and OVER_TIME[name].takes_where
        if [keyword.arg for keyword in keywords] not in ([], ["where"] if takes_where else []):
            raise InputError(f"{name}() takes no '{keywords[-1].arg}='")
        if name in _FUNCTIONS:
            return elementwise(_FUNCTIONS[name][1], arguments)
        if not self.scope.over_time:
            raise InputError(
                f"{name}() looks at a whole run, so it belongs in a KPI, a requirement, a plot or a formula"
            )
        if name == "rate" and not all(isinstance(span, int | float) and 0 < span < math.inf for span in arguments[1:]):
            raise InputError(f"the span of rate() is a positive number of seconds, not {describe(arguments[1])}")
        if takes_where:
            arguments.append(self.value(keywords[0].value) if keywords else 1.0)
        return Op(name, tuple(map(as_term, arguments)))


def _balanced_tree(join: Callable[[Term, Term], Term], terms: Sequence[Term]) -> Term:
    """A tree rather than a chain, which stays shallow for a long vector."""
    half = len(terms) // 2
    return join(_balanced_tree(join, terms[:half]), _balanced_tree(join, terms[half:])) if half else terms[0]


def bounded(value: Any) -> Any:
    """The value, unless lists within lists or terms within terms have multiplied it past the limit."""
    left, pending = limits.EXPRESSION_SIZE, [value]
    while pending and left >= 0:
        entry = pending.pop()
        if isinstance(entry, list | dict):
            left -= len(entry)
            pending += entry.values() if isinstance(entry, dict) else entry
        elif isinstance(entry, Op):
            left -= entry.size
    if left < 0:
        raise InputError(f"it comes to more than {limits.EXPRESSION_SIZE:,} values and operations, which is the limit")
    return value
