"""Files that cannot be replaced. tests/tools/test_windows.py holds one open under Wine."""

import errno
from pathlib import Path

import pytest

from evcosim.fmus.atomic import save_result, write_atomically


@pytest.fixture
def held(monkeypatch):
    """The names of the files that another program has open."""
    names, replace = set(), Path.replace

    def replace_as_windows(self, target):
        if target.name in names:
            raise PermissionError(13, "Access is denied")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", replace_as_windows)
    monkeypatch.setattr("time.sleep", lambda _: None)
    return names


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_result_goes_beside_an_open_file_until_that_is_closed(held, tmp_path, caplog):
    for text in "123":
        held.add(save_result(tmp_path / "a.csv", text).name)
    assert contents(tmp_path)["a.csv"] == "1"
    assert contents(tmp_path)["a.new2.csv"] == "3"
    assert "a.csv is open in another program" in caplog.text
    held.clear()
    save_result(tmp_path / "a.csv", lambda path: path.write_text("4"))
    assert contents(tmp_path) == {"a.csv": "4"}


def test_any_other_open_file_is_named(held, tmp_path):
    held.add("a.fmu")
    with pytest.raises(PermissionError, match=r"open in another program.*a\.fmu"):
        write_atomically(tmp_path / "a.fmu", "new")
    assert not contents(tmp_path)


def test_a_full_disk_names_the_file_and_keeps_the_old_one(tmp_path):
    def write(path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    (target := tmp_path / "signals.csv").write_text("old")
    with pytest.raises(OSError, match="No space") as caught:
        save_result(target, write)
    assert caught.value.filename == str(target)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
