"""Find the table in a grid: its titles, header rows, date column, body and footnotes."""

import re
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import is_panel_name
from sovjax.data.files.dates import parts_of
from sovjax.data.files.grids import Grid
from sovjax.data.files.hints import hints
from sovjax.data.files.numbers import is_number
from sovjax.data.files.rows import Listed, Rows, places
from sovjax.data.files.words import and_more, is_tenor, snake_case, trimmed, words
from sovjax.errors import InputError

RESERVED_NAMES = {"country", "bond", "maturity", "discount", "coupon_bp"}
_PROBE = 300  # rows that are searched for the header
_DATE_NAME = re.compile(
    r"(?:observation |trade |as of )?(?:dates?|datetime|data|fecha|datum|tarih|day|dia|month|mes"
    r"|year|ano|(?:time )?periodo?|time)"
)
# Dates in a contract's terms, which are not those of its quotes.
_TERM_NAME = re.compile(r"\b(?:matur|venc|expir|issu|emis|[ck]o?upo[nm]|cpn|redemp)\w*")


class NoTableError(InputError):
    """This grid holds no table, though another of the file may."""


class Table(NamedTuple):
    name: str
    cells: pd.DataFrame  # as they were saved. The index says where each row stands
    title: str  # whatever is above the header
    separator: str | None
    remarks: list[str]
    across: bool = False  # whether the file's rows are these columns


def keyed_table(grid: Grid, key: str) -> Table:
    """Return the table whose header has the column `key`."""
    top = grid.rows.listed(_PROBE)
    header = next((n for n, row in top.items() if key in map(words, row)), None)
    if header is None:
        raise NoTableError(_missing_column_message(key, top))
    column = list(map(words, top[header])).index(key)
    return table_under(grid, [header], column, key, grid.rows.filled.sum(axis=1) > 1)


def tables_in(grid: Grid) -> list[Table]:
    """Return one table, or several side by side that each have their own dates."""
    columns = _date_columns(grid.rows.listed(_PROBE))
    if len(columns) == 1:
        return [_dated(grid, columns[0])]
    edges = pairwise([*columns, grid.rows.cells.shape[1]])
    return [_dated(grid._replace(rows=grid.rows.between(*span)), 0) for span in edges]


def cell_at(row: list[Any], column: int) -> str:
    return trimmed(row[column]) if column < len(row) else ""


def filled(row: list[Any]) -> list[Any]:
    return [cell for cell in row if str(cell).strip()]


def is_date(cell: Any) -> bool:
    return parts_of(trimmed(cell)) is not None


def is_figure(cell: Any) -> bool:
    return (is_number(cell) and not is_tenor(trimmed(cell))) or is_date(cell)


def _missing_column_message(key: str, top: Listed) -> str:
    labels = ", ".join(map(trimmed, max(list(top.values())[:20], key=len)[:6]))[:120]
    option = ", choose one (--date-column) or give the day (--date)" if key == "date" else ""
    return f"there is no '{key}' column among: {labels}. Name it in the header{option}."


def _date_columns(top: Listed) -> list[int]:
    """Return the date columns, chosen by the user's hint, then by name, then by content."""
    chosen = words(hints().date_column or "")
    ranks = {}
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
        elif mostly and (steady or not numeric) and not any(map(_is_known_name, names)):
            header = cells[: cells.index(dates[0])][-1:]
            if not header or not (_TERM_NAME.search(words(header[0])) or _is_a_list(top, column)):
                ranks[column] = 3
    if not ranks:
        raise NoTableError(_missing_column_message("date", top))
    best = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    familiar = any(_is_known_name(cell) for row in list(top.values())[:20] for cell in row)
    if len(best) > 1 and (best[0] > 0 or min(np.diff(best)) < 2 or familiar):
        numbers = " and ".join(str(column + 1) for column in best[:4])
        raise InputError(
            f"columns {numbers} could each be the date. Name only one 'date', or choose by its "
            "header (--date-column)."
        )
    return best


def _is_a_list(top: Listed, column: int) -> bool:
    """Return whether each row names another instrument, so that the dates are contract terms."""
    rows = [row for row in top.values() if is_date(cell_at(row, column))]
    # Unless the user says that it is one day, later text may be comments on a series.
    columns = range(len(rows[0]) if hints().date else 1)
    names = ({x for row in rows if not is_figure(x := cell_at(row, n))} for n in columns)
    return len({row[column] for row in rows}) > 1 and len(rows) in map(len, names)


def _labels_a_date(top: Listed, column: int) -> bool:
    """Return whether "date" only labels the cell beside it, as "Date:" does in a title."""
    rows = (row for row in top.values() if words(cell_at(row, column)) == "date")
    return all(is_date(cell_at(row, column + 1)) for row in rows)


def _is_known_name(label: str) -> bool:
    """Return whether the label is a sovjax column name. A header with one is complete."""
    return snake_case(label) in RESERVED_NAMES or is_panel_name(snake_case(label))


def _dated(grid: Grid, column: int) -> Table:
    codes, distinct = pd.factorize(grid.rows.cells[column], use_na_sentinel=False)
    has_date = np.array([is_date(cell) for cell in distinct.tolist()], bool)[codes]
    top = grid.rows.listed(_PROBE)
    dated = [*has_date[: len(top)], True]
    # One date alone may be part of the title.
    first = next((i for i in range(len(top)) if dated[i] and dated[i + 1]), len(top))
    above = [n for n, is_dated in zip(top, dated[:first], strict=False) if not is_dated]
    return table_under(grid, _header(top, above, column), column, "date", has_date)


def _header(rows: Listed, above: list[int], column: int) -> list[int]:
    """Return the line numbers of the header, from the top."""

    def others(n: int) -> list[str]:
        return [trimmed(cell) for i, cell in enumerate(rows[n]) if i != column]

    def corner(n: int) -> str:
        return words(cell_at(rows[n], column))

    # Datastream has rows of names, codes and currencies. Only Datastream knows the codes.
    corners = {corner(n): n for n in above}
    if {"name", "code"} <= corners.keys() and re.search("[($]", "".join(others(corners["code"]))):
        return sorted(corners[label] for label in ("name", "currency") if label in corners)
    chosen = words(hints().date_column or "date")
    named = [n for n in above if _DATE_NAME.fullmatch(corner(n)) or corner(n) == chosen]
    textual = [n for n in above if filled(others(n)) and not any(map(is_number, others(n)))]
    if not (named or textual):
        return []
    header = [(named or textual)[-1]]
    if any(map(_is_known_name, others(header[0]))):
        return header
    while (n := header[0] - 1) in above and filled(others(n)):
        names = [name for name in zip(*map(others, header), strict=False) if any(name)]
        complete = 0 < len(names) == len(set(names)) and corner(header[0]) != "ticker"
        if complete and corner(n) not in ("", "security", "ticker"):
            break
        header.insert(0, n)
    return header


def table_under(grid: Grid, header: list[int], column: int, key: str, belongs: np.ndarray) -> Table:
    rows = grid.rows
    unit = "line" if grid.separator else "row"
    remarks = []
    below = rows.numbers > (header[-1] if header else -2)
    top = rows.listed(_PROBE)
    if not below.any():
        raise NoTableError("has no rows. Give some under its header.")
    inside = rows.numbers[below & belongs]

    def is_note(n: int, row: list[Any]) -> bool:
        """Return whether the row is a footnote, a total, a row of units or a repeated header."""
        label = cell_at(row, column)
        rest = len(filled(row)) - bool(cell_at(row, column))
        mistyped = bool(re.match(r"\d+[-/.]\w+[-/.]", label)) or (rest > 0 and label[:1].isdigit())
        if header and row == top[header[-1]]:
            return True
        return len(inside) > 0 and not mistyped and not (rest and inside[0] < n < inside[-1])

    notes = {n: row for n, row in rows.where(below & ~belongs).listed().items() if is_note(n, row)}
    for first, row in islice(notes.items(), 1):
        example = ", ".join(map(trimmed, filled(row)))[:60]
        more = and_more(len(notes) - 1)
        remarks.append(f"left out {unit} {first} ('{example}'){more}, for want of a {key}")
    body = rows.where(below & ~np.isin(rows.numbers, list(notes)))
    width = max(len(top[n]) for n in header) if header else body.widths.max()
    if header and grid.separator:
        remarks += _check_widths(body, width, top[header[-1]])
    names = _names([top[n] for n in header], width)
    names[column] = key
    used = [n for n, name in enumerate(names) if name or body.filled[:, n].any()]
    cells = body.cells[used].set_axis([names[n] or f"column {n + 1}" for n in used], axis=1)
    title = title_above(top, header[0]) if header else ""
    cells.index = places(unit, body.numbers)
    return Table(grid.name, cells, title, grid.separator, remarks)


def title_above(top: Listed, header: int) -> str:
    return " ".join(trimmed(cell) for n, row in top.items() if n < header for cell in filled(row))


def _check_widths(body: Rows, width: int, header: list[Any]) -> list[str]:
    long = body.where(body.widths > width)
    for n in np.flatnonzero(long.filled[:, width:].any(axis=1)):
        raise InputError(
            f"line {long.numbers[n]} has {long.widths[n]} cells but the header has {width}. Give "
            "every row one cell for each column, and quote any that holds the separator."
        )
    named = max(n + 1 for n, cell in enumerate(header) if cell.strip())
    short = body.numbers[body.widths < named]
    more = and_more(len(short) - 1)
    return [f"line {n}{more} ended early, and the missing cells count as empty" for n in short[:1]]


def _names(layers: list[list[Any]], width: int) -> list[str]:
    """Join each column's labels. An upper label also covers the empty cells to its right."""
    grid = [[cell_at(row, column) for column in range(width)] for row in layers]
    for layer in grid[:-1]:
        for column in range(1, width):
            layer[column] = layer[column] or (layer[column - 1] if grid[-1][column] else "")
    return [" ".join(dict.fromkeys(row[n] for row in grid if row[n])) for n in range(width)]
