"""A C block: the file that describes a user's own C, the files that it names, and its FMU."""

import glob
import logging
import math
import os
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import Field, FiniteFloat, ValidationError

from evcosim.fmus.codegen.cache import cached, digest
from evcosim.fmus.codegen.compiler import compilers_for
from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi import TEMPLATES
from evcosim.fmus.fmi.c_block.code import Code, Port, SourceFile
from evcosim.fmus.fmi.c_block.units import INCLUDE
from evcosim.fmus.fmi.fmu_file import Fmu, open_fmu
from evcosim.loading.documents import at, folder_of, is_about_c, parse_toml
from evcosim.loading.schema import Spec, first_problem
from evcosim.readers import decode_text, locate
from evcosim.readers.files import read_bytes

_log = logging.getLogger(__name__)

FORMAT = 1
SAMPLE_TIME = "sample_time"

_NAME = r"[A-Za-z_]\w*"
_VARIABLE = re.compile(rf"\*?{_NAME}(?:\.{_NAME}|->{_NAME}|\[\w+\])*", re.ASCII)
_EXAMPLE_MAIN = "ert_main.c"


class PortSpec(Spec):
    """An input or an output. The port's value in its `unit` is `scale` times the variable's, plus `offset`."""

    shorthand = "variable"
    variable: str
    """The C variable, such as `speed`, `model_U.bus.speed` or `cells[2]`. An array gives a vector, row by row."""
    unit: str = "1"
    """The unit that the code works in, such as `degC`, `kW` or `%`."""
    description: str = ""
    """What `evcosim list` and importers show. By default it is the variable."""
    scale: FiniteFloat = 1.0
    """The value of one count of a fixed-point variable."""
    offset: FiniteFloat = 0.0
    """The value that a variable of 0 stands for."""
    start: FiniteFloat | list[FiniteFloat] | None = None
    """The start value. By default it is what the variable holds once the code is initialised, as an output
    always does from then on."""


class CParameterSpec(PortSpec):
    """A parameter. One named `sample_time` is given the block's period, which a scenario may then change."""

    minimum: FiniteFloat | None = None
    """The lowest value that it may be set to."""
    maximum: FiniteFloat | None = None
    """The highest value that it may be set to."""
    tunable: bool = True
    """Whether it may change during a run. Say `false` if only the initialisation reads it."""


class CBlockSpec(Spec):
    """Paths are relative to this file."""

    format: int
    """The version of the file's format, which is 1."""
    name: str = ""
    """The name of its FMU. By default it is the file's."""
    description: str = ""
    """What `evcosim list` and importers show."""
    sources: list[str]
    """The C files to compile. `*` stands for any part of a name, and leaves out `ert_main.c`."""
    include_dirs: list[str] = Field(default_factory=list)
    """Where headers are looked for, after the including file's folder and before the sources' folders."""
    headers: list[str] = Field(default_factory=list)
    """Headers that declare variables or functions which the step function's source does not see."""
    defines: dict[str, Any] = Field(default_factory=dict)
    """Macros for every source, as `NAME = value`."""
    declarations: str = ""
    """C that declares what the code leaves to its caller, such as the structs of a reusable interface."""
    initialize: str = ""
    """The function that is called once before the first step, or C statements."""
    step: str
    """The function that is called at each sample, or C statements."""
    terminate: str = ""
    """The function that is called after the run, or C statements."""
    error_status: str = ""
    """A C expression such as `rtmGetErrorStatus(model_M)`. The run fails with its text once it is not NULL."""
    restartable: bool = False
    """Says that `initialize` resets all state, so that an importer may start again without loading the FMU anew."""
    sample_time: FiniteFloat
    """The period in s that the code is written for."""
    inputs: dict[str, PortSpec] = Field(default_factory=dict)
    """The variables that are written before each step."""
    outputs: dict[str, PortSpec]
    """The variables that are read after each step."""
    parameters: dict[str, CParameterSpec] = Field(default_factory=dict)
    """The variables that a scenario, `--set`, a sweep or a tuning may give values."""


def is_c_block(use: str) -> bool:
    """Of a block's `use`."""
    return use.lower().endswith(".toml")


def describes_c(name: object) -> bool:
    """Of a name that may as well be a scenario's."""
    if isinstance(name, str | os.PathLike) and is_c_block(str(name)):
        with suppress(InputError):
            return is_about_c(parse_toml(locate(str(name))))
    return False


def _spec(path: Path) -> CBlockSpec:
    document = parse_toml(path)
    if type(found := document.get("format")) is int and found > FORMAT:
        raise InputError(f"it has format {found}, and this evcosim reads format {FORMAT}: update evcosim")
    if "blocks" in document or "extends" in document:
        raise InputError("it is a scenario, and a block's TOML file must describe C code")
    if found != FORMAT:
        raise InputError(f"a C block begins with the line: format = {FORMAT}")
    for key in ("sources", "include_dirs", "headers"):
        if isinstance(document.get(key), str):
            document[key] = [document[key]]
    try:
        spec = CBlockSpec.model_validate(document)
    except ValidationError as error:
        raise InputError(re.sub(r"\.start\.[^:]*", ".start", first_problem(error), count=1)) from None
    for key in ("sources", "outputs", "step"):
        if not getattr(spec, key):
            raise InputError(f"{key}: it cannot be empty")
    if not 1e-9 <= spec.sample_time <= 1e9:
        raise InputError(f"sample_time: expected 1e-9 to 1e9 s, not {spec.sample_time:g}")
    return spec


def _port(table: str, name: str, spec: PortSpec, period: float) -> Port:
    variable = re.sub(r"\s*(->|[.*\[\]])\s*", r"\1", spec.variable.strip())
    if not _VARIABLE.fullmatch(variable):
        raise InputError(f"'{spec.variable}' is no C variable; expected one such as speed, model_U.speed or cells[2]")
    if not spec.scale:
        raise InputError("scale cannot be 0")
    if spec.start == []:
        raise InputError("start cannot be empty")
    start = tuple(spec.start) if isinstance(spec.start, list) else None if spec.start is None else (spec.start,)
    port = (table, name, variable, spec.unit, spec.description.strip() or variable, spec.scale, spec.offset)
    if not isinstance(spec, CParameterSpec):
        return Port(*port, start)
    low, high = -math.inf if spec.minimum is None else spec.minimum, math.inf if spec.maximum is None else spec.maximum
    if name != SAMPLE_TIME:
        return Port(*port, start, low, high, spec.tunable)
    if spec.given().get("unit", "s") != "s" or start:
        raise InputError("it is in s and starts at the file's sample_time; for a variable in ms, give scale = 0.001")
    return Port(table, name, variable, "s", *port[4:], (period,), max(low, 1e-9), high)


def _ports(spec: CBlockSpec) -> tuple[Port, ...]:
    ports: dict[str, Port] = {}
    written: dict[str, str] = {}
    parameters = dict(sorted(spec.parameters.items(), key=lambda item: item[0] != SAMPLE_TIME))
    for table, entries in (("parameters", parameters), ("inputs", spec.inputs), ("outputs", spec.outputs)):
        for name, entry in entries.items():
            with at(f"{table}.{name}"):
                if name in (*ports, "time", "state", "der") or (name == SAMPLE_TIME and table != "parameters"):
                    raise InputError("this name is taken")
                port = ports[name] = _port(table, name, entry, spec.sample_time)
                if port.is_written and written.setdefault(port.variable, port.key) != port.key:
                    raise InputError(f"{written[port.variable]} sets {port.variable} too")
    return tuple(ports.values())


def _defines(given: dict[str, Any]) -> dict[str, str]:
    for name, value in given.items():
        if not re.fullmatch(rf"{_NAME}(\([\w, .]*\))?", name, re.ASCII):
            raise InputError(f"defines: '{name}' is no name of a macro")
        if isinstance(value, list | dict) or re.search(r"[\r\n]|\\\s*$", str(value)):
            raise InputError(f"defines.{name}: expected a number, or one line of text")
    return {name: str(int(value) if isinstance(value, bool) else value) for name, value in given.items()}


def _statements(text: str) -> str:
    text = text.strip()
    return f"{text}();" if re.fullmatch(_NAME, text) else text if text.endswith((";", "}")) else text and f"{text}\n;"


def _source_names(patterns: Sequence[str], folder: Path) -> list[str]:
    found = []
    for pattern in patterns:
        names = [pattern]
        if "*" in pattern:
            stars_only = glob.escape(pattern.replace("\\", "/")).replace("[*]", "*")
            matches = glob.glob(stars_only, root_dir=folder, recursive=True)  # noqa: PTH207 (it may be absolute)
            names = sorted(name for name in matches if name.endswith(".c") and Path(name).name != _EXAMPLE_MAIN)
            if not names:
                raise InputError(f"no C file matches {pattern} in {folder}")
        elif not pattern.lower().endswith(".c"):
            raise InputError(f"{pattern} is no C file; headers are found by themselves, and C++ is not compiled")
        found += names
    return found


@lru_cache(maxsize=4096)
def _scanned(path: Path, content: bytes) -> tuple[str, tuple[str, ...]]:
    """The text, and what it includes, with the quotes or brackets. A sweep asks this for every run."""
    text = decode_text(path).rstrip("\x1a")
    return text, tuple(dict.fromkeys(match[2] for match in INCLUDE.finditer(text)))


class _Files:
    """The files that the code consists of. Each goes through `locate`, so that a sweep watches it and sends it on."""

    def __init__(self, folder: Path, include_dirs: Sequence[str], source_dirs: Sequence[str]) -> None:
        self._folder, self._include_dirs, self._source_dirs = folder, include_dirs, source_dirs
        self._positions: dict[str, int] = {}
        self._paths: list[Path] = []

    def add(self, path: Path) -> int:
        read_bytes(path, count=0)
        if (position := self._positions.setdefault(os.path.normcase(path), len(self._paths))) == len(self._paths):
            self._paths.append(path)
        return position

    def find(self, name: str, beside: Path | None) -> Path | None:
        """`beside` is None for a name in angle brackets, which a header among the sources must not hide."""
        search = [*self._include_dirs, *self._source_dirs] if beside else self._include_dirs
        places = [(f"{each}/{name}", self._folder) for each in search]
        found = (locate(*place) for place in ([(name, beside), *places] if beside else places))
        return next((path for path in found if os.path.isfile(path)), None)  # noqa: PTH113 (never raises)

    def with_includes(self) -> tuple[SourceFile, ...]:
        files = []
        for path in self._paths:  # which grows meanwhile
            text, names = _scanned(path, read_bytes(path))
            found = {name: self.find(name[1:-1], path.parent if name[0] == '"' else None) for name in names}
            includes = {name: self.add(other) for name, other in found.items() if other and other != path}
            label = path.relative_to(self._folder).as_posix() if path.is_relative_to(self._folder) else path.name
            files.append(SourceFile(label, text, includes))
        return tuple(files)


@cache
def _note_missing_folder(path: Path, name: str) -> None:
    """Once, and as no error, since a cluster's workers get only the folders that a header comes from."""
    _log.warning("%s: include_dirs: there is no folder %s", path.name, name)


def read_code(use: str) -> Code:
    """What the file describes, with the present text of every source and header."""
    path = locate(use, folder_of(use))
    with at(path.name):
        spec, folder = _spec(path), path.parent
        ports = _ports(spec)
        for name in spec.include_dirs:
            if not os.path.isdir(locate(name, folder)):  # noqa: PTH112 (never raises)
                _note_missing_folder(path, name)
        with at("sources"):
            names = _source_names(spec.sources, folder)
            near = [os.path.dirname(name.replace("\\", "/")) or "." for name in names]  # noqa: PTH120
            files = _Files(folder, spec.include_dirs, list(dict.fromkeys(near)))
            sources = tuple(dict.fromkeys(files.add(locate(name, folder)) for name in names))
        with at("headers"):
            headers = tuple(files.add(files.find(name, folder) or locate(name, folder)) for name in spec.headers)
        stem = re.sub(r"\W", "_", path.stem, flags=re.ASCII)[:50]
        if spec.name and not re.fullmatch(r"[A-Za-z]\w{0,56}", spec.name, re.ASCII):
            raise InputError("name: use a letter, then up to 56 letters, digits and underscores")
        return Code(
            name=spec.name or (stem if stem[:1].isalpha() else f"c_{stem}"),
            description=spec.description.strip() or f"The C code that {path.name} describes",
            origin=path.name,
            files=files.with_includes(),
            sources=sources,
            headers=headers,
            defines=_defines(spec.defines),
            declarations=spec.declarations,
            initialize=_statements(spec.initialize),
            step=_statements(spec.step),
            terminate=_statements(spec.terminate),
            error_status=spec.error_status.strip(),
            restartable=spec.restartable,
            sample_time=spec.sample_time,
            ports=ports,
        )


@cache
def _recipe() -> str:
    """Changes with whatever of evcosim goes into such an FMU."""
    fmi = TEMPLATES.parent
    paths = [*fmi.glob("*.py"), *TEMPLATES.glob("*.*"), *fmi.glob("c_block/*.*"), *fmi.parent.glob("codegen/*.*")]
    return digest(version("evcosim"), *(path.read_bytes().replace(b"\r\n", b"\n") for path in sorted(paths)))


def build_code(code: Code, platforms: Sequence[str] | None = None) -> Path:
    """Its FMU, in the cache, with binaries for these platforms or else for this machine."""
    wanted = None if platforms is None else sorted(set(platforms))
    compilers = [each.identity() for platform in wanted or [None] for each in compilers_for(platform)]  # type: ignore[list-item]

    def build(target: Path) -> None:
        from evcosim.fmus.fmi.c_block.sources import package_code  # which loads CasADi

        with at(code.origin):
            shutil.copy(package_code(code, _recipe(), wanted), target)

    return cached("fmus", digest(code, _recipe(), wanted, compilers), f"{code.name}.fmu", build)


def c_block_fmu(use: str) -> Fmu:
    return open_fmu(build_code(read_code(use)))


def fit_period(fmu: Fmu, seconds: float, parameters: dict[str, float | str]) -> None:
    """Code that is called at another rate than it was written for would integrate and filter wrongly."""
    own = fmu.variables[SAMPLE_TIME]
    if own.minimum != own.maximum:
        return
    del parameters[SAMPLE_TIME]  # which may be rounded to ticks
    if not math.isclose(seconds, own.minimum, rel_tol=1e-6):
        raise InputError(
            f"the C code is written for {own.minimum:g} s, not {seconds:g} s; if it can take another period, name "
            f"the variable for that as parameters.{SAMPLE_TIME} in the file that describes it"
        )
