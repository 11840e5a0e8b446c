"""What the command line keeps between runs, in the user's cache folder."""

import os
import shutil
import time
import warnings
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

_MOST_BYTES = 500_000_000  # of compiled programs. The least recently used go first
_KEPT_FOR = 30 * 86_400  # seconds, for a run that was never finished


def cache_folder() -> Path:
    return Path(os.environ.get("SOVJAX_CACHE") or user_cache_path("sovjax"))


def keep_compiled_programs() -> None:
    """Through the environment, so that JAX need not be loaded and the user's settings prevail."""
    folder = cache_folder() / "compiled"
    try:
        # Private, since whoever can write a compiled program can make it run.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
    if os.environ["JAX_COMPILATION_CACHE_DIR"] == str(folder):
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_MOST_BYTES))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # A damaged or full cache costs only the time to compile.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def unfinished_runs() -> Path:
    """Their folder, cleared of those that nobody came back to."""
    folder = cache_folder() / "unfinished"
    with suppress(OSError):
        for run in folder.glob("run-*"):
            if time.time() - run.stat().st_mtime > _KEPT_FOR:
                shutil.rmtree(run, ignore_errors=True)
    return folder
