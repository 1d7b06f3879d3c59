"""The settings that a tuning varies, each mapped onto a share from 0 to 1."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from evcosim.fmus.errors import InputError
from evcosim.loading.documents import at
from evcosim.loading.scenario import Scenario, Settings
from evcosim.system.expressions import describe

_LOGARITHMIC_FROM = 100.0
_DIGITS = 5


@dataclass(frozen=True)
class DesignVariable:
    key: str
    low: float
    high: float
    start: float | None
    """What the scenario gives it; None if that is a signal."""
    whole: bool = False

    @property
    def logarithmic(self) -> bool:
        return not self.whole and self.low > 0 and self.high >= _LOGARITHMIC_FROM * self.low

    def value(self, share: float) -> float:
        """Rounded far below what the search resolves, so that the tuned file is readable."""
        if self.whole:
            return int(min(self.low + math.floor(share * (self.high - self.low + 1)), self.high))
        if share in (0, 1):
            return self.high if share else self.low
        if self.logarithmic:
            value = scale = self.low * (self.high / self.low) ** share
        else:
            value, scale = self.low + share * (self.high - self.low), self.high - self.low
        return min(max(round(value, _DIGITS - 1 - math.floor(math.log10(scale))), self.low), self.high)

    def share(self, value: float) -> float:
        if self.whole:
            return (value - self.low + 0.5) / (self.high - self.low + 1)
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def checked_variables(
    scenario: Scenario, variant: str, settings: Settings, vary: Mapping[str, Sequence[float]]
) -> list[DesignVariable]:
    """The scenario is resolved at both ends of each range, so that a mistake shows before anything runs."""
    if not vary:
        raise InputError("name at least one setting to vary, with its lowest and highest value")
    variables = []
    for key, ends in vary.items():
        with at(f"vary {key}"):
            variables.append(_variable(scenario, variant, settings, key, *_ends(ends)))
    return variables


def _ends(ends: Any) -> tuple[float, float]:
    try:
        low, high = map(float, () if isinstance(ends, str) else ends)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"expected the lowest and the highest value, not {ends!r}") from None
    if not 0 < high - low < math.inf:
        raise InputError(f"the ends must be finite, and the lower, {low:g}, below the upper, {high:g}")
    return low, high


def _variable(
    scenario: Scenario, variant: str, settings: Settings, key: str, low: float, high: float
) -> DesignVariable:
    start = scenario.nominal(key, variant, settings)
    if isinstance(start, list):
        raise InputError(f"it is a vector; vary an element, such as {key}[1], or a named parameter that fills it")
    if isinstance(start, str):
        raise InputError(f"only numbers can be tuned, and it is {describe(start)}; sweep or compare its choices")
    entry = scenario.uncertain.get(key)
    if entry and not entry.relative and key not in settings:
        raise InputError(f"it is under [uncertain], so it is sampled; to tune it, give it a start with --set {key}=...")

    def resolve(value: float) -> None:
        scenario.system(variant, {**settings, key: value})

    resolve(low)
    resolve(high)
    variable = DesignVariable(key, low, high, None if start is None else float(start))
    try:
        resolve(variable.value(1 / math.pi))
    except InputError:  # an option, a count, or an FMU's Integer
        if not (low.is_integer() and high.is_integer()):
            raise
        variable = replace(variable, whole=True)
        resolve(variable.value(1 / math.pi))
    return variable
