"""Single precision, made from C that is written in double, so that no author of a routine need think of it.

Where C must differ, it tests DBL_MANT_DIG or DBL_EPSILON, which become the float's own.
"""

import math
import re
import sys
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from evcosim.fmus.block import Block
from evcosim.fmus.controller import Controller
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.routine import CCode, CRoutine

PRECISIONS = ("double", "single")
LARGEST = float(np.finfo(np.float32).max)

_SMALLEST = float(np.finfo(np.float32).tiny)
_MATHEMATICS = (
    "acos acosh asin asinh atan atan2 atanh cbrt ceil copysign cos cosh erf erfc exp exp2 expm1 fabs fdim floor fmax "
    "fmin fmod frexp hypot ldexp log log10 log1p log2 modf pow remainder rint round sin sinh sqrt tan tanh trunc"
)
_TOKEN = re.compile(
    r"""/\*.*?\*/ | //[^\n]* | "(?:\\.|[^"\\\n])*" | '(?:\\.|[^'\\\n])*' | \#\s*include\s*<[^>]*>
    | (?<![\w.]) (?P<number> (?:\d+\.\d*|\.\d+)(?:[eE][-+]?\d+)? | \d+[eE][-+]?\d+ ) (?![\w.])
    | (?<![\w.]) (?<!->) (?P<function> """
    + "|".join(_MATHEMATICS.split())
    + r""") (?=\s*\()
    | \b (?P<type> double ) \b | \b DBL_(?P<limit> \w+ )""",
    re.VERBOSE | re.DOTALL,
)


def _literal(text: str) -> str:
    """The two largest doubles code infinity and NaN in tables, so they become the two largest floats.

    Any other number beyond the range keeps its part as a bound, or as a guard against zero.
    """
    value = float(text)
    if value == math.nextafter(sys.float_info.max, 0):
        return f"{np.nextafter(np.float32(LARGEST), np.float32(0))!s}f"
    if value > LARGEST or 0 < value < _SMALLEST:
        return f"{np.float32(min(max(value, _SMALLEST), LARGEST))!s}f"
    # Rounded through a double, as a value is that comes in by a port, so that the two compare equal.
    return f"{np.float32(value)!s}f"


def _token(match: re.Match[str]) -> str:
    if match["number"]:
        return _literal(match["number"])
    if match["function"]:
        return f"{match['function']}f"
    return "float" if match["type"] else f"FLT_{match['limit']}" if match["limit"] else match[0]


def single_c(text: str) -> str:
    """With floats for doubles: their type, literals, limits and C99's functions."""
    return _TOKEN.sub(_token, text)


def single_code(code: CCode, prefix: str) -> CCode:
    """Files that blocks share get other names, since one program may hold blocks of both precisions."""
    shared = (PurePosixPath(name) for name in code.files if not name.startswith(prefix))
    names = {str(path): str(path.with_stem(f"{path.stem}_single")) for path in shared}

    def converted(text: str) -> str:
        return re.sub(
            r'(#\s*include\s*")([^"]+)', lambda found: found[1] + names.get(found[2], found[2]), single_c(text)
        )

    return replace(code, files={names.get(name, name): converted(text) for name, text in code.files.items()})


def why_not_single(block: Block) -> str | None:
    """Why the block has no form in single precision, if it has none."""
    if not isinstance(block, Controller):
        return "it is a plant, which stands for the real system; only controllers take single precision"
    for routine in (call.routine for call in block.model().calls):
        if not isinstance(routine, CRoutine):
            return f"'{routine.name}' runs in Python, as IPOPT and Python blocks do, and only generated C can be single"
        if routine.outside_library:
            return f"{routine.outside_library} computes in double precision; the embedded solver can be single"
    return None


def check_precision(precision: str) -> str:
    if precision not in PRECISIONS:
        raise InputError(unknown("precision", str(precision), PRECISIONS))
    return precision


def in_precision(block: Block, precision: str) -> Block:
    if check_precision(precision) == block.precision:
        return block
    if precision == "single" and (reason := why_not_single(block)):
        raise InputError(f"block '{block.name}' cannot be in single precision: {reason}")
    block = block.copy()
    block.precision = precision
    return block
