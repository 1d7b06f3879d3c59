"""Published results beside ours. A module here with `CITATION` and `tables() -> list[Table]` is one paper or chapter.

The first line of its docstring describes it, and its name with hyphens is what `evcosim reproduce` takes.
"""

import logging
import pkgutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType
from typing import TypeAlias

from evcosim.fmus.errors import InputError, unknown

__all__ = ["Row", "Table", "reproduce"]

log = logging.getLogger(__name__)

Cell: TypeAlias = float | str | None
"""None is a figure that the paper does not give, or that could not be measured here."""


@dataclass(frozen=True)
class Row:
    """One figure, or one for each of the table's columns."""

    quantity: str
    """With its unit"""
    paper: Cell | Sequence[Cell]
    ours: Cell | Sequence[Cell]
    decimals: int = 1


@dataclass(frozen=True, kw_only=True)
class Table:
    title: str
    """Names the paper's table or figure"""
    rows: Sequence[Row]
    assumed: Sequence[str]
    """The inputs that the paper withholds and that we chose"""
    columns: Sequence[str] = ()
    note: str = ""
    """What agrees, what does not, and why"""
    paper: str = ""
    citation: str = ""

    def __post_init__(self) -> None:
        for row in self.rows:
            self.cells(row.paper)
            self.cells(row.ours)

    def cells(self, figures: Cell | Sequence[Cell]) -> list[Cell]:
        """One for each column; a lone None fills them all."""
        width = max(1, len(self.columns))
        if figures is None:
            return [None] * width
        cells: list[Cell] = [figures] if isinstance(figures, str | float | int) else list(figures)
        if len(cells) != width:
            raise ValueError(f"table '{self.title}': a row has {len(cells)} figures for {width} columns")
        return [cell if cell is None or isinstance(cell, str) else float(cell) for cell in cells]


def paper_names(wanted: str | None = None) -> list[str]:
    """All of them, or those that start with `wanted`."""
    names = [info.name.replace("_", "-") for info in pkgutil.iter_modules(__path__) if not info.name.startswith("_")]
    chosen = [name for name in names if name.startswith((wanted or "").lower().replace("_", "-"))]
    if wanted is not None and not (wanted and chosen):
        raise InputError(unknown("paper", wanted, names))
    return chosen


def paper_module(name: str) -> ModuleType:
    return import_module(f"{__name__}.{name.replace('-', '_')}")


def tables_of(names: Sequence[str]) -> Iterator[Table]:
    for name in names:
        log.info("reproducing %s", name)
        module = paper_module(name)
        for table in module.tables():
            yield replace(table, paper=name, citation=module.CITATION)


def reproduce(paper: str | None = None) -> list[Table]:
    """Compute the tables that set the papers' results beside ours.

    Args:
        paper: Only the papers whose names start with this.
    """
    return list(tables_of(paper_names(paper)))
