"""A sweep as planned: checked before anything runs, with the settings of each run and the command that replays it."""

import hashlib
import logging
import math
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.metadata import version
from typing import Any

import numpy as np

from evcosim.fmus.errors import InputError, unknown
from evcosim.loading.documents import at, built_in_scenarios, folder_of
from evcosim.loading.factories import built_fmus
from evcosim.loading.lint import lint
from evcosim.loading.resolver import plain
from evcosim.loading.robustness import Uncertainty
from evcosim.loading.scenario import Scenario, Settings, load_scenario
from evcosim.readers.files import file_stamp, locate, watching_files
from evcosim.studies.replaying import run_command
from evcosim.studies.sweeps.designs import DESIGNS, run_seed
from evcosim.studies.sweeps.records import Job, Task
from evcosim.system.resolved import System

MAX_RUNS = 1_000_000
TRACED_RUNS = 256
"""The bands over time come from so many runs at most, which keeps a sweep's memory and folder small."""

_log = logging.getLogger(__name__)


class Study:
    def __init__(
        self,
        scenario: str | os.PathLike[str] | Scenario,
        *,
        runs: int,
        variants: Sequence[str],
        settings: Settings,
        seed: int,
        design: str,
        include: Sequence[str | os.PathLike[str]] = (),
        trials: Sequence[Mapping[str, float]] = (),
    ) -> None:
        """`trials` are examples of the settings that tasks will try, on top of `settings`."""
        if design not in DESIGNS:
            raise InputError(unknown("design", design, DESIGNS))
        if not 1 <= runs <= MAX_RUNS or seed < 0:
            raise InputError(f"runs must be from 1 to {MAX_RUNS:,}, and the seed must not be negative")
        self.seed, self.design = seed, design
        self.warnings: list[str] = []
        with watching_files() as located:
            self.scenario = load_scenario(_source(scenario) if isinstance(scenario, Scenario) else scenario)
            self.variants = tuple(dict.fromkeys(map(self.scenario.variant_name, variants))) or self.scenario.variants
            self.settings = {key: plain(value) for key, value in settings.items()}
            self.uncertain = {key: entry for key, entry in self.scenario.uncertain.items() if key not in settings}
            self.systems = self.scenario.systems(self.variants, self.settings)
            self._fixed = {variant: dict(system.settings) for variant, system in self.systems.items()}
            self._sampled: dict[str, list[str]] = {variant: [] for variant in self.variants}
            self._nominal: dict[tuple[str, str], Any] = {}
            for variant in self.variants:
                self._resolve(variant, {})
            self._check_uncertainties(trials)
            for extra in include:
                file_stamp(locate(os.fspath(extra)))
        self._files = {request: path for request, path in located.items() if os.path.isfile(path)}  # noqa: PTH113
        self.job = Job(
            _source(self.scenario),
            {
                variant: {key: self._anchored(value) for key, value in fixed.items()}
                for variant, fixed in self._fixed.items()
            },
            {variant: tuple(keys) for variant, keys in self._sampled.items()},
            self._files | {(str(path), ""): path for path in self._files.values()},
            built_fmus(),
        )
        self.shares = DESIGNS[design](self.uncertain, runs, seed) if self.uncertain else np.empty((runs, 0))
        self.runs = len(self.shares)
        self.traced = set(np.random.default_rng(seed).permutation(self.runs)[:TRACED_RUNS].tolist())

    def lint(self) -> list[str]:
        return lint(self.scenario, list(self.systems.values()), sweeping=True)

    def _check_uncertainties(self, trials: Sequence[Mapping[str, float]]) -> None:
        """Resolve the scenario at each end of each range and with each choice. That builds and finds all it needs."""
        probes: dict[str, list[dict[str, Any]]] = {variant: [] for variant in self.variants}
        for key, entry in self.uncertain.items():
            with at(f"uncertain.{key}"):
                for variant in self._variants_with(key):
                    self._sampled[variant].append(key)
                    nominal = self._nominal_of(key, variant, {}) if entry.relative else None
                    values = entry.choice or [_rounded(entry, share) for share in (0.0, 1 / math.pi, 1.0)]
                    own = [{key: value if nominal is None else _scaled(nominal, value)} for value in values]
                    systems = [self._resolve(variant, probe) for probe in own]
                    if entry.choice is None and _fmus(systems[0]) != _fmus(systems[-1]):
                        _log.warning("uncertain.%s rebuilds an FMU for every run; a parameter would be faster", key)
                    probes[variant] += own
        for variant, keys in self._sampled.items():  # a nominal value that no other sample moves is looked up once
            for key in (key for key in keys if self.uncertain[key].relative):
                others = [{}, *trials, *(probe for probe in probes[variant] if key not in probe)]
                found = [self._nominal_of(key, variant, probe) for probe in others]
                if all(value == found[0] for value in found):
                    self._nominal[variant, key] = found[0]

    def _resolve(self, variant: str, probe: Mapping[str, Any]) -> System:
        """The variant that this one is matched to is resolved too, since the workers will run it."""
        settings, match = self._fixed[variant] | dict(probe), self.scenario.spec(variant).match
        if match is not None and match.parameter not in settings:
            return self.scenario.systems((match.variant, variant), settings)[variant]
        return self.scenario.system(variant, settings)

    def _variants_with(self, key: str) -> list[str]:
        """Those swept that have this setting. It is an error only if no variant of the scenario has it."""
        having: list[str] = []
        refusal = None
        for variant in dict.fromkeys([*self.variants, *self.scenario.variants]):
            if variant in self.variants or not having:
                try:
                    self.scenario.nominal(key, variant, self._fixed.get(variant))
                    having.append(variant)
                except InputError as error:
                    refusal = refusal or error
        if refusal and not having:
            raise refusal
        return [variant for variant in having if variant in self.variants]

    def _nominal_of(self, key: str, variant: str, sampled: Mapping[str, Any]) -> Any:
        nominal = self.scenario.nominal(key, variant, self._fixed[variant] | dict(sampled))
        numbers = nominal if isinstance(nominal, list) else [nominal]
        if not all(type(number) in (int, float) for number in numbers) or not (sampled or any(numbers)):
            raise InputError(f"relative needs a nominal number other than zero, not {nominal}")
        return nominal

    def _anchored(self, value: Any) -> Any:
        """A file's name as an absolute path, so that it means the same to a worker and in a replay."""
        if not isinstance(value, str):
            return value

        def absolute(name: str) -> str:
            return str(self._files.get((name, str(folder_of(value) or "")), name))

        name, mark, options = value.partition("::")
        return absolute(name) + mark + re.sub(r"(?<=\bchargers=)[^,]+", lambda match: absolute(match[0]), options)

    def identity(self) -> dict[str, Any]:
        """All that decides the results. Two sweeps with the same identity may share a folder."""
        hashes: dict[str, list[str]] = {}
        for path in set(self.job.files.values()):
            with path.open("rb") as file:
                hashes.setdefault(path.name, []).append(hashlib.file_digest(file, "sha256").hexdigest()[:16])
        return {
            "scenario": self.scenario.name,
            "variants": list(self.variants),
            "design": self.design,
            "runs": self.runs,
            "seed": self.seed,
            "settings": {key: str(value) for key, value in self.settings.items()},
            "uncertainties": {
                key: entry.model_dump_json(exclude_defaults=True) for key, entry in self.uncertain.items()
            },
            "files": {name: " ".join(sorted(found)) for name, found in sorted(hashes.items())},
            "blocks": {
                f"{variant}/{name}": guid
                for variant in self.variants
                for name, guid in _fmus(self.systems[variant]).items()
            },
            "definition": hashlib.sha256(
                repr([self.scenario.spec(name) for name in self.variants]).encode()
            ).hexdigest()[:16],
            "evcosim": version("evcosim"),
        }

    def warn_if_changed(self, identity: Mapping[str, Any]) -> None:
        with suppress(OSError):
            if self.identity() != identity:
                _log.warning("an input file changed while the study ran, so its runs may not all have used the same")

    def sampled_task(self, variant: str, run: int) -> Task:
        return self.task(variant, run_seed(self.seed, run), tuple(self.shares[run].tolist()), run)

    def task(
        self,
        variant: str,
        seed: int,
        shares: tuple[float, ...],
        run: int | None = None,
        tried: Mapping[str, float] | None = None,
    ) -> Task:
        tried = dict(tried or {})
        drawn = {
            key: _rounded(entry, share) for (key, entry), share in zip(self.uncertain.items(), shares, strict=True)
        }
        values = {key: self._anchored(value) for key, value in drawn.items() if not self.uncertain[key].relative}
        for key in (key for key in self._sampled[variant] if self.uncertain[key].relative):
            nominal = self._nominal.get((variant, key))
            if nominal is None:
                nominal = self._nominal_of(key, variant, {})
                with suppress(InputError):  # the run will fail, and say why
                    known = {other: value for other, value in values.items() if other in self._sampled[variant]}
                    nominal = self._nominal_of(key, variant, tried | known)
            values[key] = _scaled(nominal, drawn[key])
        return Task(variant, run, seed, shares, values, traced=run in self.traced, tried=tried)

    def command(self, task: Task) -> str:
        return run_command(self.job.scenario, task.variant, task.seed, self.job.settings_of(task))


def _source(scenario: Scenario) -> str:
    """What loads the scenario again, in any working folder."""
    return scenario.name if built_in_scenarios().get(scenario.name) == scenario.path else str(scenario.path)


def _fmus(system: System) -> dict[str, str]:
    return {name: member.fmu.guid for name, member in system.blocks.items()}


def _rounded(entry: Uncertainty, share: float) -> Any:
    """A sample to a millionth of its range, which keeps a replay's command short."""
    value = entry.quantile(share)
    if entry.choice is not None:
        return value
    low, high = entry.bounds
    scale = min(float(value), high - low) if entry.loguniform else high - low
    return min(max(round(float(value), 6 - math.floor(math.log10(scale))), low), high)


def _scaled(nominal: Any, factor: Any) -> Any:
    if isinstance(nominal, list):
        return [_scaled(element, factor) for element in nominal]
    return float(f"{nominal * factor:.10g}")
