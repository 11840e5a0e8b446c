"""Run independent jobs on all cores and devices in float64, or on Dask's workers.

A run meets the same named stages in the same order each time. A stage's number and an item's
position therefore identify a job, in a later run too, which is how a run resumes.
"""

import itertools
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import jax

from sovjax.errors import FitError
from sovjax.notices import Notice, capture_notices, emit
from sovjax.runner.checkpoint import Checkpoint, fingerprint, open_checkpoint
from sovjax.runner.machine import Resources, available_resources, confined_to
from sovjax.runner.packing import pack, unpack
from sovjax.runner.progress import stage, tell
from sovjax.runner.remote import platform, workers

Item = TypeVar("Item")
Value = TypeVar("Value")

_POLL_SECONDS = 0.25
_thread = threading.local()


class _ResumableRun(NamedTuple):
    checkpoint: Checkpoint
    stage_numbers: Iterator[int]


# Threads do not inherit it, so the stages inside a job stay in that job.
_RUN: ContextVar[_ResumableRun | None] = ContextVar("run", default=None)


@contextmanager
def checkpointed(*identity: Any) -> Iterator[None]:
    """Save the named stages inside. Their results depend on `identity` alone."""
    # The back end decides how the lanes are divided into jobs.
    checkpoint = open_checkpoint(lambda: fingerprint((identity, platform())))
    if checkpoint and (count := checkpoint.count()):
        tell(f"Resuming from {count} saved {'job' if count == 1 else 'jobs'}")
    token = _RUN.set(_ResumableRun(checkpoint, itertools.count()) if checkpoint else None)
    try:
        yield
    finally:
        _RUN.reset(token)
    if checkpoint:
        checkpoint.warn_if_unwritable()


def map_jobs(
    job: Callable[[Item], Value],
    items: Sequence[Item],
    stage_name: str | None = None,
    *,
    at_once: int | None = None,
) -> list[Value]:
    """Return `job(item)` for each item. The results and their warnings keep the items' order.

    With a `stage_name`, progress is shown and the jobs go to any workers. Inside `checkpointed`,
    each result is saved too. Such a job returns only what `pack` can write, and should hold
    no other item's data.
    """
    run = _RUN.get()
    outcomes: dict[str, tuple[Value, list[Notice]]] = {}
    with stage(stage_name if items else None, len(items)) as advance:

        def record(key: str, outcome: Any) -> None:
            outcomes[key] = outcome
            advance()

        if stage_name and (run or workers()):
            number = next(run.stage_numbers) if run else 0
            jobs = {f"{number}-{n}": partial(_packed, job, item) for n, item in enumerate(items)}
            _run_and_save(jobs, run.checkpoint if run else None, record, at_once)
            keys = list(jobs)
        else:
            keys = [str(n) for n in range(len(items))]
            _in_threads(lambda key: record(key, _with_notices(job, items[int(key)])), keys, at_once)
    for key in keys:
        emit(outcomes[key][1])
    return [outcomes[key][0] for key in keys]


def result_or_reason(job: Callable[..., Value], *arguments: Any) -> Value | str:
    """Return the job's result, or why it has none, so that one country's failure costs no other."""
    try:
        return job(*arguments)
    except FitError as error:
        return str(error)


def stop_if_abandoned() -> None:
    """Call this often inside a long job, so that Ctrl-C does not wait for its end."""
    if any(stop.is_set() for stop in getattr(_thread, "stops", ())):
        raise CancelledError


def _with_notices(job: Callable[[Item], Value], item: Item) -> tuple[Value, list[Notice]]:
    with capture_notices() as notices:
        return job(item), notices


def _packed(job: Callable[[Item], Any], item: Item) -> bytes:
    return pack(_with_notices(job, item))


def _run_and_save(
    jobs: Mapping[str, Callable[[], bytes]],
    checkpoint: Checkpoint | None,
    record: Callable[[str, Any], None],
    at_once: int | None,
) -> None:
    def save(key: str, packed: bytes) -> None:
        if checkpoint:
            checkpoint.write(key, packed)
        # Even a local result is unpacked, so it cannot differ from one that was saved or sent.
        record(key, unpack(packed))

    unfinished = {}
    for key, job in jobs.items():
        if checkpoint and (packed := checkpoint.read(key)):
            record(key, unpack(packed))
        else:
            unfinished[key] = job
    if cluster := workers():
        for key, packed in cluster.run(unfinished):
            save(key, packed)
    else:
        _in_threads(lambda key: save(key, unfinished[key]()), list(unfinished), at_once)


def _in_threads(job: Callable[[str], None], keys: Sequence[str], at_once: int | None) -> None:
    resources = available_resources()
    stop = threading.Event()
    stops = (*getattr(_thread, "stops", ()), stop)
    count = max(min(len(keys), at_once or resources.at_once(0)), 1)
    idle: SimpleQueue[Resources] = SimpleQueue()
    for part in resources.split(count):
        idle.put(part)

    def run(key: str) -> None:
        _thread.stops = stops
        part = idle.get()
        try:
            stop_if_abandoned()
            with jax.enable_x64(True), confined_to(part):
                job(key)
        finally:
            idle.put(part)

    pool = ThreadPoolExecutor(count)
    try:
        running = {pool.submit(run, key) for key in keys}
        while running:
            ended, running = wait(running, _POLL_SECONDS, FIRST_EXCEPTION)
            for future in ended:
                future.result()
    finally:
        stop.set()
        # A compiled search cannot be interrupted, and Ctrl-C should not wait for it.
        pool.shutdown(wait=False, cancel_futures=True)
