"""Which column holds a quantity. Nothing that is ambiguous is guessed."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from evcosim.fmus.errors import unknown
from evcosim.readers.interpretation.diagnostics import AmbiguousInputError, ReadReport
from evcosim.readers.tables.cells import is_missing, looks_numeric
from evcosim.readers.tables.clocks import is_clock, is_date
from evcosim.readers.tables.headings import (
    QUANTITIES,
    is_unit,
    normalized,
    read_heading,
    resembles,
    split_brackets,
    unit_in,
    unit_named,
)
from evcosim.readers.tables.table import sample, shorten

_NOT_THE_CARS_SPEED = re.compile("wind|gust|air|lim|max|avg|average|mean|diff|err|vert|climb|lateral|lead|flow")
_INDEXED = re.compile(r"der\(|\[[\d, ]+\]$|\(\d+\)$")
_SHOWN = 5


class Finder(ReadReport):
    @cached_property
    def is_torque_log(self) -> bool:
        return {"gpstime", "devicetime"} <= set(map(normalized, self.table.headings[:500]))

    def find(self, quantity: str) -> int | None:
        """The index of the column that the options name, or else of the only one that fits."""
        if (named := getattr(self.options, quantity)) is not None:
            return self._named(quantity, str(named))
        matches = self.candidates(quantity)
        words = quantity.replace("_", " ")
        if len(matches) > 1 and len(matches := self._ranked(quantity, self.distinct(matches))) > 1:
            labels = " and ".join(map(self.table.label, matches[:_SHOWN]))
            choices = [f"{quantity}={self._option_name(column)}" for column in matches[:_SHOWN]]
            if len(matches) > _SHOWN:  # any example would be a guess
                labels, choices = f"{labels} and {len(matches) - _SHOWN} more", [f"{quantity}=COLUMN"]
            raise self.ambiguity(
                f"{labels} could each be the {words}", choices, *self._unit_choice(quantity, matches[:1])
            )
        if not matches and QUANTITIES[quantity].stems:
            for column, heading in enumerate(self.table.headings):
                if resembles(heading, quantity) and self._may_be(column, quantity):
                    cause = f"{self.table.label(column)} may or may not be the {words}"
                    raise self.error(cause, f"{quantity}={column + 1}", f"{quantity}=none")
        return matches[0] if matches else None

    def option(self, name: str) -> str | None:
        """One that only some kinds of file take."""
        return getattr(self.options, name, None)

    def _ranked(self, quantity: str, columns: list[int]) -> list[int]:
        """The likeliest first, since a message's example takes that."""
        return columns

    def require(self, quantity: str) -> int:
        if (column := self.find(quantity)) is None:
            raise self.missing(quantity, f"no column is headed as the {quantity.replace('_', ' ')}")
        return column

    def missing(self, quantity: str, cause: str) -> AmbiguousInputError:
        units = self._unit_choice(quantity, range(len(self.table.headings)))
        return self.ambiguity(cause, [f"{quantity}=COLUMN"], *units, listed=True)

    def has(self, quantity: str, *, surely: bool = False) -> bool:
        if (named := getattr(self.options, quantity)) is not None:
            return str(named).lower() != "none"
        return bool(self._headed(quantity, loosely=False) if surely else self.candidates(quantity))

    def candidates(self, quantity: str) -> list[int]:
        """By the usual names, else by abbreviations, else by what the column holds."""
        if quantity == "elevation" and self.is_torque_log:  # `GPS Altitude` repeats `Altitude`
            return self._headed(quantity, loosely=False)[:1]
        if found := self._headed(quantity, loosely=self.is_torque_log) or self._headed(quantity, loosely=True):
            return found
        free = [column for column in range(len(self.table.headings)) if self._may_be(column, quantity)]
        if quantity == "speed":
            free = [i for i in free if not _NOT_THE_CARS_SPEED.search(normalized(self.table.headings[i]))]
            return [i for i in free if unit_named(self.unit_text(i, quantity), QUANTITIES[quantity].units)]
        if quantity == "time" and self.table.row_numbers and self.table.nature != "track":
            cells = {column: self.filled(column)[:3] for column in free[:200]}
            clocks = [column for column, texts in cells.items() if texts and all(map(is_clock, texts))]
            return clocks or [column for column, texts in cells.items() if texts and all(map(is_date, texts))]
        return []

    def filled(self, column: int) -> list[str]:
        """The first cells of a text column that hold something."""
        return [cell for cell in sample(self.table.columns[column]) if not is_missing(cell)]

    def signals(self) -> list[int]:
        """The columns that hold numbers."""
        shown = [column for column in range(len(self.table.headings)) if column not in self.table.hidden]
        if self.table.by_name or not self.table.row_numbers or self.table.nature == "track":
            return shown
        return [column for column in shown if any(map(looks_numeric, self.filled(column)))]

    def heading_for_unit(self, column: int) -> str:
        heading = self.table.headings[column]
        return "" if self.table.by_name and (self.row_unit(column) or _INDEXED.search(heading)) else heading

    def row_unit(self, column: int) -> str:
        return self.table.units[column] if self.table.units else ""

    def unit_text(self, column: int, quantity: str) -> str:
        """What the file gives as a column's unit."""
        heading = self.heading_for_unit(column)
        return self.row_unit(column) or read_heading(heading, quantity) or unit_in(heading, QUANTITIES[quantity].units)

    def _option_name(self, column: int) -> str:
        """What an option calls a column: a variable by its name, since its number changes from run to run."""
        name = self.table.headings[column]
        plain = self.table.by_name and re.fullmatch(r"[\w.]{1,60}", name) and not name.isdigit()
        return name if plain and self.table.headings.count(name) == 1 else str(column + 1)

    def _headed(self, quantity: str, *, loosely: bool) -> list[int]:
        """A lone letter counts only if no heading says more, since T may be a temperature and V a voltage."""
        headings = self.table.headings
        fits = [
            column
            for column, heading in enumerate(headings)
            if read_heading(heading, quantity, loosely=loosely) is not None and self._may_be(column, quantity)
        ]
        if quantity in ("time", "distance") and self.has("signal_green"):  # `cycle_s` is then a traffic light's
            fits = [column for column in fits if read_heading(headings[column], "signal_cycle") is None]
        return [column for column in fits if len(headings[column]) > 1] or fits

    def _may_be(self, column: int, quantity: str) -> bool:
        """Whether no option gives this column to a quantity, and a recorded channel's unit allows this one."""
        unit = self.row_unit(column) if self.table.by_name else ""
        if (
            unit not in ("", "-")
            and not unit_named(unit, QUANTITIES[quantity].units)
            and (is_unit(unit) or unit in ("rpm", "1/min", "rad/s"))
        ):
            return False
        return self._is_open(column)

    def _is_open(self, column: int) -> bool:
        names = {str(column + 1), self.table.headings[column].casefold()}
        return column not in self.table.hidden and not names & self._named_by_options

    @cached_property
    def _named_by_options(self) -> set[str]:
        fields = type(self.options).model_fields
        given = (self.option(name) for name in fields if name in QUANTITIES or f"{name}_unit" in fields)
        return {str(name).casefold() for name in given if name is not None}

    def distinct(self, columns: list[int]) -> list[int]:
        """Without the empty ones and the copies; the fullest first, since a message's example takes that."""
        if len(columns) > 2 * _SHOWN:
            return columns
        counts, seen = {}, set()
        for column in columns:
            cells = self.table.columns[column]
            if isinstance(cells, np.ndarray):
                count, content = int(np.count_nonzero(~np.isnan(cells))), hash(cells.tobytes())
            else:
                count, content = sum(not is_missing(cell) for cell in cells), hash(tuple(cells))
            if count and (content, self.row_unit(column), split_brackets(self.table.headings[column])[1]) not in seen:
                counts[column] = count
            seen.add((content, self.row_unit(column), split_brackets(self.table.headings[column])[1]))
        return sorted(counts, key=lambda column: -counts[column]) or columns[:1]

    def _unit_choice(self, quantity: str, columns: Sequence[int]) -> list[list[str]]:
        """The option for the unit, if none of these columns would say it."""
        option = f"{quantity}_unit"
        if quantity not in QUANTITIES or getattr(self.options, option, True):
            return []
        for column in columns[:200]:
            if unit_named(self.unit_text(column, quantity), QUANTITIES[quantity].units):
                return []
            if quantity == "time" and any(map(is_clock, self.filled(column)[:3])):
                return []
        return [[f"{option}=UNIT"]]

    def _named(self, quantity: str, name: str) -> int | None:
        headings = self.table.headings
        if name.lower() == "none":
            return None
        if name.isascii() and name.isdigit() and len(name) < 9 and 1 <= int(name) <= len(headings):
            return int(name) - 1
        if name in self.table.aliases and name not in headings:
            return self.table.aliases[name]
        matches: list[int] = []
        for form in (str, str.casefold, _bare, normalized):
            found = [i for i, heading in enumerate(headings) if heading and form(heading) == form(name)]
            if len(found) == 1:
                return found[0]
            matches = matches or found
        with_qualifier = [i for i, heading in enumerate(headings) if heading and _bare(heading) == normalized(name)]
        if len(with_qualifier) == 1:
            return with_qualifier[0]
        cause = f"{quantity}={shorten(name)} names no single column"
        if matches:
            raise self.error(cause, *(f"{quantity}={column + 1}" for column in matches[:_SHOWN]))
        if len(headings) > 20:
            cause += f": {unknown('column', shorten(name), map(shorten, headings[:20_000]))}"
        raise self.ambiguity(cause, listed=True)


def _bare(heading: str) -> str:
    name, unit = split_brackets(heading)
    return normalized(heading if unit.isdigit() and unit != "1" else name)
