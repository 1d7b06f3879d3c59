"""Seeded damage to a scenario gives a run or a message: never a traceback, never a hang."""

import copy
import json
import math
import random
import tomllib
from contextlib import suppress

import pytest

import evcosim
from evcosim.loading.documents import built_in_scenarios
from evcosim.results.files import for_json
from evcosim.results.plots import draw
from evcosim.tools.options import parse_settings
from support import fuzzing
from support.systems import write_scenario

EVERYTHING = """
description = "Uses each key"
simulation = { duration = "=min(drive.duration, span)", step = 0.5, record = 1, master = "jacobi", order = ["a", "b"] }
[parameters]
span = { value = 6, minimum = 1, maximum = 20, description = "s" }
mode = { value = "udds", choices = ["udds", "us06"] }
table = [1, 2, 3]
[sources]
drive = { cycle = "=mode", repeat = 1, options = {} }
road = { route = "hills-30km" }
log = { series = "log.csv", column = "T", unit = "degC" }
s = { steps = [[0, 1], [2, "=span"]], unit = "K" }
p = { points = [[0, 1], [2, 3]] }
f = { formula = "s * p + sin(time) / max(s)", unit = "K" }
ahead = { preview = "f", size = 3, spacing = 1, offset = 0, average = true }
[blocks.a]
use = "echo"
sample_time = 1
sampled = true
debug = false
parameters = { gain = "=default * 2", weights = "=table" }
inputs = { u = "b.y + log", us = "ahead", kmh = "drive.speed", clock = 3 }
[blocks.b]
use = "lag"
names = { heat = "power" }
units = { heat = "kW" }
inputs = { u = "a.ys[2] if time > 1 else a.y" }
[disturbances]
n = { kind = "noise", signal = "a.us", size = 1, correlation_time = 2, period = 1, start = 1, end = 5 }
d = { kind = "delay", signal = "b.y", size = 1, when = "a.y > 0" }
o = { kind = "dropout", signal = "log", probability = 0.5, value = 0 }
r = { kind = "ramp", signal = "b.u", size = 1, rise_time = 2 }
l = { kind = "limit", signal = "a.y", minimum = 0, maximum = 9 }
e = { kind = "series", signal = "a.u", source = "s", replace = false }
[stop]
far = { when = "b.clock > road.length", fails = true }
[kpis]
k = "rms(b.y, where=time > 1) + 2 * at(b.heat, 2) + stop.far"
m = "k * a.gain + time_of(a.u > 0)"
[plots.one]
title = "One"
unit = "degC"
x = "b.clock"
x_unit = "min"
lines = { y = "b.y", mean = "mean(b.y)" }
faint = ["y"]
[uncertain]
span = { uniform = [2, 6] }
[requirements]
k = { max = 3 }
cool = { signal = "b.y", unit = "degC", max = 30, start_s = 1 }
[variants.one]
[variants.two]
drop = ["disturbances.n"]
parameters.span = 4
match = { parameter = "a.gain", between = [0, 3], kpi = "k", variant = "one", tolerance = 100 }
"""
ODD = [
    *(0, -1, 1, 2.5, 1e-12, 1e300, -1e300, 2**62, math.nan, math.inf, True, False),
    *("", "=", "x", "=span", "=drive", "=road", "=table", "=table[9]", "=[]", "=[[1]]", "=1/0", "='a'", "=nan", "\0"),
    *("time", "a.y", "a.ys", "a.u", "a.gain", "b.heat", "ahead", "ahead[1]", "drive", "k", "max(a.y)", "stop.far"),
    *("cumulative(a.y)", "default", "lag", "one", "two", "noise", "stuck", "K", "log.csv", "study.toml", "$\\x$", "."),
    *([], [1], [[1, 2]], [1, "x"], ["a", "a"], {}, {"x": 1}, {"value": {}}, [{}]),
]
MAX_STEPS = 20_000  # a longer run is legitimate, but no use here


@pytest.fixture
def path(tmp_path):
    (tmp_path / "log.csv").write_text("time_s,T\n0,20\n5,25\n")
    return write_scenario(tmp_path, EVERYTHING)


def is_short(system):
    periods = [system.record, *(member.period for member in system.blocks.values())]
    periods += [each.values.get("period", 1) * 1e9 for each in system.disturbances]
    return system.duration < 1e11 and system.duration < MAX_STEPS * min(periods)


def survives(path, settings=None, plot=False):
    """Whether it ran."""
    with fuzzing.time_limit(20), suppress(evcosim.InputError, evcosim.RunError):
        scenario = evcosim.load_scenario(path)
        if all(map(is_short, scenario.systems(scenario.variants, settings).values())):
            results = list(evcosim.compare(scenario, settings).values())
            json.dumps(for_json([(result.kpis, result.parameters) for result in results]), allow_nan=False)
            if plot:
                draw(results).draw_without_rendering()
            return True
    return False


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_toml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def places(table):
    for key, entry in table.items() if isinstance(table, dict) else enumerate(table):
        yield table, key
        if isinstance(entry, dict | list):
            yield from places(entry)


def test_the_undamaged_file_runs(path):
    assert survives(path, plot=True)


def test_other_values_and_keys(path):
    original, ran = tomllib.loads(path.read_text(encoding="utf-8")), 0
    for case in fuzzing.cases(250):
        rng, document = random.Random(case), copy.deepcopy(original)
        for _ in range(rng.choice([1, 1, 2])):
            (table, key), (other, other_key) = rng.sample(list(places(document)), 2)
            value = copy.deepcopy(rng.choice([other[other_key], *rng.sample(ODD, 4)]))
            if rng.random() < 0.1:
                del table[key]
            else:
                table[str(other_key) if isinstance(table, dict) and rng.random() < 0.15 else key] = value
        path.write_text("\n".join(f"{json.dumps(key)} = {as_toml(value)}" for key, value in document.items()))
        ran += survives(path, plot=case % 100 == 0)
    assert ran > 10


def test_damaged_bytes(path):
    original = path.read_bytes()
    for case in fuzzing.cases(200):
        path.write_bytes(fuzzing.mutate(original, random.Random(case)))
        survives(path)


def test_odd_settings(path):
    keys = ["span", "mode", "table", "a.gain", "a.weights", "a.weights[1]", "a.u", "a.us", "a.y", "a.sample_time"]
    keys += ["a", "a.", ".", "b.heat", "simulation.step", "simulation.master", "simulation.order", "disturbances.n"]
    keys += [f"disturbances.{key}" for key in ("n.size", "n.period", "n.end", "d.size", "d.when", "e.source")]
    for case in fuzzing.cases(100):
        rng = random.Random(case)
        value = rng.choice(ODD)
        survives(path, parse_settings([f"{rng.choice(keys)}={value if isinstance(value, str) else as_toml(value)}"]))


def test_damaged_built_in_scenarios_load_or_are_refused(tmp_path):
    originals = [file.read_bytes() for file in built_in_scenarios().values()]
    for case in fuzzing.cases(100):
        (tmp_path / "s.toml").write_bytes(fuzzing.mutate(originals[case % len(originals)], random.Random(case)))
        with fuzzing.time_limit(5), suppress(evcosim.InputError):
            evcosim.load_scenario(tmp_path / "s.toml").parameters()


def test_what_multiplies_itself_is_quick_or_refused(tmp_path):
    block = 'blocks.a = { use = "echo", inputs = { u = "a.y", us = "a.y" } }\n'
    lists = "".join(f'parameters.p{level + 1} = "=[{", ".join([f"p{level}"] * 10)}]"\n' for level in range(12))
    comparisons = f'kpis.k = "max({"0 < (" * 40}a.y{") < 1" * 40})"'
    stacked = [f'disturbances.d{i} = {{ kind = "delay", signal = "a.y", size = 1, start = 1 }}\n' for i in range(33)]
    assert survives(write_scenario(tmp_path, block + "".join(stacked[:32])))
    assert survives(write_scenario(tmp_path, block + f'kpis.k = "max({"time or " * 490}time)"'))
    for body in ("parameters.p0 = 1\n" + lists, comparisons, "".join(stacked)):
        with fuzzing.time_limit(20), pytest.raises(evcosim.InputError, match="the limit"):
            evcosim.run(write_scenario(tmp_path, block + body))
