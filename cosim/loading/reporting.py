"""What a scenario says about the outcome of a run: stop conditions, KPIs, plots and requirements."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.units import ZERO_CELSIUS, parse_unit
from evcosim.loading import schema, values
from evcosim.loading.documents import at
from evcosim.loading.wiring import Units
from evcosim.system.expressions import Scope, as_term
from evcosim.system.resolved import Axis, Member, Panel, Stop
from evcosim.system.terms import TIME, Known, Op, Signal, Term, op, varies

_SHOWN_AS = {"degC": "°C", "degF": "°F", "1": "", "N.m": "Nm", "m/s2": "m/s²"}
_MAX_CACHED = 512


@dataclass(frozen=True)
class Reporting:
    stops: Mapping[str, Stop]
    kpis: Mapping[str, Term]
    panels: Mapping[str, Panel]


class _TrackingScope(Scope):
    """A scope that notes what was looked up in the system's own."""

    def __init__(self, scope: Scope, seen: dict[str, Any], own: Mapping[str, Known], over_time: bool) -> None:
        super().__init__(*scope.tables, own, over_time=over_time)
        self._scope, self._seen = scope, seen

    def find(self, name: str) -> Any:
        self._seen[name] = self._scope.find(name)
        return super().find(name)


Part = TypeVar("Part")
_cache: dict[object, tuple[schema.Spec, dict[str, Any], Any]] = {}


def _cached(spec: schema.Spec, signature: object, scope: Scope, resolve: Callable[[dict[str, Any]], Part]) -> Part:
    """In a sweep these parts seldom change, so the last answer serves while all that it looked up is the same."""
    key = (id(spec), signature)
    if key not in _cache or any(scope.find(name) != value for name, value in _cache[key][1].items()):
        if len(_cache) >= _MAX_CACHED:
            _cache.clear()
        seen: dict[str, Any] = {}
        _cache[key] = spec, seen, resolve(seen)  # the spec is held so that no other can get its id
    return _cache[key][2]


def resolve_reporting(
    spec: schema.ScenarioSpec, scope: Scope, members: Mapping[str, Member], units: Units
) -> Reporting:
    def outcome(seen: dict[str, Any]) -> tuple[dict[str, Stop], dict[str, Term]]:
        stops = _stops(spec, _TrackingScope(scope, seen, {}, over_time=False), units)
        known = {f"stop.{name}": Known(f"stop.{name}") for name in stops}
        kpis = _kpis(spec, _TrackingScope(scope, seen, known, over_time=True), known, units)
        kpis.setdefault("solver_failures", _failures(members))
        _check_requirements(spec, _TrackingScope(scope, seen, {}, over_time=True), units, kpis)
        return stops, kpis

    def panel(name: str, seen: dict[str, Any]) -> Panel:
        with at(f"plots.{name}"):
            known = {kpi: Known(kpi) for kpi in kpis}
            return _panel(name, spec.plots[name], _TrackingScope(scope, seen, known, over_time=True), units)

    signature = units.signature()
    stops, kpis = _cached(spec, signature, scope, outcome)
    panels = {}
    for name, plot in spec.plots.items():
        with at(f"plots.{name}.only_if"):
            is_shown = plot.only_if is True or values.number(plot.only_if, scope)
        if is_shown:
            panels[name] = _cached(plot, signature, scope, partial(panel, name))
    return Reporting(stops, kpis, panels)


def _kpis(spec: schema.ScenarioSpec, scope: Scope, known: dict[str, Known], units: Units) -> dict[str, Term]:
    """Each is added to `known`, which the scope reads, so that later ones can use it."""
    kpis = {}
    for name, text in spec.kpis.items():
        with at(f"kpis.{name}"):
            if isinstance(text, dict):
                if set(text) != {"value", "only_if"}:
                    raise InputError('expected an expression, or { value = "...", only_if = "..." }')
                if not values.number(text["only_if"], scope):
                    continue
            kpis[name] = checked_term(text["value"] if isinstance(text, dict) else text, scope, units)
            if varies(kpis[name]):
                raise InputError("a KPI is one number: put its signals in final(), max(), mean() or the like")
        known[name] = Known(name)
    return kpis


def checked_term(value: Any, scope: Scope, units: Units) -> Term:
    term = as_term(values.expression(value, scope))
    units.dimension(term)
    return term


def _stops(spec: schema.ScenarioSpec, scope: Scope, units: Units) -> dict[str, Stop]:
    stops = {}
    for name, stop in spec.stop.items():
        with at(f"stop.{name}"):
            stops[name] = Stop(checked_term(stop.when, scope, units), stop.fails, stop.cause or str(stop.when))
    return stops


def _failures(members: Mapping[str, Member]) -> Term:
    total: Term = 0.0
    for name, member in members.items():
        if "failures" in member.fmu.scalar_outputs:
            total = op("add", total, Op("final", (Signal(f"{name}.failures"), 1.0)))
    return total


def _check_requirements(spec: schema.ScenarioSpec, scope: Scope, units: Units, kpis: Mapping[str, Term]) -> None:
    for name, requirement in spec.requirements.items():
        with at(f"requirements.{name}"):
            if requirement.signal:
                _axis(requirement.unit, [checked_term(requirement.signal, scope, units)], units)
                with at("when"):
                    checked_term(requirement.when or True, scope, units)
            elif (kpi := requirement.kpi or name) not in kpis:
                raise InputError(unknown("KPI", kpi, kpis))


def _panel(name: str, spec: schema.PlotSpec, scope: Scope, units: Units) -> Panel:
    lines = {}
    for label, text in spec.lines.items():
        with at(f"lines.{label}"):
            lines[label] = checked_term(text, scope, units)
    bars = {}
    for label, text in spec.bars.items():
        with at(f"bars.{label}"):
            found = values.expression(text, scope)
            for number, element in enumerate(found if isinstance(found, list) else [found], 1):
                bars[f"{label}[{number}]"] = as_term(element)
    with at("x"):
        x = checked_term(spec.x or "time", scope, units)
    x_axis = None
    if x != TIME or spec.x_unit is not None:
        axis = _axis(spec.x_unit, [x], units)
        quantity = x.name.rpartition(".")[2].replace("_", " ") if isinstance(x, Signal) else spec.x
        x_axis = Axis(f"{quantity} [{axis.label}]".removesuffix(" []"), axis.gain, axis.offset)
    title = spec.title or name.replace("_", " ").capitalize()
    looks = dict.fromkeys(spec.faint, "faint") | dict.fromkeys(spec.dashed, "dashed") | dict.fromkeys(bars, "bar")
    lines |= bars
    return Panel(title, lines, _axis(spec.unit, list(lines.values()), units), x, x_axis, looks)


def _axis(unit_name: str | None, terms: list[Term], units: Units) -> Axis:
    """By default in the unit that the first signal was declared with, except that kelvin is shown as °C."""
    if unit_name is None:
        unit, unit_name = next((units.of(term.name) for term in terms if isinstance(term, Signal)), (None, ""))
        if unit is None:
            return Axis(unit_name)
        if unit_name == "K":
            return Axis("°C", 1.0, -ZERO_CELSIUS)
    else:
        unit = parse_unit(unit_name)
        for term in terms:
            if (found := units.dimension(term)) is not None and found != unit.exponents[:-1]:
                what = term.name if isinstance(term, Signal) else "an expression in it"
                raise InputError(f"{what} cannot be shown in {unit_name}")
    return Axis(_SHOWN_AS.get(unit_name, unit_name), 1 / unit.factor, -unit.offset / unit.factor)
