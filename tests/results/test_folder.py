import errno
import os
import signal
from pathlib import Path

import pytest

import sovjax as sj
from sovjax.results.folder import replace_files

BEFORE = {"a": "old", "b": "old", "stale": "old", "notes": "mine"}
AFTER = {"a": "new", "b": "new", "notes": "mine"}


@pytest.fixture
def folder(tmp_path):
    for name, text in BEFORE.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def save(folder):
    replace_files(folder, {"a": "new", "b": "new"}, own={"a", "b", "stale"})


def before_the_nth_rename(monkeypatch, n, act):
    rename, calls = Path.rename, iter(range(99))

    def intercepted(*paths):
        if next(calls) == n:
            act()
        return rename(*paths)

    monkeypatch.setattr(Path, "rename", intercepted)


def test_own_files_are_replaced_and_others_kept(folder):
    save(folder)
    assert contents(folder) == AFTER


def test_a_new_directory_is_made(tmp_path):
    save(tmp_path / "deep" / "results")
    assert contents(tmp_path / "deep" / "results") == {"a": "new", "b": "new"}
    assert [path.name for path in tmp_path.iterdir()] == ["deep"]


def test_a_foreign_file_is_never_replaced(folder):
    with pytest.raises(sj.InputError, match="notes is not part of a saved fit"):
        replace_files(folder, {"a": "new", "notes": "new"}, own={"a"})
    with pytest.raises(sj.InputError, match="is not a directory"):
        save(folder / "notes")
    assert contents(folder) == BEFORE


def disk_full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_disk_changes_nothing(folder, monkeypatch):
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(sj.InputError, match="No space left"):
        save(folder)
    assert contents(folder) == BEFORE


@pytest.mark.parametrize("n", range(5))
def test_a_failure_at_any_move_is_undone(folder, monkeypatch, n):
    before_the_nth_rename(monkeypatch, n, disk_full)
    with pytest.raises(sj.InputError, match="is unchanged"):
        save(folder)
    assert contents(folder) == BEFORE


@pytest.mark.parametrize("n", range(5))
def test_ctrl_c_waits_until_every_file_is_in_place(folder, monkeypatch, n):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    before_the_nth_rename(monkeypatch, n, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        save(folder)
    signal.signal(signal.SIGINT, usual)
    assert contents(folder) == AFTER
