import zipfile

import numpy as np
import pytest
from numpy.testing import assert_equal

from gmeasures._files import atomic_write, load_archive, save_archive

CONTENT = {
    "model": np.arange(2000.0).reshape(-1, 2),
    "flags": np.array([True, False]),
    "empty": np.zeros(0),
    "status": "χ² reached",
    "file": "line.dat",
    "allow_pickle": True,
    "history": {"beta": np.array([np.inf, 0.5]), "last": {"count": 3, "phi": np.nan}},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


def test_a_file_appears_only_when_complete(path):
    path.write_bytes(b"old")
    with atomic_write(str(path)) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new"
    assert list(path.parent.iterdir()) == [path]


def test_an_interrupted_write_leaves_the_old_file(path):
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


def test_the_longest_name(tmp_path):
    with atomic_write(tmp_path / ("a" * 255)) as file:
        file.write(b"new")
    assert (tmp_path / ("a" * 255)).read_bytes() == b"new"


def test_a_missing_folder_or_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="create the folder"):
        save_archive(tmp_path / "absent" / "run.npz", "result", {})
    with pytest.raises(FileNotFoundError):
        load_archive(tmp_path / "run.npz", "result")


def test_round_trip(path):
    save_archive(path, "result", {**CONTENT, "nothing": None})
    loaded = load_archive(path, "result")
    assert_equal(loaded, CONTENT)
    assert type(loaded["status"]) is str and type(loaded["history"]["last"]["count"]) is int
    with np.load(path) as plain:
        assert_equal(plain["history/beta"], CONTENT["history"]["beta"])


@pytest.mark.parametrize("value", [object(), [1, None], [[1], [1, 2]]])
def test_what_needs_pickling_is_refused(path, value):
    with pytest.raises(TypeError, match="Cannot store history/rule"):
        save_archive(path, "result", {"history": {"rule": value}})
    assert not list(path.parent.iterdir())


def test_the_archives_own_names_are_refused(path):
    with pytest.raises(ValueError, match="Cannot store format"):
        save_archive(path, "result", {"format": "usf"})


def test_other_kinds_and_versions(path):
    save_archive(path, "checkpoint", {})
    with pytest.raises(ValueError, match="is not a result"):
        load_archive(path, "result")
    for entries in {"format": np.arange(3)}, {"a": 1, "a/b": 2}, {"a": np.array([None])}:
        np.savez(path, **entries)
        with pytest.raises(ValueError, match="is not a result"):
            load_archive(path, "result")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("notes.txt", "no array")
    with pytest.raises(ValueError, match="is not a result"):
        load_archive(path, "result")
    np.savez(path, format="result", format_version=3)
    with pytest.raises(ValueError, match="version 3.*Upgrade"):
        load_archive(path, "result")


def test_damage_never_passes_for_other_content(path):
    content = {"model": CONTENT["model"]}
    save_archive(path, "result", content)
    whole = path.read_bytes()
    for broken in b"", whole[:100], whole[:-1], whole.replace(b"(1000, 2)", b"(100 , 2)"):
        path.write_bytes(broken)
        with pytest.raises(ValueError, match="run.npz is damaged"):
            load_archive(path, "result")
    for place in [*range(0, 200, 3), *range(-300, 0, 2)]:
        broken = bytearray(whole)
        broken[place] ^= 0x5A
        path.write_bytes(broken)
        try:
            assert_equal(load_archive(path, "result"), content)
        except ValueError as error:
            assert "run.npz" in str(error)
