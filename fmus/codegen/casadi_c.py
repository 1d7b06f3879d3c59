"""CasADi's generated code, reduced to static C89 functions that compute alike on every target."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import casadi as ca

from evcosim.fmus.codegen import TEMPLATES
from evcosim.fmus.codegen.templating import c_constant, c_double, verbatim
from evcosim.fmus.errors import InputError

_OPTIONS = {"casadi_int": "int", "with_export": False, "with_header": False, "verbose": False}
_REWRITES = (
    (r"(?s)/\*.*?\*/", ""),
    (r"\bCASADI_PREFIX\((\w+)\)", r"casadi_\1"),
    (r"\bCASADI_CAST\((\w+), ", r"(\1)("),
    (r"\bcasadi_real\b", "double"),
    (r"\bcasadi_int\b", "int"),
    (r"\b(copysign|erf|asinh|acosh|atanh|remainder)\(", r"casadi_\1("),
    # Casting NaN or a huge value to int is undefined, and processors differ on it.
    (r"\(int\) \*(\w+)\+\+", r"casadi_index(*\1++)"),
    (r"ret = \(int\) \(", "ret = casadi_index("),
    (r"\n\s*\n", "\n"),
)
_NON_FINITE = {"casadi_inf": math.inf, "casadi_nan": math.nan}
_NON_FINITE_TABLE = re.compile(r"static const double (\w+)\[(\d+)] *=\s*\{[^}]*\bcasadi_(?:inf|nan)\b[^}]*};")
_DEFINED_NAME = re.compile(r"(\w+)\s*[(\[=]")
_WORD = re.compile(r"[A-Za-z_]\w*")


@dataclass(frozen=True)
class CFunctions:
    """`text` needs <math.h>, and defines for each function

        static int <name>(const double **arg, double **res, int *iw, double *w, int mem)

    which takes zero for `mem` and returns zero. The numbers are the lengths of arrays that suit them all.
    """

    text: str
    arguments: int
    results: int
    integers: int
    reals: int


def _definitions(code: str) -> Iterator[tuple[str, str]]:
    """The name and text of each function and array at the top level."""
    depth, lines = 0, []
    for line in code.splitlines():
        if depth == 0 and (not line.strip() or line.lstrip().startswith(("#", "/*"))):
            continue
        lines.append(line.rstrip())
        depth += line.count("{") - line.count("}")
        if depth == 0 and line.rstrip().endswith(("}", ";")):
            text, lines = "\n".join(lines), []
            if match := _DEFINED_NAME.search(text):
                yield match[1], text if text.startswith("static") else f"static {text}"


@cache
def _own_mathematics() -> dict[str, str]:
    return dict(_definitions(verbatim(TEMPLATES, "c89_math.c")))


def _mark_unused(text: str) -> str:
    """Tell the compiler which of a function's arguments it is meant to ignore."""
    head, brace, body = text.partition("{")
    if "(" not in head or "=" in head:
        return text
    used = set(_WORD.findall(body))
    unused = [name for name in re.findall(r"(\w+)\s*[,)]", head) if name not in used and name != "void"]
    if not unused:
        return text
    return head + brace + _after_declarations(body, " ".join(f"(void)({name});" for name in unused))


def _after_declarations(body: str, statements: str) -> str:
    declarations = re.match(r"(\s*(?:static|const|double|int)\b[^;]*;)*", body)
    end = declarations.end() if declarations else 0
    return f"{body[:end]}\n  {statements}{body[end:]}"


def _spell_non_finite(code: str) -> str:
    """No static table can hold infinity or NaN in C89, so a function that uses such a table restores a copy of it."""

    def spelt(text: str, spelling: Callable[[float], str]) -> str:
        return re.sub(r"\bcasadi_(inf|nan)\b", lambda match: spelling(_NON_FINITE[match[0]]), text)

    def with_copy(function: re.Match[str]) -> str:
        if not re.search(rf"\b{name}\b", function[2]):
            return function[0]
        restoring = f"casadi_restore({name}_coded, {size}, {name});"
        return f"{function[1]}\n  double {name}[{size}];{_after_declarations(function[2], restoring)}"

    while table := _NON_FINITE_TABLE.search(code):
        name, size = table.groups()
        coded = spelt(table[0], c_constant).replace(name, f"{name}_coded", 1)
        rest = re.sub(r"(?ms)^(\w[^\n;=]*\) *\{)$(.*?^})", with_copy, code[table.end() :])
        code = code[: table.start()] + coded + rest
    return spelt(code, c_double)


def _without_null_checks(text: str) -> str:
    text = re.sub(r"\barg\[\d+] *\? *(arg\[\d+](?:\[\d+]|\+\d+)?) : (?:0|casadi_zeros)\b", r"\1", text)
    return re.sub(r"if \(res\[\d+](?:!=0)?\) ", "", text)


def _generate(functions: Sequence[ca.Function]) -> str:
    generator = ca.CodeGenerator("block", _OPTIONS)
    for function in functions:
        try:
            generator.add(function)
        except RuntimeError as error:
            reason = str(error).strip().splitlines()[-1]
            raise InputError(f"CasADi cannot write '{function.name()}' in C: {reason}") from None
    code = generator.dump()
    if problem := re.search(r"^\s*#error (.*)|^#include <(?!math\.h)(.*)>", code, re.MULTILINE):
        raise InputError(f"an equation has no form in plain C: {problem[1] or 'it needs ' + problem[2]}")
    for pattern, replacement in _REWRITES:
        code = re.sub(pattern, replacement, code)
    return _spell_non_finite(code)


def c_functions(
    functions: Sequence[ca.Function],
    rewrite: Callable[[ca.Function, str], str] | None = None,
    *,
    takes_null: bool = False,
) -> CFunctions:
    """The functions, and only what they need of CasADi's helpers. Call each one, or the compiler will warn.

    `rewrite` replaces the definition of each function with one of another form. Only with `takes_null` may a caller
    leave an argument or a result out.
    """
    code = _generate(functions)
    if re.search(r"if \(.*!=1\.\) \{\s*return 1;", code):
        raise InputError("an equation holds an assertion, which a block has no way to report")
    for function in functions:
        # The exported function only forwards to a numbered one, which takes over its name.
        forward = re.search(rf"^int {function.name()}\(const double\*\* arg.*\n\s*return (\w+)\(.*\n}}", code, re.M)
        assert forward, "CasADi has changed the form of its generated code"
        code = re.sub(rf"\b{forward[1]}\b", function.name(), code.replace(forward[0], ""))
    own = _own_mathematics()
    definitions = own | {name: text for name, text in _definitions(code) if name not in own}
    rewritten = {f.name(): rewrite(f, definitions[f.name()]) for f in functions} if rewrite else {}
    definitions |= {f.name(): _without_null_checks(definitions[f.name()]) for f in functions if not takes_null}
    definitions |= rewritten

    needed: set[str] = set()
    pending = [function.name() for function in functions]
    while pending:
        name = pending.pop()
        if name in definitions and name not in needed:
            needed.add(name)
            pending += set(_WORD.findall(definitions[name].partition("{")[2]))
    text = "\n\n".join(
        rewritten.get(name) or _mark_unused(text) for name, text in definitions.items() if name in needed
    )
    sizes = [(f.sz_arg(), f.sz_res(), f.sz_iw(), f.sz_w()) for f in functions]
    return CFunctions(text + "\n", *(max(1, *column) for column in zip(*sizes, strict=True)))
