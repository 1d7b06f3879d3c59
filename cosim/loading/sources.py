"""The signals that are known before the run: cycles, steps, recordings, formulas, and previews of them."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from evcosim import readers
from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.unit_names import si_name
from evcosim.fmus.units import Unit, parse_unit
from evcosim.loading import values
from evcosim.loading.documents import SOURCE_KINDS, at, folder_of
from evcosim.loading.schema import SourceSpec
from evcosim.plants.profiles import Cycle, Route, Series
from evcosim.system import limits
from evcosim.system.evaluation import NO_BLOCK, evaluate
from evcosim.system.expressions import Scope, as_term, describe
from evcosim.system.over_time import OVER_TIME
from evcosim.system.resolved import TICKS_PER_SECOND, Source, Table
from evcosim.system.terms import TIME, Array, Op, Signal, Term, is_parametric, op, signals_in, subterms, varies

_KEYS = {
    "cycle": ("options", "repeat"),
    "route": ("options",),
    "steps": ("unit",),
    "points": ("unit",),
    "series": ("options", "column", "unit"),
    "formula": ("unit",),
    "preview": ("size", "spacing", "offset", "average"),
}
_FORMULA_SAMPLES = 2_000_000


def kind_of(spec: SourceSpec) -> str:
    kinds = [kind for kind in SOURCE_KINDS if kind in spec.model_fields_set]
    if len(kinds) != 1:
        raise InputError(f"a source has exactly one of the keys {', '.join(SOURCE_KINDS)}")
    for key in sorted(spec.model_fields_set - {kinds[0], *_KEYS[kinds[0]]}):
        raise InputError(f"'{key}' does not go with '{kinds[0]}', which takes {', '.join(_KEYS[kinds[0]])}")
    return kinds[0]


def read_profiles(specs: Mapping[str, SourceSpec], scope: Scope) -> dict[str, Any]:
    """The cycles and routes by name, and their `duration` and `length`."""
    found: dict[str, Any] = {}
    for name, spec in specs.items():
        with at(f"sources.{name}"):
            kind = kind_of(spec)
            if kind == "cycle":
                cycle = _read(readers.read_cycle, spec.cycle, spec.options, scope)
                with at("repeat"):
                    repeat = values.whole_number(
                        spec.repeat, Scope(found, *scope.tables), 1, limits.SOURCE_SAMPLES // len(cycle.time)
                    )
                found[name] = _repeated(cycle, repeat)
                found[f"{name}.duration"] = found[name].duration
            elif kind == "route":
                found[name] = _read(readers.read_route, spec.route, spec.options, scope)
            if name in found:
                found[f"{name}.length"] = found[name].length
    return found


def _read(reader: Any, source: Any, options: Mapping[str, Any], scope: Scope) -> Any:
    source = values.text(source, scope)
    chosen = readers.ReadOptions().updated(values.resolve(dict(options), scope), "options") if options else None
    return reader(str(source), chosen, folder=folder_of(source))


@lru_cache(maxsize=16)
def _repeated(cycle: Cycle, count: int) -> Cycle:
    if count == 1:
        return cycle
    time = np.concatenate([cycle.time[:1], *(cycle.time[1:] + lap * cycle.duration for lap in range(count))])
    speed, grade = (np.concatenate([column[:1], np.tile(column[1:], count)]) for column in (cycle.speed, cycle.grade))
    return Cycle(time, speed, grade, cycle.name, cycle.start)


def _held(time: Array, levels: Array) -> Table:
    """Each level lasts from its time up to the next."""
    return Table(np.repeat(time, 2)[1:], np.repeat(levels, 2)[:-1])


def _source(table: Table, unit_name: str | None) -> Source:
    """A table in the given unit, as a source in SI units."""
    unit = None if unit_name is None else parse_unit(unit_name)
    if unit is not None and unit != Unit(unit.exponents):
        levels = tuple(op("add", op("multiply", unit.factor, level), unit.offset) for level in table.levels)
        table = Table(table.time, unit.factor * table.values + unit.offset, levels)
    return Source(table, unit, si_name(unit, unit_name or ""))


@lru_cache(maxsize=16)
def _cycle_signals(cycle: Cycle) -> dict[str, Source]:
    speed = Table(cycle.time, cycle.speed)
    return {
        "speed": _source(speed, "m/s"),
        "acceleration": _source(_held(cycle.time, np.append(np.diff(cycle.speed) / np.diff(cycle.time), 0)), "m/s2"),
        "grade": _source(Table(cycle.time, cycle.grade), "1"),
        "distance": _source(Table(cycle.time, speed.areas), "m"),
    }


@lru_cache(maxsize=16)
def _series_source(series: Series, origin: float) -> Source:
    """On its log's clock, counted from `origin` seconds after the log's first row."""
    table = Table(series.time, series.values)
    if series.start != origin:
        table = Table(np.round(series.time + series.start - origin, 9), series.values)
        later = table.time > 0
        table = Table(np.append(0.0, table.time[later]), np.append(table.at(np.zeros(1)), table.values[later]))
    return _source(table, series.unit)


def _listed(pairs: Any, held: bool) -> Table:
    if not (isinstance(pairs, list) and pairs and all(isinstance(pair, list) and len(pair) == 2 for pair in pairs)):
        raise InputError("expected a list of [time, value] pairs")
    if is_parametric(terms := [level for _, level in pairs]):
        table = _listed([[time, index] for index, (time, _) in enumerate(pairs)], held)
        return Table(table.time, table.values * np.nan, tuple(as_term(terms[int(index)]) for index in table.values))
    time, levels = np.array([[values.checked_number(entry) for entry in pair] for pair in pairs]).T.copy()
    if (np.diff(time) < 0).any():
        raise InputError(f"the times must not decrease, but {time[1:][np.diff(time) < 0][0]:g} follows a later one")
    return _held(time, levels) if held else Table(time, levels)


@lru_cache(maxsize=16)
def _formula(term: Term, tables: tuple[tuple[str, Table], ...], step: int, run: range, unit: str | None) -> Source:
    """Sampled at each step and at each corner of its tables, and on both sides of their jumps."""
    last = max([0.0, *(table.time.item(-1) for _, table in tables)])
    end = round(min(last, limits.DURATION_S) * TICKS_PER_SECOND)
    has_memory = any(isinstance(part, Op) and part.name in OVER_TIME and varies(part) for part in subterms([term]))
    if "time" in signals_in([term]) or has_memory or not tables:
        end = max(end, run.stop)
    step *= max(-(-(end - run.start) // (step * _FORMULA_SAMPLES)), 1)
    grid = np.arange(run.start, max(end, run.start) + step, step) / TICKS_PER_SECOND
    jumps = [table.time[1:][np.diff(table.time) == 0] for _, table in tables]
    corners = np.unique(np.concatenate([grid, *(table.time for _, table in tables)]))
    time = np.sort(np.concatenate([corners, np.unique(np.concatenate([[], *jumps]))]))
    before = np.append(np.diff(time) == 0, False)
    recording = {name: np.where(before, table.at(time, just_before=True), table.at(time)) for name, table in tables}
    found = evaluate(term, recording | {"time": time}, sample_times={NO_BLOCK: step / TICKS_PER_SECOND})
    result = np.broadcast_to(found, time.shape).astype(float)
    if not np.isfinite(result).all():
        raise InputError(f"it is not finite at {time[~np.isfinite(result)][0]:g} s")
    return _source(Table(time, result), unit)


class Sources:
    """Resolves the sources in the file's order, so that each may use those before it."""

    def __init__(self, constants: Scope, step: int, run: range) -> None:
        """`run` is the ticks that the run covers, counted from time 0."""
        self._constants, self._step, self._run = constants, step, run
        self.signals: dict[str, Source] = {}
        self.names: dict[str, Any] = {"time": TIME}

    def add(self, name: str, spec: SourceSpec) -> None:
        kind = kind_of(spec)
        if kind == "cycle":
            for part, source in _cycle_signals(self._constants.find(name)).items():
                self._add(f"{name}.{part}", source)
        elif kind in ("steps", "points"):
            with at(kind):
                table = _listed(values.expression(getattr(spec, kind), self._constants), held=kind == "steps")
            self._add(name, _source(table, spec.unit))
        elif kind == "series":
            self._add(name, self._series(spec))
        elif kind == "formula":
            with at(kind):
                self._add(name, self._of_formula(spec.formula, spec.unit))
        elif kind == "preview":
            self._add_preview(name, spec)

    def _add(self, name: str, source: Source) -> None:
        self.signals[name] = source
        self.names[name] = Signal(name)

    def _series(self, spec: SourceSpec) -> Source:
        options = {key: value for key, value in (("value", spec.column), ("value_unit", spec.unit)) if value}
        series = _read(readers.read_series, spec.series, spec.options | options, self._constants)
        # A cycle begins with its first speed, and the other channels of its log keep in step with it.
        source = values.text(spec.series, self._constants)
        log = readers.source_files(str(source), folder=folder_of(source))[0].stem
        known = [each for table in self._constants.tables if isinstance(table, dict) for each in table.values()]
        cycles = [each for each in known if isinstance(each, Cycle)]
        return _series_source(series, next((cycle.start for cycle in cycles if cycle.name == log), 0.0))

    def _of_formula(self, formula: Any, unit: str | None) -> Source:
        value = values.expression(formula, Scope(self.names, *self._constants.tables, over_time=True))
        if isinstance(value, Cycle | Route):
            raise InputError(f"expected a signal, such as a cycle's .speed, not {describe(value)}")
        term = as_term(value)
        used = {name: self.signals[name] for name in signals_in([term]) if name != "time"}
        if any(name.endswith("]") for name in used):
            raise InputError("it cannot use a preview; take the preview of a formula instead")
        if isinstance(term, Signal) and used and unit is None:
            return used[term.name]
        if is_parametric(term) and not any(signals_in([term])):
            return _source(Table(np.zeros(1), np.full(1, np.nan), (term,)), unit)
        if is_parametric(term) or any(source.table.levels for source in used.values()):
            raise InputError("a formula of time is tabulated before the run")
        tables = tuple((name, source.table) for name, source in used.items())
        return _formula(term, tables, self._step, self._run, unit)

    def _add_preview(self, name: str, spec: SourceSpec) -> None:
        scope = self._constants
        if spec.size is None or spec.spacing is None:
            raise InputError("a preview needs a size and a spacing")
        with at("preview"):
            now = self._of_formula(spec.preview, None)
        with at("size"):
            size = values.whole_number(spec.size, scope, 1, limits.PREVIEW_SIZE)
        with at("spacing"):
            spacing = values.ticks(spec.spacing, scope)
            if size * spacing > limits.DURATION_S * TICKS_PER_SECOND:
                raise InputError(f"a preview may reach at most {limits.DURATION_S:g} s ahead")
        with at("offset"):
            offset = values.ticks(spec.offset, scope, -limits.DURATION_S)
        with at("average"):
            width = spacing if values.number(spec.average, scope) else 0
        elements = [f"{name}[{index + 1}]" for index in range(size)]
        for index, element in enumerate(elements):
            self._add(element, Source(now.table, now.unit, now.unit_name, offset + index * spacing, width))
        self.names[name] = [self.names[element] for element in elements]
