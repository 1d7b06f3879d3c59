"""Counting a compiled solver's instructions, with valgrind's callgrind."""

import marshal
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from evcosim.fmus.codegen.compiler import shared_library
from evcosim.fmus.codegen.runner import CRunner
from evcosim.fmus.errors import RunError
from evcosim.fmus.routine import Vector

# It imports next to nothing, because valgrind runs Python some fifty times slower.
_REPLAY = """
import ctypes, marshal, sys
marker, path, size, problems = marshal.load(sys.stdin.buffer)
marked, run, memory = ctypes.CDLL(marker).marked, ctypes.CDLL(path).routine_run, (ctypes.c_double * (size // 8 + 1))()
for ports in problems * 2:
    for offset, values in ports:
        ctypes.memmove(ctypes.addressof(memory) + offset, values, len(values))
    marked(run, memory)
"""
# valgrind 3.19 finds no names in a library that zig has linked, so two calls of the C library mark each solve.
_MARKER = "#include <unistd.h>\nvoid marked(void (*run)(void *), void *w) { getpid(); run(w); getppid(); }\n"
_CALLGRIND = ("--tool=callgrind", "--zero-before=getpid", "--dump-before=getppid", "--dump-line=no")
# Or glibc would fill and copy with one repeated instruction, which valgrind counts once for each byte.
_TUNABLES = ":".join(f"glibc.cpu.x86_rep_{name}_threshold={1 << 30}" for name in ("movsb", "stosb"))


def count_instructions(runner: CRunner, problems: Sequence[Mapping[str, Vector]]) -> list[int] | None:
    """Of each solve in a second pass, when the solver has allocated its memory. None without valgrind."""
    if not shutil.which("valgrind"):
        return None
    offsets = {port: view.ctypes.data - runner.memory.ctypes.data for port, view in runner.inputs.items()}
    packed = [[(offsets[port], np.asarray(v, float).tobytes()) for port, v in ports.items()] for ports in problems]
    with tempfile.TemporaryDirectory(prefix="evcosim-") as folder:
        command = ["valgrind", *_CALLGRIND, "--callgrind-out-file=solve", sys.executable, "-ISc", _REPLAY]
        marker = shared_library("marker", {"marker.c": _MARKER})
        request = marshal.dumps((str(marker), str(runner.path), runner.size, packed))
        done = subprocess.run(
            command, input=request, cwd=folder, env=os.environ | {"GLIBC_TUNABLES": _TUNABLES}, capture_output=True
        )
        if done.returncode:
            raise RunError(f"valgrind failed:\n{done.stderr.decode(errors='replace')[-2000:]}")
        dumps = [Path(folder, f"solve.{len(problems) + 1 + i}").read_bytes() for i in range(len(problems))]
    return [int(re.findall(rb"^totals: (\d+)", dump, re.M)[0]) for dump in dumps]
