"""A model as bytes that load in another process, which may lack the user's own Python files."""

import io
import pickle
import re
import site
import sys
import sysconfig
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import casadi as ca
import cloudpickle

from evcosim.fmus.controller import ControllerModel
from evcosim.fmus.errors import InputError, RunError

_CLASS_ID = re.compile(rb"\x8c\x20[0-9a-f]{32}")


def _users_modules() -> list[ModuleType]:
    """Those that are not part of this Python's installation, and so cannot be expected elsewhere."""
    folders = [*map(sysconfig.get_path, ("stdlib", "platstdlib")), *site.getsitepackages(), site.getusersitepackages()]
    installed = tuple({str(path) for folder in folders for path in (Path(folder), Path(folder).resolve())})
    found = []
    for name, module in list(sys.modules.items()):
        attributes = vars(module) if isinstance(module, ModuleType) else {}
        file = str(attributes.get("__file__"))
        own = file.endswith(".py") and not file.startswith(installed)
        own = own and not {"site-packages", "dist-packages"} & set(Path(file).parts)  # as a .pth file may add
        if own and attributes.get("__name__") == name and name.partition(".")[0] not in ("evcosim", "casadi"):
            found.append(module)
    return found


def dump_model(model: ControllerModel) -> bytes:
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _users_modules() if module.__name__ not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        with ca.global_pickle_context():
            return cloudpickle.dumps(model)
    except Exception as error:
        raise InputError(
            f"block '{model.name}' holds something that cannot be stored in an FMU ({error}); "
            "open files, libraries and connections when it starts to run instead"
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def without_ids(dumped: bytes) -> bytes:
    """For a cache key: cloudpickle gives each class a random name in each process."""
    return _CLASS_ID.sub(b"", dumped)


class _Unpickler(pickle.Unpickler):
    """A pickle names a public function by the module that held it then, which may have moved since."""

    def find_class(self, module: str, name: str) -> Any:
        package = import_module("evcosim")
        if module.startswith("evcosim.") and name in package.__all__:
            try:
                return super().find_class(module, name)
            except (ImportError, AttributeError):
                return getattr(package, name)
        return super().find_class(module, name)


def load_model(dumped: bytes) -> ControllerModel:
    try:
        with ca.global_unpickle_context():
            return _Unpickler(io.BytesIO(dumped)).load()
    except RuntimeError as error:
        if "can only read version" not in str(error):  # even a patch release of CasADi may change its format
            raise
        raise RunError(f"a later CasADi than {ca.__version__} wrote this FMU; upgrade it, or export again") from None
