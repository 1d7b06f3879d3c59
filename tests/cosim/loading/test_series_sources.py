"""The channels of one log in a scenario."""

from pathlib import Path

import numpy as np
import pytest

import evcosim

HEAD = """format = 1
simulation = { duration = 8, step = 0.1 }
blocks.control = { use = "battery_thermostat", inputs = { temperature = "pack" } }
"""


def run(folder, log, sources):
    (folder / "log.csv").write_text(log)
    (folder / "study.toml").write_text(HEAD + sources)
    return evcosim.run(folder / "study.toml")


def test_a_channel_that_begins_late_keeps_its_place():
    kpis = evcosim.run(Path(__file__).with_name("inputs") / "late-channel.toml").kpis
    assert [kpis["pack_step_s"], kpis["ecu_step_s"]] == pytest.approx([100, 100], abs=0.05)


def test_a_held_series_changes_at_its_samples_only(tmp_path):
    log = "t [s],x [W],Tb [K]\n0,1,\n0.3,1,300\n0.7,1,310\n2,1,\n2.3,1,310\n4.1,1,290\n"
    result = run(tmp_path, log, 'sources.pack = { series = "log.csv::interpolation=hold", column = "Tb" }')
    tenths = np.round(10 * result.time)
    assert result["pack"].tolist() == np.select([tenths < 7, tenths < 41], [300, 310], 290).tolist()


def test_a_series_keeps_in_step_with_a_cycle_whose_speed_begins_late(tmp_path):
    rows = [f"{t},{'' if t < 3 else 10 * (t >= 6)},{300 + 10 * (t >= 6)}\n" for t in range(12)]
    sources = 'sources.pack = { series = "log.csv", column = "Tb" }\nsources.drive = { cycle = "log.csv" }'
    result = run(tmp_path, "t [s],speed [m/s],Tb [K]\n" + "".join(rows), sources)
    assert result["pack"] - 300 == pytest.approx(np.interp(result.time, [2, 3], [0, 10]))
    assert result["pack"] - 300 == pytest.approx(result["drive.speed"])
