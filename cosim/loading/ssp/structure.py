"""A system's components and connections, with its nested systems taken apart."""

from dataclasses import dataclass
from typing import NamedTuple
from xml.etree.ElementTree import Element

from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.fmi.contents import Fmu, FmuVariable
from evcosim.fmus.fmi.fmu_file import open_fmu
from evcosim.fmus.units import Unit
from evcosim.loading.ssp.bindings import Bound, bound_by
from evcosim.loading.ssp.files import Folder, Linear, converting, fault, is_true, required, transformation, unit_of

_INTERFACES = {"CoSimulation": "co-simulation", "ModelExchange": "model-exchange"}
_MAX_NESTING = 32


class End(NamedTuple):
    """A connector of the component or the system at this path. The outermost system's path is empty."""

    path: tuple[str, ...]
    name: str

    def __str__(self) -> str:
        return ".".join([*self.path, self.name])


@dataclass(frozen=True)
class Component:
    element: Element
    fmu: Fmu
    interface: str | None


class Structure:
    """`feeds` gives each connector's sender, and what turns the sender's own number into the receiver's."""

    def __init__(self, description: Element, folder: Folder) -> None:
        self._description, self._folder = description, folder
        self.components: dict[tuple[str, ...], Component] = {}
        self.feeds: dict[End, tuple[End, Linear]] = {}
        self.bound: dict[End, Bound] = {}
        self.unmatched: list[Bound] = []
        self._connectors: dict[End, Element] = {}
        if (system := description.find("System")) is None:
            raise fault(description, "it has no System")
        self._add(system, ())

    def variable(self, end: End) -> FmuVariable | None:
        """None for a system's connector."""
        if end.path not in self.components:
            return None
        fmu = self.components[end.path].fmu
        elements = fmu.elements(end.name)
        return fmu.variables[elements[0]] if len(elements) == 1 else None

    def own_unit(self, end: End) -> Unit | None:
        """That of the number behind a connector: its variable's, if that has one."""
        return (variable.unit if (variable := self.variable(end)) else None) or self._stated_unit(end)

    def _stated_unit(self, end: End) -> Unit | None:
        return unit_of(self._connectors[end].find("Real"), self._description) if end in self._connectors else None

    def _add(self, element: Element, path: tuple[str, ...]) -> None:
        """Inner bindings come first, since those further out win."""
        self._connectors |= {End(path, required(each, "name")): each for each in element.iterfind("Connectors/*")}
        if element.tag == "Component":
            self.components[path] = self._component(element)
        elif element.tag != "System":
            raise fault(element, f"'{path[-1]}' is a {element.tag}, which is not supported")
        elif len(path) > _MAX_NESTING:
            raise fault(element, f"the systems are nested more than {_MAX_NESTING} deep")
        children = element.findall("Elements/*")
        names = [required(child, "name") for child in children]
        for name, child in zip(names, children, strict=True):
            if names.count(name) > 1:
                raise fault(child, f"two elements are named '{name}'")
            self._add(child, (*path, name))
        for connection in element.iterfind("Connections/Connection"):
            self._connect(connection, path, names)
        unpacked = self.components[path].fmu.folder if path in self.components else None
        for bound in bound_by(element, self._folder, self._description, unpacked):
            if end := self._named(path, bound.name):
                self.bound[end] = bound
            else:
                self.unmatched.append(bound)

    def _component(self, element: Element) -> Component:
        kind = element.get("type", "application/x-fmu-sharedlibrary")
        if kind != "application/x-fmu-sharedlibrary":
            raise fault(element, f"'{element.get('name')}' is of the type {kind}, and only FMUs are supported")
        path, interface = self._folder.source_of(element), _INTERFACES.get(element.get("implementation", ""))
        try:
            return Component(element, open_fmu(path, interface), interface)
        except InputError as error:
            raise fault(element, f"'{element.get('name')}': {error}") from None

    def _named(self, path: tuple[str, ...], name: str) -> End | None:
        """What a hierarchical name stands for, seen from `path`. Any part of it may hold dots."""
        inside = (
            each for each in (*self.components, *(end.path for end in self._connectors)) if each[: len(path)] == path
        )
        for owner in dict.fromkeys(inside):
            prefix = "".join(f"{part}." for part in owner[len(path) :])
            end = End(owner, name.removeprefix(prefix))
            if name.startswith(prefix) and (
                self.variable(end) if owner in self.components else end in self._connectors
            ):
                return end
        return None

    def _connect(self, connection: Element, path: tuple[str, ...], elements: list[str]) -> None:
        """Which end is the start says nothing of the direction."""
        ends = [self._end(connection, side, path, elements) for side in ("start", "end")]
        sends = [self._sends(end, connection, is_inside=end.path == path) for end in ends]
        if sends[0] == sends[1]:
            raise fault(connection, f"{ends[0]} and {ends[1]} {'both send' if sends[0] else 'both receive'}")
        sender, receiver = ends if sends[0] else ends[::-1]
        if receiver in self.feeds:
            raise fault(connection, f"{receiver} is connected twice")
        own = [self.own_unit(end) for end in (sender, receiver)]
        stated = [self._stated_unit(end) or unit for end, unit in zip((sender, receiver), own, strict=True)]
        change = converting(own[0], stated[0], connection)
        if not is_true(connection, "suppressUnitConversion"):
            change = change.then(converting(stated[0], stated[1], connection))
        change = change.then(transformation(connection)).then(converting(stated[1], own[1], connection))
        self.feeds[receiver] = sender, change

    def _end(self, connection: Element, side: str, path: tuple[str, ...], elements: list[str]) -> End:
        if (element := connection.get(f"{side}Element")) and element not in elements:
            raise fault(connection, unknown("element", element, elements))
        end = End((*path, element) if element else path, required(connection, f"{side}Connector"))
        if component := self.components.get(end.path):
            if self.variable(end) is None:
                raise fault(connection, f"{element}: {unknown('variable', end.name, component.fmu.variables)}")
        elif end not in self._connectors:
            names = [each.name for each in self._connectors if each.path == end.path]
            raise fault(connection, unknown("connector", end.name, names))
        return end

    def _sends(self, end: End, connection: Element, is_inside: bool) -> bool:
        """A system's input sends to what is inside it."""
        kind = variable.causality if (variable := self.variable(end)) else self._connectors[end].get("kind")
        if kind == "inout":
            raise fault(connection, f"{end} is an inout connector, which is not supported")
        return (kind in ("input", "parameter")) == is_inside

    def origin(self, receiver: End) -> tuple[End, Linear]:
        """Where a value comes from through the connectors of systems, and how it changes on the way."""
        sender, change = self.feeds[receiver]
        for _ in self.feeds:  # connectors may form a circle
            if self.variable(sender) or sender not in self.feeds:
                break
            sender, step = self.feeds[sender]
            change = step.then(change)
        return sender, change
