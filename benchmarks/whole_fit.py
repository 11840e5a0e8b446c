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
from benchmarks.results import Row, print_rows
from benchmarks.timing import run_module
from sovjax.fitting.parameters import Bounds
from sovjax.recipes.cdfx.measurement import Design
from sovjax.runner.machine import available_resources

STARTS = 6  # the command's default
_FAILED = 1e3  # the cost where the filter breaks down


def scipy_maximise(design: Design, bounds: Bounds, start: np.ndarray) -> tuple[float, int]:
    """Return the log likelihood that is reached, and the number of gradients that it took."""
    lower, upper, scale = bounds
    # Per quote, or L-BFGS-B's first step would go straight to the bounds.
    quotes = np.count_nonzero(design.option_precision) + np.count_nonzero(design.cds_precision)

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        values = np.clip(scale * np.sinh(point), lower, upper)
        try:
            value, gradient = gradient_by_differences(values, design, central=False, stacked=True)
        except np.linalg.LinAlgError:
            return _FAILED, np.zeros_like(point)
        if not np.isfinite(value + gradient.sum()):
            return _FAILED, np.zeros_like(point)
        return -value / quotes, -gradient * bounds.jacobian(values) / quotes

    with np.errstate(all="ignore"):
        minimum = minimize(
            cost,
            np.arcsinh(start / scale),
            jac=True,
            method="L-BFGS-B",
            bounds=np.arcsinh(np.column_stack([lower / scale, upper / scale])),
            options={"maxcor": 30},
        )
    return -minimum.fun * quotes, minimum.nfev


def scipy_fit(panel: pd.DataFrame, designs: list[Design]) -> tuple[float, np.ndarray, np.ndarray]:
    """Return its seconds and, by country and start, the log likelihood and the gradients taken."""
    problem = jax.device_get(sj.calibration_problem("cdfx", panel, starts=STARTS)[0])
    lanes = map(problem._lane, range(len(problem)))
    searches = [
        (design, lane._bounds, start)
        for design, lane in zip(designs, lanes, strict=True)
        for start in lane._starts
    ]
    os.environ["OMP_NUM_THREADS"] = "1"  # a process to a core is quicker than threads in BLAS
    with ProcessPoolExecutor(available_resources().cores, get_context("spawn")) as pool:
        began = time.perf_counter()
        results = np.array(list(pool.map(scipy_maximise, *zip(*searches, strict=True))))
        seconds = time.perf_counter() - began
    log_likelihoods, gradients = results.T.reshape(2, -1, STARTS)
    return seconds, log_likelihoods, gradients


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
        our_accuracy=f"{gains.min():+.2f} to {gains.max():+.2f} on its maxima, by its own filter",
        their_accuracy=f"{gradients.mean():.0f} gradients a start",
        compile_seconds=first.seconds - second.seconds,
        peak_gb=first.peak_gb,
    )


if __name__ == "__main__":
    print_rows(measure())
