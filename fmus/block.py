"""The block contract: what every packager and conformance test works from."""

import copy
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import casadi as ca

from evcosim.fmus import plugins
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.variables import Expr, ParameterSet, Variable, declare, with_symbols

plugins.make_findable()  # before any block is written


@dataclass
class Declared:
    """A variable with its expression: a symbol, except for an output, where it is the value."""

    variable: Variable
    expr: Expr

    def fixed(self) -> "Declared":
        return Declared(replace(self.variable, tunable=False), self.expr)


@dataclass(frozen=True, kw_only=True)
class Model:
    """A finished block: its variables in storage order, and CasADi functions over them.

    A function's arguments and results are named after the flat buffers that they read and write:
    `time`, `parameter`, `input`, `state`, `output` and those that the subclass names.
    """

    name: str
    description: str
    parameters: tuple[Variable, ...]
    inputs: tuple[Variable, ...]
    states: tuple[Variable, ...]
    outputs: tuple[Variable, ...]
    precision: str = "double"
    """Of its C."""

    @property
    def native(self) -> bool:
        """Whether it runs without Python."""
        return True


def stack(exprs: Iterable[Expr]) -> ca.MX:
    return ca.vertcat(ca.MX(0, 1), *exprs)


def symbols_in(exprs: Iterable[Expr]) -> set[int]:
    """The hashes of the symbols that the expressions use."""
    return {hash(symbol) for symbol in ca.symvar(ca.veccat(ca.MX(0, 1), *exprs))}


_MAX_UNROLLED = 200


def kernel(name: str, buffers: Mapping[str, Expr], results: Mapping[str, Expr]) -> ca.Function:
    """A function of the buffers that the results use: scalar code if it is small, else loops over vectors."""
    used = symbols_in(results.values())
    arguments = {key: value for key, value in buffers.items() if used & symbols_in([value])}
    dense = [ca.densify(ca.vec(value)) for value in results.values()]
    function = ca.Function(name, list(arguments.values()), dense, list(arguments), list(results))
    if max([function.sz_w(), *(value.numel() for value in (*arguments.values(), *dense))]) <= _MAX_UNROLLED:
        try:
            return function.expand(name, {"cse": True})
        except RuntimeError:  # an index computed at run time has no scalar form
            pass
    return function


def evaluate(function: ca.Function, buffers: Mapping[str, ca.MX]) -> dict[str, ca.MX]:
    """A kernel's results as expressions of whichever of the buffers it reads."""
    results = function.call([buffers[name] for name in function.name_in()], function.is_a("MXFunction"), False)
    return dict(zip(function.name_out(), results, strict=True))


_C_HEADERS = (
    "assert",
    "endian",
    "features",
    "float",
    "limits",
    "math",
    "stddef",
    "stdint",
    "stdio",
    "stdlib",
    "string",
)


def checked_name(name: str) -> str:
    """A block's name is also that of its C header, and begins its C symbols and MATLAB files."""
    if not re.fullmatch(r"[A-Za-z]\w{0,56}", name, re.ASCII):
        raise InputError(f"'{name}' is no block name: use a letter, then up to 56 letters, digits and underscores")
    if name.lower() in _C_HEADERS:
        raise InputError(f"'{name}' is no block name: it would hide the C header {name.lower()}.h")
    return name


class Block(ABC):
    """Declares variables and hands out their symbols. Write a `Plant` or a `Controller`."""

    def __init__(self, name: str, description: str) -> None:
        self.name = checked_name(name)
        self.description = description
        self.precision = "double"
        self.time: Expr = ca.MX.sym("time")
        self._parameters: dict[str, Declared] = {}
        self._inputs: dict[str, Declared] = {}
        self._states: dict[str, Declared] = {}
        self._outputs: dict[str, Declared] = {}
        self._state_starts: dict[str, Expr] = {}
        self._dropped_if_unused: set[str] = set()

    def parameter(
        self,
        name: str,
        unit: str,
        description: str,
        default: float | Sequence[float],
        *,
        minimum: float = -math.inf,
        maximum: float = math.inf,
        tunable: bool = True,
        since: int = 0,
        axes: Sequence[str] = (),
    ) -> Expr:
        """A value that is set without recompiling. It can change during a run, unless only the start depends on it.

        Args:
            name: Its name among the FMU's variables.
            unit: Its SI unit, such as `K` or `rad/s`, or `1` for a plain number.
            description: One line that importers and `evcosim list` show.
            default: Its value unless one is set. A sequence makes it a vector.
            minimum: The lowest value that it may be given.
            maximum: The highest value that it may be given.
            tunable: If it is false, it cannot change once the run has begun.
            since: Above 0 if a released block gains it. It then goes last, so that saved Simulink models keep their
                order.
            axes: For a table, the names of the one or two parameters that hold its grids, rows first.
        """
        variable = declare(name, unit, description, default, minimum, maximum, since=since)
        return self._add(self._parameters, replace(variable, tunable=tunable, axes=tuple(axes)))

    def parameters(self, parameter_set: ParameterSet, prefix: str = "", *, tunable: bool = True) -> ParameterSet:
        """The set with a symbol for each quantity. Those that the block uses become its parameters.

        Args:
            parameter_set: A frozen dataclass whose fields are made by `quantity`.
            prefix: Goes before each parameter's name, to tell two sets apart.
            tunable: If it is false, they cannot change once the run has begun.
        """
        return with_symbols(parameter_set, prefix, partial(self.shared_parameter, tunable=tunable))

    def shared_parameter(self, variable: Variable, *, tunable: bool = True) -> Expr:
        """The parameter of this name, which is declared now unless it exists.

        Args:
            variable: Its declaration, which must agree with any earlier one of that name.
            tunable: If it is false, it cannot change once the run has begun.
        """
        if variable.name not in self._parameters:
            self._add(self._parameters, replace(variable, tunable=True))
            self._dropped_if_unused.add(variable.name)
        declared = self._parameters[variable.name]
        if (declared.variable.unit, declared.variable.start) != (variable.unit, variable.start):
            raise InputError(f"block '{self.name}': two different parameters are named '{variable.name}'; use a prefix")
        if not tunable:
            self._parameters[variable.name] = declared.fixed()
        return declared.expr

    def input(
        self,
        name: str,
        unit: str,
        description: str,
        start: float | Sequence[float] = 0.0,
        *,
        minimum: float = -math.inf,
        maximum: float = math.inf,
        size: int | None = None,
        since: int = 0,
    ) -> Expr:
        """An input port, which keeps `start` while nothing is connected to it.

        Args:
            name: Its name among the FMU's variables.
            unit: Its SI unit, such as `K` or `rad/s`, or `1` for a plain number.
            description: One line that importers and `evcosim list` show.
            start: Its value while nothing is connected. Give a typical one, since a solver's scales are found there.
            minimum: The lowest value that it may be given.
            maximum: The highest value that it may be given.
            size: The number of elements, if it is a vector.
            since: Above 0 if a released block gains it. It then goes last, so that saved Simulink models keep their
                order.
        """
        return self._add(self._inputs, declare(name, unit, description, start, minimum, maximum, size, since))

    def start_of(self, state: Expr) -> Expr:
        """The expression that a state starts at.

        Args:
            state: The symbol that `state` returned.
        """
        return self._state_starts[self._state_named(state).name]

    def set_defaults(self, values: Mapping[str, float | Sequence[float]]) -> None:
        """Change the start values of parameters.

        Args:
            values: The new values, by the parameters' names.
        """
        valid = [variable.name for variable in self.model().parameters]
        for name, value in values.items():
            if name not in valid:
                raise InputError(f"block '{self.name}': {unknown('parameter', name, valid)}")
            self._parameters[name].variable = self._parameters[name].variable.starting_at(value)

    def set_input_start(self, name: str, value: float | Sequence[float]) -> None:
        """Change the value that an input has while nothing is connected to it.

        Args:
            name: The input's name.
            value: One number, or one for each element.
        """
        self._inputs[name].variable = self._inputs[name].variable.starting_at(value)

    def copy(self) -> Self:
        """One whose name and start values can be changed without changing this one's."""
        duplicate = copy.copy(self)
        duplicate._parameters = {name: copy.copy(declared) for name, declared in self._parameters.items()}
        duplicate._inputs = {name: copy.copy(declared) for name, declared in self._inputs.items()}
        return duplicate

    @abstractmethod
    def model(self) -> Model:
        """Check the declaration and turn it into functions."""

    def _add(self, group: dict[str, Declared], variable: Variable, expr: Expr = None) -> Expr:
        # States have a namespace of their own, so that an output can be named after its state.
        namespaces = [group] if group is self._states else [self._parameters, self._inputs, self._outputs]
        reserved = ("time",) if group is self._states else ("time", "state", "der")  # an FMU's own names
        if variable.name in reserved or any(variable.name in namespace for namespace in namespaces):
            raise InputError(f"block '{self.name}': the name '{variable.name}' is taken")
        expr = ca.MX.sym(variable.name, variable.length) if expr is None else expr
        group[variable.name] = Declared(variable, expr)
        return expr

    def _add_state(self, name: str, unit: str, description: str, start: Expr, size: int | None) -> Expr:
        variable = declare(name, unit, description, size=size)
        symbol = self._add(self._states, variable)
        self._state_starts[name] = self._sized(variable, start)
        return symbol

    def _add_output(self, name: str, unit: str, description: str, value: Expr, diagnostic: bool = False) -> Expr:
        value = ca.vec(ca.MX(value))
        size = None if value.numel() == 1 else value.numel()
        return self._add(
            self._outputs, replace(declare(name, unit, description, size=size), diagnostic=diagnostic), value
        )

    def _state_named(self, symbol: Expr) -> Variable:
        for declared in self._states.values():
            if declared.expr is symbol:
                return declared.variable
        raise InputError(f"block '{self.name}': {symbol} is not one of its states")

    def _sized(self, variable: Variable, value: Expr) -> Expr:
        value = ca.vec(ca.MX(value))
        if value.numel() not in (1, variable.length):
            raise InputError(
                f"block '{self.name}': '{variable.name}' takes {variable.length} values, not {value.numel()}"
            )
        return value if value.numel() == variable.length else ca.repmat(value, variable.length)

    def _layout(
        self, starts: Sequence[Expr], running: Sequence[Expr]
    ) -> tuple[dict[str, Expr], dict[str, tuple[Variable, ...]]]:
        """The buffers' symbols and the variables in them, without the parameters that the expressions ignore."""
        reread = symbols_in(running)
        used = reread | symbols_in(starts)
        groups = {
            "parameter": [
                declared if hash(declared.expr) in reread else declared.fixed()
                for name, declared in self._parameters.items()
                if name not in self._dropped_if_unused or hash(declared.expr) in used
            ],
            "input": list(self._inputs.values()),
            "state": list(self._states.values()),
        }
        groups["parameter"].sort(key=lambda declared: declared.variable.since)
        groups["input"].sort(key=lambda declared: declared.variable.since)
        buffers = {"time": self.time} | {key: stack(d.expr for d in group) for key, group in groups.items()}
        groups["output"] = list(self._outputs.values())
        return buffers, {f"{key}s": tuple(d.variable for d in group) for key, group in groups.items()}

    def _kernel(self, name: str, buffers: Mapping[str, Expr], **results: Expr) -> ca.Function:
        known = symbols_in(buffers.values())
        undeclared = [str(s) for s in ca.symvar(ca.veccat(*results.values())) if hash(s) not in known]
        if undeclared:
            raise InputError(f"block '{self.name}': its {name} cannot depend on {', '.join(undeclared)}")
        return kernel(name, buffers, results)
