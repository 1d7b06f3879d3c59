"""Running the user's own Python file, and saying where in it something went wrong."""

import importlib.util
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from evcosim.fmus.codegen import memo
from evcosim.fmus.codegen.cache import digest
from evcosim.fmus.errors import InputError, RunError, unknown
from evcosim.readers import locate

PYTHON_FILE = re.compile(r"(.+\.py)(?::([^:/\\]+))?", re.IGNORECASE)


@dataclass(frozen=True)
class _Imported:
    module: ModuleType
    contents: dict[Path, bytes]
    """Of the file, and of those in its folder that it imported."""

    def is_current(self) -> bool:
        return all(path.is_file() and path.read_bytes() == content for path, content in self.contents.items())


_imported: dict[Path, _Imported] = {}
_sibling_modules: dict[str, tuple[Path, bytes]] = {}
"""The modules that users' files have imported from their own folders."""


@contextmanager
def locating_errors(use: str | Path) -> Iterator[None]:
    """Report an exception from a block's own code in one line, with the place in the user's file."""
    try:
        yield
    except RunError:
        raise
    except (Exception, SystemExit) as error:
        match = PYTHON_FILE.fullmatch(str(use))
        theirs = {Path(match[1]).name, *(path.name for path, _ in _sibling_modules.values())} if match else set()
        frames = [each for each in traceback.extract_tb(error.__traceback__) if Path(each.filename).name in theirs]
        place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}: " if frames else ""
        if isinstance(error, InputError):
            raise InputError(f"{place}{error}") from None
        if isinstance(error, SyntaxError):
            raise InputError(f"{Path(error.filename or use).name}, line {error.lineno}: {error.msg}") from error
        raise InputError(f"{place or f'{use}: '}{_cause(error)}") from error


def _cause(error: BaseException) -> str:
    text = str(error).strip()
    if "truth value" in text:
        return "a symbol cannot decide an `if`, `min` or `max`; use casadi.if_else, casadi.fmin or casadi.fmax"
    return f"{type(error).__name__}: {text.splitlines()[-1] if text else ''}"


def imported_files(path: Path) -> list[Path]:
    """Import the file unless that is done, and give the files beside it that it imports."""
    if path not in _imported or not _imported[path].is_current():
        _imported[path] = _import(path)
    return [other for other in _imported[path].contents if other != path]


def users_function(path: Path, name: str | None, kind: str = "factory") -> Callable[..., Any]:
    """The function of this name or the entry in `BLOCKS`; without a name, the only one."""
    for sibling in imported_files(path):
        locate(sibling)  # a sweep sends its workers the files that were located
    module = _imported[path].module
    blocks = getattr(module, "BLOCKS", {})
    offered = dict(blocks) if isinstance(blocks, dict) else {}
    factory = offered.get(name, getattr(module, name, None)) if name else None
    if callable(factory):
        return factory
    own = {
        key: value
        for key, value in vars(module).items()
        if callable(value) and not key.startswith("_") and _is_defined_in(value, key, module)
    }
    if name is not None:
        raise InputError(f"{path.name}: {unknown(kind, name, own | offered)}")
    candidates = offered or own
    if len(candidates) != 1:
        meant = "block" if kind == "factory" else kind
        raise InputError(f"say which {meant} is meant, as {path.name}:NAME; it has {', '.join(candidates) or 'none'}")
    return next(iter(candidates.values()))


def source_digest(path: Path) -> str:
    """Of a file that `users_function` has read, with the files beside it that it imported."""
    return digest(*sorted(_imported[path].contents.values()))


def _is_defined_in(value: Any, name: str, module: ModuleType) -> bool:
    """True also for what a decorator made, which no other module offers under that name."""
    home = sys.modules.get(getattr(value, "__module__", None) or "")
    return home is module or (hasattr(value, "__signature__") and getattr(home, name, None) is not value)


def _import(path: Path) -> _Imported:
    """Run the file as a module of its own, which can import the files beside it."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    memo.disable()  # it may read any file, and change any module
    _unload_siblings(unless_in=path.parent)
    spec = importlib.util.spec_from_file_location(f"evcosim_user_{digest(str(path), content)}", path.with_suffix(".py"))
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    before = set(sys.modules)
    sys.path.append(str(path.parent))  # last, so that a file named signal.py or casadi.py hides nothing
    importlib.invalidate_caches()
    try:
        with locating_errors(path):
            exec(compile(content, path, "exec", dont_inherit=True), vars(module))
    finally:
        sys.path.pop(len(sys.path) - 1 - sys.path[::-1].index(str(path.parent)))
        for name in set(sys.modules) - before:
            origin = Path(getattr(sys.modules[name], "__file__", None) or "")
            if _is_sibling(name, origin, path.parent):
                _sibling_modules[name] = origin, origin.read_bytes()
    return _Imported(module, {path: content, **dict(_sibling_modules.values())})


def _is_sibling(name: str, origin: Path, folder: Path) -> bool:
    """A virtual environment in the folder does not count, since its modules' names do not spell their paths."""
    spelt = folder.joinpath(*name.split("."))
    return origin in (spelt.with_name(f"{spelt.name}.py"), spelt / "__init__.py")


def _unload_siblings(unless_in: Path) -> None:
    """So that an edit takes effect, and so that two folders can each have a helpers.py."""
    if all(
        _is_sibling(name, origin, unless_in) and origin.is_file() and origin.read_bytes() == content
        for name, (origin, content) in _sibling_modules.items()
    ):
        return
    for name in _sibling_modules:
        sys.modules.pop(name, None)
    _sibling_modules.clear()
