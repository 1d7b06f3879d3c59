"""The keys that a scenario may have. Values stay loosely typed here, since any of them may be an expression."""

import keyword
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, create_model, model_validator

from evcosim.fmus.errors import InputError, unknown
from evcosim.loading.requirements import Requirements
from evcosim.loading.robustness import Tolerances, Uncertainties
from evcosim.system.disturbances import KINDS

FORMAT = 1
RESERVED_NAMES = ("time", "default", "stop", "simulation", "disturbances", "sources")
REPLACED = "<replaced>"
"""Under this key a block's table carries that of the block which it replaced, until the scenario is checked."""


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
    """A named parameter, which `--set` changes. Put its unit in its name."""

    shorthand = "value"
    value: Any
    """Its default, which may be an expression of earlier parameters."""
    description: str = ""
    """What `evcosim list` says of it."""
    minimum: float | None = None
    """The lowest value that it may be set to."""
    maximum: float | None = None
    """The highest value that it may be set to."""
    choices: list[Any] | None = None
    """The only values that it may be set to."""


class SimulationSpec(Spec):
    """When a run ends, and how it steps."""

    duration: Any = None
    """The length of the run in s, or the longest if there are stop conditions."""
    step: Any = 0.1
    """The step in s of each plant and FMU that has no `sample_time`. It may be a fraction, as in `"=1/30"`."""
    record: Any = None
    """The time in s between recorded samples. By default it is `step`."""
    master: Text = "gauss-seidel"
    """`gauss-seidel` or `jacobi`."""
    order: list[str] | None = None
    """The blocks in the order in which they step. By default the wiring decides."""
    # A sweep knows its folder by the repr of its scenario, which must stay what it was without these.
    start: Any = Field(default=None, repr=False)
    """The first value of `time`. By default it is 0."""
    tolerance: Any = Field(default=None, repr=False)
    """The tolerance that FMU files are given."""


class SourceSpec(Spec):
    """A signal that is known before the run. It has one of the first seven keys, and keeps its last value after its
    end."""

    cycle: Any = None
    """A built-in drive cycle or a file. It gives `NAME.speed`, `.acceleration`, `.grade` and `.distance`."""
    route: Any = None
    """A built-in route or a file. It gives no signal: pass it to a block as an option."""
    steps: Any = None
    """Pairs `[time, value]`, each held until the next."""
    points: Any = None
    """Pairs `[time, value]`, with straight lines between them."""
    series: Any = None
    """A file with a recorded signal."""
    formula: Any = None
    """An expression of `time` and earlier sources."""
    preview: Any = None
    """Another source's future, as a vector. Element i is its value at now + offset + (i - 1) spacing."""
    options: dict[str, Any] = {}
    """How to read the file of a cycle, route or series."""
    repeat: Any = 1
    """How many times a cycle is driven."""
    column: Any = None
    """The column of a series."""
    unit: str | None = None
    """The unit of steps, points, a series or a formula."""
    size: Any = None
    """The number of a preview's elements."""
    spacing: Any = None
    """The time in s between a preview's elements."""
    offset: Any = 0.0
    """How far ahead a preview begins, in s."""
    average: Any = False
    """Each element of a preview is then the mean over the spacing that follows."""


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads `cell.mass = 2` as a nested table; an FMU knows it as one structured name."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


class Replaced(NamedTuple):
    """What the scenario had given a block that another replaced, and the names of those that the other keeps."""

    use: str
    options: dict[str, Any]
    parameters: dict[str, Any]
    kept_options: list[str]
    kept_parameters: list[str]


class BlockSpec(Spec):
    """A plant, a controller or an FMU."""

    use: Text
    """A built-in block's name, `file.py:factory`, `file.fmu`, or a `file.toml` that describes a C block."""
    options: dict[str, Any] = {}
    """The factory's keyword arguments. A change rebuilds the FMU. `route = "=road"` passes a source's route."""
    parameters: dict[str, Any] = {}
    """FMU parameters, in the unit that the block declares. A list fills a vector, and a list of rows a matrix."""
    inputs: dict[str, Any] = {}
    """A constant, a signal or an expression for each input or tunable parameter. One left out keeps its start value."""
    sample_time: Any = None
    """Its communication step in s. By default it is a controller's own `sample_time`, or else `simulation.step`."""
    sampled: bool | None = None
    """Whether an FMU file is a sampled controller, whose outputs hold from the start of each step."""
    debug: bool = False
    """Turns on an FMU's own logging."""
    names: dict[str, str] = {}
    """Your names for an FMU's variables, as `ours = "theirs"`."""
    units: dict[str, str] = {}
    """The units of variables for which an FMU declares none, or a wrong one."""
    interface: Any = Field(default=None, repr=False)
    """Which interface of an FMU file to use, if it has both co-simulation and Model Exchange."""
    keep: Any = Field(default=None, repr=False)
    """When `use` replaces another block: `true` keeps that one's options and parameters, and a list those that it
    names. Without this key none are kept, and a warning names those that the new block also has; `false` ends it."""
    _replaced: Replaced | None = None

    @property
    def replaced(self) -> Replaced | None:
        return self._replaced


def _with_kept(table: Any) -> tuple[Any, Replaced | None]:
    """A block's table with what it keeps of the one that it replaced."""
    if not isinstance(table, dict):
        return table, None
    table, keep = dict(table), table.get("keep", False)
    if not (isinstance(keep, bool) or (isinstance(keep, list) and all(isinstance(name, str) for name in keep))):
        raise InputError("keep: expected true, false or a list of names")
    old = _with_kept(table.pop(REPLACED))[0] if REPLACED in table else {}
    if keep and "use" not in old:
        raise InputError("keep: this block replaces no other, so there is nothing to keep")
    tables = [each.get(key, {}) for each in (old, table) for key in ("options", "parameters")]
    if not isinstance(old.get("use"), str) or not all(isinstance(each, dict) for each in tables):
        return table, None
    options, parameters, own_options, own_parameters = tables[0], flattened(tables[1]), tables[2], flattened(tables[3])
    names = keep if isinstance(keep, list) else [*options, *parameters] if keep else []
    for name in names:
        if name not in options | parameters:
            raise InputError(f"keep: {unknown('option or parameter', name, options | parameters)}")
    kept_options = {key: value for key, value in options.items() if key in names and key not in own_options}
    kept = {key: value for key, value in parameters.items() if key in names and key not in own_parameters}
    if names:
        table |= {"options": kept_options | own_options, "parameters": kept | tables[3]}
    return table, Replaced(old["use"], options, parameters, list(kept_options), list(kept))


class _DisturbanceKeys(Spec):
    kind: str
    """What it does, such as `noise` or `delay`."""
    signal: Any
    """An output or a source, for all its receivers; or an input or a tunable parameter, for that block alone; or a
    list of these."""
    start: Any = 0.0
    """When it begins, in s."""
    end: Any = None
    """When it ends, in s."""
    when: Any = True
    """A condition: it acts only while that holds."""
    latch: Any = Field(default=False, repr=False)
    """Once `when` has held, it then stays active until its end."""


def _keys_of_kinds() -> dict[str, Any]:
    # A sweep knows its folder by the repr of its scenario, which has these keys in this order and no later ones.
    in_repr = "size correlation_time period rise_time minimum maximum probability value source replace"
    meanings: dict[str, dict[str, list[str]]] = {key: {} for key in in_repr.split()}
    for name, kind in KINDS.items():
        for key, definition in kind.keys.items():
            meanings.setdefault(key, {}).setdefault(definition.description, []).append(f"`{name}`")
    descriptions = {
        key: " ".join(f"For {', '.join(kinds)}: {meaning}." for meaning, kinds in found.items())
        for key, found in meanings.items()
    }
    return {
        key: (Any, Field(None, description=text, repr=key in in_repr.split())) for key, text in descriptions.items()
    }


class DisturbanceSpec(create_model("_KindKeys", __base__=_DisturbanceKeys, **_keys_of_kinds())):  # type: ignore[misc]
    """Noise or a fault on a signal. Its `kind` decides which of the keys after `latch` it takes."""


class StopSpec(Spec):
    """A condition that ends the run."""

    shorthand = "when"
    when: Any
    """The condition."""
    fails: bool = False
    """Whether it makes the run a failure."""
    cause: str | None = None
    """What the message of that failure says."""


class PlotSpec(Spec):
    """A panel of the run's plot."""

    lines: dict[str, Any]
    """An expression for each line, by its label."""
    title: str | None = None
    """The panel's title."""
    only_if: Any = Field(default=True, repr=False)  # the repr identifies sweep folders of earlier releases
    """A condition on the named parameters, without which the panel is left out."""
    unit: str | None = None
    """The unit to show the lines in, such as `degC`."""
    x: str | None = None
    """An expression for the horizontal axis, in place of the time."""
    x_unit: str | None = None
    """The unit to show that in."""
    faint: list[str] = []
    """The labels of lines to draw in the background."""
    dashed: list[str] = []
    """The labels of lines to dash."""
    bars: dict[str, Any] = {}
    """Signals or vectors to draw as thick lines wherever they are not zero. The labels `red`, `amber` and `green` get
    those colours."""


class MatchSpec(Spec):
    """A parameter that is found so that a KPI of this variant equals that of another."""

    parameter: str
    """The parameter to find, unless `--set` gives it."""
    between: Any
    """Its lowest and highest value."""
    kpi: str
    """The KPI that is to be equal."""
    variant: str
    """The variant to equal."""
    tolerance: Any = None
    """How near is enough, in the KPI's unit."""


class ScenarioSpec(Spec):
    """One variant, merged onto the rest of its file."""

    description: str = ""
    """One line that `evcosim list` shows."""
    vehicle: Text = None
    """A built-in vehicle's name or a vehicle file, which every block that takes one gets."""
    parameters: dict[str, ParameterSpec] = {}
    """The named parameters."""
    simulation: SimulationSpec = Field(default_factory=SimulationSpec)
    """The run's length and step."""
    sources: dict[str, SourceSpec] = {}
    """The signals that are known before the run, by name."""
    blocks: dict[str, BlockSpec]
    """The plants and controllers, by name."""
    disturbances: dict[str, DisturbanceSpec] = {}
    """Noise and faults, by name."""
    stop: dict[str, StopSpec] = {}
    """The conditions that end the run, by name."""
    kpis: dict[str, Any] = {}
    """An expression for each figure that sums the run up. `{ value = "...", only_if = "..." }` is one that exists only
    while a condition on the named parameters holds."""
    plots: dict[str, PlotSpec] = {}
    """The panels of the plot, by name."""
    match: MatchSpec | None = None
    """In a variant: a parameter to find before it runs."""
    uncertain: Uncertainties = {}
    """A distribution for each setting that a sweep varies."""
    requirements: Requirements = {}
    """The limits that a run is judged by."""
    tolerances: Tolerances = Field(default={}, repr=False)
    """How far signals and KPIs may differ from a baseline in `evcosim test`."""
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
    document, replaced = dict(document), {}
    if isinstance(blocks := document.get("blocks"), dict):
        document["blocks"] = {}
        for name, table in blocks.items():
            try:
                document["blocks"][name], replaced[name] = _with_kept(table)
            except InputError as error:
                raise InputError(f"blocks.{name}.{error}") from None
    try:
        spec = ScenarioSpec.model_validate(document)
    except ValidationError as error:
        raise InputError(first_problem(error)) from None
    for name, block in spec.blocks.items():
        block._replaced = replaced[name]
    _check_names(spec)
    uses = (block.use.lower() for block in spec.blocks.values())
    if spec.simulation.duration is None and not any(use.endswith(".fmu") or use.startswith("=") for use in uses):
        raise InputError("simulation.duration is missing")
    return spec


def _check_names(spec: ScenarioSpec) -> None:
    if not spec.blocks:
        raise InputError("blocks: a scenario needs at least one")
    owners = dict.fromkeys(RESERVED_NAMES, "evcosim itself")
    for section in ("parameters", "sources", "blocks", "kpis", "stop"):
        for name in getattr(spec, section):
            if not (name.isascii() and name.isidentifier()) or keyword.iskeyword(name):
                raise InputError(f"{section}: '{name}' cannot be a name: use letters, digits and underscores")
            if section in ("kpis", "stop") and name != "time":
                continue
            if name in owners:
                raise InputError(f"{section}: the name '{name}' is taken by {owners[name]}")
            owners[name] = f"one of the {section}"
