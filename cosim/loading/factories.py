"""Finding what a block's `use` names, and its FMU: a built-in block, a factory in the user's file, or an FMU file."""

import inspect
import pickle
import re
from collections.abc import Callable, Hashable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evcosim.fmus.codegen import memo
from evcosim.fmus.codegen.cache import digest, find_cached
from evcosim.fmus.codegen.compiler import host_compiler
from evcosim.fmus.errors import InputError, RunError, unknown
from evcosim.fmus.fmi.binaries import binary_folder
from evcosim.fmus.fmi.contents import PYTHON
from evcosim.fmus.fmi.fmu_file import Fmu, open_fmu
from evcosim.fmus.fmi.reading import INTERFACES
from evcosim.loading.documents import at, folder_of
from evcosim.loading.user_code import PYTHON_FILE, locating_errors, source_digest, users_function
from evcosim.loading.vehicles import OPTION, load_vehicle
from evcosim.plants.profiles import Route
from evcosim.plants.vehicles import VehicleData
from evcosim.readers import locate
from evcosim.system.expressions import describe

if TYPE_CHECKING:
    from evcosim.controllers.solvers import Ocp
    from evcosim.fmus.block import Block

_KEPT_FMUS = 128
_SELF_CONTAINED = (int, float, type(None), VehicleData, Route)
_OWN_BLOCKS = "file.py:factory, or file.fmu, or a file.toml that describes C"

PRECISION = "precision"
"""An option that every controller has, without its factory knowing."""
EXTEND = "extend"
"""Likewise for every block that solves an `Ocp`."""

OF_ONE_VEHICLE = ("cooled_cabin", "engine")
"""The built-in plants whose values no vehicle file holds."""


@dataclass(frozen=True)
class Options:
    """What a factory takes."""

    defaults: Mapping[str, Any]
    """None where the default is not a number or text."""
    required: frozenset[str]
    files: frozenset[str]
    """Those annotated as a `Path`."""
    takes_any: bool

    def is_precision(self, name: str, value: Any) -> bool:
        """A block's own option, parameter or input of that name keeps its meaning, so the value must be a word."""
        return name == PRECISION and name not in self.defaults and isinstance(value, str) and value.isidentifier()

    def is_extension(self, name: str, value: Any) -> bool:
        return name == EXTEND and name not in self.defaults and (isinstance(value, str) or callable(value))

    def is_common(self, name: str, value: Any) -> bool:
        """Whether this is one of the options that need no argument of the factory."""
        return self.is_precision(name, value) or self.is_extension(name, value)

    def checked(self, given: Mapping[str, Any]) -> dict[str, Any]:
        options: dict[str, Any] = {}
        for name, value in given.items():
            if self.is_extension(name, value):
                options[name] = value  # a text from a file keeps its folder
                continue
            if name not in self.defaults and not self.takes_any and not self.is_precision(name, value):
                if name == EXTEND:
                    raise InputError(f"options.{name}: expected file.py:function, not {describe(value)}")
                if name == PRECISION:
                    raise InputError(f"options.{name}: expected double or single, not {describe(value)}")
                raise InputError(f"options: {unknown('option', name, [*self.defaults, PRECISION, EXTEND])}")
            with at(f"options.{name}"):
                options[name] = _file(value) if name in self.files else _like(self.defaults.get(name), value)
        for name in sorted(self.required - options.keys()):
            raise InputError(f"options.{name} is missing")
        return options


_built_in_options: dict[str, Options] = {}
_archives: dict[tuple[Hashable, Hashable], Path] = {}


def is_fmu(use: str) -> bool:
    """Whether the block comes as an FMU, with no factory: from an FMU file, or from one that describes C."""
    return use.lower().endswith((".fmu", ".toml"))


def find_factory(use: str) -> Callable[..., Any]:
    """The factory of a built-in block, or of `file.py:name`. A file that has only one needs no name."""
    if match := PYTHON_FILE.fullmatch(use):
        return users_function(locate(match[1], folder_of(use)), match[2])
    if use.lower().endswith((".ssp", ".ssd")):
        raise InputError(f'{use} is an SSP system, and no block; build on it with extends = "{use}"')
    from evcosim.loading.catalogue import built_in_blocks

    if use not in built_in_blocks():
        raise InputError(f"{unknown('block', use, built_in_blocks())} (your own is {_OWN_BLOCKS})")
    return built_in_blocks()[use]


def takes_vehicle(use: str) -> bool:
    return OPTION in options_of(use).defaults and OPTION not in options_of(use).files


def checked_options(use: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with the vehicle loaded."""
    options = options_of(use).checked(given)
    if OPTION in given and takes_vehicle(use) and not _is_own_choice(use, given[OPTION]):
        with at(f"options.{OPTION}"):
            options[OPTION] = load_vehicle(given[OPTION])
    return options


def _is_own_choice(use: str, value: Any) -> bool:
    """A user's factory may have sets of its own, so for it only the name of a TOML file stands for a vehicle."""
    return bool(PYTHON_FILE.fullmatch(use)) and not (isinstance(value, str) and value.lower().endswith(".toml"))


def options_of(use: str) -> Options:
    if is_fmu(use):
        return Options({}, frozenset(), frozenset(), takes_any=False)
    if PYTHON_FILE.fullmatch(use):
        return _options_of(find_factory(use))
    if use not in _built_in_options:
        defaults, required, files, takes_any = memo.memoized(("options", str(use)), lambda: _plain_options(use))
        _built_in_options[str(use)] = Options(defaults, frozenset(required), frozenset(files), takes_any)
    return _built_in_options[use]


def _plain_options(use: str) -> list[Any]:
    options = _options_of(find_factory(use))
    return [options.defaults, sorted(options.required), sorted(options.files), options.takes_any]


def option_defaults(factory: Callable[..., Any]) -> Mapping[str, Any]:
    return _options_of(factory).defaults


@lru_cache(maxsize=256)
def _options_of(factory: Callable[..., Any]) -> Options:
    try:
        arguments = inspect.signature(factory).parameters.values()
    except ValueError:
        raise InputError(f"{factory!r} is no factory of a block") from None
    named = [each for each in arguments if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    return Options(
        defaults={each.name: each.default if type(each.default) in (bool, int, float, str) else None for each in named},
        required=frozenset(each.name for each in named if each.default is each.empty),
        files=frozenset(each.name for each in named if re.search(r"\bPath\b", str(each.annotation))),
        takes_any=any(each.kind is each.VAR_KEYWORD for each in arguments),
    )


def create_block(use: str, options: Mapping[str, Any] | None = None) -> "Block":
    """Make a block, as a scenario would.

    Args:
        use: A built-in block's name, or `file.py:factory` for one of your own.
        options: The factory's keyword arguments.
    """
    from evcosim.fmus.block import Block
    from evcosim.fmus.codegen.precision import in_precision

    factory, options = find_factory(use), checked_options(use, options or {})
    precision = options.pop(PRECISION) if options_of(use).is_precision(PRECISION, options.get(PRECISION)) else None
    extension = options.pop(EXTEND) if options_of(use).is_extension(EXTEND, options.get(EXTEND)) else None
    with _extending(extension) if extension else nullcontext() as problems, locating_errors(use):
        block = factory(**options)
    if extension and not problems:
        raise InputError(f"options.{EXTEND}: {use} solves no Ocp, so there is nothing to extend")
    if not isinstance(block, Block):
        raise InputError(f"{use} must return a Plant or a Controller, not {type(block).__name__}")
    return block if precision is None else in_precision(block, precision)


def _extension_in_file(text: str) -> tuple[Path, Callable[..., Any]]:
    with at(f"options.{EXTEND}"):
        if not (match := PYTHON_FILE.fullmatch(text)):
            raise InputError(f"expected file.py:function, not {describe(text)}")
        path = locate(match[1], folder_of(text))
        return path, users_function(path, match[2], "function")


def _extending(extension: str | Callable[..., Any]) -> AbstractContextManager[list["Ocp"]]:
    from evcosim.controllers.solvers.extensions import extending

    if isinstance(extension, str):
        function, place = _extension_in_file(extension)[1], extension
    else:
        function, place = extension, getattr(getattr(extension, "__code__", None), "co_filename", EXTEND)

    def located(ocp: "Ocp") -> Any:
        with at(f"options.{EXTEND}"), locating_errors(place):
            return function(ocp)

    return extending(located)


def block_and_problems(use: str) -> tuple["Block", list["Ocp"]]:
    """With its default options, and each problem as an extension gets it."""
    from evcosim.controllers.solvers.extensions import extending

    with extending(lambda ocp: None) as problems:
        return create_block(use), problems


def fmu_file(use: str, interface: str | None, sizes: tuple[tuple[str, int], ...] = ()) -> Fmu:
    """Someone's FMU. If it has only sources they are built now, so that a fault in them is found before the run."""
    if interface is not None and interface not in INTERFACES:
        raise InputError(unknown("interface", interface, INTERFACES))
    fmu = open_fmu(locate(use, folder_of(use)), interface, sizes)
    if fmu.interface != PYTHON:
        binary_folder(fmu)
    else:
        memo.disable()  # it holds a user's Python
    return fmu


def fmu_for(use: str, options: Mapping[str, Any]) -> Fmu:
    """The FMU of a factory's block, which is built unless this process or the cache has it."""
    options = checked_options(use, options)
    contents = dict(options)
    if options_of(use).is_extension(EXTEND, extension := options.get(EXTEND)) and extension:
        path, _ = _extension_in_file(extension)
        contents[EXTEND] = [extension.rpartition(path.name)[2], source_digest(path)]
    key = (find_factory(use) if PYTHON_FILE.fullmatch(use) else str(use), _frozen(contents))
    if key not in _archives or not _archives[key].exists():
        _archives[key] = _find_or_build(use, options)
        if len(_archives) > _KEPT_FMUS:
            del _archives[next(iter(_archives))]
    return open_fmu(_archives[key])


def _find_or_build(use: str, options: Mapping[str, Any]) -> Path:
    inputs = _all_inputs(use, options)
    if inputs and (place := memo.recall(inputs)) and (archive := find_cached(*place)):
        return archive
    with memo.watching_for_warnings():
        from evcosim.loading.packaging import runnable_fmu

        block = create_block(use, options)
        with locating_errors(use):
            archive = runnable_fmu(block)
    # An FMU without its sources needs Python, or links to libraries that may change, such as acados.
    if inputs and (open_fmu(archive).folder / "sources").is_dir():
        memo.store(inputs, archive.parts[-3:])
    return archive


def _all_inputs(use: str, options: Mapping[str, Any]) -> tuple[Any, ...] | None:
    """All that a built-in block's FMU is made from, besides evcosim. None if an option may lead to a file."""
    if PYTHON_FILE.fullmatch(use) or not all(map(_is_self_contained, options.values())):
        return None
    try:
        return "fmu", str(use), sorted(options.items()), host_compiler().identity()
    except RunError:  # the build says so, if it needs a compiler
        return None


def _is_self_contained(value: Any) -> bool:
    return value.isidentifier() or not value if isinstance(value, str) else isinstance(value, _SELF_CONTAINED)


def built_fmus() -> object:
    """The built-in blocks that this process has built, for `adopt_fmus` in another one."""
    return dict(_built_in_options), {key: path for key, path in _archives.items() if isinstance(key[0], str)}


def adopt_fmus(built: Any) -> None:
    """Use those FMUs, where they exist, without importing the plants, the controllers or CasADi."""
    _built_in_options.update(built[0])
    _archives.update(built[1])


def _file(value: Any) -> Path | None:
    if not isinstance(value, str | Path | None):
        raise InputError(f"expected a file's name, not {describe(value)}")
    if isinstance(value, Path) and value.is_absolute():
        return value
    return locate(value, folder_of(value)) if value else None


def _like(default: Any, value: Any) -> Any:
    """The value in the type of the option's default."""
    numeric = isinstance(value, int | float)
    if isinstance(default, bool):
        expected = None if numeric and value in (0, 1) else "true or false"
    elif isinstance(default, int):
        expected = None if numeric and abs(value) < 2**63 and value == int(value) else "a whole number"
    elif isinstance(default, float):
        expected = None if numeric and abs(value) < 2**1023 else "a finite number"
    elif isinstance(default, str) and (numeric or isinstance(value, list | dict)):
        expected = "text"
    else:
        return str(value) if isinstance(value, str) else value
    if expected:
        raise InputError(f"expected {expected}, not {describe(value)}")
    return type(default)(value)


def _frozen(value: Any) -> Hashable:
    """A key that is the same, in any process, for options that give the same block."""
    if isinstance(value, Path):
        return value.name, digest(value.read_bytes()) if value.is_file() else None
    if isinstance(value, dict):
        return tuple((key, _frozen(entry)) for key, entry in sorted(value.items()))
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    return value if isinstance(value, str | int | float | None) else _content(value)


@lru_cache(maxsize=32)
def _content(profile: Hashable) -> str:
    return digest(pickle.dumps(profile))
