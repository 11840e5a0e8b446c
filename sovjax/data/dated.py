"""Series by date: the value that was known on a day, and warnings that name days."""

from typing import Any

import numpy as np
import pandas as pd

from sovjax.notices import Notice, emit

STALE = pd.Timedelta(days=10)


def as_of(
    series: pd.Series, dates: pd.DatetimeIndex, limit: pd.Timedelta | None = STALE
) -> pd.Series:
    """Return the last value on or before each of `dates`, unless it is older than `limit`."""
    values = last_known(series.to_numpy(float), series.index.to_numpy(), dates.to_numpy(), limit)
    return pd.Series(values, dates, name=series.name)


def last_known(
    values: np.ndarray, dates: np.ndarray, wanted: np.ndarray, limit: pd.Timedelta | None = STALE
) -> np.ndarray:
    """Do the work of `as_of` on arrays. NaN marks a missing value."""
    is_known = ~np.isnan(values)
    dates = dates[is_known]
    last = np.searchsorted(dates, wanted, "right") - 1
    latest = np.append(values[is_known], np.nan)[last]
    if limit is not None and len(dates):
        latest[wanted - dates[last] > limit.to_timedelta64()] = np.nan
    return latest


def iso_dates(dates: Any) -> tuple[str, ...]:
    """Return the distinct dates in order, as YYYY-MM-DD."""
    return tuple(np.unique(np.asarray(dates).astype("M8[D]")).astype(str).tolist())


def warn_on_dates(
    code: str,
    country: str,
    dates: Any,
    finding: str,
    outcome: str,
    *,
    series: str = "",
    market: str = "",
    on_every_date: bool = False,
) -> None:
    """Warn that the `finding` holds on these dates, if there are any, and give the `outcome`.

    A notice that holds `on_every_date` of the country records none.
    """
    if not len(dates):
        return
    days = np.unique(np.asarray(dates).astype("M8[D]"))
    listed = ", ".join([*iso_dates(days[:3]), "..."] if len(days) > 3 else iso_dates(days))
    when = listed if len(days) == 1 else f"{len(days)} dates ({listed})"
    text = f"{country}, on {when}: {finding}. {outcome}."
    emit([Notice(country, code, text, series, market, () if on_every_date else iso_dates(days))])


def warn_by_country(
    code: str, rows: pd.DataFrame, finding: str, outcome: str, *, series: str = "", market: str = ""
) -> None:
    """Call `warn_on_dates` for each `country` of `rows`, with its values of `date`."""
    for country, dates in rows.groupby("country", sort=False)["date"] if len(rows) else ():
        warn_on_dates(code, str(country), dates, finding, outcome, series=series, market=market)
