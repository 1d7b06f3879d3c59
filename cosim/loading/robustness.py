"""The `[uncertain]` and `[tolerances]` tables of a scenario."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, FiniteFloat, model_validator

from evcosim.fmus.errors import unknown

Value: TypeAlias = bool | int | float | str
Array: TypeAlias = NDArray[np.float64]

DISTRIBUTIONS = ("uniform", "loguniform", "normal", "triangular", "choice")
NORMAL_CUT = 3.0  # standard deviations; an unbounded range has no worst case, and soon gives a negative mass


class Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(unknown("key", key, cls.model_fields))
        return data


def _dotted(table: Any) -> Any:
    """Join the keys that TOML nests when `block.parameter` has no quotes."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for key, entry in table.items():
        nested = isinstance(entry, Mapping)
        flat |= {f"{key}.{inner}": value for inner, value in _dotted(entry).items()} if nested else {key: entry}
    return flat


Coefficients: TypeAlias = Annotated[dict[str, Annotated[float, Field(ge=-1, le=1)]], BeforeValidator(_dotted)]


class Uncertainty(Entry):
    """The distribution of one value. With `relative`, it is that of a factor on the nominal value."""

    uniform: tuple[FiniteFloat, FiniteFloat] | None = None
    """`[lowest, highest]`."""
    loguniform: tuple[FiniteFloat, FiniteFloat] | None = None
    """`[lowest, highest]`, with each decade equally likely."""
    normal: tuple[FiniteFloat, FiniteFloat] | None = None
    """`[mean, standard deviation]`, cut at 3 deviations or to `range`."""
    triangular: tuple[FiniteFloat, FiniteFloat, FiniteFloat] | None = None
    """`[lowest, most likely, highest]`."""
    choice: tuple[Any, ...] | None = None  # as given, since a path's text knows the folder of its scenario
    """A list of numbers or texts. A bare list in place of the table means the same."""
    weights: tuple[FiniteFloat, ...] | None = None
    """How likely each choice is, in relation to the others."""
    range: tuple[FiniteFloat, FiniteFloat] | None = None
    """`[lowest, highest]`, to which a normal distribution is cut."""
    relative: bool = False
    """The sample is a factor on the value that the scenario gives. A sweep's tables hold the product."""
    correlation: Coefficients = Field(default={}, repr=False)  # the repr names a sweep's folder, and must stay
    """Its rank correlation with other uncertainties, from -1 to 1, such as `{ ambient_c = 0.7 }`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(getattr(self, name) is not None for name in DISTRIBUTIONS) != 1:
            raise ValueError(f"give exactly one of {', '.join(DISTRIBUTIONS)}")
        if self.range and not self.normal:
            raise ValueError("range goes with normal only")
        if self.choice is None:
            self._check_numbers()
        else:
            self._check_choice(self.choice)
        return self

    def _check_choice(self, choice: tuple[Value, ...]) -> None:
        if not all(isinstance(value, str | int | float) and value == value for value in choice):
            raise ValueError("choice needs numbers, texts, or true and false")
        if not choice or len(set(choice)) < len(choice):
            raise ValueError("choice needs one or more values, all different")
        if len({(isinstance(value, str), isinstance(value, bool)) for value in choice}) > 1:
            raise ValueError("choice needs values of one kind: numbers, texts, or true and false")
        if self.weights is not None and (len(self.weights) != len(choice) or min(self.weights) <= 0):
            raise ValueError(f"weights needs {len(choice)} positive numbers, one for each choice")
        if self.relative and isinstance(choice[0], str | bool):
            raise ValueError("relative needs numbers")

    def _check_numbers(self) -> None:
        if self.weights is not None:
            raise ValueError("weights goes with choice only")
        if self.normal and self.normal[1] <= 0:
            raise ValueError("normal is [mean, standard deviation], and the deviation must be positive")
        low, high = self.bounds
        if not 0 < high - low < math.inf:
            raise ValueError(f"the lower end, {low:g}, must be below the upper end, {high:g}")
        if self.loguniform and low <= 0:
            raise ValueError("loguniform needs positive ends")
        if self.triangular and not low <= self.triangular[1] <= high:
            raise ValueError("triangular is [lowest, most likely, highest]")
        if self.normal and NormalDist(*self.normal).cdf(high) - NormalDist(*self.normal).cdf(low) < 1e-6:
            raise ValueError("range holds almost none of the normal distribution")

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of a distribution that is not a choice."""
        if self.normal:
            mean, deviation = self.normal
            return self.range or (mean - NORMAL_CUT * deviation, mean + NORMAL_CUT * deviation)
        ends = self.uniform or self.loguniform or self.triangular
        assert ends is not None
        return ends[0], ends[-1]

    def quantile(self, share: float) -> Value:
        """The value below which `share` of the distribution lies."""
        if self.choice is not None:
            edges = np.cumsum(self.weights or [1.0] * len(self.choice))
            return self.choice[min(int(np.searchsorted(edges, share * edges[-1], side="right")), len(edges) - 1)]
        low, high = self.bounds
        if not 0 < share < 1:
            return low if share <= 0 else high
        if self.loguniform:
            return float(low * (high / low) ** share)
        if self.normal:
            normal = NormalDist(*self.normal)
            mass = normal.cdf(low) + share * (normal.cdf(high) - normal.cdf(low))
            return min(max(normal.inv_cdf(min(max(mass, 1e-300), 1 - 1e-16)), low), high)
        if self.triangular:
            mode = self.triangular[1]
            if share * (high - low) < mode - low:
                return low + math.sqrt(share * (high - low) * (mode - low))
            return high - math.sqrt((1 - share) * (high - low) * (high - mode))
        return low + share * (high - low)

    def __str__(self) -> str:
        partners = (f"; rank correlation {value:g} with {key}" for key, value in self.correlation.items())
        return self._distribution() + "".join(partners)

    def _distribution(self) -> str:
        factor = "nominal × " if self.relative else ""
        if self.choice is not None:
            weights = f" (weights {', '.join(f'{weight:g}' for weight in self.weights)})" if self.weights else ""
            return f"{factor}one of {', '.join(map(str, self.choice))}{weights}"
        span = "{:g} to {:g}".format(*self.bounds)
        if self.normal:
            return f"{factor}normal, {self.normal[0]:g} ± {self.normal[1]:g}, within {span}"
        if self.triangular:
            return f"{factor}triangular, {span}, most likely {self.triangular[1]:g}"
        return f"{factor}{'uniform' if self.uniform else 'log-uniform'}, {span}"


def correlation_matrix(uncertain: Mapping[str, Uncertainty]) -> Array:
    """The rank correlations among these uncertainties. A pair that none of them names has none."""
    keys = list(uncertain)
    matrix = np.eye(len(keys))
    for row, entry in enumerate(uncertain.values()):
        for column in (keys.index(other) for other in entry.correlation if other in uncertain):
            matrix[row, column] = matrix[column, row] = entry.correlation[keys[column]]
    return matrix


def _check_correlations(uncertain: dict[str, Uncertainty]) -> dict[str, Uncertainty]:
    correlated: dict[str, Uncertainty] = {}
    for key, entry in uncertain.items():
        for other, value in entry.correlation.items():
            if other == key or other not in uncertain:
                raise ValueError(f"{key}.correlation: {unknown('other uncertainty', other, uncertain.keys() - {key})}")
            if (again := uncertain[other].correlation.get(key, value)) != value:
                raise ValueError(f"the correlation of {key} and {other} is given as {value:g} and as {again:g}")
            correlated |= {key: entry, other: uncertain[other]}
    for key, entry in correlated.items():
        if entry.choice and not isinstance(entry.choice[0], str) and list(entry.choice) != sorted(entry.choice):
            raise ValueError(f"{key} is correlated by rank, so list its choices in rising order")
    if correlated and np.linalg.eigvalsh(correlation_matrix(correlated)).min() < -1e-9:
        raise ValueError(
            f"no samples can have all the correlations of {', '.join(correlated)} at once; "
            "a pair that is left out has a correlation of 0, so give that too, or weaken the others"
        )
    return uncertain


class Tolerance(Entry):
    """How far a signal or a KPI may differ from its baseline. The key is its name, in which `*` is any text."""

    absolute: Annotated[FiniteFloat, Field(ge=0)] | None = None
    """In the signal's SI unit, or in the KPI's own. If `relative` is given too, the larger counts."""
    relative: Annotated[FiniteFloat, Field(ge=0)] | None = None
    """A share of the stored signal's range, or of the KPI's value. If neither is given, it is 0.002."""
    time_s: Annotated[FiniteFloat, Field(ge=0)] | None = None
    """How much earlier or later a signal may take a value. By default it is 0."""
    ignore: bool = False
    """Do not compare it."""


def _flatten(table: Any) -> Any:
    """Read a bare list as a choice, and join the keys that TOML nests when `block.parameter` has no quotes."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for key, entry in table.items():
        if isinstance(entry, list):
            flat[key] = {"choice": entry}
        elif isinstance(entry, Mapping) and entry and all(isinstance(inner, Mapping) for inner in entry.values()):
            flat |= {f"{key}.{inner}": value for inner, value in _flatten(entry).items()}
        else:
            flat[key] = entry
    return flat


Uncertainties: TypeAlias = Annotated[
    dict[str, Uncertainty], BeforeValidator(_flatten), AfterValidator(_check_correlations)
]
Tolerances: TypeAlias = Annotated[dict[str, Tolerance], BeforeValidator(_flatten)]
