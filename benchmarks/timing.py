"""Timing that is fair to both sides."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import jax

from benchmarks.results import gigabytes


def on_one_core() -> None:
    """Call before JAX computes. The peers use one core, so sovjax gets no more, but for a GPU."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    jax.config.update("jax_enable_x64", True)


def seconds_of(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(job())
    return time.perf_counter() - start


def compile_seconds(job: Callable[[], object]) -> float:
    """Return what the first call takes beyond the second, which is tracing and compiling."""
    return seconds_of(job) - seconds_of(job)


def median_seconds(jobs: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The jobs take turns, so that a busy spell on the machine slows them alike."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            # A short job runs several times a turn, as it would inside a search.
            turn_ends = time.perf_counter() + 0.2
            while time.perf_counter() < turn_ends:
                times[name].append(seconds_of(job))
    return {name: sorted(runs)[len(runs) // 2] for name, runs in times.items()}


class Cost(NamedTuple):
    seconds: float
    peak_gb: float
    printed: str


def run_module(*arguments: object, cache: Path) -> Cost:
    """Run `python -m` with these arguments, in a new process whose compile cache is `cache`."""
    command = [sys.executable, "-m", *map(str, arguments)]
    variables = os.environ | {"SOVJAX_CACHE": str(cache)}
    with tempfile.TemporaryFile("w+") as printed, tempfile.TemporaryFile("w+") as said:
        start = time.perf_counter()
        with subprocess.Popen(command, env=variables, stdout=printed, stderr=said) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        printed.seek(0), said.seek(0)
        if status:
            sys.exit(said.read())
        return Cost(seconds, gigabytes(usage), printed.read())
