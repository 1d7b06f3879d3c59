"""The recorded plans of runs, as the page takes them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evcosim.controllers.plan_history import ConstraintPath, PlanHistory
from evcosim.results.outcome import Outcome
from evcosim.results.view.arrays import Arrays

_MAX_VALUES = 12_000_000  # in the browser's memory
_MAX_BYTES = 7_000_000  # packed; with the signals and Plotly, the page stays near 20 MB at most
_MIN_SOLVES = 20

Rows = NDArray[np.intp]


def plans_for_json(results: Sequence[Outcome], arrays: Arrays) -> list[dict[str, Any]]:
    """An entry for each block that planned. If its solves are too many for the page, it gets some of them."""
    blocks = [
        (number, block, history)
        for number, result in enumerate(results)
        for block, history in result.plans.items()
        if len(history)
    ]
    found: list[tuple[int, dict[str, Any]]] = []
    room = _MAX_BYTES
    for place, (number, block, history) in sorted(enumerate(blocks), key=lambda entry: _size(entry[1][2])):
        share, count, size = room / (len(blocks) - len(found)), len(arrays), arrays.size
        solves = max(int(len(history) * _MAX_VALUES / len(blocks) / _size(history)), _MIN_SOLVES)
        while True:
            rows = _chosen_solves(history, solves)
            entry = _block(history, rows, arrays)
            if (used := arrays.size - size) <= share or solves == _MIN_SOLVES:
                break
            arrays.truncate(count)
            solves = max(int(0.9 * len(rows) * share / used), _MIN_SOLVES)
        found.append((place, {"run": number, "block": block, **entry}))
        room -= used
    return [entry for _, entry in sorted(found)]


def _size(history: PlanHistory) -> int:
    return history.times.size * (1 + len(history.trajectories) + 4 * len(history.constraints))


def _chosen_solves(history: PlanHistory, most: int) -> Rows:
    """Spread over the run. Failed solves come first, and each constraint keeps one in which it is active."""
    if len(history) <= most:
        return np.arange(len(history))
    failed = np.flatnonzero(history.failed)
    failed = failed[:: max(math.ceil(2 * len(failed) / most), 1)]
    first_active = [path.active.any(axis=1).argmax() for path in history.constraints.values()]
    evenly = np.linspace(0, len(history) - 1, most - len(failed)).round()
    return np.unique(np.concatenate([failed, first_active, evenly]).astype(np.intp))


def _block(history: PlanHistory, rows: Rows, arrays: Arrays) -> dict[str, Any]:
    """Tables are lists, since JavaScript would reorder names that look like numbers."""
    time = history.time[rows]
    scalars = {name: values for name, values in history.arguments.items() if values.ndim == 1}
    return {
        "solves": len(history),
        "until": history.until,
        "time": arrays.add(time, exact=True),
        "failed": arrays.add(history.failed[rows]),
        **{name: arrays.add(getattr(history, name)[rows]) for name in ("status", "iterations", "cost", "stages")},
        "ahead": arrays.add(history.times[rows] - time[:, None]),
        "costs": [[name, arrays.add(values[rows])] for name, values in history.costs.items()],
        "arguments": [[name, arrays.add(values[rows])] for name, values in scalars.items()],
        "trajectories": [
            {
                "name": name,
                "unit": history.units.get(name, ""),
                "signal": history.signals.get(name),
                "values": arrays.add(values[rows]),
            }
            for name, values in history.trajectories.items()
        ],
        "constraints": [_constraint(name, path, rows, arrays) for name, path in history.constraints.items()],
    }


def _constraint(name: str, path: ConstraintPath, rows: Rows, arrays: Arrays) -> dict[str, Any]:
    shown = path.part(rows)
    return {
        "name": name,
        "unit": path.unit,
        "of": path.of,
        "solves": int(path.active.any(axis=1).sum()),
        "values": None if path.of else arrays.add(shown.value),
        "lower": arrays.add(shown.lower),
        "upper": arrays.add(shown.upper),
        "active": arrays.add(shown.active),
        "multiplier": arrays.add(np.where(shown.active, shown.multiplier, 0.0)),
    }
