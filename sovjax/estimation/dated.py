"""Series by date: the value that was known on a day, and warnings that name days."""

import pandas as pd

from sovjax.errors import DataWarning, warn

STALE = pd.Timedelta(days=10)


def as_of(
    series: pd.Series, dates: pd.DatetimeIndex, limit: pd.Timedelta | None = STALE
) -> pd.Series:
    """The last value on or before each of `dates`, unless it is older than `limit`."""
    return series.dropna().reindex(dates, method="ffill", tolerance=limit)


def report(country: str, dates: pd.Index | pd.Series, what: str, outcome: str) -> None:
    """Warn of `what` is the case on these dates, if there are any."""
    if len(days := pd.DatetimeIndex(dates).unique().sort_values()):
        listed = ", ".join(days[:3].strftime("%Y-%m-%d")) + ", ..." * (len(days) > 3)
        when = listed if len(days) == 1 else f"{len(days)} dates ({listed})"
        warn(f"{country}, on {when}: {what}. {outcome}.", DataWarning)
