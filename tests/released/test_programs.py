"""What a release offered keeps working."""

import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest
import typer.main

import evcosim
from evcosim.loading.catalogue import built_in_blocks
from evcosim.plants.vehicles import keys
from evcosim.tools.cli import create_app

RELEASES = [Path(__file__).with_name(commit) for commit in ("ce88932", "fca1024")]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def listed(release, name):
    return json.loads((release / f"{name}.json").read_text())


def of_all_releases(name):
    return [
        pytest.param(*item, id=f"{each.name}-{item[0]}") for each in RELEASES for item in listed(each, name).items()
    ]


@pytest.mark.parametrize(("name", "arguments"), of_all_releases("functions"))
def test_public_names_keep_their_arguments(name, arguments):
    assert name in evcosim.__all__
    assert callable(getattr(evcosim, name))
    if arguments:
        now = inspect.signature(getattr(evcosim, name)).parameters
        assert set(arguments) <= set(now)
        by_position = [key for key in arguments if now[key].kind < inspect.Parameter.VAR_POSITIONAL]
        assert list(now)[: len(by_position)] == by_position


@pytest.mark.parametrize(
    "path",
    [
        "evcosim.fmus:quantity",
        "evcosim.fmus:Plant",
        "evcosim.fmus.routine:PythonRoutine",
        "evcosim.plants.longitudinal:Vehicle",
        "evcosim.plants.routes:__name__",
        "evcosim.tools.benchmarks:bench",
        "evcosim.tools.papers:reproduce",
    ],
)
def test_the_import_paths_that_the_docs_named(path):
    module, _, name = path.partition(":")
    assert hasattr(import_module(module), name)


@each_release
def test_commands_keep_their_flags(release):
    for words, flags in listed(release, "commands").items():
        command = typer.main.get_command(create_app())
        for word in words.split():
            command = command.commands[word]
        assert set(flags) <= {flag for parameter in command.params for flag in parameter.opts}, words


@pytest.mark.parametrize(("name", "released"), of_all_releases("blocks"))
def test_blocks_keep_their_options_and_variables(name, released):
    factory = built_in_blocks()[name]
    assert set(released["options"]) <= set(inspect.signature(factory).parameters)
    model = factory().model()
    for group in ("parameters", "states"):
        assert set(released[group]) <= {variable.name for variable in getattr(model, group)}
    for group in ("inputs", "outputs"):  # Simulink's lines go by a port's number
        assert [variable.name for variable in getattr(model, group)][: len(released[group])] == released[group]


def test_vehicles_keep_their_keys():
    now = {name: key.unit for name, key in (keys.KEYS | keys.SHORTHANDS).items()}
    assert listed(RELEASES[1], "vehicle_keys").items() <= now.items()


@each_release
def test_scenarios_keep_their_variants_parameters_and_kpis(release):
    for key, kpis in listed(release, "kpis").items():
        name, variant = key.split("/")
        old, new = (evcosim.load_scenario(each).spec(variant) for each in (release / f"scenarios/{name}.toml", name))
        assert set(kpis) <= {*new.kpis, "solver_failures"}
        for section in ("parameters", "sources", "blocks", "disturbances", "stop", "plots", "requirements"):
            assert set(getattr(old, section)) <= set(getattr(new, section)), (key, section)
