"""The traffic lights along a route."""

import numpy as np

from evcosim.plants.profiles import Array, TrafficLight
from evcosim.readers.interpretation.columns import Columns


def to_lights(columns: Columns, position: Array) -> tuple[TrafficLight, ...]:
    """One for each row with a cycle and a green time. A plain `cycle` or `offset` counts only beside a `green`."""
    if not (columns.has("signal_green") or columns.has("signal_cycle", surely=True)):
        return ()
    green, cycle = columns.read("signal_green"), columns.read("signal_cycle")
    given = columns.optional("signal_offset")
    offset = np.zeros(len(cycle)) if given is None else np.nan_to_num(given)
    columns.check_range("signal_cycle", cycle, 0, 3600, "s")
    lights = []
    for row in np.flatnonzero((np.nan_to_num(cycle) != 0) | (np.nan_to_num(green) != 0) | (offset != 0)):
        if np.isnan(cycle[row] + green[row]):
            raise columns.error("the traffic light needs both a cycle and a green time", row=row)
        if not 0 < green[row] <= cycle[row]:
            cause = f"the green time, {green[row]:g} s, must be above zero and within the cycle, {cycle[row]:g} s"
            raise columns.error(cause, row=row)
        if not position[row] >= 0:
            raise columns.error("the traffic light needs a position on the route", row=row)
        lights.append(TrafficLight(*(float(values[row]) for values in (position, cycle, green, offset))))
    return tuple(sorted(lights, key=lambda light: light.position))
