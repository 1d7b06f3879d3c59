"""The trip planner, against SciPy, IPOPT, Bonmin and trying every set of stops."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from evcosim.controllers.trip import methods
from evcosim.controllers.trip.planner import Planner
from evcosim.controllers.trip.reach import plan_trip
from evcosim.controllers.trip.trip import CRAWL_SPEED, KWH, PlannerParameters, Start, Terms, Trip
from evcosim.fmus.errors import InputError, RunError
from evcosim.plants import longitudinal
from evcosim.plants.battery import heating, pack
from evcosim.plants.battery.ageing import ageing_rate
from evcosim.plants.cabin.lumped import heat_demand
from evcosim.plants.motorways import BUILT_IN, built_in_motorway, motorway_csv
from evcosim.plants.profiles import Charger, Route, Stop
from evcosim.tools.benchmarks.trip import combinations, excess_percent, winter_trip
from evcosim.tools.papers.hanson_zhao import stand_in
from support import ROOT


def charger(km, kw=150.0, price=8.7):
    return Charger(km * 1e3, kw * 1e3, price / KWH)


def changed(trip, **values):
    return replace(trip, known=trip.known.updated(values))


def level_trip(km, *chargers, start=None, **values):
    """At 28 m/s and 750 N."""
    route = Route(np.array([0.0, km * 1e3]), np.full(2, 28.0), chargers=chargers)
    return changed(replace(stand_in(-10), route=route, start=start or Start()), **values)


def random_trip(seed):
    random = np.random.default_rng(seed)
    km, count, ambient = random.uniform(250, 550), random.integers(3, 6), random.uniform(253, 288)
    places = (np.arange(count) + random.uniform(0.1, 1, count)) / (count + 0.3) * km
    return level_trip(
        km,
        *(charger(at, random.choice([50, 150, 350]), random.uniform(7, 10)) for at in places),
        start=Start(soc_start=random.uniform(0.7, 1), temperature_start=ambient, ambient=ambient),
        time_price=random.choice([40.0, 250.0, 1000.0]),
        heat_pump_max=random.choice([0.0, 1e3, 3e3]),
        slow_down=seed % 2,
        fallback=seed % 4 // 2,
    )


def assert_within_limits(plan, watts=2.0):
    known, start = plan.trip.known, plan.trip.start
    heater, heat_pump, ac = (plan[name][:-1] for name in ("heater", "heat_pump", "ac"))
    halfway = (plan["temperature"][1:] + plan["temperature"][:-1]) / 2
    demand = float(heat_demand(start.ambient))
    cabin = np.array(heating.cabin_heater_power(known.heating, halfway, heat_pump, demand)).ravel()
    assert plan["soc"].min() >= known.terms.reserve - 1e-4
    assert plan["soc"].max() <= max(known.terms.soc_max, start.soc_start) + 1e-4
    assert min(heater.min(), heat_pump.min(), ac.min(), cabin.min() + 20) >= -watts
    assert (heater + cabin).max() <= known.heating.heater_max + 20 + watts
    assert heat_pump.max() <= known.heating.heat_pump_max + watts
    assert (plan["grid_power"] <= plan["charger_power"] + watts).all()


@pytest.fixture(scope="module")
def plan():
    return methods.plan_fast(winter_trip())


def test_scipy_follows_the_plan_on_the_plants_equations(plan):
    car, start, known = plan.trip.known.pack, plan.trip.start, plan.trip.known
    state, demand = (start.soc_start, start.temperature_start, 0.0), float(heat_demand(start.ambient))

    def rates(time, state, k):
        soc, temperature, _ = state
        heater, heat_pump, ac = (plan[name][k] for name in ("heater", "heat_pump", "ac"))
        cabin = heating.cabin_heater_power(known.heating, temperature, heat_pump, demand)
        load = plan["drive_power"][k] + heater + heat_pump + ac + cabin + 500 - plan["grid_power"][k]
        current = pack.current_at_terminal_power(car, temperature, soc, load)
        heat = heating.heat_into_pack(known.heating, temperature, heater, heat_pump, ac) + 0.8 * plan["drive_loss"][k]
        warming = pack.temperature_rate(car, temperature, current, heat, start.ambient, plan["speed"][k])
        wear = ageing_rate(known.ageing, car, temperature, soc, abs(current), min(current, 0) ** 2)
        return pack.soc_rate(car, current), warming, 1e5 * wear

    for k in range(plan.stages):
        state = solve_ivp(rates, (0, plan["length"][k]), state, args=(k,), rtol=1e-8).y[:, -1]
        assert state[0] == pytest.approx(plan["soc"][k + 1], abs=0.003)
        assert state[1] == pytest.approx(plan["temperature"][k + 1], abs=0.15)
    assert state[2] == pytest.approx(1e5 * plan["ageing"].sum(), rel=0.02)


def test_the_pack_is_preheated_just_before_the_stop_and_not_after(plan):
    (arrival,) = plan.arrivals
    heater = plan["heater"]
    assert heater[arrival - 1] > 3000
    assert heater[: arrival - 15].max() < 10
    assert heater[arrival + 20 :].max() < 10
    assert plan["soc"][-1] == pytest.approx(0.1, abs=1e-4)


def test_ipopt_finds_the_same_optimum():
    trip = changed(winter_trip(ambient_c=10), pack_cost=1e5, slow_down=1)
    ours, reference = methods.plan_fast(trip), plan_trip(trip, "fast-ipopt")
    assert ours.figures["merit"] == pytest.approx(reference.figures["merit"], abs=2e-4 * ours.stop_cost)


@pytest.mark.slow
def test_bonmin_finds_the_same_stops_and_cost():
    trip = winter_trip(ambient_c=-20, chargers=3)
    ours, benchmark = methods.plan_fast(trip), plan_trip(trip, "bonmin")
    assert ours.chargers == benchmark.chargers
    assert abs(excess_percent(ours, benchmark)) < 0.02


@pytest.mark.parametrize("name", list(combinations()))
def test_no_other_set_of_stops_is_cheaper(name):
    trip = combinations()[name]
    fast, best = methods.plan_fast(trip), methods.plan_exhaustively(trip)
    assert (fast.figures["failures"], fast.keeps_reserve) == (0, True)
    assert -0.01 < excess_percent(fast, best) < 0.1


@pytest.mark.parametrize("seed", range(12))
def test_random_trips_keep_every_limit_and_beat_the_guess_and_every_other_set(seed):
    trip = random_trip(seed)
    fast, guess = methods.plan_fast(trip), methods.plan_by_guess(trip)
    assert_within_limits(fast)
    assert_within_limits(guess, watts=300.0)  # its rules see the temperature at a stage's start
    assert fast["temperature"].max() <= trip.known.terms.temperature_max + 0.01
    assert fast.figures["merit"] <= min(guess.rank, methods.plan_exhaustively(trip).rank)[1] + 0.5


def test_the_guess_arrives_at_the_desired_temperature_with_what_the_last_leg_needs():
    guess = methods.plan_by_guess(stand_in(-10))
    assert guess.chargers == (2,)
    assert guess.stops[0].temperature[0] == pytest.approx(298.15, abs=0.5)
    assert guess["soc"][-1] == pytest.approx(0.1, abs=0.002)


def test_a_1200_km_trip_with_15_chargers():
    long = plan_trip(winter_trip("winter-1200km"))
    assert 5 <= len(long.stops) <= 8
    assert long.figures["failures"] == 0
    assert_within_limits(long)


@pytest.mark.slow
def test_a_crowded_route_plans_as_well_as_a_part_of_it():
    chargers = [charger(8 * i) for i in range(1, 61)]
    assert plan_trip(level_trip(500, *chargers)).cost <= plan_trip(level_trip(500, *chargers[9::10])).cost + 0.1


@pytest.mark.parametrize("method", ["fast", "guess", "exhaustive"])
@pytest.mark.parametrize("chargers", [(), (charger(50),)])
def test_a_short_trip_needs_no_stop(method, chargers):
    short = plan_trip(level_trip(100, *chargers), method)
    assert short.stops == ()
    assert short.stop_cost == 0
    assert short["heater"].max() < 10  # the pack's energy has a price


def test_chargers_at_the_start_and_at_one_place():
    trip = level_trip(400, charger(0), charger(200, kw=50), charger(200), start=Start(soc_start=0.15))
    assert plan_trip(trip).chargers == (1, 3)


def test_a_cheap_slow_charger_wins_only_when_time_is_cheap():
    trip = level_trip(400, charger(200, kw=22, price=4.0), charger(205))
    assert plan_trip(changed(trip, time_price=1000.0)).chargers == (2,)
    assert plan_trip(changed(trip, time_price=10.0)).chargers == (1,)


def test_in_the_heat_the_air_conditioner_keeps_the_pack_at_its_limit():
    hot = plan_trip(stand_in(35, time_price=1000.0))
    assert hot["ac"].max() > 1000
    assert hot["temperature"].max() == pytest.approx(313.15, abs=0.01)


def test_a_priced_pack_is_spared():
    free, priced = (plan_trip(changed(stand_in(35), pack_cost=cost)) for cost in (0, 2e5))
    assert priced["ageing"].sum() < 0.9 * free["ageing"].sum()
    assert free.cost < priced.cost < free.cost + 2e5 * (free["ageing"].sum() - priced["ageing"].sum())


def road_to(km, **values):
    road = built_in_motorway()
    kept = road.distance <= km * 1e3
    route = Route(road.distance[kept], road.speed_limit[kept], road.elevation[kept], chargers=road.chargers[:3])
    return Trip(route, PlannerParameters(terms=Terms(top_speed=92 / 3.6)).updated(values))


def test_it_slows_down_to_skip_a_stop_and_a_slower_pace_takes_that_time_and_energy():
    slowed, steady = (plan_trip(road_to(280, slow_down=flag)) for flag in (1, 0))
    assert (slowed.chargers, len(steady.stops)) == ((), 1)
    assert slowed.cost < steady.cost - 10
    fastest = slowed["top_speed"] == slowed["top_speed"].max()
    cap = np.median((slowed["top_speed"] * (1 - slowed["easing"]))[fastest])
    at_that_pace = plan_trip(road_to(280, slow_down=0, top_speed=cap, reserve=0.05))
    assert at_that_pace["time"][-1] == pytest.approx(slowed["time"][-1], rel=0.005)
    assert at_that_pace.pack_energy == pytest.approx(slowed.pack_energy, rel=0.005)


@pytest.mark.parametrize("kmh", [92, 115])
def test_it_keeps_the_pace_that_was_asked_for_where_slowing_down_saves_no_stop(kmh):
    assert plan_trip(road_to(150, top_speed=kmh / 3.6)).slowed_time < 1


@pytest.mark.parametrize(
    ("trip", "words"),
    [
        (level_trip(700, charger(150), charger(600)), "450.0 km from charger 1 at 150.0 km to charger 2 at 600.0"),
        (level_trip(500, charger(400)), "400.0 km from the start to charger 1"),
        (level_trip(1000, charger(100)), "900.0 km from charger 1 at 100.0 km to the destination"),
        (level_trip(290), "290.0 km from the start to the destination.*no charger"),
        (level_trip(900, slow_down=1), "km, even at 50 km/h"),
    ],
)
def test_the_stretch_that_is_too_long_is_named(trip, words):
    with pytest.raises(RunError, match=words):
        plan_trip(trip)


def test_a_weak_charger_on_the_way_does_not_make_a_trip_impossible():
    cold = Start(temperature_start=253.15, ambient=253.15)
    trip = level_trip(400, charger(50, kw=6), charger(190), start=cold)
    assert plan_trip(trip).chargers == (2,)
    assert Planner(trip).guess((1, 2)).figures["shortfall"] < 0.02


def test_a_start_below_the_reserve_is_refused():
    with pytest.raises(InputError, match="lower the reserve"):
        plan_trip(level_trip(10, start=Start(soc_start=0.05)))


def test_when_every_solve_fails_the_rules_plan_is_returned():
    fallen_back = Planner(stand_in(-10)).search(lambda *_: False)
    assert not fallen_back.figures["optimised"]
    assert fallen_back.figures["failures"] > 0
    assert fallen_back["soc"].min() > 0.09


def cold_trip(**values):
    return changed(winter_trip(ambient_c=-20), fallback=1, slow_down=1, top_speed=25.5, **values)


def test_with_a_fallback_the_car_can_crawl_on_from_its_stop():
    trip = cold_trip(stranded_cost=1e4)
    stop = plan_trip(trip).stops[0]
    road, following = trip.route, trip.stations[stop.station.number]
    kept = (road.distance >= stop.station.position) & (road.distance <= following.position)
    onward = Trip(
        Route(road.distance[kept] - stop.station.position, road.speed_limit[kept], road.elevation[kept]),
        PlannerParameters(terms=Terms(top_speed=CRAWL_SPEED, reserve=0.01)),
        replace(trip.start, soc_start=stop.soc[0], temperature_start=stop.temperature[0]),
    )
    assert plan_trip(onward)["soc"].min() > 0.045


def test_the_insurance_is_bought_only_while_it_is_cheaper_than_the_risk():
    bare, unlikely, likely = (plan_trip(cold_trip(broken_chance=chance)) for chance in (0, 1e-4, 0.1))
    assert unlikely.cost == pytest.approx(bare.cost, abs=0.3)
    assert unlikely.figures["risk"] > 0
    assert likely.figures["risk"] == 0
    assert 1 < likely.figures["insurance"] < 0.1 * 3000
    assert likely.figures["insurance"] == pytest.approx(likely.cost - bare.cost, abs=0.5)


def test_the_drive_on_a_level_road_has_its_closed_form():
    car, speed = longitudinal.CAR, 25.0
    plan = plan_trip(Trip(Route(np.array([0.0, 1e5]), np.full(2, speed), stops=(Stop(9e4, 60.0),))))
    power = longitudinal.electrical_power(car, speed, longitudinal.wheel_torque(car, speed))
    assert plan["seconds"][1:20] == pytest.approx(4000 / speed)
    assert plan["drive_power"][1:20] == pytest.approx(power)
    # At 1 m/s2, the start loses half of 25 s and the stop all of it.
    assert plan["time"][-1] == pytest.approx(1e5 / speed + 60 + 1.5 * speed, abs=1.0)


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_built_in_roads_are_what_their_generator_writes(name):
    assert (ROOT / "scenarios" / "routes" / f"{name}.csv").read_text(encoding="utf-8") == motorway_csv(name)
