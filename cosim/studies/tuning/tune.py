"""`evcosim tune`, as a function."""

import logging
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from evcosim.fmus.errors import InputError, RunError, unknown
from evcosim.studies.sweeps.designs import latin_hypercube, run_seed
from evcosim.studies.sweeps.journal import Journal, default_folder, open_journal
from evcosim.studies.sweeps.records import Record, Task
from evcosim.studies.sweeps.sweep import Pool, Progress, open_pool
from evcosim.studies.tuning.results import MANIFEST, TuningResult, load_tuning
from evcosim.studies.tuning.scores import Goal, Score
from evcosim.studies.warnings import keeping_warnings

if TYPE_CHECKING:
    from evcosim.loading.scenario import Scenario, Settings
    from evcosim.studies.sweeps.study import Study
    from evcosim.studies.tuning.search import Candidate, Search
    from evcosim.studies.tuning.variables import DesignVariable

_CANDIDATES_PER_VARIABLE = 120
_log = logging.getLogger(__name__)


def tune(
    scenario: "str | os.PathLike[str] | Scenario",
    vary: Mapping[str, Sequence[float]],
    minimise: str | None = None,
    *,
    maximise: str | None = None,
    variant: str | None = None,
    settings: "Settings | None" = None,
    vehicle: str | os.PathLike[str] | None = None,
    pass_rate: float = 0.95,
    runs: int = 20,
    candidates: int | None = None,
    check_runs: int = 100,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    include: Sequence[str | os.PathLike[str]] = (),
    timeout: float = 60.0,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> TuningResult:
    """Find the settings that minimise, or maximise, a KPI's mean over what the scenario declares uncertain.

    Args:
        scenario: A built-in scenario's name, a scenario file, or a loaded `Scenario`.
        vary: The lowest and highest value for each key to tune, which may be any that `--set` takes.
        minimise: The KPI to minimise.
        maximise: The KPI to maximise instead.
        variant: The variant's name. By default it is the scenario's first.
        settings: What `--set` gives, by key, such as `{"ambient_c": 40}`.
        vehicle: A built-in vehicle's name or a vehicle file, in place of the scenario's own.
        pass_rate: The share of the runs in which the requirements are to hold. If none does, it gets as near as it can.
        runs: The number of samples on which every candidate is tried.
        candidates: The most settings to try. By default that is 120 for each key.
        check_runs: The number of fresh samples on which the best and the scenario's own are then judged.
        seed: Chooses the samples, the candidates and the disturbances' random numbers.
        jobs: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask cluster that takes the runs instead.
        include: Further files to send to that cluster.
        timeout: A run fails if its time stands still for this many seconds.
        out: The folder for the results. The same call resumes there, and more `candidates` continue there.
        progress: Is called with the name of the stage, the work done and the work in all.
    """
    kpi = minimise or maximise
    if not kpi or (minimise and maximise):
        raise InputError("name one KPI, either to minimise or to maximise")
    if not 0 <= pass_rate <= 1:
        raise InputError(f"the pass rate is a share from 0 to 1, not {pass_rate:g}")
    if check_runs < 1 or (candidates is not None and candidates < 1):
        raise InputError("the candidates and the check's runs must each be at least 1")
    with closing(open_pool(jobs, scheduler, timeout, 8 * runs)) as pool:
        from evcosim.loading.vehicles import with_vehicle  # after the workers have begun to import the same
        from evcosim.studies.tuning import report  # after the workers have begun to import the same
        from evcosim.studies.tuning.search import Search

        with keeping_warnings() as warned:
            study, variables = _plan(scenario, variant, with_vehicle(settings, vehicle), vary, kpi, runs, seed, include)
        study.warnings = warned
        (system,) = study.systems.values()
        if not study.uncertain and not system.disturbances:
            _log.info("nothing is uncertain or disturbed, so one run judges each candidate")
            runs = check_runs = 1
        goal = Goal(kpi, not minimise, pass_rate, system.requirements)
        search = Search(variables, goal, runs, seed, candidates or _CANDIDATES_PER_VARIABLE * len(variables))
        inputs = study.identity()
        identity = inputs | {
            "ranges": {variable.key: [variable.low, variable.high] for variable in variables},
            "keys": [variable.key for variable in variables],
            "goal": f"{'maximise' if maximise else 'minimise'} {kpi} at a pass rate of {pass_rate:g}",
        }
        pool.load(study.job)
        folder = default_folder(f"{study.scenario.name}-tune", identity) if out is None else Path(out)
        with open_journal(folder, identity, MANIFEST) as journal:
            trials = _Trials(study, journal, pool, timeout, progress)
            try:
                trials.search(search, runs)
                best = dict(zip(vary, search.best, strict=True))
                start, tuned = trials.run([{}, best], check_runs, seed + 1, "checking", 0, 2 * check_runs)
            except (KeyboardInterrupt, RunError):
                if trials.unfinished:
                    _log.warning("stopped with %d runs saved in %s; the same command resumes", len(trials.done), folder)
                raise
            pool.close()
            report.save(folder, study, search, start, tuned)
    study.warn_if_changed(inputs)
    return load_tuning(folder)


def _plan(
    source: "str | os.PathLike[str] | Scenario",
    variant: str | None,
    settings: "Settings",
    vary: Mapping[str, Sequence[float]],
    kpi: str,
    runs: int,
    seed: int,
    include: Sequence[str | os.PathLike[str]],
) -> tuple["Study", list["DesignVariable"]]:
    from evcosim.loading.lint import lint
    from evcosim.loading.scenario import load_scenario
    from evcosim.studies.sweeps.study import Study
    from evcosim.studies.tuning.variables import checked_variables

    scenario = load_scenario(source)
    variant = scenario.variant_name(variant)
    if kpi not in (kpis := scenario.system(variant, settings).kpis):
        raise InputError(f"{scenario.path.name}: {unknown('KPI', kpi, kpis)}")
    variables = checked_variables(scenario, variant, settings, vary)
    ends = [{variable.key: variable.value(share)} for variable in variables for share in (0, 1)]
    study = Study(
        scenario,
        runs=runs,
        variants=[variant],
        settings=settings,
        seed=seed,
        design="lhs",
        include=include,
        trials=ends,
    )
    for variable, pair in zip(variables, zip(ends[::2], ends[1::2], strict=True), strict=True):
        systems = [scenario.system(variant, {**settings, **end}) for end in pair]
        if len({tuple(member.fmu.guid for member in system.blocks.values()) for system in systems}) > 1:
            _log.warning("%s rebuilds an FMU for every value; a parameter would be faster", variable.key)
    # The varied keys count as set, so that one which reaches nothing is named.
    own = {variable.key: variable.low if variable.start is None else variable.start for variable in variables}
    for note in lint(scenario, [replace(study.systems[variant], settings={**settings, **own})], sweeping=True):
        _log.warning("%s", note)
    return study, variables


class _Trials:
    """Runs what the journal lacks."""

    def __init__(self, study: "Study", journal: Journal, pool: Pool, timeout: float, progress: Progress | None) -> None:
        self.study, self.journal, self.pool, self.timeout = study, journal, pool, timeout
        self.progress = progress or (lambda *_: None)
        self.done = {record.task.key: record for record in journal.finished(timeout)}
        self.unfinished = False
        if self.done:
            _log.info("resuming: %d runs are done", len(self.done))

    def run(
        self, settings: Sequence[Mapping[str, float]], runs: int, seed: int, stage: str, before: int, total: int
    ) -> list[list[Record]]:
        """Each of the settings on the samples that a sweep with these runs and this seed would draw."""
        (variant,) = self.study.variants
        samples = list(enumerate(latin_hypercube(self.study.uncertain, runs, seed).tolist()))
        tasks: list[list[Task]] = [
            [self.study.task(variant, run_seed(seed, run), tuple(shares), tried=tried) for run, shares in samples]
            for tried in settings
        ]
        missing = [task for own in tasks for task in own if task.key not in self.done]
        self.unfinished = True
        for count, record in enumerate(self.pool.run(missing, self.timeout), 1):
            self.journal.append(record)
            self.done[record.task.key] = record
            self.progress(stage, before + runs * len(tasks) - len(missing) + count, total)
        self.unfinished = False
        return [[self.done[task.key] for task in own] for own in tasks]

    def search(self, search: "Search", runs: int) -> None:
        keys = [variable.key for variable in search.variables]
        first: list[Record] = []

        def evaluate(candidates: list["Candidate"]) -> list[Score]:
            settings = [dict(zip(keys, candidate, strict=True)) for candidate in candidates]
            done = self.run(settings, runs, self.study.seed, "tuning", runs * len(search.scores), runs * search.budget)
            if not first:
                first.append(done[0][0])
            return [search.goal.score(records) for records in done]

        search.run(evaluate)
        if all(math.isnan(score.mean) for score in search.scores.values()):
            cause = first[0].error or f"{search.goal.kpi} has no value"
            raise RunError(f"every run failed; the first: {cause}\n{self.study.command(first[0].task)}")
