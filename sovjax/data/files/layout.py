"""Where the table is in a grid: its titles, header rows, date column, body and footnotes."""

import datetime
import re
from collections.abc import Callable
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.files.dates import parts_of
from sovjax.data.files.grids import Grid
from sovjax.data.files.hints import hints
from sovjax.data.files.numbers import is_number
from sovjax.data.files.rows import Listed, Rows, places
from sovjax.data.files.words import trimmed, words
from sovjax.errors import InputError

_PROBE = 300  # rows that are searched for the header
_DATE_NAME = re.compile(
    r"(?:observation |trade |as of )?(?:dates?|datetime|data|fecha|datum|day|dia|month|mes|year|ano"
    r"|(?:time )?periodo?|time)"
)
# Dates in a contract's terms, which are not those of its quotes.
_TERM_NAME = re.compile(r"\b(?:matur|venc|expir|issu|emis|coupon|cpn|redemp)\w*")


class NoTableError(InputError):
    """This grid holds no table, though another of the file may."""


class Table(NamedTuple):
    name: str
    cells: pd.DataFrame  # as they were saved. The index says where each row stands
    title: str  # whatever is above the header
    separator: str | None
    remarks: list[str]
    across: bool = False  # whether the file's rows are these columns


def tables_in(grid: Grid, key: str, familiar: Callable[[str], bool]) -> list[Table]:
    """One table, or several side by side that each have their own dates.

    `key` is a column that the table must have. A header with a `familiar` name is a whole one.
    """
    rows = grid.rows.without_blanks()
    if not rows:
        raise NoTableError("is empty. Give a header, and rows under it.")
    top = rows.listed(_PROBE)
    if key != "date":
        header = next((n for n, row in top.items() if key in map(words, row)), None)
        if header is None:
            raise NoTableError(_lacking(key, top))
        column = list(map(words, top[header])).index(key)
        return [table_under(grid, rows, [header], column, key, rows.filled.sum(axis=1) > 1)]
    columns = _date_columns(top, familiar)
    if len(columns) == 1:
        return [_dated(grid, rows, columns[0], familiar)]
    blocks = (
        rows.between(a, b).without_blanks() for a, b in pairwise([*columns, rows.cells.shape[1]])
    )
    return [_dated(grid, block, 0, familiar) for block in blocks]


def cell_at(row: list[Any], column: int) -> str:
    return trimmed(row[column]) if column < len(row) else ""


def filled(row: list[Any]) -> list[Any]:
    return [cell for cell in row if str(cell).strip()]


def is_date(cell: Any) -> bool:
    return isinstance(cell, datetime.date) or parts_of(trimmed(cell)) is not None


def _lacking(key: str, top: Listed) -> str:
    found = ", ".join(map(trimmed, max(list(top.values())[:20], key=len)[:6]))[:120]
    option = ", choose one (--date-column) or give the day (--date)" * (key == "date")
    return f"there is no '{key}' column among: {found}. Name it in the header{option}."


def _date_columns(top: Listed, familiar: Callable[[str], bool]) -> list[int]:
    """By the user's choice, then by name, then by content."""
    chosen, ranks = words(hints().date_column or ""), {}
    for column in range(max(map(len, top.values()))):
        cells = [cell for row in top.values() if (cell := cell_at(row, column))]
        dates = [cell for cell in cells if is_date(cell)]
        names = {words(cell) for cell in cells[:40] if not is_number(cell)}
        mostly = bool(dates) and len(dates) >= (len(cells) - cells.index(dates[0])) / 2
        # A number is a date only under such a name, or in a first column that runs one way.
        numeric = all(map(is_number, dates))
        steady = column == 0 and len(dates) > 2 and sorted(dates) in (dates, dates[::-1])
        if chosen and chosen in names:
            ranks[column] = 0
        elif "date" in names and (mostly or not (dates or _labels_a_date(top, column))):
            ranks[column] = 1 if mostly else 4
        elif mostly and any(map(_DATE_NAME.fullmatch, names)):
            ranks[column] = 3 if numeric and names & {"year", "ano"} else 2
        elif mostly and (steady or not numeric) and not any(map(familiar, names)):
            header = cells[: cells.index(dates[0])][-1:]
            ranks |= {} if header and _TERM_NAME.search(words(header[0])) else {column: 3}
    if not ranks:
        raise NoTableError(_lacking("date", top))
    best = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1 and (
        best[0] > 0 or any(b - a < 2 for a, b in pairwise(best)) or _has(top, familiar)
    ):
        numbers = " and ".join(str(column + 1) for column in best[:4])
        raise InputError(
            f"columns {numbers} could each be the date. Name only one 'date', or choose by its "
            "header (--date-column)."
        )
    return best


def _labels_a_date(top: Listed, column: int) -> bool:
    """As "Date:" does in a title."""
    rows = (row for row in top.values() if words(cell_at(row, column)) == "date")
    return all(is_date(cell_at(row, column + 1)) for row in rows)


def _has(rows: Listed, familiar: Callable[[str], bool]) -> bool:
    return any(familiar(trimmed(cell)) for row in list(rows.values())[:20] for cell in row)


def _dated(grid: Grid, rows: Rows, column: int, familiar: Callable[[str], bool]) -> Table:
    codes, distinct = pd.factorize(rows.cells[column], use_na_sentinel=False)
    has_date = np.array([is_date(trimmed(cell)) for cell in distinct.tolist()], bool)[codes]
    top = rows.listed(_PROBE)
    dated = [*has_date[: len(top)], True]
    # One date alone may be part of the title.
    first = next((i for i in range(len(top)) if dated[i] and dated[i + 1]), len(top))
    above = [n for n, own in zip(top, dated[:first], strict=False) if not own]
    return table_under(grid, rows, _header(top, above, column, familiar), column, "date", has_date)


def _header(
    rows: Listed, above: list[int], column: int, familiar: Callable[[str], bool]
) -> list[int]:
    """The header's lines, from the top."""

    def others(n: int) -> list[str]:
        return [trimmed(cell) for i, cell in enumerate(rows[n]) if i != column]

    def corner(n: int) -> str:
        return words(cell_at(rows[n], column))

    named = [
        n
        for n in above
        if corner(n)
        and (_DATE_NAME.fullmatch(corner(n)) or corner(n) == words(hints().date_column))
    ]
    textual = [n for n in above if filled(others(n)) and not any(map(is_number, others(n)))]
    if not (named or textual):
        return []
    header = [(named or textual)[-1]]
    if any(map(familiar, others(header[0]))):
        return header
    while (n := header[0] - 1) in above and filled(others(n)):
        names = [name for name in zip(*map(others, header), strict=False) if any(name)]
        complete = 0 < len(names) == len(set(names)) and corner(header[0]) != "ticker"
        if complete and corner(n) not in ("", "security", "ticker"):
            break
        header.insert(0, n)
    return header


def table_under(
    grid: Grid, rows: Rows, header: list[int], column: int, key: str, belongs: np.ndarray
) -> Table:
    unit, remarks = "line" if grid.separator else "row", [grid.remark] * bool(grid.remark)
    below, top = rows.numbers > (header[-1] if header else -2), rows.listed(_PROBE)
    if not below.any():
        raise NoTableError("has no rows. Give some under its header.")
    inside = rows.numbers[below & belongs]

    def is_aside(n: int, row: list[Any]) -> bool:
        """A footnote, a total, a row of units or a header again. The rest are checked as data."""
        label, rest = cell_at(row, column), len(filled(row)) - bool(cell_at(row, column))
        mistyped = bool(re.match(r"\d+[-/.]\w+[-/.]", label)) or (rest > 0 and label[:1].isdigit())
        if header and row == top[header[-1]]:
            return True
        return len(inside) > 0 and not mistyped and not (rest and inside[0] < n < inside[-1])

    aside = {n: row for n, row in rows.where(below & ~belongs).listed().items() if is_aside(n, row)}
    for first, row in islice(aside.items(), 1):
        example = ", ".join(map(trimmed, filled(row)))[:60]
        more = f" and {len(aside) - 1} more" * (len(aside) > 1)
        remarks.append(f"left out {unit} {first} ('{example}'){more}, for want of a {key}")
    body = rows.where(below & ~np.isin(rows.numbers, list(aside)))
    width = max(len(top[n]) for n in header) if header else body.widths.max()
    if header and grid.separator:
        remarks += _check_widths(body, width, len(_right_trimmed(top[header[-1]])))
    names = _names([top[n] for n in header], width)
    names[column] = key
    used = {
        i: name or f"column {i + 1}"
        for i, name in enumerate(names)
        if name or body.filled[:, i].any()
    }
    cells = body.cells[list(used)].set_axis(list(used.values()), axis="columns")
    title = " ".join(trimmed(c) for n in top if header and n < header[0] for c in filled(top[n]))
    return Table(
        grid.name, cells.set_axis(places(unit, body.numbers)), title, grid.separator, remarks
    )


def _right_trimmed(row: list[Any]) -> list[Any]:
    return row[: max((i + 1 for i, cell in enumerate(row) if str(cell).strip()), default=0)]


def _check_widths(body: Rows, width: int, named: int) -> list[str]:
    long = body.where(body.widths > width)
    for n in np.flatnonzero(long.filled[:, width:].any(axis=1)):
        raise InputError(
            f"line {long.numbers[n]} has {long.widths[n]} cells but the header has {width}. Give "
            "every row one cell for each column, and quote any that holds the separator."
        )
    short = body.numbers[body.widths < named]
    more = f" and {len(short) - 1} more" * (len(short) > 1)
    return [f"line {n}{more} ended early, and the missing cells count as empty" for n in short[:1]]


def _names(layers: list[list[Any]], width: int) -> list[str]:
    """Each column's labels joined. An upper label also covers the empty cells to its right."""
    grid = [[cell_at(row, column) for column in range(width)] for row in layers]
    for layer in grid[:-1]:
        for column in range(1, width):
            layer[column] = layer[column] or layer[column - 1] * bool(grid[-1][column])
    return [
        " ".join(dict.fromkeys(filter(None, labels))) for labels in zip(*grid, strict=True)
    ] or [""] * width
