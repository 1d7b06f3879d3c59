"""A block that replaces another: its vehicle, what it keeps, and the warning about what it does not."""

import pytest

import evcosim
from evcosim.loading.lint import lint

BLOCKS = """
import evcosim

def gain(power=1, parameter_set="car"):
    block = evcosim.Controller("gain", "A gain", sample_time=1.0)
    mass = block.parameter("mass", "kg", "Mass", evcosim.load_vehicle(parameter_set)["body.mass_kg"])
    block.output("y", "1", "Output", (block.parameter("k", "1", "Gain", 1.0) * mass) ** power)
    return block

def wider(power=1, parameter_set="car", unused=0):
    block = gain(power, parameter_set)
    block.parameter("offset", "1", "Offset", 0.0)
    return block

def same(power=1, parameter_set="car"):
    return gain(power, parameter_set)

def fixed():
    return gain()
"""
BASE = """
format = 1
simulation.duration = 1
parameters.slope = 3.0
[blocks.control]
use = "blocks.py:wider"
options = { power = 2, unused = 1 }
parameters = { k = "=slope", offset = 1 }
"""


@pytest.fixture(scope="module")
def replaced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replacement")
    (folder / "blocks.py").write_text(BLOCKS)
    (folder / "base.toml").write_text(BASE)

    def load(text, settings=None):
        (folder / "own.toml").write_text(f'format = 1\nextends = "base.toml"\n{text}')
        scenario = evcosim.load_scenario(folder / "own.toml")
        system = scenario.system(None, settings)
        member = system.blocks["control"]
        return (member.options.get("power"), member.parameters.get("k")), " ".join(lint(scenario, [system])), member

    return load


def test_a_warning_names_what_was_set_and_the_new_block_also_has(replaced):
    values, warned, _ = replaced('blocks.control.use = "blocks.py:same"')
    assert values == (None, None)
    assert (
        "blocks.py:same replaces blocks.py:wider, and has its own defaults for what the scenario had set: power, k."
        in warned
    )
    assert "had set: power." in replaced('blocks.control.use = "blocks.py:same"', {"control.k": 2})[1]
    assert "replaces" not in replaced('blocks.control = { use = "blocks.py:same", keep = false }')[1]


def test_it_keeps_on_request_and_names_what_it_cannot(replaced):
    values, warned, _ = replaced('blocks.control = { use = "blocks.py:same", keep = true }', {"slope": 4})
    assert values == (2, 4)
    assert "cannot keep what it does not have: unused, offset." in warned
    assert replaced('blocks.control = { use = "blocks.py:same", keep = ["k"] }')[:2] == ((None, 3), "")
    assert replaced('blocks.control = { use = "blocks.py:same", keep = true, parameters.k = 5 }')[0] == (2, 5)
    twice = 'blocks.control = { use = "blocks.py:same", keep = true }\n'
    twice += 'variants.a.blocks.control = { use = "blocks.py:gain", keep = true }'
    assert replaced(twice)[0] == (2, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'use = "blocks.py:same", keep = ["powr"]',
            "blocks.control.keep: unknown option or parameter 'powr'; did you mean",
        ),
        ('use = "blocks.py:same", keep = "all"', "expected true, false or a list"),
        ("keep = true", "replaces no other"),
        ('use = "blocks.py:same", keep = true, parameters.offset = 2', "unknown parameter 'offset'"),
    ],
)
def test_a_wrong_keep_is_refused(replaced, text, message):
    with pytest.raises(evcosim.InputError, match=message):
        replaced(f"blocks.control = {{ {text} }}")


def test_a_users_factory_gets_the_vehicle_or_a_warning_says_why_not(replaced):
    _, warned, member = replaced('vehicle = "zoe"')
    assert (member.fmu.variables["mass"].start, warned) == (evcosim.load_vehicle("zoe")["body.mass_kg"], "")
    assert "does not get the vehicle" in replaced('vehicle = "zoe"\nblocks.control.use = "blocks.py:fixed"')[1]


@pytest.mark.slow
def test_a_wrapped_thermal_manager_has_the_same_car_and_on_request_the_same_result(tmp_path):
    (tmp_path / "own_manager.py").write_text(
        'import evcosim\ndef manager(parameter_set="car"):\n'
        '    return evcosim.create_block("thermal_manager", {"parameter_set": parameter_set})\n'
    )
    (tmp_path / "own.toml").write_text(
        'format = 1\nextends = "all-season"\nvehicle = "zoe"\n'
        'parameters = { trip = "leg", cabin_min_c = 18, time_cost_per_h = 1000 }\n'
        'variants.own.blocks.control.use = "own_manager.py:manager"\n'
        'variants.kept.blocks.control = { use = "own_manager.py:manager", keep = true }\n'
    )
    results = evcosim.compare(tmp_path / "own.toml", {"simulation.duration": 600}, variants=["mpc", "own", "kept"])
    assert results["kept"].kpis == results["mpc"].kpis != results["own"].kpis
    assert len({result.system.blocks["control"].fmu.guid for result in results.values()}) == 1
    assert any("cabin_min" in warning and "time_price" in warning for warning in results["own"].warnings)
