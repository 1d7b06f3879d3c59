"""Holding a run to a stored one. A baseline is an ordinary folder of a run."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evcosim.fmus.errors import InputError, unknown
from evcosim.loading.robustness import Tolerance
from evcosim.results.files import for_json
from evcosim.results.outcome import Outcome
from evcosim.results.result import Result, load_run
from evcosim.studies.testing.tube import Tube, half_height, tube_around
from evcosim.system.terms import Array

_log = logging.getLogger(__name__)
DEFAULT_RELATIVE = 0.002  # as is usual with the Modelica Association's csv-compare
_SAME_TIME_S = 1e-9


class ToleranceTable:
    """A scenario's `[tolerances]`. Of those that match a name, a later one overrides an earlier one."""

    def __init__(self, table: Mapping[str, Tolerance]) -> None:
        self._entries = [
            (key, re.compile(".*".join(map(re.escape, key.split("*"))) + r"(\[.*\])?"), entry)
            for key, entry in table.items()
        ]

    def of(self, name: str) -> tuple[float, float, float] | None:
        """The absolute and the relative tolerance, and that in time; None if the name is ignored."""
        value, width, ignored = (0.0, DEFAULT_RELATIVE), 0.0, False
        for _, pattern, entry in self._entries:
            if pattern.fullmatch(name):
                if entry.absolute is not None or entry.relative is not None:
                    value = entry.absolute or 0.0, entry.relative or 0.0
                width, ignored = width if entry.time_s is None else entry.time_s, entry.ignore
        return None if ignored else (*value, width)

    def warn_of_unused(self, results: Iterable[Outcome]) -> None:
        names = {name for result in results for name in (*result.signals, *result.kpis)}
        for key, pattern, _ in self._entries:
            if not any(map(pattern.fullmatch, names)):
                _log.warning("tolerances.%s does nothing here: %s", key, unknown("signal or KPI", key, sorted(names)))


@dataclass(frozen=True)
class Departure:
    """A signal that left its tube."""

    name: str
    time: float
    """When it first did."""
    description: str


def load_baseline(root: Path, name: str, result: Outcome) -> tuple[Path, Result]:
    """From where `--update` stores it, or from a `root` that `compare` or `run` wrote."""
    own = root / name / result.variant
    if (own / "summary.json").exists():
        return own, load_run(own)
    for folder in (root / result.variant, root):
        if (folder / "summary.json").exists():
            stored = load_run(folder)
            if (stored.scenario, stored.variant) == (result.scenario, result.variant):
                return folder, stored
    raise InputError(f"there is no baseline in {own}; --update stores this run as one")


def differences(result: Outcome, stored: Outcome, tolerances: ToleranceTable) -> tuple[list[Departure], list[str]]:
    """The signals that left their tubes, earliest first; and in words, whatever else differs."""
    if stored.error or not len(stored.time):
        raise InputError(f"the baseline is of a run that failed: {stored.error}")
    _warn_of_other_conditions(result, stored, tolerances)
    departures, others = [], list(_other_span(result, stored, tolerances))
    for name in (name for name in stored.signals if name != "time" and tolerances.of(name)):
        if name not in result.signals:
            others.append(f"the signal {name} is in the baseline, and not in this run")
        elif result.units[name] != stored.units[name]:
            others.append(f"{name} is in '{result.units[name]}', and in the baseline in '{stored.units[name]}'")
        elif departure := _departure(name, result, tube_of(name, result, stored, tolerances)):
            departures.append(departure)
    others += _other_kpis(result, stored, tolerances)
    return sorted(departures, key=lambda departure: departure.time), others


def tube_of(name: str, result: Outcome, stored: Outcome, tolerances: ToleranceTable) -> Tube:
    """At the samples of `result`, up to the baseline's end."""
    absolute, relative, width = tolerances.of(name) or (0.0, 0.0, 0.0)
    reference, time = stored.signals[name], result.time[result.time <= stored.time[-1] + width + _SAME_TIME_S]
    return tube_around(stored.time, reference, time, half_height(reference, absolute, relative), width)


def _departure(name: str, result: Outcome, tube: Tube) -> Departure | None:
    values: Array = result.signals[name][: len(tube.lower)]
    excess = tube.excess(values)
    if not excess.any():
        return None
    first, worst, time = int(np.flatnonzero(excess)[0]), int(excess.argmax()), result.time
    unit = "" if result.units[name] in ("", "1") else f" {result.units[name]}"
    description = (
        f"{name} left its tube at {time[first]:.10g} s; at {time[worst]:.10g} s it is {values[worst]:.6g}{unit}, "
        f"{excess[worst]:.3g} outside {tube.lower[worst]:.6g} to {tube.upper[worst]:.6g}"
    )
    return Departure(name, float(time[first]), description)


def _other_span(result: Outcome, stored: Outcome, tolerances: ToleranceTable) -> Iterator[str]:
    """Even if `time` is ignored, as by "*", a run must cover what the baseline does."""
    *_, width = tolerances.of("time") or (0.0,)
    for verb, index in (("starts", 0), ("ends", -1)):
        if abs(result.time[index] - stored.time[index]) > width + _SAME_TIME_S:
            yield f"the run {verb} at {result.time[index]:.10g} s, and the baseline at {stored.time[index]:.10g} s"


def _other_kpis(result: Outcome, stored: Outcome, tolerances: ToleranceTable) -> Iterator[str]:
    for name, reference in stored.kpis.items():
        if (tolerance := tolerances.of(name)) is None:
            continue
        if name not in result.kpis:
            yield f"the KPI {name} is in the baseline, and not in this run"
            continue
        value, allowed = result.kpis[name], half_height(np.array([reference]), *tolerance[:2])
        both_undefined = not np.isfinite([value, reference]).any()  # a summary stores NaN and infinity alike
        if not (abs(value - reference) <= allowed or both_undefined):
            yield f"the KPI {name} is {value:.6g}, and in the baseline {reference:.6g} ± {allowed:.3g}"


def _warn_of_other_conditions(result: Outcome, stored: Outcome, tolerances: ToleranceTable) -> None:
    now, then = for_json({"seed": result.seed, **result.settings}), {"seed": stored.seed, **stored.settings}
    if changed := [key for key in now | then if now.get(key) != then.get(key)]:
        _log.info("%s: the baseline was stored with another %s", result.variant, ", ".join(changed))
    names = (*result.signals, *result.kpis)
    if new := [
        name for name in names if name not in stored.signals and name not in stored.kpis and tolerances.of(name)
    ]:
        more = f" and {len(new) - 5} more" if new[5:] else ""
        _log.warning("%s: not compared, since the baseline lacks them: %s%s", result.variant, ", ".join(new[:5]), more)
