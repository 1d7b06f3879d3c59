"""The battery's thermal NMPC on the 28 Ah pack, by real-time iteration and to convergence."""

from dataclasses import replace

import numpy as np

from evcosim.controllers.solvers import Method, Ocp
from evcosim.controllers.thermal.problem import Load, nominal_model, tracking_problem, tracking_values
from evcosim.controllers.thermal.rules import Command, Limits, active_setpoint
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.tools.benchmarks.case import OcpCase, Solve, Values

_MODEL = nominal_model("bench")


def _ocp(horizon: int) -> Ocp:
    return tracking_problem("bench", horizon)


def _track(solve: Solve, horizon: int) -> None:
    """50 s at the thesis' first reference, then 50 s of its step down, with a varying current and a noisy estimate."""
    temperature, soc, lasting = ZERO_CELSIUS + 27.5, 0.9, 12.0
    for second, noise in enumerate(np.random.default_rng(0).normal(0, 0.03, 100)):
        current = lasting * (1 + np.sin(second / 8))
        load = Load(lasting, ZERO_CELSIUS + 20, 0.0, 0.0)
        wanted = active_setpoint(
            _MODEL.loop, _MODEL.limits, temperature, ZERO_CELSIUS + (27.5 if second < 50 else 20.5)
        )
        currents = lasting + (current - lasting) * np.exp(-np.arange(horizon) / 5)
        plan = solve(tracking_values(_MODEL, wanted, load, temperature + noise, soc, currents=currents))
        command = Command(plan["pump_speed"][0], plan["heat"][0])
        temperature += _MODEL.temperature_rate(temperature, command, replace(load, current=current))
        soc = plan["soc"][1]


def _random_instance(random: np.random.Generator, horizon: int) -> Values:
    """Pack from -18 to 52 degC; half of the references within 2 K, and half of the coolant limits tight."""
    temperature = ZERO_CELSIUS + random.uniform(-18, 52)
    reference = ZERO_CELSIUS + random.uniform(10, 45) if random.random() < 0.5 else temperature + random.uniform(-2, 2)
    limits = Limits()
    if random.random() < 0.5:
        limits = Limits(
            coolant_min=temperature - random.uniform(2, 10), coolant_max=temperature + random.uniform(2, 10)
        )
    model = replace(_MODEL, limits=limits)
    load = Load(random.uniform(0, 25), ZERO_CELSIUS + random.uniform(-20, 45), 0.0, random.uniform(-1000, 1000))
    wanted = active_setpoint(model.loop, limits, temperature, reference)
    currents = np.clip(load.current + np.cumsum(random.normal(0, 1.5, horizon)), 0, 25)
    values = tracking_values(model, wanted, load, temperature, random.uniform(0.1, 1), currents=currents)
    return values | {"coolant_min": limits.coolant_min, "coolant_max": limits.coolant_max}


_CONVERGED = OcpCase(
    name="thermal-tracking-sqp", ocp=_ocp, horizon=80, drive=_track, instance=_random_instance, scales=True
)
CASES = [
    replace(_CONVERGED, name="thermal-tracking", method=Method(hessian="gauss-newton"), converge=False),
    _CONVERGED,
]
