"""The value of positions under a fit, with and without shocks."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.cells import refuse_first
from sovjax.data.columns import columns_of
from sovjax.data.positions import OPTIONS, load_positions
from sovjax.data.read import Source
from sovjax.desk.book import CREDIT, Book, arrange_book, fair_values, with_maturities
from sovjax.desk.day import marks_of, quoted_bonds, warn_of_misses
from sovjax.desk.marking import Marks, marked_values
from sovjax.desk.shocks import shocked
from sovjax.desk.signals import rich_or_cheap
from sovjax.desk.snapshot import Market, Snapshot
from sovjax.errors import ConvergenceWarning, InputError, warn
from sovjax.estimation.gaps import gaps_of, longest_quote
from sovjax.estimation.registry import procedure_for
from sovjax.market.cds_dates import ROLL

# What each kind is quoted in, and the factor from decimals.
_QUOTES = {
    "cds": ("spread_bp", 1e4),
    "local_cds": ("spread_bp", 1e4),
    "bond": ("clean_price", 100),
    "call": ("vol_pct", 100),
    "put": ("vol_pct", 100),
    "forward": ("forward", 1),
}
_CURVE = {
    "kind": "cds",
    "maturity": ["1y", "3y", "5y", "7y", "10y"],
    "coupon_bp": 100,
    "notional": 1e6,
}


def by_country(
    source: Source | None, countries: list[str], snapshot_of: Callable[[str], Snapshot]
) -> Iterator[tuple[Snapshot, pd.DataFrame]]:
    """Each country's positions. With no `source`, its curve of standard CDS."""
    if source is None:
        source = pd.DataFrame({"country": countries}).merge(pd.DataFrame(_CURVE), how="cross")
    positions = load_positions(source)
    if "country" not in positions:
        if len(countries) > 1:
            raise InputError(f"The positions need a 'country' column: {', '.join(countries)}.")
        positions["country"] = countries[0]
    matched = positions["country"].str.casefold().map({name.casefold(): name for name in countries})
    refuse_first(
        positions["country"], matched.isna().to_numpy(), f"The fit has {', '.join(countries)}."
    )
    for country, own in positions.groupby(matched.to_numpy(), sort=False):
        snapshot = snapshot_of(str(country))
        yield snapshot, with_maturities(own, snapshot.date)


def labels(snapshot: Snapshot, positions: pd.DataFrame) -> pd.DataFrame:
    """The columns that say which position a row is about."""
    table = positions.assign(date=snapshot.date, country=snapshot.country)
    return table[["date", "country", "name", "kind", "maturity", "notional"]].reset_index(drop=True)


def price_positions(
    snapshot: Snapshot,
    positions: pd.DataFrame,
    shocks: Mapping[str, float],
    overrides: Mapping[str, float],
) -> pd.DataFrame:
    market = snapshot.market()
    book, table = arrange_book(positions, snapshot, market), labels(snapshot, positions)
    units, scales = zip(*(_QUOTES[kind] for kind in table["kind"]), strict=True)
    cases: dict[str, Any] = {"": (snapshot.model, market)}
    if shocks or overrides:
        cases["shocked_"] = shocked(snapshot, market, shocks, overrides)
    table["quoted_in"], recovery_of = units, procedure_for(snapshot.name).recovery_of
    for prefix, case in cases.items():
        value, quote = fair_values(*case, book, recovery_of, snapshot.standard)
        table[f"{prefix}quote"], table[f"{prefix}value"] = (
            np.asarray(quote) * scales,
            np.asarray(value),
        )
    if len(cases) > 1:
        table["change"] = table["shocked_value"] - table["value"]
    marks = marks_of(snapshot, market, with_options="option" in book.groups)
    gaps, still = gaps_of(snapshot.tables, snapshot.date), np.zeros(len(marks.columns))
    usual = [gaps[c.name].usual * c.scale if c.name in gaps else np.nan for c in marks.columns]
    (value, quote, found), (wider, *_) = (
        marked_values(snapshot.model, marks, moves, market, book, recovery_of)
        for moves in (still, _in_parallel(marks, np.nan_to_num(usual)))
    )
    warn_of_misses(snapshot, marks, found)
    bonds = quoted_bonds(snapshot, positions)
    table["marked_quote"] = (bonds["clean_price"] / 100).fillna(pd.Series(quote)) * np.array(scales)
    table["marked_value"] = value * bond_bases(bonds, book, quote)
    warn_of_gaps(table)
    signals = rich_or_cheap(
        snapshot, marks, gaps, table, abs(wider - value), _durations(bonds, book, market)
    )
    return table.assign(**signals, extrapolated=_extrapolated(snapshot, table))


def bond_bases(quoted: pd.DataFrame, book: Book, quotes: np.ndarray) -> np.ndarray:
    """By position: a `quoted` bond's value over that on the marked curve. For the rest, 1."""
    accrued, prices = np.zeros(len(quotes)), quoted["clean_price"].to_numpy(float) / 100
    if bonds := book.groups.get("bond"):
        accrued[bonds.rows] = bonds.terms.accrued
    return np.divide(prices + accrued, quotes + accrued, out=np.ones(len(prices)), where=prices > 0)


def _durations(quoted: pd.DataFrame, book: Book, market: Market) -> dict[int, tuple[str, float]]:
    """By the place of each `quoted` bond: its name and its spread duration."""
    if quoted["bond"].isna().all():
        return {}
    rows, *_, flows = book.groups["bond"]
    spread = flows.z_spread(quoted["clean_price"].to_numpy(float)[rows] / 100, market.usd).value
    found = zip(
        rows,
        quoted["bond"][rows],
        np.asarray(flows.spread_duration(spread, market.usd)),
        strict=True,
    )
    return {n: (name, years) for n, name, years in found if pd.notna(name)}


def _in_parallel(marks: Marks, usual: np.ndarray) -> np.ndarray:
    """Moves that leave each smile's shape alone."""
    return usual * [column.kind not in ("rr", "bf") for column in marks.columns]


def _extrapolated(snapshot: Snapshot, table: pd.DataFrame) -> np.ndarray:
    """Whether each position outlasts the quotes that the model was fitted to."""
    years = (table["maturity"] - snapshot.date).dt.days.to_numpy() / 365
    straddles = columns_of(snapshot.tables["fitted"]["series"].unique(), "atm")
    options = 1.05 * max((column.tenor for column in straddles), default=0)
    credit = longest_quote(snapshot.tables, snapshot.date) + ROLL
    return years > np.select(
        [table["kind"].isin(CREDIT), table["kind"].isin(OPTIONS)], [credit, options], np.inf
    )


def warn_of_gaps(table: pd.DataFrame) -> None:
    gaps = table[~np.isfinite(table.select_dtypes("number").to_numpy()).all(axis=1)]
    if len(gaps):
        warn(
            f"{gaps['country'].iloc[0]}: some figures for {', '.join(gaps['name'])} are undefined. "
            "An option may have no time value, or the model may be in default. Check the strikes "
            "and any shocks.",
            ConvergenceWarning,
        )
