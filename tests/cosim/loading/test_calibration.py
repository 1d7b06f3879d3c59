"""`--calibration`: a DCM file as calibration tools save it, in a run, a sweep and a test."""

from pathlib import Path

import numpy as np
import pytest

import evcosim
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.dspace.calibration import calibration_files
from support import cli
from support.ecu import dcm, write_project

SAVED = """* encoding="ISO-8859-1"
* DAMOS format, für die Erprobung
! another kind of comment
KONSERVIERUNG_FORMAT 2.0

FUNKTIONEN
   FKT chiller "1.0" "Kühler"
END

FESTWERT chiller.gain
   LANGNAME "Verstärkung * 2"
   EINHEIT_W "kW/K"
   WERT 3.2050000000000000e-001
END
FESTWERT boost_above
\tEINHEIT_W\t"°C"
\tWERT\t29.5
END
FESTWERTEBLOCK control.weights 3
   WERT   0.5   0
   WERT   0
END
GRUPPENKENNFELD chiller_limit 3 2
   EINHEIT_X "km/h"
   EINHEIT_Y "K"
   EINHEIT_W "W"
*SSTX\tchiller.speeds
   ST/X   0.0   36.0
   ST/X   72.0
   ST/Y   290.0
   WERT   100.5   200.5
* a remark between the rows
   WERT   300.5
   ST/Y   315.0
   WERT   400.5   500.5   600.5
END
"""
SAME = {
    "control.gain": 320.5,
    "control.boost_above": 302.65,
    "control.weights": [0.5, 0, 0],
    "control.speeds": [0, 10, 20],
    "control.temperatures": [290, 315],
    "control.limit": [100.5, 200.5, 300.5, 400.5, 500.5, 600.5],
}


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    write_project(tmp_path)
    monkeypatch.chdir(tmp_path)


def parameters(settings):
    return evcosim.load_scenario("tuned.toml").system(None, settings).blocks["control"].parameters


@pytest.mark.parametrize(("encoding", "decimal"), [("cp1252", "."), ("utf-8-sig", "."), ("utf-16", ",")])
def test_a_tools_file_gives_what_the_same_settings_do(encoding, decimal):
    lines = [line.replace(".", decimal) if "WERT  " in line else line for line in SAVED.splitlines()]
    Path("road.dcm").write_bytes("\r\n".join(lines).encode(encoding))
    assert parameters({"simulation.calibration": "road.dcm"}) == pytest.approx(parameters(SAME), rel=1e-15)


def test_run_sweep_and_test_take_it_and_a_setting_wins():
    Path("road.dcm").write_text(dcm("FESTWERT chiller.gain\nWERT 0", "FESTWERT chiller.boost_above\nWERT 400"))
    same = {"control.gain": 0, "control.boost_above": 400}
    result = evcosim.run("tuned.toml", calibration="road.dcm")
    assert result.kpis == evcosim.run("tuned.toml", None, same).kpis != evcosim.run("tuned.toml").kpis
    assert parameters({"simulation.calibration": "road.dcm", "control.gain": 9})["gain"] == 9
    sweep = evcosim.sweep("tuned.toml", 2, calibration="road.dcm", jobs=1)
    assert [run["cooling"] for run in sweep.runs.to_pylist() if run["variant"] == "tuned"] == [
        result.kpis["cooling"]
    ] * 2
    assert cli.evcosim("test", "tuned.toml")[0] == 0
    Path("road.dcm").write_text(dcm("FESTWERT chiller.gain\nWERT 5000", "FESTWERT default\nWERT 30"))
    assert cli.evcosim("test", "tuned.toml", "--calibration", "road.dcm")[0] == 3


def test_an_untouched_value_follows_a_named_parameter_and_a_calibrated_one_says_that_it_does_not():
    block = evcosim.create_block("own.py:chiller")
    Path("road.dcm").write_text(calibration_files(Sources(block.model()))["chiller.dcm"])
    settings = {"simulation.calibration": "road.dcm", "boost_k": 310}
    system = evcosim.load_scenario("tuned.toml").system(None, settings)
    assert (system.blocks["control"].parameters["boost_above"], system.notes) == (310, ())
    Path("road.dcm").write_text(dcm("FESTWERT chiller.boost_above\nWERT 301"))
    system = evcosim.load_scenario("tuned.toml").system(None, settings)
    assert system.blocks["control"].parameters["boost_above"] == 301
    assert "fixes control.boost_above" in system.notes[0]


def test_it_goes_to_the_variants_that_have_its_block():
    Path("road.dcm").write_text(dcm("FESTWERT chiller.gain\nWERT 1"))
    systems = evcosim.load_scenario("tuned.toml").systems(("tuned", "rule"), {"simulation.calibration": "road.dcm"})
    assert [system.blocks["control"].parameters.get("gain") for system in systems.values()] == [1, None]


def test_a_new_sample_time_is_the_blocks_step():
    Path("road.dcm").write_text(dcm('FESTWERT chiller.sample_time\nEINHEIT_W "ms"\nWERT 4000'))
    cooling = evcosim.run("tuned.toml", calibration="road.dcm")["control.cooling"]
    assert np.flatnonzero(np.diff(cooling[:13])).tolist() == [3, 7, 11]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (dcm("FESTWERT chiller.gian\nWERT 1"), "line 2: unknown parameter 'chiller.gian'; did you mean 'chiller.gain'"),
        (dcm("FESTWERT gain\nWERT 1", "FESTWERT heater.gain\nWERT 1"), "line 5: heater.gain: unknown block 'heater'"),
        (dcm("FESTWERT chiller.gain\nWERT 5001"), "chiller.gain: 5001 is outside its range, 0 to 5000 W/K"),
        (dcm('FESTWERT gain\nEINHEIT_W "V"\nWERT 1'), "gain: it is in W/K"),
        (dcm('FESTWERT default\nEINHEIT_W "degC"\nWERT 1'), "may be a difference of temperatures"),
        (dcm("FESTWERT gain\nWERT 1", "FESTWERT chiller.gain\nWERT 2"), "gives gain twice"),
        (dcm("FESTWERT gain\nWERT nan"), "line 3: gain: 'nan' is no finite number"),
        (dcm("FESTWERT gain\nWERT 1,500"), "decimals or thousands"),
        (dcm("FESTWERT gain\nWERT 1\nVAR car=2"), "coded by variant"),
        (dcm('FESTWERT gain\nTEXT "on"'), "is text"),
        (dcm("FESTWERTEBLOCK weights 2\nWERT 1 2"), "weights: it takes 3 values, not 2"),
        (dcm("FESTWERTEBLOCK weights 3\nWERT 1 2"), "has 2 numbers after WERT, and needs 3"),
        (dcm("KENNLINIE weights 3\nST/X 1 2 3\nWERT 1 2 3"), "has no axis"),
        (dcm("KENNFELD limit 2 3\nST/X 1 2\nST/Y 1 2 3\nWERT 1 2 3 4 5 6"), "its axis temperatures: it takes 2 values"),
        (dcm("KENNLINIE idle 3\nST/X 1 3 2\nWERT 1 2 3"), "control.speeds is an axis, so it must rise"),
        ("FESTWERT gain\nWERT 1\n", "gain has no END"),
        ("gain = 1\n", "line 1: expected a DCM keyword"),
        (dcm(), "holds no calibration value"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(text, message):
    Path("road.dcm").write_text(text)
    status, _, err = cli.evcosim("run", "tuned.toml", "--calibration", "road.dcm")
    assert status == 2
    assert "road.dcm" in err
    assert message in err
