"""The `[requirements]` table of a scenario."""

from typing import Annotated, Any, Self, TypeAlias

from pydantic import BeforeValidator, Field, FiniteFloat, model_validator

from evcosim.loading.robustness import Entry


def _as_expression(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


class Requirement(Entry):
    """Bounds on a KPI, or on a signal at every step."""

    kpi: str | None = None
    """The KPI that it bounds. By default it is the one with the requirement's name."""
    signal: str | None = None
    """A signal or an expression to bound, in place of a KPI."""
    unit: str | None = None
    """The unit of a signal's bounds, such as `degC`. By default they are in SI units."""
    min: FiniteFloat | None = None
    """The lowest value that meets it."""
    max: FiniteFloat | None = None
    """The highest value that meets it."""
    start_s: FiniteFloat | None = None
    """The time from which a signal is judged."""
    end_s: FiniteFloat | None = None
    """The time until which a signal is judged."""
    # A sweep knows its folder by the repr of its scenario, which must stay what it was without these.
    when: Annotated[str | None, BeforeValidator(_as_expression)] = Field(default=None, repr=False)
    """A condition, in SI units: the signal is judged only while it holds."""
    within_s: FiniteFloat | None = Field(default=None, repr=False)
    """The time that the signal is given to come within its bounds, each time that `when` becomes true."""
    tolerated_s: FiniteFloat | None = Field(default=None, repr=False)
    """The longest time for which the signal may be out of its bounds at a stretch."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min, {self.min:g}, is above max, {self.max:g}")
        if self.kpi and self.signal:
            raise ValueError("give kpi or signal, not both")
        for key in ("unit", "start_s", "end_s", "when", "within_s", "tolerated_s"):
            if not self.signal and getattr(self, key) is not None:
                raise ValueError(f"{key} goes with signal only")
        for key in ("within_s", "tolerated_s"):
            if (getattr(self, key) or 0) < 0:
                raise ValueError(f"{key} cannot be negative")
        if self.when is not None and not self.when.strip():
            raise ValueError("when is empty")
        if self.start_s is not None and self.end_s is not None and self.start_s > self.end_s:
            raise ValueError("start_s is after end_s")
        return self

    def describe(self, name: str) -> str:
        """Such as `20 ≤ cabin.temperature ≤ 28 degC from 600 s`."""
        text = self.signal or self.kpi or name
        if self.max is None:
            text += f" ≥ {self.min:g}"
        else:
            text = ("" if self.min is None else f"{self.min:g} ≤ ") + f"{text} ≤ {self.max:g}"
        text += f" {self.unit}" if self.unit else ""
        text += "" if self.start_s is None else f" from {self.start_s:g} s"
        text += "" if self.end_s is None else f" until {self.end_s:g} s"
        text += "" if self.when is None else f" when {self.when}"
        text += f", within {self.within_s:g} s" if self.within_s else ""
        return text + (f", {self.tolerated_s:g} s tolerated" if self.tolerated_s else "")


Requirements: TypeAlias = dict[str, Requirement]
