"""`evcosim new`: a small study that runs as it is. Its two files lie beside this one."""

from os import PathLike
from pathlib import Path

from evcosim.fmus.atomic import write_atomically
from evcosim.fmus.errors import InputError
from evcosim.results.files import check_output

_FILES = ("blocks.py", "scenario.toml")


def create_starter(folder: str | PathLike[str]) -> list[Path]:
    """Write a plant, three controllers and a scenario into a folder. No file is overwritten.

    Args:
        folder: The folder to write into.
    """
    check_output(Path(folder))
    targets = [Path(folder, name) for name in _FILES]
    for target in targets:
        if target.exists():
            raise InputError(f"{target} exists already; name another folder")
    for target in targets:
        write_atomically(target, Path(__file__).with_name(target.name).read_bytes())
    return targets
