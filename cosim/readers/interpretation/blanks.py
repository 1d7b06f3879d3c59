"""What empty cells mean: the value above, a sample that was not taken, or the end of a short column."""

import numpy as np

from evcosim.plants.profiles import Array
from evcosim.readers.interpretation.columns import Columns
from evcosim.readers.interpretation.diagnostics import Rows


def held(values: Array) -> Array:
    """Each empty cell takes the value above it."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def holds(columns: Columns, quantity: str, values: Array) -> bool:
    """Whether a column, in its order of time or distance, is written only where it changes. It notes the answer."""
    written = np.flatnonzero(~np.isnan(values))
    if len(written) in (0, len(values)):
        return False
    inner = written[-1] - written[0] + 1 - len(written)
    if quantity in ("elevation", "distance", "latitude") or (columns.table.nature in ("signals", "track")):
        answer = quantity == "speed_limit" or (
            columns.options.blanks == "hold" and quantity in ("speed", "value", "grade")
        )
        if columns.table.nature == "signals" or answer:
            return answer
    elif columns.options.blanks or quantity == "speed_limit":
        answer = columns.options.blanks == "hold" or quantity == "speed_limit"
    elif quantity == "grade":
        answer = not _sampled_slowly(written, values[written])
    else:
        answer = len(written) == 1 or (inner > 0 and _on_change(written, values[written], len(values)))
    label = columns.label(quantity)
    other = quantity in ("speed", "value", "grade") and not columns.options.blanks and columns.table.nature != "track"
    if answer and (count := len(values) - written[0] - len(written)):
        columns.notes.append(
            f"{count:,} empty cells in {label} repeat the value above"
            + ("; the option blanks=interpolate changes that" if other else "")
        )
    elif inner:
        columns.notes.append(
            f"interpolated {inner:,} empty cells in {label}"
            + ("; the option blanks=hold repeats the value above" if other else "")
        )
    return answer


def _on_change(written: Rows, values: Array, rows: int) -> bool:
    """Such a column never repeats a value, but for a last row that marks the end."""
    gaps = np.diff(written)
    isolated = gaps.max() == 2 and np.count_nonzero(gaps == 2) <= max(1, rows // 50) and written[-1] == rows - 1
    if isolated and rows < 50:  # in so short a table, a value is missing only from a rise or fall that goes on
        changes = np.sign(np.diff(values))
        isolated = len(changes) == 1 or changes[np.argmax(gaps)] == changes[max(int(np.argmax(gaps)) - 1, 0)]
    return not (isolated or (np.diff(values[:-1]) == 0).any() or _sampled_slowly(written, values))


def _sampled_slowly(written: Rows, values: Array) -> bool:
    """Whether many different values come at a steady rate of their own, slower than the rows."""
    if len(written) <= 10 or len(np.unique(values)) <= 5:
        return False
    short, long = np.percentile(np.diff(written), [10, 90])
    return bool(short > 1 and long <= 2 * short)


def filled(axis: Array, values: Array, wanted: Array, hold: bool) -> Array:
    """`values`, which stand at `axis` and may have gaps, at the places `wanted`."""
    known = np.flatnonzero(~np.isnan(axis + values))
    known = known[np.argsort(axis[known], kind="stable")]
    if not len(known):
        return np.zeros(len(wanted))
    if hold:
        return values[known][np.maximum(np.searchsorted(axis[known], wanted, side="right") - 1, 0)]
    return np.interp(wanted, axis[known], values[known])
