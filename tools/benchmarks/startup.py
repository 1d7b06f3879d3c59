"""The wait for a whole `evcosim run`, against FMPy's command on one of the scenario's plants."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from evcosim.fmus.errors import RunError
from evcosim.tools.benchmarks import Row, Selection
from evcosim.tools.benchmarks.build import children_clock

_RUN = ("evcosim.tools.cli", "run", "all-season")
_FMPY = ("fmpy.cli", "simulate", "battery.fmu", "--output-file", "battery.csv")
_CASES = {"warm": (), "no-plot": ("--no-plot",), "edited-mass": ("--vehicle", "edited.toml")}


def _cost(arguments: Sequence[str], folder: str) -> float:
    variables = dict(os.environ) | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    module, *rest = arguments
    command = [sys.executable, "-c", f"from {module} import main; main()", *rest]
    begin = children_clock()
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RunError(f"{' '.join(arguments)} failed: {done.stderr.strip()}")
    return children_clock() - begin


def _edit_mass(folder: str) -> None:
    """To a mass that no earlier run has left in the cache."""
    mass = 1900 + int.from_bytes(os.urandom(4)) / 2**32
    text = f'format = 1\nextends = "car"\n[body]\nmass_kg = {mass!r}\n'
    Path(folder, "edited.toml").write_text(text, encoding="utf-8")


def run(selection: Selection) -> list[Row]:
    from fmpy import __version__ as fmpy_version

    from evcosim.loading.factories import fmu_for

    cases = selection.among(_CASES)
    times: dict[str, list[float]] = {name: [] for name in ("fmpy", *cases)}
    with tempfile.TemporaryDirectory(prefix="evcosim-") as folder:
        Path(folder, "battery.fmu").write_bytes(fmu_for("battery", {}).archive.read_bytes())
        _cost(_RUN, folder)  # fills the cache
        for _ in range(1 if selection.quick else 5):
            _edit_mass(folder)
            for name, found in times.items():
                found.append(_cost(_FMPY if name == "fmpy" else (*_RUN, *_CASES[name]), folder))
    theirs = median(times.pop("fmpy"))
    return [
        {
            "case": name,
            "peer": f"FMPy {fmpy_version}",
            "speedup": theirs / median(found),
            "time_ratio": median(found) / theirs,
            "time_s": median(found),
            "peer_time_s": theirs,
        }
        for name, found in times.items()
    ]
