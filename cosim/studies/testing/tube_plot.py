"""The plot of where signals left the tubes around their references."""

from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evcosim.results.outcome import Outcome
from evcosim.results.panels import COLOURS
from evcosim.results.plots import extremes
from evcosim.studies.testing.baseline import Departure, ToleranceTable, tube_of
from evcosim.studies.testing.tube import Tube
from evcosim.system.terms import Array

MAX_SIGNALS = 8
_CLOSE_UP = 0.02  # of the run, to each side
_MAX_PLOTTED = 1e150


@dataclass(frozen=True)
class Comparison:
    """A signal against the tube around its reference. The tube has the times of `tested`."""

    title: str
    reference: tuple[Array, Array]
    tested: tuple[Array, Array]
    tube: Tube
    leaves_at: float


def draw_departures(
    result: Outcome, stored: Outcome, tolerances: ToleranceTable, departures: Sequence[Departure]
) -> Figure:
    comparisons = [
        Comparison(
            f"{each.name} [{result.units[each.name]}]".removesuffix(" []"),
            (stored.time, stored.signals[each.name]),
            (result.time, result.signals[each.name]),
            tube_of(each.name, result, stored, tolerances),
            each.time,
        )
        for each in departures[:MAX_SIGNALS]
    ]
    title = f"{result.scenario}: {result.variant}, against its baseline"
    return draw_comparisons(title, ("baseline", "this run"), comparisons, len(departures))


def draw_comparisons(title: str, labels: tuple[str, str], shown: Sequence[Comparison], total: int) -> Figure:
    """A row for each: all of it, and a close-up of where it left. `labels` are of the reference and of the tested."""
    if len(shown) < total:
        title += f" (the first {len(shown)} of {total} signals to leave)"
    with mpl.rc_context({"text.parse_math": False, "axes.formatter.useoffset": False, "font.size": 9}):
        figure = Figure(figsize=(12.0, 2.0 * len(shown) + 0.9), dpi=100, layout="constrained")
        figure.suptitle(title, x=0.01, ha="left", fontsize=12, fontweight="bold")
        rows = figure.subplots(len(shown), 2, squeeze=False, width_ratios=(2, 1))
        for (whole, close), each in zip(rows, shown, strict=True):
            reach = max(_CLOSE_UP * np.ptp(each.tested[0]), 3 * np.diff(each.tested[0]).max(initial=0.0))
            _draw(whole, each, labels, -np.inf, np.inf)
            _draw(close, each, labels, each.leaves_at - reach, each.leaves_at + reach)
            whole.set_title(each.title, loc="left", fontsize=10)
            close.set_title(f"It leaves at {each.leaves_at:.10g} s", loc="left", fontsize=10)
        figure.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw(axes: Axes, comparison: Comparison, labels: tuple[str, str], start: float, end: float) -> None:
    def samples(time: Array, values: Array, among: np.ndarray | bool = True) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero((time >= start) & (time <= end) & among)
        rows = rows[extremes(values[rows])]
        return time[rows], _plottable(values[rows])

    tube, tested = comparison.tube, comparison.tested
    time = tested[0][: len(tube.lower)]
    rows = np.flatnonzero((time >= start) & (time <= end))
    rows = rows[np.union1d(extremes(tube.lower[rows]), extremes(tube.upper[rows]))]
    bounds = _plottable(tube.lower[rows]), _plottable(tube.upper[rows])
    axes.fill_between(time[rows], *bounds, color=COLOURS[5], alpha=0.35, linewidth=0, label="tube")
    axes.plot(*samples(*comparison.reference), color=COLOURS[0], linewidth=0.8, label=labels[0])
    axes.plot(*samples(*tested), color="#222222", linewidth=0.8, label=labels[1])
    outside = np.zeros(len(tested[0]), dtype=bool)
    outside[: len(time)] = tube.excess(tested[1][: len(time)]) > 0
    axes.plot(*samples(*tested, outside), ".", color=COLOURS[1], markersize=3, label="outside")
    axes.set_xlabel("time [s]")
    axes.margins(x=0.01)
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def _plottable(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < _MAX_PLOTTED, values, np.nan)
