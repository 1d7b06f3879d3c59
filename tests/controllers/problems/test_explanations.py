"""A failed solve says why, in the terms of the problem."""

import re

import casadi as ca
import numpy as np
import pytest

from evcosim import Controller, DirectSolver, Method, Ocp, solve
from support.acados import require_acados

FINE = {"level": 1.0, "least": -1.0, "ceiling": 9.0, "goal": 2.0, "lag": 10.0, "floor": 0.0}


def tank():
    ocp = Ocp("tank", 10)
    level, sensed = ocp.state("level"), ocp.state("sensed")
    flow = ocp.control("flow", ocp.given("least"), 1)
    ocp.integrate([(level, 0.1 * flow), (sensed, (level - sensed) / ocp.given("lag"))], 5)
    ocp.stage.cost(flow**2 - ca.log(level - ocp.given("floor")))
    ocp.stage.least_squares(sensed - 1)
    ocp.stage.constrain(level, upper=ocp.given_per_stage("ceiling"), name="brim")
    ocp.terminal.constrain(level, lower=ocp.given("goal"))
    return ocp


@pytest.fixture(scope="module", params=["embedded", "ipopt", pytest.param("acados", marks=pytest.mark.slow)])
def solver(request):
    if request.param == "acados":
        require_acados()
    solver = DirectSolver(tank(), Method(request.param))
    assert solver.solve(FINE | {"sensed": 0}).reason == ""
    return solver


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"goal": 8}, r"the constraint on level \(test_explanations.py, line \d+\) is 6 at stage 10, 2 under 8$"),
        ({"level": 5, "ceiling": [9, 9, 3, *[9] * 8]}, r"the constraint 'brim' .* is 4 at stage 2, 1 over 3$"),
        ({"least": 2}, "the bounds of 'flow', the lower bound 2 is above the upper bound 1 at stage 0"),
        ({"level": np.nan}, "the first value of 'level' is nan"),
        ({"ceiling": [9, 9, 9, np.nan, *[9] * 7]}, "'ceiling' is nan at stage 3"),
        ({"floor": 3}, r"stage cost 1 is not finite at stage 0 of the guess: log\(\(level-floor\)\) is log\(-2\)"),
        ({"lag": 0}, "the rate of 'sensed' is not finite at stage 0 .* lag = 0"),
        ({"lag": 0.05}, "unstable at stage 0: 'sensed' has a time constant of 0.05, .* steps of 5. .* substeps=40"),
    ],
)
def test_the_cause_is_named(solver, change, reason):
    plan = solver.solve(FINE | {"sensed": 0} | change, restart=1)
    assert not plan.ok
    assert re.search(reason, plan.reason), plan.reason


def one_state(rate, cost, **options):
    ocp = Ocp("single", 5)
    x, u = ocp.state("x"), ocp.control("u", -1, 1)
    ocp.integrate([(x, rate(x, u))], 1.0, **options)
    ocp.stage.cost(cost(x, u))
    return ocp


@pytest.mark.parametrize(
    ("ocp", "reason"),
    [
        (one_state(lambda x, u: u, lambda x, u: ca.sqrt(x)), r"the slope of stage cost 1 .* sqrt\(x\) is sqrt\(0\)"),
        (one_state(lambda x, u: 9 + 9 * x**2, lambda x, u: u**2, implicit=True), "implicit integrator finds no"),
        (one_state(lambda x, u: u, lambda x, u: ca.fabs(u - 0.3) + 0.1 * u), r"stage cost 1 uses fabs\(\)"),
    ],
)
def test_subtler_causes_are_named(ocp, reason):
    assert re.search(reason, DirectSolver(ocp, Method("ipopt")).solve({"x": 0}, max_iterations=30).reason)


def test_a_block_warns_of_an_unstable_integrator_when_it_is_built(caplog):
    block = Controller("sensing", "Has a fast sensor", sample_time=5.0)
    solve(block, tank(), FINE | {"sensed": 0, "lag": block.parameter("lag", "s", "Of the sensor", 1.0)})
    assert "'sensed' has a time constant of 1, and RK4 takes steps of 5" in caplog.text


def test_a_gauss_newton_hessian_that_stalls_is_named():
    """Near u = 0, each Gauss-Newton step leaves 99 % of the error."""
    ocp = Ocp("misfit", 1, cost_scale=1.0)
    x, u = ocp.state("x", scale=1.0), ocp.control("u", scale=1.0)
    ocp.advance(x, x)
    ocp.stage.least_squares(ca.vertcat(u + 1, 0.99 * u**2 + u - 1))
    ocp.guess(u, 0.5)
    assert "Gauss-Newton can stall" in DirectSolver(ocp, Method(hessian="gauss-newton")).solve({"x": 0}).reason
    assert DirectSolver(ocp).solve({"x": 0}).ok


def test_a_subproblem_with_no_minimum_is_named():
    ocp = Ocp("well", 1, cost_scale=1.0)
    x, u = ocp.state("x", scale=1.0), ocp.control("u", scale=1.0)
    ocp.advance(x, x)
    ocp.stage.cost(u**4 + x * u**2 + 0.1 * u)
    solver = DirectSolver(ocp)
    assert solver.solve({"x": 1}).ok
    assert "real-time iteration with the exact Hessian" in solver.solve({"x": -1}, converge=0, shift=0).reason
    assert solver.solve({"x": -1}).ok
