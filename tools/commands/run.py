"""`evcosim run` and `evcosim compare`."""

import sys
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evcosim.fmus.errors import InputError, unknown
from evcosim.tools.options import (
    CalibrationOption,
    JsonOption,
    OutOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    VariantOption,
    VehicleOption,
    parse_settings,
)

if TYPE_CHECKING:
    from evcosim.results.result import Result
    from evcosim.studies.runs import Progress

FormatOption = Annotated[
    list[str] | None, typer.Option("--format", metavar="mat|parquet|mdf", help="Write the signals in this format too.")
]
RecordOption = Annotated[
    list[str] | None, typer.Option("--record", metavar="SIGNAL", help="Record an input, a vector or a local too.")
]
TimeoutOption = Annotated[float | None, typer.Option(metavar="S", help="Fail a run whose time stands still this long.")]
NoPlotOption = Annotated[bool, typer.Option("--no-plot", help="Draw no plot, which saves about a second.")]
PlansOption = Annotated[bool, typer.Option("--plans", help="Record what each optimising block planned at each solve.")]
DEFAULT_FOLDER = Path("results")


def run(
    scenario: ScenarioArgument,
    variant: VariantOption = None,
    settings: SetOption = None,
    vehicle: VehicleOption = None,
    calibration: CalibrationOption = None,
    seed: SeedOption = 0,
    out: OutOption = None,
    formats: FormatOption = None,
    record: RecordOption = None,
    loop: Annotated[str, typer.Option(metavar="compiled|python", help="The stepping loop.")] = "compiled",
    timeout: TimeoutOption = None,
    check_step: Annotated[
        bool, typer.Option("--check-step", help="Repeat the run at half the step, and name the KPIs that move.")
    ] = False,
    plans: PlansOption = False,
    no_plot: NoPlotOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario or an FMU, and write its signals, summary and plot into DIR (default: results/NAME/VARIANT)."""
    import evcosim

    if loop != "compiled" and loop != "python":
        raise InputError(unknown("loop", loop, ("compiled", "python")))
    loaded, chosen = evcosim.load_scenario(scenario), parse_settings(settings)
    name = loaded.variant_name(variant)
    folder = out or DEFAULT_FOLDER / loaded.name / name

    def work(progress: "Progress") -> dict[str, "Result"]:
        result = evcosim.run(
            loaded,
            name,
            chosen,
            vehicle=vehicle,
            calibration=calibration,
            seed=seed,
            out=folder,
            formats=formats or (),
            record=record or (),
            loop="python" if loop == "python" else "compiled",
            progress=progress,
            timeout=timeout,
            plot=not no_plot,
            plans=plans,
            check_step=check_step,
        )
        return {name: result}

    _show(loaded.name, work, folder, as_json, single=True)


def compare(
    scenario: ScenarioArgument,
    variants: Annotated[list[str] | None, typer.Option("--variant", help="Only this one; repeatable.")] = None,
    settings: SetOption = None,
    vehicle: VehicleOption = None,
    calibration: CalibrationOption = None,
    seed: SeedOption = 0,
    out: OutOption = None,
    formats: FormatOption = None,
    record: RecordOption = None,
    timeout: TimeoutOption = None,
    plans: PlansOption = False,
    no_plot: NoPlotOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run every variant under the same disturbances, each into DIR/VARIANT (default DIR: results/SCENARIO)."""
    import evcosim

    loaded, chosen = evcosim.load_scenario(scenario), parse_settings(settings)
    folder = out or DEFAULT_FOLDER / loaded.name

    def work(progress: "Progress") -> dict[str, "Result"]:
        return evcosim.compare(
            loaded,
            chosen,
            variants=variants or (),
            vehicle=vehicle,
            calibration=calibration,
            seed=seed,
            out=folder,
            formats=formats or (),
            record=record or (),
            progress=progress,
            timeout=timeout,
            plot=not no_plot,
            plans=plans,
        )

    _show(loaded.name, work, folder, as_json, single=False)


def _show(
    scenario: str, work: Callable[["Progress"], Mapping[str, "Result"]], folder: Path, as_json: bool, single: bool
) -> None:
    from evcosim.studies.runs import RunFailed
    from evcosim.tools import run_display

    failure = None
    try:
        # What a Python block prints must not get between the results.
        with run_display.showing_progress(scenario) as progress, redirect_stdout(sys.stderr):
            results = work(progress)
    except RunFailed as error:
        results, failure = error.results, error
    if results and as_json:
        run_display.print_json(results, single)
    elif any(len(result.time) for result in results.values()):
        run_display.print_results(results)
        typer.echo(f"Results are in {folder}")
    if failure:
        raise failure


def register(app: typer.Typer) -> None:
    app.command()(run)
    app.command()(compare)
