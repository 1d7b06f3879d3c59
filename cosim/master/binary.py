"""An instance that lives in an FMU's binary, which FMPy loads."""

import atexit
import copy
import ctypes
import math
import os
import shutil
import sys
import tempfile
import threading
from abc import abstractmethod
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

from fmpy.fmi1 import FMICallException

from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.binaries import binary_folder
from evcosim.fmus.fmi.contents import Fmu
from evcosim.master.instance import ERROR, FATAL, Instance
from evcosim.system.resolved import Member

_loaded: dict[tuple[Path, type], Any] = {}
_loading = threading.Lock()


class _PartialLibrary:
    """A library in which a missing function, such as fmi2GetFMUstate, is one that returns an error."""

    def __init__(self, library: ctypes.CDLL, essential: tuple[str, ...]) -> None:
        self._library, self._essential = library, essential

    def prepare_exit(self) -> None:
        """On Linux, pythonfmu's binary uses freed memory at exit unless this is called first."""
        if sys.platform == "linux" and hasattr(self._library, "finalizePythonInterpreter"):
            atexit.register(self._library.finalizePythonInterpreter)

    def __getattr__(self, name: str) -> Any:
        if hasattr(self._library, name) or name in self._essential:
            return getattr(self._library, name)
        setattr(self, name, ctypes.CFUNCTYPE(ctypes.c_int)(lambda: ERROR))
        return getattr(self, name)


@cache
def _partial_wrapper(wrapper: type, essential: tuple[str, ...]) -> type:
    def load_functions(self: Any) -> None:
        self.dll = _PartialLibrary(self.dll, essential)
        wrapper._loadFunctions(self)  # type: ignore[attr-defined]

    # FMPy tells the FMI version by the start of the class's name.
    return type(wrapper.__name__, (wrapper,), {"_loadFunctions": load_functions})


def _load(wrapper: type, fmu: Fmu, folder: Path) -> Any:
    with _loading:  # FMPy changes the working directory, and does not change it back after a failure
        here = Path.cwd()
        try:
            return wrapper(guid=fmu.guid, modelIdentifier=fmu.identifier, unzipDirectory=str(folder))
        except Exception as error:
            cause = str(error.__context__ or error).replace(f"{folder}{os.sep}", "")
            raise InputError(f"{fmu.archive.name} has a binary that cannot be loaded: {cause}") from None
        finally:
            os.chdir(here)


def to_integer(value: float, low: int, high: int) -> int:
    """The nearest in the range, and 0 for NaN."""
    if not low < value < high:
        return low if value <= low else high if value >= high else 0
    return int(value) if abs(value) >= 2**52 else math.floor(value + 0.5)


class BinaryInstance(Instance):
    wrapper: ClassVar[type]
    """FMPy's class for this version and interface."""
    essential: ClassVar[tuple[str, ...]]
    """The functions without which the binary is refused."""

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self.fmu: Any = None
        self.initialised = False
        self._private_copy: Path | None = None

    @abstractmethod
    def create_component(self, folder: Path) -> int | None:
        """Instantiate it, with the resources of this unpacked FMU."""

    def instantiate(self) -> None:
        description, wrapper = self.member.fmu, _partial_wrapper(self.wrapper, self.essential)
        folder, binaries = description.folder, binary_folder(description)
        if description.once_per_process:
            # Such an FMU keeps its state in globals. A copy under another path gets globals of its own.
            self._private_copy = Path(tempfile.mkdtemp(prefix="evcosim-"))
            copied = shutil.copytree(binaries, self._private_copy / "fmu")
            self.fmu, folder = _load(wrapper, description, copied), copied if binaries == folder else folder
        else:
            if (binaries, wrapper) not in _loaded:
                _loaded[binaries, wrapper] = _load(wrapper, description, binaries)
                _loaded[binaries, wrapper].dll.prepare_exit()
            self.fmu = copy.copy(_loaded[binaries, wrapper])
        self.fmu.component = self.create_component(folder)
        if not self.fmu.component:
            raise FMICallException(f"fmi{description.version}Instantiate", ERROR)

    def finish_initialisation(self) -> None:
        self.fmu.exitInitializationMode()
        self.initialised = True

    def close(self) -> None:
        if self.fmu is not None and self.fmu.component and self.worst_status < FATAL:
            if self.initialised and self.worst_status < ERROR:
                with suppress(FMICallException):
                    self.fmu.terminate()
            getattr(self.fmu, f"fmi{self.member.fmu.version}FreeInstance")(self.fmu.component)
            if self._private_copy:
                self.fmu.freeLibrary()
        self.fmu = None
        super().close()
        if self._private_copy:
            shutil.rmtree(self._private_copy, ignore_errors=True)
