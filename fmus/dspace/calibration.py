"""What a calibration tool needs: the block's variables as named globals, their A2L, and their values as DCM."""

import math
import re
from dataclasses import dataclass

from evcosim.fmus.codegen.precision import LARGEST
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.codegen.templating import ascii_line, render
from evcosim.fmus.dspace import TEMPLATES
from evcosim.fmus.variables import Variable

_RESERVED = (
    "asm auto bool break case catch char class const continue default delete do double else enum explicit export "
    "extern false float for friend goto if inline int linux long namespace new operator private protected public "
    "register restrict return short signed sizeof static struct switch template this throw true try typedef union "
    "unix unsigned using virtual void volatile while"
)
_MAX_TEXT = 255  # in ASAM MCD-2 MC


@dataclass(frozen=True)
class Label:
    """A variable as calibration tools know it."""

    block: str
    group: str
    variable: Variable
    axes: tuple["Label", ...] = ()
    """X, then Y. X runs along a row, so a table's axes are here in reverse."""
    is_axis: bool = False

    @property
    def name(self) -> str:
        return f"{self.block}.{'state.' if self.group == 'state' else ''}{self.variable.name}"

    @property
    def member(self) -> str:
        return self.variable.name + ("_" if self.variable.name in _RESERVED.split() else "")

    @property
    def symbol(self) -> str:
        return f"{self.block}_ecu_{self.group}s.{self.member}"

    @property
    def description(self) -> str:
        fixed = self.group == "parameter" and not self.variable.tunable
        return self.variable.description + (" (read at initialisation only)" if fixed else "")

    @property
    def limits(self) -> str:
        return " ".join(repr(float(min(max(end, -LARGEST), LARGEST))) for end in self.range)

    @property
    def range(self) -> tuple[float, float]:
        return self.variable.minimum, self.variable.maximum

    @property
    def conversion(self) -> str:
        unit = self.variable.unit.replace("/", "_per_").replace("%", "percent")
        return f"{self.block}.unit_{re.sub(r'[^A-Za-z0-9_]', lambda sign: _spelt(sign[0]), unit)}"

    @property
    def format(self) -> str:
        """Six digits of its smallest value, since some tools save no more than they show."""
        smallest = min((abs(value) for value in self.variable.start if value), default=1.0)
        decimals = min(max(5 - math.floor(math.log10(smallest)), 3), 20)
        return f"%{decimals + 8}.{decimals}"

    @property
    def rows(self) -> list[tuple[float, ...]]:
        values = self.variable.start
        width = self.axes[0].variable.length if self.axes else len(values)
        return [values[start : start + width] for start in range(0, len(values), width)]


def _spelt(sign: str) -> str:
    """So that two units never share an identifier."""
    return "_" if sign == "." else "" if sign in "()" else f"x{ord(sign):x}"


def labels_of(sources: Sources) -> dict[str, list[Label]]:
    """By group."""
    labels = {
        name: [Label(sources.name, name, variable) for variable in group.variables if variable.length]
        for name, group in sources.groups.items()
    }
    by_name = {label.variable.name: label for label in labels["parameter"]}
    for table in list(by_name.values()):
        grids = [by_name[name].variable for name in reversed(table.variable.axes) if name in by_name]
        if grids and math.prod(grid.length for grid in grids) == table.variable.length:
            axes = tuple(Label(sources.name, "parameter", grid, is_axis=True) for grid in grids)
            by_name |= {axis.variable.name: axis for axis in axes}
            by_name[table.variable.name] = Label(sources.name, "parameter", table.variable, axes)
    return labels | {"parameter": list(by_name.values())}


def _quoted(text: str) -> str:
    """DCM has no escapes, and tools differ on those of A2L."""
    return '"' + ascii_line(text).replace('"', "'").replace("\\", "/")[:_MAX_TEXT] + '"'


def calibration_files(sources: Sources) -> dict[str, str]:
    name, labels = sources.name, labels_of(sources)
    units = {label.conversion: label.variable.unit for group in labels.values() for label in group}
    values = {"block": sources, "name": name, "labels": labels, "units": units, "text": _quoted}
    files = {f"{name}_{file}": sources.converted(render(TEMPLATES, file, **values)) for file in ("ecu.h", "ecu.c")}
    return files | {f"{name}.{kind}": render(TEMPLATES, f"block.{kind}", **values) for kind in ("a2l", "dcm")}
