"""The reserves model's 30 x 21 premium surface, against NumPy Monte Carlo at 1 bp, on one core."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

import sovjax as sj
from benchmarks.results import Row, print_rows
from benchmarks.timing import compile_seconds, median_seconds, on_one_core

# Varga's Brazil in December 1996.
COVER, (SIGMA, FIRST, SECOND) = 60.1 / 144.1, np.sqrt(12) * np.array([0.00233, 0.01194, 0.07844])
TERMS, SHARES = np.arange(1.0, 31), np.linspace(0, 1, 21)
BLOCK = 4096  # paths at a time, so that the work stays in the cache


def payments(t: float, draws: np.ndarray, controlled: bool) -> np.ndarray:
    """Shares x paths. If `controlled`, less the best multiple of reserves, whose mean is known."""
    account, shared = SIGMA * np.sqrt(t**3 / 3), FIRST * np.sqrt(0.75 * t)
    rest = np.sqrt((FIRST**2 / 4 + SECOND**2) * t)
    held = COVER * np.exp(shared * draws[0] + rest * draws[1] - (shared**2 + rest**2) / 2)
    fixed = np.exp(-account * draws[0] - account**2 / 2)
    paid = np.minimum(held, fixed + SHARES[:, None] * (1 - fixed))
    if controlled:
        centred = held - held.mean()
        paid -= (paid @ centred / (centred @ centred))[:, None] * (held - COVER)
    return paid


def paths_for_one_bp(t: float, controlled: bool) -> int:
    pilot = payments(t, np.random.default_rng(1).normal(size=(2, 200_000)), controlled)
    return int(np.ceil(np.max(1e4 * pilot.std(axis=1) / pilot.mean(axis=1) / t) ** 2))


def simulated_surface(paths: list[int], controlled: bool) -> np.ndarray:
    """Every term and share uses the same draws, and each term only as many as it needs."""
    draws, rows = np.random.default_rng(0).standard_normal((2, max(paths))), []
    for t, count in zip(TERMS, paths, strict=True):
        blocks = np.array_split(draws[:, :count], -(-count // BLOCK), axis=1)
        total = sum(payments(t, block, controlled).sum(axis=1) for block in blocks)
        rows.append(-np.log(total / count) / t)
    return np.array(rows)


def measure() -> Iterator[Row]:
    model = sj.ReserveOption(COVER, 1.0, SHARES, SIGMA, FIRST, SECOND)
    terms = jax.device_put(TERMS[:, None])
    jobs = {"sovjax": lambda: np.asarray(model.spread(terms))}
    for name, controlled in {"Monte Carlo": False, "Monte Carlo, control variate": True}.items():
        paths = [paths_for_one_bp(t, controlled) for t in TERMS]
        jobs[name] = partial(simulated_surface, paths, controlled)
    compiling, seconds = compile_seconds(jobs["sovjax"]), median_seconds(jobs, rounds=5)
    for name in list(jobs)[1:]:
        yield Row(
            *("The premium surface", 1e3 * seconds["sovjax"], "ms", name, 1e3 * seconds[name]),
            at_least=100,
            our_accuracy="quadrature",
            their_accuracy=f"{1e4 * np.abs(jobs[name]() - jobs['sovjax']()).max():.1f} bp from it",
            compile_seconds=compiling,
        )


if __name__ == "__main__":
    on_one_core()
    print_rows(measure())
