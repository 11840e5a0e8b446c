"""Lanes in turn against lanes under one `vmap`, on one core. Ours is the CPU's schedule."""

import warnings
from collections.abc import Iterator
from functools import partial

import jax
import numpy as np
import pandas as pd

import sovjax as sj
from benchmarks.calibration import reserves_panel, spread_panel
from benchmarks.panels import FEW_SERIES, option_countries
from benchmarks.results import Row, hand_over
from benchmarks.timing import compile_seconds, median_seconds, on_one_core
from sovjax.calibration.calibrate import searched
from sovjax.calibration.schedule import in_turn, together

_SPREADS = {"debt_service": 50, "debt_growth": 0.03, "growth": -0.02}
_SPREADS |= {"error_step_bp": 2, "error_half_life_days": 60, "error_tails": 5}
_RESERVES = dict(zip("abcde", (0.1, 0.0, 0.008, 0.05, 0.2), strict=True))


def problems() -> Iterator[tuple[str, object]]:
    pose, options = sj.calibration_problem, option_countries(4, 64, FEW_SERIES)
    spreads = pd.concat(spread_panel(_SPREADS, n).assign(country=str(n)) for n in range(16))
    yield "CDFX histories", pose("cdfx", options, starts=3)[0]
    yield "CDFX dates", pose("cdfx", options, by_date=True)[0][:16]
    yield "strategic-default countries", pose("strategic-default", spreads, fixed={"rate": 0.05})[0]
    yield "reserves windows", pose("reserves", reserves_panel(_RESERVES, 0), window=2)[0]
    yield "hazard curves", pose("hazard-curve", options)[0]


def measure() -> Iterator[Row]:
    for name, problem in problems():
        jobs = {
            label: partial(jax.jit(partial(searched, each)), problem)
            for label, each in {"in turn": in_turn, "under vmap": together}.items()
        }
        ours, other = list(jobs)[:: -1 if problem._likelihood.even else 1]
        compiling = compile_seconds(jobs[ours])
        gap = np.abs(np.subtract(*(job()[0].log_likelihood for job in jobs.values()))).max()
        ms = {label: 1e3 * each for label, each in median_seconds(jobs, rounds=3).items()}
        yield Row(
            *(f"{len(problem)} {name}, {ours}", ms[ours], "ms", other.capitalize(), ms[other]),
            their_accuracy=f"log likelihoods {gap:.0e} apart",
            compile_seconds=compiling,
        )


if __name__ == "__main__":
    on_one_core()
    with warnings.catch_warnings(action="ignore", category=sj.SovjaxWarning):
        hand_over(measure())
