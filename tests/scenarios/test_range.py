"""Driving the pack empty, and range against the ambient temperature."""

import csv

import pytest

import evcosim
from support.cli import evcosim as command

PARTS = ("road", "brakes", "drive_loss", "pack_loss", "thermal", "auxiliary")


def test_at_a_steady_speed_in_mild_air_the_range_is_the_vehicles_figure(tmp_path):
    (tmp_path / "steady.csv").write_text("time_s,speed_kmh\n0,90\n600,90\n")
    result = evcosim.run("range", "rules", {"cycle": tmp_path / "steady.csv", "ambient_c": 22})
    # The figure takes the whole charge, and leaves out the pumps and the fan.
    assert result.kpis["range_km"] == pytest.approx(0.98 * result.parameters["farthest_km"] / 3, rel=0.015)
    assert result.kpis["time_to_comfort_min"] == 0


@pytest.mark.parametrize("ambient_c", [-20, 45])
def test_the_mpc_goes_as_far_as_the_rules_in_the_same_comfort_and_the_energy_adds_up(ambient_c):
    results = evcosim.compare("range", {"ambient_c": ambient_c, "soc_start": 0.4})
    mpc, rules = (results[name].kpis for name in ("mpc", "rules"))
    assert mpc["range_km"] > 0.99 * rules["range_km"]
    assert 3 < mpc["time_to_comfort_min"] < rules["time_to_comfort_min"] + 0.5
    assert mpc["discomfort_k"] < 1.05 * rules["discomfort_k"]
    assert mpc["solver_failures"] == 0
    assert sum(mpc[f"{part}_kwh"] for part in PARTS) == pytest.approx(mpc["energy_kwh"], rel=3e-3)


def test_one_command_plots_range_against_ambient(tmp_path):
    arguments = ("--ambient", "23", "--ambient", "-20", "--variant", "rules", "--set", "soc_start=0.2")
    assert command("range", *arguments, "--out", tmp_path).status == 0
    cold, mild = csv.DictReader((tmp_path / "range.csv").read_text(encoding="utf-8").splitlines())
    assert (cold["ambient_c"], mild["ambient_c"]) == ("-20.0", "23.0")
    assert float(cold["range_km"]) < 0.8 * float(mild["range_km"])
    assert (tmp_path / "plot.png").stat().st_size > 10_000


def test_a_pack_that_outlasts_the_run_gives_no_range(tmp_path):
    settings = {"farthest_km": 60, "soc_start": 0.22}
    with pytest.raises(evcosim.RunError, match=r"^at 23 °C, variant rules: the run ended before the pack was empty"):
        evcosim.range_curve(settings=settings, ambients_c=[-20, 23], variants=["rules"], out=tmp_path)
    assert len((tmp_path / "range.csv").read_text(encoding="utf-8").splitlines()) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"scenario": "following"}, "lacks the parameter ambient_c"),
        ({"settings": {"ambient_c": 5}}, "--ambient"),
        ({"ambients_c": [20, 300]}, "above the maximum"),
    ],
)
def test_bad_input_is_refused_before_any_run(arguments, cause):
    with pytest.raises(evcosim.InputError, match=cause):
        evcosim.range_curve(**arguments)
