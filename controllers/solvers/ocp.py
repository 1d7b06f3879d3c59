"""The description of an optimal control problem, which every back end works from."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import casadi as ca

from evcosim.controllers.solvers.flows import IMPLICIT, RK4, Flow
from evcosim.controllers.solvers.interpolants import with_polynomials
from evcosim.controllers.solvers.stiff import implicit_step
from evcosim.controllers.solvers.terms import Constraint, Soft, Terms, brief, column, ends, entries, expression, scales
from evcosim.fmus.errors import InputError
from evcosim.fmus.errors import unknown as unknown_name
from evcosim.fmus.units import parse_unit
from evcosim.fmus.variables import Expr, ParameterSet, Variable, declare, with_symbols

__all__ = ["Constraint", "Ocp", "Soft", "Terms", "Unknown"]  # Python FMUs of the first release look for all here

Numbers: TypeAlias = float | Sequence[float] | None

STAGE_DURATION = "stage_duration"
"""The named expression that gives recorded plans their time axis."""

IS_FIRST_STAGE = "is_first_stage"
"""The stage parameter that confines arrival costs to stage 0. Each solve fills it in."""


@dataclass(frozen=True)
class Unknown:
    """A state or control. Solvers work on (value - offset) / scale; both are None until they have been found."""

    name: str
    symbol: Expr
    scale: Any
    offset: Any
    lower: Expr = None
    upper: Expr = None
    free: bool = False
    """Whether the solver chooses the state's first value."""


class Ocp:
    """Minimise the `stage` costs over k = 0..n-1 plus the `terminal` cost at k = n, for any n <= horizon.

    A `stage` constraint that involves a control holds at k = 0..n-1. One on states alone holds at
    k = 1..n, since nothing can change the first state. Every function should be twice differentiable.

    With `size`, a symbol is a vector whose elements are named `name[1]` and so on.

    Args:
        name: The problem's name, in messages and in the generated C.
        horizon: The most stages that a solve may use.
        cost_scale: What a typical change of the unknowns does to one stage's cost. By default it is found.
        table_rounding: The share of an interval, to either side, over which a linear table's corners are rounded.
    """

    def __init__(
        self, name: str, horizon: int, *, cost_scale: float | None = None, table_rounding: float = 0.1
    ) -> None:
        if horizon < 1:
            raise InputError(f"problem '{name}': the horizon must be at least 1, not {horizon}")
        if not 0 <= table_rounding < 0.5:
            raise InputError(f"problem '{name}': table_rounding must be from 0 to under 0.5, not {table_rounding}")
        self.name = name
        self.table_rounding = table_rounding
        self.horizon = horizon
        self.cost_scale: Any = scales(cost_scale, 1, f"problem '{name}': cost_scale")[0]
        self.stage = Terms(prepare=self._prepared)
        self.terminal = Terms(prepare=self._prepared)
        self.states: list[Unknown] = []
        self.controls: list[Unknown] = []
        self.transitions: dict[str, Expr] = {}
        self.flows: list[Flow] = []
        self.guesses: dict[str, Expr] = {}
        self.symbols: dict[str, Expr] = {}
        """The scalars, and the elements of the vectors."""
        self.vectors: dict[str, tuple[str, ...]] = {}
        self.settings: dict[str, Variable] = {}
        """The parameters that have a default, and so can become a block's parameters."""
        self.stage_names: list[str] = []
        self.expressions: dict[str, Expr] = {}
        self.descriptions: dict[str, tuple[str, str]] = {}
        """The unit and the meaning of the names that are no parameters."""

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        added = {"flows": [], "vectors": {}, "table_rounding": 0.1, "expressions": {}, "descriptions": {}}
        vars(self).update(added | dict(state))  # earlier releases did not store those

    def __copy__(self) -> "Ocp":
        """One that later additions to this one do not reach."""
        twin = object.__new__(type(self))
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        for terms in (twin.stage, twin.terminal):
            vars(terms).update({name: copy.copy(value) for name, value in vars(terms).items()}, prepare=twin._prepared)
        return twin

    def __getitem__(self, name: str) -> Expr:
        """A state, control, given value, parameter or named expression."""
        if name in self.expressions:
            return self.expressions[name]
        if name in self:
            return self._named(name)
        groups = {kind: names for kind, names in names_of(self).items() if names}
        cause = unknown_name("name", str(name), [each for names in groups.values() for each in names])
        listed = "".join(f"\n  {kind}: {', '.join(names)}" for kind, names in groups.items())
        raise InputError(f"problem '{self.name}': {cause.partition(' (valid: ')[0]}{listed}")

    def __contains__(self, name: object) -> bool:
        return name in self.expressions or name in self.symbols or name in self.vectors

    def expression(self, name: str, value: Expr, unit: str = "", description: str = "") -> Expr:
        """Name a value, so that an extension can use it and recorded plans show it. Returns the value.

        The name `stage_duration` is special: it is a stage's length in seconds, which gives a recorded plan its time
        axis. Without it, that is the step of `integrate`, or else the block's sample time.

        Args:
            name: A name that the problem does not have yet.
            value: A number or a vector, in terms of the problem's symbols.
            unit: Its SI unit, such as "W".
            description: What it is, for `evcosim list`.
        """
        if name in self:
            raise InputError(f"problem '{self.name}': the name '{name}' is taken")
        if name == STAGE_DURATION:
            entries(value, 1, f"problem '{self.name}': {name}")
        self.expressions[name] = expression(value)
        self.describe({name: (unit, description)})
        return value

    def describe(self, names: Mapping[str, tuple[str, str]]) -> None:
        """Say what states, controls and given values are, for `evcosim list` and for plots of plans.

        Args:
            names: For each name, its SI unit and its meaning.
        """
        for name, (unit, description) in names.items():
            self[name]
            parse_unit(unit or "1")
            self.descriptions[name] = unit, description

    def state(self, name: str, *, size: int | None = None, scale: Numbers = None, offset: Numbers = None) -> Expr:
        """A state, whose first value is given at each solve.

        Args:
            name: Its name, by which a solve is given its value and a plan is read.
            size: The number of elements, if it is a vector.
            scale: Its typical change. By default it is found when the solver is built.
            offset: Its typical value. By default it is found when the solver is built.
        """
        return self._unknowns(self.states, name, size, scale, offset)

    def control(
        self,
        name: str,
        lower: Expr = None,
        upper: Expr = None,
        *,
        size: int | None = None,
        scale: Numbers = None,
        offset: Numbers = None,
    ) -> Expr:
        """A control. Its bounds may depend on parameters, may coincide, and hold even when a solve fails.

        Args:
            name: Its name in a plan.
            lower: Its lower bound, or None.
            upper: Its upper bound, or None.
            size: The number of elements, if it is a vector.
            scale: Its typical change. By default it is found when the solver is built.
            offset: Its typical value. By default it is found when the solver is built.
        """
        return self._unknowns(self.controls, name, size, scale, offset, lower, upper)

    def free(
        self, name: str, lower: Expr, upper: Expr, *, guess: Expr, size: int | None = None, scale: Numbers = None
    ) -> Expr:
        """An unknown that is the same at every stage, such as a free final time.

        Args:
            name: Its name in a plan.
            lower: Its lower bound, or None.
            upper: Its upper bound, or None.
            guess: Where a cold start begins.
            size: The number of elements, if it is a vector.
            scale: Its typical change. By default it is found when the solver is built.
        """
        symbol = self._unknowns(self.states, name, size, scale, None, lower, upper, free=True)
        self.advance(symbol, symbol)
        self.guess(symbol, guess)
        return symbol

    def arrival_cost(self, state: Expr, prior: Expr, weight: Expr) -> None:
        """Let the solver choose the state's first value, at a cost of weight * (first value - prior)^2.

        A solve then takes no value for this state. That is what a moving-horizon estimator needs.

        Args:
            state: A state, or a vector of states.
            prior: What the first value is expected to be, in terms of what is `given`. A cold start begins there.
            weight: One number, one for each element, or a matrix: the inverse of the prior's covariance.
        """
        priors = self._by_name(state, self.states, prior, "the prior")
        for each in self.states:
            if each.name in priors and each.free:
                raise InputError(f"problem '{self.name}': the first value of '{each.name}' is free already")
        expected = column(list(priors.values()))
        if ca.depends_on(expected, column([each.symbol for each in (*self.states, *self.controls)])):
            raise InputError(f"problem '{self.name}': a prior may depend on parameters only, not on {brief(expected)}")
        is_first = self[IS_FIRST_STAGE] if IS_FIRST_STAGE in self.stage_names else self.given_per_stage(IS_FIRST_STAGE)
        self.stage.least_squares(is_first * (ca.vec(expression(state)) - expected), weight, name="arrival")
        self.states = [replace(each, free=True) if each.name in priors else each for each in self.states]
        self.guesses |= priors

    def given(self, name: str, *, size: int | None = None) -> Expr:
        """A number that is given at each solve, such as a reference.

        Args:
            name: The name by which a solve is given its value.
            size: The number of elements, if it is a vector.
        """
        return self._symbol(name, size)

    def given_per_stage(self, name: str, *, size: int | None = None) -> Expr:
        """A number for each stage that is given at each solve, such as a preview.

        Args:
            name: The name by which a solve is given its values.
            size: The number of elements, if it is a vector.
        """
        symbol = self._symbol(name, size)
        self.stage_names += self.elements(name)
        return symbol

    def parameter(
        self,
        name: str,
        unit: str,
        description: str,
        default: float | Sequence[float],
        *,
        minimum: float = -math.inf,
        maximum: float = math.inf,
    ) -> Expr:
        """A weight, a physical value, or a list. The block that solves this problem gets it as a parameter.

        Args:
            name: Its name, also among the block's parameters.
            unit: Its SI unit, such as `K` or `rad/s`, or `1` for a plain number.
            description: One line that importers and `evcosim list` show.
            default: Its value unless one is set. A sequence makes it a vector.
            minimum: The lowest value that it may be given.
            maximum: The highest value that it may be given.
        """
        return self._setting(declare(name, unit, description, default, minimum, maximum))

    def parameters(self, parameter_set: ParameterSet, prefix: str = "") -> ParameterSet:
        """The set with a `parameter` for each quantity.

        Args:
            parameter_set: A frozen dataclass whose fields are made by `quantity`.
            prefix: Goes before each parameter's name, to tell two sets apart.
        """
        return with_symbols(parameter_set, prefix, self._setting)

    def advance(self, state: Expr, value: Expr) -> None:
        """The state's value at the next stage.

        Args:
            state: A state, or a vector of states.
            value: An expression of this stage's states, controls and parameters.
        """
        self.transitions |= self._by_name(state, self.states, value, "the next value")
        self.flows = [flow for flow in self.flows if not ca.depends_on(flow.states, expression(state))]

    def integrate(
        self, rates: Sequence[tuple[Expr, Expr]], step: Expr, *, substeps: int = 1, implicit: bool = False
    ) -> None:
        """Advance states by their differential equations, with the classical Runge-Kutta method.

        Args:
            rates: Pairs of a state and its time derivative.
            step: The length of a stage, which may be an expression.
            substeps: The integration steps in a stage. RK4 diverges if a time constant is under a third of one.
            implicit: Integrate by an implicit method, which stays stable on stiff equations.
        """
        rates = [] if isinstance(rates, ca.SX) else list(rates)
        if not rates or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in rates):
            raise InputError(f"problem '{self.name}': integrate takes a list of (state, rate) pairs")
        if substeps < 1:
            raise InputError(f"problem '{self.name}': substeps must be at least 1, not {substeps}")
        pairs = [pair for x, rate in rates for pair in self._by_name(x, self.states, rate, "the rate").items()]
        if len(dict(pairs)) < len(pairs):
            twice = next(name for name, _ in pairs if sum(name == other for other, _ in pairs) > 1)
            raise InputError(f"problem '{self.name}': the state '{twice}' has two rates")
        state, rate = column([self.symbols[name] for name, _ in pairs]), column([value for _, value in pairs])
        (step,) = entries(self._prepared(step), 1, f"problem '{self.name}': the step")
        h, x = step / substeps, state
        following = implicit_step(state, h * rate, self._unknown_hashes()) if implicit else None
        for _ in range(substeps):
            x = _rk4(state, rate, x, h) if following is None else ca.substitute(following, state, x)
        self.advance(state, x)
        self.flows.append(Flow(state, h * rate, ca.SX(h), substeps, IMPLICIT if implicit else RK4))

    def rate(self, control: Expr, step: Expr = 1.0) -> Expr:
        """The control's change since the stage before, over `step`: to constrain, or to give a cost.

        This declares the state `previous_<name>`. Each solve takes the control that was last applied as its value.

        Args:
            control: A control, or a vector of controls.
            step: The length of a stage.
        """
        names = self._names_of(control, self.controls)
        for unknown in self.controls:
            name = f"previous_{unknown.name}"
            if unknown.name in names and self.transitions.get(name) is not unknown.symbol:
                self.state(name, scale=unknown.scale, offset=unknown.offset)
                self.transitions[name] = unknown.symbol
                self.guesses.setdefault(unknown.name, self.symbols[name])
        for name, elements in list(self.vectors.items()):
            if set(elements) & set(names):
                self.vectors[f"previous_{name}"] = tuple(f"previous_{element}" for element in elements)
        return (expression(control) - column([self.symbols[f"previous_{name}"] for name in names])) / step

    def guess(self, unknown: Expr, value: Expr) -> None:
        """Say where a cold start begins.

        Args:
            unknown: A state or a control.
            value: For a control, its value from the stage's states and parameters; the default is the offset that it
                was given, or zero. For a state, its value at the next stage; the default follows the dynamics.
        """
        self.guesses |= self._by_name(unknown, [*self.states, *self.controls], value, "the guess")

    def control_guess(self, control: Unknown) -> Expr:
        """The expression that a cold start takes for a control.

        Args:
            control: One of `controls`.
        """
        return self.guesses.get(control.name, control.offset or 0.0)

    def elements(self, name: str) -> tuple[str, ...]:
        """The names of a vector's elements, or a scalar's own name.

        Args:
            name: The name of a symbol.
        """
        return self.vectors.get(name, (name,))

    def defaults(self) -> dict[str, float]:
        """Of the parameters, by element."""
        pairs = (zip(v.element_names(), v.start, strict=True) for v in self.settings.values())
        return {name: start for elements in pairs for name, start in elements}

    def _symbol(self, name: str, size: int | None = None) -> Expr:
        if size is not None and size < 1:
            raise InputError(f"problem '{self.name}': the size of '{name}' must be at least 1, not {size}")
        elements = (name,) if size is None else tuple(f"{name}[{i + 1}]" for i in range(size))
        if any(taken in self for taken in (name, *elements)):
            raise InputError(f"problem '{self.name}': the name '{name}' is taken")
        self.symbols |= {element: ca.SX.sym(element) for element in elements}
        if size is not None:
            self.vectors[name] = elements
        return self._named(name)

    def _named(self, name: str) -> Expr:
        return column([self.symbols[e] for e in self.vectors[name]]) if name in self.vectors else self.symbols[name]

    def _unknowns(
        self,
        group: list[Unknown],
        name: str,
        size: int | None,
        scale: Numbers,
        offset: Numbers,
        lower: Expr = None,
        upper: Expr = None,
        free: bool = False,
    ) -> Expr:
        symbol, count, of = self._symbol(name, size), size or 1, f"of '{name}'"
        numbers = zip(
            self.elements(name),
            scales(scale, count, f"problem '{self.name}': the scale {of}"),
            entries(offset, count, f"problem '{self.name}': the offset {of}"),
            *(ends(bound, count, f"problem '{self.name}': a bound {of}") for bound in (lower, upper)),
            strict=True,
        )
        for element, its_scale, its_offset, *bounds in numbers:
            low, high = (self._prepared(bound) if isinstance(bound, ca.SX) else bound for bound in bounds)
            group.append(Unknown(element, self.symbols[element], its_scale, its_offset, low, high, free))
        return symbol

    def _setting(self, variable: Variable) -> Expr:
        if self.settings.get(variable.name) != variable:
            self._symbol(variable.name, variable.size)
            self.settings[variable.name] = variable
        return self._named(variable.name)

    def _unknown_hashes(self) -> set[int]:
        return {unknown.symbol.element_hash() for unknown in (*self.states, *self.controls)}

    def _prepared(self, value: Expr) -> ca.SX:
        return with_polynomials(expression(value), self._unknown_hashes(), self.table_rounding)

    def _names_of(self, symbols: Expr, unknowns: Sequence[Unknown]) -> list[str]:
        names = {unknown.symbol.element_hash(): unknown.name for unknown in unknowns}
        for symbol in expression(symbols).nonzeros():
            if symbol.element_hash() not in names:
                twin = symbol.is_symbolic() and symbol.name() in names.values()
                fault = "belongs to another problem" if twin else f"is not one of {', '.join(names.values())}"
                raise InputError(f"problem '{self.name}': {brief(symbol)} {fault}")
        return [names[symbol.element_hash()] for symbol in expression(symbols).nonzeros()]

    def _by_name(self, symbols: Expr, unknowns: Sequence[Unknown], value: Expr, what: str) -> dict[str, Expr]:
        names = self._names_of(symbols, unknowns)
        what = f"problem '{self.name}': {what} of {', '.join(names)}"
        return dict(zip(names, map(ca.SX, entries(self._prepared(value), len(names), what)), strict=True))


def is_constant(ocp: Ocp, state: Unknown) -> bool:
    """Whether it is a free unknown that all stages share."""
    return state.free and bool(ca.is_equal(ocp.transitions[state.name], state.symbol))


def given_names(ocp: Ocp) -> list[str]:
    """By element."""
    others = {unknown.name for unknown in (*ocp.states, *ocp.controls)} | ocp.defaults().keys()
    return [name for name in ocp.symbols if name not in others]


def names_of(ocp: Ocp) -> dict[str, list[str]]:
    """The problem's names by their kind, with each vector as a whole."""
    whole = {element: name for name, elements in ocp.vectors.items() for element in elements}
    groups = {
        "states": [state.name for state in ocp.states],
        "controls": [control.name for control in ocp.controls],
        "given": given_names(ocp),
        "expressions": list(ocp.expressions),
        "parameters": list(ocp.settings),
    }
    return {kind: list(dict.fromkeys(whole.get(name, name) for name in names)) for kind, names in groups.items()}


def _rk4(state: Expr, rate: Expr, x: Expr, h: Expr) -> Expr:
    k1 = ca.substitute(rate, state, x)
    k2 = ca.substitute(rate, state, x + h / 2 * k1)
    k3 = ca.substitute(rate, state, x + h / 2 * k2)
    k4 = ca.substitute(rate, state, x + h * k3)
    return x + h / 6 * (k1 + 2 * (k2 + k3) + k4)
