"""From one variant of a scenario, and the user's settings, to a system that is ready to run."""

import math
import numbers
import os
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from evcosim.fmus.errors import InputError, unknown
from evcosim.loading import blocks, calibration, factories, schema, sources, values, vehicles, wiring
from evcosim.loading.blocks import UnknownSetting
from evcosim.loading.documents import at, folder_of, scenario_folder
from evcosim.loading.reporting import checked_term, resolve_reporting
from evcosim.loading.timing import Timing, resolve_timing, step_warnings
from evcosim.loading.wiring import Units
from evcosim.plants.vehicles import VehicleData
from evcosim.readers import locate
from evcosim.system import limits
from evcosim.system.disturbances import KINDS, Key, has_no_effect, is_active
from evcosim.system.expressions import Scope, bounded, describe
from evcosim.system.resolved import TICKS_PER_SECOND, Disturbance, Member, System
from evcosim.system.terms import TIME, Op, Signal, Term, signals_in

AnySpec = TypeVar("AnySpec", bound=schema.Spec)

_MASTERS = ("gauss-seidel", "jacobi")
_TIMING_KEYS = ("duration", "step", "record", "master", "start", "tolerance")
_ACTIVATION_KEYS = ("start", "end", "when", "latch")
_START = Key("when it begins", varies=True)


def plain(value: Any) -> Any:
    """A setting as TOML could have given it, whatever NumPy or pathlib made of it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str | int | float | dict | Op):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    raise InputError(f"a setting is a number, text or a list, not {type(value).__name__}")


class Resolver:
    """Each stage is worked out when it is first needed, so that looking up one value builds no FMU."""

    def __init__(self, spec: schema.ScenarioSpec, settings: Mapping[str, Any]) -> None:
        self.spec = spec
        self.settings = {key: plain(value) for key, value in settings.items()}
        for key in self.settings:
            if key.partition(".")[0] not in spec.blocks or "." not in key:
                valid = self._settable()
                if key not in valid:
                    owners = [f"{block}.{key.partition('.')[2]}" for block in spec.blocks if "." in key]
                    raise UnknownSetting(key, [*owners, *valid] if owners else list(spec.parameters) or valid)

    def _settable(self) -> list[str]:
        keys = [*self.spec.parameters, vehicles.SETTING, calibration.SETTING]
        keys += [f"simulation.{key}" for key in _TIMING_KEYS]
        for name, disturbance in self.spec.disturbances.items():
            kind = KINDS.get(disturbance.kind)
            keys += [f"disturbances.{name}.{key}" for key in (*_ACTIVATION_KEYS, *(kind.keys if kind else ()))]
        return keys

    def under(self, owner: str) -> dict[str, Any]:
        """The settings whose keys begin with `owner.`."""
        prefix = f"{owner}."
        return {key.removeprefix(prefix): value for key, value in self.settings.items() if key.startswith(prefix)}

    def changed(self, spec: AnySpec, owner: str) -> AnySpec:
        return spec.model_copy(update=changes) if (changes := self.under(owner)) else spec

    @cached_property
    def parameters(self) -> dict[str, Any]:
        resolved: dict[str, Any] = {}
        scope = Scope(resolved, vehicles.VehicleNames(lambda: self._vehicle_given(resolved)))
        for name, spec in self.spec.parameters.items():
            with at(f"parameters.{name}"):
                value = values.resolve(spec.value, scope)
                if name in self.settings:
                    value = _in_place_of(value, values.resolve(self.settings[name], scope))
                _check_parameter(spec, value)
                resolved[name] = bounded(value)
        return resolved

    @cached_property
    def constants(self) -> Scope:
        about = vehicles.VehicleNames(partial(getattr, self, "vehicle"))  # a lambda would not pickle
        bounds = {
            f"requirements.{name}.{end}": value
            for name, requirement in self.spec.requirements.items()
            for end in ("min", "max")
            if (value := getattr(requirement, end)) is not None
        }
        profiles = sources.read_profiles(self.spec.sources, Scope(self.parameters, about))
        return Scope(self.parameters, profiles, about, bounds)

    @cached_property
    def vehicle(self) -> VehicleData | None:
        """None unless the scenario or a setting names one; each block then has its own."""
        return self._vehicle_given(self.parameters)

    def _vehicle_given(self, parameters: Mapping[str, Any]) -> VehicleData | None:
        if (named := self.settings.get(vehicles.SETTING, self.spec.vehicle)) is None:
            return None
        with at("vehicle"):
            return vehicles.load_vehicle(values.text(named, Scope(parameters)))

    def block_settings(self, name: str) -> dict[str, Any]:
        """With the vehicle, for a built-in block that takes one, unless the user gives that block another."""
        spec, settings = self.spec.blocks[name], self.under(name)
        if self.vehicle is None or not factories.takes_vehicle(values.text(spec.use, self.constants)):
            return settings
        is_users = vehicles.OPTION in spec.options and folder_of(spec.options[vehicles.OPTION]) != scenario_folder()
        return settings if is_users else {vehicles.OPTION: self.vehicle} | settings

    def _beyond_the_vehicle(self, members: Mapping[str, Member]) -> list[str]:
        """A note on the blocks that may be of another vehicle than the one that the user named."""
        if self.vehicle is None:
            return []
        taking = [name for name, member in members.items() if factories.takes_vehicle(member.use)]
        if not taking and "vehicle." not in repr(self.spec):
            return [f"the vehicle {self.vehicle.name} does nothing: no block here takes one"]
        others = [name for name in taking if self.block_settings(name).get(vehicles.OPTION) is not self.vehicle]
        others += [name for name, member in members.items() if member.use in factories.OF_ONE_VEHICLE]
        return [f"the vehicle {self.vehicle.name} does not reach {', '.join(others)}"] if others else []

    @cached_property
    def simulation(self) -> schema.SimulationSpec:
        return self.changed(self.spec.simulation, "simulation")

    @cached_property
    def timing(self) -> Timing:
        fmus, scope = [], self.constants
        for name, block in self.spec.blocks.items():
            with at(f"blocks.{name}"):
                fmus.append(blocks.foreign_fmu(block, self.under(name), scope))
        return resolve_timing(self.spec, self.simulation, scope, [fmu for fmu in fmus if fmu])

    def block(self, name: str) -> tuple[Member, dict[str, Any]]:
        scope, timing, _ = self.constants, self.timing, self.vehicle
        settings = self._calibration[0].get(name, {}) | self.block_settings(name)
        with at(f"blocks.{name}"):
            return blocks.resolve_block(name, self.spec, settings, scope, timing)

    @cached_property
    def _calibration(self) -> tuple[calibration.Calibration, list[str]]:
        """What a calibration file changes, and notes on that. A setting of the same parameter wins."""
        if (file := self.settings.get(calibration.SETTING)) is None:
            return {}, []

        def members_without(*keys: str) -> dict[str, Member]:
            resolver = Resolver(self.spec, {key: value for key, value in self.settings.items() if key not in keys})
            return {name: resolver.block(name)[0] for name in self.spec.blocks}

        members = nominal = members_without(calibration.SETTING)
        if self.settings.keys() & self.spec.parameters.keys():
            with suppress(InputError, UnknownSetting):
                nominal = members_without(calibration.SETTING, *self.spec.parameters)
        try:
            return calibration.calibrate_members(locate(str(file)), members, nominal)
        except calibration.NoLabelMatches as error:
            raise UnknownSetting(calibration.SETTING, [], str(error)) from None

    def system(self, scenario: str, variant: str) -> System:
        first = round(self.timing.start * TICKS_PER_SECOND)
        known = sources.Sources(self.constants, self.timing.step, range(first, first + self.timing.duration))
        with at("simulation.master"):
            if (master := values.text(self.simulation.master, self.constants)) not in _MASTERS:
                raise InputError(unknown("master", master, _MASTERS))
        for name, source in self.spec.sources.items():
            with at(f"sources.{name}"):
                known.add(name, source)
        unwired = {name: self.block(name) for name in self.spec.blocks}
        members = {name: member for name, (member, _) in unwired.items()}
        try:
            return self._wired(scenario, variant, unwired, known, master == "jacobi")
        except InputError as error:
            raise InputError(f"{error}{wiring.all_that_is_missing(self.spec, members)}") from None

    def _wired(
        self,
        scenario: str,
        variant: str,
        unwired: Mapping[str, tuple[Member, dict[str, Any]]],
        known: sources.Sources,
        jacobi: bool,
    ) -> System:
        duration, members = self.timing.duration, {name: member for name, (member, _) in unwired.items()}
        names = (known.names, wiring.BlockNames(members), *self.constants.tables)
        scope, units = Scope(*names), Units(members, known.signals)
        for name, (member, inputs) in unwired.items():
            with at(f"blocks.{name}"):
                wiring.wire(member, inputs, scope, units)
                check_step_count(duration, member.period)
            chosen = self.under(name).get("sample_time", self.spec.blocks[name].sample_time)
            if member.foreign:
                ticks = None if chosen is None else values.ticks(chosen, self.constants)
                units.notes |= dict.fromkeys(step_warnings(member, ticks))
        with at("simulation.order"):
            order = wiring.step_order(members, self.simulation.order)
        reporting = resolve_reporting(self.spec, scope, members, units)
        if any(member.foreign for member in members.values()):
            wired = (term for member in members.values() for term in member.inputs.values())
            lines = (term for panel in reporting.panels.values() for term in panel.lines.values())
            needs = (text for each in self.spec.requirements.values() for text in (each.signal, each.when) if text)
            checked = (checked_term(need, Scope(*names, over_time=True), units) for need in needs)
            stops = (stop.when for stop in reporting.stops.values())
            units.note_misdefined(signals_in([*wired, *lines, *checked, *stops, *reporting.kpis.values()]))
        return System(
            scenario=scenario,
            variant=variant,
            settings=self.settings,
            parameters=self.parameters,
            duration=duration,
            step=self.timing.step,
            record=self.timing.record,
            jacobi=jacobi,
            blocks={name: members[name] for name in order},
            sources=known.signals,
            disturbances=self._disturbances(scope, units, duration),
            stops=reporting.stops,
            kpis=reporting.kpis,
            panels=reporting.panels,
            requirements=self.spec.requirements,
            names=names,
            notes=(*units.notes, *self._beyond_the_vehicle(members), *self._calibration[1]),
            start=self.timing.start,
        )

    def _disturbances(self, scope: Scope, units: Units, duration: int) -> tuple[Disturbance, ...]:
        found = []
        for name, spec in self.spec.disturbances.items():
            with at(f"disturbances.{name}"):
                disturbance = _disturbance(name, self.changed(spec, f"disturbances.{name}"), scope, units)
                if isinstance(period := disturbance.values.get("period"), float):
                    check_step_count(duration, round(period * TICKS_PER_SECOND))
            if disturbance.active != 0.0 and not has_no_effect(disturbance.kind, disturbance.values):
                found.append(disturbance)
        for signal, count in Counter(signal for each in found for signal in each.signals).most_common(1):
            if count > limits.DISTURBANCES_ON_A_SIGNAL:
                raise InputError(
                    f"disturbances: {count} act on {signal}; the limit is {limits.DISTURBANCES_ON_A_SIGNAL}"
                )
        return tuple(found)


def check_step_count(duration: int, period: int) -> None:
    if duration // period > limits.STEPS:
        raise InputError(
            f"{duration / TICKS_PER_SECOND:g} s in steps of {period / TICKS_PER_SECOND:g} s "
            f"is more than the limit of {limits.STEPS:,} steps"
        )


def _in_place_of(default: Any, value: Any) -> Any:
    """A setting, which must be of the same sort as the value that it replaces."""
    if isinstance(value, Op):
        return value
    default = 0.0 if isinstance(default, Op) else default
    if isinstance(default, str) and isinstance(value, int | float):
        return str(value).lower()
    for sort, word in ((bool, "true or false"), (int | float, "a number"), (list, "a list"), (str, "text")):
        if isinstance(default, sort):
            if not (isinstance(value, sort) or (sort is bool and value in (0, 1))):
                raise InputError(f"it was set to {describe(value)}, but takes {word}")
            break
    return value


def _check_parameter(spec: schema.ParameterSpec, value: Any) -> None:
    if isinstance(value, Op) and spec.choices is None:
        return
    if spec.choices is not None and value not in spec.choices:
        raise InputError(unknown("value", str(value), map(str, spec.choices)))
    if spec.minimum is not None or spec.maximum is not None or value != value:
        low, high = spec.minimum, spec.maximum
        for entry in value if isinstance(value, list) else [value]:
            values.checked_number(entry, -math.inf if low is None else low, math.inf if high is None else high)


def _disturbance(name: str, spec: schema.DisturbanceSpec, scope: Scope, units: Units) -> Disturbance:
    if spec.kind not in KINDS:
        raise InputError(unknown("kind", spec.kind, KINDS))
    kind = KINDS[spec.kind]
    given = {key: value for key, value in spec.given().items() if key not in ("kind", "signal", *_ACTIVATION_KEYS)}
    for key in given:
        if key not in kind.keys:
            raise InputError(f"a {spec.kind} takes no '{key}', only {', '.join(kind.keys)}")
        if (needed := kind.keys[key].needs) and needed not in given:
            raise InputError(f"a {spec.kind} takes '{key}' only with '{needed}'")
    for key, definition in kind.keys.items():
        if definition.required and key not in given:
            raise InputError(f"a {spec.kind} needs '{key}'")
    with at("signal"):
        targets = _scalars(values.expression(spec.signal, scope))
        if not targets or not all(isinstance(signal, Signal) and signal != TIME for signal in targets):
            raise InputError(
                "expected an input, an output or a source; a parameter can be disturbed only if it is tunable"
            )
    keys = {}
    for key, value in (given | {"start": spec.start}).items():
        with at(key):
            keys[key] = _disturbance_key(kind.keys.get(key, _START), value, scope, units)
    if "source" in keys:
        with at("source"):
            for target in targets:
                units.check(keys["source"], target.name)
    with at("when"):
        when = checked_term(spec.when, scope, units)
    with at("latch"):
        if (latch := bool(values.number(spec.latch, scope, 0, 1))) and "when" not in spec.model_fields_set:
            raise InputError("it keeps a disturbance active once `when` has held, so it needs `when`")
    with at("end"):
        end = None if spec.end is None else checked_term(spec.end, scope, units)
        if isinstance(end, float) and isinstance(keys["start"], float) and not end >= keys["start"]:
            raise InputError(f"it ends at {end:g} s, before its start at {keys['start']:g} s")
    signals = tuple(signal.name for signal in targets)
    return Disturbance(name, spec.kind, signals, is_active(when, keys["start"], end, latch), keys, when, end)


def _scalars(value: Any) -> list[Any]:
    return [scalar for entry in value for scalar in _scalars(entry)] if isinstance(value, list) else [value]


def _disturbance_key(key: Key, value: Any, scope: Scope, units: Units) -> Term:
    if not key.varies:
        return values.number(value, scope, *(key.bounds or ()))
    term = checked_term(value, scope, units)
    if isinstance(term, float) and key.bounds:
        return values.checked_number(term, *key.bounds)
    if term != term and not key.may_be_nan:
        raise InputError("expected a number, not nan")
    return term
