"""A run as a data frame, in a notebook, and with the panels that its folder keeps."""

from xml.etree import ElementTree

import numpy as np
import pytest

import evcosim
from evcosim.results.panels import panels_of
from evcosim.system.operators import OPERATORS
from evcosim.system.over_time import OVER_TIME
from support.systems import write_scenario

BODY = """
parameters.level = 2.0
blocks.plant = { use = "lag", inputs = { u = "level" } }
kpis.peak = "max(plant.twice)"
requirements.peak.max = 1
[plots.all]
x = "plant.twice"
lines = { share = "plant.twice / peak", level = "level", part = "time if time > 3 else nan", top = "-inf" }
dashed = ["level"]
"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return evcosim.run(write_scenario(tmp_path_factory.mktemp("display"), BODY))


def test_the_data_frame_is_a_copy_indexed_by_time(result):
    frame = result.to_pandas()
    assert (frame.index.name, "time" in frame.columns, frame.attrs["units"]["time"]) == ("time", False, "s")
    assert frame.loc[10.0, "plant.twice"] == result["plant.twice"][-1]
    frame.iloc[:, :] = -1
    assert result["plant.twice"].min() >= 0


def test_a_folder_keeps_the_scenarios_panels(result, tmp_path):
    result.save(tmp_path / "first", plot=False)
    evcosim.load_run(tmp_path / "first").save(tmp_path / "second", plot=False)
    stored = evcosim.load_run(tmp_path / "second")
    (before,), (after,) = panels_of(result).values(), panels_of(stored).values()
    assert (after.title, after.x, after.x_axis, after.looks) == (before.title, before.x, before.x_axis, before.looks)
    for label, term in before.lines.items():
        np.testing.assert_array_equal(stored.series(after.lines[label])[1], result.series(term)[1])


def test_the_operations_that_stored_panels_name_keep_their_names():
    stored = """add subtract multiply divide power modulo negative abs sqrt exp log sin cos tanh floor ceil
    minimum maximum less at_most equal select
    final initial min max mean rms integral count duration time_of at cumulative rate"""
    assert set(stored.split()) <= OPERATORS.keys() | OVER_TIME.keys()


def test_a_notebook_gets_the_kpis_the_verdicts_and_the_plot(result):
    page = ElementTree.fromstring(result._repr_html_().replace('">\n</div>', '"/></div>'))
    cells = [cell.text for cell in page.iter("td")]
    assert float(cells[0]) == pytest.approx(result.kpis["peak"], rel=1e-3)
    assert cells[-1].startswith("broken")
    assert page.find("img").get("src").startswith("data:image/png;base64,iVBOR")
