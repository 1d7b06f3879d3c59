"""The solver benchmarks run and report what they promise. No test here judges a time."""

import itertools
import json
import platform
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from evcosim.controllers.solvers.direct import DirectSolver
from evcosim.fmus.codegen.runner import CRunner
from evcosim.fmus.routine import CCode
from evcosim.tools.benchmarks import reliability, solver
from evcosim.tools.benchmarks.case import Answer, Contender, all_cases
from evcosim.tools.benchmarks.peers import worker
from evcosim.tools.benchmarks.peers.instructions import count_instructions
from support import require
from support.acados import require_acados
from support.cli import evcosim


def bench(*arguments):
    outcome = evcosim("bench", *arguments, "--json")
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


@pytest.mark.parametrize("arguments", [["solve"], ["solver", "--case", "pendlum"], ["solver", "--peer", "akados"]])
def test_a_misspelling_is_named(arguments):
    outcome = evcosim("bench", *arguments)
    assert outcome.status == 2
    assert "did you mean" in outcome.err


@pytest.mark.parametrize(
    "case",
    [
        "pendulum",
        *(pytest.param(c, marks=pytest.mark.slow) for c in ("transfer", "eco-driving", "thermal-tracking-sqp")),
    ],
)
def test_ours_converges_wherever_ipopt_does(case):
    (row,) = bench("reliability", "--case", case, "--runs", 12)
    assert row["peer_converged"] >= 11
    assert (row["converged_percent"], row["false_successes"]) == (100, 0)
    assert row["same_cost"] + row["lower_minimum"] >= 10


@pytest.mark.slow
@pytest.mark.parametrize("case", ["race", "reactor"])
def test_few_cold_starts_of_a_hard_problem_fail(case):
    (row,) = bench("reliability", "--case", case, "--runs", 25)
    assert row["peer_converged"] >= 23
    assert (row["converged_percent"] >= 96, row["false_successes"]) == (True, 0)


def test_the_study_catches_a_solver_that_stops_early(monkeypatch):
    request = DirectSolver.request
    case = all_cases()["pendulum"]
    monkeypatch.setattr(DirectSolver, "request", lambda *a, **k: request(*a, **k | {"tolerance": 1e-2}))
    row = reliability.study(replace(case, name="sloppy"), range(3))
    assert row["false_successes"] == 3
    assert row["converged_percent"] == 0


def test_failures_of_a_fresh_instance_are_counted(monkeypatch):
    solves = itertools.count()
    slow_starter = Contender(lambda problem: Answer(ok=next(solves) >= 3, cost=1.0, iterations=1))
    monkeypatch.setattr(worker, "_contenders", {"peer": slow_starter})
    monkeypatch.setattr(worker, "_problems", [None] * 5)
    monkeypatch.setattr(solver, "_ROUND_SECONDS", 0.0)
    with ThreadPoolExecutor(1) as process:
        (result,) = solver._time_solvers({"peer": (process, worker.Setup(0))}, 2).values()
    assert all(answer.ok for answer in result.answers)
    assert solver._compared(result, result, 5)["peer_failures"] == 3


class Counter:
    """A routine whose loop is five instructions long."""

    inputs, outputs = {"laps": 1}, {}

    def c_code(self, prefix):
        header = f"typedef struct {{ double laps[1]; }} {prefix}_t;\nvoid {prefix}_run({prefix}_t *w);\n"
        loop = '__asm__ volatile("1: nop; nop; nop; dec %0; jnz 1b" : "+r"(n));'
        source = f'#include "{prefix}.h"\nvoid {prefix}_run({prefix}_t *w) {{ long n = w->laps[0]; {loop} }}\n'
        return CCode({f"{prefix}.h": header, f"{prefix}.c": source})


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="counts a loop of x86-64")
def test_instructions_are_those_of_the_solve_alone():
    require("valgrind")
    few, many = count_instructions(CRunner(Counter()), [{"laps": [1]}, {"laps": [1001]}])
    assert many - few == 5000
    assert few < 50


@pytest.mark.slow
def test_every_peer_solves_the_same_problems():
    require_acados()
    require("valgrind")
    rows = bench("solver", "--case", "eco-driving", "--quick")
    assert [row["peer"] for row in rows] == ["acados", "fatrop", "ipopt"]
    for row in rows:
        assert row["failures"] == row["peer_failures"] == 0
        assert abs(row["cost_excess_percent"]) < 0.01
        assert row["speedup"] == pytest.approx(row["peer_mean_ms"] / row["mean_ms"])
        assert (row["states"], row["controls"], row["horizon"]) == (1, 1, 200)
        assert row["peer_version"][0].isdigit() or row["peer"] == "acados"  # a copy without git states none
        assert row["worst_ms"] == max(row["by_start"][f"{start}_worst_ms"] for start in ("warm", "cold", "jump"))
        assert row["cold_cache_speedup"] == pytest.approx(row["peer_cold_cache_ms"] / row["cold_cache_ms"])
    assert rows[0]["peer_memory_kb"] > 1000
    assert rows[0]["peer_instructions"] > 10 * rows[0]["instructions"]


@pytest.mark.slow
def test_scaling_reports_each_horizon():
    outcome = evcosim("bench", "scaling", "--case", "eco-driving", "--quick")
    header, *rows = (line.split() for line in outcome.out.strip().splitlines()[1:])
    assert [row[header.index("horizon") - len(header)] for row in rows] == ["200", "2000"]
