"""The keys that a scenario may have. Values stay loosely typed here, since any of them may be an expression."""

import keyword
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from evcosim.fmus.errors import InputError, unknown
from evcosim.loading.requirements import Requirements
from evcosim.loading.robustness import Uncertainties

FORMAT = 1


def _text(value: Any) -> Any:
    if not isinstance(value, str):
        raise ValueError("expected text in quotes")
    return value


Text = Annotated[Any, AfterValidator(_text)]
"""Unlike `str`, this keeps the folder that a text from a file carries."""


class Spec(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)
    shorthand: ClassVar[str | None] = None
    """The key that a bare value stands for."""

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            if cls.shorthand is None:
                raise ValueError("expected a table")
            return {cls.shorthand: table}
        for key in table:
            if key not in cls.model_fields:
                raise ValueError(unknown("key", key, cls.model_fields))
        return table

    def given(self) -> dict[str, Any]:
        return {key: value for key, value in self if key in self.model_fields_set}


class ParameterSpec(Spec):
    shorthand = "value"
    value: Any
    description: str = ""
    minimum: float | None = None
    maximum: float | None = None
    choices: list[Any] | None = None


class SimulationSpec(Spec):
    duration: Any = None
    step: Any = 0.1
    record: Any = None
    master: Text = "gauss-seidel"
    order: list[str] | None = None
    # A sweep knows its folder by the repr of its scenario, which must stay what it was without these.
    start: Any = Field(default=None, repr=False)
    tolerance: Any = Field(default=None, repr=False)


class SourceSpec(Spec):
    cycle: Any = None
    route: Any = None
    steps: Any = None
    points: Any = None
    series: Any = None
    formula: Any = None
    preview: Any = None
    options: dict[str, Any] = {}
    repeat: Any = 1
    column: Any = None
    unit: str | None = None
    size: Any = None
    spacing: Any = None
    offset: Any = 0.0
    average: Any = False


class BlockSpec(Spec):
    use: Text
    options: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    inputs: dict[str, Any] = {}
    sample_time: Any = None
    sampled: bool | None = None
    debug: bool = False
    names: dict[str, str] = {}
    units: dict[str, str] = {}
    interface: Any = Field(default=None, repr=False)


class DisturbanceSpec(Spec):
    kind: str
    signal: Text
    start: Any = 0.0
    end: Any = None
    when: Any = True
    size: Any = None
    correlation_time: Any = None
    period: Any = None
    rise_time: Any = None
    minimum: Any = None
    maximum: Any = None
    probability: Any = None
    value: Any = None
    source: Any = None
    replace: Any = None


class StopSpec(Spec):
    shorthand = "when"
    when: Any
    fails: bool = False
    cause: str | None = None


class PlotSpec(Spec):
    lines: dict[str, Any]
    title: str | None = None
    unit: str | None = None
    x: str | None = None
    x_unit: str | None = None
    faint: list[str] = []
    dashed: list[str] = []
    bars: dict[str, Any] = {}


class MatchSpec(Spec):
    parameter: str
    between: Any
    kpi: str
    variant: str
    tolerance: Any = None


class ScenarioSpec(Spec):
    """One variant, merged onto the rest of its file."""

    description: str = ""
    vehicle: Text = None
    parameters: dict[str, ParameterSpec] = {}
    simulation: SimulationSpec = Field(default_factory=SimulationSpec)
    sources: dict[str, SourceSpec] = {}
    blocks: dict[str, BlockSpec]
    disturbances: dict[str, DisturbanceSpec] = {}
    stop: dict[str, StopSpec] = {}
    kpis: dict[str, Any] = {}
    plots: dict[str, PlotSpec] = {}
    match: MatchSpec | None = None
    uncertain: Uncertainties = {}
    requirements: Requirements = {}
    optional: list[str] = []
    """The paths of entries that are left out, with a warning, where an extension has taken what they need."""

    def without(self, paths: Iterable[str]) -> "ScenarioSpec":
        return reduce(_without, paths, self)


def _without(table: Any, path: str) -> Any:
    key, dot, rest = path.partition(".")
    if isinstance(table, Spec) and dot and key in type(table).model_fields:
        return table.model_copy(update={key: _without(getattr(table, key), rest)})
    if not isinstance(table, dict) or key not in table:
        return table
    return table | {key: _without(table[key], rest)} if dot else {name: table[name] for name in table if name != key}


_EXPECTED = {
    "dict_type": "a table",
    "list_type": "a list",
    "string_type": "text in quotes",
    "float_type": "a number",
    "float_parsing": "a number",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
}


def first_problem(error: ValidationError) -> str:
    """One of pydantic's findings, as `place: cause`."""
    problem = min(error.errors(), key=lambda found: found["type"] == "missing")
    place = ".".join(map(str, problem["loc"]))
    if problem["type"] == "missing":
        return f"{place} is missing"
    kind = problem["type"]
    cause = f"expected {_EXPECTED[kind]}" if kind in _EXPECTED else problem["msg"].removeprefix("Value error, ")
    return f"{place}: {cause}" if place else cause


def check(document: Mapping[str, Any]) -> ScenarioSpec:
    try:
        spec = ScenarioSpec.model_validate(dict(document))
    except ValidationError as error:
        raise InputError(first_problem(error)) from None
    _check_names(spec)
    uses = (block.use.lower() for block in spec.blocks.values())
    if spec.simulation.duration is None and not any(use.endswith(".fmu") or use.startswith("=") for use in uses):
        raise InputError("simulation.duration is missing")
    return spec


def _check_names(spec: ScenarioSpec) -> None:
    if not spec.blocks:
        raise InputError("blocks: a scenario needs at least one")
    owners = dict.fromkeys(("time", "default", "stop", "simulation", "disturbances", "sources"), "evcosim itself")
    for section in ("parameters", "sources", "blocks", "kpis", "stop"):
        for name in getattr(spec, section):
            if not (name.isascii() and name.isidentifier()) or keyword.iskeyword(name):
                raise InputError(f"{section}: '{name}' cannot be a name: use letters, digits and underscores")
            if section in ("kpis", "stop") and name != "time":
                continue
            if name in owners:
                raise InputError(f"{section}: the name '{name}' is taken by {owners[name]}")
            owners[name] = f"one of the {section}"
