"""A second command finds its FMUs without building the blocks, and never finds one that is out of date."""

import json
import logging
import os
import subprocess
import sys
import uuid
import warnings

import pytest

from evcosim.controllers.solvers import Method, Ocp, embedded
from evcosim.controllers.solvers.interface import make_solver
from evcosim.controllers.solvers.problem import standard_form
from evcosim.fmus.codegen import memo
from evcosim.loading import factories

SCENARIO = """
format = 1
[simulation]
duration = 1.0
step = 0.1
[blocks.car]
use = "longitudinal"
[kpis]
energy = "vehicle.energy_kwh"
"""

COMMAND = """
import sys
from evcosim.fmus.codegen import memo
from evcosim.tools.cli import main
memo._CLOCK_MARGIN_S = 0
try:
    main()
finally:
    print(*sys.modules)
"""


def command(folder, mass, capacity=150):
    vehicle = f'format = 1\nextends = "car"\nbody.mass_kg = {mass}\npack.capacity_ah = {capacity}\n'
    (folder / "mine.toml").write_text(vehicle)
    (folder / "drive.toml").write_text(SCENARIO)
    arguments = [sys.executable, "-c", COMMAND, "run", "drive.toml", "--vehicle", "mine.toml"]
    arguments += ["--no-plot", "--out", "out"]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, encoding="utf-8", errors="replace")
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "out" / "summary.json").read_text()), set(done.stdout.split())


def test_a_warm_run_imports_no_casadi_and_an_edited_vehicle_counts(tmp_path):
    first, _ = command(tmp_path, 1900)
    second, modules = command(tmp_path, 1900)
    assert not {"casadi", "pandas", "matplotlib", "scipy"} & modules
    assert (second["blocks"], second["kpis"]) == (first["blocks"], first["kpis"])
    edited, _ = command(tmp_path, 2100, capacity=180)
    assert edited["blocks"]["car"]["parameters"]["mass"] == 2100
    assert edited["kpis"]["energy"] == pytest.approx(1.2 * first["kpis"]["energy"])


@pytest.fixture
def new_command(tmp_path, monkeypatch):
    """Begins a command anew, with a one-file package in evcosim's place and a memo of its own."""
    (tmp_path / "own_package").mkdir()
    (tmp_path / "own_package" / "__init__.py").write_text(f"a = 1  # {uuid.uuid4()}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(memo, "_PACKAGES", ("own_package",))
    monkeypatch.setattr(memo, "_DISTRIBUTIONS", ())
    monkeypatch.setattr(memo, "_CLOCK_MARGIN_S", 0)

    def begin():
        monkeypatch.setattr(factories, "_archives", {})
        memo._own_files.cache_clear()
        memo._installation.cache_clear()
        memo.enable()

    begin()
    yield begin
    memo.disable()
    memo._own_files.cache_clear()
    memo._installation.cache_clear()
    sys.modules.pop("own_package", None)


def test_an_edit_to_evcosim_counts_even_with_the_same_size_and_time(new_command, tmp_path):
    assert memo.memoized("x", lambda: 1) == 1
    new_command()
    assert memo.memoized("x", lambda: 2) == 1
    source = tmp_path / "own_package" / "__init__.py"
    status = source.stat()
    source.write_text(source.read_text().replace("a = 1", "a = 2"))
    os.utime(source, ns=(status.st_atime_ns, status.st_mtime_ns))
    new_command()
    assert memo.memoized("x", lambda: 3) == 3


def test_nothing_is_kept_if_evcosim_changes_during_the_command(new_command, tmp_path):
    source = tmp_path / "own_package" / "__init__.py"
    os.utime(source, (memo._started + 1, memo._started + 1))
    memo.memoized("x", lambda: 1)
    assert memo.recall("x") is None


@pytest.mark.parametrize("warn", [logging.getLogger("evcosim.plants").warning, warnings.warn])
def test_work_that_warns_is_done_again(new_command, warn, recwarn):
    memo.memoized("x", lambda: warn("careful") or 1)
    new_command()
    assert memo.recall("x") is None


def builds(monkeypatch, *arguments):
    """Whether the block is made, instead of found."""
    made, create = [], factories.create_block
    with monkeypatch.context() as patch:
        patch.setattr(factories, "create_block", lambda *given: made.append(given) or create(*given))
        assert factories.fmu_for(*arguments).archive.is_file()
    return bool(made)


def test_an_option_another_compiler_and_an_evicted_fmu_each_build(new_command, monkeypatch):
    assert builds(monkeypatch, "cabin", {})
    new_command()
    assert not builds(monkeypatch, "cabin", {})
    assert builds(monkeypatch, "cabin", {"supply": "external"})
    for name, changed in {"host_compiler": lambda: OtherCompiler, "find_cached": lambda *_: None}.items():
        new_command()
        with monkeypatch.context() as patch:
            patch.setattr(factories, name, changed)
            assert builds(monkeypatch, "cabin", {})


class OtherCompiler:
    identity = staticmethod(lambda: "other")


def test_a_solver_is_generated_again_only_for_another_problem(new_command, monkeypatch):
    kernels, generated = embedded.Kernels, []
    monkeypatch.setattr(embedded, "Kernels", lambda *a, **k: generated.append(1) or kernels(*a, **k))

    def code(default=1.0, decay=0.5, upper=1.0, hessian="exact"):
        new_command()
        ocp = Ocp("lag", 3, cost_scale=1.0)
        x, u = ocp.state("x", scale=1.0), ocp.control("u", -1, upper, scale=1.0)
        ocp.advance(x, decay * x + ocp.parameter("gain", "1", "Gain", default) * u**3)
        ocp.stage.least_squares(x, 1.0)
        return make_solver(standard_form(ocp), Method(hessian=hessian)).c_code("lag")

    first = code()
    assert (code(default=2.0), len(generated)) == (first, 1)
    assert first not in (code(decay=0.25), code(upper=2.0), code(hessian="gauss-newton"))


def test_after_a_users_python_every_block_is_built(new_command, monkeypatch, tmp_path):
    factories.fmu_for("cabin", {})
    new_command()
    (tmp_path / "mine.py").write_text("def block():\n    pass\n")
    factories.find_factory(f"{tmp_path / 'mine.py'}:block")
    assert builds(monkeypatch, "cabin", {})


def test_a_block_that_needs_python_or_names_a_file_is_always_built(new_command, monkeypatch, tmp_path):
    factories.fmu_for("battery_nmpc", {"solver": "ipopt"})
    new_command()
    assert builds(monkeypatch, "battery_nmpc", {"solver": "ipopt"})
    for name in (tmp_path / "network.json", "network.json"):
        assert factories._all_inputs("charging_pmp", {"network": name}) is None
