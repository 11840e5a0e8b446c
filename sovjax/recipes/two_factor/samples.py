"""Divide one country's quotes by tenor and period. Each part gets its own barrier."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import INDEX, columns_of
from sovjax.data.panel import Panel
from sovjax.errors import FitError
from sovjax.notices import warn
from sovjax.recipes.barrier.spreads import (
    SpreadQuotes,
    bond_spreads,
    cds_spreads,
    index_spreads,
    zero_spreads,
)

# The paper's two periods, with the crisis between them and whatever lies either side.
PAPER_SPLITS = pd.to_datetime(["2003-06-01", "2008-01-01", "2009-01-01", "2014-09-30"])
_BOND_TENORS = {
    "bonds under 5y": 5,
    "bonds 5 to 10y": 10,
    "bonds 10 to 20y": 20,
    "bonds over 20y": np.inf,
}
_SHORTEST_PERIOD = pd.Timedelta(days=60)
FEWEST_DATES = 12


class Sample(NamedTuple):
    tenor: str  # a panel column, or a group of bonds
    quotes: SpreadQuotes
    days: pd.DataFrame  # the market on the quotes' dates

    @property
    def longest(self) -> float:
        return self.quotes.table["term"].max()


def quotes_by_tenor(
    country: str, panel: Panel, history: pd.DataFrame, options: Any
) -> dict[str, SpreadQuotes]:
    """The first is the one that the states and default probabilities follow."""
    groups, rows = {}, panel.countries[country].set_index("date")
    if (bonds := panel.bonds.get(country)) is not None:
        bonds = bonds[bonds["date"] >= (options.first_date or pd.Timestamp.min)]
    if index := index_spreads(country, rows, options.duration):
        groups[INDEX] = index
    elif INDEX in rows and rows[INDEX].notna().any():
        warn(
            "index_left_out",
            f"{INDEX} is left out, as it has no duration. Give --duration.",
            country=country,
            series=INDEX,
        )
    for column in sorted(columns_of(rows.columns, "spread"), key=lambda c: abs(c.tenor - 5)):
        if rows[column.name].notna().any():
            groups[column.name] = zero_spreads(rows, column)
    if cds := cds_spreads(country, rows, history, options.standard_cds):
        tenors = cds.table.groupby("series")["term"].first()
        for name in (tenors - 5).abs().sort_values(kind="stable").index:
            groups[name] = cds.take(cds.table["series"] == name)
    if bonds is not None and not bonds.empty:
        quotes = bond_spreads(country, bonds, history, options.shortest_bond)
        assert quotes.flows is not None
        tenor = np.searchsorted(list(_BOND_TENORS.values()), np.asarray(quotes.flows.times)[:, -1])
        groups |= {
            name: quotes.take(tenor == n) for n, name in enumerate(_BOND_TENORS) if n in tenor
        }
    if not groups:
        raise FitError(
            f"there is no spread to fit. Give {INDEX} with its duration (--duration), columns "
            "such as spread_5y_bp or cds_5y_bp, or bonds (--bonds)."
        )
    return groups


def by_period(
    country: str,
    tenor: str,
    quotes: SpreadQuotes,
    days: pd.DataFrame,
    splits: Sequence[str] | None,
) -> list[Sample]:
    days = days[days.index.isin(quotes.table["date"])]
    if len(days) < FEWEST_DATES:
        warn(
            "tenor_too_short",
            f"{tenor} is left out, as it has under {FEWEST_DATES} dates.",
            country=country,
            series=tenor,
        )
        return []
    cuts = [*PAPER_SPLITS, *_vol_changes(days["vol_source"])] if splits is None else splits
    starts = [0]
    for cut in np.unique(days.index.searchsorted(pd.DatetimeIndex(list(cuts)))):
        # A period too short to fit stays part of its neighbour.
        if min(cut - starts[-1], len(days) - cut) >= FEWEST_DATES:
            starts.append(cut)
    periods = (days.iloc[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True))
    return [
        Sample(tenor, quotes.take(quotes.table["date"].isin(each.index)), each) for each in periods
    ]


def _vol_changes(source: pd.Series) -> list[pd.Timestamp]:
    """Where the kind of vol changes for long. A barrier for one kind does not suit another."""
    runs = source.reset_index().groupby((source != source.shift()).cumsum().to_numpy())
    table = runs.agg(start=("date", "first"), end=("date", "last"), kind=("vol_source", "first"))
    lasting = table[table["end"] - table["start"] >= _SHORTEST_PERIOD]
    return list(lasting["start"][lasting["kind"] != lasting["kind"].shift()].iloc[1:])
