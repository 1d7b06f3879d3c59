"""report.html: one file, with no scripts and nothing to fetch."""

import math
from collections.abc import Iterator

import jinja2
import numpy as np

from evcosim.loading.robustness import Array
from evcosim.results.html import environment
from evcosim.studies.sweeps import charts
from evcosim.studies.sweeps.charts import BOTTOM, LEFT, RIGHT, TOP, Chart, Scale, histogram, spanning
from evcosim.studies.sweeps.records import TRACE_POINTS, unpack
from evcosim.studies.sweeps.samples import Samples
from evcosim.studies.sweeps.statistics import choice_index, varies
from evcosim.studies.sweeps.study import Study
from evcosim.studies.sweeps.summary import Facts
from evcosim.studies.sweeps.traces import Trace, traces_of

_MAX_DOTS = 600
_DESIGNS = {"lhs": "Latin hypercube", "sobol": "Sobol", "grid": "Grid"}


def template(path: str) -> jinja2.Template:
    """A report's template, by its path under studies/."""
    templates = environment("evcosim.studies")
    templates.globals["frame"] = charts
    return templates.get_template(path)


def render(study: Study, samples: dict[str, Samples], facts: Facts) -> str:
    traces = {
        name: trace for variant in study.variants[::-1] for name, trace in traces_of(study.systems[variant]).items()
    }
    kpis = list(dict.fromkeys(name for system in study.systems.values() for name in system.kpis))
    requirements = list(dict.fromkeys(name for system in study.systems.values() for name in system.requirements))
    with np.errstate(all="ignore"):
        return template("sweeps/report.html.j2").render(
            facts,
            design_name=_DESIGNS[study.design],
            series={variant: index for index, variant in enumerate(study.variants)},
            kpi_names=kpis,
            requirement_names=requirements,
            traced=len(study.traced),
            scatters=[chart for name in requirements for chart in _scatters(study, samples, facts, name)],
            histograms=[chart for name in kpis for chart in _kpi_histogram(study, samples, name)],
            difference_charts={
                other: list(_difference_charts(study, samples, facts, other)) for other in study.variants[1:]
            },
            bands=[chart for name, trace in traces.items() for chart in _bands(samples, name, trace)],
        )


def _kpi_histogram(study: Study, samples: dict[str, Samples], kpi: str) -> Iterator[Chart]:
    groups = {series: own.kpis[kpi] for series, own in enumerate(samples.values()) if kpi in own.kpis}
    bounds = {
        bound
        for system in study.systems.values()
        for name, need in system.requirements.items()
        for bound in (need.min, need.max)
        if bound is not None and not need.signal and (need.kpi or name) == kpi
    }
    if groups and varies(np.concatenate(list(groups.values()))):
        yield histogram(kpi, groups, sorted(bounds))


def _difference_charts(study: Study, samples: dict[str, Samples], facts: Facts, other: str) -> Iterator[Chart]:
    """For the six KPIs in which the variants differ most clearly."""

    def clarity(kpi: str) -> float:
        difference = facts["differences"][other]["kpis"][kpi]
        return abs(difference["mean"]) / (difference["high"] - difference["mean"] or math.inf)

    names = list(facts["differences"][other]["kpis"])
    for kpi in sorted(sorted(names, key=clarity, reverse=True)[:6], key=names.index):
        groups = {study.variants.index(other): samples[study.variants[0]].kpis[kpi] - samples[other].kpis[kpi]}
        if varies(*groups.values()):
            yield histogram(f"Difference in {kpi}", groups, [0.0], "zero")


def _scatters(study: Study, samples: dict[str, Samples], facts: Facts, name: str) -> Iterator[Chart]:
    """What a requirement bounds, against the uncertainty that moves it most in the variant that meets it least."""
    judged = {
        variant: own["requirements"][name] for variant, own in facts["variants"].items() if name in own["requirements"]
    }
    ranked = [
        variant for variant in sorted(judged, key=lambda each: judged[each]["passed"]) if judged[variant]["sensitivity"]
    ]
    if not ranked:
        return
    key = next(iter(judged[ranked[0]]["sensitivity"]))
    entry, need = study.uncertain[key], study.systems[ranked[0]].requirements[name]
    random = np.random.default_rng(0)
    worst = [run for variant in judged for run in samples[variant].by_margin(name)[:20]]
    rows = np.union1d(random.permutation(study.runs)[:_MAX_DOTS], np.array(worst, dtype=int))
    shares = study.shares[rows, list(study.uncertain).index(key)]
    if entry.choice:
        x = choice_index(entry, shares) + random.uniform(-0.25, 0.25, len(rows))
        across = Scale(-0.5, len(entry.choice) - 0.5, LEFT, RIGHT, [str(choice) for choice in entry.choice])
    else:
        x = np.array([entry.quantile(share) for share in shares])
        across = spanning([x], LEFT, RIGHT)
    bounds = [bound for bound in (need.min, need.max) if bound is not None]
    up = spanning([bounds, *(samples[variant].values[name][rows] for variant in judged)], BOTTOM, TOP)
    chart = Chart(need.describe(name), across, up, f"{key} / nominal" if entry.relative else key, need.unit or "")
    for variant in judged:
        chart.dots(study.variants.index(variant), x, samples[variant].values[name][rows])
    for bound in bounds:
        chart.level(bound)
    yield chart


def _bands(samples: dict[str, Samples], name: str, trace: Trace) -> Iterator[Chart]:
    longest = max((duration for own in samples.values() for duration, _ in own.traces[name].values()), default=0.0)
    if not longest:
        return
    time = np.linspace(0, longest, TRACE_POINTS)
    levels = {
        series: trace.axis.gain * _percentiles(time, own.traces[name]) + trace.axis.offset
        for series, own in enumerate(samples.values())
        if own.traces[name]
    }
    seconds, unit = (3600, "h") if longest > 14_400 else (60, "min") if longest > 600 else (1, "s")
    across, up = Scale(0, longest / seconds, LEFT, RIGHT), spanning([trace.bounds, *levels.values()], BOTTOM, TOP)
    chart = Chart(trace.title, across, up, f"time [{unit}]", "" if trace.axis.label == "1" else trace.axis.label)
    for series, (low, _, high) in levels.items():
        chart.band(series, time / seconds, low, high)
    for series, (_, median, _) in reversed(levels.items()):
        chart.line(series, time / seconds, median)
    for bound in trace.bounds:
        chart.level(bound)
    yield chart


def _percentiles(time: Array, traces: dict[int, tuple[float, str]]) -> Array:
    """The 5th, 50th and 95th at each time, of the runs that last so long; NaN once those are too few to tell."""
    runs = np.array(
        [
            np.interp(time, np.linspace(0, duration, TRACE_POINTS), unpack(trace), right=np.nan)
            for _, (duration, trace) in sorted(traces.items())
        ]
    )
    runs = np.sort(np.where(np.isfinite(runs), runs, np.nan), axis=0)  # NaN comes last
    count = np.count_nonzero(~np.isnan(runs), axis=0)
    places = np.outer([0.05, 0.5, 0.95], np.maximum(count - 1, 0))
    below, above = (np.take_along_axis(runs, rounded(places).astype(int), axis=0) for rounded in (np.floor, np.ceil))
    return np.where(count >= max(len(runs) / 10, 1), below + (places % 1) * (above - below), np.nan)
