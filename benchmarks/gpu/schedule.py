"""Run the rows on both devices, and end by a deadline.

A compiled program cannot be interrupted, so each row has a process for each device, which can be
killed. Compiling takes most of the time, and so several rows compile at once. Then each device
times its rows one at a time, while nothing compiles.
"""

import multiprocessing
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from multiprocessing.connection import Connection
from threading import Lock

from benchmarks.gpu.records import Comparison, Measurement, Update, Work

# Of the time that is left, so that one slow row does not cost all the later ones.
_SHARE_FOR_COMPILING = 0.7
_SHARE_FOR_A_RUN = 0.6


class Worker:
    """A process that takes the `steps` one at a time, and the measurement that they fill in."""

    def __init__(
        self, steps: Callable[[str], Iterator[Update]], platform: str, measurement: Measurement
    ) -> None:
        context = multiprocessing.get_context("spawn")
        self.measurement = measurement
        self._pipe, other_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(steps, platform, other_end))
        self._process.start()
        other_end.close()

    def wait(self, deadline: float, reason: str) -> bool:
        """Record the step in hand, or else the `reason`. Return whether another step may follow."""
        try:
            is_ready = self._pipe.poll(max(deadline - time.monotonic(), 0))
            update = self._pipe.recv() if is_ready else {"skipped": reason}
        except (EOFError, ConnectionError):
            self._process.join()
            update = {"skipped": f"its process died, with code {self._process.exitcode}"}
            update["failed"] = True
        vars(self.measurement).update(update)
        if update and not self.measurement.skipped:
            return True
        self.close()
        return False

    def advance(self) -> None:
        with suppress(ConnectionError):  # `wait` reports a process that has died
            self._pipe.send(None)

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()


def run_rows(
    works: Sequence[Work],
    platform: str,
    *,
    deadline: float,
    at_once: int,
    save: Callable[[list[Comparison]], None],
) -> list[Comparison]:
    """Measure each row on the `platform` and on the CPU, and `save` all of them after each.

    Args:
        works: The rows, with each kind's sizes in increasing order.
        platform: "gpu", or "cpu" to compare the CPU with itself.
        deadline: When to end, by `time.monotonic`.
        at_once: How many rows to compile at once.
        save: What writes the table. It is never called by two threads at once.
    """
    rows = [Comparison(work, Measurement(), Measurement()) for work in works]
    lock = Lock()

    def save_all() -> None:
        with lock:
            save(rows)

    def time_in_turn(workers: list[tuple[Work, Worker]], is_cpu: bool) -> None:
        for work, worker in workers:
            share = 1.0 if work is works[-1] else _SHARE_FOR_A_RUN
            allowed = share * max(deadline - time.monotonic(), 0)
            _time(worker, allowed, _expected_on_cpu(work, rows) if is_cpu else 0)
            save_all()

    for first in range(0, len(rows), at_once):
        group = rows[first : first + at_once]
        if time.monotonic() >= deadline:
            for row in group:
                row.device.skipped = row.cpu.skipped = "no time was left"
            continue
        with ExitStack() as stack:
            on_device, on_cpu = _compile(group, platform, deadline, stack)
            save_all()
            pool = ThreadPoolExecutor(1)
            stack.callback(pool.shutdown, wait=False)
            cpu_timings = pool.submit(time_in_turn, on_cpu, is_cpu=True)
            time_in_turn(on_device, is_cpu=False)
            cpu_timings.result()
    save_all()
    return rows


def _compile(
    group: list[Comparison], platform: str, deadline: float, stack: ExitStack
) -> list[list[tuple[Work, Worker]]]:
    """Start the rows' processes, and return by device those that compiled in time."""
    allowed = _SHARE_FOR_COMPILING * (deadline - time.monotonic())
    until = time.monotonic() + allowed
    reason = f"it had not compiled after {allowed:.0f} s"

    def start(work: Work, where: str, measurement: Measurement) -> tuple[Work, Worker]:
        return work, stack.enter_context(closing(Worker(work.steps, where, measurement)))

    sides = (
        [start(row.work, platform, row.device) for row in group],
        [start(row.work, "cpu", row.cpu) for row in group],
    )
    return [
        [(work, worker) for work, worker in side if worker.wait(until, reason)] for side in sides
    ]


def _time(worker: Worker, allowed: float, expected: float) -> None:
    """Take a worker's remaining steps, unless the seconds `expected` are over those `allowed`."""
    if expected > allowed:
        worker.measurement.skipped = (
            f"it would take about {expected:.0f} s, and had {allowed:.0f} s"
        )
        worker.close()
        return
    until = time.monotonic() + allowed
    worker.advance()
    while worker.wait(until, f"it had not finished after {allowed:.0f} s"):
        worker.advance()


def _expected_on_cpu(work: Work, rows: list[Comparison]) -> float:
    """Return the seconds in proportion to the largest size that was timed, or 0 if none was."""
    timed = [row for row in rows if row.work.name == work.name and row.cpu.seconds is not None]
    return timed[-1].cpu.seconds * work.countries / timed[-1].work.countries if timed else 0


def _serve(steps: Callable[[str], Iterator[Update]], platform: str, pipe: Connection) -> None:
    try:
        for update in steps(platform):
            pipe.send(update)
            pipe.recv()
        pipe.send({})
    except Exception as error:
        traceback.print_exc()
        first_line = str(error).partition("\n")[0]
        pipe.send({"skipped": f"{type(error).__name__}: {first_line:.200}", "failed": True})
