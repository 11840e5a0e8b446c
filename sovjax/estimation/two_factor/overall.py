"""The paper's tables that span the tenors: Table 1, and the aggregate of Table 6."""

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.estimation.procedure import Tables
from sovjax.estimation.two_factor.posing import Country
from sovjax.estimation.two_factor.scoring import errors_and_correlations

_STATISTICS = {"count": "count", "max": "maximum", "min": "minimum", "mean": "mean", "std": "std"}


def overall_tables(country: Country, quotes: pd.DataFrame, starts: pd.Series) -> Tables:
    """By the periods with these `starts`. Earlier quotes count in the first."""
    periods = np.maximum(pd.DatetimeIndex(starts).searchsorted(quotes["date"], "right"), 1)
    statistics, errors = [], []
    for _, own in quotes.groupby(periods):
        span = {"start": own["date"].min(), "end": own["date"].max()}
        pooled, _ = errors_and_correlations(own.assign(series=""))
        errors.append(pd.DataFrame(span, pooled.index).join(pooled.drop(columns="series")))
        described = _statistics(country, own)
        statistics.append(pd.DataFrame(span, described.index).join(described))
    tables = {"statistics": statistics, "aggregate_errors": errors}
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}


def _statistics(country: Country, quotes: pd.DataFrame) -> pd.DataFrame:
    """Spreads in bp, and the rest as the panel has them, on the dates that have a spread."""
    spreads = 1e4 * quotes.pivot_table("market", "date", "tenor")
    days, history = country.days.reindex(spreads.index), country.history.reindex(spreads.index)
    rates = history[[column.name for column in columns_of(history.columns, "usd")]]
    series = spreads.assign(fx=days["fx"], vol_pct=100 * days["vol"]).join(rates)
    table = series.agg(list(_STATISTICS)).T.rename(columns=_STATISTICS).query("count > 0")
    return table.astype({"count": int}).rename_axis("series").reset_index()
