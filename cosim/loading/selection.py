"""Picking blocks out of a scenario, by their names there or by what they use."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from evcosim.fmus.errors import InputError, unknown
from evcosim.loading import values
from evcosim.loading.c_blocks import is_c_block
from evcosim.loading.documents import at, folder_of
from evcosim.loading.factories import find_factory, is_fmu
from evcosim.loading.scenario import Scenario, Settings
from evcosim.readers import locate
from evcosim.system.expressions import Scope

_log = logging.getLogger(__name__)


def select_blocks(
    scenario: Scenario, variant: str | None, names: Sequence[str], settings: Settings
) -> tuple[str, list[str], dict[str, Any]]:
    """The variant, which by default is the first that has them; their names there; and the settings in full."""
    variant = scenario.variant_name(variant or _variant_with(scenario, names, settings))
    with at(scenario.path.name):
        members = [_member_name(scenario, variant, name, settings) for name in names]
    return variant, members, _in_full(scenario, variant, names, settings)


def _identity(use: str) -> object:
    return locate(use, folder_of(use)) if is_c_block(use) else find_factory(use)


def _matching(scenario: Scenario, variant: str, name: str, settings: Settings) -> list[str]:
    """The blocks of a variant that a name may mean. They are found without building any."""
    spec = scenario.spec(variant)
    if name in spec.blocks:
        return [name]
    try:
        wanted = _identity(name)
    except InputError:
        return []
    scope = Scope(scenario.parameters(variant, {key: settings[key] for key in settings if key in spec.parameters}))
    uses = {member: values.text(block.use, scope) for member, block in spec.blocks.items()}
    return [member for member, use in uses.items() if (is_c_block(use) or not is_fmu(use)) and _identity(use) == wanted]


def _variant_with(scenario: Scenario, names: Sequence[str], settings: Settings) -> str | None:
    """The first that has all these blocks."""
    found = next((v for v in scenario.variants if all(_matching(scenario, v, name, settings) for name in names)), None)
    if found not in (None, scenario.variants[0]):
        _log.info("taking %s from the variant %s", ", ".join(names), found)
    return found


def _member_name(scenario: Scenario, variant: str, name: str, settings: Settings) -> str:
    found, blocks = _matching(scenario, variant, name, settings), scenario.spec(variant).blocks
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"in variant {variant} several blocks use {name}; name one of {', '.join(found)}")
    try:
        _identity(name)
    except InputError:
        raise InputError(unknown("block", name, blocks)) from None
    raise InputError(f"variant {variant} does not use the block '{name}'; name one of {', '.join(blocks)}")


def _in_full(scenario: Scenario, variant: str, names: Sequence[str], settings: Settings) -> dict[str, Any]:
    """A key that is not the scenario's goes to the named blocks that have it, as it does without a scenario."""
    spec = scenario.spec(variant)
    full: dict[str, Any] = {}
    named = {key: value for key, value in settings.items() if key in spec.parameters}
    for key, value in settings.items():
        owner, _, own = key.rpartition(".")
        keys = []
        if key not in spec.parameters and owner.partition(".")[0] not in (*spec.blocks, "simulation", "disturbances"):
            for name in (name for name in names if owner in ("", Path(name.rpartition(":")[2]).stem)):
                for member in _matching(scenario, variant, name, settings):
                    with suppress(InputError):
                        scenario.nominal(f"{member}.{own}", variant, named)
                        keys.append(f"{member}.{own}")
        full |= dict.fromkeys(keys or [key], value)
    return full
