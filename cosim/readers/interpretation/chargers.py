"""The chargers along a route."""

import numpy as np

from evcosim.plants.profiles import Array, Charger
from evcosim.readers.interpretation.columns import Columns
from evcosim.readers.interpretation.elevation import SAME_PLACE
from evcosim.readers.tables.headings import read_heading


def to_chargers(columns: Columns, position: Array | None = None) -> tuple[Charger, ...]:
    """One for each row with a power. Without `position`, the table is a list of chargers and not a route."""
    column = columns.find("charger_power")
    if position is None:
        position = columns.read("distance")
        plain = [i for i, heading in enumerate(columns.table.headings) if _is_power(heading)]
        column = plain[0] if column is None and len(plain) == 1 else column
    power = columns.read("charger_power", column)
    columns.check_range("charger_power", power, 0, 10_000, "kW")
    extras = []
    for quantity, low, high, unit in (
        ("price", -1e6, 1e6, "1/kWh"),
        ("detour_time", 0, 24, "h"),
        ("detour_energy", 0, 1000, "kWh"),
    ):
        values = columns.optional(quantity)
        extras.append(np.full(len(power), np.nan) if values is None else values)
        columns.check_range(quantity, extras[-1], low, high, unit)
    names = _names(columns)
    chargers = []
    for row in np.flatnonzero(power > 0):
        if not position[row] >= -SAME_PLACE:
            raise columns.error("the charger needs a position, counted from the start of the route", row=row)
        price, time, energy = (None if np.isnan(values[row]) else float(values[row]) for values in extras)
        name = names[row] if names else ""
        chargers.append(Charger(max(float(position[row]), 0.0), float(power[row]), price, time, energy, name))
    return tuple(sorted(chargers, key=lambda charger: charger.position))


def _is_power(heading: str) -> bool:
    return read_heading(f"charger {heading}", "charger_power") is not None and bool(heading)


def _names(columns: Columns) -> list[str]:
    if (column := columns.find("charger_name")) is None:
        return []
    columns.record("charger_name", column, None)
    return [str(cell) for cell in columns.table.columns[column]]
