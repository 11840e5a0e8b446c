import errno
import os
import signal
import stat
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import sovjax as sj
from sovjax.results.folder import recover, replace_files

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
    replace_files(folder, {"a": "new", "b": "new"}, replaceable={"a", "b", "stale"})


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
        replace_files(folder, {"a": "new", "notes": "new"}, replaceable={"a"})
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


@pytest.mark.parametrize("n", range(6))
def test_a_failure_at_any_move_is_undone(folder, monkeypatch, n):
    before_the_nth_rename(monkeypatch, n, disk_full)
    with pytest.raises(sj.InputError, match="is unchanged"):
        save(folder)
    assert contents(folder) == BEFORE


@pytest.mark.parametrize("n", range(6))
def test_ctrl_c_waits_until_every_file_is_in_place(folder, monkeypatch, n):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    before_the_nth_rename(monkeypatch, n, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        save(folder)
    signal.signal(signal.SIGINT, usual)
    assert contents(folder) == AFTER


def test_a_failed_save_leaves_no_new_directory(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(sj.InputError, match="No space left"):
        save(tmp_path / "deep" / "results")
    assert contents(tmp_path) == {}


SIGNALLED_SAVE = """
import os, signal, sys
from pathlib import Path
from sovjax.results.folder import replace_files

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
steps = iter(range(99))

def signal_at_one_step(event, _):
    if event in ("os.mkdir", "os.chmod", "os.rename", "shutil.rmtree"):
        if next(steps) == int(sys.argv[2]):
            os.kill(os.getpid(), int(sys.argv[1]))

sys.addaudithook(signal_at_one_step)
replace_files(Path(sys.argv[3]), {"a": "new", "b": "new"}, replaceable={"a", "b", "stale"})
"""


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_at_any_step_leaves_one_whole_result_and_no_litter(tmp_path, name):
    number, outcomes = getattr(signal, name), []
    for step in range(0, 99, 1 if name == "SIGKILL" else 4):
        (folder := tmp_path / str(step)).mkdir()
        for file, text in BEFORE.items():
            (folder / file).write_text(text)
        command = [sys.executable, "-c", SIGNALLED_SAVE, str(int(number)), str(step), str(folder)]
        ended = subprocess.run(command, capture_output=True, check=False)
        if ended.returncode == 0:
            break
        assert ended.returncode == -number, ended.stderr
        if name == "SIGKILL":
            replace_files(folder, {}, replaceable=())
        outcomes.append(contents(folder))
    assert all(outcome in (BEFORE, AFTER) for outcome in outcomes)
    assert AFTER in outcomes and (BEFORE in outcomes) == (name == "SIGKILL")


def test_the_only_copy_of_a_result_is_put_back(folder):
    scratch = folder / ".sovjax-0123456789abcdef"
    for part in ("new", "old"):
        (scratch / part).mkdir(parents=True)
    (scratch / "new" / "a").write_text("new")
    (folder / "a").rename(scratch / "old" / "a")
    recover(folder)
    assert contents(folder) == BEFORE


def test_a_save_waits_for_one_that_is_under_way(folder):
    second = threading.Thread(target=replace_files, args=(folder, {"c": "other"}, ()))

    def slow_text():
        second.start()
        second.join(0.2)
        assert second.is_alive()
        yield "new"

    replace_files(folder, {"a": "new", "b": slow_text()}, replaceable={"a", "b", "stale"})
    second.join()
    assert contents(folder) == AFTER | {"c": "other"}


@pytest.mark.skipif(os.name != "posix", reason="Windows has no modes")
def test_a_file_keeps_its_mode_and_a_new_one_is_as_private(folder):
    (folder / "a").chmod(0o600)
    (folder / "b").chmod(0o664)
    replace_files(folder, dict.fromkeys("abc", "new"), replaceable={"a", "b"})
    modes = [stat.S_IMODE((folder / name).stat().st_mode) for name in "abc"]
    assert modes == [0o600, 0o664, 0o600]
