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
from sovjax.jobs.remote import workers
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
    # A job has `size` rows on any machine, so one machine can take up another's work.
    jobs = [jax.tree.map(itemgetter(slice(n, n + size)), rows) for n in range(0, count, size)]
    program, at_once = None, 1
    if not (description and workers()):
        program = program_for(function, rows, shared, size, work, progress)
        at_once = own_share().at_once(program.bytes)
    # With too few rows to shard, each job keeps to the devices of its own thread.
    job = partial(
        _job, function, shared, size, work, program if size >= len(own_share().devices) else None
    )
    if description:
        return concatenate(map_jobs(job, jobs, description, progress=progress, at_once=at_once))
    if min(at_once, len(jobs)) > 1:
        return concatenate(map_batch(job, jobs, at_once=at_once))
    return concatenate(list(map(job, jobs)))


def _job(
    function: Callable[..., Any],
    shared: Any,
    size: int,
    work: Work,
    program: Program | None,
    rows: Any,
) -> Any:
    program, parts = program or program_for(function, rows, shared, size, work), []
    for first in range(0, count := len(jax.tree.leaves(rows)[0]), program.rows):
        stop_if_abandoned()
        chosen = np.minimum(np.arange(first, first + program.rows), count - 1)
        found = jax.tree.map(
            np.asarray, program.run(jax.tree.map(itemgetter(chosen), rows), shared)
        )
        parts.append(jax.tree.map(itemgetter(slice(count - first)), found))
    return concatenate(parts)


def map_elements(function: Callable[..., Any], arrays: Any, *shared: Any) -> Any:
    """`map_rows` for an elementwise function of a pytree of broadcastable arrays."""
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(arrays)))
    flat = jax.tree.map(lambda array: np.broadcast_to(array, shape).ravel(), arrays)
    work = Work.BRIEF if math.prod(shape) <= 2 * _ELEMENTS else Work.LONG
    results = map_rows(function, flat, *shared, size=_ELEMENTS, work=work)
    return jax.tree.map(lambda result: result.reshape(shape), results)


def run_compiled(function: Callable[..., Any], *arguments: Any, brief: bool) -> Any:
    """`function(*arguments)` in NumPy arrays, as one program that every thread shares."""
    of_one_row = partial(_of_one_row, Task.of(function))
    return run_row(of_one_row, arguments, Work.BRIEF if brief else Work.LONG)


def run_row(function: Callable[..., Any], row: Any, work: Work) -> Any:
    """`map_rows` for one, without its axis. It is called often, so it copies nothing."""
    stop_if_abandoned()
    rows = jax.tree.map(lambda field: np.asarray(field)[None], row)
    found = program_for(function, rows, (), 1, work).run(rows, ())
    return jax.tree.map(lambda field: np.asarray(field)[0], found)


def _of_one_row(task: Task, rows: Any) -> Any:
    found = task.bound(*jax.tree.map(itemgetter(0), rows))
    return jax.tree.map(lambda field: jax.numpy.asarray(field)[None], found)


def program_for(
    function: Callable[..., Any],
    rows: Any,
    shared: Any,
    size: int,
    work: Work,
    progress: bool = False,
) -> Program:
    """The program for `size` rows, halved until XLA says that it fits the memory budget."""
    devices, memory = own_share().devices[:size], own_share().memory
    each, (leaves, structure) = -(-size // len(devices)), jax.tree.flatten((rows, shared))
    by_row = len(leaves) - len(jax.tree.leaves(shared))
    while True:
        total = each * len(devices)
        shapes = tuple(
            ((total, *a.shape[1:]) if n < by_row else a.shape, a.dtype)
            for n, a in enumerate(leaves)
        )
        key = Task.of(function), structure, shapes, devices, jax.enable_x64.value, work
        with stage("Compiling", 1, shown=progress and not is_compiled(*key)):
            program = compiled(*key)
        if program.bytes <= memory or each == 1:
            return program
        each = -(-each // 2)
