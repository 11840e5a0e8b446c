"""Read tables whose dates are split over columns, run across the top, or are in the title."""

import re
from collections.abc import Iterable
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.files import layout, split_dates
from sovjax.data.files.dates import parts_of
from sovjax.data.files.grids import Grid
from sovjax.data.files.hints import hints
from sovjax.data.files.layout import NoTableError, Table, cell_at, filled, is_date, is_figure
from sovjax.data.files.limits import check_limit
from sovjax.data.files.numbers import is_number
from sovjax.data.files.rows import Listed, places
from sovjax.data.files.words import trimmed, words
from sovjax.errors import InputError

_PROBE = 40  # rows that are searched for a header
_CODE = re.compile(r"\b(?:code|id|iso ?\d?|codigo|notes?|attribute|status)$")
_IN_TEXT = re.compile(
    r"(?<![\d.])(?:\d{1,4}([-/.])\d\d?\1\d{1,4}|(?:19|20)\d{6}"
    r"|\d\d?(?:st|nd|rd|th)?[- ]?(?:de |of )?[^\W\d]{3,10}\.?,?[- ]?(?:de )?\d\d(?:\d\d)?"
    r"|[^\W\d]{3,10}\.? \d\d?(?:st|nd|rd|th)?,? \d{4})(?!\d)"
)


def dated_tables(grid: Grid) -> list[Table]:
    top = grid.rows.listed(_PROBE)
    if hints().date_column:
        return layout.tables_in(grid)
    if table := _across(grid, top) or _months_across(grid, top):
        return [table]
    tables = layout.tables_in(grid._replace(rows=split_dates.with_whole_dates(grid.rows, top)))
    for dated in tables:
        split_dates.refuse_unnamed_periods(dated.cells)
    return tables


def one_day(grid: Grid) -> Table:
    """Return a one-day table, whose date is in its title or else comes from the user."""
    rows = grid.rows
    top = grid.rows.listed(_PROBE)
    textual = [n for n, row in top.items() if len(filled(row)) > 1 and not any(map(is_figure, row))]
    header = max(textual, key=lambda n: len(filled(top[n])), default=None)
    if header is None:
        raise NoTableError("has no header.")
    days = _dates_in(cell for n, row in top.items() if n < header for cell in filled(row))
    if len(days) > 1 and not hints().date:
        raise InputError(f"its title has the dates {' and '.join(days[:3])}. Give one (--date).")
    if not (day := days[0] if len(days) == 1 else hints().date):
        raise NoTableError("has no date.")
    key = trimmed(top[header][0]) or "name"
    # Names that repeat, such as "Mid", are told apart by the row above.
    names = filled(top[header])
    layered = len(set(names)) < len(names) and header - 1 in textual
    layers = [header - 1, header] if layered else [header]
    table = layout.table_under(grid, layers, 0, key, rows.filled.sum(axis=1) > 1)
    cells = pd.concat([pd.Series(day, table.cells.index, name="date"), table.cells], axis=1)
    return table._replace(cells=cells)


def _dates_in(cells: Iterable[Any]) -> list[str]:
    texts = (m[0] for cell in cells for m in _IN_TEXT.finditer(trimmed(cell)[:500]))
    return list(dict.fromkeys(text for text in texts if parts_of(text)))


def _period(cell: Any) -> str:
    """Return the cell without the marks that the World Bank, Stata and R put on a year."""
    return re.sub(r" \[\w+\]$|^(?:YR|[XYy])(?=\d{4})", "", trimmed(cell))


def _across(grid: Grid, top: Listed) -> Table | None:
    """Return the table if the grid has a row for each series, under a row of dates."""
    for header in top:
        row = top[header]
        labels = len(list(takewhile(lambda cell: not is_date(_period(cell)), row)))
        dated = list(takewhile(is_date, map(_period, row[labels:])))
        others = row[:labels] + row[labels + len(dated) :]
        if len(dated) > 1 and labels and not any(map(is_number, others)):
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
    rows = grid.rows
    body = rows.where((rows.numbers > header) & rows.filled[:, labels:].any(axis=1))
    check_limit("columns", len(body))
    named = [n for n in range(labels) if not _CODE.search(words(row[n]))] or list(range(labels))
    names = [" ".join(map(trimmed, filled(parts))) for parts in body.cells[named].to_numpy(object)]
    names = [name or f"row {n}" for name, n in zip(names, body.numbers, strict=True)]
    numbers = labels + np.arange(len(dated))
    values = body.cells[numbers].to_numpy(object).T
    cells = pd.DataFrame(values, places("column", numbers + 1), names, dtype=object)
    cells.insert(0, "date", pd.Series(dated, cells.index, object), allow_duplicates=True)
    return Table(grid.name, cells, layout.title_above(top, header), grid.separator, [], across=True)


def _runs_one_way(dates: list[str]) -> bool:
    """Return whether these are dates. Quotes can look like years, but are seldom in order."""
    if not all(map(is_number, dates)):
        return True
    if not all(re.fullmatch(r"\d+(?:\.0)?", date) for date in dates):
        return False
    steps = np.diff(list(map(float, dates)))
    return bool((steps > 0).all() or (steps < 0).all())


def _months_across(grid: Grid, top: Listed) -> Table | None:
    """Return the table if it has a row for each year and a column for each month or quarter."""
    for header, row in top.items():
        periods = {n: split_dates.within_a_year(cell) for n, cell in enumerate(row[:30]) if n}
        periods = {n: text for n, text in periods.items() if parts_of(text.format(2000))}
        by_year = re.fullmatch(split_dates.YEAR, words(cell_at(row, 0)) or "year")
        if by_year and len(set(periods.values())) in (4, 12):
            body = grid.rows.cells[grid.rows.filled.sum(axis=1) > 1].loc[header + 1 :]
            years = body[0].map(split_dates.whole)
            dates = [text.format(year) for year in years for text in periods.values()]
            values = body[list(periods)].to_numpy(object).ravel()
            index = places("row", body.index.to_numpy().repeat(len(periods)))
            cells = pd.DataFrame({"date": dates, "value": values}, index, dtype=object)
            others = filled([trimmed(x) for n, x in enumerate(row) if n and n not in periods])
            remarks = [f"left out {', '.join(others)}, as no month"] if others else []
            return Table(grid.name, cells, layout.title_above(top, header), grid.separator, remarks)
    return None
