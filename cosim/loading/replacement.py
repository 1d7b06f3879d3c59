"""A block that replaces another: what it keeps of the other's options and parameters, and a warning about the rest."""

from collections.abc import Iterator, Mapping
from typing import Any

from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.contents import PARAMETERS, Fmu
from evcosim.loading import factories
from evcosim.loading.documents import Layer, folder_of, scenario_folder
from evcosim.loading.schema import BlockSpec, flattened
from evcosim.loading.user_code import PYTHON_FILE
from evcosim.loading.vehicles import OPTION, SETTING
from evcosim.plants.vehicles.keys import KEYS
from evcosim.system.resolved import Member, System


def _has_option(use: str, name: str, value: Any) -> bool:
    offered = factories.options_of(use)
    return (
        name in offered.defaults or offered.takes_any or (not factories.is_fmu(use) and offered.is_common(name, value))
    )


def _has_parameter(fmu: Fmu, name: str) -> bool:
    return any(fmu.variables[element].causality in PARAMETERS for element in fmu.elements(name)[:1])


def own_options(spec: BlockSpec, use: str) -> dict[str, Any]:
    """Without the kept ones that this block lacks."""
    kept = spec.replaced.kept_options if spec.replaced else ()
    return {key: value for key, value in spec.options.items() if key not in kept or _has_option(use, key, value)}


def own_parameters(spec: BlockSpec, fmu: Fmu) -> dict[str, Any]:
    """Likewise."""
    parameters = flattened(spec.parameters)
    for key in spec.replaced.kept_parameters if spec.replaced else ():
        if not _has_parameter(fmu, key):
            parameters.pop(key, None)
        elif (variable := fmu.variables[fmu.elements(key)[0]]).to_si(1.0) != 1.0 and factories.is_fmu(spec.use):
            raise InputError(f"keep: the FMU takes '{key}' in {variable.unit_name}, so give it anew under parameters")
    return parameters


def replacement_warnings(
    blocks: Mapping[str, BlockSpec], layers: list[Layer], system: System, names_vehicle: bool
) -> Iterator[str]:
    by_user = {place for layer in layers for place in layer.users_places()}
    for name, spec in blocks.items():
        if spec.replaced is None or name not in system.blocks:
            continue
        member, old = system.blocks[name], spec.replaced
        about = f"{name}: {member.use} replaces {old.use}"
        lacking = [key for key in old.kept_options if not _has_option(member.use, key, old.options[key])]
        lacking += [key for key in old.kept_parameters if not _has_parameter(member.fmu, key)]
        if lacking:
            yield f"{about}, and cannot keep what it does not have: {', '.join(lacking)}. `keep` also takes a list"
        # A built-in variant has left out what it does not want, but it cannot know what the user has added.
        is_users = folder_of(spec.use) != scenario_folder()
        lost = [key for place, key in _lost(spec, member, system) if is_users or f"blocks.{name}.{place}" in by_user]
        if lost and spec.keep is None:
            yield (
                f"{about}, and has its own defaults for what the scenario had set: {', '.join(lost)}. "
                "With `keep = true` it keeps the scenario's values, and `keep = false` says that this is meant"
            )
        if (names_vehicle or SETTING in system.settings) and _misses_the_vehicle(old.use, member):
            yield f"{about}, and does not get the vehicle: its factory has no argument `{OPTION}`"


def _lost(spec: BlockSpec, member: Member, system: System) -> Iterator[tuple[str, str]]:
    """The place and the name of each value of the replaced block that the new one could take, and is not given."""
    assert spec.replaced is not None
    given = {*member.options, *flattened(spec.parameters), *flattened(spec.inputs)}
    given |= {key.removeprefix(f"{member.name}.") for key in system.settings if key.startswith(f"{member.name}.")}
    for key, value in spec.replaced.options.items():
        can_extend = key != factories.EXTEND or "kkt_residual" in member.fmu.variables
        if key not in given and can_extend and _has_option(member.use, key, value):
            yield f"options.{key}", key
    for key in spec.replaced.parameters:
        if key not in given and _has_parameter(member.fmu, key):
            yield f"parameters.{key}", key


def _misses_the_vehicle(old_use: str, member: Member) -> bool:
    """Only a block with a value of a vehicle among its parameters has a use for one."""
    if member.foreign or factories.takes_vehicle(member.use) or not PYTHON_FILE.fullmatch(member.use):
        return False
    fields = {"_" + key.target.partition(".")[2] for key in KEYS.values() if key.target}
    has_values = any(f"_{name}".endswith(tuple(fields)) for name in member.fmu.names(*PARAMETERS))
    try:
        return has_values and factories.takes_vehicle(old_use)
    except InputError:  # the old block need no longer exist
        return False
