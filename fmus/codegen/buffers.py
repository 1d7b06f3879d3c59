"""A block's flat buffers, and how its C reaches each variable in them by name."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property

from evcosim.fmus.block import Model
from evcosim.fmus.controller import ControllerModel
from evcosim.fmus.variables import Variable


@dataclass(frozen=True)
class Group:
    """One of a block's flat buffers: its parameters, inputs, states or outputs."""

    name: str
    variables: tuple[Variable, ...]

    @property
    def size(self) -> int:
        return sum(variable.length for variable in self.variables)

    def placed(self) -> list[tuple[Variable, int]]:
        """Each variable, with the index of its first element."""
        placed, index = [], 0
        for variable in self.variables:
            placed.append((variable, index))
            index += variable.length
        return placed

    def starts(self) -> list[float]:
        return [value for variable in self.variables for value in variable.start]

    def accepted(self, end: int) -> list[float]:
        """The lowest (0) or the highest (1) valid value of each element."""
        return [variable.accepted_range[end] for variable in self.variables for _ in variable.start]

    def element_names(self) -> list[str]:
        return [name for variable in self.variables for name in variable.element_names()]


def groups_of(model: Model) -> dict[str, Group]:
    return {name: Group(name, getattr(model, f"{name}s")) for name in ("parameter", "input", "state", "output")}


@dataclass(frozen=True)
class Element:
    """One number in the block's struct."""

    place: str
    """Such as `self->input[pack_input_current]`."""
    title: str
    """What it is, for a comment."""
    local: str = ""
    """A name for its variable inside a function, if it belongs to one."""
    offset: int | None = None
    """Within that variable, if it is a vector."""


@dataclass(frozen=True)
class Buffer:
    """A member of the struct that a block's functions read or write."""

    member: str
    title: str
    is_array: bool = True
    group: Group | None = None
    block: str = ""
    prefix: str = ""

    @cached_property
    def _starts(self) -> list[int]:
        return [index for _, index in self.group.placed()] if self.group else []

    def element(self, index: int) -> Element:
        if not (self.group and self.group.size):
            return Element(f"self->{self.member}" + (f"[{index}]" if self.is_array else ""), self.title)
        position = bisect_right(self._starts, index) - 1
        variable, offset = self.group.variables[position], index - self._starts[position]
        subscript = f"{self.block}_{self.group.name}_{variable.name}" + (f" + {offset}" if offset else "")
        return Element(
            f"self->{self.member}[{subscript}]",
            f"{self.title} {variable.name} [{variable.unit}]: {variable.description}",
            f"{self.prefix}_{variable.name}",
            None if variable.size is None else offset,
        )


_GROUPED = {
    "parameter": ("parameter", "p", "Parameter"),
    "input": ("input", "u", "Input"),
    "held": ("input", "u", "Input"),
    "state": ("state", "x", "State"),
    "output": ("output", "y", "Output"),
    "next_state": ("state", "next", "Next state"),
    "next_output": ("output", "y", "Output"),
    "derivative": ("state", "der", "Derivative of the state"),
    "input_seed": ("input", "du", "Change of the input"),
    "state_seed": ("state", "dx", "Change of the state"),
    "derivative_change": ("state", "dder", "Change of the derivative of"),
    "output_change": ("output", "dy", "Change of the output"),
}
_SCALARS = {
    "time": "Time",
    "valid": "Inputs valid",
    "due": "Whether the routine runs now",
    "substep": "Step",
}


def buffers_of(model: Model) -> dict[str, Buffer]:
    """By the names that the model's functions give their arguments and results. They hold no values."""
    groups = {
        name: Group(name, tuple(replace(variable, start=(0.0,) * variable.length) for variable in group.variables))
        for name, group in groups_of(model).items()
    }
    buffers = {name: Buffer(name, title, is_array=False) for name, title in _SCALARS.items()}
    for name, (group, prefix, title) in _GROUPED.items():
        buffers[name] = Buffer(name, title, group=groups[group], block=model.name, prefix=prefix)
    if not isinstance(model, ControllerModel):
        return buffers
    buffers["input"] = replace(buffers["input"], prefix="raw")  # before it is screened, and becomes `held`
    for call in model.calls:
        routine = call.routine.name
        for port in (*call.routine.inputs, *call.routine.outputs):
            buffers[f"{routine}_{port}"] = Buffer(f"call_{routine}.{port}", f"Argument {port} of the routine {routine}")
    return buffers
