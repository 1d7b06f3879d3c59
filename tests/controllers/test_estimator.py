"""The temperature's Kalman filter against the textbook's matrix equations."""

import numpy as np
import pytest

from evcosim import Controller
from evcosim.controllers.thermal.estimator import Noise, estimate
from support.stepping import Stepper

CAPACITY, STEP, SENSOR, WANDER, MODEL_ERROR = 2e4, 2.0, 0.2, 30.0, 500.0


def filtering():
    block = Controller("filtering", "A lump that only an unknown heat flow warms", sample_time=STEP)
    measured = block.input("measured", "K", "Measured temperature", 300.0)
    noise = Noise(sensor_noise=SENSOR, heat_wander=WANDER, model_error=MODEL_ERROR)
    estimate(block, noise, measured, CAPACITY, lambda _, heat: heat / CAPACITY)
    return block


def test_it_is_the_kalman_filter_of_its_model():
    random = np.random.default_rng(0)
    heat = np.where(np.arange(150) < 60, 400.0, -800.0)
    measurements = 300 + np.cumsum(heat) * STEP / CAPACITY + random.normal(0, SENSOR, heat.size)
    transition = np.array([[1, STEP / CAPACITY], [0, 1]])
    process = STEP * np.diag([(MODEL_ERROR / CAPACITY) ** 2, WANDER**2])
    state, covariance = np.array([measurements[0], 0]), np.diag([0, 200.0**2])
    block = Stepper(filtering())
    for sample, measured in enumerate(measurements):
        state, covariance = transition @ state, transition @ covariance @ transition.T + process
        if sample == 0:
            covariance[0, 0] = 1e3  # nothing is known of the temperature yet
        gain = covariance[:, 0] / (covariance[0, 0] + SENSOR**2)
        state, covariance = state + gain * (measured - state[0]), (np.eye(2) - np.outer(gain, [1, 0])) @ covariance
        block.set(measured=measured)
        outputs = block.step(STEP)
        assert (outputs["estimate"], outputs["unknown_heat"]) == pytest.approx(tuple(state), abs=1e-6)
    assert state[1] == pytest.approx(-800, abs=200)
