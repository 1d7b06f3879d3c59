"""A second build of a hot function for AVX2, which is chosen at run time.

The sources stay portable: only what is compiled here for x86-64 differs. Both builds give the same bits, since the
compiler reorders no sum and fuses no multiply-add.
"""

import re
from collections.abc import Iterator, Mapping

from evcosim.fmus.codegen import TEMPLATES
from evcosim.fmus.codegen.templating import render

_MARK = "/* evcosim's own binaries for x86-64 hold this function twice: as it is, and built for AVX2. */\n"
_MARKED = re.compile(re.escape(_MARK) + r"void (\w+)\((\w+) \*w\)")


def _marked(files: Mapping[str, str]) -> Iterator[tuple[str, dict[str, str], dict[str, str]]]:
    """Each marked source's stem, its text as a header, and what the templates are filled with."""
    for name, text in files.items():
        if name.endswith(".c") and (found := _MARKED.search(text)):
            header = f"{name[:-2]}.body.h"
            values = {"header": header, "function": found[1], "struct": found[2]}
            yield name[:-2], {header: text.replace(_MARK, "")}, values


def with_both_builds(files: Mapping[str, str]) -> dict[str, str]:
    """For a binary that must load on any processor."""
    changed = dict(files)
    for stem, header, values in _marked(files):
        changed |= header | {
            f"{stem}.c": render(TEMPLATES, "dispatch.c", **values),
            f"{stem}.avx2.c": render(TEMPLATES, "avx2.c", **values, renamed=True),
        }
    return changed


def for_this_processor(files: Mapping[str, str]) -> dict[str, str]:
    """For a binary that never leaves this machine, at half the time to compile."""
    import numpy as np

    found = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found", [])
    has_avx2 = "AVX2" in found or "X86_V3" in found
    changed = dict(files)
    for stem, header, values in _marked(files):
        (portable,) = header.values()
        source = render(TEMPLATES, "avx2.c", **values, renamed=False) if has_avx2 else portable
        changed |= header | {f"{stem}.c": source}
    return changed
