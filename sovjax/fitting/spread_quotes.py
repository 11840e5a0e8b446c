"""A country's bonds, CDS or index as spreads, each with its dollar curve and its recovery.

Nothing here looks ahead of the date that it describes.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.columns import INDEX, Column, columns_of
from sovjax.data.dated import as_of, warn_on_dates
from sovjax.data.terms import cash_flows
from sovjax.errors import FitError
from sovjax.fitting.contracts import recovery_of, years_to_run
from sovjax.fitting.rates import dollar_curves
from sovjax.market.bonds import CashFlows
from sovjax.market.curves import Curve
from sovjax.notices import CREDIT_MARKET
from sovjax.runner.rows import map_rows

_QUOTES_AT_ONCE = 1024


class SpreadQuotes(NamedTuple):
    """Quotes of one kind, each as a spread at a duration. Every array has a row for each quote.

    Attributes:
        kind: "zero" for the spread of a zero-coupon bond, "cds" or "bond".
        table: It has the `date`, the `series`, the `quote` as given, its spread in decimals as
            `market`, its duration or a CDS's time to run as `years`, its tenor or maturity as
            `term`, and a bond's `accrued` interest.
        flows: The cash flows of bonds.
        curves: The dollar curves of bonds and CDS.
        is_standard: Whether the CDS are standard contracts.
        legs: The barrier models' linear terms of each price, on only the `nodes` of their grid.
    """

    kind: str
    table: pd.DataFrame
    flows: CashFlows | None = None
    curves: Curve | None = None
    is_standard: bool = False
    legs: np.ndarray | None = None
    nodes: range = range(0)

    @property
    def has_prices(self) -> bool:
        """Whether they are quoted as clean prices, even if each stands for a zero-coupon bond."""
        return "accrued" in self.table

    def take(self, is_chosen: Any) -> "SpreadQuotes":
        """Return the quotes that a mask chooses."""
        rows = np.flatnonzero(is_chosen)
        if np.array_equal(rows, self.table.index):
            return self
        flows, legs = jax.tree.map(lambda field: np.asarray(field)[rows], (self.flows, self.legs))
        curves = self.curves and Curve(self.curves.times, np.asarray(self.curves.forwards)[rows])
        table = self.table.iloc[rows].reset_index(drop=True)
        return self._replace(table=table, flows=flows, curves=curves, legs=legs)

    def map(self, function: Callable[..., Any], *per_quote: Any, **static: Any) -> Any:
        """Return `function(flows, curves, *per_quote, **static)`, compiled for one chunk size."""
        times, forwards = (self.curves.times, self.curves.forwards) if self.curves else (None, None)
        of_chunk = partial(_call_with_curves, function, **static)
        return map_rows(of_chunk, (self.flows, forwards, *per_quote), times, size=_QUOTES_AT_ONCE)


def _call_with_curves(function: Callable[..., Any], rows: Any, times: Any, **static: Any) -> Any:
    flows, forwards, *per_quote = rows
    return function(flows, None if times is None else Curve(times, forwards), *per_quote, **static)


def index_spreads(country: str, rows: pd.DataFrame, duration: float | None) -> SpreadQuotes | None:
    """Return the bond index as a zero-coupon spread, or None without an index or its duration."""
    if INDEX not in rows:
        return None
    quotes = rows[INDEX].dropna()
    dates = pd.DatetimeIndex(quotes.index)
    if duration:
        years = np.full(len(dates), duration)
    else:
        years = as_of(rows.get("duration", quotes * np.nan), dates, None).to_numpy()
    has_duration = ~np.isnan(years)
    if not has_duration.any():
        return None
    warn_on_dates(
        "index_without_duration",
        country,
        dates[~has_duration],
        "the index has no duration yet",
        "Nothing is fitted there",
    )
    spreads_bp = quotes.to_numpy()[has_duration]
    columns = {
        "date": dates[has_duration],
        "series": INDEX,
        "quote": spreads_bp,
        "market": spreads_bp / 1e4,
        "years": years[has_duration],
        "term": years[has_duration],
    }
    return SpreadQuotes("zero", pd.DataFrame(columns))


def zero_spreads(rows: pd.DataFrame, column: Column) -> SpreadQuotes:
    """Return a bond spread of one maturity, as that of a zero-coupon bond."""
    return SpreadQuotes("zero", _column_quotes(rows, column, column.tenor))


def cds_spreads(
    country: str, rows: pd.DataFrame, history: pd.DataFrame, is_standard: bool
) -> SpreadQuotes | None:
    """Return the quotes of every CDS column by date, or None if there are none."""
    columns = columns_of(rows.columns, "cds")
    years = years_to_run(rows.index, columns, is_standard)
    parts = [_column_quotes(rows, column, years[:, n]) for n, column in enumerate(columns)]
    if not sum(map(len, parts)):
        return None
    table = pd.concat(parts).sort_values("date", kind="stable", ignore_index=True)
    rates = _recent_rates(history, table["date"])
    if not rates.empty and rates.notna().any(axis=None):
        table = _on_dates_with_rates(country, table, rates)
    curves = _curves_by_quote(country, history, table["date"])
    return SpreadQuotes("cds", table, curves=curves, is_standard=is_standard)


def bond_spreads(
    country: str, quotes: pd.DataFrame, history: pd.DataFrame, shortest: float
) -> SpreadQuotes:
    """Return the z-spread and spread duration of each bond with `shortest` years or more to run."""
    usable = _usable_bond_quotes(country, quotes, shortest)
    usable = _on_dates_with_rates(country, usable, _recent_rates(history, usable["date"]))
    if usable.empty:
        raise FitError(
            "no bond quote can be used. Each needs a price, time to run, and a dollar rate such as "
            "usd_5y_pct in the panel."
        )
    flows = cash_flows(usable)
    table = usable[["date"]].assign(
        series=usable["bond"],
        quote=usable["clean_price"],
        accrued=np.asarray(flows.accrued),
        term=np.asarray(flows.times)[:, -1],
    )
    bonds = SpreadQuotes("bond", table, flows, _curves_by_quote(country, history, table["date"]))
    spreads, durations = bonds.map(_spread_and_duration, table["quote"].to_numpy() / 100)
    warn_on_dates(
        "bond_without_spread",
        country,
        table["date"][np.isnan(spreads)],
        "no spread gives a bond's price",
        "Those quotes are left out",
        market=CREDIT_MARKET,
    )
    table = table.assign(market=spreads, years=durations)
    return bonds._replace(table=table).take(~np.isnan(spreads))


def recovery_on(dates: pd.Index, country: str, history: pd.DataFrame, options: Any) -> np.ndarray:
    """Return the recovery that was known on each of the `dates`."""
    rows = np.maximum(history.index.searchsorted(dates, "right") - 1, 0)
    return recovery_of(country, history, options).by_row[rows]


def _column_quotes(rows: pd.DataFrame, column: Column, years: Any) -> pd.DataFrame:
    quotes = rows[column.name]
    table = pd.DataFrame({"series": column.name, "quote": quotes, "market": quotes * column.scale})
    return table.assign(years=years, term=column.tenor).dropna().reset_index()


def _usable_bond_quotes(country: str, quotes: pd.DataFrame, shortest: float) -> pd.DataFrame:
    days = (quotes["maturity"] - quotes["date"]).dt.days
    for code, is_unusable, fault in [
        ("bond_without_price", quotes["clean_price"].isna(), "no price"),
        ("bond_matured", days <= 0, "matured"),
        ("bond_too_short", (days > 0) & (days < 365 * shortest), f"less than {shortest:g}y to run"),
    ]:
        bonds = list(quotes["bond"][is_unusable].unique())
        listed = ", ".join([*bonds[:3], "..."] if len(bonds) > 3 else bonds)
        warn_on_dates(
            code,
            country,
            quotes["date"][is_unusable],
            f"a bond has {fault}",
            f"Those {is_unusable.sum()} quotes of {listed} are left out",
            market=CREDIT_MARKET,
        )
    return quotes[quotes["clean_price"].notna() & (days > 0) & (days >= 365 * shortest)]


@jax.jit
def _spread_and_duration(flows: CashFlows, curves: Curve, price: Array) -> tuple[Array, Array]:
    spread = flows.z_spread(price, curves).value
    return spread, flows.spread_duration(spread, curves)


def _recent_rates(history: pd.DataFrame, dates: pd.Series) -> pd.DataFrame:
    # Each tenor is carried forward apart, so a day with only a short rate keeps its curve's slope.
    days = pd.DatetimeIndex(dates.unique())
    names = [column.name for column in columns_of(history.columns, "usd")]
    return pd.DataFrame({name: as_of(history[name], days) for name in names}, days)


def _on_dates_with_rates(country: str, table: pd.DataFrame, rates: pd.DataFrame) -> pd.DataFrame:
    without_rate = rates.index[rates.isna().all(axis="columns")]
    warn_on_dates(
        "no_recent_dollar_rate",
        country,
        without_rate,
        "there is no recent dollar rate",
        "Bonds and CDS are left out",
        market=CREDIT_MARKET,
    )
    return table[~table["date"].isin(without_rate)].reset_index(drop=True)


def _curves_by_quote(country: str, history: pd.DataFrame, dates: pd.Series) -> Curve:
    rates = _recent_rates(history, dates)
    by_day = dollar_curves(country, rates.rename_axis("date").reset_index())
    days = rates.index.get_indexer(pd.Index(dates))
    return Curve(by_day.times, np.asarray(by_day.forwards)[days])
