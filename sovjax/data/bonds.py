"""A file of bond quotes, checked."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from sovjax.data.cells import as_dates, as_names, as_numbers, as_text, refuse_first
from sovjax.data.checks import refuse_rows
from sovjax.data.panel import PERIODS, DateLike, between
from sovjax.data.read import UNNAMED_COUNTRY, Source, check_header, read_as, source_name
from sovjax.errors import DataWarning, InputError, warn
from sovjax.market.bonds import CashFlows
from sovjax.market.schedule import DAY_COUNTS, FREQUENCIES, Bond

_TERMS = ["coupon_pct", "maturity", "frequency", "day_count"]
_NEEDED = ("date", "bond", "coupon_pct", "maturity", "clean_price")
_OPTIONAL = ("country", "frequency", "day_count")


def load_bonds(
    source: Source,
    countries: Sequence[str],
    *,
    end: DateLike | None,
    every: str | None,
    chosen: bool = False,
) -> dict[str, pd.DataFrame]:
    """The quotes up to `end` of each of `countries` that has any, in order of date and bond.

    `chosen` says that the user named the countries, and so expects the others to be left out.
    """
    name, table = source_name(source), read_as(source, _typed)
    if "country" not in table:
        if len(countries) > 1:
            raise InputError(f"{name}: there is no 'country' column. Add one, or choose a country.")
        table["country"] = countries[0]
    elif list(countries) == [UNNAMED_COUNTRY] and table["country"].nunique() == 1:
        table["country"] = UNNAMED_COUNTRY
    keys = ["country", "date", "bond"]
    repeated = table[table.duplicated(keys, keep=False)].sort_values(keys, kind="stable")
    if not repeated.empty:
        raise InputError(
            f"{repeated.index[1]}: {repeated['bond'].iloc[0]} is also quoted for that date at "
            f"{repeated.index[0].rpartition(', ')[2]}. Keep one row for each date and bond."
        )
    spelling = {country.casefold(): country for country in countries}
    matched = table.assign(country=table["country"].str.casefold().map(spelling))
    if matched["country"].isna().all():
        raise InputError(
            f"{name}: its bonds are from {', '.join(table['country'].unique())}, and none from "
            f"{', '.join(countries)}. Spell the countries as the panel does."
        )
    if not chosen and len(others := table["country"][matched["country"].isna()].unique()):
        warn(f"{name}: left out {', '.join(others)}, for which the panel has no rows.", DataWarning)
    table = between(matched.dropna(subset="country"), None, end, name).sort_values(keys)
    if every:
        periods = [table["country"], table["date"].dt.to_period(PERIODS[every])]
        table = table[table["date"] == table.groupby(periods)["date"].transform("max")]
    return {str(country): rows for country, rows in table.groupby("country")}


def _typed(raw: pd.DataFrame, name: str) -> pd.DataFrame:
    names = list(raw.columns)
    check_header(names, name, _NEEDED, _OPTIONAL)
    readers = {"date": as_dates, "maturity": as_dates, "country": as_names, "bond": as_names}
    numbers = dict.fromkeys(("coupon_pct", "clean_price", "frequency"), as_numbers)
    columns = {key: read(raw[key]) for key, read in (readers | numbers).items() if key in names}
    table = pd.DataFrame({"frequency": 2.0, "day_count": DAY_COUNTS[0]} | columns, index=raw.index)
    if "day_count" in names:
        text = as_text(raw["day_count"]).str.lower().replace("", DAY_COUNTS[0])
        refuse_first(text, ~text.isin(DAY_COUNTS).to_numpy(), f"Use {' or '.join(DAY_COUNTS)}.")
        table["day_count"] = text.to_numpy()
    frequency = table["frequency"].fillna(2)
    refuse_rows(frequency, ~frequency.isin(FREQUENCIES), f"Give coupons a year: {FREQUENCIES}.")
    _check_units(table["coupon_pct"], table["clean_price"])
    return table.assign(frequency=frequency.astype(int))


def _check_units(coupon: pd.Series, price: pd.Series) -> None:
    refuse_rows(coupon, ~coupon.between(0, 50), "Give every row's coupon in percent: 5 for 5%.")
    refuse_rows(price, (price <= 0) | (price > 400), "Give it per 100 of face, or leave it empty.")
    if 0 < coupon.max() < 0.2:
        raise InputError("coupon_pct looks like decimals. Give it in percent: 5 for 5%.")
    if price.max() < 3:
        raise InputError("clean_price looks like decimals. Give it per 100 of face.")


def cash_flows(quotes: pd.DataFrame) -> CashFlows:
    """A padded batch, with a row for each quote on its `date`."""
    parts, rows = [], []
    for _, group in quotes.groupby(_TERMS):
        coupon, maturity, frequency, day_count = group[_TERMS].iloc[0]
        bond = Bond(coupon / 100, maturity, frequency=frequency, day_count=day_count)
        parts.append(jax.tree.map(np.asarray, bond.cash_flows(group["date"].to_numpy())))
        rows.append(group.index)
    width = -(-max(part.times.shape[-1] for part in parts) // 8) * 8
    order = np.argsort(np.concatenate(rows))

    def stacked(name: str) -> np.ndarray:
        fields = [getattr(part, name) for part in parts]
        if fields[0].ndim == 2:
            mode: Any = "constant" if name in ("amounts", "face") else "edge"
            fields = [np.pad(each, ((0, 0), (0, width - each.shape[1])), mode) for each in fields]
        return np.concatenate(fields)[order]

    return CashFlows(**{name: stacked(name) for name in vars(parts[0])})
