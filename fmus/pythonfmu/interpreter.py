"""A controller's model, stepped in Python just as its generated C would step it."""

import math
from collections.abc import Mapping

import casadi as ca
import numpy as np

from evcosim.fmus.codegen.buffers import groups_of
from evcosim.fmus.codegen.runner import load
from evcosim.fmus.controller import ControllerModel, Status
from evcosim.fmus.errors import RunError
from evcosim.fmus.routine import Runner, Vector

_MAX_SAMPLES = 1e7
_STATUS, _ITERATIONS, _FAILURES = range(3)  # every controller's first outputs


class _Kernel:
    """A function bound to the buffers that it reads, so that a call converts nothing. Each call reuses its results."""

    def __init__(self, function: ca.Function, buffers: Mapping[str, Vector]) -> None:
        self._results = {name: np.zeros(function.nnz_out(name)) for name in function.name_out()}
        self._binding, self._run = function.buffer()
        for i, name in enumerate(function.name_in()):
            self._binding.set_arg(i, buffers[name].data)
        for i, result in enumerate(self._results.values()):
            self._binding.set_res(i, result.data)

    def __call__(self) -> Mapping[str, Vector]:
        self._run()
        return self._results


class Interpreter:
    """`values` holds time, the parameters, inputs, states and outputs, indexed by value reference."""

    def __init__(self, model: ControllerModel) -> None:
        self.model = model
        groups = groups_of(model)
        self.values = np.array([0.0, *(start for group in groups.values() for start in group.starts())])
        ends = np.cumsum([1, *(group.size for group in groups.values())])
        self.buffers: dict[str, Vector] = dict(zip(["time", *groups], np.split(self.values, ends[:-1]), strict=True))
        results = {
            f"{call.routine.name}_{port}": np.zeros(size)
            for call in model.calls
            for port, size in call.routine.outputs.items()
        }
        self.buffers |= {"held": np.zeros(groups["input"].size), "valid": np.ones(1), **results}
        self._start, self._propose = _Kernel(model.start, self.buffers), _Kernel(model.propose, self.buffers)
        self._calls = [
            (call.routine, _Kernel(call.due, self.buffers), _Kernel(call.arguments, self.buffers))
            for call in model.calls
        ]
        self._input_starts = np.array(groups["input"].starts())
        self._lowest, self._highest = (np.array(groups["input"].accepted(end)) for end in (0, 1))
        self._had_valid_sample = self._restart_pending = False
        self._runners: dict[str, Runner] = {}
        self.latest_calls: dict[str, Mapping[str, Vector]] = {}
        """The ports of each routine, as its latest call left them."""
        self._first_sample = 0.0
        self._samples = 0

    def initialise(self) -> None:
        """Compute the first states and outputs. The routines are set up when they are first due."""
        self._first_sample, self._samples = self.values[0], 0
        self._had_valid_sample = self._restart_pending = False
        self.buffers["held"][:] = self._input_starts
        self._screen_inputs()
        self._evaluate_start()

    def step(self, time: float, size: float) -> None:
        """Take the samples in [time, time + size)."""
        period = self.buffers["parameter"][0]
        # An instant that rounding has put just before the end belongs to the next step.
        pending = (time + size - 1e-3 * min(size, period) - self._next_instant()) / period
        if not (size > 0 and pending <= _MAX_SAMPLES):
            raise RunError(f"the step size is {size:g} s; it must be positive and at most 1e7 times sample_time")
        for _ in range(math.ceil(pending)):
            self._sample()
        self.values[0] = time + size

    def _next_instant(self) -> float:
        return self._first_sample + self._samples * self.buffers["parameter"][0]

    def _evaluate_start(self) -> None:
        for name, values in self._start().items():
            self.buffers[name][:] = values

    def _screen_inputs(self) -> None:
        inputs = self.buffers["input"]
        valid = (inputs >= self._lowest) & (inputs <= self._highest)
        np.copyto(self.buffers["held"], inputs, where=valid)
        self.buffers["valid"][0] = valid.all()
        if not (self.buffers["valid"][0] or self._had_valid_sample):
            self._restart_pending = self.model.checks_plausibility

    def _restart_at_first_valid_sample(self) -> None:
        if not self.buffers["valid"][0]:
            return
        if self._restart_pending:
            failures = self.buffers["output"][_FAILURES]
            self._evaluate_start()
            self.buffers["output"][_FAILURES] = failures
        self._had_valid_sample, self._restart_pending = True, False

    def _sample(self) -> None:
        self.values[0] = self._next_instant()
        self._screen_inputs()
        self._restart_at_first_valid_sample()
        for routine, due, prepare in self._calls:
            if due()["due"][0] == 0:
                continue
            if routine.name not in self._runners:
                self._runners[routine.name] = load(routine)
            arguments = prepare()
            inputs = {port: arguments[f"{routine.name}_{port}"].copy() for port in routine.inputs}
            results = self._runners[routine.name](inputs)
            self.latest_calls[routine.name] = {**inputs, **results}
            for port, size in routine.outputs.items():
                if port not in results or np.size(results[port]) != size:
                    raise RunError(f"'{routine.name}' must give {size} value{'' if size == 1 else 's'} for '{port}'")
                self.buffers[f"{routine.name}_{port}"][:] = np.ravel(results[port])
        self._accept_if_finite(self._propose())
        self._samples += 1

    def _accept_if_finite(self, proposal: Mapping[str, Vector]) -> None:
        output = self.buffers["output"]
        failures = output[_FAILURES]
        accepted = all(np.isfinite(values).all() for values in proposal.values())
        if accepted:
            self.buffers["state"][:], output[:] = proposal["next_state"], proposal["next_output"]
        else:
            output[_ITERATIONS] = 0
        if accepted and self.buffers["valid"][0]:
            output[_FAILURES] += failures
        else:
            output[_STATUS], output[_FAILURES] = Status.NON_FINITE, failures + 1
