"""FMUs that our exporter did not make."""

import logging
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import evcosim
from evcosim.fmus.codegen.compiler import HOST, SUFFIXES, shared_library
from evcosim.fmus.fmi import archive as unpacking
from evcosim.fmus.fmi.headers import standard_headers
from support import cli
from support.systems import on_both_loops, write_scenario

FOREIGN = Path(__file__).with_name("foreign")
DESCRIPTION = (FOREIGN / "modelDescription.xml").read_text(encoding="utf-8")
BINARY = f"binaries/{HOST}/Pack{SUFFIXES[HOST]}"
ALONE = 'blocks.pack = { use = "Pack.fmu", inputs = { bus.P = [43e3, 0] } }\nkpis.amps = "max(pack.I)"'


def write_fmu(folder, members):
    with zipfile.ZipFile(folder / "Pack.fmu", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            if content is not None:
                archive.writestr(name, content)


@pytest.fixture(scope="module")
def members():
    library = shared_library("Pack", standard_headers() | {"pack.c": (FOREIGN / "pack.c").read_text()})
    return {"modelDescription.xml": DESCRIPTION, BINARY: library.read_bytes()}


@pytest.fixture
def folder(tmp_path, members):
    folder = tmp_path / "mes modèles (2)"
    folder.mkdir()
    write_fmu(folder, members)
    return folder


def test_it_replaces_the_battery_of_hot_commute(folder):
    scenario = shutil.copy(FOREIGN / "their-pack.toml", folder)
    results = evcosim.compare(scenario, out=folder / "résultats")
    ours = evcosim.run("hot-commute").kpis
    for result in results.values():
        assert result.kpis["distance_km"] == pytest.approx(11.99, rel=0.01)
        assert result.kpis["battery_peak_c"] == pytest.approx(36, abs=0.1)
        assert result.kpis["battery_final_c"] == pytest.approx(30, abs=1)
        assert result.kpis["energy_wh_per_km"] == pytest.approx(ours["energy_wh_per_km"], rel=0.1)
        assert result.kpis["final_soc"] == pytest.approx(ours["final_soc"], abs=0.01)
        assert result.kpis["solver_failures"] == 0


def test_all_that_a_replacement_lacks_is_listed_at_once(folder):
    with pytest.raises(evcosim.InputError) as refusal:
        evcosim.run(write_scenario(folder, 'extends = "hot-commute"\nblocks.battery.use = "Pack.fmu"'))
    assert "battery.drive_limit, in blocks.car.inputs.drive_limit" in str(refusal.value)
    assert "battery.heat, in disturbances.road_heat, plots.heat.lines.road" in str(refusal.value)


def test_every_type_of_variable(folder, caplog):
    body = """
    [blocks.pack]
    use = "Pack.fmu"
    parameters = { lossless = true, cell.name = "Zelle é", fault = "warnings", t_fault = 99, cell.T = 35.01 }
    inputs = { gear = "2.6 * time - 3", contactor = "time < 1", "bus.P[2]" = 43e3, T_amb = "=kelvin(-40)" }
    """
    with caplog.at_level(logging.INFO):
        result = on_both_loops(write_scenario(folder, body, duration=2, step=0.5))
    assert list(result["pack.gearSeen"]) == [0, -3, -2, 0, 1]
    assert list(result["pack.I"]) == [0, 100, 100, 0, 0]
    assert list(result["pack.hot"]) == [0, 1, 1, 1, 0]
    assert result["pack.E"][-1] == pytest.approx(43e3)
    assert result["pack.cell.T"][0] == pytest.approx(308.16)
    assert (result["pack.faultSeen"][0], result["pack.nameLength"][0]) == (6, 8)
    assert "pack: using the cell Zelle é" in caplog.text


def test_once_per_process_allows_two_instances_and_many_runs(folder):
    path = write_scenario(folder, ALONE + '\nblocks.twin = { use = "Pack.fmu" }')
    for _ in range(2):
        result = evcosim.run(path)
        assert (result["pack.steps"][-1], result["twin.steps"][-1]) == (20, 20)
        assert (result["pack.I"][-1], result["twin.I"][-1]) == (100, 0)


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ("error", "failed at 3 s with fmi2Error from fmi2DoStep: cell 7: cell.T is out of range (100 % sure)"),
        ("fatal", "failed at 3 s with fmi2Fatal"),
        ("discard", "failed at 3 s with fmi2Discard from fmi2DoStep: it could not complete the step"),
        ("nan", "gave NaN for I in its step from 3 s"),
    ],
)
def test_a_failure_is_one_message_and_keeps_the_results(folder, fault, error):
    path = write_scenario(folder, ALONE)
    assert error in on_both_loops(path, settings={"pack.fault": fault}).error
    status, _, said = cli.evcosim("run", path, "--set", f"pack.fault={fault!r}", "--out", folder / "out")
    assert (status, said.count("error: block 'pack'")) == (1, 1)
    kept = evcosim.load_run(folder / "out")
    assert (list(kept.time), kept.kpis["amps"]) == ([0, 1, 2, 3], 100)


def test_a_model_may_end_the_run_itself(folder):
    result = on_both_loops(write_scenario(folder, ALONE), settings={"pack.fault": "terminate"})
    assert (result.error, result.stopped_by, result.time[-1]) == (None, "block pack", 3)


def test_warnings_are_passed_on_up_to_a_limit(folder, caplog):
    with caplog.at_level(logging.INFO):
        result = evcosim.run(write_scenario(folder, ALONE, duration=100), settings={"pack.fault": "warnings"})
    assert result.time[-1] == 100
    assert caplog.messages[0] == "pack: warm at 3.0 s"
    assert len(caplog.messages) == 51


def test_a_missing_unit_is_pointed_out(folder, caplog):
    body = ALONE + '\nblocks.a = { use = "echo", inputs = { u = "pack.SOC" } }'
    evcosim.run(write_scenario(folder, body))
    assert "pack.SOC has no known unit" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("sample_time = 0.7", "fixed step of 0.5 s"),
        ("inputs = { T_amb = 35 }", "35 is below the minimum, 233.15 K"),
        ('inputs = { T_amb = "pack.I" }', "pack.I is in A, and pack.T_amb takes Celsius"),
        ('parameters = { fault = "eror" }', "did you mean 'error'"),
        ("parameters = { fault = 9 }", "expected one of none, error"),
        ("parameters = { cell.name = 3 }", "expected text"),
        ("parameters = { I = 3 }", "cannot be set"),
        ('names = { temperature = "cell.t" }', "did you mean 'cell.T'"),
        ('units = { SOC = "percent" }', "unknown unit 'percent'"),
        ("options = { size = 3 }", "an FMU has none"),
    ],
)
def test_wrong_use_is_refused(folder, keys, message):
    with pytest.raises(evcosim.InputError, match=message):
        evcosim.run(write_scenario(folder, f'blocks.pack = {{ use = "Pack.fmu", {keys} }}'))


def described(old, new):
    return {"modelDescription.xml": DESCRIPTION.replace(old, new)}


@pytest.mark.parametrize(
    ("changes", "status", "message"),
    [
        ({BINARY: None, "binaries/win32/Pack.dll": "x"}, 2, f"has no binary for {HOST} (it has win32)"),
        ({BINARY: "not a library"}, 2, "has a binary that cannot be loaded"),
        (described('fmiVersion="2.0"', 'fmiVersion="3.0-beta.2"'), 2, "is an FMI 3.0-beta.2 FMU"),
        (described('fmiVersion="2.0"', 'fmiVersion="1.0"'), 2, "is an FMI 1.0 FMU"),
        (described("<CoSimulation", "<ScheduledExecution"), 2, "offers scheduled execution only"),
        (described("</ModelVariables>", '<Clock name="tick"/></ModelVariables>'), 2, "has clocks (tick)"),
        (described('modelIdentifier="Pack"', 'modelIdentifier="../Pack"'), 2, "which is no C name"),
        (described("</ModelVariables>", ""), 2, "modelDescription.xml that cannot be read"),
        (described('min="1"', 'min="one"'), 2, "modelDescription.xml that cannot be read"),
        (described("{pack}", "{other}"), 1, "from fmi2Instantiate: no licence for {other}"),
        ({"modelDescription.xml": None}, 2, "has no modelDescription.xml"),
        ({"../outside.txt": "x"}, 2, "outside its folder"),
        ({"resources\\..\\..\\outside.txt": "x"}, 2, "outside its folder"),
        ({"C:/outside.txt": "x"}, 2, "outside its folder"),
        ({"resources/big": bytes(3_000_000)}, 2, "the limit is"),
    ],
)
def test_an_unusable_fmu_is_named_as_such(folder, members, monkeypatch, changes, status, message):
    monkeypatch.setattr(unpacking, "MAX_UNPACKED_BYTES", 2_000_000)
    write_fmu(folder, members | changes)
    here = Path.cwd()
    outcome = cli.evcosim("run", write_scenario(folder, ALONE), "--out", folder / "out")
    assert (outcome.status, Path.cwd()) == (status, here)
    assert message in outcome.err


@pytest.mark.parametrize("damage", [lambda data: data[:900], lambda data: data[:200] + bytes(40) + data[240:]])
def test_a_damaged_archive_is_named_as_such(folder, members, damage):
    write_fmu(folder, members | {"unseen": str(folder)})
    (folder / "Pack.fmu").write_bytes(damage((folder / "Pack.fmu").read_bytes()))
    with pytest.raises(evcosim.InputError, match=r"Pack\.fmu is damaged"):
        evcosim.run(write_scenario(folder, ALONE))


def test_backslashes_in_an_archive_are_folders(folder, members):
    write_fmu(folder, {name.replace("/", "\\"): content for name, content in members.items()})
    assert evcosim.run(write_scenario(folder, ALONE)).kpis["amps"] == 100


SLAVE = """
from pythonfmu import Fmi2Causality, Fmi2Slave, Real

class Tank(Fmi2Slave):
    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.inflow, self.level = 0.0, 0.0
        self.register_variable(Real("inflow", causality=Fmi2Causality.input))
        self.register_variable(Real("level", causality=Fmi2Causality.output))

    def do_step(self, time, step):
        self.level += self.inflow * step
        return True
"""


def test_an_fmu_from_pythonfmu_s_own_builder_runs_and_exits_cleanly(folder):
    (folder / "tank.py").write_text(SLAVE)
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", "tank.py"], cwd=folder, check=True)
    body = 'blocks.tank = { use = "Tank.fmu", inputs = { inflow = "time" } }\nvariants = { a = {}, b = {}, c = {} }'
    command = [sys.executable, "-m", "evcosim.tools", "compare", write_scenario(folder, body), "--out", folder / "out"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert np.array_equal(evcosim.load_run(folder / "out" / "c")["tank.level"], np.cumsum([0, *range(10)]))
