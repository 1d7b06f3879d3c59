"""`evcosim sweep`."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from evcosim.fmus.errors import RunError
from evcosim.tools.options import (
    CalibrationOption,
    JsonOption,
    OutOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    VehicleOption,
    parse_settings,
)
from evcosim.tools.workers import IncludeOption, JobsOption, PatienceOption, SchedulerOption, showing_progress


def register(app: typer.Typer) -> None:
    app.command()(sweep)


def sweep(
    scenario: ScenarioArgument,
    runs: Annotated[int, typer.Option(min=1, metavar="N", help="Samples; each variant runs all of them.")] = 100,
    variants: Annotated[list[str] | None, typer.Option("--variant", help="Only this one; repeatable.")] = None,
    settings: SetOption = None,
    vehicle: VehicleOption = None,
    calibration: CalibrationOption = None,
    seed: SeedOption = 0,
    design: Annotated[str, typer.Option(metavar="lhs|sobol|grid", help="How the samples are placed.")] = "lhs",
    worst_case: Annotated[
        int, typer.Option(min=0, metavar="N", help="Then search for each requirement's worst case, with up to N runs.")
    ] = 0,
    requirements: Annotated[
        list[str] | None, typer.Option("--requirement", metavar="NAME", help="Search only for this one; repeatable.")
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    include: IncludeOption = None,
    timeout: PatienceOption = 60.0,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario over what it declares uncertain, and report where it breaks its requirements.

    Writes report.html, runs.parquet, runs.csv and summary.json into DIR (default: under results/). The same command
    resumes a sweep that was stopped.
    """
    from evcosim.studies.sweeps.sweep import sweep as run_sweep

    with showing_progress() as progress:
        result = run_sweep(
            scenario,
            runs,
            variants=variants or (),
            settings=parse_settings(settings),
            vehicle=vehicle,
            calibration=calibration,
            seed=seed,
            design=design,
            worst_case=worst_case,
            requirements=requirements or (),
            jobs=jobs,
            scheduler=scheduler,
            include=include or (),
            timeout=timeout,
            out=out,
            progress=progress,
        )
    typer.echo(json.dumps(result.summary, indent=2) if as_json else "\n".join(_lines(result.summary, result.report)))
    if all(own["failed"] == own["runs"] for own in result.summary["variants"].values()):
        raise RunError(
            f"every run failed; the first: {next(iter(result.summary['variants'].values()))['failures'][0]['error']}"
        )


def _lines(summary: Mapping[str, Any], report: Path) -> Iterator[str]:
    from evcosim.results.html import number, percent

    for variant, own in summary["variants"].items():
        low, high = map(percent, own["interval"])
        yield f"{variant}: {own['passed']} of {own['runs']} runs pass (95 % interval: {low} to {high})"
        if own["failed"]:
            yield f"  {own['failed']} failed to finish, such as: {own['failures'][0]['error']}"
        if own["search_failed"]:
            yield f"  {own['search_failed']} of the search's {own['search_runs']} runs failed to finish"
        for key, count in own["idle"].items():
            if key.startswith("disturbances."):
                yield f"  the disturbance {key.partition('.')[2]} never acted in {count} runs"
        for judged in own["requirements"].values():
            parts = [f"met in {judged['passed']}"]
            if judged["idle"]:
                parts.append(f"in {judged['idle']} of which its condition never held")
            if judged["worst"]:
                worst = judged["worst"][0]
                parts.append(f"worst {number(worst['value'])}{' (by search)' if worst['run'] is None else ''}")
            if condition := judged["condition"]:
                parts.append("broken in {} of {} with {}".format(*condition["inside"], condition["where"]))
            yield f"  {judged['requirement']}: {', '.join(parts)}"
    yield f"The report is {report}"
