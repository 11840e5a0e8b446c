"""Compile a function of rows once: with the options that suit it, and from a saved trace if any.

JAX's own cache on disk saves the compiling, but finds a program only by tracing it again. So where
that cache is on, the traces are kept in it too.
"""

import dataclasses
import os
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from enum import Enum, auto
from functools import lru_cache, partial
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import jax
import jaxlib
from jax.stages import Lowered

from sovjax.runner.checkpoint import Checkpoint, fingerprint
from sovjax.runner.packing import pack, unpack
from sovjax.runner.privacy import private_folder
from sovjax.runner.schedule import shard_rows

_MOST_TRACES = 400  # of up to 1 MB each
# On one core, these take a fifth of the time to compile a search, and leave it no faster.
_SLOW_PASSES = "simplify-while-loops", "while-loop-invariant-code-motion", "tree_reduction_rewriter"
# This one splits an operation over threads. Jobs fill the cores, so it only costs a fifth more.
_THREADING_PASS = "cpu-parallel-task-assigner"
_FINGERPRINTED = ("sovjax", "builtins", "jax", "numpy", "numpyro")

_locks: WeakValueDictionary[Any, Any] = WeakValueDictionary()
_traced: WeakValueDictionary[Any, Any] = WeakValueDictionary()
_lock_of_locks = threading.Lock()


class HashablePartial(NamedTuple):
    """A `partial` of a module's function, which equals any other that has the same parts."""

    function: Callable[..., Any]
    leading: tuple[Any, ...]
    keywords: tuple[tuple[str, Any], ...]

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "HashablePartial":
        bound = function if isinstance(function, partial) else partial(function)
        return cls(bound.func, bound.args, tuple(bound.keywords.items()))

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*self.leading, *arguments, **dict(self.keywords))


class Program:
    """A traced function of rows and of what they share. XLA compiles it on a thread of its own."""

    def __init__(self, lowered: Lowered, options: dict[str, Any], rows: int, devices: int) -> None:
        self.rows = rows
        self._devices = devices
        thread = ThreadPoolExecutor(1)
        self._compiled = thread.submit(lowered.compile, options)
        thread.shutdown(wait=False)

    def run(self, rows: Any, shared: Any) -> Any:
        return self._compiled.result()(rows, shared)

    @property
    def is_ready(self) -> bool:
        return self._compiled.done()

    @property
    def bytes(self) -> int:
        used: Any = self._compiled.result().memory_analysis()
        sizes = used.argument_size_in_bytes, used.temp_size_in_bytes, used.output_size_in_bytes
        return sum(sizes) * self._devices


class Effort(Enum):
    """How hard XLA optimises a program."""

    QUICK = auto()  # compiles in half the time, and runs up to five times slower
    FULL = auto()
    LARGE_SUMS = auto()  # hands sums to a library, which slows other programs


def compiler_options(effort: Effort = Effort.FULL) -> dict[str, Any]:
    """Return XLA's options for a CPU, which halve the time to compile a search."""
    options: dict[str, Any] = {"xla_backend_optimization_level": int(effort != Effort.QUICK)}
    if jaxlib.__version__.startswith("0.10."):  # later ones lack these
        options["xla_cpu_use_fusion_emitters"] = False
        if effort != Effort.LARGE_SUMS:
            options |= {"xla_cpu_use_xnnpack": False, "xla_cpu_experimental_ynn_fusion_type": ""}
            options["xla_disable_hlo_passes"] = ",".join([*_SLOW_PASSES, _THREADING_PASS])
    users_flags = os.environ.get("XLA_FLAGS", "")
    wanted = {name: value for name, value in options.items() if name not in users_flags}
    return wanted if jax.default_backend() == "cpu" else {}


def compiled(*key: Any) -> Program:
    """Return the program for this key. One thread traces it, however many ask at once."""
    with _lock_of_locks:
        lock = _locks.setdefault(key, threading.RLock())
    with lock:
        program = _compile(*key)
        _traced[key] = program
        return program


def is_compiled(*key: Any) -> bool:
    program = _traced.get(key)
    return program is not None and program.is_ready


@lru_cache(maxsize=128)  # each maps hundreds of regions of memory, and Linux allows 65,530
def _compile(
    function: HashablePartial,
    structure: Any,
    shapes: tuple[Any, ...],
    devices: Any,
    x64: bool,
    effort: Effort,
) -> Program:
    """Compile for rows and shared arguments that flatten to this `structure` and these `shapes`."""

    def sharded(rows: Any, shared: Any) -> Any:
        return shard_rows(function.__call__, rows, *shared, devices=devices)

    arguments = jax.tree.unflatten(structure, starmap(jax.ShapeDtypeStruct, shapes))
    traceable: Callable[..., Any] = sharded
    if _is_fingerprinted((function, arguments)) and (folder := _trace_folder()):
        key = fingerprint(
            (_stable_repr(function), str(structure), shapes, x64, devices[0].platform)
        )
        traceable = _from_trace(sharded, arguments, Checkpoint(folder), key)
    lowered = jax.jit(traceable).lower(*arguments)
    return Program(lowered, compiler_options(effort), shapes[0][0][0], len(devices))


def _trace_folder() -> Path | None:
    """Return the folder for traces, if JAX's cache is on and private."""
    settings = jax.config.values
    folder = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    if folder and "://" not in str(folder) and jax.device_count() == 1:
        with suppress(OSError):
            return private_folder(private_folder(Path(folder)) / "sovjax-traces")
    return None


def _is_fingerprinted(value: Any) -> bool:
    """Return whether `fingerprint` covers all the code in `value`.

    It does not cover a user's own model, whose saved trace would outlive an edit.
    """
    definition = value if hasattr(value, "__qualname__") else type(value)
    if "<" in definition.__qualname__ or definition.__module__.split(".")[0] not in _FINGERPRINTED:
        return False
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    elif isinstance(value, Mapping):
        value = list(value.values())
    return not isinstance(value, list | tuple) or all(map(_is_fingerprinted, value))


def _stable_repr(value: Any) -> str:
    """Return a description that, unlike `repr`, is the same in every process."""
    if isinstance(value, tuple):
        return f"({', '.join(map(_stable_repr, value))})"
    if callable(value) and hasattr(value, "__qualname__"):
        return f"{value.__module__}.{value.__qualname__}"
    return repr(value)


def _from_trace(
    function: Callable[..., Any], arguments: Any, saved: Checkpoint, key: str
) -> Callable[..., Any]:
    """Return `function` by way of its trace, which is made and saved if there is none."""
    if packed := saved.read(key):
        trace, example = unpack(packed)
    else:
        trace, example = _trace(function, arguments)
        with suppress(TypeError):  # a structure that `pack` cannot write is traced each time
            saved.write(key, pack((trace, example)))
        _prune(saved.folder)
    call = jax.export.deserialize(bytearray(trace)).call
    results = jax.tree.structure(example)
    return lambda *given: jax.tree.unflatten(results, call(*jax.tree.leaves(given)))


def _trace(function: Callable[..., Any], arguments: Any) -> tuple[bytes, Any]:
    """Return a trace from leaves to leaves, and an example result with a number for each leaf."""
    shapes, structure = jax.tree.flatten(arguments)
    examples = []

    def flat(*leaves: Any) -> list[Any]:
        results, tree = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
        examples.append(jax.tree.unflatten(tree, range(len(results))))
        return results

    trace = jax.export.export(jax.jit(flat))(*shapes).serialize()
    return bytes(trace), examples[0]


def _prune(folder: Path) -> None:
    with suppress(OSError):
        for path in sorted(folder.iterdir(), key=lambda path: path.stat().st_mtime)[:-_MOST_TRACES]:
            path.unlink()
