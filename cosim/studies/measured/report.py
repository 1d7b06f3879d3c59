"""The report of a fit."""

from collections.abc import Iterator

from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.plants.vehicles.keys import KEYS
from evcosim.studies.measured.charging import CURVE
from evcosim.studies.measured.comparison import COMPARED
from evcosim.studies.measured.outcome import Evaluation, FitResult
from evcosim.studies.sweeps.charts import BOTTOM, LEFT, RIGHT, TOP, Chart, spanning
from evcosim.studies.sweeps.report import template

_SHOWN_AS = {"K": ("°C", 1.0, -ZERO_CELSIUS), "1": ("%", 100.0, 0.0)}
_MEASURED, _BEFORE, _AFTER = 0, 1, 2  # the colours of the series
_MAX_LOGS = 6


def render(result: FitResult) -> str:
    before = {each.log: each for each in result.before}
    shown = result.held_out or result.after
    columns: dict[str, list[str]] = {}
    for name, text in result.columns.items():
        columns.setdefault(text, []).append(name)
    curve, origin = result.vehicle.tables.get(CURVE, ((), "assumed"))
    return template("measured/report.html.j2").render(
        result=result,
        columns=columns,
        curve=curve if origin == "fitted" else (),
        errors=result.errors,
        units={row.key: KEYS[row.key].unit if row.key in KEYS else "V" for row in result.values},
        unseen={each.log: each for each in result.held_out},
        charts={each.log: list(_charts(before[each.log], each)) for each in shown[:: -(-len(shown) // _MAX_LOGS)]},
    )


def _charts(before: Evaluation, after: Evaluation) -> Iterator[Chart]:
    for name, (measured, simulated) in after.curves.items():
        unit, gain, offset = _SHOWN_AS.get(COMPARED[name].unit, (COMPARED[name].unit, 1.0, 0.0))
        lines = {_BEFORE: before.curves.get(name, (measured, measured))[1], _MEASURED: measured, _AFTER: simulated}
        levels = {series: gain * trace.values + offset for series, trace in lines.items()}
        x, y = spanning([measured.time / 60], LEFT, RIGHT, margin=0.0), spanning(levels.values(), BOTTOM, TOP)
        chart = Chart(COMPARED[name].title, x, y, "time [min]", unit)
        for series, trace in lines.items():
            chart.line(series, trace.time / 60, levels[series])
        yield chart
