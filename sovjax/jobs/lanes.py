"""Run a function of one lane over many, which need not all have one shape."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from sovjax.calibration.schedule import together
from sovjax.jobs.ledger import map_jobs
from sovjax.jobs.machine import own_share
from sovjax.jobs.programs import Program, Task, Work
from sovjax.jobs.remote import platform, workers
from sovjax.jobs.rows import map_rows, program_for, run_row
from sovjax.numerics.arrays import stack

_MOST_OFF_CPU = 1024  # in one job


def map_lanes(
    function: Callable[..., Any],
    lanes: Sequence[Any],
    description: str = "",
    *,
    progress: bool = False,
) -> list[Any]:
    """`function(lane, alone=)` of each, as jobs. Those of one shape share a compiled program.

    A CPU runs each lane `alone`. Any other back end puts a `vmap` around them.
    """
    alike: dict[Any, list[int]] = {}
    for n, lane in enumerate(lanes):
        leaves, structure = jax.tree.flatten(lane)
        alike.setdefault((structure, *map(np.shape, leaves)), []).append(n)
    chunks, largest = [], 0
    for places in alike.values():
        size = _size(len(places))
        chunks += [(size, places[n : n + size]) for n in range(0, len(places), size)]
        if not workers():
            largest = max(
                largest, compile_lanes(function, lanes[places[0]], len(places), progress).bytes
            )
    found = map_jobs(
        partial(_job, function),
        [(size, [lanes[n] for n in places]) for size, places in chunks],
        description,
        progress=progress,
        at_once=own_share().at_once(largest),
    )
    by_place = {
        n: jax.tree.map(itemgetter(row), part)
        for (_, places), part in zip(chunks, found, strict=True)
        for row, n in enumerate(places)
    }
    return [by_place[n] for n in range(len(lanes))]


def run_lane(function: Callable[..., Any], lane: Any) -> Any:
    """Here and now, by the program that `map_lanes` runs on a CPU."""
    return run_row(_of_rows(function, 1), lane, Work.LONG)


def compile_lanes(
    function: Callable[..., Any], lane: Any, count: int, progress: bool = False
) -> Program:
    """The program that `map_lanes` runs for so many lanes like this one."""
    size = _size(count)
    return program_for(_of_rows(function, size), stack([lane]), (), size, Work.LONG, progress)


def of_each(task: Task, rows: Any, *, alone: bool) -> Any:
    return together(partial(task.bound, alone=alone), rows)


def _of_rows(function: Callable[..., Any], size: int) -> Callable[..., Any]:
    return partial(of_each, Task.of(function), alone=size == 1)


def _job(function: Callable[..., Any], chunk: tuple[int, list[Any]]) -> Any:
    size, lanes = chunk
    return map_rows(_of_rows(function, size), stack(lanes), size=size)


def _size(count: int) -> int:
    """A power of four, so that lanes which drop out seldom make another program."""
    return 1 if platform() == "cpu" else min(4 ** -(-(count - 1).bit_length() // 2), _MOST_OFF_CPU)
