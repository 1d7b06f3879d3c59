"""Which channel of a log belongs to which port of a block."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.fmi.contents import FmuVariable, split_element
from evcosim.fmus.units import conversion, parse_unit
from evcosim.readers.channels import ChannelLog, LoggedSignal
from evcosim.system.resolved import Member, System
from evcosim.system.terms import Signal, signals_in

_log = logging.getLogger(__name__)
DIAGNOSTICS = ("status", "iterations", "failures", "kkt_residual")
_ROUNDING_DEPENDENT = ("iterations", "kkt_residual")
_MAX_LISTED = 8


@dataclass(frozen=True)
class Ports:
    """The logged signals in SI units, by port."""

    inputs: dict[str, LoggedSignal]
    outputs: dict[str, LoggedSignal]
    unlogged: list[str]
    """The block's other outputs, but for its diagnostics."""


def listed(names: Iterable[str]) -> str:
    stems = list(dict.fromkeys(split_element(name)[0] for name in names))
    return ", ".join(stems[:_MAX_LISTED]) + (f" and {len(stems) - _MAX_LISTED} more" if stems[_MAX_LISTED:] else "")


def match_ports(log: ChannelLog, system: System, member: Member, chosen: Mapping[str, str]) -> Ports:
    """`chosen` names a port's channel, perhaps as `NAME::UNIT`; `none` leaves the port out."""
    variables = member.fmu.variables
    ports = [
        name for name, each in variables.items() if each.causality in ("input", "output") and each.type != "String"
    ]
    for port in chosen:
        if port not in ports:
            raise InputError(f"--channel: {unknown('input or output', port, ports)}")
    by_folded_name: dict[str, list[str]] = {}
    for name in log.names:
        by_folded_name.setdefault(name.casefold(), []).append(name)
    found = {}
    for port in ports:
        is_set = f"{member.name}.{split_element(port)[0]}" in system.settings
        if port in chosen:
            name, _, unit = chosen[port].partition("::")
            if is_set:
                raise InputError(f"the input {port} is given by both --set and --channel")
            if name != "none":
                found[port] = _in_si(log.read(name, unit or None), variables[port], log)
        elif not is_set and port not in _ROUNDING_DEPENDENT:
            names = next(filter(None, (by_folded_name.get(each.casefold()) for each in _usual_names(member, port))), [])
            if sum(map(log.count, names)) > 1:
                raise InputError(f"{log.path.name}: several channels are named {names[0]}; give --channel {port}=NAME")
            if names:
                found[port] = _in_si(log.read(names[0]), variables[port], log)
    inputs = {port: signal for port, signal in found.items() if variables[port].causality == "input"}
    outputs = {port: signal for port, signal in found.items() if port not in inputs}
    commands = [port for port in ports if variables[port].causality == "output" and port not in DIAGNOSTICS]
    _check_enough(log, member, inputs, outputs, commands, chosen)
    _check_unlogged_inputs(
        log, system, member, [p for p in ports if variables[p].causality == "input" and p not in inputs]
    )
    _log.info("%s: using %s", log.path.name, listed(signal.name for signal in found.values()))
    if unused := [name for name in log.names if name not in {signal.name for signal in found.values()}]:
        _log.info("%s: not used: %s", log.path.name, listed(unused))
    return Ports(inputs, outputs, [port for port in commands if port not in outputs])


def _usual_names(member: Member, port: str) -> list[str]:
    """Its label in the A2L first, and last the signal that the scenario wires to it."""
    block, variable = member.fmu.identifier, member.fmu.variables[port]
    names = [f"{block}.{port}", f"{member.name}.{port}", f"{block}_{port}", port]
    if not port.endswith("]"):
        names.insert(1, f"{block}_ecu_{variable.causality}s.{port}")
    wired = member.inputs.get(port)
    return [*names, wired.name] if isinstance(wired, Signal) and wired.name != "time" else names


def _in_si(signal: LoggedSignal, variable: FmuVariable, log: ChannelLog) -> LoggedSignal:
    place = f"{log.path.name}: {signal.name}"
    if signal.unit is None:
        if variable.unit_name not in ("", "1"):
            advice = f"--channel {variable.name}={signal.name}::UNIT gives another"
            _log.warning("%s has no unit, and is taken to be in %s; %s", place, variable.unit_name, advice)
        unit = variable.unit
    else:
        unit = parse_unit(signal.unit)
        if variable.unit is not None and conversion(unit, variable.unit) is None:
            raise InputError(f"{place} is in {signal.unit}, and the port {variable.name} in {variable.unit_name}")
    values = signal.values if unit is None else unit.factor * signal.values + unit.offset
    return replace(signal, values=values, unit=variable.si_name)


def _check_enough(
    log: ChannelLog,
    member: Member,
    inputs: Mapping[str, LoggedSignal],
    outputs: Mapping[str, LoggedSignal],
    commands: list[str],
    chosen: Mapping[str, str],
) -> None:
    advice = f"name one with --channel PORT=NAME. The log has {listed(log.names)}"
    if not any(port in commands or port in chosen for port in outputs):
        raise InputError(f"{log.path.name}: no channel is named as one of the outputs {listed(commands)}; {advice}")
    if not inputs and (ports := member.fmu.names("input")):
        raise InputError(f"{log.path.name}: no channel is named as one of the inputs {listed(ports)}; {advice}")
    for port, signal in (*inputs.items(), *outputs.items()):
        if port not in chosen and signal.name.endswith("[1]") and log.count(f"{signal.name[:-3]}[0]"):
            cause = f"{signal.name[:-3]} counts from 0, and the port from 1"
            raise InputError(f"{log.path.name}: {cause}; give --channel for each element")


def _check_unlogged_inputs(log: ChannelLog, system: System, member: Member, ports: list[str]) -> None:
    reads = {port: list(signals_in([member.inputs[port]])) for port in ports if port in member.inputs}
    if from_blocks := [
        port for port, names in reads.items() if any(n.partition(".")[0] in system.blocks for n in names)
    ]:
        port = split_element(from_blocks[0])[0]
        advice = f"--channel {from_blocks[0]}=NAME, or hold it constant with --set {member.name}.{port}=VALUE"
        cause = f"has no channel for the input {listed(from_blocks)}"
        raise InputError(f"{log.path.name}: {cause}; name one with {advice}. The log has {listed(log.names)}")
    if from_sources := [port for port, names in reads.items() if names]:
        _log.warning("%s lacks %s, which follows the scenario's sources instead", log.path.name, listed(from_sources))
    if constants := [port for port, names in reads.items() if not names]:
        _log.info("held constant, as the scenario or a setting says: %s", listed(constants))
    if unwired := [port for port in ports if port not in reads]:
        _log.warning("%s lacks %s, which keeps the block's default", log.path.name, listed(unwired))
