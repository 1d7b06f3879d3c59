"""Packaging a block for dSPACE's real-time systems."""

import math

from evcosim.fmus.codegen.compiler import FLAGS, Compiler, zig
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.codegen.templating import render
from evcosim.fmus.dspace import TEMPLATES
from evcosim.fmus.dspace.calibration import calibration_files
from evcosim.fmus.dspace.memory import memory_use
from evcosim.fmus.dspace.recording import Recording
from evcosim.fmus.simulink.inlining import inlining_files
from evcosim.fmus.simulink.sfunction import sfunction_files, template_values

_SYSTEMS = {
    "MicroAutoBox II (PowerPC 750)": ("powerpc-linux-musleabihf", "-mcpu=750"),
    "MicroAutoBox III (Cortex-A15)": ("arm-linux-musleabihf", "-mcpu=cortex_a15"),
    "SCALEXIO (x86-64)": ("x86_64-linux-musl", "-mcpu=x86_64"),
}


def selftest_files(sources: Sources, recording: Recording) -> dict[str, str]:
    """The self-test without its main program."""
    values = template_values(sources) | {"recording": recording, "tolerance": recording.tolerance, "nan": math.nan}
    arrays = {
        "recorded_parameters": recording.parameters,
        "recorded_inputs": recording.inputs,
        "recorded_outputs": recording.outputs,
        "error_floors": recording.floors,
    }
    values["arrays"] = {title: array.ravel().tolist() for title, array in arrays.items()}
    names = ("selftest.h", "selftest.c", "recording.h")
    return {f"{sources.name}_{name}": sources.converted(render(TEMPLATES, name, **values)) for name in names}


def selftest_main(sources: Sources) -> dict[str, str]:
    return {f"{sources.name}_selftest_main.c": render(TEMPLATES, "main.c", **template_values(sources))}


def _memory_report(sources: Sources, recording: Recording) -> str:
    flags = [*FLAGS, "-g0", "-fno-pic", "-fno-common", "-fstack-size-section"]
    uses = {
        title: memory_use(sources, Compiler((*zig(target), processor), title), flags)
        for title, (target, processor) in _SYSTEMS.items()
        if sources.portable or "x86" in target  # an outside library's headers are for this processor
    }
    size = (recording.inputs.size + recording.outputs.size) * (4 if sources.is_single else 8)
    return render(TEMPLATES, "memory.txt", **template_values(sources), uses=uses, recording_bytes=size)


def deviation_record(sources: Sources) -> str:
    return render(TEMPLATES, "misra.md", **template_values(sources))


def dspace_files(sources: Sources, recording: Recording) -> dict[str, str | bytes]:
    """The exported folder's files, by name. It holds the S-function too, since RTI takes a block in no other form."""
    name, values = sources.name, template_values(sources)
    command = [
        "cc -O2 -ffp-contract=off -o selftest",
        *(f"-I{folder}" for folder in values["include_dirs"]),
        f"{name}_selftest_main.c {name}_selftest.c",
        *values["c_files"],
        *values["libraries"],
        "-Wl,--disable-new-dtags,-rpath,lib -lm" if sources.libraries else "-lm",
    ]
    guide = render(
        TEMPLATES,
        "README.md",
        **values,
        recording=recording,
        tolerance=recording.tolerance,
        selftest_command=" ".join(command),
    )
    return {
        **sfunction_files(sources),
        **inlining_files(sources),
        **selftest_files(sources, recording),
        **selftest_main(sources),
        **calibration_files(sources),
        "MISRA.md": deviation_record(sources),
        f"{name}_usr.mk": render(TEMPLATES, "usr.mk", **values),
        "memory.txt": _memory_report(sources, recording),
        "README.md": guide,
    }
