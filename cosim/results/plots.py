"""The plot of a run, or of several variants laid over each other."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from evcosim.fmus.atomic import save_result
from evcosim.results.outcome import Outcome
from evcosim.results.panels import BAR_COLOURS, COLOURS, panels_of
from evcosim.system.resolved import Axis, Panel
from evcosim.system.terms import Array

Curve: TypeAlias = tuple[Array, Array]

_GREYS = ("#222222", "#888888", "#555555")
_DASHES = ("-", ":", "-.", "--")
_SIDE_LEGEND = "with-side-legend"
_MAX_POINTS = 8000
_LARGEST = 1e150  # Matplotlib's tick arithmetic overflows beyond


def draw(results: Sequence[Outcome], signals: Sequence[str] = ()) -> Figure:
    """A panel for each of `signals`; by default the scenario's panels."""
    panels = [panels_of(result, signals) for result in results]
    names = list(dict.fromkeys(name for own in panels for name in own))
    columns = 2 if len(names) > 4 else 1
    rows = max(-(-len(names) // columns), 1)
    with mpl.rc_context({"text.parse_math": False, "axes.formatter.useoffset": False, "font.size": 9}):
        figure = Figure(figsize=(7.0 * columns + (2.0 if columns == 1 else 0.0), 2.2 * rows + 0.5), dpi=100)
        _heading(figure, results)
        time_axis = _time_axis(max(result.time[-1] if len(result.time) else 0.0 for result in results))
        for index, name in enumerate(names):
            axes = figure.add_subplot(rows, columns, index + 1)
            _draw_panel(axes, [own.get(name) for own in panels], results, time_axis)
    _lay_out(figure, rows)
    return figure


def _lay_out(figure: Figure, rows: int) -> None:
    """Fixed margins, in inches. Measuring the texts would take as long as drawing, so only a side legend gets that."""
    width, height = figure.get_size_inches()
    if any(axes.get_gid() == _SIDE_LEGEND for axes in figure.axes):
        figure.tight_layout(h_pad=1.0, rect=(0, 0, 1, 1 - 0.3 / height))
        return
    top, bottom, gap = 0.7, 0.5, 0.75
    panel_height = (height - top - bottom - gap * (rows - 1)) / rows
    figure.subplots_adjust(0.85 / width, bottom / height, 1 - 0.2 / width, 1 - top / height, 0.15, gap / panel_height)


def _heading(figure: Figure, results: Sequence[Outcome]) -> None:
    labels = [f"{result.variant} (failed)" if result.error else result.variant for result in results]
    title = results[0].scenario + (f": {labels[0]}" if len(results) == 1 else "")
    figure.text(0.01, 1 - 0.1 / figure.get_figheight(), title, va="top", fontsize=12, fontweight="bold")
    if len(results) > 1:
        keys = [Line2D([], [], color=colour, linewidth=3) for colour, _ in zip(cycle(COLOURS), results)]
        figure.legend(keys, labels, loc="upper right", ncols=min(len(keys), 6), frameon=False, handlelength=1.2)


def save_figure(figure: Figure, path: Path) -> None:
    save_result(path, figure.savefig)


def _time_axis(duration: float) -> Axis:
    if duration > 4 * 3600:
        return Axis("time [h]", 1 / 3600)
    return Axis("time [min]", 1 / 60) if duration > 600 else Axis("time [s]")


def _shown(values: Array, axis: Axis) -> Array:
    with np.errstate(all="ignore"):
        values = axis.gain * values + axis.offset
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def _draw_panel(axes: Axes, shown: Sequence[Panel | None], results: Sequence[Outcome], time_axis: Axis) -> None:
    first = next(panel for panel in shown if panel)
    x_axis = first.x_axis or time_axis
    lines: dict[str, dict[int, Curve]] = {}
    for number, (result, panel) in enumerate(zip(results, shown, strict=True)):
        if panel is not None:
            x = _shown(result.series(panel.x)[1], x_axis)
            for label, term in panel.lines.items():
                lines.setdefault(label, {})[number] = x, _shown(result.series(term)[1], first.y_axis)
    looks = {label: look for panel in shown if panel for label, look in panel.looks.items()}
    keys = _draw_lines(axes, lines, looks, len(results))
    axes.set_title(first.title, loc="left", fontsize=10, y=1.0)
    axes.set(xlabel=x_axis.label, ylabel=first.y_axis.label)
    axes.margins(x=0)
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    if len(keys) > 1:
        _legend(axes, keys, first.title)


def _draw_lines(
    axes: Axes, lines: dict[str, dict[int, Curve]], looks: Mapping[str, str], runs: int
) -> dict[str, Line2D]:
    """In one run colours tell the lines apart. In several they tell the runs apart, and dashes the lines."""
    keys: dict[str, Line2D] = {}
    colours, dashes, greys = cycle(COLOURS), cycle(_DASHES), cycle(_GREYS)
    for index, (label, curves) in enumerate(lines.items()):
        look, front = looks.get(label), 1000 - 10 * index
        if look == "bar":  # the elements of a vector share a label, which may name their colour
            name, (x, y) = label.rpartition("[")[0], max(curves.values(), key=lambda curve: len(curve[0]))
            colour = keys[name].get_color() if name in keys else BAR_COLOURS.get(name) or next(greys)
            style: Any = {"color": colour, "linewidth": 3, "solid_capstyle": "butt", "zorder": 2}
            keys[name] = axes.plot(x, np.where(y == 0, np.nan, y), **style)[0]
            continue
        common = _common(curves, runs)
        if look == "faint":
            keys[label] = _line(axes, next(iter(curves.values())), color="#BBBBBB", linewidth=0.6, zorder=2)
        elif runs == 1 and look is None:
            keys[label] = _line(axes, curves[0], color=next(colours), zorder=front)
        elif common is not None:  # such as a reference, which is drawn once
            solid = look is None and index == 0
            keys[label] = _line(axes, common, color=next(greys), linestyle="-" if solid else "--", zorder=3)
        else:
            style = "--" if look else next(dashes)
            for number, curve in curves.items():
                _line(axes, curve, color=COLOURS[number % len(COLOURS)], linestyle=style, zorder=front - number)
            keys[label] = Line2D([], [], color=COLOURS[min(curves) % len(COLOURS)], linestyle=style)
    return keys


def _legend(axes: Axes, keys: Mapping[str, Line2D], title: str) -> None:
    """Beside the title if it fits there, else to the right; never over the lines."""
    if len(title) + sum(len(label) + 6 for label in keys) < 95:
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(keys), "borderaxespad": 0}
    else:
        axes.set_gid(_SIDE_LEGEND)
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(keys) // 11}
    axes.legend(keys.values(), keys, frameon=False, fontsize=8, handlelength=2.0, columnspacing=1.2, **place)


def _common(curves: Mapping[int, Curve], runs: int) -> Curve | None:
    """The longest curve, if every run has the line and the others lie on it."""
    x, y = max(curves.values(), key=lambda curve: len(curve[0]))
    if len(curves) < runs or not np.isfinite(y).any():
        return None if runs > 1 else (x, y)
    margin = 1e-3 * (np.nanmax(y) - np.nanmin(y)) + 1e-12
    for other_x, other_y in curves.values():
        # Against distance, runs are sampled at different places; so a point may lie anywhere between its neighbours.
        around = y[np.clip(np.searchsorted(x, other_x) + np.array([[-1], [0], [1]]), 0, len(x) - 1)]
        if ((other_y < around.min(0) - margin) | (other_y > around.max(0) + margin)).sum() > 0.002 * len(other_y):
            return None
    return x, y


def _line(axes: Axes, curve: Curve, **style: Any) -> Line2D:
    x, y = curve
    kept = extremes(y)
    style.setdefault("linewidth", 1.1)
    return axes.plot(x[kept], y[kept], **style)[0]


def extremes(values: Array) -> NDArray[np.intp]:
    """The samples to draw. Of too many, the lowest and the highest of each stretch, so that no peak is lost."""
    if len(values) <= _MAX_POINTS:
        return np.arange(len(values))
    width = 2 * len(values) // _MAX_POINTS + 1
    stretches = np.nan_to_num(values[: len(values) // width * width]).reshape(-1, width)
    starts = np.arange(len(stretches)) * width
    rest = np.arange(stretches.size - 1, len(values))
    return np.unique(np.concatenate([[0], starts + stretches.argmin(1), starts + stretches.argmax(1), rest]))
