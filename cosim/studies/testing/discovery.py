"""Which scenarios a list of names, files and folders stands for."""

import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from evcosim.fmus.errors import InputError
from evcosim.loading.documents import FOLDER_SCENARIO, built_in_scenarios, is_about_c, parse_toml
from evcosim.loading.scenario import Scenario, load_scenario
from evcosim.loading.schema import ScenarioSpec
from evcosim.loading.vehicles import load_vehicle

_log = logging.getLogger(__name__)
_MARKS_OF_OTHER_FOLDERS = ("summary.json", "journal.jsonl", "pyvenv.cfg")  # results, and virtual environments
_SCENARIO_KEYS = {"format", "extends", "variants", *ScenarioSpec.model_fields} - {"description"}


@dataclass(frozen=True)
class Entry:
    name: str
    """Unique in the suite. It names the folders of the results and of the baseline."""
    source: str
    """As `evcosim run` takes it."""
    scenario: Scenario | InputError


def find_scenarios(targets: Sequence[str | os.PathLike[str] | Scenario]) -> list[Entry]:
    """One that cannot be loaded is listed with its error, so that the others are still tested."""
    found: dict[Path, tuple[str, Scenario | InputError]] = {}
    for target in targets:
        for source, scenario in _loaded(target):
            path = scenario.path if isinstance(scenario, Scenario) else Path(source)
            found.setdefault(path.resolve(), (source, scenario))
    names = {path: path.parent if path.name == FOLDER_SCENARIO else path.with_suffix("") for path in found}
    lengths = dict.fromkeys(names, 1)

    def name(path: Path) -> str:
        return "/".join(names[path].parts[1:][-lengths[path] :])

    for _ in range(max(len(path.parts) for path in names)):  # those of one name take on the names of their folders
        counts = Counter(name(path).lower() for path in names)
        lengths |= {path: lengths[path] + 1 for path in names if counts[name(path).lower()] > 1}
    if clashes := [found[path][0] for path in names if counts[name(path).lower()] > 1]:
        raise InputError(f"{' and '.join(clashes)} would share their results; rename one")
    return [Entry(name(path), *found[path]) for path in found]


def _loaded(target: str | os.PathLike[str] | Scenario) -> Iterator[tuple[str, Scenario | InputError]]:
    if isinstance(target, Scenario):
        yield str(target.path), target
        return
    sources = [os.fspath(target)]
    if sources[0] not in built_in_scenarios() and Path(target).is_dir():
        sources = [str(path) for path in _toml_files(Path(target)) if _is_scenario(path)]
        if not sources:
            yield os.fspath(target), InputError(f"{os.fspath(target)} holds no scenario file")
    for source in sources:
        try:
            yield source, load_scenario(source)
        except InputError as error:
            yield source, error


def _toml_files(folder: Path) -> Iterator[Path]:
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    yield from (path for path in entries if path.suffix.lower() == ".toml" and path.is_file())
    for path in entries:
        if path.is_dir() and not path.is_symlink() and not any((path / m).exists() for m in _MARKS_OF_OTHER_FOLDERS):
            yield from _toml_files(path)


def _is_scenario(path: Path) -> bool:
    """In doubt it is one: a scenario with a slip must fail the suite, not drop out of it."""
    try:
        document = parse_toml(path)
    except InputError:
        return path.name != "pyproject.toml"
    if is_about_c(document):
        return False
    keys = document.keys() & _SCENARIO_KEYS
    if keys - {"format", "extends"}:
        return True
    try:
        if keys:
            load_vehicle(path.absolute())
    except InputError:
        return True
    _log.info("%s is not a scenario, and is not tested", path)
    return False
