"""Connecting the blocks: the names of their signals, the check of units, and the order of stepping."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.fmi.contents import PARAMETERS, Fmu, FmuVariable
from evcosim.fmus.units import Unit
from evcosim.loading import values
from evcosim.loading.documents import at, texts_in
from evcosim.loading.parameters import spread_over, whole_value
from evcosim.loading.schema import ScenarioSpec, flattened
from evcosim.system.arrays_and_text import Elements, Text
from evcosim.system.expressions import Scope, as_term, describe
from evcosim.system.resolved import Member, Source
from evcosim.system.terms import Dimension, Signal, Term, dimension, signals_in


@lru_cache(maxsize=128)
def _signals_of(block: str, fmu: Fmu) -> Mapping[str, Any]:
    signals: dict[str, Any] = {}
    for name, variable in fmu.variables.items():
        if variable.type != "String":
            signals[name] = Signal(f"{block}.{name}")
        elif variable.causality != "input":
            signals[name] = Text(Signal(f"{block}.{name}"))
    arrays = {stem: names for stem, names in fmu.groups.items() if all(name in signals for name in names)}
    signals |= {stem: Elements((signals[name] for name in names), names) for stem, names in arrays.items()}
    return _of_block(block, signals)


@lru_cache(maxsize=128)
def _parameters_of(block: str, fmu: Fmu) -> Mapping[str, str]:
    names = [*fmu.variables, *fmu.groups]
    return _of_block(
        block, {name: name for name in names if fmu.variables[fmu.elements(name)[0]].causality in PARAMETERS}
    )


def _of_block(block: str, entries: Mapping[str, Any]) -> dict[str, Any]:
    """An expression spells `A[1, 2]` without the space."""
    tight = {name.replace(", ", ","): value for name, value in entries.items() if ", " in name}
    return {f"{block}.{name}": value for name, value in (tight | dict(entries)).items()}


class BlockNames(Mapping[str, Any]):
    """`block.variable` in an expression: a signal, or a parameter's value in the unit that its block declares."""

    def __init__(self, members: Mapping[str, Member]) -> None:
        self._members = members

    def get(self, key: str, default: Any = None) -> Any:
        member = self._members.get(key.partition(".")[0])
        if member is None:
            return default
        if name := _parameters_of(member.name, member.fmu).get(key):
            return whole_value(member.fmu, name, member.parameters)
        return _signals_of(member.name, member.fmu).get(key, default)

    def __getitem__(self, key: str) -> Any:
        if (value := self.get(key)) is None:
            raise KeyError(key)
        return value

    def __iter__(self) -> Iterator[str]:
        return (key for block, member in self._members.items() for key in _signals_of(block, member.fmu))

    def __len__(self) -> int:
        return sum(1 for _ in self)


class Units:
    """The units of a system's signals, and the check of a connection against them."""

    def __init__(self, members: Mapping[str, Member], sources: Mapping[str, Source]) -> None:
        self._members, self._sources = members, sources
        self.notes: dict[str, None] = {}

    def signature(self) -> object:
        """Equal for systems whose signals have the same units."""
        scalars = ((name, source.unit_name) for name, source in self._sources.items() if not name.endswith("]"))
        return (*(member.fmu for member in self._members.values()), *scalars)

    def variable(self, signal: str) -> FmuVariable | None:
        block, _, name = signal.partition(".")
        return self._members[block].fmu.variables[name] if block in self._members else None

    def of(self, signal: str) -> tuple[Unit | None, str]:
        """Its unit, and the name that it was declared with."""
        owner = self._sources.get(signal) or self.variable(signal)
        return (owner.unit, owner.unit_name) if owner else (Unit((0, 0, 1, 0, 0, 0, 0, 0)), "s")

    def dimension(self, term: Term) -> Dimension | None:
        def of_signal(signal: str) -> Dimension | None:
            unit = self.of(signal)[0]
            return None if unit is None else unit.exponents[:-1]  # the radian is a pure number

        return dimension(term, of_signal)

    def check(self, term: Term, target: str) -> None:
        given, (unit, unit_name) = self.dimension(term), self.of(target)
        if given is not None and unit is not None and given != unit.exponents[:-1]:
            source = (
                f"{term.name} is in {self.of(term.name)[1]}" if isinstance(term, Signal) else "this has other units"
            )
            raise InputError(f"the units do not match: {source}, and {target} takes {unit_name}")
        if unit is None and given is not None and any(given):
            self._note_missing(target)
        elif given is None and unit is not None and any(unit.exponents) and isinstance(term, Signal):
            self._note_missing(term.name)

    def note_misdefined(self, used: Iterable[str]) -> None:
        """For the ports of the FMU files, and for those of their other variables that are used."""
        foreign = [member for member in self._members.values() if member.foreign]
        ports = ((member, each) for member in foreign for each in member.fmu.variables.values())
        found = [(member, each) for member, each in ports if each.causality in ("input", "output")]
        found += [(self._members[name.partition(".")[0]], each) for name in used if (each := self.variable(name))]
        for member, variable in found:
            if variable.misdefined:
                self.notes[member.fmu.unit_note(variable)] = None

    def _note_missing(self, signal: str) -> None:
        if self.variable(signal):
            note = f"{signal.partition('[')[0]} has no known unit, so it is taken to be in SI; `units` gives it one"
            self.notes[note] = None


def wire(member: Member, given: Mapping[str, Any], scope: Scope, units: Units) -> None:
    for key, value in given.items():
        elements = member.fmu.elements(key)
        if not elements or (variable := member.fmu.variables[elements[0]]).causality != "input":
            if elements and variable.causality in PARAMETERS:
                raise InputError(f"inputs.{key}: it is a parameter that is not tunable, so it belongs under parameters")
            raise InputError(f"inputs: {unknown('input', key, member.fmu.names('input'))}")
        with at(f"inputs.{key}"):
            if variable.type == "String":
                for element, entry in zip(elements, spread_over(value, elements), strict=True):
                    _wire_text(member, element, entry, scope)
                continue
            value = variable.items.get(value, value) if isinstance(value, str) else value
            terms = [as_term(entry) for entry in spread_over(values.expression(value, scope), elements)]
            for position, (element, term) in enumerate(zip(elements, terms, strict=True)):
                if isinstance(term, float):
                    _check_constant(member.fmu.variables[element], term)
                elif position == 0 or len(terms) <= 16:  # the elements of a long vector are alike
                    units.check(term, f"{member.name}.{element}")
                member.inputs[element] = term


def _wire_text(member: Member, name: str, value: Any, scope: Scope) -> None:
    """Text stands for itself, unless it is an expression that gives text."""
    if not isinstance(value, str):
        raise InputError(f"expected text, not {describe(value)}")
    owners = {key.partition(".")[0] for key in scope.names() if "." in key}
    first, dot, _ = value.partition(".")
    if value.startswith(("=", "'", '"')) or (dot and first in owners) or isinstance(scope.find(value), str):
        value = values.expression(value, scope)
    if not isinstance(value, str | Text):
        raise InputError(f"expected text, not {describe(value)}")
    if isinstance(value, str):
        member.parameters[name] = str(value)
        member.inputs.pop(name, None)
    else:
        member.inputs[name] = value.code
        member.texts.update(value.literals)


def _check_constant(variable: FmuVariable, value: float) -> None:
    values.checked_number(value, variable.to_si(variable.minimum), variable.to_si(variable.maximum), variable.si_name)


def all_that_is_missing(spec: ScenarioSpec, members: Mapping[str, Member]) -> str:
    """After a block is replaced, several of its ports may be gone. This lists them, to spare a run for each."""
    sections = spec.model_dump(include={"disturbances", "stop", "kpis", "plots", "requirements"})
    inputs = {name: flattened(block.inputs) for name, block in spec.blocks.items()}
    texts = list(texts_in({"blocks": {name: {"inputs": table} for name, table in inputs.items()}, **sections}))
    missing: dict[str, list[str]] = {}
    for name, member in members.items():
        uses = [(f"blocks.{name}.inputs.{port}", port) for port in inputs[name]]
        pattern = re.compile(rf"(?<![\w.]){name}\.([\w.]*\w)")
        uses += [(place, port) for place, text in texts for port in pattern.findall(text)]
        for place, port in uses:
            if not member.fmu.elements(port):
                missing.setdefault(f"{name}.{port}", []).append(re.sub(r"\.(signal|when)$", "", place))
    if len(missing) < 2:
        return ""
    lines = "".join(f"\n  {signal}, in {', '.join(dict.fromkeys(places))}" for signal, places in missing.items())
    return f"\nAll of these are missing. Map each with the block's `names`, or redefine or `drop` what uses it:{lines}"


def step_order(members: Mapping[str, Member], chosen: list[str] | None) -> list[str]:
    """Controllers first, each after those that feed it as far as loops allow; then the others in the file's order."""
    if chosen is not None:
        for name in chosen:
            if name not in members:
                raise InputError(unknown("block", name, members))
        if sorted(chosen) != sorted(members):
            raise InputError(f"name each block once: {', '.join(members)}")
        return chosen
    sampled = [name for name, member in members.items() if member.sampled]
    owners = {
        name: {signal.partition(".")[0] for signal in signals_in(members[name].inputs.values())} for name in sampled
    }
    feeders = {name: [other for other in sampled if other in owners[name] - {name}] for name in sampled}
    return [*_sorted_despite_loops(feeders, sampled.index), *(name for name in members if name not in sampled)]


def _sorted_despite_loops(feeders: dict[str, list[str]], position: Callable[[str], int]) -> list[str]:
    while True:
        try:
            return list(TopologicalSorter(feeders).static_order())
        except CycleError as error:
            loop = error.args[1]  # each feeds the next; the block that the file names first goes first
            index = min(range(1, len(loop)), key=lambda at: position(loop[at]))
            feeders[loop[index]].remove(loop[index - 1])
