"""`evcosim back-to-back`, on logs that asammdf writes from the exported C, stepped as an ECU would step it."""

from pathlib import Path
from xml.etree.ElementTree import parse

import numpy as np
import pytest

import evcosim
from evcosim.exports.members import scenario_blocks
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.dspace.recording import record
from support import cli, missing
from support.ecu import dcm, write_project

TIME = 12.4 + np.arange(200.0)
CELSIUS = 28 + 0.04 * np.arange(200) + 0.003  # passes 304 K at sample 72, and 305 K at 97
KMH = 50 + 40 * np.sin(np.arange(200) / 20)
TUNED = ("control", "car.mf4", "--scenario", "tuned.toml")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    write_project(tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def asammdf():
    try:
        import asammdf
    except ImportError:
        missing("asammdf")
    return asammdf


def ecu_cooling(**parameters):
    (block,) = scenario_blocks("tuned.toml", None, ["control"], {})
    inputs = np.column_stack([CELSIUS + 273.15, np.full(200, 303.15), KMH / 3.6])
    return record(Sources(block.model()), inputs, "", parameters=parameters).outputs[:, -1]


def write_log(
    asammdf, cooling, *, early=7, late=5, jitter=0.0, names=("chiller.temperature", "Speed", "chiller.cooling")
):
    """Speed is logged before the block starts, and its output only once it has run for a while."""
    rng = np.random.default_rng(0)
    channels = [
        (TIME, CELSIUS, "°C"),
        (np.append(TIME[0] - np.arange(early, 0, -1), TIME), np.append(np.zeros(early), KMH), "km/h"),
        (TIME[late:], (cooling[late:] / 1000).astype(np.float32), "kW"),
    ]
    with asammdf.MDF(version="4.10") as log:
        for name, (time, values, unit) in zip(names, channels, strict=True):
            log.append([asammdf.Signal(values, time + rng.uniform(0, jitter, len(time)), unit=unit, name=name)])
        log.append([asammdf.Signal(TIME, TIME, name="odometer")])
        log.save("car.mf4", overwrite=True)


@pytest.mark.parametrize("jitter", [0.0, 0.02])
def test_a_log_in_other_units_whose_channels_start_apart_passes(asammdf, jitter):
    write_log(asammdf, ecu_cooling(), jitter=jitter)
    status, out, err = cli.evcosim("back-to-back", *TUNED, "--no-plot")
    assert status == 0, err
    assert "PASSED cooling: 194 samples" in out
    assert "not used: odometer" in err
    assert "warning" not in err


def test_another_threshold_fails_at_the_second_at_which_it_matters(asammdf):
    write_log(asammdf, ecu_cooling(boost_above=305.0))
    status, out, _ = cli.evcosim("back-to-back", *TUNED, "--junit", "junit.xml", "--out", "out")
    assert status == 3
    assert f"BROKEN cooling: first parts at {TIME[72]:g} s" in out
    assert "25 of 194 samples are outside" in out
    assert Path("out/differences.png").is_file()
    assert f"{TIME[72]:g} s" in parse("junit.xml").find(".//failure").get("message")
    assert evcosim.load_run("out")["log.temperature"][:-1] == pytest.approx(CELSIUS[:-1] + 273.15)

    Path("road.dcm").write_text(dcm("FESTWERT chiller.boost_above\nWERT 305"))
    for options, expected in {"--calibration=road.dcm": 0, "--tolerance=cooling=501": 0, "--tolerance=10%": 3}.items():
        assert cli.evcosim("back-to-back", *TUNED, options, "--no-plot")[0] == expected


def test_a_late_output_needs_a_tolerance_in_time(asammdf):
    write_log(asammdf, np.roll(ecu_cooling(), 1))
    arguments = {"block": "control", "log": "car.mf4", "scenario": "tuned.toml"}
    assert not evcosim.back_to_back(**arguments).passed
    assert evcosim.back_to_back(**arguments, time_tolerance=1).passed


def test_a_block_that_starts_after_its_inputs_is_found_to(asammdf):
    with asammdf.MDF(version="4.10") as log:
        time = np.append(TIME[0] - np.arange(30, 0, -1), TIME)
        for name, values, unit in (("temperature", CELSIUS, "degC"), ("speed", KMH, "km/h")):
            log.append([asammdf.Signal(np.append(np.zeros(30), values), time, name=name, unit=unit)])
        log.append([asammdf.Signal(ecu_cooling(), TIME, name="cooling", unit="W")])
        log.save("car.mf4")
    result = evcosim.back_to_back("control", "car.mf4", scenario="tuned.toml")
    assert (result.passed, result.run.time[0]) == (True, TIME[0])
    assert result.parts_at == {}
    assert evcosim.back_to_back("control", "car.mf4", scenario="tuned.toml", start=time[0]).parts_at == {
        "cooling": TIME[0]
    }


def test_a_block_without_a_scenario_on_a_csv_file():
    rows = np.column_stack([TIME, CELSIUS, KMH, ecu_cooling()])
    np.savetxt("car.csv", rows, delimiter=",", header="time [s],T_batt [degC],speed [km/h],cooling [W]", comments="")
    arguments = ["own.py:chiller", "car.csv", "--vehicle", "heavy.toml", "--channel", "temperature=T_batt", "--no-plot"]
    status, _, err = cli.evcosim("back-to-back", *arguments, "--set", "gain=250")
    assert status == 3
    assert "lacks reference, which keeps the block's default" in err
    assert cli.evcosim("back-to-back", *arguments, "--set", "gain=250", "--set", "reference=303.15")[0] == 0


@pytest.mark.parametrize("block", ["control", "battery"])
def test_a_runs_own_mdf_has_units_and_passes(asammdf, block):
    result = evcosim.run("tuned.toml", out="run", formats=["mdf"], plot=False)
    with asammdf.MDF("run/signals.mf4") as log:
        signal = log.get("battery.temperature")
        assert (log.version, signal.unit) == ("4.10", "K")
        assert np.array_equal([signal.timestamps, signal.samples], [result.time, result["battery.temperature"]])
    assert evcosim.back_to_back(block, "run/signals.mf4", scenario="tuned.toml", tolerances={"*": 1e-9}).passed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "has no channel for the input temperature; name one with --channel temperature=NAME"),
        ("--channel temperature=odometer::V", "odometer is in V, and the port temperature in K"),
        ("--channel temperature=T_bat", "T_bat"),
        ("--channel temprature=T_batt", "did you mean 'temperature'"),
        ("--channel temperature=T_batt --channel cooling=none", "no channel is named as one of the outputs cooling"),
        ("--channel temperature=T_batt --tolerance colling=1", "did you mean 'cooling'"),
        ("--channel temperature=T_batt --tolerance wide", "'wide' is neither"),
        ("--channel temperature=T_batt --start 500", "nothing to compare"),
    ],
)
def test_bad_input(asammdf, options, message):
    write_log(asammdf, ecu_cooling(), names=("T_batt", "speed", "cooling"))
    status, _, err = cli.evcosim("back-to-back", *TUNED, *options.split(), "--junit", "junit.xml")
    assert status == 2
    assert message in err
    assert message in parse("junit.xml").find(".//error").get("message")


@pytest.mark.slow
def test_plans_are_those_of_the_logged_run_in_the_logs_time(asammdf):
    inputs = [f"control.{name}" for name in evcosim.load_scenario("hot-commute").system().blocks["control"].inputs]
    road = evcosim.run("hot-commute", None, {"simulation.duration": 30}, record=inputs, plans=True)
    with asammdf.MDF(version="4.10") as log:
        names = [name for name in road.signals if name.startswith("control.")]
        log.append([asammdf.Signal(road[name], road.time + 100, name=name, unit=road.units[name]) for name in names])
        log.save("car.mf4")
    result = evcosim.back_to_back("control", "car.mf4", scenario="hot-commute", plans=True)
    assert result.passed
    ours, theirs = result.run.plans["control"].at(120), road.plans["control"].at(20)
    assert ours.times == pytest.approx(theirs.times + 100)
    assert ours["temperature"] == pytest.approx(theirs["temperature"], rel=1e-12)
