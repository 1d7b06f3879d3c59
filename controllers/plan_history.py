"""What an optimising block planned during a run, as plain numbers."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from evcosim.fmus.errors import InputError, unknown

Array: TypeAlias = NDArray[np.float64]

_FAILURES = (1, 2, 3)  # of `Status`, which cannot be imported without CasADi
_SAME_INSTANT = 1e-7  # s


@dataclass(frozen=True)
class ConstraintPath:
    """A constraint at each node of a plan. Where it does not apply, its numbers are NaN."""

    value: Array
    lower: Array
    upper: Array
    """Infinite for no bound."""
    multiplier: Array
    """How much the plan's cost would fall if the bound gave way by one unit at that node; NaN after a failed solve."""
    active: NDArray[np.bool_]
    """Whether it shapes the plan there, or is violated."""
    unit: str = ""
    soft: bool = False
    of: str = ""
    """The trajectory that it bounds, if its value is one."""

    def part(self, index: Any) -> "ConstraintPath":
        return replace(self, **{name: getattr(self, name)[index] for name in CONSTRAINT_ARRAYS})


CONSTRAINT_ARRAYS = ("value", "lower", "upper", "multiplier", "active")


@dataclass(frozen=True)
class RecordedPlan:
    """One solve. `plan["name"]` is a state, control or named expression along it, in SI units.

    A state has a value for each of `times`. A control, or an expression of one, has one fewer: it holds over a stage.
    A vector has a column for each element.
    """

    time: float
    """When it was made, in seconds."""
    status: int
    iterations: float
    cost: float
    times: Array = field(repr=False)
    """Of its nodes, on the run's clock."""
    trajectories: Mapping[str, Array] = field(repr=False)
    costs: Mapping[str, float] = field(repr=False)
    """By term. The price of violating a soft constraint is the term `NAME_penalty`."""
    constraints: Mapping[str, ConstraintPath] = field(repr=False)
    """By name. The bounds of a control are `NAME_bounds`."""
    arguments: Mapping[str, Any] = field(repr=False)
    """The first states, the given values, the parameters and the solver's settings."""

    def __getitem__(self, name: str) -> Array:
        if name in self.trajectories:
            return self.trajectories[name]
        if elements := [values for key, values in self.trajectories.items() if key.startswith(f"{name}[")]:
            return np.column_stack(elements)
        raise InputError(unknown("trajectory", name, self.trajectories))

    @property
    def ok(self) -> bool:
        """Whether the solve succeeded."""
        return self.status == 0

    @property
    def active(self) -> list[str]:
        """The constraints that are active at any node."""
        return [name for name, path in self.constraints.items() if path.active.any()]


@dataclass(frozen=True, eq=False, repr=False)
class PlanHistory(Sequence[RecordedPlan]):
    """Every solve of one block, as a sequence of `RecordedPlan`.

    Its fields hold the same numbers with a row for each solve, and NaN beyond the end of a shorter plan.
    """

    time: Array
    status: Array
    iterations: Array
    cost: Array
    stages: Array
    times: Array
    trajectories: Mapping[str, Array]
    costs: Mapping[str, Array] = field(default_factory=dict)
    constraints: Mapping[str, ConstraintPath] = field(default_factory=dict)
    arguments: Mapping[str, Array] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    """Of the trajectories; empty where it is unknown."""
    signals: Mapping[str, str] = field(default_factory=dict)
    """For a trajectory, the recorded signal that shows what then happened, if there is one."""
    until: float | None = None
    """The time at which the size limit ended the recording, if it did."""
    origin: Mapping[str, str] = field(default_factory=dict)
    """What `solve_again` needs to build the same problem."""

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"PlanHistory({len(self)} solves, {self.failed.sum()} failed: {', '.join(self.trajectories)})"

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        index = range(len(self))[operator.index(index)]
        nodes = int(self.stages[index]) + 1
        unused = self.times.shape[1] - nodes

        def used(values: Array) -> Any:
            return float(values[index]) if values.ndim == 1 else values[index, : values.shape[1] - unused]

        return RecordedPlan(
            time=float(self.time[index]),
            status=int(self.status[index]),
            iterations=float(self.iterations[index]),
            cost=float(self.cost[index]),
            times=used(self.times),
            trajectories={name: used(values) for name, values in self.trajectories.items()},
            costs={name: used(values) for name, values in self.costs.items()},
            constraints={name: path.part(np.s_[index, :nodes]) for name, path in self.constraints.items()},
            arguments={name: used(values) for name, values in self.arguments.items()},
        )

    @property
    def failed(self) -> NDArray[np.bool_]:
        """For each solve, whether it failed."""
        return np.isin(self.status, _FAILURES)

    def at(self, time: float) -> RecordedPlan:
        """The plan in force: that of the latest solve at or before this time, even if it failed.

        Args:
            time: In seconds, on the run's clock.
        """
        plan: RecordedPlan = self[self.index_at(time)]
        return plan

    def index_at(self, time: float) -> int:
        """The place in this sequence of the plan that `at` gives.

        Args:
            time: In seconds, on the run's clock.
        """
        if self.until is not None and time >= self.until:
            raise InputError(f"plans were recorded only until {self.until:g} s, when they reached the size limit")
        if not len(self) or not time + _SAME_INSTANT >= self.time[0]:
            first = f"the first was made at {self.time[0]:g} s" if len(self) else "the block never solved"
            raise InputError(f"there is no plan at {time:g} s: {first}")
        return int(np.searchsorted(self.time, time + _SAME_INSTANT, "right")) - 1
