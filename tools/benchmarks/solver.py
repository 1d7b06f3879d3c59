"""The embedded solver against acados, fatrop and IPOPT, on the same recorded problems."""

import logging
import multiprocessing
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from dataclasses import dataclass, replace
from statistics import fmean, median

from evcosim.controllers.solvers import Method
from evcosim.controllers.solvers.direct import DirectSolver
from evcosim.fmus.errors import InputError, RunError, unknown
from evcosim.tools.benchmarks import Row, Selection
from evcosim.tools.benchmarks.case import Answer, CustomCase, OcpCase, all_cases
from evcosim.tools.benchmarks.peers import worker
from evcosim.tools.benchmarks.peers.recording import random_problems, record
from evcosim.tools.benchmarks.peers.solver_adapters import ADAPTERS

_log = logging.getLogger(__name__)
_ROUNDS = 5
_ROUND_SECONDS = 0.5
_COLD_PASSES = 3
_RANDOM_PAIRS = 5
_QUICK_PROBLEMS = 5


@dataclass(frozen=True)
class _Result:
    """Of one solver. A problem's time is its median over the passes."""

    setup: worker.Setup
    milliseconds: list[float]
    answers: Sequence[Answer]
    """Of the last pass."""
    failed: Sequence[bool]
    """For each problem, whether it failed in any pass. The first is that of a fresh instance."""
    cold_cache_milliseconds: Sequence[float] = ()
    instructions: Sequence[int] | None = None


def run(selection: Selection) -> list[Row]:
    cases, peers = all_cases(), list(ADAPTERS)[1:]
    for peer in selection.peers:
        if peer not in peers:
            raise InputError(unknown("peer", peer, peers))
    selected = (cases[name] for name in selection.among(cases))
    return [
        row
        for c in selected
        for row in (_ocp_rows(c, selection) if isinstance(c, OcpCase) else _own_rows(c, selection))
    ]


def _new_process(stack: ExitStack) -> Executor:
    return stack.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), worker.silence))


def _median_milliseconds(passes: Sequence[Sequence[Answer]]) -> list[float]:
    return [1e3 * median(a.seconds or 0.0 for a in same) for same in zip(*passes, strict=True)]


def _time_solvers(prepared: Mapping[str, tuple[Executor, worker.Setup]], rounds: int) -> dict[str, _Result]:
    passes: dict[str, list[list[Answer]]] = {name: [] for name in prepared}
    for _ in range(rounds):
        for name, (process, _setup) in prepared.items():
            passes[name] += process.submit(worker.run_round, name, _ROUND_SECONDS if rounds > 1 else 0.0).result()
    return {
        name: _Result(
            setup,
            _median_milliseconds(passes[name]),
            passes[name][-1],
            [not all(a.ok for a in same) for same in zip(*passes[name], strict=True)],
        )
        for name, (_, setup) in prepared.items()
    }


def _with_other_measures(name: str, process: Executor, result: _Result, loop: int, passes: int) -> _Result:
    cold = [process.submit(worker.run_cold, name, loop).result() for _ in range(passes)]
    counts = process.submit(worker.run_counted, name, loop).result()
    return replace(result, cold_cache_milliseconds=_median_milliseconds(cold), instructions=counts)


def _own_rows(case: CustomCase, selection: Selection) -> list[Row]:
    _log.info("%s: setting up", case.name)
    with ExitStack() as stack:
        process = _new_process(stack)
        setups = process.submit(worker.prepare_custom, case.name, 1 if selection.quick else None).result()
        results = _time_solvers(
            {name: (process, setup) for name, setup in setups.items()}, 1 if selection.quick else case.rounds
        )
    (_, ours), *peers = results.items()
    return [{"case": case.name, "peer": name} | _compared(ours, peer, len(ours.answers)) for name, peer in peers]


def _ocp_rows(case: OcpCase, selection: Selection) -> list[Row]:
    _log.info("%s: recording", case.name)
    driver = DirectSolver(case.ocp(case.horizon), Method("ipopt"))
    loop = record(case, driver, _QUICK_PROBLEMS if selection.quick else None)
    others = random_problems(case, driver, 1 if selection.quick else _RANDOM_PAIRS)
    with ExitStack() as stack:
        prepared = {}
        for name in ("embedded", *(selection.peers or case.peers)):
            _log.info("%s: setting up %s", case.name, name)
            process = _new_process(stack)
            try:
                prepared[name] = (
                    process,
                    process.submit(worker.prepare_ocp, case.name, name, loop, others, selection.tune).result(),
                )
            except (InputError, RunError, BrokenProcessPool) as error:
                if not prepared:
                    raise RunError(f"{case.name}: {error}") from error
                _log.warning("%s: %s is left out: %s", case.name, name, error)
        passes = 1 if selection.quick else _COLD_PASSES
        (_, ours), *peers = (
            (name, _with_other_measures(name, prepared[name][0], result, len(loop), passes))
            for name, result in _time_solvers(prepared, 1 if selection.quick else _ROUNDS).items()
        )
    problem = driver.problem
    size = {"states": len(problem.states), "controls": len(problem.controls), "horizon": problem.horizon}
    cold = [bool(ports["restart"][0]) for ports in (*loop, *others)]
    return [
        {"case": case.name, "peer": name, "peer_version": peer.setup.version or "unknown", **size}
        | _compared(ours, peer, len(loop))
        | _by_start(ours, peer, cold, len(loop))
        | {"peer_tuned": peer.setup.tuned, "peer_settings": dict(peer.setup.options)}
        for name, peer in peers
    ]


def _ratio(above: float | None, below: float | None) -> float | None:
    return above / below if above is not None and below else None


def _both(figure: str, ours: _Result, theirs: _Result, of: Callable[[_Result], float | None]) -> Row:
    return {figure: of(ours), f"peer_{figure}": of(theirs)}


def _solved_by_both(ours: _Result, theirs: _Result) -> list[int]:
    """A solver that fails may take as long as its iteration limit allows, which says nothing of its speed."""
    return [i for i, (a, b) in enumerate(zip(ours.answers, theirs.answers, strict=True)) if a.ok and b.ok]


def _mean_of(values: Sequence[float] | None, problems: Sequence[int]) -> float | None:
    return fmean(values[i] for i in problems) if values and problems else None


def _mean(problems: Sequence[int]) -> Callable[[_Result], float | None]:
    return lambda result: _mean_of(result.milliseconds, problems)


def _worst(problems: Sequence[int]) -> Callable[[_Result], float | None]:
    """Of those that each solved itself: a hard problem counts against us even where the peer fails."""
    return lambda result: max((result.milliseconds[i] for i in problems if result.answers[i].ok), default=None)


def _compared(ours: _Result, theirs: _Result, loop: int) -> Row:
    """Means are over the first `loop` problems; the worst time and the failures are over all."""
    solved = _solved_by_both(ours, theirs)
    in_loop = [i for i in solved if i < loop]
    figures: dict[str, Callable[[_Result], float | None]] = {
        "mean_ms": _mean(in_loop),
        "worst_ms": _worst(range(len(ours.answers))),
        "cold_cache_ms": lambda result: _mean_of(result.cold_cache_milliseconds, in_loop),
        "instructions": lambda result: _mean_of(result.instructions, in_loop),
        "iterations": lambda result: fmean(answer.iterations for answer in result.answers[:loop]),
        "memory_kb": lambda result: _ratio(result.setup.memory_bytes, 1e3),
        "failures": lambda result: sum(result.failed),
        "loop_failures": lambda result: sum(result.failed[:loop]),
        "cost": lambda result: fmean(result.answers[i].cost for i in in_loop) if in_loop else None,
    }
    row = {key: value for figure, of in figures.items() for key, value in _both(figure, ours, theirs, of).items()}
    gap = _ratio(row["cost"] - row["peer_cost"], abs(row["peer_cost"])) if in_loop else None
    return {
        "speedup": _ratio(row["peer_mean_ms"], row["mean_ms"]),
        "cold_cache_speedup": _ratio(row["peer_cold_cache_ms"], row["cold_cache_ms"]),
        "instruction_ratio": _ratio(row["peer_instructions"], row["instructions"]),
        "worst_speedup": _ratio(row["peer_worst_ms"], row["worst_ms"]),
        **row,
        "cost_excess_percent": None if gap is None else 100 * gap,
        "memory_ratio": _ratio(row["peer_memory_kb"], row["memory_kb"]),
    }


def _by_start(ours: _Result, theirs: _Result, cold: Sequence[bool], loop: int) -> Row:
    """The mean of the loop's warm solves, and the worst of each kind of start, for the JSON."""
    solved = _solved_by_both(ours, theirs)
    warm = [i for i in solved if i < loop and not cold[i]]
    figures = {
        "warm_mean_ms": _mean(warm),
        "warm_worst_ms": _worst(warm),
        "cold_worst_ms": _worst([i for i in range(len(cold)) if cold[i]]),
        "jump_worst_ms": _worst([i for i in range(loop, len(cold)) if not cold[i]]),
    }
    return {"by_start": {k: v for figure, of in figures.items() for k, v in _both(figure, ours, theirs, of).items()}}
