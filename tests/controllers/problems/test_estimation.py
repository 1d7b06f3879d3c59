"""An arrival cost frees the first state, which makes a problem an estimator."""

import casadi as ca
import numpy as np
import pytest

from evcosim import Controller, DirectSolver, Method, Ocp, solve
from evcosim.fmus.errors import InputError
from support.acados import require_acados
from support.stepping import Stepper

A, B = np.array([[0.95, 0.1], [-0.2, 0.9]]), np.array([0.0, 1.0])
PRIOR, COVARIANCE = np.array([1.0, -2.0]), np.array([[2.0, 0.5], [0.5, 1.0]])
PROCESS, SENSOR = 0.3**2, 0.2**2
MEASURED = np.random.default_rng(0).normal(0, 1, 11)


def oscillator():
    ocp = Ocp("oscillator", 10)
    x, noise = ocp.state("x", size=2), ocp.control("noise")
    ocp.advance(x, ca.DM(A) @ x + ca.DM(B) * noise)
    ocp.arrival_cost(x, ocp.given("prior", size=2), np.linalg.inv(COVARIANCE))
    ocp.stage.least_squares(noise, 1 / PROCESS)
    error = x[0] - ocp.given_per_stage("measured")
    ocp.stage.least_squares(error, 1 / SENSOR)
    ocp.terminal.least_squares(error, 1 / SENSOR)
    return ocp


def kalman_filter(measured):
    x, covariance = PRIOR, COVARIANCE
    for y in measured:
        gain = covariance[0] / (covariance[0, 0] + SENSOR)
        estimate, covariance = x + gain * (y - x[0]), covariance - np.outer(gain, covariance[0])
        x, covariance = A @ estimate, A @ covariance @ A.T + PROCESS * np.outer(B, B)
    return estimate


@pytest.mark.parametrize("back_end", ["embedded", "ipopt", pytest.param("acados", marks=pytest.mark.slow)])
def test_on_a_linear_model_it_is_the_kalman_filter(back_end):
    if back_end == "acados":
        require_acados()
    solver = DirectSolver(oscillator(), Method(back_end))
    for measured, stages in ((MEASURED, 10), (MEASURED[::-1], 10), (MEASURED, 3)):
        plan = solver.solve({"prior": PRIOR, "measured": measured}, stages=stages)
        assert plan.ok
        assert plan["x"][stages] == pytest.approx(kalman_filter(measured[: stages + 1]), abs=1e-4)


@pytest.mark.slow
def test_it_runs_in_a_block():
    block = Controller("estimator", "A moving-horizon estimator", sample_time=1.0)
    plan = solve(block, oscillator(), {"prior": PRIOR, "measured": block.input("measured", "1", "Window", size=11)})
    block.output("estimate", "1", "The present state", plan["x"][-1, :])
    assert Stepper(block).step(measured=MEASURED)["estimate"] == pytest.approx(kalman_filter(MEASURED), abs=1e-4)


def test_what_cannot_be_meant_is_refused():
    ocp = oscillator()
    with pytest.raises(InputError, match=r"'x\[1\]' is free already"):
        ocp.arrival_cost(ocp["x"], 0, 1)
    with pytest.raises(InputError, match="unknown state or parameter 'x'"):
        DirectSolver(ocp).solve({"x": [0, 0], "prior": PRIOR, "measured": MEASURED})
    with pytest.raises(InputError, match="a prior may depend on parameters only"):
        ocp.arrival_cost(ocp.state("bias"), ocp["noise"], 1)
