"""A controller written as a plain Python class."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import casadi as ca
import numpy as np

from evcosim.fmus.controller import Controller
from evcosim.fmus.errors import InputError, RunError
from evcosim.fmus.routine import PythonRoutine, Runner, Vector


@dataclass(frozen=True)
class _Port:
    unit: str
    description: str
    start: float | Sequence[float] = 0.0

    @property
    def is_vector(self) -> bool:
        return np.ndim(self.start) > 0


@dataclass(frozen=True)
class Input(_Port):
    """An input of a `python_controller`.

    Args:
        unit: Its SI unit, such as `K` or `rad/s`, or `1` for a plain number.
        description: One line that importers and `evcosim list` show.
        start: Its value while nothing is connected to it. A sequence makes it a vector.
        plausible: The lowest and the highest value that can be a measurement. Any other is treated as NaN is.
    """

    _: KW_ONLY
    plausible: tuple[float, float] | None = None


@dataclass(frozen=True)
class Output(_Port):
    """An output of a `python_controller`.

    Args:
        unit: Its SI unit, such as `K` or `rad/s`, or `1` for a plain number.
        description: One line that importers and `evcosim list` show.
        start: What it shows until it is first assigned. A sequence makes it a vector.
    """


@dataclass(frozen=True)
class Parameter(_Port):
    """A parameter of a `python_controller`.

    Args:
        unit: Its SI unit, such as `K` or `rad/s`, or `1` for a plain number.
        description: One line that importers and `evcosim list` show.
        start: Its default. A sequence makes it a vector.
        minimum: The lowest value that it may be given.
        maximum: The highest value that it may be given.
        tunable: Say false if only `__init__` reads it.
    """

    _: KW_ONLY
    minimum: float = -math.inf
    maximum: float = math.inf
    tunable: bool = True


_CLOCK = {"time": Input("s", "Time"), "sample_time": Input("s", "Time between samples")}
_DIAGNOSTICS = {"status": Output("1", "Status"), "iterations": Output("1", "Iterations")}


class _Plain(PythonRoutine):
    name = "python"

    def __init__(self, kind: type, options: Mapping[str, Any], ports: Mapping[str, _Port]) -> None:
        self._kind, self._options, self._ports = kind, options, {**_CLOCK, **_DIAGNOSTICS, **ports}
        self.outputs = {name: np.size(port.start) for name, port in self._ports.items() if isinstance(port, Output)}
        self.inputs = {name: np.size(port.start) for name, port in self._ports.items() if name not in self.outputs}

    def instantiate(self) -> Runner:
        controller: Any = None

        def run(inputs: Mapping[str, Vector]) -> dict[str, Vector]:
            nonlocal controller
            if controller is None:
                controller = object.__new__(self._kind)
                self._assign(controller, {**inputs, **{name: self._ports[name].start for name in self.outputs}})
                controller.__init__(**self._options)
            self._assign(controller, inputs)
            controller.step()
            return {name: self._read(controller, name) for name in self.outputs}

        return run

    def _assign(self, controller: object, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            array = np.array(value, float)
            setattr(controller, name, array if self._ports[name].is_vector else array.item())

    def _read(self, controller: object, name: str) -> Vector:
        value, size = getattr(controller, name), self.outputs[name]
        if np.asarray(value).dtype.kind not in "biuf" or np.size(value) != size:
            wanted = "a number" if size == 1 else f"{size} numbers"
            raise RunError(f"{self._kind.__name__}.step left {value!r} in the output '{name}', which takes {wanted}")
        return np.asarray(value, float)


def _block(kind: type, sample_time: float, options: Mapping[str, Any]) -> Controller:
    members = {name: value for base in reversed(kind.__mro__) for name, value in vars(base).items()}
    ports = {name: value for name, value in members.items() if isinstance(value, _Port)}
    if not callable(members.get("step")):
        raise InputError(f"the controller {kind.__name__} needs a method step(self)")
    description = (inspect.getdoc(kind) or kind.__name__).split("\n\n")[0]
    block = Controller(kind.__name__, description, sample_time=sample_time)
    arguments = {"time": block.time, "sample_time": block.sample_time}
    for name, port in ports.items():
        if isinstance(port, Parameter):
            arguments[name] = block.parameter(
                name,
                port.unit,
                port.description,
                port.start,
                minimum=port.minimum,
                maximum=port.maximum,
                tunable=port.tunable,
            )
        elif isinstance(port, Input):
            arguments[name] = block.input(name, port.unit, port.description, port.start, plausible=port.plausible)
    results = block.call(_Plain(kind, options, ports), arguments)
    block.report(results["status"], results["iterations"])
    for name, port in ports.items():
        if isinstance(port, Output):
            block.output(name, port.unit, port.description, results[name], start=ca.DM(port.start))
    return block


def python_controller(*, sample_time: float) -> Callable[[type], Callable[..., Controller]]:
    """Turn a class into a block's factory, whose options are the keyword arguments of its `__init__`.

    The class declares each `Input`, `Parameter` and `Output` as an attribute. At every sample its method `step(self)`
    finds those, `time` and `sample_time` as numbers or arrays on `self`, and assigns the outputs; it may also assign
    `status` and `iterations`. `__init__` runs just before the first sample, and sees the same.

    Args:
        sample_time: The default time between samples, in seconds.
    """

    def decorate(kind: type) -> Callable[..., Controller]:
        signature = inspect.signature(kind)

        def factory(**options: Any) -> Controller:
            try:
                signature.bind(**options)
            except TypeError as error:
                raise InputError(f"the controller {kind.__name__}: {error}") from None
            return _block(kind, sample_time, options)

        vars(factory).update(__signature__=signature)
        factory.__name__, factory.__doc__ = kind.__name__, kind.__doc__
        return factory

    return decorate
