"""Exporting blocks for other tools: as FMUs, as Simulink S-functions, and as sources for dSPACE."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from evcosim.exports.c_blocks import codes_with
from evcosim.exports.members import only_as_fmu, scenario_blocks
from evcosim.exports.provenance import provenance, vehicle_of, with_provenance
from evcosim.exports.recordings import Place, find_place, record_alone, record_in
from evcosim.exports.scenario_fmu import export_scenario_fmu, names_a_scenario
from evcosim.fmus.atomic import write_atomically
from evcosim.fmus.block import Block, checked_name
from evcosim.fmus.codegen.compiler import HOST, SUFFIXES
from evcosim.fmus.codegen.precision import check_precision, in_precision, why_not_single
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.dspace.recording import Recording, single_precision_error
from evcosim.fmus.dspace.sources import dspace_files
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.fmi.c_block.code import Code
from evcosim.fmus.fmi.fmu import APPLE_SILICON
from evcosim.fmus.fmi.openmodelica import write_for_openmodelica
from evcosim.fmus.plant import Plant
from evcosim.fmus.simulink.inlining import inlining_files
from evcosim.fmus.simulink.sfunction import sfunction_files, write_folder
from evcosim.loading.c_blocks import build_code, describes_c
from evcosim.loading.calibration import calibrate, target_of_block, with_calibration
from evcosim.loading.catalogue import built_in_blocks
from evcosim.loading.documents import at
from evcosim.loading.factories import (
    create_block,
    find_factory,
    is_fmu,
    option_defaults,
    options_of,
    takes_vehicle,
)
from evcosim.loading.packaging import build_fmu
from evcosim.loading.scenario import Scenario
from evcosim.loading.vehicles import OPTION, load_vehicle, with_vehicle
from evcosim.plants.vehicles import VehicleData
from evcosim.readers import locate

_log = logging.getLogger(__name__)

Blocks: TypeAlias = str | Block | Iterable[str | Block] | None
"""Built-in names, `file.py:factory`, or blocks themselves. None stands for every built-in block."""
Folder: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class _Chosen:
    block: Block
    use: str | None
    """How it was named, unless it was given itself."""
    changed: frozenset[str]
    """The parameters that the settings gave."""
    vehicle: str | None = None
    place: Place | None = None
    """Where it was taken from, if from a scenario."""


def _numbers(key: str, value: Any) -> float | list[float]:
    try:
        return float(value) if isinstance(value, int | float) else [float(x) for x in _elements(value)]
    except (TypeError, ValueError):
        raise InputError(f"{key} takes a number or a list of numbers, not {value!r}") from None


def _elements(value: Any) -> Iterable[Any]:
    if isinstance(value, str | Mapping):
        raise TypeError
    return value


def _configure(
    given: str | Block, settings: Mapping[str, Any], accepted: set[str], vehicle: VehicleData | None
) -> _Chosen:
    """The block with those settings that it has. Every key that it would take is added to `accepted`."""
    use = None if isinstance(given, Block) else given
    if use is not None and describes_c(use):
        raise InputError(only_as_fmu(use))
    if use is not None and is_fmu(use):
        raise InputError(f"{use} is an FMU already; only a built-in block or file.py:factory can be exported")
    label = given.name if isinstance(given, Block) else Path(given.rpartition(":")[2]).stem
    own = {key: value for key, value in settings.items() if "." not in key}
    own |= {key.removeprefix(f"{label}."): value for key, value in settings.items() if key.startswith(f"{label}.")}

    if vehicle and use and takes_vehicle(use):
        own.setdefault(OPTION, vehicle)
    options = list(option_defaults(find_factory(use)) or ()) if use else []
    options += [key for key, value in own.items() if use and options_of(use).is_common(key, value)]
    with at(f"block '{label}'"):
        block = given if isinstance(given, Block) else create_block(given, {k: own[k] for k in options if k in own})
        parameters = [variable.name for variable in block.model().parameters if variable.name not in options]
        values = {name: _numbers(name, own[name]) for name in parameters if name in own}
        if values:
            block = block.copy()
            block.set_defaults(values)
    accepted |= {prefix + key for key in (*options, *parameters) for prefix in ("", f"{label}.")}
    return _Chosen(block, use, frozenset(values), vehicle_of(use, own))


def _calibrated(chosen: Sequence[_Chosen], file: Folder, name: str | None) -> list[_Chosen]:
    """A setting of the same parameter wins."""
    changes = calibrate(locate(os.fspath(file)), [target_of_block(each.block, name or "") for each in chosen])
    calibrated = []
    for each in chosen:
        values = {key: value for key, value in changes.get(each.block.name, {}).items() if key not in each.changed}
        calibrated.append(replace(each, block=each.block.copy(), changed=each.changed.union(values)))
        calibrated[-1].block.set_defaults(values)
    return calibrated


def _described(each: _Chosen, settings: Mapping[str, Any]) -> _Chosen:
    block = each.block.copy()
    block.description = with_provenance(block.description, provenance(None, each.vehicle, settings))
    return replace(each, block=block)


def _choose(
    blocks: Blocks,
    settings: Mapping[str, Any] | None,
    name: str | None,
    vehicle: Folder | None,
    scenario: Folder | None,
    variant: str | None,
    calibration: Folder | None,
    codes: list[Code] | None = None,
) -> list[_Chosen]:
    """All the blocks are made, and so checked, before anything is written. A scenario's C blocks go to `codes`."""
    given = [blocks] if isinstance(blocks, str | Block) else blocks
    places: dict[Block, Place] = {}
    if scenario is not None:
        places = scenario_blocks(
            scenario, variant, given, with_calibration(with_vehicle(settings, vehicle), calibration), codes
        )
        given, settings, vehicle = list(places), None, None
    elif variant is not None:
        raise InputError("a variant goes with a scenario")
    given = list(built_in_blocks()) if given is None else given
    accepted: set[str] = set()
    loaded = None if vehicle is None else load_vehicle(vehicle)
    chosen = [_configure(block, settings or {}, accepted, loaded) for block in dict.fromkeys(given)]
    chosen = [replace(each, place=places.get(each.block)) for each in chosen]
    if loaded and (others := [each.block.name for each in chosen if not (each.use and takes_vehicle(each.use))]):
        _log.warning("the vehicle %s does not reach %s", loaded.name, ", ".join(others))
    for key in settings or ():
        if key not in accepted:
            alike = sorted(valid for valid in accepted if ("." in valid) == ("." in key))
            raise InputError(unknown("parameter or option", key, alike))
    if scenario is None:
        if calibration is not None:
            chosen = _calibrated(chosen, calibration, name)
        chosen = [_described(each, with_calibration(settings, calibration)) for each in chosen]
    if name is not None:
        if len(chosen) + len(codes or ()) != 1:
            raise InputError("a new name can be given to one block only")
        chosen = [replace(each, block=each.block.copy()) for each in chosen]
        for each in chosen:
            each.block.name = checked_name(name)
    _refuse_equal_names(each.block.name for each in chosen)
    return chosen


def _refuse_equal_names(given: Iterable[str]) -> None:
    names = [name.lower() for name in given]
    if twice := [each for each in names if names.count(each) > 1]:
        raise InputError(f"two of the blocks are named '{twice[0]}'; export them one by one, with a new name for one")


def _in_c(chosen: Sequence[_Chosen], blocks: Blocks, precision: str | None) -> list[tuple[_Chosen, Sources]]:
    """Of all the blocks, those that have no such C are left out; one that was asked for is an error."""
    found = []
    for each in chosen:
        if (
            precision is not None
            and check_precision(precision) == "single"
            and blocks is None
            and why_not_single(each.block)
        ):
            _log.warning("%s is left out: %s", each.block.name, why_not_single(each.block))
            continue
        model = in_precision(each.block, precision or each.block.precision).model()
        if model.native or blocks is not None:
            found.append((each, Sources(model)))
        else:
            _log.warning("%s is left out: it needs Python at run time", model.name)
    return found


def _recorded(each: _Chosen, sources: Sources, place: Place | None, asked_for: bool) -> Recording | None:
    """None for a block that was not named, and does not hold its self-test in single precision."""
    _log.info("recording %s", sources.name)
    recording = record_in(sources, place, each.changed) if place else record_alone(sources)
    if sources.is_single and (fault := single_precision_error(sources, recording)):
        message = f"block '{sources.name}' does not hold its self-test in single precision: {fault}"
        if asked_for:
            raise InputError(message)
        _log.warning("%s. It is left out", message)
        return None
    return recording


def _place_of(each: _Chosen, vehicle: Folder | None) -> Place | None:
    """Where its self-test is recorded: in its scenario, or else in a built-in one that uses it."""
    place = find_place(each.use) if each.use else None
    return each.place or (place and replace(place, settings=with_vehicle({}, vehicle)))


def _platforms_for(block: Block, wanted: Sequence[str] | None, asked_for: bool) -> list[str]:
    model = block.model()
    platforms = list(wanted or SUFFIXES)
    if model.native and Sources(model).portable:
        return platforms
    reason = "links to libraries of this machine" if model.native else "needs Python at run time"
    if wanted and asked_for and platforms != [HOST]:
        raise InputError(f"block '{block.name}' {reason}, so it can be built only for {HOST}")
    if HOST not in platforms:
        _log.warning("%s is left out: it %s, so it can be built only for %s", block.name, reason, HOST)
        return []
    _log.warning("%s %s, and has a binary only for %s", block.name, reason, HOST)
    return [HOST]


def _plants_among(blocks: Sequence[Block], asked_for: bool) -> list[Block]:
    if controllers := ", ".join(block.name for block in blocks if not isinstance(block, Plant)):
        reason = "OpenModelica imports Model Exchange only, which controllers do not offer"
        if asked_for:
            raise InputError(f"{controllers}: {reason}. For OMSimulator, export without --importer")
        _log.warning("%s are left out: %s", controllers, reason)
    return [block for block in blocks if isinstance(block, Plant)]


def _named_codes(codes: Sequence[Code], name: str | None, others: Sequence[Block]) -> list[Code]:
    if name is not None and len(codes) > 1:
        raise InputError("a new name can be given to one block only")
    codes = [code if name is None else replace(code, name=checked_name(name)) for code in codes]
    _refuse_equal_names([*(code.name for code in codes), *(block.name for block in others)])
    return codes


def export_fmu(
    blocks: Blocks | Folder | Scenario,
    out: Folder = "exports/fmu",
    *,
    platforms: str | Iterable[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    vehicle: Folder | None = None,
    name: str | None = None,
    importer: str | None = None,
    scenario: Folder | None = None,
    variant: str | None = None,
    calibration: Folder | None = None,
    open: str | Iterable[str] = (),
    seed: int = 0,
) -> list[Path]:
    """Write `<out>/<block>.fmu` for each block, or one FMU that holds a whole scenario.

    Args:
        blocks: Built-in blocks by name, `file.py:factory`, blocks that you have made, or files that describe C blocks.
            Or else one scenario.
        out: The folder to write into.
        platforms: The binaries to include. By default they are linux64, win64 and darwin64.
        settings: Factory options and start values of parameters. A key goes to each block that has it, or as
            `block.key` to one. With a `scenario`, they are that one's settings.
        vehicle: A built-in vehicle's name or a vehicle file, whose values the blocks take.
        name: Renames a single block, so that two builds of it can live in one model.
        importer: With `openmodelica`, plants are written so that its importFMU can simulate them.
        scenario: The blocks are then this scenario's, by the names and with the values that it gives them.
        variant: The variant's name. By default it is the scenario's first that has the blocks.
        calibration: A DCM file, whose values the parameters take.
        open: The blocks to leave out of a whole scenario. Their outputs become the FMU's inputs, and what they would
            have seen becomes outputs.
        seed: The start value of a whole scenario's parameter `seed`.
    """
    if importer not in (None, "openmodelica"):
        raise InputError(f"{unknown('importer', str(importer), ['openmodelica'])}; for any other, name none")
    listed = platforms.split(",") if isinstance(platforms, str) else platforms
    wanted = (
        None if listed is None else list(dict.fromkeys(p.strip().replace(APPLE_SILICON, "darwin64") for p in listed))
    )
    for platform in wanted or ():
        if platform not in SUFFIXES:
            raise InputError(unknown("platform", platform, SUFFIXES))
    opened = [open] if isinstance(open, str) else list(open)
    named: list[Any] = [blocks] if isinstance(blocks, str | os.PathLike | Scenario | Block) else list(blocks or ())
    named = [os.fspath(each) if describes_c(each) else each for each in named]
    if any(names_a_scenario(each) and not describes_c(each) for each in named):
        if len(named) > 1 or scenario or importer:
            raise InputError("a whole scenario is exported alone, with no other block, --scenario or --importer")
        given = with_calibration(with_vehicle(settings, vehicle), calibration)
        return [export_scenario_fmu(named[0], Path(out), wanted or list(SUFFIXES), variant, given, seed, opened, name)]
    if opened or seed:
        raise InputError(
            "--open and --seed go with a whole scenario, as in `evcosim export fmu hot-commute --open control`"
        )
    blocks = None if blocks is None else named
    codes: list[Code] = []
    if scenario is None and any(map(describes_c, named)):
        if not all(map(describes_c, named)):
            raise InputError("export C blocks in a command of their own, or with --scenario")
        if vehicle or variant or calibration:
            raise InputError("for a C block, --vehicle, --variant and --calibration go with --scenario")
        codes, chosen = codes_with(named, settings or {}), []
    else:
        found = _choose(blocks, settings, name, vehicle, scenario, variant, calibration, codes)
        chosen = [each.block for each in found]
    codes = _named_codes(codes, name, chosen)
    if importer:
        if codes:
            raise InputError(f"{codes[0].name}: a C block offers no Model Exchange; export it without --importer")
        chosen = _plants_among(chosen, blocks is not None)
    paths = []
    for block, targets in [(block, _platforms_for(block, wanted, blocks is not None)) for block in chosen]:
        if targets:
            _log.info("building %s for %s", block.name, ", ".join(targets))
            paths.append(Path(out) / f"{block.name}.fmu")
            paths[-1].parent.mkdir(parents=True, exist_ok=True)  # a bad folder should not wait for the build
            if importer:
                write_for_openmodelica(block.model(), targets, paths[-1])
            else:
                write_atomically(paths[-1], build_fmu(block, targets).read_bytes())
    for code in codes:
        _log.info("building %s for %s", code.name, ", ".join(wanted or SUFFIXES))
        paths.append(Path(out) / f"{code.name}.fmu")
        paths[-1].parent.mkdir(parents=True, exist_ok=True)
        write_atomically(paths[-1], build_code(code, wanted or list(SUFFIXES)).read_bytes())
    return paths


def export_sfunction(
    blocks: Blocks,
    out: Folder = "exports/sfunction",
    *,
    settings: Mapping[str, Any] | None = None,
    vehicle: Folder | None = None,
    name: str | None = None,
    scenario: Folder | None = None,
    variant: str | None = None,
    precision: str | None = None,
    calibration: Folder | None = None,
) -> list[Path]:
    """Write the folder `<out>/<block>` for each block: its S-function, and MATLAB scripts that build and inline it.

    Args:
        blocks: Built-in blocks by name, `file.py:factory`, or blocks that you have made.
        out: The folder to write into.
        settings: Factory options and start values of parameters. A key goes to each block that has it, or as
            `block.key` to one. With a `scenario`, they are that one's settings.
        vehicle: A built-in vehicle's name or a vehicle file, whose values the blocks take.
        name: Renames a single block, so that two builds of it can live in one model.
        scenario: The blocks are then this scenario's, by the names and with the values that it gives them.
        variant: The variant's name. By default it is the scenario's first that has the blocks.
        calibration: A DCM file, whose values the parameters take.
        precision: With `single` a controller computes in floats, and is refused if it strays from itself in double.
    """
    exported = []
    for each, sources in _in_c(
        _choose(blocks, settings, name, vehicle, scenario, variant, calibration), blocks, precision
    ):
        if sources.is_single and not _recorded(each, sources, _place_of(each, vehicle), blocks is not None):
            continue
        exported.append((sources.name, sfunction_files(sources) | inlining_files(sources)))
    return [write_folder(Path(out) / folder, files) for folder, files in exported]


def export_dspace(
    blocks: Blocks,
    out: Folder = "exports/dspace",
    *,
    settings: Mapping[str, Any] | None = None,
    vehicle: Folder | None = None,
    name: str | None = None,
    scenario: Folder | None = None,
    precision: str | None = None,
    variant: str | None = None,
    calibration: Folder | None = None,
) -> list[Path]:
    """Write the folder `<out>/<block>` for each block: C89 sources, S-function, A2L, DCM and self-test.

    Args:
        blocks: Built-in blocks by name, `file.py:factory`, or blocks that you have made.
        out: The folder to write into.
        settings: Factory options and start values of parameters. A key goes to each block that has it, or as
            `block.key` to one. With a `scenario`, they are that one's settings.
        vehicle: A built-in vehicle's name or a vehicle file, whose values the blocks take.
        name: Renames a single block, so that two builds of it can live in one model.
        scenario: The blocks are then this scenario's, by the names and with the values that it gives them, and the
            self-test replays their inputs there. Without it, those come from a built-in scenario or are made up.
        variant: The variant's name. By default it is the scenario's first that has the blocks.
        calibration: A DCM file, whose values the parameters take.
        precision: With `single` a controller computes in floats, and is refused if it strays from itself in double.
    """
    paths = []
    chosen = _choose(blocks, settings, name, vehicle, scenario, variant, calibration)
    for each, sources in _in_c(chosen, blocks, precision):
        if recording := _recorded(each, sources, _place_of(each, vehicle), blocks is not None):
            paths.append(write_folder(Path(out) / sources.name, dspace_files(sources, recording)))
    return paths
