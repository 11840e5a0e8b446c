"""A file of positions, checked."""

import re

import numpy as np
import pandas as pd

from sovjax.data import terms
from sovjax.data.cells import as_dates, as_names, as_numbers, as_text, refuse_first
from sovjax.data.checks import refuse_rows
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
_TENOR = re.compile(r"[1-9]\d{0,2}[dwmy]")


def load_positions(source: Source) -> pd.DataFrame:
    """Each row has a `tenor` or else a `maturity`. The index says where it came from."""
    return read_as(source, _typed, key="kind")


def _typed(raw: pd.DataFrame, name: str) -> pd.DataFrame:
    needed = ("kind", "maturity", "notional")
    check_header(list(raw.columns), name, needed, ("name", "country", *_NUMBERS, *terms.COLUMNS))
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
    for each, label in KINDS.items():
        refuse_rows(table[label], (kind == each) & table[label].isna(), f"A {each} needs one.")
    strike, running, coupon = table["strike"], table["coupon_bp"], table["coupon_pct"]
    refuse_rows(strike, strike <= 0, "Give it in local currency per dollar.")
    refuse_rows(running, (running < 0) | running.between(0, 1, "neither"), "Give 100 for 1%.")
    refuse_rows(
        coupon, (coupon < 0) | (coupon > 50) | coupon.between(0, 0.1, "neither"), "Give 5 for 5%."
    )
    is_tenor = maturity.str.fullmatch(_TENOR.pattern).to_numpy(bool)
    dates = np.full(len(table), np.datetime64("NaT", "s"))
    if not is_tenor.all():
        dates[~is_tenor] = as_dates(raw["maturity"][~is_tenor])
    table = table.assign(
        **terms.typed_terms(raw), tenor=maturity.where(is_tenor, ""), maturity=dates
    )
    terms.check_bonds(table[(kind == "bond") & ~is_tenor])
    return table
