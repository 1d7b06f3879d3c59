"""An engine in a child process, so that a block that crashes, hangs or prints cannot harm this one."""

import atexit
import ctypes
import dataclasses
import logging
import math
import mmap
import os
import queue
import sys
import tempfile
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from evcosim.fmus.errors import InputError, RunError
from evcosim.fmus.fmi.contents import PYTHON
from evcosim.master import native
from evcosim.master.child import Child, Parent
from evcosim.master.engine import LOOPS, Advance, Engine
from evcosim.master.instance import DEFERRED_ERROR
from evcosim.master.program import Program
from evcosim.master.signal_buffer import SignalBuffer, buffer_size
from evcosim.master.stepping import Stepping
from evcosim.system.resolved import Member

_log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1
_SECONDS_AFTER_CTRL_C = 1.0
_CLEAN_UP_SECONDS = 30.0
_SECONDS_BEFORE_A_HINT = 30.0

_idle_children: list[tuple[object, Child]] = []
"""A child whose run went well serves the next one, which saves half a second of imports."""


def _process_identity() -> object:
    return os.getpid(), tuple(sys.path)


def _take_child() -> Child:
    with suppress(IndexError):
        identity, child = _idle_children.pop()
        if identity == _process_identity() and child.alive:
            return child
    return Child(__name__, {"OPENBLAS_NUM_THREADS": "1"})


@atexit.register
def _stop_idle_children() -> None:
    while _idle_children:
        _idle_children.pop()[1].stop()


def _map(name: str, size: int) -> mmap.mmap:
    """Memory that is the same for each process that asks by this name. Outside Windows, the name is a file's."""
    if sys.platform == "win32":
        return mmap.mmap(-1, size, tagname=name)
    with Path(name).open("r+b") as file:
        file.truncate(size)
        return mmap.mmap(file.fileno(), size)


class IsolatedEngine:
    """Has the calls of an `Engine`. `timeout` is how many seconds a block may take over one call."""

    def __init__(self, program: Program, members: Sequence[Member], loop: str, timeout: float | None) -> None:
        self._program, self._timeout = program, timeout or math.inf
        self._reusable = all(member.fmu.interface != PYTHON for member in members)  # whose modules may be edited
        self._folder = tempfile.TemporaryDirectory(prefix="evcosim-", ignore_cleanup_errors=True)
        name = f"evcosim-{uuid.uuid4().hex}"
        if sys.platform != "win32":
            name = str(Path(self._folder.name, "buffer"))
            Path(name).touch()
        self.buffer = SignalBuffer(program, _map(name, buffer_size(program)))
        self.buffer.reset()
        self._observer = LOOPS[loop](program, self.buffer, Stepping(program, self.buffer, ()))
        bare = [dataclasses.replace(member, use=str(member.use), options={}, inputs={}) for member in members]
        self._job = _Job(program, bare, loop, name, self._folder.name, Path.cwd(), dict(os.environ))
        self._child: Child | None = None
        self._last_error = ""

    def start(self) -> None:
        self._child = _take_child()
        self._ask(self._job, "in its initialisation", self._timeout)

    def advance(self, until: int) -> Advance:
        self._last_error = ""
        try:
            advance: Advance = self._ask(until, None, self._timeout)
        except RunError as error:
            return Advance(error=str(error))
        self._reusable &= advance.error is None
        return advance

    def observe(self, record: bool) -> None:
        self._observer.observe(record)

    def close(self) -> None:
        try:
            if self._child is not None:
                self._last_error = ""
                self._ask(None, "in its clean-up", min(self._timeout, _CLEAN_UP_SECONDS))
                if self._reusable and not _idle_children:
                    _idle_children.append((_process_identity(), self._child))
                    self._child = None
        except RunError as error:
            _log.warning("%s; the results are whole", error)
        finally:
            self._drop_child()
            self._folder.cleanup()

    def _drop_child(self, grace: float = 0) -> str:
        child, self._child = self._child, None
        return child.stop(grace) if child else ""

    def _ask(self, request: object, phase: str | None, timeout: float) -> Any:
        assert self._child is not None
        try:
            self._child.send(request)
            kind, content = self._await(timeout)
        except KeyboardInterrupt:
            self._interrupt(phase)
            raise
        if kind == "done":
            return content
        self._reusable = False
        if kind == "raised":
            raise content
        how = self._drop_child(grace=5 if kind == "ended" else 0)
        if self.buffer.state.block < 0:
            raise RunError(f"the process that was to run the blocks ended with {content or how}")
        if kind == "hung":
            outcome = f"hung {self._when(phase)}: it did not return within {timeout:g} s"
        elif how.startswith("exit status") and kind == "ended":
            outcome = f"ended its process {self._when(phase)} with {how}"
        else:
            outcome = f"crashed {self._when(phase)} with {content or how}"
        said = f", after saying: {self._last_error}" if self._last_error else ""
        raise RunError(f"block '{self._busy_block()}' {outcome}{said}")

    def _busy_block(self) -> str:
        return self._program.blocks[min(self.buffer.state.block, len(self._program.blocks) - 1)].name

    def _when(self, phase: str | None) -> str:
        return phase or f"in its step from {self.buffer.time:g} s"

    def _await(self, timeout: float, at_most: float = math.inf) -> tuple[str, Any]:
        """The answer; or "hung" once the child has been in the same call of a block for `timeout` seconds."""
        assert self._child is not None
        state, began = self.buffer.state, time.monotonic()
        place, since, hinted = None, began, timeout < math.inf
        while True:
            try:
                kind, content = self._child.receive(_POLL_SECONDS)  # Windows sees Ctrl-C only in between
            except queue.Empty:
                if not self._child.alive:  # a process that an FMU started may hold the pipe open
                    return "ended", None
            else:
                if kind != "log":
                    return kind, content
                self._pass_on(*content)
            if place != (state.now, state.block) or state.block < 0:
                place, since = (state.now, state.block), time.monotonic()
            if time.monotonic() > min(since + timeout, began + at_most):
                return "hung", None
            if not hinted and time.monotonic() > since + _SECONDS_BEFORE_A_HINT:
                hinted, hint = (
                    True,
                    "block '%s' has not returned for %g s; Ctrl-C or --timeout ends the run, and saves it",
                )
                _log.info(hint, self._busy_block(), _SECONDS_BEFORE_A_HINT)

    def _pass_on(self, logger: str, level: int, message: str, deferred_error: bool) -> None:
        logging.getLogger(logger).log(level, "%s", message)
        if deferred_error:
            self._last_error = message

    def _interrupt(self, phase: str | None) -> None:
        """Let it finish the advance, so that the blocks can clean up."""
        self._reusable, finished = False, False
        try:
            finished = self._await(math.inf, _SECONDS_AFTER_CTRL_C)[0] == "done"
        finally:
            if not finished:
                self._drop_child()
        if not finished and self.buffer.state.block >= 0:
            _log.warning("block '%s' was stopped %s", self._busy_block(), self._when(phase))


@dataclasses.dataclass(frozen=True)
class _Job:
    program: Program
    members: Sequence[Member]
    loop: str
    buffer_name: str
    scratch: str
    """For temporary files, which the parent removes even after a crash."""
    working_folder: Path
    environment: dict[str, str]


class _ToParent(logging.Handler):
    def __init__(self, parent: Parent) -> None:
        super().__init__()
        self._parent = parent

    def emit(self, record: logging.LogRecord) -> None:
        self._parent.send("log", (record.name, record.levelno, record.getMessage(), hasattr(record, DEFERRED_ERROR)))


def work_for(parent: Parent) -> None:
    """The child's side. A job starts a run, a tick advances it and None closes it."""
    log = logging.getLogger("evcosim")
    log.addHandler(_ToParent(parent))
    log.setLevel(logging.DEBUG)
    log.propagate = False
    engines: list[Engine] = []
    while True:
        request = parent.receive()
        try:
            parent.send("done", _carry_out(request, engines))
        except (InputError, RunError) as error:
            parent.send("raised", error)
        except OSError as error:
            if not str(error).startswith("exception: "):
                raise
            parent.send("crashed", str(error).removeprefix("exception: "))  # on Windows, ctypes catches a crash


def _carry_out(request: _Job | int | None, engines: list[Engine]) -> Advance | None:
    if isinstance(request, int):
        return engines[0].advance(request)
    if request is None:
        engines.pop().close()
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)  # files that an FMU left open
        os.chdir(Path.cwd().anchor)  # Windows cannot remove a process's working folder
        return None
    os.chdir(request.working_folder)
    for name in os.environ.keys() - request.environment.keys():
        del os.environ[name]
    os.environ.update(request.environment)
    tempfile.tempdir = request.scratch
    buffer = SignalBuffer(request.program, _map(request.buffer_name, buffer_size(request.program)))
    engines.append(Engine(request.program, request.members, request.loop, buffer))
    native.library()  # which may have to be built, and no block is to blame for that time
    engines[0].start()
    return None
