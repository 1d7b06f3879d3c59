"""A real Dask scheduler and two workers, started here on the loopback address."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec

import pytest

import evcosim
from support import missing
from support.cli import evcosim as command

pytestmark = pytest.mark.slow


@contextmanager
def dask(folder, *arguments):
    """A process with a folder, temporary files and a build cache that no other can count on."""
    folder.mkdir()
    own = {"EVCOSIM_CACHE": str(folder / "cache"), "TMPDIR": str(folder)}
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    with (folder / "log.txt").open("w") as log:
        process = subprocess.Popen(
            [*command, "--dashboard-address", "127.0.0.1:0"], cwd=folder, env=os.environ | own, stdout=log, stderr=log
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def cluster(tmp_path):
    if find_spec("distributed") is None:
        missing("dask")
    from distributed import Client

    with ExitStack() as stack:
        found = tmp_path / "scheduler.json"
        scheduler = stack.enter_context(dask(tmp_path / "s", "scheduler", "--port", "0", "--scheduler-file", found))
        while not (found.exists() and found.read_text().strip().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        address = json.loads(found.read_text())["address"]
        options = ("worker", address, "--nthreads", "1", "--no-nanny")
        workers = [stack.enter_context(dask(tmp_path / name, *options)) for name in ("w1", "w2")]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=300)
        yield address, workers


def test_no_shared_files_and_a_killed_worker_change_nothing(cluster, studies, reference, tmp_path):
    address, workers = cluster
    mine = shutil.copytree(studies, tmp_path / "mine")

    def interfere(stage, done, total):
        if (stage, done) == ("sampling", 0):  # from here on, only what was sent can be read
            mine.rename(tmp_path / "hidden")
        if (stage, done) == ("sampling", 100):
            workers[0].kill()

    result = evcosim.sweep(
        mine / "known.toml",
        200,
        seed=3,
        worst_case=80,
        requirements=["y"],
        scheduler=address,
        out=tmp_path / "out",
        progress=interfere,
    )
    assert workers[0].poll() is not None
    for name in ("runs.parquet", "runs.csv"):
        assert (result.folder / name).read_bytes() == (reference.folder / name).read_bytes()
    found, expected = (
        each.summary["variants"]["first"]["requirements"]["y"]["worst"][0] for each in (result, reference)
    )
    assert found["value"] == expected["value"]
    assert all(list((tmp_path / name).rglob("formula.py")) for name in ("w1", "w2"))

    faulty = evcosim.sweep(studies / "faulty.toml", 6, design="grid", scheduler=address, timeout=4, out=tmp_path / "f")
    assert faulty.runs["status"].to_pylist() == ["ok", "failed", "failed", "failed", "failed", "ok"]
    assert workers[1].poll() is None


def test_a_tuning_finds_the_same_on_a_cluster(cluster, known, tmp_path):
    small = {"vary": {"offset": (-2, 2)}, "maximise": "y", "runs": 4, "candidates": 20, "check_runs": 4}
    there = evcosim.tune(known, scheduler=cluster[0], out=tmp_path / "there", **small)
    here = evcosim.tune(known, jobs=1, out=tmp_path / "here", **small)
    assert (there.folder / "candidates.csv").read_bytes() == (here.folder / "candidates.csv").read_bytes()
    assert there.summary["tuned"]["mean"] == here.summary["tuned"]["mean"]


def test_a_scheduler_that_does_not_answer_is_named(known, tmp_path, monkeypatch):
    monkeypatch.setattr("evcosim.studies.sweeps.cluster._CONNECT_SECONDS", 1)
    with socket.socket() as ours:  # held, so that nothing else can be listening there
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        status, _, message = command("sweep", known, "--scheduler", address, "--out", tmp_path)
    assert (status, message) == (1, f"error: no Dask scheduler answered at {address} within 1 s\n")


def test_an_extension_and_what_it_imports_reach_the_workers(cluster, tmp_path):
    study = tmp_path / "study"
    evcosim.create_starter(study)
    (study / "ratings.py").write_text("MOST = 300\n")
    (study / "limit.py").write_text(
        'from ratings import MOST\ndef limit(ocp): ocp.stage.constrain(ocp["cooling"], upper=MOST)'
    )
    (study / "limited.toml").write_text(
        'format = 1\nextends = "scenario.toml"\nvariants.mpc.blocks.control.options.extend = "limit.py:limit"'
    )
    evcosim.sweep(study / "limited.toml", 4, variants=["mpc"], jobs=1, out=tmp_path / "here")

    def hide(stage, done, total):
        if (stage, done) == ("sampling", 0):
            study.rename(tmp_path / "hidden")

    evcosim.sweep(
        study / "limited.toml", 4, variants=["mpc"], scheduler=cluster[0], out=tmp_path / "there", progress=hide
    )
    assert (tmp_path / "there/runs.csv").read_bytes() == (tmp_path / "here/runs.csv").read_bytes()
