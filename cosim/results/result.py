"""What a run produced."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evcosim.fmus.errors import InputError
from evcosim.results.files import read_run, save_run
from evcosim.results.outcome import Outcome
from evcosim.system.resolved import System
from evcosim.system.terms import Array, evaluate

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True)
class Result(Outcome):
    """`result["battery.temperature"]` is a signal in SI units, with a value for each of `result.time`."""

    def plot(self, *signals: str) -> "Figure":
        """The scenario's panels, as a Matplotlib figure.

        Args:
            *signals: Signals or expressions to draw instead, each in its own panel.
        """
        from evcosim.results.plots import draw  # Matplotlib is slow to import

        return draw([self], signals)

    def save(self, folder: str | PathLike[str], formats: Sequence[str] = (), *, plot: bool = True) -> None:
        """Write signals.csv, plot.png and summary.json.

        Args:
            folder: The folder to write into.
            formats: Further formats for the signals, as `--format` names them.
            plot: Whether to draw plot.png, which takes about a second.
        """
        save_run(self, Path(folder), formats, plot)

    def to_pandas(self) -> "DataFrame":
        """The signals in SI units, indexed by time. `attrs["units"]` has their units. It needs pandas."""
        pandas = import_pandas()
        columns = {name: values for name, values in self.signals.items() if name != "time"}
        frame = pandas.DataFrame(columns, index=pandas.Index(self.time, name="time", copy=True))
        frame.attrs["units"] = dict(self.units)
        return frame

    def _repr_html_(self) -> str:
        from evcosim.results.html import for_notebook

        return for_notebook(self)


def import_pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("to_pandas needs pandas: pip install 'evcosim[notebook]'") from None
    return pandas


def load_run(folder: str | PathLike[str]) -> Result:
    """Read a past run.

    Args:
        folder: The folder that it was written into.
    """
    return read_run(Result, Path(folder))


def collect(
    system: System,
    seed: int,
    signals: dict[str, Array],
    stopped_by: str | None,
    error: str | None,
    stepping_seconds: float,
) -> Result:
    """The result of a run, with its KPIs and its verdicts."""
    known = {f"stop.{name}": float(name == stopped_by) for name in system.stops}
    for name, term in system.kpis.items():
        known[name] = float(evaluate(term, signals, known)) if len(signals["time"]) else math.nan
    kpis = {name: known[name] for name in system.kpis}
    result = Result(
        scenario=system.scenario,
        variant=system.variant,
        seed=seed,
        kpis=kpis,
        signals=signals,
        units={name: system.unit_name(name) for name in signals},
        parameters=system.parameters,
        settings=system.settings,
        stopped_by=stopped_by,
        error=error,
        stepping_seconds=stepping_seconds,
        system=system,
    )
    for name, requirement in system.requirements.items():
        verdict = requirement.check(name, kpis, result.series)
        result.requirements[name] = {
            "requirement": requirement.describe(name),
            "value": verdict.value,
            "margin": verdict.margin,
            "passed": verdict.passed,
        }
    return result
