"""The signals whose spread a report shows over time."""

from dataclasses import dataclass

from evcosim.fmus.units import parse_unit
from evcosim.system.expressions import Scope, as_term, interpret
from evcosim.system.resolved import Axis, System
from evcosim.system.terms import Signal, Term, varies

_MAX_OUTPUTS = 6


@dataclass(frozen=True)
class Trace:
    title: str
    term: Term
    axis: Axis
    bounds: tuple[float, ...] = ()


def traces_of(system: System) -> dict[str, Trace]:
    """The signals in the requirements, and the first line of each plot; without plots, the first outputs."""
    traces = {}
    for name, need in system.requirements.items():
        if need.signal:
            term = as_term(interpret(need.signal, Scope(*system.names, over_time=True)))
            axis = Axis(system.unit_name(term.name) if isinstance(term, Signal) else "")
            if need.unit:
                unit = parse_unit(need.unit)
                axis = Axis(
                    {"degC": "°C", "degF": "°F"}.get(need.unit, need.unit),
                    1 / unit.factor,
                    -unit.offset / unit.factor,
                )
            bounds = tuple(bound for bound in (need.min, need.max) if bound is not None)
            traces[f"requirement {name}"] = Trace(need.describe(name), term, axis, bounds)
    for name, panel in system.panels.items():
        for label, term in [(label, term) for label, term in panel.lines.items() if varies(term)][:1]:
            title = panel.title if label.lower() in panel.title.lower() else f"{panel.title}: {label}"
            traces[f"plot {name}"] = Trace(title, term, panel.y_axis)
    if not system.panels:
        outputs = [f"{block}.{name}" for block, member in system.blocks.items() for name in member.fmu.scalar_outputs]
        traces |= {name: Trace(name, Signal(name), Axis(system.unit_name(name))) for name in outputs[:_MAX_OUTPUTS]}
    return traces
