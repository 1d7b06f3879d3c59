"""The build cache: folders named after what they were made from, which many processes can share."""

import hashlib
import os
import shutil
import time
import uuid
from collections.abc import Callable
from pathlib import Path

from platformdirs import user_cache_path

from evcosim.fmus.codegen import eviction
from evcosim.fmus.errors import RunError


def cache_dir() -> Path:
    """Where builds are kept; it is safe to delete. The environment variable EVCOSIM_CACHE moves it."""
    chosen = os.environ.get("EVCOSIM_CACHE")
    return Path(chosen).expanduser().absolute() if chosen else user_cache_path("evcosim", appauthor=False)


def digest(*parts: object) -> str:
    """A key for texts, bytes, and other values whose `repr` says all about them."""
    hashed = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else (part if isinstance(part, str) else repr(part)).encode()
        hashed.update(len(data).to_bytes(8, "little") + data)
    return hashed.hexdigest()[:24]


def _rename(source: Path, target: Path) -> None:
    """On Windows a virus scanner holds a new binary open for a moment."""
    for pause in (0.1, 0.3, 1.0, 3.0):
        try:
            source.rename(target)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    source.rename(target)


def find_cached(kind: str, key: str, name: str) -> Path | None:
    """What `cached` gives if the entry exists, and otherwise None."""
    root = cache_dir()
    entry = root / kind / key
    eviction.reserve(root, entry)
    return entry / name if (entry / name).exists() else None


def cached(kind: str, key: str, name: str, build: Callable[[Path], None]) -> Path:
    """The file or folder `name` of an entry. If it is absent, `build` makes it at the path that it is given.

    Whatever `build` leaves beside that path is kept too. An entry appears whole or not at all, and of
    several processes that want it at once, one builds while the others wait. It stays until this process ends.
    After that, if its key is a `digest`, it may be evicted to make room for newer ones.
    """
    if found := find_cached(kind, key, name):
        return found

    from filelock import FileLock  # only on a miss, since it is slow to import

    root, limit = cache_dir(), eviction.size_limit()
    entry = root / kind / key
    scratch = entry.with_name(f"{key}.{uuid.uuid4().hex[:8]}.part")
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(entry.with_name(f"{key}.lock")):
            if not (entry / name).exists():
                scratch.mkdir()
                build(scratch / name)
                shutil.rmtree(entry, ignore_errors=True)  # what a cleaner of old files left of it
                _rename(scratch, entry)
                eviction.account(root, entry, limit)
    except OSError as error:
        raise RunError(f"cannot build in the cache {root} (EVCOSIM_CACHE moves it): {error}") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return entry / name
