"""Compiling C text into cached shared libraries, with zig or with the compiler that `CC` names."""

import logging
import os
import platform as host
import re
import shlex
import shutil
import struct
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from evcosim.fmus.codegen import avx2, ucrt
from evcosim.fmus.codegen.cache import cache_dir, cached, digest
from evcosim.fmus.errors import InputError, RunError, unknown

_log = logging.getLogger(__name__)

SUFFIXES = {"linux64": ".so", "win64": ".dll", "darwin64": ".dylib"}
"""The FMI 2.0 platforms, and the suffix of a shared library on each."""

HOST = {"win32": "win64", "darwin": "darwin64"}.get(sys.platform, "linux64")

# Without fused multiply-adds, arithmetic rounds alike on every processor.
FLAGS = ("-O2", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-ftree-vectorize")

_SYSTEMS = {"linux64": "linux-gnu.2.17", "win64": "windows-gnu", "darwin64": "macos.11.0"}
_LARGE_SOURCE, _REPORT_SECONDS = 200_000, 10.0
_INCLUDE = re.compile(r'^\s*#\s*include\s+"([^"]+)"', re.MULTILINE)


@dataclass(frozen=True)
class Compiler:
    """A command that takes GCC's options, and the platform that it builds for."""

    command: tuple[str, ...]
    platform: str = HOST

    @property
    def is_zig(self) -> bool:
        return Path(self.command[0]).stem == "zig"

    def tool(self, name: str) -> "Compiler":
        """Another of the programs in zig."""
        return Compiler((self.command[0], name), self.platform)

    def identity(self) -> str:
        """Changes when the compiler does, and is found without running it."""
        program = shutil.which(self.command[0])
        if program is None:
            raise RunError(f"cannot find the C compiler '{self.command[0]}'; unset CC to use the one in evcosim")
        status = Path(program).stat()
        return digest(Path(program).name, self.command[1:], status.st_size, status.st_mtime_ns)

    def run(self, arguments: Sequence[str], files: Mapping[str, str], what: str, output: Path | None = None) -> None:
        """Run it in a scratch folder that holds `files`, and move the file that it writes there to `output`.

        The arguments give that file by its bare name, since LLVM takes a % in an output's path for a random digit.
        """
        with tempfile.TemporaryDirectory(prefix="evcosim-", ignore_cleanup_errors=True) as scratch:
            write_files(Path(scratch), files)
            # zig keeps the C runtimes that it builds in the first of these, and our objects in the second.
            caches = {"ZIG_GLOBAL_CACHE_DIR": str(_zig_cache(Path(scratch))), "ZIG_LOCAL_CACHE_DIR": scratch}
            done = subprocess.run(
                [*self.command, *arguments],
                cwd=scratch,
                env=caches | dict(os.environ),
                capture_output=True,
                encoding="utf-8",
                errors="replace",
            )
            if output and not done.returncode:
                shutil.move(Path(scratch, output.name), output)
        if done.returncode:
            report = "\n".join((done.stderr + done.stdout).splitlines()[:40])
            if self.platform == HOST and not self.is_zig and os.environ.get("CC"):
                report += "\nCC must name a compiler that takes GCC's options; unset it to use the one in evcosim"
            raise RunError(f"{Path(self.command[0]).name} failed on {what} for {self.platform}:\n{report}")


def _zig_cache(scratch: Path) -> Path:
    """zig links its C runtimes into this folder, so one with a % in its path goes by another name."""
    folder, alias = cache_dir() / "zig", scratch / "zig"
    if "%" not in str(folder):
        return folder
    with suppress(OSError):  # where Windows allows no link, the runtimes are not kept
        folder.mkdir(exist_ok=True)
        alias.symlink_to(folder, target_is_directory=True)
    return alias


def zig(target: str) -> tuple[str, ...]:
    """The command that compiles C for one of zig's targets."""
    spec = find_spec("ziglang")
    if spec is None or spec.origin is None:
        raise RunError("no C compiler: install the package ziglang, or name a compiler in CC")
    program = Path(spec.origin).with_name("zig.exe" if HOST == "win64" else "zig")
    return (str(program), "cc", "-target", target)


def _zig_for(platform: str, processor: str) -> Compiler:
    return Compiler(zig(f"{processor}-{_SYSTEMS[platform]}"), platform)


def host_compiler() -> Compiler:
    if command := os.environ.get("CC", "").strip():
        words = [command] if shutil.which(command) else shlex.split(command, posix=HOST != "win64")
        return Compiler(tuple(word.strip('"') for word in words))
    return _zig_for(HOST, "aarch64" if host.machine().lower() in ("arm64", "aarch64") else "x86_64")


def compilers_for(platform: str | None) -> list[Compiler]:
    """One for this machine if `platform` is None; otherwise one for each processor that the platform stands for."""
    if platform is not None and platform not in SUFFIXES:
        raise InputError(unknown("platform", platform, SUFFIXES))
    if platform is None or (platform == HOST and os.environ.get("CC", "").strip()):
        return [host_compiler()]
    processors = ("x86_64", "aarch64") if platform == "darwin64" else ("x86_64",)
    return [_zig_for(platform, processor) for processor in processors]


def write_files(folder: Path, files: Mapping[str, str]) -> None:
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())


def _with_includes(source: str, files: Mapping[str, str]) -> dict[str, str]:
    """The source, and those of `files` that it may include."""
    found = {source: files[source]}
    pending = [source]
    while pending:
        for included in _INCLUDE.findall(files[pending.pop()]):
            for name in files:
                if name not in found and Path(name).name == Path(included).name:
                    found[name] = files[name]
                    pending.append(name)
    return found


def stamps(paths: Sequence[Path]) -> list[tuple[str, int, int]]:
    """The size and age of these files, and of the headers in these folders."""
    files = [file for path in paths for file in (sorted(path.rglob("*.h")) if path.is_dir() else [path])]
    try:
        return [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    except OSError as error:
        raise RunError(f"cannot read {error.filename}: {error.strerror}") from error


@contextmanager
def _progress(source: str, size: int) -> Iterator[None]:
    """Say that a large file is still being compiled, also in a script that has set up no logging."""
    level, done = logging.INFO if _log.hasHandlers() else logging.WARNING, threading.Event()

    def report() -> None:
        waited = 0.0
        while not done.wait(_REPORT_SECONDS):
            waited += _REPORT_SECONDS
            _log.log(level, "compiling %s, %d kB of C: %.0f s so far; this is done once", source, size // 1000, waited)

    if size >= _LARGE_SOURCE:
        threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def compile_objects(
    compiler: Compiler, files: Mapping[str, str], flags: Sequence[str], include_dirs: Sequence[Path] = ()
) -> list[Path]:
    """An object for each `.c` file, cached by itself, so that a new start value does not recompile a solver."""
    options = [*flags, "-I.", *(f"-I{folder.absolute()}" for folder in include_dirs)]
    setting = digest(compiler.identity(), options, stamps(include_dirs))

    def compile_one(source: str) -> Path:
        needed = _with_includes(source, files)

        def build(target: Path) -> None:
            with _progress(source, len(files[source])):
                compiler.run([*options, "-c", source, "-o", target.name], needed, source, target)

        return cached("objects", digest(setting, needed), f"{Path(source).stem}.o", build)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(compile_one, sorted(name for name in files if name.endswith(".c"))))


def _ucrt_libraries(compiler: Compiler) -> Path:
    """A folder with all that `_link_to_ucrt` adds to the objects."""
    definitions, supplement = ucrt.definitions(), ucrt.supplement()

    def build(folder: Path) -> None:
        folder.mkdir()
        for name in definitions:
            library = (folder / name).with_suffix(".lib")
            arguments = ["-m", "i386:x86-64", "-d", name, "-l", library.name]
            compiler.tool("dlltool").run(arguments, definitions, name, library)
        compiler.run([*ucrt.FLAGS, "-c", *supplement, "-o", "ucrt.o"], supplement, "ucrt.c", folder / "ucrt.o")

    return cached("ucrt", digest(compiler.identity(), definitions, supplement, ucrt.FLAGS), "ucrt", build)


def _link_to_ucrt(compiler: Compiler, objects: Sequence[Path], target: Path) -> bool:
    """False if the objects need MinGW's runtime after all, as a user's own C may."""
    if any(ucrt.needs_start_up(path.read_bytes()) for path in objects):
        return False
    runtime = ["-start-lib", *sorted(_ucrt_libraries(compiler).iterdir()), "-end-lib"]
    arguments = [*ucrt.LINK_OPTIONS, f"-out:{target.name}", *map(str, [*objects, *runtime])]
    try:
        compiler.tool("lld-link").run(arguments, {}, target.name, target)
    except RunError as error:
        _log.debug("%s", error)
        return False
    return True


def _link(compiler: Compiler, objects: Sequence[Path], libraries: Sequence[Path], target: Path) -> None:
    if compiler.is_zig and compiler.platform == "win64":
        if not libraries and _link_to_ucrt(compiler, objects, target):
            return
        _log.info("%s needs MinGW's C runtime, which takes minutes to build the first time", target.name)
    options = {
        "linux64": ["-s", "-Wl,-z,defs"],
        "win64": ["-s"],
        "darwin64": [f"-Wl,-install_name,@rpath/{target.name}"],
    }[compiler.platform]
    if libraries and compiler.platform == "linux64":
        # Unlike RUNPATH, RPATH also serves the libraries' own dependencies.
        options += ["-Wl,--disable-new-dtags", "-Wl,-rpath,$ORIGIN", "-Wl,--no-as-needed"]
    elif libraries and compiler.platform == "darwin64":
        options += ["-Wl,-rpath,@loader_path"]
    if compiler.is_zig:
        options.append("-O2")  # or it builds its C runtime for debugging
    copies = [shutil.copy(library, target.parent) for library in libraries]
    arguments = ["-shared", *options, "-o", target.name, *map(str, [*objects, *copies]), "-lm"]
    compiler.run(arguments, {}, target.name, target)


def _universal(slices: Sequence[bytes]) -> bytes:
    """One Mach-O file that holds the libraries for several processors, each on a page of its own."""
    page_bits = 14
    page = 1 << page_bits
    header, body = struct.pack(">2I", 0xCAFEBABE, len(slices)), b""
    for binary in slices:
        body += bytes(-len(body) % page)
        processor, variant = struct.unpack_from("<2I", binary, 4)
        header += struct.pack(">5I", processor, variant, page + len(body), len(binary), page_bits)
        body += binary
    return header.ljust(page, b"\0") + body


def shared_library(
    name: str,
    files: Mapping[str, str],
    *,
    platform: str | None = None,
    flags: Sequence[str] = (),
    include_dirs: Sequence[Path] = (),
    libraries: Sequence[Path] = (),
) -> Path:
    """Compile each `.c` among `files` (name: text) and link them. Copies of `libraries` lie beside the result."""
    compilers = compilers_for(platform)
    options = [*FLAGS, "-fPIC", "-g0", *flags]
    files = avx2.with_both_builds(files)

    def build(target: Path) -> None:
        slices = []
        for compiler in compilers:
            _link(compiler, compile_objects(compiler, files, options, include_dirs), libraries, target)
            slices.append(target.read_bytes())
        if len(slices) > 1:
            target.write_bytes(_universal(slices))

    identities = [compiler.identity() for compiler in compilers]
    recipe = digest(Path(__file__).read_bytes(), ucrt.LINK_OPTIONS, ucrt.definitions(), ucrt.supplement())
    key = digest(name, sorted(files.items()), identities, options, stamps([*include_dirs, *libraries]), recipe)
    return cached("libraries", key, name + SUFFIXES[compilers[0].platform], build)
