"""A run's signals, KPIs and verdicts, and expressions over them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evcosim.controllers.plan_history import PlanHistory
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.fmi.contents import elements_among
from evcosim.fmus.units import conversion, parse_unit
from evcosim.system.evaluation import evaluate
from evcosim.system.expressions import Scope, as_term, interpret
from evcosim.system.resolved import Panel, System
from evcosim.system.terms import Array, Known, Signal, Term, signals_in


@dataclass(frozen=True)
class Outcome:
    """All of a `Result` but the methods that plot and save it. `Result` explains the fields."""

    scenario: str
    variant: str
    seed: int
    kpis: dict[str, float]
    signals: dict[str, Array] = field(repr=False)
    units: dict[str, str] = field(repr=False)
    parameters: Mapping[str, Any] = field(repr=False)
    settings: Mapping[str, Any] = field(repr=False)
    requirements: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    stopped_by: str | None = None
    error: str | None = None
    stepping_seconds: float = field(default=0.0, repr=False)
    system: System | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    plans: Mapping[str, PlanHistory] = field(default_factory=dict, repr=False)
    half_step: Mapping[str, Any] = field(default_factory=dict, repr=False)
    stored_panels: Mapping[str, Panel] = field(default_factory=dict, repr=False)
    disturbances: Mapping[str, list[list[float]]] = field(default_factory=dict, repr=False)
    idle: Mapping[str, str] = field(default_factory=dict, repr=False)
    sample_times: Mapping[str, float] = field(default_factory=dict, repr=False)

    @property
    def time(self) -> Array:
        return self.signals["time"]

    def __getitem__(self, name: str) -> Array:
        """An array has a column for each element, row by row."""
        if name in self.signals:
            return self.signals[name]
        if elements := [self.signals[key] for key in elements_among(self.signals, name)]:
            return np.column_stack(elements)
        raise InputError(unknown("recorded signal", name, self.signals))

    def __contains__(self, name: str) -> bool:
        return name in self.signals or bool(elements_among(self.signals, name))

    def evaluate(self, expression: str | Term, unit: str | None = None) -> Any:
        """The value of an expression over the recorded samples of this run.

        Args:
            expression: An expression as in a scenario's KPIs, such as `max(battery.temperature)`.
            unit: The unit to give it in. By default that is SI.
        """
        term = self.term(expression) if isinstance(expression, str) else expression
        for name in signals_in([term]):
            if name not in self.signals:
                raise InputError(f"'{name}' was not recorded; name it in `record`")
        value = evaluate(term, self.signals, self.kpis, self.sample_times) if len(self.time) else math.nan
        if unit is None:
            return value
        wanted = parse_unit(unit)
        if isinstance(term, Signal) and self.units[term.name] and not _converts(self.units[term.name], unit):
            raise InputError(f"{term.name} is in {self.units[term.name]}, which cannot be given in {unit}")
        return (value - wanted.offset) / wanted.factor

    def series(self, expression: str | Term, unit: str | None = None) -> tuple[Array, Array]:
        """The times, and an expression's value at each.

        Args:
            expression: An expression as in a scenario's KPIs, such as `max(battery.temperature)`.
            unit: The unit to give it in. By default that is SI.
        """
        return self.time, np.broadcast_to(self.evaluate(expression, unit), self.time.shape)

    def term(self, expression: str) -> Term:
        """An expression, parsed and checked against this run's names.

        Args:
            expression: An expression as in a scenario's KPIs, such as `max(battery.temperature)`.
        """
        names = self.system.names if self.system else ({name: Signal(name) for name in self.signals}, self.parameters)
        return as_term(interpret(expression, Scope(*names, {name: Known(name) for name in self.kpis}, over_time=True)))


def _converts(source: str, target: str) -> bool:
    try:
        return conversion(parse_unit(source), parse_unit(target)) is not None
    except InputError:  # a unit that only its FMU defines
        return True
