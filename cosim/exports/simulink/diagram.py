"""A block diagram: sheets of blocks with lines between them, and MATLAB's names and numbers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from evcosim.fmus.simulink.library import matlab_vector
from evcosim.system.resolved import TICKS_PER_SECOND, exact

_MAX_NAME_LENGTH = 45  # MATLAB allows 63 characters and an FMU block 55, and some names get a prefix or a suffix
_KEYWORDS = re.compile(
    "break|case|catch|classdef|continue|else|elseif|end|for|function|global|if|otherwise|parfor|persistent|return"
    "|spmd|switch|try|while"
)


def identifier(text: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]+", "_", text).strip("_")[:_MAX_NAME_LENGTH]
    return name if name[:1].isalpha() and not _KEYWORDS.fullmatch(name) else f"x{name}"


class Names:
    """Hands out names that differ, also where case is ignored."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(map(str.lower, taken))
        self._counts: dict[str, int] = {}

    def new(self, wanted: str) -> str:
        name = wanted
        while name.lower() in self._taken:
            self._counts[wanted] = self._counts.get(wanted, 1) + 1
            name = f"{wanted}_{self._counts[wanted]}"
        self._taken.add(name.lower())
        return name


def numbers(values: Sequence[float]) -> str:
    """With all digits. One number stands for a vector of equal ones."""
    return matlab_vector(values[:1] if len(set(values)) == 1 else values)


def literal(text: str) -> str:
    """A character vector that every release reads alike, whatever encoding it takes the file to have."""
    if text.isascii() and text.isprintable():
        return "'" + text.replace("'", "''") + "'"
    return f"native2unicode(uint8({list(text.encode())}), 'UTF-8')"


def seconds(ticks: int | Fraction) -> str:
    return numbers([float((exact(ticks) if isinstance(ticks, int) else ticks) / TICKS_PER_SECOND)])


@dataclass(eq=False)
class Block:
    kind: str
    """A built-in block type, or the path of a block in a library."""
    name: str
    parameters: dict[str, str]
    inputs: list["Wire"]
    outputs: int
    named: bool = False
    """Whether its name is shown."""
    labels: Sequence[str] = ()
    """The longest on its left side and on its right one, which it must be wide enough for."""
    inside: "Sheet | None" = None
    logs: dict[int, str] = field(default_factory=dict)
    """The name that each of these outputs is logged under."""
    position: tuple[int, int, int, int] = (0, 0, 1, 1)
    """Left, top, right, bottom."""


class Wire(NamedTuple):
    """An output port, counted from 1, and the signal that leaves it."""

    block: Block
    port: int = 1
    width: int = 1
    boolean: bool = False
    label: str = ""
    """Names it in a bus."""


class Port(NamedTuple):
    """Of one of the scenario's blocks."""

    label: str
    elements: tuple[str, ...]
    """The scenario's names for its variables."""
    type: str = "double"
    closes_loops: bool = False
    """An input that feeds through, of a block that cannot be told to store it."""


class Sheet:
    """The model's top level, or the inside of a subsystem."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self._names = Names()

    def add(
        self, kind: str, *inputs: Wire, name: str = "", outputs: int = 1, given: Mapping[str, str] = {}, **more: str
    ) -> Block:
        """Its name is shown only if one is given. `given` and `more` are its parameters."""
        unique = self._names.new(identifier(name or kind))
        self.blocks.append(Block(kind, unique, {**given, **more}, list(inputs), outputs, bool(name)))
        return self.blocks[-1]

    def of_kind(self, kind: str) -> list[Block]:
        return [block for block in self.blocks if block.kind == kind]

    def inport(self, name: str) -> Block:
        return self.add("Inport", name=name)

    def outport(self, wire: Wire, name: str) -> None:
        self.add("Outport", wire, name=name, outputs=0)

    def subsystem(self, inside: "Sheet", name: str, *inputs: Wire, caption: str = "", colour: str = "") -> Block:
        block = self.add("SubSystem", *inputs, name=name, outputs=len(inside.of_kind("Outport")))
        block.inside = inside
        block.labels = [
            max((port.name for port in inside.of_kind(kind)), key=len, default="") for kind in ("Inport", "Outport")
        ]
        preferred = {"AttributesFormatString": caption, "BackgroundColor": colour, "ContentPreviewEnabled": "off"}
        block.parameters = {key: value for key, value in preferred.items() if value}
        return block

    def sheets(self, path: str = "") -> Iterable[tuple[str, "Sheet"]]:
        """This sheet and all below it, each after the one that holds it."""
        yield path, self
        for block in self.blocks:
            if block.inside is not None:
                yield from block.inside.sheets(f"{path}/{block.name}")
