"""Recording what the optimising blocks planned, storing that, and solving a recorded solve again."""

import json
import logging
import shutil

import numpy as np
import pytest

import evcosim
from evcosim import InputError
from evcosim.master import plan_recording
from evcosim.studies.solving_again import solve_again

BLOCKS = """
import evcosim

def cart():
    block = evcosim.Plant("cart", "An integrator")
    x = block.state("x", "m", "Position", 10.0)
    block.derivative(x, block.input("u", "m/s", "Speed"))
    block.output("x", "m", "Position", x)
    return block

def mpc(solver="embedded"):
    block = evcosim.Controller("homing", "Brings the cart home", sample_time=1.0)
    ocp = evcosim.Ocp("homing", 4)
    x, u = ocp.state("x"), ocp.control("u", -ocp.parameter("fastest", "m/s", "Most speed", 1.0), 5.0)
    ocp.integrate([(x, u)], 2.0)
    ocp.expression("twice", 2 * u, "m/s")
    ocp.stage.least_squares(x, 1.0, name="distance")
    ocp.stage.least_squares(u, 0.5, name="effort")
    ocp.terminal.least_squares(x, 1.0, name="distance")
    ocp.stage.constrain(x, upper=7.0, soft=evcosim.Soft(3.0, 2.0), name="fence")
    ocp.terminal.constrain(x, upper=ocp.given("home"), name="arrive")
    values = {"x": block.input("x", "m", "Position", 10.0), "home": block.input("home", "m", "Where to get", 50.0)}
    due = block.input("due", "1", "Whether to plan", 1.0)
    plan = evcosim.solve(block, ocp, values, evcosim.Method(solver), when=due, shift=0)
    block.output("u", "m/s", "Speed", plan.ok * plan["u"][0])
    return block
"""
SCENARIO = """
format = 1
simulation = { duration = 20, step = 0.5 }
blocks.cart = { use = "blocks.py:cart", inputs = { u = "control.u" } }
blocks.control = { use = "blocks.py:mpc", inputs = { x = "cart.x" } }
"""
OUT_OF_REACH_AT_3 = {"control.home": "=-20 if time == 3 else 50"}


@pytest.fixture(scope="module")
def homing(tmp_path_factory):
    folder = tmp_path_factory.mktemp("homing")
    (folder / "blocks.py").write_text(BLOCKS)
    (folder / "homing.toml").write_text(SCENARIO)
    return folder / "homing.toml"


def assert_same_signals(result, other):
    assert result.signals.keys() == other.signals.keys()
    for name in result.signals:
        np.testing.assert_array_equal(result[name], other[name], name)


@pytest.mark.parametrize("solver", ["embedded", "ipopt"])
def test_a_plan_has_the_costs_and_multipliers_of_the_closed_form(homing, solver):
    result = evcosim.run(homing, settings={"control.solver": solver}, plans=True)
    plans = result.plans["control"]
    assert (list(plans.time), plans.signals) == (list(range(20)), {"x": "cart.x", "u": "control.u"})
    plan = plans.at(0.7)
    assert (plan.time, list(plan.times), plan.ok) == (0, [0, 2, 4, 6, 8], True)
    assert plan["x"] == pytest.approx([10, 8, 6, 4, 2], abs=1e-4)
    assert plan["twice"] == pytest.approx([-2] * 4, abs=1e-4)
    assert plan.costs == pytest.approx({"distance": 220, "effort": 2, "fence_penalty": 4}, abs=1e-2)
    assert plan.cost == pytest.approx(226, abs=1e-2)
    assert plan.active == ["u_bounds", "fence"]
    # A faster stage moves every later x by 2, at 2 x each and 5 at the fence, and costs 1 in effort.
    assert plan.constraints["u_bounds"].multiplier[:4] == pytest.approx([89, 47, 23, 7], abs=1e-2)
    assert plan.constraints["fence"].multiplier[1:] == pytest.approx([5, 0, 0, 0], abs=1e-2)
    assert (plan.constraints["fence"].of, plan.arguments["fastest"], plan.arguments["x"]) == ("x", 1, 10)
    assert plans.at(19).active == []
    assert_same_signals(result, evcosim.run(homing, settings={"control.solver": solver}))


def test_only_the_samples_that_solve_are_recorded_in_any_process_loop_and_step(homing):
    settings = {"control.due": "=time < 2 or time >= 16"}
    scenario = evcosim.load_scenario(homing)
    for how in ({"isolated": True}, {"loop": "python"}):
        result = evcosim.simulate(scenario.system(None, settings), plans=True, **how)
        assert list(result.plans["control"].time) == [0, 1, 16, 17, 18, 19]
        assert_same_signals(result, evcosim.simulate(scenario.system(None, settings)))
    slow = homing.with_name("slow.toml")
    slow.write_text(
        'format = 1\nextends = "homing.toml"\nblocks.control = { sample_time = 2.5, parameters.sample_time = 1 }'
    )
    result = evcosim.run(slow, plans=True)
    assert list(result.plans["control"].time) == list(range(20))
    assert_same_signals(result, evcosim.run(slow))


def test_a_block_in_single_precision_is_recorded(homing):
    plan = evcosim.run(homing, settings={"control.precision": "single"}, plans=True).plans["control"][0]
    assert plan["x"] == pytest.approx([10, 8, 6, 4, 2], abs=1e-2)


def test_a_block_that_never_solves_has_no_plans(homing, tmp_path):
    evcosim.run(homing, settings={"control.due": 0}, plans=True, out=tmp_path, plot=False)
    plans = evcosim.load_run(tmp_path).plans["control"]
    assert len(plans) == 0
    with pytest.raises(InputError, match="never solved"):
        plans.at(5)


def test_the_size_limit_ends_the_recording_with_a_warning(homing, monkeypatch):
    monkeypatch.setattr(plan_recording, "MAX_BYTES", 5000)
    result = evcosim.run(homing, plans=True)
    plans = result.plans["control"]
    assert 1 < len(plans) == plans.until < 20
    assert result.time[-1] == 20
    assert any(f"end at {plans.until:g} s" in warning for warning in result.warnings)
    with pytest.raises(InputError, match="size limit"):
        plans.at(plans.until)


def test_plans_are_stored_with_the_run_and_go_with_the_next(homing, tmp_path):
    made = evcosim.run(homing, settings=OUT_OF_REACH_AT_3, plans=True, out=tmp_path, plot=False).plans["control"]
    loaded = evcosim.load_run(tmp_path).plans["control"]
    assert list(np.flatnonzero(loaded.failed)) == [3]
    for ours, theirs in zip(made, loaded, strict=True):
        np.testing.assert_equal(
            *({**vars(p), "constraints": [vars(c) for c in p.constraints.values()]} for p in (ours, theirs))
        )
    assert loaded.signals == made.signals

    whole = (tmp_path / "plans.npz").read_bytes()
    (tmp_path / "plans.npz").write_bytes(whole[:1000])
    with pytest.raises(InputError, match=r"plans\.npz is damaged"):
        evcosim.load_run(tmp_path)
    np.savez(tmp_path / "plans.npz", about=json.dumps({"format": 2}))
    with pytest.raises(InputError, match="update evcosim"):
        evcosim.load_run(tmp_path)
    evcosim.run(homing, out=tmp_path, plot=False)
    assert (evcosim.load_run(tmp_path).plans, (tmp_path / "plans.npz").exists()) == ({}, False)


def test_a_failed_solve_fails_again_with_its_reason(homing, tmp_path, caplog):
    result = evcosim.run(homing, settings=OUT_OF_REACH_AT_3, plans=True, out=tmp_path, plot=False)
    recorded = result.plans["control"].at(3)
    assert (recorded.status, "arrive" in recorded.active) == (2, True)
    with caplog.at_level(logging.WARNING):
        again = solve_again(tmp_path, "control", 3)
    assert not caplog.records
    assert (again.plan.status, again.plan.iterations, again.plan.cost) == (2, recorded.iterations, recorded.cost)
    assert again.iterations[-1].number == recorded.iterations
    assert again.iterations[-1].violation > 1
    assert "the constraint 'arrive'" in again.reason
    assert str(again).splitlines()[-1] == again.reason
    assert "the constraint 'arrive'" in solve_again(result, "control", 3, "ipopt").reason
    faster = solve_again(result, "control", 3, values={"fastest": 10}, warm=False)
    assert (faster.reason, faster.plan["x"][-1]) == ("", pytest.approx(-20, abs=1e-4))
    assert faster.iterations[-1].cost == pytest.approx(faster.plan.cost, rel=1e-5)
    assert faster.iterations[-1].residual < 1e-6 < faster.iterations[0].residual


def test_solving_again_names_what_is_wrong(homing, tmp_path, caplog):
    shutil.copytree(homing.parent, tmp_path / "study")
    evcosim.run(tmp_path / "study/homing.toml", plans=True, out=tmp_path / "run", plot=False)
    for arguments, options, message in [
        (("contrl", 1), {}, "did you mean 'control'"),
        (("control", -1), {}, "no plan at -1 s"),
        (("control", 1, "ipop"), {}, "did you mean 'ipopt'"),
        (("control", 1), {"values": {"fastst": 1}}, "did you mean 'fastest'"),
        (("control", 1), {"values": {"fastest": [1, 2]}}, "takes one number"),
    ]:
        with pytest.raises(InputError, match=message):
            solve_again(tmp_path / "run", *arguments, **options)
    (tmp_path / "study").rename(tmp_path / "moved")
    with pytest.raises(InputError, match="cannot build the block 'control' of this run again"):
        solve_again(tmp_path / "run", "control", 1)
    (tmp_path / "moved/blocks.py").write_text(BLOCKS.replace("u, 0.5", "u, 0.7"))
    assert solve_again(tmp_path / "run", "control", 1, "ipopt", scenario=tmp_path / "moved/homing.toml").plan.ok
    assert "has changed since the run" in caplog.text


@pytest.mark.slow
def test_acados_is_recorded_and_solves_again(homing):
    from support.acados import require_acados

    require_acados()
    result = evcosim.run(homing, settings={"control.solver": "acados"}, plans=True)
    assert result.plans["control"][0].constraints["u_bounds"].multiplier[:4] == pytest.approx([89, 47, 23, 7], abs=0.1)
    again = solve_again(result, "control", 0)
    assert again.plan.cost == pytest.approx(226, abs=1e-2)
    assert again.iterations[-1].residual < 1e-6 < again.iterations[0].residual


@pytest.mark.slow
def test_the_thermal_managers_multipliers_are_the_slopes_of_its_cost():
    settings = {"trip": "commute", "ambient_c": -10, "simulation.duration": 100}
    result = evcosim.run("all-season", settings=settings, plans=True)
    assert_same_signals(result, evcosim.run("all-season", settings=settings))
    plans = result.plans["control"]
    assert {
        "battery": "battery.temperature",
        "compressor_power": "thermal.compressor_power",
    }.items() <= plans.signals.items()
    plan = plans.at(50)
    assert sum(plan.costs.values()) == pytest.approx(plan.cost, rel=1e-6)
    changes = ({"cabin_min": plan.arguments["cabin_min"] + change, "tolerance": 1e-8} for change in (-0.01, 0.01))
    lower, higher = (solve_again(result, "control", 50, "ipopt", values=values, warm=False).plan for values in changes)
    assert np.nansum(plan.constraints["comfort"].multiplier) == pytest.approx(
        (higher.cost - lower.cost) / 0.02, rel=0.05
    )


@pytest.mark.slow
def test_the_pmps_plan_predicts_the_session_and_agrees_with_the_direct_problem():
    result = evcosim.run("charging", "pmp", plans=True)
    assert_same_signals(result, evcosim.run("charging", "pmp"))
    plan = result.plans["control"].at(600)
    assert plan.times[-1] == pytest.approx(result.plans["control"].time[-1], rel=0.1)
    direct = solve_again(result, "control", 600, "ipopt").plan
    assert direct.times[-1] == pytest.approx(plan.times[-1], rel=0.01)
    assert direct["temperature"][-1] == pytest.approx(plan["temperature"][-1], abs=1)


@pytest.mark.slow
def test_the_trip_planner_is_extended_and_recorded(tmp_path):
    (tmp_path / "limit.py").write_text(
        "def limit(ocp):\n"
        '    most = ocp.parameter("grid_max", "W", "Most power from the grid", 150e3)\n'
        '    ocp.stage.constrain(ocp["grid_power"], upper=most, name="grid", scale=1e4)\n'
    )
    settings = {"planner.extend": f"{tmp_path}/limit.py", "planner.grid_max": 40e3, "simulation.duration": 200}
    result = evcosim.run("winter-trip", settings=settings, plans=True)
    plans = result.plans["planner"]
    plan = plans[-1]
    assert (plan.ok, "grid" in plan.active) == (True, True)
    assert plan["grid_power"].max() == pytest.approx(40e3, rel=1e-3)
    assert np.interp(150, plan.times, plan["soc"]) == pytest.approx(
        np.interp(150, result.time, result["battery.soc"]), abs=0.01
    )
    assert solve_again(result, "planner", 199, "ipopt").plan.cost == pytest.approx(plan.cost, rel=1e-3)
