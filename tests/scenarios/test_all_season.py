"""The whole thermal system in closed loop, and whether `clairvoyant` is the optimum that it stands for."""

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import minimize

import evcosim
from evcosim.exports.members import configured_block
from evcosim.exports.recordings import recorded_block
from evcosim.fmus.block import evaluate
from evcosim.fmus.codegen.buffers import groups_of
from evcosim.fmus.dspace.emulation import PROCESSORS, footprint
from evcosim.plants.thermal_system.physics import PORTS
from support import require


@pytest.mark.parametrize(
    ("trip", "ambient_c"),
    [("commute", -20), ("commute", 45), *(pytest.param("leg", each, marks=pytest.mark.slow) for each in (-20, 10, 45))],
)
def test_the_mpc_lies_between_the_optimum_and_the_rules(trip, ambient_c):
    results = evcosim.compare("all-season", settings={"trip": trip, "ambient_c": ambient_c})
    mpc, rules, best = (results[name].kpis["cost"] for name in ("mpc", "rules", "clairvoyant"))
    assert 0.999 * best < mpc < min(1.015 * best, 1.003 * rules)
    for result in results.values():
        assert all(verdict["passed"] for verdict in result.requirements.values())


def test_the_cars_energy_adds_up():
    result = evcosim.run("all-season", settings={"trip": "leg", "simulation.record": 0.5})
    used = "final(car.energy) + final(thermal.energy) + integral(battery.joule_heat + 500)"
    assert result.evaluate(used) == pytest.approx(3.6e6 * result.kpis["energy_kwh"], rel=1e-3)


def test_both_warm_the_pack_for_a_charge_and_leave_it_cold_otherwise():
    for variant in ("mpc", "rules"):
        leg, commute = (evcosim.run("all-season", variant, {"trip": trip}) for trip in ("leg", "commute"))
        assert leg.evaluate("celsius(min(battery.temperature, where=plan.plugged_in > 0))") > 5
        assert commute.kpis["battery_final_c"] < 0


def test_when_every_solve_fails_the_rules_drive_the_car():
    failing, rules = (
        evcosim.run("all-season", settings={"control.max_iterations": 1}),
        evcosim.run("all-season", "rules"),
    )
    assert failing.kpis["solver_failures"] > 80
    assert failing.kpis["cost"] == pytest.approx(rules.kpis["cost"], rel=1e-3)


def test_before_a_cold_departure_both_warm_cabin_and_pack_from_the_grid():
    cold = {"trip": "departure", "ambient_c": -20}
    for variant in ("mpc", "rules"):
        result, sudden = (evcosim.run("all-season", variant, cold | {"departure_min": wait}) for wait in (60, 0))
        assert result.evaluate("celsius(at(cabin.temperature, 3600))") > 20
        assert result.evaluate("at(battery.soc, 3600)") == pytest.approx(0.62, abs=1e-3)
        assert result.evaluate("at(car.distance, 3600) + max(control.chiller)") < 5
        assert result.kpis["battery_departure_c"] > sudden.kpis["battery_departure_c"] + 2
        assert result.kpis["pack_energy_kwh"] < sudden.kpis["pack_energy_kwh"] - 0.5
        assert result.kpis["discomfort_k"] < 0.2 < 2 < sudden.kpis["discomfort_k"]
        assert result.kpis["charge_time_min"] == pytest.approx(0, abs=0.01)
        assert result.evaluate("final(car.distance)") == pytest.approx(11990, rel=0.005)


def test_the_mpc_keeps_the_limits_that_the_requirements_set(tmp_path):
    def kpis(requirement, **settings):
        path = tmp_path / "limited.toml"
        path.write_text(f'format = 1\nextends = "all-season"\n[requirements]\n{requirement}\n')
        return evcosim.run(path, settings={"trip": "leg", **settings}).kpis

    cheap_pack = {"ambient_c": 30, "pack_cost": 0}
    assert (
        kpis("battery_peak_c.max = 33", **cheap_pack)["battery_peak_c"] < 33 < kpis("", **cheap_pack)["battery_peak_c"]
    )
    low = {"ambient_c": -20, "soc_start": 0.55}
    assert kpis("", **low)["min_soc"] < 0.135 < kpis("min_soc.min = 0.135", **low)["min_soc"]


def test_a_trip_beyond_the_range_is_planned_until_the_pack_is_empty(tmp_path):
    path = tmp_path / "to-empty.toml"
    path.write_text('format = 1\nextends = "all-season"\nsources.drive.repeat = 30\n')
    settings = {"cycle": "wltc-3b", "soc_start": 0.5, "simulation.duration": 60}
    plan = evcosim.run(path, settings=settings, plans=True).plans["control"].at(30)
    assert plan.ok
    assert plan.times[1] - plan.times[0] <= 120.01
    assert 3 * 3600 < plan.times[-1] < 5.5 * 3600
    assert 0 < plan["soc"][-1] < 0.1
    assert 263 < plan["battery"].min() < plan["battery"].max() < 303


class Equations:
    """A plant of a run, with that run's parameters."""

    def __init__(self, result, name):
        self.model = configured_block(result.system.blocks[name]).model()
        self.groups = groups_of(self.model)
        self.state = ca.MX.sym(name, self.groups["state"].size)
        self.start = ca.evalf(self.of(self.model.start, {})["state"])

    def of(self, function, inputs):
        given = zip(self.groups["input"].element_names(), self.groups["input"].starts(), strict=True)
        buffers = {"time": ca.MX(0), "parameter": ca.MX(ca.DM(self.groups["parameter"].starts())), "state": self.state}
        return evaluate(function, buffers | {"input": ca.vertcat(ca.MX(0, 1), *(inputs.get(*each) for each in given))})

    def outputs(self, inputs):
        values = ca.vertsplit(self.of(self.model.observe, inputs)["output"])
        return dict(zip(self.groups["output"].element_names(), values, strict=True))


def cost_on_the_plants(result, drive, scales, steps):
    """The cost and its gradient from the commands at each sample, by Euler's method on the three plants' equations."""
    thermal, pack, cabin = plants = [Equations(result, name) for name in ("thermal", "battery", "cabin")]
    commands, road = ca.MX.sym("u", len(PORTS)), ca.MX.sym("road", 3)
    outside = {"ambient_temperature": 273.15 + result.parameters["ambient_c"], "speed": road[0]}
    held = pack.outputs(outside)
    to_thermal = outside | dict(zip(PORTS, ca.vertsplit(commands * scales), strict=True))
    to_thermal |= {"battery_temperature": held["temperature"], "drive_loss": road[2]}
    given = thermal.outputs(to_thermal)
    to_pack = outside | {"drive_power": road[1], "climate_power": given["power"], "heat": given["pack_heat"]}
    to_cabin = outside | {"heat": given["cabin_heat"], "sun": result.parameters["sun_w"]}
    pairs = zip(plants, (to_thermal, to_pack, to_cabin), strict=True)
    rates = ca.vertcat(*(plant.of(plant.model.rates, inputs)["derivative"] for plant, inputs in pairs))
    state, celsius = ca.vertcat(*(plant.state for plant in plants)), cabin.outputs(outside)["temperature"] - 273.15
    discomfort = ca.fmax(21 - celsius, 0) ** 2 + ca.fmax(celsius - 24, 0) ** 2
    step = ca.Function("step", [state, commands, road], [state + rates, discomfort]).expand()
    money = 8.7 * held["energy"] / 3.6e6 + result.parameters["pack_cost"] * (held["ageing"] + held["parked_ageing"])
    final = ca.Function("final", [state, road], [money])
    every = ca.MX.sym("all", len(PORTS), steps // 15)
    each_second = every[:, (np.arange(steps) // 15).tolist()]
    states, outside_band = step.mapaccum(steps)(ca.vertcat(*(plant.start for plant in plants)), each_second, drive)
    cost = final(states[:, -1], 0) + 0.05 * ca.sum2(outside_band)
    return ca.Function("cost", [every], [cost, ca.gradient(cost, every)])


@pytest.mark.slow
@pytest.mark.parametrize("ambient_c", [-15, 40])
def test_optimising_on_the_plants_own_equations_gains_little_on_clairvoyant(ambient_c):
    result = evcosim.run("all-season", "clairvoyant", {"ambient_c": ambient_c, "simulation.record": 1})
    # A warm pack refuses no regeneration, so its run shows what the drive asks for.
    warm = evcosim.run("all-season", "rules", {"ambient_c": 25, "simulation.record": 1})
    steps, scales = 1365, np.array([3e3 if unit == "W" else 1 for unit, _ in PORTS.values()])
    drive = np.diff([warm[f"car.{name}"][: steps + 1] for name in ("distance", "energy", "loss_energy")])
    cost = cost_on_the_plants(result, drive, scales, steps)
    start = np.array([result[f"control.{name}"][7:steps:15] for name in PORTS]) / scales[:, None]

    def flat(values):
        value, slope = cost(values.reshape(start.shape))
        return float(value), slope.full().ravel()

    bounds = [(0, 3 if scale > 1 else 1) for scale in scales for _ in range(steps // 15)]
    found = minimize(flat, start.ravel(), jac=True, bounds=bounds, method="L-BFGS-B", options={"maxiter": 300})
    assert flat(start)[0] == pytest.approx(result.kpis["cost"], rel=0.02)
    assert 0.995 * flat(start)[0] < found.fun < flat(start)[0]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("thermal_manager", 20e6), ("trip_planner", 50e6)])
def test_its_steps_stay_within_their_instructions(name, most):
    require(PROCESSORS[0].gcc[0], PROCESSORS[0].qemu[0])
    _, sources, recording = recorded_block(name)
    used = footprint(sources, recording, PROCESSORS[0])
    assert used.error <= recording.tolerance
    assert used.flash + used.ram + used.stack < 2e6
    assert max(used.instructions) < most
