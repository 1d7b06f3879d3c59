"""`evcosim range`"""

import json
import math
from pathlib import Path
from typing import Annotated

import typer

from evcosim.tools.options import JsonOption, OutOption, SeedOption, SetOption, VehicleOption, parse_settings

_COLUMNS = {
    "ambient_c": ("Ambient [°C]", "g"),
    "variant": ("Variant", "s"),
    "range_km": ("Range [km]", ".1f"),
    "energy_wh_per_km": ("Energy [Wh/km]", ".1f"),
    "thermal_kwh": ("Thermal [kWh]", ".2f"),
    "time_to_comfort_min": ("Comfort after [min]", ".1f"),
    "broken": ("Broken", "s"),
}


def range_against_ambient(
    scenario: Annotated[
        str, typer.Argument(metavar="[SCENARIO]", help="range, or a TOML file that extends it.")
    ] = "range",
    ambients: Annotated[
        list[float] | None, typer.Option("--ambient", help="A temperature in °C; repeatable. Default: -20 to 45.")
    ] = None,
    variants: Annotated[list[str] | None, typer.Option("--variant", help="Repeatable. Default: all.")] = None,
    vehicle: VehicleOption = None,
    settings: SetOption = None,
    seed: SeedOption = 0,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Plot range against the ambient temperature, into DIR (default: results/SCENARIO/ambient)."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from evcosim.loading.scenario import load_scenario
    from evcosim.results.files import for_json
    from evcosim.studies.range_curve import range_curve

    loaded = load_scenario(scenario)
    folder = out or Path("results", loaded.name, "ambient")
    rows = range_curve(
        loaded,
        parse_settings(settings),
        ambients_c=ambients or (),
        variants=variants or (),
        vehicle=vehicle,
        seed=seed,
        out=folder,
    )
    if as_json:
        typer.echo(json.dumps(for_json(rows), indent=2))
        return
    table = Table(*(Column(heading, justify="right") for heading, _ in _COLUMNS.values()), box=box.SIMPLE_HEAD)
    for row in rows:
        cells = ((row.get(key, math.nan), spec) for key, (_, spec) in _COLUMNS.items())
        table.add_row(
            *(value if spec == "s" else "-" if math.isnan(value) else format(value, spec) for value, spec in cells)
        )
    Console(markup=False, highlight=False).print(table)
    typer.echo(f"Results are in {folder}")


def register(app: typer.Typer) -> None:
    app.command("range")(range_against_ambient)
