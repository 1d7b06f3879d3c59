"""Two problems whose default guess is poor: racing along a winding track, and an economic MPC of a reactor."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from evcosim.controllers.solvers import Ocp
from evcosim.tools.benchmarks.case import OcpCase, Solve, Values


def race(horizon: int = 100) -> Ocp:
    """A model car gets as far as it can in 2 s. Unsteered, it leaves the track, and its model turns singular."""
    ocp = Ocp("race", horizon, cost_scale=1.0)
    scales = {"distance": 5, "aside": 0.1, "heading": 0.3, "speed": 1, "steering": 0.3}
    distance, aside, heading, speed, steering = (ocp.state(name, scale=scale) for name, scale in scales.items())
    push, turn = ocp.control("push", -4, 4, scale=4), ocp.control("turn", -2, 2, scale=2)
    curvature = 2.5 * ca.sin(1.3 * distance) + 1.5 * ca.sin(2.9 * distance)
    progress = speed * ca.cos(heading + 0.5 * steering) / (1 - curvature * aside)
    rates = [
        (distance, progress),
        (aside, speed * ca.sin(heading + 0.5 * steering)),
        (heading, speed * 15.5 * steering - curvature * progress),
        (speed, push - 0.2 * speed * speed),
        (steering, turn),
    ]
    ocp.integrate(rates, 2 / horizon)
    ocp.stage.constrain(aside, -0.12, 0.12, scale=0.1)
    ocp.stage.constrain(steering, -0.4, 0.4, scale=0.3)
    ocp.stage.constrain(15.5 * speed * speed * steering, -6, 6, scale=4)
    ocp.stage.cost(1e-3 * push**2 + 5e-3 * turn**2)
    ocp.terminal.cost(-5 * distance)
    return ocp


def _random_lap(random: np.random.Generator, horizon: int) -> Values:
    first = random.uniform([0, -0.06, -0.1, 0.5, -0.1], [10, 0.06, 0.1, 1.3, 0.1])
    return dict(zip(("distance", "aside", "heading", "speed", "steering"), first, strict=True))


def reactor(horizon: int = 60) -> Ocp:
    """A cooled tank makes as much B as it can in 3 min, by A -> B -> C. Both reactions give off heat, and can run away.

    Times are in minutes, and concentrations in mol/l.
    """
    ocp = Ocp("reactor", horizon, cost_scale=0.1)
    a, b = (ocp.state(name, scale=0.3) for name in "ab")
    kelvin, jacket = (ocp.state(name, scale=20, offset=340) for name in ("kelvin", "jacket"))
    dilution, cooling = ocp.control("dilution", 0.2, 3, scale=1), ocp.control("cooling", -150, 30, scale=50)
    feed, price = ocp.given("feed_kelvin"), ocp.given("price_of_feed")
    first, second = a * ca.exp(8750 / 350 - 8750 / kelvin), 0.15 * b * ca.exp(9750 / 350 - 9750 / kelvin)
    rates = [
        (a, dilution * (1 - a) - first),
        (b, first - second - dilution * b),
        (kelvin, dilution * (feed - kelvin) + 120 * first + 60 * second + 3 * (jacket - kelvin)),
        (jacket, cooling + 1.5 * (kelvin - jacket)),
    ]
    ocp.integrate(rates, 3 / horizon, substeps=2)
    ocp.stage.constrain(kelvin, upper=375, scale=20)
    ocp.stage.constrain(jacket, lower=280, scale=20)
    ocp.stage.cost(dilution * (price - b) + 1e-5 * cooling**2)
    return ocp


def _random_batch(random: np.random.Generator, horizon: int) -> Values:
    ranges = {
        "a": (0.2, 1),
        "b": (0, 0.5),
        "kelvin": (315, 350),
        "jacket": (295, 330),
        "feed_kelvin": (310, 345),
        "price_of_feed": (0.05, 0.4),
    }
    return {name: random.uniform(*bounds) for name, bounds in ranges.items()}


def _cold_starts(instance: Callable[[np.random.Generator, int], Values]) -> Callable[[Solve, int], None]:
    def drive(solve: Solve, horizon: int) -> None:
        random = np.random.default_rng(0)
        for _ in range(10):
            solve(instance(random, horizon), restart=1)

    return drive


CASES = [
    OcpCase(name=name, ocp=ocp, horizon=horizon, drive=_cold_starts(instance), instance=instance, peers=("ipopt",))
    for name, ocp, horizon, instance in (("race", race, 100, _random_lap), ("reactor", reactor, 60, _random_batch))
]
