"""The neural network that gives the PMP solver its first guess, and the JSON file that holds it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from evcosim.controllers.charging.model import Charge
from evcosim.fmus.atomic import write_atomically
from evcosim.fmus.errors import InputError
from evcosim.fmus.routine import Vector
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr
from evcosim.plants.battery.pack import Pack
from evcosim.plants.battery.prediction import predicted_pack
from evcosim.plants.common import clip
from evcosim.plants.vehicles import built_in_vehicles

FORMAT = 1
BUILT_IN = Path(__file__).with_name("network.json")
FEATURES = 8
OUTPUTS = 2
"""For the first costates' direction, and the logarithm of the duration over the rough one."""
DIRECTION_KNEE = 0.025
"""The direction is this times the sinh of the first output, so that small values keep their resolution."""


def features(charge: Charge) -> list[Expr]:
    """The network's inputs: about -1 to 1 over the operating range, and held near it beyond."""
    session = charge.session
    scaled = [
        (session.battery_temperature - ZERO_CELSIUS - 10) / 30,
        (session.ambient_temperature - ZERO_CELSIUS - 10) / 30,
        session.soc / 0.5 - 1,
        session.soc_target / 0.5 - 1,
        2 * ca.sqrt(ca.fabs(session.soc_target - session.soc)) - 1,
        charge.cabin_demand / 1600 - 1,
        2 - 150e3 / (session.available_power + 1),
        ca.log(charge.price_of(1.0) / (charge.price_of(1e3) - charge.price_of(0.0) + 1e-9) + 1e-9) / 2.3 - 1.4,
    ]
    return [clip(feature, -1.7, 1.7) for feature in scaled]


@dataclass(frozen=True)
class Network:
    """Each layer is a matrix whose last column is the bias. All but the last are followed by tanh."""

    layers: tuple[Vector, ...]
    trained: Mapping[str, Any]
    """How it was trained, for the record"""

    def __call__(self, inputs: Vector) -> Vector:
        """A row of outputs for each row of features."""
        for layer in self.layers[:-1]:
            inputs = np.tanh(inputs @ layer[:, :-1].T + layer[:, -1])
        return inputs @ self.layers[-1][:, :-1].T + self.layers[-1][:, -1]

    def knows(self, pack: Pack) -> bool:
        """Whether it was trained on this pack. An older record names a built-in vehicle and what differs from it."""
        record = self.trained if isinstance(self.trained, Mapping) else {}
        learnt = record.get("pack")
        if learnt is None and record.get("parameter_set") in built_in_vehicles():
            settings = record.get("settings")
            learnt = vars(predicted_pack(record["parameter_set"])) | (settings if isinstance(settings, dict) else {})
        return isinstance(learnt, dict) and all(learnt.get(name) == value for name, value in vars(pack).items())

    def save(self, path: Path) -> None:
        rows = [",\n".join(f"   {json.dumps(row)}" for row in layer.tolist()) for layer in self.layers]
        layers = ",\n".join(f"  [\n{text}\n  ]" for text in rows)
        head = f'"format": {FORMAT},\n "trained": {json.dumps(self.trained)}'
        write_atomically(path, f'{{\n {head},\n "layers": [\n{layers}\n ]\n}}\n')


def load_network(path: Path = BUILT_IN) -> Network:
    advice = "make one with `evcosim train charging`"
    try:
        content = json.loads(path.read_bytes())
        version = int(content["format"])
        layers = tuple(np.array(layer, float) for layer in content["layers"]) if version <= FORMAT else ()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {advice}") from None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise InputError(f"{path}: not a network file; {advice}") from None
    if version > FORMAT:
        raise InputError(f"{path}: format {version} is newer than this evcosim reads ({FORMAT}); upgrade evcosim")
    width = FEATURES
    for number, layer in enumerate(layers, 1):
        if layer.ndim != 2 or layer.shape[1] != width + 1 or not np.isfinite(layer).all():
            raise InputError(f"{path}: layer {number} needs rows of {width + 1} finite numbers; {advice}")
        width = len(layer)
    if width != OUTPUTS:
        raise InputError(f"{path}: the last layer needs {OUTPUTS} rows; {advice}")
    return Network(layers, content.get("trained", {}))


def blank_network() -> Network:
    """It guesses that heat is worth nothing, and the rough duration."""
    return Network((np.zeros((OUTPUTS, FEATURES + 1)),), {})
