"""CDFX fits of simulated countries on Dask: one worker against none, and two against one.

Each worker is a process with one core, and so is the run without Dask. The client and the scheduler
share those cores. Times are of a second run, which compiles nothing.
"""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import psutil
from distributed import Client, LocalCluster

import sovjax as sj
from benchmarks.panels import option_countries
from benchmarks.results import Row, print_rows
from benchmarks.timing import seconds_of

COUNTRIES, STARTS = 12, 6
PROJECTED, WORKERS = 10_000, 100
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def start_worker(address: str, core: int) -> subprocess.Popen[bytes]:
    flags = [
        "--nthreads",
        "1",
        "--no-nanny",
        "--no-dashboard",
        "--memory-limit",
        "0",
        "--host",
        "127.0.0.1",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})  # for the worker to inherit
    command = [sys.executable, "-m", "dask", "worker", address, *flags]
    worker = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    os.sched_setaffinity(0, before)
    return worker


def keep_to(cores: list[int]) -> None:
    for thread in psutil.Process().threads():
        os.sched_setaffinity(thread.id, cores)


def measure() -> Iterator[Row]:
    warnings.simplefilter("ignore", sj.SovjaxWarning)
    cores = sorted(os.sched_getaffinity(0))[:2]
    keep_to(cores[:1])
    fit = partial(sj.fit, "cdfx", option_countries(COUNTRIES, 166), starts=STARTS)
    expected = fit().parameters
    seconds = [seconds_of(fit)]
    with (
        LocalCluster(n_workers=0, **LOCAL) as cluster,
        Client(cluster) as client,
        ExitStack() as stack,
    ):
        for count, core in enumerate(cores, 1):
            keep_to(cores[:count])
            stack.callback(start_worker(cluster.scheduler_address, core).kill)
            client.wait_for_workers(count)
            first = seconds_of(partial(fit, scheduler=client))
            if count == 1:
                cold = first
            began, busy = time.perf_counter(), time.process_time()
            estimates = fit(scheduler=client).parameters
            seconds.append(time.perf_counter() - began)
            serial = time.process_time() - busy  # of the client and the scheduler
    alone, one, two = seconds
    work, same = (
        f"{COUNTRIES} countries",
        "the same digits" if estimates.equals(expected) else "DIFFERS",
    )
    compiling = cold - one
    yield Row(
        f"{work} on one worker", one, "s", "No Dask", alone, as_cost=True, compile_seconds=compiling
    )
    yield Row(f"{work} on two workers", two, "s", "One", one, our_accuracy=same)
    shared = max(2 * two - serial, 0)
    projected = compiling + PROJECTED / COUNTRIES * (serial + shared / WORKERS)
    parts = (
        f"each: {shared / COUNTRIES:.2f} s on a worker, {serial / COUNTRIES:.3f} s on the client"
    )
    yield Row(
        f"PROJECTED: {PROJECTED:,} on {WORKERS} workers", projected / 60, "min", our_accuracy=parts
    )


if __name__ == "__main__":
    print_rows(measure())
