"""A finished tuning, as Python sees it."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from evcosim.fmus.errors import InputError
from evcosim.studies.sweeps.journal import read_json

MANIFEST, SCENARIO = "tune.json", "tuned.toml"


@dataclass(frozen=True)
class TuningResult:
    """A finished tuning.

    Args:
        folder: Where it was written.
        summary: What summary.json holds: `best`, and `start` and `tuned` as judged on fresh samples.
    """

    folder: Path
    summary: dict[str, Any] = field(repr=False)

    @property
    def best(self) -> dict[str, float]:
        """The tuned values, which `run`, `sweep` and the exports take as `settings`."""
        return dict(self.summary["best"])

    @property
    def scenario(self) -> Path:
        """The scenario file with those values."""
        return self.folder / SCENARIO

    @property
    def report(self) -> Path:
        return self.folder / "report.html"


def load_tuning(folder: str | PathLike[str]) -> TuningResult:
    """Read a past tuning.

    Args:
        folder: The folder that it was written into.
    """
    path = Path(folder)
    if (path / MANIFEST).is_file() and not (path / "summary.json").exists():
        raise InputError(f"{folder}: this tuning has not finished; the command that began it resumes it")
    summary = read_json(path / "summary.json")
    if "best" not in summary:
        raise InputError(
            f"{folder}: holds no tuning; read it with {'load_sweep' if 'variants' in summary else 'load_run'}"
        )
    return TuningResult(path, summary)
