"""Sampled blocks: difference equations, which may call routines such as a solver."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import casadi as ca

from evcosim.fmus.block import Block, Model, stack, symbols_in
from evcosim.fmus.errors import InputError
from evcosim.fmus.routine import CRoutine, Routine
from evcosim.fmus.variables import Expr, declare


class Status(IntEnum):
    """A controller's `status` output. Codes from 10 up are a controller's own, and count as no failure."""

    OK = 0
    ITERATION_LIMIT = 1
    INFEASIBLE = 2
    NON_FINITE = 3


FIRST_OWN_STATUS = 10


def is_failure(status: Expr) -> Expr:
    return ca.logic_and(status > 0, status < FIRST_OWN_STATUS)


@dataclass(frozen=True)
class Call:
    """A routine in a controller's step. Its ports are the buffers `<routine.name>_<port>`."""

    routine: Routine
    due: ca.Function
    """-> due; unless it is zero, `arguments` is evaluated and the routine runs"""
    arguments: ca.Function
    """-> each of the routine's inputs"""


@dataclass(frozen=True, kw_only=True)
class ControllerModel(Model):
    """Its first parameter is `sample_time`. A sample evaluates the `calls` in order, then `propose`.

    Its functions read the inputs from `held`, the last valid value of each, and the flag `valid`, which is 1
    if all of them are valid now. What `propose` gives replaces the state and the outputs if it is finite.
    """

    start: ca.Function
    """(time, parameter, held) -> state, output"""
    calls: tuple[Call, ...]
    propose: ca.Function
    """-> next_state, next_output; in place of `failures`, next_output holds 1 if this sample counts as one"""

    @property
    def native(self) -> bool:
        return all(isinstance(call.routine, CRoutine) for call in self.calls)

    @property
    def checks_plausibility(self) -> bool:
        """Whether an input has a plausible range. Such a block starts again at its first wholly valid sample."""
        return any(variable.plausible for variable in self.inputs)


class Controller(Block):
    """A block that samples its inputs every `sample_time` and holds its outputs in between.

    Its symbols stand for the values at the sample, before any update. An input that is not finite, or not plausible,
    is replaced by its last valid value, and a step that would give a non-finite result changes nothing. Both show as
    Status.NON_FINITE in the outputs that every controller has: `status`, `iterations` and `failures`.

    Args:
        name: The block's name, which is also that of its FMU and of its C functions.
        description: One line on what the block is.
        sample_time: The default time between samples, in seconds.
        statuses: The meaning of each of the controller's own status codes, from 10 up.
    """

    def __init__(
        self, name: str, description: str, *, sample_time: float, statuses: Mapping[int, str] | None = None
    ) -> None:
        super().__init__(name, description)
        self.sample_time: Expr = self.parameter(
            "sample_time", "s", "Time between samples", sample_time, minimum=1e-6, tunable=False
        )
        self.inputs_valid: Expr = ca.MX.sym("valid")
        self._raw_inputs: dict[str, Expr] = {}
        self.optimisers: list[Any] = []
        """Tell how to record the plans of the routines that it calls."""
        self._updates: dict[str, Expr] = {}
        self._output_starts: dict[str, Expr] = {}
        self._calls: list[tuple[Routine, Expr, dict[str, Expr], dict[str, Expr]]] = []
        self._report = (ca.MX(0), ca.MX(0), ca.MX(1))
        if any(code < FIRST_OWN_STATUS for code in statuses or ()):
            raise InputError(f"block '{name}': its own status codes begin at {FIRST_OWN_STATUS}")
        invalid = "non-finite or implausible value"
        own = "".join(f", {int(code)} {meaning}" for code, meaning in sorted((statuses or {}).items()))
        self.output("status", "1", f"0 fine, 1 iteration limit, 2 infeasible, 3 {invalid}{own}", 0, diagnostic=True)
        self.output("iterations", "1", "Solver iterations of the latest solve", 0, diagnostic=True)
        self.output("failures", "1", "Number of samples so far at which it failed", 0, diagnostic=True)

    def input(
        self,
        name: str,
        unit: str,
        description: str,
        start: float | Sequence[float] = 0.0,
        *,
        minimum: float = -math.inf,
        maximum: float = math.inf,
        size: int | None = None,
        since: int = 0,
        plausible: tuple[float, float] | None = None,
    ) -> Expr:
        """An input port, which keeps `start` while nothing is connected to it.

        Args:
            name: Its name among the FMU's variables.
            unit: Its SI unit, such as `K` or `rad/s`, or `1` for a plain number.
            description: One line that importers and `evcosim list` show.
            start: Its value until it has had a valid one. A sequence makes it a vector.
            minimum: The lowest constant that a scenario may give it.
            maximum: The highest constant that a scenario may give it.
            size: The number of elements, if it is a vector.
            since: Above 0 if a released block gains it. It then goes last, so that Simulink's lines keep their ports.
            plausible: The lowest and the highest value that can be a measurement. Any other is treated as NaN is. If a
                block with such an input begins with invalid inputs, its states start again when all are first valid.
        """
        if plausible is not None:
            low, high = plausible = (float(plausible[0]), float(plausible[1]))
            if not -math.inf < low < high < math.inf:
                raise InputError(f"block '{self.name}': the plausible range of '{name}' must be finite and rising")
            minimum, maximum = max(minimum, low), min(maximum, high)
            description += f"; ignored outside {low:g} to {high:g}"
        variable = declare(name, unit, description, start, minimum, maximum, size, since)
        symbol = self._add(self._inputs, replace(variable, plausible=plausible))
        self._raw_inputs[name] = ca.MX.sym(f"raw_{name}", variable.length)
        return symbol

    def is_valid(self, port: Expr) -> Expr:
        """1 at the samples where this input is finite and plausible, for each of its elements.

        Args:
            port: The symbol that `input` returned.
        """
        for name, declared in self._inputs.items():
            if declared.expr is port:
                low, high = declared.variable.accepted_range
                return ca.logic_and(self._raw_inputs[name] >= low, self._raw_inputs[name] <= high)
        raise InputError(f"block '{self.name}': {port} is not one of its inputs")

    def state(self, name: str, unit: str, description: str, start: Expr = 0.0, *, size: int | None = None) -> Expr:
        """Memory from one sample to the next.

        Args:
            name: Its name, which an output may share.
            unit: Its SI unit, such as `K` or `rad/s`, or `1` for a plain number.
            description: One line that importers and `evcosim list` show.
            start: Its first value, which may depend on parameters and inputs.
            size: The number of elements, if it is a vector.
        """
        return self._add_state(name, unit, description, start, size)

    def update(self, state: Expr, value: Expr) -> None:
        """The state's value at the next sample. A state that is never updated keeps its start value.

        Args:
            state: The symbol that `state` returned.
            value: An expression of the values at this sample.
        """
        variable = self._state_named(state)
        self._updates[variable.name] = self._sized(variable, value)

    def output(
        self, name: str, unit: str, description: str, value: Expr, *, start: Expr = None, diagnostic: bool = False
    ) -> None:
        """An output port, a vector if `value` is one.

        Args:
            name: Its name among the FMU's variables.
            unit: Its SI unit, such as `K` or `rad/s`, or `1` for a plain number.
            description: One line that importers and `evcosim list` show.
            value: An expression of the values at this sample.
            start: What it shows before the first sample. By default that is `value`, or zero if that needs a routine.
            diagnostic: If it is true, Simulink's library block shows it after the commands.
        """
        value = self._add_output(name, unit, description, value, diagnostic)
        if start is None:
            results = symbols_in(result for *_, results in self._calls for result in results.values())
            start = 0.0 if symbols_in([value]) & results else value
        self._output_starts[name] = self._sized(self._outputs[name].variable, start)

    def call(self, routine: Routine, arguments: Mapping[str, Expr], *, when: Expr = 1) -> dict[str, Expr]:
        """Run a routine at the samples where `when` holds. Returns its outputs, which are held in between.

        Args:
            routine: A solver, or other code with vector ports.
            arguments: An expression for each of the routine's inputs.
            when: The condition. By default it runs at every sample.
        """
        if any(routine.name == other.name for other, *_ in self._calls):
            raise InputError(f"block '{self.name}' calls two routines named '{routine.name}'")
        values = {port: ca.vec(ca.MX(value)) for port, value in arguments.items()}
        sizes = {port: value.numel() for port, value in values.items()}
        if sizes != dict(routine.inputs):
            raise InputError(f"block '{self.name}': '{routine.name}' takes {dict(routine.inputs)}, not {sizes}")
        results = {port: ca.MX.sym(f"{routine.name}_{port}", size) for port, size in routine.outputs.items()}
        self._calls.append((routine, ca.MX(when), values, results))
        return results

    def report(self, status: Expr, iterations: Expr = 0, *, when: Expr = 1) -> None:
        """Give the outputs `status` and `iterations` their values.

        Args:
            status: A `Status`, or one of the controller's own codes.
            iterations: The solver's iterations.
            when: A failure is counted only at the samples where this holds.
        """
        self._report = (ca.MX(status), ca.MX(iterations), ca.MX(when))

    def start_values(self, exprs: Sequence[Expr]) -> list[ca.DM]:
        """What the expressions are at the first sample if nothing is set or connected. A routine's results are 0.

        Args:
            exprs: Expressions of the block's symbols.
        """
        declared = [*self._parameters.values(), *self._inputs.values()]
        known = {hash(d.expr): ca.DM(d.variable.start) for d in declared} | {hash(self.inputs_valid): ca.DM(1)}
        known |= {hash(raw): ca.DM(self._inputs[name].variable.start) for name, raw in self._raw_inputs.items()}

        def evaluated(values: list[Expr]) -> list[ca.DM]:
            symbols = ca.symvar(ca.veccat(ca.MX(0, 1), *values))
            return ca.Function("start", symbols, values).call([known.get(hash(symbol), 0.0) for symbol in symbols])

        starts = evaluated(list(self._state_starts.values()))
        known |= {hash(self._states[name].expr): start for name, start in zip(self._state_starts, starts, strict=True)}
        return evaluated([ca.MX(expr) for expr in exprs])

    def model(self) -> ControllerModel:
        states = stack(self._updates.get(name, declared.expr) for name, declared in self._states.items())
        outputs = stack(declared.expr for declared in list(self._outputs.values())[3:])
        starts = [stack(self._state_starts.values()), stack(self._output_starts.values())]
        arguments = [expr for _, when, values, _ in self._calls for expr in (when, *values.values())]
        buffers, variables = self._layout(starts, [states, outputs, *arguments, *self._report])

        # The symbols that the author was given are the screened inputs.
        raw = stack(self._raw_inputs[variable.name] for variable in variables["inputs"])
        buffers |= {"held": buffers["input"], "valid": self.inputs_valid, "input": raw}
        start = self._start(buffers, *starts)
        calls = []
        for routine, when, values, results in self._calls:
            ports = {f"{routine.name}_{port}": value for port, value in values.items()}
            due = self._kernel(f"{routine.name}_due", buffers, due=when)
            calls.append(Call(routine, due, self._kernel(f"{routine.name}_arguments", buffers, **ports)))
            buffers |= {f"{routine.name}_{port}": symbol for port, symbol in results.items()}
        status, iterations, counted = self._report
        failed = ca.logic_and(counted, is_failure(status))
        return ControllerModel(
            name=self.name,
            description=self.description,
            precision=self.precision,
            start=start,
            calls=tuple(calls),
            propose=self._kernel(
                "propose", buffers, next_state=states, next_output=stack([status, iterations, failed, outputs])
            ),
            **variables,
        )

    def _start(self, buffers: Mapping[str, Expr], states: Expr, outputs: Expr) -> ca.Function:
        outputs = _substitute(outputs, buffers["state"], states)
        states, outputs = (_substitute(expr, self.inputs_valid, ca.MX(1)) for expr in (states, outputs))
        states, outputs = (_substitute(expr, buffers["input"], buffers["held"]) for expr in (states, outputs))
        known = {name: buffers[name] for name in ("time", "parameter", "held")}
        return self._kernel("start", known, state=states, output=outputs)


def _substitute(expr: Expr, symbols: Expr, values: Expr) -> Expr:
    if not symbols.numel():
        return expr
    return ca.substitute([expr], symbols.primitives(), symbols.split_primitives(values))[0]
