"""The value of positions under a fit, with and without shocks."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.cells import refuse_first
from sovjax.data.positions import load_positions
from sovjax.data.read import Source
from sovjax.desk.book import arrange_book, book_values, with_maturities
from sovjax.desk.shocks import shocked
from sovjax.desk.snapshot import Snapshot
from sovjax.errors import ConvergenceWarning, InputError, warn
from sovjax.estimation.registry import procedure_for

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
    table["quoted_in"] = units
    for prefix, case in cases.items():
        value, quote = book_values(*case, book, procedure_for(snapshot.name).recovery_of)
        table[f"{prefix}quote"], table[f"{prefix}value"] = (
            np.asarray(quote) * scales,
            np.asarray(value),
        )
    if len(cases) > 1:
        table["change"] = table["shocked_value"] - table["value"]
    warn_of_gaps(table)
    return table


def warn_of_gaps(table: pd.DataFrame) -> None:
    gaps = table[~np.isfinite(table.select_dtypes("number").to_numpy()).all(axis=1)]
    if len(gaps):
        warn(
            f"{gaps['country'].iloc[0]}: some figures for {', '.join(gaps['name'])} are undefined. "
            "An option may have no time value, or the model may be in default. Check the strikes "
            "and any shocks.",
            ConvergenceWarning,
        )
