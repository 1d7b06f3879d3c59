"""`evcosim export`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from evcosim.fmus.errors import InputError
from evcosim.tools.options import (
    CalibrationOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    VariantOption,
    VehicleOption,
    parse_settings,
)

Blocks = Annotated[
    list[str] | None,
    typer.Argument(metavar="[BLOCK]...", help="Built-in blocks (see evcosim list), or file.py:factory."),
]
All = Annotated[bool, typer.Option("--all", help="Every built-in block, on its default back end.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write into.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A parameter's start value, or an option such as horizon, solver or parameter_set; repeatable. "
        "BLOCK.KEY sets it for one block only.",
    ),
]
Name = Annotated[str | None, typer.Option("--name", help="Rename the block, to use two builds of it in one model.")]
Precision = Annotated[
    str | None, typer.Option(metavar="single|double", help="What a controller computes in. Default: double.")
]
FromScenario = Annotated[
    str | None,
    typer.Option(
        "--scenario",
        help="Take the blocks (default: all) from this scenario, by its names there, with its vehicle, options, "
        "parameters and constant inputs.",
    ),
]


def register(app: typer.Typer) -> None:
    export = typer.Typer(no_args_is_help=True, help="Package blocks or a scenario for other tools.")
    for command in (fmu, sfunction, simulink, dspace, ssp):
        export.command()(command)
    app.add_typer(export, name="export")


def _selected(blocks: list[str] | None, every: bool, scenario: str | None = None) -> list[str] | None:
    every = every or (scenario is not None and not blocks)
    if bool(blocks) == every:
        raise InputError("name the blocks to export, or give --all, but not both; `evcosim list` shows them")
    return None if every else blocks


def _print(paths: Iterable[Path]) -> None:
    for path in paths:
        typer.echo(path)


def fmu(
    blocks: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[BLOCK]... | SCENARIO", help="Built-in blocks or file.py:factory; or one whole scenario."
        ),
    ] = None,
    opened: Annotated[
        list[str] | None,
        typer.Option("--open", metavar="BLOCK", help="Leave this block of the scenario to the importer; repeatable."),
    ] = None,
    seed: SeedOption = 0,
    every: All = False,
    platform: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Any of linux64, win64 and darwin64, with commas between. Default: all."),
    ] = None,
    settings: Settings = None,
    vehicle: VehicleOption = None,
    calibration: CalibrationOption = None,
    name: Name = None,
    importer: Annotated[
        str | None, typer.Option(metavar="openmodelica", help="Write plants so that this tool can simulate them.")
    ] = None,
    scenario: FromScenario = None,
    variant: VariantOption = None,
    out: Out = Path("exports/fmu"),
) -> None:
    """FMI 2.0 FMUs of blocks, or one of a whole scenario, with binaries, sources and documentation."""
    from evcosim.exports.blocks import export_fmu

    platforms = ",".join(platform) if platform else None
    chosen, given = _selected(blocks, every, scenario), parse_settings(settings)
    _print(
        export_fmu(
            chosen,
            out,
            platforms=platforms,
            settings=given,
            vehicle=vehicle,
            calibration=calibration,
            name=name,
            importer=importer,
            open=opened or (),
            seed=seed,
            scenario=scenario,
            variant=variant,
        )
    )


def sfunction(
    blocks: Blocks = None,
    every: All = False,
    settings: Settings = None,
    vehicle: VehicleOption = None,
    calibration: CalibrationOption = None,
    name: Name = None,
    scenario: FromScenario = None,
    variant: VariantOption = None,
    precision: Precision = None,
    out: Out = Path("exports/sfunction"),
) -> None:
    """Simulink S-functions, each with a MATLAB script that builds a masked block."""
    from evcosim.exports.blocks import export_sfunction

    chosen, given = _selected(blocks, every, scenario), parse_settings(settings)
    _print(
        export_sfunction(
            chosen,
            out,
            settings=given,
            vehicle=vehicle,
            calibration=calibration,
            name=name,
            scenario=scenario,
            variant=variant,
            precision=precision,
        )
    )


def dspace(
    blocks: Blocks = None,
    every: All = False,
    settings: Settings = None,
    vehicle: VehicleOption = None,
    calibration: CalibrationOption = None,
    name: Name = None,
    scenario: FromScenario = None,
    variant: VariantOption = None,
    precision: Precision = None,
    out: Out = Path("exports/dspace"),
) -> None:
    """C89 sources for dSPACE or an ECU, with A2L and DCM files, a memory report and a self-test."""
    from evcosim.exports.blocks import export_dspace

    _print(
        export_dspace(
            _selected(blocks, every, scenario),
            out,
            settings=parse_settings(settings),
            vehicle=vehicle,
            calibration=calibration,
            name=name,
            scenario=scenario,
            variant=variant,
            precision=precision,
        )
    )


def ssp(
    scenario: ScenarioArgument,
    variant: VariantOption = None,
    settings: SetOption = None,
    vehicle: VehicleOption = None,
    calibration: CalibrationOption = None,
    seed: SeedOption = 0,
    platform: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Any of linux64, win64 and darwin64, with commas between. Default: all."),
    ] = None,
    importer: Annotated[
        str | None,
        typer.Option(metavar="ecos|libcosim", help="Convert units without delay, and keep each FMU's own step."),
    ] = None,
    out: Out = Path("exports/ssp"),
) -> None:
    """A whole scenario, with its sources and disturbances, as an SSP 1.0 package."""
    from evcosim.exports.ssp import export_ssp

    platforms = ",".join(platform) if platform else None
    given = parse_settings(settings)
    typer.echo(
        export_ssp(
            scenario,
            out,
            variant=variant,
            settings=given,
            vehicle=vehicle,
            calibration=calibration,
            seed=seed,
            platforms=platforms,
            importer=importer,
        )
    )


def simulink(
    scenario: ScenarioArgument,
    variant: VariantOption = None,
    settings: SetOption = None,
    vehicle: VehicleOption = None,
    calibration: CalibrationOption = None,
    seed: SeedOption = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write into. Default: exports/simulink/NAME.")
    ] = None,
) -> None:
    """A whole scenario for Simulink: a MATLAB script that draws the closed loop, and one that checks it."""
    from evcosim.exports.simulink import export_simulink

    typer.echo(
        export_simulink(
            scenario,
            out,
            variant=variant,
            settings=parse_settings(settings),
            vehicle=vehicle,
            calibration=calibration,
            seed=seed,
        )
    )
