"""A table of two arguments, as suppliers give them."""

import math
from dataclasses import dataclass, replace

import numpy as np

AXIS_UNITS = {
    "soc": "%",
    "temperature": "degC",
    "speed": "rpm",
    "torque": "N.m",
    "source_temperature": "degC",
    "sink_temperature": "degC",
}


@dataclass(frozen=True)
class Map:
    """Both axes rise, and are in the units of `AXIS_UNITS`."""

    axes: tuple[str, str]
    """What the rows and the columns stand for."""
    rows: tuple[float, ...]
    columns: tuple[float, ...]
    values: tuple[tuple[float, ...], ...]
    """A tuple for each row. NaN is a hole outside the envelope."""

    def filled(self, value: float | None = None) -> "Map":
        """Without holes: each takes `value`, or else the value of the nearest point of the grid."""
        values = np.array(self.values)
        known = np.argwhere(~np.isnan(values))
        for hole in np.argwhere(np.isnan(values)):
            nearest = known[np.argmin(((known - hole) ** 2).sum(axis=1))]
            values[tuple(hole)] = values[tuple(nearest)] if value is None else value
        return replace(self, values=tuple(map(tuple, values.tolist())))

    def as_table(self) -> list[list[float | str]]:
        """The rows of an inline table: first the corner cell and the columns' axis. A hole is a dash."""
        corner = " \\ ".join(f"{axis} [{AXIS_UNITS[axis]}]" for axis in self.axes)
        lines = zip(self.rows, self.values, strict=True)
        return [[corner, *self.columns], *([x, *("-" if math.isnan(v) else v for v in line)] for x, line in lines)]
