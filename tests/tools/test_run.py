"""`run`, `compare`, `list`, `new` and `bench master` on the command line, and the public API."""

import csv
import json
import subprocess
import sys

import pytest

import evcosim
from evcosim.tools.options import parse_settings
from support import cli
from support.systems import write_scenario

BODY = """
parameters.level = 1.0
blocks.plant = { use = "lag", inputs = { u = "sqrt(level - time / 20)" } }
kpis.peak = "max(plant.twice)"
requirements.peak.max = 3
variants = { usual = {}, doomed.parameters.level = 0.1, high.parameters.level = 4 }
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_scenario(tmp_path, BODY)


def test_run_shows_the_kpis_and_writes_three_files(study, tmp_path):
    status, out, _ = cli.evcosim("run", study, "--set", "level=9")
    assert status == 0
    assert [line.split() for line in out.splitlines() if "peak" in line] == [
        ["peak", "6"],
        ["peak", "≤", "3", "BROKEN:", "6"],
    ]
    assert {path.name for path in (tmp_path / "results/study/usual").iterdir()} == {
        "signals.csv",
        "plot.png",
        "summary.json",
    }
    assert json.loads(cli.evcosim("run", study, "--json", "--loop", "python").out)["kpis"]["peak"] == 2


def test_compare_goes_on_after_a_variant_fails(study, tmp_path):
    status, out, err = cli.evcosim("compare", study, "--out", "all")
    assert (status, "FAILED" in out) == (1, True)
    assert "error: variant doomed: block 'plant' failed at 3 s" in err
    with (tmp_path / "all/kpis.csv").open(newline="") as table:
        rows = [(row["variant"], row["status"]) for row in csv.DictReader(table)]
    assert rows == [("usual", "done"), ("doomed", "failed"), ("high", "done")]
    assert evcosim.load_run("all/high").kpis["peak"] == 4
    assert (tmp_path / "all/plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "hot-comute"], "did you mean 'hot-commute'"),
        (["run", "study"], "did you mean 'study.toml'"),
        (["run", "nowhere/x.toml"], "there is no scenario file"),
        (["run", "study.toml", "--variant", "hihg"], "did you mean 'high'"),
        (["run", "study.toml", "--set", "level"], "write it as KEY=VALUE"),
        (["run", "study.toml", "--record", "plant.z"], "unknown signal 'plant.z'"),
        (["run", "study.toml", "--format", "xls"], "unknown format 'xls'"),
        (["compare", "study.toml", "--out", "study.toml/x"], "study.toml is a file"),
        (["list", "batery"], "did you mean 'battery'"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(study, tmp_path, arguments, message):
    status, out, err = cli.evcosim(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not (tmp_path / "results").exists()


def test_settings_are_read_as_toml_values_or_else_text():
    pairs = ["a=1", "b = .5", "c=true", "d=[1, 2]", "e=C:\\x=y.csv", "f=2024-01-01", "g='7'"]
    assert parse_settings(pairs) == {
        "a": 1,
        "b": 0.5,
        "c": True,
        "d": [1, 2],
        "e": "C:\\x=y.csv",
        "f": "2024-01-01",
        "g": "7",
    }


def test_list_shows_everything_and_describes_one():
    listed = json.loads(cli.evcosim("list", "--json").out)
    assert listed["scenarios"]["hot-commute"]["variants"] == ["nmpc", "thermostat"]
    assert "udds" in listed["cycles"]
    assert "ambient_c = 35" in cli.evcosim("list", "hot-commute").out
    assert "ambient_temperature = 293.15 [K]" in cli.evcosim("list", "battery").out


def test_new_writes_a_starter_and_overwrites_nothing(tmp_path):
    assert cli.evcosim("new", tmp_path / "étude 1").status == 0
    results = evcosim.compare(tmp_path / "étude 1")
    assert all(verdict["passed"] for result in results.values() for verdict in result.requirements.values())
    assert min(results, key=lambda variant: results[variant].kpis["chiller_wh"]) == "mpc"
    status, _, err = cli.evcosim("new", tmp_path / "étude 1")
    assert (status, "exists already" in err) == (2, True)


def test_the_masters_of_the_benchmark_agree():
    status, out, err = cli.evcosim("bench", "master", "--quick", "--json")
    assert status == 0, err
    assert {row["peer"] for row in json.loads(out) if row["speedup"] > 0} >= {"bare C", "FMPy", "Python loop"}


def test_every_public_name_exists():
    assert [name for name in evcosim.__all__ if not callable(getattr(evcosim, name))] == ["physics"]


def test_importing_and_help_stay_light():
    script = "import sys, evcosim.tools.cli as cli; cli.create_app(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "casadi", "fmpy", "matplotlib", "pydantic", "pyarrow", "scipy"} & set(loaded)
