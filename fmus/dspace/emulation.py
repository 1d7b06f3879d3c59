"""Building for embedded processors with GCC, and running the result under qemu."""

import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from evcosim.fmus.codegen.cache import cached, digest
from evcosim.fmus.codegen.compiler import FLAGS, Compiler, compile_objects, shared_library
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.codegen.templating import render, verbatim
from evcosim.fmus.dspace.memory import memory_use
from evcosim.fmus.dspace.recording import Recording
from evcosim.fmus.dspace.sources import selftest_files
from evcosim.fmus.errors import RunError

STRICT_C89 = ("-std=c89", "-pedantic-errors", "-Wall", "-Wextra", "-Werror")
CROSS_FLAGS = (*STRICT_C89, *FLAGS, "-fno-pic", "-fno-common")
_ILLEGAL_INSTRUCTION = "an illegal instruction; qemu 7.2 cannot run the trigonometry of Debian's PowerPC C library"
_EMULATOR = Path(__file__).with_name("emulator")
_TIME_LIMIT = 1800  # s; a processor that has faulted may spin for ever


@dataclass(frozen=True)
class Processor:
    name: str
    gcc: tuple[str, ...]
    qemu: tuple[str, ...]
    """The command, up to the program's path."""
    link_flags: tuple[str, ...] = ("-static",)
    startup: tuple[str, ...] = ()
    """Files that a program needs where there is no operating system."""
    flags: tuple[str, ...] = CROSS_FLAGS

    @property
    def compiler(self) -> Compiler:
        return Compiler(self.gcc, self.name)

    def missing_tools(self) -> list[str]:
        return [tool for tool in (self.gcc[0], self.qemu[0]) if shutil.which(tool) is None]

    def build(self, files: Mapping[str, str]) -> Path:
        """A program of the `.c` files among these, which must keep to its `flags`."""
        startup = {name: verbatim(_EMULATOR, name) for name in self.startup}
        objects = [str(path) for path in compile_objects(self.compiler, {**files, **startup}, self.flags)]

        def link(target: Path) -> None:
            self.compiler.run([*self.link_flags, "-o", target.name, *objects, "-lm"], startup, "a program", target)

        return cached("programs", digest(objects, self.link_flags, startup), "program", link)

    def run(self, program: Path, options: Sequence[str] = ()) -> "subprocess.CompletedProcess[str]":
        command = [self.qemu[0], *options, *self.qemu[1:], str(program)]
        try:
            return subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=_TIME_LIMIT
            )
        except subprocess.TimeoutExpired:
            raise RunError(f"{self.qemu[0]} did not finish within {_TIME_LIMIT} s") from None


def _cortex_m(name: str, cpu: str, fpu: str, board: str, flags: tuple[str, ...] = CROSS_FLAGS) -> Processor:
    return Processor(
        name,
        ("arm-none-eabi-gcc", f"-mcpu={cpu}", "-mthumb", f"-mfpu={fpu}", "-mfloat-abi=hard"),
        ("qemu-system-arm", "-M", board, "-semihosting", "-nic", "none", "-display", "none", "-kernel"),
        link_flags=("--specs=rdimon.specs", "-Wl,--section-start=.vectors=0"),
        startup=("cortex_m_startup.c",),
        flags=flags,
    )


CORTEX_M4F = _cortex_m(
    "Cortex-M4F", "cortex-m4", "fpv4-sp-d16", "mps2-an386", (*CROSS_FLAGS, "-std=c99", "-Wdouble-promotion")
)
"""For blocks in single precision: its floating-point unit has no other."""

PROCESSORS = (
    Processor("PowerPC 750", ("powerpc-linux-gnu-gcc", "-mcpu=750"), ("qemu-ppc", "-cpu", "750gl")),
    Processor(
        "Cortex-A15",
        ("arm-linux-gnueabihf-gcc", "-mcpu=cortex-a15", "-mfpu=neon-vfpv4"),
        ("qemu-arm", "-cpu", "cortex-a15"),
    ),
    _cortex_m("Cortex-M7", "cortex-m7", "fpv5-d16", "mps2-an500"),
)


@dataclass(frozen=True)
class Footprint:
    """What a block took on a processor while it replayed a recording. Memory is in bytes."""

    flash: int
    ram: int
    stack: int
    instructions: tuple[int, ...]
    """For each step."""
    in_double: int
    """Of them all, those that emulate double arithmetic on an ARM processor."""
    error: float
    """The largest relative error of an output."""


def _counter_plugin(processor: Processor) -> Path:
    banner = subprocess.run([processor.qemu[0], "--version"], capture_output=True, text=True).stdout
    major = re.search(r"version (\d+)", banner)
    interface = 1 if major and int(major[1]) < 9 else 2
    files = {"counter.c": verbatim(_EMULATOR, "counter.c")}
    return shared_library("counter", files, flags=[f"-DINTERFACE_VERSION={interface}"])


def footprint(sources: Sources, recording: Recording, processor: Processor) -> Footprint:
    harness = {
        "evcosim_measure.c": render(_EMULATOR, "measure.c", name=sources.name),
        "evcosim_probes.c": verbatim(_EMULATOR, "probes.c"),
    }
    program = processor.build(sources.files | selftest_files(sources, recording) | harness)
    with tempfile.TemporaryDirectory(prefix="evcosim-") as scratch:
        counts = Path(scratch, "counts")
        plugin, output = (str(path).replace(",", ",,") for path in (_counter_plugin(processor), counts))
        done = processor.run(program, ["-plugin", f"{plugin},counts={output}"])
        if done.returncode or not counts.exists():
            cause = _ILLEGAL_INSTRUCTION if done.returncode == -signal.SIGILL else done.stderr.strip()
            raise RunError(f"block '{sources.name}' failed on the emulated {processor.name}: {cause}")
        numbers = tuple(map(int, counts.read_text().split()))
    instructions, in_double = numbers[::2], sum(numbers[1::2])
    if len(instructions) != recording.steps:
        raise RunError(f"{processor.qemu[0]} counted {len(instructions)} of {recording.steps} steps")
    # Semihosting may write to either stream, among qemu's own warnings.
    ((stack, error),) = re.findall(r"^stack (\d+) error (\S+)", f"{done.stdout}\n{done.stderr}", re.MULTILINE)
    memory = memory_use(sources, processor.compiler, processor.flags)
    return Footprint(memory.flash, memory.ram, int(stack), instructions, in_double, float(error))
