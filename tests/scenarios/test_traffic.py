"""city-signals and following, in closed loop."""

import numpy as np
import pytest

import evcosim
from evcosim.tools.benchmarks import bench


def kpis(scenario, variant, **settings):
    result = evcosim.simulate(evcosim.load_scenario(scenario).system(variant, settings), everything=False)
    assert result.error is None
    return result.kpis


def test_between_lights_it_beats_driver_and_advice_in_no_more_time():
    rows = {row["variant"]: row for row in bench("traffic", cases=["lights, timing"])}
    mpc, advice, driver = (rows[name] for name in ("mpc", "advice", "driver"))
    assert mpc["energy_wh_per_km"] < min(0.86 * driver["energy_wh_per_km"], advice["energy_wh_per_km"])
    assert mpc["trip_time_s"] <= min(driver["trip_time_s"], advice["trip_time_s"])
    assert mpc["solver_failures"] == mpc["red_lights"] == 0


@pytest.mark.parametrize(("battery_start_c", "saving"), [(25, 0.06), (-10, 0.15)])
def test_behind_a_car_it_saves_within_the_corridor(battery_start_c, saving):
    mpc, acc, driver = (
        kpis("following", name, battery_start_c=battery_start_c) for name in ("mpc", "acc-preview", "driver")
    )
    assert mpc["energy_wh_per_km"] < min((1 - saving) * driver["energy_wh_per_km"], acc["energy_wh_per_km"])
    assert mpc["gap_violation_m"] < 0.5
    assert mpc["solver_failures"] == 0


def test_knowing_the_regeneration_limit_spares_the_brakes():
    knowing, blind = (
        kpis("following", "mpc", battery_start_c=-10, **told) for told in ({}, {"control.charge_limit": 1e7})
    )
    assert knowing["brake_energy_wh"] < 0.9 * blind["brake_energy_wh"]
    assert knowing["energy_wh_per_km"] < blind["energy_wh_per_km"]


def test_when_every_solve_fails_it_drives_as_the_driver_model():
    failing, driver = kpis("city-signals", "mpc", solver_iterations=1), kpis("city-signals", "driver")
    assert failing["solver_failures"] > 300
    assert failing["energy_wh_per_km"] == pytest.approx(driver["energy_wh_per_km"], rel=0.05)


@pytest.mark.parametrize("variant", ["mpc", "advice"])
@pytest.mark.parametrize(
    "fault",
    [
        {"timing_error_s": -30},
        {"timing_error_s": 30},
        {"timing_loss": 1},
        {"control.green_in": 1e300},
        {"lead_gap_m": 10},
    ],
    ids=str,
)
def test_bad_timing_or_a_slow_car_costs_time_and_no_red_light(variant, fault):
    found = kpis("city-signals", variant, **fault)
    assert (found["arrived"], found["red_lights"], found["solver_failures"]) == (1, 0, 0)
    assert found["trip_time_s"] < 800


def street_with(path, lights, length):
    """Each light is (position, offset), with 25 s of green in 60."""
    rows = "".join(f"{position},50,60,25,{offset}\n" for position, offset in lights)
    path.write_text(f"distance_m,speed_limit_kmh,cycle_s,green_s,offset_s\n0,50\n{rows}{length},50\n")
    return path


@pytest.mark.parametrize(
    ("lights", "length"),
    [([(220, 18), (240, 14), (270, 47), (390, 52), (440, 4), (520, 3)], 720), ([(300, 0), (330, 30)], 800)],
)
def test_between_close_lights_late_timing_costs_no_more_than_a_cycle(lights, length, tmp_path):
    route = street_with(tmp_path / "street.csv", lights, length)
    for error in (-6, 3, 6, 15):
        mpc, advice = (kpis("city-signals", name, route=route, timing_error_s=error) for name in ("mpc", "advice"))
        assert (mpc["arrived"], mpc["red_lights"]) == (1, 0)
        assert mpc["trip_time_s"] < advice["trip_time_s"] + 60


@pytest.mark.slow
def test_120_km_of_lights_are_recorded_near_the_car(tmp_path):
    route = street_with(tmp_path / "long.csv", [(400 * i, 7 * i % 60) for i in range(1, 300)], 120_000)
    result = evcosim.run("city-signals", "advice", {"route": route})
    assert (result.kpis["arrived"], result.kpis["red_lights"]) == (1, 0)
    red = np.array([result[name] for name in result.signals if name.startswith("street.red_at")])
    assert len(red) < 30
    assert len(np.unique(red[red > 0])) == 299
    assert np.abs(red - result["car.distance"])[red > 0].max() < 5000


def test_a_users_street_with_a_stop(tmp_path):
    path = tmp_path / "street.csv"
    path.write_text(
        "distance_m,speed_limit_kmh,stop_s,cycle_s,green_s,offset_s\n0,50\n400,50,,60,20,45\n700,30,5\n900,30\n"
    )
    result = evcosim.run("city-signals", settings={"route": path})
    crossing = np.interp(400, result["car.distance"], result.time)
    assert 45 < crossing < 50
    assert result["car.speed"][result.time.searchsorted(crossing)] > 5  # it arrives rolling
    assert (result.kpis["stops"], result.kpis["arrived"]) == (2, 1)
    (bars,) = (
        line
        for line in result.plot().axes[0].lines
        if np.nanmax(line.get_ydata()) == 0.4 and line.get_color() == "#E8706A"
    )
    red = result.time[np.isfinite(bars.get_ydata())]
    assert (red[0], red[red < 60][-1]) == pytest.approx((8, 45), abs=0.3)


def test_a_log_that_starts_and_ends_at_speed(tmp_path):
    (tmp_path / "log.csv").write_text("time_s,speed_kmh\n0,80\n60,100\n120,60\n")
    found = kpis("following", "mpc", cycle=tmp_path / "log.csv")
    assert found["gap_violation_m"] < 5
    assert 100 < found["energy_wh_per_km"] < 260


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["city-signals", "following"])
def test_ipopt_drives_alike(scenario):
    short = {"simulation.duration": 100, "control.replan_interval": 2}
    ours, theirs = (kpis(scenario, "mpc", solver=solver, **short) for solver in ("embedded", "ipopt"))
    assert theirs["solver_failures"] == 0
    assert ours["energy_wh_per_km"] == pytest.approx(theirs["energy_wh_per_km"], rel=0.005)
    assert ours["distance_km"] == pytest.approx(theirs["distance_km"], rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["city-signals", "following"])
def test_500_runs_with_faults_run_no_light_and_close_no_gap(scenario, tmp_path):
    result = evcosim.sweep(scenario, 500, variants=["mpc"], jobs=2, out=tmp_path)
    assert result.pass_rates == {"mpc": 1.0}
    assert np.count_nonzero(result.runs["solver_failures"]) > 100
