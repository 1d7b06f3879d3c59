"""The first export of a block, from an empty cache: win64 against linux64."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from evcosim.fmus.errors import RunError
from evcosim.tools.benchmarks import Row, Selection

_BLOCKS = ("battery", "battery_nmpc")


def children_clock() -> float:
    """The CPU time of the processes that have ended. Windows does not count that, so there it is the wall's."""
    return time.perf_counter() if sys.platform == "win32" else os.times().children_user + os.times().children_system


def _cold_export(block: str, platform: str) -> float:
    with tempfile.TemporaryDirectory(prefix="evcosim-") as scratch:
        variables = {key: value for key, value in os.environ.items() if key != "CC" and not key.startswith("ZIG_")}
        variables["EVCOSIM_CACHE"] = str(Path(scratch, "cache"))
        command = [sys.executable, "-m", "evcosim.tools", "export", "fmu", block, "--platform", platform]
        begin = children_clock()
        done = subprocess.run(command, cwd=scratch, env=variables, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise RunError(f"the export of {block} for {platform} failed: {done.stderr.strip()}")
        return children_clock() - begin


def run(selection: Selection) -> list[Row]:
    rows: list[Row] = []
    for block in selection.among(_BLOCKS)[: 1 if selection.quick else None]:
        linux, windows = (_cold_export(block, platform) for platform in ("linux64", "win64"))
        rows.append(
            {"case": block, "peer": "linux64", "speedup": linux / windows, "win64_s": windows, "linux64_s": linux}
        )
    return rows
