"""The battery's thermal controllers: each step against SciPy or IPOPT, then closed loops with the plant."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are
from scipy.optimize import minimize

from evcosim.controllers.solvers import Method
from evcosim.controllers.solvers.direct import DirectSolver
from evcosim.controllers.thermal import battery_nmpc, battery_pid, battery_thermostat
from evcosim.controllers.thermal.problem import Load, nominal_model, riccati, steady_target, tracking_problem
from evcosim.controllers.thermal.rules import Command, Limits, active_setpoint, admissible
from evcosim.fmus.controller import Status
from evcosim.plants.battery import battery, coolant
from evcosim.tools.benchmarks.cases.thermal_tracking import CASES
from support.stepping import Stepper

K = 273.15
MODEL = nominal_model("bench")


@pytest.mark.parametrize(("unknown_heat", "coolant_min"), [(0, -20), (-2000, -20), (2000, 22), (3000, 23)])
def test_the_target_solves_the_steady_state_problem(unknown_heat, coolant_min):
    model = replace(MODEL, limits=Limits(coolant_min=K + coolant_min))
    load = Load(15.0, K + 20, 0.0, unknown_heat)
    target = steady_target(model, active_setpoint(model.loop, model.limits, K + 25, K + 25), load)

    def drift(u):
        return 250 * model.temperature_rate(K + 25, Command(100 * u[0], 1000 * u[1]), load)

    def margin(u):
        return coolant.steady_inlet(model.loop, K + 25, 100 * u[0], 1000 * u[1]) - K - coolant_min

    constraints = [{"type": "eq", "fun": drift}, {"type": "ineq", "fun": margin}]
    best = minimize(lambda u: u @ u, [2.0, 0.0], bounds=[(0.157, 4.189), (-4, 4)], constraints=constraints, tol=1e-10)
    assert best.success
    assert target.heat == pytest.approx(1000 * best.x[1], rel=3e-3)
    assert target.pump_speed == pytest.approx(100 * best.x[0], rel=0.05)
    assert drift([target.pump_speed / 100, target.heat / 1000]) == pytest.approx(0, abs=1e-9)


def test_the_terminal_cost_solves_the_riccati_equation():
    load, target = Load(15.0, K + 20, 0.0, 0.0), Command(150.0, -3000.0)

    def rate(change):
        command = Command(target.pump_speed + 100 * change[1], target.heat + 1000 * change[2])
        return MODEL.temperature_rate(K + 25 + change[0], command, load)

    a, *b = [(rate(h) - rate(-h)) / 2e-3 for h in 1e-3 * np.eye(3)]
    expected = solve_continuous_are([[a]], [b], [[10.0]], np.eye(2))[0, 0]
    assert riccati(MODEL, active_setpoint(MODEL.loop, MODEL.limits, K + 25, K + 25), target, load) == pytest.approx(
        expected
    )


def test_an_admissible_command_keeps_the_coolant_within_limits_with_no_spare_pumping():
    random, loop = np.random.default_rng(0), MODEL.loop
    for below, above, heat in random.uniform([0.1, 0.1, -4000], [15, 15, 4000], (200, 3)):
        command = admissible(loop, Limits(coolant_min=300 - below, coolant_max=300 + above), 300.0, heat)
        room = (above if heat > 0 else below) - abs(coolant.steady_inlet(loop, 0.0, command.pump_speed, command.heat))
        assert room > -1e-9
        assert room < 1e-3 or command.pump_speed == loop.pump_speed_min
        assert command.heat == pytest.approx(heat, rel=1e-3) or command.pump_speed == loop.pump_speed_max


def test_costs_agree_with_ipopt():
    ours, ipopt = (DirectSolver(tracking_problem(), Method(name)) for name in ("embedded", "ipopt"))
    random = np.random.default_rng(1)
    for _ in range(8):
        values = CASES[1].instance(random, 80)
        plan, reference = ours.solve(values, restart=1), ipopt.solve(values, restart=1)
        assert plan.ok
        assert reference.ok
        assert plan.cost == pytest.approx(reference.cost, rel=1e-3, abs=1e-3)


@pytest.fixture(scope="module")
def nmpc():
    return battery_nmpc()


def closed_loop(block, seconds, *, start_c=30.0, heat=0.0, sensor=lambda time, value: value, **parameters):
    """The car's pack, 10 % heavier than the model, held at 30 degC."""
    plant = Stepper(battery(), temperature_start=K + start_c, heat_capacity=415e3, heat=heat, drive_power=10e3)
    control = Stepper(block, reference=K + 30, **parameters)
    rows = []
    for time in range(seconds):
        if "current" in control.references:
            control.set(current=plant["current"])
        command = control.step(1.0, temperature=sensor(time, plant["temperature"]))
        plant.set(heat_request=command["heat_request"], pump_request=command["pump_request"])
        plant.fmu.doStep(time, 1.0)
        rows.append(command | {"error": plant["temperature"] - K - 30, "inlet": plant["inlet_temperature"]})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@pytest.mark.parametrize("terminal_weight", [0.0, 10.0], ids=["riccati", "fixed"])
def test_it_settles_without_offset_under_an_unknown_heat_flow(nmpc, terminal_weight):
    run = closed_loop(nmpc, 2500, heat=1500.0, terminal_weight=terminal_weight)
    assert abs(run["error"][-1]) < 0.005
    assert run["unknown_heat"][-1] == pytest.approx(1500, rel=0.01)
    assert run["failures"][-1] == 0


@pytest.mark.parametrize("method", ["rti", "sqp"])
def test_the_first_solve_succeeds_from_any_error(method):
    control = Stepper(battery_nmpc(parameter_set="bench", method=method))
    for error in np.arange(-4, 4, 0.05):
        control.fmu.reset()
        control.set(temperature=K + 25 + error)
        control.fmu.enterInitializationMode()
        control.fmu.exitInitializationMode()
        control.fmu.doStep(0.0, 1.0)
        assert control["status"] == Status.OK


def test_the_pump_holds_the_coolant_at_its_limit(nmpc):
    run = closed_loop(nmpc, 400, start_c=34.0, coolant_min=K + 27)
    assert run["inlet"].min() == pytest.approx(K + 27, abs=0.15)
    assert run["pump_request"].max() > 30


def test_it_coasts_through_a_sensor_outage_and_recovers(nmpc):
    run = closed_loop(nmpc, 900, start_c=32.0, sensor=lambda time, value: np.nan if 100 <= time < 300 else value)
    assert set(run["status"][100:300]) == {Status.NON_FINITE}
    assert run["failures"][-1] == 200
    assert np.abs(run["error"][250:]).max() < 0.5


def test_failed_solves_fall_back_on_the_linear_law(nmpc):
    run = closed_loop(nmpc, 1200, start_c=33.0, max_iterations=1)
    assert run["failures"][-1] > 1150  # at a few samples the guess is so good that one step does
    assert np.abs(run["heat_request"]).max() == pytest.approx(4000)
    assert abs(run["error"][-1]) < 0.1


@pytest.mark.parametrize("factory", [battery_nmpc, battery_pid, battery_thermostat])
def test_within_the_heating_margin_the_pack_is_left_alone(factory):
    for celsius, sign in ((10, 1), (18, 0), (27, 0), (35, -1)):
        control = Stepper(factory(), heating_margin=15.0, reference=K + 30)
        assert control.step(5.0, temperature=K + celsius)["heat_request"] == pytest.approx(4000 * sign, abs=1)


def test_the_pid_removes_offset_and_does_not_wind_up():
    run = closed_loop(battery_pid(), 5000, start_c=38.0, heat=500.0)
    assert run["error"].min() > -0.2
    assert abs(run["error"][-1]) < 0.01


def test_the_thermostat_cycles_about_its_reference():
    run = closed_loop(battery_thermostat(), 3000, heat=1000.0, heating_margin=15.0)
    assert set(run["heat_request"].round()) == {0, -4000}
    assert np.abs(run["error"]).max() < 0.7
