"""Parse a column of cells as names, numbers or dates. Each error names the first bad row."""

import numpy as np
import pandas as pd

from sovjax.data.files import numbers
from sovjax.data.files.dates import parse_dates
from sovjax.data.files.hints import hints
from sovjax.data.files.words import trimmed, words
from sovjax.data.joining.countries import country_named
from sovjax.errors import InputError

AMBIGUOUS_MARK = "Its mark may be for thousands. Say which mark is decimal: --decimal . or ,"
_BLANKS = " \t\r\n\u00a0\u202f\u3000\u200b\ufeff"


def as_text(column: pd.Series) -> pd.Series:
    return column.astype(str).fillna("").str.strip(_BLANKS)


def refuse_first(text: pd.Series, bad: np.ndarray, remedy: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        shown = str(text.iloc[first])[:80]
        raise InputError(f"{text.index[first]}: {text.name} is '{shown}'. {remedy}")


def as_names(column: pd.Series) -> np.ndarray:
    text = as_text(column)
    codes, _ = pd.factorize(text)
    text = text.drop_duplicates().str.normalize("NFC").map(trimmed)
    refuse_first(text, (text == "").to_numpy(), f"Name the {text.name} on every row.")
    printable = text.str.replace("\u200d", "").map(str.isprintable).to_numpy(bool)
    refuse_first(text.map(repr).str[1:-1], ~printable, "Remove the hidden characters.")
    # Otherwise a stray spelling would split one country or bond in two.
    keys = text.map(country_key if text.name == "country" else lambda name: words(name) or name)
    first_spelling = text.groupby(keys.to_numpy()).transform("first")
    refuse_first(text, (text != first_spelling).to_numpy(), "Spell it as the earlier rows do.")
    return text.to_numpy()[codes]


def country_key(name: str) -> str:
    """Return what every spelling of a country's name has in common."""
    return words(country_named(name) or name).replace(" ", "") or name


def has_percent_sign(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "fiu":
        return np.zeros(len(column), bool)
    return as_text(column).str.endswith("%").to_numpy(bool)


def as_numbers(column: pd.Series) -> np.ndarray:
    values, unread = read_numbers(column)
    remedy = "Give a number, with the same decimal mark as the others, or leave it empty."
    refuse_first(column, unread, remedy)
    name = str(column.name)
    if name in ("recovery", "upfront", "discount"):
        return np.where(has_percent_sign(column), values / 100, values)
    if not name.endswith(("_pct", "_price")):
        remedy = "Give it in basis points." if name.endswith("_bp") else "It is not a percentage."
        refuse_first(column, has_percent_sign(column), remedy)
    return values


def read_numbers(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, and which cells are neither a number nor a mark for a missing one."""
    if column.dtype.kind in "fiu":
        values = column.to_numpy(float, na_value=np.nan)
        return values, np.isinf(values)
    decimal = hints().decimal if pd.api.types.infer_dtype(column) == "string" else None
    if decimal and (plain := numbers.plain_values(column, decimal)) is not None:
        return plain, np.isinf(plain)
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
    if (signed := has_percent_sign(column)).any():
        # As when rows are added to a sheet and not formatted as percent.
        bare = ~signed & (abs(values) > 0)
        if abs(values[bare]).max(initial=0) < min(1, np.median(abs(values[signed])) / 20):
            refuse_first(column, bare, "Its other cells are percentages. Write it as one.")
    return values, unread


def _decimal_mark(text: pd.Series, fitting: dict[str, np.ndarray]) -> str:
    points, commas = (int(fits.sum()) for fits in fitting.values())
    if points != commas:
        return "." if points > commas else ","
    ambiguous = fitting["."] & fitting[","] & text.str.contains("[.,]").to_numpy(bool)
    if str(text.name).endswith("_pct") and ambiguous.any():  # which is never in the thousands
        return "," if "," in text[ambiguous].iloc[0] else "."
    if not hints().decimal:
        refuse_first(text, ambiguous, AMBIGUOUS_MARK)
    return hints().decimal or "."


def as_dates(column: pd.Series) -> np.ndarray:
    text = as_text(column)
    codes, distinct = pd.factorize(text)
    by_text = parse_dates(distinct.tolist(), str(text.name))
    dates = np.array(list(by_text.values()), "datetime64[s]")[codes]
    refuse_first(text, np.isnat(dates), "Write it as the other dates are, or as YYYY-MM-DD.")
    return dates


def as_maturities(column: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """Return each row's tenor or "", and its date or NaT."""
    text = as_text(column).str.lower()
    is_tenor = text.str.fullmatch(r"[1-9]\d{0,2}[dwmy]").to_numpy(bool)
    dates = np.full(len(text), np.datetime64("NaT", "s"))
    dates[~is_tenor] = as_dates(column[~is_tenor])
    return text.where(is_tenor, ""), dates
