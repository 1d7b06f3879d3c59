"""A wrong run must not pass for a good one."""

import json
import math

import pytest

import evcosim
from evcosim.fmus.codegen.compiler import HOST
from support import cli


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return str(tmp_path / name)

    return write


def broken(result):
    return {name for name, verdict in result.requirements.items() if not verdict["passed"]}


@pytest.mark.parametrize(
    ("scenario", "settings", "requirement"),
    [
        ("hot-commute", {"ambient_c": -30}, "speed_error_kmh"),
        ("hot-fast-charge", {"soc_start": 0.05}, "over_budget_min"),
        ("hot-fast-charge", {"notice_min": 0, "control.cabin_weight": 1e3}, "cabin_peak_c"),
        pytest.param("winter-trip", {"ambient_c": 45}, "cabin_highest_c", marks=pytest.mark.slow),
    ],
)
def test_a_promise_that_is_not_kept_breaks_a_requirement(scenario, settings, requirement):
    assert requirement in broken(evcosim.run(scenario, settings=settings))


@pytest.mark.parametrize(("ambient", "cause"), [(-30, "too cold or too low to move the car"), (35, "pack is empty")])
def test_a_car_that_cannot_go_on_fails_with_its_kpis_so_far(ambient, cause, tmp_path):
    settings = ["--set", f"ambient_c={ambient}", "--set", "soc_start=0.03", "--set", "cycle=us06"]
    status, out, err = cli.evcosim("run", "hot-commute", *settings, "--out", tmp_path)
    assert status == 1
    assert cause in err
    assert "distance_km" in out
    assert cause in evcosim.load_run(tmp_path).error


def test_a_hybrid_at_220_kmh_fails(write):
    cycle = write("motorway-220.csv", "time_s,speed_kmh\n0,0\n73,220\n3600,220\n")
    with pytest.raises(evcosim.RunError, match=r"the pack is (empty|above 65 °C)"):
        evcosim.run("cabin-cooling", settings={"cycle": cycle})


def test_a_standstill_has_no_figure_per_km(write):
    result = evcosim.run("hot-commute", settings={"cycle": write("still.csv", "time_s,speed_kmh\n0,0\n600,0\n")})
    assert math.isnan(result.kpis["energy_wh_per_km"])


def test_the_starter_cools_less_on_a_crawl_than_on_the_us06(write, tmp_path):
    evcosim.create_starter(tmp_path)
    crawl = write("crawl.csv", "time_s,speed_kmh\n0,0\n10,5\n590,5\n600,0\n")
    slow, fast = (evcosim.run(tmp_path, settings={"cycle": each}).kpis["chiller_wh"] for each in (crawl, "us06"))
    assert slow < 0.1 * fast


SHORT = {"simulation.duration": 5, "disturbances.road_heat.start": 2}  # or it would be named as one that never acted
EXTENDS = 'format = 1\nextends = "{}"\n'.format


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"car.mass": 1.65}, "car.mass = 1.65 kg is about a thousandth of the usual"),
        ({"sun_w": 70e3}, "sun_w = 70000 is 100 times the usual 700"),
        ({"battery.acceptance_hot": 48}, "for °C write =kelvin(48)"),
        ({"cabin.sun": 0}, "sun_w does nothing: cabin.sun is set in its place"),
        ({"disturbances.sensor.size": 1, "noise_k": 2}, "noise_k does nothing: disturbances.sensor.size is set"),
    ],
)
def test_a_doubtful_setting_warns_and_the_summary_keeps_it(settings, warning, tmp_path, caplog):
    result = evcosim.run("hot-commute", settings=settings | SHORT, out=tmp_path)
    (kept,) = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))["warnings"]
    assert warning in kept
    assert kept in caplog.text
    assert result.warnings == evcosim.load_run(tmp_path).warnings == (kept,)


@pytest.mark.parametrize(
    "settings", [{"ambient_c": 0.1}, {"sun_w": 0}, {"car.mass": 900}, {"cabin.sun": "=2 * sun_w", "sun_w": 300}]
)
def test_a_sound_setting_does_not(settings):
    assert evcosim.run("hot-commute", settings=settings | SHORT).warnings == ()


def test_a_setting_that_only_another_variant_uses():
    settings = {"solver": "embedded"} | SHORT
    (warning,) = evcosim.run("hot-commute", "thermostat", settings).warnings
    assert warning.startswith("solver does nothing in variant thermostat")
    assert [each.warnings for each in evcosim.compare("hot-commute", settings).values()] == [(), ()]


def test_a_parameter_that_an_extension_overrides(write):
    mine = write("mine.toml", EXTENDS("eco-driving") + "blocks.car.parameters.mass = 1650")
    (warning,) = evcosim.run(mine, settings={"payload_kg": 500, "simulation.duration": 5}).warnings
    assert warning == "payload_kg does nothing: blocks.car.parameters.mass is given another value"


@pytest.mark.parametrize("place", ["", "variants.mpc."])
def test_a_parameter_that_a_replaced_plant_dropped(place, write, tmp_path):
    evcosim.create_starter(tmp_path)
    (fmu,) = evcosim.export_fmu([f"{tmp_path}/blocks.py:pack"], out=tmp_path, platforms=[HOST])
    mine = write("mine.toml", EXTENDS("scenario.toml") + f'{place}blocks.pack.use = "{fmu.name}"')
    warning, replaced = evcosim.run(mine, settings={"simulation.duration": 5}).warnings
    assert "its own defaults for what the scenario had set: resistance" in replaced
    assert warning.startswith("ageing does nothing")
    assert warning.endswith("blocks.pack.parameters.resistance went when the block was replaced by pack.fmu")


def test_an_uncertainty_that_another_overrides(write, tmp_path):
    mine = write("mine.toml", EXTENDS("hot-commute") + 'uncertain."cabin.sun" = { uniform = [0, 900] }')
    assert evcosim.run(mine, settings=SHORT).warnings == ()
    sweep = evcosim.sweep(mine, 1, variants=["thermostat"], settings=SHORT, jobs=1, out=tmp_path / "sweep")
    assert sweep.summary["warnings"] == ["sun_w does nothing: cabin.sun is sampled in its place"]


def test_run_checks_the_uncertainties(write):
    mine = write("mine.toml", EXTENDS("hot-commute") + "uncertain.ambeint_c = [1, 2]")
    (warning,) = evcosim.run(mine, settings=SHORT).warnings
    assert "uncertain.ambeint_c" in warning
    assert "did you mean 'ambient_c'" in warning


def test_only_a_close_name_is_suggested():
    with pytest.raises(evcosim.InputError, match=r"did you mean 'driver\.mass' or 'car\.mass'\?$"):
        evcosim.run("hot-commute", settings={"mass": 1650})
    for key in ("colour", "car.colour"):
        with pytest.raises(evcosim.InputError) as refusal:
            evcosim.run("hot-commute", settings={key: 1})
        assert "did you mean" not in str(refusal.value)


def test_an_extension_that_lacks_what_a_later_entry_needs_still_runs(write):
    text = EXTENDS("hot-commute") + 'drop = ["kpis", "requirements.battery_peak_c", "requirements.battery_final_c", '
    mine = write("mine.toml", text + '"requirements.cabin_final_c"]\nkpis.top = "max(car.speed)"')
    result = evcosim.run(mine, settings=SHORT)
    assert list(result.requirements) == ["solver_failures"]
    assert result.warnings == ("mine.toml lacks what these need, so they are left out: requirements.speed_error_kmh",)
    assert "overheated" in result.system.stops


def test_an_extension_s_own_kpi_may_have_the_name_of_a_later_one(write):
    mine = write("mine.toml", EXTENDS("hot-commute") + 'kpis = { two = "2", speed_error_kmh = "two + 1" }')
    assert evcosim.run(mine, settings=SHORT).kpis["speed_error_kmh"] == 3
