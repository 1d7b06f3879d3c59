"""Packaging a block as an FMI 2.0 FMU."""

import re
import struct
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from evcosim.fmus.codegen.cache import cached, digest
from evcosim.fmus.codegen.compiler import HOST, compilers_for, shared_library, stamps
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.codegen.templating import render, verbatim
from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi import TEMPLATES
from evcosim.fmus.fmi.description import documentation_page, first_references, guid_from, model_description, tool_name
from evcosim.fmus.fmi.headers import standard_headers
from evcosim.fmus.fmi.licences import licence_files
from evcosim.fmus.fmi.scales import nominal, with_first_values

BINARY_FLAGS = ("-fvisibility=hidden",)
APPLE_SILICON = "aarch64-darwin"
"""The folder that FMI 2.0.4 gives it. Older importers look in darwin64, so a binary for darwin64 goes into both."""
_START_VALUES = re.compile(
    r"^static const (double|float) (default_(?:parameter|input))(\[\d+\]) = (.*?^\};)", re.M | re.S
)
_GUID = re.compile(r'^#define GUID "(.*)"$', re.M)


def fmu_sources(sources: Sources) -> dict[str, str]:
    """The block's sources with the FMI layer around them."""
    model, first = sources.model, first_references(sources.model)
    tables = {
        f"parameter_{field}": [getattr(variable, field) for variable in model.parameters for _ in variable.start]
        for field in ("minimum", "maximum", "tunable")
    }
    if sources.is_plant:
        tables["state_nominal"] = [nominal(v) for v in with_first_values(model).states for _ in v.start]
    wrapper = render(
        TEMPLATES,
        "block_fmu.c",
        block=sources,
        name=model.name,
        guid=guid_from(sources.fingerprint),
        first=first,
        count=first["derivative"] + (sources.groups["state"].size if sources.is_plant else 0),
        tables=tables,
    )
    layer = {path.name: verbatim(TEMPLATES, path.name) for path in sorted(TEMPLATES.glob("*.h"))}
    return sources.files | {f"{model.name}_fmu.c": wrapper} | layer


def compiled_files(sources: Sources) -> dict[str, str]:
    """All that the FMU's binary is built from."""
    files, wrapper = fmu_sources(sources), f"{sources.name}_fmu.c"
    if type(sources) is Sources:  # its subclasses lay their files out otherwise
        files |= _with_values_apart(sources.name, files)
    return files | standard_headers() | {wrapper: "#define DISABLE_PREFIX\n" + files[wrapper]}


def _with_values_apart(block: str, files: Mapping[str, str]) -> dict[str, str]:
    """The start values and the GUID in a file of their own, so that a new value compiles only that."""
    definitions = ["#include <float.h>"]

    def declared(table: re.Match[str]) -> str:
        kind, name, size, values = table.groups()
        definitions.append(f"const {kind} evcosim_{name}{size} = {values}")
        return f"extern const {kind} evcosim_{name}{size};\n#define {name} evcosim_{name}"

    def declared_guid(line: re.Match[str]) -> str:
        definitions.append(f'const char evcosim_guid[] = "{line[1]}";')
        return f"extern const char evcosim_guid[{len(line[1]) + 1}];\n#define GUID evcosim_guid"

    # Comments say which values are assumed, and that differs among vehicles.
    header, code = (files[f"{block}.{suffix}"].replace(" (assumed)", "") for suffix in "hc")
    changed = {
        f"{block}.h": header,
        f"{block}.c": _START_VALUES.sub(declared, code),
        f"{block}_fmu.c": _GUID.sub(declared_guid, files[f"{block}_fmu.c"]),
    }
    return changed | {f"{block}.values.c": "\n".join(definitions) + "\n"}


def write_archive(target: Path, members: Mapping[str, str | bytes]) -> None:
    """A zip file whose bytes depend on its content alone."""
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in members.items():
            info = zipfile.ZipInfo(name, (1980, 1, 1, 0, 0, 0))
            info.create_system = 3
            info.external_attr = (0o100755 if name.startswith("binaries/") else 0o100644) << 16
            archive.writestr(info, content, zipfile.ZIP_DEFLATED, compresslevel=3)


def _for_apple_silicon(library: bytes) -> bytes | None:
    """The ARM64 part of a universal Mach-O file."""
    magic, count = struct.unpack_from(">2I", library)
    for index in range(count if magic == 0xCAFEBABE else 0):
        processor, _, offset, size = struct.unpack_from(">4I", library, 8 + 20 * index)
        if processor == 0x0100000C:
            return library[offset : offset + size]
    return None


def _members(
    sources: Sources, platforms: Sequence[str | None], flags: Sequence[str], capabilities: Mapping[str, bool]
) -> dict[str, str | bytes]:
    files, copyable = fmu_sources(sources), not sources.allocates
    description = model_description(
        sources.model,
        guid_from(sources.fingerprint),
        source_files=[name for name in files if name.endswith(".c")] if sources.portable else [],
        co_simulation={"canGetAndSetFMUstate": copyable, "canSerializeFMUstate": copyable, **capabilities},
    )
    members: dict[str, str | bytes] = {
        "modelDescription.xml": description,
        "documentation/index.html": documentation_page(sources.model),
        **licence_files(sources.name, standard_headers(), [p or HOST for p in platforms], libraries=sources.libraries),
    }
    if sources.portable:
        members |= {f"sources/{name}": text for name, text in files.items()}

    compiled = compiled_files(sources)
    for platform in platforms:
        library = shared_library(
            sources.name,
            compiled,
            platform=platform,
            flags=(*BINARY_FLAGS, *flags),
            include_dirs=sources.include_dirs,
            libraries=sources.libraries,
        )
        for path in (library, *sources.libraries):
            members[f"binaries/{platform or HOST}/{path.name}"] = path.read_bytes()
        if platform == "darwin64" and (binary := _for_apple_silicon(library.read_bytes())):
            members[f"binaries/{APPLE_SILICON}/{library.name}"] = binary
    return members


def package(
    sources: Sources,
    platforms: Sequence[str] | None = None,
    flags: Sequence[str] = (),
    capabilities: Mapping[str, bool] | None = None,
) -> Path:
    """An FMU of these sources, in the cache, with binaries for these platforms or else for this machine.

    `flags` are more options for the compiler, and `capabilities` more attributes of the co-simulation interface.
    """
    if set(platforms or ()) - {HOST} and not sources.portable:
        raise InputError(f"block '{sources.name}' links to libraries of this machine, and builds only for {HOST}")
    targets: Sequence[str | None] = [None] if platforms is None or not sources.portable else sorted(set(platforms))
    compilers = [compiler.identity() for target in targets for compiler in compilers_for(target)]
    outside = stamps([*sources.include_dirs, *sources.libraries])
    key = digest(sources.fingerprint, tool_name(), compilers, outside, flags, capabilities)

    def build(target: Path) -> None:
        write_archive(target, _members(sources, targets, flags, capabilities or {}))

    return cached("fmus", key, f"{sources.name}.fmu", build)


def unpack(fmu: Path) -> Path:
    """A folder in the cache with the content of an FMU."""

    def extract(folder: Path) -> None:
        with zipfile.ZipFile(fmu) as archive:
            archive.extractall(folder)

    return cached("unpacked", digest(fmu.read_bytes()), "fmu", extract)
