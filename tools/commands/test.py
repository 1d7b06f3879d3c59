"""`evcosim test`."""

import sys
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from evcosim.tools.options import CalibrationOption, SeedOption, SetOption, VehicleOption, parse_settings
from evcosim.tools.workers import JobsOption

if TYPE_CHECKING:
    from evcosim.studies.testing.checks import Check, ScenarioChecks


def register(app: typer.Typer) -> None:
    app.command("test")(run_tests)


def run_tests(
    scenarios: Annotated[
        list[str],
        typer.Argument(metavar="SCENARIO|DIR...", help="Built-in names, scenario files, or folders that hold some."),
    ],
    variants: Annotated[
        list[str] | None, typer.Option("--variant", help="Test this one; repeatable. Default: each scenario's first.")
    ] = None,
    all_variants: Annotated[bool, typer.Option("--all-variants", help="Test every variant.")] = False,
    runs: Annotated[
        int, typer.Option(min=0, metavar="N", help="Also sweep N samples of [uncertain], all of which must pass.")
    ] = 0,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the verdicts as JUnit XML.")] = None,
    baseline: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Hold signals and KPIs to the runs that are stored here.")
    ] = None,
    update: Annotated[bool, typer.Option("--update", help="Store the runs as the baseline instead.")] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Count a warning as a broken requirement.")] = False,
    settings: SetOption = None,
    vehicle: VehicleOption = None,
    calibration: CalibrationOption = None,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="S", help="Fail a run whose time stands still this long.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for runs, plots and reports.")] = Path(
        "results/test"
    ),
) -> None:
    """Hold scenarios to their requirements and baselines, as a gate for CI.

    Exits with 0 if all hold, 3 for a broken requirement or a difference from the baseline, 1 for a failed run, and 2
    for bad input.
    """
    import evcosim

    stdout = sys.stdout
    with redirect_stdout(sys.stderr):  # what a Python block prints must not get between the verdicts
        result = evcosim.test(
            *scenarios,
            variants=variants or (),
            all_variants=all_variants,
            settings=parse_settings(settings),
            vehicle=vehicle,
            calibration=calibration,
            seed=seed,
            runs=runs,
            baseline=baseline,
            update=update,
            strict=strict,
            junit=junit,
            out=out,
            jobs=jobs,
            timeout=timeout,
            report=lambda scenario: _print(scenario, stdout),
        )
    typer.echo(f"In all: {_counts(result.checks)}. The runs are in {out}")
    raise typer.Exit(result.exit_code)


def _print(scenario: "ScenarioChecks", stream: TextIO) -> None:
    for variant in dict.fromkeys(check.variant for check in scenario.checks):
        checks = [check for check in scenario.checks if check.variant == variant]
        lines = [f"{', '.join(filter(None, (scenario.name, variant)))}: {_counts(checks)}"]
        for check in checks:
            if check.status != "passed":
                lines.append(f"  {check.status.upper()} {check.name}: {check.message}")
                lines += [f"    {line}" for line in check.lines]
        print("\n".join(lines), file=stream, flush=True)


def _counts(checks: "list[Check]") -> str:
    return ", ".join(f"{count} {status}" for status, count in Counter(check.status for check in checks).items())
