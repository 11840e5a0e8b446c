"""A column of cells as names, numbers or dates. Each error names the first bad row."""

import numpy as np
import pandas as pd

from sovjax.errors import InputError

_MISSING = {"", ".", "#n/a", "n/a", "na", "nan", "n/e", "null"}
_YEAR_FIRST = r"(\d{4})[-/.]?(\d{2})[-/.]?(\d{2})(?:[ T][\d:.]+(?:Z|[+-][\d:]+)?)?"
_YEAR_LAST = r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4})"


def as_text(column: pd.Series) -> pd.Series:
    return column.astype(object).where(column.notna(), "").astype(str).str.strip()


def refuse_first(text: pd.Series, bad: np.ndarray, remedy: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        raise InputError(f"{text.index[first]}: {text.name} is '{text.iloc[first]}'. {remedy}")


def as_names(column: pd.Series) -> np.ndarray:
    text = as_text(column)
    refuse_first(text, (text == "").to_numpy(), f"Name the {text.name} on every row.")
    printable = text.map(lambda name: name.replace("\xa0", " ").isprintable()).to_numpy(bool)
    refuse_first(text.map(repr).str[1:-1], ~printable, "Remove the hidden characters.")
    # Otherwise a stray spelling would split one country or bond in two.
    first_spelling = text.groupby(text.str.normalize("NFKC").str.casefold().to_numpy()).transform(
        "first"
    )
    refuse_first(text, (text != first_spelling).to_numpy(), "Spell it as the earlier rows do.")
    return text.to_numpy()


def as_numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "fiu":
        values = column.to_numpy(float, na_value=np.nan)
        refuse_first(column, np.isinf(values), "Give a finite number, or leave it empty.")
        return values
    text = as_text(column)
    missing = text.str.lower().isin(_MISSING).to_numpy()
    numeric = np.isfinite(pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan))
    remedy = "Give a plain number with a decimal point, such as 1234.5, or leave it empty."
    refuse_first(text, ~missing & ~numeric, remedy)
    # Python's own parser rounds correctly, so a file and its DataFrame give the same fit.
    return np.where(missing, "nan", text.to_numpy(object)).astype(float)


def as_dates(column: pd.Series) -> np.ndarray:
    text = as_text(column)
    year_last = text.str.extract(f"^{_YEAR_LAST}$").astype(float)
    if year_last[2].notna().iloc[0]:
        day_first, month_first = (year_last[0] > 12).any(), (year_last[1] > 12).any()
        if day_first == month_first:
            why = "mixes day-first and month-first" if day_first else "could be day- or month-first"
            raise InputError(f"column '{text.name}' {why}. Write dates as YYYY-MM-DD.")
        parts = year_last[[2, 1, 0] if day_first else [2, 0, 1]]
    else:
        parts = text.str.extract(f"^{_YEAR_FIRST}$").astype(float)
    # Zeros, because pandas takes a row of NaN for an error and not for a missing date.
    labelled = parts.fillna(0).set_axis(["year", "month", "day"], axis="columns")
    dates = pd.to_datetime(labelled.reset_index(drop=True), errors="coerce")
    refuse_first(text, dates.isna().to_numpy(), "Write every date as YYYY-MM-DD.")
    return dates.to_numpy("datetime64[s]")
