"""Kernel launches in a CDFX gradient, and the memory of a large batch, compiled for an H100."""

import time
from collections.abc import Iterator

import numpy as np

import sovjax as sj
from benchmarks.h100 import compile_for_h100, count_launches, device_bytes, use_compiler_only
from benchmarks.panels import option_history
from benchmarks.results import Row, print_rows
from sovjax.papers.speed import gradients

ROUNDS = 6  # that a loop of unknown length is counted as
LABEL = "compiled for an H100, not run"


def one_country(dates: int, frequency: str, **options: object) -> sj.Problem:
    """Return the problem of a simulated country with 18 series, at a pandas `frequency`."""
    return sj.calibration_problem("cdfx", option_history(dates, frequency), **options)[0]


def launches_in_a_gradient(dates: int, frequency: str, unit: str, target: int) -> Row:
    problem = one_country(dates, frequency)
    began = time.perf_counter()
    program = compile_for_h100(gradients, problem.start, problem)
    return Row(
        f"One gradient on {dates:,} simulated {unit}, {LABEL}",
        count_launches(program.as_text(), ROUNDS).total(),
        "launches",
        limit=target,
        our_accuracy=f"a loop of unknown length counts as {ROUNDS} rounds",
        compile_seconds=time.perf_counter() - began,
    )


def memory_of_a_batch(countries: int, starts: int, dates: int, target: float) -> Row:
    problem = one_country(dates, "7D", starts=starts)[np.zeros(countries, int)]
    began = time.perf_counter()
    program = compile_for_h100(sj.calibrate, problem)
    size = f"{countries:,} simulated countries x {starts} starts x {dates} dates"
    return Row(
        f"Device memory to calibrate {size} x {len(problem.quotes)} series, {LABEL}",
        device_bytes(program) / 1e9,
        "GB",
        limit=target,
        compile_seconds=time.perf_counter() - began,
    )


def measure() -> Iterator[Row]:
    yield launches_in_a_gradient(234, "BME", "months", target=1500)
    yield launches_in_a_gradient(4800, "B", "days", target=2500)
    yield memory_of_a_batch(countries=1000, starts=6, dates=166, target=16)


if __name__ == "__main__":
    use_compiler_only()
    print_rows(measure())
