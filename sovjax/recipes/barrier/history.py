"""What was known about a country's markets on each date. Nothing here looks ahead."""

from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.dated import warn_on_dates
from sovjax.fitting.contracts import recovery_of
from sovjax.fitting.parameters import Parameter

WINDOW = 60  # returns
_FEWEST_RETURNS = 20


def historical_vol(fx: pd.Series) -> pd.Series:
    """The annual vol of the last 60 returns, at whatever frequency `fx` is quoted."""
    quoted = fx.dropna()
    returns = pd.Series(np.log(quoted)).diff().rolling(WINDOW, min_periods=_FEWEST_RETURNS)
    days = quoted.index.to_numpy().astype("M8[D]").astype(float)
    steps = pd.Series(np.diff(days, prepend=np.nan) / 365, quoted.index)
    variance = returns.var() / steps.rolling(WINDOW, min_periods=_FEWEST_RETURNS).mean()
    return pd.Series(np.sqrt(np.maximum(variance, 0)))


def bounded_vol(country: str, vol: pd.Series, limits: Parameter) -> pd.Series:
    """`vol` within its bounds, since a peg's can be zero. A fixed vol needs no data."""
    if limits.lower == limits.upper:
        return pd.Series(limits.lower, vol.index)
    outside = vol.index[(vol < limits.lower) | (vol > limits.upper)]
    what = f"the vol is outside {limits.lower:.1%} to {limits.upper:.0%}"
    warn_on_dates("vol_outside_bounds", country, outside, what, "The nearer bound is used")
    return pd.Series(vol.to_numpy().clip(limits.lower, limits.upper), vol.index, name=vol.name)


def deflator(history: pd.DataFrame, base: pd.Timestamp) -> pd.Series:
    """Turns fx into the real rate, in the prices of `base`, or of the first CPIs if later.

    Each CPI is carried forward from its date. NaN until both are known.
    """
    prices = history.reindex(columns=["us_cpi", "cpi"]).ffill()
    ratio = prices["us_cpi"] / prices["cpi"]
    return ratio / ratio.bfill().iloc[max(int((ratio.index <= base).sum()) - 1, 0)]


def recovery_on(
    dates: pd.DatetimeIndex, country: str, history: pd.DataFrame, options: Any
) -> np.ndarray:
    rows = np.maximum(history.index.searchsorted(dates, "right") - 1, 0)
    return recovery_of(country, history, options).by_row[rows]


def longest_so_far(quotes: pd.DataFrame, dates: pd.Index) -> np.ndarray:
    """The longest `term` among the `quotes` up to each of `dates`."""
    own = quotes.sort_values("date", kind="stable")
    rows = np.maximum(np.searchsorted(own["date"], dates, "right") - 1, 0)
    return np.maximum.accumulate(own["term"].to_numpy())[rows]
