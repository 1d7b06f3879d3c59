"""Writing a file so that a reader sees all of it or none of it.

Windows cannot replace a file that another program has open, as Excel has a CSV.
"""

import errno
import logging
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_log = logging.getLogger(__name__)
_RETRY_DELAYS = (0.05, 0.2, 0.5)
_MAX_FALLBACKS = 20
_LOCKED = "is open in another program, or is read-only"


@contextmanager
def _scratch_beside(target: Path) -> Iterator[Path]:
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}.part{target.suffix}")
    try:
        yield scratch
    except OSError as error:
        if error.errno and error.filename in (None, str(scratch)):  # a full disk names no file
            raise OSError(error.errno, error.strerror, str(target)) from error
        raise
    finally:
        scratch.unlink(missing_ok=True)


def _replaced(scratch: Path, target: Path) -> bool:
    for pause in (0, *_RETRY_DELAYS):
        time.sleep(pause)  # a virus scanner holds a new file for a moment
        with suppress(PermissionError):
            scratch.replace(target)
            return True
    return False


def _write(path: Path, content: str | bytes) -> None:
    path.write_bytes(content.encode() if isinstance(content, str) else content)


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a scratch path beside `target`, with its suffix, that replaces it once the body succeeds."""
    with _scratch_beside(target) as scratch:
        yield scratch
        if not _replaced(scratch, target):
            raise PermissionError(errno.EACCES, f"it {_LOCKED}", str(target))


def write_atomically(target: Path, content: str | bytes) -> None:
    """Write text as UTF-8, with its line ends unchanged."""
    with atomic_path(target) as scratch:
        _write(scratch, content)


def stand_ins(target: Path) -> list[Path]:
    """Where `save_result` turns, in order: signals.new.csv, signals.new2.csv and so on."""
    return [
        target.with_suffix(f".new{number if number > 1 else ''}{target.suffix}") for number in range(1, _MAX_FALLBACKS)
    ]


def save_result(target: Path, content: str | bytes | Callable[[Path], object]) -> Path:
    """Write what took time to compute, or have a function write it, and return where it is.

    If `target` cannot be replaced it goes beside it, with a warning, until a later call succeeds.
    """
    with _scratch_beside(target) as scratch:
        if callable(content):
            content(scratch)
        else:
            _write(scratch, content)
        saved = next((path for path in (target, *stand_ins(target)) if _replaced(scratch, path)), None)
    if saved is None:
        raise PermissionError(errno.EACCES, f"it {_LOCKED}", str(target))
    if saved != target:
        _log.warning("%s %s, and is now out of date; the new one is %s", target, _LOCKED, saved.name)
    for stale in set(stand_ins(target)) - {saved}:
        with suppress(OSError):
            stale.unlink()
    return saved
