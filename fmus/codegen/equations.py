"""A block's equations as C that a reviewer can read, rewritten from what CasADi generates.

CasADi writes one operation a line, on numbered arguments that it checks for null. Here its scalar statements become
formulas of named variables. Statements on vectors keep their form and their order, with names for their addresses.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import casadi as ca

from evcosim.fmus.codegen.buffers import Buffer, Element
from evcosim.fmus.codegen.formulas import FormulaWriter, Node, added, count_uses
from evcosim.fmus.codegen.templating import c_comment

_REGISTER = r"[aw]\d+"
_NUMBER = r"-?\d+\.?\d*(?:e[-+]?\d+)?"
_OPERAND = rf"({_REGISTER}|{_NUMBER})"
_DECLARATION = re.compile(r"((?:const )?(?:double|int)) ([^;]*);")
_ASSIGNMENT = re.compile(rf"({_REGISTER}) *([-+*/]?)= *([^;]*);")
_STORE = re.compile(rf"if \(res\[\d+](?:!=0)?\) res\[(\d+)]\[(\d+)] *= *({_REGISTER});")
_POINTER = re.compile(r"(wr\d+) = (?:arg\[\d+] \? arg\[(\d+)]|(wr\d+))(?:\+(\d+))?(?: : casadi_zeros)?;")
_ARGUMENT = re.compile(r"(?:arg\[\d+] *\? *)?\barg\[(\d+)](?:\+(\d+)|\[(\d+)])?(?: : (?:0|casadi_zeros))?")
_RESULT = re.compile(r"\bres\[(\d+)](?:\+(\d+))?")
_OVERWRITTEN = re.compile(rf"\b(?:rr!?=|res1\[\d+]=)\(&{_REGISTER}\)")


@dataclass(frozen=True)
class _Step:
    """A statement, in which `@0`, `@1` and so on stand for the `nodes`. Without text it reads its one node now."""

    text: str
    nodes: tuple[Node, ...] = ()
    result: Element | None = None
    on_vectors: bool = False


def _statements(body: str) -> Iterator[str]:
    """A block in braces is one statement."""
    lines: list[str] = []
    for line in body.splitlines():
        lines.append(line.removeprefix("  "))
        text = "\n".join(lines).strip()
        if text.count("{") == text.count("}") and text.endswith((";", "}")):
            yield text
            lines = []


class _Parser:
    """Follows what each of CasADi's scalar variables holds, from statement to statement."""

    def __init__(self, function: ca.Function, buffers: Mapping[str, Buffer]) -> None:
        self.arguments = [buffers[name] for name in function.name_in()]
        self.results = [buffers[name] for name in function.name_out()]
        self.steps: list[_Step] = []
        self.locals: dict[str, str] = {}
        """The declaration of each name for a parameter, input or state."""
        self.scalars_read: dict[str, Node] = {}
        self.declared: dict[str, str] = {}
        """CasADi's own."""
        self._scalars: set[str] = set()
        self._values: dict[str, Node] = {}
        """A scalar variable that is not here has its value in itself."""
        self._pointers: dict[str, tuple[int, int]] = {}

    def read(self, statement: str) -> None:
        if found := _DECLARATION.fullmatch(statement):
            for declarator in re.split(r",\s*", found[2]):
                self.declared[re.findall(r"\w+", declarator)[0]] = f"{found[1]} {declarator.replace('=', ' = ')};"
                if re.fullmatch(_REGISTER, declarator):
                    self._scalars.add(declarator)
        elif found := _STORE.fullmatch(statement):
            result = self.results[int(found[1])].element(int(found[2]))
            self.steps.append(_Step(f"{result.place} = @0;", (self._operand(found[3]),), result))
        elif (found := _ASSIGNMENT.fullmatch(statement)) and found[1] in self._scalars:
            target, op, source = found.groups()
            self._values[target] = self._value(f"({target}{op}{source})" if op else source)
        elif (found := _POINTER.fullmatch(statement)) and (found[2] or found[3] in self._pointers):
            port, index = (int(found[2]), 0) if found[2] else self._pointers[found[3]]
            self._pointers[found[1]] = port, index + int(found[4] or 0)
        elif statement != "return 0;":
            self._vector_statement(statement)

    def _operand(self, text: str) -> Node:
        if text not in self._scalars:
            return Node(repr(float(text)))
        if text not in self._values:
            self._values[text] = self._read_now(text)
        return self._values[text]

    def _read_now(self, text: str) -> Node:
        self.steps.append(_Step("", (node := Node(text),)))
        return node

    def _value(self, source: str) -> Node:
        text = source.replace(" ", "")
        if all(name in self._scalars for name in re.findall(rf"\b{_REGISTER}\b", text)):
            if re.fullmatch(_OPERAND, text):
                return self._operand(text)
            if found := re.fullmatch(rf"\({_OPERAND}([-+*/<?]|[<=!]=|&&|\|\|){_OPERAND}(?::0)?\)", text):
                left, right = self._operand(found[1]), self._operand(found[3])
                return added(left, right) if found[2] == "+" else Node(found[2], (left, right))
            if found := re.fullmatch(rf"\(([-!])({_REGISTER})\)", text):
                return Node(found[1].replace("-", "neg"), (self._operand(found[2]),))
            if found := re.fullmatch(rf"(\w+)\(({_REGISTER}(?:,{_REGISTER})?)\)", text):
                return Node(found[1].replace("casadi_fabs", "fabs"), tuple(map(self._operand, found[2].split(","))))
        if (found := _ARGUMENT.fullmatch(source)) and found[3]:
            return self._element(int(found[1]), int(found[3]))
        if (found := re.fullmatch(r"(wr\d+)\[(\d+)]", text)) and found[1] in self._pointers:
            port, index = self._pointers[found[1]]
            return self._element(port, index + int(found[2]))
        self._store_scalars(source, set(re.findall(rf"\b{_REGISTER}\b", source)))
        return self._read_now(self._with_addresses(source))

    def _element(self, port: int, index: int) -> Node:
        """A scalar is read where it is first needed. Read at the top, they would all spill to the stack."""
        element = self.arguments[port].element(index)
        if not element.local or element.offset is not None:
            return Node(self._name(port, index))
        if element.local not in self.scalars_read:
            self.scalars_read[element.local] = Node("read", (Node(element.place),))
            self.locals[element.local] = f"double {element.local}; /* {c_comment(element.title)} */"
        return self.scalars_read[element.local]

    def _name(self, port: int, index: int) -> str:
        element = self.arguments[port].element(index)
        if element.offset is None:
            return element.place
        first = self.arguments[port].element(index - element.offset)
        self.locals[element.local] = f"const double *{element.local} = &{first.place}; /* {c_comment(first.title)} */"
        return f"{element.local}[{element.offset}]"

    def _address(self, port: int, index: int) -> str:
        name = self._name(port, index)
        return name.removesuffix("[0]") if name.endswith("[0]") else f"(&{name})"

    def _with_addresses(self, text: str) -> str:
        def argument(found: re.Match[str]) -> str:
            port = int(found[1])
            return self._name(port, int(found[3])) if found[3] else self._address(port, int(found[2] or 0))

        def pointer(found: re.Match[str]) -> str:
            return self._address(*self._pointers[found[0]]) if found[0] in self._pointers else found[0]

        return re.sub(r"\bwr\d+\b", pointer, _ARGUMENT.sub(argument, text))

    def _store_scalars(self, text: str, names: set[str]) -> None:
        """Give these variables their values, for a statement that reaches them by address or assigns to them."""
        read = text if re.search(r"\*rr\S* *[-+*/]=|rr\[|\bif\b", text) else _OVERWRITTEN.sub("", text)
        for name in sorted(names & self._values.keys()):
            value = self._values.pop(name)
            if re.search(rf"\b{name}\b", read):
                self.steps.append(_Step(f"{name} = @0;", (value,)))

    def _vector_statement(self, text: str) -> None:
        changed = re.findall(rf"&({_REGISTER})\b|\b({_REGISTER}) *[-+*/]?=(?!=)", text)
        self._store_scalars(text, {name for pair in changed for name in pair})
        for name in re.findall(r"\b(wr\d+) *=(?!=)", text):
            self._pointers.pop(name, None)
        names = [name for name in dict.fromkeys(re.findall(rf"\b{_REGISTER}\b", text)) if name in self._values]
        text = re.sub(
            rf"\b{_REGISTER}\b", lambda name: f"@{names.index(name[0])}" if name[0] in names else name[0], text
        )
        text = re.sub(r"if \(res\[\d+](?:!=0)?\) ", "", self._with_addresses(text))
        text = re.sub(r"if \((.*)\) return 1;", r"if (\1 != 0) { return; }", text).replace("return 1;", "return;")
        results = [self.results[int(port)].element(int(index or 0)) for port, index in _RESULT.findall(text)]
        places = iter(results)
        text = _RESULT.sub(lambda _: f"(&{next(places).place})", text)
        nodes = tuple(self._values[name] for name in names)
        self.steps.append(_Step(text, nodes, results[0] if results else None, on_vectors=True))


def _filled(text: str, values: list[str]) -> str:
    return re.sub(r"@(\d+)", lambda found: values[int(found[1])], text)


def _titles(steps: list[_Step]) -> list[str]:
    """For each step, what the next result is."""
    titles, title = [], ""
    for step in reversed(steps):
        titles.append(title := step.result.title if step.result else title)
    return titles[::-1]


def _with_own_call_arrays(text: str, function: ca.Function) -> str:
    """A scalar function calls another, such as a table, through the ends of `arg` and `res`, which we do not have."""
    text = re.sub(r"(arg\[\d+]) \+ (\d+)", r"\1+\2", text)
    for array, own in (("arg", function.n_in()), ("res", function.n_out())):
        for index in {int(each) for each in re.findall(rf"\b{array}\[(\d+)]", text)} - set(range(own)):
            text = re.sub(rf"\b{array}\[{index}]", f"{array}1[{index - own}]", text)
        text = re.sub(rf"(?<!=)\b{array}\+{own}\b", f"{array}1", text)
    return text


def readable(function: ca.Function, text: str, buffers: Mapping[str, Buffer], struct: str) -> str:
    """CasADi's definition of the function, as `static void evaluate_<name>(<struct> *self)`.

    No function writes a buffer that it reads, so a formula gives the same wherever it stands.
    """
    parser = _Parser(function, buffers)
    for statement in _statements(_with_own_call_arrays(text, function).partition("{")[2].removesuffix("}")):
        parser.read(statement)
    uses = count_uses(node for step in parser.steps if step.text for node in step.nodes)
    names = {
        step.nodes[0]: step.result.local
        for step in reversed(parser.steps)
        if step.result and step.result.local and step.result.offset is None and not step.on_vectors
    }
    names |= {node: name for name, node in parser.scalars_read.items()}
    lines: list[str] = []
    writer, shown = FormulaWriter(uses, names, lines), ""
    for step, title in zip(parser.steps, _titles(parser.steps), strict=True):
        if title != shown:
            lines += ["", f"/* {c_comment(shown := title)} */"]
        if step.text:
            values = [(writer.variable if step.on_vectors else writer.value)(node) for node in step.nodes]
            lines += _filled(step.text, values).splitlines()
        elif uses[step.nodes[0]]:
            writer.assign(step.nodes[0])

    candidates = {"w": "double *w = self->reals;", "iw": "int *iw = self->integers;", **parser.locals}
    candidates |= {name: f"double {name};" for name in names.values() if name not in candidates} | parser.declared
    candidates["arg1"] = f"const double *arg1[{function.sz_arg() or 1}];"
    candidates["res1"] = f"double *res1[{function.sz_res() or 1}];"
    used = set(re.findall(r"(?<![\w.>])\w+|(?<=[^-]>)\w+", "\n".join(line for line in lines if line[:2] != "/*")))
    used |= {array for name in used for array in re.findall(r" = (i?w)\b", parser.declared.get(name, ""))}
    declarations = [declaration for name, declaration in candidates.items() if name in used]
    if writer.temporaries:
        declarations.append(f"double t[{writer.temporaries}];")
    if writer.flags:
        declarations.append(f"int b[{writer.flags}];")
    body = "\n".join(f"    {line}".rstrip() for line in [*declarations, *lines] or ["(void)self;"]).lstrip("\n")
    return f"static void evaluate_{function.name()}({struct} *self)\n{{\n{body}\n}}"
