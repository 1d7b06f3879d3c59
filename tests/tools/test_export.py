"""`evcosim export fmu|sfunction|dspace` and `evcosim bench targets`, as a user meets them."""

import json
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from fmpy import read_model_description

from evcosim import simulate
from evcosim.exports import blocks as exports
from evcosim.exports.recordings import find_place, record_in
from evcosim.fmus.codegen.compiler import HOST
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.dspace.emulation import CORTEX_M4F, PROCESSORS
from evcosim.loading.factories import create_block
from support import require
from support.cli import evcosim
from support.sample_blocks import lag

OWN_BLOCKS = """
from evcosim import Controller, Plant

def tank(area=2.0):
    block = Plant("tank", "A tank")
    level = block.state("level", "m", "Level", 1.0)
    block.derivative(level, block.input("flow", "l/s", "Inflow") / 1000 / area)
    block.output("level", "m", "Level", level)
    return block

def valve():
    block = Controller("valve", "A valve", sample_time=0.5)
    gain = block.parameter("gain", "l/(s.m)", "Gain", 100.0, minimum=0)
    block.output("flow", "l/s", "Flow", gain * (2 - block.input("level", "cm", "Level") / 100))
    return block
"""
SCENARIO = """
format = 1
[simulation]
duration = 20.0
step = 0.1
[blocks.valve]
use = "own.py:valve"
parameters = { gain = 300.0 }
inputs = { level = "tank.level" }
[blocks.tank]
use = "own.py:tank"
inputs = { flow = "valve.flow" }
[disturbances]
sensor = { kind = "noise", signal = "valve.level", size = 0.01 }
"""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN_BLOCKS)
    (tmp_path / "loop.toml").write_text(SCENARIO)


def starts(path):
    return {v.name: float(v.start) for v in read_model_description(path).modelVariables if v.start}


def test_exported_fmu_has_the_given_start_values_and_runs_in_fmpy(tmp_path):
    settings = ["--set", "level_start=3", "--set", "area=4", "--set", "valve.gain=7"]
    status, out, _ = evcosim("export", "fmu", "own.py:tank", "own.py:valve", "--platform", HOST, *settings)
    assert status == 0
    tank, valve = out.split()
    assert (starts(tank)["level_start"], starts(valve)["gain"]) == (3, 7)
    command = ["simulate", tank, "--start-values", "flow", "1000", "--output-file", "out.csv"]
    subprocess.run([sys.executable, "-m", "fmpy", *command], check=True)
    assert np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[-1] == pytest.approx([600, 3 + 600 / 4])


def test_block_object_is_exported_under_a_new_name_and_left_unchanged():
    block = lag()
    (path,) = exports.export_fmu(block, "here", platforms=[HOST], settings={"time_constant": 9}, name="slow_lag")
    assert read_model_description(path).coSimulation.modelIdentifier == path.stem == "slow_lag"
    assert starts(path)["time_constant"] == 9
    assert (block.name, block.model().parameters[1].start) == ("lag", (2.0,))


@pytest.mark.slow
def test_fmu_holds_three_platforms_by_default():
    (path,) = exports.export_fmu("own.py:tank")
    members = set(zipfile.ZipFile(path).namelist())
    assert {"binaries/linux64/tank.so", "binaries/win64/tank.dll", "binaries/darwin64/tank.dylib"} <= members
    assert {"sources/tank.c", "documentation/index.html"} <= members


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fmu", "name the blocks to export, or give --all"),
        ("fmu cabin --all", "not both"),
        ("fmu batery", "did you mean 'battery'"),
        ("fmu cabin --platform win32", "win64"),
        ("fmu own.py:valve --set gian=1", "did you mean 'gain'"),
        ("fmu own.py:valve --set gain=-1", "'gain' = -1 is outside its range"),
        ("fmu own.py:valve --set gain=high", "gain takes a number"),
        ("fmu own.py:valve --set gain=[1,2]", "takes 1 values, not 2"),
        ("fmu own.py:tank --set area=wide", "area: expected a"),
        ("fmu own.py:tank own.py:valve --name x", "one block only"),
        ("fmu own.py:tank --name my-tank", "no block name"),
        ("fmu own.py:tank --out own.py/x", "own.py"),
        ("fmu other.fmu", "is an FMU already"),
        ("fmu absent.py:tank", "absent.py"),
        ("fmu battery_nmpc --set solver=ipopt --platform linux64,win64", "needs Python at run time"),
        ("sfunction battery_nmpc --set solver=ipopt", "needs Python at run time"),
        ("dspace cabin --scenario loop.toml", "loop.toml: variant default does not use the block 'cabin'"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(arguments, message, tmp_path):
    status, out, err = evcosim("export", *arguments.split())
    assert (status, out) == (2, "")
    assert message in err.splitlines()[-1]
    assert not (tmp_path / "exports").exists()


def test_all_means_every_built_in_block_that_can_be_exported(monkeypatch, tmp_path):
    factories = {
        "cabin": lambda: create_block("cabin"),
        "battery_nmpc": lambda: create_block("battery_nmpc", {"solver": "ipopt"}),
    }
    monkeypatch.setattr(exports, "built_in_blocks", lambda: factories)
    monkeypatch.setattr(exports, "create_block", lambda name, options: factories[name]())
    users_file = tmp_path / "out" / "cabin" / "model.slx"
    users_file.parent.mkdir(parents=True)
    users_file.touch()
    status, out, err = evcosim("export", "sfunction", "--all", "--out", "out")
    assert (status, len(out.split())) == (0, 1)
    assert "battery_nmpc is left out: it needs Python" in err
    assert {"cabin_sfun.c", "build_cabin.m", "rtwmakecfg.m", "model.slx"} <= {
        p.name for p in users_file.parent.iterdir()
    }


@pytest.mark.parametrize("name", ["valve", "tank"])
def test_recording_repeats_the_closed_loop(name):
    place = find_place(f"own.py:{name}", "loop.toml")
    recording = record_in(Sources(create_block(f"own.py:{name}").model()), place)
    result = simulate(place.system())
    if name == "valve":
        assert 1000 * result["valve.flow"][:-1:5] == pytest.approx(recording.outputs[:, -1], rel=1e-12)
    else:
        assert result["tank.level"][1:] == pytest.approx(recording.outputs[:, -1], rel=1e-12)
    assert np.ptp(recording.outputs[:, -1]) > 0.9


@pytest.mark.parametrize(("options", "origin"), [([], "made-up waves"), (["--scenario", "loop.toml"], "20 s of loop")])
def test_dspace_folder_builds_and_passes_its_selftest_as_its_readme_says(options, origin, tmp_path):
    require("cc")
    assert evcosim("export", "dspace", "own.py:valve", *options)[0] == 0
    folder = tmp_path / "exports" / "dspace" / "valve"
    guide = (folder / "README.md").read_text()
    assert origin in guide
    subprocess.run(re.search(r"^    (cc .*)", guide, re.MULTILINE)[1].split(), cwd=folder, check=True)
    assert "valve: passed" in subprocess.run([folder / "selftest"], capture_output=True, text=True, check=True).stdout
    assert "USER_SRCS += valve.c" in (folder / "valve_usr.mk").read_text()

    (folder / "size.c").write_text('#include "valve.h"\nint main(void) { return sizeof(valve_t); }\n')
    subprocess.run(["cc", "size.c", "-o", "size"], cwd=folder, check=True)
    rows = re.findall(
        r"^(?:Micro|SCALEXIO).*\) +(\d+) +(\d+) +(\d+)", (folder / "memory.txt").read_text(), re.MULTILINE
    )
    assert [int(ram) for _, ram, _ in rows] == [subprocess.run([folder / "size"]).returncode] * 3
    assert all(200 < int(flash) < 4000 and int(stack) < 500 for flash, _, stack in rows)
    assert int(rows[0][2]) > 0


@pytest.mark.slow
def test_bench_targets_gives_a_row_for_each_processor():
    require(*(tool for processor in PROCESSORS for tool in (processor.gcc[0], processor.qemu[0])))
    status, out, _ = evcosim("bench", "targets", "--case", "battery_pid", "--json")
    rows = json.loads(out)
    assert status == 0
    assert [row["processor"] for row in rows] == [processor.name for processor in (*PROCESSORS, CORTEX_M4F)]
    for row in rows:
        assert row["case"] == "thermal-tracking/battery_pid"
        assert min(row["flash_bytes"], row["ram_bytes"], row["stack_bytes"], row["median_instructions"]) > 0
        assert row["max_instructions"] >= row["median_instructions"]
