"""One map of resistance, laid out as suppliers do."""

import math
import random
import re

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from evcosim.fmus.errors import InputError
from evcosim.plants.maps import Map
from evcosim.readers.inspection import inspect_file
from evcosim.readers.maps import read_map

AXES = ("soc", "temperature")
VALUES = ((900.0, 450.5, 190.0), (850.0, 400.0, 120.0))
RIGHT = Map(AXES, (10.0, 90.0), (-20.0, 0.0, 40.0), VALUES)
BODY = "10,900,450.5,190\n90,850,400,120\n"
GRID = "SOC [%] \\ T [degC],-20,0,40\n" + BODY
POINTS = [(x, y, VALUES[i][j]) for i, x in enumerate(RIGHT.rows) for j, y in enumerate(RIGHT.columns)]


def read(folder, text, options="", axes=AXES, unit="mOhm"):
    (folder / "map.csv").write_text(text, encoding="utf-8")
    return read_map(f"map.csv::{options}", axes, unit, folder=folder)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (GRID, ""),
        ("T [°C] \\ SOC [%],90,10\n40,120,190\n0,400,450.5\n-20,850,900\n", ""),
        ("DCIR 10 s (Ohm)\n\nSoC/Temp (K);253,15;273,15;313,15\n0,1;0,9;0,4505;0,19\n0,9;0,85;0,4;0,12\nRev. 2\n", ""),
        (",,Temperature [°F],,\n,,-4,32,104\nSOC [%],10,900,450.5,190\n,90,850,400,120\n", ""),
        (",Cell temperature (°C),,\nSOC (%),-20,0,40\n" + BODY, ""),
        ("Temp [C],-20,0,40\nSOC [%],,,\n" + BODY, ""),
        ("R [mΩ],-20°C,0 °C,40°C\n10%,900,450.5,190\n90%,850,400,120\n", ""),
        ("SOC,T=-20,T=0,T=40\n" + BODY, ""),
        ("DOD [%] \\ T [degC],-20,0,40\n90,900,450.5,190\n10,850,400,120\n", ""),
        (GRID.replace(",", " "), ""),
        (",-20,0,40\n" + BODY, "rows=soc"),
        ("0,-20,0,40\n" + BODY, "columns=temperature"),
        ("-20\t0\t40\n" + BODY.replace(",", "\t"), "rows=soc"),
        ("Charge\n" + GRID.replace("900", "1") + "\nDischarge\n" + GRID, "table=2"),
        ("R_ohm,Temp_degC,SOC\n" + "".join(f"{z / 1e3},{y},{x}\n" for x, y, z in POINTS[::-1]), ""),
        ("SOC,T,R\n%,°C,mOhm\n" + "".join(f"{x},{y},{z}\n" for x, y, z in POINTS), ""),
        ("".join(f"{x},{y},{z}\n" for x, y, z in POINTS), "soc=1,temperature=2"),
    ],
)
def test_every_layout_gives_the_same_map(tmp_path, text, options):
    assert read(tmp_path, text, options) == RIGHT


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (",-20,0,40\n" + BODY, "", "which axis runs down the rows.*map.csv::rows=soc"),
        ("SOC,10,20,40\n" + BODY, "", "which axis runs down the rows"),
        (",-20,0,40\n" + BODY, "rows=temperature,temperature_unit=degC", "soc has -20 %"),
        (GRID.replace("450.5", "45O"), "", "line 2: '45O' is not a number"),
        (GRID.replace("-20", "(20)"), "", "line 1: '.20.' is not a number"),
        (GRID.replace(",0,", ",n/a,"), "", "line 1: 'n/a' is not a number"),
        (GRID + "9S,1,2,3\n99,1,2,3\n", "", "line 4: '9S' is not a number"),
        (GRID.replace("450.5", "450,5"), "", "line 2: has numbers beyond the 3 breakpoints"),
        (GRID.replace("0,40\n", "40,40\n"), "", "must rise or fall"),
        (GRID.replace(",", ";").replace("450.5", "1.450"), "", "decimal=comma or decimal=point"),
        (GRID + "\n" + GRID, "", "line 1, line 5.*table=1 or table=2"),
        ("Limit [kW]\n" + GRID, "", "values are in kW"),
        ("n [rpm] \\ T [Nm],-20,0,40\n" + BODY, "", "axes are speed and torque"),
        ("SOC \\ T,0,50,100\n" + BODY, "", "temperature_unit=degC"),
        (GRID, "sheet=a", "sheet does not apply"),
        (GRID, "row=soc", "rows"),
        ("soc,T,R\n10,0,1\n10,0,2\n10,5,1\n20,0,1\n20,5,1\n", "", "two values at soc 10"),
        ("soc,T,R\n10,0,1\n20,1,2\n30,5,1\n", "", "do not lie on a grid"),
        ("soc,T,R1,R2\n10,0,1,1\n10,5,1,1\n20,0,1,1\n20,5,1,1\n", "", "value=R1 or value=R2"),
        ("", "", "neither a grid"),
    ],
)
def test_a_doubtful_map_gets_a_message(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, options)


def test_holes_stay_outside_the_envelope_and_are_interpolated_inside(tmp_path):
    text = "T [Nm] \\ n [rad/s],100,200,300\n200,0.9,,\n100,0.92,0.94,NaN\n0,-,-,-\n-100,0.9,0.92,0.93\n"
    found = read(tmp_path, text, axes=("speed", "torque"), unit="%")
    assert found.rows == pytest.approx(np.array([100, 200, 300]) * 30 / math.pi)
    np.testing.assert_allclose(found.values, [[90, 91, 92, 90], [92, 93, 94, np.nan], [93, np.nan, np.nan, np.nan]])
    assert found.filled().values[1][3] in (90, 94)
    assert found.filled(0).values[2] == (93, 0, 0, 0)
    assert read_map(found.as_table(), found.axes, "%").filled() == found.filled()


def test_a_workbook_with_notes_and_several_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Supplier's data, revision", 3])
    for name in ("DCIR [mOhm]", "Other"):
        sheet = book.create_sheet(name.replace("[", "(").replace("]", ")"))
        for row in ([None, "SOC\nTemperature", *RIGHT.columns], [None, 0.1, *VALUES[0]], [None, 0.9, *VALUES[1]]):
            sheet.append(row)
        sheet["B2"].number_format = sheet["B3"].number_format = "0%"
    book.save(tmp_path / "cell.xlsx")
    with pytest.raises(InputError, match="several sheets"):
        read_map(tmp_path / "cell.xlsx", AXES, "mOhm")
    assert read_map("cell.xlsx::sheet=DCIR (mOhm)", AXES, "mOhm", folder=tmp_path) == RIGHT


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"SOC_vec": [0.1, 0.9], "T_vec": [253.15, 273.15, 313.15], "R0_ohm": np.array(VALUES).T / 1e3}, ""),
        ({"cell": {"socBp": RIGHT.rows, "tempBp": RIGHT.columns, "R": VALUES, "OCV": np.ones((2, 3))}}, "variable=R"),
        ({"bp1": RIGHT.rows, "bp2": RIGHT.columns, "table": VALUES}, "soc=bp1,temperature=bp2"),
        (dict(zip(("T", "SOC", "R"), (*np.meshgrid(RIGHT.columns, RIGHT.rows), VALUES), strict=True)), ""),
        ({"map": [[np.nan, *RIGHT.columns], [10, *VALUES[0]], [90, *VALUES[1]]]}, "rows=soc"),
        ({"points": POINTS}, "soc=1,temperature=2"),
    ],
)
def test_a_mat_file(tmp_path, variables, options):
    savemat(tmp_path / "cell.mat", variables)
    assert read_map(f"cell.mat::{options}", AXES, "mOhm", folder=tmp_path) == RIGHT


def test_a_square_matrix_must_say_which_axis_its_rows_are(tmp_path):
    savemat(tmp_path / "cell.mat", {"soc": [10, 90], "temp": [0, 40], "R": [[1, 2], [3, 4]]})
    with pytest.raises(InputError, match=r"square.*rows=soc or rows=temperature"):
        read_map(tmp_path / "cell.mat", AXES, "mOhm")
    assert read_map("cell.mat::rows=temperature", AXES, "mOhm", folder=tmp_path).values == ((1, 3), (2, 4))


def test_an_inline_table_has_the_same_checks():
    assert read_map([["soc", "temperature", "mOhm"], *POINTS], AXES, "mOhm") == RIGHT
    assert read_map(RIGHT.as_table(), AXES[::-1], "mOhm").rows == RIGHT.columns
    for rows, message in (
        ([[0, 1, 2], [3, 4, 5]], "begin a grid"),
        ([*RIGHT.as_table(), [95, 1]], "row 4"),
        (5, "list"),
    ):
        with pytest.raises(InputError, match=f"pack.map.*{message}"):
            read_map(rows, AXES, "mOhm", origin="pack.map")


def test_inspect_tells_a_map_from_a_log(tmp_path):
    (tmp_path / "map.csv").write_text(GRID)
    (tmp_path / "log.csv").write_text("time [s],speed [km/h],torque [Nm]\n0,0,1\n1,5,2\n2,5,3\n")
    facts = inspect_file(tmp_path / "map.csv")
    assert (facts["kind"], facts["size"], facts["maximum"]) == ("map", "2 by 3", 900)
    assert inspect_file(tmp_path / "log.csv")["kind"] != "map"


def test_a_damaged_map_is_read_or_refused_with_a_message(tmp_path):
    chance, refused = random.Random(0), 0
    for number in range(300):
        parts = re.split(
            "([,\n])", chance.choice([GRID, "soc,T,R\n" + "".join(f"{x},{y},{z}\n" for x, y, z in POINTS)])
        )
        for _ in range(2):
            parts[chance.randrange(len(parts))] = chance.choice(["", ",", "\n", "x", "1e999", '"', "5 V", "nan", "0"])
        (path := tmp_path / f"{number}.csv").write_text("".join(parts))
        try:
            assert np.nanmax(read_map(path, AXES, "mOhm").values) < 1e12
        except InputError:
            refused += 1
    assert 100 < refused < 300
