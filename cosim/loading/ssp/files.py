"""The XML files of an SSP system, with the units and transformations that they share."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.unit_names import declared_unit
from evcosim.fmus.units import BASE_UNITS, Unit, conversion
from evcosim.readers import locate

_PLACE = " place"  # no attribute of a file can have this name
_MAX_BYTES = 100_000_000


def read_xml(path: Path, root: str) -> Element:
    """Tags lose their prefixes, which some tools never declare."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler = lambda tag, attributes: builder.start(
        tag.rpartition(":")[2], attributes | {_PLACE: f"{path.name}, line {parser.CurrentLineNumber}"}
    )
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path.name} has over {_MAX_BYTES / 1e6:g} MB, which is the limit")
        parser.Parse(path.read_bytes(), True)
    except OSError as error:
        raise InputError(f"cannot read {path.name}: {error.strerror}") from None
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"{path.name} is not valid XML: {error}") from None
    if (element := builder.close()).tag != root:
        raise fault(element, f"expected a {root}, not a {element.tag}")
    if not element.get("version", "1.0").startswith("1."):
        raise fault(element, f"it is of SSP {element.get('version')}, and evcosim reads 1.0")
    return element


def place(element: Element) -> str:
    return element.attrib[_PLACE]


def fault(element: Element, cause: str) -> InputError:
    return InputError(f"{place(element)}: {cause}")


def required(element: Element, key: str) -> str:
    if key not in element.attrib:
        raise fault(element, f"the {element.tag} has no {key}")
    return element.attrib[key]


def number(element: Element, key: str, default: float | None = None) -> float:
    text = required(element, key) if default is None else element.get(key, default)
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise fault(element, f"its {key} must be a finite number, not '{text}'")


def is_true(element: Element, key: str) -> bool:
    return element.get(key, "").strip() in ("true", "1")


@dataclass(frozen=True)
class Folder:
    """Where a description's other files lie. Those of a package must stay inside it."""

    path: Path
    is_package: bool

    def source_of(self, element: Element, base: Path | None = None) -> Path:
        source = required(element, "source")
        if (parts := urlsplit(source)).scheme or parts.netloc:
            raise fault(element, f"the source '{source}' is no relative path, and evcosim reads only those")
        path = ((base or self.path) / unquote(parts.path).replace("\\", "/")).resolve()
        if self.is_package and not base and not path.is_relative_to(self.path.resolve()):
            raise fault(element, f"the source '{source}' lies outside the package")
        if not path.is_file():
            raise fault(element, f"there is no file '{source}'")
        return path if self.is_package else locate(path)


class Linear(NamedTuple):
    """factor * x + offset"""

    factor: float = 1.0
    offset: float = 0.0

    def then(self, other: "Linear") -> "Linear":
        return Linear(other.factor * self.factor, other.factor * self.offset + other.offset)


def converting(source: Unit | None, target: Unit | None, element: Element) -> Linear:
    """A value passes unchanged unless both units are known."""
    if source is None or target is None:
        return Linear()
    if (found := conversion(source, target)) is None:
        raise fault(element, "the units at its two ends measure different things")
    return Linear(*found)


def transformation(element: Element) -> Linear:
    """Of a connection or a mapping's entry. It acts after any change of unit."""
    for child in element:
        if child.tag == "LinearTransformation":
            return Linear(number(child, "factor", 1.0), number(child, "offset", 0.0))
        if child.tag.endswith("Transformation"):
            raise fault(child, f"a {child.tag} is not supported, only a LinearTransformation")
    return Linear()


def unit_of(typed: Element | None, *scopes: Element) -> Unit | None:
    """That of a Real, by the first of these files that defines it, or else by its name."""
    if typed is None or not (name := typed.get("unit")):
        return None
    bases = (
        base for scope in scopes for each in scope.iterfind("Units/Unit") if each.get("name") == name for base in each
    )
    definition = None
    if (base := next((each for each in bases if each.tag == "BaseUnit"), None)) is not None:
        exponents = tuple(round(number(base, each, 0)) for each in BASE_UNITS)
        definition = Unit(exponents, number(base, "factor", 1.0), number(base, "offset", 0.0))
    if (unit := declared_unit(name, definition, False)[0]) is None or not unit.factor:
        raise fault(typed, f"the unit '{name}' is not defined")
    return unit
