"""Exporting a scenario as one FMU."""

import logging
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from evcosim.exports.provenance import provenance_in, with_provenance
from evcosim.exports.scenario_fmu.parameters import parametrise
from evcosim.exports.scenario_fmu.sources import ScenarioSources
from evcosim.fmus.atomic import write_atomically
from evcosim.fmus.block import checked_name
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.fmi.fmu import package
from evcosim.fmus.fmi.system_model import SystemModel
from evcosim.loading.catalogue import built_in_blocks
from evcosim.loading.documents import FOLDER_SCENARIO, at, built_in_scenarios
from evcosim.loading.lint import lint
from evcosim.loading.scenario import Scenario, load_scenario
from evcosim.studies.matching import matched_settings

_log = logging.getLogger(__name__)
_MAX_NAME = 28  # so that the names of the blocks inside, which begin with it, stay within their limit


def names_a_scenario(what: object) -> bool:
    """As against a block."""
    if not isinstance(what, str | PathLike):
        return isinstance(what, Scenario)
    if str(what) in built_in_blocks():
        return False
    is_file = Path(what).suffix.lower() in (".toml", ".ssp", ".ssd") or Path(what, FOLDER_SCENARIO).is_file()
    return is_file or str(what) in built_in_scenarios()


def export_scenario_fmu(
    scenario: str | PathLike[str] | Scenario,
    out: Path,
    platforms: Sequence[str],
    variant: str | None,
    settings: Mapping[str, Any],
    seed: int,
    opened: Sequence[str],
    name: str | None,
) -> Path:
    """The file is named after the scenario, the variant if one is named, and the open blocks."""
    scenario = load_scenario(scenario)
    chosen = scenario.variant_name(variant)
    fixed = scenario.system(chosen, matched_settings(scenario, chosen, settings, seed))
    opened = list(dict.fromkeys(opened))
    for block in opened:
        if block not in fixed.blocks:
            raise InputError(f"--open: {unknown('block', block, fixed.blocks)}")
    if len(opened) == len(fixed.blocks):
        raise InputError("--open: at least one block must stay inside")
    for warning in lint(scenario, [fixed]):
        _log.warning("%s", warning)

    stem = "-".join([fixed.scenario, *([variant] if variant else []), *(["open", *opened] if opened else [])])
    identifier = checked_name(name or _identifier(stem))
    path = out / f"{name or stem}.fmu"
    path.parent.mkdir(parents=True, exist_ok=True)  # a bad folder should not wait for the build
    description = with_provenance(scenario.description or fixed.scenario, provenance_in(scenario, fixed))
    with at(scenario.path.name):
        parametrised = parametrise(scenario, fixed)
        specs = scenario.spec(chosen).parameters
        sources = ScenarioSources(identifier, description, fixed, parametrised, specs, opened, seed)
    assert isinstance(sources.model, SystemModel)
    for note in sources.model.notes:
        _log.info("%s", note)
    _log.info("building %s for %s", identifier, ", ".join(platforms))
    write_atomically(path, package(sources, platforms).read_bytes())
    return path


def _identifier(stem: str) -> str:
    plain = re.sub(r"\W", "_", stem, flags=re.ASCII)
    return (plain if re.match(r"[A-Za-z].*_", plain) else f"scenario_{plain}")[:_MAX_NAME]
