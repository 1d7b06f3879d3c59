"""Asking the compiled code for its variables' sizes, types and start values, so that no C needs to be parsed."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from evcosim.fmus.codegen.compiler import shared_library
from evcosim.fmus.codegen.templating import render
from evcosim.fmus.errors import InputError, RunError
from evcosim.fmus.fmi.c_block import TEMPLATES
from evcosim.fmus.fmi.c_block.code import FLAGS, Code
from evcosim.fmus.fmi.c_block.units import translation_units
from evcosim.fmus.fmi.fmu import BINARY_FLAGS

MAX_ELEMENTS = 100_000
_TIMEOUT_SECONDS = 30
_CHILD = """
import ctypes, json, os, sys
if sys.platform == "win32":
    ctypes.windll.kernel32.SetErrorMode(0x8003)  # a crash must not wait for a click
found = []
ctypes.CDLL(sys.argv[1]).evcosim_probe(ctypes.CFUNCTYPE(None, ctypes.c_double)(found.append))
with open(sys.argv[2], "w") as file:
    json.dump(found, file)
os._exit(0)
"""
_HINTS = {
    r"const-qualified|read-only": 'To set a constant, compile the code with defines = { const = "" }',
    r"not assignable|lvalue required": "A macro is no variable; give it a value under defines",
    r"undeclared": "If it belongs to another source, name its header under headers, or declare it under declarations",
    r"file not found|No such file": "Name the folder of a header under include_dirs",
    r"undefined (symbol|reference)": "Name the file that defines it under sources",
    r"different sized": "Generate the code with portable word sizes, and give defines = { PORTABLE_WORDSIZES = 1 }",
}


@dataclass(frozen=True)
class Storage:
    """How a port's variable is stored. `rows` and `columns` are 0 for a dimension that it lacks."""

    rows: int
    columns: int
    values: tuple[float, ...]
    """After initialisation, row by row."""
    is_single: bool = False
    whole_range: tuple[float, float] | None = None
    """Of an integer that is written to."""


@contextmanager
def reporting_errors(code: Code) -> Iterator[None]:
    """The compiler's message as bad input, without the lines that only show our own C."""
    try:
        yield
    except RunError as error:
        head, _, report = str(error).partition("\n")
        if " failed on " not in head:
            raise
        errors = [line for line in report.splitlines() if "error" in line]
        own = re.compile(rf"{re.escape(code.origin)}: ([\w.]+):\d+:\d+: (?:fatal )?error: (.*)")
        if errors and (first := own.match(errors[0])):
            message, report = f"{first[1]}: the compiler says: {first[2]}", first[2]
        else:
            message = f"the code does not build for {head.rpartition(' for ')[2]}\n{report}"
        hint = next((f"\n{text}" for pattern, text in _HINTS.items() if re.search(pattern, report)), "")
        raise InputError(message + hint) from None


def _run(code: Code, library: Path) -> list[float]:
    with tempfile.TemporaryDirectory(prefix="evcosim-", ignore_cleanup_errors=True) as scratch:
        answer = Path(scratch, "answer.json")
        command = [sys.executable, "-I", "-S", "-c", _CHILD, str(library), str(answer)]
        about = f"{code.origin}: the code was initialised to read its start values, and"
        try:
            done = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                timeout=_TIMEOUT_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise RunError(f"{about} did not return within {_TIMEOUT_SECONDS} s") from None
        if not answer.is_file():
            how = f"crashed with signal {-done.returncode}" if done.returncode < 0 else "ended its process"
            said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise RunError(f"{about} {how}" + (f": {said}" if said else ""))
        return json.loads(answer.read_bytes())


def probe(code: Code) -> list[Storage]:
    """One for each port. The code's initialisation runs for this, in a process of its own."""
    files = translation_units(code, render(TEMPLATES, "probe.c", code=code))
    with reporting_errors(code):
        library = shared_library("probe", files, flags=(*BINARY_FLAGS, *FLAGS))
    numbers, found = iter(_run(code, library)), []
    for port in code.ports:
        rows, columns, count = map(int, islice(numbers, 3))
        if not count:
            example = f"*{port.variable} or {port.variable}[0]"
            raise InputError(f"{port.key}: {port.variable} is a pointer; name an array, or one value, as {example}")
        if count > MAX_ELEMENTS:
            raise InputError(f"{port.key}: {port.variable} has {count:,} elements; the limit is {MAX_ELEMENTS:,}")
        found.append(Storage(rows, columns, tuple(islice(numbers, count))))
    for index in (index for index, port in enumerate(code.ports) if port.is_written):
        tenth, lowest, highest = islice(numbers, 3)
        if tenth.is_integer():
            found[index] = replace(found[index], whole_range=(lowest, highest))
        else:
            found[index] = replace(found[index], is_single=tenth != 0.1)
    return found
