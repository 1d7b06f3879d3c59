"""`evcosim new DIR --from SCENARIO`: a copy of a scenario to edit, with the files that it names."""

import re
from collections.abc import Iterator
from pathlib import Path

from evcosim.fmus.errors import InputError
from evcosim.loading import documents
from evcosim.loading.c_blocks import describes_c, read_code
from evcosim.loading.scenario import load_scenario
from evcosim.loading.user_code import PYTHON_FILE, imported_files
from evcosim.readers import decode_text, locate
from evcosim.readers.files import watching_files


def _named_files(path: Path) -> Iterator[tuple[str, Path]]:
    """The files that a scenario or vehicle file names, each with its spelling there."""
    for place, text in documents.texts_in(documents.parse_toml(path)):
        if place.rpartition(".")[2] in ("description", "title", "cause"):
            continue
        for name in re.findall(r"""['"]([^'"]+)['"]""", text) if text.startswith("=") else [text]:
            name = name.partition("::")[0]
            name = match[1] if (match := PYTHON_FILE.fullmatch(name)) else name
            found = locate(name, path.parent) if len(name) < 1000 and "\0" not in name else path.parent
            if (
                place == "extends"
                and name not in documents.built_in_scenarios()
                and _is_file(found / documents.FOLDER_SCENARIO)
            ):
                found /= documents.FOLDER_SCENARIO
            if _is_file(found):
                yield name, found


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # any text is tried, also one that is too long for a name
        return False


def copy_of(scenario: str) -> dict[Path, bytes]:
    """The contents by their paths within the new folder. The scenario is the last."""
    source = load_scenario(scenario).path
    if source.suffix.lower() == ".fmu":
        text = f"format = 1\nextends = '{source.name}'\n"
        return {Path(source.name): source.read_bytes(), Path(documents.FOLDER_SCENARIO): text.encode()}
    if source.parent == documents.scenario_folder():
        note = f'\ncopied_from = "{source.stem}"  # so values that you have not changed raise no warning'
        text = re.sub(r"(?m)^format = .*", lambda line: line[0] + note, decode_text(source), count=1)
        return {Path(documents.FOLDER_SCENARIO): text.encode()}
    contents: dict[Path, bytes] = {}
    _gather(source, source.parent, contents)
    own = contents.pop(Path(source.name))
    name = Path(documents.FOLDER_SCENARIO)
    return contents | {Path(source.name) if name in contents else name: own}


def _gather_code(path: Path, root: Path, contents: dict[Path, bytes]) -> None:
    with watching_files() as located:
        read_code(str(path))
    for (name, folder), found in located.items():
        if _is_file(found) and found.is_relative_to(root):
            contents.setdefault(found.relative_to(root), found.read_bytes())
        elif _is_file(found) and not Path(name).is_absolute() and Path(folder).is_relative_to(root):
            raise InputError(f"{path.name}: '{name}' lies outside its folder; give its whole path, and copy again")


def _gather(path: Path, root: Path, contents: dict[Path, bytes]) -> None:
    """A file outside the scenario's folder is not copied, and the copy names it by its whole path."""
    if (relative := path.relative_to(root)) in contents:
        return
    contents[relative] = path.read_bytes()
    if path.suffix.lower() == ".py":
        for sibling in imported_files(path):
            contents.setdefault(sibling.relative_to(root), sibling.read_bytes())
    if path.suffix.lower() != ".toml":
        return
    if describes_c(path):
        _gather_code(path, root, contents)
        return
    text = original = decode_text(path)
    for name, found in dict(_named_files(path)).items():
        if found.is_relative_to(root):
            _gather(found, root, contents)
        elif not Path(name).expanduser().is_absolute():
            spellings = "|".join(map(re.escape, {name, name.replace("\\", "\\\\")}))
            text, count = re.subn(rf"""(?<=['"])(?:{spellings})(?=[:'"])""", found.as_posix(), text)
            if not count:
                raise InputError(f"{path.name}: '{name}' lies outside its folder; give its whole path, and copy again")
    if text != original:
        contents[relative] = text.encode()
