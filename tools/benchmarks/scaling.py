"""The embedded solver's time and memory, up to ten times a problem's horizon."""

import logging
from statistics import fmean, median

from evcosim.controllers.solvers.direct import DirectSolver
from evcosim.controllers.solvers.problem import standard_form
from evcosim.tools.benchmarks import Row, Selection
from evcosim.tools.benchmarks.case import Answer, OcpCase, all_cases
from evcosim.tools.benchmarks.peers.recording import record
from evcosim.tools.benchmarks.peers.solver_adapters import Embedded
from evcosim.tools.benchmarks.peers.worker import timed_pass

_log = logging.getLogger(__name__)


def run(selection: Selection) -> list[Row]:
    cases = {name: case for name, case in all_cases().items() if isinstance(case, OcpCase) and case.scales}
    return [row for name in selection.among(cases) for row in _scale(cases[name], selection.quick)]


def _scale(case: OcpCase, quick: bool) -> list[Row]:
    _log.info("%s: scaling", case.name)
    horizons = [factor * case.horizon for factor in ((1, 10) if quick else (1, 2, 5, 10))]
    problems = {n: record(case, DirectSolver(case.ocp(n), case.method), 5 if quick else None) for n in horizons}
    solvers = {n: Embedded(case, standard_form(case.ocp(n))).contender({}) for n in horizons}
    passes: dict[int, list[list[Answer]]] = {n: [] for n in horizons}
    for _ in range(1 if quick else 7):
        for n in horizons:
            passes[n].append(timed_pass(solvers[n], problems[n])[1:])
    rows: list[Row] = []
    for n in horizons:
        mean = fmean(median(a.seconds or 0.0 for a in answers) for answers in zip(*passes[n], strict=True))
        iterations = fmean(answer.iterations for answer in passes[n][0])
        rows.append(
            {
                "case": case.name,
                "peer": f"horizon {case.horizon}",
                "speedup": rows[0]["mean_ms"] / (1e3 * mean) if rows else 1.0,
                "horizon": n,
                "mean_ms": 1e3 * mean,
                "iterations": iterations,
                "ns_per_iteration_and_stage": 1e9 * mean / max(iterations, 1) / n,
                "memory_kb": (solvers[n].memory_bytes or 0) / 1e3,
                "bytes_per_stage": (solvers[n].memory_bytes or 0) / n,
                "failures": sum(not answer.ok for answer in passes[n][0]),
            }
        )
    return rows
