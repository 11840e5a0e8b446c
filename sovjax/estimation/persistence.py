"""A least-squares lane as a target for sampling, with errors that persist."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from sovjax.calibration.likelihood import LeastSquares
from sovjax.calibration.parameters import Parameter
from sovjax.calibration.persistence import NOISE, Links, Misses, Persistent
from sovjax.calibration.problem import Problem
from sovjax.estimation.solving import prepared_lane
from sovjax.estimation.target import Benchmark, Target

_NEVER = 1e7  # weekdays before a series' first quote


def persistent_target(
    lane: Problem,
    parameters: Sequence[Parameter],
    quotes: pd.DataFrame,
    places: Any,
    priced_dates: pd.Index,
    pricer: Callable[[np.ndarray], Any],
    starts: Callable[[], np.ndarray],
) -> Target:
    """`quotes` has a `date`, `series` and `market` for each of these `places` among the errors.

    The `parameters` start with the lane's, which `pricer` takes, and end with the noise's.
    """
    count, last = len(lane._likelihood.names), (quotes["date"] == quotes["date"].max()).to_numpy()
    widths = (0, 0), (0, len(parameters) - count)
    market = 1e4 * quotes["market"][last].mean()
    return Target(
        parameters=parameters,
        likelihood=Persistent(cast(LeastSquares, lane._likelihood)),
        data=(prepared_lane(lane), places, links_of(quotes)),
        term_dates=pd.DatetimeIndex(quotes["date"]),
        starts=lambda: np.pad(starts(), widths, constant_values=np.nan),
        priced_dates=pd.DatetimeIndex(priced_dates),
        pricer=lambda values, *_: pricer(values[:count]),
        shocks=lambda values, misses, _: _normal_shocks(quotes, values, misses),
        benchmark=Benchmark(market, lambda misses, _: market + misses.errors_bp[last].mean()),
    )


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


def _normal_shocks(
    quotes: pd.DataFrame, values: np.ndarray, misses: Misses
) -> dict[str, np.ndarray]:
    """The shocks by date and series, as the normal deviates of the same probability."""
    rows, columns = (pd.factorize(quotes[key], sort=True)[0] for key in ("date", "series"))
    table = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    table[rows, columns] = -np.sign(misses.shocks) * ndtri(
        stdtr(values[-1], -np.abs(misses.shocks))
    )
    return {"spreads": table}
