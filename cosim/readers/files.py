"""Finding a user's file and reading its bytes or text, within the limits on size."""

import os
import re
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from charset_normalizer import from_bytes

from evcosim.fmus.errors import InputError

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 5_000
MAX_LINE = 2_000_000

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_MAX_CHAOS = 100.0  # the library's default suits prose, and rejects a table that is mostly signs
_LINE = re.compile(r"([^\r\n]*)(?:\r\r\n|\r\n?|\n|\Z)")

_located: ContextVar[dict[tuple[str, str], Path] | None] = ContextVar("located", default=None)
_copies: ContextVar[Mapping[tuple[str, str], Path] | None] = ContextVar("copies", default=None)


def locate(path: str | Path, folder: Path | None = None) -> Path:
    """The absolute path of a file that the user names, relative to `folder` or else to the working folder."""
    request = (str(path), str(folder or ""))
    if (copies := _copies.get()) and request in copies:
        return copies[request]
    if "\0" in request[0]:
        raise InputError(f"{request[0]!r} is not a path")
    spelling = os.path.expanduser(path)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    found = Path(os.path.abspath((folder or Path()) / spelling))  # noqa: PTH100 (links keep their names)
    if "\\" in spelling and not os.path.exists(found):  # noqa: PTH110 (never raises); written on Windows
        found = Path(os.path.abspath((folder or Path()) / spelling.replace("\\", "/")))  # noqa: PTH100
    if (located := _located.get()) is not None:
        located[request] = found
    return found


@contextmanager
def watching_files() -> Iterator[dict[tuple[str, str], Path]]:
    """Collect what `locate` is asked for, as (path, folder), and what it answers."""
    located: dict[tuple[str, str], Path] = {}
    token = _located.set(located)
    try:
        yield located
    finally:
        _located.reset(token)


@contextmanager
def using_copies(copies: Mapping[tuple[str, str], Path]) -> Iterator[None]:
    """Make `locate` answer with these copies, on a machine that does not have the originals."""
    token = _copies.set(copies)
    try:
        yield
    finally:
        _copies.reset(token)


def file_stamp(path: Path) -> tuple[int, int]:
    """The size and the time of the last change, of a file that is fit to read."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None
    if not stat.S_ISREG(status.st_mode):  # a pipe or a device could be read for ever
        raise InputError(f"{path}: {'is a folder, not a file' if path.is_dir() else 'is not a regular file'}")
    return status.st_size, status.st_mtime_ns


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES, count: int = -1) -> bytes:
    """The first `count` bytes, or all, of a file that is no larger than `limit`."""
    size, _ = file_stamp(path)
    if size > limit:
        raise InputError(f"{path}: has {size / 1e6:,.1f} MB; the limit is {limit / 1e6:,g} MB")
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None


def check_unpacked(path: Path, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB")


def check_size(origin: str, rows: int, columns: int) -> None:
    for count, limit, what in ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns")):
        if count > limit:
            raise InputError(f"{origin}: has more than the limit of {limit:,} {what}")
    if rows * columns > MAX_CELLS:
        raise InputError(f"{origin}: has more than the limit of {MAX_CELLS:,} cells")


def decode(data: bytes, origin: str, encoding: str | None = None) -> str:
    """The text in UTF-8, UTF-16 or Windows' Western code page, unless `encoding` names another."""
    try:
        if encoding:
            text = data.decode(encoding)
        else:
            found = from_bytes(data, cp_isolation=_ENCODINGS, threshold=_MAX_CHAOS, preemptive_behaviour=False)
            # The best match comes first. But the library may rank cp1252 above valid UTF-8, as for a table with "−".
            text = str(min(found, key=lambda match: match.encoding != "utf_8" or 0 in data[:20], default=""))
    except LookupError:
        raise InputError(f"{origin}: unknown encoding '{encoding}'; try utf-8, utf-16 or cp1252") from None
    except ValueError as error:
        raise InputError(f"{origin}: is not {encoding} text ({error})") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # the padding of DOS programs and data loggers
    if "\0" in text:
        raise InputError(f"{origin}: is not a text file")
    return text


def split_lines(text: str, origin: str) -> Iterator[str]:
    """The lines without their ends, one at a time, so that a large text is never held twice."""
    for number, line in enumerate(_LINE.finditer(text), 1):
        if len(line[1]) > MAX_LINE:
            raise InputError(f"{origin}, line {number}: is longer than {MAX_LINE:,} characters")
        if line[0]:
            yield line[1]


def decode_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The text of a file, however an editor saved it, with every line end as a line feed."""
    return re.sub(r"\r\r\n|\r\n?", "\n", decode(read_bytes(path, limit), str(path)))
