"""How fast this machine prices, differentiates and fits, on simulated quotes."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from sovjax.calibration.cdfx.variants import BASIC
from sovjax.calibration.problem import Problem
from sovjax.errors import InputError, SovjaxWarning
from sovjax.estimation.solving import solve
from sovjax.numerics.status import Status
from sovjax.papers.simulate import TRUTH, simulate_country
from sovjax.results.fitting import calibration_problem
from sovjax.runner.programs import compiler_options

_MOST_COUNTRIES = 10_000
_STATES, _STARTS, _DATES = 2400, 2, 166
_TENORS, _DEVIATIONS = np.array([1, 2, 3, 6, 12])[:, None] / 12, np.linspace(-0.7, 0.7, 5)


class Timing(NamedTuple):
    work: str
    lanes: int
    seconds: float  # for all of them, once compiled
    compiling: float


def timings(countries: int) -> Iterator[Timing]:
    """Check the count at once, and return the timings, each measured as it is asked for."""
    if not 1 <= countries <= _MOST_COUNTRIES:
        raise InputError(f"--countries is {countries}. Give 1 or more, up to {_MOST_COUNTRIES:,}.")
    return _measured(countries)


def _measured(countries: int) -> Iterator[Timing]:
    with jax.enable_x64(True), warnings.catch_warnings(action="ignore", category=SovjaxWarning):
        v = np.linspace(0.01, 0.09, _STATES)[:, None, None]
        strikes = np.sqrt(v * _TENORS) * _DEVIATIONS
        model = BASIC.pricer(TRUTH["Brazil"], [v, 0.1], 0.4)
        yield _compiled("option prices", strikes.size, _prices, model, strikes)
        problem, _ = calibration_problem("cdfx", _panel(countries), starts=_STARTS)
        yield _compiled("likelihood gradients", countries, _gradients, problem.start, problem)
        yield _fits(jax.tree.map(np.asarray, problem))


def _panel(countries: int) -> pd.DataFrame:
    parts = (simulate_country(list(TRUTH)[n % 2], n, dates=_DATES)[0] for n in range(countries))
    return pd.concat(part.assign(country=f"Simulated {n}") for n, part in enumerate(parts))


def _prices(model: Any, strikes: jax.Array) -> jax.Array:
    return model.option_price(strikes, _TENORS)


@jax.grad
def _gradients(parameters: dict[str, jax.Array], problem: Problem) -> jax.Array:
    return problem.log_likelihood(parameters).sum()


def _compiled(work: str, count: int, function: Callable[..., Any], *arguments: Any) -> Timing:
    began, arguments = time.perf_counter(), jax.device_put(arguments)
    run = partial(jax.jit(function).lower(*arguments).compile(compiler_options()), *arguments)
    compiling = time.perf_counter() - began
    return Timing(work, count, median(_timed(run)[1] for _ in range(7)), compiling)


def _fits(problem: Problem) -> Timing:
    (_, first), (solved, second) = (_timed(partial(solve, problem)) for _ in range(2))
    failed = np.sum(solved.found.status != Status.OK)
    work = f"fits from {_STARTS} starts" + f" ({failed} did not converge)" * bool(failed)
    return Timing(work, len(problem), second, max(first - second, 0))


def _timed(job: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return jax.block_until_ready(job()), time.perf_counter() - began
