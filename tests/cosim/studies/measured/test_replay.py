"""Replaying logs."""

import json

import numpy as np
import pytest

import evcosim
from evcosim.readers.logs import read_logs
from support import cli
from support.logs import COLUMNS, record_trip, write_table


@pytest.fixture(scope="module")
def trip(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "trip.csv"
    return record_trip(path, "bmw-i3", "us06", 5, 0.7, np.random.default_rng(0))


def test_a_log_of_the_car_itself_replays_to_its_noise(trip, tmp_path):
    log = write_table(tmp_path / "monday.csv", trip)
    status, out, err = cli.evcosim("replay", "bmw-i3", f"{log}::setpoint_c=22", "--json", "--out", tmp_path / "out")
    assert status == 0, err
    errors = json.loads(out)["logs"]["monday"]
    assert abs(errors["energy_error_percent"]) < 3
    assert errors["voltage_rms_v"] < 0.25
    assert errors["cabin_rms_k"] < 0.15
    run = evcosim.load_run(tmp_path / "out/monday")
    assert run.kpis == errors
    assert all(name in run for name in ("battery.power", "battery.voltage", "battery.temperature", "cabin.temperature"))
    assert (tmp_path / "out/monday/plot.png").is_file()


@pytest.mark.parametrize("rest", ["shuffled", "empty"])
def test_of_the_measured_outputs_only_the_first_row_counts(rest, trip, tmp_path):
    other = dict(trip)
    for heading in COLUMNS:
        values = (
            np.random.default_rng(1).permutation(trip[heading][1:])
            if rest == "shuffled"
            else np.nan * trip[heading][1:]
        )
        other[heading] = np.append(trip[heading][0], values)
    logs = [
        f"{write_table(tmp_path / name, table)}::setpoint_c=22" for name, table in (("a.csv", trip), ("b.csv", other))
    ]
    first, second = evcosim.replay("bmw-i3", logs).values()
    for name in ("battery.power", "battery.voltage", "battery.temperature", "cabin.temperature"):
        assert np.array_equal(first[name], second[name])


def test_the_pack_alone_from_current_or_power(trip, tmp_path):
    power = {key: values for key, values in trip.items() if "Current" not in key and "speed" not in key}
    power["Pack power (kW)"] = trip["Battery Current [A]"] * trip["Battery Voltage [V]"] / 1e3
    logs = [write_table(tmp_path / name, table) for name, table in (("current.csv", trip), ("power.csv", power))]
    for result in evcosim.replay("bmw-i3", logs, pack=True).values():
        assert "cabin.temperature" not in result
        assert result.kpis["voltage_rms_v"] < 0.6


def test_a_payload_and_the_sun_count(trip, tmp_path):
    for name in "abc":
        write_table(tmp_path / f"{name}.csv", trip)
    (tmp_path / "logs.csv").write_text(
        "File,setpoint_c,payload_kg,sun_w,note\na.csv,22\nb.csv,22,300\nc.csv,22,,800,bright\n"
    )
    plain, laden, sunny = (
        each.kpis["energy_error_percent"] for each in evcosim.replay("bmw-i3", tmp_path / "logs.csv").values()
    )
    assert sunny + 1 < plain < laden - 5


def test_a_sensor_at_the_end_of_its_range_is_left_out(trip, tmp_path):
    clamped = trip | {"Cabin Temperature [°C]": np.minimum(np.round(trip["Cabin Temperature [°C]"], 1), 12)}
    (result,) = evcosim.replay("bmw-i3", f"{write_table(tmp_path / 'log.csv', clamped)}::setpoint_c=22").values()
    assert result["cabin.temperature"][-1] > 273.15 + 15
    assert result.kpis["cabin_rms_k"] < 0.3  # the noise, and that of the first row


def test_a_cabin_below_its_sensor_s_range_starts_at_the_ambient(trip, tmp_path):
    (tmp_path / "car.toml").write_text('format = 1\nextends = "bmw-i3"\ncabin.sensor_lowest_c = 12')
    clamped = trip | {"Cabin Temperature [°C]": np.maximum(trip["Cabin Temperature [°C]"], 12)}
    (result,) = evcosim.replay(tmp_path / "car.toml", write_table(tmp_path / "log.csv", clamped)).values()
    assert result["cabin.temperature"][0] == 273.15 + 5
    assert result.kpis["cabin_rms_k"] < 0.15


@pytest.mark.parametrize("without", [(), ("Voltage",), ("Voltage", "speed")])
def test_a_current_of_the_other_sign_is_refused_and_its_advice_works(without, trip, tmp_path):
    table = {
        key: -values if "Current" in key else values
        for key, values in trip.items()
        if not any(word in key for word in without)
    }
    log = write_table(tmp_path / "log.csv", table)
    with pytest.raises(evcosim.InputError, match=r'current has the other sign.*"log\.csv::positive=charge"'):
        read_logs([log])
    assert read_logs([f"{log}::positive=charge"])[0].traces["current"].values.mean() > 0


@pytest.mark.parametrize(
    ("command", "without", "renamed", "message"),
    [
        ("replay", ["Outside"], {}, "has no ambient temperature; add the option ambient_c=20 or ambient=COLUMN"),
        ("replay", ["speed", "Current"], {}, "has no speed, current or power"),
        ("replay", ["SoC", "Voltage"], {}, "has no state of charge or voltage to start from"),
        ("replay", [], {"Outside [°C]": "Outside"}, "does not say its unit; add the option ambient_unit=degC"),
        ("replay", [], {"Outside [°C]": "Outside [K]"}, "line 2: column 'Outside [K]' is 5 K, which cannot be"),
        ("replay", [], {"SoC [1]": "Cell voltage [V]"}, "could each be the voltage"),
        ("fit", ["Battery", "Cabin", "HVAC"], {}, "has no measurement to fit to"),
    ],
)
def test_what_a_log_lacks_is_named(command, without, renamed, message, trip, tmp_path):
    table = {renamed.get(key, key): values for key, values in trip.items() if not any(word in key for word in without)}
    status, _, err = cli.evcosim(
        command, "bmw-i3", write_table(tmp_path / "log.csv", table), "--out", tmp_path / "x.toml"
    )
    assert status == 2
    assert "log.csv" in err
    assert message in err
    assert not (tmp_path / "x.toml").exists()


def test_columns_can_be_named(trip, tmp_path):
    table = {
        "time [s]": trip["time [s]"],
        "CAN_0x3B4": trip["Battery Current [A]"],
        "x": 1e3 * trip["Battery Voltage [V]"],
    }
    options = "current=CAN_0x3B4,voltage=3,voltage_unit=mV,ambient_c=5"
    (result,) = evcosim.replay("bmw-i3", f"{write_table(tmp_path / 'log.csv', table)}::{options}").values()
    assert result["battery.soc"][0] == pytest.approx(0.7, abs=0.01)  # from the first voltage
