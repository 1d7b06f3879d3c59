"""Exporting a scenario: its FMUs, the structure that connects them, and notes on what is not carried over."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from evcosim.exports.c_blocks import configured_code
from evcosim.exports.members import configured_block
from evcosim.exports.provenance import provenance_in
from evcosim.exports.ssp.outcome import Outcome
from evcosim.exports.ssp.routing import Routing, conversion, route, variable_of
from evcosim.exports.ssp.structure import PARAMETER_SET, Component, Connection, structure_description
from evcosim.exports.ssp.wiring import Wiring
from evcosim.fmus.atomic import atomic_path
from evcosim.fmus.codegen.compiler import HOST, SUFFIXES, compilers_for
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.fmi.contents import MODEL_EXCHANGE
from evcosim.fmus.fmi.fmu import APPLE_SILICON, package, write_archive
from evcosim.fmus.fmi.fmu_file import FmuVariable
from evcosim.loading.c_blocks import build_code, is_c_block
from evcosim.loading.calibration import with_calibration
from evcosim.loading.factories import is_fmu
from evcosim.loading.packaging import build_fmu
from evcosim.loading.scenario import Scenario, load_scenario
from evcosim.loading.ssp import OUTCOME_FILE
from evcosim.loading.vehicles import with_vehicle
from evcosim.master.schedule import used_signals
from evcosim.studies.matching import matched_settings
from evcosim.system.resolved import TICKS_PER_SECOND, Member, System, seconds

_log = logging.getLogger(__name__)
_NAMES_SHOWN = 8
_IMPORTERS = ("ecos", "libcosim")
_FLAG = FmuVariable("", 0, "Real", "output", False, None, "", None, 0.0, 1.0, {})


def export_ssp(
    scenario: str | PathLike[str] | Scenario,
    out: str | PathLike[str] = "exports/ssp",
    *,
    variant: str | None = None,
    settings: Mapping[str, Any] | None = None,
    vehicle: str | PathLike[str] | None = None,
    calibration: str | PathLike[str] | None = None,
    seed: int = 0,
    platforms: str | Iterable[str] | None = None,
    importer: str | None = None,
) -> Path:
    """Write `<out>/<scenario>.ssp`. A variant that is named is added to the file's name.

    What the package cannot hold is logged as warnings, and listed in its documentation/notes.txt.

    Args:
        scenario: A built-in scenario's name, a scenario file, or a loaded `Scenario`.
        out: The folder to write into.
        variant: The variant's name. By default it is the scenario's first.
        settings: What `--set` gives, by key, such as `{"ambient_c": 40}`.
        vehicle: A built-in vehicle's name or a vehicle file, in place of the scenario's own.
        calibration: A DCM file, whose values the blocks' parameters take. A setting wins over it.
        seed: Chooses the random numbers of the disturbances.
        platforms: The binaries to include. By default they are linux64, win64 and darwin64.
        importer: For `ecos` or `libcosim`, connections convert units and components state their steps. OMSimulator
            would ignore the first and refuse the second.
    """
    if importer is not None and importer not in _IMPORTERS:
        raise InputError(f"{unknown('importer', importer, _IMPORTERS)} For any other, name none")
    for_importer = importer is not None
    listed = platforms.split(",") if isinstance(platforms, str) else platforms
    targets = list(
        dict.fromkeys(platform.strip().replace(APPLE_SILICON, "darwin64") for platform in listed or SUFFIXES)
    )
    for platform in targets:
        compilers_for(platform)
    scenario, settings = load_scenario(scenario), with_calibration(with_vehicle(settings, vehicle), calibration)
    system = scenario.system(
        variant, matched_settings(scenario, scenario.system(variant, settings).variant, settings, seed)
    )
    _refuse_what_ssp_lacks(system)
    path = Path(out) / (f"{system.scenario}-{variant}.ssp" if variant else f"{system.scenario}.ssp")
    path.parent.mkdir(parents=True, exist_ok=True)  # a bad folder should not wait for the builds

    outcome = Outcome(scenario.spec(system.variant), system)
    routing = route(system, seed, for_importer, outcome.sources)
    name = "wiring"
    while name in map(str.lower, system.blocks):
        name += "_"
    wiring = Wiring(name, system, routing, seed)
    notes = list(_notes(system, routing, wiring, for_importer))
    archives = {
        key: _archive(member, routing.starts.get(key, {}), targets, notes) for key, member in system.blocks.items()
    }
    if wiring.model.outputs:
        _log.info("building %s for %s", name, ", ".join(targets))
        archives[name] = package(wiring, targets)
    description = f"Seed {seed}. {provenance_in(scenario, system)}"
    members: dict[str, str | bytes] = {
        "SystemStructure.ssd": _structure(system, routing, wiring, description, for_importer),
        "documentation/notes.txt": "".join(f"{note}\n" for note in notes),
        OUTCOME_FILE: outcome.as_toml(name, wiring.sources),
        **{f"resources/{key}.fmu": archive.read_bytes() for key, archive in archives.items()},
    }
    with atomic_path(path) as scratch:
        write_archive(scratch, members)
    for note in notes:
        _log.warning("%s", note)
    return path


def _refuse_what_ssp_lacks(system: System) -> None:
    for name, member in system.blocks.items():
        place = f"{system.scenario}: blocks.{name}"
        if member.fmu.version != 2 or member.fmu.interface == MODEL_EXCHANGE:
            raise InputError(f"{place}: an SSP package takes FMI 2.0 co-simulation FMUs only")
        if member.start:
            raise InputError(f"{place}: it starts at {member.start:g} s; for an SSP package set simulation.start=0")
    for signal in used_signals(system):
        if signal.partition(".")[0] in system.blocks and variable_of(system, signal).type == "String":
            raise InputError(f"{system.scenario}: {signal} is text, which an SSP package cannot pass on")
    for name, member in system.blocks.items():
        for port in (port for port in member.inputs if member.fmu.variables[port].type == "String"):
            raise InputError(f"{system.scenario}: {name}.{port} is text, which an SSP package cannot vary")


def _archive(member: Member, constants: Mapping[str, float], platforms: Sequence[str], notes: list[str]) -> Path:
    """The block's FMU. One of ours starts at the scenario's values, since not every importer applies bindings."""
    if is_c_block(member.use):
        return build_code(configured_code(member), platforms)
    if is_fmu(member.use):
        if absent := [platform for platform in platforms if not (member.fmu.folder / "binaries" / platform).is_dir()]:
            notes.append(f"block '{member.name}' has no binary for {' or '.join(absent)}")
        if member.parameters:
            notes.append(
                f"block '{member.name}' needs the parameter set '{PARAMETER_SET}', which ecos applies on request"
            )
        return member.fmu.archive
    block = configured_block(member)
    for port in block.model().inputs:
        block.set_input_start(
            port.name, [constants.get(*pair) for pair in zip(port.element_names(), port.start, strict=True)]
        )
    model = block.model()
    if not (model.native and Sources(model).portable):
        need = "links to libraries of this machine" if model.native else "needs Python with evcosim where it runs"
        notes.append(f"block '{member.name}' {need}, and has a binary only for {HOST}")
        platforms = [HOST]
    _log.info("building %s for %s", member.name, ", ".join(platforms))
    return build_fmu(block, platforms)


def _structure(system: System, routing: Routing, wiring: Wiring, description: str, for_importer: bool) -> str:
    components = {name: _component(member, routing) for name, member in system.blocks.items()}
    generated = Component(wiring.name)

    def end(signal: str, kind: str) -> tuple[str, str]:
        block, variable = signal.partition(".")[0], variable_of(system, signal)
        components[block].connectors[variable.name] = (kind, variable)
        return block, variable.name

    connections = []
    for receiver, sender in routing.direct.items():
        ends = end(sender, "output"), end(receiver, "input")
        connections.append(Connection(*ends, *conversion(system, sender, receiver)))
    for signal, port in wiring.inputs.items():
        generated.connectors[port] = ("input", variable_of(system, signal))
        connections.append(Connection(end(signal, "output"), (wiring.name, port)))
    for signal, port in wiring.outputs.items():
        generated.connectors[port] = ("output", variable_of(system, signal))
        connections.append(Connection((wiring.name, port), end(signal, "input")))
    generated.connectors |= dict.fromkeys(wiring.stops.values(), ("output", _FLAG))
    return structure_description(
        re.sub(r"^(?![A-Za-z])", "s", re.sub(r"\W", "_", system.scenario, flags=re.ASCII)),  # as OMSimulator demands
        description,
        [*components.values(), *([generated] if wiring.model.outputs else [])],
        connections,
        {"step": seconds(routing.step), "stop": system.duration / TICKS_PER_SECOND},
        hints_in_components=for_importer,
    )


def _needs_its_step(member: Member) -> bool:
    """Our FMUs, those around a user's C too, keep their own rate whatever the importer's step."""
    return is_fmu(member.use) and not is_c_block(member.use)


def _component(member: Member, routing: Routing) -> Component:
    variables, prefix = member.fmu.variables, f"{member.name}."
    constants = {key.removeprefix(prefix): value for key, value in routing.bound.items() if key.startswith(prefix)}
    return Component(
        member.name,
        [(variables[name], value) for name, value in {**member.parameters, **constants}.items()],
        {variables[name].name: ("output", variables[name]) for name in member.fmu.scalar_outputs},
        member.sample_time if _needs_its_step(member) and member.period != routing.step else None,
        # OMSimulator compares the FMUs' own definitions of a stated unit, and refuses one that is missing.
        states_units=not is_fmu(member.use),
    )


def _listed(names: Iterable[str]) -> str:
    stems = list(dict.fromkeys(name.partition("[")[0] for name in names))
    more = f" and {len(stems) - _NAMES_SHOWN} more" if len(stems) > _NAMES_SHOWN else ""
    return ", ".join(stems[:_NAMES_SHOWN]) + more


def _notes(system: System, routing: Routing, wiring: Wiring, for_importer: bool) -> Iterator[str]:
    step = f"{seconds(routing.step):g} s"
    yield "plots and uncertainties are not carried over, and only evcosim reads the KPIs and requirements"
    if not system.jacobi:
        yield f"the order of the blocks is not carried over: an importer steps them side by side, every {step}"
    for stop in system.stops:
        shown = f"; {wiring.name}.{wiring.stops[stop]} shows when it holds" if stop in wiring.stops else ""
        yield f"the stop condition '{stop}' does not end the importer's run{shown}"
    if routing.late:
        yield f"{step} late, since the signals for them pass through {wiring.name}: {_listed(routing.late)}"
    if routing.lost:
        yield f"left unconnected, since they compute or convert Integer or Boolean signals: {', '.join(routing.lost)}"
    slow = [member for member in system.blocks.values() if member.period != routing.step]
    if finer := [member.name for member in slow if not (member.sampled or is_fmu(member.use))]:
        yield f"exchange their signals every {step}, which is more often than in the scenario: {_listed(finer)}"
    hinted = [f"{member.name} ({member.sample_time:g} s)" for member in slow if _needs_its_step(member)]
    if hinted and not for_importer:
        yield (
            f"stepped every {step}, and not at their own sample time, unless exported with --importer ecos or "
            f"libcosim: {_listed(hinted)}"
        )
    receivers = [*routing.direct, *wiring.outputs]
    if tuned := [signal for signal in receivers if variable_of(system, signal).tunable]:
        yield f"connected although they are parameters, which an importer may refuse: {_listed(tuned)}"
    senders = [*routing.direct.values(), *wiring.inputs]
    if inner := [signal for signal in senders if variable_of(system, signal).causality != "output"]:
        yield f"connected although they are no outputs, which an importer may refuse: {_listed(inner)}"
