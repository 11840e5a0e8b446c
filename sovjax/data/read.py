"""One CSV file or DataFrame, as typed columns whose rows remember where they came from."""

import codecs
import csv
import io
import os
from pathlib import Path

import numpy as np
import pandas as pd

from sovjax.data.columns import KEYS, parse_column
from sovjax.errors import DataWarning, InputError, warn

Source = pd.DataFrame | str | os.PathLike[str]

UNNAMED_COUNTRY = "Unnamed"
_MISSING = {"", ".", "#n/a", "n/a", "na", "nan", "n/e", "null"}
_YEAR_FIRST = r"(\d{4})[-/.]?(\d{2})[-/.]?(\d{2})(?:[ T][\d:.]+(?:Z|[+-][\d:]+)?)?"
_YEAR_LAST = r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4})"


def source_name(source: Source) -> str:
    return "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)


def read_table(source: Source) -> pd.DataFrame:
    """`date`, `country` and the known columns as floats. The index says where each row stands."""
    name = source_name(source)
    try:
        raw = _from_frame(source) if isinstance(source, pd.DataFrame) else _from_csv(Path(source))
        table = _typed(raw, name)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return table.set_axis([f"{name}, {place}" for place in table.index])


def _from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.index.name is None and isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("date")
    held = {_tidy(label) for label in frame.columns}
    levels = [level for level in frame.index.names if _tidy(level) in set(KEYS) - held]
    places = [f"row {label}" for label in frame.index]
    return (frame.reset_index(levels) if levels else frame).set_axis(places)


def _from_csv(path: Path) -> pd.DataFrame:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
        header_line = text.lstrip().partition("\n")[0]
        separator = max(",;\t", key=header_line.count)
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True)
        rows = {f"line {reader.line_num}": row for row in reader if any(map(str.strip, row))}
    except UnicodeDecodeError:
        raise InputError("is not UTF-8 text. Save it as 'CSV UTF-8'.") from None
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not valid CSV ({error}). Mend it.") from None
    if not rows:
        raise InputError("is empty. A panel needs a header and a row for each date.")
    header = rows.pop(next(iter(rows)))
    _require_date([_tidy(label) for label in header])
    for place, row in rows.items():
        if len(row) != len(header):
            raise InputError(
                f"{place} has {len(row)} cells but the header has {len(header)}. "
                "Give every row one cell for each column."
            )
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)


def _tidy(label: object) -> str:
    return str(label).strip().lower()


def _require_date(names: list[str]) -> None:
    if "date" not in names:
        found = ", ".join(names[:6])[:120]
        raise InputError(f"there is no 'date' column among: {found}. Name it in the first row.")


def _typed(raw: pd.DataFrame, name: str) -> pd.DataFrame:
    names = [_tidy(label) for label in raw.columns]
    _require_date(names)
    known = [label for label in names if label in KEYS or parse_column(label)]
    for label in known:
        if names.count(label) > 1:
            raise InputError(f"column '{label}' appears twice. Remove one.")
    if unknown := [label for label in names if label and label not in known]:
        warn(
            f"{name}: ignored the columns {', '.join(unknown)}. To use one, give it a panel name "
            "such as atm_1m_pct, rr25_1m_pct or cds_5y_bp.",
            DataWarning,
        )
    raw = raw.set_axis(names, axis="columns")
    if raw.empty:
        raise InputError("has no rows. A panel needs a row for each date.")
    columns = {
        "date": _dates(raw["date"]),
        "country": _countries(raw["country"]) if "country" in names else UNNAMED_COUNTRY,
        **{label: _numbers(raw[label]) for label in known if label not in KEYS},
    }
    return pd.DataFrame(columns, index=raw.index)


def _text(column: pd.Series) -> pd.Series:
    return column.astype(object).where(column.notna(), "").astype(str).str.strip()


def _refuse_first(text: pd.Series, bad: np.ndarray, remedy: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        raise InputError(f"{text.index[first]}: {text.name} is '{text.iloc[first]}'. {remedy}")


def _countries(column: pd.Series) -> np.ndarray:
    text = _text(column)
    _refuse_first(text, (text == "").to_numpy(), "Name the country on every row.")
    printable = text.map(lambda name: name.replace("\xa0", " ").isprintable()).to_numpy(bool)
    _refuse_first(text.map(repr).str[1:-1], ~printable, "Remove the hidden characters.")
    # Otherwise a stray spelling would split one country in two.
    first_spelling = text.groupby(text.str.normalize("NFKC").str.casefold().to_numpy()).transform(
        "first"
    )
    _refuse_first(text, (text != first_spelling).to_numpy(), "Spell it as the earlier rows do.")
    return text.to_numpy()


def _numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "fiu":
        values = column.to_numpy(float, na_value=np.nan)
        _refuse_first(column, np.isinf(values), "Give a finite number, or leave it empty.")
        return values
    text = _text(column)
    missing = text.str.lower().isin(_MISSING).to_numpy()
    numeric = np.isfinite(pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan))
    remedy = "Give a plain number with a decimal point, such as 1234.5, or leave it empty."
    _refuse_first(text, ~missing & ~numeric, remedy)
    # Python's own parser rounds correctly, so a file and its DataFrame give the same fit.
    return np.where(missing, "nan", text.to_numpy(object)).astype(float)


def _dates(column: pd.Series) -> np.ndarray:
    text = _text(column)
    year_last = text.str.extract(f"^{_YEAR_LAST}$").astype(float)
    if year_last[2].notna().iloc[0]:
        day_first, month_first = (year_last[0] > 12).any(), (year_last[1] > 12).any()
        if day_first == month_first:
            why = "mixes day-first and month-first" if day_first else "could be day- or month-first"
            raise InputError(f"column 'date' {why}. Write dates as YYYY-MM-DD.")
        parts = year_last[[2, 1, 0] if day_first else [2, 0, 1]]
    else:
        parts = text.str.extract(f"^{_YEAR_FIRST}$").astype(float)
    # Zeros, because pandas takes a row of NaN for an error and not for a missing date.
    labelled = parts.fillna(0).set_axis(["year", "month", "day"], axis="columns")
    dates = pd.to_datetime(labelled.reset_index(drop=True), errors="coerce")
    _refuse_first(text, dates.isna().to_numpy(), "Write every date as YYYY-MM-DD.")
    return dates.to_numpy("datetime64[s]")
