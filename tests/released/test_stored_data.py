"""What a release wrote still opens."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest
from fmpy import read_model_description

import evcosim
from evcosim.fmus.codegen.compiler import HOST
from evcosim.fmus.pythonfmu import Output, python_controller, stepper
from evcosim.fmus.pythonfmu.packager import environment
from evcosim.loading.packaging import build_fmu
from support import missing
from support.stepping import Stepper

HERE = Path(__file__).parent
KPIS = {commit: json.loads((HERE / commit / "kpis.json").read_text()) for commit in ("ce88932", "fca1024")}


@pytest.fixture(params=KPIS)
def release(request):
    return HERE / request.param


@pytest.mark.parametrize("name", ["run", "plan"])
def test_a_run(release, name):
    result = evcosim.load_run(release / name)
    headings, *rows = (release / name / "signals.csv").read_text().splitlines()
    assert len(result.signals) == headings.count(",") + 1
    assert [values[-1] for values in result.signals.values()] == [float(cell) for cell in rows[-1].split(",")]
    assert result.kpis == json.loads((release / name / "summary.json").read_text())["kpis"]
    assert result.plot().axes


def test_a_sweep(release, tmp_path):
    sweep = evcosim.load_sweep(shutil.copytree(release / "sweep", tmp_path / "sweep"))
    assert len(sweep.runs) == 4
    assert sweep.pass_rates == {"pid": 0.0}  # it is too short to settle


def test_the_plans_of_a_run():
    plans = evcosim.load_run(HERE / "plans-format-1").plans["control"]
    plan = plans.at(1.5)
    assert (len(plans), list(plan.times), plans.signals["temperature"]) == (3, [1, 2, 3, 4, 5], "battery.temperature")
    assert sum(plan.costs.values()) == pytest.approx(plan.cost, rel=1e-4)
    assert plan["heat"] == pytest.approx(plan.constraints["heat_bounds"].value[:-1])
    assert plan.arguments["temperature"] == plan["temperature"][0]


def test_a_tuning():
    tuning = evcosim.load_tuning(HERE / "tuning-format-1")
    assert tuning.summary["tuned"]["mean"] < tuning.summary["start"]["mean"]
    assert evcosim.load_scenario(tuning.scenario).nominal("control.pump_gain") == tuning.best["control.pump_gain"]


def test_the_starter(release):
    result = evcosim.run(release / "scenarios/starter", "proportional", {"simulation.duration": 60})
    assert result.kpis == pytest.approx(evcosim.load_run(release / "run").kpis, rel=1e-9)


def test_a_network(release):
    result = evcosim.run("charging", settings={"control.network": str(release / "network.json")})
    assert result.kpis["cost"] == pytest.approx(KPIS[release.name]["charging/pmp"]["cost"], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("commit", "key"), [(commit, key) for commit in KPIS for key in KPIS[commit]])
def test_a_scenario_file_gives_its_results(commit, key):
    """Solvers may stop elsewhere within their tolerance, and a run may then end one sample apart."""
    name, variant = key.split("/")
    result = evcosim.run(HERE / commit / f"scenarios/{name}.toml", variant)
    # The releases took these means from the recorded samples alone, which fall on the corners of the drive cycle.
    aliased = result.kpis.keys() & {"speed_error_kmh", "engine_on_percent"}
    kpis = result.kpis | {kpi: result.evaluate(result.system.kpis[kpi]) for kpi in aliased}
    expected = dict(KPIS[commit][key])
    if (commit, name) == ("ce88932", "cabin-cooling"):
        # That file's long step kept the pack too cool. Mean powers bring it near the next release's result at 5 ms.
        for kpi in ("battery_peak_c", "fan_energy_wh"):
            wrong, right = expected.pop(kpi), KPIS["fca1024"][key][kpi]
            assert abs(kpis.pop(kpi) - right) < 0.35 * abs(wrong - right)
    assert kpis == pytest.approx(expected, rel=5e-3, abs=5e-3)


@python_controller(sample_time=1.0)
class Donor:
    """Lends the binaries, which are the same in every Python FMU."""

    nothing = Output("1", "Nothing")

    def step(self):
        pass


def python_fmu(release, name, folder):
    shutil.unpack_archive(release / f"{name}.zip", folder)
    manifest = json.loads((folder / "resources/manifest.json").read_text())
    if HOST != "linux64" or any(manifest["environment"][key] != environment()[key] for key in ("Python", "CasADi")):
        missing(f"Linux with {manifest['environment']}")
    binary = folder / manifest["binary"]
    binary.parent.mkdir(parents=True)
    with zipfile.ZipFile(build_fmu(Donor())) as donor:
        binary.write_bytes(donor.read(f"binaries/{HOST}/pythonfmu-export.so"))
        launcher = binary.with_stem(read_model_description(folder).coSimulation.modelIdentifier)
        if launcher != binary:  # the first release had none
            launcher.write_bytes(donor.read(f"binaries/{HOST}/Donor.so"))
    return folder


def test_a_python_fmu_that_names_modules_which_have_moved(release, tmp_path):
    odometer = Stepper(python_fmu(release, "odometer", tmp_path), gain=3)
    assert odometer.run(4, speed=10)["left"][-1] == pytest.approx(evcosim.read_cycle("udds").length - 120)


def test_a_python_fmu_with_a_solver(release, tmp_path):
    outputs = Stepper(python_fmu(release, "nmpc", tmp_path), temperature=310, reference=305).step()
    assert (outputs["status"], outputs["heat_request"]) == (0, pytest.approx(-4000, abs=0.1))


def test_the_trip_planner_as_a_python_fmu(tmp_path):
    outputs = Stepper(python_fmu(HERE / "ce88932", "trip_planner", tmp_path), top_speed=25.5).step()
    assert (outputs["status"], outputs["plans"], outputs["wanted_charger"]) == (0, 1, 3)


@pytest.mark.parametrize(("name", "version"), [("evcosim", "99.0"), ("CasADi", "3.1"), ("Python", "3.2")])
def test_a_python_fmu_that_cannot_load_here_says_what_it_needs(name, version, tmp_path):
    manifest = {"environment": environment() | {name: version}}
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(evcosim.RunError, match=f"this FMU needs {name} {version}"):
        stepper.Stepper(tmp_path)


def test_vehicle_files():
    fitted, sheet = (evcosim.load_vehicle(HERE / "vehicle-format-1" / name) for name in ("fitted.toml", "sheet.toml"))
    assert fitted.entries["body.mass_kg"].origin == "fitted"
    assert (fitted["body.mass_kg"], len(fitted.table("pack.ocv_table"))) == (pytest.approx(1476, abs=2), 14)
    assert (sheet["pack.capacity_ah"], sheet["pack.voltage_v"]) == pytest.approx((200, 96 * 3.74))
    assert sheet["body.rolling_coefficient"] == pytest.approx(34 * 4.44822 / (1900 * 9.81), rel=1e-5)


def test_a_c_block():
    result = evcosim.run(HERE / "c-block-format-1")
    assert result.kpis["cooling_w"] == pytest.approx(1000 * 4 * (0.1 + 0.25 * 10))
