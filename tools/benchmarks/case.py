"""The form of a case of `evcosim bench solver`. A module under `cases` lists its own in `CASES`."""

import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from evcosim.controllers.solvers import Method, Ocp, Plan

Values: TypeAlias = Mapping[str, ArrayLike]
"""Each state's first value and the parameters, by name."""


class Solve(Protocol):
    """As `DirectSolver.solve`; the switches are `stages`, `shift` and `restart`."""

    def __call__(self, values: Values, **switches: float) -> Plan: ...


@dataclass(frozen=True, kw_only=True)
class OcpCase:
    """An OCP that every back end solves."""

    name: str
    """Starts with its scenario's name, if it has one."""
    ocp: Callable[[int], Ocp]
    """The problem for a horizon."""
    horizon: int
    drive: Callable[[Solve, int], None]
    """(solve, horizon): some 30 to 100 solves in a row, as a rule a closed loop. They are recorded and replayed."""
    instance: Callable[[np.random.Generator, int], Values] | None = None
    """(generator, horizon) -> a random problem over the operating range, for jumps, cold starts and reliability."""
    method: Method = field(default_factory=Method)
    converge: bool = True
    """False for real-time iteration, which ours and acados then do; fatrop and IPOPT always converge."""
    tolerance: float = 1e-6
    scales: bool = False
    """Whether `drive` also works at ten times the horizon, for `bench scaling`."""
    peers: tuple[str, ...] = ("acados", "fatrop", "ipopt")
    """Those that race unless others are asked for."""
    tuning: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    """For "acados", "fatrop" or "ipopt": sets of its own options for `--tune` to try beside the usual ones."""


@dataclass(frozen=True)
class Answer:
    """What one solve reached."""

    ok: bool
    cost: float
    iterations: float = 0.0
    seconds: float | None = None
    """CPU time, if the solve timed itself to leave out the work around it."""


@dataclass(frozen=True)
class Contender:
    """A solver that is set up. Only `solve` is timed; it is given each of the problems in turn, in several rounds."""

    solve: Callable[[Any], Answer]
    memory_bytes: int | None = None
    instructions: Callable[[Sequence[Any]], list[int] | None] | None = None
    """Counts them for each of a sequence of problems, where that is possible."""


@dataclass(frozen=True, kw_only=True)
class CustomCase:
    """A race between solvers that are no back ends, such as a PMP solver against IPOPT."""

    name: str
    problems: Callable[[], Sequence[Any]]
    contenders: Callable[[], Mapping[str, Contender]]
    """By name; the first is ours."""
    rounds: int = 3


def all_cases() -> dict[str, OcpCase | CustomCase]:
    package = import_module("evcosim.tools.benchmarks.cases")
    modules = [import_module(info.name) for info in pkgutil.iter_modules(package.__path__, f"{package.__name__}.")]
    return {case.name: case for module in modules for case in getattr(module, "CASES", ())}
