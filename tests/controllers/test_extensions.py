"""The option `extend`, and the names by which an extension reaches a problem."""

import numpy as np
import pytest

import evcosim
from evcosim import InputError, Ocp
from evcosim.controllers.solvers.ocp import names_of
from evcosim.loading import overview
from evcosim.loading.factories import block_and_problems

EXTENSIONS = """
def capped(ocp):
    most = ocp.parameter("cap", "W", "Most cooling", 300.0)
    ocp.stage.constrain(ocp["cooling"], upper=most, name="cap")

def slow(ocp):
    ocp.stage.constrain(ocp.rate(ocp["cooling"]), -20, 20)

def misspelt(ocp):
    ocp["colling"]

def given(ocp):
    ocp.stage.constrain(ocp["cooling"], upper=ocp.given("cap"))
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    evcosim.create_starter(tmp_path / "study")
    (tmp_path / "study/limits.py").write_text(EXTENSIONS)
    (tmp_path / "study/capped.toml").write_text(
        'format = 1\nextends = "scenario.toml"\nsimulation.duration = 600\n'
        'variants.mpc.blocks.control.options.extend = "limits.py:capped"\n'
    )
    monkeypatch.chdir(tmp_path)
    return "study/capped.toml"


def test_an_added_constraint_holds_and_its_parameter_is_the_blocks(study):
    def peak(settings):
        result = evcosim.run(study, "mpc", settings)
        assert result.kpis["solver_failures"] == 0
        return result["control.cooling"].max()

    assert peak({"control.extend": ""}) > 500
    assert peak({}) == pytest.approx(300, abs=0.01)
    assert peak({"control.cap": 450}) == pytest.approx(450, abs=0.01)


def test_a_rate_limit_holds_from_one_sample_to_the_next(study):
    result = evcosim.run(study, "mpc", {"control.extend": "study/limits.py:slow", "simulation.record": 5})
    assert np.abs(np.diff(result["control.cooling"])).max() == pytest.approx(20, abs=0.01)


def test_an_edit_of_the_extension_takes_effect(study, tmp_path):
    before = evcosim.load_scenario(study).system("mpc").blocks["control"].fmu
    (tmp_path / "study/limits.py").write_text(EXTENSIONS.replace('"cap", "W"', '"ceiling", "W"'))
    after = evcosim.load_scenario(study).system("mpc").blocks["control"].fmu
    assert "cap" in before.variables
    assert "ceiling" in after.variables
    assert "cap" not in after.variables


def test_added_parameters_go_last_and_the_block_exports(study, tmp_path):
    plain, capped = (
        [variable.name for variable in evcosim.create_block("study/blocks.py:mpc", options).model().parameters]
        for options in ({}, {"extend": "study/limits.py:capped"})
    )
    assert capped == [*plain, "cap"]
    evcosim.export_sfunction("control", "a", scenario=study, variant="mpc")
    evcosim.export_sfunction("study/blocks.py:mpc", "b", settings={"extend": "study/limits.py:capped", "cap": 250})
    for folder in "ab":
        assert "mpc_parameter_cap" in (tmp_path / folder / "mpc/mpc.h").read_text()


@pytest.mark.slow
def test_it_sweeps_in_worker_processes_and_tunes(study, tmp_path):
    settings = {"control.extend": "study/limits.py:capped", "simulation.duration": 600}
    swept = evcosim.sweep("study", 4, variants=["mpc"], settings=settings, jobs=2, out="sweep")
    free = evcosim.sweep("study", 4, variants=["mpc"], settings={"simulation.duration": 600}, jobs=1, out="free")
    most = (300 / 4 + 300**2 / 8000) * 600 / 3600
    assert max(swept.runs["chiller_wh"].to_pylist()) < most < max(free.runs["chiller_wh"].to_pylist())
    budget = {"runs": 2, "candidates": 6, "check_runs": 2, "pass_rate": 0, "jobs": 1}
    tuning = evcosim.tune(
        "study", {"control.cap": (100, 900)}, "peak_c", variant="mpc", settings=settings, out="t", **budget
    )
    assert tuning.best["control.cap"] > 300
    assert evcosim.load_scenario(tuning.scenario).nominal("control.cap") == tuning.best["control.cap"]


@pytest.mark.parametrize(
    ("block", "extension", "message"),
    [
        ("mpc", "limits.py:misspelt", r"limits.py, line 10: .*did you mean 'cooling'\?\n  states: temperature\n"),
        ("mpc", "limits.py:given", "no value to give for 'cap'"),
        ("mpc", "limits.py:caped", "unknown function 'caped'; did you mean 'capped'"),
        ("mpc", "limits.py", "say which function is meant"),
        ("mpc", "capped", "expected file.py:function"),
        ("mpc", "lost.py:capped", "cannot read"),
        ("proportional", "limits.py:capped", "solves no Ocp"),
    ],
)
def test_a_faulty_extension_is_named(study, block, extension, message):
    with pytest.raises(InputError, match=message):
        evcosim.create_block(f"study/blocks.py:{block}", {"extend": f"study/{extension}"})


def test_names_reach_vectors_and_expressions_and_are_taken_once():
    ocp = Ocp("toy", 3)
    x = ocp.state("x", size=2)
    ocp.expression("total", x[0] + x[1], "m")
    assert (str(ocp["x"]), str(ocp["x[2]"]), str(ocp["total"])) == ("[x[1], x[2]]", "x[2]", "(x[1]+x[2])")
    for declare in (lambda: ocp.given("total"), lambda: ocp.expression("x", 1.0)):
        with pytest.raises(InputError, match="is taken"):
            declare()


def test_list_shows_the_names():
    shown = overview.describe("thermal_manager")
    assert shown["problem: expressions"]["compressor_power"]["unit"] == "W"
    assert "speed" in shown["problem: given"]
    assert "comfort" in shown["problem: constraints"]
    assert "extend" in shown["options"]
    assert "extend" not in overview.describe("thermal_rules")["options"]


@pytest.mark.slow
def test_the_built_in_problems_name_their_terms_and_describe_their_unknowns():
    problems = [ocp for name in overview.contents()["blocks"] for ocp in block_and_problems(name)[1]]
    assert len(problems) >= 12
    for ocp in problems:
        names = names_of(ocp)
        assert {*names["states"], *names["controls"]} <= ocp.descriptions.keys(), ocp.name
        for terms in (ocp.stage, ocp.terminal):
            assert (len(terms.cost_names), len(terms.square_names)) == (len(terms.costs), len(terms.squares)), ocp.name
            assert all(constraint.name for constraint in terms.constraints), ocp.name


@pytest.mark.slow
def test_every_built_in_block_with_a_problem_takes_an_extension():
    def capped(ocp):
        most = ocp.parameter("added_limit", "1", "A limit", 1e4)
        ocp.stage.constrain(ocp[ocp.controls[0].name] ** 2, upper=most**2)

    for name in overview.contents()["blocks"]:
        plain, problems = block_and_problems(name)
        if problems:
            before, after = (b.model().parameters for b in (plain, evcosim.create_block(name, {"extend": capped})))
            assert [v.name for v in after] == [*(v.name for v in before), "added_limit"], name
