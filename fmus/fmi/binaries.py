"""The binary of an FMU for this machine: its own, or one built from its sources."""

import logging
import platform
import shutil
from functools import lru_cache
from pathlib import Path, PureWindowsPath

from evcosim.fmus.codegen.cache import cached, digest
from evcosim.fmus.codegen.compiler import HOST, SUFFIXES, host_compiler, shared_library
from evcosim.fmus.errors import InputError, RunError
from evcosim.fmus.fmi.contents import Fmu
from evcosim.fmus.fmi.headers import standard_headers

_log = logging.getLogger(__name__)

_PROCESSOR = "aarch64" if platform.machine().lower() in ("arm64", "aarch64") else "x86_64"
_PLATFORMS = {2: HOST, 3: f"{_PROCESSOR}-{platform.system().lower()}"}
# Exported C is often older than the compiler, which would refuse what used to be a warning.
_FLAGS = (
    *("-w", "-fcommon", "-fno-strict-aliasing", "-DFMI3_OVERRIDE_FUNCTION_PREFIX"),
    *(f"-Wno-{name}" for name in ("implicit-function-declaration", "implicit-int", "int-conversion")),
    *("-Wno-incompatible-pointer-types", "-Wno-date-time"),
)


def _binary(fmu: Fmu) -> Path:
    return Path("binaries", _PLATFORMS[fmu.version], fmu.identifier + SUFFIXES[HOST])


def _source_files(fmu: Fmu) -> list[str]:
    """Those that it lists; without a list, the one file that by custom includes the others."""
    customary = [name for name in ("all.c", f"{fmu.identifier}.c") if (fmu.folder / "sources" / name).is_file()]
    listed = [PureWindowsPath(name).as_posix() for name in fmu.build.files]
    return [name for name in listed if not name.endswith((".h", ".hpp"))] or customary[:1]


def check_binary(fmu: Fmu) -> None:
    """Refuse an FMU that has no binary for this machine, nor sources for one. The error message lacks its subject."""
    if (fmu.folder / _binary(fmu)).is_file():
        return
    others = sorted({path.parent.name for path in fmu.folder.glob(f"binaries/*/{fmu.identifier}.*")})
    others = (
        others
        or [f"{path.name}, not named after its model" for path in fmu.folder.glob(f"{_binary(fmu).parent}/*")][:1]
    )
    lack = f"has no binary for {_PLATFORMS[fmu.version]} (it has {', '.join(others) or 'none at all'})"
    if not (files := _source_files(fmu)):
        raise InputError(f"{lack}, and lists no sources")
    for name in (*files, *fmu.build.include_dirs):
        if not (fmu.folder / "sources" / name).resolve().is_relative_to(fmu.folder.resolve()):
            raise InputError(f"lists '{name}' among its sources, which lies outside it")
    for name in files:
        if not name.lower().endswith(".c"):
            raise InputError(f"{lack}, and its source {name} is not C")
        if not (fmu.folder / "sources" / name).is_file():
            raise InputError(f"{lack}, and lacks its source {name}")


def binary_folder(fmu: Fmu) -> Path:
    """A folder that has the binary where the standard puts it."""
    if (fmu.folder / _binary(fmu)).is_file():
        return fmu.folder
    key = digest(str(fmu.folder), fmu.identifier, _source_files(fmu), _recipe())
    return cached("built", key, "fmu", lambda folder: _build(fmu, folder / _binary(fmu)))


@lru_cache(maxsize=1)
def _recipe() -> str:
    return digest(host_compiler().identity(), Path(__file__).read_bytes())


def _build(fmu: Fmu, target: Path) -> None:
    _log.info("%s has no binary for this machine, so it is built from its sources", fmu.archive.name)
    sources = fmu.folder / "sources"
    # Our headers come first, since they export the functions without the prefix that a source FMU gives them.
    # The folder is named after its content, so the comment keeps two FMUs apart in the compiler's cache.
    first = f'/* {digest(str(sources))} */\n#include "fmi{fmu.version}Functions.h"\n'
    files = {f"unit{number}.c": f"{first}#include <{name}>\n" for number, name in enumerate(_source_files(fmu))}
    headers = standard_headers(fmu.version)
    try:
        library = shared_library(
            fmu.identifier,
            files | headers,
            flags=[*_FLAGS, *(f"-D{definition}" for definition in fmu.build.definitions)],
            include_dirs=[sources, *(sources / PureWindowsPath(name).as_posix() for name in fmu.build.include_dirs)],
        )
    except RunError as error:
        report = "\n".join(str(error).replace(str(sources), "sources").splitlines()[:12])
        raise InputError(
            f"{fmu.archive.name} has no binary for this machine, and its sources do not build: {report}"
        ) from None
    target.parent.mkdir(parents=True)
    shutil.copy(library, target)
