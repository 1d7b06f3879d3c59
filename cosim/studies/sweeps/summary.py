"""A sweep's answer as plain data: what summary.json holds, and what the report and the terminal show."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from evcosim.loading.requirements import Requirement
from evcosim.loading.robustness import Array
from evcosim.studies.sweeps.journal import FORMAT
from evcosim.studies.sweeps.records import Record, Task
from evcosim.studies.sweeps.samples import Samples
from evcosim.studies.sweeps.statistics import breaking_condition, main_effects, paired_difference, pass_rate
from evcosim.studies.sweeps.study import Study

_WORST_RUNS = 3
_FAILED_RUNS = 10
_PERCENTILES = {"min": 0, "p5": 5, "p25": 25, "median": 50, "p75": 75, "p95": 95, "max": 100}

Facts = dict[str, Any]


def summarise(study: Study, samples: dict[str, Samples], searched: Sequence[Record]) -> Facts:
    return {
        "format": FORMAT,
        "scenario": study.scenario.name,
        "description": study.scenario.description,
        "design": study.design,
        "runs": study.runs,
        "seed": study.seed,
        "settings": study.settings,
        "uncertain": {key: str(entry) for key, entry in study.uncertain.items()},
        "warnings": [*study.warnings, *idle_warnings(samples)],
        "complete": all(own.done.all() for own in samples.values()),
        "variants": {
            variant: _variant(study, variant, own, [each for each in searched if each.task.variant == variant])
            for variant, own in samples.items()
        },
        "differences": {other: _differences(study, samples, other) for other in study.variants[1:]},
    }


def idle_warnings(samples: dict[str, Samples]) -> Iterator[str]:
    """Such runs pass without having been put to the test."""
    for variant, own in samples.items():
        for key, count in own.idle.items():
            table, _, name = key.partition(".")
            what = f"the disturbance '{name}' never acted"
            if table == "requirements":
                what = f"the condition of the requirement '{name}' never held"
            where = f" of variant {variant}" if len(samples) > 1 else ""
            yield f"{what} in {count} of {own.finished} runs{where}"


def rate_facts(passed: int, runs: int) -> Facts:
    rate = pass_rate(int(passed), int(runs))
    return {"runs": rate.runs, "passed": rate.passed, "pass_rate": rate.rate, "interval": [rate.low, rate.high]}


def _variant(study: Study, variant: str, samples: Samples, searched: list[Record]) -> Facts:
    system = study.systems[variant]
    failures = [
        _run(study, study.sampled_task(variant, run)) | {"error": samples.errors[run]}
        for run in _diverse_failures(samples.errors)[:_FAILED_RUNS]
    ]
    lost = sorted((record for record in searched if record.error), key=lambda record: record.task.key)
    return rate_facts(samples.passed.sum(), samples.done.sum()) | {
        "failed": len(samples.errors),
        "failures": failures + [_run(study, record.task) | {"error": record.error} for record in lost[:_WORST_RUNS]],
        "failure_condition": _condition(study, samples.done, samples.failed),
        "idle": samples.idle,
        "search_runs": len(searched),
        "search_failed": len(lost),
        "stepping_seconds": samples.stepping_seconds,
        "requirements": {
            name: _requirement(study, variant, name, need, samples, searched)
            for name, need in system.requirements.items()
        },
        "kpis": {name: _distribution(study, samples.kpis[name]) for name in system.kpis},
    }


def _diverse_failures(errors: dict[int, str]) -> list[int]:
    """The failed runs, with the first of each kind of failure ahead of the second of any."""
    seen: Counter[str] = Counter()
    ranks = {}
    for run in sorted(errors):
        kind = "".join(letter for letter in errors[run] if letter.isalpha())
        ranks[run], seen[kind] = seen[kind], seen[kind] + 1
    return sorted(ranks, key=ranks.__getitem__)


def _distribution(study: Study, values: Array) -> Facts:
    finite = values[np.isfinite(values)]
    levels = np.percentile(finite, list(_PERCENTILES.values())) if len(finite) else [math.nan] * len(_PERCENTILES)
    effects = main_effects(study.uncertain, study.shares, values)
    return {
        "mean": float(finite.mean()) if len(finite) else math.nan,
        **dict(zip(_PERCENTILES, map(float, levels), strict=True)),
        "sensitivity": {key: asdict(effect) for key, effect in effects.items()},
    }


def _requirement(
    study: Study, variant: str, name: str, need: Requirement, samples: Samples, searched: list[Record]
) -> Facts:
    margins, values = samples.margins[name], samples.values[name]
    finished = samples.done & ~samples.failed
    unjudged = np.flatnonzero(finished & np.isnan(margins)).tolist()
    runs = [*samples.by_margin(name)[:_WORST_RUNS], *unjudged[:1]]
    worst = [
        _run(study, study.sampled_task(variant, run))
        | {"value": values[run], "margin": margins[run], "time": samples.times[name][run]}
        for rank, run in enumerate(runs)
        if rank == 0 or not margins[run] >= 0
    ]
    judged = [record for record in searched if not math.isnan(record.checks.get(name, (0, math.nan))[1])]
    found = min(judged, key=lambda record: (record.checks[name][1], record.task.key), default=None)
    if found and worst and found.checks[name][1] < worst[0]["margin"]:
        value, margin = found.checks[name]
        worst.insert(0, _run(study, found.task) | {"value": value, "margin": margin, "time": found.times.get(name)})
    both_sides = need.min is not None and need.max is not None and need.signal  # the value then jumps between them
    return rate_facts((margins >= 0).sum(), samples.done.sum()) | {
        "requirement": need.describe(name),
        "condition": _condition(study, finished, ~(margins >= 0)),
        "idle": samples.idle.get(f"requirements.{name}", 0),
        "worst": worst,
        "sensitivity": _distribution(study, -margins if both_sides else values)["sensitivity"],
    }


def _run(study: Study, task: Task) -> Facts:
    values = {key: task.values[key] for key in study.job.sampled[task.variant]}
    return {"run": task.run, "seed": task.seed, "values": values, "command": study.command(task)}


def _condition(study: Study, among: Any, broken: Any) -> Facts | None:
    condition = breaking_condition(study.uncertain, study.shares[among], broken[among])
    if condition is None:
        return None
    entry = study.uncertain[condition.name]
    value = entry.quantile(condition.share)
    text = f"{value:.4g}" if isinstance(value, float) else str(value)
    where = f"{condition.name} {condition.relation} {text}{' × nominal' if entry.relative else ''}"
    return {"where": where, "inside": list(condition.inside), "outside": list(condition.outside)}


def _differences(study: Study, samples: dict[str, Samples], other: str) -> Facts:
    """The first variant less `other`, run by run."""
    first, second = samples[study.variants[0]], samples[other]
    both = first.done & second.done
    names = [name for name in study.systems[study.variants[0]].kpis if name in study.systems[other].kpis]
    differences = {name: paired_difference(first.kpis[name], second.kpis[name]) for name in names}
    return {
        "only_first_passes": int(np.count_nonzero(both & first.passed & ~second.passed)),
        "only_other_passes": int(np.count_nonzero(both & second.passed & ~first.passed)),
        "kpis": {name: asdict(difference) for name, difference in differences.items() if difference},
    }
