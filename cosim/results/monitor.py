"""KPIs, verdicts and the activity of disturbances, from every step of a run. It keeps one chunk at a time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evcosim.results.verdicts import Intervals, SignalCheck, kpi_verdict
from evcosim.system.disturbances import Activity, activity_signal, unreceived_signals, why_idle
from evcosim.system.evaluation import Chunk, Consumer, Evaluation, Spool, Stream, is_causal, new_reduction
from evcosim.system.expressions import Scope, as_term, interpret
from evcosim.system.operators import OPERATORS
from evcosim.system.resolved import Requirement, System
from evcosim.system.terms import Array, Known, Op, Signal, Term, is_reduction, signals_in, subterms


@dataclass(frozen=True)
class Findings:
    """As `Result` explains them."""

    kpis: dict[str, float]
    requirements: dict[str, dict[str, Any]]
    disturbances: dict[str, list[list[float]]]
    idle: dict[str, str]


def requirement_terms(system: System, requirement: Requirement) -> tuple[Term, Term]:
    """The signal that it bounds, and its condition."""
    scope = Scope(*system.names, over_time=True)
    return as_term(interpret(str(requirement.signal), scope)), as_term(interpret(requirement.when or "true", scope))


class _ActivityLog:
    def __init__(self) -> None:
        self.most = float(Activity.UNSEEN)
        self.acted = Intervals()

    def add(self, time: Array, *arguments: Array) -> None:
        self.most = max(self.most, float(arguments[0].max()))
        edges = np.flatnonzero(np.diff(arguments[0] == Activity.ACTING, prepend=False, append=False))
        self.acted.add(time[edges[::2]], time[np.minimum(edges[1::2], len(time) - 1)])


def _needs_only_the_ends(term: Op) -> bool:
    pointwise = all(each.name in OPERATORS for each in subterms(term.arguments) if isinstance(each, Op))
    return term.name in ("initial", "final") and isinstance(term.arguments[1], float) and pointwise


class Monitor:
    """It takes the samples of `signals`. If a term looks ahead, as `max(x - mean(x))` does, they are spooled too."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._known: dict[str, float] = {}
        self._spool = Spool()
        self._evaluation = Evaluation(self._spool, self._known, system.sample_times)
        self._stream = Stream(self._evaluation)
        self._checks = {
            name: (SignalCheck(requirement), requirement_terms(system, requirement))
            for name, requirement in system.requirements.items()
            if requirement.signal
        }
        self._activities = {each.name: _ActivityLog() for each in system.disturbances}
        self._live: list[tuple[Consumer, Sequence[Term]]] = [
            (log, [Signal(activity_signal(name))]) for name, log in self._activities.items()
        ]
        self._of_the_ends: list[tuple[Consumer, Sequence[Term]]] = []
        self._deferred = [(check, terms) for check, terms in self._checks.values() if not is_causal(terms)]
        self._live += [(check, terms) for check, terms in self._checks.values() if is_causal(terms)]
        later = [term for _, terms in self._deferred for term in terms]
        for term in dict.fromkeys(subterms([*system.kpis.values(), *later])):
            if isinstance(term, Op) and is_reduction(term):
                if is_causal(term.arguments):
                    reduction = self._evaluation.reductions[term] = new_reduction(term)
                    (self._of_the_ends if _needs_only_the_ends(term) else self._live).append(
                        (reduction, term.arguments)
                    )
                else:
                    later += term.arguments
        self._spooled = list(dict.fromkeys(["time", *signals_in(later)])) if later else []
        live = [term for _, terms in self._live for term in terms]
        self.signals = list(dict.fromkeys(["time", *signals_in(live), *self._spooled])) if live or later else []
        self._last = np.empty((len(self.signals), 0))

    def feed(self, samples: Array) -> None:
        """A row for each of `signals`. Of two samples at one time, the later counts."""
        samples = np.concatenate([self._last, samples], axis=1)
        if not (distinct := np.append(samples[0, 1:] != samples[0, :-1], True)).all():
            samples = samples[:, distinct]
        self._last = samples[:, -1:].copy()
        chunk = dict(zip(self.signals, samples, strict=True))
        self._stream.feed(chunk, self._live)
        if self._spooled:
            self._spool.append({name: chunk[name] for name in self._spooled})

    def findings(self, recording: Chunk, stopped_by: str | None) -> Findings:
        """Once all samples have been fed. `recording` has the first and the last."""
        system, began = self._system, len(recording["time"]) > 0
        self._known |= {f"stop.{name}": float(name == stopped_by) for name in system.stops}
        if began:
            ends = {name: values[[0, -1]] for name, values in recording.items()}
            Stream(self._evaluation).feed(ends, self._of_the_ends)
        for name, term in system.kpis.items():
            self._known[name] = self._evaluation.number(term) if began else math.nan
        for check, terms in self._deferred:
            self._evaluation.scan(check, terms)
        end = float(recording["time"][-1]) if began else math.nan
        verdicts = {
            name: {"requirement": requirement.describe(name), **self._verdict(name, requirement, end)}
            for name, requirement in system.requirements.items()
        }
        kpis = {name: self._known[name] for name in system.kpis}
        acted = {name: log.acted.as_list() for name, log in self._activities.items()}
        return Findings(kpis, verdicts, acted, dict(self._idle(verdicts, end)))

    def _verdict(self, name: str, requirement: Requirement, end: float) -> dict[str, Any]:
        if name in self._checks:
            return self._checks[name][0].verdict()
        kpi = requirement.kpi or name
        times = set() if math.isnan(end) else self._deciding_times(self._system.kpis[kpi], {})
        time = times.pop() if len(times) == 1 else math.nan
        return kpi_verdict(requirement, self._known[kpi], end if math.isnan(time) else time)

    def _deciding_times(self, term: Term, done: dict[str, set[float]]) -> set[float]:
        """The instants of the samples that a KPI's value comes from."""
        if isinstance(term, Known) and term.name in self._system.kpis:
            if term.name not in done:
                done[term.name] = self._deciding_times(self._system.kpis[term.name], done)
            return set(done[term.name])
        if not isinstance(term, Op):
            return set()
        if is_reduction(term):
            return {self._evaluation.reduced(term).time}
        deciding, number = term.arguments, self._evaluation.number
        if term.name in ("minimum", "maximum"):
            deciding = deciding[:1] if number(deciding[0]) == number(term) else deciding[1:]
        return set().union(*(self._deciding_times(each, done) for each in deciding))

    def _idle(self, verdicts: Mapping[str, Mapping[str, Any]], end: float) -> Iterator[tuple[str, str]]:
        variant = "" if self._system.variant == "default" else f" in variant {self._system.variant}"
        for disturbance in self._system.disturbances:
            key = f"disturbances.{disturbance.name}"
            if (most := self._activities[disturbance.name].most) < Activity.ACTING:
                yield (
                    key,
                    f"{key} never acted{variant}: {why_idle(self._system, disturbance, Activity(int(most)), end)}",
                )
            elif unreceived := unreceived_signals(self._system, disturbance):
                yield key, f"{key} never acted on {', '.join(unreceived)}{variant}, which no block receives"
        for name, (check, _) in self._checks.items():
            if verdicts[name]["idle"]:
                yield f"requirements.{name}", f"requirements.{name} was never judged{variant}: {check.why_idle()}"

    def close(self) -> None:
        self._spool.close()
