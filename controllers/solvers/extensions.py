"""A block's option `extend`: the user's functions, which add to each problem that the block solves."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from evcosim.controllers.solvers.ocp import Ocp, given_names
from evcosim.fmus.errors import InputError

Extension: TypeAlias = Callable[[Ocp], object]

_AFTER_ALL_RELEASES = 1000
"""The `since` of an added parameter, so that those of the block keep their places."""


@dataclass(frozen=True)
class _Active:
    function: Extension
    problems: list[Ocp] = field(default_factory=list)


_active: ContextVar[tuple[_Active, ...]] = ContextVar("extensions", default=())


@contextmanager
def extending(function: Extension) -> Iterator[list[Ocp]]:
    """Within this, `solve` hands each problem to the function first. The list gathers those problems."""
    active = _Active(function)
    token = _active.set((active, *_active.get()))
    try:
        yield active.problems
    finally:
        _active.reset(token)


def extended(ocp: Ocp) -> Ocp:
    """A copy with what the active extensions add, or the problem itself if there are none."""
    if not _active.get():
        return ocp
    twin = copy.copy(ocp)
    for active in _active.get():
        returned = active.function(twin)
        if isinstance(returned, Ocp) and returned is not twin:
            raise InputError("an extension changes the problem that it is given, and returns no other")
        active.problems.append(twin)
    if given := [name for name in given_names(twin) if name not in ocp.symbols]:
        raise InputError(
            f"the block has no value to give for '{given[0]}': declare it with ocp.parameter, "
            "which a scenario can also drive by a signal, under the block's inputs"
        )
    for name in twin.settings.keys() - ocp.settings.keys():
        twin.settings[name] = replace(twin.settings[name], since=_AFTER_ALL_RELEASES)
    return twin
