"""How fast this machine prices, differentiates and fits, on simulated quotes."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from sovjax.errors import InputError
from sovjax.fitting.calibrate import search_as_jobs
from sovjax.fitting.preparation import prepare
from sovjax.fitting.problem import Problem
from sovjax.notices import capture_notices
from sovjax.numerics.status import Status
from sovjax.papers.mean_quotes import RECOVERY
from sovjax.papers.simulate import TRUTH, simulate_country
from sovjax.recipes.cdfx.spec import CDFXSpec
from sovjax.recipes.cdfx.variants import BASIC
from sovjax.runner.programs import compiler_options

_MOST_COUNTRIES = 10_000
_STATES = 2400
_STARTS = 2
_REPEATS = 7
_TENORS = np.array([1, 2, 3, 6, 12])[:, None] / 12
_DEVIATIONS = np.linspace(-0.7, 0.7, 5)  # of the strikes from the forward


class Timing(NamedTuple):
    work: str
    size: int  # how many prices, gradients or fits
    seconds: float  # for all of them, once compiled
    compile_seconds: float

    def __str__(self) -> str:
        return (
            f"{self.size:,} {self.work}: {self.seconds:.3g} s, "
            f"{1e3 * self.seconds / self.size:.3g} ms each, "
            f"after {self.compile_seconds:.0f} s of compiling"
        )


def timings(countries: int) -> Iterator[Timing]:
    """Check the count at once, and return the timings, each measured as it is asked for."""
    if not 1 <= countries <= _MOST_COUNTRIES:
        raise InputError(f"--countries is {countries}. Give 1 or more, up to {_MOST_COUNTRIES:,}.")
    return _measure(countries)


def _measure(countries: int) -> Iterator[Timing]:
    with jax.enable_x64(True), capture_notices():
        model, strikes = option_batch(np.linspace(0.01, 0.09, _STATES))
        yield _time_program("option prices", strikes.size, option_prices, model, strikes)
        problem = _simulated_problem(countries)
        yield _time_program("likelihood gradients", countries, gradients, problem.start, problem)
        yield _time_fits(problem)


def _simulated_problem(countries: int) -> Problem:
    quotes = pd.concat(
        simulate_country(list(TRUTH)[n % 2], seed=n)[0].assign(country=f"Simulated {n}")
        for n in range(countries)
    )
    spec = CDFXSpec()
    panel, options = prepare(spec, quotes, {"starts": _STARTS})
    inputs = [spec.read(country, panel, options) for country in panel.countries]
    return spec.build_problem(inputs, options).problem


def option_batch(variances: np.ndarray) -> tuple[Any, np.ndarray]:
    """Return Brazil's model at these variances, and strikes with two more axes: tenor and delta."""
    v = variances[..., None, None]
    return BASIC.pricer(TRUTH["Brazil"], [v, 0.1], RECOVERY), np.sqrt(v * _TENORS) * _DEVIATIONS


def option_prices(model: Any, strikes: jax.Array) -> jax.Array:
    return model.option_price(strikes, _TENORS)


@jax.grad
def gradients(parameters: dict[str, jax.Array], problem: Problem) -> jax.Array:
    return problem.log_likelihood(parameters).sum()


def _time_program(work: str, size: int, function: Callable[..., Any], *arguments: Any) -> Timing:
    arguments = jax.device_put(arguments)
    program, compile_seconds = _timed(
        lambda: jax.jit(function).lower(*arguments).compile(compiler_options())
    )
    seconds = median(_timed(partial(program, *arguments))[1] for _ in range(_REPEATS))
    return Timing(work, size, seconds, compile_seconds)


def _time_fits(problem: Problem) -> Timing:
    _, seconds_with_compiling = _timed(partial(search_as_jobs, problem))
    searches, seconds = _timed(partial(search_as_jobs, problem))
    work = f"fits from {_STARTS} starts"
    if failed := np.sum(searches.best.status != Status.OK):
        work += f" ({failed} did not converge)"
    return Timing(work, len(problem), seconds, max(seconds_with_compiling - seconds, 0))


def _timed(job: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return jax.block_until_ready(job()), time.perf_counter() - began
