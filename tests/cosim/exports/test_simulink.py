"""What `export simulink` draws, on small scenarios. The master is the reference, and shares no code with the mock."""

import random
import shutil
from itertools import combinations

import numpy as np
import pytest

import evcosim
from evcosim.system.disturbances import KINDS
from evcosim.system.operators import OPERATORS
from evcosim.system.terms import Op
from support import cli
from support.drawings import DrawingError
from support.engine import Engine
from support.octave import OctaveError, lint, octave
from support.simulink_models import assert_same_signals, both_runs, checked, drawn
from support.systems import write_scenario

MASTERS = ["gauss-seidel", "jacobi"]
LOOP = """
sources.wanted = { steps = [[0, 20], [2.1, 30]], unit = "degC" }
blocks.control = { use = "echo", sample_time = 0.3, inputs = { u = "2 * wanted - pack.y" } }
blocks.pack = { use = "lag", parameters = { tau = 1.5 }, inputs = { u = "control.y" } }
disturbances.sensor = { kind = "noise", signal = "control.u", size = 0.01 }
"""
SOURCES = """
[sources]
wave = { formula = "5 + 3 * sin(time)", unit = "K" }
stairs = { steps = [[0, 1], [0.3, 2], [0.3, 7], [0.9, 4], [5.05, 3]], unit = "K" }
jump = { points = [[0, 1], [0, 2], [4, 6], [4, 0], [7.3, 1]], unit = "K" }
level = { points = [[3, 8]], unit = "K" }
ahead = { preview = "jump", size = 3, spacing = 0.7, offset = -1.0 }
means = { preview = "stairs", size = 3, spacing = 1.3, average = true }
"""
DISTURBANCES = {
    "noise": "size = 0.5, correlation_time = 2.0, period = 0.2",
    "bias": "size = 2.0",
    "step": "size = -1.0",
    "ramp": "size = 3.0, rise_time = 2.0",
    "gain": "size = 1.5",
    "limit": "minimum = 3.0, maximum = 6.0",
    "delay": "size = 1.7",
    "dropout": "probability = 0.4",
    "stuck": "",
    "quantisation": "size = 0.75, offset = 0.2",
    "series": 'source = "stairs"',
}


def same_run(tmp_path, body, master, **options):
    """With controllers alone, even the default timing leaves nothing to Simulink's solver."""
    path = write_scenario(tmp_path, body, **({"step": 0.1} | options))
    outcome, result = both_runs(path, tmp_path / "out", settings={"simulation.master": master}, seed=3)
    assert_same_signals(outcome, result)
    return outcome, result


def echo(name, sample_time=0.1, **inputs):
    """It records all that it sees."""
    wires = ", ".join(f"{port} = {text!r}" for port, text in inputs.items())
    kpis = "".join(f'kpis.{name}{index} = "final({name}.ys[{index}])"\n' for index in (1, 2, 3))
    return f'blocks.{name} = {{ use = "echo", sample_time = {sample_time}, inputs = {{ {wires} }} }}\n{kpis}'


@pytest.fixture(scope="module")
def loop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my models (2)")
    path = write_scenario(folder, LOOP, name="2 loops", step=0.1)
    done = cli.evcosim("export", "simulink", path, "--set", "control.gain=0.9", "--out", folder / "o'ut")
    assert done.status == 0, done.err
    return folder / "o'ut"


def test_the_command_writes_scripts_that_matlab_can_read(loop):
    assert sorted(path.name for path in loop.glob("*.m")) == ["build_x2_loops.m", "check_x2_loops.m"]
    lint(loop)


def test_the_model_has_the_scenarios_values_and_rates(loop):
    model = drawn(loop)
    assert [model.parameters[key] for key in ("FixedStep", "StopTime")] == ["0.01", "10"]
    engine = Engine(model)
    periods = {node.drawn.name: node.period for node in engine.sfunctions}
    assert periods == {"echo": 0.3, "lag": 0.0}
    time, pack = engine.run().logs["pack.y"]
    assert np.diff(time) == pytest.approx(0.1)
    assert pack[-1, 0] == pytest.approx(0.9 * 2 * 303.15 / 1.9, abs=0.1)  # y = gain (2 wanted - y)


def test_the_model_finds_its_blocks_after_save_as(loop, tmp_path):
    octave("build_x2_loops", loop)
    copy = shutil.copytree(loop, tmp_path / "copy")
    (copy / "x2_loops.slx").rename(copy / "mine.slx")
    assert str(copy / "blocks") in octave("load_system('mine'); eval(get_param('mine', 'InitFcn')); disp(path)", copy)


def test_building_again_keeps_the_model_that_was_there(loop):
    (loop / "x2_loops.slx").write_text("changed by hand")
    octave("build_x2_loops", loop)
    assert (loop / "x2_loops.slx.previous").read_text() == "changed by hand"


@pytest.mark.parametrize("master", MASTERS)
def test_the_check_tells_agreement_from_a_difference(tmp_path, master):
    path = write_scenario(tmp_path, LOOP, step=0.1)
    outcome, _ = both_runs(path, tmp_path, settings={"simulation.master": master})
    assert "The model agrees with evcosim." in checked(tmp_path, outcome)
    outcome.logs["control.y"][1][40] += 0.25
    report = checked(tmp_path, outcome)
    assert "control.y 0.25 K at 4 s" in " ".join(report.split())
    assert "The model DIFFERS from evcosim." in report
    outcome.logs["control.y"][1][40] = np.nan
    assert "DIFFERS" in checked(tmp_path, outcome)


@pytest.mark.parametrize("master", MASTERS)
def test_sources_and_previews(tmp_path, master):
    body = echo("a", u="wave + level", us="ahead", clock="time") + echo("b", 0.3, u="stairs", us="means")
    body += echo("c", u="jump", us="[means[3], 2, ahead[1] * 2]", kmh="1 if time >= 0.3 else 0")
    same_run(tmp_path, body + echo("d", us="wave") + SOURCES, master)


@pytest.mark.parametrize("master", MASTERS)
def test_every_kind_of_disturbance(tmp_path, master):
    assert {*DISTURBANCES, "lag", "lost_frame"} == KINDS.keys()  # the next test has those two
    body, table = echo("sender", 0.2, u="wave", us="ahead"), "[disturbances]\n"
    for kind, keys in DISTURBANCES.items():
        body += echo(kind, 0.4, u="sender.y", us="sender.ys")
        for port, span in (("u", "start = 0.8, end = 8.4"), ("us", 'when = "wave > 4"'), ("us[2]", "end = 3.0")):
            entries = ", ".join(filter(None, [f'kind = "{kind}"', f'signal = "{kind}.{port}"', keys, span]))
            table += f'"{kind} on {port}" = {{ {entries} }}\n'
    table += 'shared = { kind = "noise", signal = "sender.ys", size = 0.1 }\n'
    table += 'lost = { kind = "dropout", signal = "sender.y", probability = 0.2, value = 1.0 }\n'
    table += 'frozen = { kind = "stuck", signal = "wave", start = 9.0 }\n'
    same_run(tmp_path, body + SOURCES + table, master)


@pytest.mark.parametrize("master", ["gauss-seidel", pytest.param("jacobi", marks=pytest.mark.slow)])
def test_faults_that_remember_or_share_a_random_number(tmp_path, master):
    body = echo("sender", 0.2, u="wave") + echo("a", 0.4, u="sender.y", us="[sender.y, wave, 2 * wave]")
    body += """
    sources.wave = { formula = "5 + 3 * sin(time)", unit = "K" }
    [disturbances]
    slow = { kind = "lag", signal = "a.us", time_constant = 0.9, start = 0.8 }
    jitter = { kind = "delay", signal = ["a.u", "a.us[2]"], size = 0, jitter = 1.1 }
    frame = { kind = "lost_frame", signal = ["a.u", "a.us"], probability = 0.3 }
    brief = { kind = "bias", signal = "a.u", size = 4, when = "2.05 < time < 2.25", latch = true, end = 7 }
    """
    _, result = same_run(tmp_path, body, master)
    assert not result.idle


FORMS = (
    "A + B;A - B;A * B;A / (1 + abs(B));abs(A) ** 1.5;A % 1.25;-A;sqrt(abs(A));exp(-abs(A));log(1 + abs(A));sin(A);"
    "cos(A);tanh(A);floor(A);ceil(A);round(A);min(A, B);max(A, B);clip(A, 0, 4);A < B;A >= B;A == B;A != B;not A;"
    "A and B;A or B;A < 4 and not B > 2;A < 3 or B < 3;A if B > C else C;A if B else C"
)


def filled(form, choose, depth):
    def part(letter):
        if depth:
            return filled(choose.choice(FORMS.split(";")), choose, depth - 1)
        return choose.choice(["wave", "jump", "stairs", "1 * time"] + ["1.5", "-2", "0"] * (letter != "A"))

    return "".join(f"({part(letter)})" if letter in "ABC" else letter for letter in form)


def test_random_expressions(tmp_path):
    choose = random.Random(1)
    texts = [filled(form, choose, 1) for form in FORMS.split(";")]
    body = "".join(echo(f"b{first}", us=f"[{', '.join(texts[first : first + 3])}]") for first in range(0, 30, 3))
    _, result = same_run(tmp_path, body + SOURCES.replace(', unit = "K"', ""), "gauss-seidel")

    def operations(term):
        return {term.name}.union(*map(operations, term.arguments)) if isinstance(term, Op) else set()

    terms = [term for member in result.system.blocks.values() for term in member.inputs.values()]
    assert set().union(*map(operations, terms)) == OPERATORS.keys()


@pytest.mark.parametrize("master", MASTERS)
def test_controllers_that_feed_each_other_at_different_rates(tmp_path, master):
    body = echo("a", 0.2, u="0.3 * c.y + wave", us="[b.u, a.y, a.u]") + echo("b", 0.3, u="0.5 * a.y", kmh="c.mph + 1")
    same_run(tmp_path, body + echo("c", 0.5, u="b.y - 0.2 * a.u", us="a.ys") + SOURCES, master)


def test_plants_that_step_as_fmus_start_from_settled_inputs(tmp_path):
    body = 'blocks.a = { use = "lag", inputs = { u = "wave" } }\n'
    body += 'blocks.b = { use = "lag", sample_time = 0.25, inputs = { u = "a.twice" } }\n'
    outcome, _ = same_run(tmp_path, body + SOURCES, "jacobi")
    assert outcome.logs["b.twice"][1][0] == 20


@pytest.mark.parametrize("fails", ["true", "false"])
def test_a_stop_condition_ends_it_when_it_ends_evcosims_run(tmp_path, fails):
    body = echo("a", 0.2, clock="time") + f'stop.late = {{ when = "a.seen > 3", fails = {fails} }}\n'
    evcosim.export_simulink(write_scenario(tmp_path, body, step=0.1), tmp_path)
    outcome = Engine(drawn(tmp_path)).run()
    assert outcome.end == pytest.approx(3.4)  # the sample at 3.2 s is seen a step later
    assert outcome.warnings == ["study/stop/fails_if_late"] * (fails == "true")


def test_sample_times_that_are_no_decimals(tmp_path):
    body = echo("a", '"=1/30"', u="jump", clock="time") + echo("b", '"=1/7"', u="a.y")
    body += 'disturbances.n = { kind = "noise", signal = "b.u", size = 1.0 }\n'
    same_run(tmp_path, body + SOURCES, "jacobi")


def test_a_run_that_starts_late(tmp_path):
    body = 'blocks.a = { use = "lag", inputs = { u = "jump" } }\nsimulation = { start = 3, duration = 6, step = 0.5 }\n'
    body += 'disturbances.n = { kind = "dropout", signal = "a.u", probability = 0.7 }\n'
    body += 'disturbances.d = { kind = "delay", signal = "a.u", size = 1.0 }\n'
    same_run(tmp_path, body + SOURCES, "jacobi")
    with pytest.raises(evcosim.InputError, match=r"3\.2 s is no multiple of 0\.5 s"):
        evcosim.export_simulink(tmp_path / "study.toml", tmp_path, settings={"simulation.start": 3.2})


def test_two_builds_of_one_block_get_two_names(tmp_path):
    body = echo("a", us="wave") + 'blocks.b = { use = "echo", options = { size = 2 }, inputs = { u = "a.y" } }\n'
    same_run(tmp_path, body + echo("c") + SOURCES, "jacobi", name="echo")
    assert sorted(path.name for path in (tmp_path / "out/blocks").iterdir()) == ["echo", "echo_b"]
    assert (tmp_path / "out/build_echo_model.m").exists()


def test_no_blocks_overlap(tmp_path):
    model = drawn(evcosim.export_simulink("hot-fast-charge", tmp_path, settings={"noise_k": 0.1}))
    for sheet in model.walk():
        boxes = [child.parameters["Position"] for child in sheet.children if child.type not in ("line", "port", "Note")]
        for a, b in combinations(boxes, 2):
            assert a[2] < b[0] or b[2] < a[0] or a[3] < b[1] or b[3] < a[1], sheet.name


def test_a_block_that_needs_python_is_refused_by_name(tmp_path):
    done = cli.evcosim("export", "simulink", "thermal-tracking", "--set", "solver=ipopt", "--out", tmp_path / "out")
    assert done.status == 2
    assert "block 'control' (battery_nmpc) needs Python" in " ".join(done.err.split())
    assert not (tmp_path / "out").exists()


def test_a_state_cannot_be_wired_and_is_not_logged(tmp_path, caplog):
    evcosim.export_simulink(write_scenario(tmp_path, 'blocks.a.use = "lag"\nkpis.x = "final(a.state.x)"'), tmp_path)
    assert "not logged, since they are no inputs or outputs: a.state.x" in caplog.text
    with pytest.raises(evcosim.InputError, match=r"'a\.state\.x' has no port"):
        evcosim.export_simulink(write_scenario(tmp_path, 'blocks.a.use = "lag"\nstop.x = "a.state.x > 1e3"'), tmp_path)


# The stubs and the mock must refuse what Simulink would, or the tests above prove little.


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("'stored_inputs', 'on'", "'stored_inputs', 'off'", "an algebraic loop"),
        ("'OutputSignals', 'y'", "'OutputSignals', 'z'", "finds no 'z' in its bus"),
        ("'FixedStep', '0.01'", "'FixedStep', '0.04'", "no multiple of the fixed step"),
        ("'Value', '0 * ones(1, 3)'", "'Value', '0'", "echo cannot take signals"),
        ("'Value', '0 * ones(1, 3)'", "'Valve', '0'", "does not have a parameter named 'Valve'"),
        ("'Operator', 'round'", "'Operator', 'nearest'", "Option 'nearest' is invalid"),
        ("'DigitalClock', 'Dig", "'Digital Clock', 'Dig", "no block type"),
        ("'lag/1', 'BusCreator/1'", "'lag/5', 'BusCreator/1'", "Invalid Simulink object name: lag/5"),
        ("'lag/1', 'BusCreator/1'", "'lag/1', 'BusCreator/2'", "already has a line"),
        ("'wanted_values'", "'wanted_value'", "'wanted_value' undefined"),
    ],
)
def test_a_faulty_script_is_caught(loop, right, wrong, message):
    script = loop / "build_x2_loops.m"
    text = script.read_text()
    assert right in text
    script.write_text(text.replace(right, wrong))
    try:
        with pytest.raises((DrawingError, OctaveError), match=message):
            Engine(drawn(loop))
    finally:
        script.write_text(text)
