"""plans.npz: the recorded plans in a run's folder. It is NumPy's archive of arrays, and `about` in it is JSON."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from evcosim.controllers.plan_history import CONSTRAINT_ARRAYS, ConstraintPath, PlanHistory
from evcosim.fmus.errors import InputError

FILE = "plans.npz"
FORMAT = 1
_ARRAYS = ("time", "status", "iterations", "cost", "stages", "times")
_TABLES = ("trajectories", "costs", "arguments")


def write_plans(plans: Mapping[str, PlanHistory], path: Path) -> None:
    """An array's key is such as `0/trajectories/2`: by position, since a user's names may hold any character."""
    arrays: dict[str, Any] = {}
    blocks = {}
    for number, (block, history) in enumerate(plans.items()):
        arrays |= {f"{number}/{name}": getattr(history, name) for name in _ARRAYS}
        for table in _TABLES:
            arrays |= {f"{number}/{table}/{i}": values for i, values in enumerate(getattr(history, table).values())}
        for i, constraint in enumerate(history.constraints.values()):
            arrays |= {f"{number}/constraints/{i}/{name}": getattr(constraint, name) for name in CONSTRAINT_ARRAYS}
        blocks[block] = {
            **{table: list(getattr(history, table)) for table in _TABLES},
            "constraints": {
                name: {"unit": c.unit, "soft": c.soft, "of": c.of} for name, c in history.constraints.items()
            },
            **{table: dict(getattr(history, table)) for table in ("units", "signals", "origin")},
            "until": history.until,
        }
    with path.open("wb") as stream:
        np.savez_compressed(stream, about=json.dumps({"format": FORMAT, "blocks": blocks}), **arrays)


def read_plans(path: Path) -> dict[str, PlanHistory]:
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            about = json.loads(str(arrays["about"]))
            if (found := about["format"]) <= FORMAT:
                return {name: _history(arrays, i, each) for i, (name, each) in enumerate(about["blocks"].items())}
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged ({error}); delete it to open the run without its plans") from None
    raise InputError(f"{path} has format {found}, and this evcosim reads format {FORMAT}: update evcosim")


def _history(arrays: Any, number: int, about: Mapping[str, Any]) -> PlanHistory:
    fields: dict[str, Any] = {name: arrays[f"{number}/{name}"] for name in _ARRAYS}
    for table in _TABLES:
        fields[table] = {name: arrays[f"{number}/{table}/{i}"] for i, name in enumerate(about[table])}
    fields["constraints"] = {
        name: ConstraintPath(**{key: arrays[f"{number}/constraints/{i}/{key}"] for key in CONSTRAINT_ARRAYS}, **labels)
        for i, (name, labels) in enumerate(about["constraints"].items())
    }
    return PlanHistory(**fields, **{key: about[key] for key in ("units", "signals", "origin", "until")})
