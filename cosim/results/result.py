"""What a run produced."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evcosim.fmus.errors import InputError
from evcosim.results.files import read_run, save_run
from evcosim.results.monitor import Findings
from evcosim.results.outcome import Outcome
from evcosim.system.resolved import System
from evcosim.system.terms import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True)
class Result(Outcome):
    """`result["battery.temperature"]` is a signal in SI units, with a value for each of `result.time`.

    Args:
        scenario: The scenario's name.
        variant: The variant's name.
        seed: The seed of its random numbers.
        kpis: The value of each KPI, from every step of the run.
        signals: The recorded signals by name, in SI units.
        units: The unit of each signal.
        parameters: The scenario's named parameters.
        settings: What was set, with the value that a `match` found. With the seed, it repeats the run.
        requirements: For each: `requirement` in words, the worst `value`, its `margin` and its `time`, and whether it
            `passed`. `broken` has the `[start, end]` of a signal's breaches, and `idle` says that it was never judged.
        stopped_by: What ended the run before its duration, such as the name of a stop condition.
        error: Why the run failed. The signals and KPIs are then those up to the failure.
        stepping_seconds: CPU time in the stepping loop.
        system: None for a run that was loaded from its folder.
        warnings: What `run` or `compare` warned of.
        plans: What each optimising block planned, by its name. Empty unless the run was asked to record that.
        half_step: With `check_step`, of the run at half the step: `step_s`, its `kpis`, and the names of those that
            `moved`.
        stored_panels: The scenario's panels, for a run that was loaded from its folder.
        disturbances: For each, the `[start, end]` of the times in which it changed what a block received.
        idle: The warning for each `disturbances.NAME` that never acted, and each `requirements.NAME` that was never
            judged.
        sample_times: The step of each block in seconds, and `simulation.step` under the empty name.
    """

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
    findings: Findings,
    stopped_by: str | None,
    error: str | None,
    stepping_seconds: float,
) -> Result:
    """The result of a run, with its KPIs and its verdicts."""
    idle = {} if error else findings.idle  # a run that failed has not had its time
    return Result(
        scenario=system.scenario,
        variant=system.variant,
        seed=seed,
        kpis=findings.kpis,
        signals=signals,
        units={name: system.unit_name(name) for name in signals},
        parameters=system.parameters,
        settings=system.settings,
        stopped_by=stopped_by,
        error=error,
        stepping_seconds=stepping_seconds,
        system=system,
        requirements=findings.requirements,
        disturbances=findings.disturbances,
        idle=idle,
        warnings=tuple(idle.values()),
        sample_times=system.sample_times,
    )
