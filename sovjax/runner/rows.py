"""Run a compiled function over any number of rows, in chunks sharded over the local devices."""

from collections.abc import Callable
from functools import partial
from math import ceil, log2
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from sovjax.numerics.arrays import concatenate, row_count, vmapped
from sovjax.runner.jobs import map_jobs, stop_if_abandoned
from sovjax.runner.machine import available_resources
from sovjax.runner.programs import Effort, HashablePartial, Program, compiled, is_compiled
from sovjax.runner.progress import stage
from sovjax.runner.remote import platform, workers

_MOST_ROWS_OFF_CPU = 1024  # in one job, unless the memory budget allows fewer


def map_rows(
    function: Callable[..., Any],
    rows: Any,
    *shared: Any,
    size: int,
    stage_name: str | None = None,
    effort: Effort = Effort.FULL,
    meanwhile: Callable[[], object] = lambda: None,
) -> Any:
    """Return `function(rows, *shared)` as NumPy arrays. `rows` and the result are pytrees by row.

    It runs on chunks of `size` rows, or fewer if the memory budget needs that, so any number of
    rows share one compiled program. `function` is a module's, or a `partial` of one with hashable
    arguments. With a `stage_name`, the chunks are saved and shared out as in `map_jobs`.
    `meanwhile` is called while XLA compiles here, which leaves a core free to trace.
    """
    rows, shared = jax.tree.map(np.asarray, (rows, shared))
    count = row_count(rows)
    if not count:
        shapes = jax.eval_shape(function, rows, *shared)
        return jax.tree.map(lambda shape: np.zeros(shape.shape, shape.dtype), shapes)
    # A job has `size` rows on any machine, so one machine can take up another's work.
    chunks = [jax.tree.map(itemgetter(slice(n, n + size)), rows) for n in range(0, count, size)]
    program = None
    at_once = 1
    if not (stage_name and workers()):
        program = _program_for(
            function, rows, shared, size, effort, announce=bool(stage_name), meanwhile=meanwhile
        )
        at_once = available_resources().at_once(program.bytes)
    if size < len(available_resources().devices):
        program = None  # too few rows to shard, so each job compiles for its own thread's device
    job = partial(_run_chunk, function, shared, size, effort, program)
    if stage_name or min(at_once, len(chunks)) > 1:
        return concatenate(map_jobs(job, chunks, stage_name, at_once=at_once))
    return concatenate(list(map(job, chunks)))


def start_compiling(function: Callable[..., Any], rows: Any, *, size: int, effort: Effort) -> None:
    """Trace what `map_rows` will need for rows of these shapes, and return while it compiles."""
    compiled(*_program_key(function, jax.tree.map(np.asarray, rows), (), size, effort))


def cached_jit(function: Callable[..., Any], effort: Effort = Effort.QUICK) -> Callable[..., Any]:
    """Return `function` compiled as `map_rows` compiles, with NumPy arrays as its results."""
    of_rows = partial(apply_to_rows, HashablePartial.of(function))

    def call(*arguments: Any) -> Any:
        rows = jax.tree.map(lambda field: np.asarray(field)[None], arguments)
        return jax.tree.map(itemgetter(0), _run_chunk(of_rows, (), 1, effort, None, rows))

    return call


def chunk_size(count: int, on_cpu: int = 1) -> int:
    """Return the rows that one job should take, of `count` long-running ones.

    Off the CPU it is a power of two, so that a few rows more or less seldom need another program.
    """
    if platform() == "cpu":
        return on_cpu if count > 1 else 1
    return min(2 ** (count - 1).bit_length(), _MOST_ROWS_OFF_CPU)


def apply_to_rows(function: HashablePartial, rows: Any) -> Any:
    """Return `function(*row)` for every row at once."""
    return vmapped(lambda arguments: function(*arguments), rows)


def _run_chunk(
    function: Callable[..., Any],
    shared: Any,
    size: int,
    effort: Effort,
    program: Program | None,
    rows: Any,
) -> Any:
    program = program or _program_for(function, rows, shared, size, effort)
    count = row_count(rows)
    parts = []
    for first in range(0, count, program.rows):
        stop_if_abandoned()
        padded = np.minimum(np.arange(first, first + program.rows), count - 1)
        whole = rows if count == program.rows else jax.tree.map(itemgetter(padded), rows)
        results = jax.tree.map(np.asarray, program.run(whole, shared))
        parts.append(jax.tree.map(itemgetter(slice(count - first)), results))
    return parts[0] if len(parts) == 1 else concatenate(parts)


def _program_for(
    function: Callable[..., Any],
    rows: Any,
    shared: Any,
    size: int,
    effort: Effort,
    *,
    announce: bool = False,
    meanwhile: Callable[[], object] = lambda: None,
) -> Program:
    """Return the program for `size` rows, or for as many as XLA says fit the memory budget."""
    _, devices, memory = available_resources()
    while True:
        key = _program_key(function, rows, shared, size, effort)
        with stage("Compiling" if announce and not is_compiled(*key) else None, 1):
            program = compiled(*key)
            meanwhile()
            if program.bytes <= memory or size <= len(devices):
                return program
        size = max(ceil(size / 2 ** ceil(log2(program.bytes / memory))), len(devices))


def _program_key(
    function: Callable[..., Any], rows: Any, shared: Any, size: int, effort: Effort
) -> tuple[Any, ...]:
    devices = available_resources().devices[:size]
    total = ceil(size / len(devices)) * len(devices)
    leaves, structure = jax.tree.flatten((rows, shared))
    leaves_by_row = len(leaves) - len(jax.tree.leaves(shared))
    shapes = tuple(
        ((total, *leaf.shape[1:]) if n < leaves_by_row else leaf.shape, leaf.dtype)
        for n, leaf in enumerate(leaves)
    )
    return HashablePartial.of(function), structure, shapes, devices, jax.enable_x64.value, effort
