"""A scenario as loaded: its variants, each checked, and ready to be resolved with any settings."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from evcosim.fmus.errors import InputError, unknown
from evcosim.loading import blocks, calibration, documents, schema, values, vehicles
from evcosim.loading.blocks import UnknownSetting
from evcosim.loading.documents import at
from evcosim.loading.requirements import Requirement
from evcosim.loading.resolver import Resolver
from evcosim.loading.robustness import Uncertainty
from evcosim.system.resolved import System

Settings = Mapping[str, Any]
"""What `--set` gives: values by named parameter or `block.parameter`."""

_ONLY_VARIANT = "default"


@dataclass(frozen=True)
class Scenario:
    """A scenario as `load_scenario` gives it. It holds no FMU and no data file, so it is small and can be pickled.

    Args:
        name: The name of its file or folder.
        path: Its file.
        description: What the file says that it is.
        specs: Each variant, merged onto the rest of the file and checked.
        layers: What each variant was made from, in order.
    """

    name: str
    path: Path
    description: str
    specs: Mapping[str, schema.ScenarioSpec] = field(repr=False)
    layers: Mapping[str, list[documents.Layer]] = field(default_factory=dict, repr=False)

    @property
    def variants(self) -> tuple[str, ...]:
        """The default comes first."""
        return tuple(self.specs)

    def variant_name(self, variant: str | None) -> str:
        """The name of a variant, checked.

        Args:
            variant: The variant's name. By default it is the scenario's first.
        """
        if variant is not None and variant not in self.specs:
            raise InputError(f"{self.path.name}: {unknown('variant', variant, self.specs)}")
        return variant or self.variants[0]

    def spec(self, variant: str | None = None) -> schema.ScenarioSpec:
        """A variant's tables, with no expression resolved.

        Args:
            variant: The variant's name. By default it is the scenario's first.
        """
        return self.specs[self.variant_name(variant)]

    @property
    def uncertain(self) -> Mapping[str, Uncertainty]:
        return self.spec().uncertain

    def requirements(self, variant: str | None = None) -> Mapping[str, Requirement]:
        """A variant's requirements, by name.

        Args:
            variant: The variant's name. By default it is the scenario's first.
        """
        return self.spec(variant).requirements

    def system(self, variant: str | None = None, settings: Settings | None = None) -> System:
        """Resolve and check everything. FMUs are built the first time; after that this takes milliseconds.

        Args:
            variant: The variant's name. By default it is the scenario's first.
            settings: What `--set` gives, by key, such as `{"ambient_c": 40}`.
        """
        variant = self.variant_name(variant)
        try:
            return self._system(variant, settings, [])
        except InputError:
            if all(layer.built_in for layer in self.layers.get(variant, ())) or not self.specs[variant].optional:
                raise
        left_out = list(self.specs[variant].optional)
        system = self._system(variant, settings, left_out)
        for path in self.specs[variant].optional:
            with suppress(InputError):
                system = self._system(variant, settings, [other for other in left_out if other != path])
                left_out.remove(path)
        note = f"{self.path.name} lacks what these need, so they are left out: {', '.join(left_out)}"
        return replace(system, notes=(*system.notes, note))

    def _system(self, variant: str, settings: Settings | None, left_out: list[str]) -> System:
        with self._resolving(variant, settings, left_out) as resolver:
            is_built_in = self.path.parent == documents.scenario_folder()
            return replace(resolver.system(self.name, variant), source=self.name if is_built_in else str(self.path))

    def systems(self, variants: tuple[str, ...], settings: Settings | None = None) -> dict[str, System]:
        """Several variants, each with those of the settings that it knows. Each setting must suit at least one.

        Args:
            variants: Their names.
            settings: What `--set` gives, by key, such as `{"ambient_c": 40}`.
        """
        settings = self._in_full(settings)
        systems: dict[str, System] = {}
        refusals: dict[str, InputError] = {}
        for variant in variants:
            known = dict(settings)
            while variant not in systems:
                try:
                    systems[variant] = self.system(variant, known)
                except _UnknownSettingError as refusal:
                    refusals.setdefault(refusal.key, refusal)
                    del known[refusal.key]
        for key, error in refusals.items():
            if not any(key in system.settings for system in systems.values()):
                raise error
        return systems

    def parameters(self, variant: str | None = None, settings: Settings | None = None) -> dict[str, Any]:
        """The values of the named parameters.

        Args:
            variant: The variant's name. By default it is the scenario's first.
            settings: What `--set` gives, by key, such as `{"ambient_c": 40}`.
        """
        with self._resolving(variant, settings) as resolver:
            return resolver.parameters

    def block_values(
        self, block: str, variant: str | None = None, settings: Settings | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """A block's options, and the parameters that the scenario gives it, without building any FMU.

        Args:
            block: The block's name in the scenario.
            variant: The variant's name. By default it is the scenario's first.
            settings: What `--set` gives, by key, such as `{"ambient_c": 40}`.
        """
        with self._resolving(variant, settings) as resolver:
            if block not in resolver.spec.blocks:
                raise InputError(unknown("block", block, resolver.spec.blocks))
            scope = resolver.constants
            with at(f"blocks.{block}"):
                return blocks.unbuilt_values(block, resolver.spec.blocks[block], resolver.block_settings(block), scope)

    def nominal(self, key: str, variant: str | None = None, settings: Settings | None = None) -> Any:
        """The present value of anything that `--set` takes; None if it is a signal, or has no value.

        Args:
            key: A key such as `ambient_c` or `battery.heat_capacity`.
            variant: The variant's name. By default it is the scenario's first.
            settings: What `--set` gives, by key, such as `{"ambient_c": 40}`.
        """
        (key,) = self._in_full({key: None})
        with self._resolving(variant, settings) as resolver:
            Resolver(resolver.spec, {key: 0})  # refuses a key that is unknown
            owner, _, name = key.rpartition(".")
            if key in resolver.parameters:
                return resolver.parameters[key]
            if key.partition(".")[0] in resolver.spec.blocks:
                block, _, name = key.partition(".")
                member, inputs = resolver.block(block)
                return blocks.present_value(member, name, inputs, resolver.constants)
            if key == calibration.SETTING:
                return resolver.settings.get(key)
            if key == vehicles.SETTING:
                return resolver.settings.get(key, resolver.spec.vehicle)
            if owner == "simulation" and name != "master":
                return resolver.timing.value(name)
            spec = resolver.spec.disturbances.get(owner.partition(".")[2]) or resolver.spec.simulation
            return values.constant_or_none(getattr(resolver.changed(spec, owner), name), resolver.constants)

    def match_range(self, variant: str, settings: Settings | None = None) -> tuple[float, float, float | None]:
        """The ends and the tolerance of a variant's `match`.

        Args:
            variant: A variant that has a `match`.
            settings: What `--set` gives, by key, such as `{"ambient_c": 40}`.
        """
        with self._resolving(variant, settings) as resolver:
            match, scope = resolver.spec.match, resolver.constants
            assert match is not None
            with at("match.between"):
                ends = values.expression(match.between, scope)
                if not (isinstance(ends, list) and len(ends) == 2):
                    raise InputError("expected [lowest, highest]")
                low = values.checked_number(ends[0])
                high = values.checked_number(ends[1], low)
            with at("match.tolerance"):
                return low, high, None if match.tolerance is None else values.number(match.tolerance, scope, 0.0)

    def _in_full(self, settings: Settings | None) -> dict[str, Any]:
        """For an FMU that runs alone, a variable needs no `fmu.` before it."""
        prefix = f"{documents.LONE_BLOCK}." if self.path.suffix.lower() == ".fmu" else ""
        given = (settings or {}).items()
        return {key if key.startswith((prefix, "simulation.")) else prefix + key: value for key, value in given}

    @contextmanager
    def _resolving(
        self, variant: str | None, settings: Settings | None, left_out: Sequence[str] = ()
    ) -> Iterator[Resolver]:
        variant = self.variant_name(variant)
        place = _place(self.path, variant, self.variants)
        try:
            with at(place):
                yield Resolver(self.specs[variant].without(left_out), self._in_full(settings))
        except UnknownSetting as error:
            owners = [] if "." in error.key else _owners(self.specs[variant], error.key)
            cause = error.cause or unknown("setting", error.key, error.valid)
            if owners:
                cause = f"unknown setting '{error.key}'; did you mean {' or '.join(map(repr, owners))}?"
            raise _UnknownSettingError(f"{place}: {cause}", error.key) from None


def _owners(spec: schema.ScenarioSpec, name: str) -> list[str]:
    """The settings that have this name behind a block's."""
    found = []
    for block in spec.blocks:
        with suppress(InputError, UnknownSetting):
            resolver = Resolver(spec, {})
            member, inputs = resolver.block(block)
            blocks.present_value(member, name, inputs, resolver.constants)
            if name in member.options or name not in member.fmu.names("output"):
                found.append(f"{block}.{name}")
    return found


class _UnknownSettingError(InputError):
    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


def _place(path: Path, variant: str, variants: tuple[str, ...]) -> str:
    return path.name if variant == variants[0] else f"{path.name}, variant {variant}"


def load_scenario(scenario: "str | PathLike[str] | Scenario") -> Scenario:
    """Read and check a scenario.

    Args:
        scenario: A built-in scenario's name, a TOML file, a folder with scenario.toml, or an FMU that is to run alone.
    """
    if isinstance(scenario, Scenario):
        return scenario
    path = documents.find_scenario(fspath(scenario))
    document = documents.read(path)
    layers = document.pop("variants") or {_ONLY_VARIANT: []}
    common = document.pop("layers")
    default = document.pop("default_variant", next(iter(layers)))
    if not isinstance(default, str) or default not in layers:
        raise InputError(f"{path.name}: default_variant: {unknown('variant', str(default), layers)}")
    names = tuple(dict.fromkeys([str(default), *layers]))
    if len({name.lower() for name in names}) < len(names):
        raise InputError(f"{path.name}: variants: two names differ only in case, so their folders would clash")
    specs = {}
    for name in names:
        with at(_place(path, name, names)):
            specs[name] = _variant(document, layers[name])
            _check_match(name, specs[name], layers)
    made_of = {name: [*common, *layers[name]] for name in names}
    name = path.parent.name if path.name == documents.FOLDER_SCENARIO else ""
    return Scenario(name or path.stem, path, str(document.get("description", "")), specs, made_of)


def _variant(document: documents.Document, layers: list[documents.Layer]) -> schema.ScenarioSpec:
    for layer, *_ in layers:
        base, document = document, documents.overlay(document, layer)
        documents.refuse_unused_parameters(base, layer, document)
    return schema.check(document)


def _check_match(name: str, spec: schema.ScenarioSpec, layers: Mapping[str, list[documents.Layer]]) -> None:
    if spec.match is None:
        return
    if spec.match.variant not in layers:
        raise InputError(f"match.variant: {unknown('variant', spec.match.variant, layers.keys() - {name})}")
    if any("match" in layer.entries for layer in layers[spec.match.variant]):
        raise InputError(f"match.variant: '{spec.match.variant}' is itself matched to another variant")
    if spec.match.kpi not in spec.kpis:
        raise InputError(f"match.kpi: {unknown('KPI', spec.match.kpi, spec.kpis)}")


def list_scenarios() -> dict[str, Scenario]:
    """The built-in scenarios."""
    return {name: load_scenario(name) for name in documents.built_in_scenarios()}
