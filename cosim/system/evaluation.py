"""The values of terms, from samples that come in chunks as `over_time.py` describes them."""

import math
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from evcosim.system.operators import OPERATORS
from evcosim.system.over_time import OVER_TIME, Reduction, cumulative
from evcosim.system.terms import TIME, Array, Known, Op, Signal, Term, is_reduction, signals_in, subterms

Chunk: TypeAlias = Mapping[str, Array]
"""Signals by name, `time` among them."""
NO_BLOCK = ""
"""Among sample times, the key for signals that come from no block."""

_SPOOL_BYTES_IN_MEMORY = 8_000_000
_DECIMALS = 9  # of a second: 1.1 - 1 must find the sample at 0.1


class Consumer(Protocol):
    def add(self, time: Array, *arguments: Array) -> None: ...


class Spool:
    """Chunks for a later pass. Beyond a few megabytes they go into a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_SPOOL_BYTES_IN_MEMORY)  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        self._names: list[str] = []
        self._offsets = [0]

    def append(self, chunk: Chunk) -> None:
        self._names = list(chunk)
        self._file.seek(self._offsets[-1])
        self._file.write(np.array(list(chunk.values()), dtype=float).data)
        self._offsets.append(self._file.tell())

    def read(self, index: int) -> Chunk:
        self._file.seek(self._offsets[index])
        numbers = np.frombuffer(self._file.read(self._offsets[index + 1] - self._offsets[index]))
        return dict(zip(self._names, numbers.reshape(len(self._names), -1), strict=True))

    def __iter__(self) -> Iterator[Chunk]:
        return map(self.read, range(len(self._offsets) - 1))


def _lag(moment: Term) -> float | None:
    """How far a moment such as `time - 1` lies in the past; None for any other."""
    match moment:
        case Op("subtract", (inner, float(seconds))) if 0 <= seconds < math.inf:
            return None if (lag := _lag(inner)) is None else lag + seconds
        case Op("add", (inner, float(seconds))) | Op("add", (float(seconds), inner)):
            return _lag(Op("subtract", (inner, -seconds)))
    return 0.0 if moment == TIME else None


def is_causal(terms: Iterable[Term]) -> bool:
    """Whether one pass gives their values, with no more than a fixed span of the past."""
    return not any(
        isinstance(term, Known)
        or is_reduction(term)
        or (isinstance(term, Op) and term.name == "at" and _lag(term.arguments[1]) is None)
        for term in subterms(terms)
    )


class Evaluation:
    """What belongs to a whole run. A reduction that is not in `reductions` yet takes a pass over `chunks`.

    `sample_times` has the seconds between each block's samples.
    """

    def __init__(self, chunks: Iterable[Chunk], known: Mapping[str, float], sample_times: Mapping[str, float]) -> None:
        self.chunks, self.known, self.sample_times = chunks, known, sample_times
        self.reductions: dict[Op, Reduction] = {}
        self._look_ups: dict[Term, Callable[[Array], Array]] = {}

    def number(self, term: Term) -> float:
        with np.errstate(all="ignore"):
            return float(Stream(self).value(term))

    def scan(self, consumer: Consumer, terms: Sequence[Term]) -> None:
        stream = Stream(self)
        for chunk in self.chunks:
            stream.feed(chunk, [(consumer, terms)])

    def reduced(self, term: Op) -> Reduction:
        if term not in self.reductions:
            reduction = self.reductions[term] = new_reduction(term)
            self.scan(reduction, term.arguments)
        return self.reductions[term]

    def look_up(self, signal: Term, moments: Array) -> Array:
        if signal not in self._look_ups:
            history = self._look_ups[signal] = _History()
            self.scan(history, [signal])
        return self._look_ups[signal](moments)


def new_reduction(term: Op) -> Reduction:
    make = OVER_TIME[term.name].reduction
    assert make is not None
    return make()


class _History:
    """A whole signal, to be read at any moments."""

    def __init__(self) -> None:
        self._spool = Spool()
        self._starts: list[float] = []

    def add(self, time: Array, *arguments: Array) -> None:
        time = time.round(_DECIMALS)
        self._starts.append(time[0])
        self._spool.append({"time": time, "values": arguments[0]})

    def __call__(self, moments: Array) -> Array:
        moments, found = moments.round(_DECIMALS), np.empty(len(moments))
        places = np.maximum(np.searchsorted(self._starts, moments, "right") - 1, 0)
        for place in np.unique(places):
            chunk, here = self._spool.read(place), places == place
            found[here] = np.interp(moments[here], chunk["time"], chunk["values"])
        return found


class Stream:
    """One pass over the chunks. It must be asked for the same terms in each."""

    def __init__(self, evaluation: Evaluation, chunk: Chunk | None = None) -> None:
        self._evaluation, self._chunk = evaluation, chunk or {}
        self._now: dict[Op, Array] = {}
        self._totals: dict[Op, float] = {}
        self._past: dict[Op, tuple[Array, Array]] = {}

    def feed(self, chunk: Chunk, consumers: Iterable[tuple[Consumer, Sequence[Term]]]) -> None:
        self._chunk, self._now = chunk, {}
        with np.errstate(all="ignore"):
            for consumer, terms in consumers:
                consumer.add(chunk["time"], *map(self._samples, terms))

    def value(self, term: Term) -> Any:
        """A number, or an array with one for each sample."""
        if isinstance(term, Signal):
            return self._chunk[term.name]
        if isinstance(term, Known):
            return self._evaluation.known[term.name]
        if not isinstance(term, Op):
            return term
        if term.name in OPERATORS:
            return np.asarray(OPERATORS[term.name].on_arrays(*map(self.value, term.arguments)), dtype=float)[()]
        if is_reduction(term):
            return self._evaluation.reduced(term).value
        if term not in self._now:
            self._now[term] = self._signal_function(term)
        return self._now[term]

    def _samples(self, term: Term) -> Array:
        value = self.value(term)
        return value if np.ndim(value) else np.broadcast_to(value, self._chunk["time"].shape)

    def _signal_function(self, term: Op) -> Array:
        signal, time = term.arguments[0], self._chunk["time"]
        if term.name == "cumulative":
            areas = cumulative(time, self._samples(signal)) + self._totals.get(term, 0.0)
            self._totals[term] = areas[-1]
            return areas
        if term.name == "rate":
            span = self.value(term.arguments[1]) if len(term.arguments) > 1 else self._sample_time(signal)
            values = self._samples(signal)
            return (values - self._delayed(term, values, span)) / span
        if (lag := _lag(term.arguments[1])) is not None:
            return self._delayed(term, self._samples(signal), lag)
        return self._evaluation.look_up(signal, self._samples(term.arguments[1]))

    def _sample_time(self, signal: Term) -> float:
        """That of the fastest block in it. Over any shorter span, a held output's step would look steeper."""
        times, time = self._evaluation.sample_times, self._chunk["time"]
        blocks = {name.partition(".")[0] for name in signals_in([signal])} & times.keys()
        if blocks or NO_BLOCK in times:
            return min(times[block] for block in blocks or [NO_BLOCK])
        return float(time[1] - time[0]) if len(time) > 1 else math.inf

    def _delayed(self, term: Op, values: Array, lag: float) -> Array:
        moments, time = (self._chunk["time"] - lag).round(_DECIMALS), self._chunk["time"].round(_DECIMALS)
        if term in self._past:
            time, values = map(np.concatenate, zip(self._past[term], (time, values), strict=True))
        first = max(int(np.searchsorted(time, moments[-1], "right")) - 1, 0)
        self._past[term] = time[first:-1], values[first:-1]
        return np.interp(moments, time, values)


def evaluate(
    term: Term, recording: Chunk, known: Mapping[str, float] = {}, sample_times: Mapping[str, float] = {}
) -> Any:
    """A number or an array, from all samples at once and the numbers that are known."""
    with np.errstate(all="ignore"):
        return Stream(Evaluation([recording], known, sample_times), recording).value(term)
