"""fatrop from CasADi's wheel, through its own C interface and on generated C for each stage."""

import ctypes
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import casadi as ca
import numpy as np

from evcosim.controllers.solvers.boxes import lower_of, split, upper_of
from evcosim.controllers.solvers.nlp import Transcription, relax
from evcosim.controllers.solvers.problem import Limit, Problem, column
from evcosim.controllers.solvers.trajectory import Instance, Starter, Trajectory, padded
from evcosim.fmus.codegen.casadi_c import c_functions
from evcosim.fmus.codegen.compiler import HOST, shared_library
from evcosim.fmus.codegen.templating import render
from evcosim.fmus.errors import RunError
from evcosim.fmus.routine import Vector
from evcosim.fmus.variables import Expr
from evcosim.tools.benchmarks.case import Answer

_COLD = {"mu_init": 0.1, "bound_push": 1e-2, "bound_frac": 1e-2}
_SWITCHES = {"linsol_it_ref": True, "linsol_increased_accuracy": True}


class _Node:
    """The first node, one in the middle, or the last."""

    def __init__(self, name: str, problem: Problem, initial: Expr, limits: Sequence[Limit]) -> None:
        last = name == "last"
        relaxed = relax(_merged(problem, limits))
        rows = [row for row in (*relaxed.rows, *relaxed.slacks) if row.lower is not None or row.upper is not None]
        unequal = [row for row in rows if not row.is_equality]
        equality = column([row.value - row.lower for row in rows if row.is_equality])
        inequality = column([row.value for row in unequal])
        controls = ca.SX(0, 1) if last else problem.u
        z = ca.vertcat(controls, *(slack.value for slack in relaxed.slacks), problem.x)
        data = ca.vertcat(initial, problem.p, problem.q)
        sizes = (problem.x.numel(), equality.numel(), inequality.numel(), 1)
        # The first extra argument is the next state or, for the Hessian, the multipliers of the gap.
        extras = following, on_equality, on_inequality, scale = [ca.SX.sym("a", size) for size in sizes]
        dynamics = ca.SX.zeros(problem.x.numel()) if last else problem.dynamics
        cost = scale * ((problem.terminal_cost if last else problem.stage_cost).total + relaxed.price)
        lagrangian = (
            cost + ca.dot(following, dynamics) + ca.dot(on_equality, equality) + ca.dot(on_inequality, inequality)
        )
        hessian, gradient = ca.hessian(lagrangian, z)
        constraints = {"gap": dynamics - following, "equality": equality, "inequality": inequality}
        self.parts = constraints | {
            **{f"{key}_slopes": ca.vertcat(ca.jacobian(value, z).T, value.T) for key, value in constraints.items()},
            "hessian": ca.vertcat(hessian, gradient.T),
            "cost": cost,
            "gradient": ca.gradient(cost, z),
            "lower": column([lower_of(row) for row in unequal]),
            "upper": column([upper_of(row) for row in unequal]),
        }
        self.functions = [
            ca.Function(f"{name}_{key}", [z, data, *extras], [ca.densify(value)], {"cse": True})
            for key, value in self.parts.items()
        ]
        self.sizes = (z.numel() - problem.x.numel(), *sizes[1:3])
        self.start = ca.Function(
            "z", [problem.x, problem.u, data], [ca.vertcat(controls, relaxed.violations, problem.x)]
        )


def _merged(problem: Problem, limits: Sequence[Limit]) -> list[Limit]:
    """With one row for all the bounds on an unknown."""
    parts = split(limits, ca.vertcat(problem.x, problem.u), ca.SX(0, 1))
    return [*parts.boxes.values(), *parts.general]


def _nodes(problem: Problem) -> dict[str, _Node]:
    initial = ca.SX.sym("initial", problem.x.numel())
    start = [problem.free_bounds.get(i, Limit(problem.x[i], initial[i], initial[i])) for i in range(initial.numel())]
    stage = [*problem.control_bounds, *problem.path_limits]
    limits = {
        "first": [*start, *stage],
        "middle": [*problem.state_limits, *stage],
        "last": [*problem.state_limits, *problem.terminal_limits],
    }
    return {name: _Node(name, problem, initial, rows) for name, rows in limits.items()}


class Fatrop:
    def __init__(self, problem: Problem, tolerance: float) -> None:
        folder = Path(ca.__file__).parent
        libraries = [*folder.glob("libfatrop.so.*.*"), *folder.glob("libblasfeo.so.0")]
        if HOST != "linux64" or len(libraries) != 2:
            raise RunError("its C interface is set up for CasADi's Linux wheel only")
        nodes = _nodes(problem)
        self._nodes = list(nodes.values())
        self._most = problem.x.numel() + max(max(node.sizes) for node in self._nodes)
        source = render(
            Path(__file__).parent,
            "fatrop.c",
            functions=c_functions([function for node in self._nodes for function in node.functions], takes_null=True),
            parts=list(self._nodes[0].parts),
            nodes={name: node.sizes for name, node in nodes.items()},
            states=problem.x.numel(),
            data=self._nodes[0].start.numel_in(2),
            most=self._most,
        )
        library = shared_library("peer", {"peer.c": source}, flags=[f"-I{folder / 'include'}"], libraries=libraries)
        self._library = ctypes.CDLL(str(library))
        self._problem, self._starter = problem, Starter(problem)
        self._costs = Transcription(problem, shrinks=True)
        self._tolerances = dict.fromkeys(("tolerance", "constr_viol_tol", "tol_acceptable"), tolerance)
        self.begin({})

    def begin(self, options: Mapping[str, float]) -> None:
        """Forget the past. The options on the barrier and the bounds apply only to a start from a previous solution."""
        self._warm = {**_COLD, **_SWITCHES, **self._tolerances, **options}
        self._cold = self._warm | _COLD
        self._previous: Trajectory | None = None

    def free(self) -> None:
        self._library.peer_free()

    def solve(self, ports: Mapping[str, Vector]) -> Answer:
        instance, previous = Instance.from_ports(self._problem, ports), None if ports["restart"][0] else self._previous
        shift = int(ports["shift"][0])
        start = self._starter.cold(instance) if previous is None else self._starter.shifted(previous, shift, instance)
        data = np.array([[*instance.initial, *instance.p, *q] for q in instance.q])
        spans = [slice(0, 1), slice(1, instance.stages), slice(instance.stages, None)]
        rows, controls = np.zeros((len(data), self._most)), padded(start.u, len(data))
        for span, node in zip(spans, self._nodes, strict=True):
            if len(rows[span]):
                z = node.start(start.x[span].T, controls[span].T, data[span].T).full().T
                rows[span, : z.shape[1]] = z

        self._library.peer_prepare(instance.stages, *(ctypes.c_void_p(array.ctypes.data) for array in (data, rows)))
        for name, value in (self._cold if previous is None else self._warm).items():
            setter = self._library.peer_switch if name in _SWITCHES else self._library.peer_option
            setter(name.encode(), ctypes.c_double(value))
        began = time.thread_time()
        ok = self._library.peer_solve() == 0
        seconds = time.thread_time() - began

        self._library.peer_solution(ctypes.c_void_p(rows.ctypes.data))
        x = [rows[span, node.sizes[0] :][:, : start.x.shape[1]] for span, node in zip(spans, self._nodes, strict=True)]
        plan = Trajectory(np.vstack(x), rows[:-1, : start.u.shape[1]])
        self._previous = plan if ok else None
        return Answer(ok, self._costs.cost(plan, self._costs.data(instance)), self._library.peer_iterations(), seconds)
