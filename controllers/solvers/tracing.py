"""Solving with a table of the iterations. The solvers' C gains the lines that write it here, and nowhere else."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from evcosim.controllers.solvers.acados import AcadosSolver
from evcosim.controllers.solvers.analysis import Analysis
from evcosim.controllers.solvers.embedded import EmbeddedSolver
from evcosim.controllers.solvers.interface import Method, Solver, check_method
from evcosim.controllers.solvers.ipopt import IpoptRunner
from evcosim.controllers.solvers.problem import Problem
from evcosim.fmus.codegen.runner import CRunner
from evcosim.fmus.routine import CCode, Vector

MAX_ROWS = 1000


@dataclass(frozen=True)
class Iteration:
    """An iterate, before the step from it."""

    number: int
    """The iterations so far, as the solver counts them."""
    method: str
    cost: float
    violation: float
    """The largest of the dynamics and the hard constraints, in the scaled problem."""
    residual: float
    """Of the KKT conditions, which the solver brings below its tolerance."""


def _with_line(code: CCode, file: str, pattern: str, replacement: str, helper: str = "") -> CCode:
    text, count = re.subn(pattern, replacement, code.files[file])
    assert count, f"{file} has changed, and no longer has {pattern}"
    return replace(code, files={**code.files, file: helper + text})


class _TracedEmbedded(EmbeddedSolver):
    """A row of `trace` holds the method, the steps, the KKT error and the scaled iterate."""

    methods = ("active-set SQP", "interior point")
    _HELPER = f"""
static void trace(solver_t *w, int method, double error)
{{
    double *row = w->trace + (size_t)w->trace_rows[0] * (3 + sizeof w->z / sizeof(double));
    if (w->trace_rows[0] >= {MAX_ROWS}) return;
    row[0] = method, row[1] = w->steps, row[2] = error;
    memcpy(row + 3, w->z, sizeof w->z);
    w->trace_rows[0] += 1;
}}
"""

    def __init__(self, problem: Problem, method: Method) -> None:
        super().__init__(problem, method)
        width = 3 + (len(problem.states) + len(problem.controls)) * (problem.horizon + 1)
        self.outputs = {**self.outputs, "trace": MAX_ROWS * width, "trace_rows": 1}

    def c_code(self, prefix: str) -> CCode:
        sqp, barrier = r"w->error = with_stationarity\([^;]*;", r"if \(+!is_finite\(error\)"
        code = _with_line(super().c_code(prefix), "evocp_sqp.h", sqp, r"\g<0> trace(w, 0, w->error);", self._HELPER)
        return _with_line(code, "evocp_interior_point.h", barrier, r"trace(w, 1, error); \g<0>")

    def table(self, rows: Vector, analysis: Analysis, data: Vector, stages: int) -> list[Iteration]:
        scale, offset = map(np.concatenate, zip(self.problem.x_scaling, self.problem.u_scaling, strict=True))
        table = []
        for row in rows:
            z = offset + scale * row[3:].reshape(len(scale), -1).T
            cost, violation = analysis.cost_and_violation(z, data, stages)
            table.append(Iteration(int(row[1]), self.methods[int(row[0])], cost, violation, float(row[2])))
        return table


class _TracedAcados(AcadosSolver):
    """A row of `trace` holds the kind of solve, the iterations and acados' four residuals."""

    methods = ("SQP", "real-time iteration", "SQP with soft constraints")
    _LINES = f"""{{
    const double *table;
    int k, columns;
    get_statistic(self, "stat", (void *)&table);
    get_statistic(self, "stat_n", &columns);
    for (k = 0; k <= (self->live_kind == KIND_rti ? 0 : iterations) && self->trace_rows[0] < {MAX_ROWS}; k++) {{
        double *row = self->trace + 6 * (int)self->trace_rows[0]++;
        row[0] = self->live_kind, row[1] = self->iterations[0] + k;
        for (i = 0; i < 4; i++) row[2 + i] = self->live_kind == KIND_rti ? NAN : table[k * columns + i];
    }}
}}
"""

    def __init__(self, problem: Problem, method: Method) -> None:
        super().__init__(problem, method)
        self.outputs = {**self.outputs, "trace": MAX_ROWS * 6, "trace_rows": 1}

    def c_code(self, prefix: str) -> CCode:
        counting = r"self->iterations\[0\] \+= iterations;"
        return _with_line(super().c_code(prefix), f"{prefix}.c", counting, self._LINES + r"\g<0>")

    def table(self, rows: Vector, analysis: Analysis, data: Vector, stages: int) -> list[Iteration]:
        """acados does not keep the cost of its iterates."""
        return [
            Iteration(int(row[1]), self.methods[int(row[0])], math.nan, float(row[3:5].max()), float(row[2:].max()))
            for row in rows
        ]


class _TracedIpopt(IpoptRunner):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.table: list[Iteration] = []

    def call(self, solver: ca.Function, arguments: Mapping[str, ca.DM]) -> Mapping[str, ca.DM]:
        solution = super().call(solver, arguments)
        history, spent = solver.stats().get("iterations", {}), self.table[-1].number if self.table else 0
        rows = zip(*(history.get(key, ()) for key in ("obj", "inf_pr", "inf_du")), strict=True)
        self.table += [
            Iteration(spent + k, "interior point", self._problem.cost_scale * cost, primal, max(primal, dual))
            for k, (cost, primal, dual) in enumerate(rows)
        ]
        return solution


def traced_solve(
    problem: Problem, method: Method, requests: Sequence[Mapping[str, Vector]], analysis: Analysis, data: Vector
) -> tuple[Mapping[str, Vector], list[Iteration]]:
    """Solve the requests in turn, and give the output ports and the iterations of the last, whose `data` this is."""
    check_method(method)
    if method.solver == "ipopt":
        ipopt = _TracedIpopt(problem)
        for request in requests:
            ipopt.table = []
            results = ipopt(request)
        return results, ipopt.table
    solver = _TracedEmbedded(problem, method) if method.solver == "embedded" else _TracedAcados(problem, method)
    runner = CRunner(solver)
    for request in requests:
        for port, values in request.items():
            runner.inputs[port][:] = values
        runner.outputs["trace_rows"][0] = 0
        runner.run()
    rows = runner.outputs["trace"].reshape(MAX_ROWS, -1)[: int(runner.outputs["trace_rows"][0])]
    stages = int(np.clip(np.nan_to_num(np.rint(requests[-1]["stages"][0])), 1, problem.horizon))
    with np.errstate(all="ignore"):
        table = solver.table(rows, analysis, data, stages)
    return {port: runner.outputs[port].copy() for port in Solver(problem, method).outputs}, table
