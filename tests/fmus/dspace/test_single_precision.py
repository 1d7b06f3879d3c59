"""Controllers in single precision: the conversion, the exports, a Cortex-M4F, and the closed loop."""

import dataclasses
import re
import subprocess

import numpy as np
import pytest

import evcosim
from evcosim.exports.recordings import recorded_block
from evcosim.fmus.codegen.compiler import Compiler, compile_objects
from evcosim.fmus.codegen.precision import in_precision, single_c
from evcosim.fmus.dspace.emulation import CORTEX_M4F, footprint
from evcosim.fmus.dspace.recording import single_precision_error
from evcosim.loading.packaging import build_fmu
from support import require
from support.blocks import BLOCKS
from support.cli import evcosim as cli
from support.simulink_models import assert_same_signals, both_runs
from support.stepping import Stepper

CASES = {
    "battery_nmpc": ("hot-commute", "control", "settled_thermal_wh"),
    "charging_pmp": ("charging", "control", "cost"),
    "eco_driving": ("eco-driving", "planner", "cost"),
}


def test_the_conversion_changes_numbers_and_functions_but_no_text():
    source = 'double x2 = sqrt(2.5e-3 * w->exp) + p.log(1) + DBL_MAX * 1e300; /* a double 1.0 */ f("exp(1.0)");'
    assert single_c(source) == (
        'float x2 = sqrtf(0.0025f * w->exp) + p.log(1) + FLT_MAX * 3.4028235e+38f; /* a double 1.0 */ f("exp(1.0)");'
    )


def test_it_keeps_its_sample_time_where_a_float_can_no_longer_tell_the_instants_apart():
    block = evcosim.Controller("ticks", "Counts its samples", sample_time=0.01)
    count = block.state("count", "1", "Samples so far")
    block.update(count, count + 1)
    block.output("count", "1", "Samples so far", count + 1)
    counts = Stepper(in_precision(block, "single"), start_time=1e6).run(3000, 0.004)["count"]
    np.testing.assert_array_equal(counts, np.ceil(np.arange(1, 3001) * 0.4 - 1e-9))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["battery"], "it is a plant"),
        (["battery_nmpc", "--set", "solver=ipopt"], "runs in Python"),
        (["battery_pid", "--set", "cooling_max=1e40"], "beyond single precision"),
        (["street"], r"does not hold its self-test in single precision: its output \w+ is .* in double"),
    ],
)
def test_what_cannot_be_single_is_refused_with_the_reason(arguments, words, tmp_path):
    outcome = cli("export", "sfunction", *arguments, "--precision", "single", "--out", tmp_path / "out")
    assert outcome.status == 2
    assert re.search(words, " ".join(outcome.err.split()))
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_dspace_folder_builds_and_its_inlined_block_has_no_double(tmp_path):
    require("cc", CORTEX_M4F.gcc[0])
    assert cli("export", "dspace", "battery_nmpc", "--precision", "single", "--out", tmp_path).status == 0
    folder = tmp_path / "battery_nmpc"
    command = re.search(r"cc -O2.*", (folder / "README.md").read_text())[0]
    subprocess.run(f"{command}; ./selftest", shell=True, cwd=folder, check=True)
    files = {path.name: path.read_text() for path in folder.glob("*.[ch]") if not re.search("sfun|main", path.name)}
    objects = compile_objects(Compiler(CORTEX_M4F.gcc), files, CORTEX_M4F.flags)
    symbols = subprocess.run(["arm-none-eabi-nm", "-u", *objects], capture_output=True, text=True, check=True).stdout
    assert "expf" in symbols
    assert not re.search(r"__aeabi_(d|\w+2d)", symbols)
    assert "single u1" in (folder / "inline_battery_nmpc.m").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_on_a_cortex_m4f_it_passes_its_self_test_with_no_double_arithmetic(name):
    require(CORTEX_M4F.gcc[0], CORTEX_M4F.qemu[0])
    block, sources, recording = recorded_block(name, "single")
    used = footprint(sources, recording, CORTEX_M4F)
    assert single_precision_error(sources, recording) is None
    assert used.error <= recording.tolerance
    assert used.in_double == 0
    assert build_fmu(block, ["win64", "darwin64"]).exists()


@pytest.mark.slow
def test_a_stiff_soft_limit_keeps_the_solver_on_its_fast_path():
    """In hot-commute the coolant rests on its limit for minutes."""
    single, double = (recorded_block("battery_nmpc", each)[2].outputs[:, 1].mean() for each in ("single", "double"))
    assert single < 1.3 * double


@pytest.mark.slow
def test_the_emulator_sees_double_arithmetic_and_the_self_test_a_wrong_output():
    require(CORTEX_M4F.gcc[0], CORTEX_M4F.qemu[0])
    assert footprint(*recorded_block("battery_pid")[1:], CORTEX_M4F).in_double > 1000
    _, sources, recording = recorded_block("battery_pid", "single")
    wrong = dataclasses.replace(recording, outputs=1.05 * recording.outputs)
    assert footprint(sources, wrong, CORTEX_M4F).error > recording.tolerance


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "block", "cost"), CASES.values())
def test_in_closed_loop_it_costs_the_same_and_fails_no_solve(scenario, block, cost, tmp_path):
    variants = evcosim.load_scenario(scenario).variants[:1]
    double, single = (
        evcosim.sweep(
            scenario, 200, variants=variants, settings={f"{block}.precision": each}, jobs=1, out=tmp_path / each
        ).runs.to_pydict()
        for each in ("double", "single")
    )
    assert sum(single["solver_failures"]) == 0
    assert single[cost] == pytest.approx(double[cost], rel=0.005)
    assert single[cost] != double[cost]


@pytest.mark.slow
def test_its_s_function_gives_what_its_fmu_does(tmp_path):
    settings = {"control.precision": "single", "simulation.master": "jacobi", "simulation.duration": 300}
    assert_same_signals(*both_runs("hot-commute", tmp_path, "nmpc", settings))
    assert BLOCKS["battery_nmpc"].precision == "double"
