"""The street and the car ahead, against their definitions."""

import casadi as ca
import numpy as np
import pytest
from scipy import stats

from evcosim.plants.profiles import Route, TrafficLight
from evcosim.plants.traffic.driving import NOTHING, Driver, braking_for, free_acceleration
from evcosim.plants.traffic.lead import lead_car
from evcosim.plants.traffic.lights import uniform_hash
from evcosim.plants.traffic.street import street
from support.stepping import Stepper

ROUTE = Route(
    np.array([0.0, 1000, 1500]),
    np.array([50, 30, 30]) / 3.6,
    lights=(TrafficLight(280, 60, 25, 10), TrafficLight(500, 90, 40, 0), TrafficLight(900, 70, 30, -5)),
)


@pytest.fixture(scope="module")
def block():
    return street(ROUTE)


def test_drawn_numbers_are_even_and_unrelated():
    seeds, lights = (ca.DM(each.ravel()) for each in np.meshgrid(np.arange(300.0), np.arange(10.0), indexing="ij"))
    first, second = (np.array(uniform_hash(seeds, lights, stream)).reshape(300, 10) for stream in (0, 1))
    assert stats.kstest(first.ravel(), "uniform").pvalue > 0.01
    for one, other in ((first, second), (first[1:], first[:-1]), (first[:, 1:], first[:, :-1])):
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.06


def test_the_driver_model_has_its_published_equilibrium():
    driver, speed, wanted = Driver(), 10.0, 15.0
    gap = (2 + 1.5 * speed) / np.sqrt(1 - (speed / wanted) ** 4)
    assert free_acceleration(driver, speed, wanted) == pytest.approx(braking_for(driver, speed, gap, speed))


def test_the_colours_and_the_broadcast_agree_with_the_timing(block):
    seen = Stepper(block).run(600, 0.2)
    time = 0.2 * np.arange(600)
    phase = (time - 10) % 60
    clear = np.abs(phase[:, None] - [0, 25, 28, 60]).min(axis=1) > 0.01
    assert np.array_equal(seen["light_colour"][clear], np.digitize(phase, [25, 28])[clear])
    assert seen["green_in"][clear, 0] == pytest.approx(np.where(phase < 25, -phase, 60 - phase)[clear])
    assert seen["cycles"][0].tolist() == [60, 90, 0]  # the third is out of range


@pytest.mark.parametrize(("speed", "red", "amber"), [(14, 0, 0), (7.7, 1, 1), (6, 1, 0)])
def test_it_counts_the_lights_that_are_run(block, speed, red, amber):
    seen = Stepper(block).run(round(520 / speed / 0.2), 0.2, position=lambda time: speed * time, speed=speed)
    red += speed == 6  # which meets the second light at red too
    assert (seen["red_lights"][-1], seen["amber_lights"][-1]) == (red, amber)


def test_a_queue_waits_for_green_and_never_appears_in_the_way(block):
    far = Stepper(block, queue_cars=8, seed=3, position=100).run(200, 0.2)
    queued = far["gap"] < NOTHING
    cars = (180 - far["gap"][queued][0]) / 7
    assert cars == round(cars) > 0
    assert 0.2 * np.argmax(far["lead_speed"] > 0) == pytest.approx(10 + 1.1 * cars, abs=0.5)
    assert (Stepper(block, queue_cars=8, seed=3, position=230, speed=13).run(40, 0.2)["gap"] == NOTHING).all()


def test_the_limit_falls_ahead_of_a_lower_one(block):
    limits = [Stepper(block, position=position).step()["speed_limit"] for position in (800, 950, 1000, 1400)]
    assert limits == pytest.approx([50 / 3.6, np.sqrt((30 / 3.6) ** 2 + 60), 30 / 3.6, 30 / 3.6])


def test_the_car_ahead_brakes_and_rejoins_its_cycle():
    seen = Stepper(lead_car(), speed_reference=15, braking=5, brake_time=20).run(250, 0.2)
    assert np.diff(seen["speed"]).min() / 0.2 == pytest.approx(-5)
    assert seen["speed"][[95, 130, -1]].tolist() == [15, 0, 15]
    assert seen["position"][130] - seen["position"][99] == pytest.approx(15**2 / 10, abs=0.1)
