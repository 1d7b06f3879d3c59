"""Logs of a car or a pack: what drove it, and what was measured."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import create_model

from evcosim.fmus.errors import InputError
from evcosim.plants.profiles import Array, Cycle
from evcosim.readers.files import locate
from evcosim.readers.formats.detection import read_table
from evcosim.readers.interpretation import consistency, cyclers
from evcosim.readers.interpretation.channels import (
    CHANNELS,
    FLOWS,
    Trace,
    find_channel,
    is_headed,
    read_values,
    to_trace,
)
from evcosim.readers.interpretation.columns import Columns, UsedColumn, no_column_for
from evcosim.readers.interpretation.diagnostics import format_duration
from evcosim.readers.interpretation.drives import to_cycle
from evcosim.readers.interpretation.layouts import arranged
from evcosim.readers.interpretation.phases import Phase, car_phases, flow_of, pack_phases
from evcosim.readers.log_lists import listed_logs
from evcosim.readers.options import ReadOptions, advice, split_options
from evcosim.readers.tables.table import shorten

__all__ = ["LOG_OPTIONS", "Log", "Trace", "is_pack_log", "read_log", "read_logs"]

_log = logging.getLogger(__name__)

SETTINGS = {
    "setpoint_c": (5, 40),
    "payload_kg": (-1e3, 5e4),
    "sun_w": (0, 5e3),
    "ambient_c": (-70, 70),
    "soc_start": (0, 1),
}
_COLUMNS = (*CHANNELS, "state", "step_time", "counter")
LOG_OPTIONS = (*SETTINGS, *_COLUMNS, *(f"{name}_unit" for name in CHANNELS), "positive", "day")
"""What a log takes beyond the options of any file."""
_FIELDS: dict[str, Any] = dict.fromkeys(LOG_OPTIONS, (str | None, None))
_LogOptions = create_model("LogOptions", __base__=ReadOptions, **_FIELDS)
_SHOWN = 12


@dataclass(frozen=True, eq=False)
class Log:
    path: Path
    format: str
    options: ReadOptions
    settings: Mapping[str, float]
    traces: Mapping[str, Trace]
    """Current and power are positive in discharge."""
    cycle: Cycle | None
    phases: tuple[Phase, ...]
    day: str
    """Logs of one day are alike, so they are held out of a fit together."""
    used: tuple[UsedColumn, ...]
    unused: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    """Those of the notes that may mean a wrong result."""

    def lacks(self, what: str, *options: str) -> InputError:
        return InputError(f"{self.path.name}: has no {what}; {advice(self.path, self.options, options)}")

    def measured_in(self, phase: Phase) -> dict[str, Trace]:
        """The row between two phases belongs to the later one."""
        followed = any(each.start == phase.end and each.logged for each in self.phases)
        start = -np.inf if phase.start == self.phases[0].start else phase.start
        end = np.nextafter(phase.end, -np.inf) if followed else phase.end
        return {name: own for name, trace in self.traces.items() if len((own := trace.between(start, end)).time)}

    def describe_columns(self) -> str:
        used = (
            f"{each.quantity} from '{shorten(each.heading) or each.number}'{f' in {each.unit}' if each.unit else ''}"
            for each in self.used
        )
        unused = [f"'{shorten(heading)}'" for heading in self.unused[:_SHOWN]]
        if len(self.unused) > _SHOWN:
            unused.append(f"and {len(self.unused) - _SHOWN} more, which inspect --as log lists")
        return f"read {', '.join(used)}; left out {', '.join(unused) or 'no column'}"

    def describe_phases(self) -> str:
        totals: dict[str, float] = {}
        for phase in self.phases:
            totals[phase.activity] = totals.get(phase.activity, 0.0) + phase.end - phase.start
        return ", ".join(f"{activity} for {format_duration(span)}" for activity, span in totals.items())


def read_logs(sources: Iterable[str | PathLike[str]]) -> list[Log]:
    """Each is a recorded file with its `::` options, or a CSV that lists such files with their settings.

    It logs how they were read.
    """
    logs = []
    for source in sources:
        name, options = split_options(fspath(source))
        path = locate(name)
        rows = listed_logs(path, _LogOptions.model_fields)
        for file, listed in rows or [(name, {})]:
            own_name, own = split_options(file)
            logs.append(read_log(locate(own_name, path.parent) if rows else path, listed | own | options))
    if not logs:
        raise InputError("name at least one log")
    remarks: dict[str, list[str]] = {}
    for log in logs:
        phases = [log.describe_phases()] if len(log.phases) > 1 else []
        for text in [log.describe_columns(), *phases, *(note for note in log.notes if note not in log.warnings)]:
            remarks.setdefault(text, []).append(log.path.name)
    for text, names in remarks.items():
        _log.info("%s%s: %s", names[0], f" and {len(names) - 1} more" if len(names) > 1 else "", text)
    for log in logs:
        for warning in log.warnings:
            _log.warning("%s: %s", log.path.name, warning)
    return logs


def is_pack_log(path: Path, given: Mapping[str, str]) -> bool:
    """Whether a file's headings show a current or a power, and no speed."""
    try:
        options = _LogOptions().updated(given, path.name)
        columns = arranged(read_table(path, options), options)
    except InputError:
        return False
    return "value" not in given and not columns.has("speed") and any(is_headed(columns, name) for name in FLOWS)


def read_log(path: Path, given: Mapping[str, str]) -> Log:
    options, settings = _LogOptions().updated(given, path.name), _settings(path, given)
    if given.get("positive", "discharge") not in ("charge", "discharge"):
        raise InputError(f"{path.name}: positive={given['positive']}: it is charge or discharge")
    columns = arranged(read_table(path, options), options)
    # A constant that is given takes the place of its column.
    wanted = [name for name in CHANNELS if f"{name}_c" not in settings or name in given]
    stamps, values = _read_columns(columns, wanted)
    cycle = None
    if columns.has("speed") and columns.find("speed") not in [each.number - 1 for each in columns.used.values()]:
        cycle = to_cycle(columns, path.stem)
    traces = _traces(columns, stamps, values, cycle)
    rows = stamps - np.nanmin(stamps)
    phases = car_phases(cycle, traces) if cycle else pack_phases(traces, np.sort(rows[~np.isnan(rows)]))
    if flow_of(traces) == "current":
        logged = np.ones(len(rows), bool)
        for phase in phases:
            if not phase.logged:
                logged &= ~((rows > phase.start) & (rows <= phase.end))
        cyclers.check_counters(columns, rows, traces["current"], logged)
    consistency.report_gaps(columns, traces, phases, cycle)
    consistency.check_climate(columns, traces)
    consistency.check_unused(columns, traces)
    idle = [*columns.idle_options(), *(["positive"] if "positive" in given and not set(FLOWS) & set(traces) else [])]
    if options.value is not None:
        raise InputError(f"{path.name}: a log has no single value; name its columns with current=, voltage= and so on")
    if idle:
        raise columns.ambiguity(no_column_for(idle[0]), listed=True)
    used = tuple(sorted(columns.used.values(), key=lambda column: column.number))
    notes, warnings = (tuple(dict.fromkeys(texts)) for texts in (columns.notes, columns.warnings))
    return Log(
        path=path,
        format=columns.table.format,
        options=options.model_copy(update={"day": None}),
        settings=settings,
        traces=traces,
        cycle=cycle,
        phases=tuple(phases),
        day=given.get("day", str(path)),
        used=used,
        unused=tuple(columns.unused()),
        notes=notes,
        warnings=warnings,
    )


def _read_columns(columns: Columns, names: list[str]) -> tuple[Array, dict[str, Array]]:
    """The time and the channels of each row. All that is ambiguous about them makes one message."""
    values: dict[str, Array] = {}

    def read(name: str) -> None:
        column = find_channel(columns, name)
        if column is not None and (numbers := read_values(columns, name, column)) is not None:
            values[name] = numbers

    stamps, *_ = columns.gather(partial(columns.read, "time"), *(partial(read, name) for name in names))
    return stamps, values


def _traces(columns: Columns, stamps: Array, values: Mapping[str, Array], cycle: Cycle | None) -> dict[str, Trace]:
    traces = {name: to_trace(columns, stamps, name, own) for name, own in values.items() if name not in FLOWS}
    flows = [name for name in FLOWS if name in values]
    states = cyclers.directions(columns) if flows else None
    steps = cyclers.step_starts(columns, stamps, states) if flows and not cycle else None
    settled = set()
    for name in flows:
        flow = -values[name] if columns.option("positive") == "charge" else values[name]
        if states is not None and (by_state := cyclers.signed(flow, states)) is not None:
            flow = by_state
            settled.add(name)
        elif states is not None and columns.option("positive") is None:
            flow = flow if np.nansum(flow * states) >= 0 else -flow
        if states is not None and not np.array_equal(flow, values[name], equal_nan=True):
            columns.notes.append(f"took the sign of the {name} from {columns.label('state')}")
        # A cycler's log has no pauses, and those of a car are among its phases.
        pauses = columns.options.pauses or ("driven" if cycle or steps is not None else None)
        off = pauses != "driven" and columns.table.nature != "exact" and not cycle
        traces[name] = to_trace(columns, stamps, name, flow, pauses=off)
        if steps is not None:
            traces[name] = cyclers.with_steps(traces[name], steps - np.nanmin(stamps))
        elif name == flows[0] and not cycle and len(traces[name].time) > 2:
            cyclers.check_late_rows(columns, traces[name], name)
    if (leading := flow_of(traces)) and leading not in settled:
        consistency.check_sign(columns, leading, traces, cycle)
    if "power" in traces and (power := consistency.checked_power(columns, traces)) is not None:
        traces["power"] = power
        if leading == "current" and "voltage" not in traces and "power" not in settled:
            consistency.check_sign(columns, "power", traces, cycle)
    else:
        traces.pop("power", None)
    return traces


def _settings(path: Path, given: Mapping[str, str]) -> dict[str, float]:
    settings = {}
    for key in SETTINGS.keys() & given.keys():
        low, high = SETTINGS[key]
        if high > 1000 and re.fullmatch(r"[1-9]\d?[.,]\d{3}", given[key]):
            raise InputError(f"{path.name}: {key} is '{given[key]}', which may have a thousands mark; write it without")
        try:
            settings[key] = float(given[key].replace(",", "."))
        except ValueError:
            raise InputError(f"{path.name}: {key} is '{given[key]}', which is no number") from None
        if not low <= settings[key] <= high:
            raise InputError(f"{path.name}: {key} is {given[key]}, outside {low:g} to {high:g}")
    return settings
