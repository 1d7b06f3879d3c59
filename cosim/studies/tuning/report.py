"""What a tuning leaves: summary.json, tuned.toml, candidates.csv and report.html."""

import json
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pyarrow as pa

from evcosim.fmus.atomic import save_result
from evcosim.results.files import for_json
from evcosim.results.html import percent
from evcosim.studies.sweeps.charts import BOTTOM, LEFT, RIGHT, TOP, Chart, histogram, spanning
from evcosim.studies.sweeps.journal import FORMAT
from evcosim.studies.sweeps.records import Record
from evcosim.studies.sweeps.report import template
from evcosim.studies.sweeps.statistics import paired_difference, varies
from evcosim.studies.sweeps.study import Study
from evcosim.studies.sweeps.summary import Facts, rate_facts
from evcosim.studies.sweeps.tables import write_table
from evcosim.studies.tuning.results import SCENARIO
from evcosim.studies.tuning.scenario_file import tuned_scenario
from evcosim.studies.tuning.scores import Goal
from evcosim.studies.tuning.search import Search

_log = logging.getLogger(__name__)
_BROKEN_RUNS = 3
_START, _TUNED, _ENOUGH, _TOO_FEW = 1, 0, 2, 3  # the colours of the series


def save(folder: Path, study: Study, search: Search, start: Sequence[Record], tuned: Sequence[Record]) -> None:
    facts = _summarise(study, search, start, tuned)
    for caveat in _caveats(search, facts):
        _log.warning("%s", caveat)
        facts["warnings"].append(caveat)
    comment = f"Tuned to {facts['direction']} {facts['kpi']}, by varying {', '.join(facts['best'])}."
    save_result(folder / SCENARIO, tuned_scenario(study, facts["best"], folder, comment))
    write_table(_candidates_table(search), folder, "candidates")
    with np.errstate(all="ignore"):
        page = template("tuning/report.html.j2").render(
            facts, checks=list(_check_charts(search.goal, start, tuned)), searches=list(_search_charts(search))
        )
    save_result(folder / "report.html", page)
    save_result(folder / "summary.json", json.dumps(for_json(facts), indent=2) + "\n")


def _summarise(study: Study, search: Search, start: Sequence[Record], tuned: Sequence[Record]) -> Facts:
    goal, score = search.goal, search.scores[search.best]
    difference = paired_difference(*(np.array([goal.value(record) for record in own]) for own in (tuned, start)))
    return {
        "format": FORMAT,
        "scenario": study.scenario.name,
        "description": study.scenario.description,
        "variant": study.variants[0],
        "kpi": goal.kpi,
        "direction": "maximise" if goal.maximise else "minimise",
        "wanted_pass_rate": goal.pass_rate,
        "best": {variable.key: value for variable, value in zip(search.variables, search.best, strict=True)},
        "start": _judged(study, goal, start)
        | {"values": {variable.key: variable.start for variable in search.variables}},
        "tuned": _judged(study, goal, tuned),
        "difference": difference and asdict(difference),
        "search": {
            "ranges": {variable.key: [variable.low, variable.high] for variable in search.variables},
            "candidates": len(search.scores),
            "settled": search.settled,
            "runs": len(score.violations),
            "needed": search.needed,
            "passed": score.passed,
            "mean": score.mean,
        },
        "seed": study.seed,
        "settings": study.settings,
        "uncertain": {key: str(entry) for key, entry in study.uncertain.items()},
        "warnings": list(study.warnings),
    }


def _judged(study: Study, goal: Goal, records: Sequence[Record]) -> Facts:
    score = goal.score(records)
    finished = [record for record in records if record.error is None]
    broken = sorted((each for each in records if not goal.passes(each)), key=goal.violation, reverse=True)
    return rate_facts(score.passed, len(records)) | {
        "mean": score.mean,
        "failed": score.failed,
        "requirements": {
            name: {"requirement": need.describe(name), "passed": sum(each.checks[name][1] >= 0 for each in finished)}
            for name, need in goal.requirements.items()
        },
        "kpis": {
            name: _mean([record.kpis[name] for record in finished]) for name in study.systems[study.variants[0]].kpis
        },
        "broken": [
            {"cause": _cause(goal, each), "command": study.command(each.task)} for each in broken[:_BROKEN_RUNS]
        ],
    }


def _mean(values: Sequence[float]) -> float:
    finite = [value for value in values if math.isfinite(value)]
    return math.fsum(value / len(finite) for value in finite) if finite else math.nan


def _cause(goal: Goal, record: Record) -> str:
    broken = [
        f"{value:.4g} breaks {goal.requirements[name].describe(name)}"
        for name, (value, margin) in record.checks.items()
        if not margin >= 0
    ]
    return record.error or "; ".join(broken) or f"{goal.kpi} has no value"


def _caveats(search: Search, facts: Facts) -> Iterator[str]:
    found, tuned, wanted = facts["search"], facts["tuned"], search.goal.pass_rate
    if found["passed"] < found["needed"]:
        yield (
            f"no candidate reached a pass rate of {percent(wanted)}: the best passed {found['passed']} of "
            f"{found['runs']} samples; widen the ranges, or vary other settings"
        )
    elif tuned["pass_rate"] < wanted:
        yield (
            f"the tuned values pass {percent(tuned['pass_rate'])} of the fresh samples, under the {percent(wanted)} "
            "asked for; tune on more runs, or for a higher pass rate"
        )
    gain = (tuned["mean"] - facts["start"]["mean"]) * (1 if search.goal.maximise else -1)
    if gain < 0 and tuned["pass_rate"] <= facts["start"]["pass_rate"]:
        yield "on the fresh samples the start does better than the tuned values; tune on more runs, or widen the ranges"
    if not search.settled:
        yield f"the search had not settled after {found['candidates']} candidates; with more, it continues from here"
    if len({search.goal.rank(score, search.reached) for score in search.scores.values()}) == 1 < len(search.scores):
        yield f"every candidate did the same: {', '.join(facts['best'])} had no effect on {search.goal.kpi}"
        return
    for variable, value in zip(search.variables, search.best, strict=True):
        if value in (variable.low, variable.high):
            yield f"{variable.key} = {value:g} is at an end of its range, so a better value may lie beyond"


def _candidates_table(search: Search) -> pa.Table:
    scores = search.scores.values()
    own = {
        "passed": [score.passed for score in scores],
        "failed": [score.failed for score in scores],
        "mean": [score.mean for score in scores],
    }
    values = {
        f"value.{variable.key}" if variable.key in own else variable.key: [
            candidate[column] for candidate in search.scores
        ]
        for column, variable in enumerate(search.variables)
    }
    return pa.table(values | own)


def _check_charts(goal: Goal, start: Sequence[Record], tuned: Sequence[Record]) -> Iterator[Chart]:
    """The KPI, and what each requirement bounds."""
    series = {_TUNED: tuned, _START: start}
    groups = {colour: np.array([goal.value(record) for record in own]) for colour, own in series.items()}
    if varies(np.concatenate(list(groups.values()))):
        yield histogram(goal.kpi, groups)
    for name, need in goal.requirements.items():
        groups = {
            colour: np.array([record.checks.get(name, (math.nan,))[0] for record in own])
            for colour, own in series.items()
        }
        if varies(np.concatenate(list(groups.values()))):
            yield histogram(need.describe(name), groups, [bound for bound in (need.min, need.max) if bound is not None])


def _search_charts(search: Search) -> Iterator[Chart]:
    """Every candidate's mean, in the order of trial and against each setting."""
    candidates, scores = list(search.scores), list(search.scores.values())
    means = np.array([score.mean for score in scores])
    enough = np.array([score.passed >= search.needed for score in scores])
    axes = [("The search", "candidate", np.arange(1.0, len(scores) + 1))]
    for variable, values in zip(search.variables, np.array(candidates, dtype=float).T, strict=True):
        axes.append((variable.key, "log10", np.log10(values)) if variable.logarithmic else (variable.key, "", values))
    for title, label, x in axes:
        chart = Chart(
            title, spanning([x], LEFT, RIGHT), spanning([means], BOTTOM, TOP), label, f"mean {search.goal.kpi}"
        )
        chart.dots(_TOO_FEW, x[~enough], means[~enough])
        chart.dots(_ENOUGH, x[enough], means[enough])
        chart.mark(float(x[candidates.index(search.best)]))
        yield chart
