"""Running a sweep on a Dask cluster. The user's files travel with it, and each worker compiles for itself."""

import dataclasses
import logging
import shutil
import tempfile
import threading
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

from evcosim.fmus.errors import InputError, RunError
from evcosim.studies.sweeps.records import Job, Record, Task
from evcosim.studies.sweeps.sandbox import Sandbox

_CONNECT_SECONDS = 15
_IDLE_SECONDS = 30.0
_TASKS_PER_THREAD = 4

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class JobBundle:
    """A job with the content of its files. Paths under the bundle's root mirror those on the user's machine."""

    name: str
    version: str
    job: Job
    contents: Mapping[tuple[str, ...], bytes]
    requests: tuple[tuple[str, str, tuple[str, ...], tuple[str, ...]], ...]
    """How each file is asked for: its path and folder as written, the folder's mirror, and the file's mirror."""


def _mirror(path: Path) -> tuple[str, ...]:
    return ("".join(filter(str.isalnum, path.anchor)) or "root", *path.parts[1:])


def pack(job: Job) -> JobBundle:
    contents = {_mirror(path): path.read_bytes() for path in job.files.values()}
    requests = tuple((name, folder, _mirror(Path(folder)), _mirror(path)) for (name, folder), path in job.files.items())
    return JobBundle(
        uuid.uuid4().hex, version("evcosim"), dataclasses.replace(job, files={}, built=None), contents, requests
    )


class DaskPool:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'evcosim[dask]'") from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"--scheduler {address}: {error}; write it as tcp://HOST:PORT") from None
        except (OSError, RuntimeError):
            raise RunError(f"no Dask scheduler answered at {address} within {_CONNECT_SECONDS} s") from None
        self._sent: Any = None

    def load(self, job: Job) -> None:
        self._bundle = pack(job)

    def run(self, tasks: Iterable[Task], timeout: float) -> Iterator[Record]:
        try:
            yield from self._run(iter(tasks), timeout)
        except (RunError, InputError):
            raise
        except Exception as error:  # Dask passes on whatever went wrong on the cluster
            cause = (str(error).strip().splitlines() or [""])[0]
            raise RunError(
                f"the Dask cluster failed ({type(error).__name__}: {cause}); its scheduler and workers need this "
                "version of evcosim. The finished runs are saved, and the same command resumes"
            ) from None

    def _run(self, tasks: Iterator[Task], timeout: float) -> Iterator[Record]:
        from distributed import KilledWorker, as_completed

        client = self._client
        running: dict[Any, Task] = {}
        finished = as_completed(loop=client.loop)

        def submit(task: Task) -> None:
            if self._sent is None or self._sent.status == "error":
                # A task, unlike scattered data, is made again if the worker that held it is lost.
                with warnings.catch_warnings(action="ignore"):  # that an FMU makes the graph large
                    self._sent = client.submit(_identity, self._bundle, pure=False)
            future = client.submit(run_on_worker, self._sent, task, timeout, pure=False)
            running[future] = task
            finished.add(future)

        def top_up() -> None:
            room = _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(running)
            for task in islice(tasks, max(room, 0)):
                submit(task)

        top_up()
        if running and not client.nthreads():
            _log.warning("the scheduler has no workers yet; waiting for one")
        for batch in finished.batches():
            for future in batch:
                task = running.pop(future)
                try:
                    yield future.result()
                except KilledWorker:  # never the run's doing, since that has a process of its own
                    submit(task)
            top_up()

    def close(self) -> None:
        self._client.close()


def _identity(bundle: JobBundle) -> JobBundle:
    return bundle


class _Workspace:
    """A bundle unpacked on a worker, with its sandboxes. It clears itself away when no task has come for a while."""

    def __init__(self, bundle: JobBundle) -> None:
        from distributed import get_worker

        self.name = bundle.name
        self.root = Path(tempfile.mkdtemp(prefix="evcosim-sweep-", dir=get_worker().local_directory))
        for parts, content in bundle.contents.items():
            self.root.joinpath(*parts).parent.mkdir(parents=True, exist_ok=True)
            self.root.joinpath(*parts).write_bytes(content)
        copies = {}
        for name, folder, folder_mirror, file_mirror in bundle.requests:
            copies[name, folder] = self.root.joinpath(*file_mirror)
            if folder:  # a copied scenario asks for its files from its own new folder
                copies[name, str(self.root.joinpath(*folder_mirror))] = copies[name, folder]
        self.job = dataclasses.replace(bundle.job, files=copies)
        self.idle: list[Sandbox] = []
        self.busy = 0
        self.timer: threading.Timer | None = None

    def clear(self) -> None:
        with _lock:
            if self.busy or _workspaces.get(self.name) is not self:
                return
            del _workspaces[self.name]
        for sandbox in self.idle:
            sandbox.close()
        shutil.rmtree(self.root, ignore_errors=True)


_workspaces: dict[str, _Workspace] = {}
_lock = threading.Lock()


def run_on_worker(bundle: JobBundle, task: Task, timeout: float) -> Record:
    if bundle.version != version("evcosim"):
        raise RunError(f"a Dask worker has evcosim {version('evcosim')}, and this machine has {bundle.version}")
    with _lock:
        workspace = _workspaces[bundle.name] = _workspaces.get(bundle.name) or _Workspace(bundle)
        sandbox = workspace.idle.pop() if workspace.idle else Sandbox()
        workspace.busy += 1
    try:
        return sandbox.run(workspace.job, task, timeout)
    finally:
        with _lock:
            workspace.idle.append(sandbox)
            workspace.busy -= 1
            if workspace.timer is not None:
                workspace.timer.cancel()
            workspace.timer = threading.Timer(_IDLE_SECONDS, workspace.clear)
            workspace.timer.daemon = True
            workspace.timer.start()
