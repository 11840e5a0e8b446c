"""Searches as arranged for a CPU against the same as arranged for a GPU, both on one CPU core."""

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
from benchmarks.timing import median_seconds, on_one_core
from sovjax.fitting.calibrate import search_lanes
from sovjax.fitting.likelihood import Searches
from sovjax.numerics.platform import compiling_for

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


def compiled_search(problem: sj.Problem, platform: str) -> Callable[[], Searches]:
    """Return the search as it is arranged for a `platform`, compiled for this CPU."""
    with compiling_for(platform):
        return partial(jax.jit(search_lanes).lower(problem).compile(), problem)


def measure() -> Iterator[Row]:
    for name, problem in problems():
        jobs = {platform: compiled_search(problem, platform) for platform in ("cpu", "gpu")}
        gap = np.abs(np.subtract(*(job().best.objective for job in jobs.values()))).max()
        seconds = median_seconds(jobs, rounds=3)
        yield Row(
            *(f"{len(problem)} {name}", 1e3 * seconds["cpu"], "ms"),
            *("As arranged for a GPU", 1e3 * seconds["gpu"]),
            their_accuracy=f"log likelihoods {gap:.0e} apart",
        )


if __name__ == "__main__":
    on_one_core()
    with warnings.catch_warnings(action="ignore", category=sj.SovjaxWarning):
        print_rows(measure())
