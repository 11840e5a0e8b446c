"""Pricing errors that persist: each series is an AR(1) in weekdays, with Student's t shocks."""

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.stats import t as student
from scipy.special import ndtri, stdtr

from sovjax.calibration.parameters import Parameter
from sovjax.estimation.target import Benchmark

_POSITIVE = (1e-6, inf)
NOISE = (
    Parameter("error_step_bp", 0.01, 2000.0, 0.01, _POSITIVE, (0.5, 50)),
    Parameter("error_half_life_days", 0.1, 10000.0, 0.1, _POSITIVE, (3, 1000)),
    Parameter("error_tails", 1.0, 200.0, 0.1, _POSITIVE, (2.5, 30)),
)
_NEVER = 1e7  # weekdays before a series' first quote


class Links(NamedTuple):
    """For each quote: the one before it in its series, and the weekdays between them."""

    previous: np.ndarray
    gaps: np.ndarray


def reverting_within(dates: pd.Index) -> tuple[Parameter, ...]:
    """`NOISE`, with a half-life of at most a fifth of the sample. A slower error cannot be told
    from the model's level, and would let the model miss every quote by the same large amount."""
    step, half_life, tails = NOISE
    weekdays = np.busday_count(*dates.to_numpy()[[0, -1]].astype("M8[D]"))
    return step, half_life._replace(upper=max(weekdays / 5, 1)), tails


def links_of(quotes: pd.DataFrame) -> Links:
    """`quotes` has a `date` and a `series`."""
    ordered = quotes.assign(row=np.arange(len(quotes))).sort_values("date", kind="stable")
    before = ordered.groupby("series")["row"].shift().to_numpy()[np.argsort(ordered["row"])]
    previous, days = np.nan_to_num(before).astype(int), quotes["date"].to_numpy().astype("M8[D]")
    gaps = np.maximum(np.busday_count(days[previous], days), 1)
    return Links(previous, np.where(np.isnan(before), _NEVER, gaps))


class Misses(NamedTuple):
    errors_bp: Any
    shocks: Any


def log_likelihood(errors_bp: Array, links: Links, values: Array) -> tuple[Array, Misses]:
    """Each quote's term and its shock. The last `values` are those of `NOISE`."""
    step, half_life, tails = values[-len(NOISE) :]
    decay = jnp.log(2.0) / half_life
    scale = step * jnp.sqrt(jnp.expm1(-2 * decay * links.gaps) / jnp.expm1(-2 * decay))
    shocks = (errors_bp - jnp.exp(-decay * links.gaps) * errors_bp[links.previous]) / scale
    return student.logpdf(shocks, tails) - jnp.log(scale), Misses(errors_bp, shocks)


def normal_shocks(
    quotes: pd.DataFrame, values: np.ndarray, misses: Misses
) -> dict[str, np.ndarray]:
    """The shocks by date and series, as the normal deviates of the same probability."""
    rows, columns = (pd.factorize(quotes[key], sort=True)[0] for key in ("date", "series"))
    table = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    table[rows, columns] = -np.sign(misses.shocks) * ndtri(
        stdtr(values[-1], -np.abs(misses.shocks))
    )
    return {"spreads": table}


def last_spread(
    quotes: pd.DataFrame, misses_of: Callable[[Any], Misses] = lambda output: output
) -> Benchmark:
    """The mean of the last date's quotes."""
    last = (quotes["date"] == quotes["date"].max()).to_numpy()
    market = 1e4 * quotes["market"][last].mean()
    return Benchmark(market, lambda output, _: market + misses_of(output).errors_bp[last].mean())


def with_noise(starts: np.ndarray) -> np.ndarray:
    return np.pad(np.atleast_2d(starts), ((0, 0), (0, len(NOISE))), constant_values=np.nan)
