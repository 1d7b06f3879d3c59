"""Each solver of an OCP case behind one interface, with the settings that its tuning tries."""

import ctypes
import shutil
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from evcosim.controllers.solvers.acados import AcadosSolver
from evcosim.controllers.solvers.acados.formulation import rates_of
from evcosim.controllers.solvers.acados.installation import WHEEL_VERSION, find_acados
from evcosim.controllers.solvers.interface import make_solver
from evcosim.controllers.solvers.ipopt import IpoptRunner
from evcosim.controllers.solvers.problem import Problem
from evcosim.fmus.codegen.compiler import HOST
from evcosim.fmus.codegen.runner import CRunner
from evcosim.fmus.routine import CRoutine, Vector
from evcosim.tools.benchmarks.case import Answer, Contender, OcpCase
from evcosim.tools.benchmarks.peers.fatrop import Fatrop
from evcosim.tools.benchmarks.peers.instructions import count_instructions

Options: TypeAlias = Mapping[str, Any]
Ports: TypeAlias = Mapping[str, Vector]

_WARM_FIRST = "nlp_solver_warm_start_first_qp"


def _answer(results: Ports, seconds: float) -> Answer:
    return Answer(bool(results["status"][0] == 0), float(results["cost"][0]), float(results["iterations"][0]), seconds)


def _timing_overhead(tries: int = 100) -> float:
    """The least that the clock shows around a C call that does nothing: up to a tenth of our shortest solves."""
    nothing, times = ctypes.pythonapi.Py_IsInitialized, []
    for _ in range(tries):
        began = time.thread_time()
        nothing()
        times.append(time.thread_time() - began)
    return min(times)


def compiled(routine: Any) -> Contender:
    """Times the C function alone. Its memory is the struct; whatever it allocates is measured by the race."""
    assert isinstance(routine, CRoutine)
    runner, overhead = CRunner(routine), _timing_overhead()

    def solve(ports: Ports) -> Answer:
        for port, value in ports.items():
            runner.inputs[port][:] = value
        _timing_overhead(2)  # with cold caches, the clock and the call would take as long as a short solve
        began = time.thread_time()
        runner.run()
        return _answer(runner.outputs, time.thread_time() - began - overhead)

    return Contender(solve, runner.size, partial(count_instructions, runner))


class _HeapStatistics(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)


def _freed_by(release: Callable[[], None]) -> int | None:
    """By glibc's count of the bytes in use, mapped and in its arenas."""
    statistics = getattr(ctypes.CDLL(None), "mallinfo2", None) if HOST == "linux64" else None
    if statistics is None:
        return None
    statistics.restype = _HeapStatistics
    before = statistics().counts
    release()
    after = statistics().counts
    return sum(before[i] - after[i] for i in (4, 7))


class SolverAdapter(ABC):
    def __init__(self, case: OcpCase, problem: Problem) -> None:
        self.case, self.problem = case, problem

    def version(self) -> str | None:
        return None

    def series(self) -> str | None:
        """The version whose settings apply, where they differ by version."""
        return None

    def choices(self) -> Sequence[Sequence[Options]]:
        """Groups of alternative options. Tuning goes through them in order, and keeps the best of each."""
        return []

    def heap_bytes(self, options: Options, problems: Sequence[Ports]) -> int | None:
        """What it holds on the heap after these solves, if that can be measured."""
        return None

    @abstractmethod
    def contender(self, options: Options) -> Contender: ...


def _bundled_version(library: str) -> str | None:
    """Of a library in CasADi's wheel, by its file's name."""
    return next((path.name.split(".so.")[1] for path in Path(ca.__file__).parent.glob(f"{library}.so.*.*.*")), None)


class Embedded(SolverAdapter):
    def heap_bytes(self, options: Options, problems: Sequence[Ports]) -> int | None:
        return 0

    def contender(self, options: Options) -> Contender:
        return compiled(make_solver(self.problem, replace(self.case.method, solver="embedded")))


class Acados(SolverAdapter):
    def version(self) -> str | None:
        """Its files state none that is current, so this is the wheel's, or the checkout's tag."""
        root = find_acados().root
        if WHEEL_VERSION in root.parts:
            return WHEEL_VERSION.split(".post")[0]
        if not (root / ".git").exists() or not shutil.which("git"):
            return None
        described = subprocess.run(["git", "describe", "--tags"], cwd=root, capture_output=True, text=True)
        return described.stdout.strip().removeprefix("v") or None

    def series(self) -> str:
        options = find_acados().template / "acados_ocp_options.py"
        return "0.6" if options.is_file() and _WARM_FIRST in options.read_text("utf-8") else "0.2"

    def choices(self) -> Sequence[Sequence[Options]]:
        horizon, modern = self.problem.horizon, self.series() == "0.6"
        regularisations = ["NO_REGULARIZE", "CONVEXIFY", "PROJECT"] if self.case.method.hessian == "exact" else []
        blocks = [{"qp_solver_cond_N": max(1, horizon // block)} for block in (1, 2, 4, 8, 16)]
        # Level 1 does nothing: HPIPM then starts every subproblem cold.
        starts: list[Options] = [{"qp_solver_warm_start": level} for level in (2, 3)]
        starts += [{**start, _WARM_FIRST: True} for start in starts]
        return [
            [{"regularize_method": method} for method in regularisations],
            [{"hpipm_mode": mode} for mode in ("SPEED", "SPEED_ABS")],
            [] if rates_of(self.problem) is None else [{"integrator_type": kind} for kind in ("ERK", "DISCRETE")],
            blocks,
            starts if modern else [{"no_bound": bound} for bound in (1e2, 1e3)],
            [{"qp_solver_ric_alg": 0, "qp_solver_cond_ric_alg": 0}] if modern else [],
            blocks,
        ]

    def contender(self, options: Options) -> Contender:
        return compiled(AcadosSolver(self.problem, self.case.method, options))

    def heap_bytes(self, options: Options, problems: Sequence[Ports]) -> int | None:
        runner = CRunner(AcadosSolver(self.problem, self.case.method, options))
        for ports in problems:
            runner({**ports, "converge": np.ones(1)})  # or it would hold a second solver, for real-time iteration
        return _freed_by(runner.reset)


class FatropInC(SolverAdapter):
    def __init__(self, case: OcpCase, problem: Problem) -> None:
        super().__init__(case, problem)
        self._fatrop = Fatrop(problem, case.tolerance)

    def version(self) -> str | None:
        return _bundled_version("libfatrop")

    def choices(self) -> Sequence[Sequence[Options]]:
        starts = [(1e-2, 1e-2), (1e-3, 1e-3), (1e-5, 1e-2), (1e-5, 1e-5), (1e-7, 1e-4), (1e-7, 1e-7)]
        return [
            [{"linsol_it_ref": False}, {"linsol_it_ref": False, "linsol_increased_accuracy": False}],
            [{"mu_init": mu, "bound_push": push, "bound_frac": push} for mu, push in starts],
        ]

    def contender(self, options: Options) -> Contender:
        self._fatrop.begin(options)
        return Contender(self._fatrop.solve, 0)

    def heap_bytes(self, options: Options, problems: Sequence[Ports]) -> int | None:
        self._fatrop.free()
        self._fatrop.solve(problems[0])
        return _freed_by(self._fatrop.free)


class _TimedIpopt(IpoptRunner):
    seconds = 0.0

    def call(self, solver: ca.Function, arguments: Mapping[str, ca.DM]) -> Mapping[str, ca.DM]:
        began = time.thread_time()
        results = super().call(solver, arguments)
        self.seconds += time.thread_time() - began
        return results


class Ipopt(SolverAdapter):
    def version(self) -> str | None:
        return _bundled_version("libipopt")

    def choices(self) -> Sequence[Sequence[Options]]:
        return [
            [{"mu_init": 1e-3}, {"mu_init": 1e-1}, {"mu_strategy": "adaptive"}, {"warm_start_init_point": "no"}],
            [{"mumps_pivot_order": 0, "mumps_scaling": 0, "mumps_permuting_scaling": 0, "min_refinement_steps": 0}],
        ]

    def contender(self, options: Options) -> Contender:
        runner = _TimedIpopt(self.problem, options)

        def solve(ports: Ports) -> Answer:
            runner.seconds = 0.0
            return _answer(runner(ports), runner.seconds)

        return Contender(solve)


ADAPTERS: Mapping[str, type[SolverAdapter]] = {
    "embedded": Embedded,
    "acados": Acados,
    "fatrop": FatropInC,
    "ipopt": Ipopt,
}
