"""The plot of where signals left the tubes around their baselines."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evcosim.results.outcome import Outcome
from evcosim.results.panels import COLOURS
from evcosim.results.plots import extremes
from evcosim.studies.testing.baseline import Departure, ToleranceTable, tube_of
from evcosim.studies.testing.tube import Tube

_MAX_SIGNALS = 8
_CLOSE_UP = 0.02  # of the run, to each side
_MAX_PLOTTED = 1e150


def draw_departures(
    result: Outcome, stored: Outcome, tolerances: ToleranceTable, departures: Sequence[Departure]
) -> Figure:
    """A row for each of the first signals to leave: the whole run, and a close-up of where it left."""
    shown = departures[:_MAX_SIGNALS]
    title = f"{result.scenario}: {result.variant}, against its baseline"
    if len(shown) < len(departures):
        title += f" (the first {len(shown)} of {len(departures)} signals to leave)"
    with mpl.rc_context({"text.parse_math": False, "axes.formatter.useoffset": False, "font.size": 9}):
        figure = Figure(figsize=(12.0, 2.0 * len(shown) + 0.9), dpi=100, layout="constrained")
        figure.suptitle(title, x=0.01, ha="left", fontsize=12, fontweight="bold")
        rows = figure.subplots(len(shown), 2, squeeze=False, width_ratios=(2, 1))
        reach = max(_CLOSE_UP * np.ptp(result.time), 3 * np.diff(result.time).max(initial=0.0))
        for (whole, close), departure in zip(rows, shown, strict=True):
            name, tube = departure.name, tube_of(departure.name, result, stored, tolerances)
            _draw(whole, name, result, stored, tube, -np.inf, np.inf)
            _draw(close, name, result, stored, tube, departure.time - reach, departure.time + reach)
            whole.set_title(f"{name} [{result.units[name]}]".removesuffix(" []"), loc="left", fontsize=10)
            close.set_title(f"It leaves at {departure.time:.10g} s", loc="left", fontsize=10)
        figure.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw(axes: Axes, name: str, result: Outcome, stored: Outcome, tube: Tube, start: float, end: float) -> None:
    def samples(outcome: Outcome, among: np.ndarray | bool = True) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero((outcome.time >= start) & (outcome.time <= end) & among)
        rows = rows[extremes(outcome.signals[name][rows])]
        return outcome.time[rows], _plottable(outcome.signals[name][rows])

    time = result.time[: len(tube.lower)]
    rows = np.flatnonzero((time >= start) & (time <= end))
    rows = rows[np.union1d(extremes(tube.lower[rows]), extremes(tube.upper[rows]))]
    bounds = _plottable(tube.lower[rows]), _plottable(tube.upper[rows])
    axes.fill_between(time[rows], *bounds, color=COLOURS[5], alpha=0.35, linewidth=0, label="tube")
    axes.plot(*samples(stored), color=COLOURS[0], linewidth=0.8, label="baseline")
    axes.plot(*samples(result), color="#222222", linewidth=0.8, label="this run")
    outside = np.zeros(len(result.time), dtype=bool)
    outside[: len(time)] = tube.excess(result.signals[name][: len(time)]) > 0
    axes.plot(*samples(result, outside), ".", color=COLOURS[1], markersize=3, label="outside")
    axes.set_xlabel("time [s]")
    axes.margins(x=0.01)
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def _plottable(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < _MAX_PLOTTED, values, np.nan)
