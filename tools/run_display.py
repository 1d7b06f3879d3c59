"""What `run` and `compare` show: progress, then a table of KPIs."""

import json
import math
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from evcosim.results.files import for_json
from evcosim.results.result import Result
from evcosim.studies import runs
from evcosim.tools.tables import show_whole

_FIRST_LINE_S, _MAX_QUIET_S = 4.0, 60.0

_MAX_SIGNALS = 13


@contextmanager
def showing_work(first: str) -> Iterator[Callable[..., None]]:
    """A bar on a terminal; elsewhere, a line now and then while it takes long. Tell it what goes on, and how far."""
    console, finished = Console(stderr=True), threading.Event()
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(first, total=None)

        def tell() -> None:
            pause = _FIRST_LINE_S
            while not finished.wait(pause):
                print(bar.tasks[0].description, file=sys.stderr, flush=True)
                pause = min(1.5 * pause, _MAX_QUIET_S)

        if not console.is_terminal:
            threading.Thread(target=tell, daemon=True).start()
        try:
            yield lambda text, done=0, total=None: bar.update(task, description=text, completed=done, total=total)
        finally:
            finished.set()


@contextmanager
def showing_progress(scenario: str) -> Iterator[runs.Progress]:
    """Where there is no bar, each variant is announced."""
    begun, is_terminal = set(), Console(stderr=True).is_terminal
    with showing_work(f"{scenario}: preparing the FMUs") as show:

        def report(variant: str, time: float, duration: float) -> None:
            if variant not in begun and not is_terminal:
                print(f"running {scenario}, variant {variant}", file=sys.stderr)
            begun.add(variant)
            show(f"{scenario}, {variant}: {time:,.0f} s of at most {duration:,.0f}", time, duration)

        yield report


def _number(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "n/a"
    if math.isinf(value) or (value.is_integer() and abs(value) < 1e9):
        return f"{value:.0f}"
    return f"{value:.1f}" if 1e3 <= abs(value) < 1e9 else f"{value:#.4g}".rstrip(".")


def _verdict(verdict: Mapping[str, Any] | None) -> Text:
    if verdict is None:
        return Text("")
    if verdict["passed"]:
        return Text("not judged", "yellow") if verdict["idle"] else Text("met", "green")
    when = f" at {verdict['time']:g} s" if verdict["broken"] else ""
    return Text(f"BROKEN: {_number(verdict['value'])}{when}", "bold red")


def _at_half_step(name: str, finer: Mapping[str, Any]) -> Text:
    value = _number(finer["kpis"][name])
    return Text(f"MOVED: {value}", "bold yellow") if name in finer["moved"] else Text(value)


def _signals_shown(results: Mapping[str, Result]) -> dict[str, str]:
    """With their units. They stand in for KPIs where there are none, as for an FMU alone."""
    if any(result.kpis.keys() - {"solver_failures"} for result in results.values()):
        return {}
    return dict([pair for result in results.values() for pair in result.units.items()][:_MAX_SIGNALS])


def print_results(results: Mapping[str, Result]) -> None:
    table = Table("KPI", box=box.SIMPLE_HEAD, pad_edge=False)
    for variant in results:
        table.add_column(Text(variant), justify="right")
    checked = [result.half_step for result in results.values() if result.half_step]
    for finer in checked:
        table.add_column(f"at a step of {finer['step_s']:g} s", justify="right")
    for name in dict.fromkeys(name for result in results.values() for name in result.kpis):
        at_half_step = (_at_half_step(name, finer) for finer in checked)
        table.add_row(name, *(_number(result.kpis.get(name)) for result in results.values()), *at_half_step)
    for name, unit in _signals_shown(results).items():
        finals = (result[name][-1] if name in result and len(result.time) else None for result in results.values())
        table.add_row(Text(f"final({name}) [{unit}]".removesuffix(" []")), *map(_number, finals))
    table.add_section()
    verdicts = [{each["requirement"]: each for each in result.requirements.values()} for result in results.values()]
    for words in dict.fromkeys(words for own in verdicts for words in own):
        table.add_row(Text(words), *(_verdict(own.get(words)) for own in verdicts))
    if any(result.error or result.stopped_by for result in results.values()):
        ends = (Text("FAILED", "bold red") if each.error else each.stopped_by or "time" for each in results.values())
        table.add_row("ended by", *ends)
    show_whole(table)


def print_json(results: Mapping[str, Result], single: bool) -> None:
    keys = ("scenario", "variant", "seed", "kpis", "requirements", "stopped_by", "error", "warnings", "half_step")
    entries = [for_json({key: getattr(result, key) for key in keys}) for result in results.values()]
    print(json.dumps(entries[0] if single else entries, indent=2))
