"""The tables in a MAT file: matrices, vectors of one length, and Simulink's structures with time."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evcosim.fmus.errors import InputError
from evcosim.plants.profiles import Array
from evcosim.readers.files import MAX_COLUMNS, check_size
from evcosim.readers.formats.mat_levels import MatlabObject, Value, read_variables
from evcosim.readers.formats.modelica import is_result, result_table
from evcosim.readers.options import ReadOptions
from evcosim.readers.tables.table import Channel, Table, channel_table, shorten

_CONVERSIONS = {
    "table": "writetable({0}, 'log.csv')",
    "timetable": "writetimetable({0}, 'log.csv')",
    "timeseries": "time_s = {0}.Time; value = squeeze({0}.Data); save('log.mat', 'time_s', 'value')",
    "Simulink.SimulationData.Dataset": "writetimetable(extractTimetable({0}), 'log.csv')",
    "Simulink.SimulationOutput": "log as 'Structure With Time', then s = {0}.yout; save('log.mat', 's')",
    "datetime": "time_s = seconds({0} - {0}(1)), and save that",
    "duration": "time_s = seconds({0}), and save that",
}


@dataclass
class _Vector:
    path: str
    """As MATLAB would address it."""
    name: str
    values: NDArray[Any]
    unit: str = ""


@dataclass
class _Contents:
    vectors: list[_Vector] = field(default_factory=list)
    matrices: dict[str, NDArray[Any]] = field(default_factory=dict)
    logs: dict[str, list[_Vector]] = field(default_factory=dict)
    """Simulink's structures with time. The time comes first."""
    objects: dict[str, str] = field(default_factory=dict)

    def add(self, path: str, value: Value) -> None:
        if isinstance(value, MatlabObject):
            self.objects[path] = value.kind
        elif isinstance(value, np.ndarray) and value.size > 1:
            array = np.squeeze(value)
            if array.ndim == 1:
                self.vectors.append(_Vector(path, path.rpartition(".")[2], array, "s" if path == "tout" else ""))
            elif array.ndim == 2:
                self.matrices[path] = array.T if array.shape[0] >= array.shape[1] else array
        elif isinstance(value, list) and len(value) == 1 and not self._add_log(path, value[0]):
            for name, inner in value[0].items():
                self.add(f"{path}.{name}", inner)

    def _add_log(self, path: str, structure: dict[str, Value]) -> bool:
        time, signals = structure.get("time"), structure.get("signals")
        if not isinstance(signals, list) or not all(isinstance(each.get("values"), np.ndarray) for each in signals):
            return False
        time = time.ravel() if isinstance(time, np.ndarray) else np.zeros(0)
        found = []
        for number, signal in enumerate(signals, 1):
            place = f"{path}.signals{f'({number})' if len(signals) > 1 else ''}.values"
            texts = (text for key in ("label", "title", "blockName") if isinstance(text := signal.get(key), str))
            own = path.rpartition(".")[2] + (f"_{number}" if len(signals) > 1 else "")
            name = next((text.strip("<> ") for text in texts if text.strip("<> ")), own)
            if name == signal.get("blockName"):  # that of an Outport, after the model's
                name = name.rpartition("/")[2]
            values: Any = signal["values"]
            values = np.moveaxis(values, -1, 0) if values.ndim > 2 else values  # a matrix signal has the time last
            if values.size > 1:
                count = len(time) if len(time) and values.size % len(time) == 0 else len(values)
                columns = values.reshape(count, -1).T[:MAX_COLUMNS]
                ends = [f"({index + 1})" if len(columns) > 1 else "" for index in range(len(columns))]
                found += [_Vector(place + end, name + end, each) for end, each in zip(ends, columns, strict=True)]
        if len(time) > 1 and found and all(len(vector.values) == len(time) for vector in found):
            self.logs[path] = [_Vector(f"{path}.time", "time", time, "s"), *found]
        else:  # a structure without time goes with `tout`
            self.vectors += found
        return True


def read_matlab(path: Path, data: bytes, options: ReadOptions) -> dict[str, Table]:
    """A table for each matrix, and one for each set of vectors that are equally long."""
    variables = read_variables(path, data)
    arrays = {name: value for name, value in variables.items() if isinstance(value, np.ndarray) and value.ndim == 2}
    if is_result(arrays):
        return {"result": result_table(path, arrays)}
    contents = _Contents()
    for name, value in variables.items():
        contents.add(shorten(name), value)
    tables = _tables(path, contents, options.variable)
    told = {str(value).partition(".")[0] for value in options.model_dump().values()}
    asked = [name for name in contents.objects if name in told]
    signals = [name for name, kind in contents.objects.items() if kind in _CONVERSIONS]
    left_out = next((_refusal(name, contents.objects[name]) for name in (*asked, *signals, *contents.objects)), "")
    if asked or not tables:
        raise InputError(f"{path}: {left_out or 'has no numeric matrix and no two vectors of one length'}")
    for table in tables.values():
        table.left_out = left_out if signals else ""
    return tables


def _refusal(name: str, kind: str) -> str:
    way = _CONVERSIONS.get(kind, "save its numbers as plain vectors").format(name)
    return f"'{name}' is a MATLAB object ({shorten(kind)}), which only MATLAB can read; convert it there: {way}"


def _tables(path: Path, contents: _Contents, wanted: str | None) -> dict[str, Table]:
    logs = [contents.logs[wanted]] if wanted in contents.logs else list(contents.logs.values())
    tables, vectors = {}, contents.vectors
    if all(np.array_equal(log[0].values, logs[0][0].values) for log in logs):
        vectors = [*(vector for log in logs[:1] for vector in log[:1]), *(v for log in logs for v in log[1:]), *vectors]
    else:
        signals = [(group, vector) for group, log in enumerate(logs) for vector in log[1:]]
        channels = [Channel(each.name, "", group, partial(_floats, each.values)) for group, each in signals]
        table = channel_table(path, "MAT", [_floats(log[0].values) for log in logs], channels)
        table.aliases = _aliases([logs[0][0], *(vector for _, vector in signals)])
        tables[logs[0][0].path] = table
    groups: dict[int, list[_Vector]] = defaultdict(list)
    for vector in vectors:
        groups[len(vector.values)].append(vector)
    for name, columns in contents.matrices.items():
        check_size(str(path), columns.shape[1], len(columns))
        beside = [vector for vector in groups[columns.shape[1]] if vector.path == "tout"]  # Simulink's format Array
        unnamed = [_Vector("", "", column) for column in columns]
        tables[name] = _table(path, unnamed + beside, f"variable '{name}'")
    for group in groups.values():
        if len(group) > 1:
            tables[group[0].path] = _table(path, group, "")
    return tables


def _table(path: Path, vectors: list[_Vector], part: str) -> Table:
    check_size(str(path), len(vectors[0].values), len(vectors))
    names = [vector.name for vector in vectors]
    names = names if len(set(names)) == len(names) else [vector.path for vector in vectors]
    columns = [_floats(vector.values) for vector in vectors]
    simulated = any(vector.unit for vector in vectors)
    units = [vector.unit for vector in vectors]
    nature: Any = "exact" if simulated else "plain"
    return Table(path, "MAT", names, columns, part, units, nature=nature, by_name=True, aliases=_aliases(vectors))


def _aliases(vectors: list[_Vector]) -> dict[str, int]:
    """A vector's whole path, and each part of it that no other vector shares."""
    owners = defaultdict(set)
    for column, vector in enumerate(vectors):
        for name in (vector.path, *vector.path.split(".")):
            if not vector.unit or name == vector.path:  # the name of a structure means its signal, not its time
                owners[name].add(column)
    return {name: min(columns) for name, columns in owners.items() if name and len(columns) == 1}


def _floats(values: NDArray[Any]) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(values, dtype=float)
