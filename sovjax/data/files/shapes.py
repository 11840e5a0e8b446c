"""Tables whose dates are not in one column: split over several, across the top, or in the title."""

import datetime
import re
from collections.abc import Callable, Iterable
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.files.dates import parts_of
from sovjax.data.files.grids import Grid
from sovjax.data.files.hints import hints
from sovjax.data.files.layout import (
    NoTableError,
    Table,
    cell_at,
    filled,
    is_date,
    table_under,
    tables_in,
)
from sovjax.data.files.limits import check_limit
from sovjax.data.files.numbers import is_number
from sovjax.data.files.rows import Listed, Rows, places
from sovjax.data.files.split_dates import (
    YEAR,
    refuse_unnamed_periods,
    whole,
    with_whole_dates,
    within_a_year,
)
from sovjax.data.files.words import is_tenor, trimmed, words
from sovjax.errors import InputError

_PROBE = 40  # rows that are searched for a header
_CODE = re.compile(r"\b(?:code|id|iso ?\d?|codigo|notes?|attribute|status)$")
_IN_TEXT = re.compile(
    r"(?<![\d.])(?:\d{1,4}([-/.])\d\d?\1\d{1,4}|(?:19|20)\d{6}"
    r"|\d\d?(?:st|nd|rd|th)?[- ]?(?:de |of )?[^\W\d]{3,10}\.?,?[- ]?(?:de )?\d\d(?:\d\d)?"
    r"|[^\W\d]{3,10}\.? \d\d?(?:st|nd|rd|th)?,? \d{4})(?!\d)"
)


def dated_tables(grid: Grid, familiar: Callable[[str], bool]) -> list[Table]:
    rows = grid.rows.without_blanks()
    top = rows.listed(_PROBE)
    if hints().date_column:
        return tables_in(grid, "date", familiar)
    if table := _across(grid, rows, top) or _months_across(grid, rows, top):
        return [table]
    tables = tables_in(grid._replace(rows=with_whole_dates(rows, top)), "date", familiar)
    for each in tables:
        refuse_unnamed_periods(each.cells)
    return tables


def one_day(grid: Grid) -> Table:
    """A grid or a list that has its date in its title, or else from the user."""
    rows = grid.rows.without_blanks()
    top = rows.listed(_PROBE)
    textual = [
        n for n, row in top.items() if len(filled(row)) > 1 and not any(map(_is_figure, row))
    ]
    header = max(textual, key=lambda n: len(filled(top[n])), default=None)
    if header is None:
        raise NoTableError("has no header.")
    days = _dates_in(cell for n, row in top.items() if n < header for cell in filled(row))
    if len(days) > 1 and not hints().date:
        raise InputError(f"its title has the dates {' and '.join(days[:3])}. Give one (--date).")
    if not (day := days[0] if len(days) == 1 else hints().date):
        raise NoTableError("has no date.")
    key = trimmed(top[header][0]) or "name"
    table = table_under(grid, rows, [header], 0, key, rows.filled.sum(axis=1) > 1)
    cells = pd.concat([pd.Series(day, table.cells.index, name="date"), table.cells], axis=1)
    return table._replace(cells=cells)


def _is_figure(cell: Any) -> bool:
    return (is_number(cell) and not is_tenor(trimmed(cell))) or is_date(cell)


def _dates_in(cells: Iterable[Any]) -> list[str]:
    found = (m[0] for cell in cells for m in _IN_TEXT.finditer(trimmed(cell)[:500]))
    return list(dict.fromkeys(text for text in found if parts_of(text)))


def _period(cell: Any) -> Any:
    """Without the marks that the World Bank, Stata and R put on a year."""
    text = trimmed(cell)
    return (
        cell
        if isinstance(cell, datetime.date)
        else re.sub(r" \[\w+\]$|^(?:YR|[XYy])(?=\d{4})", "", text)
    )


def _across(grid: Grid, rows: Rows, top: Listed) -> Table | None:
    """A row for each series, under a row of dates."""
    for header in top:
        row = top[header]
        labels = len(list(takewhile(lambda cell: not is_date(_period(cell)), row)))
        dated = list(takewhile(is_date, map(_period, row[labels:])))
        if (
            len(dated) > 1
            and labels
            and not any(map(is_number, row[:labels] + row[labels + len(dated) :]))
        ):
            break
        if any(map(is_date, row[:1])) and len(filled(row)) > 1:
            return None
    else:
        return None
    below = [row for n, row in top.items() if n > header]
    figures = [cell for row in below for cell in filled(row[labels : labels + len(dated)])]
    keys = [cell for row in below for cell in filled(row[:labels])]
    spelt = [cell for cell in figures if is_date(cell) and not is_number(cell)]
    if not keys or spelt or not _runs_one_way(dated) or sum(map(is_date, keys)) >= len(below) / 2:
        return None
    body = rows.where((rows.numbers > header) & rows.filled[:, labels:].any(axis=1))
    check_limit("columns", len(body))
    named = [n for n in range(labels) if not _CODE.search(words(row[n]))] or list(range(labels))
    names = [
        " ".join(map(trimmed, filled(own))) for own in body.cells[named].to_numpy(object).tolist()
    ]
    numbers = labels + np.arange(len(dated))
    cells = pd.DataFrame(
        body.cells[numbers].to_numpy(object).T, places("column", numbers + 1), dtype=object
    )
    cells.columns = [name or f"row {n}" for name, n in zip(names, body.numbers, strict=True)]
    cells.insert(0, "date", pd.Series(dated, cells.index, object), allow_duplicates=True)
    return Table(
        grid.name,
        cells,
        _title(top, header),
        grid.separator,
        [grid.remark] * bool(grid.remark),
        across=True,
    )


def _runs_one_way(dates: list[Any]) -> bool:
    """Quotes can look like years or serial numbers, but seldom like evenly spaced ones."""
    if not all(map(is_number, dates)):
        return True
    steps = np.diff([float(re.sub(r"\D.*", "", trimmed(date)) or 0) for date in dates])
    integers = all(re.fullmatch(r"\d+(?:\.0)?", trimmed(date)) for date in dates)
    return integers and bool((steps > 0).all() or (steps < 0).all())


def _title(top: Listed, header: int) -> str:
    return " ".join(trimmed(cell) for n, row in top.items() if n < header for cell in filled(row))


def _months_across(grid: Grid, rows: Rows, top: Listed) -> Table | None:
    """A row for each year, and a column for each month or quarter."""
    for header, row in top.items():
        periods = {
            n: within_a_year(cell) for n, cell in enumerate(row[:30]) if n and not is_number(cell)
        }
        periods = {n: text for n, text in periods.items() if parts_of(text.format(2000))}
        by_year = YEAR.fullmatch(words(cell_at(row, 0)) or "year")
        if by_year and len(set(periods.values())) in (4, 12):
            body = rows.where(rows.numbers > header).listed()
            found = [
                (f"row {n}", text.format(whole(own[0])), own[column] if column < len(own) else "")
                for n, own in body.items()
                if len(filled(own)) > 1
                for column, text in periods.items()
            ]
            cells = pd.DataFrame(found, columns=["place", "date", "value"], dtype=object).set_index(
                "place"
            )
            others = [
                trimmed(cell)
                for n, cell in enumerate(row)
                if n and n not in periods and filled([cell])
            ]
            remarks = [f"left out {', '.join(others)}, as no month"] * bool(others)
            return Table(grid.name, cells, _title(top, header), grid.separator, remarks)
    return None
