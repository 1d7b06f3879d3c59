"""Vehicle files."""

import json
import random
import re
import tomllib

import pytest

import evcosim
from evcosim.controllers.figures import figure
from evcosim.plants import longitudinal
from evcosim.plants.battery.pack import Pack, stored_energy
from evcosim.plants.vehicles import built_in_vehicles
from evcosim.plants.vehicles.files import as_toml
from evcosim.plants.vehicles.keys import KEYS, MAPS, ROAD_LOADS, SHORTHANDS, TABLES
from support import ROOT, cli
from support.stepping import Stepper

SIX = """format = 1
[body]
mass_kg = 1650
drag_coefficient = 0.27
frontal_area_m2 = 2.3
[drive]
power_kw = 150
[pack]
energy_kwh = 58
voltage_v = 350
"""
CELL = "format = 1\n[pack]\ncapacity_ah = 5\nocv_table = [[0, 3], [10, 3.4], [100, 4.2]]\nresistance_mohm = 20\n"


@pytest.fixture
def load(tmp_path):
    def load(text, name="mine.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return evcosim.load_vehicle(tmp_path / name)

    return load


def test_six_values_are_enough_and_the_rest_is_assumed(load):
    car = load(SIX)
    assert car.entries.keys() == KEYS.keys()
    assert {key for key, entry in car.entries.items() if entry.origin != "assumed"} == {
        *("body.mass_kg", "body.drag_coefficient", "body.frontal_area_m2"),
        *("drive.power_kw", "pack.capacity_ah", "pack.voltage_v"),
    }
    assert stored_energy(car.part(Pack), 1.0) == pytest.approx(58 * 3.6e6)


def test_the_same_energy_at_twice_the_voltage_loses_as_much(load):
    low, high = load(SIX), load(SIX.replace("350", "700"), "high.toml")
    assert high["pack.warm_resistance_mohm"] == pytest.approx(4 * low["pack.warm_resistance_mohm"])
    assert figure(high, "range_130_km") == pytest.approx(figure(low, "range_130_km"))


@pytest.mark.parametrize(
    ("line", "newtons"),
    [
        ("road_load_wltp = [120, 0.9, 0.03]", lambda v: 120 + 0.9 * 3.6 * v + 0.03 * (3.6 * v) ** 2),
        (
            "road_load_epa = [34, -0.1, 0.017]",
            lambda v: 4.44822 * (34 - 0.1 * v / 0.44704 + 0.017 * (v / 0.44704) ** 2),
        ),
    ],
)
def test_the_plant_coasts_down_by_the_road_load_coefficients(load, line, newtons):
    car = load(SIX.replace("drag_coefficient = 0.27\nfrontal_area_m2 = 2.3", line))
    inertia, known = 1650 + car["body.rotating_mass_kg"], longitudinal.reduced_body(car)
    for speed in (8.0, 22.0, 36.0):
        plant = Stepper(evcosim.create_block("longitudinal", {"parameter_set": car}), speed_start=speed)
        assert -inertia * plant["acceleration"] == pytest.approx(newtons(speed), rel=1e-5)
        predicted = float(longitudinal.wheel_torque(known, speed)) / known.wheel_radius
        assert predicted == pytest.approx(newtons(speed), abs=12)


def test_cells_in_series_and_parallel(load):
    load(CELL, "cell.toml")
    pack = load('format = 1\n[pack]\ncell = "cell.toml"\nseries = 96\nparallel = 4')
    inline = load("format = 1\n[pack]\nseries = 96\nparallel = 4\n[pack.cell]" + CELL.partition("[pack]")[2])
    for each in (pack, inline):
        assert each["pack.capacity_ah"] == 20
        assert each.table("pack.ocv_table")[-1] == pytest.approx((100, 96 * 4.2))
        plant = Stepper(
            evcosim.create_block("battery_pack", {"parameter_set": each, "driven_by": "current"}),
            soc_start=0.55,
            load_current=10,
        )
        assert plant["voltage"] == pytest.approx(96 * (3.8 - 0.02 * 10 / 4))


def test_an_extension_keeps_what_it_does_not_resize(load):
    heavy = load('format = 1\nextends = "bmw-i3"\n[pack]\ncapacity_ah = 120')
    i3 = evcosim.load_vehicle("bmw-i3")
    assert heavy.entries["body.mass_kg"] == i3.entries["body.mass_kg"]
    assert heavy.tables == i3.tables
    resistance = heavy.entries["pack.cold_resistance_mohm"]
    assert resistance.origin == "assumed"
    assert resistance.value == pytest.approx(i3["pack.cold_resistance_mohm"] * i3["pack.capacity_ah"] / 120)
    assert "pack.cold_resistance_mohm" in heavy.notes[0]
    assert heavy.warnings == ()


@pytest.mark.parametrize(
    "change",
    [
        "body.mass_kg = 4000",
        "drive.power_kw = 60",
        "body.frontal_area_m2 = 3",
        "pack.ocv_table = [[0, 310], [100, 400]]",
    ],
)
def test_an_extension_leaves_every_stated_value(load, change):
    base = load(re.sub(r"\{ assumed = (\S+) \}", r"\1", as_toml(load(SIX + "voltage_max_v = 403"))), "base.toml")
    car, changed = load(f'format = 1\nextends = "base.toml"\n{change}'), change.partition(" ")[0]
    moved = {key for key in KEYS if car[key] != base[key] and not key.startswith(("pack.ocv", "pack.voltage_v"))}
    assert moved == {changed} & KEYS.keys()


def test_an_extension_keeps_what_a_shorthand_stated(load):
    load(SIX.replace("drag_coefficient = 0.27\nfrontal_area_m2 = 2.3", "drag_area_m2 = 0.6"), "base.toml")
    for change in ("body.mass_kg = 2200", "body.frontal_area_m2 = 2", "pack.voltage_v = 700"):
        car = load(f'format = 1\nextends = "base.toml"\n{change}')
        assert car["body.drag_coefficient"] * car["body.frontal_area_m2"] == pytest.approx(0.6)
        assert car["pack.capacity_ah"] * car["pack.voltage_v"] == pytest.approx(58e3)
        assert car.warnings == ()


def test_stated_values_that_go_with_a_new_pack_are_named(load):
    load(SIX + "resistance_mohm = 90\nheat_capacity_kj_per_k = 300\n[thermal]\nheater_kw = 5", "base.toml")
    large = load('format = 1\nextends = "base.toml"\npack.energy_kwh = 140', "large.toml")
    assert "size: pack.resistance_mohm, pack.heat_capacity_kj_per_k;" in large.warnings[0]
    assert large["thermal.heater_kw"] == 5
    again = 'format = 1\nextends = "large.toml"\npack.resistance_mohm = 40'
    assert "size: pack.heat_capacity_kj_per_k;" in load(again).warnings[0]
    assert load(again + "\npack.heat_capacity_kj_per_k = 700").warnings == ()


def test_a_charging_curve_lowers_only_an_assumed_resistance_and_only_once(load):
    curve, key = "charging_curve = [[0, 220], [60, 220], [100, 20]]", "pack.warm_resistance_mohm"
    load(CELL, "cell.toml")
    of_cells = 'format = 1\n[pack]\ncell = "cell.toml"\nseries = 96\nparallel = 40\n'
    assert load(of_cells + curve)[key] == load(of_cells)[key]
    fast = load(SIX + curve, "fast.toml")
    assert fast[key] == pytest.approx(0.6 * load(SIX)[key])
    again = load(f'format = 1\nextends = "fast.toml"\npack.{curve}')
    assert again[key] == fast[key]
    assert "charging curve of fast" in again.notes[0]


@pytest.mark.parametrize("name", built_in_vehicles())
def test_a_written_file_gives_the_same_vehicle(name, tmp_path):
    status, out, err = cli.evcosim("vehicle", name, "--json", "--out", tmp_path / "all.toml")
    assert status == 0, err
    again = json.loads(cli.evcosim("vehicle", tmp_path / "all.toml", "--json").out)
    for key, shown in json.loads(out)["values"].items():
        other = again["values"][key]
        assert other == shown | {"value": other["value"] if key in TABLES else pytest.approx(shown["value"])}
    assert again["figures"] == pytest.approx(json.loads(out)["figures"])


def test_the_figures_are_what_a_run_gives(load, tmp_path):
    car = load(SIX)
    (tmp_path / "steady.csv").write_text("time_s,speed_kmh\n0,90\n600,90\n")
    settings = {"cycle": tmp_path / "steady.csv", "car.speed_start": 25, "ambient_c": 20, "sun_w": 0, "road_heat_w": 0}
    result = evcosim.run("hot-commute", "thermostat", settings, vehicle=tmp_path / "mine.toml")
    others = (result.kpis["cabin_energy_wh"] + result.kpis["battery_thermal_wh"]) / 15
    assert result.kpis["energy_wh_per_km"] - others == pytest.approx(figure(car, "consumption_90_wh_per_km"), rel=3e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "begins with the line: format = 1"),
        ("format = 1", "format = 2", "update evcosim"),
        ("mass_kg = 1650", "mass_kg = 1.65", "body.mass_kg: 1.65 is out of range; it is from 20"),
        ("mass_kg = 1650", 'mass_kg = "1650 kg"', "leave out the quotes and the unit"),
        ("mass_kg = 1650", "mass = 1650", "did you mean 'body.mass_kg'"),
        ("mass_kg = 1650\ndrag_coefficient = 0.27", "", "it lacks body.mass_kg, body.drag_coefficient"),
        ("[body]\n", "", "mass_kg belongs under [body]"),
        ("power_kw = 150", "power_kw = 150000", "drive.power_kw: 150000 is out of range"),
        ("[drive]", "road_load_epa = [1, 2, 3]\n[drive]", "say the same"),
        ("voltage_v = 350", "voltage_v = 350\ncapacity_ah = 60", "capacity times voltage is 21 kWh"),
        ("voltage_v = 350", "voltage_v = 350\nocv_table = [[0, 3], [100, 4.2]]", "mean is 3.6"),
        ("voltage_v = 350", "ocv_table = [[0, 300], [1, 420]]", "in percent"),
        ("voltage_v = 350", "voltage_v = 350\ncharging_curve = [[0, 1e5], [100, 1e4]]", "the values are in kW"),
        ("voltage_v = 350", "voltage_v = 350\nseries = 96", "need pack.cell"),
        ("format = 1", 'format = 1\nextends = "mine.toml"', "in a circle"),
    ],
)
def test_a_fault_is_named_with_its_file_and_key(load, old, new, message):
    with pytest.raises(evcosim.InputError, match=rf"^mine\.toml: .*{re.escape(message)}"):
        load(SIX.replace(old, new))


def test_any_content_loads_or_is_refused(load):
    chance = random.Random(1)
    values = ["0", "-1", "1e-9", "3", "350", "1e30", "nan", "true", '"x"', "[]", "[1, 2, 3]", "[[0, 9], [99, 9]]", "{}"]
    values += ["{ fitted = 2 }", '"car"', "{ capacity_ah = 1, voltage_v = 3 }"]
    loaded = 0
    for _ in range(400):
        document = {
            f"{s}.{k}": repr(v) for s, table in tomllib.loads(SIX).items() if s != "format" for k, v in table.items()
        }
        for key in chance.sample(
            [*KEYS, *3 * [*SHORTHANDS, *ROAD_LOADS, *TABLES, "pack.cell", "extends"]], chance.randint(1, 2)
        ):
            document[key] = chance.choice(values)
        try:
            car = load("format = 1\n" + "\n".join(f"{key} = {value}" for key, value in document.items()))
        except evcosim.InputError:
            continue
        loaded += figure(car, "range_90_km") >= 0
    assert loaded > 20


def test_a_cell_with_a_cars_heater_is_named(load):
    assert load(CELL).warnings == ()
    assert "leave out [thermal]" in load(CELL + "[thermal]\nheater_kw = { assumed = 7 }").warnings[0]


def test_a_pack_alone_is_no_car():
    with pytest.raises(evcosim.InputError, match="panasonic-18650pf is only a pack"):
        evcosim.run("hot-commute", vehicle="panasonic-18650pf")


def test_the_manual_names_only_keys_that_exist():
    named = re.findall(r"`((?:body|drive|pack|thermal|cabin)\.\w+)`", (ROOT / "docs/vehicles.md").read_text("utf-8"))
    assert named
    assert set(named) <= {*KEYS, *SHORTHANDS, *ROAD_LOADS, *TABLES, *MAPS, "pack.cell"}
