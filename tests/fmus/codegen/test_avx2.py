"""The solver's build for AVX2 gives the portable build's bits, and a binary with both loads on any x86-64."""

import marshal
import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from evcosim.controllers.solvers import Method
from evcosim.controllers.solvers.direct import DirectSolver
from evcosim.controllers.solvers.interface import make_solver
from evcosim.fmus.codegen.compiler import shared_library
from evcosim.fmus.codegen.runner import CRunner
from evcosim.tools.benchmarks.case import all_cases
from support import require

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="emulates x86-64 Linux"),
]

SOLVE_TWICE = """
import ctypes, marshal, sys
path, start = marshal.load(sys.stdin.buffer)
memory = (ctypes.c_double * (len(start) // 8)).from_buffer_copy(start)
for _ in range(2):
    ctypes.CDLL(path).routine_run(memory)
sys.stdout.buffer.write(memory)
"""


def solved_on(cpu, library, start, trace):
    """The solver's whole memory after a cold and a warm solve, and whether our code used a wide register."""
    # The C library has its own builds of exp and sin, which differ in the last bit.
    environment = os.environ | {"GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX,-AVX2,-FMA,-AVX_Fast_Unaligned_Load"}
    command = ["qemu-x86_64", "-cpu", cpu, "-d", "op", "-D", trace, os.path.realpath(sys.executable), "-ISc"]
    request = marshal.dumps((str(library), start))
    done = subprocess.run([*command, SOLVE_TWICE], input=request, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout, trace.read_bytes().count(b"pd_ymm") > 100


@pytest.mark.parametrize("name", ["thermal-tracking-sqp", "quadrotor-sqp"])
def test_an_old_processor_gets_the_same_bits(name, tmp_path):
    require("qemu-x86_64")
    case = all_cases()[name]
    solver = DirectSolver(case.ocp(10))
    routine = make_solver(solver.problem, Method())
    runner = CRunner(routine)
    for port, value in solver.request(case.instance(np.random.default_rng(0), 10)).items():
        runner.inputs[port][:] = value
    library = shared_library("routine", routine.c_code("routine").files)
    old, new = (solved_on(cpu, library, runner.memory.tobytes(), tmp_path / cpu) for cpu in ("qemu64", "Haswell"))
    assert (old[1], new[1]) == (False, True)
    assert old[0] == new[0]
    runner.memory[:] = np.frombuffer(old[0], np.uint8)
    assert runner.outputs["status"][0] == 0
    assert runner.outputs["cost"][0] != 0
