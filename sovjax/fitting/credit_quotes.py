"""The credit quotes that each date is marked to, and the instruments that they are spreads of."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import INDEX, Column, columns_of
from sovjax.fitting.contracts import maturities
from sovjax.market.standard_cds import StandardCDS, with_spare_periods
from sovjax.models.market_curve import Instruments


class CreditQuotes(NamedTuple):
    """Each table has the rows and the credit columns of a panel."""

    spreads: pd.DataFrame  # in bp. A date has those of one kind at most
    errors: pd.DataFrame  # the deviation of each that is a nowcast, and NaN for a real quote


def index_years(rows: pd.DataFrame, options: Any, countries: Any = 0) -> np.ndarray:
    """Return the duration of the index by row, and NaN until the row's country has one."""
    if duration := getattr(options, "duration", None):
        return np.full(len(rows), duration)
    if "duration" not in rows:
        return np.full(len(rows), np.nan)
    return rows["duration"].groupby(np.broadcast_to(countries, len(rows))).ffill().to_numpy()


def credit_quotes(
    rows: pd.DataFrame,
    nowcast: pd.DataFrame | None,
    has_duration: np.ndarray,
    has_bonds: np.ndarray,
    countries: Any = 0,
) -> CreditQuotes:
    """Choose for each of the `rows` its CDS, or else its bond spreads.

    A date with none takes the `nowcast`, which has the same kind of index, of the series that its
    country last quoted. A curve that is fitted to a date's bonds needs no other spread of theirs,
    and no nowcast.
    """
    is_usable = {"cds": np.True_, INDEX: has_duration & ~has_bonds, "spread": ~has_bonds}
    columns = [column for kind in is_usable for column in columns_of(rows.columns, kind)]
    quoted = rows[[column.name for column in columns]].astype(float)
    spreads, errors = np.full((2, *quoted.shape), np.nan)
    is_open = np.ones(len(rows), bool)
    kinds = {kind: np.array([c.kind == kind for c in columns], bool) for kind in is_usable}

    def choose(candidates: np.ndarray, allowed: Any) -> np.ndarray:
        is_chosen = is_open & allowed & ~np.isnan(candidates).all(axis=1)
        spreads[is_chosen] = candidates[is_chosen]
        is_open[is_chosen] = False
        return is_chosen

    for kind, in_kind in kinds.items():
        choose(np.where(in_kind, quoted, np.nan), is_usable[kind])
    if nowcast is not None and len(nowcast):
        expected, sd = (_wide(nowcast, name, quoted) for name in ("expected", "sd"))
        for kind, in_kind in kinds.items():
            has_quote = quoted.notna().to_numpy() & in_kind
            patterns = pd.DataFrame(np.where(has_quote.any(axis=1)[:, None], has_quote, np.nan))
            was_quoted = patterns.groupby(np.broadcast_to(countries, len(rows))).ffill() > 0
            is_chosen = choose(np.where(was_quoted, expected, np.nan), is_usable[kind] & ~has_bonds)
            errors[is_chosen] = np.where(np.isnan(spreads), np.nan, sd)[is_chosen]
    return CreditQuotes(*(pd.DataFrame(x, quoted.index, quoted.columns) for x in (spreads, errors)))


def _wide(nowcast: pd.DataFrame, column: str, like: pd.DataFrame) -> np.ndarray:
    credit = nowcast[nowcast["series"].isin(like.columns)]
    return credit.pivot(columns="series", values=column).reindex_like(like).to_numpy(float)


def bond_range(bonds: pd.DataFrame, options: Any, keys: Any) -> pd.DataFrame:
    """Return the years to run of the `shortest` and the `longest` fitted bond, for each key."""
    years = (bonds["maturity"] - bonds["date"]).dt.days / 365
    is_fitted = (bonds["clean_price"].notna() & (years >= options.shortest_bond)).to_numpy()
    return years[is_fitted].groupby(np.asarray(keys)[is_fitted]).agg(shortest="min", longest="max")


def instruments_of(
    dates: Any, columns: Sequence[Column], tenors: np.ndarray, consol_rate: Any
) -> Instruments:
    """Return what these columns, all of one kind, quote on one date or on a column of dates."""
    if columns[0].kind != "cds":
        return Instruments(tenors, consol_rate=consol_rate)
    days = np.asarray(dates).astype("M8[D]")
    ends = np.hstack([np.atleast_1d(maturities(days, column)) for column in columns])
    years = (ends - days) / np.timedelta64(365, "D")
    return Instruments(years, with_spare_periods(StandardCDS(days, ends)))
