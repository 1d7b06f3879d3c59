"""A finished or interrupted sweep, as Python sees it."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evcosim.fmus.errors import InputError
from evcosim.studies.sweeps.journal import read_json

if TYPE_CHECKING:
    import pyarrow as pa
    from pandas import DataFrame


@dataclass(frozen=True)
class SweepResult:
    """A finished or interrupted sweep.

    Args:
        folder: Where it was written.
        summary: What summary.json holds: pass rates, worst runs, sensitivities and paired differences.
    """

    folder: Path
    summary: dict[str, Any] = field(repr=False)

    @property
    def runs(self) -> "pa.Table":
        """A row for each run and variant."""
        from pyarrow import parquet

        try:
            with (self.folder / "runs.parquet").open("rb") as file:
                return parquet.ParquetFile(file).read()
        except (OSError, ValueError) as error:
            raise InputError(f"{self.folder / 'runs.parquet'}: {getattr(error, 'strerror', None) or error}") from None

    @property
    def pass_rates(self) -> dict[str, float]:
        """For each variant, the share of runs that finished and met every requirement."""
        return {name: variant["pass_rate"] for name, variant in self.summary["variants"].items()}

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    def to_pandas(self) -> "DataFrame":
        """A row for each run and variant, as in runs.csv. It needs pandas."""
        from evcosim.results.result import import_pandas

        import_pandas()
        return self.runs.to_pandas()

    def _repr_html_(self) -> str:
        from evcosim.results.html import environment

        page = self.report.read_text("utf-8") if self.report.is_file() else ""
        return environment("evcosim.studies").get_template("sweeps/notebook.html.j2").render(self.summary, page=page)


def load_sweep(folder: str | PathLike[str]) -> SweepResult:
    """Read a past sweep.

    Args:
        folder: The folder that it was written into.
    """
    summary = read_json(Path(folder) / "summary.json")
    if "best" in summary:
        raise InputError(f"{folder}: holds a tuning, not a sweep; read it with load_tuning")
    if "variants" not in summary:
        raise InputError(f"{folder}: holds a single run, not a sweep; read it with load_run")
    return SweepResult(Path(folder), summary)
