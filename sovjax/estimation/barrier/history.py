"""What was known about a country's markets on each date. Nothing here looks ahead."""

import numpy as np
import pandas as pd

from sovjax.data.panel import Panel
from sovjax.errors import DataWarning, InputError, warn
from sovjax.estimation.parameters import Parameter

WINDOW = 60  # returns
_FEWEST_RETURNS = 20
STALE = pd.Timedelta(days=10)
VOL = Parameter("vol", 0.005, 5.0, 0.01, (1e-6, 100.0))  # measured, unless the user fixes it


def dated_history(panel: Panel, model: str) -> dict[str, pd.DataFrame]:
    """Each country's rows up to the last date, indexed by date."""
    if "fx" not in next(iter(panel.history.values())):
        raise InputError(
            f"{panel.source}: the {model} model needs a column fx, in local currency per dollar. "
            "Add one, or give a second file that has it."
        )
    return {country: rows.set_index("date") for country, rows in panel.history.items()}


def as_of(
    series: pd.Series, dates: pd.DatetimeIndex, limit: pd.Timedelta | None = STALE
) -> pd.Series:
    """The last value on or before each of `dates`, unless it is older than `limit`."""
    return series.dropna().reindex(dates, method="ffill", tolerance=limit)


def historical_vol(fx: pd.Series) -> pd.Series:
    """The annual vol of the last 60 returns, at whatever frequency `fx` is quoted."""
    quoted = fx.dropna()
    returns = quoted.apply(np.log).diff().rolling(WINDOW, min_periods=_FEWEST_RETURNS)
    steps = quoted.index.to_series().diff().dt.days / 365
    variance = returns.var() / steps.rolling(WINDOW, min_periods=_FEWEST_RETURNS).mean()
    return variance.clip(lower=0) ** 0.5


def bounded_vol(country: str, vol: pd.Series, limits: Parameter) -> pd.Series:
    """`vol` within its bounds, since a peg's can be zero. A fixed vol needs no data."""
    if limits.lower == limits.upper:
        return pd.Series(limits.lower, vol.index)
    outside = vol.index[(vol < limits.lower) | (vol > limits.upper)]
    what = f"have a vol outside {limits.lower:.1%} to {limits.upper:.0%}"
    report(country, outside, what, "The nearer bound is used")
    return vol.clip(limits.lower, limits.upper)


def deflator(
    country: str, history: pd.DataFrame, dates: pd.DatetimeIndex, base: pd.Timestamp
) -> pd.Series:
    """Turns fx into the real rate, in the prices of the first date from `base` with both CPIs."""
    prices = history.reindex(columns=["us_cpi", "cpi"])
    ratio = as_of(prices["us_cpi"], dates, None) / as_of(prices["cpi"], dates, None)
    outcome = "The nominal exchange rate stands in for the real one"
    report(country, dates[ratio.isna()], "have no cpi and us_cpi yet", outcome)
    return (ratio / ratio[dates >= base].bfill().iloc[0]).fillna(1.0)


def report(country: str, dates: pd.Index | pd.Series, what: str, outcome: str) -> None:
    """Warn that some dates `what`, if there are any."""
    if len(days := pd.DatetimeIndex(dates).unique().sort_values()):
        listed = ", ".join(days[:3].strftime("%Y-%m-%d")) + ", ..." * (len(days) > 3)
        warn(f"{country}: {len(days)} of the dates {what} ({listed}). {outcome}.", DataWarning)
