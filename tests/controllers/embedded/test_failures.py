"""The embedded solver tells the truth when it fails, keeps its outputs usable, and recovers."""

import math

import casadi as ca
import numpy as np
import pytest

from evcosim.controllers.solvers import Ocp, Soft
from evcosim.controllers.solvers.direct import DirectSolver
from evcosim.controllers.solvers.interface import Method, make_solver
from evcosim.fmus import Status
from evcosim.fmus.codegen.runner import CRunner, routine_library
from evcosim.fmus.errors import InputError
from evcosim.tools.benchmarks.case import all_cases

FINE = {"level": 1.0, "least": -1.0, "goal": 2.0, "weight": 1.0}


def tank():
    """Ten steps can change the level by 5 at most."""
    ocp = Ocp("tank", 10)
    level, flow = ocp.state("level"), ocp.control("flow", ocp.given("least"), 1)
    ocp.advance(level, level + 0.5 * flow)
    ocp.stage.cost(ocp.given("weight") * (flow**4 + flow**2) - ca.log(level))
    ocp.terminal.constrain(level, lower=ocp.given("goal"))
    return ocp


@pytest.fixture(scope="module")
def solver():
    return DirectSolver(tank())


@pytest.mark.parametrize("converge", [0, 1])
@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"goal": 6.01}, Status.INFEASIBLE),
        ({"goal": 500.0}, Status.INFEASIBLE),
        ({"least": 1.5}, Status.INFEASIBLE),
        ({"level": -1.0}, Status.NON_FINITE),
        ({"level": math.nan}, Status.NON_FINITE),
        ({"weight": math.inf}, Status.NON_FINITE),
        ({"goal": math.nan}, Status.NON_FINITE),
    ],
)
def test_a_failure_is_named_and_the_next_solve_recovers(solver, change, status, converge):
    before = solver.solve(FINE, restart=1, converge=converge)
    plan = solver.solve(FINE | change, converge=converge)
    assert plan.status == status
    assert plan.residual > 1e-6
    assert np.isfinite([*plan["level"], *plan["flow"], plan.cost, plan.residual]).all()
    assert np.all(np.abs(plan["flow"]) <= 1)
    after = solver.solve(FINE, converge=converge)
    assert after.ok
    assert np.array_equal(after["flow"], before["flow"])


def test_an_infeasible_problem_ends_at_its_least_violation(solver):
    assert solver.solve(FINE | {"goal": 8.0})["flow"] == pytest.approx(1)


@pytest.mark.parametrize("weight", [1.0, 1e4, 1e7])
def test_a_costly_goal_is_not_taken_for_an_infeasible_one(solver, weight):
    plan = solver.solve(FINE | {"goal": 5.99, "weight": weight}, restart=1)
    assert plan.ok
    assert plan["level"][-1] >= 5.99 - 1e-6


@pytest.mark.parametrize("restart", [0, 1])
@pytest.mark.parametrize("limit", [1, 2, 3])
def test_the_iteration_limit_holds(solver, limit, restart):
    solver.solve(FINE, restart=1)
    plan = solver.solve(FINE | {"goal": 5.5, "level": 0.6}, restart=restart, max_iterations=limit, tolerance=1e-10)
    assert (plan.status, plan.iterations) == (Status.ITERATION_LIMIT, limit)
    assert plan.residual > 1e-10


def test_no_value_on_a_port_breaks_it(solver):
    routine = make_solver(solver.problem, Method())
    runner = CRunner(routine, routine_library(routine, ["-fsanitize=undefined", "-fsanitize-trap=undefined"]))
    random, request = np.random.default_rng(0), solver.request(FINE)
    odd = [0, -1, 0.5, 3, 11, 1e-300, 1e300, -1e300, math.inf, -math.inf, math.nan]
    for _ in range(1000):
        ports = {port: np.where(random.random(len(v)) < 0.2, random.choice(odd), v) for port, v in request.items()}
        outputs = runner(ports | {"max_iterations": np.fmin(ports["max_iterations"], 50)})
        assert np.isfinite(np.concatenate(list(outputs.values()))).all()
        assert outputs["status"][0] != Status.OK or outputs["residual"][0] <= ports["tolerance"][0]
    assert runner(request)["cost"][0] == pytest.approx(solver.solve(FINE).cost, abs=1e-4)


def test_a_function_that_c89_lacks_is_named():
    ocp = tank()
    ocp.stage.cost(ca.erf(ocp.symbols["flow"]))
    with pytest.raises(InputError, match=r"cannot use erf\(\)"):
        DirectSolver(ocp).solve(FINE)


def test_a_hard_goal_outweighs_any_soft_limit():
    ocp = tank()
    ocp.stage.constrain(ocp.symbols["level"], upper=1.5, soft=Soft(quadratic=1e9))
    plan = DirectSolver(ocp).solve(FINE | {"goal": 5.0})
    assert plan.ok
    assert plan["level"][-1] == pytest.approx(5.0, abs=1e-5)


def test_a_slow_cold_start_still_gives_a_real_time_iteration(solver):
    request = {"values": FINE | {"goal": 5.5}, "restart": 1}
    needed = solver.solve(**request).iterations
    plan = solver.solve(**request, converge=0, max_iterations=2 * needed - 4)
    assert plan.ok
    assert plan.iterations > needed - 2
    assert plan["flow"] == pytest.approx(solver.solve(**request)["flow"], abs=1e-4)


def test_a_guess_that_leaves_the_models_domain_is_tried_again_with_the_states_held():
    ocp = Ocp("leak", 10, cost_scale=1.0)
    level, flow = ocp.state("level", scale=1.0), ocp.control("flow", -1, 1, scale=1.0)
    ocp.advance(level, level + flow - 0.3)
    ocp.stage.cost(flow**2 - ca.log(level))
    plan = DirectSolver(ocp).solve({"level": 1.0})
    ocp.guess(level, level)
    assert plan.ok
    assert plan["flow"] == pytest.approx(DirectSolver(ocp, Method("ipopt")).solve({"level": 1.0})["flow"], abs=1e-4)


@pytest.mark.slow
def test_a_cold_start_that_is_lost_at_half_its_iterations_makes_way():
    case = all_cases()["race"]
    solver = DirectSolver(case.ocp(case.horizon))
    for seed in (71, 137, 143, 174):
        assert solver.solve(case.instance(np.random.default_rng(seed), case.horizon), restart=1).ok
