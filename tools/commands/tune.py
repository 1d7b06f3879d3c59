"""`evcosim tune`."""

import json
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from evcosim.fmus.errors import InputError
from evcosim.tools.options import (
    JsonOption,
    OutOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    VariantOption,
    VehicleOption,
    parse_settings,
)
from evcosim.tools.workers import IncludeOption, JobsOption, PatienceOption, SchedulerOption, showing_progress

if TYPE_CHECKING:
    from evcosim.studies.tuning.results import TuningResult


def register(app: typer.Typer) -> None:
    app.command()(tune)


def tune(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=LOW:HIGH", help="A number that --set takes, and its range; repeatable.")
    ],
    minimise: Annotated[
        str | None, typer.Option("--minimise", "--minimize", metavar="KPI", help="Find this KPI's lowest mean.")
    ] = None,
    maximise: Annotated[
        str | None, typer.Option("--maximise", "--maximize", metavar="KPI", help="Or its highest.")
    ] = None,
    variant: VariantOption = None,
    settings: SetOption = None,
    vehicle: VehicleOption = None,
    pass_rate: Annotated[
        str, typer.Option(metavar="SHARE", help="How often the requirements are to hold, as 0.95 or 95%.")
    ] = "0.95",
    runs: Annotated[int, typer.Option(min=1, metavar="N", help="Samples; each candidate runs all of them.")] = 20,
    candidates: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Try at most so many settings; default: 120 for each --vary.")
    ] = None,
    check_runs: Annotated[int, typer.Option(min=1, metavar="N", help="Fresh samples that judge the result.")] = 100,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    include: IncludeOption = None,
    timeout: PatienceOption = 60.0,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the settings that minimise a KPI's mean over the scenario's uncertainty, while its requirements hold.

    Writes tuned.toml, report.html, summary.json and candidates.csv into DIR (default: under results/). The same
    command resumes a tuning that was stopped.
    """
    from evcosim.studies.tuning.tune import tune as run_tuning

    with showing_progress() as progress:
        result = run_tuning(
            scenario,
            _ranges(vary),
            minimise,
            maximise=maximise,
            variant=variant,
            settings=parse_settings(settings),
            pass_rate=_share(pass_rate),
            runs=runs,
            candidates=candidates,
            check_runs=check_runs,
            vehicle=vehicle,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            include=include or (),
            timeout=timeout,
            out=out,
            progress=progress,
        )
    typer.echo(json.dumps(result.summary, indent=2) if as_json else "\n".join(_lines(result)))


def _ranges(texts: Iterable[str]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for text in texts:
        key, _, ends = (part.strip() for part in text.partition("="))
        if key in ranges:
            raise InputError(f"--vary {key} is given twice")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            raise InputError(f"--vary {text}: write it as KEY=LOW:HIGH, such as control.gain=0.5:20") from None
        ranges[key] = low, high
    return ranges


def _share(text: str) -> float:
    """A number above 1 can only be meant in per cent."""
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = -1.0
    if not 0 <= number <= 100:
        raise InputError(f"--pass-rate {text}: write it as a share or in per cent, such as 0.95 or 95%")
    return number / 100 if text.endswith("%") or number > 1 else number


def _lines(result: "TuningResult") -> Iterator[str]:
    from evcosim.results.html import number, percent

    summary = result.summary
    for key, value in result.best.items():
        start = summary["start"]["values"][key]
        yield f"{key} = {value:.8g}{'' if start is None else f' (was {start:.8g})'}"
    yield f"After {summary['search']['candidates']} candidates, on {summary['tuned']['runs']} fresh samples:"
    for name in ("start", "tuned"):
        own = summary[name]
        failed = f", {own['failed']} failed" if own["failed"] else ""
        yield f"  {name}: mean {summary['kpi']} {number(own['mean'])}, {percent(own['pass_rate'])} pass{failed}"
    yield f"The tuned scenario is {result.scenario}, and the report {result.report}"
