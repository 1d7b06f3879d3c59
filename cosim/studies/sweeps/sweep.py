"""`evcosim sweep`, as a function."""

import json
import logging
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from evcosim.fmus.atomic import save_result
from evcosim.fmus.errors import InputError, RunError, unknown
from evcosim.studies.sweeps.cluster import DaskPool
from evcosim.studies.sweeps.designs import correlated_keys
from evcosim.studies.sweeps.journal import Journal, default_folder, open_journal
from evcosim.studies.sweeps.records import Record, Task
from evcosim.studies.sweeps.results import SweepResult, load_sweep
from evcosim.studies.sweeps.samples import Samples
from evcosim.studies.sweeps.sandbox import LocalPool
from evcosim.studies.sweeps.search import Point, Search, search
from evcosim.studies.warnings import keeping_warnings

if TYPE_CHECKING:
    from evcosim.loading.scenario import Scenario, Settings
    from evcosim.studies.sweeps.study import Study

Progress: TypeAlias = Callable[[str, int, int], None]
"""Is told the stage, such as "sampling" or "searching", the runs done and the runs in all."""
Pool: TypeAlias = LocalPool | DaskPool

_MAX_JOBS = 1024
_SEARCH_STARTS = 20
_log = logging.getLogger(__name__)


def sweep(
    scenario: "str | os.PathLike[str] | Scenario",
    runs: int = 100,
    *,
    variants: Sequence[str] = (),
    settings: "Settings | None" = None,
    vehicle: str | os.PathLike[str] | None = None,
    calibration: str | os.PathLike[str] | None = None,
    seed: int = 0,
    design: str = "lhs",
    worst_case: int = 0,
    requirements: Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    include: Sequence[str | os.PathLike[str]] = (),
    timeout: float = 60.0,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Run variants on the same samples of what the scenario declares uncertain.

    Args:
        scenario: A built-in scenario's name, a scenario file, or a loaded `Scenario`.
        runs: The number of samples.
        variants: Their names. By default all run.
        settings: What `--set` gives, by key. Each fixes an uncertainty of that name.
        vehicle: A built-in vehicle's name or a vehicle file, in place of the scenario's own.
        calibration: A DCM file, whose values the blocks' parameters take. A setting wins over it.
        seed: Chooses the samples and the disturbances' random numbers.
        design: Where to sample: `lhs`, `sobol` or `grid`.
        worst_case: The further runs that a search for the worst case may spend on each variant and requirement.
        requirements: The requirements to search for. By default all are.
        jobs: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask cluster that takes the runs instead.
        include: Further files to send to that cluster.
        timeout: A run fails if its time stands still for this many seconds.
        out: The folder for the results, where the same call resumes. By default it is one under results/, named after
            the study.
        progress: Is called with the name of the stage, the work done and the work in all.
    """
    if worst_case < 0:
        raise InputError("worst_case must not be negative")
    variants, requirements = ([names] if isinstance(names, str) else names for names in (variants, requirements))
    with closing(open_pool(jobs, scheduler, timeout, max(8 * runs, worst_case))) as pool:
        from evcosim.loading.calibration import with_calibration
        from evcosim.loading.vehicles import with_vehicle
        from evcosim.studies.sweeps.study import Study  # after the workers have begun to import the same

        with keeping_warnings() as warned:
            study = Study(
                scenario,
                runs=runs,
                variants=variants,
                settings=with_calibration(with_vehicle(settings, vehicle), calibration),
                seed=seed,
                design=design,
                include=include,
            )
            goals = _goals(study, worst_case, requirements)
            _log_notes(study, runs, worst_case)
        study.warnings = warned
        identity = study.identity()
        pool.load(study.job)
        folder = default_folder(f"{study.scenario.name}-sweep", identity) if out is None else Path(out)
        with open_journal(folder, identity) as journal:
            campaign = _Campaign(study, journal, pool, timeout, progress)
            try:
                campaign.sample()
                campaign.search(goals, worst_case)
            except (KeyboardInterrupt, RunError):
                pool.close()
                if campaign.done:
                    campaign.save(folder)
                    _log.warning("stopped with %d runs saved in %s; the same command resumes", campaign.done, folder)
                raise
            pool.close()
            campaign.save(folder)
    study.warn_if_changed(identity)
    return load_sweep(folder)


def open_pool(jobs: int | None, scheduler: str | None, timeout: float, most: int) -> Pool:
    """The workers that the user asks for, but no more local ones than the `most` that could be kept busy."""
    if jobs is not None and scheduler is not None:
        raise InputError("give jobs or a scheduler, not both")
    if not 1 <= (1 if jobs is None else jobs) <= _MAX_JOBS or not timeout > 0:
        raise InputError(f"jobs must be from 1 to {_MAX_JOBS}, and the timeout positive")
    return LocalPool(min(jobs or available_cores(), max(most, 1))) if scheduler is None else DaskPool(scheduler)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _goals(study: "Study", budget: int, wanted: Sequence[str]) -> list[tuple[str, str]]:
    """The variants and requirements to search the worst case of."""
    goals = [(variant, name) for variant, system in study.systems.items() for name in system.requirements]
    if wanted and not budget:
        raise InputError("a requirement is named for the worst-case search, but that is given no runs")
    if budget and not (goals and study.uncertain):
        raise InputError(f"{study.scenario.path.name}: a worst-case search needs [uncertain] and [requirements]")
    for name in wanted:
        if name not in (names := [name for _, name in goals]):
            raise InputError(unknown("requirement", name, names))
    return [goal for goal in goals if budget and (not wanted or goal[1] in wanted)]


def _log_notes(study: "Study", runs: int, worst_case: int) -> None:
    for note in study.lint():
        _log.warning("%s", note)
    if not study.uncertain:
        _log.warning("nothing is uncertain, so the runs differ only in their noise; see [uncertain] in a scenario")
    correlated = ", ".join(correlated_keys(study.uncertain))
    if correlated and study.design == "grid":
        _log.warning("a grid has every combination, so it ignores the correlation of %s", correlated)
    if correlated and worst_case:
        _log.warning("the worst-case search tries any combination, so it ignores the correlation of %s", correlated)
    if fixed := [key for key in correlated_keys(study.scenario.uncertain) if key not in study.uncertain]:
        _log.warning("a setting fixes %s, so the correlation with it does nothing", ", ".join(fixed))
    if study.runs != runs:
        _log.info("the largest grid within %d runs has %d", runs, study.runs)


class _Campaign:
    """Runs what the journal lacks."""

    def __init__(
        self,
        study: "Study",
        journal: Journal,
        pool: Pool,
        timeout: float,
        progress: Progress | None,
    ) -> None:
        self.study, self.journal, self.pool, self.timeout = study, journal, pool, timeout
        self.progress = progress or (lambda *_: None)
        self.samples = {variant: Samples(study.runs) for variant in study.variants}
        self.searched: dict[tuple[str, int, Point], Record] = {}
        self.done = 0
        for record in journal.finished(timeout):
            self._keep(record)
        if self.done:
            _log.info("resuming: %d of %d runs are done", self.done, study.runs * len(study.variants))

    def _keep(self, record: Record) -> None:
        task = record.task
        if task.variant not in self.samples:  # a damaged line
            return
        if task.run is None:
            self.searched[task.key] = record
        elif task.run in range(self.study.runs) and not self.samples[task.variant].done[task.run]:
            self.samples[task.variant].add(task.run, record)
            self.done += 1

    def _run(self, tasks: Iterable[Task]) -> Iterator[Record]:
        for record in self.pool.run(tasks, self.timeout):
            self.journal.append(record)
            self._keep(record)
            yield record

    def sample(self) -> None:
        total = self.study.runs * len(self.samples)
        self.progress("sampling", self.done, total)
        missing = (
            (name, run) for run in range(self.study.runs) for name, own in self.samples.items() if not own.done[run]
        )
        for _ in self._run(self.study.sampled_task(*place) for place in missing):
            self.progress("sampling", self.done, total)

    def search(self, goals: list[tuple[str, str]], budget: int) -> None:
        """All searches take their steps together, to keep the workers busy, and share the runs that they both need."""
        searches = {goal: self._begin(*goal, budget) for goal in goals}
        asked = {goal: batch for goal, each in searches.items() if (batch := next(each, None))}
        spent = 0
        while asked:
            keys = {goal: [(goal[0], seed, point) for point in points] for goal, (seed, points) in asked.items()}
            new = dict.fromkeys(key for own in keys.values() for key in own if key not in self.searched)
            spent += sum(map(len, keys.values())) - len(new)
            for _ in self._run(self.study.task(*key) for key in new):
                spent += 1
                self.progress("searching", spent, budget * len(goals))
            for goal, own in keys.items():
                margins = [self.searched[key].checks.get(goal[1], (math.nan, math.nan))[1] for key in own]
                try:
                    asked[goal] = searches[goal].send(margins)
                except StopIteration:
                    del asked[goal]

    def _begin(self, variant: str, requirement: str, budget: int) -> Search:
        own = self.samples[variant]
        starts = [
            (int(own.seeds[run]), tuple(self.study.shares[run].tolist()), float(own.margins[requirement][run]))
            for run in own.by_margin(requirement)[:_SEARCH_STARTS]
        ]
        return search(list(self.study.uncertain.values()), starts, budget)

    def save(self, folder: Path) -> None:
        from evcosim.results.files import for_json
        from evcosim.studies.sweeps import report, summary, tables

        searched = list(self.searched.values())
        tables.write_table(tables.runs_table(self.study, self.samples), folder, "runs")
        if searched:
            tables.write_table(tables.search_table(self.study, searched), folder, "search")
        for warning in summary.idle_warnings(self.samples):
            _log.warning("%s", warning)
        facts = summary.summarise(self.study, self.samples, searched)
        save_result(folder / "summary.json", json.dumps(for_json(facts), indent=2) + "\n")
        save_result(folder / "report.html", report.render(self.study, self.samples, facts))
