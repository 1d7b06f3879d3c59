"""A scenario's blocks, with the options and parameters that it gives them."""

import logging
import os
from collections.abc import Iterable
from dataclasses import replace

from evcosim.exports.c_blocks import configured_code
from evcosim.exports.provenance import provenance_in, with_provenance
from evcosim.exports.recordings import Place
from evcosim.fmus.block import Block
from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.c_block.code import Code
from evcosim.fmus.units import parse_unit
from evcosim.loading.c_blocks import is_c_block
from evcosim.loading.factories import create_block, is_fmu
from evcosim.loading.scenario import Scenario, Settings, load_scenario
from evcosim.loading.selection import select_blocks
from evcosim.studies.matching import matched_settings
from evcosim.system.resolved import Member, System
from evcosim.system.terms import Signal, Term

_log = logging.getLogger(__name__)
_CHANGING = "%s: the scenario changes the parameter %s during the run, which the exported block cannot"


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
            _log.warning(_CHANGING, member.name, variable.name)
        if tuple(starts) == variable.start:
            continue
        try:
            if is_input:
                block.set_input_start(variable.name, starts)
            else:
                block.set_defaults({variable.name: starts})
        except InputError as error:
            _log.warning("%s: connect the scenario's constant yourself, since it is no default: %s", member.name, error)


def _code_in(scenario: Scenario, system: System, member: Member) -> Code:
    given = {name: _constant(term, system) for name, term in member.inputs.items()}
    for name in (name for name, value in given.items() if value is None and member.fmu.variables[name].tunable):
        _log.warning(_CHANGING, member.name, name)
    code = configured_code(member, {name: value for name, value in given.items() if value is not None})
    alike = sum(other.fmu.identifier == member.fmu.identifier for other in system.blocks.values())
    description = with_provenance(code.description, provenance_in(scenario, system, member.name))
    return replace(code, name=code.name if alike == 1 else member.name, description=description)


def only_as_fmu(name: str) -> str:
    return f"{name} is a C block, which exports only as an FMU; on a target or in an S-function, use its own sources"


def scenario_blocks(
    scenario: str | os.PathLike[str] | Scenario,
    variant: str | None,
    names: Iterable[str | Block] | None,
    settings: Settings | None,
    codes: list[Code] | None = None,
) -> dict[Block, Place]:
    """Those named, as the scenario calls them or by what they use; with None, all that can be exported.

    Each is as a run would have it: with its vehicle, options, parameters and constant inputs.
    C blocks are added to `codes`, or else refused.
    """
    loaded, wanted = load_scenario(scenario), [] if names is None else list(map(_name, names))
    variant, members, settings = select_blocks(loaded, variant, wanted, settings or {})
    settings = matched_settings(loaded, variant, settings)
    system = loaded.system(variant, settings)
    for note in system.notes:
        _log.warning("%s", note)
    blocks = {}
    for name in members or system.blocks:
        if is_c_block((member := system.blocks[name]).use) and codes is not None:
            codes.append(_code_in(loaded, system, member))
            continue
        if is_fmu(member.use):
            note = f"{name} is an FMU already; `export ssp` and `export simulink` pass it on with its values"
            note = only_as_fmu(name) if is_c_block(member.use) else note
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
