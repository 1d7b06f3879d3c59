"""Refusals that say how to go on, and the account of what was assumed."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evcosim.fmus.errors import InputError
from evcosim.readers.options import ReadOptions, advice
from evcosim.readers.tables.table import Table

Rows = NDArray[np.intp]


class AmbiguousInputError(InputError):
    """A refusal, in the parts from which several are joined into one."""

    cause: str = ""
    choices: tuple[Sequence[str], ...] = ()
    """For each thing that is open, the options that would settle it."""
    listed: bool = False
    effect: str = ""
    """What the last of them costs."""


class ReadReport:
    """What is said about a table. A warning is a note on something that may make the result wrong."""

    def __init__(self, table: Table, options: ReadOptions, given: ReadOptions) -> None:
        self.table, self.options, self.given = table, options, given
        self.notes = list(table.notes)
        self.warnings: list[str] = []

    def warn(self, text: str) -> None:
        self.notes.append(text)
        self.warnings.append(text)

    def error(self, cause: str, *options: str, row: int | np.integer | None = None) -> AmbiguousInputError:
        return self.ambiguity(cause, options, row=row) if options else self.ambiguity(cause, row=row)

    def ambiguity(
        self,
        cause: str,
        *choices: Sequence[str],
        row: int | np.integer | None = None,
        listed: bool = False,
        effect: str = "",
    ) -> AmbiguousInputError:
        """With `listed`, the message shows the columns to choose from."""
        parts = [f"{cause} ({self.table.listing()})" if listed else cause]
        parts += [advice(self.table.path, self.given, *choices, effect=effect)] if choices else []
        parts += [self.table.left_out] if listed and self.table.left_out else []
        error = AmbiguousInputError(
            f"{self.table.origin if row is None else self.table.place(row)}: {'; '.join(parts)}"
        )
        error.cause = cause if row is None else f"in {self.name_rows([row])}, {cause}"
        error.effect = effect
        error.choices, error.listed = choices, listed
        return error

    def gather(self, *readers: Callable[[], Any]) -> list[Any]:
        """What each reader returns. Their ambiguities make one message, so that one more try settles them all."""
        results, ambiguities = [], {}
        for reader in readers:
            try:
                results.append(reader())
            except AmbiguousInputError as ambiguity:
                ambiguities[ambiguity.cause] = ambiguity
        if len(ambiguities) == 1:
            raise next(iter(ambiguities.values()))
        if ambiguities:
            last = sorted(ambiguities.values(), key=lambda ambiguity: bool(ambiguity.effect))
            choices = dict.fromkeys(tuple(choice) for ambiguity in last for choice in ambiguity.choices)
            listed, effect = (
                any(ambiguity.listed for ambiguity in last),
                "".join(ambiguity.effect for ambiguity in last),
            )
            raise self.ambiguity("; ".join(ambiguities), *choices, listed=listed, effect=effect)
        return results

    def reject_rows(
        self, rows: Sequence[int] | Rows, total: int, cause: str, fault: str, remedy: str, what: str = "rows"
    ) -> None:
        """Refuse bad rows, unless the options skip them. Skipping is offered for a few only, and never takes most."""
        loss = f"{len(rows):,} of {total:,} {what} ({self.name_rows(rows)})"
        few = len(rows) <= max(3, total // 100) and 3 * len(rows) <= total
        if self.options.bad_rows == "skip" and 2 * len(rows) <= total:
            (self.notes.append if few else self.warn)(f"skipped {loss} {fault}")
        elif few:
            raise self.ambiguity(cause, ["bad_rows=skip"], row=rows[0], effect=f", which leaves out {loss}")
        else:
            raise self.error(f"{cause}; there are {loss} {fault}, too many to leave out; {remedy}", row=rows[0])

    def name_rows(self, rows: Sequence[Any] | Rows) -> str:
        numbers = [str(self.table.row_numbers[int(row)] if self.table.row_numbers else row + 1) for row in rows[:3]]
        if len(rows) > 3:
            numbers.append("...")
        return f"{self.table.row_word}{'s' if len(rows) > 1 else ''} {', '.join(numbers)}"


def format_duration(seconds: float) -> str:
    """A duration in the unit that one would say it in."""
    for size, unit in ((86_400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"
