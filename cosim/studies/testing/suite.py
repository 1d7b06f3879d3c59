"""`evcosim test`, as a function."""

# ruff: noqa: PT028

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from evcosim.fmus.errors import InputError, RunError, unknown
from evcosim.loading.calibration import with_calibration
from evcosim.loading.scenario import Scenario, Settings
from evcosim.loading.vehicles import with_vehicle
from evcosim.master.simulation import check_timeout
from evcosim.results.files import check_output
from evcosim.results.result import Result
from evcosim.studies import runs as single
from evcosim.studies.replaying import quoted, run_command
from evcosim.studies.sweeps.journal import discard_sweep
from evcosim.studies.sweeps.sweep import sweep
from evcosim.studies.testing.baseline import ToleranceTable, differences, load_baseline
from evcosim.studies.testing.checks import Check, ScenarioChecks, SuiteResult, run_checks, sweep_checks
from evcosim.studies.testing.discovery import Entry, find_scenarios
from evcosim.studies.testing.junit import write_junit
from evcosim.studies.warnings import keeping_warnings

_log = logging.getLogger(__name__)
_MAX_DETAILS = 12
_SWEEP_TIMEOUT_S = 60.0


def test(
    *scenarios: str | PathLike[str] | Scenario,
    variants: Sequence[str] = (),
    all_variants: bool = False,
    settings: Settings | None = None,
    vehicle: str | PathLike[str] | None = None,
    calibration: str | PathLike[str] | None = None,
    seed: int = 0,
    runs: int = 0,
    baseline: str | PathLike[str] | None = None,
    update: bool = False,
    strict: bool = False,
    junit: str | PathLike[str] | None = None,
    out: str | PathLike[str] = "results/test",
    jobs: int | None = None,
    timeout: float | None = None,
    report: Callable[[ScenarioChecks], None] | None = None,
) -> SuiteResult:
    """Run scenarios, and hold each to its requirements and to any baseline.

    A broken requirement or a failed run raises nothing: look at the result's `passed` or `exit_code`.

    Args:
        *scenarios: Built-in names, scenario files, or folders, which are searched with their subfolders.
        variants: The variants to test, in each scenario that has them. By default, each scenario's first.
        all_variants: Test every variant.
        settings: What `--set` gives. Each must suit every scenario.
        vehicle: A built-in vehicle, or a vehicle file.
        calibration: A DCM file, whose values the blocks' parameters take. A setting wins over it.
        seed: The seed of all random numbers.
        runs: After the nominal run, sweep so many samples of `[uncertain]`. Each must meet every requirement.
        baseline: The folder of stored runs, to which signals and KPIs are held within the scenario's `[tolerances]`.
        update: Store the nominal runs in `baseline`, instead of comparing them.
        strict: Count a warning as a broken requirement.
        junit: The JUnit XML file to write.
        out: The folder for the runs, the sweeps' reports, and the plots of what broke.
        jobs: The processes of a sweep. By default, one for each core.
        timeout: Fail a run whose time stands still for so many seconds. In a sweep, 60 by default.
        report: Is given the checks of each scenario as soon as they are done.

    Raises:
        InputError: For bad input. The other scenarios are tested first, and `junit` is written.
    """
    variants = [variants] if isinstance(variants, str) else variants
    if junit is not None:
        if Path(junit).is_dir():
            raise InputError(f"--junit {junit}: that is a folder; give a file such as junit.xml")
        check_output(Path(junit).parent)
    try:
        _check_options(scenarios, variants, all_variants, runs, baseline, update)
        check_timeout(timeout)
        entries = find_scenarios(scenarios)
        _check_variants(entries, variants)
        _check_folders(entries, Path(out), baseline, update)
    except InputError as error:
        if junit is not None:  # or CI would show the verdicts of an earlier call
            refusal = Check("evcosim", "", "input", "invalid", str(error))
            write_junit(SuiteResult((ScenarioChecks("evcosim", (refusal,)),)), Path(junit))
        raise
    stored = None if baseline is None else Path(baseline)
    suite = _Suite(
        with_calibration(with_vehicle(settings, vehicle), calibration),
        seed,
        runs,
        stored,
        update,
        strict,
        Path(out),
        jobs,
        timeout,
    )
    done: list[ScenarioChecks] = []
    try:
        for entry in entries:
            done.append(suite.test(entry, variants, all_variants))
            if report:
                report(done[-1])
    finally:
        untested = [Check(each.name, "", "run", "failed", "the tests were stopped") for each in entries[len(done) :]]
        result = SuiteResult((*done, *(ScenarioChecks(check.scenario, (check,)) for check in untested)))
        if junit is not None:
            write_junit(result, Path(junit))
    if invalid := [check.message for check in result.checks if check.status == "invalid"]:
        raise InputError("; ".join(dict.fromkeys(invalid)))
    return result


test.__test__ = False  # type: ignore[attr-defined]  # or pytest would collect it wherever it is imported


def _check_options(
    scenarios: Sequence[object],
    variants: Sequence[str],
    all_variants: bool,
    runs: int,
    baseline: str | PathLike[str] | None,
    update: bool,
) -> None:
    if not scenarios:
        raise InputError("give a scenario, or a folder of them")
    if variants and all_variants:
        raise InputError("give --variant or --all-variants, not both")
    if runs < 0:
        raise InputError("runs must not be negative")
    if update and baseline is None:
        raise InputError("--update needs --baseline DIR, the folder to store the runs in")


def _check_folders(entries: Sequence[Entry], out: Path, baseline: str | PathLike[str] | None, update: bool) -> None:
    check_output(out)
    if baseline is None:
        return
    root = Path(baseline).resolve()
    if root == out.resolve() or any(root.is_relative_to((out / entry.name).resolve()) for entry in entries):
        raise InputError(f"the runs go into {out}, and would overwrite the baseline in {baseline}; give another --out")
    if update:
        check_output(Path(baseline))


def _check_variants(entries: Sequence[Entry], variants: Sequence[str]) -> None:
    if all(isinstance(entry.scenario, Scenario) for entry in entries):
        known = [name for entry in entries if isinstance(entry.scenario, Scenario) for name in entry.scenario.variants]
        for name in variants:
            if name not in known:
                raise InputError(unknown("variant", name, dict.fromkeys(known)))


@dataclass(frozen=True)
class _Suite:
    settings: Settings
    seed: int
    runs: int
    baseline: Path | None
    update: bool
    strict: bool
    out: Path
    jobs: int | None
    timeout: float | None

    def test(self, entry: Entry, wanted: Sequence[str], all_variants: bool) -> ScenarioChecks:
        began, checks = time.monotonic(), []
        with keeping_warnings() as warned:
            try:
                if isinstance(entry.scenario, InputError):
                    raise entry.scenario
                for check in self._checks(entry, entry.scenario, wanted, all_variants):
                    checks.append(check)  # one by one, so that an error keeps those before it
            except InputError as error:
                checks.append(Check(entry.name, "", "input", "invalid", str(error)))
            except RunError as error:
                checks.append(Check(entry.name, "", "run", "failed", str(error)))
        if self.strict and warned:
            checks.append(Check(entry.name, "", "warnings", "broken", warned[0], tuple(warned[1:])))
        return ScenarioChecks(entry.name, tuple(checks), tuple(warned), time.monotonic() - began)

    def _checks(self, entry: Entry, scenario: Scenario, wanted: Sequence[str], all_variants: bool) -> Iterator[Check]:
        variants = [name for name in scenario.variants if all_variants or name in (wanted or scenario.variants[:1])]
        if not variants:
            yield Check(entry.name, "", "run", "untested", f"it has no variant {' or '.join(wanted)}")
            return
        if not wanted and (others := scenario.variants[len(variants) :]):
            _log.info("%s: testing variant %s; --all-variants adds %s", entry.name, variants[0], ", ".join(others))
        if self.baseline is None and not any(scenario.requirements(name) for name in variants):
            _log.warning("%s has no [requirements], so the test shows only that it runs", entry.name)
        folder, failure = self.out / entry.name, ""
        try:
            results = single.compare(
                scenario, self.settings, variants=variants, seed=self.seed, out=folder, timeout=self.timeout, plot=False
            )
        except single.RunFailed as error:
            results, failure = error.results, str(error)
        for name in variants:
            if name in results:
                yield from self._nominal_checks(entry, scenario, results[name])
            else:  # it could not be matched to another variant
                command = run_command(entry.source, name, self.seed, self.settings)
                yield Check(entry.name, name, "run", "failed", failure, command=command)
        if self.baseline is not None and results:
            ToleranceTable(scenario.spec(variants[0]).tolerances).warn_of_unused(results.values())
        if self.runs:
            yield from self._sweep_checks(entry, scenario, variants)

    def _nominal_checks(self, entry: Entry, scenario: Scenario, result: Result) -> Iterator[Check]:
        folder, plot = self.out / entry.name / result.variant, None
        (folder / "baseline.png").unlink(missing_ok=True)
        if len(result.time) and (result.error or not all(each["passed"] for each in result.requirements.values())):
            from evcosim.results.plots import save_figure  # Matplotlib is slow to import

            save_figure(result.plot(), plot := folder / "plot.png")
        command = run_command(entry.source, result.variant, self.seed, result.settings)
        yield from run_checks(entry.name, result, command, plot)
        if self.baseline is None or result.error:
            return
        check = Check(entry.name, result.variant, "baseline", "passed")
        if self.update:
            result.save(place := self.baseline / entry.name / result.variant, plot=False)
            _log.info("stored the baseline %s", place)
            return
        try:
            yield self._compared(check, self.baseline, scenario, result, command)
        except InputError as error:
            yield replace(check, status="invalid", message=str(error))

    def _compared(self, check: Check, root: Path, scenario: Scenario, result: Result, command: str) -> Check:
        folder, tolerances = self.out / check.scenario / check.variant, scenario.spec(check.variant).tolerances
        place, stored = load_baseline(root, check.scenario, result)
        departures, others = differences(result, stored, ToleranceTable(tolerances))
        if not (departures or others):
            return check
        plot = None
        if departures:
            from evcosim.results.plots import save_figure
            from evcosim.studies.testing.tube_plot import draw_departures

            figure = draw_departures(result, stored, ToleranceTable(tolerances), departures)
            save_figure(figure, plot := folder / "baseline.png")
        first, *rest = [*(each.description for each in departures[:_MAX_DETAILS]), *others]
        if departures[_MAX_DETAILS:]:
            rest.append(f"these left their tubes later: {', '.join(each.name for each in departures[_MAX_DETAILS:])}")
        rest.append(f"overlay: {quoted(['evcosim', 'view', str(folder), str(place)])}")
        return replace(check, status="broken", message=first, details=tuple(rest), command=command, plot=plot)

    def _sweep_checks(self, entry: Entry, scenario: Scenario, variants: Sequence[str]) -> Iterator[Check]:
        folder = self.out / f"{entry.name}.sweep"
        discard_sweep(folder)  # a resumed sweep would repeat verdicts on code that has changed since
        result = sweep(
            scenario,
            self.runs,
            variants=variants,
            settings=self.settings,
            seed=self.seed,
            jobs=self.jobs,
            timeout=self.timeout or _SWEEP_TIMEOUT_S,
            out=folder,
        )
        return sweep_checks(entry.name, result)
