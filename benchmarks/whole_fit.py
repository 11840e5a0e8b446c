"""`sovjax fit cdfx` on four simulated countries from a cold start, against NumPy with SciPy.

Both use every core, and the same starts, bounds and coordinates. The peer is given its weights,
uses its quickest gradient, and makes no standard errors, tables or report. Its filter is the
unscented one. Our time is the median of three runs.
"""

import os
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.optimize import minimize

import sovjax as sj
from benchmarks.designs import filter_and_design, for_numpy, without_padding
from benchmarks.numpy_filter import gradient_by_differences, log_likelihood
from benchmarks.panels import option_countries
from benchmarks.results import Row, hand_over
from benchmarks.timing import run_module
from sovjax.calibration.cdfx.design import Design
from sovjax.calibration.cdfx.variants import BASIC, suited_to
from sovjax.calibration.parameters import Space
from sovjax.runner.machine import own_resources

STARTS = 6  # the command's default


def scipy_climb(design: Design, start: np.ndarray) -> tuple[float, int]:
    """The log likelihood that is reached, and the gradients that it took."""
    space = Space.of(suited_to(design.cds_precision.shape[1], each) for each in BASIC.parameters)
    lower, upper = np.arcsinh(np.array(space[:2]) / space.scale)
    # Per quote, or L-BFGS-B's first step would go straight to the bounds.
    quotes = np.count_nonzero(design.option_precision) + np.count_nonzero(design.cds_precision)

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        values = np.clip(space.scale * np.sinh(point), space.lower, space.upper)
        try:
            value, slopes = gradient_by_differences(values, design, central=False, stacked=True)
        except np.linalg.LinAlgError:
            value, slopes = np.nan, point
        if not np.isfinite(value + slopes.sum()):
            return 1e3, np.zeros_like(point)
        return -value / quotes, -slopes * space.stretch(values) / quotes

    with np.errstate(all="ignore"):
        found = minimize(
            cost,
            np.arcsinh(start / space.scale),
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([lower, upper]),
            options={"maxcor": 30},
        )
    return -found.fun * quotes, found.nfev


def scipy_fit(panel: pd.DataFrame, designs: list[Design]) -> tuple[float, np.ndarray, np.ndarray]:
    """Its seconds; and by country and start, the log likelihood and the count of gradients."""
    starts = np.vstack(sj.calibration_problem("cdfx", panel, starts=STARTS)[0]._starts)
    designs = [design for design in designs for _ in range(STARTS)]
    os.environ["OMP_NUM_THREADS"] = "1"  # a process to a core is quicker than threads in BLAS
    with ProcessPoolExecutor(own_resources().cores, get_context("spawn")) as pool:
        began = time.perf_counter()
        found = np.array(list(pool.map(scipy_climb, designs, starts)))
        return time.perf_counter() - began, *found.T.reshape(2, -1, STARTS)


def measure() -> Iterator[Row]:
    jax.config.update("jax_enable_x64", True)
    panel = option_countries(4, 166)
    with tempfile.TemporaryDirectory() as name:
        file, out, cache = (Path(name, part) for part in ("panel.csv", "fit", "cache"))
        panel.to_csv(file, index=False)
        command = "sovjax", "fit", "cdfx", file, "--starts", STARTS, "--out", out
        cold, second = (run_module(*command, cache=cache) for _ in range(2))
        estimates = sj.load(out).parameters["estimate"].to_numpy().reshape(4, 1, -1)
        countries = (rows for _, rows in panel.groupby("country", sort=False))
        designs = [for_numpy(without_padding(filter_and_design(rows)[1])) for rows in countries]
        seconds, theirs, gradients = scipy_fit(panel, designs)
        # The peer's minutes average over the machine's moods, so ours are taken on both sides.
        colds = [cold, *(run_module(*command, cache=Path(name, f"cache{n}")) for n in range(2))]
    first = sorted(colds)[1]
    work = "A four-country fit"
    again = f"A second run: {work.lower()}", second.seconds, "s", "The first", cold.seconds
    yield Row(*again, at_most=0.5, peak_gb=second.peak_gb)
    gains = np.hstack(list(map(log_likelihood, estimates, designs))) - theirs.max(axis=1)
    yield Row(
        *(f"{work}, compiling included", first.seconds, "s", "NumPy with L-BFGS-B", seconds),
        at_least=20,
        our_accuracy=f"{gains.min():+.2f} to {gains.max():+.2f} on its peaks, by its own filter",
        their_accuracy=f"{gradients.mean():.0f} gradients a start",
        compile_seconds=first.seconds - second.seconds,
        peak_gb=first.peak_gb,
    )


if __name__ == "__main__":
    hand_over(measure())
