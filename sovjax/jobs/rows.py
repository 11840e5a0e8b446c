"""Run a compiled function over any number of rows, in chunks sharded over the local devices."""

import math
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from sovjax.jobs.ledger import map_jobs
from sovjax.jobs.machine import own_share
from sovjax.jobs.programs import Program, Task, Work, compiled, is_compiled
from sovjax.jobs.progress import stage
from sovjax.jobs.threads import map_batch, stop_if_abandoned
from sovjax.numerics.arrays import concatenate

_ELEMENTS = 4096


def map_rows(
    function: Callable[..., Any],
    rows: Any,
    *shared: Any,
    size: int,
    description: str | None = None,
    progress: bool = False,
    work: Work = Work.LONG,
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
    program = _program_for(function, rows, shared, size, work, progress)
    few = size < len(own_share().devices)

    def chunk(program: Program, first: int, end: int) -> Any:
        stop_if_abandoned()
        chosen = np.minimum(np.arange(first, first + program.rows), end - 1)
        found = program.run(jax.tree.map(itemgetter(chosen), rows), shared)
        return jax.tree.map(lambda field: np.asarray(field)[: end - first], found)

    # A job has `size` rows on any machine, so one machine can take up another's work.
    def job(first: int) -> Any:
        end = min(first + size, count)
        # With too few rows to shard, each job keeps to the devices of its own thread.
        own = _program_for(function, rows, shared, size, work) if few else program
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
    work = Work.BRIEF if math.prod(shape) <= 2 * _ELEMENTS else Work.LONG
    results = map_rows(function, flat, *shared, size=_ELEMENTS, work=work)
    return jax.tree.map(lambda result: result.reshape(shape), results)


def run_compiled(function: Callable[..., Any], *arguments: Any, brief: bool) -> Any:
    """`function(*arguments)` in NumPy arrays, as one program that every thread shares."""
    row = jax.tree.map(lambda field: np.asarray(field)[None], arguments)
    found = map_rows(
        partial(_of_one_row, Task.of(function)),
        row,
        size=1,
        work=Work.BRIEF if brief else Work.LONG,
    )
    return jax.tree.map(itemgetter(0), found)


def _of_one_row(task: Task, rows: Any) -> Any:
    found = task.bound(*jax.tree.map(itemgetter(0), rows))
    return jax.tree.map(lambda field: jax.numpy.asarray(field)[None], found)


def _program_for(
    function: Callable[..., Any],
    rows: Any,
    shared: Any,
    size: int,
    work: Work,
    progress: bool = False,
) -> Program:
    """The program for `size` rows, halved until XLA says that it fits the memory budget."""
    devices, memory = own_share().devices[:size], own_share().memory
    each = -(-size // len(devices))
    while True:
        total = each * len(devices)
        leaves, structure = jax.tree.flatten((rows, shared))
        by_row = len(jax.tree.leaves(rows))
        shapes = tuple(
            jax.ShapeDtypeStruct((total, *a.shape[1:]) if n < by_row else a.shape, a.dtype)
            for n, a in enumerate(leaves)
        )
        key = Task.of(function), structure, shapes, devices, jax.enable_x64.value, work
        with stage("Compiling", 1, shown=progress and not is_compiled(*key)):
            program = compiled(*key)
        if program.bytes <= memory or each == 1:
            return program
        each = -(-each // 2)
