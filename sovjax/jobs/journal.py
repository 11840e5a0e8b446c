"""The finished jobs of a long run, on disk until the run is over."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from sovjax.errors import DataWarning, warn
from sovjax.jobs.packing import is_whole


class Journal:
    """A file for each job. A file appears whole or not at all."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.trouble: OSError | None = None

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
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=self.folder, delete=False) as file:
                file.write(packed)
            Path(file.name).replace(self.folder / f"{key}.zip")
        except OSError as error:
            self.trouble = error  # the run itself can go on

    def warn_if_unwritable(self) -> None:
        if self.trouble:
            warn(
                f"Progress could not be saved in {self.folder.parent} ({self.trouble.strerror}), "
                "so this run could not have resumed. Choose another place (--checkpoint).",
                DataWarning,
            )


_PLACE: ContextVar[tuple[Path, list[Journal]] | None] = ContextVar("journals", default=None)


@contextmanager
def resumable(directory: str | os.PathLike[str]) -> Iterator[None]:
    """Let an estimation save each finished job in `directory`, and skip those found there.

    A job is reused only for the same data, options and code. The saved jobs are removed when the
    block ends without an error, so save the result inside it.
    """
    opened: list[Journal] = []
    token = _PLACE.set((Path(directory), opened))
    try:
        yield
    finally:
        _PLACE.reset(token)
    for journal in opened:
        shutil.rmtree(journal.folder, ignore_errors=True)


def open_journal(name: Callable[[], str]) -> Journal | None:
    """The journal of that name, inside `resumable`."""
    if (place := _PLACE.get()) is None:
        return None
    directory, opened = place
    opened.append(Journal(directory / f"run-{name()}"))
    return opened[-1]


def fingerprint(identity: Any) -> str:
    """A digest of these tables, arrays and settings, and of the code that will run on them."""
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
    """The source itself, since an edited checkout keeps its version number."""
    libraries = "sovjax", "jax", "jaxlib", "numpy", "numpyro", "equinox", "optax", "optimistix"
    digest = hashlib.sha256(repr(list(map(version, libraries))).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
