"""Disturbances, each written as a term over the signal that it acts on. A new kind is one entry in `KINDS`.

Beside the operators they use these, which the master's schedule and the Simulink export provide:

- `hold(test, value)`, which follows `value` except while `test` holds;
- `previous(value)`, its value at the sample before, and at first 0;
- `filter(pole, value)`, which is `value` plus `pole` times its own previous value;
- `delay(value, seconds)`, and `delay(value, longest, seconds)` for a time that varies;
- `oversampled(value)`, computed as often as its signals change, however slow the receiver is;
- `PERIOD`, the seconds between the samples of what it stands in.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from enum import IntEnum
from typing import Literal, NamedTuple, TypeAlias

from evcosim.system import limits
from evcosim.system.resolved import TICKS_PER_SECOND, Disturbance, Member, System
from evcosim.system.terms import TIME, Op, Term, both, op, signals_in

Keys: TypeAlias = Mapping[str, Term]
Effect: TypeAlias = Callable[[Term, Term, Keys], Term]
"""(signal, whether it is active, keys) -> the disturbed signal. A random kind also gets the key `draw`."""

PERIOD = Op("period", ())
_TICK = 1 / TICKS_PER_SECOND


class Key(NamedTuple):
    description: str
    required: bool = False
    bounds: tuple[float, float] | None = None
    """A constant must be finite, and lie between these."""
    varies: bool = False
    """It may be a signal."""
    may_be_nan: bool = False
    needs: str | None = None
    """The key without which it would do nothing."""


class Draw(NamedTuple):
    distribution: Literal["normal", "uniform"]
    shared: bool = False
    """One number serves all its signals."""
    needs: str | None = None
    """The key without which nothing is drawn."""


class Kind(NamedTuple):
    effect: Effect
    keys: Mapping[str, Key]
    neutral: Mapping[str, float] = {}
    """With these values it is switched off."""
    draw: Draw | None = None


def _while_active(change: Callable[[Term, Keys], Term]) -> Effect:
    return lambda signal, active, keys: op("select", active, change(signal, keys), signal)


@_while_active
def _noise(signal: Term, keys: Keys) -> Term:
    return op("add", signal, op("multiply", keys["size"], keys["draw"]))


@_while_active
def _bias(signal: Term, keys: Keys) -> Term:
    return op("add", signal, keys["size"])


@_while_active
def _ramp(signal: Term, keys: Keys) -> Term:
    progress = op("divide", op("subtract", TIME, keys["start"]), keys["rise_time"])
    return op("add", signal, op("multiply", keys["size"], op("minimum", progress, 1.0)))


@_while_active
def _gain(signal: Term, keys: Keys) -> Term:
    return op("multiply", signal, keys["size"])


@_while_active
def _limit(signal: Term, keys: Keys) -> Term:
    signal = op("maximum", signal, keys["minimum"]) if "minimum" in keys else signal
    return op("minimum", signal, keys["maximum"]) if "maximum" in keys else signal


@_while_active
def _delay(signal: Term, keys: Keys) -> Term:
    if "draw" not in keys:
        return Op("delay", (signal, keys["size"]))
    seconds = op("add", keys["size"], op("multiply", keys["jitter"], keys["draw"]))
    return Op("delay", (signal, op("add", keys["size"], keys["jitter"]), seconds))


@_while_active
def _lag(signal: Term, keys: Keys) -> Term:
    """Exact for a signal that is linear between its samples. The state is how far the output trails the signal."""
    change = op("subtract", signal, Op("previous", (signal,)))
    # A NaN must not stay in the state once the signal is back.
    counts = both(Op("previous", (1.0,)), op("less", op("abs", change), math.inf))
    ratio = op("divide", PERIOD, keys["time_constant"])
    pole = op("exp", op("negative", ratio))
    gained = op("multiply", op("divide", op("subtract", 1.0, pole), ratio), op("select", counts, change, 0.0))
    return Op("oversampled", (op("subtract", signal, Op("filter", (pole, gained))),))


@_while_active
def _quantisation(signal: Term, keys: Keys) -> Term:
    def rounded(value: Term) -> Term:
        return op("multiply", op("floor", op("add", op("divide", value, keys["size"]), 0.5)), keys["size"])

    if "offset" not in keys:
        return rounded(signal)
    return op("add", rounded(op("subtract", signal, keys["offset"])), keys["offset"])


@_while_active
def _series(signal: Term, keys: Keys) -> Term:
    return keys["source"] if keys.get("replace") else op("add", signal, keys["source"])


def _dropout(signal: Term, active: Term, keys: Keys) -> Term:
    lost = both(active, op("less", keys["draw"], keys["probability"]))
    return op("select", lost, keys["value"], signal) if "value" in keys else Op("hold", (lost, signal))


def _stuck(signal: Term, active: Term, keys: Keys) -> Term:
    if "value" in keys:
        return op("select", active, keys["value"], signal)
    return Op("hold", (both(active, Op("previous", (active,))), signal))


_ANY, _SPAN = (-math.inf, math.inf), (0.0, limits.DURATION_S)
_ADDED = Key("what is added", True, _ANY, varies=True)
_SHOWN = Key("what is shown in place of the held value; it may be nan", varies=True, may_be_nan=True)
_REDRAWN = Key("seconds between random numbers; by default, its fastest receiver's step", bounds=(_TICK, _SPAN[1]))
_LOSS = {
    "probability": Key("the share of the periods that are lost", True, (0, 1)),
    "period": _REDRAWN,
    "value": _SHOWN,
}

KINDS = {
    "noise": Kind(
        _noise,
        {
            "size": Key("the standard deviation", True, (0, math.inf), varies=True),
            "correlation_time": Key("seconds over which it is correlated; white without it", bounds=(0, math.inf)),
            "period": _REDRAWN,
        },
        {"size": 0},
        Draw("normal"),
    ),
    "bias": Kind(_bias, {"size": _ADDED}, {"size": 0}),
    "step": Kind(_bias, {"size": _ADDED}, {"size": 0}),
    "ramp": Kind(
        _ramp,
        {"size": _ADDED, "rise_time": Key("seconds from `start` until all of it is added", True, (_TICK, math.inf))},
        {"size": 0},
    ),
    "gain": Kind(_gain, {"size": Key("the factor", True, _ANY, varies=True)}, {"size": 1}),
    "limit": Kind(
        _limit, {"minimum": Key("the lowest value", varies=True), "maximum": Key("the highest value", varies=True)}
    ),
    "delay": Kind(
        _delay,
        {
            "size": Key("the delay in seconds", True, _SPAN),
            "jitter": Key("up to so many seconds are added to the delay, at random", bounds=_SPAN),
            "period": _REDRAWN._replace(needs="jitter"),
        },
        {"size": 0, "jitter": 0},
        Draw("uniform", shared=True, needs="jitter"),
    ),
    "lag": Kind(
        _lag, {"time_constant": Key("of the first-order filter, in seconds", True, _SPAN)}, {"time_constant": 0}
    ),
    "dropout": Kind(_dropout, _LOSS, {"probability": 0}, Draw("uniform")),
    "lost_frame": Kind(_dropout, _LOSS, {"probability": 0}, Draw("uniform", shared=True)),
    "stuck": Kind(_stuck, {"value": _SHOWN}),
    "quantisation": Kind(
        _quantisation,
        {
            "size": Key("the distance between the levels", True, _SPAN),
            "offset": Key("the value of one of the levels; by default 0", bounds=_ANY),
        },
        {"size": 0},
    ),
    "series": Kind(
        _series,
        {
            "source": Key("the source that is added", True, varies=True),
            "replace": Key("whether the source is shown in place of the signal", bounds=(0, 1)),
        },
    ),
}


def has_no_effect(kind: str, keys: Keys) -> bool:
    neutral = KINDS[kind].neutral
    return bool(neutral) and all(keys.get(key, value) == value for key, value in neutral.items())


def is_active(when: Term, start: Term, end: Term | None, latch: bool) -> Term:
    active = when if start == 0 else both(when, op("at_most", start, TIME))
    if latch and not isinstance(when, float):
        active = Op("oversampled", (op("less", 0.0, Op("filter", (1.0, both(1.0, active)))),))
    return active if end is None else both(active, op("less", TIME, end))


def receivers(system: System, disturbed: Iterable[str]) -> list[Member]:
    """The blocks that see one of these signals."""
    signals = set(disturbed)
    owners = {
        block
        for block, _, name in (signal.partition(".") for signal in signals)
        if block in system.blocks and system.blocks[block].fmu.variables[name].causality == "input"
    }
    members = system.blocks.values()
    return [each for each in members if each.name in owners or not signals.isdisjoint(signals_in(each.inputs.values()))]


def oversampling_period(system: System, signals: Iterable[Term], period: int) -> int:
    """Ticks between the changes of these signals, or `period` if that is less."""
    senders = [system.blocks.get(name.partition(".")[0]) for name in signals_in(signals)]
    return min([period, *(sender.period if sender else system.step for sender in senders)])


def delay_samples(system: System, seconds: float, period: int) -> int:
    return min(round(seconds * TICKS_PER_SECOND / period), system.duration // period + 1)


def varying_delay_samples(seconds: Term, period: int, most: int) -> Term:
    return op("minimum", op("floor", op("add", op("multiply", seconds, TICKS_PER_SECOND / period), 0.5)), float(most))


# Random numbers


def draw_of(disturbance: Disturbance) -> Draw | None:
    draw = KINDS[disturbance.kind].draw
    return draw if draw and (draw.needs is None or disturbance.values.get(draw.needs)) else None


def draw_period(system: System, disturbance: Disturbance) -> int:
    """Ticks between its random numbers: its `period`, or else the step of the fastest block that it reaches."""
    period = disturbance.values.get("period")
    if isinstance(period, float):
        return round(period * TICKS_PER_SECOND)
    return min((member.period for member in receivers(system, disturbance.signals)), default=system.step)


def noise_pole(disturbance: Disturbance, period: int) -> float | None:
    """The correlation between two random numbers that are `period` ticks apart; None if they are independent."""
    correlation_time = disturbance.values.get("correlation_time")
    if isinstance(correlation_time, float) and correlation_time > 0:
        return math.exp(-period / TICKS_PER_SECOND / correlation_time)
    return None


def coloured(previous: Term, white: Term, pole: float) -> Term:
    """The next value of a first-order Gauss-Markov process of unit variance. Its first value is the first `white`."""
    return op("add", op("multiply", previous, pole), op("multiply", white, math.sqrt(1 - pole * pole)))


# Whether it acted


class Activity(IntEnum):
    """What a disturbance does at its receivers' latest samples."""

    UNSEEN = -1
    """No input depends on it."""
    OFF = 0
    WITHOUT_EFFECT = 1
    ACTING = 2


def activity_signal(name: str) -> str:
    """What the monitor calls a disturbance's `Activity`."""
    return f"disturbances.{name}"


def _by_vector(disturbance: Disturbance) -> dict[str, list[str]]:
    vectors: dict[str, list[str]] = {}
    for signal in disturbance.signals:
        vectors.setdefault(signal.partition("[")[0], []).append(signal)
    return vectors


def unreceived_signals(system: System, disturbance: Disturbance) -> list[str]:
    """Of a disturbance that acted. A vector is received if any of its elements is."""
    vectors = _by_vector(disturbance)
    return [name for name in vectors if len(vectors) > 1 and not receivers(system, vectors[name])]


def why_idle(system: System, disturbance: Disturbance, most: Activity, run_end: float) -> str:
    signals = ", ".join(_by_vector(disturbance))
    if not (members := receivers(system, disturbance.signals)):
        return f"no block receives {signals}, and KPIs, plots and requirements see outputs and sources undisturbed"
    if most == Activity.UNSEEN:
        return f"a later disturbance replaces {signals} throughout"
    if most == Activity.WITHOUT_EFFECT:
        return f"it was active, but left {signals} unchanged"
    start, end = disturbance.values["start"], disturbance.end
    if isinstance(start, float) and start >= run_end:
        return f"it starts at {start:g} s, and the run ended at {run_end:g} s"
    if isinstance(end, float) and end <= system.start:
        return f"it ends at {end:g} s, and the run began at {system.start:g} s"
    samples = " or ".join(f"{member.name} (every {member.sample_time:g} s)" for member in members)
    span = f" from {start:g} s" if isinstance(start, float) and start else ""
    span += f" until {end:g} s" if isinstance(end, float) else ""
    if isinstance(disturbance.when, float):
        return f"no sample of {samples} falls in its time{span}"
    return f"its condition held at no sample of {samples}{span}; signals in it are in SI units, such as kelvin"
