"""Continuous blocks: an ordinary differential equation with outputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from evcosim.fmus.block import Block, Model, evaluate, kernel, stack
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.implicit import linearised, points_of
from evcosim.fmus.variables import Expr

_COMPARED_DEPTH = 10


@dataclass(frozen=True, kw_only=True)
class PlantModel(Model):
    """Co-simulation integrates it by RK4 or by `advance`, in steps no longer than its first parameter, `max_step`."""

    start: ca.Function
    """(time, parameter, input) -> state"""
    rates: ca.Function
    """(time, parameter, input, state) -> derivative"""
    observe: ca.Function
    """(time, parameter, input, state) -> output"""
    advance: ca.Function | None = None
    """(time, substep, parameter, input, state) -> next_state, by the implicit method; NaN if that finds none"""
    averaged: tuple[tuple[str, str], ...] = ()
    """The outputs that a step leaves at their mean over it, each with the state that is its integral."""


class Plant(Block):
    """A block in continuous time. It has no events, so write limits as continuous functions.

    Args:
        name: The block's name, which is also that of its FMU and of its C functions.
        description: One line on what the block is.
        max_step: The longest integration step in co-simulation, in seconds. RK4 diverges if a time constant is under a
            third of it.
        implicit: Integrate by an implicit method, which stays stable on stiff equations.
    """

    def __init__(self, name: str, description: str, *, max_step: float = 0.1, implicit: bool = False) -> None:
        super().__init__(name, description)
        self.implicit = implicit
        self.parameter(
            "max_step", "s", "Longest integration step in co-simulation", max_step, minimum=1e-6, tunable=False
        )
        self._rates: dict[str, Expr] = {}
        self._averaged: dict[str, str] = {}

    def state(
        self,
        name: str,
        unit: str,
        description: str,
        start: Expr = None,
        *,
        minimum: float = -math.inf,
        maximum: float = math.inf,
    ) -> Expr:
        """A continuous state.

        Args:
            name: Its name, which an output may share.
            unit: Its SI unit, such as `K` or `rad/s`, or `1` for a plain number.
            description: One line that importers and `evcosim list` show.
            start: A number declares the parameter `<name>_start`. An expression of parameters and inputs is used as it
                is. Without one the state starts at zero, as a meter does. A list makes the state a vector.
            minimum: The lowest value of that parameter.
            maximum: The highest value of that parameter.
        """
        if isinstance(start, list | tuple | np.ndarray):
            if not len(start):
                raise InputError(f"block '{self.name}': the state '{name}' needs at least one start value")
            size: int | None = len(start)
            start = ca.vertcat(*start) if any(isinstance(each, ca.MX) for each in start) else list(start)
        else:
            size = start.numel() if isinstance(start, ca.MX | ca.DM) and start.numel() > 1 else None
        if isinstance(start, int | float | list):
            text = f"{description}, at the start"
            start = self.parameter(f"{name}_start", unit, text, start, minimum=minimum, maximum=maximum, tunable=False)
        return self._add_state(name, unit, description, 0.0 if start is None else start, size)

    def derivative(self, state: Expr, rate: Expr) -> None:
        """Give a state its time derivative. Every state needs one.

        Args:
            state: The symbol that `state` returned.
            rate: An expression of states, inputs, parameters and `time`.
        """
        variable = self._state_named(state)
        self._rates[variable.name] = self._sized(variable, rate)

    def output(self, name: str, unit: str, description: str, value: Expr) -> None:
        """An output port, a vector if `value` is one.

        Args:
            name: Its name among the FMU's variables.
            unit: Its SI unit, such as `K` or `rad/s`, or `1` for a plain number.
            description: One line that importers and `evcosim list` show.
            value: An expression of states, inputs, parameters and `time`.
        """
        self._add_output(name, unit, description, value)

    def average(self, output: str, integral: Expr) -> None:
        """In co-simulation, make an output its mean over the step just taken, and not its value at the step's end.

        A receiver that holds such a power over the same step gets exactly the energy that this block has metered.

        Args:
            output: The name of a scalar output.
            integral: The state whose derivative is that output's value.
        """
        if output not in self._outputs:
            raise InputError(f"block '{self.name}': {unknown('output', output, self._outputs)}")
        declared, state = self._outputs[output], self._state_named(integral).name
        if not (state in self._rates and ca.is_equal(self._rates[state], declared.expr, _COMPARED_DEPTH)):
            raise InputError(f"block '{self.name}': the derivative of '{state}' is not the output '{output}'")
        self._averaged[output] = state
        text = f"{declared.variable.description}; in co-simulation, its mean over the last step"
        declared.variable = replace(declared.variable, description=text)

    def model(self) -> PlantModel:
        for name in self._states:
            if name not in self._rates:
                raise InputError(f"block '{self.name}': the state '{name}' has no derivative")
        start = stack(self._state_starts.values())
        rates = stack(self._rates[name] for name in self._states)
        outputs = stack(declared.expr for declared in self._outputs.values())
        buffers, variables = self._layout([start], [rates, outputs])
        before_start = {key: value for key, value in buffers.items() if key != "state"}
        derivative = self._kernel("rates", buffers, derivative=rates)
        return PlantModel(
            name=self.name,
            description=self.description,
            precision=self.precision,
            start=self._kernel("start", before_start, state=start),
            rates=derivative,
            observe=self._kernel("observe", buffers, output=outputs),
            advance=_implicit_step(derivative, buffers) if self.implicit and self._states else None,
            averaged=tuple(self._averaged.items()),
            **variables,
        )


def _implicit_step(rates: ca.Function, buffers: Mapping[str, Expr]) -> ca.Function:
    ports = {name: ca.MX.sym(name, buffers[name].numel()) for name in ("time", "parameter", "input", "state")}
    ports["substep"] = ca.MX.sym("substep")
    data, fraction = stack(ports[name] for name in ("time", "substep", "parameter", "input")), ca.MX.sym("fraction")
    (derivative,) = evaluate(rates, ports | {"time": ports["time"] + fraction * ports["substep"]}).values()
    increment = ca.Function("increment", [ports["state"], fraction, data], [ports["substep"] * derivative])
    local = linearised(increment.expand() if rates.is_a("SXFunction") else increment)
    return kernel("advance", ports, {"next_state": points_of(local, ports["state"], data)[-1]})
