"""Benchmarks. A module here with a function `run(selection) -> list[Row]` is one that `evcosim bench` offers.

With `ON_REQUEST = True` it runs only when it is named.
"""

import pkgutil
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Any, TypeAlias

from evcosim.fmus.errors import InputError, unknown

__all__ = ["bench"]

Row: TypeAlias = dict[str, Any]
"""`case`, `peer`, `speedup` (the peer's time over ours, or None), then figures named with their unit."""


@dataclass(frozen=True)
class Selection:
    """What to run of a benchmark."""

    cases: tuple[str, ...] = ()
    quick: bool = False
    """A small sample, which shows that it works."""
    runs: int | None = None
    """For a benchmark that draws random problems, how many."""
    tune: bool = False
    """Search for each peer's fastest settings, instead of using those that were found before."""
    peers: tuple[str, ...] = ()
    """The back ends to race against; all that a case names, if there is none."""

    def among(self, names: Iterable[str]) -> list[str]:
        """The names that start with one of `cases`; all of them if there is none."""
        names = list(names)
        for wanted in self.cases:
            if not any(name.startswith(wanted) for name in names):
                raise InputError(unknown("case", wanted, names))
        return [name for name in names if not self.cases or name.startswith(self.cases)]


def benchmarks() -> dict[str, ModuleType]:
    modules = {
        info.name: import_module(f"{__name__}.{info.name}") for info in pkgutil.iter_modules(__path__) if not info.ispkg
    }
    return {name: module for name, module in modules.items() if hasattr(module, "run")}


def bench(
    name: str | None = None,
    *,
    cases: Iterable[str] = (),
    quick: bool = False,
    runs: int | None = None,
    tune: bool = False,
    peers: Iterable[str] = (),
) -> list[Row]:
    """Run one benchmark, or all but the long studies. Each row names its `benchmark`.

    Args:
        name: The benchmark, such as `solver`.
        cases: Run only the cases whose names start with one of these.
        quick: Run a small sample, which shows that it works.
        runs: The number of problems, for a benchmark that draws random ones.
        tune: Search for each peer's fastest settings, instead of using the stored ones.
        peers: The back ends to race against. By default they are all that a case names.
    """
    modules = benchmarks()
    selection = Selection(tuple(cases), quick, runs, tune, tuple(peers))
    if name is None and selection.cases:
        raise InputError(f"name the benchmark that the case belongs to: {', '.join(modules)}")
    if name is not None and name not in modules:
        raise InputError(unknown("benchmark", name, modules))
    names = [name] if name else [key for key, module in modules.items() if not getattr(module, "ON_REQUEST", False)]
    return [{"benchmark": key, **row} for key in names for row in modules[key].run(selection)]
