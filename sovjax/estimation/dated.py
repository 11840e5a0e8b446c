"""Series by date: the value that was known on a day, and warnings that name days."""

import numpy as np
import pandas as pd

from sovjax.errors import DataWarning, warn

STALE = pd.Timedelta(days=10)


def as_of(
    series: pd.Series, dates: pd.DatetimeIndex, limit: pd.Timedelta | None = STALE
) -> pd.Series:
    """The last value on or before each of `dates`, unless it is older than `limit`."""
    values, wanted = series.to_numpy(float), dates.to_numpy()
    values, known = values[~np.isnan(values)], series.index.to_numpy()[~np.isnan(values)]
    last = np.searchsorted(known, wanted, "right") - 1
    found = np.append(values, np.nan)[last]
    if limit is not None and len(known):
        found[wanted - known[last] > limit.to_timedelta64()] = np.nan
    return pd.Series(found, dates, name=series.name)


def report(country: str, dates: pd.Index | pd.Series, what: str, outcome: str) -> None:
    """Warn of `what` is the case on these dates, if there are any."""
    if len(dates):
        days = pd.DatetimeIndex(dates).unique().sort_values()
        listed = ", ".join(days[:3].strftime("%Y-%m-%d")) + ", ..." * (len(days) > 3)
        when = listed if len(days) == 1 else f"{len(days)} dates ({listed})"
        warn(f"{country}, on {when}: {what}. {outcome}.", DataWarning)
