"""Running tasks in a child process, so that an FMU that crashes or hangs costs one run and no more."""

import queue
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice

from evcosim.fmus.errors import RunError
from evcosim.master.child import Child
from evcosim.studies.sweeps.records import Job, Record, Task

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_BUILD_SECONDS = 3600.0  # loading a scenario may have to compile its blocks


class _Died(Exception):
    """The child ended by itself."""


class Sandbox:
    """One child process, started anew when it is lost. One thread at a time may `run`; any may `close`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._closed = False
        self._start()

    def _start(self) -> None:
        with self._lock:
            if self._closed:
                raise RunError("the sweep was stopped")
            self._child = Child("evcosim.studies.sweeps.worker", _ONE_THREAD)
        self._loaded = False

    def run(self, job: Job, task: Task, timeout: float) -> Record:
        """A crash is tried once more in a new process, since an earlier run or a lack of memory may be its cause."""
        cause = ""
        for _ in range(2):
            if not self._child.alive:
                self._start()
            try:
                return self._attempt(job, task, timeout)
            except _Died:
                cause = self._child.stop(grace=5)
                if not self._loaded:
                    cause = f"a worker process could not load the scenario: it ended with {cause}"
            except queue.Empty:
                self._child.stop()
                return Record(
                    task, f"the run hung: its time stood still for the timeout of {timeout:g} s", timeout=timeout
                )
        if self._closed or not self._loaded:
            raise RunError(cause)
        return Record(task, f"the run crashed its process with {cause}")

    def _attempt(self, job: Job, task: Task, timeout: float) -> Record:
        if not self._loaded:
            self._child.send(job)
        self._child.send(task)
        wait_seconds = _BUILD_SECONDS
        while True:
            match self._child.receive(wait_seconds):
                case "loaded", _:
                    self._loaded = True
                case "progress", _:
                    wait_seconds = timeout
                case "record", record:
                    self._await_clean_up(timeout)
                    return record
                case "unable", message:
                    raise RunError(f"a worker could not load the scenario: {message}")
                case _:
                    raise _Died

    def _await_clean_up(self, timeout: float) -> None:
        """A crash or a hang there costs the process, but not the run."""
        with suppress(queue.Empty):
            if self._child.receive(timeout)[0] == "cleaned up":
                return
        self._child.stop()

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._child.stop()


class LocalPool:
    """Sandboxes on this machine. They start at once, and import while the caller checks the scenario."""

    def __init__(self, jobs: int) -> None:
        self._sandboxes = [Sandbox() for _ in range(jobs)]
        self._idle: queue.SimpleQueue[Sandbox] = queue.SimpleQueue()
        for sandbox in self._sandboxes:
            self._idle.put(sandbox)
        self._threads = ThreadPoolExecutor(jobs)

    def load(self, job: Job) -> None:
        self._job = job

    def run(self, tasks: Iterable[Task], timeout: float) -> Iterator[Record]:
        """Records in the order in which they finish. Only a few tasks exist at a time."""
        tasks = iter(tasks)
        pending: set[Future[Record]] = set()
        while True:
            room = 2 * len(self._sandboxes) - len(pending)
            pending |= {self._threads.submit(self._run, task, timeout) for task in islice(tasks, room)}
            if not pending:
                return
            done, pending = wait(pending, timeout=0.5, return_when=FIRST_COMPLETED)  # Windows sees Ctrl-C in between
            yield from (future.result() for future in done)

    def _run(self, task: Task, timeout: float) -> Record:
        sandbox = self._idle.get()
        try:
            return sandbox.run(self._job, task, timeout)
        finally:
            self._idle.put(sandbox)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for sandbox in self._sandboxes:
            sandbox.close()
        self._threads.shutdown()
