"""Join dates that are split over columns: a year, and beside it a month, a quarter or a day."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.files.dates import parts_of
from sovjax.data.files.layout import cell_at, is_date
from sovjax.data.files.numbers import is_number
from sovjax.data.files.rows import Listed, Rows
from sovjax.data.files.words import trimmed, words
from sovjax.errors import InputError

_PROBE = 1000  # rows that are searched for a year that repeats
YEAR = r"years?|yr|yyyy|ano|anio|jahr|annee"
_PARTS = {
    "year": YEAR,
    "month": r"(?:months?|mo|mn?th|mon|mm|mes|monat|mois|periodo?)(?: (?:no|num|number|name))?",
    "quarter": r"quarter|qtr|q|trimestre|trim",
    "half": r"half|semester|semestre",
    "week": r"week|wk|semana",
    "day": r"day|dd|dia|tag|jour",
}
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}


def within_a_year(cell: Any) -> str:
    """Return a month or a quarter as a template to be filled in with the year."""
    text = words(cell)
    if re.fullmatch(r"[qtm]\d\d?", text):
        return "{}" + text
    return text + " {}" if text.isalpha() else ""


def whole(cell: Any) -> str:
    return trimmed(cell).removesuffix(".0")


def with_whole_dates(rows: Rows, top: Listed) -> Rows:
    """Merge a column of years and those of months, quarters or days into one of dates."""
    for header in top:
        row = top[header]
        labels = list(enumerate(map(words, row)))
        named = {part: n for n, x in labels for part in _PARTS if re.fullmatch(_PARTS[part], x)}
        if "year" in named and len(named) > 1:
            break
    else:
        return rows
    below = [row for n, row in top.items() if n > header]
    others = (cell_at(line, n) for line in below[:3] for n in range(len(row)) if n != named["year"])
    if any(is_date(cell) and not is_number(cell) for cell in others) or "date" in map(words, row):
        return rows
    if "week" in named and "day" not in named:
        raise InputError("is dated by year and week, which have several calendars. Add a date.")
    if "day" in named and "month" not in named:
        raise InputError("has a year and a day, but no month. Add a date.")
    body = rows.numbers > header
    used = [n for part, n in named.items() if part != "week"]
    parts = pd.DataFrame({part: rows.cells[n][body].map(whole) for part, n in named.items()})
    # A year is often written only beside its first month.
    parts["year"] = parts["year"].where(parts["year"] != "").ffill().fillna("")
    dates = rows.cells[used[0]].astype(object)
    dates[body] = [_joined(record) for record in parts.to_dict("records")]
    dates[header] = "date"
    remaining = [n for n in rows.cells.columns if n not in used[1:]]
    cells = pd.DataFrame(
        dict(enumerate(dates if n == used[0] else rows.cells[n] for n in remaining))
    )
    return Rows(cells, np.searchsorted(remaining, rows.widths))


def _joined(parts: dict[Any, str]) -> str:
    """Join the parts of a date. An impossible date keeps its parts, for the error message."""
    year = parts["year"]
    month = parts.get("month")
    day = parts.get("day")
    if month is None:
        text = words(parts.get("quarter", parts.get("half")))
        number = _ROMAN.get(text) or "".join(re.findall(r"\d", text))
        first = number if "quarter" in parts else {"1": "1", "2": "3"}.get(number, "")
        return f"{year}Q{first}"
    if month.isdecimal() or not month or day == "":
        return "-".join(part for part in (year, month, day) if part is not None)
    return f"{day or ''} {(within_a_year(month) or '{}-' + words(month)).format(year)}".strip()


def refuse_unnamed_periods(cells: pd.DataFrame) -> None:
    """Raise if an unnamed column divides the years, or twelve months would become one date."""
    cells = cells.head(_PROBE)
    years = cells.iloc[:, list(cells.columns).index("date")].map(whole)
    if not (years.str.fullmatch(r"\d{4}").all() and years.duplicated().any()):
        return
    columns = list(cells.map(whole).items())
    texts = [
        column for _, column in columns if not any(is_number(x) or _is_period(x) for x in column)
    ]
    series = list(zip(years, *texts, strict=True))
    for label, column in columns:
        if all(map(_is_period, column)) and len(set(zip(series, column, strict=True))) > len(
            set(series)
        ):
            raise InputError(
                f"its dates are years, which '{label}' seems to divide. Name the two 'year' and "
                "'month' or 'quarter', or choose the years alone (--date-column)."
            )


def _is_period(text: str) -> bool:
    if text.isdecimal():
        return len(text) < 3 and 0 < int(text) <= 53
    return words(text) in _ROMAN or bool(parts_of(within_a_year(text).format(2000)))
