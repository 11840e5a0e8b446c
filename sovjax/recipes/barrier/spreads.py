"""One country's index, CDS and bond quotes, each as a spread at a duration."""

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
from sovjax.fitting.contracts import years_to_run
from sovjax.fitting.rates import dollar_curves
from sovjax.market.bonds import CashFlows
from sovjax.market.curves import Curve
from sovjax.notices import CREDIT_MARKET
from sovjax.runner.rows import map_rows

_CHUNK = 1024


class SpreadQuotes(NamedTuple):
    """Quotes of one `kind`: "zero", "cds" or "bond". Each field has a row for each quote."""

    kind: str
    # date, series, quote (as given), market (its spread, in decimals), years (its duration, or a
    # CDS's time to run), term (its tenor or maturity) and, for a bond, accrued
    table: pd.DataFrame
    flows: CashFlows | None = None  # of bonds
    curves: Curve | None = None  # of bonds and CDS
    legs: np.ndarray | None = None  # as in `Terms`
    standard: bool = False  # whether CDS are standard contracts

    def take(self, chosen: Any) -> "SpreadQuotes":
        rows = np.arange(len(self.table))[np.asarray(chosen)]
        if np.array_equal(rows, self.table.index):
            return self
        flows, legs = jax.tree.map(lambda field: np.asarray(field)[rows], (self.flows, self.legs))
        curves = self.curves and Curve(self.curves.times, np.asarray(self.curves.forwards)[rows])
        table = self.table.iloc[rows].reset_index(drop=True)
        return self._replace(table=table, flows=flows, curves=curves, legs=legs)

    def map(self, function: Callable[..., Any], *per_quote: Any, **static: Any) -> Any:
        """`function(flows, curves, *per_quote, **static)`, in chunks of one size."""
        times, forwards = (self.curves.times, self.curves.forwards) if self.curves else (None, None)
        of_chunk = partial(_with_curves, function, **static)
        return map_rows(of_chunk, (self.flows, forwards, *per_quote), times, size=_CHUNK)


def _with_curves(function: Callable[..., Any], rows: Any, times: Any, **static: Any) -> Any:
    flows, forwards, *rest = rows
    return function(flows, None if times is None else Curve(times, forwards), *rest, **static)


def index_spreads(country: str, rows: pd.DataFrame, duration: float | None) -> SpreadQuotes | None:
    """The bond index as a zero-coupon spread. None without an index or its duration."""
    if INDEX not in rows:
        return None
    quotes = rows[INDEX].dropna()
    dates, known = pd.DatetimeIndex(quotes.index), rows.get("duration", quotes * np.nan)
    years = np.full(len(dates), duration) if duration else as_of(known, dates, None).to_numpy()
    if (lacking := np.isnan(years)).all():
        return None
    warn_on_dates(
        "index_without_duration",
        country,
        dates[lacking],
        "the index has no duration yet",
        "Nothing is fitted there",
    )
    quote = quotes.to_numpy()[~lacking]
    columns = {"series": INDEX, "quote": quote, "market": quote / 1e4, "years": years[~lacking]}
    return SpreadQuotes(
        "zero", pd.DataFrame({"date": dates[~lacking], **columns, "term": columns["years"]})
    )


def zero_spreads(rows: pd.DataFrame, column: Column) -> SpreadQuotes:
    """A bond spread of one maturity, as that of a zero-coupon bond."""
    quotes = rows[column.name].dropna()
    table = pd.DataFrame({"series": column.name, "quote": quotes, "market": quotes * column.scale})
    return SpreadQuotes("zero", table.assign(years=column.tenor, term=column.tenor).reset_index())


def cds_spreads(
    country: str, rows: pd.DataFrame, history: pd.DataFrame, standard: bool
) -> SpreadQuotes | None:
    columns = columns_of(rows.columns, "cds")
    parts = [
        pd.DataFrame(
            {
                "series": c.name,
                "quote": rows[c.name],
                "market": rows[c.name] * c.scale,
                "years": years,
                "term": c.tenor,
            }
        ).dropna()
        for c, years in zip(columns, years_to_run(rows.index, columns, standard).T, strict=True)
    ]
    if not sum(map(len, parts)):
        return None
    table = pd.concat(parts).reset_index().sort_values("date", kind="stable", ignore_index=True)
    rates = _rates_known(history, table["date"])
    if not rates.empty and rates.notna().any(axis=None):
        table = _with_rates(country, table, rates)
    return SpreadQuotes(
        "cds", table, None, _curves(country, history, table["date"]), standard=standard
    )


def bond_spreads(
    country: str, quotes: pd.DataFrame, history: pd.DataFrame, shortest: float
) -> SpreadQuotes:
    """Each bond's z-spread and spread duration."""
    days = (quotes["maturity"] - quotes["date"]).dt.days
    for code, unusable, what in [
        ("bond_without_price", quotes["clean_price"].isna(), "no price"),
        ("bond_matured", days <= 0, "matured"),
        ("bond_too_short", (days > 0) & (days < 365 * shortest), f"less than {shortest:g}y to run"),
    ]:
        left_out = quotes["bond"][unusable].unique()
        listed = ", ".join(left_out[:3]) + ", ..." * (len(left_out) > 3)
        outcome = f"Those {unusable.sum()} quotes of {listed} are left out"
        warn_on_dates(
            code,
            country,
            quotes["date"][unusable],
            f"a bond has {what}",
            outcome,
            market=CREDIT_MARKET,
        )
    usable = quotes[quotes["clean_price"].notna() & (days > 0) & (days >= 365 * shortest)]
    usable = _with_rates(country, usable, _rates_known(history, usable["date"]))
    if usable.empty:
        raise FitError(
            "no bond quote can be used. Each needs a price, time to run, and a dollar rate such as "
            "usd_5y_pct in the panel."
        )
    flows, names = cash_flows(usable), {"bond": "series", "clean_price": "quote"}
    table = usable[["date", *names]].rename(columns=names).assign(accrued=np.asarray(flows.accrued))
    table["term"] = np.asarray(flows.times)[:, -1]
    bonds = SpreadQuotes("bond", table, flows, _curves(country, history, table["date"]))
    market, years = bonds.map(_spread_and_duration, usable["clean_price"].to_numpy() / 100)
    warn_on_dates(
        "bond_without_spread",
        country,
        table["date"][np.isnan(market)],
        "no spread gives a bond's price",
        "Those quotes are left out",
        market=CREDIT_MARKET,
    )
    return bonds._replace(table=table.assign(market=market, years=years)).take(~np.isnan(market))


@jax.jit
def _spread_and_duration(flows: CashFlows, curves: Curve, price: Array) -> tuple[Array, Array]:
    spread = flows.z_spread(price, curves).value
    return spread, flows.spread_duration(spread, curves)


def _rates_known(history: pd.DataFrame, dates: pd.Series) -> pd.DataFrame:
    # By tenor, so that a day with only its shortest rate does not flatten the curve.
    days = pd.DatetimeIndex(dates.unique())
    columns = columns_of(history.columns, "usd")
    return pd.DataFrame({c.name: as_of(history[c.name], days) for c in columns}, days)


def _with_rates(country: str, table: pd.DataFrame, rates: pd.DataFrame) -> pd.DataFrame:
    lacking = rates.index[rates.isna().all(axis="columns")]
    warn_on_dates(
        "no_recent_dollar_rate",
        country,
        lacking,
        "there is no recent dollar rate",
        "Bonds and CDS are left out",
        market=CREDIT_MARKET,
    )
    return table[~table["date"].isin(lacking)].reset_index(drop=True)


def _curves(country: str, history: pd.DataFrame, dates: pd.Series) -> Curve:
    rates = _rates_known(history, dates)
    by_day = dollar_curves(country, rates.rename_axis("date").reset_index())
    return Curve(
        by_day.times, np.asarray(by_day.forwards)[rates.index.get_indexer(pd.Index(dates))]
    )
