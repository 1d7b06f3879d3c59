"""What `evcosim inspect` tells about a file."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

import numpy as np

from evcosim.fmus.fmi.facts import fmu_facts
from evcosim.plants.maps import AXIS_UNITS
from evcosim.plants.profiles import Charger, Cycle, Route, Series
from evcosim.readers.files import file_stamp, locate
from evcosim.readers.maps import find_map
from evcosim.readers.options import ReadOptions
from evcosim.readers.sources import Kind, read

Facts = dict[str, Any]


def inspect_file(
    source: str | Path, options: ReadOptions | None = None, *, kind: Kind | Literal["map"] | None = None
) -> Facts:
    """The figures of a cycle, route, signal, map or list of chargers, and how it was read; or the variables of an FMU.

    The result can be written as JSON.

    Args:
        source: A built-in cycle's or route's name, or a file.
        options: The `ReadOptions` that settle what the file leaves open. Those that follow its name, as in
            `log.csv::speed_unit=mph`, win.
        kind: What to read it as. By default the columns decide.
    """
    if str(source).lower().endswith(".fmu"):
        file_stamp(path := locate(source))
        return fmu_facts(path)
    if kind == "map" or (kind is None and options in (None, ReadOptions())):
        if facts := _map(str(source), required=kind == "map"):
            return facts
        kind = None
    reading = read(source, kind, options)
    match reading.content:
        case Cycle() as cycle:
            facts = _cycle(cycle)
        case Route() as route:
            facts = _route(route)
        case Series() as series:
            facts = _series(series)
        case chargers:
            facts = {"kind": "chargers", "chargers": [_charger(charger) for charger in chargers]}
    return _tidy(
        {"file": str(reading.path), "file_format": reading.format}
        | facts
        | {"columns": list(map(asdict, reading.used)), "unused_columns": [*reading.unused], "notes": [*reading.notes]}
        | {"warnings": [*reading.warnings]}
    )


def _map(source: str, *, required: bool) -> Facts | None:
    """The axes and values of a map. Unless it is `required`, None for a file that holds something else."""
    if (reading := find_map(source, required=required)) is None:
        return None
    found, values = reading.map, np.array(reading.map.values)
    corner, *columns = found.as_table()[0]
    headings = [corner, *(f"{column:g}" for column in columns)]
    return _tidy(
        {
            "file": str(locate(source.partition("::")[0])),
            "file_format": reading.format,
            "kind": "map",
            "size": f"{len(found.rows)} by {len(found.columns)}",
            "axes": [
                {"name": name, "unit": AXIS_UNITS[name], "points": list(points)}
                for name, points in zip(found.axes, (found.rows, found.columns), strict=True)
            ],
            "unit": reading.unit,
            "minimum": float(np.nanmin(values)),
            "maximum": float(np.nanmax(values)),
            "holes": int(np.isnan(values).sum()),
            "values": [
                dict(zip(headings, (x, *line), strict=True)) for x, line in zip(found.rows, found.values, strict=True)
            ],
            "notes": [*reading.notes],
            "warnings": [],
        }
    )


def _cycle(cycle: Cycle) -> Facts:
    return {
        "kind": "cycle",
        "samples": len(cycle.time),
        "duration_s": cycle.duration,
        "distance_km": cycle.length / 1e3,
        "top_speed_kmh": cycle.speed.max() * 3.6,
        "mean_speed_kmh": cycle.length / cycle.duration * 3.6,
        "grade_min_percent": cycle.grade.min() * 100,
        "grade_max_percent": cycle.grade.max() * 100,
    }


def _route(route: Route) -> Facts:
    return {
        "kind": "route",
        "samples": len(route.distance),
        "duration_s": None,
        "distance_km": route.length / 1e3,
        "top_speed_kmh": route.speed_limit.max() * 3.6,
        "elevation_min_m": route.elevation.min(),
        "elevation_max_m": route.elevation.max(),
        "climb_m": np.maximum(np.diff(route.elevation), 0).sum(),
        "grade_min_percent": route.grade.min() * 100,
        "grade_max_percent": route.grade.max() * 100,
        "stops": [{"position_km": stop.position / 1e3, "duration_s": stop.duration} for stop in route.stops],
        "chargers": [_charger(charger) for charger in route.chargers],
        "signals": [
            {"position_km": each.position / 1e3, "cycle_s": each.cycle, "green_s": each.green, "offset_s": each.offset}
            for each in route.lights
        ],
    }


def _charger(charger: Charger) -> Facts:
    return {
        "name": charger.name,
        "position_km": charger.position / 1e3,
        "power_kw": charger.power / 1e3,
        "price_per_kwh": None if charger.price is None else charger.price * 3.6e6,
        "detour_s": charger.detour_time,
        "detour_wh": None if charger.detour_energy is None else charger.detour_energy / 3600,
    }


def _series(series: Series) -> Facts:
    return {
        "kind": "series",
        "samples": len(series.time),
        "duration_s": series.time[-1],
        "unit": series.unit,
        "minimum": series.values.min(),
        "mean": np.trapezoid(series.values, series.time) / series.time[-1],
        "maximum": series.values.max(),
    }


def _tidy(value: Any) -> Any:
    """Without the rounding that converting units leaves, and without infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _tidy(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_tidy(inner) for inner in value]
    if isinstance(value, float):
        return float(f"{value:.10g}") + 0.0 if math.isfinite(value) else None
    return value
