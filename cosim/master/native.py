"""The library that `loop.c` compiles to."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

from evcosim.fmus.codegen.compiler import shared_library


def sources() -> dict[str, str]:
    return {name: Path(__file__).with_name(name).read_text(encoding="utf-8") for name in ("loop.c", "loop.h")}


@cache
def library() -> ctypes.CDLL:
    # Its loops are a few elements long, and vector loads of values just stored one by one would stall.
    flags = ["-fno-tree-vectorize", "-fno-tree-slp-vectorize", "-fno-unroll-loops"]
    loaded = ctypes.CDLL(str(shared_library("evcosim_loop", sources(), flags=flags)))
    loaded.loop_initial_pass.argtypes = [ctypes.c_void_p, ctypes.c_int, ctypes.c_int]
    loaded.loop_advance.argtypes = [ctypes.c_void_p, ctypes.c_int64, ctypes.c_int]
    loaded.loop_observe.argtypes = [ctypes.c_void_p, ctypes.c_int]
    loaded.loop_observe.restype = None
    return loaded


def address(function: Any) -> int:
    return ctypes.c_void_p.from_buffer(function).value or 0
