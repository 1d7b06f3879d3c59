"""Filling in the C, MATLAB and text files that lie beside each packager."""

import math
import re
import sys
import unicodedata
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jinja2 import Environment

# C89 has no name for infinity: HUGE_VAL may be finite, and a call. With sqrt in it, this overflows at run time,
# where an old compiler would refuse the overflow of a constant.
_INFINITY = "(sqrt(1e300) * 1e300)"


def ascii_line(text: str) -> str:
    """One line in the characters that old compilers and MATLAB releases read alike."""
    plain = unicodedata.normalize("NFKD", " ".join(text.replace("°", "deg").split()))
    return "".join(c if c.isascii() else "?" for c in plain if not unicodedata.combining(c))


def c_comment(text: str) -> str:
    """Text that cannot end a C comment, begin one, or form a trigraph."""
    return re.sub(r"(\*(?=/)|/(?=\*)|\?(?=\?))", r"\1 ", ascii_line(text))


def c_string(text: str) -> str:
    """A C literal of the text's UTF-8, in which nothing can end it or form a trigraph."""
    return (
        '"' + "".join(chr(b) if 32 <= b < 127 and chr(b) not in '"\\?' else f"\\{b:03o}" for b in text.encode()) + '"'
    )


def _quoted(text: str) -> str:
    """A MATLAB character vector."""
    return "'" + ascii_line(text).replace("'", "''") + "'"


def c_double(value: float) -> str:
    """An expression for a statement. If the value is not finite it needs <math.h>, and cannot fill a static table."""
    if math.isnan(value):
        return f"(0.0 * {_INFINITY})"
    return repr(float(value)).replace("inf", _INFINITY)


def c_constant(value: float) -> str:
    """A literal for a static table. The largest double stands for infinity, and the one below it for NaN."""
    largest = sys.float_info.max
    return repr(math.nextafter(largest, 0) if math.isnan(value) else min(max(float(value), -largest), largest))


def _numbers(values: Iterable[float]) -> str:
    """The body of an array's initialiser. C has no empty arrays, so that of an empty one holds a zero."""
    texts = [c_constant(value) for value in values] or ["0.0"]
    return ",\n".join("    " + ", ".join(texts[i : i + 5]) for i in range(0, len(texts), 5))


@cache
def _environment(folder: Path) -> "Environment":
    from jinja2 import Environment, FileSystemBytecodeCache, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader(folder),
        bytecode_cache=FileSystemBytecodeCache(),
        undefined=StrictUndefined,
        autoescape=lambda name: ".html" in (name or ""),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"comment": c_comment, "c_string": c_string, "quoted": _quoted}
    environment.filters |= {"constant": c_constant, "double": c_double, "numbers": _numbers}
    return environment


def render(folder: Path, template: str, /, **values: object) -> str:
    """Fill in `<template>.j2`."""
    return _environment(folder).get_template(f"{template}.j2").render(values)


def verbatim(folder: Path, name: str) -> str:
    return (folder / name).read_text(encoding="utf-8")
