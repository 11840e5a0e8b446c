"""`sovjax.read` reads any dated table, under the file's column names."""

import re
from collections.abc import Iterable
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.cells import as_dates, as_text, has_percent_sign, read_numbers, refuse_first
from sovjax.data.files.hints import hinting, naming, remark
from sovjax.data.files.layout import Table
from sovjax.data.files.numbers import is_number
from sovjax.data.files.words import and_more, is_tenor, words
from sovjax.data.quality_checks import warn_of_mistyped, warn_of_odd_series, without_holidays
from sovjax.data.read import Source, reading, sheets_of, source_name
from sovjax.errors import InputError

_NUMERIC_SHARE = 0.8  # of a column's filled cells, for the rest to be slips and not its text
_TENOR_NAME = re.compile(r"tenors?|terms?|expiry|maturity|plazo|prazo|name")


class Export(NamedTuple):
    source: str
    sheet: str
    context: str  # the sheet's name and its titles
    table: pd.DataFrame  # in the file's order, with `date` first
    percent: set[str]  # the columns whose numbers all have that sign
    across: bool  # as in `Table`


def read(source: Source, **hints: Any) -> pd.DataFrame:
    """Return the table in a CSV, text, Excel, parquet, Stata or zip file, sorted by `date`.

    `date` is the first column. Periods of one length are dated on their first days. What is left
    out or looks wrong is named in a `DataWarning`. Where the file is ambiguous, the `InputError`
    names the hint to give.

    Args:
        hints: `sheet`, `date_column`, `date_order` ("dmy", "mdy" or "ymd"), `decimal` ("." or
            ","), `encoding`, and the `date` of a file that has none.
    """
    with hinting(**hints):
        export, *others = exports_of(source)
    name = export.source
    table = export.table
    if others:
        raise InputError(f"{name}: several of those sheets are in it. Give one --sheet.")
    warn_of_mistyped(name, table["date"].to_numpy(), "Correct it")
    table = table.sort_values("date", kind="stable", ignore_index=True)
    if table["date"].duplicated().mean() < 0.01:  # or else it stacks several series
        numeric = table.set_index("date").select_dtypes("float")
        with naming(name):
            columns = [without_holidays(numeric[label]) for label in numeric]
        warn_of_odd_series(name, columns)
        for series in columns:
            table[series.name] = series.to_numpy()
    return table


def exports_of(source: Source, *, every: bool = False) -> list[Export]:
    name = source_name(source)
    with naming(name):
        return [_export(name, tables) for tables in sheets_of(source, every=every)]


def _export(source: str, tables: list[Table]) -> Export:
    """Join the tables that stand side by side on one sheet."""
    first = tables[0]
    parts = []
    percent = set()
    for block in tables:
        prefix = f"{block.title} ".lstrip() if len(tables) > 1 else ""
        cells = block.cells.set_axis(_distinct(block.cells.columns), axis="columns")
        with reading(block):
            dates = pd.Index(as_dates(cells.pop("date")), name="date")
            parts.append(pd.DataFrame({f"{prefix}{n}": _column(cells[n]) for n in cells}, dates))
        percent |= {f"{prefix}{n}" for n in cells if _is_in_percent(cells[n])}
    if len(parts) > 1 and any(part.index.has_duplicates for part in parts):
        raise InputError("one of its date columns repeats a date. Keep one row for each.")
    table = pd.concat(parts, axis="columns", sort=True) if len(parts) > 1 else parts[0]
    table = table.set_axis(_distinct(table.columns), axis="columns").reset_index()
    return Export(source, first.name, f"{first.name} {first.title}", table, percent, first.across)


def _is_in_percent(cells: pd.Series) -> bool:
    signed = has_percent_sign(cells)
    return bool(signed.any()) and not any(map(is_number, cells[~signed]))


def _distinct(labels: Iterable[str]) -> list[str]:
    names: dict[str, None] = {}
    for label in labels:
        numbered = (f"{label} ({n})" for n in count(2))
        names[next(name for name in chain([label], numbered) if name not in names)] = None
    return list(names)


def _column(cells: pd.Series) -> np.ndarray:
    name = words(cells.name)
    if _TENOR_NAME.fullmatch(name) and as_text(cells).map(is_tenor).any():
        return as_text(cells).to_numpy(object)
    if name == "maturity" and not as_text(cells).str.fullmatch(r"\d{0,3}\w?").any():
        return as_dates(cells.rename("maturity"))
    values, unread = read_numbers(cells)
    if np.isfinite(values).sum() < _NUMERIC_SHARE * np.sum(unread | np.isfinite(values)):
        return as_text(cells).to_numpy(object)
    if unread.any():
        first = as_text(cells[unread]).head(1)
        is_figure = first.str.fullmatch(r"[-+]?[\d.,]*\d").to_numpy(bool)
        refuse_first(first, is_figure, "Use one decimal mark for the whole column.")
        remark(
            "not_a_number",
            f"{cells.name} is not a number at {first.index[0]} ('{first.iloc[0]:.40}')"
            f"{and_more(unread.sum() - 1)}, and is left empty there",
        )
    return np.where(unread, np.nan, values)
