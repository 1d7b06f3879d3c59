"""The user's files as translation units in one folder, since an FMI 2.0 FMU cannot name include folders or defines."""

import re
from pathlib import PurePosixPath

from evcosim.fmus.codegen.templating import c_string
from evcosim.fmus.fmi.c_block.code import Code

INCLUDE = re.compile(r'^([ \t]*#[ \t]*include[ \t]*)("[^"\n]+"|<[^>\n]+>)', re.MULTILINE)

_COMMENT_OR_TEXT = re.compile(r'/\*.*?\*/|//[^\n]*|"(?:\\.|[^"\\\n])*"', re.DOTALL)
_LONG_CHECK = re.compile(r"#if \( ULONG_MAX != \((0x\w+)\) \) \|\| \( LONG_MAX != \((0x\w+)\) \)")
_WITHOUT_LONG = re.compile(
    r"#[ \t]*error(?:\\\n|[^\n])*|#if \( U?L?LONG_MAX[^\n]*|typedef unsigned long ulong_T;|\blong\s+(?:long|double)\b"
)
_LONG = re.compile(r"\b(?:long|ulong_T|U?LONG_M(?:AX|IN)|(?:0[xX][\da-fA-F]+|(?<![.\w])\d+)[uU]?[lL][uU]?)\b")


def _flat_name(code: Code, position: int, suffix: str) -> str:
    stem = re.sub(r"\W", "_", PurePosixPath(code.files[position].label).stem, flags=re.ASCII)
    return f"{code.name}_{position}_{stem[:40]}{suffix}"


def _flat_text(code: Code, position: int) -> str:
    file = code.files[position]

    def flat(match: re.Match[str]) -> str:
        found = file.includes.get(match[2])
        return match[0] if found is None else f'{match[1]}"{_flat_name(code, found, ".h")}"'

    return f"#line 1 {c_string(file.label)}\n{INCLUDE.sub(flat, file.text)}\n\n"


def _long_limits(code: Code) -> str:
    """Embedded Coder's files refuse a compiler whose `long` is not the target's, even if they never use that type."""
    text = "\n".join(file.text for file in code.files)
    if not (check := _LONG_CHECK.search(text)) or _LONG.search(_WITHOUT_LONG.sub("", _COMMENT_OR_TEXT.sub("", text))):
        return ""
    return (
        "/* The code checks the size of long, and does not use it. */\n#include <limits.h>\n"
        f"#undef ULONG_MAX\n#undef LONG_MAX\n#define ULONG_MAX {check[1]}\n#define LONG_MAX {check[2]}\n"
    )


def _main_source(code: Code) -> int:
    """The one that defines a function that a step calls, or else the first."""
    for function in re.findall(r"(\w+)\s*\(", code.step):
        definition = re.compile(rf"\b{function}\s*\([^;{{}}]*\)\s*\{{")
        for position in code.sources if function not in ("if", "for", "while", "switch") else ():
            if definition.search(_COMMENT_OR_TEXT.sub("", code.files[position].text)):
                return position
    return code.sources[0]


def translation_units(code: Code, ending: str) -> dict[str, str]:
    """`ending` goes at the end of the main source, where it sees all that the source does, static or not."""
    prelude = _long_limits(code) + "".join(f"#define {name} {value}\n" for name, value in code.defines.items())
    included = {*code.headers, *(position for file in code.files for position in file.includes.values())}
    files = {_flat_name(code, position, ".h"): _flat_text(code, position) for position in sorted(included)}
    files |= {_flat_name(code, position, ".c"): prelude + _flat_text(code, position) for position in code.sources}

    main = _main_source(code)
    direct = code.files[main].includes.values()  # a header without a guard must not come twice
    headers = "".join(f'#include "{_flat_name(code, each, ".h")}"\n' for each in code.headers if each not in direct)
    files[_flat_name(code, main, ".c")] += headers + ending
    return files
