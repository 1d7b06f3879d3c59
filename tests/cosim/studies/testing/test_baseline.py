"""`evcosim test --baseline`."""

import shutil

import pytest
from matplotlib.figure import Figure

import evcosim
from support import ROOT, cli
from support.systems import write_scenario

BODY = """
parameters = { height = 10.0, moment = 4.0, length = 10.0 }
simulation = { duration = "=length", step = 0.5 }
blocks.plant = { use = "lag", inputs = { u = "height if time >= moment else 0" } }
kpis = { peak = "max(plant.twice)", undefined = "nan" }
"""


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert evcosim.test(write_scenario(tmp_path, BODY), baseline="base", update=True).passed
    return tmp_path


@pytest.fixture
def findings(stored, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda _, path: path.touch())  # which takes most of the time

    def findings(tolerances="", body=BODY, **settings):
        result = evcosim.test(
            write_scenario(stored, f"{body}[tolerances]\n{tolerances}"), baseline="base", settings=settings
        )
        (check,) = (check for check in result.checks if check.name == "baseline")
        assert result.exit_code == (3 if check.message else 0)
        return "\n".join([check.message, *check.details]).strip()

    return findings


def test_a_difference_is_told_and_plotted_until_it_is_stored(stored):
    arguments = ("test", "study.toml", "--baseline", "base", "--set", "height=11")
    plot = stored / "results/test/study/default/baseline.png"
    status, out, _ = cli.evcosim(*arguments)
    assert status == 3
    assert "plant.twice left its tube at 4.5 s; at 4.5 s it is 22 K, 1.96 outside 19.96 to 20.04" in out
    assert "the KPI peak is 22, and in the baseline 20 ± 0.04" in out
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert [cli.evcosim(*arguments, "--update").status, cli.evcosim(*arguments).status] == [0, 0]
    assert not plot.exists()


def test_tolerances_in_value(findings):
    assert findings() == findings(height=10.01) == findings('"*".relative = 0.11', height=11) == ""
    assert "plant.y left" in findings('"*".relative = 0.11\nplant.y.absolute = 0.5', height=11)
    found = findings('"plant.*".ignore = true', height=11)
    assert ("KPI peak" in found, "tube" in found) == (True, False)


def test_tolerances_in_time(findings):
    assert findings('"*".time_s = 0.5', moment=4.5) == ""
    assert "plant.twice left its tube at 5 s" in findings('"*".time_s = 0.5', moment=5)


@pytest.mark.parametrize("length", [8, 12])
def test_a_run_must_last_as_long_as_its_baseline(findings, length):
    assert f"the run ends at {length} s, and the baseline at 10 s" in findings(length=length)
    assert findings('"*".time_s = 2\n"plant.*".ignore = true', length=length) == ""


def test_nothing_drops_out_of_the_comparison_unnamed(findings, caplog):
    found = findings(
        "plant.x.absolute = 1", BODY.replace("plant", "other").replace("peak", "top").replace('"nan"', "1")
    )
    assert "the signal plant.y is in the baseline, and not in this run" in found
    assert "the KPI peak is in the baseline, and not in this run" in found
    assert "the KPI undefined is 1, and in the baseline nan" in found
    assert "since the baseline lacks them: other.y" in caplog.text
    assert "tolerances.plant.x does nothing" in caplog.text


def test_a_failed_run_leaves_the_baseline_alone(stored):
    before = (stored / "base/study/default/signals.csv").read_bytes()
    result = evcosim.test("study.toml", settings={"plant.u": "sqrt(3 - time)"}, baseline="base", update=True)
    assert (result.exit_code, (stored / "base/study/default/signals.csv").read_bytes()) == (1, before)


def test_any_run_of_the_scenario_can_be_the_baseline(stored):
    evcosim.run("study.toml", out="plain", plot=False)
    assert evcosim.test("study.toml", baseline="plain").passed
    with pytest.raises(evcosim.InputError, match="there is no baseline in"):
        evcosim.test(write_scenario(stored, BODY, "other"), baseline="plain")


def test_a_baseline_of_format_1_still_holds(stored):
    shutil.rmtree("base")
    assert evcosim.test("study.toml", baseline=ROOT / "tests/released/baseline-format-1").passed
    assert evcosim.load_run(ROOT / "tests/released/baseline-format-1/study/default").kpis["peak"] == 20
