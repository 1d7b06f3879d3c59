"""A run's folder: signals.csv, plot.png, summary.json, and the signals as MAT, Parquet or MDF."""

import json
import math
import platform
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from evcosim.fmus.atomic import save_result, stand_ins
from evcosim.fmus.errors import InputError, unknown
from evcosim.results import plans
from evcosim.results.outcome import Outcome
from evcosim.results.panels import from_stored, to_stored

AnOutcome = TypeVar("AnOutcome", bound=Outcome)

FORMAT = 1
_HEADING = re.compile(r"(.*) \[([^\[\]]*)\]")
_MATLAB_NAME_LENGTH = 63


def check_output(folder: Path, formats: Sequence[str] = ()) -> None:
    """Refuse, before a run, what would lose its results afterwards."""
    for name in formats:
        if name not in _WRITERS:
            raise InputError(unknown("format", name, _WRITERS))
    if ("mdf" in formats or (folder / "signals.mf4").exists()) and not find_spec("asammdf"):
        raise InputError(f'{folder / "signals.mf4"}: writing MDF needs asammdf: pip install "evcosim[formats]"')
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"cannot write into {folder}: {nearest} is a file")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from None


def save_run(result: Outcome, folder: Path, formats: Sequence[str] = (), plot: bool = True) -> None:
    check_output(folder, formats)
    saved = {}
    for name, write in _WRITERS.items():
        target = folder / f"signals.{'mf4' if name == 'mdf' else name}"
        if name == "csv" or name in formats or target.exists():  # leave none of an earlier run beside this one's
            saved[name] = save_result(target, partial(write, result))
    details = _details(result) | {"signals": saved["csv"].name}
    if result.plans:
        details["plans"] = save_result(folder / plans.FILE, partial(plans.write_plans, result.plans)).name
    else:
        with suppress(OSError):
            (folder / plans.FILE).unlink()  # of an earlier run
    write_summary(folder, result.scenario, result.variant, result.seed, result.kpis, result.parameters, details)
    save_plot([result] if plot else [], folder)


def save_plot(results: Sequence[Outcome], folder: Path) -> None:
    """Without results, an earlier run's plot is removed, since it would pass for this one's."""
    if not results:
        with suppress(OSError):
            (folder / "plot.png").unlink()
        return
    from evcosim.results.plots import draw, save_figure  # Matplotlib is slow to import

    save_figure(draw(results), folder / "plot.png")


def _details(result: Outcome) -> dict[str, Any]:
    blocks = {
        name: {
            "use": member.use,
            "guid": member.fmu.guid,
            "sample_time_s": member.sample_time,
            "options": member.options,
            "parameters": {
                key: member.parameters.get(key, variable.start)
                for key, variable in member.fmu.variables.items()
                if variable.causality == "parameter" or key in member.parameters
            },
        }
        for name, member in (result.system.blocks.items() if result.system else ())
    }
    return {
        "status": "failed" if result.error else "done",
        "error": result.error,
        "warnings": result.warnings,
        "stopped_by": result.stopped_by,
        "requirements": result.requirements,
        "disturbances": result.disturbances,
        "idle": result.idle,
        "sample_times": result.sample_times,
        "settings": result.settings,
        "half_step": result.half_step,
        "blocks": blocks,
        "panels": to_stored(result),
    }


def write_summary(
    folder: Path,
    scenario: str,
    variant: str,
    seed: int,
    kpis: Mapping[str, float],
    parameters: Mapping[str, Any],
    extra: Mapping[str, Any] | None = None,
) -> None:
    """Write summary.json. JSON has no NaN or infinity, so those become null."""
    versions = {name: version(name) for name in ("evcosim", "fmpy", "casadi", "numpy")}
    summary = {
        "format": FORMAT,
        "scenario": scenario,
        "variant": variant,
        "seed": seed,
        "kpis": kpis,
        "parameters": parameters,
        **(extra or {}),
        "versions": versions | {"python": platform.python_version()},
    }
    save_result(folder / "summary.json", json.dumps(for_json(summary), indent=2) + "\n")


def for_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: for_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else getattr(value, "name", str(value))


def write_csv(result: Outcome, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import csv

    headings = [f"{name} [{result.units[name]}]".removesuffix(" []") for name in result.signals]
    # Given arrays instead of buffers, Arrow imports pandas, which takes longer than most runs.
    buffers = [pa.py_buffer(np.ascontiguousarray(values, np.float64)) for values in result.signals.values()]
    columns = [pa.Array.from_buffers(pa.float64(), buffer.size // 8, [None, buffer]) for buffer in buffers]
    with path.open("wb") as stream:
        csv.write_csv(pa.Table.from_arrays(columns, names=headings), stream)


def _write_parquet(result: Outcome, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    fields = [pa.field(name, pa.float64(), metadata={"unit": result.units[name]}) for name in result.signals]
    about = {"format": FORMAT, "scenario": result.scenario, "variant": result.variant, "seed": result.seed}
    schema = pa.schema(fields, metadata={"evcosim": json.dumps(about | {"units": result.units})})
    with path.open("wb") as stream:
        parquet.write_table(pa.table(list(result.signals.values()), schema=schema), stream)


def _write_mat(result: Outcome, path: Path) -> None:
    """`time`, and structs `signals`, `units`, `names` and `kpis` whose fields are such as `battery_temperature`."""
    from scipy.io import savemat

    fields = _matlab_names([name for name in result.signals if name != "time"])
    content = {
        "time": result.time,
        "signals": {field: result.signals[name] for field, name in fields.items()},
        "units": {"time": "s"} | {field: result.units[name] for field, name in fields.items()},
        "names": fields,
        "kpis": {field: result.kpis[name] for field, name in _matlab_names(list(result.kpis)).items()},
    }
    with path.open("wb") as stream:
        savemat(stream, content, long_field_names=True, do_compression=True, oned_as="column")


def _write_mdf(result: Outcome, path: Path) -> None:
    """MDF 4.10, with all signals in one group."""
    import asammdf

    about = f"{result.scenario}, variant {result.variant}, seed {result.seed}"
    signals = [
        asammdf.Signal(values, result.time, unit=result.units[name], name=name)
        for name, values in result.signals.items()
        if name != "time"
    ]
    with asammdf.MDF(version="4.10") as recording, path.open("w+b") as stream:
        recording.header.description = f"evcosim {version('evcosim')}: {about}"
        recording.append(signals, comment=about, common_timebase=True)
        recording.save(stream)


def _matlab_names(names: Sequence[str]) -> dict[str, str]:
    fields: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
        field = stem = (stem if stem[:1].isalpha() else f"x{stem}")[: _MATLAB_NAME_LENGTH - 6]
        count = 1
        while field in fields:
            count += 1
            field = f"{stem}_{count}"
        fields[field] = name
    return fields


_WRITERS: dict[str, Callable[[Outcome, Path], None]] = {
    "csv": write_csv,
    "mat": _write_mat,
    "parquet": _write_parquet,
    "mdf": _write_mdf,
}


def read_run(kind: type[AnOutcome], folder: Path) -> AnOutcome:
    # Either file may have been open in another program when the run was saved.
    written = [path for path in (folder / "summary.json", *stand_ins(folder / "summary.json")) if path.is_file()]
    summary = _read_summary(max(written, key=lambda path: path.stat().st_mtime_ns, default=folder / "summary.json"))
    signals, units = _read_signals(folder / Path(str(summary.get("signals", "signals.csv"))).name)
    planned = folder / Path(str(summary["plans"])).name if "plans" in summary else None
    recorded = plans.read_plans(planned) if planned and planned.is_file() else {}
    try:
        return kind(
            scenario=summary["scenario"],
            variant=summary["variant"],
            seed=summary["seed"],
            kpis={name: math.nan if value is None else value for name, value in summary["kpis"].items()},
            signals=signals,
            units=units,
            parameters=summary.get("parameters", {}),
            settings=summary.get("settings", {}),
            requirements=summary.get("requirements", {}),
            disturbances=summary.get("disturbances", {}),
            idle=summary.get("idle", {}),
            sample_times=summary.get("sample_times")
            or {name: block["sample_time_s"] for name, block in summary.get("blocks", {}).items()},
            stopped_by=summary.get("stopped_by"),
            error=summary.get("error"),
            warnings=tuple(summary.get("warnings", ())),
            plans=recorded,
            half_step=summary.get("half_step", {}),
            stored_panels=from_stored(summary.get("panels", {})),
        )
    except (LookupError, AttributeError, TypeError):
        raise InputError(f"{folder / 'summary.json'} lacks the scenario, the variant, the seed or the KPIs") from None


def _read_summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(path.read_bytes())
    except OSError as error:
        inside = sorted(found.parent.name for found in path.parent.glob("*/summary.json"))
        hint = f"; it has a run in each of {', '.join(inside)}" if inside else f": {error.strerror}"
        raise InputError(f"{path.parent} holds no summary.json{hint}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    found = summary.get("format") if isinstance(summary, dict) else None
    if not isinstance(found, int):
        raise InputError(f"{path} is not the summary of a run")
    if found > FORMAT:
        raise InputError(f"{path} has format {found}, and this evcosim reads format {FORMAT}: update evcosim")
    return summary


def _read_signals(path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    import pyarrow as pa
    from pyarrow import csv

    signals, units = {}, {}
    try:
        with path.open("rb") as stream:
            headings = csv.open_csv(pa.py_buffer(stream.readline())).schema.names
            stream.seek(0)
            types = csv.ConvertOptions(column_types=dict.fromkeys(headings, pa.float64()))
            table = csv.read_csv(stream, convert_options=types)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    for heading, column in zip(headings, table.columns, strict=True):
        name, unit = match.groups() if (match := _HEADING.fullmatch(heading)) else (heading, "")
        signals[name], units[name] = column.to_numpy(), unit
    if "time" not in signals:
        raise InputError(f"{path} has no column 'time [s]'")
    return signals, units
