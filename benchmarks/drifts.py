"""100,000 daily drifts of the FX barrier model, against SciPy's root finders, on one core."""

import math
from collections.abc import Iterator

import jax
import numpy as np
from scipy.optimize import brentq
from scipy.optimize.elementwise import find_root
from scipy.special import log_ndtr, ndtr

import sovjax as sj
from benchmarks.results import Row, print_rows
from benchmarks.timing import compile_seconds, median_seconds, on_one_core

DAYS, LOOPED_DAYS, RECOVERY, TOLERANCE = 100_000, 5_000, 0.4, 1e-12
BRACKET = (-0.5, 0.5)  # of the drift; it holds every root here


def residual(
    drift: np.ndarray, gap: np.ndarray, vol: np.ndarray, t: np.ndarray, target: np.ndarray
) -> np.ndarray:
    trend, deviation = (drift - vol**2 / 2) * t, vol * np.sqrt(t)
    mirrored = 2 * trend * gap / deviation**2 + log_ndtr(-(trend + gap) / deviation)
    return ndtr((trend - gap) / deviation) + np.exp(mirrored) - target


def scalar_residual(drift: float, gap: float, vol: float, t: float, target: float) -> float:
    """Return `residual` with `math`, which is many times quicker than NumPy on single numbers."""
    trend, width = (drift - vol * vol / 2) * t, vol * math.sqrt(2 * t)
    mirrored = math.exp(4 * trend * gap / (width * width)) * math.erfc((gap + trend) / width)
    return (math.erfc((gap - trend) / width) + mirrored) / 2 - target


def measure() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    gap, vol, t, truth = rng.uniform([0.2, 0.08, 4, 0.0], [0.8, 0.3, 10, 0.06], (DAYS, 4)).T
    model = sj.FXBarrier(1.0, np.exp(gap), truth, vol, RECOVERY)
    spread, years = model.spread(t), jax.device_put(t)
    arguments = gap, vol, t, -np.expm1(-np.asarray(spread) * t) / (1 - RECOVERY)
    rows = np.array(arguments).T[:LOOPED_DAYS].tolist()
    jobs = {
        "sovjax": lambda: np.asarray(model.implied_drift(spread, years).value),
        "find_root": lambda: (
            find_root(residual, BRACKET, args=arguments, tolerances={"xatol": TOLERANCE}).x
        ),
        "brentq loop": lambda: [
            brentq(scalar_residual, *BRACKET, tuple(row), TOLERANCE) for row in rows
        ],
    }
    compiling, seconds = compile_seconds(jobs["sovjax"]), median_seconds(jobs, rounds=9)
    drifts = {name: np.asarray(job()) for name, job in jobs.items()}
    microseconds = {name: 1e6 * seconds[name] / len(drifts[name]) for name in jobs}
    errors = {name: f"{np.abs(x - truth[: len(x)]).max():.0e}" for name, x in drifts.items()}
    for name in list(jobs)[1:]:
        yield Row(
            *(
                "A daily drift, of 100,000",
                microseconds["sovjax"],
                "us",
                f"SciPy {name}",
                microseconds[name],
            ),
            our_accuracy=errors["sovjax"],
            their_accuracy=errors[name],
            compile_seconds=compiling,
        )


if __name__ == "__main__":
    on_one_core()
    print_rows(measure())
