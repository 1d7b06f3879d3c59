"""Unpacking anyone's FMU, within limits."""

import shutil
import zipfile
import zlib
from pathlib import Path, PureWindowsPath

from evcosim.fmus.codegen.cache import cached, digest
from evcosim.fmus.errors import InputError

MAX_UNPACKED_BYTES = 4_000_000_000
MAX_FILES = 100_000
MAX_DESCRIPTION_BYTES = 500_000_000


def unpack_safely(archive: Path) -> Path:
    """A folder in the cache. An error message lacks its subject, the archive's name."""
    try:
        with zipfile.ZipFile(archive) as bundle:
            members = bundle.infolist()
            _check_members(members)
            key = digest([(member.filename, member.file_size, member.CRC) for member in members])
            return cached("unpacked", key, "fmu", lambda target: _extract(bundle, target))
    except (zipfile.BadZipFile, zlib.error, EOFError, UnicodeError, NotImplementedError) as error:
        raise InputError(f"is damaged, or is no FMU: {error}") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


def _check_members(members: list[zipfile.ZipInfo]) -> None:
    if len(members) > MAX_FILES:
        raise InputError(f"holds {len(members):,} files; the limit is {MAX_FILES:,}")
    # zipfile never reads past a member's declared size, so this sum bounds what is written.
    if (size := sum(member.file_size for member in members)) > MAX_UNPACKED_BYTES:
        raise InputError(f"unpacks to {size / 1e9:.1f} GB; the limit is {MAX_UNPACKED_BYTES / 1e9:g} GB")
    for member in members:
        path = PureWindowsPath(member.filename)
        if path.anchor or ".." in path.parts or ":" in member.filename:
            raise InputError(f"holds '{member.filename}', which would be unpacked outside its folder")
        if member.flag_bits & 1:
            raise InputError("is encrypted")
        if path.name == "modelDescription.xml" and member.file_size > MAX_DESCRIPTION_BYTES:
            raise InputError(f"has a description of over {MAX_DESCRIPTION_BYTES / 1e6:g} MB, which is the limit")


def _extract(bundle: zipfile.ZipFile, folder: Path) -> None:
    folder.mkdir()
    for member in bundle.infolist():
        if not member.filename.endswith(("/", "\\")):
            target = folder.joinpath(*PureWindowsPath(member.filename).parts)  # some exporters write backslashes
            target.parent.mkdir(parents=True, exist_ok=True)
            with bundle.open(member) as packed, target.open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)
