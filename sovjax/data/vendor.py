"""`sovjax.read`: any dated table, under its own column names."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data import oddities
from sovjax.data.cells import as_dates, as_text, read_numbers
from sovjax.data.files.hints import hinting
from sovjax.data.files.layout import Table
from sovjax.data.files.words import is_tenor, words
from sovjax.data.read import Source, naming, reading, sheets_of, source_name
from sovjax.errors import DataWarning, InputError, warn

_NUMERIC_SHARE = 0.8  # of a column's filled cells, for the rest to be slips and not its text
_MOST_FINDINGS = 12
_SIGNS = 200  # rows that are searched for a percent sign
_TENOR_NAME = re.compile(r"tenors?|terms?|expiry|maturity|plazo|prazo|name")


class Export(NamedTuple):
    source: str
    sheet: str
    context: str  # the sheet's name and its titles
    table: pd.DataFrame  # in the file's order, with `date` first
    percent: set[str]  # the columns whose cells have that sign
    across: bool  # as in `Table`


def read(source: Source, **hints: Any) -> pd.DataFrame:
    """The table in a CSV, text, Excel, parquet, Stata or zip file: `date` first, and oldest first.

    A month, quarter or year is dated on its first day. What is left out or looks wrong is named
    in a `DataWarning`. Where the file is ambiguous, the `InputError` names the hint to give.

    Args:
        hints: `sheet`, `date_column`, `date_order` ("dmy", "mdy" or "ymd"), `decimal` ("." or
            ","), `encoding`, and the `date` of a file that has none.
    """
    with hinting(**hints):
        export, *others = exports_of(source)
    name, table = export.source, export.table
    if others:
        raise InputError(f"{name}: several of those sheets are in it. Give one --sheet.")
    warn_of_mistyped(name, table["date"].to_numpy(), "Correct it")
    table = table.sort_values("date", kind="stable", ignore_index=True)
    if table["date"].duplicated().mean() < 0.01:  # or else it stacks several series
        numeric = table.set_index("date").select_dtypes("float").items()
        columns = {label: without_holidays(name, series) for label, series in numeric}
        warn_of_oddities(name, columns.values())
        table = pd.DataFrame(
            {n: columns[n].to_numpy() if n in columns else own for n, own in table.items()}
        )
    return table


def exports_of(source: Source, *, every: bool = False) -> list[Export]:
    name = source_name(source)
    with naming(name):
        return [
            Export(
                name,
                tables[0].name,
                f"{tables[0].name} {tables[0].title}",
                _side_by_side(tables, name),
                _in_percent(tables),
                tables[0].across,
            )
            for tables in sheets_of(source, every=every)
        ]


def _in_percent(tables: list[Table]) -> set[str]:
    return {
        f"{table.title} {label}".strip() if len(tables) > 1 else str(label)
        for table in tables
        for label, column in table.cells.head(_SIGNS).items()
        if any(isinstance(cell, str) and cell.rstrip().endswith("%") for cell in column.tolist())
    }


def _side_by_side(tables: list[Table], name: str) -> pd.DataFrame:
    if len(tables) == 1:
        return _typed(tables[0], name)
    parts = [_typed(each, name).set_index("date").add_prefix(f"{each.title} ") for each in tables]
    if any(part.index.has_duplicates for part in parts):
        raise InputError("one of its date columns repeats a date. Keep one row for each.")
    joined = pd.concat(parts, axis="columns", sort=True)
    return joined.set_axis(_distinct(joined.columns.str.strip()), axis="columns").reset_index()


def _distinct(labels: Iterable[str]) -> list[str]:
    names, counts = dict[str, None](), Counter[str]()
    for label in labels:
        name = label
        while name in names:
            counts[label] += 1
            name = f"{label} ({counts[label] + 1})"
        names[name] = None
    return list(names)


def _typed(table: Table, name: str) -> pd.DataFrame:
    cells = table.cells.set_axis(_distinct(table.cells.columns), axis="columns")
    with reading(table, name):
        columns = {"date": as_dates(cells["date"])}
        columns |= {str(n): _column(own, name) for n, own in cells.items() if n != "date"}
    return pd.DataFrame(columns)


def _column(cells: pd.Series, name: str) -> np.ndarray:
    if _TENOR_NAME.fullmatch(words(cells.name)) and as_text(cells).map(is_tenor).any():
        return as_text(cells).to_numpy(object)
    if (
        str(cells.name).lower() == "maturity"
        and not as_text(cells).str.fullmatch(r"\d{0,3}\w?").any()
    ):
        return as_dates(cells.rename("maturity"))
    values, unread = read_numbers(cells)
    if np.isfinite(values).sum() < _NUMERIC_SHARE * np.sum(unread | np.isfinite(values)):
        return as_text(cells).to_numpy(object)
    if unread.any():
        first, more = (
            cells[unread].head(1),
            f" and {unread.sum() - 1} more" * bool(unread.sum() > 1),
        )
        if re.fullmatch(r"[-+]?[\d.,]*\d", str(first.iloc[0]).strip()):
            raise InputError(
                f"{first.index[0]}: {cells.name} is '{first.iloc[0]}', unlike its other numbers. "
                "Use one decimal mark for the whole column."
            )
        warn(
            f"{name}: {cells.name} is not a number at {first.index[0]} "
            f"('{str(first.iloc[0])[:40]}'){more}, and is left empty there.",
            DataWarning,
        )
    return np.where(unread, np.nan, values)


def warn_of_mistyped(name: str, dates: np.ndarray, remedy: str) -> np.ndarray:
    # A file that stacks several series goes back in time at each.
    mistyped = oddities.mistyped_dates(dates) & (len(np.unique(dates)) > 0.9 * len(dates))
    for n in np.flatnonzero(mistyped):
        before, own, after = dates[n - 1 : n + 2].astype("M8[D]")
        warn(
            f"{name}: {own} stands between {before} and {after}, and may be mistyped. {remedy}.",
            DataWarning,
        )
    return mistyped


def without_holidays(name: str, series: pd.Series) -> pd.Series:
    if (zeros := oddities.holiday_zeros(series)).any():
        warn(
            f"{name}: {series.name} is zero on {oddities.listed(series.index[zeros])}. Those are "
            "taken for holidays, and left empty.",
            DataWarning,
        )
    return series.mask(zeros)


def warn_of_oddities(name: str, columns: Iterable[pd.Series]) -> None:
    found = []
    for series in columns:
        own = list(oddities.oddities(series))
        if re.search(r"embi|cds|spread", str(series.name), re.I):
            own += oddities.doubtful_unit(series.dropna())
        found += [(series.name, *each) for each in own]
    # Stale runs are the commonest and the least harmful.
    found.sort(key=lambda each: "stale" in each[2])
    for label, finding, remedy in found[:_MOST_FINDINGS]:
        warn(f"{name}: {label} {finding}. {remedy}.", DataWarning)
    if rest := dict.fromkeys(str(each[0]) for each in found[_MOST_FINDINGS:]):
        warn(f"{name}: there are more such findings in {', '.join(rest)}.", DataWarning)
