"""`evcosim new`."""

from pathlib import Path
from typing import Annotated

import typer


def new(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="The folder to write into.")] = Path("my-study"),
    source: Annotated[
        str | None, typer.Option("--from", metavar="SCENARIO", help="Write an editable copy of this scenario instead.")
    ] = None,
) -> None:
    """Write a starter that runs as it is: a plant, three controllers and a scenario. Or copy a scenario to edit."""
    from evcosim.starters import create_starter

    *others, scenario = create_starter(folder, source)
    written = f"{', '.join(map(str, others))} and {scenario}" if others else scenario
    quoted = f'"{scenario}"' if " " in str(scenario) else scenario
    then = f"evcosim list {quoted}" if source else f"evcosim sweep {quoted} --runs 100"
    typer.echo(f"Wrote {written}. Try:\n  evcosim compare {quoted}\n  {then}")


def register(app: typer.Typer) -> None:
    app.command()(new)
