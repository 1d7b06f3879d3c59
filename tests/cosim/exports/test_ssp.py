"""Exported scenarios, run by ecos."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy.ssp
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from lxml import etree

import evcosim
import support
from support.cli import evcosim as command

SCHEMAS = Path(fmpy.ssp.__file__).with_name("schema")
JACOBI = {"simulation.master": "jacobi"}

BLOCKS = """
from evcosim import Controller, Plant

def tank():
    block = Plant("tank", "Warms up", max_step=0.1)
    heat = block.input("heat", "kW", "Heat flow") + block.input("extra", "kW", "More of it")
    level = block.state("temperature", "K", "Temperature", block.parameter("first", "K", "At the start", 300.0))
    block.derivative(level, heat - block.input("loss", "1/s", "Loss rate") * (level - 300))
    block.output("celsius", "degC", "Temperature", level - 273.15)
    return block

def heater():
    block = Controller("heater", "Proportional", sample_time=0.5)
    gains = block.parameter("gains", "1", "Gain and its factor", [1.0, 1.0])
    error = block.input("ahead", "K", "Wanted", size=3)[2] - block.input("temperature", "K", "Measured")
    block.output("heat", "W", "Heat flow", gains[0] * gains[1] * error)
    return block
"""
SCENARIO = """
format = 1
[simulation]
duration = 20
step = 0.1
master = "jacobi"
[sources]
wanted = { points = [[0, 20], [10, 40], [15, 30]], unit = "degC" }
ahead = { preview = "wanted", size = 3, spacing = 1.0, average = true }
gust = { formula = "500 * sin(time)", unit = "W" }
[blocks.heater]
use = "blocks.py:heater"
parameters = { "gains[2]" = 300 }
inputs = { ahead = "ahead", temperature = "tank.celsius" }
[blocks.tank]
use = "blocks.py:tank"
parameters = { first = 290 }
inputs = { heat = "heater.heat + gust", loss = 0.1 }
[disturbances]
draught = { kind = "noise", signal = "tank.extra", size = 200, correlation_time = 1 }
lag = { kind = "delay", signal = "heater.heat", size = 0.7 }
gaps = { kind = "dropout", signal = "gust", probability = 0.3 }
slow = { kind = "lag", signal = "heater.heat", time_constant = 0.4 }
jitter = { kind = "delay", signal = "ahead", size = 0.2, jitter = 1.0 }
frame = { kind = "lost_frame", signal = ["gust", "heater.ahead"], probability = 0.2 }
coarse = { kind = "quantisation", signal = "gust", size = 70, offset = 11 }
tripped = { kind = "gain", signal = "heater.heat", size = 0.8, when = "gust < -490", latch = true }
[stop]
boiling = "tank.celsius > 373"
"""


def run_in_ecos(path, step, seconds, signals, every=1, parameter_set=None):
    """In a process of its own, since ecos logs from C++ and starts threads."""
    job = json.dumps([str(path), step, round(seconds / step), every, signals, parameter_set])
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("run_ecos.py"), job], capture_output=True, text=True
    )
    if "libtbb" in done.stderr or "No module named 'ecospy'" in done.stderr:
        support.missing("ecospy, and libtbb12 for it")
    assert done.returncode == 0, done.stdout + done.stderr
    rows = next(line for line in done.stdout.splitlines() if line.startswith("[["))
    return dict(zip(signals, np.array(json.loads(rows)).T, strict=True))


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ssp")
    (folder / "blocks.py").write_text(BLOCKS)
    (folder / "small.toml").write_text(SCENARIO)
    options = ("--seed", 3, "--platform", "linux64")
    outcome = command("export", "ssp", folder / "small.toml", *options, "--importer", "ecos", "--out", folder)
    assert (outcome.status, outcome.out) == (0, f"{folder / 'small.ssp'}\n"), outcome.err
    return folder, outcome.err


@pytest.mark.parametrize("parameter_set", [None, "scenario"])
def test_sources_disturbances_units_and_rates_carry_over_exactly(small, parameter_set):
    folder, _ = small
    ours = evcosim.run(folder / "small.toml", seed=3)
    theirs = run_in_ecos(folder / "small.ssp", 0.1, 20, ["tank.celsius"], parameter_set=parameter_set)
    assert np.ptp(ours["tank.celsius"]) > 10
    assert not ours.idle
    np.testing.assert_allclose(theirs["tank.celsius"] + 273.15, ours["tank.celsius"], rtol=1e-10)


def test_someone_elses_fmu_needs_nothing_that_omsimulator_lacks(small, tmp_path, caplog):
    """OMSimulator is not at hand: the structure is held to what its source accepts, and ecos runs it."""
    blocks = small[0] / "blocks.py"
    evcosim.export_fmu(f"{blocks}:tank", tmp_path, platforms="linux64")
    scenario = tmp_path / "2é.toml"
    scenario.write_text(SCENARIO.replace("blocks.py:heater", f"{blocks}:heater").replace("blocks.py:tank", "tank.fmu"))
    slow = evcosim.export_ssp(scenario, tmp_path / "slow", settings={"tank.sample_time": 1}, platforms="linux64")
    assert "unless exported with --importer ecos or libcosim: tank (1 s)" in caplog.text
    structure = etree.fromstring(zipfile.Path(slow, "SystemStructure.ssd").read_bytes())
    etree.XMLSchema(file=SCHEMAS / "SystemStructureDescription.xsd").assertValid(structure)
    assert structure.get("name") == "s2_"
    parts = {etree.QName(part).localname for part in structure.iterfind(".//{*}Component/*")}
    assert parts == {"Connectors", "ParameterBindings"}
    assert not structure.findall(".//{*}LinearTransformation")
    assert not structure.findall(".//{*}Component[@name='tank']//{*}Real[@unit]")
    assert {each.get("suppressUnitConversion") for each in structure.iterfind(".//{*}Connection")} == {"true"}
    assert structure.find("{*}System/{*}Annotations/*").get("type") == "org.openmodelica"
    assert structure.find(".//{*}StepSizeHint").attrib == {"component": "tank", "value": "1.0"}

    path = evcosim.export_ssp(scenario, tmp_path, platforms="linux64").rename(tmp_path / "plain.ssp")
    assert "late, since the signals for them pass through wiring: heater.temperature" in caplog.text
    theirs = run_in_ecos(path, 0.1, 20, ["tank.celsius", "wiring.to_heater_temperature"], parameter_set="scenario")
    np.testing.assert_allclose(theirs["wiring.to_heater_temperature"][1:], theirs["tank.celsius"][:-1] + 273.15)
    np.testing.assert_allclose(theirs["tank.celsius"] + 273.15, evcosim.run(scenario)["tank.celsius"], atol=0.5)


def test_a_step_of_a_thirtieth_of_a_second_carries_over(small, tmp_path):
    scenario, settings = small[0] / "small.toml", {"simulation.step": 1 / 30}
    path = evcosim.export_ssp(scenario, tmp_path, settings=settings, platforms="linux64", importer="ecos")
    assert f'stepSize="{1 / 30}"' in zipfile.Path(path, "SystemStructure.ssd").read_text()
    theirs, ours = run_in_ecos(path, 1 / 30, 20, ["tank.celsius"]), evcosim.run(scenario, settings=settings)
    np.testing.assert_allclose(theirs["tank.celsius"] + 273.15, ours["tank.celsius"], rtol=1e-10)


def test_the_package_is_valid(small):
    folder, _ = small
    with zipfile.ZipFile(folder / "small.ssp") as package:
        package.extractall(folder / "unpacked")
    structure = etree.parse(folder / "unpacked/SystemStructure.ssd")
    etree.XMLSchema(file=SCHEMAS / "SystemStructureDescription.xsd").assertValid(structure)
    sets = structure.findall(".//{*}ParameterSet")
    assert len(sets) == 2
    for values in sets:
        etree.XMLSchema(file=SCHEMAS / "SystemStructureParameterValues.xsd").assertValid(values)
    assert validate_fmu(str(folder / "unpacked/resources/wiring.fmu")) == []


def test_what_is_not_carried_over_is_named(small):
    folder, warnings = small
    notes = zipfile.Path(folder / "small.ssp", "documentation/notes.txt").read_text()
    assert "'boiling' does not end the importer's run; wiring.stop_boiling" in notes
    assert "late" not in notes
    assert all(note in warnings for note in notes.splitlines())


def test_bad_input_writes_nothing(tmp_path):
    for arguments in (["--platform", "win65"], ["--variant", "none"], ["--set", "nothing=1"], ["--importer", "eco"]):
        outcome = command("export", "ssp", "hot-commute", "--out", tmp_path, *arguments)
        assert outcome.status == 2
        assert "unknown" in outcome.err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "kelvins", "share"), [(JACOBI, 1e-3, 1e-5), ({}, 0.05, 1e-3)])
def test_ecos_agrees_with_our_jacobi_run_of_hot_commute(tmp_path, caplog, settings, kelvins, share):
    path = evcosim.export_ssp("hot-commute", tmp_path, settings=settings, platforms="linux64")
    assert "0.1 s late, since the signals for them pass through wiring: control.temperature" in caplog.text
    ours = evcosim.run("hot-commute", settings=JACOBI)
    signals = ["battery.temperature", "cabin.temperature", "car.distance", "battery.energy", "control.failures"]
    theirs = run_in_ecos(path, 0.1, ours.time[-1], signals, every=5)
    for signal in signals[:2]:
        np.testing.assert_allclose(theirs[signal], ours[signal], atol=kelvins)
    for signal in signals[2:]:
        assert theirs[signal][-1] == pytest.approx(ours[signal][-1], rel=share)
