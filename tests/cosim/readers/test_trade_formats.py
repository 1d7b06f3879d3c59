"""The formats of the trade, each written by another library or tool, or after its specification."""

import json
import struct
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from evcosim import inspect_file, read_cycle, read_route, read_series
from evcosim.fmus.errors import InputError
from evcosim.tools.benchmarks import bench
from support import require
from support.trade_files import (
    SPEED,
    TIME,
    geojson_text,
    kml_text,
    library,
    modelica_result,
    save_mat_73,
    simulink_log,
    tcx_text,
    weather_text,
)


@pytest.mark.parametrize(("version", "suffix"), [("4.10", "mf4"), ("3.30", "mdf")])
def test_mdf_channels_with_value_tables(tmp_path, version, suffix):
    asammdf, time, codes = library("asammdf"), np.arange(4.0), np.array([0, 1, 255, 1], "u1")
    names = {"val_0": 0, "text_0": b"off", "val_1": 1, "text_1": b"on", "val_2": 255, "text_2": b"fault"}
    signals = [asammdf.Signal(codes, time, "", "state", conversion=names)]
    if suffix == "mf4":
        scaled = {"val_0": 255, "text_0": b"no value", "default_addr": {"a": 0.5, "b": 20}}
        signals.append(asammdf.Signal(codes, time, "degC", "pack", conversion=scaled))
    with asammdf.MDF(version=version) as recording:
        recording.append(signals)
        path = recording.save(tmp_path / f"a.{suffix}")
    assert read_series(f"{path}::value=state").values.tolist() == [0, 1, 255, 1]
    if suffix == "mf4":
        assert read_series(f"{path}::value=pack").values.tolist() == [20, 20.5, 20.5]


def test_solar_radiation_stands_at_the_middle_of_its_hour(tmp_path):
    lines = weather_text(1, 1).splitlines()
    for number, line in enumerate(lines[-24:], len(lines) - 24):
        cells = line.split(",")
        cells[13] = "500" if int(cells[3]) in (12, 13) else "0"  # from 11:00 to 13:00
        lines[number] = ",".join(cells)
    (path := tmp_path / "a.epw").write_text("\n".join(lines))
    sun = read_series(f"{path}::value=global_horizontal_radiation")
    energy = np.trapezoid(sun.values, sun.time)
    assert (sun.start, energy / 3600) == (0, 1000)
    assert 1 + np.trapezoid(sun.time * sun.values, sun.time) / energy / 3600 == 12  # time 0 is 01:00


def test_mdf_channels_at_their_own_rates(tmp_path):
    asammdf = library("asammdf")
    for version, suffix in (("4.10", "mf4"), ("3.30", "mdf")):
        fast, slow = np.arange(1001) / 10, np.arange(0, 101.0, 5)
        raw = asammdf.Signal(np.full(1001, 3600, "u2"), fast, "km/h", "v_Fzg\\CAN:1", conversion={"a": 0.01, "b": 0})
        with asammdf.MDF(version=version) as recording:
            recording.append([raw, asammdf.Signal(fast, fast, "rpm", "Speed")])
            recording.append(
                [asammdf.Signal(slow / 2, slow, "m", "Altitude"), asammdf.Signal(slow, slow, "°C", "T_bat")]
            )
            path = recording.save(tmp_path / f"a.{suffix}", compression=2)
        cycle = read_cycle(path)
        assert (len(cycle.time), cycle.length, cycle.grade) == (
            1001,
            pytest.approx(1000),
            pytest.approx(0.05, rel=2e-3),
        )
        assert read_series(f"{path}::value=T_bat").values.tolist() == slow.tolist()
        path.write_bytes(path.read_bytes()[:400])
        with pytest.raises(InputError, match=r"damaged MDF|no channel"):
            read_cycle(path)


def test_mdf_samples_marked_invalid_are_left_out(tmp_path):
    asammdf = library("asammdf")
    speed = np.where(TIME == 5, 655.35, 10)
    with asammdf.MDF() as recording:
        recording.append([asammdf.Signal(speed, TIME, "m/s", "v", invalidation_bits=TIME == 5)])
        assert read_cycle(recording.save(tmp_path / "a.mf4")).speed.tolist() == [10] * (len(TIME) - 1)


def test_mdf_with_raw_frames_is_refused(tmp_path):
    asammdf = library("asammdf")
    with asammdf.MDF() as recording:
        recording.append([asammdf.Signal(TIME, TIME, name=name) for name in ("CAN_DataFrame", "CAN_DataFrame.ID")])
        with pytest.raises(InputError, match=r"raw CAN frames.*DBC"):
            read_cycle(recording.save(tmp_path / "a.mf4"))


@pytest.mark.parametrize(
    ("name", "start"), [("asammdf", b"MDF     4.10"), ("h5py", b"MATLAB 7.3".ljust(512) + b"\x89HDF")]
)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, name, start):
    monkeypatch.setitem(sys.modules, name, None)
    (tmp_path / "a").write_bytes(start)
    with pytest.raises(InputError, match=rf'needs {name}: pip install "evcosim\[formats\]"'):
        read_cycle(tmp_path / "a")


@pytest.mark.parametrize("save", [savemat, save_mat_73])
def test_simulinks_structures_with_time(tmp_path, save):
    scope = simulink_log(TIME, **{"speed [m/s]": SPEED, "<soc>": TIME / 20, "wheels": np.outer(TIME, [1, 2])})
    save(path := tmp_path / "a.mat", {"ScopeData": scope, "tout": TIME, "mass": 1500.0})
    assert read_cycle(path).speed.tolist() == SPEED.tolist()
    assert read_series(f"{path}::value=soc").values.tolist() == (TIME / 20).tolist()
    assert read_series(f"{path}::value=wheels(2)").values.tolist() == (2 * TIME).tolist()
    rates = {"v": simulink_log(TIME, **{"": SPEED}), "grade": simulink_log(TIME[::11], **{"": np.array([0, 11.0])})}
    save(path := tmp_path / "b.mat", rates)
    assert read_cycle(f"{path}::speed_unit=m/s,grade_unit=%").grade == pytest.approx(TIME / 100)
    save(path := tmp_path / "c.mat", {"tout": TIME, "yout": np.column_stack([TIME, SPEED])})
    assert read_cycle(f"{path}::speed=2,speed_unit=m/s").speed.tolist() == SPEED.tolist()


def test_a_structure_with_time_that_octave_saved(tmp_path):
    require("octave-cli")
    script = (
        "s.time = (0:3)'; s.signals = struct('values', {[0;5;5;0], [1;2;3;4]}, 'label', {'v', 'Tür'});"
        "save('-v7', 'a.mat', 's'); save('b.mat', 's')"
    )
    (tmp_path / "make.m").write_text(script, encoding="utf-8")
    subprocess.run(["octave-cli", "-q", "make.m"], cwd=tmp_path, check=True, capture_output=True)
    assert read_cycle("a.mat::speed_unit=m/s", folder=tmp_path).length == 10
    assert read_series("a.mat::value=Tür", folder=tmp_path).values.tolist() == [1, 2, 3, 4]
    with pytest.raises(InputError, match=r"Octave's own text format.*-v7"):
        read_cycle(tmp_path / "b.mat")


def test_matlab_objects_are_refused_by_name(tmp_path):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    names = b"".join(element(1, name) for name in (b"speed", b"MCOS", b"timeseries"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names)
    savemat(tmp_path / "a.mat", {"mass": 1.0})
    (tmp_path / "a.mat").write_bytes((tmp_path / "a.mat").read_bytes() + opaque)
    with pytest.raises(InputError, match=r"'speed' is a MATLAB object \(timeseries\).*speed\.Time"):
        read_cycle(tmp_path / "a.mat")
    save_mat_73(tmp_path / "b.mat", {"log": np.zeros(6), "tout": TIME, "x": TIME})
    with library("h5py").File(tmp_path / "b.mat", "r+") as file:
        file["log"].attrs.update(MATLAB_class=np.bytes_("timetable"), MATLAB_object_decode=3)
    with pytest.raises(InputError, match=r"headed as the speed.*writetimetable\(log"):
        read_cycle(tmp_path / "b.mat")


@pytest.mark.parametrize("form", ["binTrans", "binNormal", "text"])
def test_modelica_results_by_name(tmp_path, form):
    (path := tmp_path / "dsres.mat").write_bytes(modelica_result(form))
    assert read_cycle(f"{path}::speed=car.v").speed.tolist() == SPEED.tolist()
    for name, values, unit in [
        ("road.v[1]", -SPEED, "m/s"),
        ("der(car.s)", SPEED, None),
        ("car.m", 0 * TIME + 1500, "kg"),
    ]:
        series = read_series(f"{path}::value={name}")
        assert (series.values.tolist(), series.unit) == (values.tolist(), unit)
    with pytest.raises(InputError, match=r"speed=car\.w names no single column.*'car\.v'"):
        read_cycle(f"{path}::speed=car.w")


def test_modelica_tables(tmp_path):
    (path := tmp_path / "a.txt").write_text(
        "#1\ndouble one(2,2) # comment\n0 0\n1 1\n\nfloat two(4,2)\n#LOCATION,x\n0,0\n1;0\n1\t4\n2 4 # end\n"
    )
    options = "time=1,time_unit=s,value=2"
    assert inspect_file(f"{path}::{options},variable=two")["mean"] == 2
    with pytest.raises(InputError, match=r"several variables.*value=2,variable=one"):
        inspect_file(f"{path}::{options}")
    for text, cause in [
        ("0 0\n", "declares 2 rows, but has 1"),
        ("0 0\n1 1\n2 2", "more than the 2 rows"),
        ("0 0 0\n", "2 columns"),
    ]:
        path.write_text(f"#1\ndouble one(2,2)\n{text}")
        with pytest.raises(InputError, match=cause):
            inspect_file(path)


@pytest.mark.parametrize(("days", "per_hour"), [(365, 1), (366, 1), (2, 4)])
def test_a_typical_year_from_many_years(tmp_path, days, per_hour):
    (path := tmp_path / "a.epw").write_text(weather_text(days, per_hour))
    series = read_series(path)
    expected = np.delete(np.arange(24 * days * per_hour), 5)  # which is marked as missing
    assert (series.time.tolist(), series.unit) == ((expected * 3600 / per_hour).tolist(), "degC")
    assert series.values.tolist() == (expected % 30 - 10).tolist()
    assert read_series(f"{path}::value=global_horizontal_radiation").unit == "W/m2"


@pytest.mark.parametrize("text", [kml_text, tcx_text, geojson_text])
def test_timed_tracks(tmp_path, text):
    (path := tmp_path / "a").write_text(text())
    cycle, route = read_cycle(path), read_route(path)
    assert (cycle.duration, cycle.speed) == (11, pytest.approx(11.1195, rel=1e-4))
    assert (route.length, np.ptp(route.elevation)) == pytest.approx((122.3, 11), rel=1e-3)


def test_kmz_with_one_way_in_several_lines_on_the_ground(tmp_path):
    lines = [
        f"<LineString><coordinates>7, {a},0\n7,{b},0</coordinates></LineString>"
        for a, b in ((45, 45.01), (45.01, 45.02))
    ]
    marks = "".join(
        f"<Placemark>{each}</Placemark>" for each in ["<Point><coordinates>1,1</coordinates></Point>", *lines]
    )
    with zipfile.ZipFile(tmp_path / "a.kmz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", f"<kml><Document>{marks}</Document></kml>")
    facts = inspect_file(tmp_path / "a.kmz")
    assert facts["distance_km"] == pytest.approx(2.224, abs=1e-3)
    assert "found no elevation" in " ".join(facts["notes"])


def test_one_of_several_lines_must_be_named(tmp_path):
    features = [
        {"properties": {"name": name}, "geometry": {"type": "LineString", "coordinates": [[7, 45], [7, 45 + north]]}}
        for name, north in (("short", 0.01), ("long", 0.1))
    ]
    (path := tmp_path / "a.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    with pytest.raises(InputError, match=r"several tracks.*track=short"):
        read_route(path)
    assert (
        read_route(f"{path}::track=long").length
        == read_route(f"{path}::track=2").length
        == pytest.approx(11_119.5, abs=0.1)
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("LOGG\x90\0\0\0", r"raw CAN frames \(Vector BLF\).*DBC"),
        ("date Mon Mar 3 08:00:00 2025\nbase hex  timestamps absolute\n 0.1 1 1A0 Rx d 2 00 10\n", "Vector ASC"),
        (";$FILEVERSION=1.1\n 1) 0.1 Rx 01A0 2 00 10\n", "PEAK TRC"),
        ("(1700000000.1) can0 1A0#0010\n", "candump"),
        ("Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3\n1,416,false,Rx,0,2,0,16,0\n", "raw CAN"),
        ("TimestampEpoch;BusChannel;ID;IDE;DLC;DataBytes\n1.5;1;1A0;0;2;0010\n", "raw CAN"),
        ('VERSION ""\nBO_ 416 Speed: 2 ECU\n', "DBC file"),
        ("\x0e\x10\0\0\0\0\0\0.FIT", "Garmin FIT.*GPX"),
        ('{"time": [0, 1], "speed": [0, 1]}', "not GeoJSON"),
        ('{"type": "LineString", "coordinates": [[691000, 5334000], [691100, 5334000]]}', "in degrees"),
    ],
)
def test_refusals_by_name(tmp_path, content, cause):
    (tmp_path / "log").write_bytes(content.encode("latin-1"))
    with pytest.raises(InputError, match=cause):
        inspect_file(tmp_path / "log")


@pytest.mark.slow
def test_two_columns_of_a_large_log_fit_in_500_mb():
    (row,) = bench("files", cases=["plain"])
    assert row["file_mb"] >= 86
    assert row["file_mb"] < row["peak_mb"] < 500
