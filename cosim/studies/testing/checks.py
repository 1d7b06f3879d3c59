"""What a test suite found: a check for each run, requirement and baseline."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

from evcosim.results.outcome import Outcome
from evcosim.studies.sweeps.results import SweepResult

Status: TypeAlias = Literal["passed", "untested", "broken", "failed", "invalid"]

_EXIT_CODES: dict[Status, int] = {"invalid": 2, "failed": 1, "broken": 3}  # the first that occurs decides


@dataclass(frozen=True)
class Check:
    """One test case."""

    scenario: str
    variant: str
    name: str
    status: Status
    """A requirement is `untested` if its condition never held, a run has `failed`, and bad input is `invalid`."""
    message: str = ""
    details: tuple[str, ...] = ()
    command: str = ""
    """Repeats the run."""
    plot: Path | None = None

    @property
    def passed(self) -> bool:
        """Whether it leaves the exit code at 0."""
        return self.status not in _EXIT_CODES

    @property
    def lines(self) -> list[str]:
        """All that there is to say beyond the message."""
        lines = list(self.details)
        if self.plot:
            lines.append(f"plot: {self.plot}")
        if self.command:
            lines.append(f"replay: {self.command}")
        return lines


@dataclass(frozen=True)
class ScenarioChecks:
    """The checks of one scenario."""

    name: str
    checks: tuple[Check, ...]
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0


@dataclass(frozen=True)
class SuiteResult:
    """What `test` found.

    Args:
        scenarios: For each scenario, its `name`, `checks` and `warnings`.
    """

    scenarios: tuple[ScenarioChecks, ...]

    @property
    def checks(self) -> list[Check]:
        """Every check, with its `scenario`, `variant`, `name`, `status`, `message` and replaying `command`."""
        return [check for scenario in self.scenarios for check in scenario.checks]

    @property
    def exit_code(self) -> int:
        """0 if all hold; else 2 for bad input, 1 for a failed run, or 3 for a broken requirement or baseline."""
        found = {check.status for check in self.checks}
        return next((code for status, code in _EXIT_CODES.items() if status in found), 0)

    @property
    def passed(self) -> bool:
        """Whether every run finished, met its requirements and kept to its baseline."""
        return self.exit_code == 0


def run_checks(name: str, result: Outcome, command: str, plot: Path | None) -> Iterator[Check]:
    """A run that failed shows nothing about its requirements."""
    place = name, result.variant
    if result.error:
        yield Check(*place, "run", "failed", result.error, command=command, plot=plot)
        return
    yield Check(*place, "run", "passed")
    for key, verdict in result.requirements.items():
        title, words = f"requirement {key}", verdict["requirement"]
        if not verdict["passed"]:
            message = f"{words} is broken: {_finding(verdict)}"
            spans = [f"{start:g} to {end:g} s" for start, end in verdict.get("broken", ())]
            details = (f"broken from {', '.join(spans[:5])}{' and later' if spans[5:] else ''}",) if spans else ()
            yield Check(*place, title, "broken", message, details, command, plot)
        elif verdict.get("idle"):
            yield Check(*place, title, "untested", f"{words}: its condition never held")
        else:
            yield Check(*place, title, "passed", f"{words}: {_finding(verdict)}")


def sweep_checks(name: str, sweep: SweepResult) -> Iterator[Check]:
    report = f"report: {sweep.report}"
    for variant, own in sweep.summary["variants"].items():
        runs, finished = own["runs"], own["runs"] - own["failed"]
        if own["failed"]:
            first = own["failures"][0]
            message = f"{own['failed']} of {runs} runs failed, such as run {first['run']}: {first['error']}"
            yield Check(name, variant, "sweep", "failed", message, (report,), first["command"])
        else:
            yield Check(name, variant, "sweep", "passed", f"{runs} runs finished")
        for key, judged in own["requirements"].items() if finished else ():
            place, words = (name, variant, f"sweep: requirement {key}"), judged["requirement"]
            if broken := finished - judged["passed"]:
                worst = next(run for run in judged["worst"] if run["margin"] is None or run["margin"] < 0)
                message = f"{words} is broken in {broken} of {runs} runs; in run {worst['run']}, {_finding(worst)}"
                yield Check(*place, "broken", message, (report,), worst["command"])
            elif judged["idle"] == finished:
                yield Check(*place, "untested", f"{words}: its condition held in no run")
            else:
                yield Check(*place, "passed", f"{words} is met in {finished - judged['idle']} runs")


def _finding(verdict: Mapping[str, Any]) -> str:
    value, time = verdict["value"], verdict.get("time")
    found = "there is no value to judge" if value is None or math.isnan(value) else f"the value is {value:.6g}"
    return found if time is None or math.isnan(time) else f"{found} at {time:.10g} s"
