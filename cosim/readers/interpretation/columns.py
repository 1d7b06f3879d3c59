"""Reading a quantity's column in SI units."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.plants.profiles import Array
from evcosim.readers.interpretation.diagnostics import AmbiguousInputError
from evcosim.readers.interpretation.finding import Finder
from evcosim.readers.options import ReadOptions
from evcosim.readers.tables.cells import decimal_mark, looks_numeric, to_numbers, unit_behind, unreadable
from evcosim.readers.tables.clocks import CellError, is_clock, is_date, past_midnight, to_seconds
from evcosim.readers.tables.headings import QUANTITIES, normalized, read_heading, unit_in, unit_named
from evcosim.readers.tables.table import Table, sample, shorten

_MAX_VALUE = 1e19  # above time stamps in nanoseconds, and far enough below overflow for any sum or product
_FASTSIM_SPEEDS = {"cycmps", "mps", "speedmeterspersecond"}
_SINCE_1970 = (6e8, 4e9)  # s; the years 1989 to 2096
_SERIAL_DAYS = (32_000, 70_000)  # the same years in a spreadsheet
_MAX_CLOCKS = 4
CLOCK = "clock time"


def no_column_for(option: str) -> str:
    name = option.removesuffix("_unit") if option.endswith("_unit") else "current"
    return f"the option {option} finds no {name.replace('_', ' ')} column; name one with {name}=COLUMN, or leave it out"


@dataclass(frozen=True)
class UsedColumn:
    quantity: str
    number: int
    heading: str
    unit: str | None


class Columns(Finder):
    """A table's columns by quantity. It keeps account of what was read, and how."""

    def __init__(self, table: Table, options: ReadOptions, given: ReadOptions | None = None) -> None:
        super().__init__(table, options, given or options)
        self.used: dict[str, UsedColumn] = {}
        self.assumed_seconds = False

    def free(self) -> list[int]:
        """The columns that are neither read nor named by an option."""
        taken = {column.number - 1 for column in self.used.values()}
        return [column for column in range(len(self.table.headings)) if column not in taken and self._is_open(column)]

    def unused(self) -> list[str]:
        """The headings of the columns that hold something and were not read."""
        table = self.table
        taken = {column.number - 1 for column in self.used.values()} | table.hidden
        return [
            heading or f"column {column + 1}"
            for column, heading in enumerate(table.headings)
            if column not in taken and (heading or not table.row_numbers or (not table.by_name and self.filled(column)))
        ]

    def idle_options(self) -> list[str]:
        """The options that give the unit of a column that the file does not have."""
        quantities = [key.removesuffix("_unit") for key, unit in self.given if unit and key.endswith("_unit")]
        return [
            f"{name}_unit"
            for name in quantities
            if name not in self.used and self.option(name) is None and not (name in QUANTITIES and self.has(name))
        ]

    def _ranked(self, quantity: str, columns: list[int]) -> list[int]:
        """Of clocks that agree, the finest serves. One that starts again is a step's time, and so comes last."""
        if quantity != "time" or len(columns) > _MAX_CLOCKS:
            return columns
        clocks, written_as_clock = {}, set()
        for column in columns:
            with suppress(InputError):
                seconds = (trial := Columns(self.table, self.options)).read("time", column)
                if trial.used["time"].unit == CLOCK:
                    written_as_clock.add(column)
                if not (np.diff(seconds) < 0).any() and not np.isnan(seconds).any():
                    clocks[column] = seconds - seconds[0]
        finest = sorted(clocks, key=lambda column: (-len(np.unique(clocks[column])), column in written_as_clock))
        if len(clocks) == len(columns) and np.allclose([*clocks.values()], clocks[finest[0]], rtol=1e-3, atol=1.5):
            return finest[:1]
        return sorted(columns, key=lambda column: (column not in clocks, column in written_as_clock))

    def stated_unit(self, quantity: str, column: int) -> str:
        """The unit's text by the option, or else by the units row."""
        return getattr(self.options, f"{quantity}_unit") or self.row_unit(column)

    def unit(self, quantity: str, column: int) -> str | None:
        """The unit by the option, or else by the heading, the units row and the cells, which must agree."""
        units, heading = QUANTITIES[quantity].units, self.heading_for_unit(column)
        texts = [self.stated_unit(quantity, column)]
        if not getattr(self.options, f"{quantity}_unit"):
            texts += [read_heading(heading, quantity) or unit_in(heading, units), self.cell_unit(column)]
        found = {text: unit_named(text, units) for text in texts if text and (text != "-" or quantity == "grade")}
        if None in found.values() or len(set(found.values())) > 1:
            stated = " and ".join(f"'{shorten(text)}'" for text in found)
            cause = f"{self.table.label(column)} has the unit {stated}, but needs one of {', '.join(units)}"
            raise self.error(cause, f"{quantity}_unit=UNIT")
        return next(iter(found.values()), None)

    def cell_unit(self, column: int) -> str:
        """The unit that stands behind the numbers, as in `36 km/h`."""
        cells = self.filled(column)
        if any(cell.endswith("%") for cell in cells):
            return "%"
        units = set(map(unit_behind, cells[:20]))
        return units.pop() if len(units) == 1 else ""

    def numbers(self, column: int) -> Array:
        """The column as it stands, with NaN for empty cells."""
        cells = self.table.columns[column]
        if isinstance(cells, np.ndarray):
            values = cells
        else:
            unit = self.cell_unit(column).strip("%")
            cells = [cell.removesuffix(unit).rstrip() for cell in cells] if unit else list(cells)
            mark = self.options.decimal or decimal_mark(cells) or self._implied_mark(cells)
            try:
                values = to_numbers(cells, mark)
            except CellError as error:
                raise self._cell_error(column, error) from None
            if bad := unreadable(cells, values):
                other = mark and looks_numeric(cells[bad[0]]) and not is_clock(cells[bad[0]])
                self._bad_cells(column, bad, values, f"a number with a decimal {mark}" if other else "a number")
        if len(huge := np.flatnonzero(np.abs(values) > _MAX_VALUE)):
            cause = f"{values[huge[0]]:g} in {self.table.label(column)} is too large"
            self.reject_rows(huge, len(values), cause, "that are too large", "check the column", "values")
            values = np.where(np.abs(values) > _MAX_VALUE, np.nan, values)
        return values

    def _bad_cells(self, column: int, rows: list[int], values: Array, wanted: str) -> None:
        label, total = self.table.label(column), len(rows) + int(np.count_nonzero(~np.isnan(values)))
        cause = f"'{shorten(str(self.table.columns[column][rows[0]]))}' in {label} is not {wanted}"
        remedy = "mend them, empty those that mean no value, or name another column"
        self.reject_rows(rows, total, cause, f"in {label} that cannot be read", remedy, "values")

    def _implied_mark(self, cells: Sequence[str]) -> str | None:
        if not any("," in cell or "." in cell for cell in cells):
            return "point"
        if len(self._marks) == 1 and self.table.format != "xlsx":
            return next(iter(self._marks))
        # With nothing to go by, 1.234 has a decimal point, except where semicolons suggest a country with commas.
        return None if self.table.separator == ";" or any("," in cell for cell in cells) else "point"

    @cached_property
    def _marks(self) -> set[str | None]:
        columns = range(min(len(self.table.headings), 200))
        return {decimal_mark(sample(self.table.columns[column])) for column in columns} - {None}

    def _cell_error(self, column: int, error: CellError) -> AmbiguousInputError:
        cause = f"'{shorten(str(self.table.columns[column][error.row]))}' in {self.table.label(column)} {error.cause}"
        return self.error(cause, *error.options, row=error.row)

    def record(self, quantity: str, column: int, unit: str | None) -> None:
        self.used[quantity] = UsedColumn(quantity, column + 1, self.table.headings[column], unit)

    def label(self, quantity: str) -> str:
        """The column that was read as `quantity`; a route's limit may have been read as its speed."""
        return self.table.label((self.used.get(quantity) or self.used["speed"]).number - 1)

    def read(self, quantity: str, column: int | None = None) -> Array:
        """A quantity in SI units, with NaN for empty cells."""
        column = self.require(quantity) if column is None else column
        if quantity == "time" and any(is_clock(cell) or is_date(cell) for cell in self.filled(column)[:20]):
            return self._clock(column)
        unit = self.unit(quantity, column)
        values = self.numbers(column)
        if unit is None or ":" in unit:
            unit = self._implied_unit(quantity, column, values)
        self.record(quantity, column, unit)
        values = values * QUANTITIES[quantity].units[unit]
        if quantity == "time" and self.table.headings[column] == "SECONDS":  # Car Scanner counts from midnight
            values[~np.isnan(values)] = past_midnight(values[~np.isnan(values)])
        return np.tan(np.clip(values, -1.5, 1.5)) if unit in ("deg", "rad") else values

    def _clock(self, column: int) -> Array:
        unit = self.stated_unit("time", column) or self.unit_text(column, "time")
        cells = list(self.table.columns[column])
        try:
            seconds = to_seconds(cells, unit_named(unit, QUANTITIES["time"].units), self.options.dates)
        except CellError as error:
            raise self._cell_error(column, error) from None
        if bad := unreadable(cells, seconds):
            self._bad_cells(
                column,
                bad,
                seconds,
                "a date that exists" if is_clock(cells[bad[0]]) else "a clock time like the others",
            )
        self.record("time", column, CLOCK)
        return seconds

    def optional(self, quantity: str) -> Array | None:
        """None if there is no such column, or nothing in it."""
        column = self.find(quantity)
        if column is None:
            return None
        values = self.read(quantity, column)
        if np.isnan(values).all():
            self.notes.append(f"{self.table.label(column)} is empty")
            return None
        return values

    def _implied_unit(self, quantity: str, column: int, values: Array) -> str:
        units = QUANTITIES[quantity].units
        values = values[~np.isnan(values)]
        if not values.any() or len(units) == 1:  # every unit gives the same
            return next(iter(units))
        if quantity == "grade" and _FASTSIM_SPEEDS & set(map(normalized, self.table.headings)):
            return "fraction"
        if quantity == "elevation" and self.is_torque_log:
            return "m"
        serial = quantity == "time" and _SERIAL_DAYS[0] < values.min() <= values.max() < _SERIAL_DAYS[1]
        if serial and normalized(self.table.headings[column]) in ("date", "datum"):
            self.notes.append(f"took {self.table.label(column)} as days, as spreadsheets count them")
            return "day"
        if quantity == "time" and (unit := _time_unit(values)):
            self.notes.append(f"took the time, which has no unit, as {_WORDS[unit]}; the option time_unit changes that")
            self.assumed_seconds = values.min() < _SINCE_1970[0]
            return unit
        cause = f"{self.table.label(column)} ({values.min():g} to {values.max():g}) does not say its unit"
        likely = list(units)[:5]
        if quantity == "time":  # the example should be the likeliest
            step = np.median(np.abs(np.diff(values))) if len(values) > 1 else 1
            likely.sort(key=lambda unit: unit != ("day" if serial and step < 1 else "s"))
        raise self.error(cause, *(f"{quantity}_unit={unit}" for unit in likely))

    def check_range(self, quantity: str, values: Array, low: float, high: float, unit: str) -> None:
        """Refuse values that no road or car has; they tell of a wrong unit or column."""
        scale = QUANTITIES[quantity].units[unit]
        outside = (values < low * scale) | (values > high * scale)
        if outside.any():
            row = np.argmax(outside)
            cause = f"the {quantity.replace('_', ' ')} is {values[row] / scale:.4g} {unit}, outside {low:g} to {high:g}"
            raise self.error(f"{cause}; mend it, or check the column and the option {quantity}_unit", row=row)


_WORDS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def _time_unit(values: Array) -> str | None:
    """Steps of 10 or more may be milliseconds; those that are no round rate, such as 1/60, may be minutes or days."""
    steps = np.abs(np.diff(values))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    if 0.05 <= step < 10 or any(
        abs(step / usual - 1) < 0.02 for usual in (0.001, 0.002, 0.005, 0.01, 0.02, 0.025, 0.04)
    ):
        return "ms" if values.min() > 1000 * _SINCE_1970[0] else "s"
    factors = QUANTITIES["time"].units
    first, last = _SINCE_1970
    return next((unit for unit in _WORDS if first < values.min() * factors[unit] < last), None)
