"""A scenario's blocks, with the options and parameters that it gives them."""

import logging
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from evcosim.exports.provenance import provenance_in, with_provenance
from evcosim.exports.recordings import Place
from evcosim.fmus.block import Block
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.units import parse_unit
from evcosim.loading import values
from evcosim.loading.documents import at
from evcosim.loading.factories import create_block, find_factory, is_fmu
from evcosim.loading.scenario import Scenario, Settings, load_scenario
from evcosim.studies.matching import matched_settings
from evcosim.system.expressions import Scope
from evcosim.system.resolved import Member, System
from evcosim.system.terms import Signal, Term

_log = logging.getLogger(__name__)


def configured_block(member: Member) -> Block:
    """Its start values are the scenario's."""
    block = create_block(member.use, member.options).copy()
    given = {member.fmu.variables[name].name: float(value) for name, value in member.parameters.items()}
    starts = {
        variable.name: [given.get(*pair) for pair in zip(variable.element_names(), variable.start, strict=True)]
        for variable in block.model().parameters
    }
    block.set_defaults(starts)
    return block


def _constant(term: Term, system: System) -> float | None:
    if isinstance(term, Signal) and term.name in system.sources:
        levels = system.sources[term.name].table.values
        return float(levels[0]) if (levels == levels[0]).all() else None
    return term if isinstance(term, float) else None


def _start_at_constants(block: Block, member: Member, system: System) -> None:
    """What the scenario holds constant becomes the value of an input that is left unconnected."""
    given = {member.fmu.variables[name].name: _constant(term, system) for name, term in member.inputs.items()}
    model = block.model()
    for variable in (*model.inputs, *model.parameters):
        unit, names = parse_unit(variable.unit), variable.element_names()
        starts = [
            start if (value := given.get(name)) is None else (value - unit.offset) / unit.factor
            for name, start in zip(names, variable.start, strict=True)
        ]
        is_input = variable in model.inputs
        if not is_input and any(given.get(name, 0.0) is None for name in names):
            note = "%s: the scenario changes the parameter %s during the run, which the exported block cannot"
            _log.warning(note, member.name, variable.name)
        if tuple(starts) == variable.start:
            continue
        try:
            if is_input:
                block.set_input_start(variable.name, starts)
            else:
                block.set_defaults({variable.name: starts})
        except InputError as error:
            _log.warning("%s: connect the scenario's constant yourself, since it is no default: %s", member.name, error)


def scenario_blocks(
    scenario: str | os.PathLike[str] | Scenario,
    variant: str | None,
    names: Iterable[str | Block] | None,
    settings: Settings | None,
) -> dict[Block, Place]:
    """Those named, as the scenario calls them or by what they use; with None, all that can be exported.

    Each is as a run would have it: with its vehicle, options, parameters and constant inputs.
    """
    loaded, wanted = load_scenario(scenario), [] if names is None else list(map(_name, names))
    variant = loaded.variant_name(variant or _variant_with(loaded, wanted, settings or {}))
    settings = _in_full(loaded, variant, wanted, settings or {})
    with at(loaded.path.name):
        for name in wanted:
            _member_name(loaded, variant, name, settings)
    settings = matched_settings(loaded, variant, settings)
    system = loaded.system(variant, settings)
    for note in system.notes:
        _log.warning("%s", note)
    blocks = {}
    for name in [_member_name(loaded, variant, name, settings) for name in wanted] or system.blocks:
        if is_fmu((member := system.blocks[name]).use):
            note = f"{name} is an FMU already; `export ssp` and `export simulink` pass it on with its values"
            if names is not None:
                raise InputError(note)
            _log.warning("%s", note)
            continue
        blocks[name] = configured_block(member)
        blocks[name].description = with_provenance(blocks[name].description, provenance_in(loaded, system, name))
        _start_at_constants(blocks[name], member, system)
    own = [block.name for block in blocks.values()]
    for name, block in blocks.items():
        if own.count(block.name) > 1:  # two of one kind, with different values
            block.name = name
    return {block: Place(loaded, variant, name, settings) for name, block in blocks.items()}


def _name(block: str | Block) -> str:
    if isinstance(block, Block):
        raise InputError(f"name the block '{block.name}' as the scenario does")
    return block


def _matching(scenario: Scenario, variant: str, name: str, settings: Settings) -> list[str]:
    """The blocks of a variant that a name may mean. They are found without building any."""
    spec = scenario.spec(variant)
    if name in spec.blocks:
        return [name]
    try:
        factory = find_factory(name)
    except InputError:
        return []
    scope = Scope(scenario.parameters(variant, {key: settings[key] for key in settings if key in spec.parameters}))
    uses = {member: values.text(block.use, scope) for member, block in spec.blocks.items()}
    return [member for member, use in uses.items() if not is_fmu(use) and find_factory(use) is factory]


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
        find_factory(name)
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
