"""Problems with no scales, against IPOPT on a program that is written here, in the problem's own units."""

import casadi as ca
import numpy as np
import pytest

from evcosim import DirectSolver, Method
from evcosim.controllers.solvers.evaluation import Evaluation
from support.acados import require_acados
from support.unscaled_problems import (
    PROBLEMS,
    closed_loop,
    eco_cruise,
    fast_charge,
    moon_landing,
    quickest_drive,
    stiff_heater,
)

QUICK = (quickest_drive, fast_charge, stiff_heater)


def least_cost(ocp, values, plan):
    """IPOPT starts beside the plan, since some of the problems have several local optima."""
    numbers, n, nx = Evaluation(ocp, values), ocp.horizon, len(ocp.states)
    unknowns = numbers.unknowns
    near = np.array([np.resize(plan[unknown.name], n + 1) for unknown in unknowns])
    opti = ca.Opti()
    z = opti.variable(len(unknowns), n + 1)
    opti.set_initial(z, near + 0.01 * np.ptp(near, axis=1, keepdims=True))

    def at(expr, stages):
        function = ca.Function("f", [numbers.z, numbers.symbols], [ca.SX(expr)])
        return function.map(len(range(n + 1)[stages]))(z[:, stages], numbers.data[stages].T)

    cost = 0
    for terms, stages in ((ocp.stage, slice(0, n)), (ocp.terminal, slice(n, n + 1))):
        cost += ca.sum2(at(sum(terms.costs) + sum(weight * r**2 for r, weight in terms.squares), stages))
    opti.subject_to(z[:nx, 1:] == at(numbers.dynamics, slice(0, n)))
    opti.subject_to(z[nx:, n] == near[nx:, n])
    for i, state in enumerate(ocp.states):
        if not state.free:
            opti.subject_to(z[i, 0] == numbers.initial[i])
    for row in (*numbers.bounds, *numbers.constraints):
        limit, excess = row.constraint, 0
        value = at(limit.value, row.stages)
        if limit.soft:
            excess = opti.variable(1, value.numel())
            opti.subject_to(excess >= 0)
            cost += ca.sum2(limit.soft.linear * excess + limit.soft.quadratic * excess**2 / 2)
        if ca.is_equal(*row.ends):
            opti.subject_to(value == at(limit.lower, row.stages))
            continue
        for sign, end in ((1, limit.lower), (-1, limit.upper)):
            if end is not None:
                opti.subject_to(sign * (value - at(end, row.stages)) + excess >= 0)
    opti.minimize(cost)
    options = {"print_level": 0, "sb": "yes", "mu_init": 1e-3, "tol": 1e-7, "bound_relax_factor": 1e-12}
    opti.solver("ipopt", {"print_time": False}, options)
    return opti.solve().value(cost)


def cases():
    for problem in PROBLEMS:
        yield pytest.param(problem, "embedded", marks=() if problem in QUICK else pytest.mark.slow)
        yield pytest.param(problem, "ipopt", marks=pytest.mark.slow)
    for problem in (*QUICK, moon_landing):
        yield pytest.param(problem, "acados", marks=pytest.mark.slow)


@pytest.mark.parametrize(("problem", "back_end"), list(cases()))
def test_it_fails_no_solve_under_disturbances_and_reaches_the_least_cost(problem, back_end):
    if back_end == "acados":
        require_acados()
    loop = problem()
    samples = list(closed_loop(loop, DirectSolver(loop.ocp, Method(back_end))))
    assert [plan.reason for _, plan in samples if not plan.ok] == []
    for values, plan in samples[:: 14 if back_end == "embedded" else 29]:
        assert plan.cost == pytest.approx(least_cost(loop.ocp, values, plan), rel=1e-3, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [fast_charge, eco_cruise])
def test_rounding_the_corners_of_linear_tables_hardly_changes_the_cost(problem, monkeypatch):
    loop = problem()
    values = loop.first | loop.given(0)
    plan = DirectSolver(loop.ocp).solve(values)
    monkeypatch.setattr("evcosim.controllers.solvers.ocp.with_polynomials", lambda expr, *_: expr)
    exact = problem().ocp  # with CasADi's own interpolants
    numbers = Evaluation(exact, values)
    path = np.array([np.resize(plan[unknown.name], exact.horizon + 1) for unknown in numbers.unknowns]).T
    advance = numbers.function(numbers.dynamics)
    for k in range(exact.horizon):
        path[k + 1, : numbers.nx] = advance(path[k : k + 1], k)[0].ravel()
    stage, terminal = numbers.function(sum(exact.stage.costs), sum(exact.terminal.costs))(path)
    assert plan.cost == pytest.approx(stage[:-1].sum() + terminal[-1].sum(), rel=1e-3)
