"""Every native block on other processors, compilers and operating systems."""

import dataclasses
import os
import re
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from fmpy import read_model_description
from fmpy.build import build_platform_binary

import evcosim
from evcosim.exports.recordings import recorded_block
from evcosim.fmus.codegen import ucrt
from evcosim.fmus.codegen.cache import cache_dir
from evcosim.fmus.codegen.compiler import HOST, Compiler, compile_objects, compilers_for
from evcosim.fmus.dspace.emulation import CROSS_FLAGS, PROCESSORS, STRICT_C89, footprint
from evcosim.fmus.dspace.memory import sections
from evcosim.fmus.dspace.recording import TOLERANCE, record, waves
from evcosim.fmus.dspace.sources import selftest_files, selftest_main
from evcosim.fmus.fmi.description import first_references, guid_from
from evcosim.fmus.fmi.fmu import fmu_sources, standard_headers, unpack
from evcosim.loading.packaging import build_fmu
from support import MICROTEC, ROOT, missing, require
from support.blocks import BLOCKS, CONTROLLERS, MODELS, NATIVE, recorded, sources_of
from support.stepping import Stepper

pytestmark = pytest.mark.slow

C_FOLDER = Path(__file__).with_name("c")
GCC = Compiler(("gcc",))
POWERPC = dataclasses.replace(PROCESSORS[0], gcc=(*PROCESSORS[0].gcc, *MICROTEC))
SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow,bounds-strict", "-fno-sanitize-recover=all")
ALLOWED_IMPORTS = re.compile(
    r"a?(sin|cos|tan)h?|atan2|sincos|exp|log|log10|pow|sqrt|fabs|floor|ceil|fmod|mem(cpy|set|cmp|move)|str(cmp|len)"
)


def run(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def selftest(sources, recording, processor):
    require(processor.gcc[0], processor.qemu[0])
    return processor.run(processor.build(sources.files | selftest_files(sources, recording) | selftest_main(sources)))


@pytest.mark.parametrize(
    ("name", "processor"),
    [(name, each) for each in (POWERPC, *PROCESSORS[1:]) for name in NATIVE if each is POWERPC or name in CONTROLLERS],
    ids=lambda value: getattr(value, "name", value),
)
def test_strict_c89_build_reproduces_the_recording_under_qemu(name, processor):
    _, sources, recording = recorded(name)
    done = selftest(sources, recording, processor)
    report = done.stdout + done.stderr
    assert done.returncode == 0, report
    assert f"{name}: passed; {recording.steps} steps" in report


@pytest.mark.parametrize("processor", PROCESSORS, ids=lambda processor: processor.name)
def test_selftest_finds_one_output_that_is_slightly_wrong(processor):
    _, sources, recording = recorded("lag")
    outputs = recording.outputs.copy()
    outputs[150, 1] *= 1 + 2 * TOLERANCE
    done = selftest(sources, dataclasses.replace(recording, outputs=outputs), processor)
    assert done.returncode == 1
    assert "FAILED; 200 steps, largest relative error 2e-06 (reading at step 150)" in done.stdout + done.stderr


def test_selftest_replays_inputs_that_are_not_finite():
    sources = sources_of("counter")
    inputs = np.ones((8, 3))
    inputs[[2, 4, 6], [0, 1, 2]] = np.nan, np.inf, -np.inf
    recording = record(sources, inputs, "faulty")
    assert recording.outputs[-1, 2] == 3  # failures
    assert selftest(sources, recording, POWERPC).returncode == 0


@pytest.fixture(scope="module")
def wine(tmp_path_factory):
    """Runs the Windows importer."""
    require("wine")
    program = tmp_path_factory.mktemp("wine") / "replay_dll.exe"
    files = standard_headers() | {"replay_dll.c": (C_FOLDER / "replay_dll.c").read_text()}
    compiler = compilers_for("win64")[0]
    objects = compile_objects(compiler, files | ucrt.supplement(), ucrt.FLAGS)
    libraries = [f"-lapi-ms-win-crt-{part}-l1-1-0" for part in ("heap", "math", "private", "runtime", "stdio")]
    options = ["-O2", "-s", "-nostdlib", "-Wl,--entry,start", "-Wl,--subsystem,console", "-o", str(program)]
    compiler.run([*options, *map(str, objects), "-lkernel32", *libraries], {}, "the importer")
    prefix = cache_dir() / "wine"
    overrides = "mscoree,mshtml=;winemenubuilder.exe=d"
    environment = os.environ | {"WINEPREFIX": str(prefix), "WINEDEBUG": "-all", "WINEDLLOVERRIDES": overrides}

    def start(*arguments, cwd):
        # Wine's server outlives the program, and would keep a pipe open.
        with (cwd / "log").open("w") as log:
            done = subprocess.run(["wine", *map(str, arguments)], stdout=log, stderr=log, cwd=cwd, env=environment)
        assert done.returncode == 0, (cwd / "log").read_text()

    with FileLock(prefix.with_suffix(".lock")):
        if not (prefix / "system.reg").exists():
            start("wineboot", "--init", cwd=program.parent)
    return lambda *arguments, cwd: start(program, *arguments, cwd=cwd)


@pytest.mark.parametrize("name", NATIVE)
def test_win64_binary_reproduces_the_recording_under_wine(name, wine, tmp_path):
    block, sources, recording = recorded(name)
    folder = unpack(build_fmu(block, ["win64"]))
    shutil.copy(folder / "binaries" / "win64" / f"{name}.dll", tmp_path)
    head = [*(group.size for group in sources.groups.values()), recording.steps, recording.step]
    np.concatenate([head, recording.parameters, recording.inputs.ravel()]).tofile(tmp_path / "in")
    wine(f"./{name}.dll", read_model_description(folder, validate=False).guid, "in", "out", cwd=tmp_path)
    assert recording.errors(np.fromfile(tmp_path / "out").reshape(recording.outputs.shape)).max() <= TOLERANCE
    libraries = set(re.findall(rb"[\w-]+(?=\.dll\0)", (tmp_path / f"{name}.dll").read_bytes())) - {name.encode()}
    assert all(library == b"KERNEL32" or library.startswith(b"api-ms-win-crt-") for library in libraries), libraries


def test_darwin64_binary_holds_both_processors():
    """It cannot be run here."""
    binaries = unpack(build_fmu(BLOCKS["counter"], ["darwin64"])) / "binaries"
    data = (binaries / "darwin64/counter.dylib").read_bytes()
    assert struct.unpack_from(">2I", data) == (0xCAFEBABE, 2)
    for entry, wanted in enumerate((0x01000007, 0x0100000C)):  # x86-64 and ARM64
        processor, _, offset, size, page_bits = struct.unpack_from(">5I", data, 8 + 20 * entry)
        binary = data[offset : offset + size]
        assert (processor, offset % 2**page_bits, len(binary)) == (wanted, 0, size)
        magic, own_processor, _, kind = struct.unpack_from("<4I", binary)
        assert (magic, own_processor, kind) == (0xFEEDFACF, wanted, 6)  # a 64-bit shared library
        assert b"@rpath/counter.dylib" in binary
        assert b"_fmi2DoStep" in binary
    assert (binaries / "aarch64-darwin/counter.dylib").read_bytes() == binary


def prefixing_headers():
    """FMPy's copy of the headers ignores FMI2_FUNCTION_PREFIX; the standard's applies it, as this does."""
    macros = (
        "#define fmi2Paste(a, b) a##b\n"
        "#define fmi2PasteB(a, b) fmi2Paste(a, b)\n"
        "#define fmi2FullName(name) fmi2PasteB(FMI2_FUNCTION_PREFIX, name)"
    )
    return {name: text.replace("#define fmi2FullName(name) name", macros) for name, text in standard_headers().items()}


def powerpc_objects(name):
    require(POWERPC.gcc[0])
    sources = recorded(name)[1]
    return compile_objects(POWERPC.compiler, fmu_sources(sources) | prefixing_headers(), CROSS_FLAGS)


@pytest.mark.parametrize("name", NATIVE)
def test_sources_need_only_mathematics_and_keep_no_globals(name):
    objects = powerpc_objects(name)
    symbols = re.findall(r"^(\S+) ([A-Z]) ", run("powerpc-linux-gnu-nm", "-P", *objects), re.MULTILINE)
    defined = {symbol for symbol, kind in symbols if kind != "U"}
    assert f"{name}_fmi2DoStep" in defined
    assert [symbol for symbol in defined if not symbol.startswith(f"{name}_")] == []
    assert [symbol for symbol, _ in symbols if symbol not in defined and not ALLOWED_IMPORTS.fullmatch(symbol)] == []
    assert [s.name for path in objects for s in sections(path) if s.flags & 1 and s.size] == []  # nothing writable
    headers = {header for text in sources_of(name).files.values() for header in re.findall(r"#include <(.*)>", text)}
    assert headers <= {"float.h", "math.h", "stddef.h", "string.h"}


def test_all_blocks_link_into_one_program():
    require(POWERPC.qemu[0])
    files = {}
    for name in NATIVE:
        for file, text in fmu_sources(recorded(name)[1]).items():
            assert files.setdefault(file, text) == text, f"two blocks have different files named {file}"
    lines = [f'#include "{name}.h"\nstatic {name}_t the_{name};' for name in NATIVE] + [
        "int main(void) {",
        "int bad = 0;",
    ]
    for name in NATIVE:
        lines += [f"{name}_defaults(&the_{name}); bad |= {name}_init(&the_{name});"]
        lines += [f"bad |= {name}_step(&the_{name}, the_{name}.parameter[0]);"]
    files["main.c"] = "\n".join([*lines, "return bad; }\n"])
    assert POWERPC.run(POWERPC.build(files | prefixing_headers())).returncode == 0


def call_at_random(files, standard, guid, firsts, folder):
    """`firsts` are the value references at which the inputs, states, outputs and derivatives begin."""
    if HOST != "linux64":
        missing("Linux")
    require("gcc")
    flags = [*SANITIZERS, "-O0", "-g", "-DDISABLE_PREFIX"]
    objects = compile_objects(GCC, files | standard_headers(), [*standard, *flags])
    objects += compile_objects(GCC, {"fuzz.c": (C_FOLDER / "fuzz.c").read_text()} | standard_headers(), flags)
    run("gcc", *SANITIZERS, *objects, "-lm", "-o", folder / "fuzz")
    # The program counts its own allocations, and the leak checker does not work in every container.
    environment = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
    steps, refusals = map(int, run(folder / "fuzz", guid, *firsts, 1000, env=environment).split())
    assert steps > 30
    assert refusals > 100


@pytest.mark.parametrize("name", NATIVE)
def test_random_calls_run_clean_under_the_sanitizers(name, tmp_path):
    sources = recorded(name)[1]
    firsts = list(first_references(sources.model).values())[1:]
    call_at_random(fmu_sources(sources), STRICT_C89, guid_from(sources.fingerprint), firsts, tmp_path)


def scenario_fmu(folder, platforms, opened=()):
    """hot-commute unpacked, its description, and its variables by causality."""
    unpacked = unpack(evcosim.export_fmu("hot-commute", folder, platforms=platforms, open=opened)[0])
    description = read_model_description(unpacked, validate=False)
    kinds = ("parameter", "input", "output")
    return unpacked, description, *([v for v in description.modelVariables if v.causality == kind] for kind in kinds)


@pytest.mark.parametrize("opened", [(), ("control",)])
def test_a_scenarios_fmu_is_strict_c99_and_runs_clean_under_the_sanitizers(opened, tmp_path):
    folder, description, parameters, inputs, outputs = scenario_fmu(tmp_path, HOST, opened)
    files = {path.name: path.read_text() for path in (folder / "sources").iterdir()}
    first_output = 1 + len(parameters) + len(inputs)
    firsts = [1 + len(parameters), first_output, first_output, first_output + len(outputs)]
    call_at_random(files, ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"], description.guid, firsts, tmp_path)


def test_a_c_block_runs_under_wine(wine, tmp_path):
    (path,) = evcosim.export_fmu(ROOT / "tests/released/c-block-format-1/pi.toml", tmp_path, platforms="win64")
    shutil.copy(unpack(path) / "binaries/win64/pi.dll", tmp_path)
    sample_time, kp, ki, cells, reference, steps = 0.5, 2, 1, [31, 34, 32], 30, 8
    head = [3, 5, 0, 2, steps, sample_time]
    np.array([*head, sample_time, kp, ki, *[*cells, reference, 1] * steps], dtype=float).tofile(tmp_path / "in")
    wine("./pi.dll", read_model_description(path).guid, "in", "out", cwd=tmp_path)
    assert np.fromfile(tmp_path / "out")[-2:].tolist() == [4 * (kp + ki * steps * sample_time), steps]


def test_a_scenarios_fmu_gives_its_run_under_wine(wine, tmp_path):
    folder, description, parameters, _, outputs = scenario_fmu(tmp_path, "win64")
    shutil.copy(folder / "binaries/win64/hot_commute.dll", tmp_path)
    result, steps = evcosim.run("hot-commute"), 1200
    head = [len(parameters), 0, 0, len(outputs), steps, result.time[1]]
    np.array([*head, *(float(each.start) for each in parameters)]).tofile(tmp_path / "in")
    wine("./hot_commute.dll", description.guid, "in", "out", cwd=tmp_path)
    theirs = dict(zip((each.name for each in outputs), np.fromfile(tmp_path / "out").reshape(steps, -1).T, strict=True))
    for name in ("battery.temperature", "battery.energy", "control.temperature", "control.heat_request", "car.speed"):
        assert theirs[name] == pytest.approx(result[name][1 : steps + 1], abs=1e-6 * np.abs(result[name]).max()), name


@pytest.mark.parametrize("name", NATIVE)
def test_fmpy_rebuilds_the_fmu_from_its_sources_alone(name, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    require("cmake", "make", "cc", "c++")
    original = unpack(build_fmu(BLOCKS[name]))
    shutil.copytree(original, tmp_path / "fmu", ignore=shutil.ignore_patterns("binaries"))
    (tmp_path / "build").mkdir()
    build_platform_binary(tmp_path / "fmu", tmp_path / "build", configuration="Debug")
    steppers = Stepper(original), Stepper(tmp_path / "fmu")
    for row in waves(MODELS[name], 5):
        inputs = {v.name: row[i : i + v.length] for v, i in sources_of(name).groups["input"].placed()}
        shipped, rebuilt = (stepper.step(**inputs) for stepper in steppers)
        for output, value in shipped.items():
            assert rebuilt[output] == pytest.approx(value, rel=1e-6, abs=1e-9), output


@pytest.mark.parametrize("processor", PROCESSORS, ids=lambda processor: processor.name)
def test_footprint_of_a_block_whose_work_is_known(processor):
    require(processor.gcc[0], processor.qemu[0])
    _, sources, recording = recorded("lag")
    once, twice, thrice = (
        footprint(sources, dataclasses.replace(recording, step=steps * recording.step), processor)
        for steps in (1, 2, 3)
    )
    assert len(set(once.instructions)) == 1
    # Each further integration step adds the same instructions.
    assert 50 < twice.instructions[0] - once.instructions[0] == thrice.instructions[0] - twice.instructions[0] < 1000
    assert once.error == 0
    assert 16 <= once.stack < 1000
    assert 200 < once.ram < 400
    assert 500 < once.flash < 5000


def test_thermal_nmpc_fits_a_microautobox():
    require(POWERPC.gcc[0], POWERPC.qemu[0])
    block, sources, recording = recorded_block("battery_nmpc")
    assert block.model().calls[0].routine.problem.horizon == 80
    used = footprint(sources, recording, POWERPC)
    assert used.ram + used.stack < 256_000
    assert max(used.instructions) < 10_000_000
