"""`evcosim back-to-back`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from evcosim.fmus.errors import InputError
from evcosim.tools.commands.run import NoPlotOption, PlansOption
from evcosim.tools.options import CalibrationOption, SetOption, VariantOption, VehicleOption, parse_settings


def register(app: typer.Typer) -> None:
    app.command("back-to-back")(back_to_back)


def back_to_back(
    block: Annotated[
        str,
        typer.Argument(metavar="BLOCK", help="A built-in block, file.py:factory or an FMU; or its name in --scenario."),
    ],
    log: Annotated[
        str, typer.Argument(metavar="LOG", help="A recording of its inputs and outputs, such as MDF or CSV.")
    ],
    scenario: Annotated[
        str | None, typer.Option(help="Take the block from here, with its vehicle, options, parameters and constants.")
    ] = None,
    variant: VariantOption = None,
    settings: SetOption = None,
    vehicle: VehicleOption = None,
    calibration: CalibrationOption = None,
    channels: Annotated[
        list[str] | None,
        typer.Option(
            "--channel", metavar="PORT=NAME", help="A port's channel, or none; NAME::UNIT gives its unit too."
        ),
    ] = None,
    tolerances: Annotated[
        list[str] | None,
        typer.Option(
            "--tolerance",
            metavar="[PORT=]SIZE",
            help="In the output's SI unit, or as a share of its logged range, such as 1%; repeatable. Default: 0.2%.",
        ),
    ] = None,
    time_tolerance: Annotated[
        float | None, typer.Option(metavar="S", help="How much earlier or later the log may show a value. Default: 0.")
    ] = None,
    start: Annotated[
        float | None, typer.Option(metavar="S", help="The log's time of the block's first sample. Default: found.")
    ] = None,
    plans: PlansOption = False,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the verdicts as JUnit XML.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the run and its plots.")] = Path(
        "results/back-to-back"
    ),
    no_plot: NoPlotOption = False,
) -> None:
    """Feed a log from the car through a block, and hold the logged outputs to the block's.

    Exits with 0 if they agree, 3 if they part, 1 for a failed run, and 2 for bad input.
    """
    from evcosim.studies.back_to_back import replay

    if unnamed := [pair for pair in channels or () if "=" not in pair]:
        raise InputError(f"--channel {unnamed[0]}: write it as PORT=NAME")
    with redirect_stdout(sys.stderr):  # what a Python block prints must not get between the verdicts
        result = replay.back_to_back(
            block,
            log,
            scenario=scenario,
            variant=variant,
            settings=parse_settings(settings),
            vehicle=vehicle,
            calibration=calibration,
            channels={port.strip(): name.strip() for port, _, name in (pair.partition("=") for pair in channels or ())},
            tolerances={
                port.strip() or "*": size for port, _, size in (pair.rpartition("=") for pair in tolerances or ())
            },
            time_tolerance=time_tolerance,
            start=start,
            plans=plans,
            junit=junit,
            out=out,
            plot=not no_plot,
        )
    for check in result.checks:
        typer.echo("\n    ".join([f"{check.status.upper()} {check.name}: {check.message}", *check.details]))
    plots = {check.plot for check in result.checks if check.plot}
    typer.echo(f"The run is in {out}" + "".join(f", and {plot.name} shows where they part" for plot in plots))
    raise typer.Exit(result.exit_code)
