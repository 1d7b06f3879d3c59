"""A moving-horizon estimator: a cell's core temperature and its unknown heat, from a noisy sensor on its surface.

Each solve fits the model to the latest 31 measurements. The arrival cost stands for all earlier ones.
"""

import casadi as ca
import numpy as np

import evcosim

STEP, HORIZON = 5.0, 30  # s, stages
AMBIENT, SENSOR_NOISE = 298.15, 0.05  # K
Value = float | ca.SX


def rates(core: Value, surface: Value, heat: Value) -> tuple[Value, Value]:
    conducted = 0.5 * (core - surface)
    return (heat - conducted) / 60, (conducted - 0.3 * (surface - AMBIENT)) / 10


def estimation_problem() -> evcosim.Ocp:
    ocp = evcosim.Ocp("cell_estimator", HORIZON)
    x = ocp.state("x", size=3)
    core, surface, heat = x[0], x[1], x[2]
    drift = ocp.control("drift")  # of the heat [W/s]: what the model does not know
    ocp.integrate([(x, [*rates(core, surface, heat), drift])], STEP)
    ocp.arrival_cost(x, ocp.given("prior", size=3), [1 / 0.5**2, 1 / 0.5**2, 1 / 0.5**2])
    ocp.stage.least_squares(drift, 1 / 0.02**2)
    error = surface - ocp.given_per_stage("measured")
    ocp.stage.least_squares(error, 1 / SENSOR_NOISE**2)
    ocp.terminal.least_squares(error, 1 / SENSOR_NOISE**2)
    ocp.stage.constrain(heat, lower=0)  # which a Kalman filter cannot know
    return ocp


if __name__ == "__main__":
    estimator, random = evcosim.DirectSolver(estimation_problem()), np.random.default_rng(0)
    cell, prior = np.array([AMBIENT + 4, AMBIENT + 2.5]), [AMBIENT, AMBIENT, 0.0]
    measured, errors = [], []
    for sample in range(240):
        measured.append(cell[1] + random.normal(0, SENSOR_NOISE))
        if len(measured) > HORIZON:
            plan = estimator.solve({"prior": prior, "measured": measured[-HORIZON - 1 :]})
            assert plan.ok, plan.reason
            prior = plan["x"][1, :]  # where the next window begins
            errors.append(plan["x"][-1, 0] - cell[0])
        for _ in range(50):
            cell += STEP / 50 * np.array(rates(*cell, heat=3.0 if 60 <= sample < 160 else 0.0))
    rms = np.sqrt(np.mean(np.square(errors)))
    print(f"The core's temperature is estimated within {rms:.2f} K, rms")
    assert rms < 0.3
