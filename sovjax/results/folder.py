"""Write a set of files all at once or not at all, and never over someone else's."""

import os
import re
import secrets
import shutil
import signal
import stat
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from sovjax.errors import InputError

Content = bytes | Iterable[str | bytes | memoryview]
Files = Mapping[str, Content]
_LOCK = ".sovjax-lock"
_SCRATCH = re.compile(r"\.sovjax-[0-9a-f]{16}")
_FILES_AT_ONCE = 4
_LONGEST_WAIT = 120  # seconds, for another save into the same directory


@contextmanager
def exclusive(directory: Path) -> Iterator[None]:
    """Hold `directory` against other saves, and first clear up after any that was killed.

    Signals wait for the block's end. A directory that is made here stays only if it gains files.
    """
    with _plain_errors(directory), _signals_held(), ExitStack() as stack:
        if os.path.lexists(directory) and not directory.is_dir():
            raise InputError(f"{directory} is not a directory. Choose another place for results.")
        for path in (*reversed(directory.parents), directory):
            if not path.exists():
                path.mkdir(exist_ok=True)
                stack.callback(_remove_if_empty, path)
        stack.enter_context(_locked(directory))
        for scratch in _users_scratch_folders(directory):
            _settle(scratch)
        yield


@contextmanager
def probed(directory: Path) -> Iterator[None]:
    """Raise unless `directory` can be written. Hold it if it exists, but do not make it."""
    if os.path.lexists(directory):
        with exclusive(directory):
            yield
        return
    with _plain_errors(directory):
        nearest = next(path for path in directory.absolute().parents if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    yield


def recover(directory: Path) -> None:
    """Make the result in `directory` whole, if a save stopped or is now moving its files."""
    with suppress(OSError, InputError):  # it may still be readable
        if any((scratch / "old").exists() for scratch in _users_scratch_folders(directory)):
            with exclusive(directory):
                pass


def check_replaceable(directory: Path, names: Iterable[str], replaceable: Collection[str]) -> None:
    """Raise unless these files can be written while replacing none but those in `replaceable`."""
    for path in (directory / name for name in names):
        if os.path.lexists(path) and not (path.name in replaceable and path.is_file()):
            raise InputError(
                f"{path} is not part of a saved fit, so it will not be replaced. Move it, or "
                "choose another directory."
            )


def replace_files(directory: Path, files: Files, replaceable: Collection[str]) -> None:
    """Put `files` in place of the `replaceable` files of `directory`, and leave the others."""
    with exclusive(directory):
        swap_files(directory, files, replaceable)


def swap_files(directory: Path, files: Files, replaceable: Collection[str]) -> None:
    """Do the work of `replace_files`, inside `exclusive`."""
    check_replaceable(directory, files, replaceable)
    outdated = {
        path.name: path.stat()
        for path in directory.iterdir()
        if path.name in replaceable and path.is_file()
    }
    # Not by `mkdtemp`: on Windows, whatever is made in its folder stays its owner's alone.
    scratch = directory / f".sovjax-{secrets.token_hex(8)}"
    new = scratch / "new"
    old = scratch / "old"
    committed = scratch / "committed"
    scratch.mkdir(mode=0o700 if os.name == "posix" else 0o777)
    try:
        new.mkdir()
        # Side by side, so that one file's text is made while another's goes to the disk.
        with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
            list(pool.map(_write, [new / name for name in files], files.values()))
        for name in files:
            _keep_access(new / name, outdated)
        # The directory itself stays, as it may hold other files or be someone's working directory.
        old.mkdir()
        _move_all(
            [(directory / name, old / name) for name in outdated]
            + [(new, committed)]
            + [(committed / name, directory / name) for name in files]
        )
    finally:
        _settle(scratch)


def _write(path: Path, content: Content) -> None:
    with path.open("wb") as file:
        for piece in [content] if isinstance(content, str | bytes) else content:
            file.write(piece.encode() if isinstance(piece, str) else piece)
        file.flush()
        os.fsync(file.fileno())


def _keep_access(path: Path, outdated: Mapping[str, os.stat_result]) -> None:
    """Give a file its forerunner's mode and group. A new one is as private as any beside it."""
    mode = stat.S_IMODE(path.stat().st_mode)
    if (earlier := outdated.get(path.name)) is None:
        for status in outdated.values():
            mode &= status.st_mode | stat.S_IRWXU
    else:
        mode = stat.S_IMODE(earlier.st_mode)
        if earlier.st_gid != path.stat().st_gid:
            try:
                os.chown(path, -1, earlier.st_gid)
            except OSError:
                mode &= ~stat.S_IRWXG | mode << 3  # our own group gets only what others had
    with suppress(OSError):  # some file systems have no modes
        path.chmod(mode)


def _settle(scratch: Path) -> None:
    """Finish a save that was committed, or undo one that was not. Then remove its folder."""
    new = scratch / "new"
    old = scratch / "old"
    committed = scratch / "committed"
    # While `new` has files, `old` may hold the only copy of the earlier result.
    for path in list(old.glob("*") if any(new.glob("*")) else committed.glob("*")):
        path.replace(scratch.parent / path.name)
    shutil.rmtree(scratch, ignore_errors=True)


def _users_scratch_folders(directory: Path) -> list[Path]:
    return [
        path
        for path in directory.glob(".sovjax-*")
        if _SCRATCH.fullmatch(path.name)
        and stat.S_ISDIR((status := path.lstat()).st_mode)
        and (os.name != "posix" or status.st_uid == os.geteuid())
    ]


@contextmanager
def _locked(directory: Path) -> Iterator[None]:
    lock = FileLock(directory / _LOCK, _LONGEST_WAIT, mode=0o666)  # a team may share a directory
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another command is still saving in {directory}. Let it end, or choose another "
            "directory."
        ) from None
    try:
        yield
    finally:
        # Before the release, so that whoever waits sees that this file is gone and makes another.
        with suppress(OSError):
            (directory / _LOCK).unlink()
        lock.release()


def _remove_if_empty(directory: Path) -> None:
    with suppress(OSError):
        directory.rmdir()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    for done, (source, target) in enumerate(moves):
        try:
            source.rename(target)
        except BaseException:
            for origin, moved in reversed(moves[:done]):
                moved.rename(origin)
            raise


@contextmanager
def _plain_errors(directory: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{directory} cannot be written ({error.strerror}), and is unchanged. Close any of its "
            "files that are open, or choose another directory."
        ) from None


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and requests to terminate until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in signal.Signals
        if number.name in ("SIGINT", "SIGTERM", "SIGHUP") and signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received_number in dict.fromkeys(received):
            signal.raise_signal(received_number)
