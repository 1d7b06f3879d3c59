"""What is known before the run: the time, the sources and the random numbers. Their data is in the model workspace."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from evcosim.exports.simulink.diagram import Names, identifier, seconds
from evcosim.exports.simulink.expressions import BuiltinBlock, Library, outer
from evcosim.fmus.errors import InputError
from evcosim.master import randomness
from evcosim.system.disturbances import Draw, coloured, draw_of, draw_period, noise_pole
from evcosim.system.resolved import TICKS_PER_SECOND, Disturbance, Source, Table, exact
from evcosim.system.terms import Array, Op, Term, op

_MAX_DRAWS = 10_000_000


def common_step(periods: Iterable[int]) -> Fraction:
    """The longest that divides them all, in ticks."""
    spans = [exact(period) for period in periods]
    parts = math.lcm(*(span.denominator for span in spans))
    return Fraction(math.gcd(*(int(span * parts) for span in spans)), parts)


def _increasing(table: Table) -> tuple[Array, Array]:
    """A lookup table takes each time once, so a jump begins at the number before its time."""
    repeats = np.diff(table.time) == 0
    ends_jump, begins_jump = np.append(False, repeats), np.append(repeats, False)
    before = np.where(table.time == 0, -1e-12, np.nextafter(table.time, -np.inf))
    time = np.where(begins_jump, before, table.time)
    kept = ~(begins_jump & ends_jump)
    time, values = time[kept], table.values[kept]
    kept = np.append(np.diff(time) > 0, True)
    if kept.sum() == 1:
        return time[-1] + np.arange(2.0), np.repeat(values[-1], 2)
    return time[kept], values[kept]


class Workspace:
    """Terms that read the variables in `data`."""

    def __init__(self, library: Library, seed: int) -> None:
        self._library, self._seed = library, seed
        system = library.system
        periods = [system.step, system.record, *(member.period for member in system.blocks.values())]
        self.base = common_step(periods)
        """Ticks between the instants at which a block, a source or a log may act."""
        self.periods = periods + [draw_period(system, each) for each in system.disturbances if draw_of(each)]
        self.data: dict[str, Any] = {}
        self._names = Names()
        self._tables: dict[Table, str] = {}
        self._draws: dict[str, Term] = {}

    def rounded(self, time: Term) -> Term:
        """Simulink's third step of 0.1 s is at 0.30000000000000004 s, which would move whatever happens at 0.3 s."""
        rate = float(TICKS_PER_SECOND * common_step(self.periods).denominator)
        return op("divide", Op("round", (op("multiply", time, rate),)), rate)

    def _lookup(self, name: str, table: str, values: str, *, flat: bool = False) -> Callable[..., Term]:
        parameters = {"NumberOfTableDimensions": "1", "BreakpointsForDimension1": f"{table}_time", "Table": values}
        parameters["ExtrapMethod"] = "Clip"
        parameters |= {"InterpMethod": "Flat"} if flat else {"UseLastTableValue": "on"}
        return self._library.block(BuiltinBlock("Lookup_n-D", name, parameters))

    def source(self, name: str, elements: list[Source], now: Term) -> tuple[Term, ...]:
        """A scalar source, or the elements of a preview."""
        first = elements[0]
        if first.table not in self._tables:
            table = self._tables[first.table] = self._names.new(identifier(name))
            self.data[f"{table}_time"], self.data[f"{table}_values"] = _increasing(first.table)
        table = self._tables[first.table]
        value = self._lookup(table, table, f"{table}_values")
        if len(elements) == 1 and not (first.offset or first.width):
            return (value(now),)
        area, corner, level = (
            self._lookup(label, table, values, flat=True)
            for label, values in (
                ("area to corner", f"cumtrapz({table}_time, {table}_values)"),
                ("time of corner", f"{table}_time"),
                ("value at corner", f"{table}_values"),
            )
        )
        preview = self._library.group(name, "mean ahead" if first.width else "ahead")
        rounding, integral = self._library.group("rounded"), self._library.group("integral")

        def ahead(ticks: int) -> Term:
            return rounding(self.rounded(outer(op("add", outer(now), ticks / TICKS_PER_SECOND))))

        def area_until(ticks: int) -> Term:
            time = outer(ahead(ticks))
            beyond = op("multiply", op("subtract", time, corner(time)), op("add", level(time), value(time)))
            return integral(op("add", area(time), op("multiply", beyond, 0.5)))

        def element(source: Source) -> Term:
            if not source.width:
                return value(ahead(source.offset))
            between = op("subtract", area_until(source.offset + source.width), area_until(source.offset))
            return op("divide", between, source.width / TICKS_PER_SECOND)

        return tuple(preview(element(source)) for source in elements)

    def draw(self, disturbance: Disturbance, draw: Draw, element: int) -> Term:
        """The numbers that a run with this seed draws."""
        if disturbance.name not in self._draws:
            period = draw_period(self._library.system, disturbance)
            values = self._random_numbers(disturbance, draw, period)
            name = self._names.new(identifier(f"{disturbance.name}_draws"))
            # Without times, a row is played at each sample, which no rounding can shift.
            signals = {"values": values, "dimensions": float(values.shape[1])}
            self.data[name] = {"time": np.empty((0, 0)), "signals": signals}
            parameters = {"VariableName": name, "SampleTime": seconds(period), "Interpolate": "off"}
            parameters["OutputAfterFinalValue"] = "Cyclic repetition"
            self._draws[disturbance.name] = self._library.block(
                BuiltinBlock("FromWorkspace", "", parameters, values.shape[1])
            )()
        return Op("element", (0.0 if draw.shared else float(element), self._draws[disturbance.name]))

    def _random_numbers(self, disturbance: Disturbance, draw: Draw, period: int) -> Array:
        span = exact(period)
        rows = range(math.ceil(self._library.system.duration / span) + 1)
        width = 1 if draw.shared else len(disturbance.signals)
        if (count := len(rows) * width) > _MAX_DRAWS:
            raise InputError(
                f"disturbances.{disturbance.name}: the model would hold {count:,} random numbers, and the limit is "
                f"{_MAX_DRAWS:,}; give it a longer period, or shorten simulation.duration"
            )
        number = randomness.normal if draw.distribution == "normal" else randomness.uniform
        streams = [randomness.stream(self._seed, disturbance.name, index) for index in range(width)]
        ticks = (row * span.numerator // span.denominator for row in rows)
        values = np.array([[number(stream, tick) for stream in streams] for tick in ticks])
        if (pole := noise_pole(disturbance, period)) is not None:
            for column in values.T:
                column[:] = list(accumulate(column.tolist(), partial(coloured, pole=pole)))
        return values
