"""`evcosim view`, as a function."""

import logging
import webbrowser
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from evcosim.fmus.atomic import save_result
from evcosim.fmus.errors import InputError
from evcosim.results.files import check_output, for_json
from evcosim.results.html import environment
from evcosim.results.panels import BAR_COLOURS, COLOURS
from evcosim.results.result import Result, load_run
from evcosim.results.view.arrays import Arrays
from evcosim.results.view.predictions import plans_for_json
from evcosim.results.view.signals import RunData, display_units, panels_for_json

Runs: TypeAlias = str | PathLike[str] | Result | Mapping[str, Result]

_log = logging.getLogger(__name__)
_MAX_RUNS = len(COLOURS)


def view(*runs: Runs, out: str | PathLike[str] | None = None) -> Path:
    """Write one interactive HTML file of a run, or of several laid over each other, and return its path.

    Args:
        *runs: Folders of runs or of `compare`, results, or dicts of results by their labels. At most eight runs.
        out: The file to write. Without it, the page is view.html in the first folder, or else in results/, and is
            opened in the browser.
    """
    found = [entry for source in runs for entry in _runs_in(source)]
    if not 1 <= len(found) <= _MAX_RUNS:
        raise InputError(f"a view shows 1 to {_MAX_RUNS} runs, not {len(found)}; give the folders of those to show")
    folder = next((Path(source) for source in runs if isinstance(source, str | PathLike)), Path("results"))
    path = folder / "view.html" if out is None else Path(out)
    if path.is_dir() or path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the page needs the name of a file that ends in .html")
    check_output(path.parent)
    path = save_result(path, render(dict(zip(_labels(found), (result for _, result in found), strict=True))))
    if out is None and not webbrowser.open(path.absolute().as_uri()):
        _log.info("no browser could be started; open the file in one")
    return path


def _runs_in(source: Runs) -> Iterator[tuple[str | Path | None, Result]]:
    """Each with its label or its folder."""
    if isinstance(source, Result):
        yield None, source
    elif isinstance(source, Mapping):
        yield from ((str(label), result) for label, each in source.items() for _, result in _runs_in(each))
    elif not isinstance(source, str | PathLike):
        raise InputError(f"view takes results of runs and their folders, not a {type(source).__name__}")
    elif not (folder := Path(source)).is_dir():
        raise InputError(f"{folder} is not a folder; give one that `evcosim run` or `compare` wrote")
    elif (folder / "journal.jsonl").exists():
        raise InputError(f"{folder} holds a sweep or a tuning: open its report.html, which can replay a run to view")
    else:
        inside = [] if (folder / "summary.json").exists() else sorted(folder.glob("*/signals.csv"))
        yield from ((each, load_run(each)) for each in [path.parent for path in inside] or [folder])


def _labels(runs: Sequence[tuple[str | Path | None, Result]]) -> list[str]:
    """The first kind of name that tells them apart."""
    kinds = [
        (
            source if isinstance(source, str) else result.variant,
            result.scenario,
            f"{result.scenario}: {result.variant}",
            source.resolve().name if isinstance(source, Path) else result.variant,
            str(source or result.variant),
            f"{result.variant} ({number})",
        )
        for number, (source, result) in enumerate(runs, 1)
    ]
    return next(list(labels) for labels in zip(*kinds, strict=True) if len(set(labels)) == len(runs))


def render(runs: Mapping[str, Result]) -> str:
    from plotly.offline import get_plotlyjs

    arrays = Arrays()
    shares = [RunData(result, arrays, len(runs)) for result in runs.values()]
    notes = [
        f"{label} has too many samples for one page, so it shows the lowest and the highest of every {run.stretch}."
        for label, run in zip(runs, shares, strict=True)
        if run.stretch > 1
    ]
    data = {
        "runs": [run.for_json(label) for label, run in zip(runs, shares, strict=True)],
        "panels": panels_for_json(shares),
        "plans": plans_for_json(list(runs.values()), arrays),
        "units": display_units(),
        "colours": COLOURS,
        "barColours": BAR_COLOURS,
    }
    here = files("evcosim.results.view")
    return (
        environment("evcosim.results")
        .get_template("view/page.html.j2")
        .render(
            title=", ".join(dict.fromkeys(result.scenario for result in runs.values())),
            runs={label: vars(result) for label, result in runs.items()},
            notes=notes,
            data=for_json(data),
            arrays=arrays.for_json(),
            style=here.joinpath("page.css").read_text("utf-8"),
            scripts=[get_plotlyjs(), *(here.joinpath(name).read_text("utf-8") for name in ("page.js", "plans.js"))],
        )
    )
