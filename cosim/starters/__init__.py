"""`evcosim new`: a small study that runs as it is, whose two files lie beside this one; or a copy of a scenario."""

from os import PathLike, fspath
from pathlib import Path

from evcosim.fmus.atomic import write_atomically
from evcosim.fmus.errors import InputError
from evcosim.results.files import check_output
from evcosim.starters.copying import copy_of

_FILES = ("blocks.py", "scenario.toml")


def create_starter(folder: str | PathLike[str], scenario: str | PathLike[str] | None = None) -> list[Path]:
    """Write a plant, three controllers and a scenario into a folder, or else an editable copy of a scenario.

    No file is overwritten. Returns the files, of which the scenario is the last.

    Args:
        folder: The folder to write into.
        scenario: A built-in scenario's name or a scenario file to copy, with the files in its folder that it names.
    """
    check_output(Path(folder))
    if scenario is None:
        contents = {Path(name): Path(__file__).with_name(name).read_bytes() for name in _FILES}
    else:
        contents = copy_of(fspath(scenario))
    targets = {Path(folder, name): content for name, content in contents.items()}
    for target in targets:
        if target.exists():
            raise InputError(f"{target} exists already; name another folder")
    for target, content in targets.items():
        write_atomically(target, content)
    return list(targets)
