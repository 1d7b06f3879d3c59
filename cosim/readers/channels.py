"""A log of many named signals, each with its own time stamps."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evcosim.plants.profiles import Array
from evcosim.readers.files import locate
from evcosim.readers.formats.detection import read_table
from evcosim.readers.interpretation.columns import Columns
from evcosim.readers.interpretation.layouts import arranged
from evcosim.readers.interpretation.series import to_series
from evcosim.readers.options import split_source
from evcosim.readers.tables.headings import split_brackets

_log = logging.getLogger(__name__)
_LATEST_START = 1e6  # s; a later first stamp is a date, and the log then counts from it


@dataclass(frozen=True)
class LoggedSignal:
    name: str
    time: Array
    values: Array
    unit: str | None


class ChannelLog:
    """`names` are the channels without their units. Times are the file's own, as a measurement tool shows them."""

    def __init__(self, source: str | Path) -> None:
        name, options = split_source(source, None)
        self.path = locate(name)
        columns = arranged(read_table(self.path, options), options)
        first = float(np.nanmin(columns.read("time")))
        self._origin = first if abs(first) < _LATEST_START else 0.0
        self._columns, table = columns, columns.table
        signals = [column for column in columns.signals() if column != columns.used["time"].number - 1]
        self._numbers: dict[str, list[int]] = {}
        for column in signals:
            heading = table.headings[column]
            stem, unit = split_brackets(heading)
            is_index = table.by_name or (unit.isdigit() and heading.endswith(f"{stem}[{unit}]"))
            self._numbers.setdefault(heading if is_index else stem, []).append(column)
        self.names = list(self._numbers)

    def count(self, name: str) -> int:
        return len(self._numbers.get(name, ()))

    def read(self, name: str, unit: str | None = None) -> LoggedSignal:
        """As it was logged: a blank holds the value before it, and a gap is left as it is."""
        known = self._numbers.get(name, ())
        chosen = {"value": known[0] + 1 if len(known) == 1 else name, "blanks": "hold", "pauses": "driven"}
        options = self._columns.options.model_copy(update=chosen | ({"value_unit": unit} if unit else {}))
        columns = Columns(self._columns.table, options, self._columns.given)
        series = to_series(columns)
        for warning in columns.warnings:
            _log.warning("%s: %s: %s", self.path.name, name, warning)
        return LoggedSignal(name, np.round(series.time + series.start + self._origin, 9), series.values, series.unit)
