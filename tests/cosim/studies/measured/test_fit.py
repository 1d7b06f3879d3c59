"""Fitting finds what is known."""

import numpy as np
import pytest

import evcosim
from support import cli, shared_file
from support.logs import SHEET, joined, read_table, record_trip, write_table

TRUTH = """format = 1
extends = "sheet.toml"
[body]
mass_kg = 1750
drag_coefficient = 0.3
rolling_coefficient = 0.0085
rolling_rise_per_k = 0.012
[thermal]
auxiliary_w = 380
[pack]
capacity_ah = 104
warm_resistance_mohm = 55
cold_resistance_mohm = 120
resistance_decay_k = 18
rc1_ratio = 0.6
rc1_time_s = 22
heat_capacity_kj_per_k = 240
[cabin]
heat_capacity_kj_per_k = 95
conductance_w_per_k = 60
cooling_cop = 3
heating_offset_k = 1.5
sensor_lag_s = 90
"""
TRIPS = [("us06", -8, 0.9), ("udds", 33, 0.6), ("hwfet", 2, 0.35), ("us06", 28, 0.45), ("wltc-low", 12, 0.8)]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
def test_a_known_car_is_found_within_the_stated_uncertainty(seed, tmp_path):
    (tmp_path / "sheet.toml").write_text(SHEET)
    (tmp_path / "truth.toml").write_text(TRUTH)
    truth, chance = evcosim.load_vehicle(tmp_path / "truth.toml"), np.random.default_rng(seed)
    for number, trip in enumerate(TRIPS):
        record_trip(tmp_path / f"trip{number}.csv", truth, *trip, chance)
    (tmp_path / "logs.csv").write_text("file;setpoint_c\n" + "".join(f"trip{n}.csv;22,0\n" for n in range(len(TRIPS))))
    result = evcosim.fit(tmp_path / "sheet.toml", tmp_path / "logs.csv", tmp_path / "mine.toml")

    fitted = evcosim.load_vehicle(tmp_path / "mine.toml")
    found = {key: entry for key, entry in fitted.entries.items() if entry.uncertainty}
    assert {
        key: (entry, truth[key]) for key, entry in found.items() if abs(entry.value - truth[key]) > entry.uncertainty
    } == {}
    for key in ("body.mass_kg", "pack.capacity_ah", "pack.cold_resistance_mohm", "cabin.conductance_w_per_k"):
        assert found[key].uncertainty < 0.2 * truth[key]  # so it is not met by stating a vast one
    assert fitted.entries["pack.low_charge_width_percent"].origin == "assumed"  # no trip comes near empty
    before, after, held_out = (errors["voltage_rms_v"] for errors in result.errors.values())
    assert after < held_out < before / 2
    assert result.errors["after"]["energy_error_percent"] < 3  # a log that samples each second is this far off itself
    assert "pack.low_charge_width_percent, which stays" in (tmp_path / "mine.html").read_text(encoding="utf-8")


def test_a_cell_from_a_closed_form_with_one_value_kept(tmp_path):
    (tmp_path / "cell.toml").write_text(
        "format = 1\n[pack]\ncapacity_ah = 5\nvoltage_v = 3.7\ncold_resistance_mohm = 0"
    )
    time = np.arange(3000.0)
    current = np.where(time % 600 < 300, 8.0, 0.0) * (time > 0)
    lagging = np.convolve(current, (1 - np.exp(-1 / 40)) * np.exp(-time / 40))[: len(time)]
    voltage = 3.3 + 0.8 * (0.95 - np.cumsum(current) / 18000) - 0.03 * current - 0.015 * lagging
    noise = np.random.default_rng(0).normal(0, 1e-3, len(time))
    log = write_table(tmp_path / "pulses.csv", {"t [s]": time, "I [mA]": 1e3 * current, "U [V]": voltage + noise})
    keep = ["--keep", "pack.cold_resistance_mohm"]
    status, out, err = cli.evcosim(
        "fit", tmp_path / "cell.toml", f"{log}::ambient_c=25,soc_start=0.95", *keep, "--out", tmp_path / "new.toml"
    )
    assert status == 0, err
    assert "none is held out" in err
    assert "pack.rc1_time_s" in out
    cell = evcosim.load_vehicle(tmp_path / "new.toml")
    assert cell["pack.cold_resistance_mohm"] == 0
    for key, true in (("warm_resistance_mohm", 30), ("rc1_ratio", 0.5), ("rc1_time_s", 40)):
        entry = cell.entries[f"pack.{key}"]
        assert abs(entry.value - true) < entry.uncertainty < 0.4 * true
    assert dict(cell.table("pack.ocv_table"))[60] == pytest.approx(3.78, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("bmw-i3", {"voltage_rms_v": 2.5, "battery_rms_k": 0.8, "cabin_rms_k": 1.8}),
        ("panasonic-18650pf", {"battery_rms_k": 0.7}),
    ],
)
def test_the_built_in_files_are_what_the_real_logs_give(name, limits):
    result = evcosim.fit(shared_file(f"measured/{name}/datasheet.toml"), shared_file(f"measured/{name}/logs.csv"))
    built_in = evcosim.load_vehicle(name)
    for key, entry in result.vehicle.entries.items():
        if entry.uncertainty:
            assert built_in[key] == pytest.approx(entry.value, abs=0.2 * entry.uncertainty), key
    assert {key: value for key, value in result.errors["held_out"].items() if value > limits.get(key, np.inf)} == {}
    assert result.errors["after"]["voltage_rms_v"] < 0.35 * result.errors["before"]["voltage_rms_v"]


@pytest.mark.slow
def test_trips_joined_with_parking_and_a_charge_fit_as_they_do_apart(tmp_path):
    sheet, names = shared_file("measured/bmw-i3/datasheet.toml"), ["B11", "B13", "B18", "B21", "B29", "B32"]
    files = [shared_file(f"measured/bmw-i3/Trip{name}.csv") for name in names]
    apart = evcosim.fit(sheet, [f"{file}::setpoint_c=22,day=one" for file in files]).vehicle

    # The charge is the fitted pack's own, with a curve that the data sheet does not have.
    trips, curve = [read_table(file) for file in files], ([0, 50, 80, 100], [45, 45, 20, 5])
    start, time = trips[1]["soc [%]"][-1] / 100, np.arange(0, 1500.0, 5)
    soc, current = start, []
    for _ in time:
        current.append(
            -1e3 * np.interp(100 * soc, *curve) / np.interp(100 * soc, *np.array(apart.table("pack.ocv_table")).T)
        )
        soc -= 5 * current[-1] / 3600 / apart["pack.capacity_ah"]
    asked = write_table(tmp_path / "asked.csv", {"time [s]": time, "I [A]": current, "T [degC]": 0 * time + 22})
    (run,) = evcosim.replay(apart, f"{asked}::soc_start={start},ambient_c=6").values()
    charge = {heading: 0 * time + values[-1] for heading, values in trips[1].items()} | {
        "time [s]": time,
        "speed [km/h]": 0 * time,
        "soc [%]": 100 * run["battery.soc"],
        "battery_current [A]": run["battery.current"],
        "battery_voltage [V]": run["battery.voltage"],
        "battery_power [W]": run["battery.power"],
        "battery_temperature [degC]": run["battery.temperature"] - 273.15,
    }
    day = write_table(
        tmp_path / "day.csv", joined([*trips[:2], charge, *trips[2:]], [3600, 5, 7200, 900, 20_000, 1800])
    )
    together = evcosim.fit(sheet, f"{day}::setpoint_c=22", tmp_path / "day.toml").vehicle

    fitted = {key: entry for key, entry in apart.entries.items() if entry.uncertainty}
    assert len(fitted) > 12
    assert {
        key: together[key] for key, entry in fitted.items() if abs(together[key] - entry.value) > entry.uncertainty
    } == {}
    learnt = dict(evcosim.load_vehicle(tmp_path / "day.toml").table("pack.charging_curve"))
    assert [learnt[percent] for percent in (60, 70, 80)] == pytest.approx(np.interp([60, 70, 80], *curve), rel=0.04)
