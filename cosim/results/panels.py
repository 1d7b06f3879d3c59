"""The panels that show a run, and the form in which its folder keeps them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from evcosim.fmus.fmi.contents import split_element
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.results.outcome import Outcome
from evcosim.system.resolved import Axis, Panel
from evcosim.system.terms import TIME, Known, Op, Signal, Term

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#785EF0", "#8C510A")
BAR_COLOURS = {"red": "#E8706A", "amber": "#F2C14E", "green": "#7CC47F"}
_MAX_DEFAULT_PANELS = 8
_HEALTH = ("status", "iterations", "failures")


def panels_of(result: Outcome, signals: Sequence[str] = ()) -> dict[str, Panel]:
    """One for each of `signals`. By default the scenario's, or else one for each of the last outputs that change."""
    if not signals and (own := result.system.panels if result.system else result.stored_panels):
        return dict(own)
    outputs = [name for name in result.signals if name != "time" and name.rpartition(".")[2] not in _HEALTH]
    changing = [name for name in outputs if len(result.time) and (result[name] != result[name][0]).any()]
    groups = {name: [name] for name in signals}
    for name in () if signals else changing or outputs:
        groups.setdefault(split_element(name)[0], []).append(name)  # an array gets one panel
    panels = {}
    for title, names in list(groups.items())[0 if signals else -_MAX_DEFAULT_PANELS :]:
        unit = result.units.get(names[0], "")
        axis = Axis("°C", 1.0, -ZERO_CELSIUS) if unit == "K" else Axis("" if unit == "1" else unit)
        alike = [name for name in names if result.units.get(name, "") == unit][: len(COLOURS)]
        lines = {name: Signal(name) if name in result.signals else result.term(name) for name in alike}
        rest = f" ({len(alike)} of {len(names)} elements)" if len(alike) < len(names) else ""
        panels[title] = Panel((title if len(names) > 1 else names[0]) + rest, lines, axis, TIME, None)
    return panels


def to_stored(result: Outcome) -> dict[str, Any]:
    """The scenario's panels as JSON. A term is a signal's name, a number, or a list of an operation and its terms."""

    def stored(term: Term) -> Any:
        if isinstance(term, Op):
            return [term.name, *map(stored, term.arguments)]
        if isinstance(term, Signal):
            return term.name
        value = result.kpis[term.name] if isinstance(term, Known) else term
        return value if math.isfinite(value) else ["divide", 0.0 if math.isnan(value) else np.sign(value), 0.0]

    return {
        name: {
            "title": panel.title,
            "lines": {label: stored(term) for label, term in panel.lines.items()},
            "y_axis": asdict(panel.y_axis),
            "x": stored(panel.x),
            "x_axis": panel.x_axis and asdict(panel.x_axis),
            "looks": panel.looks,
        }
        for name, panel in (result.system.panels if result.system else result.stored_panels).items()
    }


def from_stored(stored: Mapping[str, Any]) -> dict[str, Panel]:
    def term(entry: Any) -> Term:
        if isinstance(entry, list):
            return Op(entry[0], tuple(map(term, entry[1:])))
        return Signal(entry) if isinstance(entry, str) else float(entry)

    return {
        name: Panel(
            panel["title"],
            {label: term(entry) for label, entry in panel["lines"].items()},
            Axis(**panel["y_axis"]),
            term(panel["x"]),
            panel["x_axis"] and Axis(**panel["x_axis"]),
            panel["looks"],
        )
        for name, panel in stored.items()
    }
