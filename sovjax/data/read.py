"""One CSV file or DataFrame, as typed columns whose rows remember where they came from."""

import codecs
import csv
import io
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from sovjax.data.cells import as_dates, as_names, as_numbers
from sovjax.data.columns import KEYS, parse_column
from sovjax.errors import DataWarning, InputError, warn

Source = pd.DataFrame | str | os.PathLike[str]

UNNAMED_COUNTRY = "Unnamed"


def source_name(source: Source) -> str:
    return "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)


def read_table(source: Source) -> pd.DataFrame:
    """`date`, `country` and the known columns as floats. The index says where each row stands."""
    return read_as(source, _typed)


def read_as(
    source: Source, typed: Callable[[pd.DataFrame, str], pd.DataFrame], key: str = "date"
) -> pd.DataFrame:
    """`typed(cells, name)` of the source, whose columns are in lower case and include `key`."""
    name = source_name(source)
    try:
        raw = (
            _from_frame(source)
            if isinstance(source, pd.DataFrame)
            else _from_csv(Path(source), key)
        )
        names = [_tidy(label) for label in raw.columns]
        _require(names, key)
        if raw.empty:
            raise InputError("has no rows. Give a row for each date.")
        table = typed(raw.set_axis(names, axis="columns"), name)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return table.set_axis([f"{name}, {place}" for place in table.index])


def refuse_repeats(names: list[str]) -> None:
    for label in names:
        if names.count(label) > 1:
            raise InputError(f"column '{label}' appears twice. Remove one.")


def check_header(
    names: list[str], source: str, needed: Sequence[str], optional: Sequence[str]
) -> None:
    """Raise for a column that is missing or repeated, and warn of those that will be ignored."""
    known = [*needed, *optional]
    refuse_repeats([label for label in names if label in known])
    if missing := [label for label in needed if label not in names]:
        raise InputError(f"there is no '{missing[0]}' column. It needs: {', '.join(needed)}.")
    if unknown := [label for label in names if label and label not in known]:
        warn(f"{source}: ignored the columns {', '.join(unknown)}.", DataWarning)


def _from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.index.name is None and isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("date")
    held = {_tidy(label) for label in frame.columns}
    levels = [level for level in frame.index.names if _tidy(level) in set(KEYS) - held]
    places = [f"row {label}" for label in frame.index]
    return (frame.reset_index(levels) if levels else frame).set_axis(places)


def _from_csv(path: Path, key: str) -> pd.DataFrame:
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
        raise InputError("is empty. Give a header and a row for each date.")
    header = rows.pop(next(iter(rows)))
    _require([_tidy(label) for label in header], key)
    for place, row in rows.items():
        if len(row) != len(header):
            raise InputError(
                f"{place} has {len(row)} cells but the header has {len(header)}. "
                "Give every row one cell for each column."
            )
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)


def _tidy(label: object) -> str:
    return str(label).strip().lower()


def _require(names: list[str], key: str) -> None:
    if key not in names:
        found = ", ".join(names[:6])[:120]
        raise InputError(f"there is no '{key}' column among: {found}. Name it in the first row.")


def _typed(raw: pd.DataFrame, name: str) -> pd.DataFrame:
    names = list(raw.columns)
    known = [label for label in names if label in KEYS or parse_column(label)]
    refuse_repeats(known)
    if unknown := [label for label in names if label and label not in known]:
        warn(
            f"{name}: ignored the columns {', '.join(unknown)}. To use one, give it a panel name "
            "such as atm_1m_pct, rr25_1m_pct or cds_5y_bp.",
            DataWarning,
        )
    columns = {
        "date": as_dates(raw["date"]),
        "country": as_names(raw["country"]) if "country" in names else UNNAMED_COUNTRY,
        **{label: as_numbers(raw[label]) for label in known if label not in KEYS},
    }
    return pd.DataFrame(columns, index=raw.index)
