"""The notebook in examples/, run in a real kernel."""

import sys

import pytest

from support import ROOT, missing


@pytest.mark.slow
def test_the_notebook_runs_and_its_results_show_themselves(tmp_path):
    try:
        import nbformat
        from jupyter_client.manager import AsyncKernelManager
        from nbclient import NotebookClient
    except ImportError:
        missing("nbclient")
    notebook = nbformat.read(ROOT / "examples/explore.ipynb", as_version=4)
    kernel = AsyncKernelManager()
    kernel.kernel_spec.argv[0] = sys.executable  # a kernel that the user has installed may be of another Python
    NotebookClient(notebook, km=kernel, timeout=600).execute(cwd=tmp_path, cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    run, means, sweep, hottest = (
        output.data["text/html"] for output in outputs if "text/html" in output.get("data", ())
    )
    assert ("energy_wh_per_km" in run, "data:image/png" in run) == (True, True)
    assert ("battery.power" in means, "of 8" in sweep, "road_heat_w" in hottest) == (True, True, True)
    assert (tmp_path / "hot-commute.html").is_file()
