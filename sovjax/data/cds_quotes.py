"""Read a file of standard CDS quotes, and the file of discount factors that goes with it."""

import numpy as np
import pandas as pd

from sovjax.data.cells import as_dates, as_maturities, as_numbers, as_text, refuse_first
from sovjax.data.checks import refuse_rows
from sovjax.data.files.hints import naming
from sovjax.data.market_defaults import standard_recovery
from sovjax.data.read import Source, check_header, read_as
from sovjax.errors import InputError
from sovjax.market.cds_dates import standard_maturity


def load_cds_quotes(source: Source, roll: str | None = None) -> pd.DataFrame:
    """Return quotes with a `spread_bp` or else an `upfront`. Other columns are unchanged."""
    return read_as(source, lambda raw: _typed_quotes(raw, roll))


def load_discounts(source: Source) -> pd.DataFrame:
    """Return the columns `date` and `discount`, in date order."""
    return read_as(source, _typed_discounts)


def _typed_quotes(raw: pd.DataFrame, roll: str | None) -> pd.DataFrame:
    price = "upfront" if "upfront" in raw and "spread_bp" not in raw else "spread_bp"
    by_region = "country" in raw
    needed = ["date", "maturity", "coupon_bp", price] + ([] if by_region else ["recovery"])
    check_header(raw, needed, list(raw.columns))
    if taken := [c for c in ("upfront", "accrued") if c in raw and c != price]:
        raise InputError(f"it already has a column '{taken[0]}'. Rename or remove that.")
    table = raw.assign(date=as_dates(raw["date"]))
    if by_region:
        table["country"] = as_text(raw["country"])
        table["recovery"] = _recoveries(table)
    for label in ("coupon_bp", "recovery", price):
        table[label] = as_numbers(table[label])
        refuse_rows(table[label], table[label].isna(), "Every row needs one.")
    recovery = table["recovery"]
    refuse_rows(recovery, ~recovery.between(0, 1, "left"), "Give a decimal: 0.4 for 40%.")
    for label in {"coupon_bp", price} - {"upfront"}:
        small = (table[label] < 0) | table[label].between(0, 1, "neither")
        refuse_rows(table[label], small, "Give basis points: 100 for 1%.")
    if price == "upfront":
        refuse_rows(table[price], table[price].abs() > 1, "Give a share of notional, not points.")
    table["maturity"] = _maturities(table["date"], raw["maturity"], roll)
    if (late := table["maturity"] <= table["date"]).any():
        raise InputError(f"{late.idxmax()}: maturity is not after date. Correct one of them.")
    return table


def _recoveries(table: pd.DataFrame) -> np.ndarray:
    """Return each row's recovery, which defaults to the standard for its country's region."""
    countries = table["country"]
    given = as_numbers(table["recovery"]) if "recovery" in table else np.nan
    usual = {name: region[1] for name in countries.unique() if (region := standard_recovery(name))}
    recoveries = np.where(np.isnan(given), countries.map(usual).to_numpy(float), given)
    refuse_first(countries, np.isnan(recoveries), "It has no standard recovery. Give one.")
    return recoveries


def _maturities(traded: pd.Series, given: pd.Series, roll: str | None) -> np.ndarray:
    tenors, dates = as_maturities(given)
    for tenor in tenors[tenors != ""].unique():
        same = (tenors == tenor).to_numpy()
        with naming(tenors.index[same][0]):
            dates[same] = standard_maturity(traded.to_numpy()[same], tenor, roll=roll)
    return dates


def _typed_discounts(raw: pd.DataFrame) -> pd.DataFrame:
    check_header(raw, ("date", "discount"), ())
    columns = {"date": as_dates(raw["date"]), "discount": as_numbers(raw["discount"])}
    table = pd.DataFrame(columns, raw.index).sort_values("date", kind="stable")
    discount = table["discount"]
    refuse_rows(discount, ~discount.between(0, 2, "neither"), "Give today's value of 1 paid then.")
    refuse_rows(discount, table["date"].duplicated(), "Its date is repeated. Keep one.")
    if len(table) < 2:
        raise InputError("a curve needs two dates. Add today's, with a discount of 1.")
    return table
