"""One run of a system: planning it, having an engine step it, and collecting the result."""

import dataclasses
import math
import operator
import time as clock
from collections.abc import Callable, Mapping, Sequence
from types import TracebackType
from typing import Any, Literal, Self

import numpy as np

from evcosim.fmus.errors import InputError, RunError, unknown
from evcosim.fmus.fmi.contents import driven, elements_among
from evcosim.master import child
from evcosim.master.engine import LOOPS, Engine
from evcosim.master.isolation import IsolatedEngine
from evcosim.master.recorded import signals_to_record
from evcosim.master.schedule import chunk_rows, plan
from evcosim.master.subdividing import subdivide
from evcosim.results.monitor import Monitor
from evcosim.results.result import Result, collect
from evcosim.system.resolved import TICKS_PER_SECOND, System
from evcosim.system.terms import Array

_SECONDS_PER_REPORT = 0.1


def check_timeout(timeout: float | None) -> None:
    if timeout is not None and not timeout > 0:
        raise InputError(f"the timeout must be a positive number of seconds, not {timeout:g}")


def _with_inputs(system: System, names: Sequence[str]) -> tuple[System, dict[str, list[str]]]:
    """The system with the tunable parameters among these names as inputs, and the scalar signals of each name."""
    members, signals = dict(system.blocks), {}
    for name in names:
        block, _, port = name.partition(".")
        elements = members[block].fmu.elements(port) if block in members else ()
        first = members[block].fmu.variables[elements[0]] if elements else None
        if first is None or first.type == "String" or not (first.causality == "input" or first.tunable):
            valid = [f"{owner}.{key}" for owner, member in members.items() for key in member.fmu.names("input")]
            raise InputError(unknown("input", name, valid))
        if first.causality != "input":
            members[block] = dataclasses.replace(members[block], fmu=driven(members[block].fmu, elements))
        signals[name] = [f"{block}.{element}" for element in elements]
    return dataclasses.replace(system, blocks=members) if names else system, signals


class Simulation:
    """A run that you step by hand. Use it in a `with` block.

    `simulation[name]` reads a recorded signal now, and sets one of `inputs`. Both are in SI units.

    Args:
        system: A resolved scenario, from `Scenario.system`.
        seed: Chooses the random numbers of the disturbances.
        inputs: The inputs and tunable parameters that you set by hand, in place of what the scenario wires to them.
        record: Signals to record that are not recorded by default, such as vectors.
        everything: If it is false, only `record` and what the KPIs and requirements need are recorded.
        loop: The stepping loop: the compiled one, or its slow reference in Python.
        isolated: Whether the blocks step in a child process. By default they do if one is an FMU file.
        timeout: The run fails if a block takes more than this many seconds over one call. It then steps in a child
            process.
        plans: Whether to record every solve of every optimising block, as the result's `plans`.
    """

    def __init__(
        self,
        system: System,
        *,
        seed: int = 0,
        inputs: Sequence[str] = (),
        record: Sequence[str] = (),
        everything: bool = True,
        loop: Literal["compiled", "python"] = "compiled",
        isolated: bool | None = None,
        timeout: float | None = None,
        plans: bool = False,
    ) -> None:
        if loop not in LOOPS:
            raise InputError(unknown("loop", loop, LOOPS))
        check_timeout(timeout)
        self._system, self._driven = _with_inputs(system, inputs)
        self._seed = operator.index(seed)
        by_hand = [signal for signals in self._driven.values() for signal in signals]
        recorded = [*signals_to_record(self._system, record, everything), *by_hand]
        self._monitor = Monitor(self._system)
        self._program = plan(self._system, self._seed, recorded, by_hand, self._monitor.signals)
        subdivide(self._program)
        tasks = [*self._program.output_tasks, *self._program.step_tasks]
        self._periods = {task.period for task in tasks if not task.monitors}
        self._samples_per_tick = sum(1 / task.period for task in tasks if task.monitors)
        members = list(self._system.blocks.values())
        self._plans = None
        if plans:
            from evcosim.master.plan_recording import PlanRecording  # which loads CasADi

            self._plans = PlanRecording(self._system)
            members = self._plans.members
        if isolated is None:
            isolated = any(member.foreign for member in members) and not child.is_child
        self._engine: Engine | IsolatedEngine = (
            IsolatedEngine(self._program, members, loop, timeout)
            if isolated or timeout is not None
            else Engine(self._program, members, loop)
        )
        self._buffer = self._engine.buffer
        self._started = self._closed = False
        self._stopped_by: str | None = None
        self._error: str | None = None
        self._result: Result | None = None
        self._stepping_seconds = 0.0
        try:
            self._engine.start()
            self._started = True
            self._advance_to(0)
        except RunError as error:
            self._error = str(error)
        except BaseException:
            self.close()
            raise

    @property
    def time(self) -> float:
        """In seconds, as the signal `time`."""
        return self._buffer.time

    @property
    def running(self) -> bool:
        """False once the duration is over, a stop condition held or a block failed."""
        ended = self._stopped_by or self._error or self._result
        return self._started and not ended and self._buffer.state.now < self._buffer.state.end

    def advance(self, seconds: float | None = None) -> None:
        """Run on.

        Args:
            seconds: For how long. By default it runs to the next instant at which anything happens.
        """
        if self.running:
            ticks = 1 if seconds is None else round(min(seconds * self._program.rate, self._program.end))
            now = self._buffer.state.now
            # An instant at which only the monitor looks is none for the caller.
            until = min(-(-(now + ticks) // period) * period for period in self._periods) if ticks > 0 else now
            if self._samples_per_tick:
                self._advance_in_chunks(until)
            else:
                self._advance_to(until)

    def _advance_in_chunks(self, until: int) -> None:
        """The monitor's chunks are of one size however the caller advances, so that its sums repeat bit for bit."""
        state, rows = self._buffer.state, chunk_rows(self._monitor.signals)
        while self.running and state.now < until:
            self._advance_to(min(until, state.now + max(int(rows / self._samples_per_tick), 1)))
            while state.sample_count > rows:
                self._monitor.feed(self._buffer.take_samples(rows))

    def _advance_to(self, tick: int) -> None:
        advance = self._engine.advance(tick)
        self._stepping_seconds += advance.cpu_seconds
        self._error = advance.error
        if advance.stop is not None:
            self._stopped_by = list(self._system.stops)[advance.stop]
            if (stop := self._system.stops[self._stopped_by]).fails:
                self._error = f"the stop condition '{self._stopped_by}' ended the run at {self.time:g} s: {stop.cause}"
        elif advance.ended_by:
            self._stopped_by = f"block {advance.ended_by}"

    def __getitem__(self, name: str) -> Any:
        if not self._started:
            raise RunError(self._error)
        slots, values = self._program.recorded, self._buffer.values
        self._engine.observe(record=False)
        if name in slots:
            return values[slots[name]]
        elements = [values[slots[key]] for key in elements_among(slots, name)]
        if not elements:
            raise InputError(unknown("recorded signal", name, slots))
        return np.array(elements)

    def __setitem__(self, name: str, value: float | Sequence[float]) -> None:
        if name not in self._driven:
            raise InputError(f"to set '{name}' by hand, name it in `inputs`")
        signals = self._driven[name]
        for signal, element in zip(signals, np.broadcast_to(np.ravel(value), len(signals)), strict=True):
            self._buffer.values[self._program.driven[signal]] = float(element)

    def result(self, error: str | None = None) -> Result:
        """End the run here. A failed run has its `error` set, and keeps what it had recorded.

        Args:
            error: Marks the run as failed, for this reason.
        """
        result = self._collect(error)
        self.close()
        return result

    def _collect(self, error: str | None = None) -> Result:
        if self._result is None:
            state = self._buffer.state
            if self._started:
                if state.row_count and self._buffer.columns[0, state.row_count - 1] == self.time:
                    state.row_count -= 1  # a block ended the run just as this row was taken
                self._engine.observe(record=True)
            self._stopped_by = self._stopped_by or ("the caller" if self.running else None)
            signals = dict(zip(self._program.recorded, self._buffer.recording(), strict=True))
            if self._started and self._samples_per_tick:
                self._feed_last_samples(signals)
            findings = self._monitor.findings(signals, self._stopped_by)
            self._monitor.close()
            self._result = collect(
                self._system,
                self._seed,
                signals,
                findings,
                self._stopped_by,
                self._error or error,
                self._stepping_seconds,
            )
            if self._plans is not None:
                self._result = dataclasses.replace(self._result, plans=self._plans.collect(signals))
        return self._result

    def _feed_last_samples(self, signals: Mapping[str, Array]) -> None:
        slots, values = self._program.monitored, self._buffer.values
        last = [signals[name][-1] if name in signals else values[slot] for name, slot in slots.items()]
        self._monitor.feed(np.column_stack([self._buffer.take_samples(self._buffer.state.sample_count), last]))

    def close(self) -> None:
        """End the run and free its blocks, as leaving the `with` block does."""
        self._stopped_by = self._stopped_by or ("the caller" if self.running else None)
        if not self._closed:
            self._closed = True
            self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self.close()


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run, with what the run had produced."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


def simulate(
    system: System,
    *,
    seed: int = 0,
    record: Sequence[str] = (),
    everything: bool = True,
    loop: Literal["compiled", "python"] = "compiled",
    inputs: Sequence[str] = (),
    callback: Callable[[Simulation], None] | None = None,
    progress: Callable[[float], None] | None = None,
    isolated: bool | None = None,
    timeout: float | None = None,
    keep: Callable[[Result], None] | None = None,
    plans: bool = False,
) -> Result:
    """Run a system to its end. A failure is not raised: it is the result's `error`.

    Args:
        system: A resolved scenario, from `Scenario.system`.
        seed: Chooses the random numbers of the disturbances.
        record: Signals to record that are not recorded by default, such as vectors.
        everything: If it is false, only `record` and what the KPIs and requirements need are recorded.
        loop: The stepping loop: the compiled one, or its slow reference in Python.
        inputs: The inputs and tunable parameters that you set by hand, in place of what the scenario wires to them.
        callback: Is called with the `Simulation` at each instant before the blocks step, and may set `inputs`.
        progress: Is told the seconds simulated so far, some ten times a second.
        isolated: Whether the blocks step in a child process. By default they do if one is an FMU file.
        timeout: The run fails if a block takes more than this many seconds over one step.
        keep: Is given the result before the blocks clean up, also after Ctrl-C.
        plans: Whether to record every solve of every optimising block, as the result's `plans`.
    """
    with Simulation(
        system,
        seed=seed,
        inputs=inputs,
        record=record,
        everything=everything,
        loop=loop,
        isolated=isolated,
        timeout=timeout,
        plans=plans,
    ) as simulation:
        interruption = None
        try:
            if callback is None:
                _run_in_chunks(simulation, system, progress)
            while callback is not None and simulation.running:
                callback(simulation)
                simulation.advance()
        except KeyboardInterrupt:
            interruption = f"interrupted at {simulation.time:g} s"
        result = simulation._collect(interruption)
        if keep is not None:
            keep(result)
        if interruption:
            raise Interrupted(result)
        return result


def _run_in_chunks(simulation: Simulation, system: System, progress: Callable[[float], None] | None) -> None:
    """Compiled code does not see Ctrl-C, so it returns to Python now and then."""
    chunk = system.step / TICKS_PER_SECOND
    while simulation.running:
        began = clock.perf_counter()
        simulation.advance(chunk)
        spent = clock.perf_counter() - began
        chunk = max(chunk * min(4.0, _SECONDS_PER_REPORT / spent if spent else math.inf), 1 / TICKS_PER_SECOND)
        if progress is not None:
            progress(simulation.time - system.start)
