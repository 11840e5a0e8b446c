"""Filtered historical simulation: the past's joint moves, rescaled to today's volatility.

A history is a table of levels, such as log spreads, with a row for each period and a column for
each (country, series). The method is Hull and White's (1998), on overlapping changes.
"""

from collections.abc import Collection, Sequence
from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betainc

FEWEST_CHANGES = 12  # that give a volatility or a correlation
SHARED = ""  # stands for the country of a series that all share, such as a dollar rate
_DECAY = 0.94  # RiskMetrics', and Hull and White's
# In standard deviations. The end of a peg or of a frozen quote would be hundreds.
_LARGEST_MOVE = 10.0


class Step(NamedTuple):
    """The length of a history's periods."""

    name: str
    days: float  # on average, so that five business days make a week
    longest_gap: float  # in days, that is usual between quotes of this frequency

    def periods(self, dates: pd.Index) -> np.ndarray:
        """Number the periods of these dates. A weekend counts with its Friday."""
        if self.name == "day":
            return np.busday_count("1970-01-01", dates.to_numpy().astype("M8[D]") + 1)
        return pd.PeriodIndex(dates, freq=self.name[0].upper()).astype("int64").to_numpy()


DAY = Step("day", 7 / 5, 1.5)
WEEK = Step("week", 7, 8)
MONTH = Step("month", 365.25 / 12, 32)
YEAR = Step("year", 365.25, np.inf)
_STEPS = (DAY, WEEK, MONTH, Step("quarter", 365.25 / 4, 93), YEAR)


def step_of(spreads: Collection[pd.DataFrame]) -> Step:
    """Return the step of whichever of these tables by date is quoted least often."""
    gaps = [np.diff(x.dropna(how="all").index) / np.timedelta64(1, "D") for x in spreads]
    usual = max((np.median(days) for days in gaps if len(days)), default=0)
    return next(step for step in _STEPS if usual <= step.longest_gap)


def by_period(levels: pd.DataFrame, step: Step) -> pd.DataFrame:
    """Return each period's last quotes, under its last date. An empty period has no date."""
    levels = levels.dropna(how="all").sort_index()
    periods = step.periods(levels.index)
    dates = levels.index.to_series()
    ends = dates.groupby(periods).transform("max")
    # A quote from early in a period did not move with those from its end.
    is_late = (ends - dates <= pd.Timedelta(days=step.days / 2 + 1.5)).to_numpy()
    every = np.arange(periods[0], periods[-1] + 1)
    last = levels[is_late].groupby(periods[is_late]).last().reindex(every)
    return last.set_axis(pd.DatetimeIndex(dates.groupby(periods).max().reindex(every)))


def volatilities(levels: pd.DataFrame) -> np.ndarray:
    """Return the exponentially weighted volatility of one step, as known in each period.

    The periods before a series' first estimate take that estimate. One with none is all NaN.
    """
    levels = levels.reset_index(drop=True)
    periods = (0 * levels).add(np.arange(len(levels)), axis="index")
    variances = (levels - levels.ffill().shift()) ** 2 / (periods - periods.ffill().shift())
    weighted = variances.ewm(alpha=1 - _DECAY, ignore_na=True, min_periods=FEWEST_CHANGES)
    return np.sqrt(weighted.mean().bfill().to_numpy())


def standardised(levels: pd.DataFrame, vols: np.ndarray, steps: int) -> np.ndarray:
    """Return the change over the `steps` up to each period, in deviations as known before them."""
    changes = levels.diff(steps).to_numpy()
    before = pd.DataFrame(vols).shift(steps).to_numpy()
    moves = changes / np.maximum(before * np.sqrt(steps), 1e-12)
    return moves.clip(-_LARGEST_MOVE, _LARGEST_MOVE)


def with_proxies(moves: np.ndarray, countries: Sequence[str], is_spread: np.ndarray) -> np.ndarray:
    """Return standardised `moves`, periods x series, with each missing one taken from a proxy.

    The proxies are the country's other series, and the mean move of the other countries' spreads.
    """
    owners = np.asarray(countries)
    columns = [np.flatnonzero(owners == country) for country in dict.fromkeys(countries)]
    means = np.column_stack([_mean(moves[:, x[is_spread[x]]]) for x in columns])
    longest_first = np.argsort(np.isnan(means).sum(axis=0), kind="stable")
    # The longest history leans on the others, and each later one on those that are already whole.
    # A mean of ever fewer countries would not keep the slope that was measured.
    peers = _mean(means[:, longest_first[1:]])
    whole = 0
    filled = moves.copy()
    for own in (columns[n] for n in longest_first):
        for n in own[np.argsort(np.isnan(moves[:, own]).sum(axis=0), kind="stable")]:
            rest = own[own != n]
            observed = [peers, *moves[:, rest].T]
            filled[:, n] = _regressed(moves[:, n], observed, [peers, *filled[:, rest].T])
        if np.isfinite(mean := _mean(filled[:, own[is_spread[own]]])).all():
            whole += 1
            peers = mean if whole == 1 else peers + (mean - peers) / whole
    return filled


def _mean(moves: np.ndarray) -> np.ndarray:
    count = np.isfinite(moves).sum(axis=1)
    return np.nansum(moves, axis=1) / np.where(count > 0, count, np.nan)


def _regressed(
    target: np.ndarray, observed: Sequence[np.ndarray], proxies: Sequence[np.ndarray]
) -> np.ndarray:
    """Fill each gap from the best proxy that has a move then, plus one of its past residuals."""
    is_known = np.isfinite(target)
    if is_known.all() or not is_known.any():
        return target
    # With no proxy, a gap takes one of the series' own moves.
    fits = [(np.mean(target[is_known] ** 2), np.zeros(len(target)), target[is_known])]
    for regressor, proxy in zip(observed, proxies, strict=True):
        both = is_known & np.isfinite(regressor)
        x = regressor[both]
        y = target[both]
        if len(x) >= FEWEST_CHANGES and x.any() and y.any():
            slope = x @ y / (x @ x)
            residuals = y - slope * x
            fits.append((fits[0][0] * (residuals @ residuals) / (y @ y), slope * proxy, residuals))
    # Seeded by the data, so that results repeat, but series do not share their draws.
    random = np.random.default_rng(target[is_known][-FEWEST_CHANGES:].view(np.uint64))
    filled = target.copy()
    for _, predicted, residuals in sorted(fits, key=lambda fit: fit[0]):
        gaps = np.isnan(filled) & np.isfinite(predicted)
        filled[gaps] = predicted[gaps] + np.resize(random.permutation(residuals), gaps.sum())
    return filled


def fewest_scenarios(level: float) -> int:
    """Return how many it takes for one to be expected beyond the `level`."""
    return ceil(round(1 / (1 - level), 6))


@lru_cache(maxsize=4096)  # the countries of a backtest have the same counts
def quantile_weights(count: int, level: float) -> np.ndarray:
    """Return Harrell and Davis' weights on the largest of so many losses, from the largest down."""
    rank = (count + 1) * (1 - level)
    reach = min(count, ceil(rank + 8 * np.sqrt(rank) + 20))  # the rest have under 1e-12 in all
    return np.diff(betainc(rank, count + 1 - rank, np.arange(reach + 1) / count))


def shortfall_weights(count: int, level: float) -> np.ndarray:
    """Return the weights that average the losses beyond the `level`, from the largest down."""
    tail = count * (1 - level)
    return np.diff(np.minimum(np.arange(min(ceil(tail), count) + 1), tail)) / tail
