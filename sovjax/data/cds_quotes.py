"""A file of standard CDS quotes, and the file of discount factors that goes with it."""

import numpy as np
import pandas as pd

from sovjax.data.cells import as_dates, as_numbers, as_text, refuse_first
from sovjax.data.checks import refuse_rows
from sovjax.data.customs import standard_recovery
from sovjax.data.read import Source, check_header, read_as, refuse_repeats
from sovjax.errors import InputError
from sovjax.market.cds_dates import standard_maturity

_NEEDED = ("date", "maturity", "coupon_bp", "recovery")


def load_cds_quotes(source: Source, roll: str | None = None) -> pd.DataFrame:
    """Quotes with a `spread_bp` or else an `upfront`. Other columns are kept as they are."""
    return read_as(source, lambda raw, name: _typed_quotes(raw, name, roll))


def load_discounts(source: Source) -> pd.DataFrame:
    """`date` and `discount`, in date order."""
    return read_as(source, _typed_discounts)


def _typed_quotes(raw: pd.DataFrame, name: str, roll: str | None) -> pd.DataFrame:
    price = "upfront" if "upfront" in raw and "spread_bp" not in raw else "spread_bp"
    refuse_repeats(list(raw.columns))
    raw = _with_recoveries(raw) if "country" in raw else raw
    check_header(list(raw.columns), name, (*_NEEDED, price), list(raw.columns))
    if taken := [c for c in ("upfront", "accrued") if c in raw and c != price]:
        raise InputError(f"it already has a column '{taken[0]}'. Rename or remove that.")
    table = raw.assign(date=as_dates(raw["date"]))
    for label in ("coupon_bp", "recovery", price):
        table[label] = as_numbers(raw[label])
        refuse_rows(table[label], table[label].isna(), "Every row needs one.")
    recovery = table["recovery"]
    refuse_rows(recovery, ~recovery.between(0, 1, "left"), "Give a decimal: 0.4 for 40%.")
    for label in {"coupon_bp", price} - {"upfront"}:
        small = (table[label] < 0) | table[label].between(0, 1, "neither")
        refuse_rows(table[label], small, "Give basis points: 100 for 1%.")
    if price == "upfront":
        refuse_rows(
            table[price], table[price].abs() > 1, "Give a share of the notional, not points."
        )
    table["maturity"] = _maturities(table["date"], raw["maturity"], roll)
    late = table["maturity"] <= table["date"]
    if late.any():
        raise InputError(f"{late.idxmax()}: maturity is not after date. Correct one of them.")
    return table


def _with_recoveries(raw: pd.DataFrame) -> pd.DataFrame:
    """A row that gives none takes the standard for its country's region."""
    given = pd.Series(as_numbers(raw["recovery"]) if "recovery" in raw else np.nan, raw.index)
    countries = as_text(raw["country"])[given.isna()]
    regions = {country: standard_recovery(country) for country in countries.unique()}
    usual = countries.map({country: region[1] for country, region in regions.items() if region})
    refuse_first(countries, usual.isna().to_numpy(), "It has no standard recovery. Give one.")
    given[given.isna()] = usual.to_numpy(float)
    return raw.assign(recovery=given)


def _maturities(traded: pd.Series, given: pd.Series, roll: str | None) -> pd.Series:
    text = as_text(given).str.lower()
    is_tenor = text.str.fullmatch(r"\d{1,3}[dwmy]").to_numpy(bool)
    dates = traded.to_numpy().copy()
    if not is_tenor.all():
        dates[~is_tenor] = as_dates(given[~is_tenor])
    for tenor in text[is_tenor].unique():
        same = (text == tenor).to_numpy()
        try:
            dates[same] = standard_maturity(dates[same], tenor, roll=roll)
        except InputError as error:
            raise InputError(f"{text.index[same][0]}: {error}") from None
    return pd.Series(dates, traded.index)


def _typed_discounts(raw: pd.DataFrame, name: str) -> pd.DataFrame:
    check_header(list(raw.columns), name, ("date", "discount"), ())
    columns = {"date": as_dates(raw["date"]), "discount": as_numbers(raw["discount"])}
    table = pd.DataFrame(columns, raw.index).sort_values("date", kind="stable")
    discount = table["discount"]
    refuse_rows(
        discount, ~discount.between(0, 2, "neither"), "Give the value today of 1 paid then."
    )
    refuse_rows(discount, table["date"].duplicated(), "Its date is repeated. Keep one.")
    if len(table) < 2:
        raise InputError("a curve needs two dates. Add today's, with a discount of 1.")
    return table
