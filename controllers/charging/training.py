"""Training the PMP solver's first guess on sessions that the solver itself has solved."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from evcosim.controllers.charging.laws import costate_units
from evcosim.controllers.charging.model import Charge, Session
from evcosim.controllers.charging.network import DIRECTION_KNEE, FEATURES, OUTPUTS, Network, blank_network, features
from evcosim.controllers.charging.pmp import PmpSolver, Start
from evcosim.controllers.charging.sessions import random_session
from evcosim.fmus.controller import Status
from evcosim.fmus.errors import InputError, RunError, unknown
from evcosim.fmus.routine import Vector
from evcosim.fmus.variables import variables_of
from evcosim.plants.battery.heating import Heating
from evcosim.plants.battery.pack import Pack
from evcosim.plants.battery.prediction import predicted_pack
from evcosim.plants.vehicles import VehicleName, vehicle_named

log = logging.getLogger(__name__)

_WIDTHS = (FEATURES, 20, 20, OUTPUTS)
_OUTPUT_WEIGHTS = np.array([1, 4], np.float32)  # the direction's label spreads over a range that much wider
_MIN_CASES = 100
_TRAINING_STREAM = 0x7261696E  # keeps these sessions apart from those that a study draws with the same seed


def _training_session(random: np.random.Generator) -> Session:
    """Half are from the operating range. The rest are what a charge meets on its way: a hot pack, a derated charger."""
    session = random_session(random)
    if random.random() < 0.5:
        return session
    target = random.uniform(0.1, 1.0)
    return replace(
        session,
        soc=target * random.uniform(0, 1) ** 0.7,
        soc_target=target,
        battery_temperature=session.battery_temperature + random.uniform(-3, 15),
        cabin_demand=session.cabin_demand * random.uniform(0, 1.2),
        available_power=session.available_power * random.uniform(0.4, 1),
    )


def _examples(
    solver: PmpSolver, pack: Pack, heating: Heating, random: np.random.Generator, cases: int
) -> tuple[Vector, Vector]:
    """The features and labels of those sessions that converge."""
    inputs, labels = [], []
    for _ in range(cases):
        charge = Charge(pack, heating, _training_session(random))
        plan = solver.solve(charge.session, Start.PLAIN, max_sweeps=2000)
        if plan["status"] == Status.OK:
            units = costate_units(charge)
            angle = math.atan2(plan["temperature_costate"][0] / units[0], plan["soc_costate"][0] / units[1])
            inputs.append(features(charge))
            labels.append(
                [math.asinh(math.tan(angle / 2) / DIRECTION_KNEE), math.log(plan["duration"] / charge.rough_duration)]
            )
    if len(inputs) < cases / 2:
        raise RunError(f"only {len(inputs)} of {cases} sessions could be solved: check the pack's parameters")
    return np.array(inputs, float), np.array(labels, float)


def _unflatten(weights: Vector) -> tuple[Vector, ...]:
    shapes = [(after, before + 1) for before, after in pairwise(_WIDTHS)]
    parts = np.split(weights, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    return tuple(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True))


def _loss(weights: Vector, inputs: Vector, labels: Vector) -> tuple[float, Vector]:
    """A pseudo-Huber loss with a little weight decay, and its gradient by backpropagation."""
    layers, activations = _unflatten(weights.astype(np.float32)), [inputs]
    for layer in layers[:-1]:
        activations.append(np.tanh(activations[-1] @ layer[:, :-1].T + layer[:, -1]))
    error = (activations[-1] @ layers[-1][:, :-1].T + layers[-1][:, -1] - labels) * _OUTPUT_WEIGHTS
    root = np.sqrt(error**2 + 0.1**2)
    delta = error / root * _OUTPUT_WEIGHTS
    gradients = []
    for layer, activation in zip(layers[::-1], activations[::-1], strict=True):
        gradients.append(np.column_stack([delta.T @ activation, delta.sum(axis=0)]).ravel())
        delta = delta @ layer[:, :-1] * (1 - activation**2)
    decay = 0.01
    return root.sum(dtype=float) + decay * weights @ weights, np.concatenate(gradients[::-1]) + 2 * decay * weights


def _fit(inputs: Vector, labels: Vector, random: np.random.Generator, iterations: int) -> tuple[Vector, ...]:
    from scipy.optimize import minimize

    start = np.concatenate([random.normal(0, (n + 1) ** -0.5, m * (n + 1)) for n, m in pairwise(_WIDTHS)])
    options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 20, "ftol": 0.0}
    examples = (inputs.astype(np.float32), labels.astype(np.float32))  # single precision is several times faster
    result = minimize(_loss, start, examples, method="L-BFGS-B", jac=True, options=options)
    return _unflatten(result.x.round(5))


def _configured(parameter_set: VehicleName, settings: Mapping[str, Any]) -> tuple[Pack, Heating]:
    pack, heating = predicted_pack(parameter_set), vehicle_named(parameter_set).part(Heating)
    variables = {variable.name: variable for part in (pack, heating) for variable in variables_of(part)}
    for name, value in settings.items():
        if name not in variables:
            raise InputError(unknown("parameter", name, variables))
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"'{name}' takes a number in {variables[name].unit}, not '{value}'")
        variables[name].starting_at(value)
    of_pack = {name: value for name, value in settings.items() if name in vars(pack)}
    of_heating = {name: value for name, value in settings.items() if name not in of_pack}
    return replace(pack, **of_pack), replace(heating, **of_heating)


def train_charging_network(
    out: Path | str,
    *,
    parameter_set: VehicleName = "car",
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    cases: int = 8000,
    iterations: int = 3000,
) -> Mapping[str, Any]:
    """Write a network for the `network` option of the block `charging_pmp`, and return its record.

    Args:
        out: The JSON file to write.
        parameter_set: The vehicle.
        settings: The parameters of pack and heating in which the car differs from that vehicle.
        seed: Chooses the random sessions and the first weights.
        cases: The number of charging sessions to solve and learn from.
        iterations: The most iterations of the fit.
    """
    if cases < _MIN_CASES or iterations < 1:
        raise InputError(f"training needs at least {_MIN_CASES} cases and one iteration")
    if Path(out).is_dir():
        raise InputError(f"{out} is a folder: name the JSON file to write")
    pack, heating = _configured(parameter_set, settings or {})
    random = np.random.default_rng([_TRAINING_STREAM, seed])
    solver = PmpSolver(pack, heating, blank_network())
    log.info("solving %d sessions", cases)
    inputs, labels = _examples(solver, pack, heating, random, cases)
    held_out = len(inputs) // 10
    log.info("fitting the network to %d of them", len(inputs) - held_out)
    network = Network(_fit(inputs[held_out:], labels[held_out:], random, iterations), {})
    errors = np.median(np.abs(network(inputs[:held_out]) - labels[:held_out]), axis=0)
    record: dict[str, Any] = {
        "parameter_set": vehicle_named(parameter_set).name,
        "settings": dict(settings or {}),
        "seed": seed,
        "cases": cases,
        "solved": len(inputs),
        "iterations": iterations,
        "median_direction_error": round(float(errors[0]), 4),
        "median_duration_error": round(float(errors[1]), 4),
    }
    if not replace(network, trained=record).knows(pack):  # the vehicle is a file of the user's
        record["pack"] = vars(pack)
    replace(network, trained=record).save(Path(out))
    return record
