"""Latitudes and longitudes as a distance along the way."""

import numpy as np
from numpy.typing import NDArray

from evcosim.plants.profiles import Array

EARTH_RADIUS = 6_371_008.8  # m, the mean
_MAX_JUMP = 200.0  # m


def along_track(latitude: Array, longitude: Array) -> tuple[Array, int]:
    """The distance [m] to each point, NaN where there is no fix or an outlier; and the number of outliers."""
    rows = np.flatnonzero(~np.isnan(latitude + longitude))
    points = np.radians([latitude[rows], longitude[rows]])
    nowhere = ~points.any(axis=0)  # receivers write 0, 0 until they have a fix
    if nowhere.any() and np.abs(points[:, ~nowhere]).max(axis=0).min(initial=1) > 0.02:
        rows, points = rows[~nowhere], points[:, ~nowhere]
    outliers = _outliers(points)
    rows, points = rows[~outliers], points[:, ~outliers]
    distance = np.full(len(latitude), np.nan)
    distance[rows] = np.concatenate([[0.0], np.cumsum(_chord(points[:, 1:], points[:, :-1]))])[: len(rows)]
    return distance, int(outliers.sum())


def _outliers(points: Array) -> NDArray[np.bool_]:
    """Single points from which the track comes straight back, far beyond its usual stride."""
    outliers = np.zeros(points.shape[1], bool)
    strides = _chord(points[:, 1:], points[:, :-1])
    if np.count_nonzero(strides) >= 10:
        far = max(_MAX_JUMP, 20 * float(np.median(strides[strides > 0])))
        shorter = np.minimum(strides[1:], strides[:-1])
        outliers[1:-1] = (shorter > far) & (_chord(points[:, 2:], points[:, :-2]) < 0.1 * shorter)
    return outliers


def _chord(one: Array, other: Array) -> Array:
    """Along great circles, by the haversine formula."""
    north, east = np.sin((one - other) / 2) ** 2
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(north + np.cos(one[0]) * np.cos(other[0]) * east, 0, 1)))


def speed_along(time: Array, distance: Array) -> Array:
    """The mean speed over the two intervals at each point. Straight lines through these cover the same distance."""
    index = np.arange(len(time))
    before, after = np.maximum(index - 1, 0), np.minimum(index + 1, len(time) - 1)
    span = time[after] - time[before]
    return np.divide(distance[after] - distance[before], span, out=np.zeros(len(time)), where=span != 0)
