"""The signals, panels and events of runs, as the page takes them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.fmus.units import parse_unit
from evcosim.results.outcome import Outcome
from evcosim.results.panels import panels_of
from evcosim.results.view.arrays import Arrays
from evcosim.system.terms import Array, Signal, Term

_MAX_VALUES = 3_000_000
_MIN_ROWS = 500
_MAX_MARKS = 2000
_DISPLAY_UNITS = (
    ("K", "degC", "degF"),
    ("m/s", "km/h", "mph"),
    ("m", "km", "mi"),
    ("W", "kW"),
    ("J", "kJ", "Wh", "kWh"),
    ("s", "min", "h"),
    ("1", "%"),
    ("rad/s", "rpm"),
    ("Pa", "kPa", "bar"),
    ("A.s", "Ah"),
    ("N", "kN"),
    ("V", "mV"),
)
_SHOWN_AS = {"degC": "°C", "degF": "°F"}


def display_units() -> list[list[dict[str, Any]]]:
    """Families of units, the SI one first. A value is shown as `gain * SI + offset`."""

    def shown(name: str) -> dict[str, Any]:
        unit = parse_unit(name)
        return {"label": _SHOWN_AS.get(name, name), "gain": 1 / unit.factor, "offset": -unit.offset / unit.factor}

    return [[shown(name) for name in family] for family in _DISPLAY_UNITS]


class RunData:
    """One run's share of the page. If it is too long for that, it keeps the extremes of each stretch."""

    def __init__(self, result: Outcome, arrays: Arrays, runs: int) -> None:
        self.result, self._arrays = result, arrays
        self.panels = panels_of(result)
        rows = max(_MAX_VALUES // runs // len(result.signals), _MIN_ROWS)
        self.stretch = 1 if len(result.time) <= rows else math.ceil(2 * len(result.time) / rows)
        self._signals = {name: self._add(values, exact=name == "time") for name, values in result.signals.items()}

    def _add(self, values: Array, exact: bool = False) -> dict[str, int]:
        return self._arrays.add(values if self.stretch == 1 else _envelope(values, self.stretch), exact=exact)

    def series(self, term: Term) -> dict[str, int] | None:
        if isinstance(term, Signal):
            return self._signals.get(term.name)
        try:
            return self._add(self.result.series(term)[1])
        except InputError:  # its signal was taken out of the folder's file
            return None

    def for_json(self, label: str) -> dict[str, Any]:
        signals = [[name, self.result.units[name], values] for name, values in self._signals.items() if name != "time"]
        return {"label": label, "time": self._signals["time"], "signals": signals, "events": list(_events(self.result))}


def _envelope(values: Array, stretch: int) -> Array:
    """The lowest and the highest of each stretch, in the order in which they came."""
    rows = np.pad(values, (0, -len(values) % stretch), mode="edge").reshape(-1, stretch)
    lowest, highest = (np.where(np.isnan(rows), fill, rows) for fill in (np.inf, -np.inf))
    places = np.sort(np.column_stack([lowest.argmin(1), highest.argmax(1)]))
    return np.take_along_axis(rows, places, axis=1).ravel()


def panels_for_json(runs: Sequence[RunData]) -> list[dict[str, Any]]:
    """Panels of the same name and axes are laid over each other."""
    merged: dict[object, dict[str, Any]] = {}
    for number, run in enumerate(runs):
        for name, panel in run.panels.items():
            axes = {"unit": asdict(panel.y_axis), "xUnit": panel.x_axis and asdict(panel.x_axis)}
            shown = merged.setdefault((name, panel.y_axis, panel.x_axis), {"title": panel.title, "lines": [], **axes})
            x = run.series(panel.x)
            for label, term in panel.lines.items():
                if x and (y := run.series(term)):
                    signal = term.name if isinstance(term, Signal) else None
                    line = {"run": number, "label": label, "look": panel.looks.get(label), "signal": signal}
                    shown["lines"].append(line | {"x": x, "y": y})
    return list(merged.values())


def _events(result: Outcome) -> Iterator[dict[str, Any]]:
    """When a requirement was broken, a fault acted, or a solve failed."""
    for name, verdict in result.requirements.items():
        time = verdict.get("time")
        if not verdict["passed"] and (spans := verdict.get("broken") or ([] if time is None else [[time, time]])):
            yield {"kind": "broken", "name": name, "spans": spans}
    for name, spans in result.disturbances.items():
        if spans:
            yield {"kind": "fault", "name": name, "spans": spans}
    failed = {
        name.removesuffix(".failures"): result.time[np.diff(counts, prepend=0) > 0]
        for name, counts in result.signals.items()
        if name.endswith(".failures")
    }
    failed |= {block: history.time[history.failed] for block, history in result.plans.items() if history.until is None}
    for block, times in failed.items():
        if len(times):
            marks = times[:: math.ceil(len(times) / _MAX_MARKS)].tolist()
            yield {"kind": "failed", "name": block, "spans": [[time, time] for time in marks]}
