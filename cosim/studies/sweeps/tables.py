"""runs.parquet and runs.csv, and the same for the runs of a worst-case search."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from evcosim.fmus.atomic import atomic_path, save_result
from evcosim.loading.robustness import Array
from evcosim.studies.sweeps.journal import FORMAT
from evcosim.studies.sweeps.records import Record
from evcosim.studies.sweeps.samples import Samples
from evcosim.studies.sweeps.statistics import choice_index
from evcosim.studies.sweeps.study import Study

_OWN_COLUMNS = ("run", "variant", "status", "passed", "seed", "error")
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def runs_table(study: Study, samples: dict[str, Samples]) -> pa.Table:
    """A row for each run and variant, ordered by run. It holds nothing that depends on where or when they ran."""
    return _joined([_table(study, variant, own, study.shares) for variant, own in samples.items()])


def search_table(study: Study, records: Sequence[Record]) -> pa.Table:
    tables = []
    for variant in study.variants:
        own = sorted((record for record in records if record.task.variant == variant), key=lambda each: each.task.key)
        samples = Samples(len(own))
        for number, record in enumerate(own):
            samples.add(number, record)
        shares = np.array([record.task.shares for record in own]).reshape(len(own), len(study.uncertain))
        tables.append(_table(study, variant, samples, shares))
    return _joined(tables)


def _joined(tables: list[pa.Table]) -> pa.Table:
    table = pa.concat_tables(tables, promote_options="default")
    table = table.select([*(name for name in table.column_names if name != "error"), "error"])
    order = np.argsort(table["run"].to_numpy(), kind="stable")
    return table.take(order).replace_schema_metadata({"evcosim": f'{{"format": {FORMAT}}}'})


def _table(study: Study, variant: str, samples: Samples, shares: Array) -> pa.Table:
    rows = np.flatnonzero(samples.done)
    failed = samples.failed[rows]
    columns = {
        "run": pa.array(rows, pa.int64()),
        "variant": pa.array([variant] * len(rows), pa.string()),
        "status": pa.array(["failed" if lost else "ok" for lost in failed], pa.string()),
        "passed": pa.array(samples.passed[rows]),
        "seed": pa.array(samples.seeds[rows]),
    }
    for column, (key, entry) in enumerate(study.uncertain.items()):
        name = f"value.{key}" if key in _OWN_COLUMNS else key
        if entry.choice and not entry.relative:
            columns[name] = pa.array(entry.choice).take(choice_index(entry, shares[rows, column]))
        else:
            columns[name] = pa.array(samples.settings[key][rows], from_pandas=True)
    for kpi in study.systems[variant].kpis:
        name = f"kpi.{kpi}" if kpi in _OWN_COLUMNS or kpi in study.uncertain else kpi
        columns[name] = pa.array(samples.kpis[kpi][rows], mask=failed)
    for requirement in study.systems[variant].requirements:
        columns[f"margin.{requirement}"] = pa.array(samples.margins[requirement][rows], mask=failed)
    return pa.table(columns | {"error": pa.array([samples.errors.get(row) for row in rows.tolist()], pa.string())})


def write_table(table: pa.Table, folder: Path, stem: str) -> None:
    with atomic_path(folder / f"{stem}.parquet") as scratch, scratch.open("wb") as file:
        parquet.write_table(table, file)
    save_result(folder / f"{stem}.csv", lambda path: _write_csv(table, path))


def _write_csv(table: pa.Table, path: Path) -> None:
    with path.open("w", encoding="utf-8-sig", newline="") as text:  # the byte-order mark tells Excel that it is UTF-8
        writer = csv.writer(text)
        writer.writerow(map(as_text, table.column_names))
        for batch in table.to_batches(max_chunksize=500):
            writer.writerows(zip(*([as_text(cell) for cell in column.to_pylist()] for column in batch), strict=True))


def as_text(cell: Any) -> Any:
    """A spreadsheet would take text that begins like a formula for one, and run it."""
    return f"'{cell}" if isinstance(cell, str) and (cell.lstrip(" ") or " ").startswith(_FORMULA_MARKS) else cell
