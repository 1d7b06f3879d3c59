"""What a worker is asked to run, and what it answers."""

import base64
import dataclasses
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from evcosim.loading.robustness import Array

TRACE_POINTS = 240

Key: TypeAlias = tuple[str, int, tuple[float, ...]]
"""Tells the runs of one study apart."""


@dataclass(frozen=True)
class Job:
    """What all runs of a sweep share."""

    scenario: str
    """A built-in name or an absolute path."""
    settings: dict[str, dict[str, Any]]
    """For each variant, the fixed settings that it knows."""
    sampled: dict[str, tuple[str, ...]]
    """For each variant, the uncertainties that it knows."""
    files: dict[tuple[str, str], Path]
    """The user's files, by the path and the folder that they are asked for with."""
    built: object | None
    """The FMUs that this machine has built, which spares a worker on it from describing their blocks again."""

    def settings_of(self, task: "Task") -> dict[str, Any]:
        sampled = {key: task.values[key] for key in self.sampled[task.variant]}
        return self.settings[task.variant] | task.tried | sampled


@dataclass(frozen=True)
class Task:
    variant: str
    run: int | None
    """The row of the design; None for a run of the worst-case search."""
    seed: int
    shares: tuple[float, ...]
    values: dict[str, Any]
    """The sampled settings, as `--set` would give them."""
    traced: bool = False
    """Whether to keep the signals for the bands over time."""
    tried: dict[str, float] = field(default_factory=dict)
    """The settings that a tuning has on trial."""

    @property
    def key(self) -> Key:
        return self.variant, self.seed, (*self.shares, *self.tried.values())


@dataclass(frozen=True)
class Record:
    task: Task
    error: str | None = None
    kpis: dict[str, float] = field(default_factory=dict)
    checks: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The value and the margin of each requirement."""
    duration: float = 0.0
    traces: dict[str, str] = field(default_factory=dict)
    """Signals at TRACE_POINTS even times over the duration, packed."""
    stepping_seconds: float = 0.0
    timeout: float | None = None
    """For a run that hung, how long it was waited for."""
    times: dict[str, float | None] = field(default_factory=dict)
    """When each requirement had its value."""
    exercised: dict[str, bool] = field(default_factory=dict)
    """Whether each `disturbances.NAME` acted, and whether the condition of each `requirements.NAME` held."""

    def to_line(self) -> bytes:
        return json.dumps(vars(self) | {"task": vars(self.task)}, separators=(",", ":")).encode() + b"\n"

    @staticmethod
    def from_line(line: bytes) -> "Record":
        fields = json.loads(line)
        task = Task(**fields["task"])
        return Record(**fields | {"task": dataclasses.replace(task, shares=tuple(task.shares))})


def pack(values: Array) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(values.astype("<f4").tobytes()).decode()


def unpack(trace: str) -> Array:
    return np.frombuffer(base64.b64decode(trace), "<f4").astype(float)
