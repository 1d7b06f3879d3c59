"""tuned.toml: the scenario that was tuned, extended by the fixed settings and the tuned values."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from evcosim.loading.factories import options_of
from evcosim.loading.schema import FORMAT, ScenarioSpec
from evcosim.loading.user_code import PYTHON_FILE
from evcosim.loading.vehicles import SETTING
from evcosim.studies.sweeps.study import Study
from evcosim.system.resolved import System


def tuned_scenario(study: Study, best: Mapping[str, float], folder: Path, comment: str) -> str:
    """The other variants get the fixed settings only, so that they still compare with the tuned one."""
    (tuned,) = study.variants
    scenario, system, match = study.scenario, study.systems[tuned], study.scenario.spec(tuned).match
    layers = {}
    for variant, spec in scenario.specs.items():
        settings = study.job.settings[tuned]
        if variant == tuned or (match and variant == match.variant):  # which ran with the same settings
            settings = settings | dict(best)
        layer: dict[str, Any] = {}
        for key, value in settings.items():
            if path := _path(key, spec, scenario.spec(tuned), system):
                table = layer
                for name in path[:-1]:
                    table = table.setdefault(name, {})
                table[path[-1]] = _relocated(value, folder)
        drop = [f"uncertain.{key}" for key in spec.uncertain if key in study.settings]
        drop += ["match"] if spec.match and spec.match.parameter in settings else []
        if layer or drop:
            layers[variant] = ({"drop": drop} if drop else {}) | layer
    document = {"format": FORMAT, "extends": _reference(study.job.scenario, folder), "default_variant": tuned}
    return f"# {comment}\n{tomli_w.dumps(document | {'variants': layers})}"


def _path(key: str, spec: ScenarioSpec, tuned: ScenarioSpec, system: System) -> tuple[str, ...]:
    """Where in a variant a setting stands; nowhere if the variant lacks it."""
    owner, _, name = key.partition(".")
    if not name:
        return ("parameters", key) if key in spec.parameters else ()
    if key == SETTING:
        return ("vehicle",)
    if owner == "simulation":
        return owner, name
    if owner == "disturbances":
        disturbance, _, name = name.rpartition(".")
        same = (
            disturbance in spec.disturbances
            and spec.disturbances[disturbance].kind == tuned.disturbances[disturbance].kind
        )
        return (owner, disturbance, name) if same else ()
    if owner not in spec.blocks or spec.blocks[owner].use != tuned.blocks[owner].use:
        return ()
    member = system.blocks[owner]
    if name in member.options or name in options_of(member.use).defaults:
        return "blocks", owner, "options", name
    if name == "sample_time":
        return "blocks", owner, name
    ours = {theirs: own for own, theirs in tuned.blocks[owner].names.items()}
    elements = member.fmu.elements(name) or member.fmu.elements(ours[name])
    return "blocks", owner, "inputs" if member.fmu.variables[elements[0]].causality == "input" else "parameters", name


def _relocated(value: Any, folder: Path) -> Any:
    """A setting's file is relative to the working folder, and one in tuned.toml to its own."""
    if not isinstance(value, str):
        return value
    name = match[1] if (match := PYTHON_FILE.fullmatch(value)) else value.partition("::")[0]
    with suppress(OSError, ValueError):
        if Path(name).suffix and Path(name).is_file():
            return _reference(str(Path(name).absolute()), folder) + value.removeprefix(name)
    return value


def _reference(source: str, folder: Path) -> str:
    """A built-in name as it is. A path is relative if both lie in the working folder, which may then be moved."""
    if not Path(source).is_absolute():
        return source
    path, folder = Path(source).resolve(), folder.resolve()
    with suppress(OSError):
        if all(each.is_relative_to(Path.cwd().resolve()) for each in (path, folder)):
            return Path(os.path.relpath(path, folder)).as_posix()
    return path.as_posix()
