"""What evcosim's own code worked out for an earlier command, found from its inputs without importing CasADi.

A value is keyed by its inputs, every file of evcosim and the libraries' versions. That says all about it only while no
other code has run in the process, so the memo serves the command line alone, and only until a user's Python is loaded.
"""

import io
import json
import logging
import os
import pickle
import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from evcosim.fmus.codegen.cache import cached, digest, find_cached
from evcosim.fmus.errors import RunError

_PACKAGES = ("evcosim", "evcosim.fmus", "evcosim.plants", "evcosim.controllers", "evcosim.scenarios")
_DISTRIBUTIONS = ("evcosim", "casadi", "numpy", "scipy", "fmpy", "jinja2")
_KIND, _FILE = "memos", "value.json"
_CLOCK_MARGIN_S = 3.0  # the imports before `enable`, and file systems that round times to 2 s

_started: float | None = None
"""When the command began; None while the memo is off."""


def enable() -> None:
    """For a process that has just started, and has run nothing but evcosim."""
    global _started
    _started = time.time()


def disable() -> None:
    global _started
    _started = None


def memoized(inputs: object, compute: Callable[[], Any]) -> Any:
    """What `compute` returns, which JSON must be able to hold."""
    key = _key(inputs)  # only once: CasADi pickles what it has seen as a reference
    if (value := _recall(key)) is None:
        with watching_for_warnings():
            value = compute()
        _store(key, value)
    return value


def recall(inputs: object) -> Any:
    """The value stored for these inputs, or None."""
    return _recall(_key(inputs))


def _recall(key: str | None) -> Any:
    if key and (path := find_cached(_KIND, key, _FILE)):
        with suppress(OSError, ValueError):
            return json.loads(path.read_bytes())
    return None


def store(inputs: object, value: Any) -> None:
    """Keep a value that was computed within `watching_for_warnings`."""
    _store(_key(inputs), value)


def _store(key: str | None, value: Any) -> None:
    if value is not None and key and _unchanged_since_start():
        with suppress(RunError):  # a cache that cannot be written still serves the FMUs that it has
            cached(_KIND, key, _FILE, lambda path: _write(path, value))


def _write(path: Path, value: Any) -> None:
    path.write_bytes(json.dumps(value).encode())


class _Disabling(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        disable()


@contextmanager
def watching_for_warnings() -> Iterator[None]:
    """A warning turns the memo off, so that the next command does the same work and warns again."""
    if _started is None:
        yield
        return
    log, handler, show = logging.getLogger("evcosim"), _Disabling(logging.WARNING), warnings.showwarning

    def show_and_disable(*arguments: Any, **keywords: Any) -> None:
        disable()
        show(*arguments, **keywords)

    log.addHandler(handler)
    warnings.showwarning = show_and_disable
    try:
        yield
    finally:
        warnings.showwarning = show
        log.removeHandler(handler)


class _ByValue(pickle.Pickler):
    """Its bytes depend neither on which objects are shared nor on the order of a set, which vary among processes."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.fast = True

    def persistent_id(self, value: Any) -> Any:
        return sorted(value, key=repr) if isinstance(value, set | frozenset) else None


def _key(inputs: object) -> str | None:
    """Equal inputs may pickle differently, which costs time; different ones never pickle alike."""
    if _started is None or (installation := _installation()) is None:
        return None
    with suppress(pickle.PicklingError, TypeError, ValueError, AttributeError, RecursionError):
        _ByValue(stream := io.BytesIO()).dump(inputs)
        return digest(installation, stream.getvalue())
    return None


@cache
def _own_files() -> list[str]:
    found = set()
    for top in {top for package in _PACKAGES for top in import_module(package).__path__ if Path(top).is_dir()}:
        for folder, folders, names in os.walk(top, followlinks=True):
            folders[:] = [name for name in folders if name != "__pycache__"]
            found |= {f"{folder}{os.sep}{name}" for name in names}
    return sorted(found)


def _unchanged_since_start() -> bool:
    """After an edit or an upgrade during the command, the code that runs may not be the code on the disk."""
    with suppress(OSError):
        times = [max(status.st_mtime, status.st_ctime) for status in map(os.stat, _own_files())]
        return _started is not None and bool(times) and max(times) < _started - _CLOCK_MARGIN_S
    return False


@cache
def _installation() -> str | None:
    """A digest of the code that makes the values, or None if that cannot be told."""
    from importlib.metadata import PackageNotFoundError, version

    with suppress(OSError, PackageNotFoundError):
        contents = [part for name in _own_files() for part in (os.fsencode(name), Path(name).read_bytes())]
        machine = (sys.version, sys.platform, platform.machine(), sys.flags.optimize)
        return digest(*contents, [version(name) for name in _DISTRIBUTIONS], machine)
    return None
