"""Read and check a file of positions."""

import numpy as np
import pandas as pd

from sovjax.data import terms
from sovjax.data.bonds import HIGHEST_PRICE, LOWEST_PRICE
from sovjax.data.cells import (
    AMBIGUOUS_MARK,
    as_maturities,
    as_names,
    as_numbers,
    as_text,
    refuse_first,
)
from sovjax.data.checks import refuse_rows
from sovjax.data.files.hints import hints, remark
from sovjax.data.read import Source, check_header, read_as

OPTIONS = ("call", "put")
# Each kind, and the column that it cannot do without.
KINDS = {
    "cds": "coupon_bp",
    "local_cds": "coupon_bp",
    "bond": "coupon_pct",
    "call": "strike",
    "put": "strike",
    "forward": "strike",
}
_NUMBERS = ("notional", "coupon_bp", "coupon_pct", "strike")


def load_positions(source: Source) -> pd.DataFrame:
    """Return positions with a `tenor` or else a `maturity`, indexed by their place in the file."""
    has_decimal_hint = bool(hints().decimal)
    return read_as(source, lambda raw: _typed(raw, has_decimal_hint), key="kind")


def _typed(raw: pd.DataFrame, has_decimal_hint: bool) -> pd.DataFrame:
    needed = ("kind", "maturity", "notional")
    if "price" in raw and "clean_price" not in raw:
        raw = raw.rename(columns={"price": "clean_price"})
        remark("price_column_guessed", "price is taken as today's clean price, per 100")
    check_header(raw, needed, ("name", "country", "clean_price", *_NUMBERS, *terms.COLUMNS))
    kind, maturity = (as_text(raw[label]).str.lower() for label in needed[:2])
    refuse_first(kind, (kind == "").to_numpy(), "Give one, or remove a row of totals or units.")
    refuse_first(kind, ~kind.isin(KINDS).to_numpy(), f"Choose from: {', '.join(KINDS)}.")
    table = pd.DataFrame({"kind": kind, "name": kind + " " + maturity})
    if "name" in raw:
        table["name"] = as_text(raw["name"]).where(lambda given: given != "", table["name"])
    if "country" in raw:
        table["country"] = as_names(raw["country"])
    for label in _NUMBERS:
        table[label] = as_numbers(raw[label]) if label in raw else np.nan
    refuse_rows(table["notional"], table["notional"].isna(), "Give it; below zero if short.")
    if not has_decimal_hint:
        # Whatever mark the other columns have, 500.000 is an unlikely way to write 500 dollars.
        grouped = as_text(raw["notional"]).str.contains(r"[1-9]\d*[.,]\d\d0\W*$")
        small = grouped & (table["notional"].abs() < 1000)
        refuse_first(raw["notional"], small.to_numpy(bool), AMBIGUOUS_MARK)
    for instrument, label in KINDS.items():
        refuse_rows(
            table[label], (kind == instrument) & table[label].isna(), f"A {instrument} needs one."
        )
    strike = table["strike"]
    running = table["coupon_bp"]
    coupon = table["coupon_pct"]
    refuse_rows(strike, strike <= 0, "Give it in local currency per dollar.")
    refuse_rows(running, (running < 0) | running.between(0, 1, "neither"), "Give 100 for 1%.")
    refuse_rows(
        coupon, (coupon < 0) | (coupon > 50) | coupon.between(0, 0.1, "neither"), "Give 5 for 5%."
    )
    table["clean_price"] = _own_prices(raw, (kind == "bond").to_numpy())
    tenors, dates = as_maturities(raw["maturity"])
    table = table.assign(**terms.typed_terms(raw), tenor=tenors, maturity=dates)
    terms.check_bonds(table[(kind == "bond") & (tenors == "")])
    return table


def _own_prices(raw: pd.DataFrame, is_bond: np.ndarray) -> np.ndarray:
    """Return each bond's clean price per 100 of face, or NaN if it has none."""
    prices = np.full(len(raw), np.nan)
    if "clean_price" not in raw:
        return prices
    cells = raw["clean_price"]
    if (as_text(cells[~is_bond]) != "").any():
        remark("price_not_used", "ignored the prices of positions that are not bonds")
    prices[is_bond] = as_numbers(cells[is_bond])
    is_impossible = (prices < LOWEST_PRICE) | (prices > HIGHEST_PRICE)
    remedy = "Give it per 100 of face, or leave it empty."
    refuse_rows(pd.Series(prices, raw.index, name="clean_price"), is_impossible, remedy)
    return prices
