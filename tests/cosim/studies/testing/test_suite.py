"""`evcosim test`: exit codes, folders, sweeps and JUnit XML."""

import json
import math
import shlex
from xml.etree import ElementTree

import pytest

import evcosim
from support import cli
from support.systems import write_scenario

# The lag reaches level * (1 - exp(-5)) at 10 s.
BODY = """
parameters.level = 1.0
blocks.plant = { use = "lag", inputs = { u = "level if level > 0 else sqrt(3 - time)" } }
kpis.last = "final(plant.y)"
requirements.low = { signal = "plant.y", max = 2 }
uncertain.level = { uniform = [1, 3] }
variants = { usual = {}, high.parameters.level = 4, doomed.parameters.level = 0 }
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_scenario(tmp_path, BODY).name


def gate(*arguments):
    """The exit code, and each finding of the JUnit file by its test case."""
    status = cli.evcosim("test", *arguments, "--junit", "out/junit.xml").status
    root = ElementTree.parse("out/junit.xml").getroot()
    found = {
        (case.get("classname"), case.get("name")): each
        for case in root.iter("testcase")
        for each in case
        if each.tag != "system-out"
    }
    for tag, total in (("failure", "failures"), ("error", "errors"), ("skipped", "skipped"), ("testcase", "tests")):
        assert int(root.get(total)) == sum(int(suite.get(total)) for suite in root) == len(list(root.iter(tag)))
    return status, found


def replayed(finding):
    command = finding.text.rpartition("replay: evcosim ")[2]
    return json.loads(cli.evcosim(*shlex.split(command), "--json", "--no-plot").out)


def test_all_that_holds_passes_and_untested_variants_are_named(study):
    assert gate(study) == (0, {})
    assert "--all-variants adds high, doomed" in cli.evcosim("test", study).err


def test_a_failure_gives_the_time_the_value_and_the_command(study, tmp_path):
    status, found = gate(study, "--set", "level=3", "--seed", 5)
    (failure,) = found.values()
    assert (status, failure.tag, list(found)) == (3, "failure", [("study.usual", "requirement low")])
    assert failure.get("message") == "plant.y ≤ 2 is broken: the value is 2.97979 at 10 s"
    assert "broken from 3 to 10 s" in failure.text
    again = replayed(failure)
    assert (again["seed"], again["requirements"]["low"]["value"]) == (5, pytest.approx(3 - 3 * math.exp(-5)))
    assert (tmp_path / "results/test/study/usual/plot.png").is_file()


def test_a_failed_run_outranks_a_broken_requirement(study):
    status, found = gate(study, "--all-variants")
    assert (status, {key: each.tag for key, each in found.items()}) == (
        1,
        {("study.high", "requirement low"): "failure", ("study.doomed", "run"): "error"},
    )


@pytest.mark.slow
def test_a_sweep_finds_what_the_nominal_run_does_not_and_never_resumes(study, tmp_path):
    status, found = gate(study, "--runs", 10, "--jobs", 1)
    failure = found["study.usual", "sweep: requirement low"]
    value = replayed(failure)["requirements"]["low"]["value"]
    assert (status, len(found), value > 2.7) == (3, 1, True)
    assert "is broken in 5 of 10 runs" in failure.get("message")
    assert failure.get("message").endswith(f"the value is {value:.6g} at 10 s")
    write_scenario(tmp_path, BODY.replace("max = 2", "max = 3"))
    assert gate(study, "--runs", 10, "--jobs", 1) == (0, {})


@pytest.mark.slow
def test_a_sweep_says_how_often_nothing_was_put_to_the_test(study, tmp_path):
    body = BODY.replace("max = 2", 'max = 9, when = "level > 2.6 and time > 1"').replace("variants = ", "# ")
    body += 'disturbances.push = { kind = "bias", signal = "plant.u", size = 1, when = "level > 1.4 and plant.y > 2" }'
    write_scenario(tmp_path, body)
    result = evcosim.sweep(study, 10, jobs=1, worst_case=3)
    assert result.summary["warnings"] == [
        "the disturbance 'push' never acted in 5 of 10 runs",
        "the condition of the requirement 'low' never held in 8 of 10 runs",
    ]
    assert "never acted in 5 of 10 runs" in result.report.read_text("utf-8")
    assert all(run["value"] > 3 for run in result.summary["variants"]["default"]["requirements"]["low"]["worst"])
    status, found = gate(study)
    assert (status, [each.tag for each in found.values()]) == (0, ["skipped"])
    assert gate(study, "--strict")[0] == 3


def test_a_folder_is_searched_and_a_bad_file_stops_no_other(study, tmp_path):
    for folder in ("suite/a", "suite/b", "suite/.git", "suite/results"):
        (tmp_path / folder).mkdir(parents=True)
        write_scenario(
            tmp_path / folder, BODY.replace("level = 1.0", "level = 5" if folder != "suite/a" else "level = 1")
        )
    (tmp_path / "suite/results/summary.json").write_text("{}")
    (tmp_path / "suite/car.toml").write_text('format = 1\nextends = "bmw-i3"\nbody.mass_kg = 1500')
    (tmp_path / "suite/pyproject.toml").write_text('[project]\nname = "mine"')
    status, found = gate("suite", "suite/a/study.toml")
    assert (status, list(found)) == (3, [("b/study.usual", "requirement low")])
    (tmp_path / "suite/0-slip.toml").write_text('format = 1\nextends = "hot-comute"')
    (tmp_path / "suite/1-cut.toml").write_text('format = 1\n[blocks."\x01<&')
    status, found = gate("suite")
    assert (status, [name for name, _ in found]) == (2, ["0-slip", "1-cut", "b/study.usual"])
    assert "did you mean 'hot-commute'" in found["0-slip", "input"].text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["empty"], "empty holds no scenario file"),
        (["nothing.toml"], "there is no scenario file"),
        (["study.toml", "--variant", "hihg"], "did you mean 'high'"),
        (["study.toml", "--set", "levle=2"], "did you mean 'level'"),
        (["study.toml", "--update"], "--update needs --baseline"),
        (["study.toml", "--baseline", "none"], "--update stores this run as one"),
        (["study.toml", "--baseline", "same", "--out", "same"], "would overwrite the baseline"),
        (["study.toml", "--baseline", "results/test/study/usual"], "would overwrite the baseline"),
        (["study.toml", "--junit", "empty"], "that is a folder"),
    ],
)
def test_bad_input(study, tmp_path, arguments, message):
    (tmp_path / "empty").mkdir()
    status, _, err = cli.evcosim("test", "--junit", "junit.xml", *arguments)
    assert (status, message in err) == (2, True), err
    assert "--junit" in arguments or message in ElementTree.parse("junit.xml").find(".//error").text


def test_an_interrupted_suite_does_not_look_passed(study, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        evcosim.test(study, write_scenario(tmp_path, BODY, "second"), junit="junit.xml", report=interrupt)
    assert ElementTree.parse("junit.xml").getroot().get("errors") == "1"
