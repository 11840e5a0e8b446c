"""Read a bond's terms from the optional columns of a file, and build its cash flows."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.cells import as_dates, as_numbers, as_text, refuse_first
from sovjax.data.checks import refuse_rows
from sovjax.data.files.hints import naming
from sovjax.market.bonds import CashFlows
from sovjax.market.schedule import DAY_COUNTS, FREQUENCIES, Bond

# Each is kept as text, which is empty where the usual applies.
_SPECIAL = ("issue_date", "first_coupon", "step_ups", "amortisation", "end_of_month", "calendar")
COLUMNS = ("frequency", "day_count", *_SPECIAL)
_SPELLINGS = {"30u/360": "30/360 US", "30/360us": "30/360 US", "actual/actual": "act/act"}
_SPELLINGS |= {"act/acticma": "act/act", "30/360": "30/360", "act/act": "act/act", "": "30/360"}
_ANSWERS = dict.fromkeys(("", "yes", "true", "1", "1.0", "y"), "")
_ANSWERS |= dict.fromkeys(("no", "false", "0", "0.0", "n"), "no")
_CHOICES = {"day_count": (_SPELLINGS, DAY_COUNTS), "end_of_month": (_ANSWERS, ("yes", "no"))}
_ENTRY = r"(\d{4}-\d\d-\d\d) ?[:= ] ?(-?\d{1,3}(?:[.,]\d+)?) ?%?"
_EARLIEST_DATE = "1800-01-01"


def typed_terms(raw: pd.DataFrame) -> pd.DataFrame:
    """Return `frequency` and `day_count`, and those of the other `COLUMNS` that are given."""
    table = pd.DataFrame({"frequency": 2.0, "day_count": DAY_COUNTS[0]}, raw.index)
    if "frequency" in raw:
        table["frequency"] = pd.Series(as_numbers(raw["frequency"]), raw.index).fillna(2)
    frequency = table["frequency"]
    refuse_rows(frequency, ~frequency.isin(FREQUENCIES), f"Give coupons a year: {FREQUENCIES}.")
    for label in (name for name in COLUMNS[1:] if name in raw):
        text = as_text(raw[label])
        given = (text != "").to_numpy()
        if label in _CHOICES:
            known, choices = _CHOICES[label]
            plain = text.str.lower().str.replace(" ", "").map(known)
            refuse_first(text, plain.isna().to_numpy(), f"Use {' or '.join(choices)}.")
            text = plain
        elif label in ("step_ups", "amortisation"):
            valid = text.str.fullmatch(f"{_ENTRY}(?:(?:[;,|]? |[;|]){_ENTRY})*;?").to_numpy(bool)
            refuse_first(text, given & ~valid, "Write it like 2026-01-09: 1.5; 2027-07-09: 4.25.")
        elif label != "calendar":
            text[given] = as_dates(raw[label][given]).astype("M8[D]").astype(str)
        table[label] = text.to_numpy(object)
    return table.astype({"frequency": int})


def shared_by_rows(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Copy a bond's special terms to all its rows, since only one of them need give the terms."""
    for label in (name for name in _SPECIAL if name in table):
        given = table[label].where(table[label] != "")
        first = given.groupby([table[key] for key in keys]).transform("first")
        differs = (given.notna() & (given != first)).to_numpy()
        refuse_first(table[label], differs, "An earlier row gives that bond another. Keep one.")
        table = table.assign(**{label: first.fillna("")})
    return table


def cash_flows(quotes: pd.DataFrame) -> CashFlows:
    """Return a padded batch of cash flows, with a row for each quote on its `date`."""
    names = ["coupon_pct", "maturity", *(name for name in COLUMNS if name in quotes)]
    terms = quotes[names].reset_index(drop=True).fillna("")
    parts = []
    rows = []
    for positions in terms.groupby(names).indices.values():
        row = dict(terms.iloc[positions[0]])
        with naming(f"The bond due {row['maturity']:%Y-%m-%d}"):
            parts.append(bond_of(row).cash_flows(quotes["date"].to_numpy()[positions]))
        rows.append(positions)
    width = -(-max(part.times.shape[-1] for part in parts) // 8) * 8
    order = np.argsort(np.concatenate(rows))

    def stacked(name: str) -> np.ndarray:
        fields = [np.asarray(getattr(part, name)) for part in parts]
        if fields[0].ndim == 2:
            mode: Any = "constant" if name in ("amounts", "face") else "edge"
            fields = [
                np.pad(field, ((0, 0), (0, width - field.shape[1])), mode) for field in fields
            ]
        return np.concatenate(fields)[order]

    return CashFlows(**{name: stacked(name) for name in vars(parts[0])})


def _by_date(text: str) -> dict[str, float]:
    return {date: float(size.replace(",", ".")) / 100 for date, size in re.findall(_ENTRY, text)}


def bond_of(row: Mapping[str, Any]) -> Bond:
    steps = _by_date(row.get("step_ups", ""))
    repayments = _by_date(row.get("amortisation", ""))
    return Bond(
        {_EARLIEST_DATE: row["coupon_pct"] / 100, **steps} if steps else row["coupon_pct"] / 100,
        row["maturity"],
        frequency=int(row["frequency"]),
        day_count=row["day_count"],
        issue=row.get("issue_date") or None,
        amortisation=repayments,
        end_of_month=not row.get("end_of_month"),
        first_coupon=row.get("first_coupon") or None,
        calendar=row.get("calendar") or None,
    )


def check_bonds(table: pd.DataFrame) -> None:
    """Raise for the first row whose terms describe no bond."""
    names = ["coupon_pct", "maturity", *(name for name in COLUMNS if name in table)]
    for place, row in table[names].drop_duplicates().iterrows():
        with naming(str(place)):
            bond_of(dict(row))
