"""A user's own C as a block."""

import shutil
import subprocess
import zipfile
from pathlib import Path

import fmpy
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu

import evcosim
from evcosim import InputError, RunError
from evcosim.fmus.codegen.compiler import HOST
from evcosim.fmus.fmi.headers import standard_headers
from evcosim.loading.c_blocks import c_block_fmu
from evcosim.loading.overview import describe
from support import ROOT, cli

HAND_WRITTEN = """
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
static struct { unsigned mode : 3; bool on; } flags;
static int8_t small;
static uint16_t counts;
static enum { IDLE, BUSY } phase;
static double table[2][3] = {{1, 2, 3}, {4, 5, 6}}, gain = 2, derived, preset, dt, clock_s, fault, y1, corner;
static int starts;
static void init(void) { derived = 10 * gain; preset = 7; starts++; }
static void step(void) {
    clock_s += dt;
    corner = table[1][0];
    y1 = fault == 4 ? (fault - 4) / (fault - 4) : gain;
    if (clock_s > 1 && fault == 1) *(int *)0 = 1;
    if (clock_s > 1 && fault == 2) exit(0);
    if (clock_s > 1 && fault == 3) for (;;) {}
}
"""
DESCRIPTION = """
format = 1
name = "pid"
description = "*/ <b> \\" ??/"
sources = "own code.c"
initialize = "init"
step = "step"
sample_time = 0.25
inputs = { small = "small", counts = { variable = "counts", scale = 0.5 }, mode = "flags.mode", on = "flags.on" }

[outputs]
small_seen = "small"
counts_seen = "counts"
mode_seen = "flags.mode"
on_seen = "flags.on"
preset_seen = "preset"
derived = "derived"
starts = "starts"
corner = "corner"
clock = "clock_s"
y = "y1"

[parameters]
gain = "gain"
preset = "preset"
table = "table"
fault = "fault"
phase = "phase"
sample_time = "dt"
"""
SCENARIO = """
format = 1
simulation = { duration = 2, step = 0.25 }
blocks.own.use = "my code/own.toml"
kpis.y = "final(own.y)"
"""


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


@pytest.fixture
def generated(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/released/c-block-format-1", tmp_path / "a study"))


@pytest.fixture
def own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my code").mkdir()
    Path("my code/own code.c").write_bytes(f"/* °C */{HAND_WRITTEN}".replace("\n", "\r\n").encode("cp1252"))
    Path("my code/own.toml").write_text(DESCRIPTION)
    Path("scenario.toml").write_text(SCENARIO)


def final(**settings):
    result = evcosim.run("scenario.toml", settings={f"own.{key}": value for key, value in settings.items()})
    return {name: result[f"own.{name}"][-1] for name in describe("my code/own.toml")["outputs"]}


def cooling(kp=0.1, ki=0.25, seconds=10):
    """In W, for the released scenario's constant error of 4 K."""
    return pytest.approx(1000 * 4 * (kp + ki * seconds))


@pytest.mark.usefixtures("generated")
class TestGeneratedCode:
    def test_start_values_and_sizes_come_from_the_code(self):
        facts = describe("pi.toml")
        assert (facts["parameters"]["kp"]["value"], facts["inputs"]["cells"]["size"]) == (0.1, 3)

    def test_each_run_and_each_instance_has_fresh_globals(self):
        text = Path("scenario.toml").read_text()
        second = text[text.index("[blocks.") :].replace("control", "other")
        Path("scenario.toml").write_text(f"{text}{second}parameters.ki = 1\n")
        for loop in ("compiled", "python"):
            result = evcosim.run("scenario.toml", settings={"control.kp": 2}, loop=loop)
            assert (result["control.cooling"][-1], result["other.cooling"][-1]) == (cooling(kp=2), cooling(ki=1))

    def test_a_parameter_follows_a_signal(self):
        edit("scenario.toml", "inputs = {", 'inputs = { ki = "250 * (time < 4.9)",')
        assert evcosim.run("scenario.toml").kpis["cooling_w"] == cooling(seconds=5)

    def test_an_edited_header_is_built_again(self):
        before = c_block_fmu("pi.toml").variables["kp"].start
        edit("pi_ert_rtw/pi.h", "Kp, Ki", "Ki, Kp")
        assert (before, c_block_fmu("pi.toml").variables["kp"].start) == (0.1, 0.25)

    def test_its_error_status_fails_the_run(self):
        with pytest.raises(RunError, match=r"control.*a cell is too hot"):
            evcosim.run("scenario.toml", settings={"hottest_c": 90})

    def test_another_period_is_refused(self):
        with pytest.raises(InputError, match=r"written for 0\.5 s, not 1 s"):
            evcosim.run("scenario.toml", settings={"control.sample_time": 1})

    @pytest.mark.parametrize(
        ("file", "old", "new", "message"),
        [
            ("pi_ert_rtw/pi.c", "Calls++;", "Calls++", r"pi_ert_rtw/pi\.c:28:\d+: error: expected ';'"),
            ("pi_ert_rtw/pi.c", "static real32_T integral", "static long integral", "different sized(.|\n)*PORTABLE"),
            ("pi.toml", "pi_U.Enable", "pi_U.Enabled", r"pi\.toml: inputs\.enable: the compiler says: .*'Enabled'"),
            ("pi.toml", '"pi_step"', '"pi_stop"', r"step: the compiler says: .*'pi_stop'"),
            ("pi.toml", "pi_P.Ki", "TRIP_C", "parameters.ki: (.|\n)*macro is no variable"),
            ("pi.toml", "pi_Y.Calls", "pi_M->errorStatus", "outputs.calls: .* is a pointer"),
            ("pi.toml", '["shared"]', '["sharde"]', "rtwtypes.h(.|\n)*include_dirs"),
            ("pi.toml", "*.c", "pi.c", "pi_P(.|\n)*under sources"),
            ("pi.toml", "pi_ert_rtw/*", "nowhere/*", "sources: no C file matches"),
            ("pi.toml", "pi_ert_rtw/*", "gone", r"sources: .*gone\.c: no such file"),
            ("pi.toml", "pi_Y.Calls", "1; }", "is no C variable"),
            ("pi.toml", "pi_P.Ki", "pi_P.Kp", "parameters.kp sets pi_P.Kp too"),
            ("pi.toml", "calls =", "kp =", "outputs.kp: this name is taken"),
            ("pi.toml", '"kW" ', '"kilo" ', "outputs.cooling: .*unknown unit"),
            ("pi.toml", "start = 1", "start = [1, 2]", "start has 2 values"),
            ("pi.toml", "initialize =", "initialise =", "did you mean 'initialize'"),
            ("pi.toml", "format = 1", "format = 2", "update evcosim"),
            ("pi.toml", "sample_time = 0.5", "", "sample_time is missing"),
        ],
    )
    def test_a_fault_is_named(self, file, old, new, message):
        edit(file, old, new)
        with pytest.raises(InputError, match=message):
            c_block_fmu("pi.toml")

    def test_a_constant_can_be_set_as_the_message_says(self):
        edit("pi_ert_rtw/pi.h", "extern P_pi_T", "extern const volatile P_pi_T")
        edit("pi_ert_rtw/pi_data.c", "P_pi_T", "const volatile P_pi_T")
        with pytest.raises(InputError, match=r'defines = \{ const = "" }'):
            c_block_fmu("pi.toml")
        edit("pi.toml", "TRIP_C = 80", 'TRIP_C = 80, const = ""')
        assert evcosim.run("scenario.toml", settings={"control.kp": 3}).kpis["cooling_w"] == cooling(kp=3)

    def test_a_header_among_the_sources_hides_none_of_the_system(self):
        Path("pi_ert_rtw/math.h").write_text("#error not this one")
        assert c_block_fmu("pi.toml").variables["kp"].start == 0.1

    def test_a_folder_of_tests_passes_its_description_by(self):
        assert cli.evcosim("test", ".").status == 0

    def test_a_copy_of_the_scenario_has_the_code(self):
        assert cli.evcosim("new", "../copy", "--from", "scenario.toml").status == 0
        assert evcosim.run("../copy").kpis["cooling_w"] == cooling()

    @pytest.mark.parametrize(
        ("command", "message"),
        [
            ("export dspace pi.toml", "pi.toml is a C block"),
            ("export sfunction control --scenario scenario.toml", "control is a C block"),
            ("export fmu pi.toml --set kq=1", "unknown parameter 'kq'"),
            ("export fmu pi.toml --set kp=-1", "parameters.kp"),
            ("run pi.toml", "describes a C block"),
        ],
    )
    def test_what_it_cannot_do_is_refused(self, command, message):
        outcome = cli.evcosim(*command.split())
        assert (outcome.status, message in " ".join(outcome.err.split())) == (2, True), outcome.err

    def test_a_whole_scenario_is_refused(self):
        with pytest.raises(InputError, match="block 'control' is C code"):
            evcosim.export_fmu("scenario.toml", platforms=HOST)

    def test_its_fmu_has_the_scenarios_values_and_takes_any_step(self):
        (path,) = evcosim.export_fmu("pi.toml", scenario="scenario.toml", settings={"kp": 2}, platforms=HOST)
        assert validate_fmu(str(path)) == []
        for step in (0.1, 2.5):
            assert 1000 * fmpy.simulate_fmu(path, stop_time=10, output_interval=step)["cooling"][-1] == cooling(kp=2)

    @pytest.mark.parametrize("restartable", [False, True])
    def test_its_fmu_guards_the_globals(self, restartable):
        edit("pi.toml", "format = 1", f"format = 1\nrestartable = {str(restartable).lower()}")
        fmu = c_block_fmu("pi.toml")
        folder = shutil.copytree(fmu.folder, Path("unpacked").absolute())
        first, second = (FMU2Slave(guid=fmu.guid, modelIdentifier="pi", unzipDirectory=str(folder)) for _ in "12")

        def starts(instance):
            instance.reset() if instance.component else instance.instantiate()
            instance.enterInitializationMode()
            try:
                instance.exitInitializationMode()
            except FMICallException:
                return False
            return True

        assert (starts(first), starts(second), starts(first)) == (True, False, True)
        first.doStep(0, 1)
        assert starts(first) == restartable
        first.freeInstance()
        second.freeInstance()

    @pytest.mark.slow
    def test_its_fmu_has_every_platform_and_builds_from_its_sources_alone(self):
        (path,) = evcosim.export_fmu("pi.toml", settings={"ki": 1, "kp": 0}, name="cooler")
        assert {"win64", "linux64", "darwin64", "c-code"} <= set(fmpy.supported_platforms(path))
        fmpy.extract(path, "plain")
        for name, text in standard_headers().items():
            Path("plain/sources", name).write_text(text, encoding="utf-8")
        files = fmpy.read_model_description(path).buildConfigurations[0].sourceFileSets[0].sourceFiles
        command = ["gcc", "-shared", "-fPIC", "-DDISABLE_PREFIX", *files, "-lm", "-o", "../binaries/linux64/cooler.so"]
        subprocess.run(command, cwd="plain/sources", check=True)
        starts = {"cells[2]": 34, "reference": 30}
        result = fmpy.simulate_fmu(str(Path("plain").absolute()), stop_time=10, start_values=starts)
        assert 1000 * result["cooling"][-1] == cooling(kp=0, ki=1)

    @pytest.mark.slow
    def test_ssp_and_simulink_get_it_for_every_platform(self):
        with zipfile.ZipFile(evcosim.export_ssp("scenario.toml", settings={"control.kp": 2})) as package:
            in_ssp = package.extract("resources/control.fmu")
        (in_simulink,) = evcosim.export_simulink("scenario.toml", settings={"control.kp": 2}).glob("fmus/*.fmu")
        for path in (in_ssp, in_simulink):
            assert "win64" in fmpy.supported_platforms(path)
            assert [v.start for v in fmpy.read_model_description(path).modelVariables if v.name == "kp"] == ["2.0"]

    @pytest.mark.slow
    def test_it_is_tuned(self):
        edit("scenario.toml", "kpis.", 'kpis.miss = "abs(final(control.cooling) - 14000)"\nkpis.')
        tuning = evcosim.tune("scenario.toml", {"control.kp": (0, 3)}, "miss", jobs=1, out="tuned")
        assert tuning.best["control.kp"] == pytest.approx(1, abs=0.1)


@pytest.mark.usefixtures("own")
class TestHandWrittenCode:
    @pytest.mark.parametrize(
        ("given", "seen"),
        [
            ((-2.4, 10.3, 2.6, 1), (-2, 21, 3, 1)),
            ((-1e30, -5, -1, 0.2), (-128, 0, 0, 0)),
            ((200, 1e9, 9, 5), (127, 65535, 7, 1)),
        ],
    )
    def test_integers_are_rounded_and_saturate(self, given, seen):
        names = ("small", "counts", "mode", "on")
        found = final(**dict(zip(names, given, strict=True)))
        assert tuple(found[f"{name}_seen"] for name in names) == seen

    def test_it_is_initialised_once_and_parameters_hold_before_and_after(self):
        names = ("starts", "derived", "preset_seen", "corner")
        plain, changed = final(), final(gain=3, preset=1, table=[0, 0, 0, 9, 0, 0])
        assert ([plain[name] for name in names], [changed[name] for name in names]) == ([1, 20, 7, 4], [1, 30, 1, 9])

    def test_a_parameter_beyond_its_type_is_refused(self):
        with pytest.raises(InputError, match="phase"):
            final(phase=-1e12)

    def test_the_code_is_told_its_period(self):
        assert final(sample_time=0.125)["clock"] == final()["clock"] == 2

    @pytest.mark.parametrize(("fault", "message"), [(1, "crashed"), (2, "ended its process"), (4, "NaN for y")])
    def test_a_fault_fails_the_run_by_name(self, fault, message):
        with pytest.raises(RunError, match=message):
            final(fault=fault)

    def test_a_crash_at_the_start_is_reported(self):
        edit("my code/own.toml", '"init"', '"init(); abort();"')
        with pytest.raises(RunError, match="initialised to read its start values"):
            final()

    def test_code_with_arguments_and_structs_of_the_callers(self):
        Path("my code/own code.c").write_text(
            "typedef struct { float sum, gain; } State;\n"
            "State *create(void) { static State one = {0, 3}; return &one; }\n"
            "float add(State *s, float x) { return s->sum += s->gain * x; }"
        )
        Path("my code/own.toml").write_text(
            'format = 1\nsources = ["*.c"]\nsample_time = 0.5\ndeclarations = "static State *s; static float x, y;"\n'
            'initialize = "s = create()"\nstep = "y = add(s, x)"\ninputs.x = "x"\noutputs.y = "y"\n'
            'parameters.gain = "s->gain"'
        )
        assert (final(x=1), final(x=1, gain=5)) == ({"y": 12}, {"y": 20})

    @pytest.mark.slow
    def test_in_a_sweep_a_fault_costs_only_its_run(self):
        edit("scenario.toml", "kpis.y", 'uncertain."own.fault" = { choice = [0, 1, 2, 3, 4, 5] }\nkpis.y')
        runs = evcosim.sweep("scenario.toml", 6, jobs=1, timeout=5, out="sweep").runs.to_pydict()
        passed = {int(fault) for fault, y in zip(runs["own.fault"], runs["y"], strict=True) if y == 2}
        assert passed == {0, 5}
