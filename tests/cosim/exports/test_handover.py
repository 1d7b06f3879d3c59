"""What was simulated is what ships: `--scenario` and `--calibration` in every export."""

import subprocess
import zipfile
from importlib.metadata import version
from pathlib import Path

import fmpy
import pytest

from evcosim.fmus.codegen.compiler import HOST
from support import require
from support.cli import evcosim
from support.ecu import dcm, write_project

NAMES = ("parameter_gain", "parameter_mass", "input_reference")
TUNED = [250, 2345, 303.15]
ORIGIN = f"Exported by evcosim {version('evcosim')} from the scenario tuned.toml, variant tuned"


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    write_project(tmp_path)
    monkeypatch.chdir(tmp_path)


def export(*arguments):
    status, out, err = evcosim("export", *arguments, *(["--platform", HOST] if arguments[0] in ("fmu", "ssp") else []))
    assert status == 0, err
    return Path(out.strip())


def defaults_in_fmu(path):
    """As its binary has them, whatever its XML says."""
    description = fmpy.read_model_description(path)
    references = {variable.name: variable.valueReference for variable in description.modelVariables}
    fmu = fmpy.instantiate_fmu(fmpy.extract(path, Path("unpacked").absolute()), description)
    values = fmu.getReal([references[name.partition("_")[2]] for name in NAMES])
    fmu.freeInstance()
    return values


def defaults_in_c(folder):
    require("cc")
    prints = "".join(f'printf("%.17g ", b.{name.partition("_")[0]}[chiller_{name}]);' for name in NAMES)
    main = f'#include <stdio.h>\n#include "chiller.h"\nint main(void) {{ chiller_t b; chiller_defaults(&b); {prints} }}'
    (folder / "main.c").write_text(main)
    subprocess.run(["cc", "main.c", "chiller.c", "-lm", "-o", "main"], cwd=folder, check=True)
    return list(map(float, subprocess.check_output(folder / "main").split()))


@pytest.mark.parametrize("kind", ["fmu", "sfunction", "dspace"])
def test_compiled_defaults_are_the_scenarios_values_vehicle_and_constant_inputs(kind):
    path = export(kind, "control", "--scenario", "tuned.toml")
    assert (defaults_in_fmu if kind == "fmu" else defaults_in_c)(path) == TUNED
    about = fmpy.read_model_description(path).description if kind == "fmu" else (path / "chiller.h").read_text()
    assert f"{ORIGIN}, block control; vehicle heavy." in about


def test_whole_scenarios_take_a_calibration_and_say_where_they_came_from():
    Path("road.dcm").write_text(dcm("FESTWERT chiller.gain\nWERT 321.5"))
    origin = f"{ORIGIN}; vehicle heavy; calibration road.dcm."
    with zipfile.ZipFile(export("ssp", "tuned.toml", "--calibration", "road.dcm")) as package:
        assert origin in package.read("SystemStructure.ssd").decode()
        assert defaults_in_fmu(package.extract("resources/control.fmu"))[:2] == [321.5, 2345]
    folder = export("simulink", "tuned.toml", "--calibration", "road.dcm")
    assert origin in (folder / "README.md").read_text()
    assert "321.5" in (folder / "build_tuned.m").read_text()


@pytest.mark.parametrize("setting", ["gain", "chiller.gain", "control.gain"])
def test_a_block_may_still_be_named_by_what_it_uses_and_set_by_its_own_keys(setting):
    folder = export("sfunction", "own.py:chiller", "--scenario", "tuned.toml", "--set", f"{setting}=7")
    assert defaults_in_c(folder) == [7, *TUNED[1:]]


def test_a_block_is_found_in_a_later_variant():
    assert "variant rule" in (export("sfunction", "own.py:rule", "--scenario", "tuned.toml") / "rule.h").read_text()


@pytest.mark.parametrize(
    ("arguments", "rest"), [(["control", "--scenario", "tuned.toml"], TUNED[1:]), (["own.py:chiller"], None)]
)
def test_a_calibration_becomes_the_default(arguments, rest):
    Path("road.dcm").write_text(dcm("FESTWERT chiller.gain\nWERT 321.5"))
    folder = export("sfunction", *arguments, "--calibration", "road.dcm")
    gain, *others = defaults_in_c(folder)
    assert gain == 321.5
    assert others == rest if rest else others[1] == 298.15
    assert "calibration road.dcm" in (folder / "README.md").read_text()
