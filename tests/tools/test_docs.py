"""The commands and the code in the docs, run as a reader would in an empty folder."""

import re
import shlex
import subprocess
import sys
import textwrap
import tomllib

import pytest

import evcosim
from support import ROOT


def blocks(page, language):
    """Each fenced block in this language, with the paragraph before it."""
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"((?:.+\n)+)\n```{language}\n((?s:.*?))```", text)


def run_commands(page, folder):
    lines = [line for _, code in blocks(page, "sh") for line in code.replace("\\\n", " ").splitlines()]
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("evcosim ")]
    assert commands
    for before, content in blocks(page, "python"):
        if name := re.search(r"Save this as `(.+?)`", before):
            (folder / name[1]).write_text(content, encoding="utf-8")
    for words in commands:
        for before, content in blocks(page, "toml"):
            if (name := re.search(r"Save this as `(.+?)`", before)) and name[1] in words:
                (folder / name[1]).write_text(content, encoding="utf-8")
        done = subprocess.run([sys.executable, "-m", "evcosim.tools", *words[1:]], cwd=folder, capture_output=True)
        assert done.returncode == 0, (words, done.stderr.decode())


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    run_commands("docs/tutorial.md", tmp_path)
    peaks = [evcosim.load_run(tmp_path / "results/faults" / name).kpis["peak_c"] for name in ("cautious", "mpc")]
    assert peaks[0] < peaks[1] - 0.3
    assert (tmp_path / "robustness/report.html").is_file()
    tuning = evcosim.load_tuning(tmp_path / "tuning").summary
    assert tuning["start"]["pass_rate"] < 0.5 < 0.9 < tuning["tuned"]["pass_rate"]
    assert list(tmp_path.glob("simulink/**/*.m"))
    assert (tmp_path / "fmus/pack.fmu").is_file()
    quiet = evcosim.load_run(tmp_path / "quiet")
    limits = [plan.constraints["noise"] for plan in quiet.plans["control"]]
    assert sum(limit.active[0] for limit in limits) > 10
    assert all((limit.value[:-1] < limit.upper[:-1] + 1).all() for limit in limits)
    assert '"noise"' in (tmp_path / "quiet.html").read_text(encoding="utf-8")
    assert "quiet_power" in (tmp_path / "simulink/thermal_manager/thermal_manager.h").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_way_from_a_data_sheet_to_a_controller(tmp_path):
    run_commands("docs/vehicles.md", tmp_path)
    assert "1650" in (tmp_path / "results/hot-commute/nmpc/summary.json").read_text(encoding="utf-8")
    assert list(tmp_path.glob("exports/sfunction/charging_pmp/*.m"))


@pytest.mark.slow
def test_the_readme(tmp_path):
    (tmp_path / "my-car.toml").write_text(blocks("docs/vehicles.md", "toml")[0][1], encoding="utf-8")
    run_commands("README.md", tmp_path)
    assert evcosim.load_run(tmp_path / "results/hot-commute/nmpc").kpis["solver_failures"] == 0


@pytest.mark.parametrize("page", ["docs/running.md", "docs/solver.md", "docs/extending.md", "docs/viewing.md"])
def test_the_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = [code for _, code in blocks(page, "python")]
    assert examples
    exec("\n".join(examples), {})


def test_the_tutorial_quotes_the_starter(tmp_path):
    source = evcosim.create_starter(tmp_path)[0].read_text(encoding="utf-8")
    for before, excerpt in blocks("docs/tutorial.md", "python"):
        assert "Save this as" in before or excerpt in source or textwrap.indent(excerpt, "    ") in source


def test_the_example_of_a_replaced_battery_is_the_one_that_is_tested():
    ((_, shown),) = blocks("docs/own-blocks.md", "toml")
    assert tomllib.loads(shown) == tomllib.loads((ROOT / "tests/cosim/master/foreign/their-pack.toml").read_text())


def test_the_scenario_in_the_reference_runs(tmp_path):
    evcosim.create_starter(tmp_path)
    (tmp_path / "example.toml").write_text(blocks("docs/scenarios.md", "toml")[0][1], encoding="utf-8")
    assert [result.error for result in evcosim.compare(tmp_path / "example.toml").values()] == [None, None]
