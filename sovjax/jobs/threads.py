"""Run independent jobs, such as countries and starts, on all cores and devices, in float64."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from queue import SimpleQueue
from typing import TypeVar

import jax

from sovjax.jobs.machine import Share, confined_to, own_share
from sovjax.jobs.progress import stage

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL = 0.25  # seconds
_worker = threading.local()


def map_batch(
    job: Callable[[Item], Result],
    items: Sequence[Item],
    description: str = "",
    *,
    progress: bool = False,
    at_once: int | None = None,
) -> list[Result]:
    """`job` of each item, in order."""
    whole, stop = own_share(), threading.Event()
    stops = (*getattr(_worker, "stops", ()), stop)
    count = max(min(len(items), at_once or whole.at_once(0)), 1)
    free: SimpleQueue[Share] = SimpleQueue()
    for share in whole.split(count):
        free.put(share)

    def run(item: Item) -> Result:
        _worker.stops, share = stops, free.get()
        try:
            stop_if_abandoned()
            with jax.enable_x64(True), confined_to(share):
                result = job(item)
        finally:
            free.put(share)
        advance()
        return result

    pool = ThreadPoolExecutor(count)
    try:
        with stage(description, len(items), shown=progress) as advance:
            futures = [pool.submit(run, item) for item in items]
            running = set(futures)
            while running:
                ended, running = wait(running, _POLL, FIRST_EXCEPTION)
                for future in ended:
                    future.result()
        return [future.result() for future in futures]
    finally:
        stop.set()
        # A compiled search cannot be interrupted, and Ctrl-C should not wait for it.
        pool.shutdown(wait=False, cancel_futures=True)


def stop_if_abandoned() -> None:
    """Call this often inside a long job, so that Ctrl-C does not wait for its end."""
    if any(stop.is_set() for stop in getattr(_worker, "stops", ())):
        raise CancelledError
