"""Run a compiled function over any number of rows, in chunks sharded over the local devices."""

import threading
from collections.abc import Callable
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from sovjax.calibration.schedule import sharded
from sovjax.jobs.ledger import map_jobs
from sovjax.jobs.machine import own_share
from sovjax.jobs.progress import stage
from sovjax.jobs.threads import map_batch, stop_if_abandoned
from sovjax.numerics.arrays import concatenate

_compiling = threading.Lock()  # or each thread would compile a copy


class _Program(NamedTuple):
    run: Callable[..., Any]
    rows: int
    bytes: int


def map_rows(
    function: Callable[..., Any],
    rows: Any,
    *shared: Any,
    size: int,
    description: str | None = None,
    progress: bool = False,
) -> Any:
    """`function(rows, *shared)`, where the pytree `rows` and the result have a row for each lane.

    It runs on chunks of `size` rows, or fewer if the memory budget needs that, so any number of
    rows share one compiled program. `function` is a module's, or a `partial` of one with hashable
    keywords. With a `description`, the chunks are jobs for `map_jobs`.
    """
    rows, shared = jax.tree.map(np.asarray, (rows, shared))
    count = len(jax.tree.leaves(rows)[0])
    if not count:
        shapes = jax.eval_shape(function, rows, *shared)
        return jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), shapes)
    with stage("Compiling", 1, shown=progress):
        program = _program_for(function, rows, shared, size)
    few = size < len(own_share().devices)

    def chunk(program: _Program, first: int, end: int) -> Any:
        stop_if_abandoned()
        chosen = np.minimum(np.arange(first, first + program.rows), end - 1)
        found = program.run(jax.tree.map(itemgetter(chosen), rows), shared)
        return jax.tree.map(lambda field: np.asarray(field)[: end - first], found)

    # A job has `size` rows on any machine, so one machine can take up another's work.
    def job(first: int) -> Any:
        end = min(first + size, count)
        # With too few rows to shard, each job keeps to the devices of its own thread.
        own = _program_for(function, rows, shared, size) if few else program
        return concatenate([chunk(own, start, end) for start in range(first, end, own.rows)])

    firsts, at_once = range(0, count, size), own_share().at_once(program.bytes)
    if description:
        return concatenate(map_jobs(job, firsts, description, progress=progress, at_once=at_once))
    if min(at_once, len(firsts)) > 1:
        return concatenate(map_batch(job, firsts, at_once=at_once))
    return concatenate([job(first) for first in firsts])


def map_elements(function: Callable[..., Any], arrays: Any, *shared: Any) -> Any:
    """`map_rows` for an elementwise function of a pytree of broadcastable arrays."""
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(arrays)))
    flat = jax.tree.map(lambda array: np.broadcast_to(array, shape).ravel(), arrays)
    results = map_rows(function, flat, *shared, size=512)
    return jax.tree.map(lambda result: result.reshape(shape), results)


def _program_for(function: Callable[..., Any], rows: Any, shared: Any, size: int) -> _Program:
    """The program for `size` rows, halved until XLA says that it fits the memory budget."""
    devices, memory = own_share().devices[:size], own_share().memory
    bound = function if isinstance(function, partial) else partial(function)
    name = (bound.func, bound.args, tuple(bound.keywords.items()))
    each = -(-size // len(devices))
    while True:
        total = each * len(devices)
        leaves, structure = jax.tree.flatten((rows, shared))
        by_row = len(jax.tree.leaves(rows))
        shapes = tuple(
            jax.ShapeDtypeStruct((total, *a.shape[1:]) if n < by_row else a.shape, a.dtype)
            for n, a in enumerate(leaves)
        )
        with _compiling:
            program = _compiled(name, structure, shapes, devices, jax.enable_x64.value)
        if program.bytes <= memory or each == 1:
            return program
        each = -(-each // 2)


def on_devices(name: tuple[Any, ...], devices: Any) -> Callable[[Any, Any], Any]:
    """A function of the rows and what they share. `name` holds the parts of a `partial`."""
    function, leading, keywords = name
    return sharded(
        lambda rows, shared: function(*leading, rows, *shared, **dict(keywords)), devices, 1
    )


@lru_cache(maxsize=256)
def _compiled(
    name: tuple[Any, ...], structure: Any, shapes: tuple[Any, ...], devices: Any, x64: bool
) -> _Program:
    compiled = (
        jax.jit(on_devices(name, devices)).lower(*jax.tree.unflatten(structure, shapes)).compile()
    )
    used: Any = compiled.memory_analysis()
    each = used.argument_size_in_bytes + used.temp_size_in_bytes + used.output_size_in_bytes
    return _Program(compiled, shapes[0].shape[0], each * len(devices))
