"""The one spread that stands for a country, and how old it is."""

from collections.abc import Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from sovjax.data.columns import CREDIT_KINDS, columns_of
from sovjax.data.labels import series_kind
from sovjax.fitting.batch import Tables
from sovjax.fitting.result import Result
from sovjax.fitting.tables import by_date_and_series
from sovjax.screening.screen import LEFT_OUT

STALE_AGE = pd.Timedelta(days=7)  # from which a quote is not current
OUT_OF_DATE = pd.Timedelta(days=90)  # after which a spread says little about today
_TENOR = 5.0
_LAST_DATES: WeakKeyDictionary[Result, pd.Timestamp] = WeakKeyDictionary()


class SpreadHistory(NamedTuple):
    series: list[str]  # one column of the panel, or the bonds whose mean it is
    spreads: pd.Series  # in bp, on the dates with a fresh quote


def spread_history(tables: Tables) -> SpreadHistory | None:
    """Return the history of a country's benchmark spread, or None if it quotes no spread.

    The benchmark is the CDS nearest five years, or else the index, a bond spread, or the mean of
    the bonds that were last quoted. It gives way to another tenor once it is out of date, and to
    another kind once it is stale. The `tables` are the country's, with its `panel`.
    """
    panel = tables["panel"]
    dates = panel["date"].to_numpy()
    by_kind = []
    for kind in CREDIT_KINDS:
        columns = columns_of(panel.columns, kind)
        columns.sort(key=lambda column: abs(np.log((column.tenor or _TENOR) / _TENOR)))
        by_tenor = (
            SpreadHistory([c.name], _fresh(dates, panel[c.name].to_numpy(float))) for c in columns
        )
        by_kind.append(_first_recent(by_tenor, OUT_OF_DATE))
    if "fitted" in tables:
        by_kind.append(_mean_of_bonds(tables["fitted"]))
    return _first_recent(by_kind, STALE_AGE)


def last_date_of(result: Result) -> pd.Timestamp:
    """Return the last date of the whole panel, even if its quotes were left out."""
    if result not in _LAST_DATES:  # every country asks, and the panel may be long
        tables = result.panel, result._sources.get("bonds"), result.tables.get(LEFT_OUT)
        _LAST_DATES[result] = max(x["date"].max() for x in tables if x is not None and len(x))
    return _LAST_DATES[result]


def _first_recent(
    histories: Iterable[SpreadHistory | None], limit: pd.Timedelta
) -> SpreadHistory | None:
    """Return the first history that ends less than `limit` before the latest."""
    if not (quoted := [x for x in histories if x is not None and len(x.spreads)]):
        return None
    latest = max(history.spreads.index[-1] for history in quoted)
    return next(history for history in quoted if latest - history.spreads.index[-1] < limit)


def _fresh(dates: np.ndarray, quotes: np.ndarray) -> pd.Series:
    """Return the quotes by date, without those that a vendor has carried forward."""
    is_known = ~np.isnan(quotes)
    dates = dates[is_known]
    quotes = quotes[is_known]
    has_moved = np.diff(quotes, prepend=np.nan) != 0
    runs = np.cumsum(has_moved)
    # One repeat may be chance, if it comes within days or the quote is in whole basis points.
    is_plausible = (np.diff(dates, prepend=dates[:1]) < STALE_AGE) | (quotes % 1 == 0)
    is_fresh = has_moved | (is_plausible & (np.bincount(runs)[runs] == 2))
    return pd.Series(quotes[is_fresh], dates[is_fresh])


def _mean_of_bonds(fitted: pd.DataFrame) -> SpreadHistory | None:
    """Return the mean spread of the last date's bonds, on the dates that quote them all."""
    if not (bonds := [name for name in fitted["series"].unique() if series_kind(name) == "bond"]):
        return None
    spreads = by_date_and_series(fitted[fitted["series"].isin(bonds)])[0].dropna(how="all")
    if spreads.empty:
        return None
    names = list(spreads.iloc[-1].dropna().index)
    means = spreads[names].to_numpy().mean(axis=1)
    return SpreadHistory(names, _fresh(spreads.index.to_numpy(), means))
