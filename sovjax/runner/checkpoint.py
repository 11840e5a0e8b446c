"""The finished jobs of a long run, on disk until the run is over."""

import hashlib
import itertools
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from sovjax.notices import warn
from sovjax.runner.packing import is_whole
from sovjax.runner.privacy import private_folder


class Checkpoint:
    """A file for each job, in a private folder. A file appears whole or not at all."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.write_error: OSError | None = None

    def count(self) -> int:
        return len(list(self.folder.glob("*.zip")))

    def read(self, key: str) -> bytes | None:
        try:
            packed = (self.folder / f"{key}.zip").read_bytes()
        except OSError:
            return None
        return packed if is_whole(packed) else None

    def write(self, key: str, packed: bytes) -> None:
        try:
            private_folder(self.folder)  # again, as the cache may be deleted at any time
            with tempfile.NamedTemporaryFile(dir=self.folder, delete=False) as file:
                file.write(packed)
            Path(file.name).replace(self.folder / f"{key}.zip")
        except OSError as error:
            self.write_error = error  # the run itself can go on

    def warn_if_unwritable(self) -> None:
        if self.write_error:
            _warn_unsaved(self.folder.parent, self.write_error)


class _Directory(NamedTuple):
    path: Path
    by_run: dict[str, Checkpoint]
    locks: ExitStack


_DIRECTORY: ContextVar[_Directory | None] = ContextVar("checkpoints", default=None)


@contextmanager
def resumable(directory: str | os.PathLike[str]) -> Iterator[None]:
    """Let an estimation save each finished job in `directory`, and skip those found there.

    A job is reused only for the same data, options and code. The saved jobs are removed when the
    block ends without an error, so save the result inside it. Nothing is saved or reused where
    another user could change it.
    """
    directory_in_use = _Directory(Path(directory), {}, ExitStack())
    token = _DIRECTORY.set(directory_in_use)
    with directory_in_use.locks:
        try:
            yield
        finally:
            _DIRECTORY.reset(token)
        for checkpoint in directory_in_use.by_run.values():
            shutil.rmtree(checkpoint.folder, ignore_errors=True)
    # Windows and NFS keep a lock file, and so its folder, until it is closed.
    for checkpoint in directory_in_use.by_run.values():
        with suppress(OSError):
            checkpoint.folder.rmdir()


def open_checkpoint(name_of_run: Callable[[], str]) -> Checkpoint | None:
    """Return the run's checkpoint, or None outside `resumable` or if its folder cannot be used."""
    if (directory_in_use := _DIRECTORY.get()) is None:
        return None
    if (name := name_of_run()) not in directory_in_use.by_run:
        try:
            directory_in_use.by_run[name] = Checkpoint(_claim_folder(directory_in_use, name))
        except OSError as error:
            _warn_unsaved(directory_in_use.path, error)
    return directory_in_use.by_run.get(name)


def _claim_folder(directory_in_use: _Directory, name: str) -> Path:
    """Lock the run's first free folder, so that two equal runs never share or remove one."""
    numbers = itertools.count()
    while True:
        folder = private_folder(directory_in_use.path / f"run-{name}-{next(numbers)}")
        with suppress(Timeout):
            directory_in_use.locks.enter_context(FileLock(folder / "lock", timeout=0))
            return folder


def _warn_unsaved(directory: Path, error: OSError) -> None:
    warn(
        "checkpoint_unwritable",
        f"Progress could not be saved in {directory} ({error.strerror}), so this run could not "
        "have resumed. Choose a folder that only you can write to (--checkpoint).",
    )


def fingerprint(identity: Any) -> str:
    """Return a digest of these tables, arrays and settings, and of the code that uses them."""
    return hashlib.sha256(code_digest().encode() + b"".join(_digests(identity))).hexdigest()[:32]


def _digests(value: Any) -> Iterator[bytes]:
    if isinstance(value, pd.DataFrame):
        # The index only says which file and line a row came from.
        hashes = pd.util.hash_pandas_object(value, index=False)
        yield from _digests((list(value.columns), hashes.to_numpy()))
    elif isinstance(value, np.ndarray | jax.Array):
        yield hashlib.sha256(np.asarray(value).tobytes()).digest()
    elif isinstance(value, Mapping | list | tuple):
        yield b"(%d" % len(value)
        for part in value.items() if isinstance(value, Mapping) else value:
            yield from _digests(part)
    else:
        yield hashlib.sha256(repr(value).encode()).digest()


@cache
def code_digest() -> str:
    """Return a digest of the source itself, since an edited checkout keeps its version number."""
    libraries = "sovjax", "jax", "jaxlib", "numpy", "numpyro", "equinox", "optax", "optimistix"
    digest = hashlib.sha256(repr([sys.version_info[:2], *map(version, libraries)]).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
