"""A million daily drifts: through `sovjax fit fx-barrier`, and as one call."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import sovjax as sj
from benchmarks.panels import barrier_countries, barrier_fit
from benchmarks.results import Row, print_rows
from benchmarks.timing import compile_seconds, run_module, seconds_of

COUNTRIES, DAYS = 200, 5100  # the first days of each only measure its vol


def measure() -> Iterator[Row]:
    jax.config.update("jax_enable_x64", True)
    gap, vol, truth = (
        np.random.default_rng(0).uniform([0.2, 0.08, 0], [0.8, 0.3, 0.06], (10**6, 3)).T
    )
    model = sj.FXBarrier(1.0, np.exp(gap), truth, vol)
    spreads = model.spread(7.0)

    def drifts() -> jax.Array:
        return model.implied_drift(spreads, 7.0).value

    compiling, error = compile_seconds(drifts), f"{np.abs(drifts() - truth).max():.0e}"
    work = "1,000,000 drifts in one call", seconds_of(drifts), "s"
    yield Row(*work, our_accuracy=error, compile_seconds=compiling)
    with tempfile.TemporaryDirectory() as name:
        file, out = Path(name, "panel.csv"), Path(name, "fit")
        barrier_countries(COUNTRIES, DAYS).to_csv(file, index=False)
        cost = run_module("sovjax", *barrier_fit(file, out), cache=Path(name))
        solved = pd.read_csv(out / "states.csv", usecols=["drift"])["drift"].count()
        fitted = pd.read_csv(out / "fitted.csv", usecols=["market", "model"])
    error = f"spreads within {(fitted['model'] - fitted['market']).abs().max():.0e} bp"
    work = f"fit fx-barrier: {solved:,} drifts of {COUNTRIES} countries", cost.seconds, "s"
    yield Row(*work, our_accuracy=error, peak_gb=cost.peak_gb)


if __name__ == "__main__":
    print_rows(measure())
