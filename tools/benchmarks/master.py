"""The co-simulation master against ecos, a plain FMPy loop and a bare C loop, on four trivial FMUs."""

import logging
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any

from evcosim.fmus.errors import RunError
from evcosim.tools.benchmarks import Row, Selection

_log = logging.getLogger(__name__)

# For each case: what is recorded at every step, and the peers that can do the same.
_CASES = {
    "unrecorded": ("nothing", ("bare C", "ecos", "FMPy", "Python loop")),
    "recorded": ("memory", ("bare C", "FMPy", "Python loop")),
    "written-to-csv": ("csv", ("ecos",)),
}
_STEPS = {"ours": 100_000, "bare C": 100_000, "ecos": 20_000, "FMPy": 2_000, "Python loop": 2_000}
_CHECKED_STEPS = 50
_ROUNDS = 9


def run(selection: Selection) -> list[Row]:
    from evcosim.tools.benchmarks.masters import contenders

    adapters: dict[str, Callable[..., Any]] = {
        "ours": contenders.ours,
        "bare C": contenders.bare_c,
        "FMPy": contenders.fmpy_loop,
        "Python loop": partial(contenders.ours, loop="python"),
    }
    try:
        import_module("ecospy")
        adapters["ecos"] = contenders.ecos
    except (ImportError, OSError) as error:
        _log.warning("ecos is left out; it needs `pip install ecospy`, and on Linux libtbb12 (%s)", error)
    rows = []
    with tempfile.TemporaryDirectory(prefix="evcosim-") as scratch:
        for case in selection.among(_CASES):
            recording, peers = _CASES[case]
            runners = {
                name: partial(adapters[name], recording=recording, scratch=Path(scratch))
                for name in ("ours", *peers)
                if name in adapters
            }
            _check_agreement(runners)
            rows += _time_contenders(case, runners, selection.quick)
    return rows


def _check_agreement(runners: Mapping[str, Callable[..., Any]]) -> None:
    finals = {}
    for name, contender in runners.items():
        with contender(_CHECKED_STEPS) as step:
            finals[name] = step()
        if finals[name] != finals["ours"]:
            raise RunError(f"{name} ends with other outputs than our master, so their times cannot be compared")


def _seconds_per_step(contender: Callable[..., Any], steps: int) -> float:
    """CPU time or wall time, whichever is less: that favours a peer with several threads, and ignores other load."""
    with contender(steps) as step:
        wall, cpu = time.perf_counter(), time.process_time()
        step()
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    return min(wall, cpu or wall) / steps  # Windows counts CPU time in steps of 16 ms


def _time_contenders(case: str, runners: Mapping[str, Callable[..., Any]], quick: bool) -> list[Row]:
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(1 if quick else _ROUNDS):
        for name, contender in runners.items():
            times[name].append(_seconds_per_step(contender, _STEPS[name] // (10 if quick else 1)))
    ours = median(times.pop("ours"))
    return [
        {
            "case": case,
            "peer": name,
            "speedup": median(own) / ours,
            "ours_us_per_step": 1e6 * ours,
            "peer_us_per_step": 1e6 * median(own),
        }
        for name, own in times.items()
    ]
