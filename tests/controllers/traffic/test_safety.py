"""The safety layer under a controller that does its worst, in closed loop on the plants."""

import numpy as np
import pytest

import evcosim
from support.population import random_car, system_of

RECKLESS = """
from evcosim import Controller
from evcosim.controllers.traffic.safety import SafetyLayer
from evcosim.plants.longitudinal import reduced_body
import casadi as ca

def reckless():
    block = Controller("reckless", "Full throttle, or lurching between that and the brakes", sample_time=0.2)
    lurch = block.parameter("lurch", "rad/s", "How fast it changes its mind", 0.0)
    SafetyLayer(block, reduced_body("car")).drive(1 + 4 * ca.cos(lurch * block.time))
    return block
"""
# Lights close behind one another, one of them soon after a lower limit, and one on a descent at 80 km/h.
STREET = """distance_m,elevation_m,speed_limit_kmh,cycle_s,green_s,offset_s
0,60,50
200,60,50,41,17,{0}
225,60,50,37,19,{1}
260,60,50,43,21,{2}
400,60,80
800,30,80,47,20,{3}
1100,10,30
1120,10,30,31,12,{4}
1200,10,30
"""


def extension(folder, scenario):
    (folder / "reckless.py").write_text(RECKLESS)
    path = folder / "reckless.toml"
    path.write_text(
        f'format = 1\nextends = "{scenario}"\nvariants.driver.blocks.control.use = "reckless.py:reckless"\n'
    )
    return evcosim.load_scenario(path)


def kpis(scenario, seed, **settings):
    result = evcosim.simulate(scenario.system("driver", settings), seed=seed, everything=False)
    assert result.error is None
    return result.kpis


def test_no_red_light_is_run_and_no_queue_is_hit(tmp_path):
    scenario, random = extension(tmp_path, "city-signals"), np.random.default_rng(0)
    runs = [
        kpis(
            scenario,
            run,
            corridor=run,
            queue_cars=3 * (run % 2),
            payload_kg=random.uniform(0, 500),
            **{"control.lurch": random.uniform(0.2, 2) * (run % 3 == 0)},
        )
        for run in range(40)
    ]
    assert sum(run["amber_lights"] for run in runs) > 5  # so the hard case has come up
    assert all(run["arrived"] and run["red_lights"] == 0 and run["least_gap_m"] > 1 for run in runs)


def test_nor_on_a_users_street_with_close_lights_and_a_descent(tmp_path):
    scenario, random = extension(tmp_path, "city-signals"), np.random.default_rng(1)
    (tmp_path / "street.csv").write_text(STREET.format(*random.uniform(0, 40, 5)))
    for run in range(40):  # a start at another speed and place meets other phases, with no new build
        start = {"car.distance_start": random.uniform(0, 100), "control.max_acceleration": random.uniform(0.1, 3)}
        found = kpis(scenario, run, route=tmp_path / "street.csv", **start)
        assert (found["arrived"], found["red_lights"]) == (1, 0)
        assert found["max_overspeed_kmh"] < 3


@pytest.mark.parametrize("vehicle", ["car", "zoe"])
def test_the_gap_holds_when_the_car_ahead_brakes_its_hardest(tmp_path, vehicle):
    scenario = extension(tmp_path, "following")
    worst = {"cycle": "us06", "lead_braking": 8, "radar_delay_s": 0.2, "payload_kg": 400, "simulation.vehicle": vehicle}
    gaps = [kpis(scenario, 0, lead_brakes_at=share, **worst)["least_gap_m"] for share in np.linspace(0.05, 0.95, 10)]
    assert 0.5 < min(gaps) <= max(gaps) < 2  # it does tailgate


@pytest.mark.parametrize("variant", ["mpc", "acc"])
@pytest.mark.parametrize("payload_kg", [500, 1000])
def test_a_laden_light_car_stops_in_time(tmp_path, variant, payload_kg):
    worst = {"cycle": "us06", "lead_braking": 8, "lead_brakes_at": 0.5, "payload_kg": payload_kg}
    result = evcosim.simulate(system_of(random_car(0, tmp_path), "following", variant, worst), everything=False)
    assert result.kpis["least_gap_m"] > 0.5


def test_the_check_can_fail(tmp_path):
    scenario = extension(tmp_path, "following")
    trusting = {"cycle": "us06", "lead_braking": 12, "lead_brakes_at": 0.55, "control.lead_braking": 3}
    assert "hit the one ahead" in evcosim.simulate(scenario.system("driver", trusting)).error
