"""A column of cells as names, numbers or dates. Each error names the first bad row."""

import numpy as np
import pandas as pd

from sovjax.data.files import numbers
from sovjax.data.files.dates import parse_dates
from sovjax.data.files.hints import SOURCE, hints
from sovjax.data.files.words import trimmed
from sovjax.errors import DataWarning, InputError, warn

_BLANKS = " \t\r\n\u00a0\u202f\u3000\u200b\ufeff"


def as_text(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.StringDtype):
        return column.fillna("").astype(str).str.strip(_BLANKS)
    return column.astype(object).where(column.notna(), "").astype(str).str.strip(_BLANKS)


def refuse_first(text: pd.Series, bad: np.ndarray, remedy: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        shown = str(text.iloc[first])[:80]
        raise InputError(f"{text.index[first]}: {text.name} is '{shown}'. {remedy}")


def as_names(column: pd.Series) -> np.ndarray:
    text = as_text(column)
    codes, _ = pd.factorize(text)
    text = text.iloc[np.unique(codes, return_index=True)[1]].str.normalize("NFC").map(trimmed)
    refuse_first(text, (text == "").to_numpy(), f"Name the {text.name} on every row.")
    printable = text.str.replace("\u200d", "").map(str.isprintable).to_numpy(bool)
    refuse_first(text.map(repr).str[1:-1], ~printable, "Remove the hidden characters.")
    # Otherwise a stray spelling would split one country or bond in two.
    first_spelling = text.groupby(text.str.normalize("NFKC").str.casefold().to_numpy()).transform(
        "first"
    )
    refuse_first(text, (text != first_spelling).to_numpy(), "Spell it as the earlier rows do.")
    return text.to_numpy()[codes]


def as_numbers(column: pd.Series) -> np.ndarray:
    values, unread = read_numbers(column)
    remedy = "Give a number, with the same decimal mark as the others, or leave it empty."
    refuse_first(column, unread, remedy)
    if str(column.name).endswith("_bp") and column.dtype.kind not in "fiu":
        percent = as_text(column).str.endswith("%").to_numpy(bool)
        refuse_first(column, percent, "Give it in basis points.")
    return values


def read_numbers(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The values, and which cells are neither a number nor a mark for a missing one."""
    if column.dtype.kind in "fiu":
        values = column.to_numpy(float, na_value=np.nan)
        return values, np.isinf(values)
    if (decimal := hints().decimal) and pd.api.types.infer_dtype(column) == "string":
        values = numbers.plain_values(column, decimal)
        if numbers.is_missing(as_text(column[np.isnan(values)])).all():
            return values, np.isinf(values)
    cells = column.to_numpy(object)
    typed = np.array([type(cell) in (float, int) for cell in cells], bool)
    values = np.where(typed, cells, np.nan).astype(float)
    text = as_text(column[~typed])
    written = np.flatnonzero(~typed)[given := ~numbers.is_missing(text)]
    text = numbers.bare(text[given])
    fitting = numbers.fits(text)
    mark = _decimal_mark(text, fitting)
    values[written[fitting[mark]]] = numbers.values_of(text[fitting[mark]], mark)
    unread = np.isinf(values)
    unread[written[~fitting[mark]]] = True
    return values, unread


def _decimal_mark(text: pd.Series, fitting: dict[str, np.ndarray]) -> str:
    points, commas = (int(each.sum()) for each in fitting.values())
    if points != commas:
        return "." if points > commas else ","
    open_ = fitting["."] & fitting[","] & text.str.contains("[.,]").to_numpy(bool)
    if not hints().decimal:
        remedy = (
            "Its mark could be for decimals or thousands. Say which is decimal: --decimal . or ,"
        )
        refuse_first(text, open_, remedy)
    return hints().decimal or "."


def as_dates(column: pd.Series) -> np.ndarray:
    text = as_text(column)
    codes, distinct = pd.factorize(text)
    found, remark = parse_dates(distinct.tolist(), str(text.name))
    dates = np.array(list(found.values()), "datetime64[s]")[codes]
    refuse_first(
        text, np.isnat(dates), "Write it as the column's other dates are, or as YYYY-MM-DD."
    )
    if remark:
        warn(f"{SOURCE.get()}: {remark}. To change that, give --date-order.", DataWarning)
    return dates
