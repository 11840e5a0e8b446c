"""Where the table is in a grid: its titles, header rows, date column, body and footnotes."""

import datetime
import re
from collections.abc import Callable
from itertools import islice, pairwise
from typing import Any, NamedTuple

import pandas as pd

from sovjax.data.files.dates import parts_of
from sovjax.data.files.grids import Grid
from sovjax.data.files.hints import hints
from sovjax.data.files.numbers import is_number
from sovjax.data.files.words import trimmed, words
from sovjax.errors import InputError

_PROBE = 300  # rows that are searched for the header
_DATE_NAME = re.compile(
    r"(?:observation |trade |as of )?(?:dates?|datetime|data|fecha|datum|day|dia|month|mes|year|ano"
    r"|(?:time )?periodo?|time)"
)
Rows = dict[int, list[Any]]


class NoTableError(InputError):
    """This grid holds no table, though another of the file may."""


class Table(NamedTuple):
    name: str
    cells: pd.DataFrame  # as they were saved. The index says where each row stands
    title: str  # whatever is above the header
    separator: str | None
    remarks: list[str]


def tables_in(grid: Grid, key: str, familiar: Callable[[str], bool]) -> list[Table]:
    """One table, or several side by side that each have their own dates.

    `key` is a column that the table must have. A header with a `familiar` name is a whole one.
    """
    rows = {n: row for n, row in grid.rows.items() if any(str(cell).strip() for cell in row)}
    if not rows:
        raise NoTableError("is empty. Give a header and a row for each date.")
    top = dict(islice(rows.items(), _PROBE))
    if key != "date":
        header = next((n for n, row in top.items() if key in map(words, row)), None)
        if header is None:
            raise NoTableError(_lacking(key, top))
        column = list(map(words, rows[header])).index(key)
        return [_table(grid, rows, [header], column, key, lambda row: len(_filled(row)) > 1)]
    columns = _date_columns(top, familiar)
    if len(columns) == 1:
        return [_dated(grid, rows, columns[0], familiar)]
    blocks = ({n: row[a:b] for n, row in rows.items()} for a, b in pairwise([*columns, None]))
    return [_dated(grid, {n: r for n, r in b.items() if _filled(r)}, 0, familiar) for b in blocks]


def _cell(row: list[Any], column: int) -> str:
    return trimmed(row[column]) if column < len(row) else ""


def _filled(row: list[Any]) -> list[Any]:
    return [cell for cell in row if str(cell).strip()]


def _is_date(cell: Any) -> bool:
    return isinstance(cell, datetime.date) or parts_of(trimmed(cell)) is not None


def _lacking(key: str, top: Rows) -> str:
    found = ", ".join(map(trimmed, max(list(top.values())[:20], key=len)[:6]))[:120]
    option = ", or choose one (--date-column)" * (key == "date")
    return f"there is no '{key}' column among: {found}. Name it in the header{option}."


def _date_columns(top: Rows, familiar: Callable[[str], bool]) -> list[int]:
    """By the user's choice, then by name, then by content."""
    chosen, ranks = words(hints().date_column or ""), {}
    for column in range(max(map(len, top.values()))):
        cells = [cell for row in top.values() if (cell := _cell(row, column))]
        dates = [cell for cell in cells if _is_date(cell)]
        names = {words(cell) for cell in cells[:40] if not is_number(cell)}
        mostly = bool(dates) and len(dates) >= (len(cells) - cells.index(dates[0])) / 2
        # A number is a date only under such a name, or in a first column that runs one way.
        numeric = all(map(is_number, dates))
        steady = column == 0 and len(dates) > 2 and sorted(dates) in (dates, dates[::-1])
        if chosen and chosen in names:
            ranks[column] = 0
        elif "date" in names and (mostly or not dates):
            ranks[column] = 1 if mostly else 4
        elif mostly and any(map(_DATE_NAME.fullmatch, names)):
            ranks[column] = 3 if numeric and names & {"year", "ano"} else 2
        elif mostly and (steady or not numeric) and not any(map(familiar, names)):
            ranks[column] = 3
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


def _has(rows: Rows, familiar: Callable[[str], bool]) -> bool:
    return any(familiar(trimmed(cell)) for row in list(rows.values())[:20] for cell in row)


def _dated(grid: Grid, rows: Rows, column: int, familiar: Callable[[str], bool]) -> Table:
    def has_date(row: list[Any]) -> bool:
        return _is_date(_cell(row, column))

    lines = list(rows)[:_PROBE]
    dated = [has_date(rows[n]) for n in lines] + [True]
    # One date alone may be part of the title.
    first = next((i for i in range(len(lines)) if dated[i] and dated[i + 1]), len(lines))
    above = [n for n in lines[:first] if not has_date(rows[n])]
    header = _header(rows, above, column, familiar)
    return _table(grid, rows, header, column, "date", has_date)


def _header(
    rows: Rows, above: list[int], column: int, familiar: Callable[[str], bool]
) -> list[int]:
    """The header's lines, from the top."""

    def others(n: int) -> list[str]:
        return [trimmed(cell) for i, cell in enumerate(rows[n]) if i != column]

    def corner(n: int) -> str:
        return words(_cell(rows[n], column))

    named = [
        n
        for n in above
        if corner(n)
        and (_DATE_NAME.fullmatch(corner(n)) or corner(n) == words(hints().date_column))
    ]
    textual = [n for n in above if _filled(others(n)) and not any(map(is_number, others(n)))]
    if not (named or textual):
        return []
    header = [(named or textual)[-1]]
    if any(map(familiar, others(header[0]))):
        return header
    while (n := header[0] - 1) in above and _filled(others(n)):
        names = [name for name in zip(*map(others, header), strict=False) if any(name)]
        complete = 0 < len(names) == len(set(names)) and corner(header[0]) != "ticker"
        if complete and corner(n) not in ("", "security", "ticker"):
            break
        header.insert(0, n)
    return header


def _table(
    grid: Grid, rows: Rows, header: list[int], column: int, key: str, belongs: Callable[[Any], bool]
) -> Table:
    unit, remarks = "line" if grid.separator else "row", [grid.remark] * bool(grid.remark)
    below = [n for n in rows if not header or n > header[-1]]
    inside = [n for n in below if belongs(rows[n])]
    if not below:
        raise NoTableError("has no rows. Give a row for each date.")

    def is_aside(n: int) -> bool:
        """A footnote, a total, a row of units or a header again. The rest are checked as data."""
        label, rest = _cell(rows[n], column), len(_filled(rows[n])) - bool(_cell(rows[n], column))
        outside = bool(inside) and not inside[0] < n < inside[-1]
        mistyped = bool(re.match(r"\d+[-/.]\w+[-/.]", label)) or (rest > 0 and label[:1].isdigit())
        if header and rows[n] == rows[header[-1]]:
            return True
        return bool(inside) and not mistyped and (outside or not rest)

    kept = set(inside)
    aside = {n: None for n in below if n not in kept and is_aside(n)}
    if aside:
        first = next(iter(aside))
        example = ", ".join(map(trimmed, _filled(rows[first])))[:60]
        more = f" and {len(aside) - 1} more" * (len(aside) > 1)
        remarks.append(f"left out {unit} {first} ('{example}'){more}, for want of a {key}")
    body = {n: rows[n] for n in below if n not in aside}
    width = max(len(rows[n]) for n in header or body)
    if header and grid.separator:
        remarks += _check_widths(body, width, len(_right_trimmed(rows[header[-1]])))
    names = _names([rows[n] for n in header], width)
    names[column] = key
    padded = [row if len(row) == width else (row + [""] * width)[:width] for row in body.values()]
    cells = pd.DataFrame(padded, [f"{unit} {n}" for n in body], dtype=object)
    used = [i for i, name in enumerate(names) if name or any(str(x).strip() for x in cells[i])]
    cells = cells[used].set_axis([names[i] or f"column {i + 1}" for i in used], axis="columns")
    title = " ".join(trimmed(c) for n in rows if header and n < header[0] for c in _filled(rows[n]))
    return Table(grid.name, cells, title, grid.separator, remarks)


def _right_trimmed(row: list[Any]) -> list[Any]:
    return row[: max((i + 1 for i, cell in enumerate(row) if str(cell).strip()), default=0)]


def _check_widths(body: Rows, width: int, named: int) -> list[str]:
    for n, row in body.items():
        if len(row) > width and _filled(row[width:]):
            raise InputError(
                f"line {n} has {len(row)} cells but the header has {width}. Give every row one "
                "cell for each column, and quote any that holds the separator."
            )
    short = [n for n, row in body.items() if len(row) < named]
    more = f" and {len(short) - 1} more" * (len(short) > 1)
    return [f"line {n}{more} ended early, and the missing cells count as empty" for n in short[:1]]


def _names(layers: list[list[Any]], width: int) -> list[str]:
    """Each column's labels joined. An upper label also covers the empty cells to its right."""
    grid = [[_cell(row, column) for column in range(width)] for row in layers]
    for layer in grid[:-1]:
        for column in range(1, width):
            layer[column] = layer[column] or layer[column - 1] * bool(grid[-1][column])
    return [
        " ".join(dict.fromkeys(filter(None, labels))) for labels in zip(*grid, strict=True)
    ] or [""] * width
