"""The cache, the compiler and the runner."""

import ctypes
import shutil
import subprocess
import sys
import zipfile
from contextlib import nullcontext

import numpy as np
import pytest

from evcosim.fmus.codegen import compiler
from evcosim.fmus.codegen.cache import cache_dir, cached
from evcosim.fmus.codegen.compiler import shared_library
from evcosim.fmus.codegen.runner import CRunner
from evcosim.fmus.errors import InputError, RunError
from evcosim.loading.packaging import build_fmu
from support import require, routines
from support.routines import Summer
from support.sample_blocks import counter, lag
from support.stepping import Stepper

BUILDER = """
import os, sys, time
from evcosim.fmus.codegen.cache import cached
def build(target):
    with open(sys.argv[1], "a") as log:
        log.write("built ")
    target.write_text("half")
    time.sleep(0.3)
    if len(sys.argv) > 2:
        os._exit(9)
    target.write_text("whole")
print(cached("things", "key", "thing", build).read_text())
"""


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ZIG_GLOBAL_CACHE_DIR", str(cache_dir() / "zig"))  # its C runtime takes long to build
    monkeypatch.setenv("EVCOSIM_CACHE", str(tmp_path / "a cache, é"))


@pytest.mark.usefixtures("empty_cache")
def test_of_many_processes_one_builds_and_none_sees_half_an_entry(tmp_path):
    command = [sys.executable, "-c", BUILDER, tmp_path / "log"]
    assert subprocess.run([*command, "crash"]).returncode == 9
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(4)]
    assert [process.communicate()[0] for process in processes] == ["whole\n"] * 4
    assert (tmp_path / "log").read_text() == "built built "


@pytest.mark.usefixtures("empty_cache")
def test_entry_whose_file_was_deleted_is_built_again():
    cached("things", "key", "thing", lambda target: target.write_text("old")).unlink()
    assert cached("things", "key", "thing", lambda target: target.write_text("new")).read_text() == "new"


def test_unusable_cache_is_named(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("EVCOSIM_CACHE", str(tmp_path / "file"))
    with pytest.raises(RunError, match="EVCOSIM_CACHE"):
        build_fmu(lag())


def test_change_in_a_nested_header_is_compiled():
    for number in (1, 2):
        files = {
            "a.c": '#include "b.h"\nint f(void) { return N; }\n',
            "b.h": '#include "c.h"\n',
            "c.h": f"#define N {number}\n",
        }
        assert ctypes.CDLL(str(shared_library("a", files))).f() == number


def test_compiler_errors_are_reported():
    with pytest.raises(RunError, match=r"(?s)failed on a\.c.*nonsense"):
        shared_library("a", {"a.c": "nonsense f(void);\n"})
    with pytest.raises(InputError, match="win64"):
        shared_library("a", {}, platform="win32")


@pytest.mark.parametrize(
    ("source", "needs_mingw"),
    [
        ("double f(double x) { volatile char big[9000]; big[1] = 0; return sin(x) * cos(x) + isnan(x); }", False),
        ('int f(char *text, float x) { return snprintf(text, 9, "%g", powf(x, x)); }', False),
        ("long double f(long double x) { return sinl(x); }", True),
        ("volatile int x; __attribute__((constructor)) static void f(void) { x = 1; }", True),
    ],
)
def test_windows_dll_links_to_mingw_only_if_it_must(source, needs_mingw, monkeypatch):
    run = compiler.Compiler.run

    def refuse_mingw(self, arguments, *others):
        if "-shared" in arguments:
            raise LookupError
        run(self, arguments, *others)

    monkeypatch.setattr(compiler.Compiler, "run", refuse_mingw)
    with pytest.raises(LookupError) if needs_mingw else nullcontext():
        library = shared_library("a", {"a.c": f"#include <math.h>\n#include <stdio.h>\n{source}\n"}, platform="win64")
        assert b"api-ms-win-crt-math-l1-1-0.dll" in library.read_bytes()


def test_cc_chooses_the_compiler(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(RunError, match="cannot find the C compiler 'no-such-compiler'"):
        build_fmu(lag())
    require("gcc")
    monkeypatch.setenv("CC", "gcc -DN=7")
    assert ctypes.CDLL(str(shared_library("a", {"a.c": "int f(void) { return N; }\n"}))).f() == 7
    assert Stepper(lag()).step(2.0)["level"] == pytest.approx(1 - np.exp(-1))


def test_cache_hit_runs_no_compiler_and_any_change_misses(monkeypatch):
    def changed(change):
        block = counter()
        change(block)
        return block

    path = build_fmu(counter())

    def refuse(*_):
        raise LookupError

    monkeypatch.setattr("evcosim.fmus.fmi.fmu._members", refuse)
    assert build_fmu(counter()) == path
    for block in (
        changed(lambda block: block.set_defaults({"gain": [1, 2, 3 + 1e-15]})),
        changed(lambda block: block.report(0, 1 + 1e-15)),
        changed(lambda block: setattr(block, "description", "Other")),
    ):
        with pytest.raises(LookupError):
            build_fmu(block)
    monkeypatch.setattr(routines, "SOURCE", routines.SOURCE.replace("+=", "-="))
    with pytest.raises(LookupError):
        build_fmu(counter())


@pytest.mark.usefixtures("empty_cache")
def test_new_start_value_compiles_no_code_and_builds_repeat_byte_for_byte(monkeypatch):
    first = build_fmu(counter()).read_bytes()
    shutil.rmtree(cache_dir())
    assert build_fmu(counter()).read_bytes() == first

    compiled, run = [], compiler.Compiler.run
    monkeypatch.setattr(compiler.Compiler, "run", lambda *args: compiled.append(args[3]) or run(*args))
    block = counter()
    block.set_defaults({"gain": 5})
    assert "sources/counter_call_summer.c" in zipfile.ZipFile(build_fmu(block)).namelist()
    assert [name for name in compiled if name.endswith(".c")] == ["counter.values.c"]


def test_runner_keeps_memory_of_its_own_until_it_is_reset():
    one, other = CRunner(Summer()), CRunner(Summer())
    first = one({"values": np.array([1.0, 2, 3])})
    assert list(one({})["total"]) == [2, 4, 6]
    assert list(first["total"]) == [1, 2, 3]
    assert other({})["count"] == 1
    assert one.size == 64
    one.reset()
    assert not one({})["total"].any()
    with pytest.raises(InputError, match="did you mean 'values'"):
        one({"value": np.zeros(3)})


@pytest.mark.parametrize("platform", ["win64", pytest.param("linux64", marks=pytest.mark.slow)])
def test_a_cache_with_a_percent_sign_in_its_path(platform, tmp_path, monkeypatch):
    monkeypatch.setenv("EVCOSIM_CACHE", str(tmp_path / "100% done"))
    library = shared_library("one", {"one.c": "int one(void) { return 1; }"}, platform=platform)
    assert library.is_relative_to(tmp_path / "100% done")
    assert library.read_bytes().startswith(b"MZ" if platform == "win64" else b"\x7fELF")
