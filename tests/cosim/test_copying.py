"""`evcosim new DIR --from SCENARIO`."""

import shutil

import pytest

import evcosim
from evcosim.loading.lint import lint


def test_each_built_in_scenario_is_copied_with_its_comments_and_counts_as_unchanged(tmp_path):
    for name, original in evcosim.list_scenarios().items():
        (path,) = evcosim.create_starter(tmp_path / name, name)
        copy = evcosim.load_scenario(path.parent)
        assert repr(copy.specs) == repr(original.specs)
        assert set(original.path.read_text("utf-8").splitlines()) < set(path.read_text("utf-8").splitlines())
        assert [
            layer.users_places() for layers in copy.layers.values() for layer in layers if layer.users_places()
        ] == []


def test_a_copy_takes_another_vehicle_and_its_edits_are_judged(tmp_path):
    (path,) = evcosim.create_starter(tmp_path / "mine", "thermal-tracking")
    path.write_text(
        path.read_text("utf-8").replace("pump_gain = 120.0", "pump_gain = 120.0, sample_time = 1e-3"), "utf-8"
    )
    copy = evcosim.load_scenario(path)
    assert copy.block_values("battery", "pid", {"simulation.vehicle": "zoe"})[0]["parameter_set"].name == "zoe"
    (warning,) = lint(copy, [copy.system("pid")], sweeping=True)
    assert "control.sample_time" in warning


def test_a_users_scenario_is_copied_with_the_files_that_it_names(tmp_path):
    study = tmp_path / "study"
    evcosim.create_starter(study)
    (study / "data").mkdir()
    for path in (study / "data/drive.csv", tmp_path / "outside.csv", study / "unrelated.csv"):
        path.write_text("time [s],speed [km/h]\n0,0\n10,36\n20,0\n")
    (study / "units.py").write_text("KELVIN = 273.15\n")
    (study / "more.py").write_text("import units\ndef limit(ocp): pass\n")
    (study / "mine.toml").write_text(
        'format = 1\nextends = "scenario.toml"\nparameters.cycle = "data/drive.csv"\n'
        'sources.other.cycle = "../outside.csv::speed_unit=km/h"\n'
        'variants.mpc.blocks.control.options.extend = "more.py:limit"\n'
    )
    before = evcosim.run(study / "mine.toml", "proportional").kpis
    *others, scenario = evcosim.create_starter(tmp_path / "far/copy", study / "mine.toml")
    assert {path.name for path in others} == {"scenario.toml", "blocks.py", "drive.csv", "more.py", "units.py"}
    with pytest.raises(evcosim.InputError, match="exists already"):
        evcosim.create_starter(tmp_path / "far/copy", study)
    shutil.rmtree(study)
    assert evcosim.run(scenario, "proportional").kpis == before
