"""Write a set of files all at once or not at all, and never over someone else's."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from sovjax.errors import InputError


def check_writable(directory: Path, names: Iterable[str], own: Collection[str]) -> None:
    """Raise unless these files can be written while replacing none but those in `own`."""
    with _plain_errors(directory):
        if os.path.lexists(directory) and not directory.is_dir():
            raise InputError(f"{directory} is not a directory. Choose another place for results.")
        for path in (directory / name for name in names):
            if os.path.lexists(path) and not (path.name in own and path.is_file()):
                raise InputError(
                    f"{path} is not part of a saved fit, so it will not be replaced. Move it, or "
                    "choose another directory."
                )
        with _scratch_near(directory):
            pass


def replace_files(
    directory: Path, files: Mapping[str, bytes | Iterable[str]], own: Collection[str]
) -> None:
    """Put `files` in place of the `own` files of `directory`, in order. Others are left alone."""
    check_writable(directory, files, own)
    with _plain_errors(directory), _signals_held(), _scratch_near(directory) as scratch:
        new, old = scratch / "new", scratch / "old"
        new.mkdir()
        for name, text in files.items():
            with (new / name).open("wb") as file:
                for piece in [text] if isinstance(text, str | bytes) else text:
                    file.write(piece.encode() if isinstance(piece, str) else piece)
                file.flush()
                os.fsync(file.fileno())
        if not directory.exists():
            directory.parent.mkdir(parents=True, exist_ok=True)
            new.rename(directory)
            return
        # The directory itself stays, as it may hold other files or be someone's working directory.
        old.mkdir()
        outdated = [path for path in directory.iterdir() if path.name in own and path.is_file()]
        moves = [(path, old / path.name) for path in outdated]
        _move_all(moves + [(new / name, directory / name) for name in files])


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    for done, (source, target) in enumerate(moves):
        try:
            source.rename(target)
        except BaseException:
            for origin, moved in reversed(moves[:done]):
                moved.rename(origin)
            raise


@contextmanager
def _scratch_near(directory: Path) -> Iterator[Path]:
    """A temporary directory on the same file system, so that moves out of it are atomic."""
    place = directory.absolute()
    nearest = next(path for path in (place, *place.parents) if path.exists())
    # Not by `mkdtemp`: on Windows, whatever is made in its folder stays its owner's alone.
    (scratch := nearest / f".sovjax-{secrets.token_hex(8)}").mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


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
        if received:
            signal.raise_signal(received[0])
