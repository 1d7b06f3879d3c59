"""The folder of a sweep or a tuning: which study it holds, and each run as it came."""

import hashlib
import json
import logging
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from evcosim.fmus.atomic import write_atomically
from evcosim.fmus.errors import InputError
from evcosim.studies.sweeps.records import Key, Record

FORMAT = 1
MANIFEST, JOURNAL = "sweep.json", "journal.jsonl"
_SECONDS_PER_SYNC = 5.0

_log = logging.getLogger(__name__)


class Journal:
    """A line for each run, only ever appended to, so that a kill can cost no more than the line being written."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._synced = time.monotonic()

    def records(self) -> Iterator[Record]:
        """What earlier calls saved. Read it all before appending."""
        self._file.seek(0)
        line = b"\n"
        for number, line in enumerate(self._file, 1):
            try:
                yield Record.from_line(line)
            except (ValueError, TypeError, KeyError, RecursionError):
                _log.debug("line %d of the journal is cut short or damaged; its run is repeated", number)
        if not line.endswith(b"\n"):
            self._file.write(b"\n")

    def finished(self, timeout: float) -> Iterator[Record]:
        """The saved runs that need no repeating. A longer timeout gives one that hung another chance."""
        hung: dict[Key, Record] = {}
        for record in self.records():
            if record.timeout is None:
                hung.pop(record.task.key, None)
                yield record
            elif record.timeout >= timeout:
                hung[record.task.key] = record
        yield from hung.values()

    def append(self, record: Record) -> None:
        self._file.write(record.to_line())
        self._file.flush()
        if time.monotonic() - self._synced > _SECONDS_PER_SYNC:  # against a power cut
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()


@contextmanager
def open_journal(folder: Path, identity: Mapping[str, Any], manifest: str = MANIFEST) -> Iterator[Journal]:
    """Begin or resume the study with this identity. A folder that holds anything else of ours is refused."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock", timeout=0).acquire()
    except Timeout:
        raise InputError(f"{folder}: another sweep or tuning is writing to this folder") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None
    with lock:
        _claim(folder, manifest, json.loads(json.dumps(identity)))
        with (folder / JOURNAL).open("a+b") as file:
            yield Journal(file)


def discard_sweep(folder: Path) -> None:
    """Remove any sweep from the folder, so that the next one starts afresh. Other files stay."""
    if (folder / MANIFEST).exists():
        for name in (JOURNAL, "runs.parquet", "runs.csv", "report.html", "summary.json", MANIFEST):
            (folder / name).unlink(missing_ok=True)


def read_json(path: Path) -> dict[str, Any]:
    """One of a sweep's own files, in a format that this version knows."""
    try:
        content = json.loads(path.read_bytes())
        version = int(content["format"])
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise InputError(f"{path}: is damaged, or is not from a sweep or a tuning") from None
    if version > FORMAT:
        raise InputError(f"{path}: has format {version}, and this evcosim reads format {FORMAT}: update evcosim")
    return content


def default_folder(name: str, identity: Mapping[str, Any]) -> Path:
    """One for each study, so that the same command resumes and another overwrites nothing."""
    tag = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:8]
    return Path("results", f"{name}-{tag}")


def _claim(folder: Path, manifest: str, identity: Mapping[str, Any]) -> None:
    if not (folder / manifest).exists():
        for name in (JOURNAL, "runs.parquet", "runs.csv", "report.html", "summary.json", "tuned.toml"):
            if (folder / name).exists():
                raise InputError(f"{folder}: holds a {name} that is not from this study; give another folder")
        write_atomically(folder / manifest, json.dumps({"format": FORMAT, **identity}, indent=2) + "\n")
        return
    held = read_json(folder / manifest)
    if differences := [
        _difference(key, held.get(key), value) for key, value in identity.items() if held.get(key) != value
    ]:
        raise InputError(f"{folder}: holds a different study ({'; '.join(differences[:3])}); give another folder")


def _difference(key: str, held: Any, wanted: Any) -> str:
    if isinstance(held, dict) and isinstance(wanted, dict):
        names = [name for name in held | wanted if held.get(name) != wanted.get(name)]
        return f"its {key} differ in {', '.join(names[:5])}"
    return f"{key} {held}, not {wanted}"
