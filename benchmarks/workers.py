"""CDFX fits of simulated countries on Dask: one worker against none, and two against one.

Each worker is a process with one core, and so is the run without Dask. The client and the scheduler
share those cores. Times are of a second run, which compiles nothing.

The projection needs the client's time for a country of a large panel, whose groups of countries are
each one job. That time does not depend on the search, so it is measured with the parameters fixed,
which lets two workers get through hundreds of countries. It includes the scheduler's. None of it is
taken to overlap with the workers' time, and saving the result is not included.
"""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

import pandas as pd
import psutil
from distributed import Client, LocalCluster

import sovjax as sj
from benchmarks.panels import option_countries
from benchmarks.results import Row, print_rows
from benchmarks.timing import seconds_of
from sovjax.runner.remote import Workers

COUNTRIES, STARTS = 12, 6
MANY = 320
PROJECTED, WORKERS = 10_000, 100
IDLE_SECONDS = 10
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


def cost_of(job: Callable[[], object]) -> tuple[float, float]:
    """Return the seconds that pass, and the CPU seconds of the client and the scheduler."""
    began, busy = time.perf_counter(), time.process_time()
    job()
    return time.perf_counter() - began, time.process_time() - busy


def client_costs(client: Client, estimates: pd.DataFrame) -> tuple[float, float]:
    """Return the CPU seconds for each country, and those for each second of waiting for a job."""
    fixed = dict(estimates.groupby("parameter")["estimate"].first())
    panel = option_countries(MANY, 166)
    fit = partial(sj.fit, "cdfx", starts=1, fixed=fixed, scheduler=client)
    fit(panel[: len(panel) // 4])  # so that the workers have compiled
    waiting = Workers(client).run({"nothing": partial(time.sleep, IDLE_SECONDS)})
    waited, idle = cost_of(partial(list, waiting))
    seconds, busy = cost_of(partial(fit, panel))
    return (busy - seconds * idle / waited) / MANY, idle / waited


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
            began = time.perf_counter()
            estimates = fit(scheduler=client).parameters
            seconds.append(time.perf_counter() - began)
        serial, idle = client_costs(client, estimates)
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
    # A worker does for a country all that the run without Dask does.
    on_workers = compiling + PROJECTED / WORKERS * alone / COUNTRIES
    on_client = PROJECTED * serial + idle * on_workers
    parts = (
        f"{on_client / (on_client + on_workers):.0%} is the client's; each country takes "
        f"{alone / COUNTRIES:.2f} s on a worker, {1e3 * serial:.1f} ms on the client"
    )
    minutes = (on_client + on_workers) / 60
    yield Row(f"PROJECTED: {PROJECTED:,} on {WORKERS} workers", minutes, "min", our_accuracy=parts)


if __name__ == "__main__":
    print_rows(measure())
