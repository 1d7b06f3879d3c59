"""Disturbances, each written as a term over the signal that it acts on.

Beside the pointwise operations they use three that the planner provides:

- `hold(test, value)`, which follows `value` except while `test` holds;
- `previous(value)`, its value at the sample before;
- `delay(value, seconds)`.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from evcosim.system.resolved import TICKS_PER_SECOND, Disturbance, System
from evcosim.system.terms import TIME, Op, Term, both, op, signals_in


class Kind(NamedTuple):
    required: tuple[str, ...]
    optional: tuple[str, ...]
    effect: Callable[[Term, Term, Mapping[str, Term]], Term]
    """(signal, whether it is active, keys) -> the disturbed signal. A random kind also gets the key `draw`."""


def _while_active(change: Callable[[Term, Mapping[str, Term]], Term]) -> Callable[..., Term]:
    return lambda signal, active, keys: op("select", active, change(signal, keys), signal)


@_while_active
def _noise(signal: Term, keys: Mapping[str, Term]) -> Term:
    return op("add", signal, op("multiply", keys["size"], keys["draw"]))


@_while_active
def _bias(signal: Term, keys: Mapping[str, Term]) -> Term:
    return op("add", signal, keys["size"])


@_while_active
def _ramp(signal: Term, keys: Mapping[str, Term]) -> Term:
    progress = op("divide", op("subtract", TIME, keys["start"]), keys["rise_time"])
    return op("add", signal, op("multiply", keys["size"], op("minimum", progress, 1.0)))


@_while_active
def _gain(signal: Term, keys: Mapping[str, Term]) -> Term:
    return op("multiply", signal, keys["size"])


@_while_active
def _limit(signal: Term, keys: Mapping[str, Term]) -> Term:
    signal = op("maximum", signal, keys["minimum"]) if "minimum" in keys else signal
    return op("minimum", signal, keys["maximum"]) if "maximum" in keys else signal


@_while_active
def _delay(signal: Term, keys: Mapping[str, Term]) -> Term:
    return Op("delay", (signal, keys["size"]))


@_while_active
def _quantisation(signal: Term, keys: Mapping[str, Term]) -> Term:
    return op("multiply", op("floor", op("add", op("divide", signal, keys["size"]), 0.5)), keys["size"])


@_while_active
def _series(signal: Term, keys: Mapping[str, Term]) -> Term:
    return keys["source"] if keys.get("replace") else op("add", signal, keys["source"])


def _dropout(signal: Term, active: Term, keys: Mapping[str, Term]) -> Term:
    lost = both(active, op("less", keys["draw"], keys["probability"]))
    return op("select", lost, keys["value"], signal) if "value" in keys else Op("hold", (lost, signal))


def _stuck(signal: Term, active: Term, keys: Mapping[str, Term]) -> Term:
    if "value" in keys:
        return op("select", active, keys["value"], signal)
    return Op("hold", (both(active, Op("previous", (active,))), signal))


KINDS = {
    "noise": Kind(("size",), ("correlation_time", "period"), _noise),
    "bias": Kind(("size",), (), _bias),
    "step": Kind(("size",), (), _bias),
    "ramp": Kind(("size", "rise_time"), (), _ramp),
    "gain": Kind(("size",), (), _gain),
    "limit": Kind((), ("minimum", "maximum"), _limit),
    "delay": Kind(("size",), (), _delay),
    "dropout": Kind(("probability",), ("period", "value"), _dropout),
    "stuck": Kind((), ("value",), _stuck),
    "quantisation": Kind(("size",), (), _quantisation),
    "series": Kind(("source",), ("replace",), _series),
}


def has_no_effect(kind: str, keys: Mapping[str, Term]) -> bool:
    return keys.get("probability") == 0 or keys.get("size") == (1 if kind == "gain" else 0)


def noise_pole(disturbance: Disturbance, period: int) -> float | None:
    """The correlation between two random numbers that are `period` ticks apart; None if they are independent."""
    correlation_time = disturbance.values.get("correlation_time")
    if isinstance(correlation_time, float) and correlation_time > 0:
        return math.exp(-period / TICKS_PER_SECOND / correlation_time)
    return None


def coloured(previous: Term, white: Term, pole: float) -> Term:
    """The next value of a first-order Gauss-Markov process of unit variance. Its first value is the first `white`."""
    return op("add", op("multiply", previous, pole), op("multiply", white, math.sqrt(1 - pole * pole)))


def draw_period(system: System, disturbance: Disturbance) -> int:
    """Ticks between its random numbers: its `period`, or else the step of the fastest block that it reaches."""
    period = disturbance.values.get("period")
    if isinstance(period, float):
        return round(period * TICKS_PER_SECOND)
    signals = set(disturbance.signals)
    owners = {
        block
        for block, _, name in (signal.partition(".") for signal in signals)
        if block in system.blocks and system.blocks[block].fmu.variables[name].causality == "input"
    }
    return min(
        member.period
        for member in system.blocks.values()
        if member.name in owners or not signals.isdisjoint(signals_in(member.inputs.values()))
    )
