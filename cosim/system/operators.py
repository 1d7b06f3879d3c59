"""The operators on one instant. Each is defined here once: for the parser, both loops, the unit check and Simulink."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

UnitRule: TypeAlias = Literal["same", "compared", "chosen", "first", "product", "quotient", "unknown"]


class Operator(NamedTuple):
    arity: int
    on_arrays: Callable[..., Any]
    on_floats: Callable[..., Any]
    """Rounds as `c` does; NumPy's own exp and its like may differ from the C library's in the last bit."""
    c: str
    """In terms of the operands `a`, `b` and `c`."""
    simulink: tuple[str, Mapping[str, str]]
    """The block's type and its parameters."""
    unit: UnitRule = "unknown"
    syntax: type[ast.AST] | str | None = None
    """How an expression spells it: Python's operator, or a function's name."""

    def as_in_c(self, *operands: Any) -> float:
        try:
            return float(self.on_floats(*operands[: self.arity]))
        except (ArithmeticError, ValueError):  # where C gives an infinity or NaN
            with np.errstate(all="ignore"):
                return float(self.on_arrays(*operands[: self.arity]))


def _function(
    name: str, block: str, on_floats: Callable[..., Any] | None = None, unit: UnitRule = "unknown"
) -> Operator:
    """One that has the same name everywhere."""
    simulink = block, {"Operator": name}
    return Operator(1, getattr(np, name), on_floats or getattr(math, name), f"{name}(a)", simulink, unit, name)


def _comparison(on_arrays: Callable[..., Any], on_floats: Callable[..., Any], sign: str) -> Operator:
    simulink = "RelationalOperator", {"Operator": sign, "OutDataTypeStr": "boolean"}
    return Operator(2, on_arrays, on_floats, f"a {sign} b", simulink, "compared")


def _extreme(name: str, on_arrays: Callable[..., Any], wins: Callable[..., Any], sign: str) -> Operator:
    """NaN wins, as in NumPy."""
    c, simulink = f"a {sign} b || isnan(a) ? a : b", ("MinMax", {"Function": name, "Inputs": "2"})
    return Operator(2, on_arrays, lambda a, b: a if wins(a, b) or a != a else b, c, simulink, "same")


OPERATORS: Mapping[str, Operator] = {
    "add": Operator(2, np.add, operator.add, "a + b", ("Sum", {"Inputs": "++"}), "same", ast.Add),
    "subtract": Operator(2, np.subtract, operator.sub, "a - b", ("Sum", {"Inputs": "+-"}), "same", ast.Sub),
    "multiply": Operator(2, np.multiply, operator.mul, "a * b", ("Product", {"Inputs": "**"}), "product", ast.Mult),
    "divide": Operator(2, np.divide, operator.truediv, "a / b", ("Product", {"Inputs": "*/"}), "quotient", ast.Div),
    "power": Operator(2, np.power, math.pow, "pow(a, b)", ("Math", {"Operator": "pow"}), "unknown", ast.Pow),
    "modulo": Operator(2, np.mod, operator.mod, "modulo(a, b)", ("Math", {"Operator": "mod"}), "same", ast.Mod),
    "negative": Operator(1, np.negative, operator.neg, "-a", ("UnaryMinus", {}), "first", ast.USub),
    "abs": Operator(1, np.abs, abs, "fabs(a)", ("Abs", {}), "first", "abs"),
    "sqrt": Operator(1, np.sqrt, math.sqrt, "sqrt(a)", ("Sqrt", {}), "unknown", "sqrt"),
    "exp": _function("exp", "Math"),
    "log": _function("log", "Math"),
    "sin": _function("sin", "Trigonometry"),
    "cos": _function("cos", "Trigonometry"),
    "tanh": _function("tanh", "Trigonometry"),
    "floor": _function("floor", "Rounding", np.floor, "first"),
    "ceil": _function("ceil", "Rounding", np.ceil, "first"),
    "minimum": _extreme("min", np.minimum, operator.lt, "<"),
    "maximum": _extreme("max", np.maximum, operator.gt, ">"),
    "less": _comparison(np.less, operator.lt, "<"),
    "at_most": _comparison(np.less_equal, operator.le, "<="),
    "equal": _comparison(np.equal, operator.eq, "=="),
    "select": Operator(
        3,
        np.where,
        lambda test, a, b: a if test else b,
        "a != 0 ? b : c",
        ("Switch", {"Criteria": "u2 ~= 0"}),
        "chosen",
    ),
}
"""Comparisons give 0 or 1, and anything but 0 counts as true."""

COMPARISONS = frozenset(name for name, each in OPERATORS.items() if each.unit == "compared")
