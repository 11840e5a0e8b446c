"""What the command line keeps between runs, in the user's cache folder."""

import os
import shutil
import sys
import time
import warnings
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

from sovjax.runner.privacy import private_folder
from sovjax.runner.terminal import printable

_MOST_BYTES = 500_000_000  # of compiled programs. The least recently used go first
_CHECKPOINT_LIFETIME = 30 * 86_400  # seconds, for a run that was never finished
_ZSTANDARD_MAGIC = b"\x28\xb5\x2f\xfd"


def cache_folder() -> Path:
    """Return the folder that SOVJAX_CACHE names, or else the system's usual one."""
    return Path(os.environ.get("SOVJAX_CACHE") or user_cache_path("sovjax"))


def keep_compiled_programs() -> None:
    """Set up JAX's compile cache, through the environment so that JAX need not be loaded.

    The user's settings prevail, except that a folder which others can change is never used:
    whoever can write a compiled program can make it run.
    """
    users_folder = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    try:
        if users_folder is None:
            folder = private_folder(private_folder(cache_folder()) / "compiled")
            _repair(folder)
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
            os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_MOST_BYTES))
        elif users_folder and "://" not in users_folder:
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(private_folder(Path(users_folder)))
    except OSError as error:
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
        _warn_unused(
            error.strerror, "JAX_COMPILATION_CACHE_DIR" if users_folder else "SOVJAX_CACHE"
        )
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # A damaged or full cache costs only the time to compile.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def unfinished_runs() -> Path | None:
    """Return the folder of checkpoints, cleared of old ones, or None if it is not private."""
    try:
        folder = private_folder(private_folder(cache_folder()) / "unfinished")
    except OSError as error:
        _warn_unused(error.strerror, "SOVJAX_CACHE")
        return None
    with suppress(OSError):
        for run in folder.glob("run-*"):
            if time.time() - run.stat().st_mtime > _CHECKPOINT_LIFETIME:
                shutil.rmtree(run, ignore_errors=True)
    return folder


@cache  # so that a fault is reported once
def _warn_unused(reason: str, variable: str) -> None:
    warning = (
        f"Warning: The cache is not used ({reason}). Set {variable} to a folder that only you can "
        "write to."
    )
    print(printable(warning), file=sys.stderr)


def _repair(folder: Path) -> None:
    """Repair what a killed process or a full disk left, as JAX never does.

    JAX keeps a truncated program for ever, and saves nothing while one lacks its time of last use.
    """
    record = folder / "checked"  # so that each program is read only once
    with suppress(OSError):
        checked = set(record.read_text(errors="replace").split("\n")) if record.exists() else set()
        suspects = [
            program
            for program in folder.glob("*-cache")
            if _signature(program) not in checked or not _last_use(program).exists()
        ]
        if not suspects:
            return
        from filelock import FileLock  # which is slow to load

        with FileLock(folder / ".lockfile", timeout=1):  # the one that JAX holds as it writes
            for program in suspects:
                if not _is_whole(program.read_bytes()):
                    program.unlink()
                    _last_use(program).unlink(missing_ok=True)
                    continue
                checked.add(_signature(program))
                if not _last_use(program).exists():
                    _last_use(program).write_bytes(time.time_ns().to_bytes(8, "little"))
            record.write_text("\n".join(checked & set(map(_signature, folder.glob("*-cache")))))


def _signature(program: Path) -> str:
    status = program.stat()
    return f"{program.name} {status.st_size} {status.st_mtime_ns}"


def _last_use(program: Path) -> Path:
    return program.with_name(program.name.removesuffix("-cache") + "-atime")


def _is_whole(compressed: bytes) -> bool:
    import zstandard

    is_zstandard = compressed.startswith(_ZSTANDARD_MAGIC)
    stream = zstandard.ZstdDecompressor().decompressobj() if is_zstandard else zlib.decompressobj()
    try:
        stream.decompress(compressed)
    except (zstandard.ZstdError, zlib.error):
        return False
    return stream.eof
