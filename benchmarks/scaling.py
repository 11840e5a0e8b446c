"""How a compiled CDFX fit's cost grows with its countries, starts and dates, on all cores.

The countries are copies of one, so each is the same work. Each size runs in its own process.
"""

import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jax
import pandas as pd

import sovjax as sj
from benchmarks.panels import FEW_SERIES, option_countries
from benchmarks.results import Row, print_rows
from benchmarks.timing import Cost, median_seconds, run_module

DATES, COUNTRIES = 52, 4


def print_warm_seconds(countries: int, starts: int, dates: int) -> None:
    warnings.simplefilter("ignore", sj.SovjaxWarning)
    one = option_countries(1, dates, FEW_SERIES)
    panel = pd.concat([one.assign(country=f"Copy {n}") for n in range(countries)])
    sj.fit("cdfx", one, starts=1)
    print(median_seconds({"fit": partial(sj.fit, "cdfx", panel, starts=starts)}, rounds=3)["fit"])


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:

        def cost(countries: int = 1, starts: int = 1, dates: int = DATES) -> Cost:
            run = run_module("benchmarks.scaling", countries, starts, dates, cache=Path(cache))
            return run._replace(seconds=float(run.printed))

        alone = cost()
        for name in ("countries", "starts"):
            many = cost(**{name: 64})
            work = f"Each of 64 {name}", many.seconds / 64, "s"
            yield Row(*work, "One alone", alone.seconds, at_most=1, peak_gb=many.peak_gb)
        usual = cost(COUNTRIES)
        larger = {"countries": cost(10 * COUNTRIES), "dates": cost(COUNTRIES, dates=10 * DATES)}
        for name, bigger in larger.items():
            size = f"{COUNTRIES} countries x {DATES} dates"
            row = Row(f"Ten times the {name}", 0, "", size, at_most=11, peak_gb=bigger.peak_gb)
            yield row._replace(ours=bigger.seconds, unit="s", theirs=usual.seconds)
            yield row._replace(ours=bigger.peak_gb, unit="GB", theirs=usual.peak_gb)


if __name__ == "__main__":
    if sys.argv[1:]:
        jax.config.update("jax_compilation_cache_dir", os.environ["SOVJAX_CACHE"])
        print_warm_seconds(*map(int, sys.argv[1:]))
    else:
        print_rows(measure())
