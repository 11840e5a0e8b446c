"""Read and check a file of bond quotes."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from sovjax.data import terms
from sovjax.data.cells import as_dates, as_names, as_numbers, as_text
from sovjax.data.checks import refuse_rows
from sovjax.data.columns import columns_of
from sovjax.data.files.hints import remark
from sovjax.data.panel import PERIODS, DateLike, between, up_to_the_last_weekday
from sovjax.data.read import UNNAMED_COUNTRY, Source, check_header, read_as, source_name
from sovjax.errors import InputError
from sovjax.notices import warn

_NEEDED = ("date", "bond", "coupon_pct", "maturity", "clean_price")
_PER_HUNDRED = "Give it per 100 of face, or leave it empty."
LOWEST_PRICE = 2.0  # per 100. Defaulted bonds have traded at a few cents, and less is in decimals
HIGHEST_PRICE = 400.0
BID_AND_ASK = ("bid", "ask")
_DOLLAR = r"(?i)|usd|(?:us ?)?\$|(?:u\.?s\.? |united states )dollars?"
# What a list of bonds may call each column, the likeliest first.
_OTHER_NAMES = {
    "bond": ("isin", "cusip", "name", "security", "description"),
    "coupon_pct": ("coupon", "cpn", "coupon_(%)", "coupon_%", "coupon_rate"),
    "maturity": ("maturity_date",),
    "clean_price": ("price", "px_last", "mid_price", "px_mid", "mid"),
    "bid": ("bid_price", "px_bid", "bid_px"),
    "ask": ("ask_price", "px_ask", "ask_px", "offer", "offer_price"),
    "currency": ("ccy", "crncy", "curr"),
    "amortisation": ("amortization",),
}


def load_bonds(
    source: Source,
    countries: Sequence[str],
    *,
    end: DateLike | None,
    every: str | None,
    chosen: bool = False,
) -> dict[str, pd.DataFrame]:
    """Return the quotes up to `end` for each of `countries` that has any, by date and bond.

    `chosen` says that the user named the countries, and so expects the others to be left out.
    """
    name = source_name(source)
    table = read_bonds(source)
    if "country" not in table:
        if len(countries) > 1:
            raise InputError(f"{name}: there is no 'country' column. Add one, or choose a country.")
        table["country"] = countries[0]
    elif list(countries) == [UNNAMED_COUNTRY] and table["country"].nunique() == 1:
        table["country"] = UNNAMED_COUNTRY
    spelling = {country.casefold(): country for country in countries}
    matched = table.assign(country=table["country"].str.casefold().map(spelling))
    if matched["country"].isna().all():
        raise InputError(
            f"{name}: its bonds are from {', '.join(table['country'].unique())}, and none from "
            f"{', '.join(countries)}. Spell the countries as the panel does."
        )
    if not chosen and len(others := table["country"][matched["country"].isna()].unique()):
        message = f"{name}: left out {', '.join(others)}, for which the panel has no rows."
        warn("bonds_without_panel", message)
    return bonds_by_country(matched.dropna(subset="country"), name, end=end, every=every)


def read_bonds(source: Source, *, with_rates: bool = False) -> pd.DataFrame:
    """Return the quotes of the dollar bonds, and `with_rates` any columns of dollar rates."""
    table = read_as(source, partial(_typed, with_rates=with_rates))
    keys = [key for key in ("country", "date", "bond") if key in table]
    repeated = table[table.duplicated(keys, keep=False)].sort_values(keys, kind="stable")
    if not repeated.empty:
        raise InputError(
            f"{repeated.index[1]}: {repeated['bond'].iloc[0]} is also quoted for that date at "
            f"{repeated.index[0].rpartition(', ')[2]}. Keep one row for each date and bond."
        )
    return table


def bonds_by_country(
    table: pd.DataFrame, name: str, *, end: DateLike | None, every: str | None
) -> dict[str, pd.DataFrame]:
    """Return each country's quotes up to `end`, on the last of its dates in `every` period."""
    table = between(table, None, end, name).sort_values(["country", "date", "bond"])
    if every:
        table = up_to_the_last_weekday(table, every)
        periods = [table["country"], table["date"].dt.to_period(PERIODS[every])]
        table = table[table["date"] == table.groupby(periods)["date"].transform("max")]
    return {str(country): rows for country, rows in table.groupby("country")}


def _typed(raw: pd.DataFrame, with_rates: bool) -> pd.DataFrame:
    for column, aliases in _OTHER_NAMES.items():
        if column not in raw and (
            given := next((alias for alias in aliases if alias in raw), None)
        ):
            raw = raw.rename(columns={given: column})
            if column == "clean_price":
                remark("price_column_guessed", f"{given} is taken as the clean price, per 100")
    if "clean_price" not in raw and all(side in raw for side in BID_AND_ASK):
        raw = raw.assign(clean_price=np.nan)
    rates = [column.name for column in columns_of(raw.columns, "usd")] if with_rates else []
    check_header(raw, _NEEDED, ("country", "currency", *BID_AND_ASK, *terms.COLUMNS, *rates))
    if "currency" in raw:
        raw = _dollar_bonds(raw)
    readers = {"date": as_dates, "maturity": as_dates, "country": as_names, "bond": as_names}
    readers |= dict.fromkeys(("coupon_pct", "clean_price", *BID_AND_ASK, *rates), as_numbers)
    columns = {key: read(raw[key]) for key, read in readers.items() if key in raw}
    table = _with_mid_prices(terms.typed_terms(raw).assign(**columns))
    _check_units(table["coupon_pct"], table["clean_price"], "step_ups" in table)
    table = terms.shared_by_rows(table, [key for key in ("country", "bond") if key in table])
    terms.check_bonds(table)
    return table


def _dollar_bonds(raw: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the bonds that no row gives another currency, and warn of the others."""
    currency = as_text(raw["currency"])
    names = pd.Series(as_names(raw["bond"]), raw.index)
    is_foreign = ~currency.str.fullmatch(_DOLLAR)
    foreign = currency[is_foreign].groupby(names[is_foreign], sort=False).first()
    # Countries may share a name such as "5% 2030", and a bond's currency may be given only once.
    issuer = as_text(raw["country"]) if "country" in raw else names
    is_left_out = is_foreign | (
        is_foreign.groupby([issuer, names]).transform("any") & (currency == "")
    )
    if len(foreign):
        listed = ", ".join(f"{name} ({code!r:.20})" for name, code in foreign.items())
        if is_left_out.all():
            raise InputError(
                f"none of its bonds is in US dollars: {listed:.300}. Give some that are."
            )
        remark("bond_not_in_dollars", f"left out {listed}, since only dollar bonds are priced")
    return raw[~is_left_out]


def _with_mid_prices(table: pd.DataFrame) -> pd.DataFrame:
    """Check the bids and asks, and take their middle where there is no price."""
    sides = [table[side] for side in BID_AND_ASK if side in table]
    for side in sides:
        refuse_rows(side, side <= 0, _PER_HUNDRED)
    if len(sides) < 2:
        return table
    bid, ask = sides
    refuse_rows(bid, bid > ask, "That is above the ask. Give both as prices, and not as yields.")
    return table.assign(clean_price=table["clean_price"].fillna((bid + ask) / 2))


def check_prices(price: pd.Series) -> None:
    """Raise for an impossible price that the screen has not left out."""
    refuse_rows(price, price > HIGHEST_PRICE, _PER_HUNDRED)


def _check_units(coupon: pd.Series, price: pd.Series, steps_up: bool) -> None:
    refuse_rows(coupon, ~coupon.between(0, 50), "Give every row's coupon in percent: 5 for 5%.")
    refuse_rows(price, price <= 0, _PER_HUNDRED)
    if 0 < coupon.max() < (0.11 if steps_up else 0.2):
        raise InputError("coupon_pct looks like decimals. Give it in percent: 5 for 5%.")
    if price.max() < LOWEST_PRICE:
        raise InputError("clean_price looks like decimals. Give it per 100 of face.")
