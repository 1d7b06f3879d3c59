"""One live block. The master steps every kind through the same few calls."""

import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from evcosim.system.resolved import Member

_log = logging.getLogger("evcosim.fmu")

OK, WARNING, DISCARD, ERROR, FATAL = range(5)
DEFERRED_ERROR = "deferred_error"
"""The attribute of a debug record with an error message that the FMU has just given."""

_STATUS_NAMES = ("OK", "Warning", "Discard", "Error", "Fatal", "Pending")
_MESSAGES_SHOWN = 50
_REFERENCE = re.compile(r"##|#([ribs])?(\d{1,10})#")


class Messages:
    """Passes an FMU's messages on to `logging`, except errors, which go into the message about the failure."""

    def __init__(self, member: Member) -> None:
        self._block, self._fmu = member.name, member.fmu
        self._left = float("inf") if member.debug else _MESSAGES_SHOWN
        self._errors: list[str] = []

    def _name(self, match: re.Match[str]) -> str:
        """FMI 2.0 writes a variable as #r12#, by its type and value reference, FMI 3.0 as #12#; and a # as ##."""
        if match[0] == "##":
            return "#"
        wanted, storage, variables = int(match[2]), self._fmu.storage, self._fmu.variables.values()
        if storage:
            names = (each.name for each in variables if storage[each.reference][0].reference == wanted)
        else:
            names = (each.name for each in variables if (each.type[0].lower(), each.reference) == (match[1], wanted))
        return next(names, match[0])

    def __call__(self, status: int, raw: bytes | None) -> None:
        message = _REFERENCE.sub(self._name, (raw or b"").decode(errors="replace").strip())
        if status > WARNING:
            if message.startswith("Fatal py exception"):  # pythonfmu's first line says nothing
                message = message.splitlines()[-1]
            self._errors = [*self._errors[-2:], message]
            _log.debug("%s: %s", self._block, message, extra={DEFERRED_ERROR: True})
            return
        self._left -= 1
        if self._left >= 0:
            _log.log(logging.WARNING if status else logging.INFO, "%s: %s", self._block, message)
        elif self._left == -1:
            _log.info("%s: further messages are left out; debug = true on the block shows them", self._block)

    def take_errors(self) -> list[str]:
        errors, self._errors = self._errors, []
        return list(dict.fromkeys(errors))


class Instance(ABC):
    """A call fails with FMPy's FMICallException, or with a RunError that gives the cause.

    A `kind` is the `type` of the variables. Their values are text or floats, in the FMU's own units.
    """

    def __init__(self, member: Member) -> None:
        self.member = member
        self.messages = Messages(member)
        self.worst_status = OK

    @abstractmethod
    def instantiate(self) -> None: ...

    @abstractmethod
    def begin_initialisation(self, stop_time: float, parameters: Mapping[str, float | str]) -> None: ...

    @abstractmethod
    def finish_initialisation(self) -> None: ...

    @abstractmethod
    def set(self, kind: str, references: Sequence[int], values: Sequence[Any]) -> None: ...

    @abstractmethod
    def get(self, kind: str, references: Sequence[int]) -> Sequence[Any]: ...

    @abstractmethod
    def do_step(self, time: float, size: float) -> float | None:
        """If the model ends the simulation in this step, as a Stop block or terminate() does, the time of that."""

    def open(self, stop_time: float, constants: Mapping[str, float]) -> None:
        """Bring it into initialisation mode, with its parameters and its constant inputs."""
        variables, given = self.member.fmu.variables, self.member.parameters
        inputs = {name: value for name, value in given.items() if variables[name].causality == "input"}
        self.instantiate()
        self.begin_initialisation(stop_time, {name: value for name, value in given.items() if name not in inputs})
        self.set_by_name({**inputs, **constants})

    def set_by_name(self, values: Mapping[str, float | str]) -> None:
        by_type: dict[str, dict[int, float | str]] = {}
        for name, value in values.items():
            variable = self.member.fmu.variables[name]
            by_type.setdefault(variable.type, {})[variable.reference] = value
        for kind, chosen in by_type.items():
            self.set(kind, list(chosen), list(chosen.values()))

    def failure(self, time: float, function: str, status: int) -> str:
        """Note that a call returned a bad status, and put it in words."""
        self.worst_status = max(self.worst_status, status if status >= 0 else FATAL)
        known = 0 <= status < len(_STATUS_NAMES)
        returned = f"fmi{self.member.fmu.version}{_STATUS_NAMES[status]}" if known else f"status {status}"
        causes = self.messages.take_errors()
        if status == DISCARD and function.endswith("DoStep"):
            causes.append("it could not complete the step, so try a shorter sample_time")
        said = f": {'; '.join(causes)}" if causes else ""
        return f"block '{self.member.name}' failed at {time:g} s with {returned} from {function}{said}"

    def run_error(self, time: float, cause: str) -> str:
        """Likewise for a RunError."""
        self.worst_status = max(self.worst_status, ERROR)
        causes = "; ".join([cause, *self.messages.take_errors()])
        return f"block '{self.member.name}' failed at {time:g} s: {causes}"

    def close(self) -> None:
        for message in self.messages.take_errors():  # it complained, but carried on
            _log.warning("%s: %s", self.member.name, message)
