"""A road's grade from its elevation."""

import math
from itertools import islice

import numpy as np

from evcosim.plants.profiles import Array, grade_from_elevation
from evcosim.readers.interpretation.columns import Columns
from evcosim.readers.interpretation.diagnostics import Rows
from evcosim.readers.tables.headings import is_known, unit_named

MAX_GRADE_PERCENT = 60.0
MAX_LENGTH = 2e7  # m
RECORDED_SMOOTHING = 100.0  # m; heights from GPS or a terrain model jump by metres from point to point
SAME_PLACE = 1e-3  # m
_STEEPEST_ROAD = 0.25  # over some hundred metres


def note_level(columns: Columns, *, always: bool) -> None:
    """Say that the road is level, and which column might have said otherwise."""
    lengths = [
        column
        for column, heading in enumerate(columns.table.headings[:200])
        if not is_known(heading) and unit_named(columns.unit_text(column, "elevation"), ("m", "ft"))
    ]
    text = "found no elevation and no grade, so the road is level"
    if lengths and columns.options.elevation is None:
        columns.notes.append(f"{text}; if {columns.table.label(lengths[0])} is one, add elevation={lengths[0] + 1}")
    elif always:
        columns.notes.append(text)


def check_length(columns: Columns, distance: Array) -> None:
    if (length := distance[-1] - distance[0]) > MAX_LENGTH:
        raise columns.error(f"is {length / 1e3:,.0f} km long, and the limit is {MAX_LENGTH / 1e3:,.0f} km")


def road_profile(
    columns: Columns, distance: Array, elevation: Array, rows: Rows, smoothing: float
) -> tuple[Array, Array]:
    """Elevation and grade at each distance, smoothed over the length in the options, or else over `smoothing`."""
    columns.check_range("elevation", _scatter(elevation, rows), -15_000, 15_000, "m")
    check_length(columns, distance)
    apart = np.diff(distance, prepend=-np.inf) > SAME_PLACE
    places, heights = distance[apart], elevation[apart]
    if len(places) < 2:
        return elevation, np.zeros(len(distance))
    if columns.options.smoothing_m is not None:
        smoothing = columns.options.smoothing_m
    elif np.diff(places).min() > 5 * smoothing:  # points this far apart have no noise to speak of, only summits
        smoothing = 0.0
    if smoothing > 0:
        recorded = places, heights
        places, heights = _smooth(*recorded, smoothing)
        note = f"smoothed the elevation, recorded as {elevation.min():.0f} to {elevation.max():.0f} m, "
        if columns.options.smoothing_m is None and (steepest_now := _steepest(places, heights)) > _STEEPEST_ROAD:
            mended = _smooth(*recorded, smoothing, despike=True)
            if _steepest(*mended) < 0.7 * steepest_now:  # or else the road is that steep
                places, heights = mended
                note += "without its spikes and jumps, "
        columns.notes.append(f"{note}over {smoothing:g} m; the option smoothing_m changes that")
    grade = np.interp(distance, places, grade_from_elevation(places, heights))
    steepest = np.argmax(np.abs(grade))
    if 100 * abs(grade[steepest]) > MAX_GRADE_PERCENT:
        cause = f"the elevation gives a grade of {100 * grade[steepest]:.0f} %; if the units are right, it is noisy"
        longer = (length for length in (100.0, 200.0, 400.0, 800.0) if length > smoothing)
        enough = (
            each for each in longer if _steepest(*_smooth(distance[apart], elevation[apart], each)) < _STEEPEST_ROAD
        )
        ways = [*(f"smoothing_m={length:g}" for length in islice(enough, 1)), "elevation=none"]
        raise columns.ambiguity(cause, ways, row=rows[steepest], effect=", which makes the road level")
    return np.interp(distance, places, heights), grade


def _steepest(distance: Array, elevation: Array) -> float:
    return float(np.abs(grade_from_elevation(distance, elevation)).max())


def _scatter(values: Array, rows: Rows) -> Array:
    """Values back in their rows, so that a message can name the line."""
    full = np.full(rows.max() + 1, np.nan)
    full[rows] = values
    return full


def _despiked(heights: Array, step: float, window: int) -> Array:
    """A receiver's first heights, and those after a tunnel, can be off by hundreds of metres."""
    from scipy.ndimage import median_filter

    heights = median_filter(heights, size=window, mode="mirror")
    rises = np.diff(heights, prepend=heights[0])
    mended = np.cumsum(np.where(100 * np.abs(rises) > MAX_GRADE_PERCENT * step, 0, rises))
    return mended + np.median(heights - mended)


def _smooth(distance: Array, elevation: Array, length: float, *, despike: bool = False) -> tuple[Array, Array]:
    """A Gaussian filter with the standard deviation `length`, on an even grid. A constant grade passes unchanged."""
    span = distance[-1] - distance[0]
    grid, step = np.linspace(distance[0], distance[-1], int(np.clip(10 * span / length, 2, 2e6)) + 1, retstep=True)
    reach = min(math.ceil(4 * length / step), len(grid) - 1)
    kernel = np.exp(-0.5 * np.minimum(np.abs(np.arange(-reach, reach + 1)) * step / max(length, 1e-9), 30) ** 2)
    heights = np.interp(grid, distance, elevation)
    if despike:
        heights = _despiked(heights, step, reach // 2 * 2 + 1)
    padded = np.pad(heights, reach, mode="reflect", reflect_type="odd")
    return grid, np.convolve(padded, kernel / kernel.sum(), mode="valid")
