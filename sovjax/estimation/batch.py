"""Run independent jobs, such as countries and starts, on all CPU cores and in float64.

The jobs share compiled programs. Threads beat `vmap` here, since searches differ threefold in
length and every lane of a `vmap` waits for the slowest.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from operator import itemgetter
from typing import Any, TypeVar

import jax
import numpy as np

from sovjax.errors import FitError
from sovjax.estimation.progress import stage

Item = TypeVar("Item")
Result = TypeVar("Result")

_worker = threading.local()


def map_batch(
    job: Callable[[Item], Result], items: Sequence[Item], description: str, *, progress: bool
) -> list[Result]:
    """`job` of each item, in order."""
    stop = threading.Event()

    def run(item: Item) -> Result:
        _worker.stop = stop
        with jax.enable_x64(True):
            return job(item)

    pool = ThreadPoolExecutor(_cores())
    try:
        with stage(description, len(items), shown=progress) as advance:
            futures = [pool.submit(run, item) for item in items]
            for future in as_completed(futures):
                future.result()
                advance()
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def stop_if_abandoned() -> None:
    """Call this often inside a long job, so that Ctrl-C does not wait for its end."""
    if hasattr(_worker, "stop") and _worker.stop.is_set():
        raise CancelledError


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def or_reason(job: Callable[..., Result], *arguments: Any) -> Result | str:
    """The job's result, or why it has none, so that one country's failure costs no other."""
    try:
        return job(*arguments)
    except FitError as error:
        return str(error)


def map_rows(
    function: Callable[..., Any], rows: Any, *shared: Any, size: int, description: str | None = None
) -> Any:
    """`function(rows, *shared)`, where the pytree `rows` and the result have a row for each lane.

    It runs on chunks of one `size`, which bounds its memory and lets any number of rows share one
    compiled program. A `description` shows its progress.
    """
    rows = jax.tree.map(np.asarray, rows)
    count = len(jax.tree.leaves(rows)[0])
    if not count:
        shapes = jax.eval_shape(function, rows, *shared)
        return jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), shapes)

    def run(first: int) -> Any:
        stop_if_abandoned()
        chosen = np.minimum(np.arange(first, first + size), count - 1)
        return jax.tree.map(np.asarray, function(jax.tree.map(itemgetter(chosen), rows), *shared))

    # The first alone, or each thread would compile a copy.
    results, others = [run(0)], range(size, count, size)
    if description and others:
        results += map_batch(run, others, description, progress=True)
    else:
        results += map(run, others)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def map_elements(function: Callable[..., Any], arrays: Any, *shared: Any) -> Any:
    """`map_rows` for an elementwise function of a pytree of broadcastable arrays."""
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(arrays)))
    flat = jax.tree.map(lambda array: np.broadcast_to(array, shape).ravel(), arrays)
    results = map_rows(function, flat, *shared, size=512)
    return jax.tree.map(lambda result: result.reshape(shape), results)
