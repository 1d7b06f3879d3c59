"""Packaging a block that needs Python: for our own master, or with pythonfmu's binary for any importer."""

import inspect
import json
import platform
import sys
from collections.abc import Mapping
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from evcosim.fmus.block import Block
from evcosim.fmus.codegen.cache import cached, digest
from evcosim.fmus.codegen.compiler import HOST, SUFFIXES, shared_library
from evcosim.fmus.controller import ControllerModel
from evcosim.fmus.errors import InputError, RunError
from evcosim.fmus.fmi.description import documentation_page, guid_from, model_description
from evcosim.fmus.fmi.fmu import BINARY_FLAGS, write_archive
from evcosim.fmus.fmi.headers import standard_headers
from evcosim.fmus.fmi.licences import licence_files
from evcosim.fmus.pythonfmu.transport import dump_model, without_ids

_CAPABILITIES = {
    "needsExecutionTool": True,
    "canNotUseMemoryManagementFunctions": True,
    "canGetAndSetFMUstate": False,
    "canSerializeFMUstate": False,
}


def environment() -> dict[str, str]:
    """What must be the same where a stored model is loaded."""
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return {"Python": python, "evcosim": version("evcosim"), "CasADi": ".".join(version("casadi").split(".")[:2])}


def _pythonfmu_binary(name: str) -> bytes:
    spec = find_spec("pythonfmu")
    folder = Path(spec.origin).with_name("resources") / "binaries" / HOST if spec and spec.origin else None
    found = sorted(folder.glob(f"*{SUFFIXES[HOST]}")) if folder else []
    if not found or platform.machine().lower() not in ("x86_64", "amd64"):
        raise RunError(
            f"block '{name}' runs in scenarios here, but its export needs pythonfmu, "
            "which has binaries for x86-64 Linux and Windows only"
        )
    return found[0].read_bytes()


def _own_file(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def _package(block: Block, binaries: Mapping[str, bytes], about: Mapping[str, str]) -> Path:
    model = block.model()
    if not isinstance(model, ControllerModel):
        raise InputError(f"block '{model.name}' is no controller, and so needs no Python: use build_fmu")
    dumped, entry = dump_model(model), _own_file("entry.py.txt")
    manifest = json.dumps({"environment": environment(), **about})
    writer = Path(inspect.getfile(model_description)).read_bytes()
    key = digest(without_ids(dumped), manifest, entry, writer, *binaries.values())

    def build(target: Path) -> None:
        module = f"evcosim_slave_{key}"  # FMUs whose modules have the same name would share the first one's
        members: dict[str, str | bytes] = {
            "modelDescription.xml": model_description(model, guid_from(key), co_simulation=_CAPABILITIES),
            "resources/manifest.json": manifest,
            "resources/model.pickle": dumped,
        }
        if binaries:
            members |= {
                "documentation/index.html": documentation_page(model),
                **licence_files(model.name, standard_headers(), [HOST], pythonfmu=True),
                "resources/slavemodule.txt": module,
                f"resources/{module}.py": entry,
                **binaries,
            }
        write_archive(target, members)

    return cached("fmus", key, f"{model.name}.fmu", build)


def store_python_block(block: Block) -> Path:
    """The block's FMU without a binary, in the cache. Our master steps it on any platform."""
    return _package(block, {}, {})


def build_python_fmu(block: Block) -> Path:
    """The block's FMU, in the cache. It runs in any importer whose process has a Python with evcosim."""
    theirs = f"binaries/{HOST}/pythonfmu-export{SUFFIXES[HOST]}"
    binaries = {theirs: _pythonfmu_binary(block.name)}
    source = f'#define DISABLE_PREFIX\n#define LIBRARY "../{theirs}"\n{_own_file("launcher.c")}'
    flags = [*BINARY_FLAGS, "-std=gnu99"]
    launcher = shared_library("launcher", standard_headers() | {"launcher.c": source}, flags=flags)
    binaries[f"binaries/{HOST}/{block.name}{SUFFIXES[HOST]}"] = launcher.read_bytes()
    return _package(block, binaries, {"pythonfmu": version("pythonfmu"), "binary": theirs})
