"""Text files in the forms that people, spreadsheets and loggers save them."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evcosim.fmus.errors import InputError
from evcosim.readers import ReadOptions, built_in_cycles, read_cycle, read_series

TIME, KMH, PERCENT = [0, 1, 2.5], [0, 18, 45.9], [0, 1.5, -2]
CLEAN = "time_s,speed_kmh,grade_percent\n0,0,0\n1,18,1.5\n2.5,45.9,-2\n"
SAME = {
    "clean": CLEAN,
    "semicolons and commas": "Zeit [s];Geschwindigkeit [km/h];Steigung [%]\n0;0;0\n1;18;1,5\n2,5;45,9;-2\n",
    "quoted commas": 'Time (s),Speed (kph),Grade (%)\n0,0,0\n1,18,"1,5"\n"2,5","45,9",-2\n',
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": "Time [s]   Speed [km/h]   Slope [%]\n   0    0    0\n   1   18  1,5\n 2,5 45,9   -2\n",
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "capitals": CLEAN.upper(),
    "titles": "Test 7, 2024\nMass,1500,1600\n\n" + CLEAN,
    "units row": "Time,Speed,Grade\n[s],[km/h],[%]\n0,0,0\n1,18,1.5\n2.5,45.9,-2\n",
    "units row of words": "Time\tSpeed\tGrade\nsecs\tkph\t-\n0\t0\t0\n1\t18\t0.015\n2.5\t45.9\t-0.02\n",
    "units row with more": "Elapsed time;Speed;Slope;a;lap\ns;km/h;%;m/s²;s\n0;0;0\n1;18;1,5\n2,5;45,9;-2\n",
    "units as headings": "X.TXT\tA cycle\nseconds\tkph\tgrade_pct\n0\t0\t0\n1\t18\t1.5\n2.5\t45.9\t-2\nEnd\n",
    "quotients": CLEAN.replace("time_s,speed_kmh,grade_percent", "t / s,v / (km/h),slope / %"),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "comments": "# made by hand\n# " + CLEAN.replace("1.5\n", "1.5\n# 7,7,7\n"),
    "repeated headings and totals": CLEAN.replace("1.5\n", "1.5\ntime_s,speed_kmh,grade_percent\n") + "Total,63.9,1\n",
    "repeated row": CLEAN + "2.5,45.9,-2\n",
    "other order and more columns": ",Grade %,engine_speed_rpm,v_kmh,t\n0,0,9,0,0\n1,1.5,9,18,1\n2,-2,9,45.9,2.5\n",
    "per cent signs": "time,speed_mps,grade\n0,0,0%\n1,5,1.5%\n2.5,12.75,−2%\n",
    "milliseconds": 'time_ms,speed_kmh,grade_pct\n0,0,0\n"1,000",18,1.5\n"2,500",45.9,-2\n',
    "thousands points": "time_ms;speed_kmh;grade_pct\n0;0;0\n1.000;18;1,5\n2.500;45,9;-2\n",
    "seconds since 1970": "t,v_kmh,grade_pct\n1700000000.1,0,0\n1700000001.1,18,1.5\n1700000002.6,45.9,-2\n",
    "clock past midnight": "time,kmh,grade_pct\n23:59:59,0,0\n00:00:00,18,1.5\n00:00:01.5,45.9,-2\n",
    "clock past noon": "time,kmh,grade_pct\n11:59:59 AM,0,0\n12:00:00 PM,18,1.5\n12:00:01.5 PM,45.9,-2\n",
    "minutes and seconds": "Time (mm:ss),kmh,grade_pct\n00:59,0,0\n01:00,18,1.5\n01:01.5,45.9,-2\n",
    "summer time": "time,kmh,grade_pct\n2024-03-31T01:59:59+01:00,0,0\n2024-03-31T03:00:00+02:00,18,1.5\n"
    "2024-03-31T01:00:01.5Z,45.9,-2\n",
    "dates": "time;kmh;grade_pct\n01.02.2024 23:59:59;0;0\n02.02.2024 00:00:00;18;1,5\n02.02.2024 00:00:01,5;45,9;-2\n",
    "FASTSim": "cycSecs,cycMps,cycGrade,cycRoadType\n0,0,0,0\n1,5,0.015,0\n2.5,12.75,-0.02,0\n",
    "FASTSim 3": "time_seconds,speed_meters_per_second,grade\n0,0,0\n1,5,0.015\n2.5,12.75,-0.02\n",
    "VECTO": "<t> [s],<v>,<grad>\n0,0,0\n1,18,1.5\n2.5,45.9,-2\n",
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "körning 1.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


def assert_clean(cycle):
    np.testing.assert_allclose(cycle.time, TIME, atol=1e-6)
    np.testing.assert_allclose(cycle.speed * 3.6, KMH)
    np.testing.assert_allclose(cycle.grade * 100, PERCENT)


@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_clean_result(saved, form):
    assert_clean(read_cycle(saved(SAME[form])))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"])
def test_encodings(saved, encoding, line_end):
    assert_clean(read_cycle(saved(("Fahrt über Köln\n" + CLEAN).replace("\n", line_end), encoding)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("name", ["Kühlwasser", "Température", "Škoda – €", "Höhe ½"])
@pytest.mark.parametrize("rows", [2, 3, 500])
def test_names_and_units_keep_their_letters(saved, encoding, name, rows):
    series = read_series(saved(f"t [s];{name} [°C]\r\n" + "".join(f"{n};-1,5\r\n" for n in range(rows)), encoding))
    assert (series.name, series.unit) == (name, "degC")


@pytest.mark.parametrize(
    "heading", ["seconds\tmph", "Test Time, secs Target Speed, mph", "Test Time, secs\tTarget Speed, mph"]
)
@pytest.mark.parametrize("end", ["", "\t"])
def test_epa_text(saved, heading, end):
    cycle = read_cycle(saved(f"X.TXT\tA Schedule\n{heading}\n0\t0\n1\t10\n".replace("\n", end + "\n")))
    assert cycle.speed.tolist() == [0, 4.4704]


@pytest.mark.parametrize(
    ("text", "cause", "option", "speed", "duration"),
    [
        ("time,speed\n0,0\n1,36\n", r"'speed' \(0 to 36\) does not say its unit", "speed_unit=km/h", 10, 1),
        ("time,mps\n0,0\n100,10\n", "'time' .* does not say its unit", "time_unit=ms", 10, 0.1),
        ("time,mps\n0,0\n0.5,10\n", "would accelerate at 20", "time_unit=min", 10, 30),
        ("t,v_mps\n0,0\n1,10\nx2,5\n", "line 4: 'x2' in column 't' is not a number", "bad_rows=skip", 10, 1),
        ("t,v_mps,grade\n0,0,0\n1,10,0.5\n", "'grade' .* does not say its unit", "grade_unit=%", 10, 1),
        ("t,v_mps,slope_raw\n0,0,0\n1,10,5\n", "'slope_raw' may or may not be the grade", "grade=none", 10, 1),
        ("t,v_mps,gps_speed_mps\n0,0,0\n1,10,11\n", "could each be the speed", "speed=3", 11, 1),
        ("t_s;v_mps\n0;0\n1,250;10\n", "line 3: '1,250' .* decimal mark or a thousands", "decimal=comma", 10, 1.25),
        ("t_s;v_mps\n0;0\n1.250;10\n", "line 3: '1.250' .* decimal mark or a thousands", "decimal=comma", 10, 1250),
        ("t,v_mps\n00:00,0\n00:02,10\n", "minutes and seconds or hours and minutes", "time_unit=hh:mm", 10, 120),
        ("t,mps\n1/2/24 0:00:00,0\n1/3/24 0:00:00,10\n", "day or the month", "dates=month-first", 10, 86400),
        ("t,v_mps\n0,0\n,20\n2,10\n", "line 3: the time is missing", "bad_rows=skip", 10, 2),
        ("t,v_mps\n0,oops\n1,0\n2,10\n", "line 2: 'oops' in column 'v_mps' is not a number", "bad_rows=skip", 10, 1),
        ("t,v_mps\n0,0\n2,10\n1,20\n", "line 4: the time does not increase", "bad_rows=skip", 10, 2),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(saved, text, cause, option, speed, duration):
    path = saved(text)
    with pytest.raises(InputError, match=f"{re.escape(path.name)}.*{cause}.*{re.escape(option)}"):
        read_cycle(path)
    cycle = read_cycle(f"{path}::{option}")
    assert (cycle.speed.max(), cycle.duration) == pytest.approx((speed, duration))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("time_s,speed_kmh\n", "no rows"),
        ("time_s,speed_kmh\n0,0\n", "fewer than two rows"),
        ("0,0\n1,5\n", "2 columns have no headings"),
        ("time_s,speed_kmh\n0,0\n1,5,5\n", "line 3: has more numbers than the 2 headings"),
        ("time_s,speed_mps\n0,0\n1,150\n", "line 3: the speed is 540 km/h"),
        ("time_s,speed_mps\n0,0\n1,-5\n", "line 3: the speed is -18 km/h"),
        ("time_s,speed [knots]\n0,0\n1,5\n", "has the unit 'knots'"),
        ("time_s,speed_kmh\ns,mph\n0,0\n1,5\n", "has the unit 'mph' and 'kmh'"),
        ("time_s,speed_mps,grade_fraction\n0,0,0\n1,5,3\n", "line 3: the grade is 300 %"),
        ('time_s,speed_mps,note\n0,0,a\n1,5,"b\n2,6,c\n', "line 3: a quotation mark is not closed"),
        ("distance_m,speed_limit_kmh\n0,50\n9,50\n", "is a route"),
    ],
)
def test_refusals(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_cycle(saved(text))


def test_options_name_columns_by_heading_or_number(saved):
    path = saved("a,Speed of car, mph\n".replace("Speed of car, mph", '"Speed of car, mph"') + "0,0\n1,10\n")
    by_text = read_cycle(f"{path}::speed=speed of car, mph,time=1")
    by_object = read_cycle(path.name, ReadOptions(time="a", speed=2), folder=path.parent)
    assert by_text.speed.tolist() == by_object.speed.tolist() == [0, 4.4704]
    with pytest.raises(InputError, match="did you mean 'speed_unit'"):
        read_cycle(f"{path}::speed_units=mph")


def test_unknown_headings_keep_their_units_row(saved):
    path = saved("Moment,Pace\ns,mph\n0,0\n1,10\n")
    assert read_cycle(f"{path}::time=moment,speed=pace").speed[1] == 4.4704


def test_a_changed_file_is_read_again(saved):
    assert read_cycle(saved("t,mps\n0,0\n1,5\n")).length == 2.5
    assert read_cycle(saved("t,mps\n0,0\n1,10\n")).length == 5


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("ambient_c", "degC"), ("T [°C]", "degC"), ("Power (kW)", "kW"), ("WIND_KMH", "km/h"), ("door", None)],
)
def test_a_series_keeps_its_unit(saved, heading, unit):
    series = read_series(saved(f"time_s,{heading}\n10,1\n12,3\n", "cp1252"))
    assert (series.time.tolist(), series.values.tolist(), series.unit) == ([0, 2], [1, 3], unit)


def test_a_series_among_several_must_be_named(saved):
    path = saved("time [s],pack.temperature [K],pack.soc [1]\n0,300,0.9\n1,301,0.8\n")
    with pytest.raises(InputError, match=r"2 signals.*value="):
        read_series(path)
    assert read_series(f"{path}::value=pack.soc").values.tolist() == [0.9, 0.8]


def test_built_in_cycles_have_their_regulations_figures():
    figures = {
        name: (cycle.duration, round(cycle.length)) for name in built_in_cycles() for cycle in [read_cycle(name)]
    }
    assert figures == {
        "udds": (1369, 11990),
        "hwfet": (765, 16507),
        "us06": (600, 12888),
        "wltc-3b": (1800, 23266),
        "wltc-low": (589, 3095),
    }
    assert read_cycle("WLTC_3b").name == "wltc-3b"
    with pytest.raises(InputError, match="did you mean 'udds'"):
        read_cycle("uds")


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    speeds=st.lists(st.integers(0, 20000), min_size=2, max_size=20),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|,"]),
    unit=st.sampled_from([("km/h", 1 / 3.6), ("mph", 0.44704)]),
    heading=st.sampled_from(["{}[{}]", "{}_{}", "{}({})"]),
)
def test_any_dialect_round_trips(tmp_path_factory, speeds, dialect, unit, heading):
    separator, mark = dialect
    rows = [separator.join([heading.format("Time", "s"), heading.format("Speed", unit[0])])]
    rows += [f"{step / 2:g}{separator}{speed / 100:g}".replace(".", mark) for step, speed in enumerate(speeds)]
    path = tmp_path_factory.mktemp("dialect") / "cycle.txt"
    path.write_text("\n".join(rows))
    np.testing.assert_allclose(read_cycle(path).speed, np.array(speeds) / 100 * unit[1])
