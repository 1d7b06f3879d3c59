"""A map in a MAT file: a matrix beside two vectors, three arrays of one shape, or one matrix with its axes in it."""

from collections.abc import Iterator, Mapping

import numpy as np

from evcosim.fmus.errors import unknown
from evcosim.plants.maps import AXIS_UNITS
from evcosim.plants.profiles import Array
from evcosim.readers.formats.mat_levels import Value
from evcosim.readers.maps.axes import Label, named_axis, paired
from evcosim.readers.maps.layouts import RawMap, check_size, gridded
from evcosim.readers.maps.source import NotAMapError, Source
from evcosim.readers.tables.table import shorten


def numeric_arrays(variables: Mapping[str, Value], prefix: str = "") -> Iterator[tuple[str, Array]]:
    """Vectors and matrices, also inside structures, as MATLAB would address them."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and np.squeeze(value).ndim in (1, 2) and value.size > 1:
            yield prefix + shorten(name), np.squeeze(value).astype(float)
        elif isinstance(value, list) and len(value) == 1:
            yield from numeric_arrays(value[0], f"{prefix}{shorten(name)}.")


def named_array(source: Source, arrays: Mapping[str, Array], option: str) -> str | None:
    if not (text := source.option(option)):
        return None
    for name in arrays:
        if text.casefold() in (name.casefold(), name.casefold().rpartition(".")[2]):
            return name
    raise source.error(unknown("variable", shorten(text), list(arrays)[:200]))


def _label(name: str) -> Label:
    return Label(name.rpartition(".")[2])


def _is_axis(array: Array) -> bool:
    """A vector, or a matrix from `meshgrid`."""
    return array.ndim == 1 or bool((array == array[:1]).all() or (array == array[:, :1]).all())


def read_arrays(source: Source, arrays: Mapping[str, Array], wanted: tuple[str, str] | None) -> RawMap:
    value = named_array(source, arrays, "variable") or named_array(source, arrays, "value")
    found = {axis: name for axis in AXIS_UNITS if (name := named_array(source, arrays, axis))}
    candidates: dict[str, list[str]] = {}
    for name, array in arrays.items():
        if (
            (axis := _label(name).axis)
            and axis not in found
            and name not in (value, *found.values())
            and _is_axis(array)
        ):
            candidates.setdefault(axis, []).append(name)
    if wanted and set(wanted) <= {*found, *candidates}:
        candidates = {axis: names for axis, names in candidates.items() if axis in wanted}
    for axis, names in candidates.items():
        beside = [name for name in names if value and name.rpartition(".")[0] == value.rpartition(".")[0]] or names
        if len(beside) > 1:
            raise source.ambiguous(f"several variables could be the axis {axis}", *(f"{axis}={n}" for n in beside[:8]))
        found[axis] = beside[0]
    if len(found) != 2 or (axes := paired(source, [*found], wanted)) is None:
        first, second = wanted or ("soc", "temperature")
        cause = f"it does not say which of its variables ({', '.join(list(arrays)[:20])}) are the axes"
        raise NotAMapError(str(source.ambiguous(cause, f"{first}=NAME,{second}=NAME")))
    names = list(found.values())
    x, y = (arrays[name] for name in names)
    shapes = {(x.size, y.size), (y.size, x.size)} if x.ndim == y.ndim == 1 else set()
    matrices = [name for name, array in arrays.items() if name not in names and array.shape in shapes]
    alike = [name for name, array in arrays.items() if name not in names and array.shape == x.shape == y.shape]
    fitting = [name for name in ([*matrices, *alike] if value else matrices or alike) if value in (None, name)]
    if not fitting:
        what = f"'{value}' does not fit" if value else "no variable fits"
        raise source.error(f"{what} the {x.size} values of '{names[0]}' and the {y.size} of '{names[1]}'")
    if len(fitting) > 1:
        raise source.ambiguous("several variables could be its values", *(f"variable={n}" for n in fitting[:8]))
    if not (np.isfinite(x).all() and np.isfinite(y).all()) or np.isinf(values := arrays[fitting[0]]).any():
        raise source.error("its axes must be finite, and its values finite or NaN")
    labels, titles = (_label(names[0]), _label(names[1])), [_label(fitting[0])]
    if fitting[0] in alike:
        return gridded(source, axes, labels, x.ravel(), y.ravel(), values.ravel(), titles)
    check_size(source, x.size, y.size)
    told = paired(source, [named_axis(source, "rows"), named_axis(source, "columns")], axes)
    if told is None and x.size == y.size:
        cause = f"'{fitting[0]}' is square, so either axis could run down its rows"
        raise source.ambiguous(cause, *(f"rows={axis}" for axis in axes))
    values = values.T if (told != axes if told else values.shape != (x.size, y.size)) else values
    if values.shape != (x.size, y.size):
        raise source.error(f"the rows of '{fitting[0]}' do not fit the axis that the option names")
    return RawMap(axes, labels, (x, y), values, titles)
