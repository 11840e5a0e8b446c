"""A file of bond quotes, checked."""

from collections.abc import Sequence

import pandas as pd

from sovjax.data.cells import as_dates, as_names, as_numbers, as_text, refuse_first
from sovjax.data.checks import refuse_rows
from sovjax.data.panel import PERIODS, DateLike, between
from sovjax.data.read import UNNAMED_COUNTRY, Source, read_as, refuse_repeats, source_name
from sovjax.errors import DataWarning, InputError, warn
from sovjax.market.schedule import DAY_COUNTS, FREQUENCIES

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
    refuse_repeats([label for label in names if label in _NEEDED + _OPTIONAL])
    if missing := [label for label in _NEEDED if label not in names]:
        raise InputError(f"there is no '{missing[0]}' column. Bonds need: {', '.join(_NEEDED)}.")
    if unknown := [label for label in names if label and label not in _NEEDED + _OPTIONAL]:
        warn(f"{name}: ignored the columns {', '.join(unknown)}.", DataWarning)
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
