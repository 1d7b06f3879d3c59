"""What `evcosim inspect` tells about a file."""

import math
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.facts import fmu_facts
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.plants.maps import AXIS_UNITS
from evcosim.plants.profiles import Charger, Cycle, Route, Series
from evcosim.readers.files import file_stamp, locate
from evcosim.readers.interpretation.channels import CHANNELS
from evcosim.readers.interpretation.columns import no_column_for
from evcosim.readers.interpretation.phases import flow_of
from evcosim.readers.logs import LOG_OPTIONS, Log, Trace, is_pack_log, read_log
from evcosim.readers.maps import find_map
from evcosim.readers.options import ReadOptions, split_options
from evcosim.readers.sources import Kind, read

Facts = dict[str, Any]
_OF_A_PACK = re.compile("current|voltage|batt|soc", re.IGNORECASE)


def inspect_file(
    source: str | Path, options: ReadOptions | None = None, *, kind: Kind | Literal["map", "log"] | None = None
) -> Facts:
    """The figures of a cycle, route, signal, log, map or list of chargers, and how it was read; or an FMU's variables.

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
    name, given = split_options(str(source))
    given = {
        key: str(value) for key, value in (options or ReadOptions()).model_dump(exclude_defaults=True).items()
    } | given
    if kind == "log":
        return _log(read_log(locate(name), given))
    if kind == "map" or (kind is None and options in (None, ReadOptions())):
        if facts := _map(str(source), required=kind == "map"):
            return facts
        kind = None
    if kind is None and set(given) & set(LOG_OPTIONS):
        return _log(read_log(locate(name), given))
    try:
        reading = read(source, kind, options)
    except InputError:
        if kind is None and is_pack_log(locate(name), given):
            return _log(read_log(locate(name), given))
        raise
    if reading.idle_options:
        raise InputError(f"{reading.path}: {no_column_for(reading.idle_options[0])}")
    notes = [*reading.notes]
    if isinstance(reading.content, Cycle) and any(_OF_A_PACK.search(heading) for heading in reading.unused):
        notes.append("--as log shows it as replay and fit read it")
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
        | {"columns": list(map(asdict, reading.used)), "unused_columns": [*reading.unused], "notes": notes}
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


def _log(log: Log) -> Facts:
    times = [time for phase in log.phases for time in (phase.start, phase.end)]
    times = times or [time for trace in log.traces.values() for time in trace.time[[0, -1]]]
    if not times:
        raise log.lacks("channel of a log", "current=COLUMN", "power=COLUMN", "speed=COLUMN")
    facts: Facts = {"file": str(log.path), "file_format": log.format, "kind": "log", "duration_s": float(np.ptp(times))}
    if log.cycle:
        facts |= {"distance_km": log.cycle.length / 1e3, "top_speed_kmh": log.cycle.speed.max() * 3.6}
    if (name := flow_of(log.traces)) is not None:
        areas = [log.traces[name].between(each.start, each.end).areas() for each in log.phases if each.logged]
        hours, unit = np.concatenate([[], *areas]) / 3600, "ah" if name == "current" else "wh"
        facts |= {f"discharged_{unit}": hours[hours > 0].sum(), f"charged_{unit}": -hours[hours < 0].sum()}
    facts["channels"] = [_channel(name, trace) for name, trace in log.traces.items()]
    facts["phases"] = [
        {"activity": each.activity, "start_s": each.start, "duration_s": each.end - each.start, "logged": each.logged}
        for each in log.phases
    ]
    facts |= {"columns": list(map(asdict, log.used)), "unused_columns": [*log.unused]}
    return _tidy(facts | {"notes": [*log.notes], "warnings": [*log.warnings]})


def _channel(name: str, trace: Trace) -> Facts:
    unit, values = CHANNELS[name].unit, trace.values
    unit, values = {"K": ("degC", values - ZERO_CELSIUS), "1": ("%", 100 * values)}.get(unit, (unit, values))
    return {"name": name, "samples": len(values), "minimum": values.min(), "maximum": values.max(), "unit": unit}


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
