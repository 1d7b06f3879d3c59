"""Which signals a run records."""

import logging
from collections.abc import Iterable

from evcosim.master.schedule import row_count
from evcosim.system import limits
from evcosim.system.expressions import Scope, as_term, interpret
from evcosim.system.resolved import Member, System
from evcosim.system.terms import Term, signals_in

_log = logging.getLogger(__name__)


def _terms(system: System, expressions: Iterable[str]) -> list[Term]:
    found = (interpret(text, Scope(*system.names, over_time=True)) for text in expressions)
    return [as_term(term) for value in found for term in (value if isinstance(value, list) else [value])]


def signals_to_record(system: System, extra: Iterable[str], everything: bool) -> list[str]:
    """Without `everything`, only the extra ones and what the KPIs and the requirements need."""
    names = []
    terms = [*system.kpis.values(), *_terms(system, extra)]
    terms += _terms(
        system, [text for each in system.requirements.values() for text in (each.signal, each.when) if text]
    )
    if everything:
        names += [name for name in system.sources if not name.endswith("]")]
        names += [f"{block}.{name}" for block, member in system.blocks.items() for name in member.fmu.scalar_outputs]
        for signals in (each.signals for each in system.disturbances):
            names += [name for name in signals if len(signals) == 1 or not name.endswith("]")]
        terms += [term for panel in system.panels.values() for term in (panel.x, *panel.lines.values())]
    chosen = dict.fromkeys([*names, *signals_in(terms)])
    for member in system.blocks.values():
        if everything and member.foreign:
            capacity = limits.RECORDED_VALUES // row_count(system) - len(chosen) - 1
            chosen |= dict.fromkeys(_other_outputs(member, chosen, min(capacity, limits.RECORDED_ELEMENTS)))
    return list(chosen)


def _other_outputs(member: Member, chosen: Iterable[str], capacity: int) -> list[str]:
    """The arrays of someone else's FMU. One without any outputs shows its states, or else its first local variables."""
    fmu, prefix, have = member.fmu, f"{member.name}.", set(chosen)
    if not (outputs := fmu.names("output")):
        numbers = (name for name, each in fmu.variables.items() if each.causality == "local" and each.type != "String")
        inner = [name for name in fmu.states if name in fmu.variables] or list(numbers)
        return [prefix + name for name in inner[: min(capacity, limits.RECORDED_LOCALS)]]
    found: list[str] = []
    left_out, texts = [], []
    for name in outputs:
        elements = [each for each in fmu.elements(name) if fmu.variables[each].causality == "output"]
        new = [prefix + each for each in elements if prefix + each not in have]
        if elements and fmu.variables[elements[0]].type == "String":
            texts.append(prefix + name)
        elif new and len(found) + len(new) > capacity:
            left_out.append(prefix + name)
        else:
            found += new
    if left_out:
        _log.warning(
            "not recorded, since there is room for %s array elements of a block: %s; --record adds one",
            *(f"{max(capacity, 0):,}", ", ".join(left_out)),
        )
    if texts:
        _log.info("not recorded, since a signal is a number and not text: %s", ", ".join(texts))
    return found
