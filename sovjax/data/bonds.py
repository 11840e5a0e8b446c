"""Read and check a file of bond quotes."""

from collections.abc import Sequence

import pandas as pd

from sovjax.data import terms
from sovjax.data.cells import as_dates, as_names, as_numbers
from sovjax.data.checks import refuse_rows
from sovjax.data.files.hints import remark
from sovjax.data.panel import PERIODS, DateLike, between, up_to_the_last_weekday
from sovjax.data.read import UNNAMED_COUNTRY, Source, check_header, read_as, source_name
from sovjax.errors import InputError
from sovjax.notices import warn

_NEEDED = ("date", "bond", "coupon_pct", "maturity", "clean_price")
_PER_HUNDRED = "Give it per 100 of face, or leave it empty."
# What a list of bonds may call each column, the likeliest first.
_OTHER_NAMES = {
    "bond": ("isin", "cusip", "name", "security", "description"),
    "coupon_pct": ("coupon", "cpn", "coupon_(%)", "coupon_%", "coupon_rate"),
    "maturity": ("maturity_date",),
    "clean_price": ("price", "px_last", "mid_price"),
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
    table = read_as(source, _typed)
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
        message = f"{name}: left out {', '.join(others)}, for which the panel has no rows."
        warn("bonds_without_panel", message)
    table = between(matched.dropna(subset="country"), None, end, name).sort_values(keys)
    if every:
        table = up_to_the_last_weekday(table, every)
        periods = [table["country"], table["date"].dt.to_period(PERIODS[every])]
        table = table[table["date"] == table.groupby(periods)["date"].transform("max")]
    return {str(country): rows for country, rows in table.groupby("country")}


def _typed(raw: pd.DataFrame) -> pd.DataFrame:
    for column, aliases in _OTHER_NAMES.items():
        if column not in raw and (
            given := next((alias for alias in aliases if alias in raw), None)
        ):
            raw = raw.rename(columns={given: column})
            if column == "clean_price":
                remark("price_column_guessed", f"{given} is taken as the clean price, per 100")
    check_header(raw, _NEEDED, ("country", *terms.COLUMNS))
    readers = {"date": as_dates, "maturity": as_dates, "country": as_names, "bond": as_names}
    readers |= {"coupon_pct": as_numbers, "clean_price": as_numbers}
    columns = {key: read(raw[key]) for key, read in readers.items() if key in raw}
    table = terms.typed_terms(raw).assign(**columns)
    _check_units(table["coupon_pct"], table["clean_price"], "step_ups" in table)
    table = terms.shared_by_rows(table, [key for key in ("country", "bond") if key in table])
    terms.check_bonds(table)
    return table


def check_prices(price: pd.Series) -> None:
    """Raise for an impossible price that the screen has not left out."""
    refuse_rows(price, price > 400, _PER_HUNDRED)


def _check_units(coupon: pd.Series, price: pd.Series, steps_up: bool) -> None:
    refuse_rows(coupon, ~coupon.between(0, 50), "Give every row's coupon in percent: 5 for 5%.")
    refuse_rows(price, price <= 0, _PER_HUNDRED)
    if 0 < coupon.max() < (0.11 if steps_up else 0.2):
        raise InputError("coupon_pct looks like decimals. Give it in percent: 5 for 5%.")
    if price.max() < 3:
        raise InputError("clean_price looks like decimals. Give it per 100 of face.")
