"""`evcosim plan`, and the trip's benchmark and papers."""

import csv
import json

import pytest

from evcosim.studies.trips import plan
from evcosim.tools import benchmarks
from evcosim.tools.benchmarks.trip import compare_methods
from evcosim.tools.papers import hanson_zhao, montalto
from support import shared_data
from support.cli import evcosim

ROUTE = """distance_km;elevation_m;speed_limit_kmh;charger_kw;price_per_kwh;charger_name
0;0;110;;;
180;50;110;150;6,5;=Mora [b]
350;0;110;;;
"""


def test_it_prints_the_stops_and_writes_the_results(tmp_path):
    outcome = evcosim("plan", "winter-trip", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    kpis, (stop,) = summary["kpis"], summary["stops"]
    assert (outcome.status, outcome.err) == (0, "")
    assert f"{stop['position_km']:.1f}" in outcome.out
    assert (summary["format"], summary["scenario"], summary["parameters"]["ambient_c"]) == (1, "winter-trip", -10)
    assert (kpis["stops"], kpis["solver_failures"]) == (1, 0)
    assert kpis["min_soc"] == pytest.approx(0.1, abs=1e-4)
    bought = 8.7 * kpis["grid_energy_kwh"]
    assert kpis["cost"] == pytest.approx(250 * kpis["trip_time_s"] / 3600 + bought + 8.7 * kpis["pack_energy_kwh"])
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "signals.csv").read_text().startswith("time [s],distance [m],soc [1]")


def test_a_users_route_is_a_trip_and_its_names_stay_text(tmp_path):
    (tmp_path / "my trip.csv").write_text(ROUTE)
    outcome = evcosim("plan", tmp_path / "my trip.csv", "--out", tmp_path / "out")
    (row,) = csv.DictReader((tmp_path / "out" / "stops.csv").read_text().splitlines())
    assert "=Mora [b]" in outcome.out
    assert row["name"] == "'=Mora [b]"
    assert float(row["energy_cost"]) == pytest.approx(6.5 * float(row["grid_energy_kwh"]))


def test_a_trip_that_needs_no_stop(tmp_path):
    outcome = evcosim("plan", "winter-trip", "--set", "route=hills-30km", "--out", tmp_path)
    assert "needs no stop" in outcome.out
    assert json.loads((tmp_path / "summary.json").read_text())["kpis"]["grid_energy_kwh"] == 0


def test_a_real_mountain_road():
    itinerary = plan(shared_data("golden_vail.csv"))
    assert itinerary.stops == []
    assert itinerary.kpis["min_soc"] < itinerary.kpis["final_soc"] + 1e-9 < 0.7


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["winter-trip", "--set", "soc_start=0.2"], 1, "95.0 km from the start to charger 1"),
        (["winter-trip", "--set", "heat_pump=3"], 2, "did you mean 'heat_pump_kw'"),
        (["winter-trip", "--set", "planner.reserv=0.2"], 2, "did you mean 'planner.reserve'"),
        (["winter-trip", "--method", "bonmim"], 2, "did you mean 'bonmin'"),
        (["charging"], 2, "is no trip"),
        (["missing.csv"], 2, "missing.csv"),
    ],
)
def test_one_clear_message(tmp_path, arguments, status, words):
    outcome = evcosim("plan", *arguments, "--out", tmp_path / "out")
    assert outcome.status == status
    assert words in outcome.err
    assert not (tmp_path / "out").exists()


def test_a_setting_that_the_plan_cannot_know_is_named(tmp_path):
    outcome = evcosim("plan", "winter-trip", "--set", "ageing=1", "--set", "ambient_c=0", "--json", "--out", tmp_path)
    assert "'ageing' does not reach the planner" in outcome.err
    assert "ambient_c" not in outcome.err
    assert json.loads(outcome.out)["kpis"]["stops"] == 1


@pytest.mark.parametrize("ambient_c", [-10, 0, 10])
def test_the_heat_pump_saves_a_tenth_to_a_fifth_of_the_charged_energy(ambient_c):
    without, small, large = hanson_zhao.charged_kwh(ambient_c)
    assert 0.8 * without < large <= small + 0.01 < 0.9 * without


@pytest.mark.slow
def test_the_papers_tables():
    assert len(hanson_zhao.tables()) == 7
    excess = montalto.table_of([compare_methods(hanson_zhao.stand_in(0), rounds=1)]).rows[-1].ours
    assert abs(excess[3]) < 0.1 < excess[2]


@pytest.mark.slow
def test_the_benchmark():
    combination, growth = benchmarks.bench("trip", quick=True)
    assert abs(combination["excess_percent"]) < 0.1
    assert combination["peer"] == "bonmin"
    assert growth["case"] == "winter-trip-1200km"
