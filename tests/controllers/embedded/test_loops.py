"""Looped integrators and dense recursions take the very steps that written-out ones do, in far less code."""

import math
import subprocess

import casadi as ca
import numpy as np
import pytest

from evcosim.controllers.solvers import Method, Ocp, Soft
from evcosim.controllers.solvers.direct import DirectSolver
from evcosim.controllers.solvers.embedded import integrator, riccati_codegen
from evcosim.controllers.solvers.interface import make_solver
from evcosim.controllers.solvers.kkt import KktCheck
from evcosim.controllers.solvers.problem import standard_form
from evcosim.fmus import Status
from evcosim.fmus.codegen.compiler import write_files
from evcosim.fmus.codegen.runner import CRunner, routine_library
from evcosim.tools.benchmarks.case import all_cases
from support import require

HORIZON = 12
WAYS = {"looped": (0, math.inf), "dense": (math.inf, 0), "both": (0, 0)}


def crane():
    """Odd sizes, substeps, a free final time, a state outside the flow, and every kind of row."""
    ocp = Ocp("crane", HORIZON, cost_scale=1.0)
    position, speed, last, angle, rate = (ocp.state(name, scale=1.0) for name in ("x", "v", "last", "a", "w"))
    duration, wind = ocp.free("duration", 2, 8, guess=4, scale=2.0), ocp.given_per_stage("wind")
    push, brake, trim = (ocp.control(name, -1, 1, scale=1.0) for name in ("push", "brake", "trim"))
    acceleration = push + 0.1 * last - 0.2 * brake * speed
    swing = wind + 0.1 * trim - 2 * ca.sin(angle) - acceleration * ca.cos(angle) / ocp.given("length")
    rates = [(position, speed), (speed, acceleration), (angle, rate), (rate, swing)]
    ocp.integrate(rates, duration / HORIZON, substeps=2)
    ocp.advance(last, push + 0.1 * trim**2)
    for value in (position, angle, push - last, brake, trim, speed, duration - 4):
        ocp.stage.least_squares(value, 0.3)
    ocp.stage.constrain(angle, -0.3, 0.3, scale=1.0, soft=Soft(2.0, 10.0))
    ocp.stage.constrain(speed + 0.1 * push, -0.9, 0.9, scale=1.0)
    ocp.terminal.constrain(speed, 0, 0, scale=1.0)
    return ocp


def built(limits, hessian="exact", max_drift=0.0):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(integrator, "MAX_DRIFT", max_drift)
        patch.setattr(integrator, "MAX_UNROLLED", limits[0])
        patch.setattr(riccati_codegen, "MAX_UNROLLED", limits[1])
        solver = DirectSolver(crane(), Method(hessian=hessian))
        files = make_solver(solver.problem, Method(hessian=hessian)).c_code("crane").files
    assert ("evocp_integrator.h" in files, "evocp_dense.h" in files) == (limits[0] == 0, limits[1] == 0)
    return solver, files


def requests(converge):
    random = np.random.default_rng(0)
    for step in range(24):
        if step % 4 == 0:
            values = {name: random.uniform(-0.25, 0.25) for name in ("v", "last", "a", "w")}
            values |= {"x": random.uniform(-3, 3), "length": random.uniform(1, 2), "wind": random.normal(0, 0.1, 13)}
            stages = random.integers(6, HORIZON + 1)
        values = values | {"x": 0.9 * values["x"]}
        yield values, {"stages": stages, "restart": step % 8 == 0, "converge": converge, "tolerance": 1e-7}


@pytest.fixture(scope="module")
def unrolled():
    return built((math.inf, math.inf))[0]


@pytest.fixture(scope="module", params=WAYS)
def looping(request):
    return built(WAYS[request.param])


def assert_same_steps(solver, reference, converge):
    same_count = []
    for values, switches in requests(converge):
        plan, expected = solver.solve(values, **switches), reference.solve(values, **switches)
        assert (plan.status, expected.status) == (0, 0)
        assert plan.cost == pytest.approx(expected.cost, rel=1e-5)
        assert plan["push"] == pytest.approx(expected["push"], abs=1e-4)
        same_count.append(plan.iterations == expected.iterations)
    assert np.mean(same_count) > 0.7  # a wrong Hessian would still converge, in more steps


@pytest.mark.parametrize("converge", [0, 1])
def test_the_steps_are_those_of_the_unrolled_solver(looping, unrolled, converge):
    assert_same_steps(looping[0], unrolled, converge)


def test_so_are_those_of_gauss_newton():
    assert_same_steps(built((0, 0), "gauss-newton")[0], built((math.inf, math.inf), "gauss-newton")[0], 0)


@pytest.mark.parametrize("way", ["looped", "both"])
def test_kept_derivatives_lead_to_the_exact_solution(way, unrolled):
    solver = built(WAYS[way], max_drift=integrator.MAX_DRIFT)[0]
    check, other_steps = KktCheck(solver.problem), 0
    for values, switches in requests(1):
        request = solver.request(values, **switches)
        results, expected = solver.runner(request), unrolled.solve(values, **switches)
        assert results["status"][0] == 0
        assert check(request, results, 1e-6).accepted
        assert results["cost"][0] == pytest.approx(expected.cost, rel=1e-5)
        other_steps += results["iterations"][0] != expected.iterations
    assert other_steps


def test_nothing_of_a_failed_solve_stays_in_the_matrices(looping):
    solver, (values, switches) = looping[0], next(requests(1))
    before = solver.solve(values, **switches)
    for name in ("a", "length"):
        assert solver.solve(values | {name: math.nan}).status == Status.NON_FINITE
        assert np.array_equal(solver.solve(values, **switches)["push"], before["push"])


def test_no_index_leaves_its_array(monkeypatch):
    monkeypatch.setattr(integrator, "MAX_UNROLLED", 0)
    monkeypatch.setattr(riccati_codegen, "MAX_UNROLLED", 0)
    solver = DirectSolver(crane())
    routine = make_solver(solver.problem, Method())
    runner = CRunner(routine, routine_library(routine, ["-O0", "-fsanitize=undefined", "-fsanitize-trap=undefined"]))
    for converge in (0, 1):
        for stages, (values, switches) in enumerate(requests(converge)):
            assert np.isfinite(runner(solver.request(values, **switches | {"stages": 1 + stages % HORIZON}))["cost"])


def test_the_code_is_strict_c89(looping, tmp_path):
    require("gcc")
    write_files(tmp_path, looping[1])
    flags = ["-std=c89", "-pedantic-errors", "-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Werror", "-c"]
    done = subprocess.run(["gcc", *flags, "crane.c"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_21_states_with_the_exact_hessian_are_small_and_right():
    case = all_cases()["chain-sqp"]
    routine = make_solver(standard_form(case.ocp(10)), Method())
    assert sum(map(len, routine.c_code("routine").files.values())) < 600e3
    assert routine_library(routine).stat().st_size < 600e3
    solver = DirectSolver(case.ocp(10))
    request = solver.request(case.instance(np.random.default_rng(0), 10), tolerance=1e-8)
    results = solver.runner(request)
    assert results["status"][0] == 0
    assert KktCheck(solver.problem)(request, results, 1e-6).accepted
    nearby = solver.runner(request | {"initial": request["initial"] + 1e-3, "shift": np.zeros(1)})
    assert nearby["status"][0] == 0
    assert nearby["iterations"][0] <= 3  # only the exact Hessian converges so fast
