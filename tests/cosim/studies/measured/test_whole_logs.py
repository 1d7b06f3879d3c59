"""Logs as cyclers and cars write them: with their own headings, pulses, rests, parking and charging."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import evcosim
from evcosim.readers.logs import read_logs
from support import cli, shared_file
from support.logs import joined, read_table, write_table

INPUTS = Path(__file__).with_name("inputs")
K = 273.15


def replay(log, options="", vehicle="cell.toml"):
    usual = "ambient_c=25" if "cell" in vehicle else "setpoint_c=21"
    (result,) = evcosim.replay(INPUTS / vehicle, f"{INPUTS / log}::{usual}{options and ','}{options}").values()
    return result


def passed(result, capacity_ah=5):
    """[As], by the pack's own state."""
    return (result["battery.soc"][0] - result["battery.soc"][-1]) * capacity_ah * 3600


def example(log, options=""):
    with pytest.raises(evcosim.InputError) as refusal:
        replay(log, options)
    return re.search(r'as in "[^"]*::([^"]*)"', str(refusal.value))[1]


@pytest.mark.parametrize(
    ("log", "options", "charge", "duration", "warning"),
    [
        ("slash-milliamps.txt", "", 5.75, 12, ""),
        ("slash-milliamps.txt", "current=I/mA,voltage=U/V", 5.75, 12, ""),
        ("unsigned-current.csv", "", 0, 190, ""),
        ("starts-empty.csv", "", 220, 110, "pack is empty.*pack.capacity_ah"),
        ("starts-full.csv", "", -220, 110, "pack is full.*pack.capacity_ah"),
        ("short-pulse.csv", "", 80, 144, ""),
        ("late-first-row.csv", "", 200, 260, ""),
        ("late-first-row.csv", "step_time=none", 200, 260, ""),
        ("days-and-clock.txt", "", 55, 55, ""),
        ("unit-words.csv", "", 110, 110, ""),
        ("deep-discharge.csv", "", 120, 120, "0.2 V, which is beyond its working range"),
    ],
)
def test_the_pack_passes_the_log_s_charge(log, options, charge, duration, warning):
    result = replay(log, options)
    assert (passed(result), result.time[-1]) == pytest.approx((charge, duration), abs=0.01)
    assert np.trapezoid(result["battery.current"], result.time) == pytest.approx(charge, abs=0.01)
    assert re.search(warning, " ".join(result.warnings)) if warning else not result.warnings


@pytest.mark.parametrize("seed", range(12))
def test_random_currents_on_random_clocks(seed, tmp_path):
    chance = np.random.default_rng(seed)
    time = np.append(0, np.cumsum(10 ** chance.uniform(-2, 2.5, 300))).round(3)
    current = (chance.uniform(-8, 10, 301) * (chance.random(301) > 0.3)).round(4)
    log = write_table(tmp_path / "log.csv", {"time [s]": time, "I [A]": current})
    result = replay(log, f"soc_start={chance.choice([0, 0.5, 1])}")
    drawn = np.append(0, np.cumsum(np.diff(time) * (current[1:] + current[:-1]) / 2))
    simulated = 18_000 * (result["battery.soc"][0] - np.interp(time, result.time, result["battery.soc"]))
    assert simulated == pytest.approx(drawn, rel=1e-6, abs=1e-4)


def test_a_coin_cell_runs():
    result = replay("starts-empty.csv", vehicle="coin-cell.toml")
    assert passed(result, 0.004) == pytest.approx(220)
    assert "2 A is 500 C" in " ".join(result.warnings)


def test_a_cell_s_number_is_no_temperature():
    assert replay("cell-number.csv")["battery.temperature"][0] == pytest.approx(K + 24)


def test_a_temperature_without_a_unit_is_asked_about_and_other_assumed_units_are_named():
    result = replay("temperature-measured.csv", example("temperature-measured.csv"))
    assert result["battery.temperature"][0] == pytest.approx(K + 35)
    assert "'Current_measured' does not say its unit, so A is assumed" in " ".join(result.warnings)


def test_a_potential_shows_the_sign():
    result = replay("no-voltage-charge.csv", example("no-voltage-charge.csv", "soc_start=0.8"))
    assert result["battery.soc"][-1] == pytest.approx(0.811, abs=1e-3)


def test_the_example_keeps_the_options_and_picks_the_clock_that_runs_on():
    options = example("two-times.csv", "positive=discharge")
    assert set(options.split(",")) == {"time=2", "ambient_c=25", "positive=discharge"}
    assert replay("two-times.csv", options).time[-1] == 55


@pytest.mark.parametrize("option", ["battery_temperature_unit=degC", "speed_unit=mph", "soc=SOC", "state=Mode"])
def test_an_option_that_finds_no_column_is_refused(option):
    with pytest.raises(evcosim.InputError, match=f"{option.partition('=')[0]}.* (finds no|names no)"):
        replay("short-pulse.csv", option)


def test_the_headings_of_an_obd_app(tmp_path):
    log = f"{INPUTS / 'dc-headings.csv'}::setpoint_c=21"
    status, _, err = cli.evcosim("replay", INPUTS / "car.toml", log, "--out", tmp_path)
    assert status == 0
    assert "power from 'HV EV Battery Power (kW)' in kW" in err
    assert "left out no column" in err
    assert evcosim.load_run(tmp_path / "dc-headings")["battery.temperature"][0] == pytest.approx(K + 28)


@pytest.mark.parametrize(
    ("heading", "name", "value"),
    [
        ("<I>/mA", "current", 0.05),
        ("Cur(mA)", "current", 0.05),
        ("CurrentmA", "current", 0.05),
        ("current_milliampere", "current", 0.05),
        ("000_Battery Current(A)", "current", 50),
        ("[BMS] Battery current (A)", "current", 50),
        ("Ewe/V", "voltage", 50),
        ("Spannung in V", "voltage", 50),
        ("HV Battery Voltage", "voltage", 50),
        ("State of Charge Display(%)", "soc", 0.5),
        ("SOC (BMS)", "soc", 0.5),
        ("Aux_Temperature_1(C)", "battery_temperature", K + 50),
        ("Temperature (C)_1", "battery_temperature", K + 50),
        ("T1[°F]", "battery_temperature", K + 10),
        ("Cell [°C]", "battery_temperature", K + 50),
        ("T_amb_degC", "ambient", K + 50),
        *((heading, None, 0) for heading in ("Cell", "Chamber", "Pack", "T", "Max cell voltage [V]", "Motor temp [C]")),
    ],
)
def test_headings(heading, name, value, tmp_path):
    (tmp_path / "log.csv").write_text(f"time [s],{heading}\n0,50\n1,50\n", encoding="utf-8")
    traces = read_logs([tmp_path / "log.csv"])[0].traces
    assert {key: trace.values[0] for key, trace in traces.items()} == pytest.approx({name: value} if name else {})


def test_a_rest_that_may_have_begun_earlier_is_named_and_so_is_a_counter_that_disagrees(tmp_path):
    table = read_table(INPUTS / "late-first-row.csv")
    table["Discharge_Capacity(mAh)"] = np.minimum(table["Time [s]"], 20) * 10 / 3.6
    assert not replay(write_table(tmp_path / "steps.csv", table)).warnings
    bare = {key: values for key, values in table.items() if "Step" not in key}
    ramp, counter = replay(write_table(tmp_path / "bare.csv", bare)).warnings
    assert "taken as a ramp" in ramp
    assert "counts 0.05556 Ah, but the current passes 0.1389 Ah" in counter


def test_inspect_shows_a_log_as_replay_reads_it():
    facts = json.loads(cli.evcosim("inspect", INPUTS / "short-pulse.csv", "--json").out)
    assert (facts["kind"], 3600 * facts["discharged_ah"]) == ("log", pytest.approx(80))
    assert [(each["quantity"], each["unit"]) for each in facts["columns"]][1:] == [("current", "A"), ("voltage", "V")]
    phases = evcosim.inspect_file(INPUTS / "charging-stop.csv", kind="log")["phases"]
    assert [(each["activity"], each["start_s"]) for each in phases] == [("driving", 0), ("charging", 240)]
    with pytest.raises(evcosim.InputError, match="grade_unit finds no grade column"):
        evcosim.inspect_file(f"{INPUTS / 'charging-stop.csv'}::grade_unit=%")


def test_a_bad_date_is_blamed_on_its_own_line():
    with pytest.raises(evcosim.InputError, match=r"line 9: .*bad_rows=skip"):
        evcosim.inspect_file(INPUTS / "one-bad-date.csv")
    assert evcosim.inspect_file(f"{INPUTS / 'one-bad-date.csv'}::bad_rows=skip")["samples"] == 11


def test_a_name_is_no_formula_in_errors_csv(tmp_path):
    (log := tmp_path / "=1+1.csv").write_bytes((INPUTS / "short-pulse.csv").read_bytes())
    evcosim.replay(INPUTS / "cell.toml", f"{log}::ambient_c=25", out=tmp_path / "out")
    with (tmp_path / "out/errors.csv").open(encoding="utf-8-sig") as file:
        assert [row["log"] for row in csv.DictReader(file)] == ["'=1+1"]


def test_a_charging_stop_drives_the_pack():
    result = replay("charging-stop.csv", vehicle="car.toml")
    assert result["battery.soc"][-1] == pytest.approx(0.515, abs=0.003)
    assert (result["battery.current"][-1], result["cabin.power"][-1], result.warnings) == (-150, 0, ())


def test_a_state_of_charge_that_the_current_does_not_explain_is_named(tmp_path):
    table = read_table(INPUTS / "charging-stop.csv")
    halved = table | {"Current [A]": table["Current [A]"] / 2}
    (warning,) = replay(write_table(tmp_path / "log.csv", halved), vehicle="car.toml").warnings
    assert "goes from 40.0 to 51.5 %" in warning
    del table["Current [A]"]
    (warning,) = replay(write_table(tmp_path / "log.csv", table), vehicle="car.toml").warnings
    assert "from 40 to 52 %" in warning


@pytest.mark.parametrize("pack", [False, True])
def test_a_month_of_parking_costs_a_few_samples_and_the_car_cools_down(pack, tmp_path):
    time = np.arange(300.0)
    speed = 50 * np.sin(np.pi * time / 299)
    trip = {"time [s]": time, "speed [km/h]": speed, "I [A]": 10 + speed, "Ambient [degC]": 0 * time - 5}
    log = write_table(tmp_path / "log.csv", joined([trip, trip], [30 * 86_400]))
    (result,) = evcosim.replay("bmw-i3", f"{log}::soc_start=0.8,setpoint_c=22", pack=pack).values()
    assert (len(result.time) < 3100, result.time[-1]) == (True, pytest.approx(30 * 86_400 + 598))
    parked = (result.time > 300) & (result.time < 30 * 86_400 + 299.001)
    assert np.ptp(result["battery.soc"][parked]) == 0
    assert result["battery.soc"][-1] < result["battery.soc"][parked][0] - 0.03 < 0.74
    for name in ("battery.temperature", *([] if pack else ["cabin.temperature"])):
        assert result[name][parked][0] > K - 4.7
        assert result[name][parked][-1] == pytest.approx(K - 5, abs=1e-3)


@pytest.fixture(scope="module")
def trip():
    return read_table(shared_file("measured/bmw-i3/TripB18.csv"))


def test_an_hour_s_gap_in_a_measured_trip_changes_little(trip, tmp_path):
    time = trip["time [s]"]
    stops = time[(trip["speed [km/h]"] == 0) & (time > time[-1] / 3)]
    logs = {"whole.csv": trip, "gap.csv": trip | {"time [s]": time + 3600 * (time > stops[2])}}
    sources = [f"{write_table(tmp_path / name, table)}::setpoint_c=22" for name, table in logs.items()]
    whole, gap = (result.kpis for result in evcosim.replay("bmw-i3", sources).values())
    assert gap["measured_energy_wh"] == pytest.approx(whole["measured_energy_wh"], rel=0.002)
    assert gap["energy_error_percent"] == pytest.approx(whole["energy_error_percent"], abs=1.5)


def test_a_trip_whose_logger_drops_out_at_speed_is_compared_where_it_has_rows(trip, tmp_path):
    time, fast = trip["time [s]"], trip["speed [km/h]"] > 30
    start = time[:-300][fast[:-300] & fast[300:]][0]
    cut = {key: values[(time <= start) | (time >= start + 300)] for key, values in trip.items()}
    (result,) = evcosim.replay("bmw-i3", f"{write_table(tmp_path / 'log.csv', cut)}::setpoint_c=22").values()
    assert "has no current for 5" in " ".join(result.warnings)
    assert result.kpis["power_rms_w"] < 5000


def test_kilowatts_under_a_heading_in_watts_are_named_without_a_current_too(tmp_path):
    table = {"time [s]": np.arange(9), "speed [km/h]": 5 * np.arange(9), "P [W]": 3 * np.arange(9)}
    result = replay(write_table(tmp_path / "log.csv", table), "ambient_c=9,soc_start=0.5", "car.toml")
    assert "at most 24 W, which cannot drive a car" in " ".join(result.warnings)


@pytest.mark.slow
def test_fit_names_the_faults_of_a_measured_trip_and_gets_past_them(trip, tmp_path):
    def fitted(name, table):
        log = f"{write_table(tmp_path / name, table)}::setpoint_c=22"
        result = evcosim.fit(shared_file("measured/bmw-i3/datasheet.toml"), log)
        return result, " ".join(warning for warning in result.warnings if "held out" not in warning)

    clean, warnings = fitted("clean.csv", trip)
    assert not warnings
    blank = (trip["time [s]"] > 400) & (trip["time [s]"] <= 700)
    holes = {key: np.where(blank, np.nan, values) for key, values in trip.items() if "battery" in key or "soc" in key}
    for changes, cause in [
        ({"soc [%]": np.append(0, trip["soc [%]"][1:])}, "jumps to or from 0.*line 2"),
        (holes, "has no current for 5.0\\d min"),
        ({"battery_power [W]": trip["battery_power [W]"] / 1e3}, "power_unit=kW"),
    ]:
        result, warnings = fitted("faulty.csv", trip | changes)
        assert re.search(cause, warnings)
        assert result.vehicle["pack.capacity_ah"] == pytest.approx(clean.vehicle["pack.capacity_ah"], abs=0.8)
        assert result.errors["after"]["energy_error_percent"] < 10


def test_fit_says_when_it_has_failed(tmp_path):
    time = np.arange(200.0)
    wild = {"time [s]": time, "I [A]": 0 * time, "U [V]": 3.7 + 0.4 * np.sin(time / 9)}
    result = evcosim.fit(INPUTS / "cell.toml", f"{write_table(tmp_path / 'log.csv', wild)}::ambient_c=25")
    assert re.search("fit of the pack found nothing.*fit has failed: voltage_rms_v", " ".join(result.warnings))
