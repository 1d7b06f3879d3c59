"""What one process of a benchmark does. Each solver has its own: acados and fatrop bring rival builds of BLASFEO."""

import faulthandler
import json
import math
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from evcosim.controllers.solvers.problem import standard_form
from evcosim.tools.benchmarks.case import Answer, Contender, CustomCase, OcpCase, all_cases
from evcosim.tools.benchmarks.peers.solver_adapters import ADAPTERS, Options, SolverAdapter

_MAX_TIME_RATIO = 0.97  # a setting must be this much faster, so that noise does not pick it
_TRIAL_SECONDS, _MIN_PROBLEMS = 3.0, 8  # a slow solver is tuned on the first problems only
_HANG_SECONDS = 300
_EVICTING_BYTES = 128 << 20  # more than the last cache of most processors
_ABORT_FACTOR = 4.0  # a trial is given up at this multiple of the best time


@dataclass(frozen=True)
class Setup:
    """How an adapter came out of its tuning."""

    memory_bytes: int | None
    options: Options = field(default_factory=dict)
    tuned: bool | None = None
    version: str | None = None


_contenders: dict[str, Contender] = {}
_problems: list[Any] = []


def silence() -> None:
    """Solvers print from C, which would spoil the JSON."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def timed_pass(contender: Contender, problems: Sequence[Any], budget: float = math.inf) -> list[Answer]:
    """Every answer has its `seconds`. The pass ends early once they exceed the budget."""
    answers = []
    for problem in problems:
        began = time.thread_time()
        answer = contender.solve(problem)
        answers.append(answer if answer.seconds is not None else replace(answer, seconds=time.thread_time() - began))
        budget -= answers[-1].seconds or 0.0
        if budget < 0:
            break
    return answers


def run_round(name: str, seconds: float) -> list[list[Answer]]:
    """Passes for at least this long. One pass of a few milliseconds would time the waking of its process."""
    end = time.thread_time() + seconds
    passes = [timed_pass(_contenders[name], _problems)]
    while time.thread_time() < end:
        passes.append(timed_pass(_contenders[name], _problems))
    return passes


def run_cold(name: str, count: int) -> list[Answer]:
    """A pass over the first problems, with the caches filled by other data before each solve."""
    other, answers = np.zeros(_EVICTING_BYTES // 8), []
    for problem in _problems[:count]:
        other += 1.0
        answers += timed_pass(_contenders[name], [problem])
    return answers


def run_counted(name: str, count: int) -> list[int] | None:
    counter = _contenders[name].instructions
    return counter(_problems[:count]) if counter else None


@dataclass(frozen=True)
class _Trial:
    options: Options
    solved: int
    cost: float
    seconds: float

    def beats(self, best: "_Trial") -> bool:
        if self.solved != best.solved:
            return self.solved > best.solved
        return self.seconds < _MAX_TIME_RATIO * best.seconds and self.cost <= best.cost + 0.01 * abs(best.cost)


def _trial(adapter: SolverAdapter, options: Options, problems: Sequence[Any], budget: float) -> _Trial:
    contender = adapter.contender(options)
    # With some settings acados never returns. The process then ends, silently, and the benchmark goes on without it.
    faulthandler.dump_traceback_later(_HANG_SECONDS, exit=True, file=1)
    passes = [timed_pass(contender, problems, budget)]
    faulthandler.cancel_dump_traceback_later()
    if sum(answer.seconds or 0.0 for answer in passes[0]) < 0.5:
        passes += [timed_pass(contender, problems, budget) for _ in range(2)]
    times = [min(answer.seconds or 0.0 for answer in answers) for answers in zip(*passes, strict=False)]
    return _Trial(options, sum(a.ok for a in passes[0]), fmean(a.cost for a in passes[0]), sum(times))


def _tuned(adapter: SolverAdapter, extra: Sequence[Options], problems: Sequence[Any]) -> Options:
    groups = [extra, *adapter.choices()]
    if not any(any(group) for group in groups):
        return {}
    problems = problems[: max(_MIN_PROBLEMS, len(timed_pass(adapter.contender({}), problems, _TRIAL_SECONDS)))]
    best = _trial(adapter, {}, problems, math.inf)
    for group in groups:
        base = best.options
        for choice in group:
            trial = _trial(adapter, {**base, **choice}, problems, _ABORT_FACTOR * best.seconds)
            best = trial if trial.beats(best) else best
    return best.options


def _known_settings(case_name: str, name: str, adapter: SolverAdapter) -> tuple[Options, bool]:
    """The `peer_settings` that `bench solver --tune --json` gave, and whether for this very case and version."""
    known = json.loads(Path(__file__).with_name("settings.json").read_text(encoding="utf-8"))
    series = adapter.series()
    peer = f"{name} {series}" if series else name
    own = peer in known.get(case_name, {})
    same_version = not series or (adapter.version() or "").startswith(f"{series}.")
    return known[case_name if own else "other cases"].get(peer, {}), own and same_version


def prepare_ocp(case_name: str, name: str, loop: Sequence[Any], others: Sequence[Any], tune: bool) -> Setup:
    """A peer is tuned for the loop alone: settings that also survive the random problems would make it slower there."""
    case = all_cases()[case_name]
    assert isinstance(case, OcpCase)
    _problems[:] = [*loop, *others]
    adapter = ADAPTERS[name](case, standard_form(case.ocp(case.horizon)))
    options, tuned = _known_settings(case_name, name, adapter)
    if tune:
        options, tuned = _tuned(adapter, [options, *case.tuning.get(name, ())], loop), True
    heap = adapter.heap_bytes(options, loop[:2])
    _contenders[name] = contender = adapter.contender(options)
    known = heap is not None and contender.memory_bytes is not None
    return Setup((heap or 0) + (contender.memory_bytes or 0) if known else None, options, tuned, adapter.version())


def prepare_custom(case_name: str, most_problems: int | None) -> dict[str, Setup]:
    case = all_cases()[case_name]
    assert isinstance(case, CustomCase)
    _problems[:] = case.problems()[:most_problems]
    _contenders.update(case.contenders())
    return {name: Setup(contender.memory_bytes) for name, contender in _contenders.items()}
