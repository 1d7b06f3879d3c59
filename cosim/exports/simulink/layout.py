"""Where the blocks go. Signals flow from left to right, and Simulink routes the lines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from evcosim.exports.simulink.diagram import Block, Sheet, Wire
from evcosim.exports.simulink.model import Node
from evcosim.fmus.errors import InputError

_MARGIN = 40
_GAP = 20
_PITCH = 50
_CHARACTER = 6
_TEXT_LINE = 15
_MAX_COORDINATE = 32767  # Simulink's largest coordinate
_MAX_FEEDBACK_LINES = 2
_COLOURS = {
    "sources": "[0.9, 0.9, 0.9]",
    "controller": "[0.8, 0.9, 1]",
    "plant": "[0.85, 0.95, 0.8]",
    "stop": "[1, 0.9, 0.8]",
}
_SHOWN = {
    "Constant": "Value",
    "Gain": "Gain",
    "Bias": "Bias",
    "From": "GotoTag",
    "Goto": "GotoTag",
    "FromWorkspace": "VariableName",
}
_BARS = ("Mux", "BusCreator", "BusSelector")


def _snap_up(size: float, grid: int = 10) -> int:
    return grid * math.ceil(size / grid)


def _pitch(block: Block) -> int:
    """Between its inputs, so that the blocks that feed them fit."""
    feeders = [wire.block for wire in block.inputs]
    return (
        _snap_up(fmean(_height_with_text(each) if each.inside else _PITCH + 10 for each in feeders)) if feeders else 0
    )


def _size(block: Block) -> tuple[int, int]:
    """A height that the ports divide puts them on the grid, so that lines can be straight."""
    ports = max(len(block.inputs), block.outputs, 1)
    if block.kind in _BARS:
        feeder = block.inputs[0].block
        tall = block.kind == "BusCreator" and feeder.outputs > 1
        return 5, ports * (_size(feeder)[1] // feeder.outputs if tall else _pitch(block) if ports > 1 else 30)
    if block.kind in ("Inport", "Outport"):
        return 30, 14
    if block.kind in _SHOWN:
        text = block.parameters[_SHOWN[block.kind]]
        return min(_snap_up(_CHARACTER * len(text) + 30), 130), 20 if block.kind in ("From", "Goto") else 30
    if block.kind == "SubSystem":
        return _snap_up(40 + _CHARACTER * sum(map(len, block.labels))), 40 if ports == 1 else _PITCH * ports
    if block.labels:
        tallest = max(_pitch(block) * len(block.inputs), 30 * block.outputs, 60)
        return _snap_up(60 + _CHARACTER * sum(map(len, block.labels))), _snap_up(tallest, 10 * max(block.outputs, 1))
    return 60 if block.kind in ("Lookup_n-D", "DataTypeConversion") else 40, 30 if ports == 1 else _PITCH * ports


def _text_below(block: Block) -> list[str]:
    return [text for text in (block.named and block.name, block.parameters.get("AttributesFormatString")) if text]


def _width(block: Block) -> int:
    return max([_size(block)[0], *(_CHARACTER * len(text) for text in _text_below(block))])


def _port_offset(height: int, port: int, ports: int) -> float:
    return height * (2 * port - 1) / (2 * ports)


def _put(block: Block, centre: float, top: float) -> None:
    width, height = _size(block)
    left = round(centre - width / 2)
    block.position = (left, round(top), left + width, round(top) + height)


def _port_height(block: Block, port: int, ports: int) -> float:
    return block.position[1] + _port_offset(block.position[3] - block.position[1], port, ports)


def _packed(preferred: Sequence[float], heights: Sequence[float]) -> list[float]:
    """The tops, in this order and without overlap, that lie nearest the preferred ones."""
    offsets = [sum(heights[:index]) for index in range(len(heights))]
    pools: list[list[float]] = []
    for wanted, offset in zip(preferred, offsets, strict=True):
        pools.append([wanted - offset])
        while len(pools) > 1 and fmean(pools[-2]) > fmean(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    shifts = [fmean(pool) for pool in pools for _ in pool]
    return [shift + offset for shift, offset in zip(shifts, offsets, strict=True)]


@dataclass
class _Reader:
    block: Block
    port: int
    wire: Wire


def _readers(blocks: Sequence[Block]) -> dict[Block, list[_Reader]]:
    """A block is added after those that feed it, so any other line leads back, and is left out."""
    readers: dict[Block, list[_Reader]] = {}
    for block in blocks:
        for port, wire in enumerate(block.inputs, 1):
            if wire.block in readers:
                readers[wire.block].append(_Reader(block, port, wire))
        readers[block] = []
    return readers


def _gap_after(block: Block, readers: Sequence[_Reader]) -> int:
    """For its lines' labels and bends."""
    labels = [reader.wire.label for reader in readers] + [block.parameters.get("OutputSignals", "")]
    return _snap_up(40 + _CHARACTER * max(map(len, labels)))


def _height_with_text(block: Block) -> int:
    return _size(block)[1] + _TEXT_LINE * len(_text_below(block)) + _GAP


def _level(reader: _Reader) -> float:
    return _port_height(reader.block, reader.port, len(reader.block.inputs))


def arrange(sheet: Sheet) -> None:
    """Each block stands just left of the first one that reads it, and level with that port if there is room."""
    tags = sheet.of_kind("Goto")
    entries = {block for tag in tags for block in (tag, tag.inputs[0].block)}
    readers = _readers([block for block in sheet.blocks if block not in entries])
    depth: dict[Block, int] = {}
    for block in reversed(readers):
        depth[block] = max((depth[reader.block] + 1 for reader in readers[block]), default=0)
    left, bottom = 0, 0.0
    for level in range(max(depth.values()) + 1):
        column = [block for block in readers if depth[block] == level]
        slots: list[tuple[float, int, Block | None]] = []  # its preferred top, and its height
        for block in column:
            if nearest := [reader for reader in readers[block] if depth[reader.block] == level - 1]:
                first = min(nearest, key=_level)
                wanted = _level(first) - _port_offset(_size(block)[1], first.wire.port, block.outputs)
            else:
                wanted, bottom = bottom, bottom + _height_with_text(block) + _MARGIN
            slots.append((wanted, _height_with_text(block), block))
        passing = [each for block in readers if depth[block] > level for each in readers[block]]
        slots += [(_level(each) - _GAP / 2, _GAP, None) for each in passing if depth[each.block] < level]
        slots.sort(key=lambda slot: slot[0] + slot[1] / 2)
        width = max(map(_width, column))
        left -= width + max(_gap_after(block, readers[block]) for block in column)
        tops = _packed([slot[0] for slot in slots], [slot[1] for slot in slots])
        for (_, _, placed), top in zip(slots, tops, strict=True):
            if placed is not None:
                _put(placed, left + width / 2, top)
    top = min(block.position[1] for block in readers)
    widest = max((_width(tag) for tag in tags), default=0)
    for row, tag in enumerate(tags):
        _put(tag, left - 2 * _MARGIN - widest / 2, top + 50 * row)
        _put(tag.inputs[0].block, left - 3 * _MARGIN - 3 * widest / 2, top + 50 * row + 3)
    _move_into_view(sheet, _MARGIN)


def _move_into_view(sheet: Sheet, top: int) -> None:
    right = 2 * _MARGIN - min(block.position[0] for block in sheet.blocks)
    down = top - min(block.position[1] for block in sheet.blocks)
    for block in sheet.blocks:
        x, y, far_x, far_y = block.position
        block.position = (x + right, y + down, far_x + right, far_y + down)
        if max(block.position) > _MAX_COORDINATE:
            raise InputError("an expression or a block has more parts than fit on one of Simulink's sheets")


def top_level(nodes: Sequence[Node], headroom: int) -> Sheet:
    """A column for each role. Lines join neighbouring columns, and close a small loop; tags carry the rest."""
    sheet = Sheet()
    columns = [column for role in _COLOURS if (column := [node for node in nodes if node.role == role])]
    place = {node: index for index, column in enumerate(columns) for node in column}
    blocks = {
        node: sheet.subsystem(node.sheet, node.name, caption=node.caption, colour=_COLOURS[node.role]) for node in nodes
    }
    distances = [place[node] - place[sender] for node in nodes for sender in node.senders]
    drawn = (1, -1) if distances.count(-1) <= _MAX_FEEDBACK_LINES else (1,)
    tags: dict[Node, Block] = {}
    for node, block in blocks.items():
        for sender in node.senders:
            source, look = blocks[sender], {"GotoTag": sender.name, "BackgroundColor": _COLOURS[sender.role]}
            if place[node] - place[sender] not in drawn:
                tags[sender] = tags.get(sender) or sheet.add("Goto", Wire(source), outputs=0, given=look)
                source = sheet.add("From", given=look)
            block.inputs.append(Wire(source))
    read = {wire.block for block in sheet.blocks for wire in block.inputs}
    for node, block in blocks.items():
        block.labels = [block.labels[0].ljust(16), "out"]  # the same width for all, unless a name is longer
        if block.outputs and block not in read:
            tags[node] = sheet.add("Terminator", Wire(block), outputs=0)

    left = 0
    for column in columns:
        entering = [wire.block for node in column for wire in blocks[node].inputs if wire.block.kind == "From"]
        before, width = max(map(_width, entering), default=0), max(_width(blocks[node]) for node in column)
        after = max((_width(tags[node]) for node in column if node in tags), default=0)
        heights = [_height_with_text(blocks[node]) + _GAP for node in column]
        for node, top in zip(column, _packed([-height / 2 for height in heights], heights), strict=True):
            block, centre = blocks[node], left + before + _MARGIN + width / 2
            _put(block, centre, _snap_up(top))
            for port, wire in enumerate(block.inputs, 1):
                if wire.block.kind == "From":
                    _put(wire.block, left + before / 2, _port_height(block, port, len(block.inputs)) - 10)
            if node in tags:
                tag, branches = tags[node], any(wire.block is block for each in blocks.values() for wire in each.inputs)
                level = _port_height(block, 1, 1) + (30 if branches else 0)
                _put(tag, centre + width / 2 + _MARGIN + after / 2, level - _size(tag)[1] / 2)
        left += before + width + after + 2 * _MARGIN + 80 + 15 * len(column)
    _move_into_view(sheet, _MARGIN + _TEXT_LINE * headroom + _MARGIN)
    for _, inside in list(sheet.sheets())[1:]:
        arrange(inside)
    return sheet
