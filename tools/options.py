"""Arguments and options that several commands share."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from evcosim.fmus.errors import InputError

ScenarioArgument = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A built-in scenario's name, a TOML file or an FMU.", show_default=False),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a named parameter or block.parameter; repeatable."),
]
OutOption = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The folder to write into.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
SeedOption = Annotated[int, typer.Option("--seed", min=0, help="Seed of all random numbers.")]
VehicleOption = Annotated[
    str | None, typer.Option("--vehicle", metavar="NAME|FILE", help="A built-in vehicle, or your own vehicle file.")
]
CalibrationOption = Annotated[
    Path | None,
    typer.Option("--calibration", metavar="FILE.dcm", help="Take parameters from a calibrator's DCM file. --set wins."),
]
VariantOption = Annotated[str | None, typer.Option("--variant", help="Default: the scenario's first.")]


def parse_settings(pairs: Iterable[str] | None) -> dict[str, Any]:
    """What `--set` was given. A value is a number, true, false or a [list] if it reads as one, else text."""
    settings = {}
    for pair in pairs or ():
        key, separator, text = pair.partition("=")
        if not separator or not key.strip():
            raise InputError(f"--set {pair}: write it as KEY=VALUE")
        settings[key.strip()] = _parse_value(text.strip())
    return settings


def _parse_value(text: str) -> Any:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)  # such as .5, which TOML refuses
        except ValueError:
            return text
    return value if isinstance(value, int | float | str | list | dict) else text
