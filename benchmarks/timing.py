"""Timing that is fair to both sides."""

import argparse
import os
import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import jax


def set_up(description: str) -> None:
    """Call before JAX computes. The peers use one core, so by default sovjax gets no more."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--all-cores", action="store_true")
    if not parser.parse_args().all_cores and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    jax.config.update("jax_enable_x64", True)


def median_seconds(jobs: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The jobs take turns, so that a busy spell on the machine slows them alike."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            # A short job runs several times a turn, as it would inside a search.
            turn_ends = time.perf_counter() + 0.2
            while (start := time.perf_counter()) < turn_ends:
                job()
                times[name].append(time.perf_counter() - start)
    return {name: sorted(each)[len(each) // 2] for name, each in times.items()}


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next((line.partition(": ")[2] for line in lines if "model name" in line), None)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{cpu or platform.processor()}, {cores} core(s) in use, jax {jax.__version__}"
