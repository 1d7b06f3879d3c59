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
def test_its_steps_fit_a_microautobox(name, most):
    require(PROCESSORS[0].gcc[0], PROCESSORS[0].qemu[0])
    _, sources, recording = recorded_block(name)
    used = footprint(sources, recording, PROCESSORS[0])
    assert used.error <= recording.tolerance
    assert used.flash + used.ram + used.stack < 2e6
    assert max(used.instructions) < most
