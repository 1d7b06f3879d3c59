"""`evcosim view`."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(view)


def view(
    folders: Annotated[list[Path], typer.Argument(metavar="FOLDER...", help="What `run` or `compare` wrote.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write the page here, and open no browser.")
    ] = None,
) -> None:
    """Open a run, or several laid over each other, as one interactive HTML file that works offline.

    The file is view.html in the first folder. For a run with --plans, a slider lays each plan over what then happened.
    """
    import evcosim

    typer.echo(f"The page is {evcosim.view(*folders, out=out)}")
