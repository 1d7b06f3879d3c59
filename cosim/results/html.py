"""What the HTML of runs, sweeps and tunings shares: templates, and the way numbers are written."""

import base64
import io
import math
from importlib.resources import files
from typing import Any

import jinja2

from evcosim.results.outcome import Outcome
from evcosim.results.panels import COLOURS


def environment(package: str) -> jinja2.Environment:
    """For the templates under this package. Whatever is filled in stays text."""
    found = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: files(package).joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.filters |= {"number": number, "percent": percent}
    found.globals["colours"] = COLOURS
    return found


def number(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"
    return str(value)


def percent(share: float | None) -> str:
    """Never rounded to all or none."""
    if share is None or math.isnan(share):
        return "–"
    return f"{100 * share:.0f} %" if share in (0, 1) else f"{min(max(100 * share, 0.1), 99.9):.1f} %"


def for_notebook(result: Outcome) -> str:
    """A run's warnings, verdicts, KPIs and plot."""
    from evcosim.results.plots import draw  # Matplotlib is slow to import

    picture = io.BytesIO()
    draw([result]).savefig(picture, format="png", dpi=80)
    template = environment("evcosim.results").get_template("notebook.html.j2")
    return template.render(runs={result.variant: vars(result)}, png=base64.b64encode(picture.getvalue()).decode())
