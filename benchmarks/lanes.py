"""Lanes in sequence against lanes under one `vmap`, on one core. Ours is the CPU's schedule."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

import sovjax as sj
from benchmarks.calibration import reserves_panel, spread_panel
from benchmarks.panels import FEW_SERIES, option_countries
from benchmarks.results import Row, print_rows
from benchmarks.timing import compile_seconds, median_seconds, on_one_core
from sovjax.fitting.calibrate import best_of, multistart, search_row
from sovjax.fitting.likelihood import Estimate
from sovjax.runner.schedule import sequential, vmapped

_SCHEDULES = {"in sequence": sequential, "under vmap": vmapped}
_SPREADS = {"debt_service": 50, "debt_growth": 0.03, "growth": -0.02}
_SPREADS |= {"error_step_bp": 2, "error_half_life_days": 60, "error_tails": 5}
_RESERVES = dict(zip("abcde", (0.1, 0.0, 0.008, 0.05, 0.2), strict=True))


def problems() -> Iterator[tuple[str, sj.Problem]]:
    def build(model: str, panel: pd.DataFrame, **options: Any) -> sj.Problem:
        return sj.calibration_problem(model, panel, **options)[0]

    smiles = option_countries(4, 64, FEW_SERIES)
    spreads = pd.concat(spread_panel(_SPREADS, n).assign(country=str(n)) for n in range(16))
    yield "CDFX histories", build("cdfx", smiles, starts=3)
    yield "CDFX dates", build("cdfx", smiles, by_date=True)[:16]
    yield "strategic-default countries", build("strategic-default", spreads, fixed={"rate": 0.05})
    yield "reserves windows", build("reserves", reserves_panel(_RESERVES, 0), window=2)
    yield "hazard curves", build("hazard-curve", smiles)


def maxima(schedule: Callable[..., Any], problem: sj.Problem) -> Estimate:
    """Return each lane's best search, with all the lanes' starts run on this `schedule`."""
    return best_of(multistart(problem, partial(schedule, search_row)))


def measure() -> Iterator[Row]:
    for name, problem in problems():
        jobs = {
            label: partial(jax.jit(partial(maxima, schedule)), problem)
            for label, schedule in _SCHEDULES.items()
        }
        ours, other = reversed(jobs) if problem._likelihood.searches_take_equal_time else jobs
        compiling = compile_seconds(jobs[ours])
        gap = np.abs(np.subtract(*(job().objective for job in jobs.values()))).max()
        ms = {label: 1e3 * seconds for label, seconds in median_seconds(jobs, rounds=3).items()}
        yield Row(
            *(f"{len(problem)} {name}, {ours}", ms[ours], "ms", other.capitalize(), ms[other]),
            their_accuracy=f"log likelihoods {gap:.0e} apart",
            compile_seconds=compiling,
        )


if __name__ == "__main__":
    on_one_core()
    with warnings.catch_warnings(action="ignore", category=sj.SovjaxWarning):
        print_rows(measure())
